"""Finite operators against dense matrices, on both sides of the size at which their corners meet."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from operator_cases import IDENTITY, assert_close, make_case, make_finite, seeds, sizes
from scipy.linalg import toeplitz
from scipy.sparse import linalg

from qtoeplitz import QT, AccuracyWarning, InvalidInputError, SingularError, TooLargeError, expm

SECOND_DIFFERENCE = {-1: -1, 0: 2, 1: -1}
few = settings(max_examples=12)
sides = st.one_of(sizes, st.integers(0, 3))


def published(n):
    return QT({-1: -1, 0: 4, 1: 1}, [[1]], shape=(n, n), end_correction=[[2]])


def square(symbol, n, first=None, last=None):
    return QT(symbol, first, shape=(n, n), end_correction=last)


@given(seeds, sides, sides, sides)
@example(1, 1, 1, 1)
@example(3, 400, 400, 400)
@example(6, 400, 397, 399)
def test_arithmetic(seed, m, p, n):
    (A, a), (B, b), (C, c) = (make_finite(seed + k, shape) for k, shape in enumerate([(m, p), (p, n), (m, p)]))
    for operator, dense in [
        (A, a),
        (2j * A - C / 4, 2j * a - c / 4),
        (A @ B, a @ b),
        ((A + C) @ B @ B.T, (a + c) @ b @ b.T),
        (-A.T.conj() @ C, -a.conj().T @ c),
        ((A @ A.T) ** 3, np.linalg.matrix_power(a @ a.T, 3)),
        (A.section(min(m, p) // 2), a[: min(m, p) // 2, : min(m, p) // 2]),
    ]:
        assert operator.shape == dense.shape
        assert_close(operator.to_array(), dense, 1e-12)
        assert_close(operator[:, :], dense, 1e-12)
    x, y = np.cos(np.arange(2 * p)).reshape(p, 2), np.exp(1j * np.arange(m))
    for found, expected in [(A @ x, a @ x), (y @ A, y @ a), (A.rmatvec(y), a.conj().T @ y)]:
        assert found.shape == expected.shape
        assert_close(found, expected, 1e-13)


@given(seeds, sizes, sizes)
def test_the_parts_add_up(seed, m, n):
    A, dense = make_finite(seed, (m, n))
    total = toeplitz([A.symbol[-k] for k in range(m)], [A.symbol[k] for k in range(n)]) + 0j
    (U, V), (W, Z) = A.factors, A.end_factors
    total[: len(U), : len(V)] += A.correction
    total[m - len(W) :, n - len(Z) :] += A.end_correction
    assert_close(total, dense, 1e-13)
    assert_close(QT(A.symbol, factors=(U, V), shape=(m, n), end_factors=(W, Z)).to_array(), dense, 1e-13)
    assert np.array_equal(pickle.loads(pickle.dumps(A)).to_array(), A.to_array())
    assert A.dtype == A.to_array().dtype and (A - A).norm(np.inf) < 1e-14


@given(seeds, st.integers(1, 40), st.integers(1, 40), st.data())
def test_indices_are_numpys(seed, m, n, data):
    A, dense = make_finite(seed, (m, n))
    for _ in range(4):
        key = tuple(data.draw(st.slices(side + 5) | st.integers(-side, side - 1)) for side in (m, n))
        assert np.shape(A[key]) == np.shape(dense[key])
        assert_close(A[key], dense[key], 1e-14)
    assert_close(A[-1], dense[-1], 1e-14)


@few
@given(seeds, sides, sides)
@example(5, 600, 600)
@example(9, 560, 520)
@example(2, 3, 5000)
def test_norms(seed, m, n):
    A, dense = make_finite(seed, (m, n))
    for order in (1, 2, np.inf):
        assert A.norm(order) == pytest.approx(np.linalg.norm(dense, order) if dense.size else 0, rel=1e-12)
    assert A.norm() >= A.norm(np.inf) * (1 - 1e-12)


@pytest.mark.parametrize("n", [501, 10**4, 10**7, 10**15])
def test_the_two_norm_in_closed_form(n):
    assert square(SECOND_DIFFERENCE, n).norm(2) == pytest.approx(4 * np.cos(np.pi / (2 * n + 2)) ** 2, rel=2e-14)
    assert square({-1: 1, 1: 1}, n, last=[[-3]]).norm(2) == pytest.approx(10 / 3, rel=2e-14)
    difference = QT({0: -1, 1: 1}, shape=(n - 1, n))
    assert difference.norm(2) == pytest.approx(2 * np.cos(np.pi / (2 * n)), rel=2e-14)


@few
@given(seeds, sizes)
@example(3, 1)
@example(4, 400)
def test_inverses_and_solves(seed, n):
    (A, a), (B, b) = make_finite(seed, (n, n), shift=2), make_finite(seed + 1, (n, n + 2))
    inverse, x = np.linalg.inv(a), np.exp(1j * np.arange(n))
    assert_close(A.inv().to_array(), inverse, 1e-12)
    assert_close((A**-2).to_array(), inverse @ inverse, 1e-12)
    assert_close(A.solve(B).to_array(), inverse @ b, 1e-12)
    assert_close(A.solve(x), inverse @ x, 1e-12)
    assert_close(A.solve(b[:, :2]), inverse @ b[:, :2], 1e-12)
    assert (A.inv() @ A - QT.identity(n)).norm(np.inf) < 1e-11


@pytest.mark.parametrize("n", [100, 10**6, 10**15])
def test_the_values_of_the_toolbox(n):
    tracemalloc.start()
    inverse, exponential = published(n).inv(), expm(published(n))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_close([inverse[0, 0], inverse[-1, -1]], [0.1909830056251, 0.1603574565909], 1e-13)
    assert_close([exponential[0, 0], exponential[-1, -1]], [100.9544628322, 301.6937174499], 1e-12)
    assert peak < 10**6 and inverse.rank == 2


@settings(max_examples=6)
@given(seeds, st.integers(-3, 3))
def test_a_huge_matrix_has_the_corners_of_a_moderate_one(seed, offset):
    def results(n):
        A, B = make_finite(seed, (300, 300), shift=2)[0], make_finite(seed + 1, (300, 300 + offset))[0]
        A, B = (
            QT(M.symbol, M.correction, shape=(n, n + extra), end_correction=M.end_correction)
            for M, extra in ((A, 0), (B, offset))
        )
        return A.solve(B), B.T @ A @ B, B @ B.T - A**2

    for huge, moderate in zip(results(10**15), results(1000), strict=True):
        for key in (np.s_[:40, :40], np.s_[-40:, -40:]):
            assert_close(huge[key], moderate[key], 1e-13)
        for order in (None, 1, np.inf):
            assert huge.norm(order) == pytest.approx(moderate.norm(order), rel=1e-12)


def test_long_and_thin_shapes():
    A, dense = make_finite(7, (900, 5))
    tall = QT(A.symbol, A.correction, shape=(10**12, 5), end_correction=A.end_correction)
    B, b = make_finite(8, (5, 7))
    assert_close((tall.T @ tall).to_array(), dense.T @ dense, 1e-13)
    assert_close((tall @ B)[:30], (dense @ b)[:30], 1e-13)
    assert_close((B.T @ tall.T)[:, -30:], (dense @ b).T[:, -30:], 1e-13)
    assert tall.norm(2) == pytest.approx(np.linalg.norm(dense, 2), rel=1e-13)
    wide = QT({-1: 1, 0: 2, 1: 3}, shape=(10**12, 2 * 10**12), end_correction=[[2]])
    assert_close((wide @ wide.T)[-2:, -2:], [[14, 8], [8, 18]], 1e-14)


@pytest.mark.parametrize("shape", [(45, 60), (60, 45), (10**12, 10**12 + 15)])
def test_wiener_hopf_factors_of_a_rectangle(shape):
    A, k = QT(make_case(8, shift=2).coefficients, shape=shape), min(shape)
    upper, lower = A.symbol.wiener_hopf()
    rest = A - QT(upper, shape=(shape[0], k)) @ QT(lower, shape=(k, shape[1]))
    assert rest.end_correction.any() and rest.rank <= 4
    assert_close(rest[:30, :30], np.zeros((30, 30)), 1e-14)


def test_empty_operators():
    column, row = QT({}, shape=(np.inf, 0)), QT({}, shape=(0, np.inf))
    assert (column @ row).shape == (np.inf, np.inf) and (column @ row).norm() == column.norm(2) == 0
    assert (row @ IDENTITY @ column).to_array().shape == (0, 0) and column.T.shape == row.shape
    empty = QT.identity(0)
    assert empty.inv().shape == expm(empty).shape == (0, 0) and empty.solve([]).shape == (0,)
    assert not (QT({0: 1}, shape=(3, 0)) @ QT({0: 1}, shape=(0, 2))).to_array().any()


@pytest.mark.parametrize(("n", "power"), [(2, 100), (5, 5), (30, 3000), (300, 10**6)])
@pytest.mark.parametrize("symbol", [{-1: 0.5, 1: 0.5}, {1: 2.0}, {-1: 0.2, 1: 0.9}])
def test_a_symbol_that_outgrows_its_matrix_costs_no_accuracy(symbol, n, power):
    A = square(symbol, n)
    expected = np.linalg.matrix_power(A.to_array(), power)
    np.testing.assert_allclose((A**power).to_array(), expected, rtol=0, atol=1e-9 * np.abs(expected).max())


def test_a_symbol_that_vanishes():
    i = np.arange(1, 1001)
    green = np.minimum.outer(i, i) * (1001 - np.maximum.outer(i, i)) / 1001
    A = square(SECOND_DIFFERENCE, 1000)
    assert_close(A.inv().to_array(), green, 1e-10)
    assert (A @ A.inv() - QT.identity(1000)).norm(np.inf) < 1e-9
    n = 200_000
    i = np.arange(1, n + 1)
    assert_close(square(SECOND_DIFFERENCE, n).solve(np.ones(n)), i * (n + 1 - i) / 2, 1e-6)
    columns = square(SECOND_DIFFERENCE, n).solve(QT({0: 1}, shape=(n, 1)))
    assert_close(columns[:, 0], 1 - i / (n + 1), 1e-6)


@pytest.mark.parametrize("n", [3, 40, 300])
@pytest.mark.parametrize("symbol", [{0: 1, 1: -2}, {-1: 1, 0: 4, 1: 3.5}, {-1: 1j, 0: 3, 1: 4}])
def test_a_symbol_that_winds(symbol, n):
    A = square(symbol, n)
    inverse = np.linalg.inv(A.to_array())
    assert_close(A.inv().to_array(), inverse, 1e-10)
    assert_close(A.solve(np.eye(n)[-1]), inverse[:, -1], 1e-10)


@pytest.mark.parametrize("symbol", [{-1: 1}, {-1: 2, 0: -1}, {-1: -1, 0: 2.5}, {-1: 1, 0: 1}])
def test_a_cyclic_matrix_is_solved_whatever_its_toeplitz_part(symbol):
    n = 20_001
    A = QT(symbol, factors=([symbol[-1]], np.eye(1, n, n - 1)[0]), shape=(n, n))
    x = np.cos(np.arange(n))
    assert_close(A.solve(symbol[-1] * np.roll(x, 1) + symbol.get(0, 0) * x), x, 1e-10)


@pytest.mark.parametrize("symbol", [make_case(2, 40, shift=2).coefficients, SECOND_DIFFERENCE])
def test_a_long_system_with_wide_corners(symbol):
    rng = np.random.default_rng(0)
    A, x = square(symbol, 30_000, rng.random((40, 40)) / 40, np.eye(30)), np.cos(np.arange(30_000))
    assert_close(A.solve(A @ x), x, 1e-10)


def test_wide_bands_whose_corners_meet_keep_a_low_rank():
    n, k = 6000, np.arange(-30_000, 30_001)
    A = (QT(dict(zip(k.tolist(), np.exp(-np.abs(k) / 900) / 1800, strict=True)), [[1, 2]]) + IDENTITY).section(n)
    x = np.cos(np.arange(n) / 700)
    inverse = A.inv()
    assert inverse.rank < 10 and (A @ A).rank < 10
    assert_close(inverse @ (A @ x), x, 1e-11)
    assert_close(A.solve(A @ x), x, 1e-11)
    assert A.norm(2) == pytest.approx(linalg.svds(A, 1, return_singular_vectors=False)[0], rel=1e-11)


def test_scipys_iterative_solvers_take_an_operator():
    A, dense = make_finite(3, (60, 60), shift=2)
    H, b = square(SECOND_DIFFERENCE, 60, [[5]]), np.ones(60)
    for solver, operator in [(linalg.gmres, A), (linalg.bicg, A), (linalg.lsqr, A), (linalg.cg, H), (linalg.qmr, A)]:
        assert_close(operator @ solver(operator, b)[0], b, 1e-4)
    assert_close(linalg.eigsh(H, 1)[0], np.linalg.eigvalsh(H.to_array())[-1:], 1e-12)
    assert_close(linalg.aslinearoperator(A).H @ np.eye(60), dense.conj().T, 1e-14)


def test_sections_and_printing():
    case = make_case(5)
    assert_close(case.operator.section(2).to_array(), case.dense(9)[:2, :2], 1e-15)
    lines = str(published(10**9)).splitlines()
    assert "shape (1000000000, 1000000000)" in lines[0] and lines[-1].split() == ["0", "0", "0", "...", "0", "-1", "6"]
    assert str(QT({0: 2}, shape=(1, 2))).splitlines()[1].split() == ["2", "0"]


def test_a_nearly_singular_system_warns():
    with pytest.warns(AccuracyWarning, match="nearly singular"):
        square({0: 1}, 2, [[0, 1], [1, 3e-13]]).solve([1, 0])


def neumann(n, scale=1.0):
    return scale * square(SECOND_DIFFERENCE, n, [[-1]], [[-1]])


@pytest.mark.parametrize(
    ("action", "error", "cause"),
    [
        (lambda: published(5) + published(6), InvalidInputError, r"\(5, 5\).*\(6, 6\)"),
        (lambda: published(5) @ published(6), InvalidInputError, "as many rows"),
        (lambda: published(5) @ IDENTITY, InvalidInputError, "do not mix"),
        (lambda: IDENTITY - published(5), InvalidInputError, "do not mix"),
        (lambda: IDENTITY.solve(published(5)), InvalidInputError, "do not mix"),
        (lambda: published(5) @ np.ones(4), InvalidInputError, "not padded"),
        (lambda: np.ones(6) @ published(5), InvalidInputError, "not padded"),
        (lambda: published(10**9).solve([1]), InvalidInputError, "not padded"),
        (lambda: QT({0: 1}, shape=(2, 3)).inv(), InvalidInputError, "square"),
        (lambda: QT({0: 1}, shape=(2, 3)) ** 2, InvalidInputError, "square"),
        (lambda: QT({}, np.ones((3, 3)), shape=(2, 5)), InvalidInputError, "larger than the shape"),
        (lambda: QT({}, end_correction=[[1]]), InvalidInputError, "shape"),
        (lambda: QT({}, shape=5), InvalidInputError, "pair"),
        (lambda: QT({}, shape=(-1, 2)), InvalidInputError, "at least 0"),
        (lambda: QT({}, shape=(2.5, 2)), InvalidInputError, "integer"),
        (lambda: QT({}, shape=(np.inf, 2)), InvalidInputError, "both finite"),
        (lambda: published(5)[5, 0], IndexError, "out of range"),
        (lambda: published(5)[0, -6], InvalidInputError, "out of range"),
        (lambda: published(5).section(6), InvalidInputError, "within"),
        (lambda: IDENTITY.to_array(), InvalidInputError, "slice"),
        (lambda: published(10**6).to_array(), TooLargeError, "limit"),
        (lambda: published(10**15)[:, :], TooLargeError, "limit"),
        (lambda: square(SECOND_DIFFERENCE, 10**9).inv(), TooLargeError, "solve"),
        (lambda: square(SECOND_DIFFERENCE, 4097).inv(), TooLargeError, "4,096"),
        (lambda: QT({0: 1}, shape=(10**9, 10**8)) @ QT({0: 1}, shape=(10**8, 10**9)), TooLargeError, "stops"),
        (lambda: square({}, 10**9).inv(), SingularError, "zero"),
        (lambda: square({0: 2, 1: 1}, 10**9, last=[[-2]]).inv(), SingularError, "correction"),
        (lambda: square({0: 2, 1: 1}, 9, last=[[-2]]).inv(), SingularError, "singular"),
        (lambda: square({-1: 1, 1: 1}, 301).inv(), SingularError, "singular"),
        (lambda: neumann(5000).inv(), SingularError, "singular"),
        (lambda: neumann(50, 0.7).inv(), SingularError, "singular"),
        (lambda: neumann(10**5, np.pi).solve(np.zeros(10**5)), SingularError, "singular"),
        (lambda: square({0: 1, 1: -2}, 200).solve(np.append(-np.ones(199), 1) / 3), SingularError, "rounding"),
    ],
)
def test_refusals_name_the_cause(action, error, cause):
    with pytest.raises(error, match=cause):
        action()
