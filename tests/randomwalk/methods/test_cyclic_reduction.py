import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from walk_cases import assert_relative

from randomwalk import ConvergenceError, CyclicReduction, NotApplicableError, Walk, models
from tests.oracles.walks import box_law, erlang_law, random_thick_walk


@pytest.mark.parametrize("walk", [models.jsq(0.8), models.two_demand(), models.jackson(servers=(2, 3))])
def test_the_three_ways_to_level_zero_agree(walk):
    direct, power, reblock = (
        walk.stationary(method=CyclicReduction(boundary=way)) for way in ("direct", "power", "reblock")
    )
    assert direct.power_iterations == 0 < power.power_iterations
    for law in (power, reblock):
        assert np.abs(law[:15, :15] - direct[:15, :15]).max() < 1e-12


def test_high_moments_are_right_or_refused():
    law, exact = models.jackson((1, 1), (1, 1), (0, 0), (2, 2)).stationary(method="cr"), erlang_law(1, 2)
    assert_relative([law.moment(4, 0), law.moment(0, 4)], np.arange(2000.0) ** 4 @ exact, 1e-8)
    with pytest.raises(NotApplicableError, match="method='modes'"):
        law.moment(20, 20)


@pytest.mark.parametrize("slow", [1e-5, 1e-7, 1e-8])
@pytest.mark.parametrize("method", ["cr", "auto"])
def test_the_error_bound_holds_when_one_queue_is_slow(slow, method):
    law = models.jackson((slow, 1), (slow, 1), (0, 0), (2, 2)).stationary(method=method)
    assert abs(law.pmf(0, 0) - 1 / 9) <= law.pmf_error(0, 0) < 1e-13 / slow


def test_the_power_method_has_a_cap():
    with pytest.raises(ConvergenceError, match="power"):
        models.jsq(0.99).stationary(method=CyclicReduction(boundary="power", maxiter=200))


@pytest.mark.parametrize("axis", [0, 1])
def test_g_and_r_belong_to_the_blocks(axis):
    walk = models.coupled_processors((0.5, 0.4), (1, 2), (30, 0.7))
    law, blocks = walk.stationary(method=CyclicReduction(level_axis=axis)), walk.blocks(axis)
    assert law.level_axis == axis
    assert (blocks.down + blocks.local @ law.G + blocks.up @ law.G @ law.G).norm(np.inf) < 1e-11
    assert (blocks.up + law.R @ blocks.local + law.R @ law.R @ blocks.down).norm(np.inf) < 1e-11
    levels = law[:200, :3].T if axis else law[:3, :200]
    np.testing.assert_allclose((levels[1] @ law.R)[:50], levels[2, :50], rtol=0, atol=1e-14)


@settings(max_examples=15)
@given(st.integers(0, 2**31))
def test_thick_boundaries_and_long_steps_match_elimination(seed):
    walk = random_thick_walk(np.random.default_rng(seed))
    exact = box_law(walk, 44, 44)
    assume(exact[-4:].sum() + exact[:, -4:].sum() < 1e-15)
    law = walk.stationary(method="cr")
    assert np.abs(law[:44, :44] - exact).max() <= min(1e-11, law.pmf_error(0, 0))
    assert_relative(law.mean(), [np.arange(44) @ exact.sum(axis=1 - axis) for axis in (0, 1)], 1e-8)


@pytest.mark.parametrize(
    ("servers", "load", "routing"), [((50, 4), 0.8, 0.05), ((25, 25), 0.15, 0.8), ((50, 50), 0.7, 0)]
)
@pytest.mark.parametrize("method", ["cr", "auto"])
def test_many_servers_match_the_product_form(servers, load, routing, method):
    flows = load * np.array(servers)
    law = models.jackson(flows - routing * flows[::-1], (1, 1), (routing, routing), servers).stationary(method=method)
    first, second = (erlang_law(flow, count) for flow, count in zip(flows, servers, strict=True))
    assert np.abs(law[:90, :90] - np.outer(first[:90], second[:90])).max() <= min(1e-11, law.pmf_error(0, 0))
    assert_relative(law.mean(), [np.arange(len(p)) @ p for p in (first, second)], 1e-8)


@pytest.mark.parametrize(
    "walk",
    [
        # Far from the horizontal axis the parity of m + n never changes.
        Walk(
            {(-1, -1): 4, (1, 1): 1, (1, -1): 1, (-1, 1): 1},
            {(-1, 0): 2, (1, 1): 1},
            {(1, -1): 3, (1, 1): 1},
            {(1, 1): 1},
        ),
        # The origin is transient.
        Walk({(-1, 0): 3, (0, -1): 3, (1, 1): 1}, {(-1, 1): 3, (0, 1): 1}, {(1, -1): 3}, {(1, 1): 1}),
        # An ill-conditioned block spoils the solve and its check alike.
        Walk(
            {(-1, -1): 35306.0, (-1, 0): 0.0244, (1, -1): 0.0061, (1, 0): 7.96, (1, 1): 522.6},
            {(-1, 0): 3.9e-05, (-1, 1): 2073.0, (0, 1): 0.0112, (1, 0): 3.86, (1, 1): 53.9},
            {(0, -1): 0.00113, (0, 1): 2.5e-05, (1, 1): 4.02},
            {(0, 1): 0.0649, (1, 0): 0.000236, (1, 1): 10.1},
        ),
    ],
)
@pytest.mark.parametrize("axis", [0, 1])
def test_awkward_walks(walk, axis):
    law = walk.stationary(method=CyclicReduction(level_axis=axis))
    assert np.abs(law[:20, :20] - box_law(walk, 70, 70)[:20, :20]).max() <= law.pmf_error(0, 0) < 1e-9
