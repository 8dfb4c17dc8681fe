"""Every distribution speaks the same vocabulary. Each law here is geometric or exponential."""

import numpy as np
import pytest
from scipy import stats

from fluid import MMBM
from qtoeplitz.finite import QBD
from randomwalk import models

DISCRETE = {
    "qbd": lambda: QBD([[2]], [[-3]], [[1]]).stationary(),
    "walk": lambda: models.jackson((1, 1), (2, 3), (0, 0)).stationary().marginal(0),
}


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_laws(name):
    law, exact = DISCRETE[name](), stats.geom(0.5, loc=-1)
    k, q = [-1, 0, 0.5, 3, 1000, 5000, 10**6, np.inf], [0, 0.1, 0.5, 0.75, 0.999, 1]
    expected = np.where(np.isin(k, [-1, 0.5]), -np.inf, (np.array(k) + 1) * np.log(0.5))
    np.testing.assert_allclose(law.logpmf(k), expected, rtol=1e-12)
    np.testing.assert_allclose([law.std(), law.var(), law.mean()], [2**0.5, 2, 1], rtol=1e-12)
    assert law.ppf(q).tolist() == exact.ppf(q).tolist()
    assert law.isf([0, 2.0**-900, 1]).tolist() == [np.inf, 899, -1]


def test_a_continuous_law():
    law = MMBM([[0]], [-1], [4]).stationary()
    np.testing.assert_allclose([law.std(), law.isf(1e-200)], [2, 400 * np.log(10)], rtol=1e-12)


def test_logpmf_ignores_a_slower_phase_that_is_never_entered():
    law = QBD(np.diag([10, 1]), [[-11, 0], [1e-3, -1.991]], np.diag([1, 0.99])).stationary()
    assert law.logpmf(10**5) == pytest.approx(np.log(0.9) + 10**5 * np.log(0.1), rel=1e-12)


def test_quantiles_beyond_the_whole_floats():
    law = QBD([[1 + 2.0**-48]], [[-2 - 2.0**-48]], [[1]]).stationary()
    assert law.isf(1e-200) == pytest.approx(200 * np.log(10) * 2**48, rel=1e-9)
