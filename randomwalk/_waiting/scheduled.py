"""A job's wait while the parameters follow a schedule.

The jobs behind it are left out for as long as they cannot matter. That is tested at each change that the wait reaches;
if a test fails, the wait starts again with all of them.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from threading import RLock
from typing import Any

from .._calls import MoveFunction
from .._laws import ChainLaw
from .._sums import Estimate
from .._time import PassageSteps, PassageTime, Rules, Schedule, ScheduledChain, Target, scheduled_passage
from .line import Line, Reduction
from .reduction import behind_matters, states_beyond
from .wait import after_arrival

Time = PassageTime | PassageSteps
#: A function of time is also tested at this time after the arrival, since its value at once may be a special one.
_SOON = 0.0618


class _BehindMatters(Exception):
    """The jobs behind were left out, but matter under the parameters that the wait has reached."""


class _Restartable:
    """The solvers of a ``time``, which is made again by ``again`` if the jobs behind turn out to matter."""

    def __init__(self, time: Time, again: Callable[[], Time]) -> None:
        self.time, self._lock = time, RLock()
        self._again: Callable[[], Time] | None = again

    def __getstate__(self) -> dict[str, Any]:
        return {"solvers": (self.time._solver, self.time._reached)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        solver, reached = state["solvers"]
        vars(self).update(time=PassageTime(solver, 0.0, reached), _again=None, _lock=RLock())

    def solve(self, which: str, *arguments: Any) -> Estimate:
        with self._lock:
            try:
                return getattr(self.time, which)(*arguments)
            except _BehindMatters:
                assert self._again is not None
                self.time = self._again()
            return getattr(self.time, which)(*arguments)


def scheduled_wait(law: ChainLaw, line: Line, schedule: Schedule, tol: float) -> Time:
    """The law of the time in a line of a job that finds the chain in this law, at the time 0 of the schedule."""

    def wait(is_reduced: bool) -> Time:
        reduction = Reduction(0 if is_reduced else math.inf, {})

        def rules(values: Mapping[str, Any]) -> Rules:
            moves = (own := line.at(values)).tagged(reduction)
            return Rules(moves, Target(moves, own.is_released))

        def at_change(before: Mapping[str, Any], after: Mapping[str, Any]) -> MoveFunction:
            lines = line.at(before), line.at(after)
            if is_reduced and behind_matters(*lines, *states):
                raise _BehindMatters
            return lines[0].jumps_to(lines[1])

        return scheduled_passage(ScheduledChain(schedule, rules, at_change), after_arrival(law, line, reduction), tol)

    states = states_beyond(line, law)
    soon = 0.0 if schedule.row(_SOON) > schedule.row(0.0) else _SOON
    if line.order != "fifo" or line.moves.discrete or behind_matters(line, line.at(schedule.at(soon)), *states):
        return wait(False)
    own = _Restartable(wait(True), partial(wait, False))
    return replace(own.time, _solver=partial(own.solve, "_solver"), _reached=partial(own.solve, "_reached"))
