"""Random chains with three or four coordinates: counters that feed and repress each other, and perhaps a label."""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from .humps import log_weights, random_boost, reach

FAMILIES = ("box", "stiff box", "humped box", "unsettled", "stiff unsettled", "far hump", "far humps")
LABELS = (("calm", "busy", "down"), (False, True, None), ((0, 0), (0, 1), (1, 1)), (0, 1, -1))
#: About the most states that elimination has to take.
BUDGET = 5200


class Network(NamedTuple):
    """The counters come first. Each cut is (axes, bound): elimination keeps their sum below it. A box has none."""

    moves: Callable
    start: tuple
    counters: int
    cuts: list


def random_death(rng, kinds):
    """A death rate that is 1 at 1: infinitely many servers, crowding, servers and impatience, or servers alone."""
    servers, patience, crowd = int(rng.integers(1, 5)), rng.uniform(0.3, 1.5), rng.uniform(2, 10)
    return [
        lambda n: n,
        lambda n: n + n * (n - 1) / crowd,
        lambda n: min(n, servers) + patience * max(n - servers, 0),
        lambda n: min(n, servers),
    ][rng.integers(kinds)]


def ratios(load, death):
    return load / np.array([death(n) for n in range(1, 500)], float)


def box_plan(rng, counters, phases):
    """The loads, the death rates, the room of each counter, the cuts and the boosts."""
    deaths = [random_death(rng, 4) for _ in range(counters)]
    sides = rng.uniform(1, 4, counters)
    sides = np.maximum(sides * (rng.uniform(3000, BUDGET) / phases / sides.prod()) ** (1 / counters), 3).astype(int)
    loads = [
        death(side * rng.uniform(0.1, 0.7)) * 10 ** rng.uniform(-1, 0.2)
        for death, side in zip(deaths, sides, strict=True)
    ]
    return loads, deaths, sides.tolist(), [], []


def light_plan(rng, counters, phases):
    """Unbounded counters, with loads that are lowered until a cut fits. It follows the first one far into its tail."""
    deaths, loads = [random_death(rng, 3) for _ in range(counters)], rng.uniform(4, 20, counters)
    while True:
        first, *others = (ratios(1.6 * load, death) for load, death in zip(loads, deaths, strict=True))
        total = reduce(np.convolve, (np.exp(log_weights(r[:120])) for r in others))
        deep, wide = reach(first, 1e-40) + 2, int((total[::-1].cumsum() > 1e-11 * total.sum()).sum()) + 2
        if deep * math.comb(wide + counters - 2, counters - 1) * phases <= BUDGET:
            return loads.tolist(), deaths, [math.inf] * counters, [((0,), deep), (range(1, counters), wide)], []
        loads *= 0.85


def hump_plan(rng, counters, phases, humped):
    """The first one or two counters get second humps: each its own, or one along their sum or their minimum.

    A boost is (level, factor). It multiplies the births that raise the level by the factor of that level.
    """
    deaths = [lambda n: n] * counters
    loads = rng.uniform(0.3, 4 if humped == 1 else 0.8, counters).tolist()
    joint = humped == 2 and rng.choice(["each", "sum", "min"])
    if joint == "sum":
        levels = [((0, 1), lambda n: n[0] + n[1], ratios(loads[0] + loads[1], deaths[0]))]
    elif joint == "min":
        levels = [((0,), lambda n: min(n[0], n[1]), ratios(loads[0] * loads[1], lambda n: n * n))]
    else:
        levels = [((k,), lambda n, k=k: n[k], ratios(loads[k], deaths[k])) for k in range(humped)]
    cuts, boosts = [], []
    for axes, level, natural in levels:
        valley, length = reach(natural, 10 ** -rng.uniform(10, 40 if humped == 1 else 28)), int(rng.integers(5, 12))
        shapes = ("window", "bump", "switch") if humped == 1 else ("window",)
        factor = random_boost(rng, natural, valley, length * (3 if humped == 1 else 1), shapes)
        boosts.append((level, factor))
        bound = reach(1.3 * natural * [factor(n) for n in range(len(natural))], 1e-45 if humped == 1 else 1e-20)
        if bound > 300:
            return hump_plan(rng, counters, phases, humped)
        cuts += [((0,), bound + 10), ((1,), bound + 10)] if joint == "min" else [(axes, bound + 2)]
    used = phases * math.prod(math.comb(bound + len(axes) - 1, len(axes)) for axes, bound in cuts)
    room = int(np.clip((BUDGET / used) ** (1 / max(counters - humped, 1)), 2, 12))
    return loads, deaths, [math.inf] * humped + [room] * (counters - humped), cuts, boosts


def random_network(rng, family):
    """A chain of a family. Every state can reach every other."""
    counters, labelled = [(2, True), (3, False), (3, True), (4, False)][rng.integers(4)]
    phases = int(rng.integers(2, 4 if counters == 2 else 3)) if labelled else 1
    if "hump" in family:
        humped = 1 if family == "far hump" else 2 if family == "far humps" else int(rng.integers(1, 3))
        loads, deaths, rooms, cuts, boosts = hump_plan(rng, counters, phases, humped)
    else:
        loads, deaths, rooms, cuts, boosts = (box_plan if "box" in family else light_plan)(rng, counters, phases)
    if family == "humped box":
        for axes, bound in cuts:
            rooms = [bound * (4 - len(axes)) // 3 if k in axes else room for k, room in enumerate(rooms)]
        cuts = []

    labels, spread = LABELS[rng.integers(len(LABELS))][:phases], 0.1 if boosts else 0.4
    seasons = rng.uniform(1 - spread, 1 + spread, (phases, counters))
    speeds, switches, paces = (
        10 ** rng.uniform(-0.5, 0.5, counters),
        10 ** rng.uniform(-1.5, 0.5, phases),
        np.ones(phases),
    )
    if "stiff" in family:
        slow, kind = 10 ** -rng.uniform(4, 9), rng.integers(4 if labelled else 1)
        if kind == 0:  # slow counters
            speeds *= slow ** rng.permutation([0, 1, *rng.random(counters - 2)])
        elif kind == 1:  # a label that hardly changes
            switches *= slow
        elif kind == 2:  # a rare label
            switches[0] *= slow
        else:  # a label that is seldom entered, and under which everything is slow
            switches[:2] *= slow
            paces[1] = slow
    births, paces = (seasons * loads).tolist(), np.outer(paces, speeds).tolist()
    switches, receivers, repressors = switches.tolist(), *rng.integers(1, counters, (2, counters)).tolist()
    passing = (rng.uniform(0, spread, counters) * (rng.random(counters) < 0.7)).tolist()
    repression, batch = (
        rng.uniform(0, 2 * spread, counters).tolist(),
        int(rng.integers(1, 4)) if not (cuts or boosts) else 1,
    )
    # A transfer is no faster than a share of the receiver's own births, so that the tails stay light.
    transfers = [
        (j := (k + receivers[k]) % counters, passing[k] * loads[j] * float(min(speeds[j] / speeds[k], 1)))
        for k in range(counters)
    ]

    def moves(*state):
        n, label = state[:counters], state[counters:]
        phase = labels.index(label[0]) if labelled else 0
        for k, pace in enumerate(paces[phase]):
            other, more = n[(k + repressors[k]) % counters], (*n[:k], n[k] + 1, *n[k + 1 :])
            birth = pace * births[phase][k] * (1 - repression[k] * other / (other + 3))
            for level, factor in boosts:
                if level(more) > level(n):
                    birth *= factor(level(n))
            if n[k] + 1 < rooms[k]:
                yield more + label, birth
            if k == 0 and batch > 1 and n[0] + batch < rooms[0]:
                yield (n[0] + batch, *state[1:]), birth / 10
            if n[k] > 0:
                fewer, (j, rate) = [*n[:k], n[k] - 1, *n[k + 1 :]], transfers[k]
                yield (*fewer, *label), pace * deaths[k](n[k])
                if rate and n[j] + 1 < rooms[j]:
                    fewer[j] += 1
                    yield (*fewer, *label), pace * rate
        if labelled:
            yield (*n, labels[(phase + 1) % phases]), switches[phase]

    return Network(moves, (0,) * counters + labels[:labelled], counters, cuts)
