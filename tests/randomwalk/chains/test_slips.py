"""Slips of Python that would give a wrong number without a word."""

import pickle
import random
from collections import namedtuple
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from walk_cases import assert_relative

from randomwalk import Chain, InvalidInputError, UnstableError, plot

LOAD = 0.5
State = namedtuple("State", "m n")


def arrivals():
    return LOAD


def queue(n, speed=1):
    return [(n + 1, arrivals()), (n - 1, speed * (n > 0))]


def test_outer_variables_keep_the_values_that_they_had():
    chains = [Chain(lambda n: {n + 1: load, n - 1: n > 0}, 0) for load in (0.2, 0.5, 0.8)]  # noqa: B023
    assert_relative([chain.stationary().mean(0) for chain in chains], [0.25, 1, 4], 1e-12)
    births = Chain(lambda n: {n + 1: 2}, 0)
    times = [births.passage_time(lambda n: n >= k) for k in (2, 6)]  # noqa: B023
    assert_relative([time.mean() for time in times], [1, 3], 1e-12)


def test_so_do_the_global_ones_of_a_helper(monkeypatch):
    chains = [Chain(queue, 0), Chain(partial(queue, speed=2), 0)]
    assert_relative(pickle.loads(pickle.dumps(chains[0])).stationary().mean(0), 1, 1e-12)
    monkeypatch.setitem(globals(), "LOAD", 0.8)
    assert_relative([chain.stationary().mean(0) for chain in (*chains, Chain(queue, 0))], [1, 1 / 3, 4], 1e-12)


def test_variables_that_the_function_assigns_or_that_come_later_stay_shared():
    calls = 0

    def moves(n):
        nonlocal calls
        calls += 1
        return later(n)

    chain = Chain(moves, 0)
    before, later = calls, queue
    assert_relative(chain.stationary().mean(0), 1, 1e-12)
    assert calls > before


def test_a_function_that_changes_is_refused():
    rates = {"arrival": 0.5}
    chain = Chain(lambda n: {n + 1: rates["arrival"], n - 1: n > 0}, 0)
    time, _ = chain.passage_time(lambda n: n > 3), chain.stationary()
    rates["arrival"], draw = 0.8, random.Random(0).random
    for ask in (
        chain.stationary,
        partial(chain.transient, 1),
        time.mean,
        Chain(lambda n: {1 - n: draw()}, 0).stationary,
    ):
        with pytest.raises(InvalidInputError, match="when the chain was made"):
            ask()


@pytest.mark.parametrize(
    ("moves", "cause"),
    [
        (lambda n: {n + 1: 1, max(n - 1, 0): 2, max(n - 2, 0): 1}, r"\(n=1\) two keys"),
        (lambda n: None, "must yield or return"),
        (lambda x: [(x + 0.1, x < 0.45), (x - 0.1, x > 0.05)], "only by rounding"),
    ],
)
def test_likely_slips_come_with_a_warning(moves, cause):
    with pytest.warns(UserWarning, match=cause):
        Chain(moves, 0).stationary()


@pytest.mark.parametrize(
    "steps",
    [
        lambda m, n: {(1, 0): 0.5, (-1, 1): m > 0, (0, -1): n > 0},
        lambda m, n: {(1, 0) if m <= n else (0, 1): 1, (-1, 0): m > 0, (0, -1): n > 0},
    ],
)
def test_the_steps_of_a_walk_come_with_a_warning(steps):
    with pytest.warns(UserWarning, match="look like steps"):
        Chain(steps, (0, 0)).stationary()


@pytest.mark.filterwarnings("error")
def test_a_small_chain_with_negative_states_is_no_slip():
    def moves(level, on):
        return {(level - 1, on): level > -1, (level + 1, on): 2 * (level < 1), (level, 1 - on): 1}

    assert_relative(Chain(moves, (0, 0)).stationary().mean(), [3 / 7, 0.5], 1e-12)


@pytest.mark.filterwarnings("error")
def test_keys_that_meet_in_the_state_itself_lose_nothing():
    chain = Chain(lambda m, n: {(m + 1, n): 1, (max(m - 1, 0), n): 2, (m, max(n - 1, 0)): 1}, (0, 0))
    assert_relative(chain.stationary().mean("m"), 1, 1e-12)


def tandem(m, n):
    return {State(m + 1, n): 1, State(m - 1, n + 1): 2 * (m > 0), State(m, n - 1): 3 * (n > 0)}


def test_parameters_in_another_order_come_with_a_warning():
    chain = Chain(tandem, (0, 0))
    with pytest.warns(UserWarning, match=r"until takes \(n\), but .* \(m, n\)"):
        chain.passage_time(lambda n, *_: n > 3)
    with pytest.raises(InvalidInputError, match="print a Chain"):
        plot.transitions(chain)


def test_named_keys_and_items_that_are_passed_on_need_no_cut():
    def items(m, n):
        yield from tandem(m, n).items()

    for moves in (tandem, items):
        law = Chain(moves, (0, 0)).stationary()
        assert law.method == "kernel"
        assert_relative(law.mean(), [1, 0.5], 1e-12)


def test_a_lookup_beside_items_that_are_passed_on_is_still_seen():
    def moves(n):
        yield from {n + 1: 0.99 * {n: 0}.get(300, 1), n - 1: n > 0}.items()

    weights = 0.99 ** np.arange(301)
    assert_relative(Chain(moves, 0).stationary().mean(0), np.arange(301) @ weights / weights.sum(), 1e-12)


def test_an_escape_names_the_phase_that_it_needs():
    def moves(n, server):
        yield from {(n + 1, server): 0.5, (n - 1, server): n > 0 and server == "up"}.items()
        yield (n, "down" if server == "up" else "Up"), 1

    with pytest.raises(UnstableError, match="once server is 'Up'"):
        Chain(moves, (0, "up")).stationary()


@dataclass(frozen=True)
class Jobs:
    first: int
    second: int


def jobs_in_an_object(jobs):
    yield replace(jobs, first=jobs.first + 1), 0.5
    yield Jobs(jobs.first - 1, jobs.second + 1), jobs.first > 0
    yield Jobs(jobs.first, jobs.second - 1), jobs.second > 0


def jobs_in_a_word(line):
    return [(line + "a", 0.2), (line + "b", 0.2), (line[1:], 1)]


def a_count_beside_a_counter(n, orbit):
    yield (n + 1, orbit), 0.5
    yield (n - 1, orbit), n > 0
    yield (n, (orbit[0] + 1,)), 0.5
    yield (n, (orbit[0] - 1,)), orbit[0] > 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("moves", "start", "name"),
    [
        (jobs_in_an_object, Jobs(0, 0), "jobs"),
        (jobs_in_a_word, "", "line"),
        (a_count_beside_a_counter, (0, (0,)), "orbit"),
    ],
)
def test_a_count_in_a_label_warns_before_the_long_listing(moves, start, name):
    with pytest.raises(UserWarning, match=f"{name} is a label but keeps growing"):
        Chain(moves, start).stationary()


@pytest.mark.filterwarnings("error")
def test_many_bounded_labels_are_no_slip():
    def moves(jobs):
        return [(target, rate) for target, rate in jobs_in_an_object(jobs) if max(target.first, target.second) < 180]

    assert Chain(moves, Jobs(0, 0)).stationary().pmf(Jobs(1, 2)) == pytest.approx(0.5**5, rel=1e-12)


def lookup_beside_a_reset(n):
    slow = {7: 0.2}
    return [(n + 1, 0.7), (n - 1, slow.get(n, 1.0) * (n > 0)), (7, 0.01)]


def lookup_in_the_dict_of_moves(n):
    rates = {7: 0.01}
    rates[n - 1] = rates.get(n - 1, 0) + (n > 0) * (0.2 if n in rates else 1.0)
    rates[n + 1] = rates.get(n + 1, 0) + 0.7
    return rates


@pytest.mark.parametrize("moves", [lookup_beside_a_reset, lookup_in_the_dict_of_moves])
def test_a_lookup_table_whose_keys_are_states(moves):
    assert_relative(Chain(moves, 0).stationary().mean("n"), 5.109145926987839, 1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "moves",
    [
        lambda n: {n + 1: 1} if n == 0 else {n + 1: 1, n - 1: 2},
        lambda n: (n == 0 and {1: 1}) or {n + 1: 1, n - 1: 2},
    ],
)
def test_dicts_of_several_lengths_are_no_slip(moves):
    law = Chain(moves, 0).stationary()
    assert law.method == "qbd"
    assert_relative(law.mean("n"), 1, 1e-12)
