"""Ready-made chains. Each ``moves`` is plain Python, and can be copied as the start of another model.

A sojourn time is a passage time: from the law just after the job's arrival, in the chain without the arrivals
that cannot delay it, until it has left.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import aligned, as_limits, as_rate, as_rates
from ._queueing import Journey, QueueingChain

Moves = Iterator[tuple[tuple[Any, ...], float]]


def _plus(q: Any, k: int, change: int = 1) -> tuple[int, ...]:
    return *q[:k], q[k] + change, *q[k + 1 :]


def _empty(*q: int) -> bool:
    return sum(q) == 0


def shortest_queue(arrival: float, services: ArrayLike) -> QueueingChain:
    """Two or three servers of any speeds. Each job joins the shortest queue, with fair ties.

    The state is the jobs in each queue, those in service included.

    >>> from randomwalk import models
    >>> models.shortest_queue(2.4, [1, 2]).stationary().mean().round(6).tolist()
    [2.765321, 2.255285]
    """
    rate, speeds = as_rate(arrival, "arrival"), as_rates(services, "services")

    def shortest(q: tuple[int, ...]) -> list[int]:
        return [k for k, jobs in enumerate(q) if jobs == min(q)]

    def moves(*q: int, rate: float = rate) -> Moves:
        for k in (choices := shortest(q)) if rate else ():
            yield _plus(q, k), rate / len(choices)
        for k, speed in enumerate(speeds):
            yield _plus(q, k, -1), speed * (q[k] > 0)

    def joins(*q: int) -> Moves:
        """The other queues no longer matter, so they are emptied."""
        for k in (choices := shortest(q)):
            yield _plus((0,) * len(q), k, q[k] + 1), 1 / len(choices)

    journey = Journey(joins, partial(moves, rate=0), _empty)
    return QueueingChain((shortest_queue, (rate, speeds)), moves, len(speeds), {}, [journey])


def fork_join(arrival: float, services: ArrayLike) -> QueueingChain:
    """Two or three servers. Each job brings a task to each, and leaves when all of them are done.

    The state is the tasks at each server, those in service included.

    >>> from randomwalk import models
    >>> round(models.fork_join(0.5, [1, 1]).sojourn_time().mean(), 6)
    2.875
    """
    rate, speeds = as_rate(arrival, "arrival"), as_rates(services, "services")

    def arrives(*q: int, rate: float = 1) -> Moves:
        yield tuple(jobs + 1 for jobs in q), rate

    def moves(*q: int, rate: float = rate) -> Moves:
        yield from arrives(*q, rate=rate)
        for k, speed in enumerate(speeds):
            yield _plus(q, k, -1), speed * (q[k] > 0)

    journey = Journey(arrives, partial(moves, rate=0), _empty)
    return QueueingChain((fork_join, (rate, speeds)), moves, len(speeds), {}, [journey])


def tandem(arrival: float, services: ArrayLike, rooms: ArrayLike | None = None) -> QueueingChain:
    """Two or three stations in a row, each with room for so many jobs, or for any number.

    A full first room loses arrivals, and a full later room pauses the server before it. The state is the jobs at
    each station, those in service included.

    >>> from randomwalk import models
    >>> round(models.tandem(1, [2, 3]).sojourn_time().mean(), 6)
    1.5
    """
    services, rooms = aligned(services=services, rooms=rooms)
    rate, speeds = as_rate(arrival, "arrival"), as_rates(services, "services")
    room, last = as_limits(rooms, "rooms", len(speeds)), len(speeds) - 1

    def arrives(*q: int, rate: float = 1) -> Moves:
        yield _plus(q, 0), rate * (q[0] < room[0])

    def moves(*q: int, rate: float = rate) -> Moves:
        yield from arrives(*q, rate=rate)
        for k in range(last):
            if q[k] > 0 and q[k + 1] < room[k + 1]:
                yield _plus(_plus(q, k, -1), k + 1), speeds[k]
        yield _plus(q, last, -1), speeds[last] * (q[last] > 0)

    journey = Journey(arrives, partial(moves, rate=0), _empty)
    return QueueingChain((tandem, (rate, speeds, room)), moves, len(speeds), {}, [journey])


def nonpreemptive_priority(arrivals: ArrayLike, services: ArrayLike) -> QueueingChain:
    """One server and two or three classes, the highest first. A service is never interrupted.

    The state is the jobs of each class, the one in service included, and ``serving``: its class, or None.

    >>> from randomwalk import models
    >>> round(models.nonpreemptive_priority([0.25, 0.25], [1, 1]).sojourn_time(0).mean(), 6)
    1.666667
    """
    arrivals, services = aligned(arrivals=arrivals, services=services)
    rates = as_rates(arrivals, "arrivals")
    speeds, classes = as_rates(services, "services", (len(rates),)), range(len(rates))

    def moves(*state: Any, rates: tuple[float, ...] = rates) -> Moves:
        *q, serving = state
        for k, rate in enumerate(rates):
            yield (*_plus(q, k), k if serving is None else serving), rate
        if serving is not None:
            left = _plus(q, serving, -1)
            yield (*left, next((k for k in classes if left[k] > 0), None)), speeds[serving]

    def journey(own: int) -> Journey:
        def arrives(*state: Any) -> Moves:
            """Of the lower classes only a job in service matters."""
            *q, serving = state
            ahead = [q[k] if k <= own else int(k == serving) for k in classes]
            yield (*_plus(ahead, own), own if serving is None else serving), 1

        return Journey(arrives, partial(moves, rates=rates[:own]), lambda *state: state[own] == 0)

    recipe = nonpreemptive_priority, (rates, speeds)
    return QueueingChain(recipe, moves, len(rates), {"serving": None}, list(map(journey, classes)))


def polling(
    arrivals: ArrayLike, services: ArrayLike, switch: float, limits: ArrayLike = (np.inf, np.inf)
) -> QueueingChain:
    """One server that visits two queues in turn, and never waits.

    It walks on, at the rate ``switch``, once a queue is empty or it has served that queue's limit. The state is
    the jobs in each queue, the queue that it is ``at`` or ``walking`` to, and how many it has ``served`` in a visit
    that has a limit.

    >>> from randomwalk import models
    >>> round(models.polling([0.25, 0.25], [1, 1], 2).sojourn_time(0).mean(), 6)
    3.0
    """
    arrivals, services, limits = aligned(arrivals=arrivals, services=services, limits=limits)
    rates, speeds = as_rates(arrivals, "arrivals", (2,)), as_rates(services, "services", (2,))
    walk, limit = as_rate(switch, "switch"), as_limits(limits, "limits", 2)

    def moves(q0: int, q1: int, at: int, walking: bool, served: int, rates: Any = rates) -> Moves:
        q = q0, q1
        for k, rate in enumerate(rates):
            yield (*_plus(q, k), at, walking, served), rate
        if walking:
            yield ((*q, at, False, 0) if q[at] > 0 else (*q, 1 - at, True, 0)), walk
        elif q[at] > 1 and served + 1 < limit[at]:
            yield (*_plus(q, at, -1), at, False, served + (limit[at] < np.inf)), speeds[at]
        else:
            yield (*_plus(q, at, -1), 1 - at, True, 0), speeds[at]

    def journey(own: int) -> Journey:
        def arrives(*state: Any) -> Moves:
            yield _plus(state, own), 1

        others = [rate * (k != own) for k, rate in enumerate(rates)]
        return Journey(arrives, partial(moves, rates=others), lambda *state: state[own] == 0)

    phases = {"at": 0, "walking": True, "served": 0}
    return QueueingChain((polling, (rates, speeds, walk, limit)), moves, 2, phases, [journey(0), journey(1)])
