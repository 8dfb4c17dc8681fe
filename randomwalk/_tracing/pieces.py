"""Cut a region into the pieces on each of which a function takes the same branches."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .numbers import Trace
from .regions import UNBOUNDED, Region, at_least, negated, some_point

#: A function with more pieces than this is treated as one that cannot be traced.
_MAX_PIECES = 400


class Branch(NamedTuple):
    """A piece, a point of it, and the traced result there.

    A variable is *pinned* if the function uses its value in a way that tracing cannot follow. If the piece is
    unbounded in such a variable, ``pinned`` is true and the result holds at that point alone.
    """

    region: Region
    point: tuple[int, ...]
    result: Any
    pinned: bool


def branches(call: Callable[[Trace, tuple[int, ...]], Any], region: Region, count: int) -> Iterator[Branch]:
    """Trace ``call(trace, point)`` on both sides of every line that it meets, until the region is covered.

    After too many pieces all that is left comes as pinned. A call that raises pins every variable.
    """
    pending = [region]
    for done in range(_MAX_PIECES + 1):
        while pending and (point := some_point(pending[-1], count)) is None:
            pending.pop()
        if not pending or point is None:
            return
        piece, trace = pending.pop(), Trace(count)
        if done == _MAX_PIECES:
            yield Branch(region, point, None, True)
            return
        try:
            result = call(trace, point)
        except Exception:
            yield Branch(piece, point, None, True)
            continue
        far_out = ((*piece, *trace.constraints, at_least(axis, count, UNBOUNDED)) for axis in trace.pins)
        endless = any(some_point(part, count) is not None for part in far_out)
        fixed = [] if endless else [at_least(axis, count, point[axis] + k) for axis in trace.pins for k in (0, 1)]
        for constraint in [*trace.constraints, *fixed[::2], *map(negated, fixed[1::2])]:
            if constraint not in piece:
                pending.append((*piece, negated(constraint)))
                piece = (*piece, constraint)
        yield Branch(piece, point, result, endless)
