"""The structure of a chain that starts from a law, and that is followed in time rather than solved."""

from collections.abc import Callable, Mapping

from .._calls import MoveFunction
from .._model import Values
from .layout import Layout
from .search import StructureSearch

#: A coordinate that cannot rise far is still a counter if it starts this far above its last threshold.
_WIDE = 40
#: Modes could not hold a chain whose limits span more cells than this, so those are not traced.
_MAX_CELLS = 100_000


class SearchFromLaw(StructureSearch):
    """``seeds(limits)`` has a state in each cell where the chain may start, or all such states if given None.

    ``tops`` is the highest start of each integer.
    """

    def __init__(
        self,
        moves: MoveFunction,
        likely: list[Values],
        seeds: Callable[[Mapping[int, int] | None], list[Values]],
        tops: Mapping[int, int],
    ) -> None:
        super().__init__(moves, likely[0], likely[1:])
        self.seeds, self.tops, self.finite = seeds, tops, False
        self.limits = {
            axis: 1 if tops.get(axis, 0) > _WIDE else self.limits.get(axis, 1) for axis in {*self.limits, *tops}
        }

    def _starts(self) -> list[Values]:
        return self.seeds(None if self.fold.steps else self.limits)

    def _is_listed_whole(self, is_bounded: bool) -> bool:
        return False

    def _is_too_large(self, cells: int) -> bool:
        return cells > _MAX_CELLS and self.give_up("takes too many values for modes", list(self.limits))

    def _raise_bounded(self, axes: list[int] | None = None) -> bool:
        wide = {axis for axis, top in self.tops.items() if top > self.limits.get(axis, 0) + _WIDE}
        wide |= self.fold.axes if wide & self.fold.axes else set()
        # What a wide counter feeds can rise while that one lasts, so it stays a counter without this.
        return super()._raise_bounded([axis for axis in self.tails() if axis not in wide and self._raises[axis] < 7])

    def _untie(self, layout: Layout) -> bool:
        """States that are never reached do no harm in time."""
        labelled = any(not isinstance(state[axis], int) for state in self.cells for axis in layout.frame.axes)
        return labelled and self.give_up("is a label at times")
