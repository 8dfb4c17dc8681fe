"""Single numbers as users hold them: of Python, NumPy or SymPy, as fractions, decimals or 0-d arrays."""

import numbers
from contextlib import suppress
from typing import Any

import numpy as np

from .._errors import InvalidInputError
from .._inputs import as_array, as_integer


def is_scalar(value: Any) -> bool:
    """Whether an operand is meant as one number."""
    if isinstance(value, np.ndarray | np.generic):
        return value.ndim == 0
    # SymPy's irrational and complex numbers are not registered as numbers.
    return isinstance(value, numbers.Number) or getattr(value, "is_number", False) is True


def as_scalar(value: Any) -> complex:
    """Validate a number that multiplies a symbol or an operator."""
    return as_array(value, "the scalar").item()


def reciprocal(value: Any) -> complex:
    """Validate a divisor, and invert it."""
    scalar = as_scalar(value)
    if scalar == 0:
        raise InvalidInputError("cannot divide by zero")
    return 1 / scalar


def as_power(value: Any, name: str) -> int:
    """Convert a number of any type whose value is an integer."""
    if not isinstance(value, int) and is_scalar(value):
        with suppress(InvalidInputError):
            number = as_scalar(value)
            # The difference is taken in the value's own type, which may hold more digits than a float.
            if number.imag == 0 and not value - int(number.real):
                return int(number.real)
    return as_integer(value, name)
