"""Models from the literature, each written in a style of its own, against elimination on a box."""

import copy
import enum
import math
import pickle
from collections import Counter, defaultdict, namedtuple
from fractions import Fraction
from functools import cache, partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from walk_cases import assert_relative

from randomwalk import Chain
from tests.oracles.chain_verdicts import judge_chain as judge
from tests.oracles.chains import FAMILIES, box_chain, listed, random_chain
from tests.oracles.verdicts import Verdicts


def n_policy(jobs, server):
    """Yadin and Naor: the server wakes at six jobs."""
    return {
        (jobs + 1, "on" if jobs + 1 >= 6 else server): 0.6,
        (jobs - 1, "on" if jobs > 1 else "off"): 1.0 * (server == "on"),
    }


class Machine(enum.Enum):
    UP = enum.auto()
    DOWN = enum.auto()


def breakdowns(jobs, machine):
    """White and Christie."""
    match machine:
        case Machine.UP:
            return [((jobs + 1, machine), 0.4), ((jobs, Machine.DOWN), 0.1), ((jobs - 1, machine), jobs and 1)]
        case _:
            return [((jobs + 1, machine), 0.4), ((jobs, Machine.UP), 0.5)]


D0, D1 = np.array([[0, 0.2], [0.1, 0]]), np.array([[0.5, 0.1], [0.05, 0.2]])
T, EXIT = np.array([[0, 2.0], [0.5, 0]]), np.array([0.5, 2.0])


def map_ph_1(n, i, j):
    """Neuts's MAP/PH/1 queue."""
    for k in np.arange(2):
        yield (n, k, j), D0[i, k]
        yield (n + 1, k, j), D1[i, k]
        yield (n, i, k), T[j, k] * (n > 0)
    yield (n - 1, i, 0), np.where(n > 0, EXIT[j], 0)


def negative_customers(m, n):
    """Gelenbe's G-network."""
    rates = defaultdict(float)
    rates[m + 1, n] += 0.5
    rates[m, n + 1] += 0.4
    rates[m, max(n - 1, 0)] += 0.9
    if m:
        rates[m - 1, max(n - 1, 0)] += 0.6
        rates[m - 1, n] += 0.6
    return rates


def slow_server(queue, slow):
    """Lin and Kumar's threshold for a second, slower server."""
    moves = {}
    for (jobs, busy), rate in [((queue + 1, slow), 0.8), ((queue - 1, slow), queue > 0), ((queue, 0), 0.4 * slow)]:
        state = (jobs - 1, 1) if jobs > 3 and not busy else (jobs, busy)
        moves[state] = moves.get(state, 0) + rate
    return moves


def backorders(stock_out, ordered):
    """An (s, S) inventory: the first coordinate is the demand not yet met, less the stock."""
    yield (stock_out + 1, ordered or stock_out + 1 >= -2), 1.0
    yield (stock_out - 5, stock_out - 5 >= -2), 0.5 * ordered


def jockeying(*queues):
    """Adan, Wessels and Zijm: a job moves over when the gap passes three."""

    def balanced(a, b):
        return (a - 1, b + 1) if a - b > 3 else (a + 1, b - 1) if b - a > 3 else (a, b)

    a, b = queues
    return [
        (balanced(a + 1, b), 0.7),
        (balanced(a, b + 1), 0.3),
        (balanced(a - 1, b), a > 0),
        (balanced(a, b - 1), b > 0),
    ]


def delay_in_floats(m, n):
    """Routing by expected delay, which compares quotients."""
    first = (m + 1) / 1.0 <= (n + 1) / 3.0
    return [((m + first, n + (not first)), 1.8), ((m - 1, n), float(m > 0)), ((m, n - 1), 3 * np.minimum(n, 1))]


def discouraged(n):
    """Natvig's discouraged arrivals."""
    return {n + 1: 4 * math.exp(-n / 3), n - 1: Fraction(min(n, 1))}


def repairmen(broken, spares=300):
    """Palm's machine repair problem."""
    yield broken + 1, 0.01 * (spares - broken)
    yield broken - 1, [0, 1, 2, 3][min(broken, 3)]


def pairs(waiting, m):
    """Jobs are put together in pairs, which go on to a second server."""
    yield (waiting + 1, m), 0.8
    if waiting // 2:
        yield (waiting - 2, m + 1), 1.5 if waiting % 2 else 1.0
    yield (waiting, m - 1), min(m, 1)


State = namedtuple("State", "first second mode")


def hysteresis(first, second, mode):
    """A tandem whose second server speeds up at five jobs, and slows down at two."""
    state = State(first, second, mode)
    following = [state._replace(first=first + 1), State(first - 1, second + 1, mode), state._replace(second=second - 1)]
    for new, rate in zip(
        following, (0.5, 1.2 * (first > 0), {"low": 0.6, "high": 1.5}[mode] * (second > 0)), strict=True
    ):
        yield new._replace(mode="high" if new.second >= 5 else "low" if new.second <= 2 else mode), rate


def gated(gate, room):
    """Gated service: when those inside are done, all who wait come in."""
    yield ((gate, room + 1) if gate else (1, room)), 0.4
    if gate:
        yield ((gate - 1, room) if gate > 1 else (room, 0)), 1


def loss_network(calls, line):
    """Kelly's loss network, whose second coordinate is a tuple."""
    for k in range(2):
        if calls + sum(line) < 6:
            yield (calls, (*line[:k], line[k] + 1, *line[k + 1 :])), 1 + k
        yield (calls, (*line[:k], line[k] - 1, *line[k + 1 :])), line[k]
    yield (calls + 1, line), 2.0 * (calls + sum(line) < 5)
    yield (calls - 1, line), calls


@cache
def speed(n):
    return 1 + len(str(n)) / 2


def cached_speeds(m, n):
    """A server whose speed comes from a cached function of a string."""
    return Counter({(m + 1, n): 0.6, (m - 1, n + 1): (m > 0) * speed(m), (m, n - 1): 1.5 * (n > 0)})


def halving(window):
    """Additive increase and multiplicative decrease."""
    return [(window + 1, 1), (window // 2, 0.2)]


def closed_network(a, b, c):
    """Gordon and Newell."""
    state = np.array([a, b, c])
    return [(tuple(state + np.roll([-1, 1, 0], k)), (1 + k / 4) * (state[k] > 0)) for k in range(3)]


def in_order(short, long):
    """The shortest queue, with the lengths kept sorted."""
    yield sorted((short + 1, long)), 0.9
    yield (short - 1, long), short > 0
    yield sorted((short, long - 1)), long > 0


def split_batches(m, n, speed):
    """Lightly loaded, but with long steps, a slanted diagonal and a phase, which make large blocks."""
    yield ((m + 3, n, speed) if 2 * m <= n else (m, n + 3, speed)), 0.02
    yield (max(m - 3, 0), n, speed), speed
    yield (m, max(n - 2, 0), speed), 2
    yield (m, n, speed % 3 + 1), 0.5


def slotted_servers(n):
    """Four servers in discrete time, with probabilities from a routine that takes plain numbers only."""
    busy = min(n, 4)
    for done, chance in enumerate(stats.binom.pmf(range(busy + 1), busy, 0.3)):
        yield from ((n - done + new, chance / 3) for new in range(3))


def teams(*state):
    """A server joins for every four jobs, up to three."""
    for change, rate in ((1, 1), (-1, 0.6 * min(math.ceil(state[0] / 4), 3))):
        following = copy.deepcopy(list(state))
        following[0] += change
        yield following, rate


MODELS = [
    (slotted_servers, (0,), {0: 140}, "qbd"),
    (teams, (0,), {0: 90}, "qbd"),
    (in_order, (0, 0), {0: 30, 1: 30}, "compensation"),
    (split_batches, (0, 0, 1), {0: 30, 1: 30}, "cut"),
    (n_policy, (0, "off"), {0: 120}, "qbd"),
    (breakdowns, (0, Machine.UP), {0: 200}, "qbd"),
    (map_ph_1, (0, 0, 0), {0: 100}, "qbd"),
    (negative_customers, (0, 0), {0: 45, 1: 45}, "kernel"),
    (slow_server, (0, 0), {0: 100}, "qbd"),
    (backorders, (-7, False), {0: 150}, "qbd"),
    (jockeying, (0, 0), {0: 50, 1: 50}, "qbd"),
    (delay_in_floats, (0, 0), {0: 30, 1: 60}, "modes"),
    (discouraged, (0,), {0: 60}, "finite"),
    (repairmen, (0,), {0: 301}, "finite"),
    (pairs, (0, 0), {0: 60, 1: 40}, "modes"),
    (hysteresis, (0, 0, "low"), {0: 40, 1: 45}, "modes"),
    (gated, (0, 0), {0: 30, 1: 30}, "cut"),
    (loss_network, (0, (0, 0)), {0: 9}, "finite"),
    (cached_speeds, (0, 0), {0: 40, 1: 40}, "cut"),
    (halving, (1,), {0: 250}, "cut"),
    (closed_network, (40, 0, 0), {0: 41, 1: 41}, "finite"),
]


@pytest.mark.parametrize(("moves", "start", "sides", "route"), MODELS, ids=lambda x: getattr(x, "__name__", ""))
def test_models_in_many_styles(moves, start, sides, route):
    chain = Chain(moves, start)
    law = pickle.loads(pickle.dumps(chain.stationary()))
    states, exact = box_chain(
        lambda *state: [(tuple(s) if type(s) is list else s, float(rate)) for s, rate in listed(moves(*state))],
        start,
        sides,
    )
    assert law.method == route and chain.names[0] in str(chain)
    np.testing.assert_allclose(law.pmf(*map(list, zip(*states, strict=True))), exact, rtol=1e-7, atol=1e-11)
    for axis in sides:
        values = np.array([state[axis] for state in states])
        assert_relative([law.mean(axis), law.marginal(axis).sf(2)], [values @ exact, exact[values > 2].sum()], 1e-8)


@settings(max_examples=4)
@given(st.sampled_from(FAMILIES), st.integers(0, 2**31))
def test_random_chains_match_elimination_or_are_flagged(family, seed):
    verdicts = Verdicts()
    judge(family, random_chain(np.random.default_rng(seed), family), verdicts)
    assert verdicts["wrong"] == 0


def birth_and_death(up, down, n):
    return [(n + 1, up(n)), (n - 1, down(n) if n > 0 else 0)]


@pytest.mark.parametrize(
    ("up", "down"),
    [
        (lambda n: 0.999 * (n < 1024), lambda n: 1),
        (lambda n: 0.5, lambda n: {500: 0}.get(n, 1)),
        (lambda n: 0.5, lambda n: 0.1 if n in range(700, 1200) else 1),
        (lambda n: 0.5, lambda n: 0.01 if 700 < float(n) < 900 else 1),
        (lambda n: 0.99 if n not in {300, 301} else 1e-3, lambda n: 1),
        (lambda n: 0.5 if isinstance(n, int) and n != 7 else 0, lambda n: 1),
        (lambda n: 0.9, lambda n: 1 + (n % 7 == 3)),
        (lambda n: 0.9, lambda n: 1 + (math.floor(n / 3) % 2) + (math.ceil(0.1 * n) == 3)),
        (lambda n: 0.9, lambda n: 1 + (n * n > 200)),
        (lambda n: 0.9 * (0.1 * n < 30.0), lambda n: np.sqrt(np.clip(n, 1, 2))),
        (lambda n: 20 / math.factorial(min(n, 3)), lambda n: n),
    ],
)
def test_whatever_the_function_does_the_answer_is_right(up, down):
    moves = partial(birth_and_death, up, down)
    logs = [0.0]
    for n in range(1, 6000):
        logs = (
            [*logs, logs[-1] + math.log(up(n - 1) / down(n)) if up(n - 1) else -math.inf]
            if down(n)
            else [-math.inf] * n + [0]
        )
    exact = np.exp(np.array(logs) - max(logs))
    assert_relative(Chain(moves, 0).stationary().mean(0), np.arange(6000) @ exact / exact.sum(), 1e-9)


def test_a_coordinate_that_is_only_fed_by_a_counter_is_one_too():
    chain = Chain(gated, (0, 0))
    marginal = chain.stationary().marginal("gate")
    assert chain.counters == ("gate", "room") and marginal.ppf(1) == np.inf
    assert_relative(marginal.sf(200) / marginal.sf(199), 0.4 * 200 / 201, 1e-4)  # the tail is like 0.4**n / n
