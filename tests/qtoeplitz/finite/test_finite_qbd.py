"""QBDs: G, R and U by every method, and the stationary law."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from block_oracle import balanced, exact_qbd, exact_qbd_law, random_qbd, worst_error
from hypothesis import given, settings
from hypothesis import strategies as st

from qtoeplitz import ConvergenceError, InvalidInputError, NotApplicableError, SingularError, UnstableError
from qtoeplitz.finite import QBD, stationary_vector

#: G and R by cyclic reduction in 1,000 bits.
CASES = json.loads((Path(__file__).parent / "qbds.json").read_text())
METHODS = ["cr", "shifted-cr", "lr", "newton", "fixed-point"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_values(case, method):
    qbd = QBD(case["down"], case["local"], case["up"])
    if (case["name"], method) == ("slow-phases", "fixed-point"):
        with pytest.raises(ConvergenceError, match="residual"):
            qbd.solve(method=method, maxiter=200)
        return
    solution = qbd.solve(method=method)
    floor, limit = (1e-300, 1e-13) if method == "cr" else (1, 1e-11)
    assert worst_error(solution.G, case["G"], floor) < limit
    assert worst_error(solution.R, case["R"], floor) < limit
    assert solution.G.min() >= 0 and solution.residual < 1e-13 and solution.method == method


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 2**32), st.integers(1, 3), st.sampled_from([1e-100, 1, 1e100]))
def test_stiff_chains_match_high_precision(seed, size, scale):
    blocks = [block * scale for block in random_qbd(np.random.default_rng(seed), size, 10, 0.6)]
    solution, (G, R, U) = QBD(*blocks).solve(), exact_qbd(*blocks)
    assert worst_error(solution.G, G, 1e-50) < 1e-13
    assert worst_error(solution.R, R, 1e-50) < 1e-13
    assert worst_error(solution.U, U, 1e-50 * scale) < 1e-13
    blocks = blocks[:: -1 if QBD(*blocks).mean_drift > 0 else 1]
    law = QBD(*blocks).stationary()
    levels = [0, 1, 2, min(law.isf(1e-20), 1e15)]
    computed = law.joint_pmf(levels), law.sf(levels), law.mean(), law.var()
    for ours, exact in zip(computed, exact_qbd_law(*blocks, levels), strict=True):
        assert worst_error(ours, exact, 1e-50) < 1e-12


def test_null_recurrent_chain_keeps_all_its_digits():
    down, local, _ = random_qbd(np.random.default_rng(1), 3, 0)
    blocks = balanced(down, local, down)
    exact = exact_qbd(*blocks)[0]
    for method in METHODS:
        solution = QBD(*blocks).solve(method=method)
        assert worst_error(solution.G, exact) < 1e-13, method
        assert solution.iterations < (60 if method == "fixed-point" else 10), method


def test_periodic_chain_at_zero_drift_is_solved_or_refused():
    swap = np.array([[0.0, 1], [1, 0]])
    qbd = QBD(swap, -2 * np.eye(2), swap)
    assert worst_error(qbd.solve().G, swap) < 1e-15
    for method in METHODS[1:]:
        with pytest.raises((NotApplicableError, ConvergenceError)):
            qbd.solve(method=method, maxiter=100)


def test_law_at_a_load_within_1e_12_of_one():
    down, local, _ = random_qbd(np.random.default_rng(2), 3, 1)
    blocks = balanced(down, local, down * (1 - 1e-12))
    law, levels = QBD(*blocks).stationary(), [0, 10**14]
    pmf, sf, mean, _ = exact_qbd_law(*blocks, levels)
    assert worst_error(law.joint_pmf(levels), pmf) < 1e-12
    assert worst_error(law.sf(levels), sf) < 1e-12
    assert worst_error(law.mean(), mean) < 1e-13


def test_discrete_time_is_the_uniformised_chain():
    down, local, up = random_qbd(np.random.default_rng(3), 4, 0)
    down, local, up = balanced(2 * down, local, up)
    continuous, discrete = QBD(down, local, up), QBD(down / 32, np.eye(4) + local / 32, up / 32, "discrete")
    first, second = continuous.solve(), discrete.solve()
    assert worst_error(second.G, first.G) < 1e-14 and worst_error(second.R, first.R) < 1e-14
    assert worst_error(second.U, np.eye(4) + first.U / 32) < 1e-14
    assert worst_error(32 * discrete.mean_drift, continuous.mean_drift) < 1e-14
    assert worst_error(discrete.stationary().mean(), continuous.stationary().mean()) < 1e-14


def test_single_server_queue_speaks_scipy_stats():
    law = pickle.loads(pickle.dumps(QBD(4, -5, 1).stationary()))
    k = np.array([[0, 1], [7, 160]])
    assert worst_error(law.pmf(k), 0.75 * 0.25**k) < 1e-13
    assert worst_error(law.sf(k + 0.5), 0.25 ** (k + 1)) < 1e-13
    assert worst_error(law.cdf(k), 1 - 0.25 ** (k + 1)) < 1e-15
    assert law.pmf([-1, 0.5, np.inf]).tolist() == [0, 0, 0]
    assert law.cdf([-np.inf, -1, np.inf]).tolist() == [0, 0, 1]
    assert law.sf([-1, 1e300, np.inf]).tolist() == [1, 0, 0]
    assert (law.ppf(law.cdf(np.arange(20))) == np.arange(20)).all()
    assert (law.isf(law.sf(k)) == k).all() and law.ppf([0, 1]).tolist() == [-1, np.inf]
    measures = [law.mean(), law.var(), law.moment(3), law.decay_rate]
    assert worst_error(measures, [1 / 3, 4 / 9, 11 / 9, 1 / 4]) < 1e-15


def test_set_up_times_give_level_0_its_own_size_and_a_transient_phase():
    # The number in an M/M/1 queue with set-up times is the sum of two independent geometric numbers.
    arrival, service, set_up = 1.0, 2.0, 1e-9
    blocks = balanced(np.diag([0, service]), [[0, set_up], [0, 0]], arrival * np.eye(2))
    boundary = {"boundary_local": -arrival, "boundary_up": [[arrival, 0]], "boundary_down": [[0], [service]]}
    law = QBD(*blocks, **boundary).stationary()
    assert worst_error([law.mean(), law.var()], [1 + 1 / set_up, 2 + (1 + set_up) / set_up**2]) < 1e-13
    assert worst_error(law.joint_pmf(0), [0.5 * set_up / (1 + set_up)]) < 1e-13
    assert worst_error(law.decay_rate, 1 / (1 + set_up)) < 1e-15
    with pytest.raises(InvalidInputError, match="on its own"):
        law.joint_pmf([0, 1])


def test_general_boundary_matches_a_truncated_chain():
    rng = np.random.default_rng(4)
    down, local, up = balanced(3 * rng.random((3, 3)), rng.random((3, 3)), rng.random((3, 3)))
    leave, come_back = rng.random((2, 3)), down @ rng.dirichlet([1, 1], 3)
    stay = np.array([[0, 1.0], [2, 0]]) - np.diag([1, 2] + leave.sum(axis=1))
    chain = np.pad(sum(np.kron(np.eye(60, k=k), b) for k, b in ((-1, down), (0, local), (1, up))), (2, 0))
    chain[:2, :2], chain[:2, 2:5], chain[2:5, :2], chain[-3:, -3:] = stay, leave, come_back, local + up
    law, exact = (
        QBD(down, local, up, "continuous", stay, leave, come_back).stationary(),
        stationary_vector(chain),
    )
    assert worst_error(np.append(law.joint_pmf(0), law.joint_pmf([1, 2, 3])), exact[:11]) < 1e-13


def test_level_that_never_rises():
    law = QBD(1, -1, 0).stationary()
    assert (law.pmf(0), law.mean(), law.ppf(1), law.decay_rate) == (1, 0, 0, 0)


@pytest.mark.parametrize("method", METHODS)
def test_callback_sees_each_iterate_of_g(method):
    steps = []
    down, local, up = random_qbd(np.random.default_rng(5), 3, 0)
    solution = QBD(*balanced(3 * down, local, up)).solve(method=method, callback=steps.append)
    assert [step.iteration for step in steps] == list(range(1, solution.iterations + 1))
    assert abs(steps[-1].iterate - solution.G).max() < 1e-12


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: QBD(0.5, 0.2, 0.3), InvalidInputError, "time='discrete'"),
        (lambda: QBD(2, -3, 1, time="discrete"), InvalidInputError, "time='continuous'"),
        (lambda: QBD(2, -2, 1, time="discrete"), InvalidInputError, "diagonal of local"),
        (lambda: QBD(2, -3, 1, time="guess"), InvalidInputError, "choose from"),
        (lambda: QBD(2, -4, 1), InvalidInputError, "row 0 sums to -1"),
        (lambda: QBD(np.eye(2), [[-2, 2], [1, -3]], np.zeros((2, 2))), InvalidInputError, "columns do"),
        (lambda: QBD(-1, 0, 1), InvalidInputError, "down must not be negative"),
        (lambda: QBD(np.nan, 0, 1), InvalidInputError, "NaN"),
        (lambda: QBD(np.eye(2), -2, 1), InvalidInputError, "shape"),
        (lambda: QBD(np.eye(2), -2 * np.eye(2), np.eye(2)), InvalidInputError, "closed classes"),
        (lambda: QBD(2, -3, 1, boundary_local=-2), InvalidInputError, "boundary_local"),
        (lambda: QBD(2, -3, 1, boundary_down=1), InvalidInputError, "boundary_down"),
        (lambda: QBD(2, -3, 1, boundary_local=-np.eye(2)), InvalidInputError, "give both"),
        (lambda: QBD(2, -3, 1).solve(method="qz"), InvalidInputError, "shifted-cr"),
        (lambda: QBD(1, -3, 2).stationary(), UnstableError, "mean drift 1 is positive"),
        (lambda: QBD(1, -2, 1).stationary(), UnstableError, "zero"),
        (lambda: QBD(0, 0, 0).solve(), SingularError, "bounded range"),
        (
            lambda: QBD(*random_qbd(np.random.default_rng(0), 3, 0)).solve(maxiter=1),
            ConvergenceError,
            "maxiter",
        ),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
