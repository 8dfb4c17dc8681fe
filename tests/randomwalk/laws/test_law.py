"""The distribution interface, by every method, on walks whose laws are known."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_info
from walk_cases import assert_relative

from randomwalk import (
    Chain,
    ConvergenceError,
    CyclicReduction,
    InvalidInputError,
    NotApplicableError,
    TooLargeError,
    Walk,
    models,
)
from tests.oracles.walks import box_law

WALK = models.switch_2x2((0.7, 0.6), (0.4, 0.7))
BOX = box_law(WALK, 60, 60)
K = np.arange(60.0)


@pytest.fixture(scope="module", params=["compensation", "kernel", "cr", "modes"])
def law(request):
    return WALK.stationary(method=request.param)


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-12)


def test_entries(law):
    close(law[:9, 2:11:2], BOX[:9, 2:11:2])
    close(law.pmf([[1], [2]], [0, 3]), BOX[1:3, [0, 3]])
    close([law[3, 1], np.exp(law.logpmf(3, 1))], BOX[3, 1])
    assert law.pmf([-1, 0.5, np.inf, 1e15], 0).tolist() == [0, 0, 0, 0]
    assert (law.logpmf(-1, 0), law.pmf_error(0, -1), law.pmf([], []).shape) == (-np.inf, 0, (0,))
    assert law.balance_residual(4, 4).max() < 1e-8


def test_moments_and_transforms(law):
    mean = np.array([K @ BOX.sum(axis=1), K @ BOX.sum(axis=0)])
    centred = K - mean[:, None]
    mixed = centred[0] @ BOX @ centred[1]
    close(law.mean(), mean)
    close(law.cov(), [[centred[0] ** 2 @ BOX.sum(axis=1), mixed], [mixed, centred[1] ** 2 @ BOX.sum(axis=0)]])
    close(law.moment(2, 1), K**2 @ BOX @ K)
    points = [(1, 1), (0, 0), (0.3, 1), (-1, 0.5j), (np.exp(1j), 0)]
    close(law.pgf(*np.array(points).T), [x**K @ BOX @ y**K for x, y in points])
    close(law.expect(lambda m, n: np.maximum(m, n)), (np.maximum.outer(K, K) * BOX).sum())
    close(law.expect(lambda m, n: 1 if m == n else 0), BOX.trace())


@pytest.mark.parametrize("axis", [0, 1])
def test_marginals(law, axis):
    marginal, exact = law.marginal(axis), stats.rv_discrete(values=(K, BOX.sum(axis=1 - axis)))
    k, q = np.array([[-3, -0.5, 0], [1, 2.5, 7]]), [0, 1e-3, 0.4, 0.9, 0.9999]
    for name in ("pmf", "cdf", "sf"):
        close(getattr(marginal, name)(k), getattr(exact, name)(k))
    close([marginal.mean(), marginal.var(), marginal.moment(3)], [exact.mean(), exact.var(), exact.moment(3)])
    assert marginal.ppf(q).tolist() == exact.ppf(q).tolist()
    assert marginal.isf(q[1:]).tolist() == exact.isf(q[1:]).tolist()
    assert marginal.ppf(marginal.cdf(range(6))).tolist() == marginal.isf(marginal.sf(range(6))).tolist() == [*range(6)]
    assert (marginal.cdf(np.inf), marginal.sf(-np.inf), marginal.ppf(1), marginal.isf(1)) == (
        1,
        1,
        np.inf,
        -1,
    )


def test_laws_are_immutable_and_pickle(law):
    assert pickle.loads(pickle.dumps(law)).pmf(3, 4) == law.pmf(3, 4)
    assert law.method in repr(law)
    with pytest.raises(AttributeError):
        law.method = "other"


def test_bad_arguments(law):
    for action, cause in [
        (lambda: law.pmf(np.nan, 0), "NaN"),
        (lambda: law.pmf([1, 2], [1, 2, 3]), "broadcast"),
        (lambda: law[:, :3], "open-ended"),
        (lambda: law.moment(-1, 0), "at least 0"),
        (lambda: law.marginal(2), "axis"),
        (lambda: law.marginal(0).ppf(1.5), "probability"),
        (lambda: law.expect(lambda m, n: [1, 2]), "shape"),
    ]:
        with pytest.raises(InvalidInputError, match=cause):
            action()
    with pytest.raises((InvalidInputError, NotApplicableError), match="generating function"):
        law.pgf(50, 1)


def test_what_cannot_be_computed_is_refused():
    with pytest.raises(NotApplicableError, match="cannot resolve"):
        WALK.stationary(method="cr").marginal(0).isf(1e-30)
    with pytest.raises(TooLargeError, match="indices"):
        WALK.stationary().logpmf(2.0**62, 1)
    with pytest.raises(TooLargeError, match="window"):
        models.jackson((0.999, 0.999), (1, 1), (0, 0)).stationary().expect(np.hypot)
    with pytest.raises(ConvergenceError, match="grow faster"):
        models.jackson((0.01, 0), (1, 1), (0, 0)).stationary().expect(lambda m, n: 101.0**m)


@pytest.mark.parametrize("method", ["compensation", "kernel", "cr", "modes"])
@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_the_unit_of_time_does_not_matter(method, scale):
    scaled = Walk.from_function(lambda m, n: {step: scale * r for step, r in WALK.rates(m, n).items()}, (1, 1))
    close(scaled.stationary(method=method)[:5, :5], BOX[:5, :5])


@pytest.mark.parametrize("method", ["kernel", "cr", "modes"])
def test_quantiles_of_a_bounded_coordinate_end_with_it(method):
    law = models.jackson((1, 0), (2, 2), (0, 0)).stationary(method=method)
    assert [law.marginal(axis).ppf(1) for axis in (0, 1)] == [np.inf, 0]


def test_a_coordinate_in_a_wedge_is_unbounded():
    def rates(m, n):
        down = {(-1, -3): 4 * (m > 0 and n > 2), (-1, 0): m > 0 and n < 3, (0, -1): 5 * (m == 0 and n > 0)}
        return {(1, 3): 1, (0, 1): 0.1 * (m == 0), **down}

    law = Walk.from_function(rates, (1, 3)).stationary()
    assert [law.marginal(axis).ppf(1) for axis in (0, 1)] == [np.inf, np.inf]


def test_expect_ends_on_a_thin_window_near_the_size_limit(monkeypatch):
    monkeypatch.setattr("randomwalk._laws.expectation._MAX_STATES", 500)
    assert_relative(models.jackson((0.8, 0), (1, 1), (0, 0)).stationary().expect(lambda m, n: np.rint(m)), 4, 1e-10)
    with pytest.raises(TooLargeError, match="window"):
        models.jackson((0.9, 0), (1, 1), (0, 0)).stationary().expect(lambda m, n: np.rint(m))


def test_expect_does_not_wrap_around_in_machine_integers():
    law = models.jsq(0.99).stationary()
    assert_relative(law.expect(lambda m, n: m**7), law.moment(7, 0), 1e-10)
    costs = np.array([5.0, 1.0])
    assert_relative(
        WALK.stationary().expect(lambda m, n: costs[m % 2]), costs[np.arange(60) % 2] @ BOX.sum(axis=1), 1e-10
    )


def test_a_nearly_constant_coordinate_keeps_its_variance():
    rates = {
        (0, 0): {(1, 0): 1},
        (1, 0): {(-1, 0): 1e-12, (0, 1): 1},
        (1, 1): {(0, -1): 1, (-1, -1): 1e-12},
        (0, 1): {(0, -1): 1},
    }
    marginal = Walk.from_function(lambda m, n: rates[min(m, 1), min(n, 1)], (1, 1)).stationary().marginal(0)
    assert_relative([marginal.var(), marginal.cdf(0)], 1e-12, 1e-10)


def test_blas_is_held_to_one_thread_whichever_thread_solves():
    def threads_during_a_solve():
        seen = []
        WALK.stationary(method=CyclicReduction(callback=lambda _: seen.extend(threadpool_info())))
        return {pool["num_threads"] for pool in seen if pool.get("threading_layer") == "pthreads"}

    with ThreadPoolExecutor(1) as pool:
        assert threads_during_a_solve() | pool.submit(threads_during_a_solve).result() <= {1}


def test_threads_give_the_same_bits_and_leave_blas_as_it_was():
    shared = models.jackson().stationary()

    def solve(job):
        law = (
            shared
            if job % 4 == 3
            else models.jsq(0.5 + job / 40).stationary(method=("cr", "kernel", "compensation")[job % 4])
        )
        return law[: 6 + job, :6].tobytes() + law.mean().tobytes()

    before = threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solve, range(12)))
    assert together == [solve(job) for job in range(12)]
    assert threadpool_info() == before


@pytest.mark.parametrize("name", ["median", "interval", "logsf", "rvs"])
def test_a_marginal_of_labels_says_why_it_has_no_order(name):
    law = Chain(lambda sky: {"sun" if sky == "rain" else "rain": 1}, start="sun").stationary()
    with pytest.raises(InvalidInputError, match=f"{name} needs numbers, but sky takes"):
        getattr(law.marginal("sky"), name)
