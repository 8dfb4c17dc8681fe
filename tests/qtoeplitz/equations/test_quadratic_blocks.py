"""Blocks in discrete time, and blocks that are a chain's but for their scaling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from operator_cases import IDENTITY, assert_close

from qtoeplitz import QT, AccuracyWarning, InvalidInputError, TooLargeError, solve_quadratic
from qtoeplitz._equations import algebra
from randomwalk import models

pytestmark = pytest.mark.filterwarnings("error")
STOCHASTIC = QT({0: 0.3, 1: 0.1}), QT({-1: 0.3, 0: 0.15, 1: 0.05}, [[0.3]]), QT({0: 0.1})


def check_discrete(down, local, up, G, R, U, rows):
    assert_close((down + local @ G + up @ G @ G)[:rows, :rows], G[:rows, :rows], 1e-12)
    assert_close((up + R @ local + R @ R @ down)[:rows, :rows], R[:rows, :rows], 1e-12)
    assert_close(U[:rows, :rows], (local + up @ G)[:rows, :rows], 1e-12)
    assert_close(G[:rows].sum(axis=1), np.ones(rows), 1e-12)


@given(st.integers(0, 2**31), st.sampled_from(["cr", "lr", "newton", "fixed-point"]))
def test_arrays_in_discrete_time(seed, method):
    blocks = np.random.default_rng(seed).uniform(0.5, 1, (3, 4, 4)) * np.array([3, 1, 1])[:, None, None]
    blocks /= blocks.sum(axis=(0, 2))[:, None]
    solution = solve_quadratic(*blocks, time="discrete", method=method)
    check_discrete(*blocks, solution.G, solution.R, solution.U, 4)


def test_operators_in_discrete_time():
    solution = solve_quadratic(*STOCHASTIC, time="discrete")
    check_discrete(*(M[:300, :300] for M in (*STOCHASTIC, solution.G, solution.R, solution.U)), 50)


@pytest.mark.parametrize("form", [float, np.float32, lambda p: QT({0: p})])
def test_stochastic_blocks_with_no_time_warn_and_keep_their_result(form):
    blocks = [form(p) for p in (0.2, 0.7, 0.1)]
    with pytest.warns(AccuracyWarning, match="time='discrete'") as caught:
        G = solve_quadratic(*blocks).G[0, 0]
    assert caught[0].filename == __file__
    assert G == solve_quadratic(*blocks, time="continuous").G[0, 0] == pytest.approx((0.41**0.5 - 0.7) / 0.2, rel=1e-6)
    assert solve_quadratic(*blocks, time="discrete").R[0, 0] == pytest.approx(0.5, rel=1e-6)


def test_the_other_mistakes_of_time():
    with pytest.warns(AccuracyWarning, match="time='continuous'"):
        solve_quadratic(0.5, -0.8, 0.3, time="discrete")
    with pytest.raises(InvalidInputError, match="'continuous', 'discrete'"):
        solve_quadratic(0.5, 0.2, 0.3, time="steps")
    solve_quadratic(1, 5, 1)  # no chain, so no warning


@pytest.mark.parametrize("common", [1, -1, 3j, -1e-150])
@pytest.mark.parametrize("c", [1, -7, 0.75, 1e9 * (1 + 2j)])
def test_no_scaling_hides_a_g_that_needs_a_limit(common, c):
    walk = models.jackson((0, 1), (2, 6), (0, 1))

    def solve(axis):
        b = walk.blocks(axis)
        return solve_quadratic(common * c * b.down, common * b.local, common / c * b.up)

    assert_close(solve(0).G[:2000:100, :2200].sum(axis=1) / c, np.ones(20), 1e-11)
    assert_close(solve(1).G[:5, :400].sum(axis=1) / c, np.ones(5), 1e-11)


def test_blocks_near_such_a_chain_are_stopped(monkeypatch):
    monkeypatch.setattr(algebra, "_MAX_FACTOR", 2**16)
    b = models.jackson((0, 1), (1.5, 2), (0, 1)).blocks()
    with pytest.raises(TooLargeError, match="other coordinate"):
        solve_quadratic(b.down, b.local - 1e-9 * IDENTITY, b.up)
