"""Fluid queues and MMBMs against values from eigen-decompositions in 1,000 bits, and published ones."""

import json
from pathlib import Path

import numpy as np
import pytest
from level_oracle import generator_from, relative_error

from fluid import MMBM, FluidQueue, UnstableError

CASES = json.loads((Path(__file__).parent / "levels.json").read_text())


def cases(key):
    return pytest.mark.parametrize("case", [c for c in CASES if key in c], ids=lambda case: case["name"])


def build(case):
    buffer = case["buffer"] or np.inf
    if any(case["variance"]):
        return MMBM(case["generator"], case["drift"], case["variance"], buffer)
    return FluidQueue(case["generator"], case["drift"], buffer)


@cases("x")
def test_stationary_law(case):
    model = build(case)
    assert relative_error(model.mean_drift, case["mean_drift"]) < 1e-13
    for method in ["auto"] if case["buffer"] else ["auto", "cr", "cr-sda", "sda", "adda"]:
        law = model.stationary(method=method)
        assert relative_error(law.joint_pdf(case["x"]), case["joint_pdf"], 1e-300) < 1e-11
        assert relative_error(law.joint_sf(case["x"]), case["joint_sf"], 1e-300) < 1e-11
        assert relative_error(law.mass_at_zero, case["mass_at_zero"], 1e-300) < 1e-13
        assert relative_error(law.mean(), case["mean"]) < 1e-13
        full = case.get("mass_at_buffer", np.zeros(len(case["drift"])))
        assert relative_error(law.mass_at_buffer, full, 1e-300) < 1e-13


@cases("first_passage")
def test_first_passage(case):
    model = build(case)
    for point in case["first_passage"]:
        for method in ("auto", "cr", "cr-sda", "sda", "adda", "shifted-sda", "shifted-adda"):
            matrix = model.first_passage(point["level"], point["s"], method=method)
            assert relative_error(matrix, point["matrix"], 1 if "shifted" in method else 1e-300) < 1e-11
    if "x" not in case:
        with pytest.raises(UnstableError, match=f"{case['mean_drift']:.6g}"):
            model.stationary()


@pytest.mark.parametrize("method", ["adda", "sda", "sda-ss", "cr", "lr", "newton", "fixed-point"])
def test_examples_of_bean_oreilly_and_taylor(method):
    critical = FluidQueue(generator_from(np.full((4, 4), 0.001)), [1, 1, -1, -1])
    assert relative_error(critical.return_probabilities(method=method).psi, np.full((2, 2), 1 / 2)) < 1e-11
    rates = np.full((20, 20), 0.001)
    rates[:2, :2], rates[2:, 2:] = 0, 10
    stiff = FluidQueue(generator_from(rates), [1] * 2 + [-1] * 18)
    assert relative_error(stiff.return_probabilities(method=method).psi, np.full((2, 18), 1 / 18)) < 1e-11


@pytest.mark.parametrize("size", [10, 60])
@pytest.mark.parametrize("mu", [0, 1, 10])
@pytest.mark.parametrize("sigma", [1, 10])
def test_example_1_of_ahn_and_meini(size, mu, sigma):
    generator = generator_from(np.ceil(np.random.default_rng(size).uniform(0, 100, (size, size))))
    motion, iterations = MMBM(generator, np.full(size, mu), np.full(size, sigma**2)), {}
    for method in ("auto", "sda", "adda", "shifted-sda", "shifted-adda"):
        steps = []
        passage = motion.first_passage(3, method=method, callback=steps.append)
        assert abs(passage.sum(axis=1) - np.exp(-6 * mu / sigma**2)).max() < 1e-12
        iterations[method] = len(steps)
    if mu == 0:
        plain = min(iterations.pop("sda"), iterations.pop("adda"))
        assert 2 * max(iterations.values()) <= plain
