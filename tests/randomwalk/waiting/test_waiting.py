"""Waiting times against closed forms, Little's law, and tagged chains that are built by hand."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from walk_cases import assert_relative

from randomwalk import Chain, InvalidInputError, PassageSteps, models
from tests.oracles.lines import KINDS, ByHand, random_case


def centre(calls, *, arrival=150.0, agents=148, patience=2.0):
    yield calls + 1, arrival, "call"
    yield calls - 1, min(calls, agents), "done"
    yield calls - 1, max(calls - agents, 0) / patience, "hang up"


def queue(n, *, arrival, c=1):
    yield n + 1, arrival, "in"
    yield n - 1, min(n, c), "out"


def law_of(arrival, c=1):
    return Chain(queue, 0, parameters={"arrival": arrival, "c": c}).stationary()


def waiting(n, *, c):
    return max(n - c, 0)


def erlang_c(load, c):
    last = stats.poisson(load).pmf(c) / (1 - load / c)
    return last / (last + stats.poisson(load).cdf(c - 1))


def test_a_call_centre_with_impatient_callers():
    law = Chain(centre, start=0).stationary()
    wait = law.waiting_time(line=lambda calls: max(calls - 148, 0), join="call", abandon="hang up")
    assert_relative([law.rate("hang up"), wait.cdf(20 / 180)], [5.07007225, 0.71933455], 1e-8)
    assert_relative(wait.sf(np.inf), law.rate("hang up") / 150, 1e-10)
    assert wait.mean() == np.inf


def test_five_hundred_servers():
    law, delayed = law_of(495, 500), erlang_c(495, 500)
    wait = law.waiting_time(waiting, "in")
    assert_relative([wait.sf(0), wait.sf(1), wait.mean()], [delayed, delayed * math.exp(-5), delayed / 5], 1e-9)
    assert_relative(law.waiting_time("n", "in", servers=500).mean(), 1 + delayed / 5, 1e-9)


def test_the_far_quantiles_in_heavy_traffic():
    sojourn = law_of(0.999).waiting_time("n", "in")
    assert_relative([sojourn.isf(1e-9), sojourn.ppf(1e-9)], [-1000 * math.log(1e-9), -1000 * math.log1p(-1e-9)], 1e-8)


@pytest.mark.parametrize("rho", [0.8, 0.99])
def test_the_second_moments_under_each_order(rho):
    law, first_come = law_of(rho), 2 * rho / (1 - rho) ** 2
    found = [law.waiting_time(waiting, "in", order=order).moment(2) for order in ("fifo", "lifo", "random")]
    assert_relative(found, [first_come, first_come / (1 - rho), first_come / (1 - rho / 2)], 1e-8)
    assert_relative(law.waiting_time(0, "in", order="random").var(), (2 + rho) / (2 - rho) / (1 - rho) ** 2, 1e-8)


def test_jobs_overtake_with_two_servers():
    t, delayed = np.array([0, 0.5, 3, 60]), erlang_c(1.5, 2)
    exact = (1 - delayed) * np.exp(-t) + delayed * (2 * np.exp(-t / 2) - np.exp(-t))
    assert_relative(law_of(1.5, 2).waiting_time("n", "in", servers=2).sf(t), exact, 1e-9)
    assert_relative(law_of(3, np.inf).waiting_time("n", "in", servers=np.inf).sf(2), math.exp(-2), 1e-9)


def test_a_tandem_and_each_of_its_stations_in_heavy_traffic():
    law = models.tandem(0.99, [1, 2]).stationary()
    whole = law.waiting_time(lambda q0, q1: q0 + q1, "arrival")
    assert_relative(whole.sf([0, 10]), [1, 1.01 * math.exp(-0.1) - 0.01 * math.exp(-10.1)], 1e-8)
    assert whole.cdf(0) == 0
    assert_relative(law.waiting_time("q0", "arrival").sf(100), math.exp(-1), 1e-8)
    assert_relative(law.waiting_time("q1", "departure q0").sf(3), math.exp(-3.03), 1e-8)


def test_the_low_class_under_priority():
    def moves(high, low):
        yield (high + 1, low), 0.4
        yield (high, low + 1), 0.5, "low"
        yield ((high - 1, low), 1) if high else ((0, low - 1), low > 0)

    assert_relative(Chain(moves, (0, 0)).stationary().waiting_time("low", "low").mean(), 1 / (0.6 * 0.1), 1e-9)


def autoscaling(jobs, on):
    yield (jobs + 1, on), 9, "in"
    yield (jobs, on + 1), 0.2 * (min(jobs, 12) - on)
    yield (jobs - 1, min(on, jobs - 1)), on


def test_the_jobs_behind_start_more_servers():
    law = Chain(autoscaling, (0, 0)).stationary()
    wait = law.waiting_time(lambda jobs, on: jobs - on, "in")
    assert_relative(wait.mean(), (law.mean("jobs") - law.mean("on")) / 9, 1e-9)


@pytest.mark.parametrize("threshold", [9, 90])
def test_the_jobs_behind_may_reach_a_far_threshold(threshold):
    law = Chain(lambda n: [(n + 1, 0.95, "in"), (n - 1, (n > 0) + 2 * (n >= threshold))], 0).stationary()
    assert_relative(law.waiting_time("n", "in").mean(), law.mean("n") / 0.95, 1e-9)


def test_the_jobs_behind_matter_through_a_long_start():
    def moves(n, stage):  # a second server needs twenty stages to start, from when five jobs are there
        yield (n + 1, stage), 0.8, "in"
        yield (n, stage + 1), 3 * (stage < 20 and (stage > 0 or n >= 5))
        yield (n - 1, stage * (n > 1)), (n > 0) * (1 + (stage == 20))

    law = Chain(moves, (0, 0)).stationary()
    assert_relative(law.waiting_time("n", "in").mean(), law.mean("n") / 0.8, 1e-9)


def test_a_wait_at_a_time_sees_thresholds_that_the_law_has_not_reached():
    def moves(n):
        yield n + 1, 5, "in"
        yield n - 1, n >= 3

    wait = Chain(moves, 0).transient(0).waiting_time("n", "in")
    assert_relative(wait.mean(), 2 / 5 + 1, 1e-9)  # two more arrivals, and then its service


def test_steps_in_discrete_time():
    law = Chain(lambda n: [(n + 1, 0.2, "in"), (n - 1, 0.5 * (n > 0))], 0, "discrete").stationary()
    steps = law.waiting_time("n", "in")
    assert isinstance(steps, PassageSteps)
    assert_relative(steps.pmf([1, 2, 30]), stats.geom(0.3).pmf([1, 2, 30]), 1e-9)


def test_a_flush_releases_every_job():
    law = Chain(lambda n: [(n + 1, 3, "in"), (0, 0.5, "flush")], 0).stationary()
    for order in ("fifo", "lifo", "random"):
        assert_relative(law.waiting_time("n", "in", order=order).sf(4), math.exp(-2), 1e-9)


def check_by_hand(case):
    exact, wait = ByHand(case), Chain(case.moves, (0, 0, 0), case.time).stationary().waiting_time(**case.arguments)
    times = np.array([0.4, 3]) * (20 if case.time == "discrete" else 1)
    found = [*wait.cdf(times), wait.cdf(np.inf), wait.if_reached().mean()]
    assert_relative(found, [*map(exact.cdf, times), *exact.reached()], 1e-6 + 100 * exact.edge)


@settings(max_examples=6, deadline=None)
@given(st.integers(0, 2**31))
def test_one_queue_matches_a_chain_built_by_hand(seed):
    check_by_hand(random_case(seed, "alone")._replace(side=36))


@pytest.mark.parametrize(("kind", "seed"), [*zip(KINDS[1:], [11, 13, 13, 3, 13], strict=True)])
def test_two_queues_match_a_chain_built_by_hand(kind, seed):
    check_by_hand(random_case(seed, kind)._replace(side=16))


def test_a_wait_pickles():
    assert_relative(pickle.loads(pickle.dumps(law_of(0.5).waiting_time("n", "in"))).sf(2), math.exp(-1), 1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"join": "cal"}, "no move is named 'cal'; the events are 'call', 'done', 'hang up'"),
        ({"abandon": ["hang up", 3]}, "abandon must be the name of an event"),
        ({"join": lambda calls: []}, "join must be the name of an event"),
        ({"line": lambda calls: calls - 148}, r"at the state \(calls=\d+\) it is -\d+; keep it from going negative"),
        ({"line": lambda calls: calls / 7}, "line must be a whole number of jobs"),
        ({"line": "cals"}, "unknown coordinate"),
        ({"line": lambda a, b: a}, r"line takes \(a, b\)"),
        ({"join": ()}, "no job joins"),
        ({"order": "ps"}, "choose from 'fifo', 'lifo', 'random'"),
        ({"order": "lifo", "servers": 2}, "servers applies only to order='fifo'"),
        ({"servers": 0}, "servers"),
    ],
)
def test_mistakes_name_their_cause(arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        Chain(centre, 0).stationary().waiting_time(**{"line": "calls", "join": "call"} | arguments)


def test_a_join_that_never_happens():
    with pytest.raises(InvalidInputError, match="no job joins the line: 'in' never happens"):
        law_of(0).waiting_time("n", "in")
    with pytest.raises(InvalidInputError, match="pick one"):
        Chain(centre, 0).transient([0, 0.01]).waiting_time("calls", "call")


def test_long_batches():
    def moves(n):
        yield from ((n + size, 0.2 * 0.25 * 0.75 ** (size - 1), "in") for size in range(1, 90))
        yield n - 1, n > 0

    # With geometric batches the time in the system is exponential.
    assert_relative(Chain(moves, 0).stationary().waiting_time("n", "in").sf(20), math.exp(-1), 1e-8)


def test_a_threshold_of_the_line_alone():
    assert_relative(law_of(0.5).waiting_time(lambda n: min(n, 12), "in").mean() * 0.5, 1 - 0.5**12, 1e-9)


def test_a_threshold_at_which_only_a_name_changes():
    def moves(n):
        yield n + 1, 0.5, "in"
        yield n - 1, n > 0, "out" if n < 12 else "quit"

    law = Chain(moves, 0).stationary()
    assert_relative(law.waiting_time("n", "in", "quit").sf(np.inf), 0.5**11, 1e-8)
    assert_relative([law.rate("quit"), law.after("quit").mean("n")], [0.5**12, 12], 1e-9)
    assert Chain(moves, 0).events == ("in", "out", "quit")


def test_a_name_that_only_a_far_state_has_though_the_rates_are_the_same():
    chain = Chain(lambda n: [(n + 1, 1, "alarm" if n == 900 else "in"), (n - 1, 2 * (n > 0))], 0)
    assert chain.events == ("alarm", "in")


@pytest.mark.parametrize("moves", [queue, centre])
def test_the_wait_of_a_job_that_finds_one_state(moves):
    law = Chain(moves, 0, parameters={"arrival": 0.5}).stationary().given(lambda n: n == 5)
    wait = law.waiting_time(0, "in" if moves is queue else "call", servers=1 if moves is queue else 148)
    assert_relative(wait.mean(), 6 if moves is queue else 1, 1e-9)


def test_only_a_long_batch_behind_changes_the_service():
    def moves(n, is_fast):
        yield (n + 1, is_fast), 0.3, "in"
        yield (n + 9, True), 0.02, "in"
        yield (n - 1, is_fast and n > 1), (n > 0) * (1 + 2 * is_fast)

    law = Chain(moves, (0, False)).stationary()
    assert_relative(law.waiting_time("n", "in").mean() * 0.48, law.mean("n"), 1e-8)
