"""The 2-norm, where the largest singular value is hard to tell from its neighbours."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from operator_cases import IDENTITY, cases
from scipy.optimize import minimize_scalar

from qtoeplitz import QT


def close(value):
    return pytest.approx(value, rel=2e-14, abs=0)


@pytest.mark.parametrize("excess", [1e-2, 1e-4, 2e-5, 1e-6, 1e-7, 0])
@pytest.mark.parametrize(("step", "turn"), [(1, 1), (1, np.exp(0.7j)), (7, -1)])
def test_a_singular_value_that_has_just_left_the_band(excess, step, turn):
    c = 1 + excess
    assert QT({-step: 1 / turn, step: turn}, [[c]]).norm(2) == close(c + 1 / c)


@given(cases(), st.integers(0, 13))
def test_a_small_correction_of_the_identity(case, digits):
    corner = np.pad(case.corner, [(0, 5 - side) for side in case.corner.shape]) / 10**digits
    assert QT({0: 1}, corner).norm(2) == close(np.linalg.norm(np.eye(5) + corner, 2))


def test_the_least_correction_counts():
    assert QT({0: 1}, [[1e-7]]).norm(2) == close(1.0000001)


@pytest.mark.parametrize("c", [1.001, 1.1, 1.3])
def test_a_flat_maximum(c):
    # The polynomial is flat to the fourth order at the band's end, and takes the eigenvalue c + 1/c to above it.
    X = QT({-1: 1, 1: 1}, [[c]]) - 2 * IDENTITY
    assert (100 * IDENTITY + X**3).norm(2) == close(100 + (c + 1 / c - 2) ** 3)


@pytest.mark.parametrize("turn", [0, 0.01, 1])
@pytest.mark.parametrize("last", [9, 9.01, 9.1])
def test_two_peaks_of_the_symbol_in_one_cell(turn, last):
    terms = {-1: 2, 0: 4, 1: -5, 2: last}

    def lowered(angle):
        return -abs(sum(c * np.exp(1j * k * angle) for k, c in terms.items()))

    grid = np.linspace(0, np.pi, 20_001)
    best = grid[lowered(grid).argmin()]
    peak = -minimize_scalar(lambda x: lowered(best + x), bounds=(-2e-4, 2e-4), options={"xatol": 1e-10}).fun
    assert QT({k: c * np.exp(1j * k * turn) for k, c in terms.items()}).norm(2) == close(peak)
    assert last != 9 or peak == pytest.approx(16.000095402, abs=1e-9)
