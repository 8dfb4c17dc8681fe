"""Phase-type laws and arrival processes, against closed forms and high precision."""

import math
import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from randomwalk import MAP, InvalidInputError, PhaseType, TooLargeError

BURSTS = [[-10, 1], [1, -2]], [[8, 1], [0, 1]]


def random_rates(rng, size):
    """Rates over many scales that are multiples of a power of two, so that their sums are exact."""
    rates = 2.0 ** rng.integers(-12, 12, (size, size + 1)) * (rng.random((size, size + 1)) < 0.6)
    rates[np.arange(size), np.arange(size) + 1] += 2.0**-10
    np.fill_diagonal(rates, 0)
    return rates[:, :-1] - np.diag(rates.sum(axis=1)), rates[:, -1]


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_tails_and_densities_keep_their_relative_accuracy(seed, size):
    rng = np.random.default_rng(seed)
    generator, exits = random_rates(rng, size)
    time = PhaseType(initial := np.eye(size)[0], generator)
    with mpmath.workdps(120):
        matrix, start = mpmath.matrix(generator.tolist()), mpmath.matrix([initial.tolist()])
        for x in (1e-12, time.isf(1e-100), 1e4 * time.isf(1e-100)):
            row = start * mpmath.expm(matrix * x)
            tail, density = sum(row), (row * mpmath.matrix(exits.tolist()))[0]
            expected = [tail, 1 - tail, density, mpmath.log(tail), mpmath.log(density)]
            found = [time.sf(x), time.cdf(x), time.pdf(x), time.logsf(x), time.log_likelihood([x])]
            assert_allclose(found, [float(value) for value in expected], rtol=1e-11, atol=0)
        assert_allclose(time.moment(3), float(6 * sum(start * (-matrix) ** -3)), rtol=1e-13)


@pytest.mark.parametrize("mean", [1e-200, 1e-6, 86400.0, 1e200])
def test_an_erlang_law_is_a_gamma_law_at_any_scale(mean):
    time, law, q = PhaseType.erlang(30, mean), stats.gamma(30, scale=mean / 30), np.array([1e-100, 1e-9, 0.3])
    assert_allclose([time.ppf(q), time.isf(q)], [law.ppf(q), law.isf(q)], rtol=1e-12)
    assert_allclose([time.mean(), time.std()], [mean, mean / math.sqrt(30)], rtol=1e-13)
    for x in mean * np.array([1e-30, 1, 1e3, 1e9]):
        assert_allclose(time.log_likelihood([x]), law.logpdf(x), rtol=1e-13)


def test_outside_the_support():
    time, x = PhaseType.erlang(1, 0.5), [-np.inf, -1, 0, np.inf]
    assert [time.pdf(x).tolist(), time.cdf(x).tolist()] == [[0, 0, 2, 0], [0, 0, 0, 1]]
    assert time.ppf([0, 1]).tolist() == [0, np.inf]
    assert PhaseType.erlang(2, 1).log_likelihood([0, 1]) == -np.inf


@given(st.floats(-2, 30))
def test_two_moments_are_matched_by_the_fewest_phases(exponent):
    time, scv = PhaseType.from_moments(3, 10**exponent), 10**exponent
    assert_allclose([time.mean(), time.var()], [3, 9 * scv], rtol=1e-11)
    assert len(time.initial) == 2 if scv > 1 + 1e-15 else (len(time.initial) - 1) * scv < 1


def test_a_rounded_reciprocal_adds_no_phase():
    assert [len(PhaseType.from_moments(1, 1 / k).initial) for k in range(1, 120)] == list(range(1, 120))


def test_a_row_that_sums_to_zero_by_rounding_is_no_exit():
    time = PhaseType([1, 0, 0], [[-(0.1 + 0.2), 0.15, 0.15], [0, -1, 0], [0, 0, -1]])
    assert_allclose(time.cdf(1e-30), 0.15e-60, rtol=1e-12)


def test_labels_align_the_phases():
    generator = pd.DataFrame([[-2, 2], [0, -1]], index=["a", "b"], columns=["a", "b"])
    assert PhaseType({"b": 1, "a": 0}, generator).mean() == 1


def exact_stream(hidden, arrivals):
    d0, d1 = mpmath.matrix(hidden), mpmath.matrix(arrivals)
    stays = (-d0) ** -1
    return d0, d1, stays, ((stays * d1) ** 4096)[0, :]


def test_a_stream_matches_high_precision():
    stream, lags = MAP(*BURSTS), [1, 2, 7]
    with mpmath.workdps(40):
        d0, d1, stays, row = exact_stream(*BURSTS)
        mean, square = sum(row * stays), 2 * sum(row * stays**2)
        expected = [(sum(row * stays * (stays * d1) ** k * stays) - mean**2) / (square - mean**2) for k in lags]
        assert_allclose(stream.autocorrelation(lags), np.array(expected, float), rtol=1e-11)
        assert_allclose([1 / stream.rate, stream.gap.moment(2)], [float(mean), float(square)], rtol=1e-14)
        for gap in (gaps := [0.1, 0, 2, 5000, 1e-9, 0.3, 0.3]):
            row = row * mpmath.expm(d0 * gap) * d1
        assert_allclose(stream.log_likelihood(gaps), float(mpmath.log(sum(row))), rtol=1e-14)
    assert stream.autocorrelation(0) == 1 and abs(stream.autocorrelation(1e18)) < 1e-15


def test_a_likelihood_follows_a_phase_that_underflows():
    """Fast and slow gaps alternate. Either way round, a long gap falls on the fast phase."""
    stream = MAP([[-100, 0], [0, -1]], [[0, 100], [1, 0]])
    assert_allclose(stream.log_likelihood([50, 60]), math.log(50) - 5060, rtol=1e-14)


def test_drawn_gaps_have_the_law_and_the_correlation():
    stream = MAP(*BURSTS)
    gaps = stream.rvs(400_000, rng=0)
    assert stats.kstest(gaps[::40], stream.gap.cdf).pvalue > 0.01
    assert abs(np.corrcoef(gaps[1:], gaps[:-1])[0, 1] - stream.autocorrelation(1)) < 0.006
    assert (stream.rvs((2, 3), rng=1) == stream.rvs((2, 3), rng=1)).all()
    assert type(stream.rvs(rng=0)) is float and stream.rvs(0).shape == (0,)


def test_both_are_immutable_and_pickle():
    stream = pickle.loads(pickle.dumps(MAP(*BURSTS)))
    assert stream.gap.sf(1) == pickle.loads(pickle.dumps(stream.gap)).sf(1) == MAP(*BURSTS).gap.sf(1)
    for array in (stream.hidden, stream.arrivals, stream.gap.initial, stream.gap.generator):
        assert not array.flags.writeable
    for owner, name in ((stream, "hidden"), (stream.gap, "initial")):
        with pytest.raises(AttributeError):
            setattr(owner, name, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PhaseType([0.5, 0.4], -np.eye(2)), "adds up to 0.9"),
        (lambda: PhaseType([2, -1], -np.eye(2)), "initial must not be negative"),
        (lambda: PhaseType([1], -np.eye(2)), "vector of 2"),
        (lambda: PhaseType([1, 0], [[-1, -1], [0, -1]]), "off-diagonal"),
        (lambda: PhaseType([1, 0], [[-2, 0], [2, -1]]), "row 1 sums to 1.*transposed"),
        (lambda: PhaseType([1, 0], [[-1, 1], [1, -1]]), "never ends"),
        (lambda: PhaseType([1], [[2]]), "row 0 sums to 2"),
        (lambda: PhaseType.erlang(2.5, 1), "integer"),
        (lambda: PhaseType.erlang(2, 0), "mean must be positive"),
        (lambda: PhaseType.erlang(2, 1e-310), "another unit"),
        (lambda: PhaseType.from_moments(1, 0), "erlang"),
        (lambda: MAP(*BURSTS[::-1]), r"MAP\(hidden, arrivals\)"),
        (lambda: MAP([[-2]], [[1]]), "row 0 sums to -1"),
        (lambda: MAP([[-1, 1], [1, -1]], np.zeros((2, 2))), "nothing ever arrives"),
        (lambda: MAP(-np.eye(2), np.eye(2)), "2 closed classes"),
        (lambda: MAP(*BURSTS).autocorrelation(1.5), "whole number"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(InvalidInputError, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: PhaseType.erlang(10**9, 1),
        lambda: PhaseType.from_moments(1, 1e-320),
        lambda: PhaseType.erlang(257, 1).log_likelihood([1e-9]),
        lambda: PhaseType.fit([1, 2], 51),
        lambda: MAP.fit([1, 2], 21),
        lambda: MAP.fit(np.ones(200_000), 20),
        lambda: MAP([[-1e12 - 1, 1e12], [1e12, -1e12]], [[1, 0], [0, 0]]).rvs(1),
    ],
)
def test_limits(call):
    with pytest.raises(TooLargeError, match="limit"):
        call()
