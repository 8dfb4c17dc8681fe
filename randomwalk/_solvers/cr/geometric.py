"""Weighted sums over a matrix-geometric law whose level is the first coordinate."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from qtoeplitz._arithmetic import Parts, multiply
from qtoeplitz._base import Array
from qtoeplitz._inverses import Factorisation, row_times
from qtoeplitz._symbols import add_padded

from ..._model import Caching
from ..._sums import Weights, groups

#: A level whose entries are all below this is returned as zero: it is far below the method's error.
_NEGLIGIBLE = 1e-30
#: Levels up to this far apart are reached one at a time, rather than through squares of R.
_MAX_SINGLE_STEPS = 64


class OperatorGeometric(Caching):
    """The law with the given first levels, and level k + 1 equal to level k times R after those.

    The vectors and R belong to the walk of `MoveTable.balanced`; ``factors`` turns each level into the
    real walk's, cell by cell.
    """

    def __init__(self, vectors: list[Array], R: Parts, factors: Array, tol: float) -> None:
        self.R, self.factors, self.tol, self.last = R, factors, tol, len(vectors) - 1
        self._squares = {0: R}
        self._plain = self._resolvent(1.0)
        tail = self._plain.solve(vectors[-1][None])[0]
        mass = sum(self._real(k, vector).sum() for k, vector in enumerate([*vectors[:-1], tail]))
        self.first = [self._real(k, vector / mass) for k, vector in enumerate(vectors[:-1])]
        self._last_level, self._tail = vectors[-1] / mass, tail / mass

    def _real(self, level: int, vector: Array) -> Array:
        row = self.factors[min(level, len(self.factors) - 1)]
        return vector * row.take(np.arange(len(vector)), mode="clip")

    def _resolvent(self, ratio: complex) -> Factorisation:
        return Factorisation(self.R.scaled(-ratio).shifted(1.0).transposed(), self.tol)

    def _square(self, exponent: int) -> Parts:
        if exponent not in self._squares:
            half = self._square(exponent - 1)
            self._squares[exponent] = multiply(half, half, self.tol)
        return self._squares[exponent]

    def _advance(self, vector: Array, distance: int) -> Array:
        """The vector times R**distance. The strides double, so that it stops as soon as it is negligible."""
        exponent = 0
        while distance and np.abs(vector).max() > _NEGLIGIBLE:
            exponent = min(exponent, distance.bit_length() - 1) if distance > _MAX_SINGLE_STEPS else 0
            vector = row_times(vector, self._square(exponent), self.tol)
            distance, exponent = distance - 2**exponent, exponent + 1
        return np.zeros(1) if distance else vector

    def lines(self, levels: Array, cumulative: bool = False) -> Iterator[Array]:
        """The law on each of some increasing levels, or summed over it and all above."""
        vector, position = self._tail if cumulative else self._last_level, self.last
        for level in levels.tolist():
            if level >= self.last:
                vector, position = self._advance(vector, level - position), level
                yield self._real(level, vector)
            elif cumulative:
                yield reduce(add_padded, [*self.first[level:], self._real(self.last, self._tail)])
            else:
                yield self.first[level]

    def _weighted_line(self, rows: Weights) -> Array:
        """The sum over the levels with one sequence of weights, by solves with I - ratio R."""
        resolvent = self._plain if rows.ratio == 1 else self._resolvent(rows.ratio)
        vector = self._tail if rows.ratio == 1 else resolvent.solve(self._last_level[None])[0]
        first, *others = rows.beyond(self.last).differences()
        tail = first * vector
        for difference in others:
            vector = resolvent.solve(row_times(vector, self.R, self.tol)[None] * rows.ratio)[0]
            tail = add_padded(tail, difference * vector)
        lines = [*self.first, self._real(self.last, tail)]
        weights = np.append(rows.profile(self.last), rows.ratio**self.last)
        return reduce(add_padded, [weight * line for weight, line in zip(weights, lines, strict=True)])

    def sums(self, rows: Weights, columns: Weights) -> Array:
        """The sums Σ π(m, n) rows(m) columns(n)."""
        if not rows.point and (rows.degree or rows.ratio != 1 or not rows.start.any()):
            return columns.apply(self._weighted_line(rows))
        levels, members = zip(*groups(rows.start), strict=True)
        result = np.zeros(len(rows.start))
        for line, which in zip(self.lines(np.array(levels), not rows.point), members, strict=True):
            result[which] = columns.take(which).apply(line)
        return result

    def distance(self, other: "OperatorGeometric") -> float:
        """The largest difference between the entries of two laws, on levels that spread out geometrically."""
        levels = np.append(np.arange(self.last + 2), self.last + 2 ** np.arange(1, 40))
        pairs = zip(self.lines(levels), other.lines(levels), strict=True)
        largest = 0.0
        for level, (mine, theirs) in zip(levels, pairs, strict=True):
            largest = max(largest, float(np.abs(add_padded(mine, -theirs)).max()))
            if level > self.last and np.abs(mine).sum() < 1e-3 * self._real(self.last, self._last_level).sum():
                break
        return largest
