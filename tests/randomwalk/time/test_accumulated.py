"""Expected counts and costs, against closed forms and dense exponentials."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from walk_cases import assert_relative

from randomwalk import AccuracyWarning, Chain, InvalidInputError
from randomwalk._time import transient


def queue(load, start=1):
    return Chain(lambda n: [(n + 1, load, "in"), (n - 1, n > 0, "out")], start)


def is_empty(n):
    return n == 0


def test_infinitely_many_servers():
    chain, t = Chain(lambda n: [(n + 1, 50, "in"), (n - 1, n, "out")], 0), np.array([[0, 1e-3, 1], [8, 1e9, 1]])
    assert_relative(chain.accumulated("out", t), 50 * (t + np.expm1(-t)), 1e-10)
    assert_relative(chain.accumulated(["in", "out"], 2), 50 * (4 + np.expm1(-2)), 1e-12)
    assert_relative(chain.accumulated(lambda n: n - 50, 8), 50 * np.expm1(-8), 1e-10)
    assert chain.accumulated("in", []).shape == (0,)
    with pytest.warns(AccuracyWarning):
        chain.accumulated(lambda n: n > 400, 3)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_random_finite_chains(seed, discrete, stops):
    rng = np.random.default_rng(seed)
    rates, costs = rng.random((6, 6)) ** 4 / 6 + np.eye(6, k=1) / 100, rng.normal(size=6)
    chain = Chain(lambda k: enumerate(rates[k]), 0, "discrete" if discrete else "continuous")
    block = np.zeros((7, 7))
    block[:6] = np.column_stack([rates - np.diag(rates.sum(axis=1)), costs])
    block[5] *= not stops
    t = [1, 30, 10**5]
    with mpmath.workdps(25):
        step = mpmath.eye(7) + mpmath.matrix(block) if discrete else mpmath.expm(mpmath.matrix(block))
        exact = [float((step**k)[0, 6]) for k in t]
    t, exact = t + [np.inf] * stops, exact + exact[-1:] * stops
    found = chain.accumulated(lambda k: costs[k], t, until=(lambda k: k == 5) if stops else None)
    np.testing.assert_allclose(found, exact, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("load", [0.5, 0.9999])
def test_a_busy_period(load):
    assert_relative(queue(load).accumulated(lambda n: n, until=is_empty), (1 - load) ** -2, 1e-7)


def test_heavy_traffic_on_a_long_horizon():
    assert_relative(queue(0.999, 0).accumulated(lambda n: n == 0, 1e9), 1e6 + 999, 1e-7)


def test_a_long_horizon_that_a_passage_cuts_short(monkeypatch):
    monkeypatch.setattr(transient, "SMALL_EFFORT", transient.SMALL_EFFORT._replace(cost=0))
    assert_relative(queue(0.99).accumulated(lambda n: n, 2e6, until=is_empty), 1e4, 1e-7)


def test_a_cycle_in_discrete_time():
    found = Chain(lambda n: {(n + 1) % 3: 1}, 0, "discrete").accumulated(lambda n: n, [1, 2, 3, 10**9, 10**9 + 1])
    assert_relative(found, [0, 1, 3, 10**9 - 1, 10**9], 1e-12)


def test_a_cost_that_lies_far_out():
    assert_relative(queue(0.5).accumulated(lambda n: n == 200, until=is_empty), 0.5**199, 1e-10)
    assert_relative(queue(2).accumulated(lambda n: n == 500, until=is_empty), 0.5, 1e-10)


def test_a_passage_with_no_mean():
    assert queue(2).accumulated("in", until=is_empty) == np.inf
    assert queue(1).accumulated(lambda n: -1, until=is_empty) == -np.inf
    assert_relative(Chain(lambda n: {n + 1: 1}, 1).accumulated(lambda n: 0.5**n, until=is_empty), 1, 1e-10)
    game = Chain(lambda n: [(n + 1, 0.5, "bet"), (n - 1, 0.5, "bet")] if 0 < n < 10 else [], 3, "discrete")
    assert_relative(game.accumulated("bet", until=is_empty), 21, 1e-12)
    assert game.accumulated(lambda n: n, until=is_empty) == np.inf
    with pytest.raises(InvalidInputError, match="gains and losses"):
        game.accumulated(lambda n: n - 5, until=lambda n: False)


def test_a_cost_takes_parameters():
    chain = Chain(lambda n, *, price=3: {n + 1: 1}, 0)
    assert_relative(chain.accumulated(lambda n, *, price: price, until=lambda n, *, price: n == price), 9, 1e-12)


@pytest.mark.parametrize(
    "what, arguments, cause",
    [
        ("in", {}, "finite t"),
        ("lost", {"t": 1}, "the events are 'in', 'out'"),
        ("in", {"t": -1}, "negative"),
        (lambda m, n: 1, {"t": 1}, "the cost takes"),
        (lambda n: np.nan, {"until": is_empty}, "NaN"),
        (lambda n: 1j, {"t": 1}, "real number"),
        ("in", {"t": 1, "until": 3}, "until must be a function"),
    ],
)
def test_bad_input(what, arguments, cause):
    with pytest.raises(InvalidInputError, match=cause):
        queue(0.5).accumulated(what, **arguments)
