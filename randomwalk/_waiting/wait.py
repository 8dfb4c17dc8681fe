"""A job's wait, as a passage time of the chain that follows it from its arrival."""

import math
from dataclasses import replace

from .._laws import ChainLaw
from .._listing import MAX_STATES
from .._time import PassageSteps, PassageTime, Start, passage_time, start_of
from .line import IN_LINE, Line, Reduction
from .reduction import reduction_of

#: A start that makes a long list is cut off at this share of the tolerance. A far tail lists more of it.
_TAIL = 1e-6
#: A coordinate with so many values at the start is taken for a counter, and a start with so few states for light.
_COUNTER, _LIGHT = 15, 20_000


def after_arrival(law: ChainLaw, line: Line, reduction: Reduction) -> list[Start]:
    """Where the tagged chain starts."""
    names = " or ".join(map(repr, sorted(line.join))) or "an empty list of events"
    never = f"no job joins the line: {names} never happens under this law, or too rarely to tell"
    return start_of(law._after(line.arrivals(reduction), never, (0, IN_LINE)))


def waiting_time(law: ChainLaw, line: Line, tol: float) -> PassageTime | PassageSteps:
    """The law of the time in a line of a job that finds the chain in this law."""
    behind = (reduction := reduction_of(line, law)).behind
    starts = after_arrival(law, line, reduction)
    first, copies = starts[0], behind + 1 if behind < math.inf else 1
    if behind > 1 and line.order != "random":
        starts = first.deeper(_TAIL * tol) if first.deeper and not first.noise else starts
        starts = [replace(start, law=first.law, spreads=True) for start in starts]
    if _is_listed(first, behind, line.moves.count) and (reach := int(starts[0].size * copies)) < MAX_STATES / 2:
        starts = [replace(start, reach=reach) for start in starts]
    return passage_time(line.tagged(reduction), starts, line.is_released, tol)


def _is_listed(start: Start, behind: float, coordinates: int) -> bool:
    """Whether modes would be slower than a list.

    They are if each number of jobs behind is a phase, or if the start is written out state by state anyway. If the
    other jobs make a third counter, they pay only in heavy traffic.
    """
    if behind < math.inf:
        return behind > 1 or bool(start.points)
    counters = [axis for axis, (values, _) in start.marginals.items() if len(values) > _COUNTER and axis < coordinates]
    return len(counters) > 1 and start.size < _LIGHT
