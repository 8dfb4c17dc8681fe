"""How the coordinates of a user's state map to the phase and the counters of a solver."""

import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qtoeplitz._base import Array

from .fold import Fold, Values


@dataclass(frozen=True, eq=False)
class Frame:
    """Each of ``phases`` is a folded state whose counters, at the positions ``axes``, hold their least values."""

    names: tuple[str, ...]
    phases: list[Values]
    axes: tuple[int, ...]
    fold: Fold = Fold()

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Frame, (self.names, self.phases, self.axes, self.fold)

    def state(self, phase: int, counters: Values) -> Values:
        """The user's state. The counters may be traced numbers, or arrays."""
        folded = list(self.phases[phase])
        for axis, value in zip(self.axes, counters, strict=True):
            folded[axis] = folded[axis] + value if folded[axis] else value
        return self.fold.unfold(tuple(folded))

    @cached_property
    def _numbers(self) -> dict[Values, int]:
        return {phase: k for k, phase in enumerate(self.phases)}

    def locate(self, state: Values) -> tuple[int, ...] | None:
        """The phase and counters of a state, or None if there are none."""
        whole = list(state)
        for axis in {*self.axes, *self.fold.axes}:
            value = state[axis]
            if not is_whole(value):
                return None
            whole[axis] = int(value)
        folded, counters = list(self.fold.fold(tuple(whole))), []
        for axis in self.axes:
            counters.append(folded[axis] - self.phases[0][axis])
            folded[axis] = self.phases[0][axis]
        phase = self._numbers.get(tuple(folded))
        return None if phase is None or min(counters, default=0) < 0 else (phase, *counters)

    def counter(self, coordinate: int) -> int | None:
        """The counter that a coordinate is, if it is one as it stands."""
        plain = coordinate in self.axes and coordinate not in self.fold.axes and self.phases[0][coordinate] == 0
        return self.axes.index(coordinate) if plain else None

    def labels(self, coordinate: int) -> list[Any] | None:
        """A coordinate's value in each phase, if no counter moves it."""
        if coordinate in self.axes or coordinate in self.fold.axes:
            return None
        return [phase[coordinate] for phase in self.phases]

    @cached_property
    def numeric(self) -> list[Array | None]:
        """For each coordinate that no counter moves, its values as floats: NaN if one is no number."""
        columns = map(self.labels, range(len(self.names)))
        return [None if labels is None else as_floats(labels) for labels in columns]


def is_whole(value: Any) -> bool:
    """Whether a label is a whole number that a machine integer holds."""
    if type(value) is not int and not isinstance(value, numbers.Real | np.bool_):
        return False
    return abs(float(value)) < 2**60 and float(value) % 1 == 0


def as_floats(labels: list[Any]) -> Array:
    """Labels as floats, or all NaN if one is no number."""
    numeric = all(issubclass(kind, numbers.Real | np.bool_) for kind in set(map(type, labels)))
    return np.array(labels, float) if numeric else np.full(len(labels), np.nan)
