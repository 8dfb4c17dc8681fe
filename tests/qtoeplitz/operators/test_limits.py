"""Operators with the term 1·vᵀ, against dense sections whose far edge does not reach the window."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from operator_cases import IDENTITY, assert_close, make_limited, seeds

from qtoeplitz import (
    QT,
    InvalidInputError,
    NotApplicableError,
    SingularError,
    eig,
    expm,
    funm,
    logm,
    polyval,
    solve_sylvester,
    sqrtm,
)

PUBLISHED = QT({-1: -1, 0: 4, 1: 1}, [[1, 2], [0, 1]], limit=[0.5, 0.25])


@settings(max_examples=8)
@given(seeds)
def test_arithmetic(seed):
    (A, a), (B, b) = make_limited(seed, 300, shift=2), make_limited(seed + 1, 300)
    plain = QT(B.symbol, B.correction)
    p, inverse = plain[:300, :300], np.linalg.inv(a)
    for operator, dense in [
        (A, a),
        (2j * A.conj() - B / 3 + plain, 2j * a.conj() - b / 3 + p),
        (A @ B, a @ b),
        (plain @ A @ plain, p @ a @ p),
        (B**5, np.linalg.matrix_power(b, 5)),
        (A.inv(), inverse),
        (A**-2, inverse @ inverse),
        (A.solve(B), inverse @ b),
        (A.solve(plain), inverse @ p),
    ]:
        assert_close(operator[:150, :150], dense[:150, :150], 1e-12)
        assert_close(operator[10**12, :50], dense[150, :50], 1e-12)
        assert operator.norm(np.inf) == pytest.approx(np.abs(dense[:200]).sum(axis=1).max(), rel=1e-11)
    x = np.arange(5.0)
    assert_close(np.append(x @ A, np.zeros(20))[:20], x @ a[:5, :20], 1e-14)
    assert_close(A.section(40).to_array(), a[:40, :40], 1e-14)
    assert (A - A).limit.size == plain.limit.size == 0 and (A @ A.inv() - IDENTITY).norm(np.inf) < 1e-12


@settings(max_examples=5)
@given(seeds)
def test_functions(seed):
    A, a = make_limited(seed, 140, shift=2)
    for operator, dense in [
        (expm(A), scipy.linalg.expm(a)),
        (funm(A, np.cos), scipy.linalg.cosm(a)),
        (polyval([1, -2, 0, 1], A), np.eye(140) - 2 * a + a @ a @ a),
        (sqrtm(A), scipy.linalg.sqrtm(a)),
        (expm(logm(A)), a),
    ]:
        assert_close(operator[:60, :60], dense[:60, :60], 1e-11)


def test_the_values_of_the_toolbox():
    found = PUBLISHED.inv()[0, 0], sqrtm(PUBLISHED)[0, 0], expm(PUBLISHED / 4)[0, 0]
    assert_close(found, [0.1707687558069, 2.362335887559, 3.77643201386], 1e-12)
    assert_close((PUBLISHED**2).limit, [4.625, 3.9375, 0.25], 1e-15)
    assert "limit of length 2" in str(PUBLISHED)


def test_an_operator_is_rebuilt_from_its_parts():
    parts = {name: getattr(PUBLISHED, name) for name in ("factors", "shape", "end_factors", "limit")}
    assert np.array_equal(QT(PUBLISHED.symbol, **parts)[:5, :5], PUBLISHED[:5, :5])


def test_a_limit_can_make_an_operator_invertible():
    A = QT({0: 1}, [[-1]], limit=[1])
    assert_close(A.inv()[:3, :3], [[1, 0, 0], [-1, 1, 0], [-1, 0, 1]], 1e-15)


def test_an_eigenvalue_that_only_the_limit_brings():
    A = QT({-1: 0.1, 0: 1, 1: 0.1}, limit=[0, 6])
    assert_close(funm(A, np.exp)[:9, :9], scipy.linalg.expm(A[:60, :60])[:9, :9], 1e-12)
    with pytest.raises(SingularError, match="eigenvalue"):
        sqrtm(QT({-1: 0.1, 0: 1, 1: 0.1}, limit=[0, -6]))


def test_a_column_that_does_not_decay_is_never_cut_off():
    dense = PUBLISHED[:200, :200]
    with pytest.raises(NotApplicableError, match="tends to 0.5") as product:
        PUBLISHED @ [1]
    with pytest.raises(NotApplicableError, match="tends to") as solve:
        PUBLISHED.solve([1])
    for caught, matrix in ((product, dense), (solve, np.linalg.inv(dense))):
        advice = str(caught.value).rpartition(": ")[2]
        assert_close(eval(advice, {"QT": QT, "A": PUBLISHED, "x": [1], "b": [1], "n": 90}), matrix[:90, 0], 1e-13)
    assert_close(PUBLISHED @ [1, -2], dense[:3, :2] @ [1, -2], 1e-15)


@pytest.mark.parametrize(
    ("action", "error", "cause"),
    [
        (lambda: PUBLISHED.T, NotApplicableError, "no transpose"),
        (lambda: PUBLISHED.norm(), NotApplicableError, "np.inf"),
        (lambda: PUBLISHED.norm(2), NotApplicableError, "infinite"),
        (lambda: eig(PUBLISHED), NotApplicableError, "section"),
        (lambda: solve_sylvester(PUBLISHED, IDENTITY, IDENTITY), NotApplicableError, "limit"),
        (lambda: QT({0: 1}, limit=[-1]).inv(), SingularError, "limit"),
        (lambda: QT({0: 1}, limit=[1], shape=(3, 3)), InvalidInputError, "semi-infinite"),
        (lambda: QT({0: 1}, limit=np.eye(2)), InvalidInputError, "vector"),
        (lambda: QT({0: 1}, limit=[np.nan]), InvalidInputError, "NaN"),
    ],
)
def test_refusals_name_the_cause(action, error, cause):
    with pytest.raises(error, match=cause):
        action()
