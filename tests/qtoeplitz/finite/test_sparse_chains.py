"""Sparse elimination, against closed forms and high precision."""

import mpmath as mp
import numpy as np
import pytest
import scipy.sparse as sp
from block_oracle import worst_error
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from qtoeplitz import InvalidInputError, NotApplicableError, TooLargeError
from qtoeplitz.finite import stationary_vector, stationary_vectors
from qtoeplitz.finite._classes import closed_classes
from qtoeplitz.finite._elimination import sparse, sparse_law, sparse_log_law


def line(slopes):
    """A birth-and-death chain whose weights grow by 2**slope at each step, and their exact logarithms to base 2."""
    rates = sp.diags([2.0 ** np.minimum(slopes, 0), 2.0 ** -np.maximum(slopes, 0)], [1, -1])
    return sp.csr_array(rates), np.append(0, np.cumsum(slopes))


def grid(first, second):
    (a, x), (b, y) = line(first), line(second)
    return sp.csr_array(sp.kronsum(b, a)), (x[:, None] + y).ravel()


def valley(half, slope):
    return np.repeat([-slope, slope], half)


def law_of(powers):
    weights = 2.0 ** (powers - powers.max())
    return weights / weights.sum()


def generator(rates):
    return rates - sp.diags(rates.sum(axis=1))


def moves(rates, sources, targets, size):
    return sp.csr_array((np.broadcast_to(rates, sources.shape), (sources, targets)), shape=(size, size))


def imbalance(rates, law):
    """The worst relative gap between the flows into and out of a state."""
    return worst_error(law @ rates, law * rates.sum(axis=1), 1e-240)


def shuffled(rates, powers):
    order = np.random.default_rng(0).permutation(len(powers))
    return rates[order][:, order], powers[order]


def test_a_million_states_with_a_peak_at_each_end():
    rates, powers = line(valley(500_000, 1))
    assert worst_error(stationary_vector(generator(rates)), law_of(powers)) < 1e-13


@pytest.mark.parametrize(
    "chain",
    [
        lambda: line(np.full(5000, 900)),
        lambda: grid(np.full(2000, -1), [2, 2]),
        lambda: grid(np.full(199, -1), np.full(99, 2)),
        lambda: grid(valley(100, 20), np.full(11, -1)),
        lambda: grid(valley(20, 60), valley(10, 120)),
    ],
    ids=["steep", "ladder", "grid", "two-peaks", "four-peaks"],
)
def test_laws_and_logarithms_beyond_the_range_of_floats(chain):
    rates, powers = shuffled(*chain())
    logs = (powers - powers.max()) * np.log(2)
    assert worst_error(sparse_law(rates), law_of(powers), 1e-250) < 1e-12
    assert worst_error(sparse_log_law(rates), logs - logsumexp(logs), 1) < 1e-12


def test_without_the_band_kernel_underflow_is_marked_or_refused(monkeypatch):
    monkeypatch.setattr(sparse, "_MAX_BAND_WORK", 0)
    rates, powers = grid(np.full(39, -1), np.full(29, -60))
    logs, exact = sparse_log_law(rates), powers * np.log(2) + np.log(law_of(powers)[0])
    lost = np.isinf(logs)
    assert exact[lost].max() < np.log(1e-250) and worst_error(logs[~lost], exact[~lost], 1) < 1e-12
    with pytest.raises(NotApplicableError, match="too small for a float"):
        sparse_law(grid(valley(20, 60), valley(10, 120))[0])


@pytest.mark.parametrize("seed", range(6))
def test_a_trap_whose_entrance_underflows(seed, monkeypatch):
    # State 3 is entered with chance 1e-320, of which a float keeps three digits, and is left as rarely as 1e-200.
    sources, targets = np.array([(0, 1), (1, 0), (1, 2), (2, 0), (2, 3), (3, 4), (4, 3), (4, 0)]).T
    order = np.random.default_rng(seed).permutation(5)
    rates = moves(np.array([1, 1, 1e-160, 1, 1e-160, 1, 1, 1e-200]), sources, targets, 5)[order][:, order]
    exact = np.array([1, 1, 1e-160, 1e-120, 1e-120])[order] / 2
    assert worst_error(stationary_vector(generator(rates).toarray()), exact) < 1e-14
    monkeypatch.setattr(sparse, "_NARROW", 0)
    monkeypatch.setattr(sparse, "_INSTANT", 0)
    assert worst_error(sparse_law(rates), exact) < 1e-14


def test_a_dense_chain_keeps_a_peak_beyond_a_valley():
    rates, powers = line(valley(300, 4))
    assert worst_error(stationary_vector(generator(rates).toarray()), law_of(powers), 1e-250) < 1e-13


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.integers(2, 12), st.sampled_from([1, 100]), st.booleans())
def test_random_chains_match_high_precision(seed, size, spread, sweep):
    rng = np.random.default_rng(seed)
    links = (rng.random((size, size)) < 0.2) | np.roll(np.eye(size, dtype=bool), 1, axis=1)
    rates = links * ~np.eye(size, dtype=bool) * 10 ** rng.uniform(-spread, spread, (size, size))
    with mp.workdps(2500), pytest.MonkeyPatch.context() as patch:
        balance = mp.matrix(rates.T.tolist())
        balance -= mp.diag(list(mp.ones(1, size) * balance))
        balance[0, :] = mp.ones(1, size)
        exact = [float(x) for x in mp.lu_solve(balance, mp.eye(size)[:, 0])]
        if sweep:
            patch.setattr(sparse, "_NARROW", 0)
            patch.setattr(sparse, "_INSTANT", 0)
        assert worst_error(sparse_law(sp.csr_array(rates)), exact, 1e-250) < 1e-13


def test_disasters_do_not_widen_the_layers():
    size, arrival, service, disaster = 100_000, 1.0, 1.0, 0.25
    rates, busy = line(np.zeros(size - 1))[0], np.arange(1, size)
    total = arrival + service + disaster
    ratio = (total - np.sqrt(total**2 - 4 * arrival * service)) / (2 * service)
    rates, exact = shuffled(
        rates + moves(disaster, busy, 0 * busy, size), np.log1p(-ratio) + np.arange(size) * np.log(ratio)
    )
    away = exact > exact.min() + 100  # from the cut at the far end
    assert worst_error(sparse_log_law(rates)[away], exact[away], 1) < 1e-13


def test_hubs_on_a_grid_and_hubs_that_join_separate_arms():
    rates, states = grid(np.full(149, -1), np.zeros(59))[0], np.arange(3, 9000)
    rates = rates + moves(0.01, states, states % 3, 9000) + moves(1e-9, 0 * states, states, 9000)
    assert imbalance(rates, sparse_law(rates)) < 1e-13
    states = np.arange(1, 30_001)
    inward = moves(2.0, states, np.maximum(states - 10_000, 0), 30_001)
    assert worst_error(sparse_law(inward + inward.T / 2), law_of(-((np.arange(30_001) + 9999) // 10_000))) < 1e-12


@pytest.mark.parametrize("upward", [False, True])
def test_long_jumps_that_go_one_way(upward, monkeypatch):
    monkeypatch.setattr(sparse, "_MAX_HELD", 2e6)  # Layers that followed the jumps would need far more.
    states = np.arange(2, 8000)
    jumps = moves(1e-4, states, np.random.default_rng(0).integers(0, states), 8000)
    rates = shuffled(line(np.zeros(7999))[0] + (jumps.T if upward else jumps), np.zeros(8000))[0]
    assert imbalance(rates, sparse_law(rates)) < 1e-13


def test_indices_of_64_bits():
    matrix = sp.csr_array([[-1.0, 1, 0], [0, -2, 2], [0, 3, -3]])
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    assert [states.tolist() for states in closed_classes(matrix)] == [[1, 2]]
    assert worst_error(stationary_vector(matrix), [0, 0.6, 0.4]) < 1e-15


def test_transient_states_stored_zeros_and_repeated_entries():
    entries = [-1, 1, -2, 1.5, 0.5, 3, -3, 0], ([0, 0, 1, 1, 1, 2, 2, 2], [0, 1, 1, 2, 2, 1, 2, 0])
    matrix = sp.coo_matrix(entries)
    assert worst_error(stationary_vector(matrix), [0, 0.6, 0.4]) < 1e-15 and matrix.nnz == 8
    assert stationary_vector(sp.csr_array([[-1, 1], [0, 0]])).tolist() == [0, 1]
    assert stationary_vector(sp.csr_array((1, 1))).tolist() == [1]
    rates = moves(np.array([1, 1, 1, 0.0]), np.array([0, 1, 3, 2]), np.array([3, 3, 1, 0]), 4)
    assert [states.tolist() for states in closed_classes(rates)] == [[1, 3], [2]]


@pytest.mark.parametrize(
    ("matrix", "error", "message"),
    [
        (lambda: sp.csr_array((5000, 5000)), InvalidInputError, "5000 closed classes"),
        (lambda: sp.csr_array((2, 3)), InvalidInputError, "square"),
        (lambda: sp.csr_array([[-1, 1], [np.nan, 0]]), InvalidInputError, r"\[1, 0\].*NaN"),
        (lambda: sp.csr_array([[-1, 1], [-2, 2]]), InvalidInputError, r"negative.*\[1, 0\]"),
        (lambda: sp.csr_array([[-1j, 1j], [1, -1]]), InvalidInputError, "real"),
        (lambda: sp.coo_array((10**9, 10**9)), TooLargeError, "1,000,000,000 states"),
    ],
)
def test_bad_sparse_input_names_its_cause(matrix, error, message):
    with pytest.raises(error, match=message):
        stationary_vector(matrix())


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array], ids=["dense", "sparse"])
@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_each_closed_class_has_its_own_vector(form, time):
    # A long queue, a pair of states, an absorbing state and a transient one, shuffled.
    size, order = 154, np.random.default_rng(0).permutation(154)
    rates = np.zeros((size, size))
    rates[:150, :150] = np.eye(150, k=1) / 64 + np.eye(150, k=-1) / 2
    rates[150, 151], rates[151, 150], rates[153, [0, 150, 152]] = 1e-40, 0.5, 0.25
    exact = np.zeros((3, size))
    exact[0, :150], exact[1, 150:152], exact[2, 152] = 31 / 32 * 32.0 ** -np.arange(150), (1, 2e-40), 1
    matrix = (rates + np.diag((time == "discrete") - rates.sum(axis=1)))[np.ix_(order, order)]
    exact = exact[:, order]
    np.testing.assert_allclose(
        stationary_vectors(form(matrix), time), exact[(exact > 0).argmax(axis=1).argsort()], 1e-13
    )
    with pytest.raises(InvalidInputError, match="3 closed classes.*stationary_vectors"):
        stationary_vector(form(matrix), time)


def test_a_cube_is_too_wide_to_eliminate():
    with pytest.raises(TooLargeError, match="216,000 states.*wide"):
        sparse_law(sp.kronsum(grid([0] * 59, [0] * 59)[0], line(np.zeros(59))[0]))


def test_too_many_classes_for_one_array_are_refused():
    with pytest.raises(TooLargeError, match="closed classes"):
        stationary_vectors(sp.csr_array((10_000, 10_000)))


def test_two_queues_of_which_one_is_a_billion_times_slower():
    fast, slow = (sp.diags([load * speed, speed], [1, -1], shape=(80, 80)) for load, speed in ((0.5, 1), (0.7, 1e-9)))
    exact = np.outer(0.7 ** np.arange(80), 0.5 ** np.arange(80)).ravel()
    assert worst_error(stationary_vector(generator(sp.csr_array(sp.kronsum(fast, slow)))), exact / exact.sum()) < 1e-12
