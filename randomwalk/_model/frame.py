"""How the coordinates of a user's state map to the phase and the counters of a solver."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from qtoeplitz._base import Array, cached_property

from .._tracing import Region, at_least, negated
from .fold import Fold, Values

#: Counters are clipped here, where every probability has long underflowed.
FARTHEST = 2**60


@dataclass(frozen=True, eq=False)
class Frame:
    """Each of ``phases`` is a folded state whose counters, at the positions ``axes``, hold their least values.

    ``alive`` tells, by phase and cell, which states occur. Without it, any may.
    """

    names: tuple[str, ...]
    phases: Sequence[Values]
    axes: tuple[int, ...]
    fold: Fold = Fold()
    alive: Array | None = None

    #: Whether several of its places may stand for one state of the user's.
    is_many_to_one: ClassVar[bool] = False

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), tuple(getattr(self, part.name) for part in fields(self))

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

    def locate_all(self, columns: Sequence[Array]) -> Array:
        """A row of phase and counters for each state with these coordinates. The phase is -1 if it has none."""
        places = map(self.locate, zip(*(column.tolist() for column in columns), strict=True))
        missing = (-1,) * (1 + len(self.axes))
        return np.array([place or missing for place in places], int).reshape(-1, len(missing))

    def occurs(self, phases: Array, counters: Sequence[Array]) -> Array:
        """Which of some states may occur."""
        if self.alive is None:
            return np.ones(len(phases), bool)
        cells = (np.minimum(k, size - 1) for k, size in zip(counters, self.alive.shape[1:], strict=True))
        return self.alive[phases, *cells]

    def end(self, axis: int) -> float:
        """The largest value of a counter."""
        if self.alive is None:
            return math.inf
        last = np.flatnonzero(self.alive.any(axis=tuple(k for k in range(self.alive.ndim) if k != axis + 1)))[-1]
        return math.inf if last == self.alive.shape[axis + 1] - 1 else float(last)

    @cached_property
    def domains(self) -> list[Region]:
        """For each phase, the smallest box that holds its states."""
        count, domains = len(self.axes), list[Region]()
        for phase in range(len(self.phases)):
            sides = []
            for axis in range(count):
                low, top = 0, self.end(axis) if self.alive is None else math.inf
                if self.alive is not None:
                    cells = np.nonzero(self.alive[phase])[axis]
                    low, top = int(cells.min()), top if cells.max() == self.alive.shape[axis + 1] - 1 else cells.max()
                sides += [at_least(axis, count, low)] if low else []
                sides += [negated(at_least(axis, count, int(top) + 1))] if top < math.inf else []
            domains.append(tuple(sides))
        return domains

    def counter(self, coordinate: int) -> int | None:
        """The counter that a coordinate is, if it is one as it stands."""
        plain = coordinate in self.axes and coordinate not in self.fold.axes and self.phases[0][coordinate] == 0
        return self.axes.index(coordinate) if plain else None

    def counter_name(self, counter: int) -> str:
        """A counter in the user's terms."""
        axis = self.axes[counter]
        for step in self.fold.steps:
            if axis in step.axes and len(step.axes) > 1:
                names, rank = ", ".join(self.names[k] for k in step.axes), step.axes.index(axis)
                return f"min({names})" if rank == 0 else "their gap" if len(step.axes) == 2 else f"their gap {rank}"
        return self.names[axis]

    def labels(self, coordinate: int) -> list[Any] | None:
        """A coordinate's value in each phase, if no counter moves it."""
        if coordinate in self.axes or coordinate in self.fold.axes:
            return None
        return [phase[coordinate] for phase in self.phases]

    @cached_property
    def numeric(self) -> list[Array | None]:
        """For each coordinate that no counter moves, its values as floats: NaN if one is not a number."""
        columns = map(self.labels, range(len(self.names)))
        return [None if labels is None else as_floats(labels) for labels in columns]


def is_whole(value: Any) -> bool:
    """Whether a label is a whole number that a machine integer holds."""
    if type(value) is not int and not isinstance(value, numbers.Real | np.bool_):
        return False
    return abs(float(value)) < FARTHEST and float(value) % 1 == 0


def as_floats(labels: list[Any]) -> Array:
    """Labels as floats, or all NaN if one is not a number."""
    numeric = all(issubclass(kind, numbers.Real | np.bool_) for kind in set(map(type, labels)))
    return np.array(labels, float) if numeric else np.full(len(labels), np.nan)
