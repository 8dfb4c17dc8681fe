"""The questions that a tensor train answers, on eight stations whose queues are independent and geometric."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import nbinom

from qtoeplitz import AccuracyWarning, InvalidInputError, NotApplicableError, TooLargeError
from randomwalk import Chain, ChainLaw, models, plot

R, COUNT = 0.75, 8
MEAN, TOTAL = R / (1 - R), nbinom(COUNT, 1 - R)


@pytest.fixture(scope="module")
def law():
    return models.tandem(R, [1] * COUNT).stationary()


def test_entries(law):
    assert isinstance(law, ChainLaw)
    assert_allclose(law[:3, 1, 0, 0, 0, 0, 0, 2], (1 - R) ** COUNT * R ** np.arange(3, 6), rtol=1e-11)
    assert law.pmf(-1, *[0] * 7) == 0 and law.pmf(10**9, *[0] * 7) == 0 < law.pmf_error(10**9, *[0] * 7)


def test_moments_and_transforms(law):
    assert_allclose(law.cov(), np.eye(COUNT) * R / (1 - R) ** 2, atol=1e-9)
    assert law.pgf(0.5j, *[0.5] * 7) == pytest.approx((1 - R) ** 8 / (1 - 0.5j * R) / (1 - R / 2) ** 7, rel=1e-9)


@pytest.mark.parametrize(
    ("f", "exact"),
    [
        (lambda *q: sum(q) ** 2, TOTAL.moment(2)),
        (lambda *q: sum(0.5 * k * (jobs > 0) for k, jobs in enumerate(q)), 14 * R),
        (lambda *q: all(jobs == 0 for jobs in q), (1 - R) ** COUNT),
        (lambda *q: q[0] == 37 and q[5] == 11 and q[2] == 3, (1 - R) ** 3 * R**51),
        (lambda *q: min(q[0], q[5]), R**2 / (1 - R**2)),
        (lambda *q: min(q), R**COUNT / (1 - R**COUNT)),
        (lambda *q: max(q), sum(1 - (1 - R**k) ** COUNT for k in range(1, 200))),
        (lambda *q: sum(q) > 40, TOTAL.sf(40)),
        (lambda *q: q[1] - q[2] + math.exp(-q[3]), (1 - R) / (1 - R / math.e)),
    ],
)
def test_expectations(law, f, exact):
    assert abs(law.expect(f) - exact) <= law.expect_error(f) <= 1e-6 * exact


def test_marginals(law):
    assert_allclose(law.marginal("q3").sf([0, 10, 60]), R ** np.array([1, 11, 61]), rtol=1e-7)
    assert law.marginal(lambda *q: sum(q)).ppf(0.99) == TOTAL.ppf(0.99)
    assert law.marginal(lambda *q: sum(jobs > 0 for jobs in q)).pmf(COUNT) == pytest.approx(R**COUNT)
    assert law.marginal(lambda *q: q[0] - q[1]).cdf(-1) == pytest.approx(R / (1 + R))
    assert law.marginal(lambda *q: q[0] / 4).median() == 0.5
    assert law.marginal(lambda *q: "busy" if q[0] else "idle").pmf("idle") == pytest.approx(1 - R)
    with pytest.warns(AccuracyWarning, match="tensor train"):
        law.marginal(0).sf(2000)


def test_events_and_conditions(law):
    assert law.rate("departure q5") == pytest.approx(R, rel=1e-10)
    # By the arrival theorem, a job that moves on sees the others as they are in the long run.
    assert_allclose(law.before("departure q2").mean(), MEAN + np.eye(COUNT)[2], rtol=1e-9)
    assert_allclose(law.after("departure q2").mean(), MEAN + np.eye(COUNT)[3], rtol=1e-9)
    assert law.after(lambda *q: [((0, *q[1:]), 1)]).mean("q0") == 0
    found = pickle.loads(pickle.dumps(law)).given(lambda *q: q[0] > 5 and q[1] == 0)
    assert_allclose(found.mean()[:3], [6 + MEAN, 0, MEAN], rtol=1e-9)
    assert found.rate("departure q0") == pytest.approx(1)
    with pytest.raises(InvalidInputError, match="probability zero"):
        law.given(lambda *q: q[0] < 0)


def test_tables_and_pictures(law):
    table = law.to_frame("q4", "q1", rest=1e-3)
    assert_allclose(table["probability"], (1 - R) ** 2 * R ** (table["q4"] + table["q1"]), rtol=1e-9)
    assert table["probability"].sum() >= 0.999
    assert plot.heatmap(law, coordinates=(2, 6)).get_xlabel() == "q2"


def test_waits_at_one_station_and_at_two(law):
    wait = law.waiting_time(lambda *q: max(q[4] - 1, 0), join="departure q3")
    assert wait.ppf(0.99) == pytest.approx(math.log(100 * R) / (1 - R), rel=1e-8)
    assert law.waiting_time("q0", "arrival", order="random").mean() == pytest.approx(1 / (1 - R), rel=1e-6)
    light = models.tandem(0.3, [1] * 6).stationary()
    both = light.waiting_time(lambda *q: q[3] + q[4], join="departure q2")
    assert both.sf(2) == pytest.approx(2.4 * math.exp(-1.4), rel=1e-8)


def test_a_wait_takes_in_the_station_that_blocks_it():
    chain = models.tandem(0.5, [1, 1, 1, 0.9, 2], [3, 3, 3, 2, 9])
    waits = [chain.stationary(method=method).waiting_time("q2", "departure q1") for method in ("tensor", "finite")]
    assert waits[0].sf(4) == pytest.approx(waits[1].sf(4), rel=1e-6)


@pytest.mark.parametrize(
    ("question", "error", "cause"),
    [
        (lambda law: law.expect(lambda *q: sorted(q)[3]), TooLargeError, "joint law of q0, q1"),
        (lambda law: law.to_frame(), TooLargeError, "simulation"),
        (lambda law: law.given(lambda *q: q[0] > q[1]), NotApplicableError, "compare q0 with q1"),
        (lambda law: law.waiting_time(lambda *q: sum(q), "arrival"), NotApplicableError, "Little's law"),
        (lambda law: Chain(lambda *q: [], law).transient(1), TooLargeError, "joint law"),
    ],
)
def test_unbounded_work_is_refused(law, question, error, cause):
    with pytest.raises(error, match=cause):
        question(law)
