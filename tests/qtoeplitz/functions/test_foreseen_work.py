"""High ranks are refused before the work, and steep functions get no more terms than they have."""

import numpy as np
import pytest
from hypothesis import given
from operator_cases import IDENTITY, assert_close, cases
from scipy import sparse, special
from scipy.sparse.linalg import expm_multiply

from qtoeplitz import QT, TooLargeError, expm, funm, logm, polyval, solve_quadratic, solve_stein, solve_sylvester, sqrtm
from qtoeplitz._lowrank import CornerSum, lowrank

HOP = QT({-1: 1, 1: 1})


def wide(step, **terms):
    return QT({0: 3, -step: 1, step: 1} | {int(power[1:]): value for power, value in terms.items()})


@pytest.mark.parametrize(
    "action",
    [
        lambda: wide(1000).inv(),
        lambda: wide(2000, z1=0.5).inv(),
        lambda: expm(3000j * HOP),
        lambda: expm(wide(300)),
        lambda: sqrtm(wide(100)),
        lambda: logm(wide(100)),
        lambda: funm(HOP / 2, np.polynomial.Chebyshev.basis(1500)),
        lambda: polyval(np.eye(51)[50], QT({-100: 0.5, 100: 0.5})),
        lambda: solve_sylvester(wide(300), wide(300), IDENTITY),
        lambda: solve_stein(wide(200) / 6, wide(200) / 6, IDENTITY),
        lambda: solve_quadratic(IDENTITY, -wide(200) - 1.6 * IDENTITY, IDENTITY / 2),
    ],
)
def test_a_high_rank_is_refused_before_a_large_compression(action, monkeypatch):
    orthonormalise = lowrank.orthonormalise

    def only_thin(rows):
        assert len(rows) <= 100
        return orthonormalise(rows)

    monkeypatch.setattr(lowrank, "orthonormalise", only_thin)
    with pytest.raises(TooLargeError, match="rank"):
        action()


def test_linear_equations_with_a_rough_symbol_but_a_low_rank_are_answered():
    rough = QT(dict(enumerate(np.random.default_rng(0).standard_normal(6001), -3000)))
    assert_close(solve_sylvester(IDENTITY, IDENTITY, rough)[:9, :9], rough[:9, :9] / 2, 1e-13)
    A = HOP + 4 * IDENTITY
    X = solve_sylvester(A, A, rough)
    assert_close(A[:9, :10] @ X[:10, :9] + X[:9, :10] @ A[:10, :9], rough[:9, :9], 1e-11)
    X = solve_stein(A, A, rough)
    assert_close(X[:9, :9] - A[:9, :10] @ X[:10, :10] @ A[:10, :9], rough[:9, :9], 1e-10)
    # With an upper A and a lower B the solution is Toeplitz.
    shift = QT({300: 1})
    A = shift + 3 * IDENTITY
    assert_close(solve_sylvester(A, A.T, IDENTITY)[0, :601:300], (8**0.5 - 3) ** np.arange(3) / 32**0.5, 1e-14)
    A = (shift + IDENTITY) / 3
    assert_close(solve_stein(A, A.T, IDENTITY)[0, :601:300], ((7 - 45**0.5) / 2) ** np.arange(3) * 9 / 45**0.5, 1e-13)


def test_the_advice_to_work_on_vectors():
    root = (5**0.5 - 3) / 2
    assert_close(wide(1000).solve([1])[:9000:1000], -(root ** np.arange(1, 10)), 1e-14)
    k = np.arange(1, 801)
    column = expm_multiply(sparse.csr_array((300j * HOP)[:800, :800]), 1.0 * (k == 1))
    assert_close(column, 1j ** ((k - 1) % 4) * k * special.jv(k, 600) / 300, 1e-11)


def test_moderate_ranks_are_answered():
    k = np.arange(1, 41)
    assert_close(expm(150j * HOP)[:40, 0], 1j ** ((k - 1) % 4) * k * special.jv(k, 300) / 150, 1e-12)
    assert wide(80).inv().rank == 80
    assert_close(funm(wide(3000), lambda x: 2 * x + 1)[0, :3001:3000], [7, 2], 1e-13)


@given(cases(60), cases(60))
def test_a_section_of_a_hankel_product(first, second):
    a, b = (case.operator._parts.band for case in (first, second))
    dense_a, dense_b = (case._replace(corner=np.zeros((0, 0))).dense(160) for case in (first, second))
    expected = QT(first.operator.symbol * second.operator.symbol)[:40, :40] - (dense_a @ dense_b)[:40, :40]
    assert_close(CornerSum([], [(a.negative, b.positive)]).section(40), expected, 1e-14)


@pytest.mark.parametrize("degree", [31, 63, 64, 128])
def test_a_chebyshev_polynomial_keeps_its_degree(degree):
    A = QT({-1: 0.5, 1: 0.5}, [[0.2]])
    values, vectors = np.linalg.eigh(A[:300, :300])
    expected = (vectors * np.cos(degree * np.arccos(values))) @ vectors.T
    for f in (np.polynomial.Chebyshev.basis(degree), lambda x: np.cos(degree * np.arccos(x))):
        result = funm(A, f)
        assert result.bandwidth == (degree, degree)
        assert_close(result[:150, :150], expected[:150, :150], 1e-12)


@pytest.mark.parametrize("degree", [64, 256, 300])
def test_a_high_power_does_not_pose_as_a_low_one(degree):
    result = funm(QT({1: 1}), lambda z: z**degree)
    assert result.bandwidth == (0, degree)
    assert_close(result[0, : degree + 1], np.eye(degree + 1)[degree], 1e-12)
