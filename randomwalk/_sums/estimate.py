"""Numbers with their errors, and with a scale of their own so that they never underflow."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from qtoeplitz._base import EPS, Array

#: The logarithm that stands for zero: finite, so that 0 * log 0 is 0.
LOG_ZERO = -1e30
#: Nothing below exp of this is a float.
LOG_UNDERFLOW = -746.0
#: The error of the finer of two solves is taken as this many times their difference.
SAFETY = 4
#: A sum of both signs is judged against no less than this share of the sum of its moduli.
_CANCELLATION = 1e-5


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

    def beside(self, abs_sum: Array) -> "Estimate":
        """For a test of accuracy: a sum that has cancelled is judged against ``abs_sum``, its terms' absolute sum."""
        value, error = self.plain()
        if (np.abs(value) >= _CANCELLATION * abs_sum).all():
            return self
        size = np.maximum(np.abs(value), _CANCELLATION * abs_sum)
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
        """The reciprocals of positive numbers; one that may be zero gets an enormous error."""
        value, error, scale = Estimate.of(self.value, self.error)  # or the square of the value might underflow
        known = value > 2 * error
        value = np.where(known, value, 1)
        error = np.where(known, 2 * error / (value * (2 * value - np.where(known, 2 * error, 0))), 1e30)
        return Estimate(1 / value, error, np.where(known, -(scale + self.scale), 0))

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


def gathered(parts: Estimate, groups: Array, count: int) -> Estimate:
    """The sum of the parts in each group."""
    scale = np.full(count, LOG_ZERO)
    np.maximum.at(scale, groups, np.where((parts.value != 0) | (parts.error != 0), parts.scale, LOG_ZERO))
    factors = np.exp(np.minimum(parts.scale - scale[groups], 0))
    values, errors = (np.bincount(groups, part * factors, count) for part in parts[:2])
    return Estimate(values, errors, scale)
