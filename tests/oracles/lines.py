"""Random models with a line, and a job's wait in them from a tagged chain that is built by hand on a cut.

The tagged chain holds the job's place from the front, and takes jobs out of the line one by one. It shares no code
with the library.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve

KINDS = ("alone", "priority", "upstream", "downstream", "total", "shortest")


class Case(NamedTuple):
    moves: object
    line: object
    order: str
    servers: int
    time: str
    side: int

    @property
    def arguments(self):
        return {"line": self.line, "join": "in", "abandon": "quit", "order": self.order, "servers": self.servers}


def random_case(seed, kind=None):
    """A chain of (n, m, phase). The line is in n, or in n + m. The loads are light, so that a small cut serves."""
    rng = np.random.default_rng(seed)
    kind = kind or str(rng.choice(KINDS, p=[0.45, 0.11, 0.11, 0.11, 0.11, 0.11]))
    is_alone, chance = kind == "alone", lambda p: bool(rng.random() < p)
    c, batch, bulk = int(rng.integers(1, 4)), 1 + int(rng.integers(1, 3)) * chance(0.3 * is_alone), 1 + chance(0.25)
    arrivals = rng.uniform(0.15, 0.55 if is_alone else 0.3, 2) * (c if is_alone else 1) / (1 + batch) * 2
    speeds, switches = rng.uniform(1, 1.6, 2), rng.uniform(0.1, 2, 2) * chance(0.6)
    patience, boost, room = rng.uniform(0.05, 0.6) * chance(0.35), rng.integers(3, 9), 12 if chance(0.15) else np.inf
    extra, other = 0.7 * chance(0.3), rng.uniform(0.1, 0.2)
    outside = c * chance(0.4 * (batch == 1 and kind != "total"))
    time = "discrete" if not patience and chance(0.2) else "continuous"
    unit = 0.06 if time == "discrete" else 1

    def line(n, m, phase):
        return n + m if kind == "total" else max(n - outside, 0)

    def rates(n, m, phase):
        yield (n, m, 1 - phase), switches[phase], "switch"
        if kind == "upstream":
            yield (n, m + 1, phase), arrivals[phase], "first"
            yield (n + 1, m - 1, phase), 1.3 * (m > 0), "in"
        elif kind == "shortest" and m < n:
            yield (n, m + 1, phase), arrivals[phase], "other"
        else:
            for size in range(1, batch + 1):
                yield ((n + size, m, phase), arrivals[phase] / batch, "in") if n < room else ((n, m, phase), 1, "lost")
        speed = speeds[phase] * min(n, c) + extra * (n >= boost)
        if kind in ("downstream", "total"):
            yield (n - 1, m + 1, phase), speed, "on"
        elif kind != "priority" or m == 0:
            yield (max(n - bulk, 0), m, phase), speed, "out"
        yield (n - 1, m, phase), patience * max(n - outside, 0), "quit"
        if kind == "priority":
            yield (n, m + 1, phase), other, "other"
        if kind not in ("alone", "upstream"):
            yield (n, m - 1, phase), 1.5 * (m > 0), "other"

    def moves(n, m, phase):
        return [(target, unit * rate, name) for target, rate, name in rates(n, m, phase)]

    order = str(rng.choice(["fifo", "fifo", "lifo", "random"]))
    servers = c if order == "fifo" and not outside and chance(0.6) else 1
    return Case(moves, line, order, servers, time, 110 if is_alone else 30)


def _generator(starts, moves_of):
    """The states that some starts reach, and the generator on them."""
    states, numbers, entries = list(starts), {state: k for k, state in enumerate(starts)}, [(0, 0, 0.0)]
    for k, state in enumerate(states):
        for target, rate in moves_of(state):
            if numbers.setdefault(target, len(states)) == len(states):
                states.append(target)
            entries += [(k, numbers[target], rate), (k, k, -rate)]
    i, j, rates = zip(*entries, strict=True)
    return states, sparse.csc_array((rates, (np.int32(i), np.int32(j))), (len(states),) * 2)


def _after_removals(case, place, length, count, abandons):
    """The chances of the job's places, from 0 at the front, or of its fates, once some jobs have left in turn."""
    places = {place: 1.0}
    for size in range(length, length - count, -1):
        if abandons or case.order == "random":
            leavers = range(size)
        else:
            leavers = [size - 1] if case.order == "lifo" else range(min(case.servers, size))
        before, places = places, defaultdict(float)
        for own, chance in before.items():
            if isinstance(own, str):
                places[own] += chance
                continue
            ahead = len(range(leavers[0], min(leavers[-1] + 1, own)))
            places["gone" if abandons else "released"] += chance * (own in leavers) / len(leavers)
            places[own - 1] += chance * ahead / len(leavers)
            places[own] += chance * (len(leavers) - ahead - (own in leavers)) / len(leavers)
        places = {own: chance for own, chance in places.items() if chance}
    return places


class ByHand:
    """The wait on the states whose counters add up to less than the case's side."""

    def __init__(self, case):
        def on_cut(state):
            return [move for move in case.moves(*state) if move[1] > 0 and sum(move[0][:2]) < case.side]

        def tagged(state):
            if isinstance(state, str):
                return
            *own, place = state
            length = case.line(*own)
            for target, rate, name in on_cut(own):
                fewer = length - case.line(*target)
                for new, chance in _after_removals(case, place, length, max(fewer, 0), name == "quit").items():
                    yield (new if isinstance(new, str) else (*target, new)), rate * chance

        states, matrix = _generator([(0, 0, 0)], lambda state: [move[:2] for move in on_cut(state)])
        law = np.append(1, spsolve(matrix[1:, 1:].T.tocsc(), -matrix[[0], 1:].toarray().ravel()))
        self.edge = law[[sum(state[:2]) > case.side - 4 for state in states]].sum() / law.sum()
        start = defaultdict(float, {"released": 0.0, "gone": 0.0})
        for state, chance in zip(states, law, strict=True):
            for target, rate, name in on_cut(state):
                places = range(case.line(*state), case.line(*target))
                for key in [(*target, place) for place in places] or ["released"] if name == "in" else ():
                    start[key] += chance * rate
        states, self.matrix = _generator(start, tagged)
        self.start = np.pad([*start.values()], (0, len(states) - len(start))) / sum(start.values())
        self.is_discrete = case.time == "discrete"

    def cdf(self, t):
        if not self.is_discrete:
            return expm_multiply(self.matrix.T * t, self.start)[0]
        x = self.start
        for _ in range(int(t)):
            x = x + self.matrix.T @ x
        return x[0]

    def reached(self):
        """The chance of being released, and the mean wait of those who are."""
        inner, exits = -self.matrix[2:, 2:].tocsc(), self.matrix[2:, [0]].toarray().ravel()
        chances = spsolve(inner, exits)
        total = self.start[0] + self.start[2:] @ chances
        return total, self.start[2:] @ spsolve(inner, chances) / total
