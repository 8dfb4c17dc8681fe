"""M-matrix solves and stationary vectors, entry by entry."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import scipy.sparse
from block_oracle import exact_m_matrix, floats, random_rates, worst_error
from hypothesis import given, settings
from hypothesis import strategies as st

from qtoeplitz import InvalidInputError, SingularError, TooLargeError
from qtoeplitz.finite import MMatrix, stationary_vector


def birth_death(size, birth, death):
    rates = np.diag(np.full(size - 1, birth), 1) + np.diag(np.full(size - 1, death), -1)
    return rates - np.diag(rates.sum(axis=1))


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 9), st.sampled_from([1e-100, 1, 1e100]))
def test_stiff_triplets_match_high_precision(seed, size, scale):
    rng = np.random.default_rng(seed)
    rates = (random_rates(rng, size, 10, 0.5) + np.eye(size, k=1)) * scale
    v, w, b = np.exp(5 * rng.standard_normal(size)), np.eye(size)[-1] * 1e-30 * scale, rng.random((size, 2))
    with mp.workdps(200):
        exact = v[:, None] * floats(exact_m_matrix(rates * v, w) ** -1)
    M = MMatrix(-rates, v, w)
    assert worst_error(M.inv(), exact) < 1e-14
    assert worst_error(M.solve(b), exact @ b) < 1e-14
    assert worst_error(M.solve_left(b.T), b.T @ exact) < 1e-14


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_v_and_w_changes_nothing(scale):
    M, exact = MMatrix([[0, -1e-150], [0, 0]], [scale, scale], [scale, scale]), np.array([[1, 1e-150], [0, 1]])
    assert worst_error(M.inv(), exact) < 1e-15
    for size in (1e-140, 1e140):
        assert worst_error(M.solve(size * np.eye(2)), size * exact, 1e-300) < 1e-15
        assert worst_error(M.solve_left(size * np.eye(2)), size * exact, 1e-300) < 1e-15


@pytest.mark.parametrize("size", [40, 230])
def test_pivot_errors_that_grow_without_cancelling_are_caught(size):
    # Every pivot is a third of its diagonal entry, yet LAPACK's error in it doubles at each row.
    birth, death = 1.1, 2.3
    M = MMatrix(-birth_death(size, birth, death), np.ones(size), birth * np.eye(size)[-1])
    i, j = np.indices((size, size))
    ratio = death / birth
    exact = (ratio ** (size - j) - ratio ** np.maximum(i - j, 0)) / (death - birth)
    assert worst_error(M.inv(), exact) < 1e-12
    assert worst_error(M.solve(np.eye(size)), exact) < 1e-12
    assert worst_error(M.solve_left(np.ones(size)), exact.sum(axis=0)) < 1e-12


def test_large_dense_matrix_and_signed_or_complex_right_sides():
    rng = np.random.default_rng(0)
    M = MMatrix(-rng.random((210, 210)), rng.uniform(1, 2, 210), rng.random(210))
    b = rng.standard_normal(210) + 1j * rng.standard_normal(210)
    assert abs(M.to_array() @ M.v - M.w).max() < 1e-12
    assert abs(M.inv() @ M.to_array() - np.eye(210)).max() < 1e-13
    assert abs(M.to_array() @ M.solve(b) - b).max() < 1e-13
    assert abs(M.solve_left(b) @ M.to_array() - b).max() < 1e-13


def test_triplet_is_copied_frozen_and_picklable():
    offdiag = np.array([[7.0, -1], [-2, 7]])
    M = pickle.loads(pickle.dumps(MMatrix(offdiag, [1, 1], [1, 0])))
    assert M.to_array().tolist() == [[2, -1], [-2, 2]]
    assert offdiag[0, 0] == 7 and not M.offdiag.flags.writeable
    assert repr(M) == "MMatrix(size=2)"


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: MMatrix([[0, 1], [0, 0]], [1, 1], [1, 1]), InvalidInputError, "must not be positive"),
        (lambda: MMatrix(np.zeros((2, 2)), [1, 0], [1, 1]), InvalidInputError, "v must be positive"),
        (lambda: MMatrix(np.zeros((2, 2)), [1, 1], [1, -1]), InvalidInputError, "w must not be negative"),
        (lambda: MMatrix(0, 1, 1).solve([1, 2]), InvalidInputError, "vector of 1"),
        (lambda: MMatrix([[0, -1], [0, 0]], [1, 1], [1, 0]).inv(), SingularError, "row 1"),
        (lambda: MMatrix(-np.ones((60, 60)), np.ones(60), np.zeros(60)).inv(), SingularError, "singular"),
        (lambda: MMatrix(0, 1, 1e-320).inv(), SingularError, "overflows"),
        (lambda: stationary_vector([[-1, 2], [1, -2]]), InvalidInputError, "columns do"),
        (lambda: stationary_vector([[0.5, 0.5], [1, 0]]), InvalidInputError, "stochastic"),
        (lambda: stationary_vector([[1, -1], [1, -1]]), InvalidInputError, "negative"),
        (lambda: stationary_vector(np.zeros((2, 2))), InvalidInputError, "2 closed classes"),
        (lambda: MMatrix(scipy.sparse.eye(10**5), 1, 1), TooLargeError, "limit"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("order", ["natural", "reversed", "shuffled"])
def test_stationary_vector_whose_entries_pass_the_range_of_floats(order):
    size = 400
    shuffled = np.random.default_rng(0).permutation(size)
    states = {"natural": np.arange(size), "reversed": np.arange(size)[::-1], "shuffled": shuffled}[order]
    law = stationary_vector(birth_death(size, 1.0, 16.0)[np.ix_(states, states)])
    assert worst_error(law, 15 / 16 * 16.0**-states) < 1e-13


def test_stationary_vector_with_transient_states_and_weak_links():
    generator = [[-1, 1, 0], [0, -1e-40, 1e-40], [0, 3, -3]]
    assert worst_error(stationary_vector(scipy.sparse.csr_array(generator)), [0, 1, 1e-40 / 3]) < 1e-15
    assert stationary_vector([[0]]).tolist() == [1]
