"""Laws at given times and after events, against dense exponentials and closed forms."""

import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse.linalg import expm_multiply
from walk_cases import assert_relative

from randomwalk import Chain, InvalidInputError, UnstableError, models, plot
from randomwalk._time import transient
from tests.oracles.chains import FAMILIES, box_chain, random_chain
from tests.oracles.reference_chains import bursty_tandem, impatient, rooms, shortest_queue
from tests.oracles.truncation import box_generator


def on_a_box(moves, start, sides, t):
    labels = {}

    def numbered(m, n, *rest):
        """The same chain, with a number for the rest of the state."""
        found = moves(m, n, *list(labels)[rest[0]])
        return [((*to[:2], labels.setdefault(to[2:], len(labels))), rate) for to, rate in found]

    labels[start[2:]] = 0
    states, generator = box_generator(numbered, (*start[:2], 0), sides)
    return states.T, expm_multiply(generator.T.tocsr() * t, np.eye(1, len(states))[0])


@pytest.fixture(params=["listed", "modes"])
def route(request, monkeypatch):
    if request.param == "modes":
        monkeypatch.setattr(transient, "SMALL_EFFORT", transient.SMALL_EFFORT._replace(cost=0))
    return request.param


@pytest.mark.parametrize(
    ("moves", "start"),
    [
        (bursty_tandem(0.6, 0.3)[0], (6, 2, True)),
        (shortest_queue(2, (1, 2))[0], (0, 5)),
        (rooms(1.3, None, 4)[0], (0, 0)),
    ],
)
def test_both_routes_match_the_exponential(moves, start, route):
    law, (q, exact) = Chain(moves, start).transient(12), on_a_box(moves, start, (70, 50), 12)
    law = pickle.loads(pickle.dumps(law))
    assert law.method == route
    assert_relative(law.mean()[:2], q[:2] @ exact, 1e-8)
    assert_relative(law.marginal(1).sf(2), exact[q[1] > 2].sum(), 1e-6)
    assert_relative(law.expect(lambda m, n, *_: max(m, n)), q[:2].max(axis=0) @ exact, 1e-7)
    assert abs(law.pmf(*start) - exact[0]) <= law.pmf_error(*start) + 1e-15 < 1e-6


@settings(max_examples=6, deadline=None)
@given(st.sampled_from(FAMILIES), st.integers(0, 2**31))
def test_random_chains(family, seed):
    moves, start = random_chain(np.random.default_rng(seed), family)
    q, exact = on_a_box(moves, start, (34, 34), 1.5)
    assert_relative(Chain(moves, start).transient(1.5).mean()[:2] + 1e-3, q[:2] @ exact + 1e-3, 1e-8)


def test_infinitely_many_servers_keep_a_poisson_law_far_into_its_tail():
    laws = Chain(lambda jobs: {jobs + 1: 30, jobs - 1: jobs}, 0).transient([[0, 0.5], [3, 1e9]])
    exact = stats.poisson(30 * -np.expm1(-laws.times[..., None]))
    assert_relative(laws[1].marginal("jobs").sf([20, 55]), exact.sf([20, 55])[1], 1e-7)
    assert_relative(laws[0, 1].pmf(45), exact.pmf(45)[0, 1, 0], 1e-9)
    assert laws.mean().shape == (2, 2, 1) and laws.pmf([0, 1, 2])[0, 0].tolist() == [1, 0, 0]


def test_times_may_repeat_be_unordered_be_infinite_or_be_none():
    chain = Chain(lambda up: {not up: 1}, True)
    assert_relative(chain.transient([2, np.inf, 0, 2]).mean("up"), (1 + np.exp([-4, -np.inf, 0, -4])) / 2, 1e-12)
    assert chain.transient([]).mean().shape == (0, 1) and chain.transient([]).marginal(0).sf([0, 1]).shape == (0, 2)


def test_a_stiff_chain_on_a_long_horizon():
    chain = Chain(lambda s: {"off": {"a": 1e-9}, "a": {"off": 1e-9, "b": 1e3}, "b": {"a": 1e3}}[s], "off")
    assert_relative(chain.transient(1e9).pmf("off"), 1 / 3 + 2 / 3 * math.exp(-1.5), 1e-9)


def test_heavy_traffic_on_a_long_horizon():
    laws = models.tandem(0.99, (1, 2)).transient([20_000, 1e8])
    alone = Chain(lambda m: {m + 1: 0.99, m - 1: m > 0}, 0).transient(20_000)
    assert laws.method == "modes" and alone.method == "listed"
    assert_relative([laws[0].mean(0), *laws[1].mean()], [alone.mean(0), 99, 0.99 / 1.01], 1e-8)


def test_an_overloaded_queue_grows_in_a_straight_line(route):
    means = Chain(lambda m: {m + 1: 2, m - 1: m > 0}, 0).transient([100, 200]).mean(0)
    assert_relative(means, [101, 201], 1e-8)


def test_a_backlog_far_from_the_origin():
    assert_relative(Chain(rooms(0.8, None, None)[0], (10**7, 0)).transient(20).var(0), 36, 1e-6)


def test_discrete_time_keeps_any_period():
    assert Chain(lambda k: {(k + 1) % 5: 1}, 0, "discrete").transient([7, 10**9 + 3]).mean(0).round(9).tolist() == [
        2,
        3,
    ]
    walk = Chain(lambda n: {n + 1: 0.45, n - 1: 0.55} if n else {1: 1}, 0, "discrete").transient([10**9, 10**9 + 1])
    assert_relative(walk.mean(0), [4.95, 5.05], 1e-9)
    assert walk.pmf(0)[1] == 0


@pytest.mark.parametrize("model", [bursty_tandem(0.6, 0.3), shortest_queue(2.7, (1, 2)), impatient(0.9, 3, 1)])
def test_a_stationary_law_stays(model):
    law = Chain(*model).stationary()
    chain = Chain(model[0], start=law)
    assert_relative(chain.transient([0, 30]).mean(), [law.mean()] * 2, 1e-7)
    assert_relative(chain.stationary().mean(), law.mean(), 1e-9)


def test_a_law_at_one_time_starts_the_next():
    moves, start = bursty_tandem(0.9, 0.3)
    assert_relative(
        Chain(moves, Chain(moves, start).transient(2)).transient(3).mean(),
        Chain(moves, start).transient(5).mean(),
        1e-10,
    )


def test_the_errors_of_laws_in_a_row_add_up():
    law, mean = 0, 0.0
    for arrival in 5 + 4 * np.sin(np.arange(96) / 15):
        law = Chain(lambda n, arrival=arrival: {n + 1: arrival, n - 1: n}, law).transient(0.25)
        mean = arrival + (mean - arrival) * math.exp(-0.25)
    assert_relative([law.mean("n"), law.marginal("n").sf(15)], [mean, stats.poisson(mean).sf(15)], 1e-10)


def geometric(n):
    return {n + 1: 0.5, n - 1: n > 0}


@pytest.mark.parametrize(
    ("moves", "error", "cause"),
    [
        (lambda n: {}, InvalidInputError, "closed classes"),
        (lambda n: {n - 1: 0 < n != 30}, InvalidInputError, "closed classes.*n=30"),
        (lambda n: {n + 1: 0.5 * (n != 39), n - 1: 0 < n != 40}, InvalidInputError, "closed classes"),
        (lambda n: {n + 1: n >= 25, n - 1: 0 < n < 25}, UnstableError, "transient"),
    ],
)
def test_rare_states_of_a_starting_law_count_for_the_stationary_one(moves, error, cause):
    chain = Chain(moves, Chain(geometric, 0).stationary())
    assert bool(chain.stability()) == (error is InvalidInputError)
    with pytest.raises(error, match=cause):
        chain.stationary()


@pytest.mark.parametrize(
    ("moves", "mean"),
    [(lambda n: {n - 1: n}, 0), (lambda n: {n + 1: 3, n - 1: n}, 3), (lambda n: {n + 1: n < 2, n - 1: n > 0}, 1)],
)
def test_a_starting_law_whose_states_all_lead_to_one_class(moves, mean):
    assert_relative(Chain(moves, Chain(geometric, 0).stationary()).stationary().mean(0), mean, 1e-12)


def test_probabilities_that_pass_one_by_rounding_make_no_mass():
    ring = Chain(lambda n: {(n + 1) % 7: 0.5000003, (n - 1) % 7: 0.5000003}, 0, "discrete")
    assert_relative(ring.transient(1000).pmf(range(7)), 1 / 7, 1e-11)


@pytest.mark.parametrize(
    "event",
    [
        lambda m, n, burst: {(m + 1, n, burst): 0.45 if burst else 0.15},
        lambda m, n, burst: [((min(m, n), m + n, "left"), n > 0), ((0, 0, burst), 0.1 * (m == 2))],
        lambda m, n, burst: {(m, n - 1, burst): n**0.5},
    ],
    ids=["arrival", "pieces", "untraced"],
)
def test_the_law_after_an_event(event):
    model, flows = bursty_tandem(0.3, 0.3), {}
    for state, p in zip(*box_chain(*model, {0: 45, 1: 45}), strict=True):
        for target, rate in found.items() if isinstance(found := event(*state), dict) else found:
            if rate:
                flows[target] = flows.get(target, 0) + p * rate
    exact, q = np.array(list(flows.values())) / sum(flows.values()), np.array([state[:2] for state in flows]).T
    law = pickle.loads(pickle.dumps(Chain(*model).stationary().after(event)))
    assert_relative(law.mean()[:2], q @ exact, 1e-8)
    assert_relative(law.marginal("n").sf(3), exact[q[1] > 3].sum(), 1e-7)
    assert_relative(law.pmf(*list(flows)[exact.argmax()]), exact.max(), 1e-8)
    assert_relative(law.expect(lambda m, n, _: math.sqrt(m + n)), np.sqrt(q.sum(axis=0)) @ exact, 1e-7)
    assert_relative(law.after(lambda m, n, burst: {(m + 2, 0, burst): 3}).mean("m"), q[0] @ exact + 2, 1e-8)


def test_a_walks_law_has_events_and_starts_a_chain():
    seen = models.jackson((0.5, 0), (1, 2), (1, 0)).stationary().after(lambda m, n: {(m + 1, n): 1})
    drain = Chain(lambda m, n: {(m - 1, n + 1): m > 0, (m, n - 1): 2 * (n > 0)}, seen)
    assert_relative(drain.passage_time(lambda m, n: m + n == 0).mean(), 1 / 0.5 + 1 / 1.5, 1e-9)


def test_mistakes_are_named():
    chain = Chain(*rooms(0.5, None, None))
    law = chain.stationary()
    for call, cause in [
        (lambda: chain.transient([1, -1]), "negative"),
        (lambda: chain.transient(np.nan), "t "),
        (lambda: Chain(lambda k: {k + 1: 0.5}, 0, "discrete").transient(1.5), "counts steps"),
        (lambda: Chain(lambda k: {k - 1: 1}, 3).transient(10), "below zero"),
        (lambda: law.after(lambda m: []), "event takes"),
        (lambda: law.after(lambda m, n: []), "never happens"),
        (lambda: law.after(lambda m, n: [((m, n), -1)]), "negative"),
        (lambda: Chain(lambda n, m: [], law), "same order"),
        (lambda: Chain(lambda m, n: [], chain.transient([1, 2])), "one time"),
        (lambda: plot.means(law), "list of times"),
    ]:
        with pytest.raises(InvalidInputError, match=cause):
            call()


def test_means_are_drawn_against_time():
    laws = Chain(*bursty_tandem(0.5, 1)).transient([2, 0, 1])
    ax = plot.means(laws)
    assert [line.get_label() for line in ax.lines] == ["m", "n"]
    assert ax.lines[0].get_ydata().tolist() == sorted(laws.mean("m"))
    plt.close(ax.figure)
