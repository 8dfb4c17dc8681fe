"""Stationary laws by simulation, against exact ones."""

import numpy as np
import pytest

from qtoeplitz import AccuracyWarning, ConvergenceError, InvalidInputError, UnstableError
from randomwalk import Chain, Clock, PhaseType, models


def simulated(*model, tol=0.1):
    return Chain(*model).stationary(method="simulation", tol=tol)


def assert_covers(law, f, exact):
    assert abs(law.expect(f) - exact) <= law.expect_error(f)


@pytest.fixture(scope="module")
def laws():
    chain = models.shortest_queue(1.8, [1, 1, 1])
    return chain.stationary(method="simulation", tol=0.04), chain.stationary()


def test_means_meet_the_tolerance_and_are_repeatable(laws):
    law, exact = laws
    assert law.method == "simulation" != exact.method
    for k in range(3):
        assert abs(law.mean(k) - exact.mean(k)) <= law.expect_error(k) <= 0.04 * law.mean(k)
    again = models.shortest_queue(1.8, [1, 1, 1]).stationary(method="simulation", tol=0.04)
    assert again.mean().tolist() == law.mean().tolist()


def test_the_other_questions(laws):
    law, exact = laws
    assert abs(law.pmf(0, 0, 0) - exact.pmf(0, 0, 0)) <= law.pmf_error(0, 0, 0) < 0.1 * exact.pmf(0, 0, 0)
    for question in (
        lambda own: own.marginal(lambda *q: max(q)).sf(0),
        lambda own: own.marginal(0).mean(),
        lambda own: own.rate("departure"),
        lambda own: own.before("departure q0").mean(0),
        lambda own: own.given(lambda a, b, c: a >= b).mean(0),
    ):
        assert question(law) == pytest.approx(question(exact), rel=0.04)


def test_what_was_not_seen_is_flagged(laws):
    law, exact = laws
    for question in (lambda: law.marginal(0).sf(25), lambda: law.expect(lambda a, b, c: a > 25)):
        with pytest.warns(AccuracyWarning, match="simulation"):
            assert question() == 0
    assert law.pmf_error(20, 20, 20) > exact.pmf(20, 20, 20)


def test_a_far_start_is_forgotten():
    assert_covers(simulated(lambda n: {n + 1: 1, n - 1: 2 * (n > 0)}, 1500), lambda n: n, 1)


def test_clocks_signs_and_steps():
    talk = Clock(PhaseType.erlang(3, 1.0))
    model = lambda n: [(n + 1, 0.5, "call"), (n - 1, talk.running(min(n, 1)))], 0
    law, exact = simulated(*model), Chain(*model).stationary().waiting_time("n", "call")
    assert_covers(law, lambda n: n, 0.5 + 0.25 * 4 / 3)
    assert law.waiting_time("n", "call", tol=0.5).sf(1) == pytest.approx(exact.sf(1), rel=0.1)
    chain = Chain(lambda n: {n + 1: 0.1 + 0.3 * (n < 0), n - 1: 0.1 + 0.3 * (n > 0)}, 0, "discrete", signed="n")
    assert_covers(chain.stationary(method="simulation", tol=0.1), lambda n: abs(n), 8 / 15)


def test_a_chain_that_ends_in_one_state():
    assert simulated(lambda n: {n - 1: n}, 5).pmf(0) == 1
    with pytest.raises(InvalidInputError, match="several closed classes"):
        simulated(lambda n: {n + 1: 1, n - 1: 1} if 0 < n < 4 else {}, 2)


def test_refusals():
    with pytest.raises(UnstableError, match="q0 and q1 and q2"):
        models.shortest_queue(6, [1, 1, 1]).stationary(method="simulation", tol=0.1)
    with pytest.raises(ConvergenceError, match=r"Pass a tol of 0\.00"):
        models.tandem(1, [3, 3]).stationary(method="simulation")
    with pytest.raises(InvalidInputError, match="below zero"):
        simulated(lambda a, b, c: [((a + 1, b, c), 1), ((a - 1, b - (a > 9), c), 1.2 * (a > 0))], (0, 0, 0))


def test_the_intervals_hold_for_many_independent_queues():
    law = simulated(lambda *up: [((*up[:k], 1 - x, *up[k + 1 :]), 1 + 3 * x) for k, x in enumerate(up)], (0,) * 10)
    misses = np.abs(law.mean() - 0.2) / [law.expect_error(k) for k in range(10)]
    assert np.sqrt(np.mean(misses**2)) > 0.05 and misses.max() < 1
