"""States as rows of machine integers, and a table that numbers them."""

import itertools
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz._errors import warn

from .._model import Values, is_whole
from .function import normal

#: An integer from this size on is held as a label.
_HUGE = 2**60
#: The codes of labels count up from here, far below every integer. The digits are arbitrary.
_FIRST_LABEL = -8_136_274_951_630_487_219


class _Codes(dict[Any, int]):
    """The code of each value of one coordinate that has been seen. ``objects`` has the values that are no ``int``."""

    def __init__(self, name: str) -> None:
        self.name, self.objects = name, dict[int, Any]()
        self._floats: dict[str, float] | None = {}

    def __missing__(self, value: Any) -> int:
        (value,) = normal([value])
        code = int(value) if isinstance(value, int) and abs(value) < _HUGE else _FIRST_LABEL + len(self.objects)
        if type(value) is not int or code != value:
            self.objects[code] = value
        if type(value) is float and self._floats is not None:
            self._check_rounding(value)
        self[value] = code
        return code

    def _check_rounding(self, x: float) -> None:
        """Warn, once, of two values that are meant to be the same."""
        if self._floats is not None and (other := self._floats.setdefault(f"{x:.11e}", x)) != x:
            self._floats = None
            warn(
                f"{self.name} takes {other!r} and {x!r}, which differ only by rounding but are different states; "
                "count it in whole units",
                UserWarning,
            )


class Coding:
    """An integer is its own code, and each label gets one. Of equal values, such as 1 and True, the first is kept."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names, self.codes = names, [_Codes(name) for name in names]

    def copy(self, names: tuple[str, ...]) -> "Coding":
        """The same codes, for coordinates with these names. There may be more of them."""
        for own, codes in zip((other := Coding(names)).codes, self.codes, strict=False):
            own.update(codes)
            own.objects.update(codes.objects)
        return other

    def encode(self, states: Sequence[Values]) -> Array:
        """A row for each state."""
        rows = np.empty((len(states), len(self.names)), np.int64)
        flat = list(itertools.chain.from_iterable(states))
        for axis, codes in enumerate(self.codes):
            column = flat[axis :: len(self.codes)]
            is_plain = len(column) > 64 and {*map(type, column)} == {int} and max(map(abs, {*column})) < _HUGE
            rows[:, axis] = np.fromiter(column if is_plain else map(codes.__getitem__, column), np.int64, len(column))
        return rows

    def find(self, axis: int, values: Array) -> Array:
        """The codes of some values of a coordinate. One that has none gets a code that no state has."""
        codes = self.codes[axis]
        found = (codes.get(x, int(x) if is_whole(x) else _FIRST_LABEL - 1) for x in values.tolist())
        return np.fromiter(found, np.int64, len(values))

    def column(self, axis: int, codes: Array) -> list[Any]:
        """The values of a coordinate, from their codes."""
        values, objects = codes.tolist(), self.codes[axis].objects
        return list(map(objects.get, values, values)) if objects else values

    def decode(self, rows: Array) -> list[Values]:
        """The states of some rows."""
        return list(zip(*map(self.column, range(len(self.names)), rows.T), strict=True))

    def is_object(self, axis: int, codes: Array) -> Array:
        """Which codes of a coordinate stand for something other than an ``int``."""
        small = [code for code in self.codes[axis].objects if not is_label(code)]
        return is_label(codes) | np.isin(codes, small) if small else is_label(codes)

    def labels(self, axis: int) -> list[int]:
        """The codes of the labels of a coordinate."""
        return list(filter(is_label, self.codes[axis].objects))


def is_label(codes: Any) -> Any:
    """Which codes are those of labels."""
    return codes < -_HUGE


def row_keys(rows: Array) -> Array:
    """A 64-bit number for each row: its product with fixed random weights.

    Two rows of a lattice with ten million states share one with a chance of about 1e-11, which is neglected.
    """
    return rows @ _weights(rows.shape[-1])


@cache
def _weights(count: int) -> Array:
    return np.random.default_rng(0).integers(-(2**63), 2**63, count) | 1


def _scattered(keys: Array, size: int) -> Array:
    """A place for each key in a table whose size is a power of two."""
    return ((keys ^ (keys >> 32)) * 0x5851F42D4C957F2D >> 32) & (size - 1)


def _first_equal(keys: Array) -> Array:
    """For each key, the position of the first that equals it. Hashing takes a third of the time of sorting."""
    firsts, left = np.empty(len(keys), np.intp), np.arange(len(keys))
    while len(left):  # each pass settles a key in each place that is used
        table = np.full(2 << len(left).bit_length(), len(keys))
        np.minimum.at(table, places := _scattered(own := keys[left], len(table)), left)
        firsts[left] = found = table[places]
        left = left[keys[found] != own]
    return firsts


class StateIndex:
    """Rows, numbered in the order in which they came. It is a hash table that takes whole arrays."""

    def __init__(self, width: int) -> None:
        self.size, self._rows, self._keys = 0, np.empty((0, width), np.int64), np.empty(0, np.int64)
        self._slots = np.full(1, -1, np.int32)

    @property
    def rows(self) -> Array:
        return self._rows[: self.size]

    def _home(self, keys: Array) -> Array:
        return _scattered(keys, len(self._slots))

    def _find(self, keys: Array) -> Array:
        if not self.size:
            return np.full(len(keys), -1, np.int32)
        numbers = self._slots[places := self._home(keys)]
        left = np.flatnonzero((numbers >= 0) & (self._keys[numbers] != keys))
        while len(left):  # most slots are empty, so each pass ends most searches
            places[left] = (places[left] + 1) & (len(self._slots) - 1)
            numbers[left] = found = self._slots[places[left]]
            left = left[(found >= 0) & (self._keys[found] != keys[left])]
        return numbers

    def find(self, rows: Array) -> Array:
        """The number of each row, or -1."""
        return self._find(row_keys(rows))

    def _insert(self, numbers: Array) -> None:
        places = self._home(self._keys[numbers])
        while len(numbers):  # each pass fills a slot, or passes one
            free = self._slots[places] < 0
            self._slots[places[free]] = numbers[free]
            left = self._slots[places] != numbers
            numbers, places = numbers[left], (places[left] + 1) & (len(self._slots) - 1)

    def add(self, rows: Array) -> Array:
        """The number of each row. New ones are added."""
        numbers = self._find(keys := row_keys(rows))
        if len(new := np.flatnonzero(numbers < 0)):
            copies = _first_equal(keys[new])
            is_first = copies == np.arange(len(new))
            first, start = new[is_first], self.size
            numbers[new], end = (start - 1 + is_first.cumsum())[copies], start + len(first)
            if end > len(self._keys):
                spare = end - start + end // 2 + 256
                self._rows = np.concatenate([self.rows, np.empty((spare, rows.shape[1]), np.int64)])
                self._keys = np.concatenate([self._keys[:start], np.zeros(spare, np.int64)])
            self._rows[start:end], self._keys[start:end], self.size = rows[first], keys[first], end
            if 3 * end > len(self._slots):
                self._slots, start = np.full(2 ** max(end.bit_length() + 2, 11), -1, np.int32), 0
            self._insert(np.arange(start, end, dtype=np.int32))
        return numbers
