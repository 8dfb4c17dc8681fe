"""Fluid queues whose rates and generator change at thresholds."""

import json
import pickle
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from level_oracle import law_errors, on_off, passage_with_thresholds, random_model, relative_error, with_thresholds

from fluid import FluidQueue, InvalidInputError, NotApplicableError, TooLargeError, UnstableError
from fluid._stationary import bounded as _bounded

#: By eigen-decomposition in 200 digits.
CASES = json.loads((Path(__file__).parent / "regimes.json").read_text(encoding="utf-8"))
SWITCH = [[-1, 1], [1, -1]]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_values(case):
    queue = FluidQueue(case["generator"], case["rates"], case["buffer"] or np.inf, thresholds=case["thresholds"])
    law = pickle.loads(pickle.dumps(queue.stationary()))
    computed = law.mean(), law.mass_at_zero, law.mass_at_thresholds, law.joint_sf(case["x"])
    for ours, key in zip(computed, ("mean", "mass_at_zero", "mass_at_thresholds", "joint_sf"), strict=True):
        assert relative_error(ours, case[key]) < 1e-12


@settings(max_examples=6)
@given(st.integers(0, 2**32), st.sampled_from([7.0, np.inf]), st.sampled_from([0, 0.2 + 1j]))
def test_random_queues_match_high_precision(seed, buffer, s):
    rng = np.random.default_rng(seed)
    generators, rates, _ = zip(*(random_model(rng, 3, brownian=0, still=0.3) for _ in range(3)), strict=True)
    rates, edges, x = np.array(rates), [0, 0.5, 3, buffer], [0, 1e-9, 0.5, 0.5 + 1e-9, 2.9, 3, 7]
    rates[:, :2] = [[-1, 1], [-2, 0.5], [-30, 1]]
    queue = FluidQueue(generators, rates, buffer, thresholds=edges[1:3])
    law, exact = queue.stationary(), with_thresholds(generators, rates, edges, x, digits=120)
    assert max(law_errors(law, exact, x, 1e-35).values()) < 1e-12
    assert relative_error(law.mass_at_thresholds, exact["mass_at_thresholds"], 1e-35) < 1e-12
    exact = passage_with_thresholds(generators, rates, edges, x, s, digits=120)
    assert relative_error(queue.first_passage(x, s), exact, 1e-35) < 1e-12


@pytest.mark.parametrize(
    ("buffer", "capacity", "thresholds"),
    [
        *product([np.inf, 400], [3, 4 + 1e-9, 6.5], [[1e-6, 2, 300], [1, 2, 3, 4, 39, 40, 41, 42, 49]]),
        (400, 4 + 1e-9, np.arange(1, 50)),
    ],
)
def test_equal_regimes_are_the_plain_queue(buffer, capacity, thresholds, monkeypatch):
    monkeypatch.setattr(_bounded, "_DENSE", 90)  # so that nine thresholds make the chain on the edges sparse
    generator, rates = on_off(8, 1.0 if buffer < np.inf or capacity > 4 else 0.4), np.arange(9) - capacity
    plain = FluidQueue(generator, rates, buffer)
    queue = FluidQueue(generator, [rates] * (len(thresholds) + 1), buffer, thresholds=thresholds)
    law, exact, x = queue.stationary(), plain.stationary(), np.array([0, 1e-6, 0.3, 2.5, 40.5, 350, 400])
    if capacity == 3 and buffer == 400:
        x = x[3:]  # the rest underflows
    for name in ("joint_sf", "joint_cdf", "joint_pdf"):
        assert relative_error(getattr(law, name)(x), getattr(exact, name)(x)) < 1e-11
    for measure in (lambda d: [d.var(), d.moment(5), d.decay_rate, *d.isf([0.3, 1e-30])], lambda d: d.mass_at_buffer):
        assert relative_error(measure(law), measure(exact)) < 1e-10
    if len(thresholds) < 9:
        assert relative_error(queue.first_passage(x, 0.01), plain.first_passage(x, 0.01)) < 1e-11
        assert relative_error(queue.first_passage(x), plain.first_passage(x)) < 1e-11
    assert queue.mean_drift == plain.mean_drift


def test_a_sticky_threshold_above_zero_drift_is_a_buffer():
    law = FluidQueue(SWITCH, [[1, -1], [0, -2]], thresholds=[3]).stationary()
    assert relative_error(law.joint_pdf([1, 3]), np.full((2, 2), 0.125)) < 1e-14
    assert relative_error(law.mass_at_thresholds, [[0.125, 0]]) < 1e-14
    assert relative_error(law.ppf([0.1, 0.375, 0.87]), [0, 1, 2.98]) < 1e-14
    assert (law.ppf([0.88, 0.99, 1]) == 3).all() and (law.isf([0.1, 1e-300, 0]) == 3).all()
    assert (law.sf(3), law.pdf(3.5), law.cdf(np.inf), law.decay_rate) == (0, 0, 1, np.inf)


def test_a_source_that_is_switched_off_above_a_threshold():
    # The level overshoots by one exponential burst, and the last generator has a transient phase.
    generators = [SWITCH, [[-2, 2], [0, 0]]]
    law = FluidQueue(generators, [1, -1], thresholds=[2]).stationary()
    assert relative_error(law.sf([2, 100]), np.exp([0, -196]) / 6) < 1e-13
    assert relative_error([law.decay_rate, law.mass_at_zero[1]], [2, 1 / 6]) < 1e-14


def test_a_regime_may_freeze_the_phase():
    # Between 1 and 2 every phase is a closed class, and crosses it.
    law = FluidQueue([SWITCH, np.zeros((2, 2)), SWITCH], [1, -1], 3, thresholds=[1, 2]).stationary()
    assert relative_error(law.pdf([0.5, 1.5, 2.5]), [0.25] * 3) < 1e-14


def test_the_level_gathers_far_from_zero():
    queue = FluidQueue(SWITCH, [[2, -1], [1, -2]], thresholds=[1e6])
    law = queue.stationary()
    assert relative_error([law.mean(), law.var(), law.sf(1e6 + 400)], [1e6, 8, 0.5 * np.exp(-200)]) < 1e-12
    assert relative_error(queue.first_passage([5, 1e6, 2e6]), np.tile([0, 1], (3, 2, 1))) < 1e-14


def test_two_wells_are_weighed_or_refused():
    rates = [[1, -2], [2, -1]]
    law = FluidQueue(SWITCH, rates, 2000, thresholds=[1000]).stationary()
    assert relative_error([law.cdf(1000), law.mean()], [0.5, 1000]) < 1e-12
    with pytest.raises(NotApplicableError, match="too small for a float"):
        FluidQueue(SWITCH, rates, 4000, thresholds=[2000]).stationary()


def test_passage_when_return_is_not_certain():
    edges, rates, x = [0, 2, 4, np.inf], [[1, -2], [1, -1], [3, -1]], [0, 1, 2, 3, 4, 200]
    exact = passage_with_thresholds([SWITCH] * 3, rates, edges, x)
    assert relative_error(FluidQueue(SWITCH, rates, thresholds=[2, 4]).first_passage(x), exact, 1e-100) < 1e-13
    # No phase falls between 2 and 4, so the level must stay below 2.
    found = FluidQueue(SWITCH, [[1, -1], [1, 0], [1, -5]], thresholds=[2, 4]).first_passage([0, 2, 3, 5])
    assert relative_error(found[:, :, 1], [[2 / 3, 1], [0, 1 / 3], [0, 0], [0, 0]]) < 1e-14


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_units_of_time_and_level_change_nothing(scale):
    case = CASES[2]
    generator, rates, x = np.array(case["generator"]), np.array(case["rates"]), np.array(case["x"])
    faster = FluidQueue(generator * scale, rates * scale, thresholds=[3]).stationary()
    longer = FluidQueue(generator, rates * scale, thresholds=[3 * scale]).stationary()
    assert relative_error([faster.joint_sf(x), longer.joint_sf(x * scale)], [case["joint_sf"]] * 2) < 1e-12


def test_forms_of_input():
    table, expected = pd.DataFrame(SWITCH, ["on", "off"], ["on", "off"]), CASES[0]["mean"]
    for rates in (
        [{"off": -1, "on": 3}, np.diag([1, -2])],
        pd.DataFrame({"off": [-1, -2], "on": [3, 1]}),
        np.array([np.diag([3, -1]), np.diag([1, -2])]),
    ):
        assert relative_error(FluidQueue([table, SWITCH], rates, thresholds=5).stationary().mean(), expected) < 1e-14
    for rates in ([1, -2], [[1, -2]]):
        queue = FluidQueue(SWITCH, rates, thresholds=[])
        assert queue.stationary().mass_at_thresholds.shape == (0, 2) and queue.return_probabilities().psi == 1


RATES = [[3, -1], [1, -2]]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: FluidQueue(SWITCH, [*RATES, [1, -3]], thresholds=[5, 2]), InvalidInputError, "5 is followed by 2"),
        (lambda: FluidQueue(SWITCH, RATES, 4, thresholds=[5]), InvalidInputError, "between 0 and the buffer 4"),
        (lambda: FluidQueue(SWITCH, RATES, None, thresholds=[5]), InvalidInputError, "give np.inf"),
        (lambda: FluidQueue(SWITCH, np.ma.array([1, -2], mask=[0, 1])), InvalidInputError, "masked entries"),
        (lambda: FluidQueue(SWITCH, RATES, thresholds=[0]), InvalidInputError, "between 0"),
        (lambda: FluidQueue(SWITCH, RATES, thresholds=[np.nan]), InvalidInputError, "NaN"),
        (lambda: FluidQueue(SWITCH, RATES, thresholds=[1, 2]), InvalidInputError, "needs 3 rows"),
        (lambda: FluidQueue(SWITCH, [1, -2], thresholds=[1]), InvalidInputError, "needs 2 rows"),
        (lambda: FluidQueue([SWITCH] * 3, RATES, thresholds=[1]), InvalidInputError, "one generator or 2"),
        (lambda: FluidQueue([SWITCH, [[0]]], RATES, thresholds=[1]), InvalidInputError, r"generator\[1\] has 1 phases"),
        (lambda: FluidQueue([SWITCH, [[-1, 1], [1, -3]]], RATES, thresholds=[1]), InvalidInputError, r"generator\[1\]"),
        (lambda: FluidQueue(SWITCH, [[1, -2], [1, 2, 3]], thresholds=[1]), InvalidInputError, r"rates\[1\]"),
        (lambda: FluidQueue(SWITCH, RATES, thresholds=np.arange(1, 20000)), TooLargeError, "thresholds"),
        (lambda: FluidQueue(SWITCH, RATES[::-1], thresholds=[1]).stationary(), UnstableError, "last regime, above 1"),
        (lambda: FluidQueue(SWITCH, [[1, -1], [0, 0]], 2, thresholds=[1]).stationary(), NotApplicableError, "never"),
        (lambda: FluidQueue(SWITCH, [[-1, -1], [1, 1]], 2, thresholds=[1]).stationary(), InvalidInputError, "2 closed"),
        (lambda: FluidQueue(SWITCH, RATES, thresholds=[1]).stationary(method="cr"), NotApplicableError, "thresholds"),
        (lambda: FluidQueue(SWITCH, RATES, thresholds=[1]).return_probabilities(), NotApplicableError, "thresholds"),
        (lambda: FluidQueue(SWITCH, RATES, thresholds=[1]).as_qbd("ramaswami"), NotApplicableError, "thresholds"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
