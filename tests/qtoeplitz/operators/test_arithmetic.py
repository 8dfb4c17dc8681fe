import pickle

import numpy as np
import pytest
from hypothesis import given
from operator_cases import IDENTITY, assert_close, cases, make_case
from scipy import sparse

from qtoeplitz import QT, InvalidInputError, SingularError, Symbol, TooLargeError


@given(cases(60), cases(60))
def test_sums_and_products_match_padded_sections(a, b):
    A, B, dense_a, dense_b = a.operator, b.operator, a.dense(330), b.dense(330)
    for operator, dense in [
        (A + B, dense_a + dense_b),
        (2 * A - B / 4, 2 * dense_a - dense_b / 4),
        (A @ B, dense_a[:150] @ dense_b[:, :150]),
        (A**3, dense_a[:150] @ dense_a @ dense_a[:, :150]),
        (-A.T.conj(), -dense_a.conj().T),
    ]:
        assert_close(operator[:150, :150], dense[:150, :150], 1e-13)


@given(cases(), cases(), cases())
def test_laws_of_the_algebra(a, b, c):
    A, B, C = a.operator, b.operator, c.operator
    for left, right in [((A @ B) @ C, A @ (B @ C)), (A @ (B + C), A @ B + A @ C), ((A @ B).T, B.T @ A.T)]:
        assert (left - right).norm(np.inf) < 1e-13
    assert (A @ IDENTITY - A).norm() < 1e-13
    assert (A @ B).norm() <= A.norm() * B.norm() * (1 + 1e-13)
    assert (A - A).rank == 0


@given(cases(shift=1.5))
def test_inverse_and_solve_match_a_section(a):
    A, inverse = a.operator, np.linalg.inv(a.dense(200))
    assert_close(A.inv()[:40, :40], inverse[:40, :40], 1e-13)
    assert_close((A**-2)[:9, :9], (inverse @ inverse)[:9, :9], 1e-13)
    assert_close(np.append(A.solve([1, -2, 3]), np.zeros(40))[:40], inverse[:40, :3] @ [1, -2, 3], 1e-13)
    assert (A.solve(A) - IDENTITY).norm(np.inf) < 1e-12


@given(cases(30))
def test_products_with_arrays(a):
    A, dense, x = a.operator, a.dense(100), np.arange(12.0).reshape(6, 2)
    for result, expected in [
        (A @ x, dense[:, :6] @ x),
        ((x.T @ A).T, dense[:6].T @ x),
        (A @ x[:, 0], dense[:, :6] @ x[:, 0]),
    ]:
        assert_close(result, expected[: len(result)], 1e-14)
        assert not expected[len(result) :].any()


@given(cases(8))
def test_norms_match_a_section(a):
    A, dense = a.operator, a.dense(300)
    assert A.norm(np.inf) == pytest.approx(np.abs(dense).sum(axis=1).max(), rel=1e-13)
    assert A.norm(1) == pytest.approx(np.abs(dense).sum(axis=0).max(), rel=1e-13)
    symbol = sum((1 + abs(k)) * abs(value) for k, value in a.coefficients.items())
    assert A.norm() == pytest.approx(symbol + np.abs(a.corner).sum(), rel=1e-13)
    # A section's norm tends to the operator's from below, like 1 / size**2.
    assert -1e-13 < A.norm(2) - np.linalg.eigvalsh(dense.conj().T @ dense)[-1] ** 0.5 < 2e-3


@pytest.mark.parametrize(("corner", "norm"), [(0.5, 2), (1.01, 1.01 + 1 / 1.01), (-3, 3 + 1 / 3)])
def test_two_norm_in_closed_form(corner, norm):
    assert QT({-1: 1, 1: 1}, [[corner]]).norm(2) == pytest.approx(norm, rel=1e-13)


def test_wide_bands_stay_low_rank():
    k = np.arange(-20_000, 20_001)
    A = QT(dict(zip(k.tolist(), np.exp(-np.abs(k) / 600) / 1200, strict=True))) + IDENTITY
    x = np.random.default_rng(0).standard_normal(30_000)
    square, inverse = A @ A, A.inv()
    assert square.rank <= 3
    assert_close((square @ x)[:30_000], (A @ (A @ x))[:30_000], 1e-12)
    assert_close((inverse @ (A @ x))[:30_000], x, 1e-12)
    assert square[10**12, 10**12 + 1] == square.symbol[1]


def test_tolerance_compresses_and_is_inherited():
    corner = 1 / (1 + np.add.outer(np.arange(40), np.arange(40)))
    fine, coarse = QT({0: 1, 9: 1e-9}, corner), QT({0: 1, 9: 1e-9}, corner, tol=1e-6)
    assert coarse.rank < fine.rank < 40
    assert (coarse.bandwidth, fine.bandwidth) == ((0, 0), (0, 9))
    assert 1e-12 < np.linalg.norm(coarse.correction - corner, 2) < 1e-6 * fine.norm(2)
    assert (fine.tol, (fine @ coarse).tol, (coarse + QT({}, tol=1e-9)).tol) == (None, 1e-6, 1e-9)


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_extreme_scales(scale):
    A = make_case(4, shift=1.5).operator
    B = A * scale
    assert_close(B.inv()[:5, :5] * scale, A.inv()[:5, :5], 1e-13)
    assert_close((B @ (A / scale))[:5, :5], (A @ A)[:5, :5], 1e-13)
    assert_close((B + B.T)[:5, :5] / scale, (A + A.T)[:5, :5], 1e-13)
    assert B.norm(2) / scale == pytest.approx(A.norm(2), rel=1e-12)
    assert_close(QT({}, factors=([scale, 0], [1 / scale, 2 / scale])).correction, [[1, 2]], 1e-15)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_inputs_of_any_kind_are_copied_exactly():
    corner = np.array([[1, 2], [3, 4]])
    for given_corner in (corner, corner.tolist(), np.matrix(corner), sparse.csr_array(corner)):
        assert QT({0: 1}, given_corner)[:2, :2].tolist() == [[2, 2], [3, 5]]
    A = QT({0: 1}, corner)
    corner[0, 0] = A.factors[0][0, 0] = A.correction[0, 0] = 9
    assert A[0, 0] == pickle.loads(pickle.dumps(A))[0, 0] == (np.matrix([[1, 0]]) @ A)[0, 0] == 2
    assert (np.float64(2) * A)[1, 0] == 6 == pytest.approx(sum([A, A])[1, 0], rel=1e-14)
    with pytest.raises(AttributeError):
        A.tol = 1e-3


def test_printing():
    A = QT({-1: 1, 0: 4, 2: 0.5}, [[7]])
    assert "bandwidth (1, 2)" in repr(A) and "rank 1" in repr(A)
    assert str(A).splitlines()[1].split() == ["11", "0", "0.5", "0", "0", "..."]


def test_a_symbol_near_zero_is_inverted():
    x = QT({0: 1, -1: -0.9999}).solve([1])
    assert_close(x[::1000], 0.9999 ** np.arange(len(x))[::1000], 1e-11)


def full_rank_product():
    values = np.random.default_rng(0).standard_normal(200_001)
    A = QT(dict(zip(range(-100_000, 100_001), values, strict=True)))
    return A @ A


@pytest.mark.parametrize(
    ("action", "error", "cause"),
    [
        (lambda: QT({1: 1}).inv(), SingularError, "winding number 1"),
        (lambda: QT({-1: 1, 0: -2, 1: 1}).inv(), SingularError, "zero on the unit circle"),
        (lambda: QT({-1: 1, 0: -2 * np.cos(1.2345), 1: 1}).solve([1]), SingularError, "1.2345"),
        (lambda: QT({}, [[1]]).inv(), SingularError, "zero"),
        (lambda: QT({0: 2, 1: 1}, [[-2]]).inv(), SingularError, "correction"),
        (lambda: QT({0: 1, 1: -1 + 1e-9}).inv(), TooLargeError, "limit"),
        (lambda: QT({10**9: 1}), TooLargeError, "limit"),
        (lambda: QT({1: 1}) ** 10**9, TooLargeError, "limit"),
        (lambda: IDENTITY[: 10**6, : 10**6], TooLargeError, "limit"),
        (lambda: QT({0: 3, -3000: 1, 3000: 1}) ** 2, TooLargeError, "rank"),
        (full_rank_product, TooLargeError, "rank"),
        (lambda: QT({0: np.nan}), InvalidInputError, "NaN"),
        (lambda: QT({0: 1}, [[np.inf]]), InvalidInputError, "infinite"),
        (lambda: QT({0.5: 1}), InvalidInputError, "integer"),
        (lambda: QT([1, 2]), InvalidInputError, "dict"),
        (lambda: QT({}, factors=(np.ones((2, 2)), np.ones((2, 3)))), InvalidInputError, "columns"),
        (lambda: QT({}, tol=0), InvalidInputError, "tol"),
        (lambda: QT({0: 1e200}) @ QT({0: 1e200}), InvalidInputError, "overflow"),
        (lambda: IDENTITY[3:, :2], InvalidInputError, "open-ended"),
        (lambda: IDENTITY[-1, 0], InvalidInputError, "at least 0"),
        (lambda: IDENTITY / 0, InvalidInputError, "zero"),
        (lambda: IDENTITY**0.5, InvalidInputError, "sqrtm"),
        (lambda: IDENTITY.norm("fro"), InvalidInputError, "choose from"),
        (lambda: IDENTITY * IDENTITY, TypeError, "@"),
        (lambda: IDENTITY + 1, TypeError, "identity"),
        (lambda: Symbol({-1: 1})(0), InvalidInputError, "z = 0"),
    ],
)
def test_refusals_name_the_cause(action, error, cause):
    with pytest.raises(error, match=cause):
        action()
