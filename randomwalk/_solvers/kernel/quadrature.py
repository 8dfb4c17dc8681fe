"""The values of a contour integral for many states, each on the contour that gives it relative accuracy.

Any radius r in the integral's interval gives the same value, but only near the saddle point of
x⁻ᵐ Y₁⁻ⁿ is the integrand no larger than the result. The contour runs from r to -r along a circular
arc that bulges outward, where x⁻ᵐ decays instead of oscillating. In w = (x - r) / (x + r) that is a
ray, and the trapezoidal rule in log |w| grades the nodes towards both ends, at any load.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz._base import EPS, Array

from ..._sums import Estimate, Geometric, Weights, groups, points
from ..analytic import Point
from .fit import SAMPLES
from .integrals import Integral, Integrand

#: The ray's angle. Between 45° and 90° both x⁻ᵐ and the saddle's Gaussian decay.
_ANGLE = 3 * math.pi / 8
#: Nodes per unit of log |w|, in the order tried. Every other node of the second gives about 1e-14,
#: and so does that of the first for the lowest powers.
_DENSITIES = (12, 28, 56, 112, 224)
#: Candidate radii are the *positions* of a grid with this many. The search starts with 32 of them, evenly spaced.
_GRID_SIZE = 2**30
_FIRST_POSITIONS = np.arange(1, 33) * (_GRID_SIZE // 32)
#: Positions that are multiples of a high power of 2 get this bonus on their log error, so that entries share contours.
_PREFERENCE = 0.6 * -np.log2(_FIRST_POSITIONS & -_FIRST_POSITIONS) + 0.6 * (_FIRST_POSITIONS == _GRID_SIZE) * 1.5
#: Entries, and rows of powers, handled at once. They bound the work arrays.
_CHUNK, _BLOCK = 2**18, 1024
_CACHE_SIZE = 48
#: Powers that grow by exp(this) along the arc have cost half the digits. Much beyond, they oscillate so
#: fast that a rule and the one with half its nodes can agree on a wrong value.
_MAX_GROWTH = 16.0


class _Contour(NamedTuple):
    """Nodes with their weights, relative to the contour's start on the real axis."""

    log_radius: float
    log_beta: float
    alpha: Geometric
    integrand: Integrand
    #: The nodes of the rule with half the density come first.
    half: int


def _powers(base: Geometric, origin: float, exponents: Array) -> Array:
    """(base / exp(origin)) ** exponents, one row an exponent."""
    values = np.exp(np.multiply.outer(exponents, base.log - origin))
    return np.negative(values, out=values, where=base.negative_powers(exponents))


class Quadrature:
    """Computes Σ rows(m) columns(n) over one integral, for m from 1 on, and n from 1 on or equal to 0."""

    def __init__(self, integral: Integral) -> None:
        self.integral = integral
        self._cache: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Quadrature, (self.integral,)

    def _cached(self, key: Any, compute: Callable[[], Any]) -> Any:
        if (value := self._cache.get(key)) is None:
            if len(self._cache) >= _CACHE_SIZE:
                self._cache = {}
            value = self._cache[key] = compute()
        return value

    def sums(self, rows: Weights, columns: Weights, deep: bool = False) -> Estimate:
        """The sums for weights that start at 1 or later. The integral of an axis ignores ``columns``.

        A sum over m converges only for r > 1, but for large n its saddle may lie below 1, and the integrand
        then grows along the arc. With ``deep`` the contour is also tried there, past the pole at 1.
        """
        if not self.integral.inside:
            columns = points(np.ones(1, int))
        result = self._on_best_contours(rows, columns, self.integral.interval(rows, columns))
        if deep and (inner := self.integral.inner_interval(rows, columns)):
            passed = self._on_best_contours(rows, columns, inner).plus(self._residue(columns))
            result.improve(np.arange(len(result.value)), passed)
        return result

    def _residue(self, columns: Weights) -> Estimate:
        """What the pole at x = 1 of a sum over m contributes."""
        values, rounding, beta, beta_error = self.integral(Point.at(0.0))
        n, log_beta, series = columns.start - 1, beta.log.real, columns.series(beta).real
        exponent = n if columns.point else n + (columns.degree + 1) / -np.expm1(log_beta)
        drift = np.abs(values[0, 0]) * exponent * (beta_error + 2 * EPS * np.abs(log_beta))
        error = rounding + drift + np.abs(values[0, 1:]).max()
        return Estimate(values[0, 0].real * series, error * series, n * log_beta)

    def _on_best_contours(self, rows: Weights, columns: Weights, interval: tuple[float, float, float]) -> Estimate:
        """The integrals, each on its best contour in this range of log r."""
        m, n = np.broadcast_arrays(rows.start, columns.start - 1)
        low, high, singular = interval
        result = Estimate.zeros(len(m))
        for first in range(0, len(m), _CHUNK):
            chunk = np.arange(first, min(first + _CHUNK, len(m)))
            positions = self._choose_radii(rows, columns, interval, m[chunk], n[chunk])
            for position, members in groups(positions):
                which = chunk[members]
                log_radius = float(_log_radius(np.array(position), low, high))
                room = min(log_radius - low, singular - log_radius, 1.0)
                result.put(which, self._integrate(rows, columns, log_radius, room, m[which], n[which]))
        return result

    def _profile(self, rows: Weights, columns: Weights, interval: tuple[float, ...], positions: Array) -> Array:
        """For each position, the rows log α, log β and log |F| of the integrand on the real axis."""
        log_radii = _log_radius(positions, *interval[:2])
        integrand = self._cached(log_radii.tobytes(), lambda: self.integral(Point.at(log_radii)))
        alpha = Geometric(-log_radii, np.zeros(len(positions), bool))
        size = integrand.rounding * np.abs(rows.series(alpha) * columns.series(integrand.beta))
        return np.array([alpha.log, integrand.beta.log.real, np.log(np.clip(size, 1e-300, 1e300))])

    def _choose_radii(self, rows: Weights, columns: Weights, interval: tuple[float, ...], m: Array, n: Array) -> Array:
        """For each entry a position near the one with the least rounding error, found by bisection."""
        profile = self._profile(rows, columns, interval, _FIRST_POSITIONS)
        # A constant in log β, which may stand for log 0, would drown the differences between positions.
        origin = np.array([0, profile[1, -1], 0])[:, None]
        exponents = np.stack([m, n, np.ones(len(m))], axis=1)
        costs = exponents @ (profile - origin)
        index = (costs + _PREFERENCE).argmin(axis=1)
        positions, entries = _FIRST_POSITIONS[index], np.arange(len(m))
        cost = costs[entries, index]
        beside = np.maximum(costs[entries, np.maximum(index - 1, 0)], costs[entries, np.minimum(index + 1, 31)])
        # The cost is convex, so it dips between positions by no more than it rises to a neighbour.
        active = entries[(beside - cost > 6) | ((index == 0) & (costs[:, 1] - cost > 2))]
        for step in 2 ** np.arange(24, -1, -1):
            if not len(active):
                break
            trial = np.clip(positions[active, None] + [-step, step], 1, _GRID_SIZE)
            unique, inverse = np.unique(trial.ravel(), return_inverse=True)
            profile = self._profile(rows, columns, interval, unique) - origin
            rises = np.einsum("kej,ek->ej", profile[:, inverse.reshape(trial.shape)], exponents[active])
            rises -= cost[active, None]
            moved = rises.min(axis=1) < -1
            positions[active[moved]] = trial[moved, rises[moved].argmin(axis=1)]
            cost[active[moved]] += rises[moved].min(axis=1)
            active = active[np.abs(rises).max(axis=1) > 4]
        return positions

    def _contour(self, log_radius: float, depth: int, density: int) -> _Contour:
        """Nodes evenly spaced in log |w| from -depth to depth, and doubly exponentially beyond."""
        count = math.ceil((depth + 3.7) * density / 2)
        t = np.concatenate([np.arange(-count, count + 1) * 2, np.arange(-count, count) * 2 + 1]) / density
        u, slope = t + 2 * math.exp(-depth) * np.sinh(t), 1 + 2 * math.exp(-depth) * np.cosh(t)
        negative = u > 0
        w = np.exp(-np.abs(u) + 1j * np.where(negative, -_ANGLE, _ANGLE))  # 1 / w on the half nearer to -r
        turn = 2 * np.arctanh(w)
        weights = np.where(negative, -2, 2) * w / (1 - w * w) * slope / (math.pi * density)
        values, rounding, beta, beta_error = self.integral(Point.at(log_radius, turn, negative))
        integrand = Integrand(values * weights[:, None], rounding * np.abs(weights), beta, beta_error)
        return _Contour(log_radius, float(beta.log[0].real), Geometric(-turn, negative), integrand, 2 * count + 1)

    def _integrate(
        self, rows: Weights, columns: Weights, log_radius: float, room: float, m: Array, n: Array
    ) -> Estimate:
        # The nodes resolve the nearest singularity, and the scale on which the powers change.
        depth = math.ceil(math.log(max(4 / room, 2.0 * m.max(), 2.0 * n.max() / math.sqrt(room))))
        result, pending = Estimate.zeros(len(m)), np.arange(len(m))
        for density in _DENSITIES[int(max(m.max(), n.max()) > 2) :]:
            key = log_radius, depth, density
            contour = self._cached(key, partial(self._contour, *key))
            estimate, unresolved = _apply(contour, rows, columns, m[pending], n[pending])
            result.put(pending, estimate)
            if not len(pending := pending[unresolved]):
                break
        return result


def _log_radius(positions: Array, low: float, high: float) -> Array:
    """The log radii of positions. They crowd at both ends of the interval, like the square roots at branch points."""
    return high - (high - low) * np.sin(np.pi / 2 * (1 - positions / _GRID_SIZE) * (1 - 2.0**-16)) ** 2


def _apply(contour: _Contour, rows: Weights, columns: Weights, m: Array, n: Array) -> tuple[Estimate, Array]:
    """The sums on one contour, and which of them need more nodes."""
    values, rounding, beta, beta_error = contour.integrand
    alpha, half = contour.alpha, contour.half
    series = rows.series(Geometric(alpha.log - contour.log_radius, alpha.negative)) * columns.series(beta)
    values, rounding = values * series[:, None], rounding * np.abs(series)
    if not columns.point:  # the sum over n magnifies the error of β near 1
        gap = np.maximum(np.abs(beta.log), EPS)
        rounding = rounding + np.abs(values[:, 0]) * beta_error * (columns.degree + 1) / gap
    # Columns: the rule's two halves, then the error samples, for which the coarser rule is enough.
    signed = np.zeros((len(series), 2 + SAMPLES), complex)
    signed[:half, 0], signed[half:, 1] = values[:half, 0], values[half:, 0]
    signed[:half, 2:] = 2 * values[:half, 1:]
    unsigned = 2 * np.stack([rounding, np.abs(values[:, 0]), np.abs(values[:, 0]) * beta_error], axis=1)[:half]
    with np.errstate(over="ignore", invalid="ignore"):
        sums, sizes = _bilinear(contour, m, n, signed, unsigned)
        value, unresolved = sums[:, 0] + sums[:, 1], np.abs(sums[:, 0] - sums[:, 1])
        m_part, n_part = -m * contour.log_radius, n * contour.log_beta
        drift = EPS * (np.abs(m_part) + np.abs(n_part)) * (np.abs(value) + sizes[:, 1] / 4)
        floor = sizes[:, 0] + n * sizes[:, 2] + 2 * drift + np.sqrt((sums[:, 2:] ** 2).mean(axis=1))
        floor += np.where(_grows_too_much(contour, m, n), 2 * sizes[:, 1], 0)
    broken = ~np.isfinite(floor + unresolved)
    error = np.where(broken, 1e100, floor + unresolved)
    return Estimate(np.where(broken, 0, value), error, m_part + n_part), unresolved > 2 * floor


def _grows_too_much(contour: _Contour, m: Array, n: Array) -> Array:
    """Whether |αᵐ βⁿ| grows too much along the arc. It is smooth, so a few of the nodes tell."""
    nodes = slice(0, contour.half, 4)
    logs = np.array([contour.alpha.log[nodes].real, contour.integrand.beta.log[nodes].real - contour.log_beta])
    # |α| only falls, so a node matters only if the most favourable exponents make it grow.
    logs = logs[:, np.array([m.min(), n.max()]) @ logs > _MAX_GROWTH]
    grows = np.zeros(len(m), bool)
    for log_alpha, log_beta in logs.T:
        grows |= m * log_alpha + n * log_beta > _MAX_GROWTH
    return grows


def _bilinear(contour: _Contour, m: Array, n: Array, signed: Array, unsigned: Array) -> tuple[Array, Array]:
    """Im Σ αᵐ βⁿ signed, and Σ |αᵐ βⁿ| unsigned, over the nodes: by matrix products if the entries fill a grid."""
    alpha, beta, half = contour.alpha, contour.integrand.beta, contour.half
    (ms, m_index), (ns, n_index) = np.unique(m, return_inverse=True), np.unique(n, return_inverse=True)
    sums, sizes = np.empty((len(m), signed.shape[1])), np.empty((len(m), unsigned.shape[1]))
    # On their own the two powers may overflow where their product does not.
    growth = ns[-1] * (beta.log.real.max() - contour.log_beta)
    if len(m) < 16 or len(ms) * len(ns) > 16 * len(m) or growth > 300:
        for first in range(0, len(m), 256):
            part = slice(first, first + 256)
            logs = np.multiply.outer(m[part], alpha.log) + np.multiply.outer(n[part], beta.log - contour.log_beta)
            flips = alpha.negative_powers(m[part]) ^ beta.negative_powers(n[part])
            terms = np.exp(logs)
            np.negative(terms, out=terms, where=flips)
            sums[part], sizes[part] = (terms @ signed).imag, np.abs(terms[:, :half]) @ unsigned
        return sums, sizes
    sides = [(partial(_powers, alpha, 0.0), ms, m_index), (partial(_powers, beta, contour.log_beta), ns, n_index)]
    (long_powers, long, long_index), (short_powers, short, short_index) = sides if len(ms) >= len(ns) else sides[::-1]
    right = short_powers(short)
    # Im(a b) is the real inner product of a with i conj(b).
    folded = [(1j * (right[:, nodes] * signed[nodes, k]).conj()).view(float).T for k, nodes in _spans(half)]
    absolute = [(np.abs(right[:, :half]) * column).T for column in unsigned.T]
    for block, members in groups(long_index // _BLOCK):
        left = long_powers(long[_BLOCK * block : _BLOCK * (block + 1)])
        at, moduli = (long_index[members] % _BLOCK, short_index[members]), np.abs(left[:, :half])
        for k, nodes in _spans(half):
            sums[members, k] = (left[:, nodes].view(float) @ folded[k])[at]
        for k, matrix in enumerate(absolute):
            sizes[members, k] = (moduli @ matrix)[at]
    return sums, sizes


def _spans(half: int) -> list[tuple[int, slice]]:
    """The nodes on which each signed column is not zero."""
    return [(k, slice(half, None) if k == 1 else slice(half)) for k in range(2 + SAMPLES)]
