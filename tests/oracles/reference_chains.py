"""Queueing models as a user would write them. Each factory returns the arguments of `Chain`: (moves, start).

tests/randomwalk/chains.json has their values. A move of rate zero is no move, wherever it points.
"""

import numpy as np


def tie(a, b):
    """The share that goes to the smaller of two numbers."""
    return 1.0 if a < b else 0.5 if a == b else 0.0


# One counter


def bursty_erlang(load):
    """Arrivals in bursts, and a service of two stages."""

    def moves(jobs, burst, stage):
        yield (jobs + 1, burst, stage), load * (1.5 if burst else 0.5)
        yield (jobs, not burst, stage), 0.3
        if jobs:
            yield ((jobs, burst, 2) if stage == 1 else (jobs - 1, burst, 1)), 2

    return moves, (0, False, 1)


def setup(load, servers):
    """Idle servers switch off, and take a while to come back."""

    def moves(jobs, on):
        yield (jobs + 1, on), load * servers
        yield (jobs, on + 1), 0.2 * (min(jobs, servers) - on)
        yield (jobs - 1, on - (on == jobs)), on

    return moves, (0, 0)


def bulk(load, batch, group):
    """Jobs come in batches, and leave in groups."""

    def moves(jobs):
        return {(jobs + batch,): load * group / batch, (max(jobs - group, 0),): 1}

    return moves, (0,)


def impatient(load, servers, patience):
    """Erlang's model A."""

    def moves(jobs):
        yield (jobs + 1,), load * servers
        yield (jobs - 1,), min(jobs, servers) + max(jobs - servers, 0) / patience

    return moves, (0,)


def retrials(load, servers):
    """Each blocked job tries again by its own clock."""

    def moves(orbit, busy):
        yield ((orbit, busy + 1) if busy < servers else (orbit + 1, busy)), load * servers
        yield (orbit, busy - 1), busy
        if busy < servers:
            yield (orbit - 1, busy + 1), 0.5 * orbit

    return moves, (0, 0)


# Two counters and a phase


def nonpreemptive(arrivals, services):
    """`high` and `low` count the jobs that wait."""

    def moves(high, low, serving):
        if serving == "none":
            return [((0, 0, "high"), arrivals[0]), ((0, 0, "low"), arrivals[1])]
        following = (high - 1, low, "high") if high else (0, low - 1, "low") if low else (0, 0, "none")
        return [
            ((high + 1, low, serving), arrivals[0]),
            ((high, low + 1, serving), arrivals[1]),
            (following, services[serving == "low"]),
        ]

    return moves, (0, 0, "none")


def exhaustive_polling(arrivals, services, switch):
    """One server empties a queue, then walks to the other at the rate `switch`."""

    def moves(m, n, at, walking):
        yield (m + 1, n, at, walking), arrivals[0]
        yield (m, n + 1, at, walking), arrivals[1]
        if walking:
            there = (m, n)[at] > 0
            yield (m, n, at if there else 1 - at, not there), switch
        else:
            last = (m, n)[at] == 1
            yield (m - (at == 0), n - (at == 1), 1 - at if last else at, last), services[at]

    return moves, (0, 0, 0, True)


def limited_polling(load, limit):
    """Up to `limit` jobs of the first queue, then one of the second. Turn `limit` is the second queue's."""

    def moves(m, n, turn):
        yield (m + 1, n, turn if m or n else 0), 0.6 * load
        yield (m, n + 1, turn if m or n else limit), 0.4 * load
        if m or n:
            m, n = (m - 1, n) if turn < limit else (m, n - 1)
            stay = m > 0 and turn + 1 < limit
            yield (m, n, turn + 1 if stay else limit if n and (turn < limit or not m) else 0), 1

    return moves, (0, 0, 0)


def two_orbits(arrivals, retries):
    """One server with no waiting room, and two orbits that retry at constant rates."""

    def moves(m, n, busy):
        if busy:
            return {(m + 1, n, True): arrivals[0], (m, n + 1, True): arrivals[1], (m, n, False): 1}
        return {
            (m, n, True): sum(arrivals),
            (m - 1, n, True): retries[0] * (m > 0),
            (m, n - 1, True): retries[1] * (n > 0),
        }

    return moves, (0, 0, False)


def bursty_tandem(load, switch):
    """Arrivals in bursts to two servers in a row."""

    def moves(m, n, burst):
        yield (m + 1, n, burst), load * (1.5 if burst else 0.5)
        yield (m, n, not burst), switch
        yield (m - 1, n + 1, burst), 1.0 * (m > 0)
        yield (m, n - 1, burst), 1.1 * (n > 0)

    return moves, (0, 0, False)


# Rates that change along a diagonal


def shortest_queue(arrival, services):
    """Two unequal servers, with fair ties."""

    def moves(m, n):
        yield (m + 1, n), arrival * tie(m, n)
        yield (m, n + 1), arrival * tie(n, m)
        yield (m - 1, n), services[0] * (m > 0)
        yield (m, n - 1), services[1] * (n > 0)

    return moves, (0, 0)


def longest_queue(arrivals):
    """One server takes a job of the longer queue."""

    def moves(m, n):
        yield (m + 1, n), arrivals[0]
        yield (m, n + 1), arrivals[1]
        yield (m - 1, n), (m > 0) * tie(n, m)
        yield (m, n - 1), (n > 0) * tie(m, n)

    return moves, (0, 0)


def shortest_delay(load, speed):
    """Jobs join the queue with the shorter expected delay. The second server is `speed` times as fast."""

    def moves(m, n):
        first = tie(speed * (m + 1), n + 1)
        yield (m + 1, n), load * (1 + speed) * first
        yield (m, n + 1), load * (1 + speed) * (1 - first)
        yield (m - 1, n), m > 0
        yield (m, n - 1), speed * (n > 0)

    return moves, (0, 0)


# Long steps, resets, capacities, and rates that never settle


def coupled_batches(load):
    """Two queues share one server, and batches come to either or to both."""

    def moves(m, n):
        yield (m + 2, n), load / 6
        yield (m, n + 3), load / 9
        yield (m + 2, n + 2), load / 12
        yield (m - 1, n), (m > 0) * (0.4 if n else 1)
        yield (m, n - 1), (n > 0) * (0.6 if m else 1)

    return moves, (0, 0)


def batch_tandem(load, batch):
    """Batches pass a fast server, then a slow one."""

    def moves(m, n):
        return {(m + batch, n): load / batch, (m - 1, n + 1): 1.5 * (m > 0), (m, n - 1): n > 0}

    return moves, (0, 0)


def disasters(load, rate):
    """A tandem in which one kind of failure empties the first queue, and another both. Stable at any load."""

    def moves(m, n):
        yield (m + 1, n), load
        yield (m - 1, n + 1), m > 0
        yield (m, n - 1), 0.8 * (n > 0)
        yield (0, n), rate
        yield (0, 0), rate

    return moves, (0, 0)


def rooms(load, first, second):
    """A tandem with finite rooms. Arrivals are lost, and the first server is blocked. `None` is no limit."""

    def moves(m, n):
        if first is None or m < first:
            yield (m + 1, n), load
        if m > 0 and (second is None or n < second):
            yield (m - 1, n + 1), 1
        if n > 0:
            yield (m, n - 1), 1.25

    return moves, (0, 0)


def impatient_priority(load, patience):
    """Preemptive priority, in which the jobs of the low class give up."""

    def moves(high, low):
        yield (high + 1, low), 0.6 * load
        yield (high, low + 1), 0.4 * load
        yield (high - 1, low), high > 0
        yield (high, low - 1), (low > 0 and high == 0) + low / patience

    return moves, (0, 0)


def weighted_sharing(load, weight):
    """Discriminatory processor sharing."""

    def moves(m, n):
        yield (m + 1, n), load / 2
        yield (m, n + 1), load / 2
        if m + n > 0:
            yield (m - 1, n), weight * m / (weight * m + n)
            yield (m, n - 1), n / (weight * m + n)

    return moves, (0, 0)


# Three counters


def network(arrivals, services, routing):
    """An open Jackson network of three nodes."""

    def moves(a, b, c):
        state = (a, b, c)
        for i in range(3):
            yield tuple(x + (k == i) for k, x in enumerate(state)), arrivals[i]
            if state[i] > 0:
                for j, share in enumerate([*routing[i], 1 - sum(routing[i])]):
                    yield tuple(x - (k == i) + (k == j) for k, x in enumerate(state)), services[i] * share

    return moves, (0, 0, 0)


def fork_join(arrival, services):
    """Each job brings one task to each of three servers."""

    def moves(a, b, c):
        yield (a + 1, b + 1, c + 1), arrival
        yield (a - 1, b, c), services[0] * (a > 0)
        yield (a, b - 1, c), services[1] * (b > 0)
        yield (a, b, c - 1), services[2] * (c > 0)

    return moves, (0, 0, 0)


def fair_sharing(arrivals):
    """One server, shared equally by the queues that are not empty."""

    def moves(a, b, c):
        busy = (a > 0) + (b > 0) + (c > 0)
        for i, (x, y, z) in enumerate([(1, 0, 0), (0, 1, 0), (0, 0, 1)]):
            yield (a + x, b + y, c + z), arrivals[i]
            if (a, b, c)[i] > 0:
                yield (a - x, b - y, c - z), 1 / busy

    return moves, (0, 0, 0)


def shortest_of_three(arrival, services):
    """Jobs join the shortest of three queues, with fair ties."""

    def moves(a, b, c):
        least = min(a, b, c)
        ties = (a == least) + (b == least) + (c == least)
        for i, (x, y, z) in enumerate([(1, 0, 0), (0, 1, 0), (0, 0, 1)]):
            if (a, b, c)[i] == least:
                yield (a + x, b + y, c + z), arrival / ties
            if (a, b, c)[i] > 0:
                yield (a - x, b - y, c - z), services[i]

    return moves, (0, 0, 0)


def in_a_row(load, count):
    """Stations in a row, each a tenth faster than the first."""
    speeds = 1 + np.arange(count) / 10

    def moves(*q):
        yield (q[0] + 1, *q[1:]), load
        for k, speed in enumerate(speeds):
            yield tuple(x - (j == k) + (j == k + 1) for j, x in enumerate(q)), speed * (q[k] > 0)

    return (moves, (0,) * count), load / (speeds - load)


def shared(load, count):
    """Equal queues that share one server."""

    def moves(*q):
        for k, x in enumerate(q):
            yield (*q[:k], x + 1, *q[k + 1 :]), load / count
            if x > 0:
                yield (*q[:k], x - 1, *q[k + 1 :]), 1 / sum(y > 0 for y in q)

    return (moves, (0,) * count), np.full(count, load / (1 - load) / count)
