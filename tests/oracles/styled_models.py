"""More models of real size, each in another style of Python. Each factory returns (moves, start)."""

import enum
import math
from collections import defaultdict, namedtuple
from functools import partial

import numpy as np


def gene_dimers():
    """Messenger RNA, its protein, and a dimer that represses the gene. NumPy arrays and a stoichiometry matrix."""
    changes = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, -2, 1], [0, 2, -1], [0, 0, -1]])
    constants = np.array([12.0, 1.0, 4.0, 0.5, 0.03, 0.5, 0.3])

    def moves(rna, protein, dimer):
        state = np.array([rna, protein, dimer])
        rates = constants * np.array([1 / (1 + dimer / 15), rna, rna, protein, protein * (protein - 1), dimer, dimer])
        return [(tuple(target), rate) for target, rate in zip(state + changes, rates, strict=True)]

    return moves, (0, 0, 0)


def antithetic():
    """Integral feedback by two species that annihilate (Briat, Gupta and Khammash 2016). A table and `math.comb`."""
    species = ("rna", "protein", "actuator", "sensor")
    reactions = [
        ({}, {"actuator": 1}, 1.5),
        ({"actuator": 1}, {"actuator": 1, "rna": 1}, 2.0),
        ({"rna": 1}, {"rna": 1, "protein": 1}, 4.0),
        ({"protein": 1}, {"protein": 1, "sensor": 1}, 0.5),
        ({"actuator": 1, "sensor": 1}, {}, 4.0),
        ({"rna": 1}, {}, 3.0),
        ({"protein": 1}, {}, 4.0),
    ]
    steps = [[made.get(name, 0) - used.get(name, 0) for name in species] for used, made, _ in reactions]

    def moves(*counts):
        count = dict(zip(species, counts, strict=True))
        for (used, _, constant), step in zip(reactions, steps, strict=True):
            ways = math.prod(math.comb(count[name], k) for name, k in used.items())
            if ways:
                yield tuple(n + k for n, k in zip(counts, step, strict=True)), constant * ways

    return moves, (0, 0, 0, 0)


class Server(enum.Enum):
    SERVING = enum.auto()
    WALKING = enum.auto()


def cyclic_polling():
    """A server empties three queues in turn, at load 0.7 (Takagi 1986). An enum and `match`."""

    def moves(a, b, c, at, server):
        yield (a + 1, b, c, at, server), 0.35
        yield (a, b + 1, c, at, server), 0.2
        yield (a, b, c + 1, at, server), 0.15
        queues = [a, b, c]
        match server, queues[at]:
            case Server.WALKING, 0:
                yield (a, b, c, (at + 1) % 3, server), 2.0
            case Server.WALKING, _:
                yield (a, b, c, at, Server.SERVING), 2.0
            case Server.SERVING, 1:
                queues[at] = 0
                yield (*queues, (at + 1) % 3, Server.WALKING), 1.0
            case _:
                queues[at] -= 1
                yield (*queues, at, server), 1.0

    return moves, (0, 0, 0, 0, Server.WALKING)


def closed_network(jobs=36):
    """Terminals, a processor of three cores and three disks (Gordon and Newell 1967). Lists and tables of speeds."""
    routing = [[(1, 1.0)], [(0, 0.2), (2, 0.4), (3, 0.25), (4, 0.15)], [(1, 1.0)], [(1, 1.0)], [(1, 1.0)]]
    speeds = [[0.1 * n for n in range(jobs + 1)], [0, 2.0, 3.8, 5.4], [0, 2.0, 2.3], [0, 1.4], [0, 0.9]]

    def moves(*queues):
        out = []
        for i, table in enumerate(speeds):
            if queues[i] == 0:
                continue
            for j, share in routing[i]:
                new = list(queues)
                new[i] -= 1
                new[j] += 1
                out.append((tuple(new), share * table[min(queues[i], len(table) - 1)]))
        return out

    return moves, (jobs, 0, 0, 0, 0)


class LossNetwork:
    """Calls of five routes hold circuits on three links, or are lost (Kelly 1991). A class with `__call__`."""

    offered = (9.0, 8.0, 7.0, 3.0, 1.5)
    holding = (1.0, 0.8, 1.2, 2.0, 1.5)
    links = (((1, 0, 0, 1, 2), 20), ((0, 1, 0, 1, 2), 18), ((0, 0, 1, 0, 2), 16))

    def fits(self, calls):
        return all(sum(k * n for k, n in zip(use, calls, strict=True)) <= circuits for use, circuits in self.links)

    def __call__(self, *calls):
        for route, n in enumerate(calls):
            more = (*calls[:route], n + 1, *calls[route + 1 :])
            if self.fits(more):
                yield more, self.offered[route] / self.holding[route]
            yield (*calls[:route], n - 1, *calls[route + 1 :]), n / self.holding[route]


def loss_network():
    return LossNetwork(), (0,) * 5


Cell = namedtuple("Cell", "busy fresh handover")


def retrials(channels=30, guard=2):
    """A radio cell with guard channels and two orbits (after Tran-Gia and Mandjes 1997). Named tuples in a dict."""

    def moves(busy, fresh, handover):
        now, out = Cell(busy, fresh, handover), defaultdict(float)
        for kind, arrival, retry, limit in (("fresh", 19.0, 0.4, channels - guard), ("handover", 8.0, 0.1, channels)):
            waiting = getattr(now, kind)
            if now.busy < limit:
                out[now._replace(busy=busy + 1)] += arrival
                out[now._replace(busy=busy + 1, **{kind: waiting - 1})] += retry * waiting
            else:
                out[now._replace(**{kind: waiting + 1})] += arrival * math.exp(-waiting / 200)
                out[now._replace(**{kind: waiting - 1})] += 0.3 * retry * waiting
        out[now._replace(busy=busy - 1)] += busy
        return out

    return moves, Cell(0, 0, 0)


def bandwidth_sharing():
    """Two links, proportionally fair to a long route and two short ones (Massoulié and Roberts 2000). A dict."""

    def moves(long, left, right):
        share = long / max(long + left + right, 1)
        return {
            (long + 1, left, right): 0.15,
            (long, left + 1, right): 0.45,
            (long, left, right + 1): 0.8,
            (long - 1, left, right): 0.5 * share,
            (long, left - 1, right): 1 - share if left else 0,
            (long, left, right - 1): 2 * (1 - share) if right else 0,
        }

    return moves, (0, 0, 0)


def packet_bursts():
    """Two on-off sources send binomial bursts through two slotted links. Discrete time, and a tuple as a label."""

    def moves(first, second, on):
        offered = 2 * sum(on)
        switches = [((not on[0], on[1]), 0.1), ((on[0], not on[1]), 0.05), (on, 0.85)]
        passes = [(1, 0.9), (0, 0.1)] if first else [(0, 1)]
        leaves = [(1, 0.8), (0, 0.2)] if second else [(0, 1)]
        for packets in range(offered + 1):
            burst = math.comb(offered, packets) * 0.31**packets * 0.69 ** (offered - packets)
            for then, p in switches:
                for passed, q in passes:
                    for left, r in leaves:
                        yield (first + packets - passed, second + passed - left, then), burst * p * q * r

    return moves, (0, 0, (False, False))


def food_chain():
    """Plants, grazers and hunters, with crowding and immigration. Keyword parameters, bound by `partial`."""

    def moves(plants, grazers, hunters, *, growth, room, grazing, hunting):
        return (
            ((plants + 1, grazers, hunters), 1 + growth * plants),
            ((plants - 1, grazers, hunters), growth * plants**2 / room),
            ((plants - 1, grazers + 1, hunters), grazing * plants * grazers),
            ((plants, grazers - 1, hunters + 1), hunting * grazers * hunters),
            ((plants, grazers - 1, hunters), 0.3 * grazers),
            ((plants, grazers, hunters - 1), 0.5 * hunters),
        )

    return partial(moves, growth=1.0, room=25, grazing=0.04, hunting=0.05), (20, 8, 4)


def work_stealing(servers=5):
    """Jobs arrive at random servers, and an idle one steals from the longest queue. The state is kept `sorted`."""

    def moves(*queues):
        for k, jobs in enumerate(queues):
            others = queues[:k] + queues[k + 1 :]
            yield tuple(sorted((*others, jobs + 1))), 0.85
            if jobs > 0:
                yield tuple(sorted((*others, jobs - 1))), 1.0
            elif others[-1] > 1:
                yield tuple(sorted((*others[:-1], others[-1] - 1, 1))), 0.5

    return moves, (0,) * servers


def changed(state, *steps):
    new = list(state)
    for position, amount in steps:
        new[position] += amount
    return tuple(new)


def contacts(people=16):
    """An infection with no immunity, on a ring with chords. One coordinate and one `if` for each person."""

    def moves(*ill):
        for k in range(people):
            if ill[k]:
                yield changed(ill, (k, -1)), 1.0
            else:
                yield changed(ill, (k, 1)), 0.05 + 0.7 * (ill[k - 1] + ill[(k + 1) % people] + ill[(k + 5) % people])

    return moves, (0,) * people


def cascade():
    """A kinase, itself switched on and off, phosphorylates a protein twice. Fourteen species, and reactions as text."""
    steps = ["k x kx kp", "kp x kpx kpp", "kpp p kppp kp", "kp p kp_p k", "y a ya x", "x b xb y"]
    reactions = []
    for substrate, enzyme, bound, product in map(str.split, steps):
        reactions += [([substrate, enzyme], [bound]), ([bound], [substrate, enzyme]), ([bound], [product, enzyme])]
    species = list(dict.fromkeys(" ".join(steps).split()))

    def moves(*counts):
        for used, made in reactions:
            change = [(species.index(name), sign) for names, sign in ((used, -1), (made, 1)) for name in names]
            yield changed(counts, *change), math.prod(counts[species.index(name)] for name in used)

    return moves, tuple({"k": 9, "p": 2, "y": 9, "a": 1, "b": 1}.get(name, 0) for name in species)


def weighted_classes():
    """Three classes share a processor by weights, at load 0.7 (Fayolle, Mitrani and Iasnogorodski 1980). Vectors."""
    weights, arrivals, services = np.array([[1.0, 2.0, 4.0], [0.2, 0.3, 0.5], [1.0, 1.2, 2.0]])

    def moves(*jobs):
        x = np.array(jobs)
        for k, unit in enumerate(np.eye(3, dtype=int)):
            yield tuple(x + unit), arrivals[k]
            if x[k] > 0:
                yield tuple(x - unit), services[k] * weights[k] * x[k] / (weights @ x)

    return moves, (0, 0, 0)


def gene_bursts():
    """A protein represses its gene, which makes RNA in geometric bursts. Forty moves from each state."""

    def moves(rna, protein):
        for size in range(1, 40):
            yield (rna + size, protein), 2 / (1 + protein / 20) * 0.4 * 0.6 ** (size - 1)
        yield (rna - 1, protein), rna
        yield (rna, protein + 1), 3 * rna
        yield (rna, protein - 1), 0.3 * protein

    return moves, (0, 0)
