"""States as users name them: by coordinates that broadcast, or by the slices of a window."""

import math
import numbers
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError, TooLargeError
from qtoeplitz._base import Array
from qtoeplitz._inputs import as_integer
from qtoeplitz._resources import check_entries

from .._calls import shown
from .._marginals import as_labels
from .._model import Frame


def _as_range(index: slice) -> range:
    """The values that a slice names. They are those of a coordinate, and so may be negative."""
    if index.stop is None:
        raise InvalidInputError("an open-ended slice of a coordinate has no end; give one, as in [:10]")
    start, stop = (as_integer(x or 0, "each end of a slice") for x in (index.start, index.stop))
    if max(abs(start), abs(stop)) >= 2**62:
        raise TooLargeError("an index must be below 2**62")
    return range(start, stop, 1 if index.step is None else as_integer(index.step, "a slice's step", 1))


def as_columns(frame: Frame, state: tuple[Any, ...], named: dict[str, Any]) -> list[Array]:
    """The coordinates of the states that the arguments of ``pmf`` broadcast to."""
    names = shown(frame.names)
    if len(state) == 1 < len(names) and isinstance(state[0], tuple) and not named:
        state = state[0]
    if len(state) > len(names) or set(named) != set(names[len(state) :]):
        raise InvalidInputError(f"a state has the coordinates ({', '.join(names)}); give each once")
    given = (*state, *(named[name] for name in names[len(state) :]))
    # A tuple is one label, unless the coordinate is always a number.
    numeric = (values is None or not np.isnan(values[0]) for values in frame.numeric)
    columns = list(map(as_labels, given, numeric))
    if any(x != x for column in columns for x in column.flat):
        raise InvalidInputError("a coordinate of the state is NaN")
    return columns


def window_columns(names: tuple[str, ...], key: Any) -> list[Any]:
    """The coordinates of a window, which has a slice or one value for each."""
    key = key if isinstance(key, tuple) else (key,)
    if len(key) != len(names):
        raise InvalidInputError(f"give a slice or a value for each of ({', '.join(names)}), as in law[:5, 0]")
    ranges = {k: _as_range(index) for k, index in enumerate(key) if isinstance(index, slice)}
    check_entries(math.prod(max(len(values), 1) for values in ranges.values()), 1, "the slice")
    grid = dict(zip(ranges, np.ix_(*map(np.array, ranges.values())), strict=True))
    return [grid.get(k, index) for k, index in enumerate(key)]


def position_of(names: tuple[str, ...], coordinate: Any) -> int:
    """The position of a coordinate that is given by its name or its position."""
    if isinstance(coordinate, str) and coordinate in names:
        return names.index(coordinate)
    if isinstance(coordinate, numbers.Integral) and 0 <= int(coordinate) < len(names):
        return int(coordinate)
    known = ", ".join(f"{name!r} (axis {k})" for k, name in enumerate(names))
    hint = ". For a function of the state use expect or marginal" * callable(coordinate)
    raise InvalidInputError(f"unknown coordinate {coordinate!r:.80}; choose from {known}{hint}")
