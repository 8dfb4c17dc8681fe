"""Stationary laws, with and without a buffer, against closed forms and high precision."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import level_oracle as oracle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from level_oracle import law_errors, on_off, random_model, relative_error

from fluid import MMBM, FluidQueue, NotApplicableError
from qtoeplitz.finite import MMatrix, stationary_vector

quick = settings(derandomize=True, deadline=None, max_examples=12)
seeds, shares = st.integers(0, 2**32), st.sampled_from([0, 0.5, 1])
FLIP = [[-1, 1], [1, -1]]


def stable_model(seed, size, **options):
    """A model that rises in phase 0 and falls in phase 1, with a negative mean drift."""
    generator, drift, variance = random_model(np.random.default_rng(seed), size, **options)
    drift[:2] = abs(drift[0]), -abs(drift[1] or 1)
    return generator, drift * -np.sign(stationary_vector(generator) @ drift), variance


@quick
@given(seeds, shares, st.sampled_from([0, 6]), st.sampled_from([1e-100, 1, 1e100]))
def test_tails_match_high_precision_in_any_unit_of_time(seed, brownian, spread, speed):
    model = [part * speed for part in stable_model(seed, 3, spread=spread, brownian=brownian)]
    law = MMBM(*model).stationary()
    levels = np.array([1e-10, 1, 200]) / law.decay_rate
    assert max(law_errors(law, oracle.stationary(*model, levels), levels).values()) < 1e-11


@quick
@given(seeds, shares, st.sampled_from([0, 5]), st.sampled_from([1e-9, 0.1, 30, 1e9]), st.sampled_from([1, -1]))
def test_finite_buffers_match_high_precision(seed, brownian, spread, buffer, sign):
    generator, drift, variance = stable_model(seed, 3, spread=spread, brownian=brownian)
    model, levels = (generator, sign * drift, variance), buffer * np.array([1e-9, 0.3, 0.7, 1 - 1e-6])
    law = MMBM(*model, buffer).stationary()
    assert max(law_errors(law, oracle.stationary(*model, levels, buffer), levels).values()) < 1e-11


@quick
@given(seeds, shares)
def test_the_routes_agree_and_a_growing_buffer_tends_to_none(seed, brownian):
    model = stable_model(seed, 7, spread=1, brownian=brownian)
    law = MMBM(*model).stationary(method="cr")
    levels = np.array([0, 0.1, 5]) / law.decay_rate
    tail = law.joint_sf(levels)
    for method in ("cr-sda", "adda"):
        assert relative_error(MMBM(*model).stationary(method=method).joint_sf(levels), tail) < 1e-11
    bounded = [MMBM(*model, size / law.decay_rate).stationary() for size in (8, 16, 60)]
    gaps = [relative_error(other.joint_sf(levels), tail) for other in bounded]
    assert gaps[0] > gaps[1] > gaps[2] and gaps[2] < 1e-11


@quick
@given(seeds, shares, st.sampled_from([0.5, np.inf]))
def test_the_phase_marginal_is_the_stationary_vector(seed, brownian, buffer):
    model = stable_model(seed, 7, spread=2, brownian=brownian)
    law, levels = MMBM(*model, buffer).stationary(), [-np.inf, -1, 0, 0.1, 0.4, 0.5, 3, np.inf]
    marginal = np.tile(stationary_vector(model[0]), (len(levels), 1))
    assert relative_error(law.joint_cdf(levels) + law.joint_sf(levels), marginal) < 1e-13


@pytest.mark.parametrize("buffer", [1e-3, 4])
def test_phases_many_jumps_from_a_barrier(buffer):
    model = on_off(13), np.arange(14) - 1.5, np.zeros(14)
    levels = buffer * np.array([1e-6, 1e-3, 0.02, 0.5, 0.999])
    exact = oracle.stationary(*model, levels, buffer, digits=170)
    assert max(law_errors(MMBM(*model, buffer).stationary(), exact, levels).values()) < 1e-12


@pytest.mark.parametrize("buffer", [1e14, np.inf])
def test_a_drift_of_1e_13_keeps_its_digits(buffer):
    generator, drift, variance = stable_model(0, 3, brownian=0.5)
    drift -= stationary_vector(generator) @ drift + 1e-13
    levels = [1, 9e13]
    exact = oracle.stationary(generator, drift, variance, levels, buffer)
    assert max(law_errors(MMBM(generator, drift, variance, buffer).stationary(), exact, levels).values()) < 1e-12


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_two_phases_in_closed_form(unit):
    law = FluidQueue(FLIP, [unit, -2 * unit]).stationary()
    x = np.random.default_rng(0).permutation(np.linspace(0, 460, 3000)).reshape(3, -1)
    tail = 0.75 * np.exp(-x / 2)
    assert relative_error(law.sf(x * unit), tail) < 1e-12
    assert relative_error(law.pdf(x * unit) * unit, tail / 2, 1e-300) < 1e-12
    assert relative_error(law.joint_cdf(1e-30 * unit), [0.25e-30, 0.25]) < 1e-14
    measures = [law.decay_rate * unit, law.mean() / unit, law.var() / unit**2, law.moment(3) / unit**3]
    assert relative_error(measures, [0.5, 1.5, 3.75, 36]) < 1e-14
    q = np.array([0.6, 1e-3, 1e-100])
    assert relative_error(law.isf(q), 2 * np.log(0.75 / q) * unit) < 1e-14
    assert relative_error(law.ppf(1 - 2.0**-40), law.isf(2.0**-40)) < 1e-15
    assert law.ppf([0, 0.25, 1]).tolist() == law.isf([1, 0.8, 0]).tolist() == [0, 0, np.inf]
    assert law.cdf([-1, np.inf]).tolist() == law.sf([np.inf, -1]).tolist() == [0, 1]
    assert law.pdf(-1) == 0 and law.sf([]).shape == (0,) and law.moment(0) == 1


@pytest.mark.parametrize("buffer", [1e-100, 3, 1e15, 1e100])
def test_zero_drift_fills_the_buffer_evenly(buffer):
    queue = FluidQueue([[-1, 1], [3, -3]], [1, -3], buffer).stationary()
    assert relative_error(queue.mass_at_buffer, [0.75 / (1 + buffer), 0]) < 1e-13
    assert relative_error(queue.pdf(np.array([0, 0.3, 1]) * buffer), np.full(3, 1 / (1 + buffer))) < 1e-13
    law = MMBM(0, 0, 2, buffer).stationary()
    measures = [law.ppf(0.3), law.mean(), law.var() / buffer, law.moment(3) / buffer**2]
    assert relative_error(measures, buffer * np.array([0.3, 1 / 2, 1 / 12, 1 / 4])) < 1e-13
    assert law.decay_rate == 0 and (law.cdf(buffer), law.sf(buffer), law.pdf(2 * buffer)) == (1, 0, 0)


def test_huge_buffers_neither_overflow_nor_lose_a_tiny_probability():
    law = FluidQueue(FLIP, [1, -2], 1000).stationary()
    assert relative_error(law.mass_at_buffer, [0.25 * np.exp(-500), 0], 1e-300) < 1e-12
    assert relative_error(FluidQueue(FLIP, [1, -2], 1e300).stationary().moment(2), 6) < 1e-13
    overloaded = FluidQueue(FLIP, [2, -1], 1e200).stationary()
    assert relative_error([overloaded.var(), overloaded.decay_rate], [3.75, -0.5]) < 1e-13
    assert overloaded.moment(2) == np.inf


def test_levels_that_move_one_way_and_transient_phases():
    empty, full = FluidQueue(FLIP, [-1, 0]).stationary(), FluidQueue(FLIP, [1, 0], 2).stationary()
    assert empty.mass_at_zero.tolist() == full.mass_at_buffer.tolist() == [0.5, 0.5]
    assert (empty.ppf(1), empty.mean(), empty.decay_rate, full.ppf(0.1), full.var()) == (0, 0, np.inf, 2, 0)
    for buffer in (500, np.inf):
        law = MMBM([[-1e-9, 1e-9, 0], [0, -1, 1], [0, 1, -1]], [9, 1, -2], [1, 0, 0], buffer).stationary()
        assert relative_error(law.joint_sf(2), np.array([0, 0.5, 0.25]) / np.e) < 1e-14
        assert relative_error(law.decay_rate, 0.5) < 1e-14


def test_phases_too_rare_for_a_float():
    sources, on_rate, capacity = 120, 1e-3, 0.5
    model = MMBM(on_off(sources, on_rate), np.arange(sources + 1) - capacity, np.zeros(sources + 1))
    law, share = model.stationary(), capacity / sources
    # The dominant root of Anick, Mitra and Sondhi, and the work that an empty buffer leaves undone.
    assert relative_error(law.decay_rate, (1 + on_rate - on_rate / share) / (1 - share)) < 1e-12
    assert relative_error(law.mass_at_zero[0] * capacity, -model.mean_drift) < 1e-13
    with pytest.raises(NotApplicableError, match="stationary probability"):
        model.invariant_pair()


def test_an_mmbm_without_variance_is_a_fluid_queue():
    generator, drift, variance = stable_model(1, 6, brownian=0)
    for buffer in (2, np.inf):
        queue, motion = FluidQueue(generator, drift, buffer), MMBM(generator, drift, variance, buffer)
        assert np.array_equal(queue.stationary().joint_pdf([0, 1]), motion.stationary().joint_pdf([0, 1]))
        assert np.array_equal(queue.first_passage(1, 0.5), motion.first_passage(1, 0.5))


@pytest.mark.parametrize("spread", [0, 5])
@pytest.mark.parametrize("sign", [1, -1])
def test_invariant_pair(spread, sign):
    generator, drift, variance = stable_model(2, 6, spread=spread, density=1)
    variance[:4], drift[2:4] = [0, 0, 1, 0], [-1, 0]
    drift *= -sign * np.sign(stationary_vector(generator) @ drift)
    motion, (X, U) = MMBM(generator, drift, variance), oracle.invariant_pair(generator, drift, variance)
    for method, limit in (("auto", 1e-13), ("cr", 1e-9), ("cr-sda", 1e-9)):
        pair = motion.invariant_pair(method=method)
        assert max(relative_error(pair.X, X), relative_error(pair.U, U, 1e-60)) < limit
    assert np.array_equal(pair.psi, pair.U[:, pair.other_phases])
    assert relative_error(MMatrix(*pair.triplet).to_array(), -pair.X.T) < 1e-14
    if sign > 0:
        assert relative_error(pair.triplet.w @ pair.U, motion.stationary().joint_pdf(0), 1e-60) < 1e-9


def test_the_default_leaves_cyclic_reduction_when_its_one_grid_would_cost_digits():
    assert MMBM(FLIP, [1, -2], [1, 2]).stationary().method == "cr"
    model = FLIP, [1, -2], [1e7, 1e-7]
    law, levels = MMBM(*model).stationary(), [1e-8, 1e8]
    assert max(law_errors(law, oracle.stationary(*model, levels), levels).values()) < 1e-12
    with pytest.raises(NotApplicableError, match="one grid"):
        MMBM(*model).stationary(method="cr")
    # Short of that limit the residual may show the loss, which is no reason to raise.
    milder = MMBM(FLIP, [1, -2], [1e4, 1e-4])
    assert relative_error(milder.stationary(method="cr").mean(), milder.stationary().mean()) < 1e-7


@pytest.mark.parametrize("buffer", [50, np.inf])
def test_laws_are_frozen_picklable_and_safe_to_share(buffer):
    model = pickle.loads(pickle.dumps(MMBM(*stable_model(3, 5), buffer)))
    law, levels = model.stationary(), [0.1, 40, 3, 17] * 3
    with ThreadPoolExecutor(4) as pool:
        tails = list(pool.map(law.sf, levels))
    assert tails == [pickle.loads(pickle.dumps(law)).sf(x) for x in levels]
    assert not (model.generator.flags.writeable or law.mass_at_zero.flags.writeable)
    assert repr(model) == f"MMBM(phases=5, buffer={buffer:g})" and "mean=" in repr(law)
    for frozen in (model, law):
        with pytest.raises(AttributeError):
            frozen.buffer = 1


@pytest.mark.parametrize("buffer", [np.inf, 30])
def test_many_quantiles_invert_the_tails_in_a_few_evaluations(buffer, monkeypatch):
    law, asked = FluidQueue(on_off(6), np.arange(7) - 2.5, buffer).stationary(), []
    q, tail = np.linspace(law.cdf(0) + 1e-6, 1 - 1e-9, 300), type(law)._tail
    monkeypatch.setattr(type(law), "_tail", lambda self, x, upper: asked.append(len(x)) or tail(self, x, upper))
    x = law.ppf(q)
    assert sum(asked) < 8 * len(q)
    assert relative_error(law.cdf(x), q) < 1e-14 and relative_error(law.sf(x), 1 - q) < 1e-13
