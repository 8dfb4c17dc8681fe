import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from operator_cases import IDENTITY, assert_close, cases

from qtoeplitz import (
    QT,
    InvalidInputError,
    NotApplicableError,
    SingularError,
    TooLargeError,
    eig,
    expm,
    funm,
    logm,
    polyval,
    solve_stein,
    solve_sylvester,
    sqrtm,
)
from qtoeplitz._functions import seeds

few = settings(max_examples=12)
LAPLACIAN = QT({-1: -1, 0: 2, 1: -1})
#: Its band is [2, 6], and it has the eigenvalue 4 - 7 - 1/7.
OUTLIER = QT({-1: 1, 0: 4, 1: 1}, [[-7]])


@few
@given(cases(3))
def test_entire_functions_match_sections(case):
    A, dense = 3 * case.operator, 3 * case.dense(120)
    cubic = 1j * np.eye(120) - 2 * dense + sum(np.linalg.matrix_power(dense, k) for k in (3, 10)) / 50
    for result, expected in [
        (expm(A), scipy.linalg.expm(dense)),
        (funm(A, np.cos), scipy.linalg.cosm(dense)),
        (polyval([1j, -2, 0, 0.02, 0, 0, 0, 0, 0, 0, 0.02, 0], A), cubic),
    ]:
        assert_close(result[:20, :20], expected[:20, :20], 1e-11)


@few
@given(cases(3, shift=1.4))
def test_roots_and_logarithms_match_sections(case):
    A, dense = case.operator, case.dense(160)
    expected, root, by_series, logarithm = scipy.linalg.sqrtm(dense)[:20, :20], sqrtm(A), funm(A, np.sqrt), logm(A)
    assert_close(root[:20, :20], expected, 1e-11)
    assert_close(by_series[:20, :20], expected, 1e-11)
    assert_close(scipy.linalg.expm(logarithm[:160, :160])[:20, :20], dense[:20, :20], 1e-11)
    assert {M[:1, :1].dtype for M in (root, by_series, logarithm, funm(A, np.exp))} == {dense.dtype}


@few
@given(cases(3, shift=2.3), cases(3), cases(3))
def test_linear_equations_have_small_residuals(a, b, c):
    A, B, C = (case.dense(300) for case in (a, b, c))
    X = solve_sylvester(a.operator, b.operator, c.operator)[:300, :300]
    assert_close(A[:200] @ X[:, :200] + X[:200] @ B[:, :200], C[:200, :200], 1e-11)
    X = solve_stein(a.operator / 4, b.operator, c.operator)[:300, :300]
    assert_close(X[:200, :200] - A[:200] @ X @ B[:, :200] / 4, C[:200, :200], 1e-11)
    X = solve_stein(a.operator, a.operator.T, c.operator)[:300, :300]  # its series diverges
    assert_close(X[:200, :200] - A[:200] @ X @ A[:200].T, C[:200, :200], 1e-11)


def test_ill_conditioned_operators():
    A = LAPLACIAN + 0.01 * IDENTITY
    assert (sqrtm(A) ** 2 - A).norm(np.inf) < 1e-11
    assert (expm(logm(A)) - A).norm(np.inf) < 1e-11
    assert (2 * solve_sylvester(A, A, IDENTITY) @ A - IDENTITY).norm(np.inf) < 1e-10


def test_sylvester_with_an_eigenvalue_beyond_the_other_spectrum():
    B, C = QT({-1: 0.2, 0: 1, 1: 0.3}), QT({0: 1}, [[1, 2]])
    X = solve_sylvester(OUTLIER, B, C)
    assert (OUTLIER @ X + X @ B - C).norm(np.inf) < 1e-12


def test_funm_of_a_jordan_block():
    assert_close(funm(QT({0: 1}, [[0, 1], [0, 0]]), np.exp)[:2, :2], np.e * np.array([[1, 1], [0, 1]]), 1e-12)


def test_multiples_of_the_identity():
    A = 2 * IDENTITY
    results = [
        expm(A),
        sqrtm(A),
        logm(A),
        funm(A, np.sin),
        polyval([], A),
        solve_sylvester(A, A, A),
        solve_stein(A, A, A),
    ]
    assert_close([M[3, 3] for M in results], [np.exp(2), np.sqrt(2), np.log(2), np.sin(2), 0, 0.5, -2 / 3], 1e-14)


def test_published_eigenvalues():
    corner = np.zeros((3, 10))
    corner[[0, 1, 2], [7, 8, 9]] = 8, -8, 8
    A = QT(dict(zip(range(-3, 8), [1, -2, 1, 0, 1, 1, 0, -1, 0, 0, 1], strict=True)), corner)
    values, vectors = eig(A)
    first, second = (
        -0.483745006289787893 + 4.552036737687121022j,
        0.825631840911602279 + 1.618550197572258142j,
    )
    assert_close(values, [first.conjugate(), first, second.conjugate(), second, 2.044401070062739713], 1e-12)
    assert_close((A @ vectors)[: len(vectors)], vectors * values, 1e-11)


@pytest.mark.parametrize("c", [3, -1.01, 1.0005, 1.002j, 1.002 * np.exp(1j), 0.99, 0.5j])
def test_an_eigenvalue_leaves_the_band_when_the_corner_passes_one(c):
    assert_close(eig(QT({-1: 1, 1: 1}, [[c]]))[0], [c + 1 / c] * int(abs(c) > 1), 1e-12)


@few
@given(cases(3))
def test_eigenvalues_of_hermitian_operators_match_a_section(case):
    A, dense = case.operator + case.operator.T.conj(), case.dense(500)
    bands = [np.pad((dense.diagonal(-k) + dense.diagonal(k).conj()), (0, k)) for k in range(4)]
    band = A.symbol(np.exp(2j * np.pi * np.arange(4000) / 4000)).real

    def outside(values):
        return values[(values < band.min() - 1e-3) | (values > band.max() + 1e-3)]

    assert_close(outside(eig(A)[0].real), outside(scipy.linalg.eigvals_banded(bands, lower=True)), 1e-10)


def test_multiple_eigenvalues_come_once():
    assert_close(eig(QT({0: 1}, np.diag([1, 1, 2, 2 + 1e-7])))[0], [2, 3, 3 + 1e-7], 1e-13)
    assert_close(eig(QT({0: 1}, [[1, 1, 0], [0, 1, 1], [0, 0, 1]]))[0], [2], 1e-13)
    assert [part.shape for part in eig(QT({1: 1}))] == [(0,), (0, 0)]


@pytest.mark.parametrize(
    ("action", "error", "cause"),
    [
        (lambda: sqrtm(LAPLACIAN), SingularError, "branch cut"),
        (lambda: sqrtm(QT({1: 1})), SingularError, "branch cut"),
        (lambda: sqrtm(OUTLIER), SingularError, "isolated eigenvalue"),
        (lambda: logm(OUTLIER), SingularError, "branch cut"),
        (lambda: logm(-IDENTITY), SingularError, "branch cut"),
        (lambda: funm(OUTLIER, np.sqrt), NotApplicableError, "not analytic"),
        (lambda: funm(LAPLACIAN, lambda z: 1 / (z - 1.2345)), NotApplicableError, "not analytic"),
        (lambda: funm(QT({1: 1}), np.conj), NotApplicableError, "not analytic"),
        (lambda: solve_sylvester(LAPLACIAN, -LAPLACIAN - IDENTITY, IDENTITY), SingularError, "overlap"),
        (lambda: solve_sylvester(QT({1: 2}), QT({-1: 1}), IDENTITY), SingularError, "overlap"),
        (lambda: solve_sylvester(OUTLIER, QT({0: 1}, [[15 / 7]]), IDENTITY), SingularError, "overlap"),
        (lambda: solve_stein(LAPLACIAN, LAPLACIAN, IDENTITY), SingularError, "overlap"),
        (lambda: expm(800 * IDENTITY), InvalidInputError, "overflow"),
        (lambda: expm(-1e13 * LAPLACIAN), TooLargeError, "limit"),
        (lambda: expm(1e4j * LAPLACIAN), TooLargeError, "rank"),
        (lambda: expm(np.eye(2)), InvalidInputError, "QT operator"),
        (lambda: eig(QT({3000: 1}, [[2]])), TooLargeError, "2,000"),
    ],
)
def test_refusals_name_the_cause(action, error, cause):
    with pytest.raises(error, match=cause):
        action()


def smooth_corner(size):
    factors = np.exp(-np.outer(np.arange(size), [20, 35]) / size)
    return factors / np.linalg.norm(factors, axis=0)


@pytest.mark.parametrize("symbol", [{-1: 1, 1: 1}, {-1: 1, 1: 0.9j}, {-2: 0.3, -1: 1, 0: 0.2, 1: 0.5}])
def test_a_low_rank_needs_no_dense_section(symbol, monkeypatch):
    factors = smooth_corner(150)
    A = QT(symbol, factors=(factors * [30, -30], factors))
    expected = np.linalg.eigvals(A[:300, :300])
    monkeypatch.delattr(seeds, "_section_seeds")
    values, _ = eig(A)
    assert_close(values[np.abs(values) > 2.2], np.sort_complex(expected[np.abs(expected) > 2.2]), 1e-11)
    factors = smooth_corner(4000)
    B = QT(symbol, factors=(factors * [30, -30], factors))
    values, vectors = eig(B)
    assert np.count_nonzero(np.abs(values) > 2.2) == 2
    assert_close((B @ vectors)[: len(vectors)], vectors * values, 1e-11)


@pytest.mark.parametrize("symbol", [{0: 1}, {1: 1}, {-1: 1}])
def test_a_krylov_space_that_runs_out(symbol):
    assert_close(eig(QT(symbol, np.diag([4, -5])))[0], np.array([-5, 4]) + symbol.get(0, 0), 1e-13)
    factors = smooth_corner(20)
    A = QT(symbol, factors=(factors * [30, -30], factors))
    expected = np.linalg.eigvals(A[:20, :20])
    assert_close(eig(A)[0], np.sort_complex(expected[np.abs(expected) > 1.1]), 1e-12)


@pytest.mark.parametrize("rank", [2, 24])
def test_rough_corners_keep_all_their_eigenvalues(rank):
    U, V = np.random.default_rng(0).standard_normal((2, 24, rank))
    A = QT({-1: 1, 1: 1}, factors=(U, V))
    expected = np.linalg.eigvals(A[:400, :400])

    def far(values):
        return np.sort_complex(values[np.abs(np.arccosh(values / 2 + 0j).real) > 0.04].round(11))

    assert_close(far(eig(A)[0]), far(expected), 1e-10)
