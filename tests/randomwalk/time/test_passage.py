"""Passage and sojourn times, against closed forms and a simulation."""

import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats
from scipy.special import gammaln, ive, logsumexp
from walk_cases import assert_relative

from randomwalk import AccuracyWarning, Chain, InvalidInputError, models, plot
from randomwalk._time.systems import GOING
from tests.oracles.reference_chains import bursty_tandem, rooms
from tests.oracles.shared import answers, worst_difference
from tests.oracles.simulation import sojourns


def busy_period(load):
    return Chain(lambda jobs: {jobs + 1: load, jobs - 1: 1}, 1).passage_time(until=lambda jobs: jobs == 0)


@pytest.mark.parametrize("load", [0.5, 0.97])
def test_the_busy_period(load):
    time, t, root = busy_period(load), np.array([1e-6, 3, 50, 1000]), math.sqrt(load)
    assert_relative(time.pdf(t), ive(1, 2 * t * root) * np.exp(-((1 - root) ** 2) * t) / t / root, 1e-9)
    assert_relative([time.mean(), time.var()], [1 / (1 - load), (1 + load) / (1 - load) ** 3], 1e-10)
    assert_relative(time.cdf(time.ppf([1e-9, 0.5, 0.999])), [1e-9, 0.5, 0.999], 1e-10)
    assert (np.diff(time.sf(np.linspace(-1, 300, 400))) <= 0).all() and time.cdf(np.inf) == 1


@pytest.mark.parametrize("load", [1.25, 2])
def test_an_overloaded_busy_period_may_never_end(load):
    time = busy_period(load)
    assert_relative([time.cdf(np.inf), time.sf(np.inf), time.cdf(1e12)], [1 / load, 1 - 1 / load, 1 / load], 1e-9)
    assert time.mean() == time.var() == time.ppf(0.98) == np.inf and time.ppf(0.4) < np.inf


def test_a_critical_busy_period_ends_but_has_no_mean():
    assert (busy_period(1).cdf(np.inf), busy_period(1).mean()) == (1, np.inf)


def test_sets_that_cannot_be_reached_and_traps():
    never = Chain(*rooms(0.5, None, 5)).passage_time(lambda m, n: n > 7)
    assert (never.cdf(np.inf), never.cdf(10), never.mean()) == (0, 0, np.inf)
    ruin = Chain(lambda k: {k + 1: 1, k - 1: 1} if k else {}, 3).passage_time(lambda k: k == 10)
    assert_relative(ruin.cdf([1e6, np.inf]), [0.3, 0.3], 1e-10)


def test_a_start_inside_the_set_takes_no_time():
    time = Chain(*rooms(0.5, None, None)).passage_time(lambda m, n: m == 0)
    assert [time.mean(), time.var(), time.cdf(0), time.sf(0), time.pdf(1), time.ppf(0.9)] == [0, 0, 1, 0, 0, 0]
    wait = Chain(lambda m: {m - 1: 1}, Chain(lambda m: {m + 1: 0.8, m - 1: m > 0}, 0).stationary())
    assert_relative(wait.passage_time(lambda m: m == 0).sf([0, 10]), 0.8 * np.exp([0, -2]), 1e-10)


def test_both_ends_of_an_erlang_law_are_accurate():
    time, exact = Chain(lambda k: {k - 1: 2}, 3).passage_time(lambda k: k == 0), stats.gamma(3, scale=0.5)
    for name, x in [("sf", 100), ("cdf", 1e-9), ("isf", 1e-100), ("ppf", 1e-30)]:
        assert_relative(getattr(time, name)(x), getattr(exact, name)(x), 1e-10)
    assert_relative(time.moment(5), 3 * 4 * 5 * 6 * 7 / 2**5, 1e-10)


def test_several_tiny_quantiles_and_tails_below_underflow():
    time, exact = Chain(lambda k: {k - 1: 1}, 100).passage_time(lambda k: k == 0), stats.gamma(100)
    assert_relative(time.ppf([1e-60, 1e-20, 1e-40]), exact.ppf([1e-60, 1e-20, 1e-40]), 1e-10)
    far = -2000 + logsumexp(np.arange(100) * math.log(2000) - gammaln(np.arange(1, 101)))
    assert_relative(time.logsf([30, 150, 2000]), [-exact.cdf(30), exact.logsf(150), far], 1e-9)
    assert_relative([time.median(), *time.interval(0.9)], [exact.median(), *exact.interval(0.9)], 1e-10)


def test_draws_of_a_time_that_may_be_infinite():
    time = Chain(lambda k: {1: 1, 2: 3} if k == 0 else {}, 0).passage_time(lambda k: k == 2)
    draws = time.rvs(100, rng=0)
    assert abs(np.isinf(draws).mean() - 0.25) < 0.13 and abs(draws[draws < np.inf].mean() - 0.25) < 0.09
    assert_relative(time.median(), math.log(3) / 4, 1e-10)
    assert time.interval(0.9)[1] == np.inf and time.logsf(np.inf) == pytest.approx(math.log(0.25))


def sojourn(load):
    seen = Chain(lambda n: {n + 1: load, n - 1: n > 0}, 0).stationary().after(lambda n: {n + 1: 1})
    return Chain(lambda n: {n - 1: 1}, seen).passage_time(lambda n: n == 0)


def test_a_sojourn_in_heavy_traffic():
    assert_relative(sojourn(0.9999).sf(46_000), math.exp(-4.6), 1e-7)


def test_a_tail_beyond_every_method_is_no_silent_zero():
    with pytest.warns(AccuracyWarning):
        sojourn(0.2).logsf(2000)


def test_threads_share_laws_and_times():
    assert worst_difference(answers(threads=4, seed=1), answers(threads=1, seed=0)) < 1e-12


def test_a_rare_overflow_is_exponential():
    time = Chain(lambda k: {k + 1: 1, k - 1: 2 * (k > 0)}, 0).passage_time(lambda k: k >= 400)
    mean = 2.0**401 - 402
    assert_relative(
        [time.mean(), time.std(), time.ppf(0.5), time.cdf(mean / 1e20)], [mean, mean, mean * math.log(2), 1e-20], 1e-8
    )


@settings(max_examples=12, deadline=None)
@given(st.integers(0, 2**31), st.booleans())
def test_random_phase_type_laws(seed, discrete):
    rng = np.random.default_rng(seed)
    rates = rng.random((5, 6)) * (rng.random((5, 6)) < 0.6) + np.eye(5, 6, 1) * 0.01
    rates /= rates.sum(axis=1, keepdims=True)
    chain = Chain(lambda k: dict(enumerate(rates[k].tolist())), 0, "discrete" if discrete else "continuous")
    time, Q = chain.passage_time(lambda k: k == 5), rates[:, :5] - np.eye(5)
    visits = np.linalg.inv(-Q)
    mean, t = visits[0].sum(), math.ceil(3 * visits[0].sum())
    assert_relative(time.var(), 2 * (visits @ visits)[0].sum() - mean**2 - mean * discrete + 1e-300, 1e-6)
    exact = (np.linalg.matrix_power(rates[:, :5], t) if discrete else linalg.expm(Q * t))[0].sum()
    assert_relative(time.sf(t) + 1e-12, exact + 1e-12, 1e-6)


def test_steps_in_discrete_time():
    time, exact = (
        Chain(lambda k: {k + 1: 0.25}, 0, "discrete").passage_time(lambda k: k == 3),
        stats.nbinom(3, 0.25, loc=3),
    )
    assert_relative(time.pmf([3, 10, 500]), exact.pmf([3, 10, 500]), 1e-10)
    assert_relative([time.mean(), time.var(), time.moment(3)], [12, 36, exact.moment(3)], 1e-12)
    assert_relative(time.logpmf(5000), exact.logpmf(5000), 1e-9)
    assert time.ppf([0, 0.1, 0.5, 0.99]).tolist() == exact.ppf([0, 0.1, 0.5, 0.99]).tolist() and time.pmf(2) == 0
    assert time.isf(1) == exact.isf(1) and time.rvs(50, rng=0).min() >= 3


def series(won, lost):
    return {(won + 1, lost): 0.7, (won, lost + 1): 0.3}


@pytest.mark.parametrize(
    ("moves", "start", "until", "most"),
    [
        (series, (0, 0), lambda won, lost: max(won, lost) == 4, 7),
        (series, (4, 0), lambda won, lost: max(won, lost) == 4, 0),
        (lambda k: [(k - 1, 1e-3), (0, 0.999)], 2000, lambda k: k == 0, 2000),
        (lambda k: {k + 1: 0.25}, 0, lambda k: k == 3, np.inf),
        (lambda k: {k + 1: 0.25, k - 1: 0.75}, 2, lambda k: k == 0, np.inf),
        (lambda k: {1: 0.5, 2: 0.5} if k == 0 else {}, 0, lambda k: k == 1, np.inf),
    ],
)
def test_the_last_quantile_is_the_most_steps(moves, start, until, most):
    time = Chain(moves, start, "discrete").passage_time(until)
    assert time.ppf(1) == time.isf([0.5, 0])[1] == pickle.loads(pickle.dumps(time)).ppf(1) == most


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_the_most_steps_against_powers_of_the_matrix(seed):
    rng = np.random.default_rng(seed)
    edges = rng.random((9, 9)) < np.where(np.tri(9), 0.02, 0.3)
    edges[:, 8] |= ~edges.any(axis=1)
    chain = Chain(lambda k: [(j, 1 / edges[k].sum()) for j in np.flatnonzero(edges[k])], 0, "discrete")
    going = [np.linalg.matrix_power(edges[:8, :8], steps)[0].any() for steps in range(9)]
    assert chain.passage_time(lambda k: k == 8).ppf(1) == (np.inf if going[-1] else sum(going))


def test_the_most_steps_from_a_law():
    def wait(room):
        law = Chain(lambda k: {k + 1: 0.2 * (k < room), k - 1: 0.4 * (k > 0)}, 0, "discrete").stationary()
        return Chain(lambda k: {k - 1: 1}, law, "discrete").passage_time(lambda k: k == 0)

    assert wait(9).ppf(1) == 9
    with pytest.warns(AccuracyWarning, match="no bound on the number of steps"):
        assert wait(np.inf).ppf(1) == np.inf


def test_a_periodic_walk_on_a_long_horizon():
    time = Chain(lambda n: {n + 1: 0.5, n - 1: 0.5} if n else {1: 1}, 0, "discrete").passage_time(lambda n: n == 400)
    angle = np.pi / 800 * (2 * np.arange(6) + 1)
    exact = (-1.0) ** np.arange(6) * np.sin(angle) * np.cos(angle) ** 199_999 / 200
    assert_relative([time.mean(), time.pmf(200_000)], [160_000, exact.sum()], 1e-8)
    assert time.pmf(200_001) == 0


@pytest.mark.parametrize(("load", "services"), [(0.5, (1, 1.2)), (0.97, (1, 1.2)), (0.3, (1, 2, 1.5))])
def test_the_sojourn_time_in_a_tandem(load, services):
    time, rates = models.tandem(load, services).sojourn_time(), np.array(services) - load
    t = np.array([0.1, 1, 5]) / rates[0]
    exact = sum(np.exp(-a * t) * math.prod(b / (b - a) for b in rates if b != a) for a in rates)
    assert_relative([time.mean(), time.var(), *time.sf(t)], [sum(1 / rates), sum(rates**-2), *exact], 1e-7)
    assert_relative(pickle.loads(pickle.dumps(time)).sf(t), exact, 1e-7)
    if load > 0.9:
        assert_relative(time.sf(920), (0.23 * math.exp(-0.03 * 920) - 0.03 * math.exp(-0.23 * 920)) / 0.2, 1e-6)
        with pytest.warns(AccuracyWarning):
            assert time.sf(3000) < 1e-14


@pytest.mark.parametrize("load", [0.4, 0.97])
def test_the_mean_of_a_fork_join(load):
    assert_relative(models.fork_join(load, (1, 1)).sojourn_time().mean(), (12 - load) / (8 * (1 - load)), 1e-7)


def test_a_percentile_of_three_heavy_queues_needs_no_warning():
    # Exponential times of rates 0.1, 0.2 and 0.3 add up to the longest of three of rate 0.1.
    time = models.tandem(0.9, (1, 1.1, 1.2)).sojourn_time()
    assert_relative(time.ppf(0.99), -10 * np.log(1 - 0.99 ** (1 / 3)), 1e-7)


def test_cobhams_means():
    chain, residual = models.nonpreemptive_priority((0.4, 1.14), (1, 2)), 0.4 + 1.14 / 4
    assert_relative(
        [chain.sojourn_time(k).mean() for k in (0, "q1")], [residual / 0.6 + 1, residual / 0.6 / 0.03 + 0.5], 1e-7
    )


@pytest.mark.parametrize(
    ("name", "arguments", "queue"),
    [
        ("shortest_queue", (2, (1, 2)), None),
        ("shortest_queue", (1.8, (1, 1, 1)), None),
        ("fork_join", (0.4, (1, 1.3)), None),
        ("tandem", (0.9, (1, 1.3, 1.2), (5, 1, 3)), None),
        ("nonpreemptive_priority", ((0.1, 0.2, 0.1), (1, 2, 1)), 1),
        ("polling", ((0.1, 0.2), (1, 2), 2, (2, 1)), 0),
    ],
)
def test_littles_law_and_a_simulation(name, arguments, queue):
    chain = getattr(models, name)(*arguments)
    law, time, count = chain.stationary(), chain.sojourn_time(queue), len(arguments[1])
    if name == "fork_join":
        jobs, rate = law.expect(max), arguments[0]
    elif queue is None:
        jobs, rate = law.mean()[:count].sum(), arguments[0] * (law.marginal(0).cdf(4) if name == "tandem" else 1)
    else:
        jobs, rate = law.mean(queue), arguments[0][queue]
    assert_relative(time.mean(), jobs / rate, 1e-7)
    batches = (sojourns(name, arguments, queue, 100_000, 1) > time.ppf(0.99)).reshape(20, -1).mean(axis=1)
    assert abs(batches.mean() - 0.01) < 4 * batches.std() / 19**0.5 < 0.005


def test_littles_law_with_bursty_arrivals():
    law = Chain(*bursty_tandem(0.9, 0.3)).stationary()
    seen = law.after(lambda m, n, burst: {(m + 1, n, burst): 1.35 if burst else 0.45})
    time = Chain(bursty_tandem(0, 0.3)[0], seen).passage_time(lambda m, n, burst: m + n == 0)
    assert_relative(time.mean(), law.mean()[:2].sum() / 0.9, 1e-7)


def test_labelled_rates_are_matched():
    arrivals, services = pd.Series([0.1, 0.2, 0.1], list("abc")), pd.Series([3.0, 1, 2], list("cab"))
    matched = models.nonpreemptive_priority(arrivals, services).parameters
    assert matched == {"arrivals": (0.1, 0.2, 0.1), "services": (1, 2, 3)}


def test_mistakes_are_named():
    chain = Chain(*rooms(0.5, None, None))
    for call, cause in [
        (lambda: chain.passage_time(5), "until must be a function"),
        (lambda: chain.passage_time(lambda m: m > 5), "until takes"),
        (lambda: chain.passage_time(lambda m, n: None), "True or False"),
        (lambda: chain.passage_time(lambda m, n: m > 3).sf(np.nan), "NaN"),
        (lambda: models.tandem(1, (2, 2)).sojourn_time(0), "no queue"),
        (lambda: models.polling((0.1, 0.1), (1, 1), 1).sojourn_time(), "from 0 to 1"),
        (lambda: models.shortest_queue(1, [1]), "from 2 to 100"),
        (lambda: models.fork_join(-1, (1, 1)), "negative"),
        (lambda: models.tandem(1, (2, 2), (3, 0)), "whole numbers"),
    ]:
        with pytest.raises(InvalidInputError, match=cause):
            call()


def test_the_tail_of_a_time_is_drawn():
    ax = plot.time_tail(models.tandem(0.5, (1, 2)).sojourn_time(), label="tandem")
    assert_relative(ax.lines[0].get_ydata()[[0, -1]], [1, 1e-6], 1e-6)
    plt.close(ax.figure)


def test_tilted_modes_take_a_long_step_from_the_boundary():
    def moves(n, is_over):
        return [((n + 3, is_over), 0.1), ((n - 1, is_over), n > 0), ((n, True), 0.2 * (n == 0))]

    time, t = Chain(moves, (0, False)).passage_time(lambda n, is_over: is_over), np.array([5.0, 40])
    assert_relative(time._solver.modes.tilted()[-1].curve(GOING, t, -700).plain()[0], time.sf(t), 1e-7)
