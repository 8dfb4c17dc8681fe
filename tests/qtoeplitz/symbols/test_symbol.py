import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from operator_cases import assert_close, cases
from scipy import stats

from qtoeplitz import ConvergenceError, InvalidInputError, SingularError, Symbol

POINTS = np.exp(1j * np.arange(7)) * 1.01


@given(cases(), cases())
def test_arithmetic_is_pointwise(first, second):
    a, b = Symbol(first.coefficients), Symbol(second.coefficients)
    values = sum(c * POINTS**k for k, c in first.coefficients.items())
    assert_close(a(POINTS), values, 1e-14)
    assert_close((a * b + 2 - a / 4)(POINTS), values * b(POINTS) + 2 - values / 4, 1e-14)
    assert (a[0], a[99], a == Symbol(a), a == a + 1) == (first.coefficients[0], 0, True, False)


@given(st.integers(0, 2**31), st.sampled_from([0.3, 1e-3, 1e-9]))
def test_winding_number_counts_roots_however_near_the_circle(seed, distance):
    rng = np.random.default_rng(seed)
    roots = (1 + distance * rng.choice([-1, 1], 5)) * np.exp(1j * (np.arange(5) + rng.random()))
    a = Symbol(dict(enumerate(np.poly(roots)[::-1], start=-2)))
    assert a.winding_number() == (np.abs(roots) < 1).sum() - 2


@pytest.mark.parametrize("order", [1, 2, 6])
def test_a_zero_between_grid_points_is_found(order):
    with pytest.raises(SingularError, match="zero on the unit circle"):
        Symbol(dict(enumerate(np.poly([np.exp(0.123456j)] * order)[::-1]))).winding_number()


@given(cases(shift=-1.1))
def test_wiener_hopf(case):
    a = Symbol(case.coefficients)
    upper, lower = a.wiener_hopf()
    assert_close((upper * lower)(POINTS), a(POINTS), 1e-13)
    assert upper.bandwidth[0] == lower.bandwidth[1] == upper.winding_number() == lower.winding_number() == 0
    assert lower[0] == 1


def test_from_function():
    exponential = Symbol.from_function(np.exp)
    assert_close([exponential[k] for k in range(20)], [1 / math.factorial(k) for k in range(20)], 1e-14)
    assert isinstance(exponential[0], float)
    assert Symbol.from_function(lambda z: 1 / (1.01 - 1 / z))[-500] == pytest.approx(1.01**-501, abs=1e-13)
    assert Symbol.from_function(lambda z: 1j * complex(z))[1] == pytest.approx(1j, abs=1e-15)


@pytest.mark.parametrize("power", [256, 300, -5000])
def test_from_function_is_not_fooled_by_high_powers(power):
    a = Symbol.from_function(lambda z: z**power)
    assert a.bandwidth == (max(-power, 0), max(power, 0))
    assert_close([a[0], a[power]], [0, 1], 1e-12)


@pytest.mark.parametrize("angle", [0, 1])
def test_from_function_is_not_fooled_by_a_narrow_peak(angle):
    a, k = Symbol.from_function(lambda z: np.exp(1000 * (z * np.exp(1j * angle) - 1))), np.arange(-50, 1300)
    assert_close([a[power] for power in k], stats.poisson.pmf(k, 1000) * np.exp(1j * angle * k), 1e-13)


def test_from_function_refuses():
    with pytest.raises(ConvergenceError, match="not decayed"):
        Symbol.from_function(lambda z: abs(z - 1))
    with pytest.raises(InvalidInputError, match="complex numbers"):
        Symbol.from_function(math.cos)
    with pytest.raises(InvalidInputError, match="not finite"):
        Symbol.from_function(lambda z: 1 / (z - 1))
