"""A passage given that it ends. For a birth-death chain that escapes, that is the passage with the rates swapped."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats
from walk_cases import assert_relative

from randomwalk import Chain, NotApplicableError


def descent(up, down, start, time="continuous"):
    return Chain(lambda n: [(n + 1, up(n)), (n - 1, down(n))], start, time).passage_time(lambda n: n == 0)


@pytest.mark.parametrize("up, start", [(1.25, 3), (3, 150)])
def test_an_overloaded_busy_period(up, start):
    time, swapped = descent(lambda n: up, lambda n: 1, start), descent(lambda n: 1, lambda n: up, start)
    given, t = time.if_reached(), np.array([0.3, 1, 3]) * start
    assert_relative([given.mean(), given.var()], [start / (up - 1), start * (up + 1) / (up - 1) ** 3], 1e-10)
    for method in ("cdf", "sf", "pdf"):
        assert_relative(getattr(given, method)(t), getattr(swapped, method)(t), 1e-9)
    assert given.cdf(np.inf) == 1 and given.if_reached() is given and swapped.if_reached() is swapped


def test_an_extinction_and_its_copy():
    time, t = descent(lambda n: 1.4 * n, lambda n: n, 1), np.array([1, 20, 100])
    exact = 0.4 * np.exp(-0.4 * t) / (1.4 - np.exp(-0.4 * t))
    assert_relative(time.if_reached().sf(t), exact, 1e-9)
    assert_relative(pickle.loads(pickle.dumps(time.if_reached())).sf(t[:2]), exact[:2], 1e-9)
    assert_relative(time.if_reached().mean(), math.log(3.5), 1e-10)


def test_a_condition_of_chance_1e_minus_90():
    def moves(n):
        return {n + 1: 1e-3, -1: 0.999} if n >= 0 else {}

    given, t = Chain(moves, 0).passage_time(lambda n: n == 30).if_reached(), [1, 30, 300]
    assert_relative([*given.sf(t), *given.cdf(t)], [*stats.gamma(30).sf(t), *stats.gamma(30).cdf(t)], 1e-10)
    steps = Chain(moves, 0, "discrete").passage_time(lambda n: n == 30).if_reached()
    assert steps.ppf([0, 0.5, 1]).tolist() == [29, 30, 30] and steps.var() == 0


def test_steps_of_a_walk_that_escapes():
    given, k = descent(lambda n: 0.7, lambda n: 0.3, 1, "discrete").if_reached(), np.array([1, 3, 41])
    assert_relative(given.pmf(k), stats.binom(k, 0.3).pmf(k // 2) / k, 1e-10)
    assert given.ppf([0, 1]).tolist() == [0, np.inf]


def test_a_rare_slow_path_counts_in_the_mean():
    def moves(n):
        return {n + 1: 0.1, 0: 0.45, -1: 0.45} if 0 < n < 60 else {0: 1e-70} if n == 60 else {}

    assert_relative(Chain(moves, 1).passage_time(lambda n: n == 0).if_reached().mean(), 2e11 + 1 / 0.9, 1e-10)


def test_a_start_in_the_set_or_none_that_reaches_it():
    given = Chain(lambda n: {}, {0: 0.3, 1: 0.7}).passage_time(lambda n: n == 0).if_reached()
    assert (given.mean(), given.cdf(0), given.sf(1)) == (0, 1, 0)
    given = (
        Chain(lambda n: {0: 1, 2: 1} if n == 1 else {}, {0: 0.5, 1: 0.5}).passage_time(lambda n: n == 0).if_reached()
    )
    assert_relative([given.cdf(0), given.sf(1)], [2 / 3, math.exp(-2) / 3], 1e-12)
    with pytest.raises(NotApplicableError, match="never reached"):
        descent(lambda n: 1, lambda n: 0, 1).if_reached()
