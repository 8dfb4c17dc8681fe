"""Tensor trains: against product forms, single queues, and the same networks solved state by state."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from qtoeplitz import (
    AccuracyWarning,
    ConvergenceError,
    InvalidInputError,
    NotApplicableError,
    TooLargeError,
    UnstableError,
)
from randomwalk import Chain, Clock, PhaseType, models
from randomwalk._budget import SECOND, Budget
from randomwalk._solvers import stationary_law
from tests.oracles.large_models import bursty_tandem, changed, jackson_tandem, kanban, machine_line, two_choices
from tests.oracles.stations import product_form, product_form_answers, questions, small_network


def rough(model, tol):
    """The law at the first rank that meets a tolerance."""
    return stationary_law(Chain(*model)._problem, "tensor", Budget(tol, spare=0))


def assert_within_errors(law, exact):
    for k, mean in enumerate(exact):
        assert abs(law.mean(k) - mean) <= law.expect_error(k)


def line(count, room, arrival, first=math.inf):
    def moves(*q):
        if q[0] < first:
            yield changed(q, (0, 1)), arrival
        for k in range(count):
            if q[k] > 0 and (k == count - 1 or q[k + 1] < room):
                yield changed(q, (k, -1), *[(k + 1, 1)] * (k < count - 1)), 1.0

    return moves, (0,) * count


@pytest.mark.parametrize(("stations", "load"), [(4, 0.9), (20, 0.9)])
def test_a_product_form_comes_out_at_rank_one(stations, load):
    law = Chain(*jackson_tandem(stations, load)).stationary()
    assert law.method == "tensor" and max(core.numbers.shape[0] for core in law._source.trains[0]) == 1
    assert_allclose(law.mean(), [load / (1 + 0.05 * (k % 3) - load) for k in range(stations)], rtol=1e-9)


def test_heavy_traffic():
    law = Chain(*jackson_tandem(5, 0.999)).stationary()
    assert_allclose(law.mean()[[0, 3]], 999, rtol=1e-8)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_networks_with_feedback_and_any_servers(seed):
    network = product_form(np.random.default_rng(seed), 7)
    law, exact = (
        Chain(network.moves, network.start).stationary(method="tensor"),
        product_form_answers(network.marginals),
    )
    for name, f in questions(network.count).items():
        assert abs(law.expect(f) - exact[name]) <= min(law.expect_error(f), 1e-9 * exact[name])


def test_ten_bursty_stations():
    law = rough(bursty_tandem(10), 3e-3)
    # The first two queues do not depend on the others, and modes solve them alone.
    assert_within_errors(law, Chain(*bursty_tandem(2)).stationary().mean()[:2])
    assert_allclose(law.mean()[[5, 9]], [4.6376, 9.5308], rtol=3e-4)


@pytest.mark.parametrize("seed", [4, 13, 28, 34, 36, 118, 138])
def test_networks_with_no_product_form(seed):
    """Among them are batches, blocking, breakdowns, impatience, resets, and clocks that two coordinates stop."""
    network = small_network(np.random.default_rng(seed), 5)
    exact, law = Chain(network.moves, network.start).stationary(method="finite"), rough(network[:2], 1e-2)
    for f in questions(network.count).values():
        assert abs(law.expect(f) - exact.expect(f)) <= law.expect_error(f) + 1e-13


def test_resets_and_batches_in_a_tail():
    def first(q):
        yield from ((q + size, 0.2) for size in (1, 3))
        yield 0, 0.1
        yield q - 1, 1.0 * (q > 0)

    def moves(a, b, c):
        yield from (((target, b + (target == a - 1 > 0), c), rate) for target, rate in first(a))
        yield (a, b - 1, c + 1), 1.5 * (b > 0)
        yield (a, b, c - 1), 1.5 * (c > 0)

    assert_within_errors(rough((moves, (0, 0, 0)), 1e-3), [Chain(first, 0).stationary().mean(0)])


def test_slow_bursts_need_longer_tails_than_the_mean_rates_suggest():
    """With the first weights, the projected equations have a false solution: the law without bursts."""
    model = {"load": 0.8, "switch": 0.05}
    assert_within_errors(
        rough(bursty_tandem(4, **model), 1e-2), Chain(*bursty_tandem(2, **model)).stationary().mean()[:2]
    )


def test_a_tuple_of_flags_is_taken_apart():
    law = rough(machine_line(), 1e-2)
    assert abs(law.expect(lambda *x: sum(x[:4])) - 20.49607526855) <= law.expect_error(lambda *x: sum(x[:4]))
    assert law.marginal("up").pmf((True,) * 5) == pytest.approx(1 / (1.1 * (17 / 15) * 1.15 * (13 / 12)), rel=1e-3)


def test_clocks_at_every_station():
    clocks = [Clock(PhaseType.erlang(2, 1.0)) for _ in range(4)]

    def moves(*q):
        yield changed(q, (0, 1)), 0.7
        for k in range(4):
            yield changed(q, (k, -1), *[(k + 1, 1)] * (k < 3)), clocks[k].running(min(q[k], 1)), f"done {k}"

    law = stationary_law((chain := Chain(moves, (0,) * 4))._problem, "auto", Budget(1e-2, spare=0))._of(chain)
    assert law.method == "tensor"
    assert_within_errors(law, [0.7 + 0.49 * 1.5 / 0.6])  # by Pollaczek and Khinchine
    assert law.rate("done 2") == pytest.approx(0.7, rel=1e-3)
    with pytest.warns(AccuracyWarning):  # the wait is no better than the law that it starts from
        assert law.waiting_time(2, "done 1").mean() == pytest.approx(law.mean(2) / 0.7, rel=3e-3)


def test_blocking_after_service_has_deadlocks_out_of_reach():
    def moves(a, b, c, held):
        yield (a + 1, b, c, held), 0.6 * (a < 6)
        if a > 0 and not held:
            yield ((a - 1, b + 1, c, False) if b < 14 else (a, b, c, True)), 1.0
        if b > 0 and c < 7:
            yield ((a - 1, b, c + 1, False) if held else (a, b - 1, c + 1, False)), 0.6
        yield (a, b, c - 1, held), 1.0 * (c > 0)

    model = moves, (0, 0, 0, False)
    assert_within_errors(rough(model, 1e-3), Chain(*model).stationary(method="finite").mean())


def test_a_threshold_far_out_behind_another_is_found():
    def moves(*q):
        yield changed(q, (0, 1)), 0.5
        for k in range(6):
            is_stuck = k == 5 and q[1] == 3 and q[3] == 0 and q[5] >= 200
            yield changed(q, (k, -1), *[(k + 1, 1)] * (k < 5)), (0.1 if is_stuck else 1.0) * (q[k] > 0)

    assert re.search(r"x1 at 4, .*x5 at 200", str(Chain(moves, (0,) * 6)))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (bursty_tandem(8, load=1.02), "x0 is overloaded.* 1.02 "),
        ((lambda *q: models.tandem(1, [2] * 6 + [0.9, 2])._moves.function(*q), (0,) * 8), "x6 is overloaded"),
        (jackson_tandem(7, 1.0), "overloaded"),
        (line(5, 3, 0.66), "x0 is overloaded.* 0.616"),
    ],
    ids=["first", "later", "critical", "by blocking"],
)
def test_an_unstable_network_names_its_station(model, cause):
    with pytest.raises(UnstableError, match=cause):
        Chain(*model).stationary(method="tensor")


def test_what_lies_beyond_a_cut():
    def model(speed):
        def moves(*q):
            yield changed(q, (0, 1)), 0.2
            for k in range(len(q)):
                yield changed(q, (k, -1), *[(k + 1, 1)] * (k + 1 < len(q))), (q[k] > 0) * (1 if k else speed(q[0]))

        return moves

    humped = model(lambda n: math.exp(-4 * math.exp(-(((n - 80) / 30) ** 2))))
    with pytest.raises(NotApplicableError, match="x0 has two peaks"):  # the second is past the first cut
        rough((humped, (0, 0, 0)), 1e-2)
    for speed in (lambda n: 1 / (1 + n / 2000), lambda n: 0.1 if n > 5000 else 1):
        with pytest.raises(TooLargeError, match="x0, and at .* it drifts up"):
            Chain(model(speed), (0,) * 6).stationary()


@pytest.mark.parametrize("room", [math.inf, 60])
def test_a_queue_with_two_peaks_behind_batches(room):
    def model(centre, width):
        def moves(*q):
            yield changed(q, (0, 2)), 0.1
            yield changed(q, (0, -1), (1, int(q[1] < room))), 1 * (q[0] > 0)
            speed = math.exp(-4 * math.exp(-(((q[1] - centre) / width) ** 2)))
            yield changed(q, (1, -1), *[(2, 1)] * (len(q) > 2)), speed * (q[1] > 0)
            if len(q) > 2:
                yield changed(q, (2, -1)), 1 * (q[2] > 0)

        return moves

    assert_within_errors(rough((model(10, 4), (0, 0, 0)), 1e-2), Chain(model(10, 4), (0, 0)).stationary().mean())
    with pytest.raises(NotApplicableError, match="x1 has two peaks with a deep valley near 19"):
        rough((model(30, 10), (0, 0, 0)), 1e-2)
    if room == math.inf:
        mean = Chain(model(30, 10), (0, 0, 0)).stationary().mean(1)
        assert mean == pytest.approx(Chain(model(30, 10), (0, 0)).stationary().mean(1), rel=1e-6)


def test_a_line_just_below_its_capacity_is_stable():
    model = line(4, 2, 0.52)
    assert_within_errors(rough(model, 1e-3), Chain(*model).stationary(method="qbd").mean())


def test_stability_and_structure_of_many_queues():
    chain = models.tandem(1, [2] * 12)
    assert chain.stability().kind == "positive recurrent" and len(chain.counters) == 12
    assert "departure q10" in chain.events and "13 terms" in str(chain)
    assert "q0 is overloaded" in chain.replace(arrival=3).stability().reason


def ring(*q):
    for k in range(4):
        if q[k] > 0 and q[k - 1] < 20:
            yield changed(q, (k, -1), ((k - 1) % 4, 1)), 1.0


def open_ring(*q):
    yield changed(q, (0, 1)), 0.1 * (q[0] < 20)
    yield changed(q, (3, -1)), 1.0 * (0 < q[3] < 20)
    yield from ring(*q)


def contagion(*sick):
    for k in range(6):
        yield changed(sick, (k, -1 if sick[k] else 1)), 1.0 if sick[k] else 5.0 * (sick[k - 1] + sick[k - 2])


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (two_choices(), "compare x. with x."),
        ((ring, (5, 5, 5, 5)), "keep a sum"),
        (kanban(2), "keep a sum|any combination|never"),
        ((open_ring, (0, 0, 0, 0)), "deadlock"),
        ((contagion, (1, 0, 0, 0, 0, 0)), "deadlock"),
        ((lambda a, b, c: [((a + 2, b, c), 1), ((a - 2, b, c), 2 * (a > 1))], (0, 0, 0)), "remainder"),
        ((lambda a, b, on: [((a + 1, b, True), 1), ((a - 1, b, on), 2 * (a > 0))], (0, 0, False)), "never return"),
    ],
    ids=["comparison", "closed", "cards", "deadlock", "extinction", "parity", "passing start"],
)
def test_what_does_not_fit_is_refused_with_its_cause(model, cause):
    with pytest.raises(NotApplicableError, match=cause):
        Chain(*model).stationary(method="tensor")


def test_many_queues_that_do_not_factor_are_sent_to_simulation():
    with pytest.raises(TooLargeError, match="do not factor.*method='simulation'"):
        models.shortest_queue(6, [1] * 8).stationary()


def test_a_missing_guard_is_named():
    with pytest.raises(InvalidInputError, match="x6 below zero"):
        Chain(lambda *q: [*jackson_tandem(7)[0](*q), (changed(q, (6, -1)), 0.1)], (0,) * 7).stationary()


def test_a_refusal_names_a_tolerance_that_is_met():
    problem = Chain(*line(6, 12, 0.9, 12))._problem
    with pytest.raises(ConvergenceError, match="Pass tol=") as caught:
        stationary_law(problem, "tensor", Budget(1e-9, work=SECOND / 2))
    tol = float(re.search(r"Pass tol=([\d.e-]*\d)", str(caught.value))[1])
    law = stationary_law(problem, "tensor", Budget(tol, spare=0))
    assert law.expect_error(0) <= tol * law.mean(0)


def test_three_heavy_queues_leave_their_far_tails_to_modes(monkeypatch):
    monkeypatch.setattr("randomwalk._solvers.tensor.solver.HEAVY", 0.5)
    law = models.tandem(1, [2, 3, 4]).stationary()
    assert law.method == "tensor"
    assert_allclose(law.mean(), [1, 1 / 2, 1 / 3], rtol=1e-12)
    assert law.marginal(0).sf(80) == pytest.approx(0.5**81, rel=1e-6, abs=0)
    assert law.given(lambda a, b, c: a > b).mean("q2") == pytest.approx(1 / 3, rel=1e-8)
