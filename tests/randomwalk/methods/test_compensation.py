from collections import Counter, defaultdict

import numpy as np
import pytest
from walk_cases import assert_relative, walk_of

from qtoeplitz import QT
from randomwalk import Compensation, CyclicReduction, NotApplicableError, Walk, models
from tests.oracles.walks import random_compensation_walk


def check(walk):
    law = walk.stationary(method="compensation")
    reference = walk.stationary(method="cr")
    assert np.abs(law[:12, :12] - reference[:12, :12]).max() < 1e-11
    assert_relative(law.mean(), reference.mean(), 1e-8)
    assert law.balance_residual(30, 30).max() < 1e-10
    return law


def index_of_theorem(walk):
    """N from the limits of Lemma 4.4, as the thesis states them."""
    q, h, v = (defaultdict(float, walk.rates(*state)) for state in ((1, 1), (1, 0), (0, 1)))
    q_all, h_all, v_all = (sum(rates.values()) for rates in (q, h, v))
    plus, minus = (q_all + np.array([1, -1]) * np.sqrt(q_all**2 - 4 * q[1, -1] * q[-1, 1])) / (2 * q[-1, 1])
    gamma = eta = plus / minus
    if not v[1, 1]:
        a, b = (v[1, 0], v[0, 1]) if v[1, 0] + v[0, 1] else (v[1, -1], -v_all)
        gamma = (a / minus + b) / (a / plus + b)
    if not h[1, 1]:
        a, b = (h[0, 1], h[1, 0]) if h[0, 1] + h[1, 0] else (h[-1, 1], -h_all)
        eta = (a * plus + b) / (a * minus + b)
    return next(n for n in range(99) if abs(gamma * eta) * (minus / plus) ** (n + 1) < 1 - 1e-9)


def test_random_walks_agree_with_cyclic_reduction():
    rng, seen = np.random.default_rng(0), Counter()
    for _ in range(300):
        walk = random_compensation_walk(rng)
        pairs = sum(
            2 if (1, 1) in rates else int((0, 1) in rates or (1, 0) in rates)
            for rates in (walk.rates(1, 0), walk.rates(0, 1))
        )
        kind = pairs, index_of_theorem(walk)
        if seen[kind] < 2 and walk.decay_rates().max() < 0.95:
            law = check(walk)
            assert (len(law.series), law.N) == kind
            seen[kind] += 1
    assert {pairs for pairs, _ in seen} >= {1, 2, 3, 4}
    assert {index for _, index in seen} >= {0, 1, 2, 3}


INSIDE = {(-1, 1): 1, (1, -1): 1, (0, -1): 1, (-1, -1): 0.5}
PLAIN, RISING, DIAGONAL = {(-1, 1): 2}, {(-1, 1): 2, (0, 1): 0.5}, {(-1, 1): 2, (-1, 0): 1, (1, 1): 0.3}


def walk_with(horizontal, vertical):
    return Walk(INSIDE, horizontal, {(t, s): rate for (s, t), rate in vertical.items()}, {(1, 1): 1, (1, 0): 1})


@pytest.mark.parametrize(
    ("walk", "pairs", "index"),
    [
        (models.jsq(0.7), 1, 0),
        (models.switch_2x2(), 2, 0),
        (models.switch_2x2((0.9, 0.5), (0.3, 0.8)), 2, 0),
        (walk_with(PLAIN, PLAIN), 0, 1),
        (walk_with(RISING, RISING), 2, 2),
        (walk_with(DIAGONAL, RISING), 3, 2),
        (walk_with(DIAGONAL, DIAGONAL), 4, 2),
    ],
)
def test_feasible_pairs_and_n(walk, pairs, index):
    law = check(walk)
    assert (len(law.series), law.N) == (pairs, index) == (pairs, index_of_theorem(walk))
    m, n = np.array([6, 9])[:, None], np.array([5, 8])[:, None]
    inside = sum(s.alpha**m @ s.coefficients @ (s.beta**n).T for s in law.series)
    assert_relative(inside, law.pmf(m, n.T), 1e-9)


def test_a_step_from_the_origin_to_one_one_is_no_part_of_the_series():
    walk = Walk(INSIDE, RISING, {(1, -1): 1, (0, -1): 1}, {(1, 1): 1})
    law = check(walk)
    assert law.N == 0
    assert_relative(law.pmf(300, 2), walk.stationary(method="kernel").pmf(300, 2), 1e-10)


@pytest.mark.parametrize("rho", [0.001, 0.3, 0.9999])
def test_the_shortest_queue_from_light_to_heavy_traffic(rho):
    law = models.jsq(rho).stationary(method="compensation")
    (series,) = law.series
    assert_relative([series.alpha[0], series.beta[0]], [rho**2, rho**2 / (2 + rho)], 1e-12)
    assert law.balance_residual(20, 20).max() < 1e-11
    assert_relative(law.marginal(0).pmf(0) + law.pmf(0, 0), 2 * (1 - rho), 1e-11)  # the idle servers
    assert_relative(law.logpmf(10**6 + 1, 3) - law.logpmf(10**6, 3), 2 * np.log(rho), 1e-8)


def test_a_looser_tolerance_takes_fewer_terms():
    rough, fine = (models.jsq(0.6).stationary(method=Compensation(tol=tol)) for tol in (1e-3, 1e-8))
    assert rough.iterations < fine.iterations
    assert (np.abs(rough[:9, :9] - fine[:9, :9]) <= rough.pmf_error(*np.indices((9, 9)))).all()


@pytest.mark.parametrize("axis", [0, 1])
def test_the_roots_are_eigenvalues_of_r(axis):
    walk = models.jsq(0.25)
    law, R = (
        walk.stationary(method="compensation"),
        walk.stationary(method=CyclicReduction(level_axis=axis)).R,
    )
    (s,) = law.series
    roots, others, edge, C = (
        (s.beta, s.alpha, s.vertical, s.coefficients.T) if axis else (s.alpha, s.beta, s.horizontal, s.coefficients)
    )
    vectors = np.column_stack([edge, C @ others[:, None] ** np.arange(1, 60)])
    for root, vector in zip(roots[:5], vectors, strict=False):  # Propositions 4.1 and 4.2
        np.testing.assert_allclose((vector @ R)[:60], root * vector, rtol=0, atol=1e-14 * np.abs(vector).max())
    level = law[:60, 3] if axis else law[3, :60]
    for z in (1, -0.8, 0.3 + 0.8j):  # Corollary 4.2, times R²: on level 1 the series is very slow
        resolvent = (z * QT.identity() - R).T.solve(level)
        np.testing.assert_allclose(resolvent[:9], (roots**3 / (z - roots) @ vectors)[:9], rtol=0, atol=1e-15)


@pytest.mark.parametrize(
    ("walk", "cause"),
    [
        (models.two_demand(), "4.17"),
        (walk_of("compensation-breaks-down"), "denominator"),
        (
            Walk({(-1, 1): 1, (0, -1): 3}, {(-1, 1): 2, (1, 0): 1}, {(0, -1): 1, (1, 0): 1}, {(1, 0): 1}),
            "second root",
        ),
        (models.jackson(servers=(2, 2)), "nearest-neighbour"),
    ],
)
def test_refusals_give_a_reason_and_a_method_that_works(walk, cause):
    with pytest.raises(NotApplicableError, match=cause) as refusal:
        walk.stationary(method="compensation")
    assert f"method={walk.stationary().method!r}" in str(refusal.value)
