"""The end of cyclic reduction and of doubling on large blocks: a step that needs only products with vectors."""

from unittest.mock import patch

import numpy as np
import pytest
from block_oracle import balanced, exact_qbd, exact_riccati, random_qbd, random_rates, worst_error
from hypothesis import given, settings
from hypothesis import strategies as st

from qtoeplitz.finite import QBD, solve_riccati, stationary_vector
from qtoeplitz.finite._convergence import convergence
from qtoeplitz.finite._dense import Product

#: Far from load 1 a run may converge before that step is due.
MODERATE_LOADS = [0.5, 1 - 1e-12, 1 + 1e-12, 1.1]
LOADS = [1e-20, *MODERATE_LOADS, 3]


def at_load(blocks, load):
    down, local, up = blocks
    law = stationary_vector(down + local + up)
    return balanced(down, local, up * (load * (law @ down).sum() / (law @ up).sum()))


def coefficients(rates, ups, load):
    T = balanced(0 * rates, rates, 0 * rates)[1]
    law = stationary_vector(T)
    T[:ups] *= law[:ups].sum() / law[ups:].sum() / load
    return T, (-T[:ups, :ups], T[:ups, ups:], T[ups:, :ups], -T[ups:, ups:])


def watching_rank_one():
    return patch.object(Product, "rank_one", autospec=True, side_effect=Product.rank_one)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from([0, 2, 6]), st.sampled_from(LOADS))
def test_small_blocks_that_end_so_match_high_precision(seed, spread, load):
    rng = np.random.default_rng(seed)
    blocks = at_load(random_qbd(rng, 3, spread, 0.8), load)
    T, equation = coefficients(random_rates(rng, 4, spread), 2, load)
    with patch.object(convergence, "_STEP_BY_VECTORS", 1):
        solution, X = QBD(*blocks).solve(), solve_riccati(*equation).X
    G, R, _ = exact_qbd(*blocks)
    assert max(worst_error(solution.G, G, 1e-50), worst_error(solution.R, R, 1e-50)) < 1e-13
    assert worst_error(X, exact_riccati(T, 2), 1e-50) < 1e-13


@pytest.mark.parametrize("load", MODERATE_LOADS)
def test_large_qbd_keeps_its_tiny_entries(load):
    # Each phase of a small QBD is split into copies, and every move picks one of them with fixed shares.
    rng = np.random.default_rng(3)
    down, local, up = random_qbd(rng, 3, 0)
    down[:, 0] *= 1e-100
    small, shares = at_load(balanced(down, local, up), load), rng.dirichlet(np.full(40, 5))
    copies = np.tile(shares, (40, 1))
    large = [np.kron(block, copies) for block in (small[0], small[1] - np.diag(small[1].diagonal()), small[2])]
    with watching_rank_one() as rank_one:
        G = QBD(*balanced(*large)).solve().G
    assert rank_one.called
    assert worst_error(G, np.kron(exact_qbd(*small)[0], copies)) < 1e-13


@pytest.mark.parametrize("load", MODERATE_LOADS)
def test_large_riccati_equation_agrees_with_plain_doubling(load):
    _, equation = coefficients(random_rates(np.random.default_rng(0), 220, 0), 120, load)
    with watching_rank_one() as rank_one:
        solution = solve_riccati(*equation)
    plain = solve_riccati(*equation, extrapolate=False)
    assert rank_one.called
    assert max(worst_error(solution.X, plain.X), worst_error(solution.Y, plain.Y)) < 1e-13
