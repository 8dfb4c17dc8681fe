"""Sylvester, Stein and quadratic equations of finite size."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from operator_cases import IDENTITY, assert_close, make_finite, seeds, sizes

from qtoeplitz import QT, InvalidInputError, SingularError, solve_quadratic, solve_stein, solve_sylvester
from qtoeplitz._arithmetic import routes
from qtoeplitz._equations import Operators
from qtoeplitz.finite import QBD

few = settings(max_examples=6)


@few
@given(seeds, sizes, sizes | st.none())
@example(3, 1, None)
@example(4, 400, None)
@example(1, 400, 390)
def test_linear_equations(seed, m, n):
    n = n or m
    (A, a), (B, b) = make_finite(seed, (m, m), shift=4, width=3), make_finite(seed + 1, (n, n), width=3)
    C, c = make_finite(seed + 2, (m, n))
    X = solve_sylvester(A, B, C).to_array()
    assert_close(a @ X + X @ b, c, 1e-11)
    X = solve_stein(A / 10, B, C).to_array()
    assert_close(X - a @ X @ b / 10, c, 1e-11)
    assert X.dtype == np.result_type(A.dtype, B.dtype, C.dtype)


def test_spectra_that_only_the_symbols_share():
    L, C = QT({-1: -1, 0: 2, 1: -1}, shape=(80, 80)), QT({0: 1}, shape=(80, 80))
    assert_close(solve_sylvester(L, L, C).to_array(), np.linalg.inv(2 * L.to_array()), 1e-11)
    shift = QT({1: 1}, shape=(80, 80))
    assert_close(solve_stein(shift.T, shift, C).to_array(), np.diag(np.arange(1, 81)), 1e-12)


def test_linear_equations_at_any_size():
    n = 10**15
    A = QT({-1: -1, 0: 4, 1: 1}, [[1]], shape=(n, n), end_correction=[[2]])
    B, C = QT({0: 1, 1: 0.5}, shape=(n + 2, n + 2)), QT({0: 1, 2: 1}, shape=(n, n + 2), end_correction=[[1, 2]])
    X, Y = solve_sylvester(A, B, C), solve_stein(A / 20, B, C)
    assert (A @ X + X @ B - C).norm(np.inf) < 1e-12 and (Y - A @ Y @ B / 20 - C).norm(np.inf) < 1e-12


def test_a_sylvester_equation_whose_corners_meet_at_a_large_size():
    n = 4100
    A, x = QT({-1: -1, 0: 2.0002, 1: -1}, shape=(n, n)), np.cos(np.arange(n) / 900)
    assert_close(solve_sylvester(A, A, QT.identity(n)) @ x, A.solve(x) / 2, 1e-9)


@few
@given(seeds, sizes, st.sampled_from(["cr", "lr", "newton", "fixed-point"]))
@example(3, 1, "cr")
@example(4, 400, "cr")
def test_quadratic_equations(seed, n, method):
    blocks, dense = zip(*(make_finite(seed + k, (n, n), shift, 2) for k, shift in enumerate([0, -5, 0])), strict=True)
    solution, (down, local, up) = solve_quadratic(*blocks, method=method), dense
    G, R, U = (M.to_array() for M in (solution.G, solution.R, solution.U))
    assert_close(local @ G + up @ G @ G, -down, 1e-11)
    assert_close(R @ local + R @ R @ down, -up, 1e-11)
    assert_close(U, local + up @ G, 1e-11)
    assert max(np.linalg.norm(M, 1) for M in (G, R)) < 1  # which makes them the minimal solutions


def tandem(n, fall, returning):
    """Two queues, the second with n places. Its jobs go back to the first, or leave."""
    shape = {"shape": (n, n)}
    local = QT({-1: 2 - returning, 0: -3.2 - fall, 1: 1}, [[2]], end_correction=[[1]], **shape)
    return QT({0: fall}, **shape), local, QT({-1: returning, 0: 0.2}, **shape)


@pytest.mark.parametrize(("n", "fall"), [(2, 3), (200, 3), (60, 1.5), (130, 1.5)])
def test_a_chain_with_a_finite_buffer(n, fall, monkeypatch):
    monkeypatch.setattr(routes, "_DENSE_FIRST", 100)
    blocks = tandem(n, fall, 2)
    expected = QBD(*(block.to_array() for block in blocks)).solve()
    solution = solve_quadratic(*blocks)
    assert_close(solution.G.to_array(), expected.G, 1e-11)
    assert_close(solution.R.to_array(), expected.R, 1e-11)


def test_a_coarse_step_does_not_make_a_block_singular():
    block = QT({0: 1}, [[0, 300], [0, -0.9]])._parts
    inverse = Operators().divisor(block, 1e-3).left(block.constant(1.0))
    assert_close(inverse.window(np.arange(2), np.arange(2)), [[1, -3000], [0, 10]], 1e-3)


@pytest.mark.parametrize("n", [5, 10**12])
def test_discrete_time_and_callbacks(n):
    (down, local, up), steps = tandem(n, 3, 0.5), []
    down, local, up = down / 7, local / 7 + QT.identity(n), up / 7
    for solution in (solve_quadratic(down, local, up, time="discrete", callback=c) for c in (None, steps.append)):
        G = solution.G
        assert (down + local @ G + up @ G @ G - G).norm(np.inf) < 1e-12 and abs(G[-1, -300:].sum() - 1) < 1e-12
        assert (solution.U - local - up @ G).norm(np.inf) < 1e-12
    assert [step.iteration for step in steps] == list(range(1, solution.iterations + 1))
    assert (steps[-1].iterate - G).norm(np.inf) < 1e-11


@pytest.mark.parametrize(
    ("action", "error", "cause"),
    [
        (lambda: solve_sylvester(QT.identity(3), QT.identity(4), QT.identity(3)), InvalidInputError, "columns of B"),
        (lambda: solve_stein(QT.identity(3), QT.identity(3), IDENTITY), InvalidInputError, "do not mix"),
        (lambda: solve_quadratic(QT.identity(3), QT.identity(4), QT.identity(3)), InvalidInputError, "one shape"),
        (lambda: solve_quadratic(*[QT({0: 1}, shape=(2, 3))] * 3), InvalidInputError, "square"),
        (lambda: solve_sylvester(QT.identity(3), -QT.identity(3), QT.identity(3)), SingularError, "overlap"),
        (lambda: solve_stein(*[QT.identity(3)] * 3), SingularError, "overlap"),
        (lambda: solve_stein(*[QT.identity(10**9)] * 3), SingularError, "overlap"),
    ],
)
def test_refusals_name_the_cause(action, error, cause):
    with pytest.raises(error, match=cause):
        action()
