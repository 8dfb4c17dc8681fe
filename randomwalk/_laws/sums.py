"""Weighted sums over the states, and their values with error bounds.

Every measure of a law is Σ π(m, n) u(m) v(n) for two sequences of `Weights`.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from qtoeplitz import TooLargeError
from qtoeplitz._base import EPS, Array

#: The logarithm that stands for zero: finite, so that 0 * log 0 is 0.
LOG_ZERO = -1e30
#: Nothing below exp of this is a float.
LOG_UNDERFLOW = -746.0
#: Indices are clipped here, where every probability has long underflowed.
FARTHEST = 2**60
#: The error of the finer of two solves is taken as this many times their difference.
SAFETY = 4
#: A sum of both signs is judged against no less than this share of the sum of its moduli.
_CANCELLATION = 1e-5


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
        z = np.where(base.negative, -1, 1) * np.exp(base.log)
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


class Estimate(NamedTuple):
    """The numbers ``value * exp(scale)``, each within ``error * exp(scale)``."""

    value: Array
    error: Array
    scale: Array

    @classmethod
    def zeros(cls, count: int, dtype: DTypeLike = float) -> "Estimate":
        return cls(np.zeros(count, dtype), np.zeros(count), np.full(count, LOG_ZERO))

    @classmethod
    def of(cls, value: Array, error: Array) -> "Estimate":
        """From plain numbers."""
        size = np.abs(value) + error
        divisor = np.where(size > 0, size, 1)
        value, error, scale = value / divisor, error / divisor, np.where(size > 0, np.log(divisor), LOG_ZERO)
        return cls(value, error + EPS * np.abs(np.log(divisor)) * np.abs(value), scale)

    @classmethod
    def one(cls, value: float, error: float) -> "Estimate":
        """From one plain number."""
        return cls.of(np.array([value]), np.array([error]))

    @classmethod
    def joined(cls, parts: "list[Estimate]") -> "Estimate":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, which: Array) -> "Estimate":
        return Estimate(self.value[which], self.error[which], self.scale[which])

    def put(self, which: Array, other: "Estimate") -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[which] = theirs

    def improve(self, which: Array, other: "Estimate") -> None:
        """Take the other's entries, at these indices, where their errors are smaller."""
        better = other.log_error() < self.take(which).log_error()
        self.put(which[better], other.take(better))

    def scattered(self, which: Array) -> "Estimate":
        """These numbers at the places where the mask ``which`` holds, and zeros between."""
        result = Estimate.zeros(len(which), self.value.dtype)
        result.put(which, self)
        return result

    def masked(self, keep: Array) -> "Estimate":
        """Exactly zero except where ``keep``."""
        return Estimate(*(np.where(keep, part, zero) for part, zero in zip(self, (0, 0, LOG_ZERO), strict=True)))

    def beside(self, gross: Array) -> "Estimate":
        """These sums of both signs, for judging: the error of one that has cancelled counts against its ``gross``."""
        value, error = self.plain()
        size = np.maximum(np.abs(value), _CANCELLATION * gross)
        return Estimate.of(value, error * np.abs(value) / np.where(size > 0, size, 1) + error * (size == 0))

    def against(self, other: "Estimate") -> "Estimate":
        """These numbers, with their distance from those of another solve added to their errors."""
        scale = np.where(other.scale - self.scale > 600, other.scale, self.scale)
        mine, theirs = np.exp(self.scale - scale), np.exp(other.scale - scale)
        value = self.value * mine
        error = self.error * mine + SAFETY * np.abs(value - other.value * theirs)
        return Estimate(value, np.nan_to_num(error, nan=1e300), np.where(np.isnan(error), np.maximum(scale, 0), scale))

    def plus(self, other: "Estimate") -> "Estimate":
        scale = np.maximum(self.scale, other.scale)
        mine, theirs = np.exp(self.scale - scale), np.exp(other.scale - scale)
        return Estimate(self.value * mine + other.value * theirs, self.error * mine + other.error * theirs, scale)

    def times(self, other: "Estimate") -> "Estimate":
        error = self.error * (np.abs(other.value) + other.error) + np.abs(self.value) * other.error
        value = self.value * other.value
        return Estimate(value, error + 2 * EPS * np.abs(value), self.scale + other.scale)

    def reciprocal(self) -> "Estimate":
        """The reciprocals of positive numbers; useless ones get an enormous error."""
        known = self.value > 2 * self.error
        value = np.where(known, self.value, 1)
        error = np.where(known, 2 * self.error / (value * (2 * value - np.where(known, 2 * self.error, 0))), 1e30)
        return Estimate(1 / value, error, np.where(known, -self.scale, 0))

    def plain(self) -> tuple[Array, Array]:
        """The values and errors as floats."""
        # Two half powers, so that a large value with a tiny scale does not underflow on the way.
        half = np.exp(np.minimum(self.scale, 1400) / 2)
        with np.errstate(over="ignore"):
            return self.value * half * half, self.error * half * half

    def log_value(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.value, 0)) + self.scale

    def log_error(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.error) + self.scale

    def log_bound(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.abs(self.value) + self.error) + self.scale

    def relative_error(self) -> Array:
        return self.error / np.maximum(np.abs(self.value), 1e-100 * self.error + 1e-300)


#: Computes the sums for two sequences of weights. Both are points, or one has a single start.
Evaluator = Callable[[Weights, Weights], Estimate]


def check_logarithm(indices: Array) -> None:
    """Refuse indices so far out that they would be clipped, which only a logarithm would show."""
    if ((indices > FARTHEST) & (indices < np.inf)).any():
        raise TooLargeError(f"logpmf takes indices up to {FARTHEST:.3g}")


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
