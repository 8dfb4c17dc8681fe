"""What lies beyond a cut is not nothing, and a question that needs a longer cut gets one."""

import copy
import math
import pickle

import numpy as np
import pytest
from scipy import special, stats
from walk_cases import assert_relative

from randomwalk import AccuracyWarning, Chain, ConvergenceError, TooLargeError, UnstableError
from randomwalk._solvers.stability.sampled import _growth_inside
from tests.oracles.chain_verdicts import judge_chain
from tests.oracles.chains import random_chain
from tests.oracles.verdicts import Verdicts


def line(up, down):
    return lambda n: [(n + 1, up(n)), (n - 1, down(n) if n else 0)]


def line_mean(up, down, size):
    return special.softmax(np.cumsum([0] + [math.log(up(n) / down(n + 1)) for n in range(size)])) @ np.arange(size + 1)


SCHLOEGL = (lambda n: 3 * n * n / 1830 + 1540000 / 18300, lambda n: n**3 / 1830000 + n)
VALLEY = (lambda n: 20.0 if n < 100 else 300.0, lambda n: 1.0 * n)


@pytest.mark.parametrize(
    ("up", "down", "size"),
    [
        (*SCHLOEGL, 6000),
        (lambda n: 2.0 if 6000 <= int(n) < 9000 else 0.9, lambda n: 1.0, 11000),
        (lambda n: 2.0 * 1e-70 ** (n >= 60), lambda n: n * 1e-72 ** (n >= 60), 600),  # slow moves hold the mass
        (lambda n: n + 1.0, lambda n: n + 50.0, 10_000),
        (lambda n: 3.0 / 2**n, lambda n: 1.0, 60),  # it overflows where there is no mass
    ],
)
def test_the_mean_of_a_line(up, down, size):
    assert_relative(Chain(line(up, down), 0).stationary().mean("n"), line_mean(up, down, size), 1e-8)


def test_a_second_hump_beside_another_counter():
    up, down = VALLEY
    law = Chain(
        lambda m, n: {(m + 1, n): 2, (m - 1, n): m, (m, n + 1): up(n), (m, n - 1): down(n)}, (0, 0)
    ).stationary()
    assert_relative(law.mean(), [2, line_mean(up, down, 600)], 1e-7)


def test_a_second_hump_off_the_axes():
    """The total has two humps, and each unit is of either kind by chance."""
    up, down = (lambda n: 4.0 if n < 40 else 110.0), VALLEY[1]

    def moves(a, b):
        return {(a + 1, b): up(a + b) / 4, (a, b + 1): 3 * up(a + b) / 4, (a - 1, b): a, (a, b - 1): b}

    assert_relative(Chain(moves, (0, 0)).stationary().mean(), line_mean(up, down, 400) * np.array([0.25, 0.75]), 1e-7)


def test_a_drift_that_fades_has_a_law():
    chain = Chain(line(lambda n: 1.0, lambda n: 1 + 8 / n), 0)
    assert chain.stability().kind == "positive recurrent"
    assert_relative(chain.stationary().mean("n"), 1 / 6, 1e-6)
    with pytest.raises(UnstableError, match="null recurrent"):
        Chain(line(lambda n: 1.0, lambda n: 1 + 0.5 / n), 0).stationary()


def test_stiff_reactions_are_not_called_unstable():
    def moves(rna, protein, dimer):
        yield from [((rna + 1, protein, dimer), 12), ((rna - 1, protein, dimer), rna)]
        yield from [((rna, protein + 1, dimer), 4 * rna), ((rna, protein - 1, dimer), protein / 2)]
        yield (rna, protein - 2, dimer + 1), 0.03 * protein * (protein - 1)
        yield from [((rna, protein + 2, dimer - 1), dimer / 2), ((rna, protein, dimer - 1), 0.3 * dimer)]

    search = Chain(moves, (0, 0, 0))._problem.generator.search
    assert _growth_inside(search.moves, (120, 120, 120), [0, 1, 2], np.array([1.25, 0.25, 0.25])) <= 1


def test_far_questions_get_a_longer_cut():
    law, exact = Chain(line(lambda n: 10, lambda n: n), 0).stationary(), stats.poisson(10)
    assert_relative(law.expect(lambda n: n > 200), exact.sf(200), 1e-6)
    assert_relative(law.expect(lambda n: 3.0**n), math.exp(20), 1e-6)
    assert_relative(law.marginal("n").sf([5, 150]), exact.sf([5, 150]), 1e-6)
    assert_relative(law.marginal("n").logpmf([12, 120]), exact.logpmf([12, 120]), 1e-9)
    assert law.marginal("n").isf(1e-100) == np.argmax(exact.sf(np.arange(200)) <= 1e-100)
    assert law.expect(lambda n: n < 0) == 0
    with pytest.warns(AccuracyWarning):
        law.marginal("n").logsf(10**6)


def test_an_answer_does_not_depend_on_earlier_questions():
    first, second = (Chain(line(lambda n: 10, lambda n: n), 0).stationary() for _ in "ab")
    first.marginal("n").sf(150)
    assert (first.mean("n"), first.pmf(60)) == (second.mean("n"), second.pmf(60))


@pytest.mark.parametrize("copier", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_of_a_cut_keeps_its_tails(copier):
    law = Chain(lambda m, n: {(m + 1, n): 30, (m - 1, n + 1): m, (m, n - 1): n}, (0, 0)).stationary()
    assert_relative(copier(law).marginal("n").sf(75), stats.poisson(30).sf(75), 1e-6)


def test_a_call_centre_of_real_size():
    law = Chain(line(lambda n: 1650, lambda n: min(n, 1500) + max(n - 1500, 0) / 4), 0).stationary()
    assert_relative(law.marginal("n").sf(2352), 0.0009987948868472039, 1e-8)


def test_a_huge_finite_chain_whose_mass_is_compact():
    law = Chain(lambda n: {n + 1: 2 * (n < 10**9), n - 1: n > 0}, 10**9 - 5).stationary()
    assert law.method == "cut"
    assert_relative(law.pmf([10**9, 10**9 - 40]), [0.5, 0.5**41], 1e-9)


def test_a_very_long_step_is_refused():
    with pytest.raises(TooLargeError, match="100,000,000"):
        Chain(lambda n: [(n + 10**8, 1e-9), (n - 1, n > 0)], 0).stationary()


def test_logsf_goes_below_underflow():
    jobs = Chain(line(lambda n: 1, lambda n: 2), 0).stationary().marginal("n")
    assert_relative(jobs.logsf([0, 5000]), np.log(0.5) * np.array([1, 5001]), 1e-12)


def test_weighted_sharing_has_no_false_hump():
    """Whatever the weights, the mean work is that of an M/G/1 queue."""

    def moves(*jobs):
        shares = [weight * n for weight, n in zip((1, 2, 4), jobs, strict=True)]
        for k, (arrival, service) in enumerate([(0.2, 1), (0.3, 1.2), (0.5, 2)]):
            yield (*jobs[:k], jobs[k] + 1, *jobs[k + 1 :]), arrival
            yield (*jobs[:k], jobs[k] - 1, *jobs[k + 1 :]), service * shares[k] / max(sum(shares), 1)

    work = Chain(moves, (0, 0, 0)).stationary().mean() @ [1, 1 / 1.2, 1 / 2]
    assert_relative(work, (0.2 + 0.3 / 1.2**2 + 0.5 / 4) / 0.3, 1e-7)


def test_a_flat_chain_of_a_billion_states_is_refused_with_its_size():
    with pytest.raises(TooLargeError, match="1,000,000,001 states.*6,000,000"):
        Chain(lambda n: {n + 1: n < 10**9, n - 1: n > 0}, 0).stationary()


def test_a_second_hump_where_two_counters_are_large_together():
    """The law is that of two Poisson counts, times a weight that grows with the smaller one."""

    def weight(a, b):
        return 1e9 ** min(max(min(a, b) - 12, 0), 4)

    def moves(a, b):
        for x, y in (a + 1, b), (a, b + 1):
            yield (x, y), 0.5 * weight(x, y) / weight(a, b)
        yield from [((a - 1, b), a), ((a, b - 1), b)]

    counts = stats.poisson(0.5).pmf(np.arange(50))
    exact = np.outer(counts, counts) * np.vectorize(weight)(*np.indices((50, 50)))
    assert_relative(Chain(moves, (0, 0)).stationary().mean("a"), exact.sum(axis=1) @ np.arange(50) / exact.sum(), 1e-7)


def test_a_tail_that_falls_like_a_power_counts_however_little_it_holds():
    def chain(power):
        return Chain(lambda n: [(n + 1, 0.1 if n < 90 else 1), (n - 1, n and 1 + power / n * (n > 90))], 0)

    law = chain(2.5).stationary()
    assert law.mean("n") == pytest.approx(1 / 9, rel=1e-10)
    with pytest.warns(AccuracyWarning, match="order 2 is infinite"):
        law.var("n")
    with pytest.raises(ConvergenceError, match="no mean"):
        chain(1.5).stationary()


def test_a_narrow_hump_along_a_sum():
    """With one counter held, the other soon carries the sum past the window, so no drift on an axis leads there."""
    up, down = (lambda n: 2e5 if 24 <= n < 30 else 0.7), VALLEY[1]

    def moves(a, b):
        return {(a + 1, b): up(a + b) / 2, (a, b + 1): up(a + b) / 2, (a - 1, b): a, (a, b - 1): b}

    assert_relative(Chain(moves, (0, 0)).stationary().mean(), [line_mean(up, down, 100) / 2] * 2, 1e-7)


def test_a_state_that_is_fed_from_beyond_the_cut_is_within_its_error():
    judge_chain("unsettled 11", random_chain(np.random.default_rng([6, 11]), "unsettled"), verdicts := Verdicts())
    assert verdicts["right"] and not verdicts["wrong"]
