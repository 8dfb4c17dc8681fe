"""Functions and eigenvalues of finite operators."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import example, given, settings
from operator_cases import assert_close, make_finite, seeds, sizes
from scipy import fft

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
    sqrtm,
)


def laplacian(n):
    return QT({-1: -1, 0: 2, 1: -1}, shape=(n, n))


def by_sines(f, x):
    """f of the second difference, times x."""
    values = 4 * np.sin(np.pi * np.arange(1, len(x) + 1) / (2 * len(x) + 2)) ** 2
    return fft.idst(f(values) * fft.dst(x, 1), 1)


@settings(max_examples=8)
@given(seeds, sizes)
@example(3, 1)
@example(4, 400)
def test_functions_match_dense_ones(seed, n):
    A, a = make_finite(seed, (n, n), shift=2, width=3)
    for operator, dense in [
        (expm(A), scipy.linalg.expm(a)),
        (funm(A, np.cos), scipy.linalg.cosm(a)),
        (polyval([1j, -2, 0, 1], A), 1j * np.eye(n) - 2 * a + a @ a @ a),
        (polyval([3], A), 3 * np.eye(n)),
    ]:
        assert_close(operator.to_array(), dense, 1e-11)
    root, logarithm = sqrtm(A).to_array(), logm(A).to_array()
    assert_close(root @ root, a, 1e-11)
    assert_close(scipy.linalg.expm(logarithm / 2), root, 1e-11)
    assert np.linalg.norm(root - 1.4 * np.eye(n), 1) < 1.4 and root.dtype == logarithm.dtype == A.dtype


@pytest.mark.parametrize("n", [1, 7, 300])
def test_a_symbol_that_touches_the_branch_cut(n):
    A, x = laplacian(n), np.cos(np.arange(n))
    for result, f in [(sqrtm(A), np.sqrt), (logm(A), np.log), (funm(A, np.log), np.log)]:
        assert_close(result @ x, by_sines(f, x), 1e-10)


@pytest.mark.parametrize(("n", "time"), [(100, 1e4), (700, 1e4), (4100, 5e6), (10**5, 50)])
def test_heat_that_reaches_both_ends(n, time):
    x = 1 + np.cos(np.arange(n) / n)
    expected = by_sines(lambda z: np.exp(-time * z), x)
    assert_close(expm(-time * laplacian(n)) @ x / expected.max(), expected / expected.max(), 1e-10 + 4e-15 * time)


def test_a_symbol_that_winds_about_the_branch_point():
    A = QT({0: 1, 1: 2}, shape=(12, 12))
    binomials = np.cumprod(np.append(1, (0.5 - np.arange(11)) / np.arange(1, 12) * 2))
    assert_close(sqrtm(A)[0], binomials, 1e-13)
    assert_close(logm(A)[0, 1:], -((-2.0) ** np.arange(1, 12)) / np.arange(1, 12), 1e-13)
    assert_close(funm(A, np.exp).to_array(), scipy.linalg.expm(A.to_array()), 1e-12)


@settings(max_examples=8)
@given(seeds, sizes)
@example(6, 410)
def test_hermitian_eigenvalues_match_dense_ones(seed, n):
    A, dense = make_finite(seed, (n, n), width=3)
    A, dense = A + A.T.conj(), dense + dense.conj().T
    band = A.symbol(np.exp(2j * np.pi * np.arange(4000) / 4000)).real
    values, vectors = eig(A)

    def outside(values):
        return values[(values < band.min() - 1e-4) | (values > band.max() + 1e-4)]

    assert_close(outside(values.real), outside(np.linalg.eigvalsh(dense)), 1e-10)
    assert_close(dense @ vectors, vectors * values, 1e-10)


@pytest.mark.parametrize("n", [200, 10**4, 10**15])
def test_each_corner_has_its_eigenvalue(n):
    A = QT({-1: 1, 1: 1}, [[3]], shape=(n, n), end_correction=[[-2]])
    values, vectors = eig(A)
    assert_close(values, [-2.5, 10 / 3], 1e-13)
    assert vectors.shape == (n, 2)
    for rows in (np.s_[:60], np.s_[-60:]):
        assert_close((A @ vectors)[rows], vectors[rows] * values, 1e-13)
    assert_close([vectors[-1, 0], vectors[0, 1]], [0.75**0.5, (8 / 9) ** 0.5], 1e-13)


@pytest.mark.parametrize("n", [60, 1000])
def test_eigenvalues_inside_the_curve_are_not_left_out_in_silence(n):
    with pytest.warns(UserWarning, match="eigvals"):
        values, _ = eig(QT({-1: 1, 1: 2}, [[5]], shape=(n, n)))
    assert_close(values, [5.4], 1e-12)


@pytest.mark.parametrize(
    ("action", "error", "cause"),
    [
        (lambda: expm(QT({0: 1}, shape=(2, 3))), InvalidInputError, "square"),
        (lambda: eig(QT({0: 1}, shape=(2, 3))), InvalidInputError, "square"),
        (lambda: expm(900 * laplacian(3)), InvalidInputError, "overflow"),
        (lambda: sqrtm(-laplacian(9)), SingularError, "branch cut"),
        (lambda: logm(QT({1: 1}, shape=(9, 9))), SingularError, "branch cut"),
        (lambda: sqrtm(-QT.identity(10**9)), SingularError, "branch cut"),
        (lambda: sqrtm(laplacian(10**6)), TooLargeError, "4,096"),
        (lambda: funm(laplacian(3), lambda z: 1 / (z - 2)), NotApplicableError, "not analytic"),
        (lambda: funm(-laplacian(3), np.sqrt), NotApplicableError, "not analytic"),
        (lambda: eig(QT({-1: 1, 1: 1}, [[1.001]], shape=(3000, 3000))), NotApplicableError, "eigsh"),
    ],
)
def test_refusals_name_the_cause(action, error, cause):
    with pytest.raises(error, match=cause):
        action()
