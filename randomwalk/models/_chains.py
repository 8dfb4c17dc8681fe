"""Ready-made chains. Each ``moves`` is plain Python, and can be copied as the start of another model.

Their events are ``"arrival"`` and ``"departure"``, and the same for one queue, as in ``"departure q0"``.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._chain import Chain
from .._laws import ChainLaw
from ._arguments import QUEUES, aligned, as_limits, as_rate, as_rates
from ._queueing import QueueingChain

Moves = Iterator[tuple[tuple[Any, ...], float, str | tuple[str, ...]]]
_ARRIVALS = [("arrival", f"arrival q{k}") for k in range(QUEUES[-1])]
_DEPARTURES = [("departure", f"departure q{k}") for k in range(QUEUES[-1])]


def _plus(q: Any, k: int, change: int = 1) -> tuple[int, ...]:
    return *q[:k], q[k] + change, *q[k + 1 :]


def _wait(line: Any, join: str = "arrival") -> Callable[..., Any]:
    return partial(ChainLaw.waiting_time, line=line, join=join)


def shortest_queue(arrival: float, services: ArrayLike) -> QueueingChain:
    """Two or more servers of any speeds. Each job joins the shortest queue, with fair ties.

    The state is the jobs in each queue, those in service included.

    Parameters
    ----------
    arrival
        The rate at which jobs arrive.
    services
        The rate of each server.

    Returns
    -------
    QueueingChain
        The model.

    Examples
    --------
    >>> from randomwalk import models
    >>> models.shortest_queue(2.4, [1, 2]).stationary().mean().round(6).tolist()
    [2.765321, 2.255285]
    """
    rate, speeds = as_rate(arrival, "arrival"), as_rates(services, "services")

    def shortest(q: tuple[int, ...]) -> list[int]:
        return [k for k, jobs in enumerate(q) if jobs == min(q)]

    def moves(*q: int, arrival: float = rate, services: Any = speeds) -> Moves:
        for k in (choices := shortest(q)) if arrival else ():
            yield _plus(q, k), arrival / len(choices), _ARRIVALS[k]
        for k, speed in enumerate(services):
            yield _plus(q, k, -1), speed * (q[k] > 0), _DEPARTURES[k]

    def sojourn(law: ChainLaw, tol: float) -> Any:
        """Which line a job is in depends on where it went. The other queues no longer matter, so they are emptied."""
        found = law.after(lambda *q: [(_plus((0,) * len(q), k, q[k] + 1), 1 / len(shortest(q))) for k in shortest(q)])
        return Chain(moves, found, parameters={"arrival": 0}).passage_time(lambda *q: sum(q) == 0, tol=tol)

    return QueueingChain(shortest_queue, moves, len(speeds), {}, [sojourn])


def fork_join(arrival: float, services: ArrayLike) -> QueueingChain:
    """Two or more servers. Each job brings a task to each, and leaves when all of them are done.

    The state is the tasks at each server, those in service included. Only tasks have departures.

    Parameters
    ----------
    arrival
        The rate at which jobs arrive.
    services
        The rate of each server.

    Returns
    -------
    QueueingChain
        The model.

    Examples
    --------
    >>> from randomwalk import models
    >>> round(models.fork_join(0.5, [1, 1]).sojourn_time().mean(), 6)
    2.875
    """
    rate, speeds = as_rate(arrival, "arrival"), as_rates(services, "services")

    def moves(*q: int, arrival: float = rate, services: Any = speeds) -> Moves:
        yield tuple(jobs + 1 for jobs in q), arrival, "arrival"
        for k, speed in enumerate(services):
            yield _plus(q, k, -1), speed * (q[k] > 0), f"departure q{k}"

    return QueueingChain(fork_join, moves, len(speeds), {}, [_wait(lambda *q: max(q))])


def tandem(arrival: float, services: ArrayLike, rooms: ArrayLike | None = None) -> QueueingChain:
    """Two or more stations in a row, each with room for so many jobs, or for any number.

    A full first room loses arrivals, and a full later room pauses the server before it. The state is the jobs at
    each station, those in service included. A lost job is the event ``"loss"``, and no ``"arrival"``.

    Parameters
    ----------
    arrival
        The rate at which jobs arrive at the first station.
    services
        The rate of the server at each station.
    rooms
        The most jobs that each station holds, or ``np.inf``. By default there is no limit.

    Returns
    -------
    QueueingChain
        The model.

    Examples
    --------
    >>> from randomwalk import models
    >>> round(models.tandem(1, [2, 3]).sojourn_time().mean(), 6)
    1.5
    """
    services, rooms = aligned(services=services, rooms=rooms)
    rate, speeds = as_rate(arrival, "arrival"), as_rates(services, "services")
    room, last = as_limits(rooms, "rooms", len(speeds)), len(speeds) - 1

    def moves(*q: int, arrival: float = rate, services: Any = speeds, rooms: Any = room) -> Moves:
        yield (_plus(q, 0), arrival, "arrival") if q[0] < rooms[0] else (q, arrival, "loss")
        for k in range(last):
            if q[k] > 0 and q[k + 1] < rooms[k + 1]:
                yield _plus(_plus(q, k, -1), k + 1), services[k], f"departure q{k}"
        yield _plus(q, last, -1), services[last] * (q[last] > 0), _DEPARTURES[last]

    return QueueingChain(tandem, moves, len(speeds), {}, [_wait(lambda *q: sum(q))])


def nonpreemptive_priority(arrivals: ArrayLike, services: ArrayLike) -> QueueingChain:
    """One server and two or more classes, the highest first. A service is never interrupted.

    The state is the jobs of each class, the one in service included, and ``serving``: its class, or None.

    Parameters
    ----------
    arrivals
        The arrival rate of each class.
    services
        The service rate of each class.

    Returns
    -------
    QueueingChain
        The model.

    Examples
    --------
    >>> from randomwalk import models
    >>> round(models.nonpreemptive_priority([0.25, 0.25], [1, 1]).sojourn_time(0).mean(), 6)
    1.666667
    """
    arrivals, services = aligned(arrivals=arrivals, services=services)
    rates = as_rates(arrivals, "arrivals")
    speeds, classes = as_rates(services, "services", (len(rates),)), range(len(rates))

    def moves(*state: Any, arrivals: Any = rates, services: Any = speeds) -> Moves:
        *q, serving = state
        for k, rate in enumerate(arrivals):
            yield (*_plus(q, k), k if serving is None else serving), rate, _ARRIVALS[k]
        if serving is not None:
            left = _plus(q, serving, -1)
            yield (*left, next((k for k in classes if left[k] > 0), None)), services[serving], _DEPARTURES[serving]

    sojourns = [_wait(k, f"arrival q{k}") for k in classes]
    return QueueingChain(nonpreemptive_priority, moves, len(rates), {"serving": None}, sojourns)


def polling(
    arrivals: ArrayLike, services: ArrayLike, switch: float, limits: ArrayLike = (np.inf, np.inf)
) -> QueueingChain:
    """One server that visits two queues in turn, and never waits.

    It walks on, at the rate ``switch``, once a queue is empty or it has served that queue's limit. The state is
    the jobs in each queue, the queue that it is ``at`` or ``walking`` to, and how many it has ``served`` in a visit
    that has a limit.

    Parameters
    ----------
    arrivals
        The arrival rate at each queue.
    services
        The service rate at each queue.
    switch
        The rate at which the server finishes its walk to the other queue.
    limits
        The most jobs that are served in one visit to each queue, or ``np.inf``.

    Returns
    -------
    QueueingChain
        The model.

    Examples
    --------
    >>> from randomwalk import models
    >>> round(models.polling([0.25, 0.25], [1, 1], 2).sojourn_time(0).mean(), 6)
    3.0
    """
    arrivals, services, limits = aligned(arrivals=arrivals, services=services, limits=limits)
    rates, speeds = as_rates(arrivals, "arrivals", (2,)), as_rates(services, "services", (2,))
    walk, limit = as_rate(switch, "switch"), as_limits(limits, "limits", 2)

    def moves(
        *state: Any, arrivals: Any = rates, services: Any = speeds, switch: float = walk, limits: Any = limit
    ) -> Moves:
        *q, at, walking, served = state
        for k, rate in enumerate(arrivals):
            yield _plus(state, k), rate, _ARRIVALS[k]
        if walking:
            yield ((*q, at, False, 0) if q[at] > 0 else (*q, 1 - at, True, 0)), switch, "switch"
        elif q[at] > 1 and served + 1 < limits[at]:
            yield (*_plus(q, at, -1), at, False, served + (limits[at] < np.inf)), services[at], _DEPARTURES[at]
        else:
            yield (*_plus(q, at, -1), 1 - at, True, 0), services[at], _DEPARTURES[at]

    phases = {"at": 0, "walking": True, "served": 0}
    return QueueingChain(polling, moves, 2, phases, [_wait(k, f"arrival q{k}") for k in range(2)])
