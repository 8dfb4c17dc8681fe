"""Weighted sums over one solve, each with the error that rounding and any cut leave."""

import itertools
import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from qtoeplitz._base import EPS, Array, cached_property
from qtoeplitz.finite._classes import reachable

from .._model import Caching
from .._sums import LOG_UNDERFLOW, Estimate, MatrixGeometric, Piece, Step, Weights, points, powers
from .._tracing import Polynomial, Ray, bounds, rays
from .basis import Basis
from .levels import Levels
from .slanted import slanted_sums

#: The rounding error of each coefficient of a level, relative to the largest of them.
_NOISE = 4 * EPS
#: Elimination in plain floats may have lost a probability below 1e-239 to underflow.
_LOG_MAY_UNDERFLOW = -550.0
#: A sum over more levels than this is a difference of tails, or is left to the error.
_LONGEST = 2**17
#: A geometric series whose ratio differs from 1 in floats has converged after 2 to this power terms.
_DOUBLINGS = 60


def _norms(rows: Array) -> Array:
    return np.abs(rows).max(axis=-1, initial=0)


class Solution(Caching):
    """The law from one solve. Counter ``order[0]`` is the level, and the others are held in ``bases``.

    With no modes it is accurate in every entry, apart from any cut; ``edge`` marks the phases next to one.
    """

    def __init__(
        self,
        levels: Levels,
        phases: int,
        order: Sequence[int] = (),
        bases: Sequence[Basis] = (),
        edge: Array | None = None,
        signed: bool = False,
    ) -> None:
        self.levels, self.order, self.bases, self.edge = levels, list(order), list(bases), edge
        self.shape = (phases, *map(len, bases))
        self.signed = signed or any(basis.resolution.spacing for basis in bases)
        self._cones: dict[tuple[int, ...], Array] = {}

    def _read(self, basis: Basis, weights: Weights) -> tuple[Array, Array]:
        """The columns for some weights, and how much they magnify noise on the coefficients."""
        columns, logs = basis.columns.sums(weights)
        columns = columns * np.exp(logs)[:, None] if logs.any() else columns
        return columns, basis.noise_factor(columns, weights.start)

    def _contract(self, rows: Array, columns: list[tuple[Array, Array]], phases: Array | None) -> tuple[Array, Array]:
        """Sum rows over the other counters by ``columns``, and over ``phases`` as in `sums`; with the errors.

        The three broadcast along their first axis.
        """
        tensor, picks = rows.reshape(len(rows), *self.shape), phases is not None and phases.dtype.kind == "i"
        noise = _NOISE * _norms(rows) * (1 if picks or phases is None else np.abs(phases).max())
        if phases is None or not picks:
            mix = np.ones(self.shape[0]) if phases is None else phases
            if self.edge is not None:
                noise = np.abs(tensor[:, self.edge]).reshape(len(rows), -1).sum(axis=1) * np.abs(mix).max()
            abs_sum = None if self.signed else np.tensordot(np.abs(tensor), np.abs(mix), (1, 0))
            tensor = tensor.sum(axis=1) if phases is None else np.tensordot(tensor, mix, (1, 0))
        else:
            tensor = tensor[np.arange(len(rows)), phases]
            abs_sum = np.abs(tensor)
        if not self.signed:
            noise = noise * (self.edge is not None and not picks)
            for axis, (_, magnified) in enumerate(columns, 2):
                last = np.abs(rows).reshape(len(rows), *self.shape).take(range(-self.bases[axis - 2].rim, 0), axis)
                noise = noise + last.reshape(len(rows), -1).sum(axis=1) * magnified
        for column, magnified in reversed(columns):
            column = column.reshape(len(column), *[1] * (tensor.ndim - 2), -1)
            tensor = (tensor * column).sum(axis=-1)
            if abs_sum is None or self.signed:
                noise = noise * magnified
            else:
                abs_sum = (abs_sum * np.abs(column)).sum(axis=-1)
        return tensor, noise + self.rounding * (np.abs(tensor) if abs_sum is None or self.signed else abs_sum)

    @cached_property
    def mass_at_cuts(self) -> float:
        """The probability, over all levels, of the states that can step past a cut."""
        cuts = [(axis, b.rim) for axis, b in enumerate(self.bases, 1) if b.rim and not b.resolution.spacing]
        parts = (self._level_moments[0].reshape(self.shape).take(range(-rim, 0), axis) for axis, rim in cuts)
        return float(sum(np.abs(part).sum() for part in parts))

    @cached_property
    def rounding(self) -> float:
        """The relative error that rounding leaves in any sum. With subtraction it grows with the mean level."""
        rows = self.levels.rows
        if self.signed:
            mass = reduce(np.multiply.outer, [np.ones(self.shape[0]), *(basis.mass for basis in self.bases)]).ravel()
            return 64 * EPS * (1 + abs(self._level_moments[1] @ mass))
        return 16 * EPS * (4 + len(rows.head) + math.sqrt(rows.head.shape[1]) + len(rows.start))

    def sums(self, weights: Sequence[Weights], phases: Array | None = None, floor: float = LOG_UNDERFLOW) -> Estimate:
        """The sums with one sequence of weights for each counter.

        ``phases`` picks one for each sum if it holds integers, and else weighs them.
        """
        level, *others = [weights[axis] for axis in self.order] or [powers()]
        picks = [] if phases is None or phases.dtype.kind != "i" else [phases]
        count = max(len(part) for part in [level.start, *(w.start for w in others), *picks])
        batch = max(2**21 // self.levels.rows.head.shape[1], 1)
        if count > batch and (len(level.start) > 1 or others):
            parts = [np.arange(start, min(start + batch, count)) for start in range(0, count, batch)]
            return Estimate.joined(
                [self.sums([w.take(p) for w in weights], picks[0][p] if picks else phases, floor) for p in parts]
            )
        rows, logs = self.levels.rows.sums(level)
        value, error = self._contract(
            rows, [self._read(*pair) for pair in zip(self.bases, others, strict=True)], phases
        )
        error = error + 2 * EPS * (level.start + np.abs(logs)) * np.abs(value)
        result = Estimate(value, error, logs + np.zeros(count))
        deep = (
            self.levels.deep is not None
            and not self.bases
            and (level.point or not self.order)
            and (phases is None or picks)
        )
        if deep and floor < LOG_UNDERFLOW and (tiny := np.flatnonzero(result.log_bound() < _LOG_MAY_UNDERFLOW)).size:
            starts = np.broadcast_to(level.start, count)[tiny]
            logs = self.levels.logarithms(starts, picks[0][tiny] if picks else None)
            tiny, logs = tiny[logs > -np.inf], logs[logs > -np.inf]
            result.put(tiny, Estimate(np.ones(len(logs)), self.rounding + 4 * EPS * np.abs(logs), logs))
        return result

    def integral(self, pieces: Sequence[Piece]) -> tuple[float, float]:
        """The sum of a function that is a polynomial on each of some regions, and its error."""
        value = error = 0.0
        for phase, region, polynomial in pieces:
            region = tuple((*(c[axis] for axis in self.order), c[-1]) for c in region)
            terms = {tuple(p[axis] for axis in self.order): float(c) for p, c in polynomial.items()}
            low, high, slanted = bounds(region, len(self.order))
            if any(a > b for a, b in zip(low, high, strict=True)):
                continue
            if not slanted:
                parts = [self.box(phase, low, high, p, c) for p, c in terms.items()]
            elif len(self.order) == 2:
                parts = [self._ray(phase, ray, terms) for ray in rays(region)]
            else:
                parts = list(slanted_sums(self, phase, low, high, slanted, terms))
            value, error = value + sum(part[0] for part in parts), error + sum(part[1] for part in parts)
        return value, error

    def box(
        self, phase: int, low: list[int], high: list[float], degrees: tuple[int, ...], c: float
    ) -> tuple[float, float]:
        """The sum of one term of a polynomial over a box, with the level first, and its error."""
        vectors = []
        sequences = [self.levels.rows, *(basis.columns for basis in self.bases)]
        for sequence, first, last, degree in zip(sequences, low, high, degrees, strict=True):
            vectors.append(_interval(sequence, min(first, 2**60), last, degree))
        starts = np.array([min(first, 2**60) for first in low[1:]], int)
        columns = [(v, basis.noise_factor(v, k)) for basis, v, k in zip(self.bases, vectors[1:], starts, strict=True)]
        value, error = self._contract(vectors[0], columns, np.array([phase]))
        return c * value[0], abs(c) * (error[0] + 2 * EPS * low[0] * abs(value[0]))

    def _ray(self, phase: int, ray: Ray, polynomial: Polynomial) -> tuple[float, float]:
        """The sum over a ray of the plane and all that lies above it."""
        sign, m, dm, n, dn, count = ray
        rows, (basis,), pick = self.levels.rows, self.bases, np.array([phase])
        if count < math.inf:
            direct = int(min(count, _LONGEST))
        else:  # up to where both sequences are geometric
            direct = max(-((m - len(rows.head)) // dm), -((n - basis.explicit) // dn), 0) if dn else 0
        value: Any = 0.0
        error: Any = 0.0
        if m > 2**60 or n > 2**60:
            m, n, dn, direct = min(m, 2**60), min(n, 2**60), 0, 0
        if direct:
            i = np.arange(direct)
            levels = rows.at(m + dm * i)
            for (a, b), c in _in_binomials(polynomial, m, dm, n, dn).items():
                weights = c * math.prod(((i - k) / (k + 1) for k in range(a)), start=np.ones(direct))
                values, errors = self._contract(levels, [self._above(n + dn * i, b)], pick.repeat(direct))
                value, error = value + weights @ values, error + np.abs(weights) @ errors
        m, n = m + dm * direct, n + dn * direct
        if direct < count < math.inf:
            far = [self.box(phase, [m, 0], [math.inf] * 2, p, abs(c)) for p, c in polynomial.items()]
            error += sum(abs(v) + e for v, e in far)
        elif count == math.inf:
            for (a, b), c in _in_binomials(polynomial, m, dm, n, dn).items():
                values, errors = self._contract(
                    rows.binomial(a).at(np.array([m + a])), [self._above(np.array([n]), b)], pick
                )
                if dn:
                    values, errors = self._cone(phase, m, dm, n, dn, a, b), errors + EPS * abs(values)
                value, error = value + c * values[0], error + abs(c) * errors[0]
        return sign * value, error

    def _above(self, n: Array, order: int) -> tuple[Array, Array]:
        """The columns for Σ C(j, order) π(n + j), and how much they magnify noise."""
        basis = self.bases[0]
        columns = basis.columns.binomial(order).at(n + order)
        return columns, basis.noise_factor(columns, n)

    def _cone(self, phase: int, m: int, dm: int, n: int, dn: int, a: int, b: int) -> Array:
        """Σ C(i, a) C(j, b) π(m + i dm, n + i dn + j) where both sequences are geometric: a Stein equation."""
        rows, columns, key = self.levels.rows, self.bases[0].columns.binomial(b), (phase, dm, dn, a)
        if key not in self._cones:
            matches = rows.step.index[:, None] == phase * self.shape[1] + columns.step.index
            X = rows.step.outputs(np.eye(len(rows.start))) @ matches
            left, right = (np.linalg.matrix_power(s.step.matrix, k) for s, k in ((rows, dm), (columns, dn)))
            steps = Step(left, rows.step.index), Step(right.T, columns.step.index)
            for k in range(a + 1):
                X = left @ X @ right.T if k else X
                for times in range(_DOUBLINGS):
                    X = X + (update := steps[0].square(times) @ X @ steps[1].square(times))
                    if not np.abs(update).max(initial=0) > EPS**2 * np.abs(X).max(initial=0):
                        break
            self._cones[key] = X
        (v, v_log), (y, y_log) = (s.states(np.array([k - len(s.head)])) for s, k in ((rows, m), (columns, n + b)))
        return v @ self._cones[key] @ y[0] * np.exp(v_log + y_log)

    @cached_property
    def moments(self) -> Array:
        """For each counter, in the table's order: its mean, that mean's error, and the length of its tail."""
        (total, weighted, *_), result = self._level_moments, np.zeros((len(self.order), 3))
        masses = [(basis.mass[None], _norms(basis.mass[None])) for basis in self.bases]
        if self.order:
            value, error = self._contract(weighted[None], masses, None)
            result[self.order[0]] = value[0], error[0], value[0]
        for k, (axis, basis) in enumerate(zip(self.order[1:], self.bases, strict=True)):
            columns = basis.columns.moments(basis.boundary)[1:]
            value, error = self._contract(
                total[None], [*masses[:k], (columns, _norms(columns)), *masses[k + 1 :]], None
            )
            result[axis] = value[0], error[0], value[2] / value[1] if abs(value[1]) > 10 * error[1] else 0
        return result

    @property
    def means(self) -> Array:
        return self.moments[:, 0]

    @property
    def tail_lengths(self) -> Array:
        return self.moments[:, 2]

    @cached_property
    def tails(self) -> tuple[Array, Array]:
        """Some growing values k, and about P(counter ≥ k) for each counter, with the level first."""
        k = np.unique(np.ceil(1.1 ** np.arange(170)).astype(int))
        sums = (
            self.sums([Weights(k) if j == axis else powers() for j in range(len(self.order))]) for axis in self.order
        )
        sizes = np.abs([found.plain()[0] for found in sums])
        return k, np.maximum.accumulate(sizes[:, ::-1], axis=1)[:, ::-1]

    @cached_property
    def _level_moments(self) -> Array:
        return self.levels.rows.moments(0)

    def corner(self, sizes: Sequence[int]) -> Array:
        """The law on some of the first levels, and summed over all levels, with the other counters below ``sizes``."""
        rows = self.levels.rows.first(2)
        tensor = np.concatenate([rows[:: 1 + len(rows) // 8], self._level_moments[:1]]).reshape(-1, *self.shape)
        for basis, size in zip(self.bases, sizes, strict=True):
            tensor = np.moveaxis(tensor, 2, -1) @ basis.columns.first(max(size - basis.explicit, 0))[:size].T
        return tensor

    def cells(self, boundary: Sequence[int]) -> Array:
        """The probability of each phase and cell."""

        def lumped(sequence: MatrixGeometric, count: int) -> Array:
            return np.concatenate([sequence.at(np.arange(count)), sequence.summed.at(np.array([count]))])

        if not self.order:
            return self.levels.rows.head[0]
        tensor = lumped(self.levels.rows, boundary[self.order[0]]).reshape(-1, *self.shape).swapaxes(0, 1)
        for basis in self.bases:
            tensor = np.tensordot(tensor, lumped(basis.columns, basis.boundary), (2, 1))
        return tensor.transpose(0, *(1 + np.argsort(self.order)))

    def grid(self, levels: Array, places: Sequence[Array]) -> Array:
        """The law on these levels and in every phase, at these values of the other counters."""
        tensor = self.levels.rows.at(levels).reshape(len(levels), *self.shape)
        for basis, values in zip(self.bases, places, strict=True):
            tensor = np.tensordot(tensor, basis.columns.sums(points(values))[0], (2, 1))
        return tensor

    @cached_property
    def decay_rate(self) -> tuple[float, float]:
        """The geometric rate at which the level's law decays, and an error that all solves may share."""
        rows = self.levels.rows
        if not self.signed:
            return rows.step.radius(rows.start), 0.0
        used = reachable(rows.step.matrix != 0, rows.start != 0)
        matrix = rows.step.matrix[np.ix_(used, used)]
        radius = float(np.abs(np.linalg.eigvals(matrix)).max(initial=0))
        if not 0 < radius < 1:
            return radius, radius
        # The conserved moments make a root triple, and rounding splits it. The tail itself shows the true one.
        stride = 12 * math.ceil(-4 / math.log(radius))
        starts = [
            Weights(len(rows.head) + stride * np.arange(1, 4)) if k == self.order[0] else powers()
            for k in range(len(self.order))
        ]
        near, far = np.exp(np.diff(self.sums(starts).log_value()) / stride)
        return (far, abs(far - near)) if abs(far - near) <= 1e-8 * radius else (radius, 1e-5 * radius)


def _interval(sequence: MatrixGeometric, first: int, last: float, degree: int) -> Array:
    """Σ k**degree times vector k, for k from ``first`` to ``last``."""
    if last - first < _LONGEST and (last - first + 1) * sequence.head.shape[1] <= 2**24:
        k = np.arange(first, int(last) + 1)
        return (k.astype(float) ** degree @ sequence.at(k))[None]
    total = 0.0
    for sign, start in ((1, first), (-1, last + 1)):
        if start < 2**60:
            rows, logs = sequence.sums(Weights(np.array([int(start)]), False, degree))
            total = total + sign * rows * np.exp(logs)[:, None]
    return total + np.zeros((1, sequence.head.shape[1]))


def _in_binomials(polynomial: Polynomial, m: int, dm: int, n: int, dn: int) -> dict[tuple[int, int], float]:
    """The coefficient of each C(i, a) C(j, b) in a polynomial at (m + i dm, n + i dn + j)."""
    degree, result = max(map(sum, polynomial), default=0), dict[tuple[int, int], float]()
    if degree == 0:
        return {(0, 0): sum(polynomial.values())}
    for (p, q), c in polynomial.items():
        grid = np.array(
            [[(m + i * dm) ** p * (n + i * dn + j) ** q for j in range(q + 1)] for i in range(p + q + 1)], object
        )
        for a, b in itertools.product(range(p + q + 1), range(q + 1)):
            if difference := np.diff(np.diff(grid, a, axis=0), b, axis=1)[0, 0]:
                result[a, b] = result.get((a, b), 0.0) + c * difference
    return result
