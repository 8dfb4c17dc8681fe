"""The weights of a sum over the states. Every measure of two counters is Σ π(m, n) u(m) v(n)."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import EPS, Array

from .estimate import Estimate


class Weights(NamedTuple):
    """Sequences in k, one for each entry of ``start``.

    Each is 1 at k = start if ``point``; otherwise it is k**degree * ratio**k from k = start on.
    With a degree or a ratio there is one start.
    """

    start: Array
    point: bool = False
    degree: int = 0
    ratio: complex = 1.0

    def take(self, which: Array) -> "Weights":
        return self._replace(start=self.start[which]) if len(self.start) > 1 else self

    def beyond(self, first: int) -> "Weights":
        """The same, starting no earlier than ``first``."""
        return self._replace(start=np.maximum(self.start, first))

    def profile(self, length: int) -> Array:
        """The values k**degree * ratio**k for k below ``length``."""
        k = np.arange(length, dtype=float)
        return k**self.degree * self.ratio**k

    def apply(self, values: Array, *, absolute: bool = False) -> Array:
        """The weighted sums of the rows of ``values``, one for each start."""
        if not self.point:
            profile = np.abs(self.profile(len(values))) if absolute else self.profile(len(values))
            values = (values.T * profile).T[::-1].cumsum(axis=0)[::-1]
        found = values.take(self.start, axis=0, mode="clip")
        return (found.T * (self.start < len(values))).T

    def differences(self) -> list[float]:
        """The c[i] with Σ (start + k)**degree z**k = Σ c[i] z**i / (1 - z)**(i + 1). None is negative."""
        values = [(int(self.start[0]) + k) ** self.degree for k in range(self.degree + 1)]
        return [
            float(sum((-1) ** (i - k) * math.comb(i, k) * values[k] for k in range(i + 1)))
            for i in range(self.degree + 1)
        ]

    def series(self, base: "Geometric") -> Array:
        """The sum of the weights times base**k, divided by (ratio * base)**start."""
        if self.point:
            return np.ones(base.log.shape)
        z = base.plain()
        gap = np.where(base.negative, 1 - z, -np.expm1(base.log))
        if self.ratio != 1:
            gap, z = gap + (1 - self.ratio) * z, self.ratio * z
        return (np.polyval(self.differences()[::-1], z / gap) if self.degree else 1) / gap


def points(indices: Array) -> Weights:
    """The indicator of each index."""
    return Weights(indices, point=True)


def powers(degree: int = 0, ratio: complex = 1.0) -> Weights:
    """The one sequence k**degree * ratio**k."""
    return Weights(np.array([min(degree, 1)]), False, degree, ratio)


class Geometric(NamedTuple):
    """Numbers ±exp(log). Kept so, their high powers lose no accuracy near ±1 and never underflow."""

    log: Array
    negative: Array

    def plain(self) -> Array:
        """The numbers as floats. None overflows."""
        return np.where(self.negative, -1, 1) * np.exp(np.where(self.log.real > 700, 700, self.log))

    def negative_powers(self, exponents: Array) -> Array:
        """Whether each of these powers of each number is negative, one row an exponent."""
        return (exponents % 2 == 1)[:, None] & self.negative


#: Computes the sums for two sequences of weights. Both are points, or one has a single start.
Evaluator = Callable[[Weights, Weights], Estimate]


def count_of(rows: Weights, columns: Weights) -> int:
    """How many sums two sequences of weights stand for."""
    return int(np.broadcast(rows.start, columns.start).size)


def groups(labels: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct label in increasing order, with the indices that have it."""
    order = np.argsort(labels, kind="stable")
    unique, firsts = np.unique(labels[order], return_index=True)
    return zip(unique.tolist(), np.split(order, firsts[1:]), strict=True)


def sum_with_window(rows: Weights, columns: Weights, values: Array, errors: Array, outer: Evaluator) -> Estimate:
    """Sums that take the states of a window from arrays, and all others from ``outer``.

    One of the two weights must be a single sequence that is not a point.
    """
    if columns.point or len(columns.start) > 1:
        return sum_with_window(columns, rows, values.T, errors.T, lambda a, b: outer(b, a))
    height, width = values.shape
    rest, rest_errors = outer(points(np.arange(height)), columns.beyond(width)).plain()
    lines = columns.apply(values.T)[0] + rest
    line_errors = columns.apply(errors.T + 4 * EPS * np.abs(values.T), absolute=True)[0] + rest_errors
    near = Estimate.of(rows.apply(lines), rows.apply(line_errors, absolute=True))
    far = outer(rows.beyond(height), columns)
    return near.plus(far.masked(rows.start >= height) if rows.point else far)
