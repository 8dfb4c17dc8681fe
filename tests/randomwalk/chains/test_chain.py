"""The interface of a chain and of its law, and what is refused."""

import math

import numpy as np
import pytest
from scipy import stats
from walk_cases import assert_relative

from randomwalk import (
    AccuracyWarning,
    Chain,
    ConvergenceError,
    InvalidInputError,
    NotApplicableError,
    TooLargeError,
    UnstableError,
    Walk,
    models,
    plot,
)
from tests.oracles import reference_chains as reference


def queue(n, load=0.5):
    return {n + 1: load, n - 1: n > 0}


@pytest.fixture(scope="module")
def priority():
    return Chain(*reference.nonpreemptive([0.35, 0.7], [1, 2])).stationary()


def test_labels_and_numbers(priority):
    law = priority
    assert law.names == ("high", "low", "serving") and "modes" in repr(law)
    assert_relative(law.marginal("serving").pmf(["none", "high", "low"]), [0.3, 0.35, 0.35], 1e-10)
    assert (
        law.marginal("serving").pmf("other")
        == 0
        == law.pmf(1, 0, "none")
        == law.pmf(-1, 0, "low")
        == law.pmf(0.5, 0, "low")
    )
    assert law.pmf([[0], [1]], np.arange(3), "low").shape == (2, 3) and law.pmf(0, 0, serving="none") == pytest.approx(
        0.3
    )
    assert np.isnan([law.mean()[2], law.var("serving"), law.cov()[0, 2], law.moment(1, 0, 1)]).all()
    assert_relative(law.cov()[0, 1], law.expect(lambda h, low, _: h * low) - law.mean(0) * law.mean(1), 1e-9)
    assert_relative(law.expect(lambda h, low, serving: math.sqrt(h) ** 2 * (serving != "none")), law.mean("high"), 1e-9)
    assert_relative(law.marginal(lambda h, low, serving: serving[0]).pmf("n"), 0.3, 1e-10)
    for action, cause in [
        (lambda: law.pmf(0, 0), "coordinates"),
        (lambda: law.marginal(2).sf(1), "pmf"),
        (lambda: law.moment(1), "power"),
    ]:
        with pytest.raises(InvalidInputError, match=cause):
            action()


@pytest.mark.parametrize("room", [math.inf, 5000])
def test_one_counter_and_finite_chains_are_accurate_in_every_entry(room):
    law = Chain(lambda n: {n + 1: 0.5 * (n < room), n - 1: n > 0}, 0).stationary()
    assert_relative([law.pmf(600), law.marginal(0).sf(599)], [0.5**601, 0.5**600], 1e-11)
    assert_relative([law.logpmf(4000), law.marginal("n").logpmf(4000)], 4001 * math.log(0.5), 1e-12)
    assert law.marginal(0).isf([0, 1e-100]).tolist() == [room, 332]
    assert law.marginal(0).decay_rate == pytest.approx(0.5 if room == math.inf else 0)


def test_a_load_near_one():
    assert_relative(Chain(lambda n: queue(n, 1 - 2.0**-30), 0).stationary().mean(0), 2**30 - 1, 1e-12)


def test_a_long_stretch_keeps_its_variance():
    law = Chain(lambda n: {n + 1: 1, n - 1: 2 * (n > 20_000) + 1e-9 * (n > 0)}, 0).stationary()
    assert_relative(law.var(0), 2, 1e-7)


def test_states_that_are_never_visited():
    law = Chain(lambda n: {n + 2: 0.5, n - 2: n > 1}, 7).stationary()
    assert law.pmf([0, 2, 100]).tolist() == [0, 0, 0]
    assert_relative([law.pmf(3), law.mean(0), law.marginal(0).sf(40)], [0.25, 3, 0.5**20], 1e-12)


def test_a_start_that_is_only_passed_through():
    def moves(stock, n):
        yield (stock - 1, n), stock > 0
        yield from (((stock, k), rate) for k, rate in queue(n).items())

    assert_relative(Chain(moves, (30, 1000)).stationary().mean(), [0, 1], 1e-12)


def test_the_function_is_not_blamed_for_states_out_of_reach():
    def moves(m, n):
        assert n <= m
        return {(m + 1, n): 0.3, (m, n + 1): 0.5 * (n < m), (m - 1, n - 1): 0.9 * (n > 0)}

    # The gap and n are the two queues of a tandem.
    assert_relative(Chain(moves, (0, 0)).stationary().mean(), [1.5 + 0.5, 0.5], 1e-9)


def test_discrete_time():
    law = Chain(lambda n: {n + 1: 0.2, n - 1: 0.6 * (n > 0)}, 0, time="discrete").stationary()
    assert_relative(law.mean(0), 0.5, 1e-12)


def test_a_cut_flags_what_lies_beyond_it():
    chain = Chain(lambda n: {n + 1: 30, n - 1: n}, 0)
    law, exact = chain.stationary(), stats.poisson(30)
    assert chain.stability() and chain.counters == ("n",) and law.marginal(0).ppf(1) == np.inf
    assert_relative(
        [law.marginal(0).sf(70), law.marginal(0).cdf(2), law.std(0)], [exact.sf(70), exact.cdf(2), 30**0.5], 1e-9
    )
    assert law.pmf_error(400) >= exact.pmf(400)
    with pytest.warns(AccuracyWarning):
        law.marginal(0).sf(400)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (reference.bursty_tandem(0.5, 1), ["counters:    m, n", "burst in False, True"]),
        (reference.shortest_delay(0.5, 2), ["m = n / 2"]),
        (reference.setup(0.5, 10), ["on from 0 to 10", "jobs at 11"]),
        (reference.disasters(1, 1), ["m to 0, n to 0"]),
        (reference.bulk(0.5, 5, 3), ["jobs by up to 5"]),
        (reference.rooms(0.5, 20, 30), ["651"]),
        (reference.impatient_priority(1, 2), ["never settle along low", "low / patience"]),
    ],
)
def test_what_was_found_is_printed(model, words):
    assert [word for word in words if word not in str(Chain(*model))] == []


def level_cube(*state):
    for k, x in enumerate(state):
        yield (*state[:k], x + 1, *state[k + 1 :]), x < 10**4
        yield (*state[:k], x - 1, *state[k + 1 :]), x > 0


def aloha(n):
    """Slotted ALOHA lingers near zero for ages, and is unstable all the same."""
    return {n + 1: 0.05 * (1 - 0.99**n), n - 1: 0.95 * n * 0.01 * 0.99 ** (n - 1), n + 2: 0.001}


@pytest.mark.parametrize(
    ("moves", "start", "error", "cause"),
    [
        (
            lambda m, n: {(m + 1, n): 1, (m - 1, n + 1): 2, (m, n - 1): 3 * (n > 0)},
            (0, 0),
            InvalidInputError,
            r"m=0, n=0.*m=-1.*without bound",
        ),
        (lambda n: {n + 1: 1, n - 1: 2 * min(n, 2) + 1}, 0, InvalidInputError, "below zero.*negative"),
        (lambda n: {n + 1: 1, n - 1: (n > 0) * (2 if n != 900 else -2)}, 0, InvalidInputError, "n=900.*899.*negative"),
        (lambda n: {n + 1: math.nan}, 0, InvalidInputError, "n=0.*NaN"),
        (lambda m, n: [((m + 1,), 1)], (0, 0), InvalidInputError, "length 1, not 2"),
        (lambda m, n: [(1.0, (m + 1, n))], (0, 0), InvalidInputError, "next state, rate"),
        (lambda m, n: [((m, [n]), 1)], (0, 0), InvalidInputError, "hashable"),
        (lambda state: [], (0, 0), InvalidInputError, r"\*state"),
        (lambda n: {1: n == 0, 2: n == 0}, 0, InvalidInputError, "closed classes"),
        (
            lambda n, way: {(0, 1): 1, (0, 2): 1} if not way else {(n + 1, way): 1, (n - 1, way): 2 * (n > 0)},
            (0, 0),
            InvalidInputError,
            "closed classes",
        ),
        (
            lambda n, way: {(0, 1): 1, (0, 2): 1} if not way else {(n + 1, way): 1, (n - 1, way): n},
            (0, 0),
            InvalidInputError,
            "closed classes",
        ),
        (lambda n: {n + 1: 1}, 0, UnstableError, "transient"),
        (lambda n: queue(n, 1), 0, UnstableError, "null recurrent"),
        (lambda n: {n + 1: 0.5 + n / 5000, n - 1: n > 0}, 0, UnstableError, "drift"),
        (lambda n: {n + 1: 0.5 + (n > 10**4), n - 1: n > 0}, 0, UnstableError, "drift"),
        (lambda n: {n + 1: n + 1, n - 1: n}, 0, UnstableError, "drift"),
        (aloha, 0, UnstableError, "drift"),
        (*reference.weighted_sharing(1.1, 2), UnstableError, "drift"),
        (*reference.retrials(1.05, 2), UnstableError, "drift"),
        (*reference.impatient_priority(2, 1), UnstableError, "drift"),
        (models.two_demand(1, (1, 1)).as_chain()._moves.function, (0, 0), NotApplicableError, "polynomial"),
        (level_cube, (0, 0, 0), TooLargeError, "10,001 by 10,001 by 10,001.*larger tol"),
    ],
)
def test_refusals_name_the_cause(moves, start, error, cause):
    with pytest.raises(error, match=cause):
        Chain(moves, start).stationary()


def test_other_refusals():
    with pytest.raises(InvalidInputError, match="above one"):
        Chain(queue, 0, time="discrete").stationary()
    with pytest.raises(ConvergenceError, match="tol=1e-16"):
        Chain(*reference.bursty_tandem(0.9, 1)).stationary(tol=1e-16)
    with pytest.raises(ZeroDivisionError) as caught:
        Chain(lambda n: {n + 1: 1 / (3 - n)}, 0).stationary()
    assert "n=3" in caught.value.__notes__[0]


def tandem(arrivals):
    return lambda m, n: {(1, 0): arrivals(m, n), (-1, 1): m > 0, (0, -1): 2 * (n > 0)}


@pytest.mark.parametrize(
    ("arrivals", "advice"),
    [
        (lambda m, n: 0.999 * (m < 1024), "1,024.*Chain"),
        (lambda m, n: 0 if m == 10 else 0.95, r"\(11, 1\)"),
        (lambda m, n: 0.5 * (m - n != 77), "diagonal.*Chain"),
        (lambda m, n: 0.5 * (n != 0 or m != 3000), "Chain"),
        (lambda m, n: {777: 0}.get(m, 0.5), "Chain"),
        (lambda m, n: 0.5 * (str(n) != "4321"), "Chain"),
    ],
)
def test_a_walk_misses_no_change_of_its_function(arrivals, advice):
    with pytest.raises(InvalidInputError, match=f"still change.*{advice}"):
        Walk.from_function(tandem(arrivals), (1, 1))


def test_the_advised_boundary_gives_the_right_law():
    law, weights = (
        Walk.from_function(tandem(lambda m, n: 0 if m == 10 else 0.95), (11, 1)).stationary(),
        0.95 ** np.arange(11),
    )
    assert_relative(law.mean(0), np.arange(11) @ weights / weights.sum(), 1e-9)


@pytest.mark.parametrize(
    "model", [reference.bursty_tandem(0.5, 1), reference.shortest_queue(1, [1, 2]), reference.rooms(0.5, 9, 9)]
)
def test_plots_show_the_chosen_coordinates(model):
    law = Chain(*model).stationary()
    ax = plot.heatmap(law, (4, 3), coordinates=("n", "m"))
    expected = [[law.expect(lambda m, n, *_, i=i, j=j: m == i and n == j) for j in range(4)] for i in range(3)]
    assert_relative(ax.collections[0].get_array().reshape(3, 4), expected, 1e-7)
    assert (ax.get_xlabel(), [line.get_label() for line in plot.tails(law).lines]) == ("n", ["m", "n"])
    assert_relative(plot.tails(law, 4, coordinates=["n"]).lines[0].get_ydata(), law.marginal("n").sf(range(4)), 1e-12)
