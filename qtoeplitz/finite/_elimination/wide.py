"""Nonnegative numbers with an exponent of their own, for laws that span more than the range of floats."""

from typing import Any

import numpy as np

from ..._base import Array

#: The exponent of zero: below any true one, yet a sum of a few still fits 64 bits.
_ZERO = -(2**60)
#: The bias of a float's exponent, and the bits below it.
_BIAS, _FRACTION_BITS = 1023, 52


def _shrink(shift: Array) -> Array:
    """2**shift for shift ≤ 0, or zero if that is not a normal float. Writing the bits is far faster than ldexp."""
    shift += _BIAS
    np.maximum(shift, 0, out=shift)
    shift <<= _FRACTION_BITS
    return shift.view(float)


class Wide:
    """The array ``digits`` × 2**``exponents``. Unlike logarithms, it loses no digits as the exponents grow."""

    def __init__(self, digits: Array, exponents: Array) -> None:
        self.digits, self.exponents = digits, exponents

    @classmethod
    def of(cls, values: Array, exponents: Any = 0) -> "Wide":
        """``values`` × 2**``exponents``, with digits between 1/2 and 1."""
        digits, shifts = np.frexp(values)
        return cls(digits, np.where(digits > 0, shifts.astype(np.int64) + exponents, _ZERO))

    @classmethod
    def zeros(cls, *shape: int) -> "Wide":
        """An array of zeros."""
        return cls(np.zeros(shape), np.full(shape, _ZERO, np.int64))

    def __getitem__(self, key: Any) -> "Wide":
        return Wide(self.digits[key], self.exponents[key])

    def __setitem__(self, key: Any, other: "Wide") -> None:
        self.digits[key], self.exponents[key] = other.digits, other.exponents

    def __mul__(self, other: "Wide") -> "Wide":
        return Wide(self.digits * other.digits, self.exponents + other.exponents)

    def __truediv__(self, other: "Wide") -> "Wide":
        """The quotient, with zero for a zero divisor."""
        return Wide.of(self.digits / np.where(other.digits > 0, other.digits, np.inf), self.exponents - other.exponents)

    def __add__(self, other: "Wide") -> "Wide":
        top = np.maximum(self.exponents, other.exponents)
        return Wide(self.digits * _shrink(self.exponents - top) + other.digits * _shrink(other.exponents - top), top)

    def tidied(self) -> "Wide":
        """A copy with digits between 1/2 and 1 again."""
        return Wide.of(self.digits, self.exponents)

    def sum(self) -> "Wide":
        """The sum along the first axis."""
        top = self.exponents.max(axis=0, initial=_ZERO)
        return Wide.of((self.digits * _shrink(self.exponents - top)).sum(axis=0), top)

    def floats(self) -> Array:
        """The nearest floats, for numbers that do not overflow."""
        return np.ldexp(self.digits, self.exponents.clip(-2 * _BIAS, _BIAS).astype(np.int32))

    def log(self) -> Array:
        """The natural logarithms."""
        with np.errstate(divide="ignore"):
            return np.log(self.digits) + self.exponents * np.log(2)
