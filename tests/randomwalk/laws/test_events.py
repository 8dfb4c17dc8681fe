"""Named events, conditions, real marginals and tables, on every route."""

import copy
import math
import pickle

import numpy as np
import pytest
from scipy import stats
from walk_cases import assert_relative

from randomwalk import Chain, InvalidInputError, Marginal, models


def single(n, *, room=np.inf):
    yield (n + 1, 1, ("offer", "join")) if n < room else (n, 1, ("offer", "loss"))
    yield n - 1, 2 * (n > 0), "done"


def infinite(n):
    yield n + 1, 3, "join"
    yield n - 1, n, "done"


def bursts(n, traffic):
    yield (n + 1, traffic), {"calm": 0.2, "busy": 1.4}[traffic], "join"
    yield (n - 1, traffic), 2 * (n > 0), "done"
    yield (n, "busy" if traffic == "calm" else "calm"), 1


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (models.tandem(1, [2, 3]), "kernel"),
        (models.tandem(1, [2, 3]), "modes"),
        (models.tandem(1, [2, 3]), "cut"),
        (models.tandem(1, [2, 3], [np.inf, 60]), "auto"),
        (models.tandem(1, [2, 3], [60, 60]), "finite"),
        (models.tandem(1, [2, 3], [60, 60]), "iterative"),
    ],
)
def test_flows_and_what_events_see_on_each_route(model, method):
    law = model.stationary(method=method)
    assert_relative([law.rate("arrival"), law.rate("departure q0"), law.rate(["departure", "departure q1"])], 1, 1e-8)
    assert_relative(law.before("departure q0").mean(), [2, 0.5], 1e-7)
    assert_relative(law.after("departure q0").mean(), [1, 1.5], 1e-7)
    assert_relative(law.given(lambda q0, q1: q1 > 2).mean(), [1, 3.5], 1e-7)
    assert_relative(law.after("arrival").rate("departure q0"), 2, 1e-8)
    table = law.to_frame("q1", rest=1e-6)
    assert [*table.columns] == ["q1", "probability"] and table["q1"].tolist() == [*range(13)]
    assert_relative(table["probability"], 2 / 3 ** np.arange(1.0, 14), 1e-6)


def test_a_named_move_that_stays_is_an_event():
    chain = Chain(single, 0, parameters={"room": 2})
    law = chain.stationary()
    assert chain.events == ("done", "join", "loss", "offer")
    assert_relative(
        [law.rate("loss"), law.rate("offer"), law.rate(["loss", "offer", "done"])], [1 / 7, 1, 13 / 7], 1e-12
    )
    assert_relative([law.before("loss").pmf([1, 2]), law.after("loss").pmf([1, 2])], [[0, 1]] * 2, 1e-15)


@pytest.mark.parametrize("room", [700, 10**6])
def test_a_name_that_only_far_states_have(room):
    def moves(n):
        yield (n + 1, 1, "join") if n < room else (n, 1, "loss")
        yield n - 1, n
        yield n, 1 if n == 345 else 0, *(["alarm"] if n == 345 else [])

    assert Chain(moves, 0).events == ("alarm", "join", "loss")
    assert Chain(lambda n: {n + 1: 1, n - 1: 2 * n}, 0).events == ()


def test_arrivals_in_bursts_see_more_than_the_time_average():
    law = Chain(bursts, (0, "calm")).stationary()
    assert_relative([law.rate("join"), law.before("join").marginal("traffic").pmf("busy")], [0.8, 7 / 8], 1e-12)
    assert_relative(
        law.before("join").marginal("n").pmf([0, 5, 200]), law.after("done").marginal("n").pmf([0, 5, 200]), 1e-9
    )


def test_the_laws_at_several_times():
    laws, mean = Chain(infinite, 0).transient([1, 2]), -3 * np.expm1([-1, -2])
    assert_relative([laws.rate("done"), laws.before("done").mean("n")], [mean, mean + 1], 1e-10)
    assert_relative(laws.given(lambda n: n > 0).mean("n"), -mean / np.expm1(-mean), 1e-10)
    table = laws.to_frame()
    assert [*table.columns] == ["time", "n", "probability"]
    assert_relative(table.groupby("time")["probability"].first(), np.exp(-mean), 1e-10)


def test_discrete_time_counts_events_per_step():
    law = Chain(lambda n: [(n + 1, 0.2, "join"), (n - 1, 0.5 * (n > 0), "done")], 0, "discrete").stationary()
    assert_relative([law.rate("done"), law.rate(lambda n: {n: 0.1 * n})], [0.2, 0.2 / 3], 1e-12)


@pytest.mark.parametrize("condition", [lambda n: n >= 300, lambda n: math.sqrt(n) > 17.3])
def test_a_rare_condition_keeps_its_digits(condition):
    law = Chain(single, 0).stationary().given(condition)
    found = [law.mean("n"), law.pmf(302), law.expect(lambda n: 1 / n), law.marginal("n").sf(310)]
    assert_relative(found, [301, 1 / 8, sum(0.5 ** (k + 1) / (300 + k) for k in range(60)), 0.5**11], 1e-6)
    passage = Chain(single, law).passage_time(lambda n: n < 300)
    assert_relative(passage.mean(), 2, 1e-7)


def test_a_condition_beyond_the_cut_gets_a_longer_one():
    law, exact = Chain(infinite, 0).stationary(), stats.poisson(3)
    assert_relative(law.given(lambda n: n >= 80).pmf(81), exact.pmf(81) / exact.sf(79), 1e-8)
    low = law.given(lambda n: n <= 2).marginal("n")
    assert low.sf(2) == 0 and low.ppf(1) == 2


@pytest.mark.parametrize("moves", [single, infinite])
def test_a_condition_of_probability_zero(moves):
    with pytest.raises(InvalidInputError, match="the condition has probability zero"):
        Chain(moves, 0).stationary().given(lambda n: n < 0)
    with pytest.raises(InvalidInputError, match="True or False"):
        Chain(moves, 0).stationary().given(lambda n: None)


def test_a_walk_has_conditions_and_tables_but_no_names():
    law = models.jackson((1, 1), (2, 4), (0, 0)).stationary()
    assert_relative(law.given(lambda m, n: (m > 1) & ~(n > 0)).mean(), [3, 0], 1e-9)
    assert_relative(law.before(lambda m, n: {(m - 1, n): m > 0}).mean("m"), 2, 1e-9)
    assert_relative(law.marginal(lambda m, n: m / 4).sf(0.6), 1 / 8, 1e-9)
    assert 0 <= 1 - law.to_frame()["probability"].sum() <= 1e-9
    with pytest.raises(InvalidInputError, match="no named events"):
        law.rate("arrival")


@pytest.mark.parametrize(("moves", "exact"), [(single, stats.geom(0.5, -1)), (infinite, stats.poisson(3))])
def test_a_marginal_with_real_values(moves, exact):
    share = Chain(moves, 0).stationary().marginal(lambda n: n / 148)
    assert isinstance(share, Marginal)
    found = [share.cdf(3 / 148), share.sf(0.7), share.pmf(2 / 148), share.mean(), share.std(), share.logsf(0.1)]
    expected = [exact.cdf(3), exact.sf(103), exact.pmf(2), exact.mean() / 148, exact.std() / 148, exact.logsf(14)]
    assert_relative(found, expected, 1e-8)
    assert share.ppf([0, 0.3, share.cdf(3 / 148), 1]).tolist() == [0, exact.ppf(0.3) / 148, 3 / 148, np.inf]
    assert share.isf(1.01 * exact.sf(90)) == 90 / 148 and share.cdf(-0.1) == share.pmf(0.01) == 0
    assert abs(share.rvs(4000, rng=0).mean() / share.mean() - 1) < 0.1


def test_a_table_with_labels_is_sorted_and_omits_little():
    law = Chain(bursts, (0, "calm")).stationary()
    table = law.to_frame("traffic", "n")
    assert [*table.columns] == ["traffic", "n", "probability"] and table["n"].dtype == np.int64
    assert table.equals(table.sort_values(["traffic", "n"])) and 1e-10 < 1 - table["probability"].sum() <= 1e-9
    assert_relative(table["probability"], law.pmf(table["n"], table["traffic"]), 1e-12)
    serving = models.nonpreemptive_priority([0.2, 0.3], [1, 1]).stationary().to_frame("serving")
    assert serving["serving"].tolist() == [0, 1, None]
    assert_relative(serving["probability"], [0.2, 0.3, 0.5], 1e-8)
    with pytest.raises(InvalidInputError, match="rest"):
        law.to_frame(rest=1)


def test_a_copy_keeps_the_events_if_the_function_pickles():
    law = Chain(infinite, 0).stationary()
    for other in (pickle.loads(pickle.dumps(law)), copy.deepcopy(law)):
        assert_relative([other.rate("done"), other.waiting_time("n", "join", order="random").mean()], [3, 1], 1e-9)
    assert_relative(pickle.loads(pickle.dumps(law.given(lambda n: n > 0))).marginal("n").pmf(1), 3 / np.expm1(3), 1e-9)
    with pytest.raises(InvalidInputError, match="top level of a module"):
        pickle.loads(pickle.dumps(Chain(lambda n: infinite(n), 0).stationary())).rate("done")


def test_bad_names():
    with pytest.raises(InvalidInputError, match="no move is named 'lost'; the events are 'done', 'join', 'offer'"):
        Chain(single, 0).stationary().rate("lost")
    with pytest.raises(InvalidInputError, match="third part must be the name of an event"):
        Chain(lambda n: [(n + 1, 1, ["join"])], 0).stationary()
    with pytest.raises(InvalidInputError, match="'join' never happens"):
        Chain(lambda n: [(1 - n, 1), (n, 0, "join")], 0).stationary().after("join")
