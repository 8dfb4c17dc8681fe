"""First passage below zero, and the models' refusals of bad input."""

import level_oracle as oracle
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from level_oracle import on_off, random_model, relative_error

from fluid import (
    MMBM,
    AccuracyWarning,
    ConvergenceError,
    FluidQueue,
    InvalidInputError,
    NotApplicableError,
    TooLargeError,
    UnstableError,
)

FLIP = [[-1, 1], [1, -1]]


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    st.integers(0, 2**32),
    st.sampled_from([0, 0.5, 1]),
    st.sampled_from([0, 3]),
    st.sampled_from([1e-9, 2.0, 0.3 + 2j, 1j]),
    st.sampled_from([0, 1e-6, 0.7, 2]),
    st.sampled_from([2, np.inf]),
)
def test_transforms_match_high_precision(seed, brownian, spread, s, level, buffer):
    model = random_model(np.random.default_rng(seed), 3, spread=spread, brownian=brownian)
    exact = oracle.first_passage(*model, level, s, buffer)
    assert relative_error(MMBM(*model, buffer).first_passage(level, s), exact, 1e-100) < 1e-11


@pytest.mark.parametrize("method", ["auto", "cr", "cr-sda", "sda", "adda", "shifted-sda", "shifted-adda"])
@pytest.mark.parametrize("s", [0, 1e-30, 2, 1 + 3j])
def test_one_phase_in_closed_form(method, s):
    levels = np.array([0, 0.5, 40])
    for drift, variance in ((-1, 2), (0, 2), (1, 2), (-2, 0)):
        rate = (drift + np.sqrt(drift**2 + 2 * variance * s)) / variance if variance else s / -drift
        passage = MMBM(0, drift, variance).first_passage(levels, s, method=method)
        assert relative_error(passage, np.exp(-rate * levels)[:, None, None]) < 1e-12


@pytest.mark.parametrize("buffer", [1e-2, np.inf])
def test_entries_that_take_many_jumps(buffer):
    model = on_off(11), np.arange(12) - 9.5, np.zeros(12)
    exact = oracle.first_passage(*model, 1e-3, 0.5, buffer, digits=120)
    assert relative_error(MMBM(*model, buffer).first_passage(1e-3, 0.5), exact, 1e-80) < 1e-12


def test_ruin_is_certain_at_zero_drift_or_under_a_barrier():
    generator = [[-2, 1, 1], [1, -2, 1], [1, 1, -2]]
    critical = MMBM(generator, [2, -1, -1], [0, 1, 0]).first_passage(1e200)
    assert abs(critical.sum(axis=1) - 1).max() < 1e-14
    # The chance of coming down from this buffer underflows, but the phase on arrival has long settled.
    model = generator, [5, -1, -2], [0, 0, 0]
    assert relative_error(MMBM(*model, 1e9).first_passage(5e8), oracle.first_passage(*model, 50, 0, 100)) < 1e-13


@pytest.mark.parametrize("buffer", [2, np.inf])
@pytest.mark.parametrize("last_rate", [0, 1])
def test_a_phase_that_ends_the_fall_for_good(last_rate, buffer):
    passage = FluidQueue([[-1, 1], [0, 0]], [-1, last_rate], buffer).first_passage(1)
    assert relative_error(passage, [[np.exp(-1), 0], [0, 0]]) < 1e-14
    assert not FluidQueue(FLIP, [last_rate, 0], buffer).first_passage(1).any()


@pytest.mark.parametrize(
    ("drift", "variance", "level", "s", "buffer", "method"),
    [
        ([1, -1], [0, 0], 1e9, 1e-18, np.inf, "auto"),
        ([1, -1], [2, 1], 1e9, 1e-18j, 3e9, "auto"),
        ([1, -1], [0, 0], 1e18, 1e-36, np.inf, "auto"),
        ([-1, -1], [0, 0], 1e8 / 3, 0.7j, np.inf, "auto"),
        ([1, -1], [2, 1], 1e8, 1e-16, np.inf, "cr"),
    ],
)
def test_lost_digits_come_with_an_estimate(drift, variance, level, s, buffer, method):
    model = [[-0.3, 0.3], [0.3, -0.3]], drift, variance
    with pytest.warns(AccuracyWarning, match="first_passage at level") as caught:
        passage = MMBM(*model, buffer).first_passage([1, level], s, method=method)[1]
    assert relative_error(passage, oracle.first_passage(*model, level, s, buffer)) <= caught[0].message.error
    assert caught[0].message.error < 1e-14 * level or level > 1e15


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("buffer", [2e9, np.inf])
def test_far_levels_that_lose_nothing_or_less_than_tol_pass_in_silence(buffer):
    for drift, s, tol in (([1, -2], 1e-9, None), ([1, -1], 1e-18, 1e-4)):
        exact = oracle.first_passage(FLIP, drift, [0, 0], 1e9, s, buffer)
        assert relative_error(FluidQueue(FLIP, drift, buffer).first_passage(1e9, s, tol=tol), exact) < (tol or 1e-13)


def test_array_likes_and_rounded_rows_are_accepted():
    generator = np.array([[-0.3, 0.1, 0.2], [0.1, -0.3, 0.2], [0.7, 0.1, -0.8]])
    expected = FluidQueue(generator, [1, 0, -2]).first_passage(1)
    for form in (generator.tolist(), scipy.sparse.csr_array(generator)):
        assert np.array_equal(FluidQueue(form, [[1], [0], [-2]]).first_passage(1), expected)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: FluidQueue([[-1, 1], [1, -2]], [1, -1]), InvalidInputError, "row 1 sums to -1"),
        (lambda: FluidQueue([[-1, 2], [1, -2]], [1, -1]), InvalidInputError, "columns do"),
        (lambda: FluidQueue([[0, 1], [1, 0]], [1, -1]), InvalidInputError, "stochastic"),
        (lambda: FluidQueue([[1, -1], [1, -1]], [1, -1]), InvalidInputError, "negative"),
        (lambda: FluidQueue(np.zeros((2, 2)), [1, -1]), InvalidInputError, "closed classes"),
        (lambda: FluidQueue(FLIP, [1, np.nan]), InvalidInputError, "NaN"),
        (lambda: FluidQueue(FLIP, [1, 2, 3]), InvalidInputError, "vector of 2"),
        (lambda: FluidQueue(FLIP, [1, -1], 0), InvalidInputError, "buffer must be positive"),
        (lambda: MMBM(FLIP, [1, -1], [1, -1]), InvalidInputError, "variance must not be negative"),
        (lambda: FluidQueue(scipy.sparse.eye(10**5), 1), TooLargeError, "limit"),
        (lambda: FluidQueue(FLIP, [2, -1]).stationary(), UnstableError, "0.5 is positive"),
        (lambda: FluidQueue(FLIP, [0.3, -(0.1 + 0.2)]).stationary(), UnstableError, "zero within rounding"),
        (lambda: FluidQueue(FLIP, [0, 0], 1).stationary(), NotApplicableError, "never moves"),
        (lambda: FluidQueue(FLIP, [1, -1], 1e300).stationary(), TooLargeError, "doublings"),
        (lambda: FluidQueue(FLIP, [1e-300, -1]).stationary(), NotApplicableError, "other units"),
        (lambda: FluidQueue(FLIP, [1, -2], 1).stationary(method="cr"), NotApplicableError, "infinite buffer"),
        (lambda: FluidQueue(FLIP, [1, -2]).stationary().sf(np.nan), InvalidInputError, "NaN"),
        (lambda: FluidQueue(FLIP, [1, -2]).stationary().ppf(2), InvalidInputError, "probability"),
        (lambda: FluidQueue(FLIP, [1, -2]).stationary().moment(10**6), TooLargeError, "order"),
        (lambda: FluidQueue(FLIP, [1, -2]).as_qbd("other"), InvalidInputError, "mid-level"),
        (
            lambda: FluidQueue(FLIP, [1, -2]).first_passage(-1),
            InvalidInputError,
            "level must not be negative",
        ),
        (lambda: FluidQueue(FLIP, [1, -2], 1).first_passage(2), InvalidInputError, "exceed the buffer"),
        (lambda: FluidQueue(FLIP, [1, -2]).first_passage(1, -1 + 1j), InvalidInputError, "real part"),
        (
            lambda: MMBM(FLIP, [1, -2], [1, 1]).first_passage(1, method="qz"),
            InvalidInputError,
            "shifted-adda",
        ),
        (lambda: MMBM(FLIP, [1, -2], [1, 1]).first_passage(1, 1j, method="cr"), NotApplicableError, "auto"),
        (lambda: MMBM(FLIP, [1, -2], [1, 1]).stationary(maxiter=1), ConvergenceError, "maxiter"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("level", [500, 2000])
def test_a_transient_phase_that_falls_more_easily_than_the_closed_class(level):
    # Phase 0 must fall all the way before it ends. The others drift up, so their way down underflows first.
    queue = FluidQueue([[-1, 1, 0], [0, -4, 4], [0, 4, -4]], [-1, 2, -1], buffer=2000)
    expected = [[np.exp(-level), 0, 1], [0, 0, 1], [0, 0, 1]]
    np.testing.assert_allclose(queue.first_passage(level), expected, rtol=1e-12)
