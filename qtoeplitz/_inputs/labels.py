"""Labelled input: tables, series and dicts are put in one order by their labels. pandas is never imported."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import Array
from .._errors import InvalidInputError
from .validate import as_array, as_vector

_BY_POSITION = "to go by position instead, pass plain arrays, as from .to_numpy()"


def labels_of(value: Any) -> list[list[Any]]:
    """The labels along each axis of a table or a series. Anything else has none."""
    index = getattr(value, "index", None)
    if index is None or callable(index):
        return []
    return [list(index), list(value.columns)] if np.ndim(value) == 2 else [list(index)]


def _is_default(labels: list[Any]) -> bool:
    """Whether these are the numbers that a table gets when it is given no labels."""
    return all(isinstance(label, int) and label == position for position, label in enumerate(labels))


class Phases:
    """The order of a set of phases: that of the first labels met. Plain arrays are taken to be in it."""

    def __init__(self) -> None:
        self.labels: list[Any] | None = None
        self._source = ""

    def find(self, labels: list[Any]) -> list[int] | None:
        """Where each phase stands among these labels, or None unless they name each phase once."""
        if self.labels is None or len(labels) != len(self.labels):
            return None
        # A table read from a text file has numbers down its side, but strings along its top.
        for ours, theirs in ((self.labels, labels), (map(str, self.labels), map(str, labels))):
            positions = {label: position for position, label in enumerate(theirs)}
            order = [positions.pop(label, -1) for label in ours]
            if -1 not in order:
                return order
        return None

    def order(self, labels: list[Any], source: str, *, strict: bool = False) -> list[int] | slice:
        """The index that puts an axis with these labels in order. Unless ``strict``, 0, 1, 2, … may mean none."""
        if (order := self.find(labels)) is not None:
            return order
        if self.labels is None or (not strict and _is_default(self.labels)):
            self.labels, self._source = labels, source
            return slice(None)
        if not strict and _is_default(labels):
            return slice(None)
        sides = (labels, self.labels, source), (self.labels, labels, self._source)
        faults = [f"{x!r} occurs {n} times in {name}" for a, _, name in sides for x, n in Counter(a).items() if n > 1]
        faults += [f"{x!r} is only in {name}" for a, b, name in sides for x in [x for x in a if x not in b][:1]]
        raise InvalidInputError(
            f"{source} and {self._source} must have the same labels, each once, but {' and '.join(faults[:2])}; "
            f"give every phase one label throughout; {_BY_POSITION}"
        )


def aligned(value: Any, name: str, rows: Phases | None, columns: Phases | None) -> Any:
    """A table with its rows and its columns in these orders. Anything else is returned as it is."""
    labels = labels_of(value)
    if len(labels) != 2:
        return value
    array = np.asarray(value)
    if rows is not None:
        array = array[rows.order(labels[0], f"the rows of {name}")]
    return array if columns is None else array[:, columns.order(labels[1], f"the columns of {name}")]


def aligned_vector(value: Any, name: str, phases: Phases, size: int) -> Any:
    """The values of a series or a dict, in the order of the phases. Anything else is returned as it is."""
    if isinstance(value, Mapping):
        # The order of a dict's keys says nothing, so unlabelled phases are known by their positions.
        if phases.labels is None:
            phases = Phases()
            phases.order(list(range(size)), "the positions of the unlabelled phases")
        values = list(value.values())
        order = phases.order(list(value), f"the keys of {name}", strict=True)
        return [values[i] for i in np.arange(len(values))[order]]
    labels = labels_of(value)
    return np.asarray(value)[phases.order(labels[0], f"the index of {name}")] if len(labels) == 1 else value


def as_phase_vector(value: Any, name: str, phases: Phases, size: int) -> Array:
    """Copy one real number for each phase from a vector, a diagonal matrix, a series or a dict."""
    if len(labels := labels_of(value)) == 2:
        height, width = map(len, labels)
        value = aligned(value, name, phases if height > 1 else None, phases if width > 1 else None)
    array = as_array(aligned_vector(value, name, phases, size), name, real=True)
    if array.shape == (size, size):
        if len(stray := np.argwhere(array - np.diag(array.diagonal()))):
            raise InvalidInputError(
                f"{name} must be a vector or a diagonal matrix, but it is {array[tuple(stray[0])]:g} at index "
                f"{stray[0].tolist()}; give one number for each phase"
            )
        array = array.diagonal()
    return as_vector(array, name, size)
