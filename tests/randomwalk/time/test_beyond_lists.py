"""Passages whose answer lies beyond the likely states, against the formulas of birth-death chains."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats
from walk_cases import assert_relative

from randomwalk import AccuracyWarning, Chain
from randomwalk._time import transient
from randomwalk._time.systems import ChainInModes, Target, listing, start_of


def descent(up, down=lambda n: 1, start=1):
    return Chain(lambda n: [(n + 1, up(n)), (n - 1, down(n))], start).passage_time(lambda n: n == 0)


def descent_beside_a_queue(up):
    def moves(m, n):
        return [((m + 1, n), up(m)), ((m - 1, n), 1), ((m, n + 1), 0.01), ((m, n - 1), n > 0)]

    return Chain(moves, (1, 0)).passage_time(lambda m, n: m == 0)


@pytest.mark.parametrize("passage", [descent, descent_beside_a_queue])
@pytest.mark.parametrize(
    "up", [lambda n: 9 if 14 <= n < 45 else 0.01, lambda n: 0.01 + 12 * math.exp(-(((n - 40) / 20) ** 8))]
)
def test_a_far_stretch_of_outward_drift(passage, up):
    exact = 1 + np.cumprod([up(n) for n in range(1, 200)]).sum()
    assert exact > 2
    assert_relative(passage(up).mean(), exact, 1e-9)


def test_a_far_region_of_slow_moves():
    time = descent(lambda n: 0.1 * (1e-70 if n > 60 else 1), lambda n: 1e-70 if n > 60 else 1)
    assert_relative(time.mean(), (1 + 1e10) / 0.9, 1e-10)


@pytest.mark.parametrize("passage", [descent, descent_beside_a_queue])
def test_a_rare_escape_leaves_no_mean(passage):
    assert passage(lambda n: 2 if n >= 30 else 0.1).mean() == np.inf


def test_the_chance_of_a_rare_escape():
    time = descent(lambda n: 2 if n >= 30 else 0.1)
    assert_relative([time.sf(np.inf), time.cdf(np.inf)], [9 / 19e29, 1], 1e-10)
    assert time.isf(1e-40) == np.inf


def test_a_far_state_with_no_way_out():
    time = descent(lambda n: 0.1 * (n != 100), lambda n: n != 100)
    assert time.mean() == np.inf
    assert_relative(time.sf(np.inf), 9e-100, 1e-10)


def test_a_start_whose_rare_states_are_slow():
    geometric = Chain(lambda n: {n + 1: 0.3, n - 1: n > 0}, 0).stationary()
    assert_relative(descent(lambda n: 0, lambda n: 0.33**n, geometric).mean(), 10, 1e-10)
    assert_relative(descent(lambda n: 0, start=geometric).sf(300), 0.3 * math.exp(-210), 1e-9)
    time = descent(lambda n: 0, lambda n: 1e-60 if n == 100 else 1, geometric)
    assert_relative(time.mean(), 0.3 / 0.7 + 0.3**100 * 1e60, 1e-10)


def test_a_start_from_a_cut_is_followed_further_out():
    poisson = Chain(lambda n: {n + 1: 1, n - 1: n}, 0).stationary()
    n = np.arange(1, 150)
    time = descent(lambda n: 0, lambda n: 25.0**-n, poisson)
    assert_relative(time.mean(), stats.poisson(1).sf(n - 1) @ 25.0**n, 1e-8)


def test_a_moment_that_converges_like_a_power_is_flagged():
    with pytest.warns(AccuracyWarning):
        descent(lambda n: 1, lambda n: 1 + 14 / n).moment(8)


def test_the_extinction_of_a_growing_population():
    time, t = descent(lambda n: 1.4 * n, lambda n: n, 3), np.array([1e-3, 20, np.inf])
    assert_relative(time.cdf(t), (np.expm1(-0.4 * t) / (np.exp(-0.4 * t) - 1.4)) ** 3, 1e-10)
    assert time.mean() == np.inf


def test_a_list_that_is_sized_for_the_tolerance_grows_for_a_tail(monkeypatch):
    for module in (transient, listing):
        monkeypatch.setattr(module, "SMALL_EFFORT", module.SMALL_EFFORT._replace(states=100))

    def moves(m, n):
        return [((m + 1, n), 9), ((m - 1, n + 1), m), ((m, n - 1), n)]

    law, exact = Chain(moves, (0, 0)).transient(2), stats.poisson(9 * -math.expm1(-2))
    assert law.residual > 1e-14
    for own in (law, pickle.loads(pickle.dumps(law))):
        assert_relative([own.mean("m"), own.marginal("m").sf(33)], [exact.mean(), exact.sf(33)], 1e-6)


@pytest.mark.parametrize("up", [lambda n: 9 if 14 <= n < 45 else 0.01, lambda n: 9 if 14 <= int(n) < 45 else 0.01])
def test_a_far_stretch_below_zero(up):
    time = Chain(lambda x: [(x - 1, up(-x)), (x + 1, 1)], -1, signed="x").passage_time(lambda x: x == 0)
    assert_relative(time.mean(), 1 + np.cumprod([up(n) for n in range(1, 200)]).sum(), 1e-9)


def test_a_signed_counter_that_escapes_downward():
    chain = Chain(lambda x: [(x + 1, 1), (x - 1, 2)], 0, signed="x")
    time = chain.passage_time(lambda x: x >= 3)
    assert time.mean() == np.inf
    assert_relative([time.cdf(np.inf), time.cdf(1e5)], 1 / 8, 1e-10)
    position = chain.transient(5).marginal("x")
    assert_relative(position.cdf(-35), stats.skellam(5, 10).cdf(-35), 1e-8)
    with pytest.warns(AccuracyWarning):
        position.cdf(-200)


def test_a_chance_that_converges_like_a_power_is_flagged():
    with pytest.warns(AccuracyWarning):
        descent(lambda n: 1 + 1.3 / n).cdf(np.inf)


def test_modes_see_the_edge_of_a_set_among_states_with_no_move():
    def moves(n, on):
        return [((n + 1, on), 1), ((n - 1, on), 2 * (n > 0)), ((n, False), 1)] * on

    target = Target(Chain(moves, (0, True))._moves, lambda n, on: not on and n >= 30)
    chain = ChainInModes(target.stopped, start_of((0, True)), target)
    assert np.argwhere(chain.target)[:, 1].min() == 30


def test_a_passage_is_certain_though_its_mean_overflows():
    assert descent(lambda n: 900, lambda n: n).cdf(np.inf) == 1
    with pytest.warns(AccuracyWarning):
        descent(lambda n: 900 * (n != 4000), lambda n: n * (n != 4000)).cdf(np.inf)
