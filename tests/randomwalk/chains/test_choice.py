"""The choice of a method, the error of an expectation, and a finite chain as a matrix."""

import numpy as np
import pytest
from scipy import sparse, stats
from walk_cases import assert_relative

import randomwalk
from qtoeplitz.finite import stationary_vector
from randomwalk import Chain, InvalidInputError, NotApplicableError, models


def queue(n, room=np.inf):
    return {n + 1: 0.5 * (n < room), n - 1: n > 0}


def tandem(m, n):
    return {(m + 1, n): 1, (m - 1, n + 1): 2 * (m > 0), (m, n - 1): 3 * (n > 0)}


def impatient(n):
    return {n + 1: 3, n - 1: n}


@pytest.mark.parametrize(
    ("chain", "methods", "mean"),
    [
        (Chain(tandem, (0, 0)), ["kernel", "cr", "modes", "cut"], [1, 0.5]),
        (models.jsq(0.5).as_chain(), ["compensation", "kernel", "modes"], models.jsq(0.5).stationary().mean()),
        (Chain(queue, 0), ["qbd", "cut"], [1]),
        (Chain(lambda n: queue(n, 2), 0), ["finite"], [4 / 7]),
        (models.tandem(1, (2, 3)), ["modes"], [1, 0.5]),
    ],
)
def test_every_method_that_fits_gives_the_same_law(chain, methods, mean):
    for method in methods:
        law = chain.stationary(method=method)
        assert law.method == method
        assert_relative(law.mean(), mean, 1e-9)


@pytest.mark.parametrize(
    ("moves", "start", "method", "reason"),
    [
        (queue, 0, "finite", "no bound"),
        (queue, 0, "modes", "two counters"),
        (queue, 0, "kernel", "needs a walk"),
        (tandem, (0, 0), "qbd", "one counter, and this chain has 2"),
        (tandem, (0, 0), "compensation", "north or east"),
        (impatient, 0, "qbd", "n is used for its value"),
        (lambda n: queue(n, 5), 0, "modes", "the chain is finite"),
    ],
)
def test_a_method_that_does_not_fit_says_why(moves, start, method, reason):
    with pytest.raises(NotApplicableError, match=reason):
        Chain(moves, start).stationary(method=method)


def test_an_unknown_method_lists_the_known_ones():
    with pytest.raises(InvalidInputError, match="'auto', 'finite'.*'cut'"):
        Chain(queue, 0).stationary(method="lu")


@pytest.mark.parametrize("method", ["kernel", "cr", "modes", "cut"])
def test_the_error_of_an_expectation_holds_and_is_small(method):
    law = Chain(tandem, (0, 0)).stationary(method=method)
    for f, exact in [(min, 0.2), (lambda m, n: m - 2 * n, 0), (lambda m, n: 0.5 ** int(m), 2 / 3)]:
        assert abs(law.expect(f) - exact) <= law.expect_error(f) < 1e-7
    assert abs(law.mean("n") - 0.5) <= law.expect_error("n") == law.expect_error(1) < 1e-7


def test_the_error_of_an_expectation_in_time_and_of_a_walk():
    laws, exact = Chain(impatient, 0).transient([1, 2]), -3 * np.expm1([-1, -2])
    assert (np.abs(laws.mean("n") - exact) <= laws.expect_error("n")).all() and laws.expect_error("n").max() < 1e-9
    law = models.jackson((1, 1), (2, 4), (0, 0)).stationary(method="modes")
    assert abs(law.expect(np.add) - 4 / 3) <= law.expect_error(np.add) < 1e-8


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_a_finite_chain_as_a_matrix(time):
    chain = Chain(lambda k: [(k + 1, (4 - k) / 10), (k - 1, k / 10), (k, 0.1)], 2, time)
    matrix, states = chain.to_matrix()
    assert isinstance(matrix, sparse.csr_array) and states[0] == (2,)
    np.testing.assert_allclose(matrix.sum(axis=1), time == "discrete", atol=1e-15)
    assert matrix[[states.index((1,))], [states.index((2,))]] == 0.3
    assert_relative(stationary_vector(matrix, time), stats.binom(4, 0.5).pmf(np.ravel(states)), 1e-13)


def test_the_matrix_covers_every_state_of_a_starting_law_but_no_counter():
    start = Chain(lambda n: queue(n, 3), 0).stationary()
    assert sorted(Chain(lambda n: {n - 1: n}, start).to_matrix()[1]) == [(0,), (1,), (2,), (3,)]
    with pytest.raises(NotApplicableError, match="n can grow without bound"):
        Chain(queue, 0).to_matrix()


def test_the_types_that_users_hold():
    chain = Chain(queue, 0)
    held = {
        "ChainLaw": chain.stationary(),
        "Marginal": chain.stationary().marginal("n"),
        "Stability": chain.stability(),
        "PassageTime": chain.passage_time(lambda n: n > 2),
        "PassageSteps": Chain(lambda n: {n + 1: 0.5}, 0, "discrete").passage_time(lambda n: n > 2),
    }
    assert [name for name, value in held.items() if not isinstance(value, getattr(randomwalk, name))] == []
