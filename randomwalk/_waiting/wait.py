"""A job's wait, as a passage time of the chain that follows it from its arrival."""

import math
from dataclasses import replace

from .._laws import ChainLaw
from .._listing import MAX_STATES
from .._time import PassageSteps, PassageTime, passage_time, start_of
from .line import IN_LINE, Line
from .reduction import reduction_of

#: A start that makes a long list is cut off at this share of the tolerance. A far tail lists more of it.
_TAIL = 1e-6


def waiting_time(law: ChainLaw, line: Line, tol: float) -> PassageTime | PassageSteps:
    """The law of the time in a line of a job that finds the chain in this law."""
    names = " or ".join(map(repr, sorted(line.join))) or "an empty list of events"
    never = f"no job joins the line: {names} never happens under this law, or too rarely to tell"
    behind, caps = reduction = reduction_of(line, law)
    starts = start_of(law._after(line.arrivals(caps), never, (0, IN_LINE)))
    # Modes gain nothing if each number of jobs behind is a phase, or if the start must be written out state by state.
    if 1 < behind < math.inf or (behind < math.inf and starts[0].points):
        if starts[0].deeper and not starts[0].noise and behind > 1:
            starts = starts[0].deeper(_TAIL * tol)
        if (reach := starts[0].size * (int(behind) + 1)) < MAX_STATES / 2:
            starts = [replace(start, reach=reach) for start in starts]
    return passage_time(line.tagged(reduction), starts, line.is_released, tol)
