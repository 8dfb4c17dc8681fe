"""Labelled input: tables, series and dicts are put in one order by their labels. pandas is never imported."""

import re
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


def _matching(ours: list[Any], theirs: list[Any]) -> list[int] | None:
    """Where each of our labels stands among theirs, or None unless both name each phase once."""
    if len(ours) != len(theirs):
        return None
    # A table read from a text file has numbers down its side, but strings along its top.
    for mine, others in ((ours, theirs), (map(str, ours), map(str, theirs))):
        positions = {label: position for position, label in enumerate(others)}
        order = [positions.pop(label, -1) for label in mine]
        if -1 not in order:
            return order
    return None


def _distinctive_words(labels: list[Any]) -> list[tuple[str, ...]]:
    """The words of each label in lower case, without those that all share: "To on" becomes ("on",)."""
    words = [re.findall(r"[^\W\d_]+|\d+", str(label).casefold()) for label in labels]
    shared = set.intersection(*map(set, words)) if words else set()
    return [tuple(word for word in each if word not in shared) for each in words]


def _is_shuffled(order: list[int] | None) -> bool:
    return order is not None and order != sorted(order)


class Phases:
    """The order of a set of phases: that of the first labels met. Plain arrays are taken to be in it.

    So are labels that have nothing in common with those, such as the columns "to on", "to off" beside the rows
    "on", "off". They become other names for the same phases.
    """

    def __init__(self) -> None:
        self.labels: list[Any] | None = None
        self._aliases: list[list[Any]] = []
        self._source = ""

    def find(self, labels: list[Any]) -> list[int] | None:
        """Where each phase stands among these labels, or None unless they name each phase once."""
        known = [] if self.labels is None else [self.labels, *self._aliases]
        return next((order for ours in known if (order := _matching(ours, labels)) is not None), None)

    def _is_unrelated(self, labels: list[Any]) -> bool:
        """Whether these labels are one for each phase, all new, and give no hint of another order."""
        known, names = [self.labels or [], *self._aliases], set(map(str, labels))
        if len(labels) != len(known[0]) or len(names) < len(labels):
            return False
        words = _distinctive_words(labels)
        return not any(
            set(ours) & set(labels)
            or names & set(map(str, ours))
            or _is_shuffled(_matching(_distinctive_words(ours), words))
            for ours in known
        )

    def order(self, labels: list[Any], source: str, *, strict: bool = False, aliases: bool = True) -> list[int] | slice:
        """The index that puts an axis with these labels in order.

        Unless ``strict``, 0, 1, 2, … may mean no labels, and with ``aliases`` unrelated ones go by position too.
        """
        if (order := self.find(labels)) is not None:
            return order
        if self.labels is None or (not strict and _is_default(self.labels)):
            self.labels, self._source = labels, source
            return slice(None)
        if not strict and _is_default(labels):
            return slice(None)
        if not strict and aliases and self._is_unrelated(labels):
            self._aliases.append(labels)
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
    # Positions say nothing in a table whose other axis is shuffled, or that has its own phases on both axes.
    axes = zip((rows, columns), labels, strict=True)
    shuffled = any(phases is not None and _is_shuffled(phases.find(axis)) for phases, axis in axes)
    array, aliases = np.asarray(value), not (shuffled or (rows is columns and _matching(*labels)))
    if rows is not None:
        array = array[rows.order(labels[0], f"the rows of {name}", aliases=aliases)]
    return array if columns is None else array[:, columns.order(labels[1], f"the columns of {name}", aliases=aliases)]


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
