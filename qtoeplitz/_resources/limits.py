"""The size limits of operator arithmetic. Each is checked before the memory is taken."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import Array
from .._errors import InvalidInputError, TooLargeError
from .._inputs import as_range

#: Coefficients of a symbol, and rows or columns of a correction: 32 MB a vector.
MAX_LENGTH = 2**22
#: Numbers in one dense result, or in one factor of a correction: 512 MB.
MAX_ENTRIES = 2**26
#: The rank of a correction. One compression at this rank takes some ten seconds.
MAX_RANK = 2048
#: Levels are evaluated this many at a time, which bounds the work arrays.
_BATCH = 2048


def check_length(length: float, what: str) -> None:
    """Refuse a band or a vector past the limit."""
    if length > MAX_LENGTH:
        raise TooLargeError(f"{what} would need {length:,.0f} coefficients; the limit is {MAX_LENGTH:,}")


def check_entries(rows: int, columns: int, what: str) -> None:
    """Refuse a dense array past the limit."""
    if rows * columns > MAX_ENTRIES:
        raise TooLargeError(
            f"{what} would be {rows:,} by {columns:,}; the limit is {MAX_ENTRIES:,} numbers in one array"
        )


def take_window(key: Any, window: Callable[[Array, Array], Array]) -> Any:
    """Index an infinite matrix, given the function that returns its entries on some rows and columns."""
    if not (isinstance(key, tuple) and len(key) == 2):
        raise InvalidInputError("give two indices or two slices, as in [3, 4] or [:5, :5]")
    rows, columns = map(as_range, key)
    if max(rows.start, rows.stop, columns.start, columns.stop) >= 2**62:
        raise TooLargeError("an index must be below 2**62")
    check_entries(max(len(rows), 1), max(len(columns), 1), "the slice")
    values = window(*(np.arange(axis.start, axis.stop, axis.step) for axis in (rows, columns)))
    return values[tuple(slice(None) if isinstance(index, slice) else 0 for index in key)]


def in_batches(function: Callable[[Array], Array], levels: Array, width: int | None = None) -> Any:
    """Evaluate at every level. With a ``width`` the result has one more axis; without, that is summed."""
    flat = levels.ravel()
    if width is not None:
        check_entries(len(flat), width, "the result by level and phase")
    result = np.empty(flat.shape if width is None else (len(flat), width))
    for start in range(0, len(flat), _BATCH):
        values = function(flat[start : start + _BATCH])
        result[start : start + _BATCH] = values.sum(axis=1) if width is None else values
    return result.reshape(levels.shape + result.shape[1:])[()]
