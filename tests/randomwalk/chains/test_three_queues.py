"""Three counters and more, against closed forms and elimination."""

import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from walk_cases import assert_relative

from randomwalk import Chain, ConvergenceError, InvalidInputError, TooLargeError, UnstableError, models
from randomwalk._solvers.modes import plans
from tests.oracles.chains import box_chain
from tests.oracles.reference_chains import fair_sharing, fork_join, in_a_row, shared


def on_a_box(moves, start, side):
    states, law = box_chain(moves, start, dict.fromkeys(range(3), side))
    return np.array([state[:3] for state in states]).T, law


def test_the_shortest_of_three_equal_queues():
    law = models.shortest_queue(2.7, (1, 1, 1)).stationary()
    assert_relative(law.mean(), np.full(3, 10.7525393621 / 3), 1e-10)
    assert_relative(law.pmf([1, 2, 2], [2, 1, 2], [2, 2, 1]), np.full(3, law.pmf(2, 2, 1)), 1e-9)


@pytest.mark.parametrize("services", [(1, 1.2, 1.5), (1, 1, 2)])
def test_the_shortest_of_three_unequal_queues(services):
    chain = models.shortest_queue(0.3 * sum(services), services)
    law, (q, exact) = pickle.loads(pickle.dumps(chain)).stationary(), on_a_box(chain._moves.function, (0, 0, 0), 13)
    assert_relative(law.mean(), q @ exact, 1e-8)
    assert_relative(law.marginal("q2").sf(2), exact[q[2] > 2].sum(), 1e-6)
    assert (np.abs(law.pmf(*q[:, :40]) - exact[:40]) <= np.minimum(law.pmf_error(*q[:, :40]), 1e-8)).all()


def test_three_classes_in_heavy_traffic_have_cobhams_means():
    arrivals, services = np.array([0.3, 0.6, 0.76]), np.array([1, 2, 2])
    loads = np.append(0, np.cumsum(arrivals / services))
    waits = (arrivals / services**2).sum() / (1 - loads[:-1]) / (1 - loads[1:])
    assert_relative(
        models.nonpreemptive_priority(arrivals, services).stationary().mean()[:3],
        arrivals * (waits + 1 / services),
        1e-8,
    )


@settings(max_examples=2, deadline=None)
@given(st.lists(st.floats(0.7, 1.5), min_size=3, max_size=3))
def test_stations_whose_speeds_depend_on_their_neighbours(factors):
    def moves(a, b, c):
        yield (a + 1, b, c), 0.12
        yield (a - 1, b + 1, c), (a > 0) * (factors[0] if b > 1 else 1)
        yield (a, b - 1, c + 1), (b > 0) * (factors[1] if a or c else 1.2)
        yield (a, b, c - 1), (c > 0) * (factors[2] if b else 0.9)

    law, (q, exact) = Chain(moves, (0, 0, 0)).stationary(), on_a_box(moves, (0, 0, 0), 14)
    assert_relative(law.mean(), q @ exact, 1e-8)
    assert_relative(law.cov()[0, 1], np.cov(q, aweights=exact, ddof=0)[0, 1], 1e-4)


@pytest.mark.parametrize("model", [fork_join(0.15, (1, 1, 1)), fair_sharing((0.08, 0.05, 0.05))], ids=["fork", "fair"])
def test_functions_that_compare_three_counters(model):
    law, (q, exact) = pickle.loads(pickle.dumps(Chain(*model).stationary())), on_a_box(*model, 15)
    for f in (max, lambda a, b, c: abs(a - 2 * c) * b**2, lambda a, b, c: a * (a + b + c <= 4)):
        assert_relative(law.expect(f), np.vectorize(f)(*q) @ exact, 1e-7)
    total = law.marginal(lambda a, b, c: a + b + c)
    assert_relative(total.sf([0, 3]), [exact[q.sum(axis=0) > k].sum() for k in (0, 3)], 1e-7)
    assert_relative(law.marginal(min).pmf(1), exact[q.min(axis=0) == 1].sum(), 1e-6)
    assert_relative(law.marginal(2).sf(3), exact[q[2] > 3].sum(), 1e-6)


@pytest.mark.parametrize(("model", "exact"), [in_a_row(0.1, 4), shared(0.5, 4)], ids=["light", "symmetric"])
def test_four_queues(model, exact):
    assert_relative(Chain(*model).stationary(method="modes").mean(), exact, 1e-7)


def test_a_refusal_names_a_tolerance_that_fits(monkeypatch):
    monkeypatch.setattr(plans, "MAX_BLOCK", 90)
    model, exact = in_a_row(0.9, 3)
    with pytest.raises(TooLargeError, match="tol=") as caught:
        Chain(*model).stationary(method="modes")
    tol = float(re.search(r"tol=(\S+)", str(caught.value))[1])
    assert_relative(Chain(*model).stationary(tol=tol, method="modes").mean(), exact, tol)


def test_modes_refuse_too_many_counters():
    with pytest.raises(TooLargeError, match="7 counters.*simulation"):
        Chain(*in_a_row(0.5, 7)[0]).stationary(method="modes")


@pytest.mark.parametrize(("load", "stable"), [(0.3, True), (1.05, False)])
def test_polling_round_three_queues_spirals(load, stable):
    def moves(a, b, c, at):
        q = a, b, c
        for k in range(3):
            yield (*q[:k], q[k] + 1, *q[k + 1 :], at), load / 3
        yield ((*q[:at], q[at] - 1, *q[at + 1 :], at), 1) if q[at] else ((*q, (at + 1) % 3), 30)

    chain = Chain(moves, (0, 0, 0, 0))
    assert bool(chain.stability()) == stable
    if stable:
        assert_relative(chain.stationary().expect(lambda a, b, c, at: (a, b, c)[at] > 0), load, 1e-8)
    else:
        with pytest.raises(UnstableError, match="spiral"):
            chain.stationary()


@pytest.mark.parametrize("load", [0.5, 1.25])
def test_where_drifts_do_not_decide_only_a_true_law_is_returned(load, monkeypatch):
    from randomwalk._solvers import problem, stability

    unsure = stability.Verdict(stability.Stability("undecided", "no reason"), None, True)
    monkeypatch.setattr(problem, "classify", lambda *_: unsure)
    monkeypatch.setattr(plans, "MAX_BLOCK", 400)
    model, exact = in_a_row(load, 3)
    if load < 1:
        assert_relative(Chain(*model).stationary().mean(), exact, 1e-8)
    else:
        with pytest.raises(ConvergenceError, match="may be unstable"):
            Chain(*model).stationary(method="modes")


def test_a_callback_sees_the_steps_and_then_the_law():
    steps = []
    law = Chain(*in_a_row(0.3, 3)[0]).stationary(callback=steps.append)
    assert [step.iteration for step in steps] == list(range(1, len(steps) + 1)) and len(steps) > 10
    assert steps[-1].iterate is law and steps[0].iterate is None
    with pytest.raises(ZeroDivisionError):
        Chain(*in_a_row(0.3, 3)[0]).stationary(callback=lambda step: 1 / 0)
    with pytest.raises(InvalidInputError, match="callback"):
        Chain(*in_a_row(0.3, 2)[0]).stationary(callback=3)
