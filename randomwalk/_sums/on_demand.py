"""A question that misses its tolerance is asked again of ever better solves."""

import math
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from .._model import Frame
from .estimate import LOG_UNDERFLOW, Estimate
from .source import Source

#: The states that a better solve may have: for a value that may well be zero, and for one that is known not to be.
LIGHT_EFFORT, FULL_EFFORT = 300_000, 1_500_000
_MAX_SOLVES = 20

Held = TypeVar("Held")
Answer = TypeVar("Answer")


def sharpest(frame: Frame, source: Source) -> tuple[Frame, Source]:
    """The solve from which to make another law, which cannot come back for a better one."""
    for _ in range(_MAX_SOLVES):
        if source.is_sharp or (finer := source.finer(LIGHT_EFFORT)) is None:
            break
        frame, source = finer
    return frame, source


class OnDemand(Generic[Held]):
    """What ``make`` builds on a solve, and on each better one. Every question starts again from the first."""

    def __init__(self, frame: Frame, source: Source, make: Callable[[Frame, Source], Held]) -> None:
        self.source, self.first = source, make(frame, source)
        self._make: Callable[[Frame, Source], Held] | None = make
        self._made = {0: self.first}

    def __getstate__(self) -> dict[str, Any]:
        """A copy cannot call a user's function, so it takes along what the next solves give."""
        source = self.source
        for depth in range(1, _MAX_SOLVES):
            if source.is_sharp or (finer := source.finer(LIGHT_EFFORT)) is None or self._at(depth, *finer) is None:
                break
            source = finer[1]
        return vars(self) | {"_make": None}

    def _at(self, depth: int, frame: Frame, source: Source) -> Held | None:
        if depth not in self._made and self._make is not None:
            self._made[depth] = self._make(frame, source)
        return self._made.get(depth)

    def ask(
        self,
        question: Callable[[Held], Answer],
        floor: float = LOG_UNDERFLOW,
        judged: Callable[[Answer], Estimate] | None = None,
        effort: float = FULL_EFFORT,
    ) -> Answer:
        """The first answer that is accurate wherever it is above exp(floor), or else the last that can be had."""
        source, answer = self.source, question(self.first)
        for depth in range(1, _MAX_SOLVES if source.aim < math.inf else 0):
            found: Any = judged(answer) if judged else answer
            unmet = (found.relative_error() > source.aim) & (found.log_bound() > floor)
            finer = source.finer(effort if found.value[unmet].any() else LIGHT_EFFORT) if unmet.any() else None
            if finer is None or (held := self._at(depth, *finer)) is None:
                break
            source, answer = finer[1], question(held)
        return answer
