"""Expectations and marginals of functions, and what is flagged."""

import math
import pickle
import warnings

import numpy as np
import pytest
from scipy import stats
from walk_cases import CASES, assert_relative, walk_of

from randomwalk import AccuracyWarning, InvalidInputError, NotApplicableError, models
from tests.oracles.walks import box_law

WALK = models.coupled_processors((0.5, 0.4))
BOX = box_law(WALK, 70, 70)
M, N = np.indices(BOX.shape)
PIECEWISE = [
    max,
    np.minimum,
    lambda m, n: abs(m - n) ** 3,
    lambda m, n: m * n * (2 * m + 3 * n > 17),
    lambda m, n: 2.5 * m if m < 2 * n - 1 else 0.1 * n**2,
    lambda m, n: (m == n + 2) * m,
    lambda m, n: (3, 1, 4, 1)[min(m, 3)] * n,
    lambda m, n: np.where(m + n <= 4, m, 0),
    lambda m, n: (2 < m <= 6) * n * m,
    lambda m, n: m / 3 > n / 2 + 0.5,
]
OTHERS = [lambda m, n: math.sqrt(m + n), lambda m, n: m % 3, lambda m, n: {9: 5}.get(m, 1), lambda m, n: m * n > 6]


@pytest.fixture(scope="module", params=["kernel", "cr", "modes"])
def law(request):
    return WALK.stationary(method=request.param)


def truth(f):
    return (np.vectorize(lambda m, n: float(f(int(m), int(n))))(M, N) * BOX).sum()


@pytest.mark.parametrize("f", PIECEWISE)
def test_polynomials_on_pieces_need_no_window(law, f, monkeypatch):
    monkeypatch.setattr("randomwalk._laws.expectation._MAX_STATES", 0)
    assert_relative(law.expect(f), truth(f), 1e-9)


@pytest.mark.parametrize("f", OTHERS)
def test_other_functions_are_summed(law, f):
    assert_relative(law.expect(f), truth(f), 1e-8)


def test_truth_values_mean_what_they_mean_on_arrays(law):
    assert_relative(law.expect(lambda m, n: ~(m > 1)), BOX[:2].sum(), 1e-9)
    with pytest.warns(UserWarning, match="sum of two comparisons"):
        assert_relative(law.expect(lambda m, n: (m > 0) + (n > 0)), 1 - BOX[0, 0], 1e-9)


@pytest.mark.parametrize(
    "f", [np.add, max, min, lambda m, n: m - 2 * n, lambda m, n: min(m, 2), lambda m, n: m * n % 5]
)
def test_the_marginal_of_a_function(law, f):
    values = np.vectorize(f)(M, N).ravel()
    support = np.arange(values.min(), values.max() + 1)
    exact = stats.rv_discrete(values=(support, np.bincount(values - values.min(), BOX.ravel())))
    marginal, k, q = pickle.loads(pickle.dumps(law.marginal(f))), np.arange(-4, 4), [0.01, 0.5, 0.999]
    for name in ("pmf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(marginal, name)(k), getattr(exact, name)(k), rtol=1e-6, atol=1e-15)
    assert marginal.ppf(q).tolist() == exact.ppf(q).tolist()
    assert_relative([marginal.mean(), marginal.std()], [exact.mean(), exact.std()], 1e-6)


def test_supports_of_functions(law):
    assert law.marginal(lambda m, n: m - n).ppf([0, 1]).tolist() == [-np.inf, np.inf]
    assert law.marginal(lambda m, n: min(m + n, 7) + 2).ppf([0, 1]).tolist() == [1, 9]


def test_coordinates_have_names(law):
    assert law.names == ("m", "n")
    assert [law.mean("n"), law.var("m"), law.std(1)] == [law.mean()[1], law.var()[0], law.var()[1] ** 0.5]
    assert law.marginal("n").sf(3) == law.marginal(1).sf(3)
    with pytest.raises(InvalidInputError, match="'m'"):
        law.mean("q")


def test_the_longer_queue_in_heavy_traffic():
    law = walk_of("two-demand-equal-1.01").stationary()
    assert_relative(law.expect(np.maximum), CASES["two-demand-equal-1.01"]["mean_of_max"], 1e-8)


@pytest.mark.parametrize("method", ["kernel", "modes"])
def test_a_marginal_can_decay_more_slowly_than_its_axis(method):
    marginal = models.priority((0.4, 0.2)).stationary(method=method).marginal(0)
    assert_relative(marginal.decay_rate, 0.4, 1e-7)
    assert models.priority((0.4, 0.2)).decay_rates()[0] < 0.35


def right_or_flagged(compute, exact):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        try:
            value = compute()
        except NotApplicableError:
            return
    assert caught or value == pytest.approx(exact, rel=1e-6, abs=0)


@pytest.mark.parametrize("method", ["cr", "modes"])
def test_noise_does_not_pass_for_a_number(method):
    law = models.jackson((1, 1), (1, 1), (0, 0), (2, 2)).stationary(method=method)
    assert_relative(law.expect(lambda m, n: m > 38), 2 / 3 * 0.5**38, 1e-6)
    for axis in (0, 1):
        right_or_flagged(lambda axis=axis: law.expect(lambda *state: 1.5 ** state[axis]), 7 / 3)
        right_or_flagged(lambda axis=axis: law.expect(lambda *state: np.sqrt(state[axis]) > 7), 2 / 3 * 0.5**49)
        for k in range(20, 70, 5):
            right_or_flagged(lambda axis=axis, k=k: law.marginal(axis).sf(k), 2 / 3 * 0.5**k)
            right_or_flagged(lambda axis=axis, k=k: law.marginal(axis).isf(0.667 * 0.5**k), k)
    law, k = models.jackson((1.8, 0.45), (1, 1), (0.25, 0), (2, 1)).stationary(method=method), np.arange(4000.0)
    for order in range(3, 14):
        right_or_flagged(lambda order=order: law.moment(0, order), k**order @ (0.1 * 0.9**k))
