import numpy as np
import pytest
from walk_cases import assert_relative

from randomwalk import ConvergenceError, Kernel, Walk, models
from tests.oracles.walk_verdicts import draw_and_judge
from tests.oracles.walks import box_law


def test_a_slice_of_the_random_walks():
    assert {verdict for _, verdict, _ in draw_and_judge(15, boxes=(30, 40, 70))} == {"within 1e-10"}


@pytest.mark.parametrize("rho", [1e-8, 0.5, 0.999, 1 - 1e-7])
def test_a_product_form_at_any_load_and_depth(rho):
    law = models.jackson((rho / 2, rho / 2), (1, 1), (0.5, 0.5)).stationary()
    m, n = np.array([[0, 5, 3000, 0, 10**5, 10**7], [0, 7, 0, 3000, 10**5, 5]])
    assert law.method == "kernel"
    np.testing.assert_allclose(law.logpmf(m, n), 2 * np.log1p(-rho) + (m + n) * np.log(rho), rtol=1e-12, atol=1e-13)
    assert_relative(law.mean(), rho / (1 - rho), 1e-12)
    assert_relative(law.var(), rho / (1 - rho) ** 2, 1e-12)
    assert_relative(law.pgf([1, 0.3 + 0.2j], 1), (1 - rho) / (1 - rho * np.array([1, 0.3 + 0.2j])), 1e-12)
    k = law.marginal(1).isf(3e-100)
    assert k == np.ceil(np.log(3e-100) / np.log(rho)) - 1
    assert_relative(law.marginal(0).sf(k), np.exp((k + 1) * np.log(rho)), 1e-11)


def test_rare_events_and_growing_functions():
    law = models.jackson((0.1, 0.2), (1, 1), (0, 0)).stationary()
    assert_relative(law.expect(lambda m, n: (m > 99) & (n == 1)), 1e-100 * 0.16, 1e-10)
    assert_relative([law.pgf(5, 2), law.expect(lambda m, n: 5.0**m * 2.0**n)], 0.9 / 0.5 * 0.8 / 0.6, 1e-10)


UP = {(1, 0): 1, (0, 1): 1}
DEGENERATE = {
    "priority": models.priority((0.1, 0.2)),
    "tandem": models.jackson((1, 0), (3, 4), (1, 0)),
    "one queue": models.jackson((1, 0), (3, 4), (0, 0)),
    "zero drift component": models.jsq(0.5),
    "pole on a branch point": Walk(
        {**UP, (-1, 0): 4, (0, -1): 4}, {**UP, (-1, 0): 4, (0, 1): 2 + 0}, {**UP, (0, -1): 4}, UP
    ),
    "diagonal steps only": Walk(
        {(-1, -1): 9, (1, 1): 1, (1, -1): 1, (-1, 1): 1},
        {(-1, 1): 5, (1, 1): 1},
        {(1, -1): 5},
        {(1, 1): 1, (0, 0): 1},
    ),
    "one step inside": Walk({(-1, -1): 1}, {(-1, 0): 4, (1, 1): 1, (1, 0): 1}, {(0, -1): 4, (0, 1): 1}, UP),
    "no step north": Walk({(-1, -1): 9, (1, 0): 1}, {(-1, 0): 4, (0, 1): 2}, {(1, -1): 4, (1, 1): 3}, {(1, 1): 1}),
    "transient origin": Walk({(-1, 0): 6, (0, -1): 6, (1, 1): 1}, {(-1, 1): 3, (0, 1): 1}, {(1, -1): 3}, {(1, 1): 1}),
    "sealed axis": Walk({**UP, (-1, 0): 9, (0, -1): 9}, {**UP, (-1, 0): 9}, {(0, 1): 1, (0, -1): 3}, UP),
    "finite": Walk({(-1, -1): 1}, {(-1, 0): 1}, {(0, -1): 1}, {(1, 1): 2, (1, 0): 1}),
    "absorbing origin": Walk({(-1, -1): 1}, {(-1, 0): 1}, {(0, -1): 1}, {}),
    "stiff": Walk(
        {(-1, -1): 1e6, (-1, 0): 1e-6, (1, 1): 1e3, (1, -1): 1e-3},
        {(-1, 1): 1e-2, (0, 1): 1e2, (-1, 0): 1e-6},
        {(1, -1): 1e5, (0, 1): 1e-6},
        {(1, 1): 1e-5},
    ),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_kernels(name):
    walk = DEGENERATE[name]
    if name == "diagonal steps only":  # the axes must join the two parities, or there are two classes
        walk = Walk.from_function(lambda m, n, w=walk: w.rates(m, n) | ({(-1, 0): 1e-3} if m and not n else {}), (1, 1))
    law, exact, k = walk.stationary(method="kernel"), box_law(walk, 80, 80), np.arange(80)
    values, visited = law[:16, :16], law[:16, :16] > 0
    assert_relative(values[visited], exact[:16, :16][visited], 1e-10)
    assert exact[:16, :16][~visited].sum() < 1e-40
    assert (np.abs(values - exact[:16, :16]) <= law.pmf_error(*np.indices((16, 16))) + 1e-14 * values + 1e-40).all()
    assert_relative(
        [*law.mean(), law.moment(1, 1)], [k @ exact.sum(axis=1), k @ exact.sum(axis=0), k @ exact @ k], 1e-10
    )


@pytest.mark.parametrize(
    ("name", "rates"),
    [
        ("one queue", [1 / 3, 0]),
        ("zero drift component", [0.25, 0.1]),
        ("finite", [0, 0]),
        ("tandem", [1 / 3, 1 / 4]),
    ],
)
def test_decay_rates(name, rates):
    assert_relative(DEGENERATE[name].decay_rates(), rates, 1e-12)


def test_decay_rates_beside_a_sealed_axis():
    walk = DEGENERATE["sealed axis"]
    law = walk.stationary()
    measured = np.exp(
        [law.logpmf(10**6 + 1, 0) - law.logpmf(10**6, 0), law.logpmf(0, 10**6 + 1) - law.logpmf(0, 10**6)]
    )
    assert_relative(walk.decay_rates(), measured, 1e-5)  # a branch point adds a power of m
    assert_relative(measured[1], 1 / 3, 1e-8)


def test_a_rare_corner_is_found_from_the_edges():
    # The steps across the diagonal are so fast that the walk seldom comes near the origin.
    walk = Walk(
        {(-1, -1): 3.7, (-1, 1): 862, (0, -1): 0.02, (1, -1): 845, (1, 1): 0.48},
        {(-1, 0): 0.00066, (0, 1): 52718, (1, 0): 4432},
        {(1, -1): 58516, (1, 0): 4051},
        {(1, 0): 7e-6, (1, 1): 1.3},
    )
    law = walk.stationary(method="kernel")
    ratios = box_law(walk, 150, 150)[:4, :4]
    assert_relative(law[:4, :4] / law[1, 1], ratios / ratios[1, 1], 1e-9)


def test_a_tolerance_out_of_reach_raises():
    with pytest.raises(ConvergenceError, match="tol=1e-17"):
        models.jackson().stationary(method=Kernel(tol=1e-17))
