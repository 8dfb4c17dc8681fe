"""The generator of a walk or a chain: the one form in which a model reaches a solver."""

import math
from copy import copy

import numpy as np

from qtoeplitz import NotApplicableError
from qtoeplitz._base import cached_property

from .._calls import MoveFunction
from .._model import MoveTable, QuadrantFrame, Recurrence, Values, recurrence
from .layout import Layout
from .search import MAX_CELLS, StructureSearch


class Generator:
    """The moves of a chain from one start.

    Its ``layout`` has them as a finite table, if the rates settle. Its ``search`` can read them at any state. A walk
    is given as its table, and has no search.
    """

    def __init__(self, layout: Layout | None, search: StructureSearch | None = None) -> None:
        self.layout, self._search = layout, search

    @classmethod
    def of_walk(cls, table: MoveTable) -> "Generator":
        """The generator on the whole quadrant."""
        return cls(Layout(QuadrantFrame.of(table), table, (0, 0, 0), {}))

    @classmethod
    def of_function(cls, moves: MoveFunction, start: Values, most_cells: int = MAX_CELLS) -> "Generator":
        """The generator on the states that can be reached from a start."""
        moves.require_unchanged()
        (search := StructureSearch(moves, start)).most_cells = most_cells
        layout = search.explore()
        if layout is not None and not layout.frame.axes:
            search.list_all()
        elif layout is None:
            search.list_if_bounded()
        return cls(None if search.finite else layout, search)

    @property
    def is_walk(self) -> bool:
        """Whether it was given as a `Walk`."""
        return self._search is None

    @property
    def search(self) -> StructureSearch:
        """What is known of the user's function."""
        if self._search is None:
            raise NotApplicableError("it needs a Chain; see Walk.as_chain")
        return self._search

    @property
    def is_finite(self) -> bool:
        """Whether all its states have been listed."""
        return self._search is not None and self._search.finite

    def require_layout(self) -> Layout:
        """The layout, for a solver that needs one."""
        if self.layout is None:
            causes = "; ".join(f"{self.search.moves.names[k]} {why}" for k, (_, why) in self.search.unsettled.items())
            raise NotApplicableError(
                f"it needs unbounded counters whose rates settle, but {causes or 'the chain is finite'}"
            )
        return self.layout

    def without_table(self, reason: str) -> "Generator":
        """The same chain, as one whose rates never settle."""
        search = copy(self.search)
        search.unsettled, search.limits = dict(search.unsettled), dict(search.limits)
        search.give_up(reason)
        return Generator(None, search)

    @cached_property
    def recurrence(self) -> Recurrence:
        """The closed classes of the table."""
        return recurrence(self.require_layout().table, self.require_layout().start)

    @cached_property
    def rising(self) -> list[int]:
        """The coordinates that can rise for ever by themselves. A cut of those bounds the ones that they feed."""
        search = self.search
        integers = () if search.finite or search.size else sorted({*search.limits, *search.unsettled})
        return [axis for axis in integers if search.climb(axis).endless]

    def top(self, axis: int) -> float:
        """The largest value of an integer coordinate."""
        search = self.search
        if axis in self.rising or (axis in self.counters and axis not in search.falling):
            return math.inf
        return search.limits[axis] if search.climb(axis).endless else search.climb(axis).state[axis]

    @cached_property
    def counters(self) -> list[int]:
        """The coordinates with no bound."""
        if self.layout is None:
            search, rising = self.search, self.rising
            others = {*search.limits, *search.unsettled} - {*rising} if rising else ()
            return sorted({*rising, *search.falling, *(axis for axis in others if search.is_fed(axis, rising))})
        (frame, table, *_), moved = self.layout, set[int]()
        zero, (moves, axes) = (0,) * len(frame.axes), np.nonzero(table.in_tail)
        for phase, axis in set(zip(table.source[moves].tolist(), axes.tolist(), strict=True)):
            before, after = (frame.state(phase, u) for u in (zero, (*zero[:axis], 1, *zero[axis + 1 :])))
            moved |= {k for k, (a, b) in enumerate(zip(before, after, strict=True)) if a != b}
        return sorted(moved)
