"""A fit to a function of many queues must not miss a comparison of several of them, however rarely it holds."""

import numpy as np
import pytest
from scipy.stats import nbinom

from qtoeplitz import NotApplicableError
from randomwalk import Chain, models

GRID = np.indices((200, 200))
CHANCES = 0.5 ** (GRID.sum(axis=0) + 2)


@pytest.fixture(scope="module")
def law():
    """Eight independent geometric queues."""
    return models.tandem(0.5, [1] * 8).stationary()


def test_a_rare_total(law):
    total = nbinom(8, 0.5)
    assert law.expect(lambda *q: sum(q) >= 28) == pytest.approx(total.sf(27), rel=1e-9)
    assert law.expect(lambda *q: sum(q) == 22) == pytest.approx(total.pmf(22), rel=1e-9)
    assert law.marginal(lambda *q: int(sum(q) == 22)).mean() == pytest.approx(total.pmf(22), rel=1e-9)
    assert law.expect(lambda *q: q[0] + q[3] + q[5] >= 15) == pytest.approx(nbinom(3, 0.5).sf(14), rel=1e-9)
    assert law.expect(lambda *q: q[0] + q[3] in {12, 17}) == pytest.approx(nbinom(2, 0.5).pmf([12, 17]).sum(), rel=1e-9)


@pytest.mark.parametrize(
    "holds",
    [
        lambda a, b: a + b >= 16,
        lambda a, b: a + b == 12,
        lambda a, b: 5 * a + 3 * b > 50,
        lambda a, b: 0.5 * a + 0.3 * b > 5,
        lambda a, b: a * b == 27,
    ],
)
def test_a_condition_on_two_queues(law, holds):
    chances = CHANCES * holds(*GRID)
    assert law.expect(lambda *q: holds(q[0], q[3])) == pytest.approx(chances.sum(), rel=1e-9)
    mean = law.given(lambda *q: holds(q[0], q[3])).mean("q0")
    assert mean == pytest.approx((chances * GRID[0]).sum() / chances.sum(), rel=1e-9)


def test_a_rate_that_changes_with_a_sum():
    """Rates that depend only on a + b leave the law given that sum as it is for independent queues."""

    def moves(*q):
        for k in range(6):
            yield (*q[:k], q[k] + 1, *q[k + 1 :]), 0.4 if k < 2 and q[0] + q[1] >= 16 else 0.8 if k < 2 else 0.3
            yield (*q[:k], q[k] - 1, *q[k + 1 :]), 1.0 * (q[k] > 0)

    n = np.arange(200)
    weights = (n + 1) * 0.8 ** np.minimum(n, 16) * 0.4 ** np.maximum(n - 16, 0)
    found = Chain(moves, (0,) * 6).stationary(method="tensor", tol=1e-4)
    assert found.mean()[0] == pytest.approx(weights @ n / weights.sum() / 2, rel=1e-4)


@pytest.mark.parametrize("step", [-1, 1000])
def test_an_event_that_leaves_the_values_of_a_counter(law, step):
    with pytest.raises(NotApplicableError, match="below zero, to a label, or far"):
        law.after(lambda *q: [((q[0] + step, *q[1:]), 1)])
