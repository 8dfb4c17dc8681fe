"""The kernel and compensation laws far out and at extreme loads, and the advice in their refusals."""

import pickle
import re
from collections import Counter

import numpy as np
import pytest
from walk_cases import assert_relative

from randomwalk import Compensation, ConvergenceError, InvalidInputError, NotApplicableError, Walk, models
from randomwalk._solvers.analytic.elimination import affordable, window_groups
from tests.oracles.walks import box_law, random_walk


def test_an_array_of_tails_reaches_underflow():
    law, k = models.coupled_processors().stationary(), np.arange(2000)
    tails = law.marginal(1).sf(k)
    # The flow up across a cut, at the arrival rate 1, equals that down, at the rate 2 on the axis and 1.5 inside.
    at = np.array([5, 900, 1585, 1590])
    mass, on_axis = tails[at] - tails[at + 1], law.pmf(0, at + 1)
    assert_relative(1.5 * mass + 0.5 * on_axis, tails[at - 1] - tails[at], 1e-8)
    assert_relative(tails[1590], law.marginal(1).sf(1590), 1e-9)
    assert tails[1590] < 1e-306 and tails[-1] == 0


def test_states_that_cannot_share_a_window_get_their_own():
    m, n = np.array([9000, 200, 3, 5000]), np.array([1, 200, 4000, 5000])
    groups = list(window_groups(m, n, np.arange(4), 8))
    assert sorted(np.concatenate(groups)) == [0, 1, 2]
    assert all(affordable(m[group].max() + 8, n[group].max() + 8) for group in groups)


def test_a_marginal_whose_mass_leaves_the_axis():
    # Both queues of a fork-join are M/M/1 queues, and the second is long whenever the first is.
    law, k = models.two_demand(1, (5, 2)).stationary(), np.arange(430)
    assert_relative(law.marginal(0).sf(k), 0.2 ** (k + 1), 1e-9)
    assert_relative(law.marginal(0).pmf(k), 0.8 * 0.2**k, 1e-9)
    assert_relative([law._held._marginal_decay(0), law._held._marginal_decay(1)], [0.2, 0.5], 1e-14)


def test_far_tails_where_the_integrand_would_swell():
    walk = Walk(
        {(-1, -1): 82.9, (-1, 0): 0.04, (-1, 1): 0.04, (0, -1): 8.67, (0, 1): 0.036, (1, -1): 0.001, (1, 1): 28.8},
        {(-1, 1): 190771, (1, 0): 0.0015, (1, 1): 0.0046},
        {(0, 1): 0.06, (1, -1): 0.055, (1, 0): 7607},
        {(0, 1): 21, (1, 0): 0.002, (1, 1): 9},
    )
    # So far out only the interior counts, where M is a birth-and-death chain.
    tails = walk.stationary().marginal(0).sf(np.arange(300, 400))
    assert_relative(tails[1:] / tails[:-1], 28.801 / 82.98, 1e-9)


def test_marginals_decay_as_on_a_box():
    rng, kinds = np.random.default_rng(0), Counter()
    for family in ("sparse", "degenerate") * 100:
        walk = random_walk(rng, family)
        try:
            along = walk.decay_rates()
        except InvalidInputError:  # several closed classes
            continue
        if along.max() > 0.5:  # the box would be too small
            continue
        law = walk.stationary()
        rates = np.array([law._held._marginal_decay(axis) for axis in (0, 1)])
        kind = bool((rates > 1.15 * along).any())
        if rates.max() < 0.6 and kinds[kind] < 2:
            kinds[kind] += 1
            box = box_law(walk, 64, 64)
            for axis, rate in enumerate(rates):
                near, far = (box.sum(axis=1 - axis)[k : k + 2].sum() for k in (30, 40))
                assert_relative((far / near) ** 0.1 if near > 1e-200 else 0, rate, 0.05)  # a branch point adds m^-1.5
        if kinds.total() == 4:
            break
    assert kinds[True] == kinds[False] == 2


@pytest.mark.parametrize(
    ("walk", "rates"),
    [
        (models.jackson((1, 0), (3, 4), (0, 0)), [1 / 3, 0]),
        (Walk({(-1, -1): 1}, {(-1, 0): 1}, {(0, -1): 1}, {(1, 1): 2}), [0, 0]),
        # It never goes inside, so the slower rate of 9 / 10 there does not count.
        (Walk({(1, 0): 9, (-1, 0): 10, (0, -1): 1}, {(1, 0): 1, (-1, 0): 2}, {(0, -1): 1}, {(1, 0): 1}), [0.5, 0]),
        (Walk({(1, 1): 1, (-1, -1): 4}, {(-1, 0): 1}, {(0, -1): 1}, {(1, 1): 1}), [0.25, 0.25]),
        (models.jsq(1e-40), [1e-80, 0.5e-80]),
        (models.jackson((1e-170, 1e-100), (1, 1), (0, 0)), [1e-170, 1e-100]),
    ],
)
def test_marginal_decay_of_degenerate_and_nearly_idle_walks(walk, rates):
    law = walk.stationary()
    assert_relative([law._held._marginal_decay(axis) for axis in (0, 1)], rates, 1e-12)


@pytest.mark.parametrize("rho", [1e-20, 1e-80, 1e-170, 1e-300])
def test_the_shortest_queue_in_very_light_traffic(rho):
    law = models.jsq(rho).stationary()
    assert_relative(law.mean(), [2 * rho**2, 2 * rho], 1e-10)
    assert_relative(law[:2, :2], [[1, 2 * rho], [2 * rho**2, 2 * rho**3]], 1e-10)


def test_a_geometric_axis_with_a_very_distant_pole():
    walk = models.priority((1e-100, 0.5))
    assert_relative(walk.decay_rates()[0], 1e-100 / 1.5, 1e-12)
    assert_relative(np.diff(walk.stationary().logpmf([1, 2, 3], 0)), np.log(1e-100 / 1.5), 1e-12)


def test_even_and_odd_states_that_hardly_meet():
    e = 1e-90
    walk = Walk(
        {(-1, -1): 2.5, (-1, 0): 2.5, (-1, 1): 2.5, (1, -1): 1.2, (1, 1): 2 * e},
        {(-1, 0): 0.4, (-1, 1): 1.1, (1, 0): 2.5 * e, (1, 1): 2.5 * e},
        {(0, -1): 0.2, (0, 1): 1.7 * e, (1, -1): 1.7, (1, 1): 0.6 * e},
        {(1, 0): 0.4 * e, (1, 1): 2 * e},
    )
    assert_relative(walk.stationary(method="kernel")[:3, :3], box_law(walk, 12, 12)[:3, :3], 1e-10)


@pytest.mark.parametrize("e", [1e-30, 1e-68])
def test_two_groups_of_states_that_seldom_exchange(e):
    # The walk rests at the origin, or swaps between (1, 0) and (0, 1), for about 1 / e units of time.
    walk = Walk(
        {(-1, -1): 5, (-1, 0): 2.7, (0, -1): 1.5, (0, 1): 4.8 * e, (1, -1): 2, (1, 0): 3.5 * e},
        {(-1, 1): 1.4, (0, 1): 2.6 * e, (1, 0): 2.9 * e, (1, 1): 0.5 * e},
        {(1, -1): 2.3},
        {(0, 1): 0.7 * e, (1, 1): 4.4 * e},
    )
    assert_relative(walk.stationary(method="kernel")[:3, :3], box_law(walk, 12, 12)[:3, :3], 1e-10)


@pytest.mark.parametrize("method", ["kernel", "compensation"])
def test_rates_beyond_the_range_of_floats_are_left_to_cyclic_reduction(method):
    walk = models.jsq(1e-307)
    with pytest.raises(NotApplicableError, match="method='cr'"):
        walk.stationary(method=method)
    assert_relative(walk.stationary(method="cr").pmf(0, 1), 2e-307, 1e-10)


def test_the_advised_tolerance_is_enough():
    rho = 1 - 2.0**-33
    with pytest.raises(ConvergenceError, match="method=Compensation") as refusal:
        models.jsq(rho).stationary(method=Compensation())
    tol = float(re.search(r"\(tol=(.*)\)", str(refusal.value))[1])
    assert_relative(models.jsq(rho).stationary(method=Compensation(tol=tol)).mean()[0], 0.5 / (1 - rho), tol)


def test_no_tolerance_is_advised_for_a_value_without_digits():
    with pytest.raises(ConvergenceError, match="Try method='kernel'"):
        models.jsq(1e-20).stationary(method="compensation")


def test_a_series_stays_read_only_through_pickling():
    law = models.jsq(0.5).stationary()
    for (series,) in (law.series, pickle.loads(pickle.dumps(law)).series):
        assert not any(a.flags.writeable for a in vars(series).values() if isinstance(a, np.ndarray))
        assert repr(series).isascii()
