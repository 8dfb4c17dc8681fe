"""Random networks of stations: large ones with a product form, and small ones with none."""

import math
from typing import NamedTuple

import numpy as np

from randomwalk import Clock, PhaseType

from .large_models import changed

FEATURES = (
    "batches",
    "blocking",
    "loss",
    "bursts",
    "breakdowns",
    "clocks",
    "impatience",
    "clearing",
    "helpers",
    "bulk",
)


class Stations(NamedTuple):
    """A model, the number of its queues, and their marginal laws if it has a product form."""

    moves: object
    start: tuple
    count: int
    marginals: list | None
    features: tuple = ()


def erlang_law(offered, servers, size=6000):
    """The law of the jobs at a station with so many servers, by its birth-death product."""
    logs = np.append(0, np.cumsum(math.log(offered) - np.log(np.minimum(np.arange(1, size), servers))))
    law = np.exp(logs - logs.max())
    return law / law.sum()


def random_routing(rng, count):
    """External rates, and a routing matrix with feedback, in a random order of the stations."""
    routing = np.zeros((count, count))
    for i in range(count):
        if i + 1 < count:
            routing[i, i + 1] = rng.uniform(0.4, 0.75)
        if rng.random() < 0.6:
            routing[i, rng.choice([j for j in range(count) if j != i])] += rng.uniform(0.05, 0.25)
    external, order = (rng.random(count) < 0.3) * rng.uniform(0.1, 0.5, count), rng.permutation(count)
    external[0] = 1.0
    return external[order], routing[order][:, order]


def jackson(external, routing, loads, servers, batch=1):
    """A network with these loads of each server. Arrivals come in batches of 1 to ``batch`` jobs."""
    count, flows = len(external), np.linalg.solve(np.eye(len(external)) - np.transpose(routing), external)
    offered = [load * min(c, 4) for load, c in zip(loads, servers, strict=True)]
    speeds, external, routing = (flows / offered).tolist(), list(map(float, external)), np.asarray(routing).tolist()

    def moves(*q):
        for i in range(count):
            for size in range(1, batch + 1) if external[i] else ():
                yield changed(q, (i, size)), external[i] * 2 / (batch + 1) / batch, "arrival"
            if q[i] > 0:
                rate = speeds[i] * min(q[i], servers[i])
                yield changed(q, (i, -1)), rate * max(1 - sum(routing[i]), 0), ("exit", f"done {i}")
                for j in range(count):
                    if routing[i][j]:
                        yield changed(q, (i, -1), (j, 1)), rate * routing[i][j], f"done {i}"

    marginals = [*map(erlang_law, offered, servers)] if batch == 1 else None
    return Stations(moves, (0,) * count, count, marginals)


def product_form(rng, most=12, heaviest=0.95):
    count = int(rng.integers(4, most + 1))
    servers = [(1, 1, 2, 3, math.inf)[k] for k in rng.integers(5, size=count)]
    return jackson(*random_routing(rng, count), rng.uniform(0.2, heaviest, count), servers)


def small_network(rng, cut=math.inf):
    """Three to five small stations, with two or three of the `FEATURES`. Long queues may be ``cut``."""
    count, features = (
        int(rng.choice([3, 3, 4, 4, 5])),
        tuple(map(str, rng.choice(FEATURES, rng.integers(2, 4), replace=False))),
    )
    count = 4 if "clocks" in features else count  # that has the fewest states
    external, routing = random_routing(rng, count)
    if "blocking" in features:  # feedback could end in a deadlock
        external, routing = np.eye(count)[0], np.diag(rng.uniform(0.6, 1, count - 1), 1)
    flows = np.linalg.solve(np.eye(count) - routing.T, external)
    servers, special = rng.integers(1, 3, count).tolist(), int(rng.integers(count))
    rooms = [math.inf] * count
    for k in rng.permutation(count)[: count - 2 if count > 3 else int(bool({"blocking", "loss"} & {*features}))]:
        rooms[k] = int(rng.integers(2, 9 - count))
    heaviest = 0.3 if "batches" in features else 0.45
    loads = np.where(
        np.isinf(rooms),
        rng.uniform(0.15, heaviest, count),
        rng.uniform(0.3, 0.6 if "blocking" in features else 1.1, count),
    )
    speeds, external, routing = (flows / loads / servers).tolist(), external.tolist(), routing.tolist()
    sizes = (1, 2, 3) if "batches" in features else (1,)
    switch, patience, time = (
        rng.uniform(0.15, 1),
        rng.uniform(0.1, 0.5),
        PhaseType.from_moments(1 / speeds[special], rng.choice([0.5, 2.5])),
    )
    rooms = [min(room, cut) for room in rooms]
    clock = Clock(time) if "clocks" in features else None

    def moves(*state):
        *q, mode = state
        if {"bursts", "breakdowns"} & {*features}:
            yield (*q, "off" if mode == "on" else "on"), switch if mode == "on" or "bursts" in features else 5 * switch
        for i in range(count):
            for size in sizes if external[i] else ():
                rate = external[i] / sum(sizes) * ((1.5 if mode == "on" else 0.5) if "bursts" in features else 1)
                yield (*changed(q, (i, size if q[i] + size <= rooms[i] else 0)), mode), rate, "arrival"
            if i == special and "clearing" in features:
                yield (*q[:i], 0, *q[i + 1 :], mode), 0.05
            if i == special and "impatience" in features:
                yield (*changed(q, (i, -1)), mode), patience * max(q[i] - servers[i], 0)
            is_blocked = "blocking" in features and i + 1 < count and q[i + 1] >= rooms[i + 1]
            if (
                q[i] > 0
                and not is_blocked
                and not (i == special and "breakdowns" in features and "bursts" not in features and mode == "off")
            ):
                rate = (
                    clock.running(min(q[i], servers[i]))
                    if clock and i == special
                    else speeds[i] * min(q[i], servers[i])
                )
                if "helpers" in features and not (clock and i == special) and q[i - 1] == 0:
                    rate = rate * 1.5
                leaving = min(q[i], 2) if "bulk" in features and i == special else 1
                yield (*changed(q, (i, -leaving)), mode), max(1 - sum(routing[i]), 0) * rate, "exit"
                for j in range(count):
                    if routing[i][j]:
                        yield (*changed(q, (i, -leaving), (j, 1 if q[j] < rooms[j] else 0)), mode), routing[i][j] * rate

    return Stations(moves, (*[0] * count, "on"), count, None, features)


def questions(count):
    """Functions of the first so many coordinates: each queue, their total, a product, a tail and the empty network."""

    def queue(k):
        return lambda *x: x[k]

    found = {f"mean {k}": queue(k) for k in range(count)}
    found["total"] = lambda *x: sum(x[:count])
    found["product"] = lambda *x: x[0] * x[count - 1]
    found["tail"] = lambda *x: x[1] > 2
    found["empty"] = lambda *x: all(n == 0 for n in x[:3])
    return found


def product_form_answers(marginals):
    means = [law @ np.arange(len(law)) for law in marginals]
    found = {f"mean {k}": mean for k, mean in enumerate(means)}
    empty = math.prod(law[0] for law in marginals[:3])
    return found | {
        "total": sum(means),
        "product": means[0] * means[-1],
        "tail": marginals[1][3:].sum(),
        "empty": empty,
    }
