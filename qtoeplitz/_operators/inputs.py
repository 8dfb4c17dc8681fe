"""What users give to an operator: shapes, corners, limits, vectors and indices."""

import math
from typing import Any

import numpy as np

from .._arithmetic import NO_LIMIT, Parts, check_finite
from .._base import Array
from .._errors import InvalidInputError, TooLargeError
from .._inputs import as_array, as_integer, as_matrix
from .._lowrank import INFINITE, LowRank, from_dense, from_factors, stacked
from .._resources import check_entries, check_length, take_window
from .scalars import as_power, is_scalar
from .symbol import Symbol

#: Differences of two indices must fit 64 bits.
_MAX_SIZE = 2**62


class OutOfRangeError(InvalidInputError, IndexError):
    """An index lies outside a finite operator."""


def as_size(value: Any, name: str) -> Any:
    """Validate the length of one side, which may be infinite."""
    if isinstance(value, float | np.floating) and value == math.inf:
        return math.inf
    size = as_integer(as_power(value, name), name, 0)
    if size >= _MAX_SIZE:
        raise TooLargeError(f"{name} must be below 2**62; leave it out for a semi-infinite operator")
    return size


def as_shape(shape: Any) -> tuple[Any, Any]:
    """Validate the shape of an operator."""
    if shape is None:
        return INFINITE
    if is_scalar(shape) or not isinstance(shape, tuple | list | np.ndarray) or len(shape) != 2:
        raise InvalidInputError(f"shape must be a pair (rows, columns), not {shape!r:.80}")
    rows, columns = (as_size(side, "a side of the shape") for side in shape)
    if 0 < min(rows, columns) < max(rows, columns) == math.inf:
        raise InvalidInputError(
            f"the sides of a shape are both finite or both infinite, unless one is 0, not {(rows, columns)}; a "
            "semi-infinite operator takes an array for columns that are padded with zeros"
        )
    return rows, columns


def as_sequences(value: Any, name: str, size: Any = math.inf, axis: int = 0) -> Array:
    """Validate a vector or a matrix, which must have this size along an axis if that is finite."""
    array = as_array(value, name)
    if array.ndim not in (1, 2):
        raise InvalidInputError(f"{name} must be a vector or a matrix, but its shape is {array.shape}")
    if size == math.inf:
        check_length(max(array.shape), name)
    elif array.shape[axis] != size:
        raise InvalidInputError(
            f"{name} has shape {array.shape}, but the operator's size on that side is {size:,}; the vectors of a "
            "finite operator are not padded"
        )
    return array


def as_corner(dense: Any, factors: Any, shape: tuple[Any, Any], prefix: str = "") -> LowRank:
    """Validate a corner, given as a matrix, as factors or as both. One with a prefix is the last, and is flipped."""
    corners, sizes, step = [], [], -1 if prefix else 1
    if factors is not None:
        if not (isinstance(factors, tuple | list) and len(factors) == 2):
            raise InvalidInputError(f"{prefix}factors must be a pair (U, V), for the correction U @ V.T")
        left, right = (np.atleast_2d(as_sequences(f, name).T) for f, name in zip(factors, "UV", strict=True))
        if len(left) != len(right):
            raise InvalidInputError(f"U and V must have as many columns, not {len(left)} and {len(right)}")
        sizes.append((left.shape[1], right.shape[1]))
        corners.append(from_factors(left[:, ::step], right[:, ::step]))
    if dense is not None:
        given: Any = getattr(dense, "shape", ())
        if len(given) == 2:  # a sparse array is checked before it is made dense
            check_entries(given[0], given[1], "the dense correction")
        matrix = as_matrix(dense, f"{prefix}correction")
        sizes.append(matrix.shape)
        corners.append(from_dense(matrix[::step, ::step]))
    for rows, columns in sizes:
        if prefix and rows * columns and shape == INFINITE:
            raise InvalidInputError("a semi-infinite operator has no last corner; give shape=(rows, columns) too")
        if rows > shape[0] or columns > shape[1]:
            raise InvalidInputError(f"the {prefix}correction is {rows:,} by {columns:,}, larger than the shape {shape}")
    check_finite(sum(corner.norm for corner in corners))
    return stacked(corners)


def as_limit(limit: Any, shape: tuple[Any, Any]) -> Array:
    """Validate the row that every row gains."""
    if limit is None:
        return NO_LIMIT
    array = as_array(limit, "limit")
    if array.ndim > 2 or (array.size and max(array.shape, default=1) != array.size):
        raise InvalidInputError(f"limit must be a vector, but its shape is {array.shape}")
    if array.size and shape != INFINITE:
        raise InvalidInputError(
            "only a semi-infinite operator has a limit, so give no shape with it; for a finite matrix whose rows "
            "all gain v, take its section(n), or give factors=(np.ones(n), v)"
        )
    check_length(array.size, "the limit")
    return array.ravel()


def _as_range(index: Any, size: int) -> range:
    if isinstance(index, slice):
        start, stop, step = (
            None if part is None else as_integer(part, "a slice's bound")
            for part in (index.start, index.stop, index.step)
        )
        if step == 0:
            raise InvalidInputError("a slice's step must not be zero")
        return range(size)[start:stop:step]
    position = as_integer(index, "an index")
    if not -size <= position < size:
        raise OutOfRangeError(f"index {position:,} is out of range for a side of size {size:,}")
    return range(position % size, position % size + 1)


def take_entries(operator: Parts, key: Any) -> Any:
    """Index an operator: a finite one as NumPy does."""
    if not operator.is_finite:
        return take_window(key, operator.window)
    key = key if isinstance(key, tuple) else (key, slice(None))
    if len(key) != 2:
        raise InvalidInputError("give two indices or two slices, as in [3, 4] or [-5:, -5:]")
    rows, columns = (_as_range(index, min(size, _MAX_SIZE)) for index, size in zip(key, operator.shape, strict=True))
    check_entries(max(len(rows), 1), max(len(columns), 1), "the slice")
    steps = [1 if axis.step > 0 else -1 for axis in (rows, columns)]
    rising = (axis[::step] for axis, step in zip((rows, columns), steps, strict=True))
    values = operator.window(*(a.start + min(a.step, _MAX_SIZE) * np.arange(len(a)) for a in rising))
    values = np.ascontiguousarray(values[:: steps[0], :: steps[1]])
    return values[tuple(slice(None) if isinstance(index, slice) else 0 for index in key)]


def not_an_operator(name: str, operand: Any, mixed: bool, dense: str) -> InvalidInputError:
    """The error for an operand of another type, beside operators if ``mixed``. ``dense`` is the function for arrays."""
    if isinstance(operand, Symbol | dict):
        advice = "the operator of a symbol a is QT(a)"
    elif is_scalar(operand):
        advice = "the operator of a number c is c * QT.identity()"
    elif mixed:
        advice = (
            "operators and arrays do not mix; a matrix E padded with zeros is QT({}, correction=E), and one of "
            "finite size QT({}, E, shape=E.shape)"
        )
    else:
        advice = f"for arrays use {dense}"
    return InvalidInputError(f"{name} must be a QT operator, not {type(operand).__name__}; {advice}")


def check_shapes(shapes: dict[str, tuple[Any, Any]], fit: bool, rule: str) -> None:
    """Refuse named operands whose shapes do not fit a rule."""
    if fit:
        return
    listed = " and ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
    if INFINITE in shapes.values() and set(shapes.values()) != {INFINITE}:
        rule = "finite and semi-infinite operators do not mix: use B.section(n) and QT.identity(n)"
    raise InvalidInputError(f"{listed}, but {rule}")


def check_square(operator: Parts, name: str = "A") -> None:
    """Refuse a rectangular operator."""
    check_shapes({name: operator.shape}, operator.shape[0] == operator.shape[1], "it must be square")
