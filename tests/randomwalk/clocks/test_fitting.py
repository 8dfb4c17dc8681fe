"""Fits: their gradients, what they recover, the data that they take, and their plots."""

import datetime
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from randomwalk import MAP, InvalidInputError, PhaseType, plot
from randomwalk._clocks.fitting.grid import Grid
from randomwalk._clocks.fitting.likelihoods import Independent, Successive

BURSTS = MAP([[-10, 0.2], [0.1, -1.1]], [[9.8, 0], [0, 1]])


@pytest.mark.parametrize("count", [1, 2, 37])
@pytest.mark.parametrize("is_stream", [False, True])
def test_the_search_sees_the_likelihood_and_its_gradient(is_stream, count):
    rng, grid = np.random.default_rng(count), Grid(1e9, 5000)
    points = grid.edges.searchsorted([5000, 0, *rng.exponential(size=35)][:count])
    table = rng.exponential(size=(3, 6) if is_stream else (4, 4))
    np.fill_diagonal(table, 0)
    rates = table[:3, :3] - np.diag(table[:3].sum(axis=1))
    if is_stream:
        likelihood, model = Successive(grid, points), MAP(rates, table[:, 3:])
    else:
        table[3] /= table[3].sum()
        likelihood = Independent(grid, np.bincount(points, minlength=len(grid.points)))
        model = PhaseType(table[3, :3], rates)
    value, gradient = likelihood(table)
    assert_allclose(count * value, model.log_likelihood(grid.points[points]), rtol=1e-10)
    step = 1e-5 * table * rng.normal(size=table.shape)
    change = (likelihood(table + step)[0] - likelihood(table - step)[0]) / 2
    assert_allclose(change, ((gradient - gradient.diagonal()[:, None]) * step).sum(), rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 86400])
def test_a_fit_is_at_least_as_likely_as_the_truth_and_keeps_the_mean(unit):
    truth = PhaseType([0.9, 0, 0.1], np.array([[-4, 4, 0], [0, -4, 0], [0, 0, -0.1]]) / unit)
    time = PhaseType.fit(samples := truth.rvs(5000, rng=1), phases=3)
    assert 0 < time.log_likelihood(samples) - truth.log_likelihood(samples) < 10
    assert_allclose(time.mean(), samples.mean(), rtol=1e-13)


def test_eight_phases_match_a_lognormal_law():
    law, x = stats.lognorm(0.8), np.linspace(0, 20, 500)
    time = PhaseType.fit(law, phases=8)
    assert abs(time.cdf(x) - law.cdf(x)).max() < 0.002
    assert_allclose(time.mean(), law.mean(), rtol=1e-13)


def test_a_stream_is_recovered_from_more_gaps_than_the_first_round_sees():
    stream = MAP.fit(gaps := BURSTS.rvs(5000, rng=2), phases=2)
    assert 0 < stream.log_likelihood(gaps) - BURSTS.log_likelihood(gaps) < 10
    assert_allclose(stream.rate, 1 / gaps.mean(), rtol=1e-13)
    assert_allclose(stream.autocorrelation([1, 5]), BURSTS.autocorrelation([1, 5]), atol=0.03)


def test_one_rng_gives_one_fit_from_any_container():
    samples = np.random.default_rng(0).integers(1, 50, 40)
    forms = samples.tolist(), pd.Series(samples, dtype="Int64", index=samples), pd.DataFrame({"t": samples})
    assert len({PhaseType.fit(form, 2, rng=3).generator.tobytes() for form in forms}) == 1


def test_zeros_and_ties_of_rounded_timestamps():
    gaps = np.diff(np.random.default_rng(0).exponential(5, 5000).cumsum().round())
    stream, time, x = MAP.fit(gaps[:500], 2), PhaseType.fit(gaps, 3), np.arange(1, 30)
    assert np.isfinite(stream.log_likelihood(gaps)) and np.isfinite(time.log_likelihood(gaps))
    assert abs(time.cdf(x) - stats.expon(scale=5).cdf(x)).max() < 0.04
    assert_allclose(time.mean(), gaps.mean(), rtol=1e-13)


def test_constant_times_give_an_erlang_law():
    assert_allclose(PhaseType.fit([7] * 9, 3).generator, PhaseType.erlang(3, 7).generator, rtol=1e-3)


def test_an_outlier_whose_density_underflows_gets_its_own_phase():
    time = PhaseType.fit([*np.random.default_rng(0).exponential(size=20_000), 1e7], 2)
    assert_allclose([time.median(), time.sf(100)], [np.log(2), 1 / 20_000], rtol=0.03)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "is empty"),
        ([1, 2, -3], r"negative.*\[2\]"),
        (pd.Series([1.0, 2.0]).diff(), r"NaN at index \[0\].*dropna"),
        (pd.Series([1, None], dtype="Int64"), r"NaN at index \[1\]"),
        ([1, 2, None], r"NaN at index \[2\]"),
        ([1, pd.NA], r"NaN at index \[1\]"),
        ([1, np.inf], r"infinite value at index \[1\]"),
        (np.ma.masked_equal([1, 2], 2), "masked"),
        (np.ones((3, 2)), "one column"),
        (3.0, "a list"),
        (["1.5"], "numbers"),
        ([[1], [2, 3]], "rectangular"),
        ([0, 0], "only zeros"),
    ],
)
@pytest.mark.parametrize("kind", [PhaseType, MAP])
def test_bad_data_is_refused_with_its_position(kind, data, message):
    with pytest.raises(InvalidInputError, match=message):
        kind.fit(data)


SECONDS = np.array([2, 4], "timedelta64[s]")
STAMPS = np.datetime64("2020-01-01") + np.array([0, 6, 2], "timedelta64[s]")


@pytest.mark.parametrize(
    "data",
    [SECONDS, list(SECONDS), pd.Series(SECONDS), pd.Index(SECONDS), [datetime.timedelta(seconds=3)]]
    + [STAMPS, STAMPS.tolist(), pd.Series(STAMPS), pd.Series(STAMPS).dt.tz_localize("UTC")],
)
def test_dates_are_refused_with_a_line_that_converts_them(data):
    with pytest.raises(InvalidInputError, match="holds time") as caught:
        PhaseType.fit(data)
    line = re.search(", as (.*)", str(caught.value))[1]
    assert PhaseType.fit(eval(line, {"np": np, "data": data}), 1).mean() == pytest.approx(3)


def test_slips_in_reading_a_log_are_named():
    with pytest.raises(InvalidInputError, match="holds text, such as '2020-01-01T00:00:00'.*pd.to_datetime"):
        PhaseType.fit(pd.Series(STAMPS.astype(str)))
    with pytest.raises(InvalidInputError, match=r"it is -4 at index \[1\].*sort those first"):
        PhaseType.fit(np.diff(STAMPS) / np.timedelta64(1, "s"))


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.norm(1), "probability 0.159"),
        (stats.pareto(0.9), "mean of this law is inf"),
        (stats.poisson(3), "continuous"),
        (stats.gamma, "with its parameters"),
        (stats.gamma([1, 2]), "one continuous law"),
    ],
)
def test_a_law_that_is_no_time_is_refused(law, message):
    with pytest.raises(InvalidInputError, match=message):
        PhaseType.fit(law)


def test_the_plot_lays_the_model_over_its_own_data():
    density, tail, correlation = plot.fit(BURSTS, BURSTS.rvs(100_000, rng=0))
    heights, edges, _ = density.patches[0].get_data()
    assert density.get_xscale() == "log"
    assert_allclose(heights, np.diff(BURSTS.gap.cdf(edges)) / np.diff(np.log10(edges)), atol=0.03)
    assert_allclose(np.interp(np.sqrt(edges[1:] * edges[:-1]), *density.lines[0].get_data()), heights, atol=0.03)
    x, shares = tail.lines[0].get_data()
    assert_allclose(shares[shares > 0.01], BURSTS.gap.sf(x[shares > 0.01]), rtol=0.1)
    assert_allclose(*(line.get_ydata() for line in correlation.lines[1:]), atol=0.03)
    with pytest.raises(InvalidInputError, match="2 axes"):
        plot.fit(BURSTS.gap, [1, 2], axes=[density])
    with pytest.raises(InvalidInputError, match="PhaseType or a MAP"):
        plot.fit([1, 2], BURSTS)
    plt.close("all")
