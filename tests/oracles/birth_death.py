"""Random birth-death chains, written in several styles, and their product formulas in extended precision."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import poisson

from .humps import random_boost, reach

FAMILIES = ("queues", "humps", "far growth", "far slowness", "fading", "together", "signed", "signed settled")
#: Past a side's last feature the terms of a geometric series change by 3% a step or more, so this leaves out 1e-79.
MARGIN = 6000


class Side(NamedTuple):
    """The rates away from zero and back to it, by the distance from zero. They have no feature past ``far``.

    With a polynomial tail, ``powers`` is (a, b, c): far out, out(n) / back(n + 1) is (n + a) / (n + b), and
    back(n + 1) / out(n + 1) is (n + b) / (n + c).
    """

    out: Callable
    back: Callable
    far: int = 0
    powers: tuple = ()


def random_load(rng):
    return rng.uniform(0.05, 0.97) if rng.random() < 0.85 else rng.uniform(1.04, 2)


def settled(rng):
    servers, load = int(rng.integers(1, 30)), random_load(rng)
    return Side(lambda n: load * servers, lambda n: min(n, servers), servers)


def queues(rng):
    """Up to 2,000 servers, with customers who stay, give up or balk."""
    servers, kind = int(10 ** rng.uniform(0, 3.3)), rng.integers(3)
    arrival, patience = servers * (rng.uniform(0.5, 1.3) if kind else random_load(rng)), 10 ** rng.uniform(-1, 0.5)
    if kind == 2:
        return Side(lambda n: arrival / (1 + patience * max(n - servers, 0) / 50), lambda n: min(n, servers), servers)
    return Side(
        lambda n: arrival, lambda n: min(n, servers) + (patience * max(n - servers, 0) if kind else 0), 5 * servers
    )


def humps(rng):
    """A Poisson law with a second hump, beyond a valley of 1e-5 to 1e-60."""
    arrival = 10 ** rng.uniform(0, 2.3)
    natural = arrival / np.arange(1, 8000)
    valley = reach(natural, 10 ** -rng.uniform(5, 60))
    factor = random_boost(rng, natural, valley, int(valley * rng.uniform(0.3, 2)) + 4)
    far = reach(natural * [factor(n) for n in range(len(natural))], 1e-300)
    return Side(lambda n: arrival * factor(n), lambda n: n, 2 * far)


def far_growth(rng):
    """A queue that is overloaded on a far stretch, by enough to matter or not; or from some point on."""
    load, first = rng.uniform(0.1, 0.97), int(10 ** rng.uniform(1, 4.3))
    growth = load ** -rng.uniform(1.5, 5)
    length = (first * -math.log(load) + rng.uniform(-40, 20)) / math.log(growth)
    last = first + max(int(length), 2) if rng.random() < 0.85 else math.inf
    return Side(lambda n: growth if first <= n < last else load, lambda n: 1.0, 3 * first + 500)


def far_slowness(rng):
    """A queue in which everything is slow on a far stretch, or ever slower up to it."""
    load, depth = rng.uniform(0.1, 0.97), rng.uniform(5, 80)
    first, slow = int(depth / -math.log10(load)) + 2, 10 ** -(depth + rng.uniform(-4, 4))
    last, gradual = first + int(rng.integers(1, 50)), rng.random() < 0.3

    def pace(n):
        return slow ** (min(n, first) / first) if gradual else slow if first <= n < last else 1.0

    return Side(lambda n: load * pace(n), pace, last)


def random_power(rng):
    """The weights fall like n to minus this. Whole numbers are the borders of recurrence and of finite moments."""
    if rng.random() < 0.3:
        return int(rng.integers(-2, 9))
    return round(rng.uniform(-2.5, 6) if rng.random() < 0.5 else rng.uniform(6, 60), 2)


def fading(rng):
    """Lamperti's walk, whose drift fades like 1 / n."""
    power, shift = random_power(rng), int(rng.integers(3, 30))
    return Side(lambda n: 1.0, lambda n: 1 + power / (n + shift), 0, (1 + shift, 1 + shift + power, 1 + shift))


def together(rng):
    """Births and deaths that both grow like n."""
    power, a = random_power(rng), int(rng.integers(4, 30))
    return Side(lambda n: n + a, lambda n: n + (a + power - 1), 0, (a, a + power, a + 1))


SIDES = dict(zip(FAMILIES, (queues, humps, far_growth, far_slowness, fading, together), strict=False))


class Moves:
    def __init__(self, up, down):
        self.up, self.down = up, down

    def __call__(self, n):
        return [((n - 1,), self.down(n)), ((n + 1,), self.up(n))]


def in_a_style(rng, up, down):
    """The function of moves, as one of several people would write it."""

    def guarded(n):
        yield n + 1, up(n)
        if (rate := down(n)) > 0:
            yield n - 1, rate

    def with_keywords(n, *, birth, death):
        return (n + 1, birth(n)), (n - 1, death(n))

    return [
        guarded,
        lambda n: {n + 1: up(n), n - 1: down(n)},
        lambda n: [(n + step, up(n) if step > 0 else down(n)) for step in (1, -1)],
        lambda n: zip(n + np.array([1, -1]), np.array([up(n), down(n)]), strict=True),
        lambda n: [(n + 1, up(int(n))), (n - 1, down(int(n)))],
        partial(with_keywords, birth=up, death=down),
        Moves(up, down),
    ][rng.integers(7)]


def remainder(a, b):
    """The sum a / b + a (a + 1) / (b (b + 1)) + ..."""
    return a / (b - a - 1) if b - a > 1 + 1e-9 else math.inf


class Sums:
    """The series of one side, as logarithms. The last term of each stands for all the rest, and may be infinite.

    The weight of zero is 1. The resistance of the step from n to n + 1 is the reciprocal of its flow.
    """

    def __init__(self, side):
        end = side.far + MARGIN
        out = np.log(np.array([side.out(n) for n in range(end + 1)], np.longdouble))
        back = np.log(np.array([side.back(n) for n in range(1, end + 1)], np.longdouble))
        weights = np.append(0, (out[:-1] - back).cumsum())
        resistances = -weights - out
        if side.powers:
            a, b, c = (end + x for x in side.powers)
            # The sums of the weights times 1, n + a and (n + a)(n + a + 1) are all of one kind.
            r0, r1, r2 = remainder(a, b), a * remainder(a + 1, b), a * (a + 1) * remainder(a + 2, b)
            shift = side.powers[0]
            rest = [r0, r1 - shift * r0, r2 - (2 * shift + 1) * r1 + shift**2 * r0, remainder(b, c)]
            rest = np.log([math.inf if math.isnan(x) else x for x in rest])
        else:
            rest = np.array([1, 1, 1, -1]) * math.copysign(math.inf, weights[-1] - weights[-2])
        with np.errstate(divide="ignore"):
            distances = np.log(np.arange(end + 1, dtype=np.longdouble))
        self.weights = np.append(weights, weights[-1] + rest[0])
        self.resistances = np.append(resistances, resistances[-1] + rest[3])
        self.moments = [total(np.append(weights + k * distances, weights[-1] + rest[k])) for k in (1, 2)]


def total(logs):
    return np.logaddexp.reduce(logs)


def number(log):
    """A logarithm's value. One that is finite but too large for a float is NaN, so that nobody asks for it."""
    return math.nan if 650 < log < math.inf else float(np.exp(log))


class Line:
    """A birth-death chain on 0, 1, 2, ..., or with a left side on all integers. Its arrays begin at ``low``."""

    def __init__(self, right, left=None):
        self.right, self.left, self.sums = right, left, [Sums(side) for side in (right, left) if side]
        self.weights, self.resistances, self.low = self.sums[0].weights, self.sums[0].resistances, 0
        if left:
            self.weights = np.append(self.sums[1].weights[:0:-1], self.weights)
            beyond = self.sums[1].resistances
            self.resistances = np.concatenate([[total(beyond[-2:])], beyond[-3::-1], self.resistances])
            self.low = 1 - len(self.sums[1].weights)
        self.below = np.logaddexp.accumulate(self.weights)
        self.from_here = np.logaddexp.accumulate(self.weights[::-1])[::-1]
        self.mass = self.below[-1]

    def up(self, n):
        return self.right.out(n) if n >= 0 else self.left.back(-n)

    def down(self, n):
        return self.right.back(n) if n > 0 else self.left.out(-n) if self.left else 0

    def kind(self):
        if self.mass < math.inf:
            return "positive recurrent"
        return "transient" if any(sums.resistances[-1] < math.inf for sums in self.sums) else "null recurrent"

    def moments(self, order):
        """The moments of the positive part and of the negative part."""
        return (*(number(sums.moments[order - 1] - self.mass) for sums in self.sums), 0.0)[:2]

    def passage_mean(self, start, goal):
        i, j = start - self.low, goal - self.low
        if i < j:
            return number(total(self.resistances[i:j] + self.below[i:j]))
        return number(total(self.resistances[j:i] + self.from_here[j + 1 : i + 1]))

    def chance(self, start, goal):
        """The chance of ever reaching the goal."""
        i, j, r = start - self.low, goal - self.low, self.resistances
        if i < j and not self.left:
            return 1.0
        part, whole = (total(r[:i]), total(r[:j])) if i < j else (total(r[i:]), total(r[j:]))
        return 1.0 if whole == math.inf else number(part - whole)

    def climb_cdf(self, start, goal, steps):
        """Times, and the chances of having climbed to the goal by then, by uniformisation. There is no left side."""
        up, down = (np.array([rate(n) for n in range(goal)], float) for rate in (self.up, self.down))
        fastest, law, arrivals = 1.1 * (up + down).max(), np.eye(1, goal, start)[0], [0.0]
        up, down = up / fastest, down / fastest
        for _ in range(2 * int(max(steps)) + goal + 200):
            arrivals.append(law[-1] * up[-1])
            law = law * (1 - up - down) + np.append(0, (law * up)[:-1]) + np.append((law * down)[1:], 0)
        return steps / fastest, poisson.pmf(np.arange(len(arrivals)), steps[:, None]) @ np.cumsum(arrivals)


def random_line(rng, family):
    if family in SIDES:
        return Line(SIDES[family](rng))
    makers = [settled] if family == "signed settled" else [settled, queues, queues, *SIDES.values()]
    return Line(*(makers[k](rng) for k in rng.integers(len(makers), size=2)))
