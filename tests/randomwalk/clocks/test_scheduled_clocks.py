"""Clocks under schedules: a change of the number that runs starts and drops times, as a move would."""

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from numpy.testing import assert_allclose

from randomwalk import Chain, Clock, PhaseType

TIME, OTHER = PhaseType([0.7, 0.3], [[-4, 1], [0.2, -0.8]]), PhaseType.erlang(3, 2)
TALK = Clock(TIME)


def race(over, *, runners=1, clock=TALK):
    yield True, clock.running(runners * (not over)), "finish"


RACE = Chain(race, False)


@pytest.mark.parametrize("runners", [{0: 2, 1: 5, 2: 1}, lambda t: 2 if t < 1 else 5 if t < 2 else 1])
def test_times_start_and_are_dropped_at_a_change(runners):
    old, new = TIME.sf([2, 3]), TIME.sf([1, 2])
    going = old[0] ** 2 * new[0] ** 3 * (0.4 * old[1] / old[0] + 0.6 * new[1] / new[0])
    schedule = {"runners": runners}
    assert_allclose(RACE.transient(3, schedule=schedule).pmf(False), going, rtol=1e-7)
    assert_allclose(RACE.passage_time(lambda over: over, schedule=schedule).sf(3), going, rtol=1e-7)
    assert_allclose(RACE.accumulated("finish", 3, schedule=schedule), 1 - going, rtol=1e-7)


def test_a_schedule_may_bring_another_clock_and_a_stopped_one_resumes():
    kept, other = Clock(TIME, resume=True), Clock(OTHER)
    laws = RACE.transient([1.5, 3, np.inf], schedule={"clock": {0: kept, 1: other, 2: kept}})
    assert_allclose(laws.pmf(False), [TIME.sf(1) * OTHER.sf(0.5), TIME.sf(2) * OTHER.sf(1), 0], rtol=1e-7)
    assert_allclose(laws[:2].rate("finish"), [TIME.sf(1) * OTHER.pdf(0.5), TIME.pdf(2) * OTHER.sf(1)], rtol=1e-7)


def test_a_period_ends_with_a_change_too():
    """A time starts afresh at the start of each period, unless the last one has ended and waits for a reset."""

    def moves(over, *, runners=0):
        return [(True, TALK.running(runners * (not over))), (False, 1.0 * (over and not runners))]

    stay = np.exp(-1)
    ready = (1 - stay) / (1 - stay * TIME.sf(1))
    laws = Chain(moves, False).periodic(2, [0, 0.5], schedule={"runners": {0: 1, 1: 0}})
    assert_allclose(laws.pmf(False), ready * TIME.sf([0, 0.5]), rtol=1e-6)


def test_a_schedule_may_put_a_rate_in_place_of_a_clock():
    chain = Chain(lambda over, *, rate=TALK: [] if over else [(True, rate, "finish")], False)
    assert_allclose(chain.transient(2, schedule={"rate": {1: 3.0}}).rate("finish"), 3 * np.exp(-3) * TIME.sf(1), 1e-7)


def test_a_path_follows_the_changes():
    """The race goes on past the time 1 only if none of 1, then 3, then 1 runners ends."""
    schedule, rng = {"runners": {0.1: 3, 0.3: 1}}, np.random.default_rng(0)
    share = np.mean([len(RACE.simulate(1, rng, schedule=schedule).states) == 1 for _ in range(600)])
    assert abs(share - RACE.transient(1, schedule=schedule).pmf(False)) < 0.04


def test_a_wait_follows_a_server_that_opens():
    """A job finds one in service and one waiting. It starts once two have left, or one has and two servers work."""

    def moves(jobs, *, servers=1):
        return [(jobs + 1, 1.0 * (jobs < 3), "join"), (jobs - 1, TALK.running(min(jobs, servers)))]

    law = Chain(moves, 2).transient(0, schedule={"servers": {1: 2}})
    wait, (s, weights) = law.waiting_time(lambda jobs, *, servers: max(jobs - servers, 0), "join"), leggauss(30)
    one_left = weights @ (TIME.pdf((s + 1) / 2) * TIME.sf((1 - s) / 2)) / 2
    assert_allclose(wait.sf([1 - 1e-12, 1, 2]), [TIME.sf(1) + one_left, TIME.sf(1), TIME.sf(2) * TIME.sf(1)], 1e-6)
