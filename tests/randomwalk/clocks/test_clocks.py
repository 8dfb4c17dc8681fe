"""Chains with clocks, against closed forms and against phases that are coded by hand."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.linalg import expm

from randomwalk import MAP, Chain, Clock, InvalidInputError, PhaseType, TooLargeError, UnstableError

#: It may start in either phase, and goes back and forth between them.
TIME = PhaseType([0.7, 0.3], [[-4, 1], [0.2, -0.8]])
STREAM = MAP([[-3, 0.5], [0.25, -0.75]], [[2, 0.5], [0, 0.5]])
TALK, CALLS = Clock(TIME), Clock(STREAM)
STATION = SimpleNamespace(clocks=[{"a": TALK}])


def queue(jobs, *, arrival=0.8, service=TALK, servers=1, room=np.inf):
    yield (jobs + 1, arrival, "join") if jobs < room else (jobs, arrival, "loss")
    yield jobs - 1, service.running(min(jobs, servers)), "done"


def chain_of(start=0, **parameters):
    return Chain(queue, start, parameters=parameters)


def close(found, expected, rtol=1e-9):
    assert_allclose(found, expected, rtol=rtol, atol=0)


def mean_jobs(arrival, mean, square):
    """Pollaczek and Khinchine's formula."""
    return arrival * mean + arrival**2 * square / (2 * (1 - arrival * mean))


@settings(max_examples=5)
@given(st.floats(0.15, 20), st.floats(0.05, 0.99))
def test_pollaczek_and_khinchine(scv, load):
    law = chain_of(arrival=load, service=Clock(PhaseType.from_moments(1, scv))).stationary()
    assert (law.method, law.names) == ("qbd", ("jobs",))
    close([*law.mean(), law.pmf(0), law.rate("done")], [mean_jobs(load, 1, 1 + scv), 1 - load, load])


def test_the_wait_behind_a_service_of_many_phases():
    time = PhaseType.erlang(101, 1)
    wait = chain_of(arrival=0.95, service=Clock(time)).stationary().waiting_time(lambda n: max(n - 1, 0), "join")
    close([wait.mean(), wait.sf(0)], [0.95 * time.moment(2) / 0.1, 0.95], 1e-7)


def test_feedback_makes_a_geometric_sum_of_services():
    def moves(jobs):
        busy = TALK.running(min(jobs, 1))
        return [(jobs + 1, 0.5), (jobs - 1, 0.75 * busy), (jobs, busy / 4, "redo")]

    law, mean = Chain(moves, 0).stationary(), TIME.mean() / 0.75
    close(law.mean("jobs"), mean_jobs(0.5, mean, TIME.moment(2) / 0.75 + 2 * 0.25 * mean**2))
    close(law.rate("redo"), 0.5 / 3)


def test_the_wait_and_the_far_tail_of_ph_m_1():
    def transform(s):
        return TIME.initial @ np.linalg.solve(s * np.eye(2) - TIME.generator, -TIME.generator.sum(axis=1))

    def moves(jobs):
        return [(jobs + 1, TALK, "join"), (jobs - 1, 2.0 * (jobs > 0))]

    root = optimize.brentq(lambda x: transform(2 * (1 - x)) - x, 0, 0.99, xtol=1e-16)
    law, t, k = Chain(moves, 0).stationary(), np.array([0, 1, 20]), np.array([1, 5, 900])
    close(law.waiting_time(lambda jobs: max(jobs - 1, 0), "join").sf(t), root * np.exp(-2 * (1 - root) * t), 1e-7)
    close(law.before("join").pmf(k), (1 - root) * root**k)
    close(law.pmf(k), (1 - root) * root ** (k - 1) / (2 * TIME.mean()))
    close(law.logpmf(10**5), np.log((1 - root) / (2 * TIME.mean())) + (10**5 - 1) * np.log(root))
    close(law.marginal("jobs").decay_rate, root)


def test_a_loss_system_is_insensitive():
    law = chain_of(arrival=5, servers=7, room=7).stationary()
    expected = (terms := stats.poisson(5 * TIME.mean()).pmf(range(8))) / terms.sum()
    close([*law[:9], law.rate("loss")], [*expected, 0, 5 * expected[-1]])
    close(law.to_frame()["probability"], expected)
    close(law.given(lambda jobs, *, room: jobs >= room - 1).pmf(7), expected[7] / expected[6:].sum())


def test_infinitely_many_servers_are_insensitive_at_every_time():
    time, k = PhaseType([1, 0], TIME.generator), np.arange(12)
    chain = chain_of(arrival=2, servers=np.inf, service=Clock(time))
    served = np.linalg.solve(-time.generator, 1 - expm(1.5 * time.generator).sum(axis=1))[0]
    close(chain.transient(1.5).pmf(k), stats.poisson(2 * served).pmf(k), 1e-6)
    close(chain.stationary().pmf(k), stats.poisson(2 * time.mean()).pmf(k), 1e-6)


def test_preemptive_priority_with_resumed_service():
    low = Clock(TIME, resume=True)

    def moves(urgent, other):
        yield (urgent + 1, other), 0.6
        yield (urgent, other + 1), 0.4
        yield (urgent - 1, other), 2.0 * (urgent > 0)
        yield (urgent, other - 1), low.running(other > 0 and not urgent)

    law, loads = Chain(moves, (0, 0)).stationary(), np.cumsum([0.3, 0.4 * TIME.mean()])
    sojourn = TIME.mean() / (1 - loads[0]) + (0.6 * 0.5 + 0.4 * TIME.moment(2)) / (2 * (1 - loads).prod())
    assert law.method == "modes"
    close([*law.mean(), law.pmf(0, 0)], [3 / 7, 0.4 * sojourn, 1 - loads[1]], 1e-7)


def test_the_shortest_queue_keeps_its_diagonal():
    def moves(m, n):
        yield ((m + 1, n) if m <= n else (m, n + 1)), 1.2
        yield (m - 1, n), TALK.running(m > 0)
        yield (m, n - 1), 1.0 * (n > 0)

    law = Chain(moves, (0, 0)).stationary()
    assert (law.method, law.pmf([], 0).shape) == ("modes", (0,))
    close(law[:30, :30].sum(), 1, 1e-7)
    close(law.pmf(2, 3), law.expect(lambda m, n: (m, n) == (2, 3)), 1e-7)


def test_without_resume_an_interrupted_time_starts_afresh():
    def moves(state):
        if state == "work":
            return [("done", TALK), ("pause", 2.0)]
        return [("work", 1.0)] if state == "pause" else []

    success = TIME.initial @ np.linalg.solve(2 * np.eye(2) - TIME.generator, -TIME.generator.sum(axis=1))
    close(Chain(moves, "work").passage_time(lambda state: state == "done").mean(), 1.5 * (1 / success - 1))


def by_hand(jobs, phase, *, stops):
    """The stream into a room for three. When that is full, arrivals are lost, or else the stream ``stops``."""
    for following in range(2) if jobs < 3 or not stops else ():
        yield (jobs, following), STREAM.hidden[phase, following] * (following != phase)
        yield (min(jobs + 1, 3), following), STREAM.arrivals[phase, following], "join" if jobs < 3 else "loss"
    yield (jobs - 1, phase), 1.5 * (jobs > 0)


@pytest.mark.parametrize("stops", [False, True])
def test_a_stream_with_lost_arrivals_matches_the_model_by_hand(stops):
    def moves(jobs):
        if jobs < 3 or not stops:
            yield min(jobs + 1, 3), CALLS, "join" if jobs < 3 else "loss"
        yield jobs - 1, 1.5 * (jobs > 0)

    def measures(chain):
        law, later = chain.stationary(), chain.transient([0.3, 2])
        wait = law.waiting_time("jobs", "join")
        found = [law.mean("jobs"), law.after("join").mean("jobs"), *later.rate("join"), *later.var("jobs"), wait.sf(1)]
        return [*found, chain.passage_time(lambda jobs, *_: jobs == 3).ppf(0.9), stops or law.rate("loss")]

    hand = Chain(by_hand, {(0, 0): 0.2, (0, 1): 0.8}, parameters={"stops": stops})
    close(measures(Chain(moves, 0)), measures(hand), 1e-8)


def test_times_start_together_and_are_dropped_at_random():
    """Of five fresh times, two are kept at the rate 1. That leaves the law of those two as it is."""

    def moves(count):
        if count:
            return [(0, TALK.running(count)), (2, 1.0 * (count == 5))]
        return None

    time, cuts = Chain(moves, 5).passage_time(lambda count: count == 0), np.linspace(0, 1, 2001)
    cut = np.exp(-cuts) * TIME.sf(cuts) ** 3
    cut = (cut[0] + 4 * cut[1::2].sum() + 2 * cut[2:-1:2].sum() + cut[-1]) / 6000
    close(time.sf(1), np.exp(-1) * TIME.sf(1) ** 5 + cut * TIME.sf(1) ** 2, 1e-8)


def test_a_law_as_start_hands_on_the_phases_of_shared_clocks():
    def draining(jobs, *, service=TALK):
        yield jobs - 1, service.running(min(jobs, 1))

    law = chain_of().stationary()
    work = 0.8 * TIME.moment(2) / (2 * (1 - 0.8 * TIME.mean()))
    close(Chain(draining, law).passage_time(lambda jobs: jobs == 0).mean(), work, 1e-7)
    close(law.waiting_time(lambda jobs: max(jobs - 1, 0), "join").mean(), work, 1e-7)
    seen = law.after(lambda jobs: {jobs + 1: 1})
    close(Chain(draining, seen).passage_time(lambda jobs: jobs == 0).mean(), work + TIME.mean(), 1e-7)
    for other in (
        Chain(draining, law, parameters={"service": Clock(TIME)}),
        Chain(lambda n: {n - 1: 1 / TIME.mean()}, law),
    ):
        close(other.passage_time(lambda n: n <= 0).mean(), law.mean("jobs") * TIME.mean(), 1e-7)


def test_time_can_be_taken_in_two_steps():
    settings = {"arrival": CALLS, "servers": 2}
    later = chain_of(chain_of(3, **settings).transient(1), **settings).transient(2)
    whole = chain_of(3, **settings).transient(3)
    close([*later[:6], later.rate("done")], [*whole[:6], whole.rate("done")], 1e-7)


def test_an_event_may_wait_for_a_clock():
    law = chain_of(arrival=CALLS, servers=2).stationary()
    close(law.after(lambda jobs: {jobs + 1: CALLS})[1:4], law.after("join")[1:4])
    with pytest.raises(InvalidInputError, match="runs 1 times in the event, but 0"):
        law.rate(lambda jobs: {jobs - 1: TALK})


@pytest.mark.parametrize(
    "moves",
    [
        lambda n: {n + 1: 0.8, n - 1: TALK.running(n > 0)},
        lambda n: [(n + 1, np.float64(0.8)), (n - 1, np.float64(n > 0) * TALK)],
        lambda n: [(n + 1, 0.8), (n - 1, STATION.clocks[0]["a"].running(min(n, 1.0)))],
    ],
)
def test_any_way_of_writing_keeps_the_fast_route(moves):
    law = Chain(moves, 0).stationary()
    assert law.method == "qbd"
    close(law.mean(0), mean_jobs(0.8, TIME.mean(), TIME.moment(2)))


def test_a_clock_that_runs_only_far_out_is_known():
    def moves(n):
        return [(n + 1, 1.0), (n - 1, TALK if n > 200 else 0.5 * (n > 0)), (n - 1, 5.0 * (n > 201))]

    assert Chain(moves, 0).stationary().rate(lambda n: [(n, TALK.running(n > 200))]) > 0.1


def test_a_busy_period_with_its_count_and_its_cost():
    chain, free = chain_of(1), 1 - 0.8 * TIME.mean()
    close(chain.accumulated("done", until=lambda jobs: jobs == 0), 1 / free, 1e-6)
    close(chain.accumulated(lambda jobs, *, arrival: arrival, until=lambda jobs: jobs == 0), 1 / free - 1, 1e-6)
    close(chain_of(arrival=CALLS, room=0).accumulated("loss", t=[1, 7]), STREAM.rate * np.array([1, 7]), 1e-6)


def test_a_wait_sees_that_the_jobs_behind_bring_another_clock_of_the_same_mean():
    steady = Clock(PhaseType.erlang(2, TIME.mean()))

    def moves(n):
        return [(n + 1, 0.8, "join"), (n - 1, (TALK if n < 7 else steady).running(n > 0))]

    assert "n at 7" in str(Chain(moves, 0))
    law = Chain(moves, 0).stationary()
    close(law.waiting_time("n", "join").mean(), law.mean("n") / 0.8, 1e-6)


def test_a_path_shows_only_the_users_moves():
    path = chain_of(1, arrival=0.3, room=1).simulate(30_000, rng=0)
    assert path.names == ("jobs",) and {*path.states} == {(0,), (1,)} and all(path.events[1:])
    times = path.times[[events != ("loss",) for events in path.events]]
    assert stats.kstest(np.diff(times)[::2], TIME.cdf).pvalue > 0.01


def test_a_matrix_has_a_row_for_each_phase():
    matrix, states = chain_of(room=1).to_matrix()
    assert states == [(0,), (1,), (1,)]
    order = np.argsort(matrix.diagonal()[1:]) + 1
    close(matrix.toarray()[np.ix_(order, order)], TIME.generator)


def test_print_tells_the_phases():
    chain = chain_of(arrival=CALLS, servers=5)
    assert (chain.names, chain.counters, chain.events) == (("jobs",), ("jobs",), ("done", "join"))
    for text in ("Chain of (jobs) in", "service = Clock(PhaseType(", "adds 6 phases, with 5 running", "up to 12"):
        assert text in str(chain)
    with pytest.raises(UnstableError):
        chain.replace(servers=1, arrival=2).stationary()


@pytest.mark.parametrize("options", [{"servers": 200}, {"servers": 200, "room": 200}, {"servers": np.inf}])
def test_a_model_that_is_too_large_is_refused_but_can_be_simulated(options):
    chain = chain_of(150, arrival=150, service=Clock(PhaseType.erlang(8, 1)), **options)
    with pytest.raises(TooLargeError, match=r"service = Clock\(PhaseType\(phases=8.*adds [\d,]+ phases"):
        chain.stationary()
    assert "clocks:" in str(chain) and len(chain.simulate(0.1, rng=0).states) > 5


def test_copies_keep_the_clocks(monkeypatch):
    law = chain_of(servers=2).stationary()
    expected = law.waiting_time(lambda jobs: max(jobs - 2, 0), "join").mean()
    close(chain_of(pickle.loads(pickle.dumps(law)), servers=2).transient(1).rate("done"), 0.8, 1e-7)
    saved = pickle.dumps(law)
    monkeypatch.setitem(queue.__kwdefaults__, "service", Clock(TIME))  # as another process makes its clocks anew
    close(pickle.loads(saved).waiting_time(lambda jobs: max(jobs - 2, 0), "join").mean(), expected)


def test_a_line_that_cannot_know_whose_time_ends_warns():
    law = chain_of(servers=2, room=4).stationary()
    law.waiting_time(lambda jobs: max(jobs - 2, 0), "join", order="lifo")
    with pytest.warns(UserWarning, match="regardless of whose time has ended"):
        law.waiting_time("jobs", "join", servers=2)


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        (lambda n: [(n + 1, 0.5), (n - 1, min(n, 2) * TALK)], r"\(n=2\), the factors of the clock TALK .* up to 2"),
        (lambda n: [(1 - n, 0.9 * CALLS)], "add up to 0.9"),
        (lambda n: [(1 - n, 2 * TALK), (n, -1 * TALK)], "negative"),
        (lambda n: [(1 - n, 0.5 * TALK), (n, 0.5 * TALK.running(2))], "both 1 and 2"),
        (lambda n: [(1 - n, TALK.running(n - 1))], "whole number from 0 up, not -1"),
        (lambda n: [(1 - n, TALK.running(0.5))], "whole number"),
        (lambda n: [(1 - n, CALLS.running(2))], "of a MAP runs once at most"),
        (lambda n: [(1 - n, Clock(TIME, resume=True).running(2))], "that resumes runs once at most"),
        (lambda n: [(1 - n, Clock(TIME))], "once, outside the function"),
        (lambda n: [(1 - n, TALK), (n, Clock(TIME))], "once, outside the function"),
        (lambda n: [(1 - n, TIME)], "make a Clock of it"),
        (lambda n: [(1 - n, Clock(stats.expon()))], "PhaseType.fit"),
    ],
)
def test_slips_are_refused_with_their_cause(moves, message):
    with pytest.raises(InvalidInputError, match=message):
        Chain(moves, 0).stationary()


def test_clocks_need_continuous_time_and_do_not_add():
    with pytest.raises(InvalidInputError, match="continuous time"):
        Chain(lambda n: [(1 - n, TALK)], 0, "discrete").stationary()
    with pytest.raises(TypeError, match="a move for each"):
        1.0 + TALK.running(2)
    with pytest.raises(AttributeError):
        TALK._time = TIME
