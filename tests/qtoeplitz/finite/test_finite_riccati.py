"""The Riccati equation of an M-matrix, by every method."""

import numpy as np
import pytest
from block_oracle import balanced, exact_riccati, random_rates, worst_error
from hypothesis import given, settings
from hypothesis import strategies as st

from qtoeplitz import ConvergenceError, InvalidInputError, NotApplicableError
from qtoeplitz.finite import solve_riccati, stationary_vector
from qtoeplitz.finite._riccati.methods import _Sylvester

DOUBLING = ["adda", "sda", "sda-ss"]
METHODS = [*DOUBLING, "shifted-adda", "shifted-sda", "newton", "fixed-point"]


def generator(seed, size, spread, ups=None, load=None):
    rates = random_rates(np.random.default_rng(seed), size, spread)
    T = balanced(0 * rates, rates, 0 * rates)[1]
    if load is not None:
        law = stationary_vector(T)
        T[:ups] *= law[:ups].sum() / law[ups:].sum() / load
    return T


def coefficients(T, ups):
    return -T[:ups, :ups], T[:ups, ups:], T[ups:, :ups], -T[ups:, ups:]


def exact_pair(T, ups):
    return exact_riccati(T, ups), exact_riccati(np.roll(T, -ups, axis=(0, 1)), len(T) - ups)


@pytest.mark.parametrize("load", [0.5, 1 - 1e-9, 1, 1 + 1e-9, 2])
def test_every_method_at_every_load(load):
    T = generator(0, 5, 0, 2, load)
    X, Y = exact_pair(T, 2)
    for method in METHODS:
        solution = solve_riccati(*coefficients(T, 2), method=method)
        assert max(worst_error(solution.X, X), worst_error(solution.Y, Y)) < 1e-13, method


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 2**32), st.integers(1, 3), st.sampled_from([1e-100, 1, 1e100]))
def test_doubling_is_accurate_in_every_entry(seed, ups, scale):
    T = generator(seed, 4, 12) * scale
    X, Y = exact_pair(T, ups)
    for method in DOUBLING:
        solution = solve_riccati(*coefficients(T, ups), method=method)
        assert max(worst_error(solution.X, X, 1e-50), worst_error(solution.Y, Y, 1e-50)) < 1e-13


def test_critical_case_is_quadratic_when_shifted_or_extrapolated():
    equation = coefficients(generator(1, 6, 0, 3, 1), 3)
    plain = solve_riccati(*equation, extrapolate=False)
    assert plain.iterations > 40
    for method in ("adda", "shifted-adda", "shifted-sda"):
        solution = solve_riccati(*equation, method=method)
        assert solution.iterations < 8 and worst_error(solution.X, plain.X) < 1e-13


@pytest.mark.parametrize("method", METHODS)
def test_transport_equation_whose_matrix_is_no_generator(method):
    nodes, weights = np.polynomial.legendre.leggauss(6)
    nodes, c, angle = (nodes + 1) / 2, 0.9, 0.2
    q, ones = weights / (4 * nodes), np.ones(6)
    A = np.diag(1 / (c * nodes * (1 + angle))) - np.outer(ones, q)
    D = np.diag(1 / (c * nodes * (1 - angle))) - np.outer(q, ones)
    B, C = np.outer(ones, ones), np.outer(q, q)
    solution = solve_riccati(A, B, C, D, method=method)
    X, Y = solution.X, solution.Y
    assert abs(B - A @ X - X @ D + X @ C @ X).max() < 1e-12
    assert abs(C - D @ Y - Y @ A + Y @ B @ Y).max() < 1e-11
    # The minimal solutions are the ones that leave these matrices stable.
    assert min(np.linalg.eigvals(M).real.min() for M in (D - C @ X, A - B @ Y)) > 0


def test_singular_m_matrix_that_is_a_scaled_generator():
    T, v = generator(2, 4, 0, 2, 1), np.array([1, 1e3, 1e-2, 7])
    solution = solve_riccati(*coefficients(T * v[:, None] / v, 2))
    assert worst_error(solution.X, exact_riccati(T, 2) * v[:2, None] / v[2:]) < 1e-13


def test_scalar_equation_with_slight_killing_and_two_closed_classes():
    a = 1 + 2.0**-40
    assert worst_error(solve_riccati(a, 1, 1, a).X, [[1 / (a + np.sqrt((a - 1) * (a + 1)))]]) < 1e-14
    A, D = np.diag([1.0, 4]), np.diag([2.0, 1])
    assert worst_error(solve_riccati(A, A, D, D).X, np.diag([0.5, 1])) < 1e-15


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((1, -1, 1, 1), {}, InvalidInputError, "B must not be negative"),
        ((1, 2, 2, 1), {}, InvalidInputError, "M-matrix"),
        ((np.ones((2, 2)), [[1], [1]], [[1, 1]], 2), {}, InvalidInputError, "off-diagonal"),
        ((np.eye(2), 1, 1, 1), {}, InvalidInputError, "shape"),
        ((1, 1, 2, 2), {"alpha": 0.6}, InvalidInputError, "between 0 and 0.5"),
        ((1, 1, 2, 2), {"alpha": 0, "beta": 0}, InvalidInputError, "both be zero"),
        ((1, 1, 2, 2), {"method": "newton", "beta": 0.1}, InvalidInputError, "takes neither"),
        ((1, 1, 2, 2), {"method": "newton", "maxiter": 2}, ConvergenceError, "2 iterations"),
        ((1, 1, 1e12, 1e12), {"method": "shifted-sda"}, NotApplicableError, "use method='adda'"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, error, message):
    with pytest.raises(error, match=message):
        solve_riccati(*arguments, **options)


@pytest.mark.parametrize("method", ["newton", "fixed-point"])
def test_a_class_that_rises_for_ever_beside_one_that_falls_for_ever(method):
    """The Sylvester equations of these methods are singular then, and no residual shows a wrong solution."""
    for seed in range(60):
        rng, k = np.random.default_rng(seed), 2 + seed % 2
        n = k + 2
        T = rng.integers(1, 5, (2 * n, 2 * n)).astype(float)
        for start in (0, n):
            T[start : start + k, :start] = T[start : start + k, start + k :] = 0
        T -= np.diag(T.sum(axis=1))
        order = np.concatenate([rng.permutation(n), n + rng.permutation(n)])
        T = T[np.ix_(order, order)]
        blocks = -T[:n, :n], T[:n, n:], T[n:, :n], -T[n:, n:]
        found, exact = solve_riccati(*blocks, method=method), solve_riccati(*blocks)
        np.testing.assert_allclose([found.X, found.Y], [exact.X, exact.Y], rtol=0, atol=1e-12)


def test_a_singular_sylvester_equation_is_solved_only_if_its_zero_pivot_is_unused():
    solve = _Sylvester(np.diag([0.0, -1]), np.diag([0.0, -1]))
    assert solve(np.array([[0.0, 1], [1, 1]])).tolist() == [[0, -1], [-1, -0.5]]
    with pytest.raises(np.linalg.LinAlgError):
        solve(np.array([[1e-17, 1], [1, 1]]))
