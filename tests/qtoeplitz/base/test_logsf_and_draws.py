"""`logsf`, `median`, `interval` and `rvs`, against closed forms."""

from dataclasses import dataclass

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fluid import MMBM, FluidQueue
from qtoeplitz import AccuracyWarning, InvalidInputError
from qtoeplitz._distributions import Distribution
from qtoeplitz.finite import GM1, MG1, QBD

FLIP = [[-1, 1], [1, -1]]
GEOMETRIC = {"qbd": QBD(2, -3, 1), "mg1": MG1([2, -3, 1]), "gm1": GM1([1, -3, 2])}


@dataclass(frozen=True, repr=False)
class Exponential(Distribution):
    """A law that supplies nothing but its tails. It is infinite with probability ``defect``."""

    defect: float = 0.0

    def _tail(self, x, upper):
        return self.defect + (1 - self.defect) * np.exp(-x) if upper else (self.defect - 1) * np.expm1(-x)

    def _support(self):
        return 0, np.inf

    _moment = _variance = _describe = None


@pytest.mark.parametrize("name", GEOMETRIC)
def test_a_geometric_law(name):
    law, exact = GEOMETRIC[name].stationary(), stats.geom(0.5, loc=-1)
    k = np.array([-3, 0, 0.5, 7, 900, 1073, 5000.5, 1e15, 1e300, np.inf])
    assert_allclose(law.logsf(k), np.maximum(np.floor(k) + 1, 0) * np.log(0.5), rtol=1e-13)
    assert law.median() == 0 and np.ndim(law.logsf(5000)) == 0
    assert_allclose(law.interval([0, 0.5, 0.99, 1]), exact.interval([0, 0.5, 0.99, 1]))
    draws = law.rvs((200, 1000), rng=1)
    assert draws.dtype == np.int64 and type(law.rvs(rng=1)) is int and law.rvs(0).shape == (0,)
    assert np.array_equal(draws, exact.ppf(np.random.default_rng(1).random((200, 1000))))


def test_logarithms_in_heavy_traffic():
    law, slope = QBD(3 + 2.0**-40, -6 - 2.0**-40, 3).stationary(), -np.log1p(2.0**-40 / 3)
    k = np.array([0, 10, 1e13, 1e17])
    assert_allclose(law.logsf(k), (k + 1) * slope, rtol=1e-12)
    assert_allclose(law.logpmf(k), k * slope + np.log(-np.expm1(slope)), rtol=1e-12)


@pytest.mark.parametrize("model", [QBD(1, -1, 1e-260), MG1([1, -1, 1e-260])])
def test_logsf_in_light_traffic(model):
    assert_allclose(model.stationary().logsf([0, 1, 9]), np.array([1, 2, 10]) * np.log(1e-260), rtol=1e-13)


def test_logsf_of_an_unbounded_level():
    x = np.array([0, 1e-30, 1, 1100, 1490, 1e4, 1e12, 1e300])
    assert_allclose(MMBM([[0]], [-1], [4]).stationary().logsf(x), -x / 2, rtol=1e-13)
    assert_allclose(FluidQueue(FLIP, [1, -2]).stationary().logsf(x), np.log(0.75) - x / 2, rtol=1e-13)


@pytest.mark.parametrize("buffer", [3e3, 1e9])
def test_logsf_under_a_buffer(buffer):
    x = np.array([1, 1400, 0.49 * buffer, 0.9 * buffer, buffer - 1, buffer - 1e-6])
    law = MMBM([[0]], [-1], [4], buffer).stationary()
    assert_allclose(law.logsf(x), -x / 2 + np.log(-np.expm1((x - buffer) / 2)), rtol=1e-13)
    assert law.logsf(buffer) == -np.inf
    # The density is 3/8 exp(-x / 2), and the atom at the buffer 1/4 exp(-buffer / 2).
    law = FluidQueue(FLIP, [1, -2], buffer).stationary()
    assert_allclose(law.logsf(x), -x / 2 + np.log(0.75 - 0.5 * np.exp((x - buffer) / 2)), rtol=1e-13)


def test_logsf_beyond_thresholds():
    """The flux decays at 1/2, grows at 1/2, and decays at 3/4. The density is the flux times the sum of 1/speed."""
    law = FluidQueue(FLIP, [[1, -2], [2, -1], [1, -4]], thresholds=[4000, 4100]).stationary()

    def flux(x):
        return mpmath.exp(-min(x, 4000) / 2 + (np.clip(x, 4000, 4100) - 4000) / 2 - 0.75 * max(x - 4100, 0)) / 4

    def tail(x):
        first, second = 3 * (flux(min(x, 4000)) - flux(4000)), 3 * (flux(4100) - flux(np.clip(x, 4000, 4100)))
        return float(mpmath.log(first + second + 1.25 / 0.75 * flux(max(x, 4100))))

    x = [10.0, 2000.0, 3001.0, 4000.0, 4099.0, 4100.0, 4101.0, 1e6]
    assert_allclose(law.logsf(x), list(map(tail, x)), rtol=1e-13)


@pytest.mark.parametrize("seed", range(6))
def test_the_far_route_agrees_with_sf_where_both_work(seed):
    rng = np.random.default_rng(seed)
    generator = rng.random((5, 5)) * (rng.random((5, 5)) < 0.5) + np.roll(np.eye(5), 1, axis=1)
    generator -= np.diag(generator.sum(axis=1))
    rates, buffer = [[1, 0, -2, -3, 0.5], [1, 2, -2, 0, -1], [0.3, -1, 0.2, -5, 0]], [np.inf, 60][seed % 2]
    for model in (
        FluidQueue(generator, rates, buffer, thresholds=[5, 20]),
        MMBM(generator, rates[2], [1, 0, 0, 2, 0], buffer),
    ):
        law, x = model.stationary(), np.array([0, 1, 5, 12, 20, 45, 59.99])
        assert_allclose(law._log_far_tail(x), np.log(law.sf(x)), rtol=1e-12, atol=1e-12)


def test_a_tail_that_underflows_says_so():
    assert_allclose(Exponential().logsf([-1, 1e-40, 700, np.inf]), [0, -1e-40, -700, -np.inf], rtol=1e-14)
    for x in (740, 800):
        with pytest.warns(AccuracyWarning, match="underflows"):
            Exponential().logsf(x)
    with pytest.warns(AccuracyWarning, match="underflows"):
        QBD(1e9, -1e9 - 1, 1).stationary().logsf(1e308)


@pytest.mark.parametrize(
    "law",
    [
        Exponential(),
        Exponential(defect=0.25),
        MMBM([[0]], [-1], [4], 3).stationary(),
        FluidQueue(FLIP, [[1, -1], [-1, -2], [1, -3]], thresholds=[3, 4]).stationary(),
    ],
    ids=["plain", "defective", "buffer", "atoms"],
)
def test_continuous_draws_are_the_quantiles_of_uniform_ones(law):
    uniform = np.random.default_rng(2).random(100_000)
    order = np.argsort(uniform)
    checked = np.concatenate([order[:50], order[::97], order[-50:]])
    assert_allclose(law.rvs(100_000, np.random.default_rng(2))[checked], law.ppf(uniform[checked]), rtol=2e-9)
    assert type(law.rvs()) is float


def test_median_and_interval_of_a_continuous_law():
    law, exact = MMBM([[0]], [-1], [4]).stationary(), stats.expon(scale=2)
    assert_allclose([law.median(), *law.interval(0.9)], [exact.median(), *exact.interval(0.9)], rtol=1e-13)


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda law: law.rvs(-1), "size"),
        (lambda law: law.rvs(2.5), "size"),
        (lambda law: law.rvs(rng="seed"), "rng"),
        (lambda law: law.interval(95), "confidence"),
    ],
)
def test_bad_arguments(call, match):
    with pytest.raises(InvalidInputError, match=match):
        call(Exponential())
