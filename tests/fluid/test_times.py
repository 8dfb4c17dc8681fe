"""Passage times, sojourn times and loss rates."""

import pickle

import matplotlib.pyplot as plt
import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from level_oracle import first_passage, generator_from, on_off, random_model, relative_error
from scipy import stats

from fluid import MMBM, AccuracyWarning, FluidQueue, InvalidInputError, NotApplicableError, plot
from tests.oracles.level_times import Passage, inverted, on_lattice, random_passage

FLIP = [[-1, 1], [1, -1]]
QUEUE = FluidQueue(FLIP, [1, -2])


def on_off_density(t, level, leave_falling, leave_rising, up, down):
    """The density of the time to zero from a falling phase, by the ballot theorem."""
    with mp.workdps(40):
        rising = max((down * mp.mpf(t) - level) / (up + down), 0)
        falling, both = t - rising, leave_falling * leave_rising
        series = both * mp.hyp0f1(2, both * rising * falling)
        return float(mp.exp(-leave_falling * falling - leave_rising * rising) * level / (up + down) * series)


def test_one_brownian_phase_gives_the_inverse_gaussian_law():
    time, exact = MMBM([[0]], [-1], [2]).passage_time(3, 0), stats.invgauss(3 / 4.5, scale=4.5)
    t, q = np.geomspace(0.01, 1500, 12), [1e-9, 0.3, 0.99]
    for name, points in {"cdf": t, "sf": t, "pdf": t, "logsf": t, "ppf": q, "isf": q}.items():
        assert relative_error(getattr(time, name)(points), getattr(exact, name)(points)) < 1e-7, name
    assert [time.mean(), time.var(), time.moment(4)] == pytest.approx([3, 6, exact.moment(4)], rel=1e-13)


def test_logsf_finds_the_branch_point_far_below_underflow():
    time, t = MMBM([[0]], [-1], [2]).passage_time(1, 0), np.array([1e4, 1e9, 1e100])
    exact = 0.5 - t / 4 + np.log(2 / np.sqrt(np.pi)) - 1.5 * np.log(t)
    assert relative_error(time.logsf(t), exact) < 1e-6


def test_a_climb_against_the_drift_keeps_its_relative_accuracy():
    time, mean = MMBM([[0]], [-1], [2]).passage_time(0, 0, until=30), np.exp(30) - 31
    assert time.mean() == pytest.approx(mean, rel=1e-12)
    assert relative_error(time.sf([mean, 100 * mean]), np.exp([-1, -100])) < 1e-7  # the wait is all but exponential
    assert MMBM([[0]], [-1], [2]).passage_time(0, 0, until=600).mean() == pytest.approx(np.exp(600), rel=1e-11)
    assert QUEUE.passage_time(0, 1, until=2000).cdf(np.inf) == 1  # though its mean overflows


@pytest.mark.parametrize(("level", "drift", "variance"), [(1, 0, 1), (1e-10, -1, 1), (1e6, -1, 1), (40, 1, 1)])
def test_brownian_passages_at_any_drift_and_scale(level, drift, variance):
    time = MMBM([[0]], [drift], [variance]).passage_time(level, 0)
    assert time.cdf(np.inf) == pytest.approx(np.exp(-2 * max(drift, 0) * level / variance), rel=1e-12, abs=0)
    assert time.mean() == pytest.approx(level / -drift if drift < 0 else np.inf, rel=1e-12)
    given_reached = time.if_reached()
    assert given_reached.mean() == pytest.approx(level / abs(drift) if drift else np.inf, rel=1e-12)
    with mp.workdps(100):
        t, x, m = mp.mpf(given_reached.isf(1e-20)), mp.mpf(level), abs(drift)
        spread = mp.sqrt(variance * t)
        exact = mp.ncdf((x - m * t) / spread) - mp.exp(2 * m * x / variance) * mp.ncdf(-(x + m * t) / spread)
    assert float(exact) == pytest.approx(1e-20, rel=1e-6, abs=0)


def test_the_atom_of_the_straight_way_down():
    time, atom = QUEUE.passage_time(4, 1), np.exp(-2)
    assert relative_error(time.cdf([2 - 1e-12, 2, 2 + 1e-12]), [0, atom, atom]) < 1e-11
    assert time.sf(2) == pytest.approx(1 - atom, rel=1e-14)
    assert time.ppf([1e-30, atom]).tolist() == [2, 2] and time.ppf(atom + 1e-3) > 2.001
    assert np.mean(time.rvs(2000, rng=0) == 2) == pytest.approx(atom, abs=0.03)
    assert FluidQueue(FLIP, [1, -0.1]).passage_time(0.3, 1).cdf(3) == pytest.approx(np.exp(-3))  # 0.3 / 0.1 < 3


@pytest.mark.parametrize(
    "model",
    [(4, 1, 1, 1, 2), (4, 1, 1, 2, 2), (4, 1, 1, 3, 1), (4, 1e-8, 1, 1, 2), (4, 1, 1e4, 1e-9, 2), (1e4, 1, 1, 1, 2)],
)
def test_the_density_of_two_phases_from_its_jump_on(model):
    level, a, b, up, down = model
    t = level / down * np.array([1, 1 + 1e-9, 1.001, 1.5, 3.9, 4, 30])
    time = FluidQueue([[-a, a], [b, -b]], [-down, up]).passage_time(level, 0)
    assert relative_error(time.pdf(t), [on_off_density(x, *model) for x in t]) < 1e-6


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_values_on_kinks_and_atoms_match_a_lattice(seed):
    passage, t = random_passage(np.random.default_rng(seed), lattice=True), np.arange(1, 7) / 2
    exact, doubt = on_lattice(passage, t)
    assert (abs(passage.time().cdf(t) - exact) <= 1e-6 * exact + doubt).all() and doubt.max() < 1e-3


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_any_passage_matches_a_long_fourier_series(seed):
    passage, t = random_passage(np.random.default_rng(seed)), np.array([1.3, 2.9, 4.7])
    time = passage.time()
    for found, (exact, doubt) in zip((time.cdf(t), time.pdf(t)), inverted(passage, t, 1024), strict=True):
        assert (abs(found - exact) <= 1e-6 * abs(exact) + doubt).all()


@pytest.mark.parametrize(("seed", "buffer"), [(0, np.inf), (1, 6.0), (2, np.inf), (3, 60.0)])
def test_means_match_the_slope_of_the_transform_in_high_precision(seed, buffer):
    generator, drift, variance = random_model(np.random.default_rng(seed), 3, spread=2)
    exact = first_passage(generator, drift, variance, 2, 1e-200j, buffer, digits=300)[0].sum()
    time = MMBM(generator, drift, variance, buffer).passage_time(2, 0)
    assert time.cdf(np.inf) == pytest.approx(exact.real, rel=1e-11, abs=0)
    assert time.if_reached().mean() == pytest.approx(-exact.imag * 1e200 / exact.real, rel=1e-11)


def test_a_tiny_variance_blurs_an_atom_to_both_sides():
    generator, drift = generator_from([[0, 1, 1], [1, 0, 1], [1, 2, 0]]), [-1, -2, 0.5]
    before, after = FluidQueue(generator, drift).passage_time(1, 0).cdf([1 - 1e-9, 1])
    assert MMBM(generator, drift, [1e-6] * 3).passage_time(1, 0).cdf(1) == pytest.approx((before + after) / 2, abs=1e-4)


def test_a_phase_that_is_never_left():
    time = FluidQueue([[-1, 1], [0, 0]], [1, -2]).passage_time(4, 0)  # 2 plus 1.5 times an exponential time
    assert [time.mean(), time.var(), time.sf(152)] == pytest.approx([3.5, 2.25, np.exp(-100)], rel=1e-7, abs=0)


def test_a_level_that_cycles_like_a_clock_gives_a_staircase():
    def cycling(chance):
        turns = [[0, 0, 0], [1 - chance, 0, chance], [0, 0, 0]], np.zeros((3, 3)), [[0, 1, 0], [0, 0, 0], [0, 0, 0]]
        generators = [1e6 * generator_from(rates) for rates in turns]
        return FluidQueue(generators, [1, -1, -1], thresholds=[1, 2]).passage_time(1.5, 0)

    assert cycling(0.01).sf(200.8) == pytest.approx(0.99**100, rel=1e-6)
    with pytest.warns(AccuracyWarning, match="sf at 200000.8"):
        cycling(1e-5).sf(200000.8)


def test_a_phase_that_cycles_leaves_ripples_in_the_density():
    generator, rates = generator_from(6 * np.roll(np.eye(12), 1, axis=1)), np.repeat([-2.0, 1.0], 6)
    passage = Passage(generator[None], rates[None], np.zeros(12), np.array([0, np.inf]), 0, np.eye(12)[0], 2.5)
    t = np.array([12.0, 15, 18, 40])
    assert relative_error(passage.time().pdf(t), inverted(passage, t, 1024)[1][0]) < 1e-6


def test_the_paths_that_turn_back_before_the_target_leave_ripples_in_the_far_tail():
    passage, t = random_passage(np.random.default_rng(4048), spread=2.5), np.array([43.34])
    assert relative_error(passage.time().pdf(t), inverted(passage, t, 2048, decay=2.1)[1][0]) < 1e-6


def test_two_falling_speeds_bound_the_time_and_put_an_atom_at_each_end():
    time = FluidQueue(FLIP, [-1, -2]).passage_time(2, [0.5, 0.5])
    assert time.ppf([1e-9, 1]).tolist() == [1, 2] and time.sf(2) == 0
    assert [time.cdf(1), time.sf(2 - 1e-11)] == pytest.approx(np.exp([-1, -2]) / 2, rel=1e-9)


def test_phases_of_one_speed_share_an_atom_until_a_threshold_parts_them():
    assert FluidQueue(FLIP, [-2, -2]).passage_time(3, 0).interval(0.99) == (1.5, 1.5)
    time = FluidQueue(FLIP, [[-1, -2], [-1, -1]], thresholds=[2]).passage_time(3, 0)
    switched = (1 - np.exp(-2)) / 2
    jumps = time.cdf([2, 3]) - time.cdf([2 - 1e-11, 3 - 1e-11])
    assert jumps == pytest.approx([switched * np.exp(-1), (1 - switched) * np.exp(-2)], rel=1e-6)


def test_times_that_are_zero_or_infinite():
    at_once = QUEUE.passage_time(3, 0, until=3)
    assert (at_once.cdf(0), at_once.mean(), at_once.var(), at_once.median(), at_once.pdf(0)) == (1, 0, 0, 0, 0)
    never = FluidQueue(FLIP, [[1, -1], [-1, -2]], thresholds=[3]).passage_time(0, 0, until=4)
    assert (never.cdf(np.inf), never.sf(5), never.mean(), never.median()) == (0, 1, np.inf, np.inf)
    with pytest.raises(NotApplicableError, match="never reaches"):
        never.if_reached()
    stuck = FluidQueue([[-1, 1], [0, 0]], [-1, 0]).passage_time(1, 0)
    assert stuck.ppf([0.3, 0.4]).tolist() == [1, np.inf] and stuck.if_reached().std() == 0
    critical = FluidQueue(FLIP, [0.1 + 0.2, -0.3]).passage_time(1, 0)
    assert (critical.cdf(np.inf), critical.mean()) == (1, np.inf)


def test_times_of_very_different_sizes_in_one_call():
    t = np.array([1e-300, 1e-9, 1e9, 1e100])
    assert relative_error(MMBM([[0]], [0], [2]).passage_time(1, 0).sf(t), stats.levy(scale=0.5).sf(t)) < 1e-7


def test_a_value_that_rounding_spoils_is_flagged():
    time = FluidQueue(FLIP, [1, -1]).passage_time(1, 0)
    with pytest.warns(AccuracyWarning, match="sf at 1e\\+40"):
        time.sf(1e40)
    with pytest.warns(AccuracyWarning, match="quantile"):
        time.isf(1e-30)
    with pytest.warns(AccuracyWarning, match="the mean"):
        FluidQueue(FLIP, [1, -1 - 1e-12]).passage_time(1, 0).mean()


def test_the_phase_is_an_index_a_label_or_probabilities():
    labels = ["on", "off"]
    queue = FluidQueue(pd.DataFrame(FLIP, labels, labels), {"off": -2, "on": 1})
    ways = 1, np.int64(1), "off", [0, 1], {"off": 1}, pd.Series({"off": 1.0, "on": 0.0})
    assert [queue.passage_time(4, phase).mean() for phase in ways] == pytest.approx([8] * 6)
    assert pickle.loads(pickle.dumps(queue.passage_time(4, [0.5, 0.5]))).mean() == pytest.approx(9.5)
    assert queue.stationary().sojourn_time({"off": 0, "on": 3}).mean() == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1, 0), "level must not be negative"),
        ((6, 0), "level must not exceed the buffer 5"),
        ((1, 0, 6), "until must not exceed the buffer 5"),
        (([1, 2], 0), "level must be a single number"),
        ((1, 2), "an integer from 0 to 1"),
        ((1, -1), "an integer from 0 to 1"),
        ((1, 1.0), "an integer from 0 to 1"),
        ((1, "on"), "an integer from 0 to 1"),
        ((1, [0.5, 0.6]), "sum to 1.1"),
        ((1, [2, -1]), "must not be negative"),
        ((1, [1, 0, 0]), "vector of 2"),
    ],
)
def test_bad_starts_are_refused(arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        FluidQueue(FLIP, [1, -2], buffer=5).passage_time(*arguments)


def test_loss_rates_keep_their_relative_accuracy():
    assert MMBM([[0]], [-1], [2], 50).stationary().loss_rate == pytest.approx(1 / np.expm1(50), rel=1e-12, abs=0)
    assert QUEUE.stationary().loss_rate == 0 and FluidQueue(FLIP, [1, 3], 2).stationary().loss_rate == 2
    exact = 0.25 / (np.exp(200) - 0.5)
    assert FluidQueue(FLIP, [1, -2], 400).stationary().loss_rate == pytest.approx(exact, rel=1e-11, abs=0)


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_the_losses_at_the_two_barriers_differ_by_the_drift(seed):
    generator, drift, variance = random_model(np.random.default_rng(seed), 4)
    top, bottom = (MMBM(generator, sign * drift, variance, 3).stationary().loss_rate for sign in (1, -1))
    assert top - bottom == pytest.approx(MMBM(generator, drift, variance).mean_drift, abs=1e-12 * (top + bottom))


def test_the_loss_above_a_threshold_is_what_comes_in_less_what_goes_out():
    rates = np.array([[3.0, -1], [1, -2]])
    law = FluidQueue(FLIP, rates, 4, thresholds=[2]).stationary()
    moving = law.joint_cdf(2) - law.mass_at_zero, law.joint_sf(2)
    assert law.loss_rate == pytest.approx(np.sum(rates * moving), rel=1e-12)


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_sojourns_obey_littles_law(seed):
    rng = np.random.default_rng(seed)
    generator = random_model(rng, 5, spread=1)[0]
    inflow, outflow = rng.random((2, 5)) * (rng.random((2, 5)) < 0.7) + [[1, 0, 0, 0, 0], [0, 1, 0, 0, 0]]
    arriving, leaving = (FluidQueue(generator, flow).mean_drift for flow in (inflow, outflow))
    law = FluidQueue(generator, inflow - outflow * arriving / leaving / rng.uniform(0.3, 0.999)).stationary()
    assert law.sojourn_time(inflow).mean() * arriving == pytest.approx(law.mean(), rel=1e-11)


def test_at_a_constant_outflow_a_sojourn_is_the_level_found_over_that_rate():
    inflow, t = np.arange(7.0), np.array([0, 0.3, 5, 400])
    law = FluidQueue(on_off(6), inflow - 2.5).stationary()
    time, shares = law.sojourn_time(inflow), inflow / (6 * 0.4 / 1.4)
    assert relative_error(time.sf(t), law.joint_sf(2.5 * t) @ shares) < 1e-7
    assert relative_error(time.pdf(t), 2.5 * law.joint_pdf(2.5 * t) @ shares) < 1e-7


def test_the_sojourn_times_in_the_manual_of_butools():
    rows = "0 2 4 0 1 2, 6 0 5 3 7 4, 1 3 0 0 0 0, 0 0 0 0 3 5, 7 3 0 2 0 1, 7 8 0 3 8 0"
    inflow, outflow = np.array([[4, 2, 1, 0, 0, 3], [6, 2, 0, 0, 3, 2]])
    law = FluidQueue(generator_from([row.split() for row in rows.split(",")]), inflow - outflow).stationary()
    printed = 0.31678, 0.57513, 0.83595, 0.94652
    assert law.sojourn_time(inflow).cdf([0, 0.1, 0.5, 1]) == pytest.approx(printed, abs=5e-6)
    source, server = [[-2, 1, 1], [2, -5, 3], [4, 0, -4]], [[-4, 1, 3], [6, -8, 2], [3, 7, -10]]
    generator, inflow = np.kron(source, np.eye(3)) + np.kron(np.eye(3), server), np.repeat([3, 7, 0], 3)
    time = FluidQueue(generator, inflow - np.tile([1, 7, 15], 3)).stationary().sojourn_time(inflow)
    moments = 0.19480129555185471, 0.1128710807256384, 0.10068642773107296, 0.12157602438536934, 0.18505841424939878
    assert [time.moment(k) for k in range(1, 6)] == pytest.approx(moments, rel=1e-12)


def test_sojourns_that_are_zero_or_refused():
    assert FluidQueue(FLIP, [0, -2]).stationary().sojourn_time([1, 0]).cdf(0) == 1
    others = FluidQueue(FLIP, [1, -2], 5), FluidQueue(FLIP, [[1, -2]] * 2, thresholds=[1]), MMBM([[0]], [-1], [1])
    for model, feature in zip(others, ("a finite buffer", "thresholds", "a variance"), strict=True):
        with pytest.raises(NotApplicableError, match=f"has {feature}"):
            model.stationary().sojourn_time([3, 0])
    for inflow, message in (([3, -1], "must not be negative"), ([0.5, 0], "outflow would be negative")):
        with pytest.raises(InvalidInputError, match=message):
            QUEUE.stationary().sojourn_time(inflow)
    with pytest.raises(InvalidInputError, match="no drop arrives"):
        FluidQueue(FLIP, [0, -2]).stationary().sojourn_time([0, 0])


def test_plots_show_a_time_with_its_atom():
    t, tail = plot.time_tail(QUEUE.passage_time(4, 1), 10).lines[0].get_data()
    assert tail[t <= 2][-2:].tolist() == pytest.approx([1, 1 - np.exp(-2)])
    t, tail = plot.tails(QUEUE.stationary().sojourn_time([3, 0])).lines[0].get_data()
    assert relative_error(np.array(tail), np.exp(-t)) < 1e-7 and tail[-1] == pytest.approx(1e-6)
    with pytest.raises(InvalidInputError, match="use tails"):
        plot.time_tail(QUEUE.stationary())
    plt.close("all")
