"""Parameters that follow a schedule, against closed forms, dense exponentials and a Runge-Kutta method."""

import math
import pickle
import random
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm, null_space
from walk_cases import assert_relative

from randomwalk import AccuracyWarning, Chain, InvalidInputError, NotApplicableError, UnstableError


def no_waiting(n, *, arrival=50.0):
    return [(n + 1, arrival, "in"), (n - 1, n, "out")]


def centre(calls, *, arrival=3.0, agents=2):
    yield calls + 1, arrival
    yield calls - 1, min(calls, agents)
    if calls > agents:
        yield calls - 1, (calls - agents) / 2, "hang up"


def births(n, *, rate=1.0, level=1):
    return [(n + 1, rate, "birth")]


def is_high(n, *, level):
    return n >= level


def generator(size=60, **values):
    matrix = np.zeros((size, size + 1))
    for n in range(size):
        for target, rate, *_ in centre(n, **values):
            matrix[n, target] += rate
    return matrix[:, :-1] - np.diag(matrix[:, :-1].sum(axis=1))


WAVE = {"arrival": lambda t: 50 + 30 * np.sin(t)}
SHIFTS = {"arrival": {2.5: 1.0, 1: 6.0}, "agents": pd.Series([5, 1, 4], [0.5, 2.5, 4])}
ROWS = [(0.5, 3, 2), (0.5, 3, 5), (1.5, 6, 5), (1.5, 1, 1), (2, 1, 4)]


def test_infinitely_many_servers_under_a_wave():
    chain, t = Chain(no_waiting, 0), np.linspace(0, 8, 9)
    cycle, arrivals = 50 + 15 * (np.sin(t) - np.cos(t)), 50 * t + 30 * (1 - np.cos(t))
    means, laws = cycle - 35 * np.exp(-t), chain.transient(t, schedule=WAVE)
    assert_relative(laws.mean("n"), means, 1e-10)
    assert_relative(laws[5].marginal("n").sf([50, 90]), stats.poisson(means[5]).sf([50, 90]), 1e-8)
    assert_relative(laws.rate("in"), WAVE["arrival"](t), 1e-10)
    assert_relative(chain.accumulated("out", t, schedule=WAVE), arrivals - means, 1e-10)
    assert_relative(chain.periodic(2 * np.pi, t, schedule=WAVE).mean("n"), cycle, 1e-10)


def test_shifts_match_exponentials():
    chain, n, x, laws, lost = Chain(centre, 3), np.arange(60), np.eye(61)[3], [], []
    for length, arrival, agents in ROWS:
        block = np.zeros((61, 61))
        block[:60] = np.column_stack([generator(arrival=arrival, agents=agents), (n - agents).clip(0) / 2])
        x = x @ expm(length * block)
        laws, lost = [*laws, x[:60]], [*lost, x[60]]
    t = np.cumsum([row[0] for row in ROWS])
    found = chain.transient([*t, np.inf], schedule=SHIFTS)
    assert_relative(found[:-1].pmf(n[:15]), np.array(laws)[:, :15], 1e-9)
    assert_relative(found[-1].mean(), chain.replace(arrival=1, agents=4).stationary().mean(), 1e-9)
    assert_relative(chain.accumulated("hang up", t, schedule=SHIFTS), lost, 1e-10)
    assert_relative(found[2].expect(lambda calls, *, agents: calls >= agents), 1 - laws[2][0], 1e-10)
    assert pickle.loads(pickle.dumps(found[2])).rate("hang up") == found[2].rate("hang up")


def test_shifts_that_repeat():
    steps = [expm(length * generator(arrival=arrival, agents=agents)) for length, arrival, agents in ROWS]
    (law,) = null_space(np.linalg.multi_dot(steps).T - np.eye(60), 1e-10).T
    found = Chain(centre, 0).periodic(6, [0, 6.5], schedule=SHIFTS)
    assert_relative(found.mean("calls"), np.array([law, law @ steps[0]]) @ np.arange(60) / law.sum(), 1e-9)


def test_a_cycle_near_saturation():
    chain, t = Chain(lambda n, *, load=0: {n + 1: load, n - 1: n > 0}, 0), np.arange(32) * np.pi / 16
    laws = chain.periodic(2 * np.pi, t, schedule={"load": lambda t: 0.9 * (1 + 0.8 * math.sin(t))})
    assert_relative(laws.pmf(0).mean(), 0.1, 1e-8)
    with pytest.raises(UnstableError, match="averaged over the period"):
        chain.periodic(2, schedule={"load": {0: 2, 1: 0.1}})


@pytest.mark.parametrize(
    "arrival, points",
    [
        (lambda t: 1e5 if 3 <= t < 3.00001 else 1, [3, 3.00001]),
        (lambda t: 5 + math.sin(t) + 3 * (t % 3 > 1), [1, 3]),
        (lambda t: np.interp(t, [0, 1.1, 2.7, 4], [0, 9, 0, 2]), [1.1, 2.7]),
        (lambda t: 100 * math.exp(-(((t - 3) / 0.01) ** 2)), [2.9, 3, 3.1]),
    ],
)
def test_jumps_kinks_and_pulses_are_found(arrival, points):
    exact = quad(lambda t: arrival(t) * math.exp(t - 4), 0, 4, points=points, epsabs=0, epsrel=1e-12)[0]
    assert_relative(Chain(no_waiting, 0).transient(4, schedule={"arrival": arrival}).mean("n"), exact, 1e-10)


def test_rates_that_jump_with_a_smooth_parameter():
    chain = Chain(lambda n, *, level=0: {1 - n: int(level)}, 0)
    assert_relative(chain.transient(1, schedule={"level": lambda t: t + 0.7}).pmf(1), -math.expm1(-1.4) / 2, 1e-10)


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_random_finite_chains(seed):
    rng = np.random.default_rng(seed)
    parts, pace, power = 10 ** rng.uniform(-2, 1.5, (3, 4, 4)), rng.uniform(0.3, 3), rng.integers(1, 3)
    schedule = {"a": lambda t: 1 + math.sin(pace * t), "b": lambda t: math.exp(-t)}

    def rates(a, b):
        return parts[0] + a**power * parts[1] + b * parts[2]

    def change(t, x):
        matrix = rates(schedule["a"](t), schedule["b"](t))
        return x @ matrix - x * matrix.sum(axis=1)

    exact = solve_ivp(change, (0, 2), np.eye(4)[0], "DOP853", [0.1, 2], rtol=1e-12, atol=1e-15).y.T
    found = Chain(lambda k, *, a=0, b=0: enumerate(rates(a, b)[k]), 0).transient([0.1, 2], schedule=schedule)
    assert_relative(found.pmf(range(4)), exact, 1e-9)


def test_a_passage_whose_rate_rises():
    chain, t, schedule = Chain(births, 0), np.array([1e-3, 0.5, 5]), {"rate": lambda t: 2 * t}
    time, exact = chain.passage_time(is_high, schedule=schedule), stats.rayleigh(scale=0.5**0.5)
    for own in (time, pickle.loads(pickle.dumps(time))):
        for method, x in (("sf", t), ("cdf", t), ("pdf", t), ("moment", 1), ("moment", 3), ("ppf", 0.3)):
            assert_relative(getattr(own, method)(x), getattr(exact, method)(x), 1e-10)
    assert_relative(chain.accumulated(lambda n: 1, until=is_high, schedule=schedule), exact.mean(), 1e-10)
    with pytest.warns(AccuracyWarning):
        time.sf(12)


def test_a_passage_across_changes():
    chain, e = Chain(births, 0), math.exp(-1)
    time = chain.passage_time(is_high, schedule={"rate": {1: 3}})
    assert_relative([*time.sf([0.5, 1, 50]), time.mean()], [e**0.5, e, e**148, 1 - 2 * e / 3], 1e-11)
    assert_relative(chain.accumulated(lambda n: 1, until=is_high, schedule={"rate": {1: 3}}), time.mean(), 1e-11)
    time = chain.passage_time(is_high, schedule={"level": {0: 2, 1: 1, 2: 0}})
    assert_relative([*time.sf([0.5, 1, 2]), time.mean()], [1.5 * e**0.5, e, 0, 2 - 2 * e - e * e], 1e-11)


@pytest.mark.parametrize("opening", [{0: 0, 5: 1, 500: 2}, lambda t: t > 5])
def test_a_passage_that_must_wait_for_an_opening(opening):
    time = Chain(births, 0).passage_time(is_high, schedule={"rate": opening})
    assert_relative([time.mean(), time.var()], [6, 1], 1e-10)


@pytest.mark.parametrize("closing, rate", [(1, {1: 0}), (200, {200: 0}), (50, lambda t: t < 50)])
def test_a_passage_that_a_closing_may_prevent(closing, rate):
    time, never = Chain(births, 0).passage_time(is_high, schedule={"rate": rate}), math.exp(-closing)
    assert time.mean() == np.inf
    assert_relative([time.sf(np.inf), time.if_reached().mean()], [never, 1 - closing * never / (1 - never)], 1e-10)


def test_a_race_under_a_function():
    chain = Chain(lambda game, *, rate=0: {"won": rate, "lost": 1} if game == "on" else {}, "on")
    time = chain.passage_time(lambda game: game == "won", schedule={"rate": lambda t: t})
    chance, mean = (quad(lambda t, k: t**k * math.exp(-t - t * t / 2), 0, 20, (k,))[0] for k in (1, 2))
    assert_relative(
        [time.cdf(np.inf), time.sf(1e6), time.if_reached().mean()], [chance, 1 - chance, mean / chance], 1e-9
    )


def test_discrete_time():
    chain, fading = Chain(births, 0, "discrete", parameters={"rate": 0.5}), {"rate": lambda t: 1 / (t + 2)}
    assert_relative(chain.transient([1, 3], schedule=fading).mean("n"), [1 / 2, 13 / 12], 1e-13)
    assert_relative(chain.accumulated("birth", 3, schedule=fading), 13 / 12, 1e-13)
    steps = chain.passage_time(is_high, schedule={"rate": {0: 0, 1.5: 0.25, 4: 1}})
    assert_relative(
        [*steps.pmf([2, 3, 4, 5]), steps.mean(), *steps.ppf([0, 1])], [0, 1 / 4, 3 / 16, 9 / 16, 69 / 16, 2, 5], 1e-13
    )
    assert_relative(chain.passage_time(is_high, schedule={"level": {2: 0}}).pmf([1, 2, 3]), [0.5, 0.5, 0], 1e-13)
    coin = Chain(lambda up, *, bias=0: {1: bias, 0: 1 - bias}, 0, "discrete")
    assert_relative(coin.periodic(2, [0, 1], schedule={"bias": {0: 0.2, 1: 0.7}}).mean("up"), [0.7, 0.2], 1e-12)


@pytest.mark.parametrize(
    "schedule, cause",
    [
        ({"staff": {0: 1}}, "unknown parameter 'staff'; the model has 'arrival', 'agents'"),
        ([1, 2], "schedule must be a dict"),
        ({"agents": 3}, "function of time, or a dict or Series"),
        ({"agents": {1: np.nan}}, "NaN from the time 1"),
        ({"agents": {np.nan: 1}}, "not a finite number"),
        ({"agents": pd.Series([1, 2], [1, 1])}, "time 1 twice"),
        ({"agents": pd.Series([1], pd.to_datetime(["2024-01-01"]))}, "set_axis"),
        ({"arrival": lambda t: np.nan if t > 1 else 1}, "gives nan"),
        ({"arrival": lambda t: 1 - t}, "negative"),
        ({"arrival": lambda t: 0.999 + math.cos(2.3 * t)}, "negative"),
        ({"arrival": partial(random.Random(0).uniform, 1)}, "random"),
    ],
)
def test_bad_schedules_are_named(schedule, cause):
    with pytest.raises(InvalidInputError, match=cause):
        Chain(centre, 0).transient(2, schedule=schedule)


def test_bad_times_are_named():
    chain = Chain(centre, 0)
    for call, cause in [
        (lambda: chain.transient(np.inf, schedule=WAVE), "use periodic"),
        (lambda: chain.periodic(0, schedule=WAVE), "one positive number"),
        (lambda: chain.periodic(3, schedule=SHIFTS), "beyond the period"),
    ]:
        with pytest.raises(InvalidInputError, match=cause):
            call()


def test_a_rate_that_rises_from_zero_or_fades_keeps_its_digits():
    chain = Chain(births, 0)
    assert_relative(chain.transient([1e-3, 1], schedule={"rate": lambda t: t**4}).mean("n"), [2e-16, 0.2], 1e-9)
    assert_relative(chain.passage_time(is_high, schedule={"rate": lambda t: 3 / (1 + t)}).mean(), 0.5, 1e-7)
    assert chain.accumulated("birth", 2, schedule={"rate": {0: 0, 5: 1}}) == 0


def test_values_that_are_no_numbers():
    chain = Chain(lambda n, *, mode="off", rates=(1, 1): {n + 1: rates[int(mode == "on")]}, 0)
    schedule = {"mode": lambda t: "on" if 1 < t < 3.3 else "off", "rates": {2: np.array([0, 3.0])}}
    assert_relative(chain.transient(5, schedule=schedule).mean("n"), 2 + 1.3 * 3, 1e-12)


def test_a_chain_in_step_with_its_schedule_has_no_periodic_law():
    with pytest.raises(NotApplicableError, match="in step"):
        Chain(lambda n, *, chance=1: {1 - n: chance}, 0, "discrete").periodic(3, schedule={"chance": {2: 0}})


def test_a_passage_survives_an_error_of_its_schedule():
    time = Chain(births, 0).passage_time(is_high, schedule={"rate": lambda t: [1, 2, 3, 4, 5][int(t)]})
    for _ in range(2):
        with pytest.raises(IndexError):
            time.sf(9)
    assert_relative(time.sf(2), math.exp(-3), 1e-12)
