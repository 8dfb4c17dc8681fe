"""The generating function of the kernel and compensation laws, at the edge of convergence and where it cancels."""

from fractions import Fraction

import numpy as np
import pytest
from walk_cases import assert_relative

from qtoeplitz import AccuracyWarning
from randomwalk import ConvergenceError, InvalidInputError, Walk, models
from randomwalk._solvers.analytic.generating import sum_generating_function
from tests.oracles.walks import box_law

pytestmark = pytest.mark.filterwarnings("error")


def geometric(rho, z):
    """The generating function of an M/M/1 queue, exactly."""
    return float((1 - Fraction(rho)) / (1 - Fraction(rho) * Fraction(z)))


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("rate", [1e-14, 1e-20])
def test_a_rare_tail_counts_near_the_edge(rate, axis):
    line = {(1, 0): 0.5, (-1, 0): 1}
    walk, x = Walk({**line, (0, -1): 1}, line, {(0, -1): 1}, {(1, 0): rate}), 2 - 2e-9
    law = (walk.transposed() if axis else walk).stationary()
    assert_relative(law.pgf(*(x, 1)[:: 1 - 2 * axis]), (1 + rate * x / (1 - x / 2)) / (1 + 2 * rate), 1e-11)


@pytest.mark.parametrize(
    ("arrivals", "onward", "x", "y"),
    [
        ((0.5, 0.5), 0, 1.998, 1.998),
        ((0.5, 0.5), 0, 1.9999, 1),
        ((0.5, 0.5), 0, -1, 1.9999),
        ((0.99, 0.005), 0.5, 0.999999 / 0.99, 0.4),
    ],
)
def test_product_forms_near_the_edge(arrivals, onward, x, y):
    law = models.jackson(arrivals, (1, 1), (onward, 0)).stationary()
    exact = geometric(arrivals[0], x) * geometric(arrivals[1] + onward * arrivals[0], y)
    assert_relative(law.pgf(x, y), exact, 1e-9)


def test_at_the_very_edge_it_warns_and_then_refuses():
    law, x = models.jackson((0.5, 0.25), (1, 1), (0, 0)).stationary(), 2 - 1e-7
    with pytest.warns(AccuracyWarning, match="away from the edge") as caught:
        value = law.pgf(x, 0.5)
    assert_relative(value, geometric(0.5, x) * geometric(0.25, 0.5), caught[0].message.error)
    with pytest.raises(ConvergenceError, match="away from the edge"):
        law.pgf(2 - 1e-13, 0.5)
    with pytest.raises(InvalidInputError, match=r"below 2 and \|y\| below 4"):
        law.pgf(2.1, 1)


def test_a_compensation_law_warns_at_its_pole():
    law = models.jsq(0.5).stationary()
    residues = [law.pgf(4 - gap, 1) * gap for gap in (2.0**-14, 2.0**-15)]
    with pytest.warns(AccuracyWarning) as caught:
        value = law.pgf(4 - 2.0**-36, 1)
    assert_relative(value * 2.0**-36, 2 * residues[1] - residues[0], caught[0].message.error)


def test_a_coordinate_that_stays_at_zero_takes_any_argument():
    law = models.jackson((1, 0), (2, 2), (0, 0)).stationary()
    assert_relative(law.pgf(1.5, 1e6), 2, 1e-12)


@pytest.mark.parametrize(("x", "y"), [(1.5, 2), (0, -0.5), (1, 3), (0.3j, 1), (1.9, 0.5)])
def test_a_window_stands_in_for_a_closed_form_that_cancels(x, y):
    law = models.jackson((0.5, 0.25), (1, 1), (0, 0)).stationary()
    summed = sum_generating_function(x, y, law._held._jointly, law._held._log_bound, np.log(1e-11))
    assert_relative(summed.plain()[0], 0.5 / (1 - x / 2) * 0.75 / (1 - y / 4), 1e-10)
    assert sum_generating_function(1.9999, y, law._held._jointly, law._held._log_bound, np.log(1e-11)) is None


def test_points_deep_inside_a_huge_circle():
    e = 1e-45  # the walk spends three quarters of its time at the origin, and the rest at (1, 1)
    law = Walk({(1, -1): 6 * e}, {(-1, 0): 6, (1, 1): e}, {(1, 1): e}, {(1, 1): 2 * e}).stationary()
    x, y = np.array([[0.3 + 0.1j, 0.7, 1], [0.3, 0.7, 1]])
    assert_relative(law.pgf(x, y), 0.75 + 0.25 * x * y, 1e-10)


def test_a_rare_origin():
    walk = Walk(
        {(-1, -1): 4, (1, 1): 1, (1, -1): 1}, {(0, 1): 1, (-1, 0): 1e-9}, {(1, 0): 1, (0, -1): 1e-9}, {(1, 1): 1e9}
    )
    law, box, k = walk.stationary(), box_law(walk, 50, 50), np.arange(50)
    for x, y in ((0, 0), (1e-6, 0), (1e-5j, 1e-6)):
        assert_relative(law.pgf(x, y), x**k @ box @ y**k, 1e-9)
