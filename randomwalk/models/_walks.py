"""Ready-made walks."""

import itertools
import math
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz import InvalidInputError
from qtoeplitz._base import EPS
from qtoeplitz._inputs import as_array, as_integer, check_nonnegative

from .._walk import Walk
from ._arguments import aligned, as_pair, as_rate

_Pair = tuple[float, float]


def _routes(routing: Any) -> list[tuple[float, float]]:
    """For each node, the probabilities that a job goes on to the other one, and that it leaves."""
    matrix = as_array(routing, "routing", real=True)
    if matrix.size == 2:
        return [(onward, 1 - onward) for onward in as_pair(matrix, "routing", probabilities=True)]
    if matrix.shape != (2, 2):
        raise InvalidInputError(f"routing must be a pair or a 2 by 2 matrix, but its shape is {matrix.shape}")
    check_nonnegative(matrix, "routing")
    given = np.asarray(routing).dtype
    rounding = max(float(np.finfo(given).eps), EPS) if given.kind == "f" else EPS
    routes = []
    for node, row in enumerate(matrix.tolist()):
        leaves = math.fsum([1, -row[0], -row[1]])
        if leaves < -rounding:
            raise InvalidInputError(
                f"row {node} of routing sums to {sum(row):.16g}, above 1; routing[i][j] is the probability of going "
                "from node i to node j, so transpose the matrix if its columns hold those, or else lower the row"
            )
        # Two numbers meant to sum to 1, such as 0.7 and 0.3, must not open an exit by their rounding.
        routes.append((row[1 - node], leaves if leaves > rounding * all(row) else 0.0))
    return routes


def jsq(rho: float) -> Walk:
    """Join the shortest queue: two servers of rate 1, and arrivals at rate 2 rho.

    The state is (length of the shorter queue, difference of the lengths), jobs in service included.
    It is stable for rho < 1.

    Parameters
    ----------
    rho
        The load of each server.

    Returns
    -------
    Walk
        The model.

    Examples
    --------
    >>> from randomwalk import models
    >>> print(f"{models.jsq(0.9).stationary().mean(0):.5f}")
    4.47491
    """
    arrivals = 2 * as_rate(rho, "rho")
    return Walk(
        interior={(1, -1): arrivals, (0, -1): 1, (-1, 1): 1},
        horizontal={(0, 1): arrivals, (-1, 1): 2},
        vertical={(1, -1): arrivals, (0, -1): 1},
        origin={(0, 1): arrivals},
    )


def jackson(
    arrivals: _Pair = (1, 1),
    services: _Pair = (2, 2),
    routing: ArrayLike = (0.4, 0.4),
    servers: tuple[int, int] = (1, 1),
) -> Walk:
    """A Jackson network of two nodes.

    The state is (jobs at node 1, jobs at node 2), those in service included.

    Parameters
    ----------
    arrivals
        The rate of arrivals from outside at each node.
    services
        The rate of one server at each node.
    routing
        The probabilities of going from the first node to the second, and from the second to the first; other jobs
        leave. It may also be the matrix of the probabilities from node i to node j, whose diagonal sends a job back to
        the same queue.
    servers
        The number of servers at each node.

    Returns
    -------
    Walk
        The model.

    Examples
    --------
    >>> from randomwalk import models
    >>> models.jackson((1, 0), (2, 3), routing=(1, 0)).stationary().mean().round(9).tolist()
    [1.0, 0.5]
    """
    arrivals, services, routing, servers = aligned(
        arrivals=arrivals, services=services, routing=routing, servers=servers
    )
    (first, second), speeds = as_pair(arrivals, "arrivals"), as_pair(services, "services")
    (onward, first_exit), (back, second_exit) = _routes(routing)
    c0, c1 = (
        as_integer(int(c) if c.is_integer() else c, "each number of servers", 1) for c in as_pair(servers, "servers")
    )

    def rates(m: int, n: int) -> dict[tuple[int, int], float]:
        one, two = min(m, c0) * speeds[0], min(n, c1) * speeds[1]
        moves = {
            (-1, 0): one * first_exit,
            (-1, 1): one * onward,
            (0, -1): two * second_exit,
            (1, -1): two * back,
        }
        return {(1, 0): first, (0, 1): second, **moves}

    if c0 == c1 == 1:
        return Walk(rates(1, 1), rates(1, 0), rates(0, 1), rates(0, 0))
    return Walk.from_function(rates, (c0, c1))


def _two_queues(arrivals: dict[tuple[int, int], float], together: list[float], alone: list[float]) -> Walk:
    """Two queues with these arrival steps, served at one pair of rates when both are busy, and another when not."""
    return Walk(
        interior={**arrivals, (-1, 0): together[0], (0, -1): together[1]},
        horizontal={**arrivals, (-1, 0): alone[0]},
        vertical={**arrivals, (0, -1): alone[1]},
        origin=arrivals,
    )


def two_demand(arrival: float = 1, services: _Pair = (5, 2)) -> Walk:
    """The two-demand (fork-join) model: each arrival places one job in each of two queues.

    The state is (jobs in queue 1, jobs in queue 2), those in service included.

    Parameters
    ----------
    arrival
        The rate at which pairs of jobs arrive.
    services
        The rate of each server.

    Returns
    -------
    Walk
        The model.

    Examples
    --------
    >>> from randomwalk import models
    >>> models.two_demand(1, (5, 2)).stationary().mean().round(9).tolist()
    [0.25, 1.0]
    """
    speeds = as_pair(services, "services")
    return _two_queues({(1, 1): as_rate(arrival, "arrival")}, speeds, speeds)


def priority(arrivals: _Pair = (0.3, 0.3), services: _Pair = (1, 1)) -> Walk:
    """One server and two classes, where the first preempts the second.

    The state is (jobs of high priority, jobs of low priority), the one in service included.

    Parameters
    ----------
    arrivals
        The arrival rates of the high and the low class.
    services
        Their service rates.

    Returns
    -------
    Walk
        The model.

    Examples
    --------
    >>> from randomwalk import models
    >>> models.priority((0.25, 0.25), (1, 1)).stationary().mean().round(6).tolist()
    [0.333333, 0.666667]
    """
    arrivals, services = aligned(arrivals=arrivals, services=services)
    (high, low), speeds = as_pair(arrivals, "arrivals"), as_pair(services, "services")
    return _two_queues({(1, 0): high, (0, 1): low}, [speeds[0], 0], speeds)


def coupled_processors(arrivals: _Pair = (1, 1), services: _Pair = (1.3, 1.5), alone: _Pair = (2.5, 2)) -> Walk:
    """Two queues whose servers change speed, to the rates ``alone``, while the other queue is empty.

    The state is (jobs in queue 1, jobs in queue 2), those in service included.

    Parameters
    ----------
    arrivals
        The arrival rate at each queue.
    services
        The rate of each server while both queues have jobs.
    alone
        The rate of each server while the other queue is empty.

    Returns
    -------
    Walk
        The model.

    Examples
    --------
    >>> from randomwalk import models
    >>> print(f"{models.coupled_processors((1, 1), (2, 2), (4, 4)).stationary().mean().sum():.6f}")
    1.000000
    """
    arrivals, services, alone = aligned(arrivals=arrivals, services=services, alone=alone)
    first, second = as_pair(arrivals, "arrivals")
    return _two_queues({(1, 0): first, (0, 1): second}, as_pair(services, "services"), as_pair(alone, "alone"))


def switch_2x2(arrivals: _Pair = (0.8, 0.8), routing: _Pair = (0.5, 0.5)) -> Walk:
    """The clocked buffered switch with two inputs and two outputs, in discrete time.

    In each slot, input i receives a packet with probability ``arrivals[i]``, and sends it to output 1
    with probability ``routing[i]``, or else to output 2. Each output then transmits one packet if it
    has any. The state is (packets left waiting at output 1, packets left waiting at output 2).

    Parameters
    ----------
    arrivals
        For each input, the probability of a packet in a slot.
    routing
        For each input, the probability that a packet goes to output 1.

    Returns
    -------
    Walk
        The model.

    Examples
    --------
    >>> from randomwalk import models
    >>> models.switch_2x2((0.8, 0.8)).stationary().mean().round(9).tolist()
    [0.8, 0.8]
    """
    arrivals, routing = aligned(arrivals=arrivals, routing=routing)
    loads, shares = (
        as_pair(arrivals, "arrivals", probabilities=True),
        as_pair(routing, "routing", probabilities=True),
    )
    inputs = [((0, 0, 1 - p), (1, 0, p * r), (0, 1, p * (1 - r))) for p, r in zip(loads, shares, strict=True)]

    def rates(m: int, n: int) -> dict[tuple[int, int], float]:
        steps: dict[tuple[int, int], float] = defaultdict(float)
        for a, b in itertools.product(*inputs):
            steps[max(a[0] + b[0] - 1, -m), max(a[1] + b[1] - 1, -n)] += a[2] * b[2]
        return steps

    return Walk.from_function(rates, (1, 1))
