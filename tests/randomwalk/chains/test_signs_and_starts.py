"""Counters of either sign, starts that are distributions, limits over several classes, and outer variables."""

import copy
import math
import pickle
from functools import partial

import numpy as np
import pytest
from scipy import special, stats
from walk_cases import assert_relative

from randomwalk import Chain, InvalidInputError, UnstableError


def two_sided(x):
    """Its law is like 0.5**x above zero, and like 0.8**-x below."""
    return [(x + 1, 1 if x >= 0 else 2.5), (x - 1, 2)]


def test_a_signed_counter_that_settles_keeps_its_far_tails():
    chain = Chain(two_sided, 0, signed="x")
    law, x = chain.stationary(), chain.stationary().marginal("x")
    assert (law.method, chain.counters) == ("qbd", ("x",)) and "signed:      x" in str(chain)
    assert_relative(law.pmf([-1000, 0, 300]), np.array([0.8**1000, 1, 0.5**300]) / 6, 1e-10)
    assert_relative([law.mean("x"), x.sf(299), x.cdf(-1000)], [-3, 0.5**300 / 3, 5 * 0.8**1000 / 6], 1e-10)
    assert x.ppf([0, 1e-30, 1]).tolist() == [-np.inf, -308, np.inf]
    assert pickle.loads(pickle.dumps(chain)).stationary().mean("x") == law.mean("x")


def test_a_stock_with_backorders_beside_a_queue():
    def moves(stock, jobs):
        return {
            (stock - 1, jobs): 1,
            (stock + 1, jobs): 2 * (stock < 5),
            (stock, jobs + 1): 1,
            (stock, jobs - 1): 4 * (jobs > 0),
        }

    law = Chain(moves, (5, 0), signed=["stock"]).stationary()
    assert law.method != "cut" and law.marginal("stock").ppf(1) == 5
    assert_relative([*law.mean(), law.marginal("stock").cdf(-20)], [4, 1 / 3, 0.5**25], 1e-8)


def test_a_signed_counter_that_never_settles():
    law = Chain(lambda n: [(n + 1, 2 + 0.5 * max(-n, 0)), (n - 1, 2.5 + 0.5 * max(n, 0))], 0, signed="n").stationary()
    below = np.cumprod(2.5 / (2 + 0.5 * np.arange(1, 200)))
    total = 1 + below.sum() + np.cumprod(2 / (2.5 + 0.5 * np.arange(1, 200))).sum()
    assert_relative([law.mean("n"), law.marginal("n").cdf(-80)], [-1, below[79:].sum() / total], 1e-8)


def test_a_second_hump_below_zero():
    def up(n):
        return 1.0 if n >= 0 else 20.0 if n > -60 else 0.1 if n > -130 else -n / 50

    def down(n):
        return max(n, 1)

    values = np.arange(-600, 60)
    exact = special.softmax(np.cumsum([math.log(up(n - 1) / down(n)) for n in values])) @ values
    assert_relative(Chain(lambda n: {n + 1: up(n), n - 1: down(n)}, 0, signed="n").stationary().mean("n"), exact, 1e-8)


@pytest.mark.parametrize(
    "moves", [lambda x: {x + 1: 1, x - 1: 2}, lambda x: {x + 1: 1 + math.exp(min(x, 0)), x - 1: max(x, 3)}]
)
def test_an_escape_downward_is_unstable(moves):
    with pytest.raises(UnstableError, match="transient"):
        Chain(moves, 0, signed="x").stationary()


def test_signed_counters_in_time():
    chain = Chain(lambda x: [(x + 1, 2.0), (x - 1, 1.0)], 0, signed="x")
    assert_relative(chain.transient(5).marginal("x").pmf([-9, 0, 7]), stats.skellam(10, 5).pmf([-9, 0, 7]), 1e-8)
    assert_relative(chain.passage_time(lambda x: x == 4).mean(), 4, 1e-8)
    settled = Chain(two_sided, Chain(two_sided, 0, signed="x").stationary(), signed="x")
    assert_relative(settled.transient(3).mean("x"), -3, 1e-8)


def test_a_fall_without_signed_names_both_cures():
    with pytest.raises(InvalidInputError, match=r"if x > 0.*signed='x'"):
        Chain(two_sided, 0).stationary()
    with pytest.raises(InvalidInputError, match="unknown coordinate 'y'"):
        Chain(two_sided, 0, signed="y")


def deaths(n):
    return [(n - 1, n)]


@pytest.mark.parametrize("start", [{0: 0.25, 4: 0.75}, stats.poisson(3), stats.binom(6, 0.5), stats.geom(1 / 3)])
def test_a_start_from_a_distribution(start):
    assert_relative(Chain(deaths, start).transient(1).mean("n"), 3 / math.e, 1e-9)


def test_a_start_keeps_its_tail_and_its_labels():
    assert_relative(Chain(deaths, stats.poisson(3)).transient(1).pmf(20), stats.poisson(3 / math.e).pmf(20), 1e-8)
    chain = Chain(lambda n, way: {(n - 1, way): n * (way == "fast")}, {(2, "fast"): 0.5, (1, "still"): 0.5})
    assert_relative(chain.transient([1, np.inf]).mean("n"), [0.5 + 1 / math.e, 0.5], 1e-9)


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ({0: 0.5, 1: 0.4}, "add up to 0.9"),
        ({0: 1.5, 1: -0.5}, "negative"),
        ({}, "add up to 0"),
        ({0: 0.5, (1, 2): 0.5}, "same number"),
        (stats.norm(), "integers"),
        (stats.poisson, "frozen"),
        (stats.poisson([1, 2]), "one distribution"),
    ],
)
def test_a_bad_start_is_refused(start, cause):
    with pytest.raises(InvalidInputError, match=cause):
        Chain(deaths, start)


@pytest.mark.parametrize(("goal", "start"), [(6, 2), (600, 3)])
def test_where_a_game_ends(goal, start):
    law = Chain(lambda n: {n + 1: 0.4, n - 1: 0.6} if 0 < n < goal else {}, start, time="discrete").transient(np.inf)
    assert_relative(law.pmf(goal), (1.5**start - 1) / (1.5**goal - 1), 1e-10)
    assert law.pmf(1) == 0


def test_the_limit_weighs_infinite_classes():
    def moves(n, way):
        if not way:
            return {(n + 1, 0): 1, (n, 1): 1, (n, 2): 2, (0, 3): 1}
        return {(n + 1, way): way < 3, (n - 1, way): 2 * (n > 0) if way == 1 else n / 5}

    seen = []
    law = Chain(moves, (0, 0)).transient(np.inf, callback=seen.append)
    assert_relative([law.mean("n"), *law.marginal("way").pmf([1, 2, 3])], [2.75, 0.25, 0.5, 0.25], 1e-9)
    assert seen


def test_the_limit_finds_a_far_and_rare_class():
    law = Chain(lambda n: {n + 1: n > 0, n - 1: 2 * (n not in (0, 300))}, 1).transient(np.inf)
    assert_relative(law.marginal("n").sf(200), 2.0**-300, 1e-9)


def test_marginals_in_time_have_intervals_and_draws():
    jobs, exact = Chain(lambda n: {n + 1: 2}, 0).transient([1, 5]).marginal("n"), stats.poisson([2, 10])
    assert np.array_equal(jobs.interval(0.9), exact.interval(0.9)) and np.array_equal(jobs.median(), exact.median())
    assert_relative(jobs.logsf(12), exact.logsf(12), 1e-8)
    assert_relative(jobs.rvs(4000, rng=0).mean(axis=1), [2, 10], 0.05)


LOAD = 0.0


def with_a_global(n):
    return [(n + 1, LOAD), (n - 1, n > 0)]


def with_a_comprehension(n):
    return [move for step in (1, -1) for move in [(n + step, LOAD if step > 0 else n > 0) for _ in "x"]]


def with_a_helper(n):
    return with_a_global(n)


class WithAMethod:
    def __call__(self, n):
        return with_a_global(n)


@pytest.mark.parametrize(
    "moves", [with_a_global, with_a_comprehension, with_a_helper, partial(with_a_global), WithAMethod()]
)
@pytest.mark.parametrize(
    "copier", [lambda chain: chain, copy.deepcopy, lambda chain: pickle.loads(pickle.dumps(chain))]
)
def test_a_sweep_over_an_outer_variable(moves, copier):
    global LOAD
    chains = []
    for LOAD in (0.2, 0.5, 0.8):  # noqa: B007
        chains.append(Chain(moves, 0))
    assert_relative([copier(chain).stationary().mean("n") for chain in chains], [0.25, 1, 4], 1e-12)


def test_a_condition_is_bound_when_it_is_given():
    class Above:
        def __init__(self):
            self.levels = [3]

        def __call__(self, n):
            return n >= self.levels[0]

    above, chain = Above(), Chain(partial(lambda n, *, rate: {n + 1: rate}, rate=1.0), 0)
    levels = above.levels
    given = above, above.__call__, partial(lambda own, n: n >= own[0], levels), lambda n: n >= levels[0]
    times = [chain.passage_time(until) for until in given]
    levels[0] = 5
    assert_relative([time.mean() for time in times], [3] * 4, 1e-10)


def test_the_lower_tail_of_a_falling_function_is_not_zero_beyond_a_cut():
    law = Chain(lambda n: {n + 1: 3, n - 1: n}, 0).stationary()
    assert_relative(law.marginal(lambda n: 100 - n).cdf(20), stats.poisson(3).sf(79), 1e-8)
