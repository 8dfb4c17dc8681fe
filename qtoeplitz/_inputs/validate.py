"""Checks on user input, shared by the three packages."""

import math
import numbers
import operator
from collections.abc import Collection
from decimal import Decimal
from typing import Any

import numpy as np

from .._base import Array
from .._errors import InvalidInputError


def _is_number(item: Any) -> bool:
    """Whether an object stands for one number, as a SymPy expression does without being a `numbers.Number`."""
    return isinstance(item, numbers.Number) or (hasattr(item, "__float__") and not hasattr(item, "__len__"))


def as_array(value: Any, name: str, *, real: bool = False, infinite: bool = False) -> Array:
    """Copy an array-like into a float or complex ndarray with no NaN, and no infinity unless allowed."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    if hasattr(value, "filled") and np.ma.is_masked(value):
        raise InvalidInputError(f"{name} has masked entries; replace them with numbers, as .filled(0) does")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and all(map(_is_number, array.flat)):
            array = np.array([complex(item) for item in array.flat], complex).reshape(array.shape)
            array = array if array.imag.any() else array.real
        if array.dtype.kind not in "biufc":
            raise TypeError
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError(
            f"{name} must be a number or a rectangular array of numbers, not {value!r:.80}"
        ) from None
    if real and array.dtype.kind == "c":
        raise InvalidInputError(f"{name} must be real, but it is complex")
    array = np.array(array, dtype=complex if array.dtype.kind == "c" else float, order="C")
    good = ~np.isnan(array) if infinite else np.isfinite(array)
    if not good.all():
        bad = ~good
        where = f" at index {np.argwhere(bad)[0].tolist()}" if array.ndim else ""
        kind = "NaN" if np.isnan(array[bad][0]) else "an infinite value"
        raise InvalidInputError(f"{name} holds {kind}{where}; replace it with a finite number")
    return array


def as_matrix(value: Any, name: str, shape: tuple[int, int] | None = None, *, real: bool = False) -> Array:
    """Copy an array-like into a finite matrix, of this shape if one is given."""
    array = as_array(value, name, real=real)
    if array.ndim == 0:
        array = array.reshape(1, 1)
    if array.ndim != 2 or shape not in (None, array.shape):
        wanted = "a matrix" if shape is None else f"of shape {shape}"
        hint = "; it looks transposed" if shape == array.shape[::-1] else ""
        raise InvalidInputError(f"{name} must be {wanted}, but its shape is {array.shape}{hint}")
    return array


def as_square(value: Any, name: str, *, real: bool = False) -> Array:
    """Copy an array-like into a finite square matrix with at least one row."""
    array = as_matrix(value, name, real=real)
    if array.shape[0] != array.shape[1] or array.size == 0:
        raise InvalidInputError(f"{name} must be square and not empty, but its shape is {array.shape}")
    return array


def as_vector(value: Any, name: str, size: int) -> Array:
    """Copy an array-like (a single row or column will do) into a real vector of this size."""
    array = as_array(value, name, real=True)
    if array.size != size or max(array.shape, default=1) != size:
        raise InvalidInputError(f"{name} must be a vector of {size} numbers, but its shape is {array.shape}")
    return array.reshape(size)


def as_number(value: Any, name: str, *, infinite: bool = False) -> float:
    """Convert to one real number."""
    if type(value) is float and math.isfinite(value):
        return value
    array = as_array(value, name, real=True, infinite=infinite)
    if array.ndim:
        raise InvalidInputError(f"{name} must be a single number, but its shape is {array.shape}")
    return float(array)


def as_integer(value: Any, name: str, minimum: int | None = None) -> int:
    """Convert to an int that is at least ``minimum``."""
    try:
        integer = operator.index(value)
    except TypeError:
        # A fraction or a decimal is exact, so a whole one is an integer. A whole float may be so by rounding.
        exact = isinstance(value, numbers.Rational) or (isinstance(value, Decimal) and value.is_finite())
        if not (exact and value == int(value)):
            raise InvalidInputError(f"{name} must be an integer, not {value!r:.80}") from None
        integer = int(value)
    if minimum is not None and integer < minimum:
        raise InvalidInputError(f"{name} must be at least {minimum}, not {integer}")
    return integer


def as_tolerance(tol: Any) -> float:
    """Convert to a relative tolerance."""
    value = as_number(tol, "tol")
    if not 0 < value < 1:
        raise InvalidInputError(f"tol must lie strictly between 0 and 1, not {value:g}")
    return value


def as_points(value: Any, name: str) -> Array:
    """Convert the argument of a distribution function."""
    return as_array(value, name, real=True, infinite=True)


def as_probabilities(value: Any, name: str = "q") -> Array:
    """Convert the argument of a quantile function."""
    array = as_array(value, name, real=True)
    outside = (array < 0) | (array > 1)
    if outside.any():
        raise InvalidInputError(f"{name} must be a probability between 0 and 1, not {array[outside][0]:g}")
    return array


def as_shape(size: Any) -> tuple[int, ...]:
    """Convert the ``size`` of a random sample: None, a count, or a count for each axis."""
    counts = () if size is None else size if isinstance(size, tuple | list) or np.ndim(size) else (size,)
    return tuple(as_integer(count, "size", 0) for count in counts)


def as_rng(rng: Any) -> np.random.Generator:
    """Convert a seed, a Generator or None, which takes fresh entropy. NumPy's global state is never used."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InvalidInputError(
            f"rng must be a nonnegative integer seed, a numpy.random.Generator or None, not {rng!r:.80}"
        ) from None


def broadcast(names: str, *arrays: Array) -> list[Array]:
    """Broadcast arrays against each other."""
    try:
        return list(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise InvalidInputError(f"{names} must broadcast together, but their shapes are {shapes}") from None


def check_choice(value: Any, name: str, known: Collection[Any]) -> None:
    """Refuse a value that is not among the known ones, and list those."""
    if not (isinstance(value, str | numbers.Integral) and value in known):
        raise InvalidInputError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, known))}")


def check_nonnegative(array: Any, name: str) -> None:
    """Refuse a dense or sparse array with a negative entry."""
    if array.size and array.min() < 0:
        index = [int(axis[0]) for axis in (array < 0).nonzero()] if array.ndim else []
        where = f" at index {index}" if index else ""
        raise InvalidInputError(f"{name} must not be negative, but it is {array[tuple(index)]:g}{where}")


def as_range(index: Any) -> range:
    """Convert an integer, or a slice with an end, to the indices that it names on an infinite axis."""
    if not isinstance(index, slice):
        position = as_integer(index, "an index on an infinite axis", 0)
        return range(position, position + 1)
    step = 1 if index.step is None else as_integer(index.step, "a slice's step", 1)
    if index.stop is None:
        raise InvalidInputError("an open-ended slice of an infinite axis has no end; give one, as in [:10]")
    start = 0 if index.start is None else as_integer(index.start, "a slice's start", 0)
    return range(start, as_integer(index.stop, "a slice's end", 0), step)
