"""Two ways to carry a system over one stretch of time.

Uniformisation takes about one step for each move of the chain, and subtracts nothing. Shift-and-invert Arnoldi
(van den Eshof and Hochbruck) takes some tens of solves, however long the stretch is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import gammainc, gammaln, xlogy

from qtoeplitz._base import EPS, Array

from .system import MAX_LU_STIFFNESS, Resolvent, System

#: The shift times the length of a stretch.
SHIFT = 12.0
_MAX_BASIS = 90
#: Arnoldi has converged when three more vectors change this little, and has stalled at rounding below the second.
_CONVERGED, _STALLED = 2e-14, 1e-11
#: A system that may lose more than this needs only the bulk of Poisson's weights.
_ROUGH = 1e-11
_NODES = 33
_MAX_PERIOD = 200
#: Steps are summed in batches of up to this many, or of about the second number of entries, which fit in a cache.
_BATCH, _CACHED = 64, 2**18

#: The rows of a curve: the chance that the passage is still going on, the chance that it has ended, and its density.
GOING, ENDED, DENSITY = range(3)
#: From times within a stretch to those three rows and their errors. Only what ends within the stretch counts.
Curve = Callable[[Array], tuple[Array, Array]]


class Segment(NamedTuple):
    """The vectors at the times asked for and then at the end, their relative and absolute error, and the curve.

    If they were wanted, the ``integrals`` of the vector up to each of the times follow.
    """

    vectors: Array
    relative: float
    absolute: float
    curve: Curve | None
    integrals: Array | None


def step_count(system: System, length: float) -> float:
    """The steps that cover a stretch, but for a chance of 1e-100, 1e-23 or 1e-12: what is cheap, or what is needed."""
    is_cheap = not system.signed and system.step_cost <= 5e4
    spread, extra = (7, 12) if system.loss > _ROUGH else (22, 150) if is_cheap or system.loss < 1e-25 else (10, 30)
    (spread, extra), mean = system.spread or (spread, extra), system.speed * length
    return mean if system.discrete else math.ceil(mean + spread * math.sqrt(mean) + extra)


def _poisson(means: Array, k: Array) -> Array:
    """By mean and count. Stirling's form keeps the large terms of the logarithm from cancelling."""
    means, n = means[:, None], np.maximum(k, 30.0)
    with np.errstate(all="ignore"):
        ratio = (means - n) / n
        near = n * (np.log1p(ratio) - ratio) - 0.5 * np.log(2 * np.pi * n)
        near -= (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * n**2)) / n**2) / n**2) / n
        return np.exp(np.where((k >= 30) & (ratio > -0.9), near, xlogy(k, means) - means - gammaln(k + 1)))


@dataclass(frozen=True)
class _UniformisedCurve:
    """The curve from its three rows after each step."""

    table: Array
    speed: float
    discrete: bool

    def __call__(self, times: Array) -> tuple[Array, Array]:
        if self.discrete:
            return self.table[:, times.astype(int)], np.zeros((3, len(times)))
        means, count, values = self.speed * times, self.table.shape[1], np.empty((3, len(times)))
        for part in np.array_split(means.argsort(), 1 + len(means) // _BATCH):
            low, high = means[part[0]], means[part[-1]]
            k = np.arange(max(int(low - 38 * low**0.5), 0), min(int(high + 38 * high**0.5) + 400, count))
            values[:, part] = self.table[:, k] @ _poisson(means[part], k).T
        return values, np.outer([1, 1, self.speed], gammainc(count, means)) * abs(self.table[0, -1])


def by_steps(system: System, x: Array, times: Array, curve: bool, integrate: bool) -> Segment:
    """Carry x to some increasing times by uniformisation."""
    count = int(step_count(system, times[-1])) + 1
    vectors, table, means = np.zeros((len(times), len(x))), np.zeros((3, count)), system.speed * times
    batch, total = np.empty((min(_BATCH, max(_CACHED // len(x), 8)), len(x))), abs(x @ system.mass)
    # Further than this from their mean, Poisson's weights underflow, or do not matter to a rough system.
    reach = 0 if system.discrete else 9 * np.sqrt(means) + 20 if system.loss > _ROUGH else 38 * np.sqrt(means) + 200
    integrals, passed = np.zeros((len(times) * integrate, len(x))), np.zeros(len(x))
    for first in range(0, count, len(batch)):
        k = np.arange(first, min(first + len(batch), count))
        due, rows = np.flatnonzero(np.abs(means - first) <= len(batch) + reach), batch[: len(k)]
        for row in rows:
            if curve or integrate or len(due):
                row[:] = x
            x = system.step(x)
        if curve:
            table[::2, k] = rows @ system.mass, system.rates_of_ending(rows)
        if len(due):
            weights = 1.0 * (means[due, None] == k) if system.discrete else _poisson(means[due], k)
            vectors[due] += weights @ rows
        if integrate:  # the integral mixes the sums of the rows so far as the vector mixes the rows
            sums = np.cumsum(np.vstack([passed, system.integrands(rows) / system.speed]), axis=0)
            passed = sums[-1]
            if len(due):
                integrals[due] += weights @ sums[:-1]
    table[1, 1:] = table[2, :-1].cumsum() / system.speed
    cut = 0.0 if system.discrete else float(gammainc(count, means[-1]) * (abs(table[0, -1]) if curve else total))
    found = _UniformisedCurve(table, system.speed, system.discrete) if curve else None
    return Segment(vectors, EPS * (16 + count / 4) * system.growth, cut, found, integrals if integrate else None)


def _pade() -> tuple[Array, Array]:
    """The zeros and poles of the approximant of degrees (6, 7) to the exponential, which vanishes at infinity."""
    top, bottom = (
        [math.comb(n, k) / math.perm(13, k) * sign**k for k in range(n + 1)] for n, sign in ((6, 1), (7, -1))
    )
    return np.sort_complex(np.roots(top[::-1])), np.sort_complex(np.roots(bottom[::-1]))


_ZEROS, _POLES = _pade()


def _propagated(H: Array, shift: float, times: Array, discrete: bool, squarings: int) -> Array:
    """The first columns of exp(t A), where H = (I - A / shift)⁻¹. No inverse of H is formed, as A may be huge."""
    identity = np.eye(len(H))
    slope = shift * (H - identity)
    if discrete:
        # (I + A)**t is exp(t A log(I + A) / A). The last factor needs A only where it is small, so a bounded
        # stand-in serves: the series of A in v = A / (shift / damping - A).
        damping = max(shift, 1e-2)
        v = np.linalg.solve(H + damping * (identity - H), damping * (H - identity))
        small = -shift / damping * sum(np.linalg.matrix_power(-v, k) for k in range(1, 8))
        slope = slope @ sum(np.linalg.matrix_power(-small, k) / (k + 1) for k in range(7))
    z = times[:, None, None] / 2**squarings * slope
    result = np.linalg.solve(H - z / _POLES[0], H + 0 * z)
    for zero, pole in zip(_ZEROS, _POLES[1:], strict=True):
        result = np.linalg.solve(H - z / pole, (H - z / zero) @ result)
    return np.linalg.matrix_power(result.real, 2**squarings)[:, :, 0]


def _averaged(H: Array, shift: float, times: Array, discrete: bool, squarings: int) -> Array:
    """The means over time of what `_propagated` gives. A constant source, put in front, turns it into its integral."""
    wider = np.block([[np.eye(1, len(H) + 1)], [H[:, :1], H]])
    return _propagated(wider, shift, times, discrete, squarings)[:, 1:] / (shift * times[:, None]).clip(1e-300)


def _arnoldi(
    system: System, solve: Resolvent, shift: float, x: Array, times: Array, integrate: bool
) -> tuple[Array, Array, float, float] | None:
    """A basis, the projected resolvent, and the relative errors of the vectors and of their rates of ending."""
    size, kinds = min(_MAX_BASIS, len(x)), (_propagated, _averaged)[: 1 + integrate]

    def projected(m: int, squarings: int) -> Array:
        return np.vstack([kind(H[:m, :m], shift, times, system.discrete, squarings) for kind in kinds])

    basis, H = np.zeros((size + 1, len(x))), np.zeros((size + 1, size))
    basis[0], best = x / np.linalg.norm(x), (math.inf, math.inf, math.inf, 0)
    for m in range(1, size + 1):
        vector = shift * solve(basis[m - 1])
        for _ in range(2):
            parts = basis[:m] @ vector
            vector, H[:m, m - 1] = vector - parts @ basis[:m], H[:m, m - 1] + parts
        H[m, m - 1] = np.linalg.norm(vector)
        whole = m == len(x) or not H[m, m - 1] > 1e-28
        basis[m] = 0 if whole else vector / H[m, m - 1]
        if whole or m == size or m in (2, 4) or m % 6 == 0:
            lower = m if whole else m - min(3, m // 2)
            change = (fine := projected(m, 6)) - np.pad(projected(lower, 7), ((0, 0), (0, m - lower)))
            rates = basis[:m] @ system.exits
            error = float((np.abs(change @ basis[:m]).sum(axis=1) / np.abs(fine @ basis[:m]).sum(axis=1)).max())
            ending = (
                0.0 if system.signed else float(np.abs(change @ rates).max() / max(np.abs(fine @ rates).max(), 1e-300))
            )
            # The rate of ending keeps its relative accuracy while it can; where it is far too small to matter, not.
            share = ending * np.abs(fine @ rates).max() * times[-1] / abs(basis[0] @ system.mass)
            miss = max(error, min(ending / 100, share * (1e6 if m >= 36 else 1e40)))
            stalled = best[0] <= _STALLED and not miss < best[0] / 3
            best = min(best, (miss, error, ending, m)) if miss == miss else best
            if miss <= _CONVERGED or stalled or whole:
                break
    miss, error, ending, m = best
    return (basis[:m] * np.linalg.norm(x), H[:m, :m], error, ending) if miss <= _STALLED else None


@dataclass(frozen=True)
class _ChebyshevCurve:
    """The curve as Chebyshev series in the number of strides: by term, row, and remainder of the time."""

    series: Array
    length: float
    errors: Array

    def __call__(self, times: Array) -> tuple[Array, Array]:
        stride = self.series.shape[2]
        rest = times.astype(int) % stride if stride > 1 else np.zeros(len(times), int)
        values = chebyshev.chebval(2 * (times - rest) / self.length - 1, self.series)
        return values[:, rest, np.arange(len(times))], self.errors[:, None] * (
            np.abs(self.series).sum(axis=0)[:, rest] > 0
        )


def _chebyshev_curve(
    system: System, shifted: list[Array], y: Array, length: float, ending: float
) -> _ChebyshevCurve | None:
    """The curve from the coordinates y at Chebyshev's points, and the basis after each step of a stride."""
    stride, nodes = len(shifted), chebyshev.chebpts2(_NODES)
    going, rates = (
        chebyshev.chebfit(nodes, np.array([y @ (basis @ probe) for basis in shifted]).T, _NODES - 1)
        for probe in (system.mass, system.exits)
    )
    series, scale = np.zeros((_NODES + 1, 3, stride)), length / stride / 2
    series[:-1, 0], series[:-1, 2], total = going, rates, rates.sum(axis=1)
    ended = chebyshev.chebint(total, scl=scale)
    if system.discrete:  # Euler and Maclaurin's terms turn the integral into the sum
        for order, factor in ((0, -1 / 2), (1, 1 / 12), (3, -1 / 720)):
            ended[: _NODES - order] += factor * chebyshev.chebder(total, order, scl=1 / scale)
    ended[0] -= chebyshev.chebval(-1, ended)
    series[:, 1] = ended[:, None]
    series[:-1, 1, 1:] += rates[:, :-1].cumsum(axis=1)
    sizes, rough = np.abs(series).sum(axis=0).max(axis=1), 4 * np.abs(series[-4:]).max(axis=(0, 2))
    matters = not system.signed and (ending < 1e-9 or rough[2] * length > 1e-17 * sizes[0])
    if rough[0] > _STALLED * sizes[0] or (matters and rough[2] > 100 * _STALLED * sizes[2]):
        return None
    return _ChebyshevCurve(series, length, rough + sizes * (4 * EPS + np.array([0, ending, ending])))


def stride_of(system: System, x: Array) -> int | None:
    """In discrete time, a number of steps over which x changes only slowly: the period, or one that nearly is."""
    for stride in (
        system.period * k for k in ((1,) if system.signed else (1, 2, 3, 6)) if system.period <= _MAX_PERIOD
    ):
        change = x
        for _ in range(8):
            later = change
            for _ in range(stride):
                later = system.step(later)
            change = (later - change) / 2
        if np.abs(change).sum() <= (1e-13 if system.signed else 1e-15) * np.abs(x).sum():
            return stride
    return None


def by_arnoldi(
    system: System, solve: Resolvent, shift: float, x: Array, times: Array, stride: int, curve: bool, integrate: bool
) -> Segment | None:
    """Carry x to some increasing times, or return None if the stretch is too long for that.

    ``solve`` is that of the system of a ``stride``, by which the last time must be divisible.
    """
    counts = times // stride if system.discrete else times
    checks = np.unique([counts[-1] / 16 if curve else counts[0], counts[len(counts) // 2], counts[-1] / 2, counts[-1]])
    if (found := _arnoldi(system, solve, shift, x, checks[checks > 0] if integrate else checks, integrate)) is None:
        return None
    basis, H, error, ending = found
    shifted = [basis]
    for _ in range(stride - 1):
        shifted.append(np.array([system.step(row) for row in shifted[-1]]))
    rests = times.astype(int) % stride if stride > 1 else np.zeros(len(times), int)
    parts = np.array_split(counts, 1 + len(counts) // _BATCH)
    y = np.concatenate([_propagated(H, shift, part, system.discrete, 6) for part in parts])
    vectors, smooth = np.array([row @ shifted[rest] for row, rest in zip(y, rests, strict=True)]), None
    integrals = None
    if integrate:
        whole = np.concatenate([_averaged(H, shift, part, system.discrete, 6) for part in parts]) * counts[:, None]
        integrals = whole @ sum(shifted) + sum((y * (r < rests[:, None])) @ own for r, own in enumerate(shifted))
    if curve:
        y = _propagated(H, shift, (chebyshev.chebpts2(_NODES) + 1) / 2 * counts[-1], system.discrete, 6)
        if (smooth := _chebyshev_curve(system, shifted, y, times[-1], ending)) is None:
            return None
    rounding = (
        EPS * (200 + (system.speed / shift if system.speed <= MAX_LU_STIFFNESS * shift else 0))
        + SHIFT * system.solve_error
    )
    absolute = 0.0 if curve else (8 * EPS + 2 * error) * abs(float(x @ system.mass))
    return Segment(vectors, rounding + 2 * error, absolute, smooth, integrals)
