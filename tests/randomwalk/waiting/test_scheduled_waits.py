"""Waits and paths under a schedule, against matrix exponentials on a cut and closed forms."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from walk_cases import assert_relative

from randomwalk import Chain, Clock, InvalidInputError, PhaseType, plot

SIDE = 16


def centre(calls, *, arrival=2.0, agents=3, hurry=0.0):
    yield calls + 1, arrival * (calls < SIDE - 1), "call"
    yield calls - 1, min(calls, agents) * (1 + hurry * (calls > 5)), "done"
    yield calls - 1, max(calls - agents, 0) / 2, "hang up"


def waiting(calls, *, agents):
    return max(calls - agents, 0)


def generator(**values):
    matrix = np.zeros((SIDE, SIDE))
    for calls in range(SIDE):
        for target, rate, _ in centre(calls, **values):
            if rate:
                matrix[calls, [target, calls]] += rate, -rate
    return matrix


def by_hand(law, stretches, order):
    """The chance of an answer after some stretches of time. The states are (calls, place from 1), then the fates."""
    states = [(calls, place) for calls in range(SIDE) for place in range(1, calls + 1)]
    number, x = {state: k for k, state in enumerate(states)} | {"answered": -2, "gone": -1}, np.zeros(len(states) + 2)
    before = stretches[0][1]["agents"]
    for calls in range(SIDE - 1):
        x[number[calls + 1, calls + 1 - before] if calls >= before else -2] += law[calls] / law[:-1].sum()

    def released(calls, place, length, count):
        if order == "lifo":
            return "answered" if place > length - count else (calls, place)
        return "answered" if place <= count else (calls, place - count)

    for time, values in stretches:
        agents, matrix, jump = values["agents"], np.zeros((len(x), len(x))), np.eye(len(x))
        for (calls, place), k in zip(states, range(len(states)), strict=True):
            if agents > before and place <= (length := calls - before):
                jump[k] = np.eye(len(x))[number[released(calls, place, length, min(agents - before, length))]]
            if place <= (length := calls - agents):
                up, down, _ = (rate for _, rate, _ in centre(calls, **values))
                moves = [((calls + 1, place), up), (released(calls - 1, place, length, 1), down), ("gone", 0.5)]
                moves += [((calls - 1, place - 1), (place - 1) / 2), ((calls - 1, place), (length - place) / 2)]
                for target, rate in (move for move in moves if move[1]):
                    matrix[k, [number[target], k]] += rate, -rate
        x, before = x @ jump @ expm(time * matrix), agents
    return x[-2]


@pytest.mark.parametrize(("order", "hurry"), [("fifo", 0.0), ("fifo", 0.7), ("lifo", 0.0)])
def test_a_wait_that_spans_changes_of_the_staff(order, hurry):
    """With some hurry, the calls behind start to matter only at the second change."""
    day = {"agents": {0: 2, 3.2: 1, 3.5: 4}, "arrival": {0: 3.0}, "hurry": {3.5: hurry}}
    wait = Chain(centre, 0).transient(3, schedule=day).waiting_time(waiting, "call", "hang up", order)
    law = expm(3 * generator(arrival=3, agents=2))[0]
    shifts = [(0.2, {"agents": 2}), (0.3, {"agents": 1}), (0.5, {"agents": 4, "hurry": hurry})]
    shifts = [(time, values | {"arrival": 3}) for time, values in shifts]
    assert_relative(wait.cdf(0.1), by_hand(law, [(0.1, shifts[0][1])], order), 1e-9)
    assert_relative(wait.cdf(1), by_hand(law, shifts, order), 1e-9)
    assert_relative(wait.cdf(np.inf), by_hand(law, [*shifts[:2], (90, shifts[2][1])], order), 1e-9)
    if not hurry:
        assert_relative(pickle.loads(pickle.dumps(wait)).cdf(1), wait.cdf(1), 1e-12)


def test_a_wait_under_a_function_of_time():
    def moves(jobs, *, speed=1.0):
        yield jobs + 1, 1, "in"
        yield jobs - 1, speed * (jobs > 0)

    wait = Chain(moves, 3).transient(0, schedule={"speed": lambda t: 2 + np.sin(t)}).waiting_time("jobs", "in")
    t = np.array([1.0, 4.0])
    assert_relative(wait.sf(t), stats.poisson(2 * t + 1 - np.cos(t)).cdf(3), 1e-8)


def counter(n, *, rate=1.0):
    yield n + 1, rate


@pytest.mark.parametrize(
    ("rate", "means"),
    [({0: 0, 1: 900, 2: 100}, [0, 900, 100]), (lambda t: 600 * t**2 * (t < 2.5), [200, 1400, 1525])],
)
def test_a_path_follows_a_schedule(rate, means):
    path = Chain(counter, 0).simulate(3, rng=2, schedule={"rate": rate})
    counts = np.histogram(path.times[1:], [0, 1, 2, 3])[0]
    assert (np.abs(counts - means) <= 3.5 * np.sqrt(means)).all()


def test_a_path_in_discrete_time_and_one_without_end():
    steps = Chain(counter, 0, "discrete").simulate(6, rng=0, schedule={"rate": lambda t: t % 2})
    assert steps.times.tolist() == [0, 2, 4, 6]
    assert Chain(counter, 0).simulate(np.inf, rng=0, schedule={"rate": {5: 0}}).times[-1] < 5
    with pytest.raises(InvalidInputError, match="t must be finite"):
        Chain(counter, 0).simulate(np.inf, schedule={"rate": np.cos})


def test_a_scheduled_law_is_drawn_with_a_band():
    laws = Chain(counter, 0).transient([1, 2], schedule={"rate": {1: 99}})
    (band,) = plot.means(laws).collections
    assert {*band.get_paths()[0].vertices[:, 1]} == {*np.ravel(stats.poisson([1, 100]).interval(0.9))}
    assert not plot.means(laws, band=0).collections and not plot.means(Chain(counter, 0).transient([1, 2])).collections
    plt.close("all")


def test_servers_that_a_schedule_adds_start_fresh_times():
    talk = Clock(PhaseType.erlang(2, 1.0))

    def moves(jobs, *, servers=0):
        yield jobs + 1, 1e-9, "in"
        yield jobs - 1, talk.running(min(jobs, servers))

    day, exact = {"servers": {1: 1}}, stats.gamma(2, loc=1, scale=0.5)
    assert_relative(Chain(moves, 0).transient(0, schedule=day).waiting_time("jobs", "in").sf(2), exact.sf(2), 1e-9)
    chain, rng = Chain(moves, 1), np.random.default_rng(0)
    assert stats.kstest([chain.simulate(30, rng, schedule=day).times[1] for _ in range(200)], exact.cdf).pvalue > 1e-3
