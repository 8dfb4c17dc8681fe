"""Blocks in discrete time, and blocks that are a chain's but for their scaling or the order of their labels."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from operator_cases import IDENTITY, assert_close

from qtoeplitz import QT, AccuracyWarning, InvalidInputError, TooLargeError, solve_quadratic
from qtoeplitz._equations import algebra
from randomwalk import models

pytestmark = pytest.mark.filterwarnings("error")
METHODS = pytest.mark.parametrize("method", ["cr", "lr", "newton", "fixed-point"])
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


def with_known_solution():
    """The blocks of (z R - I) U (G - z I), and that G, R and U."""
    G, R, U = np.array([[[4, 2], [1, 3]], [[2, 1], [3, 4]], [[-16, 8], [4, -24]]]) / 8
    return (-U @ G, U + R @ U @ G, -R @ U), G, R, U


@pytest.mark.parametrize(
    ("method", "form"),
    [
        *((method, complex) for method in ("cr", "lr", "newton", "fixed-point")),
        ("cr", lambda x: QT({0: x})),
        ("lr", lambda x: QT({0: x}, shape=(2, 2))),
    ],
)
@pytest.mark.parametrize(("common", "c"), [(1, 1e-200), (1, 1e200j), (1e-90, 1e-160), (5e307, 1), (2.0**-1060, 1)])
def test_no_block_is_lost_beside_another(method, form, common, c):
    seen = []
    blocks = [form(x) for x in (2 * c * common, -3 * common, common / c)]
    for callback in (None, seen.append):
        solution = solve_quadratic(*blocks, method=method, callback=callback)
        found = [complex(M[0, 0]) for M in (solution.G, solution.R, solution.U, *(s.iterate for s in seen[-1:]))]
        np.testing.assert_allclose(found, [c, 0.5 / c, -2 * common, c][: len(found)], rtol=1e-13)


@pytest.mark.parametrize("form", [float, lambda x: QT({0: x})])
def test_only_a_solution_beyond_the_floats_is_lost(form):
    solution = solve_quadratic(*map(form, (1e-300, -1e300, 1e270)))
    assert (solution.G[0, 0], solution.R[0, 0]) == (0, pytest.approx(1e-30, rel=1e-14, abs=0))
    with pytest.raises(InvalidInputError, match="overflows"):
        solve_quadratic(*map(form, (1e200, -1e-200, 0)))


@METHODS
@pytest.mark.parametrize("rows", [(1, 1e-4), (1e-12, 1), (1e150, 1e-150)])
def test_each_row_may_have_its_own_unit_of_time(method, rows):
    blocks, G, R, U = with_known_solution()
    rows = np.array(rows)[:, None]
    solution = solve_quadratic(*(rows * block for block in blocks), method=method)
    np.testing.assert_allclose([solution.G, solution.R, solution.U], [G, rows * R / rows.T, rows * U], rtol=1e-13)


@pytest.mark.parametrize("form", [lambda fast, slow: np.diag([fast, slow]), lambda fast, slow: QT({0: slow}, [[fast]])])
def test_a_fast_phase_does_not_end_the_iteration_for_a_slow_one(form):
    G = solve_quadratic(form(1, 1e-20), form(-1.001, -1.9e-20), form(1e-3, 0.9e-20)).G
    assert_close(G[:2, :2], np.eye(2), 1e-13)


def test_labelled_blocks_are_aligned():
    pandas = pytest.importorskip("pandas")
    blocks, G, R, _ = with_known_solution()
    down, local, up = (pandas.DataFrame(block, list("ab"), list("ab")) for block in blocks)
    solution = solve_quadratic(down.iloc[::-1], local.iloc[:, ::-1], up.iloc[::-1, ::-1])
    assert_close(np.array([solution.G, solution.R]), np.array([G, R]), 1e-14)
    with pytest.raises(InvalidInputError, match="'c' is only in the rows of up"):
        solve_quadratic(down, local, up.rename(index={"b": "c"}))


def test_a_solution_stays_read_only_through_a_pickle():
    assert not pickle.loads(pickle.dumps(solve_quadratic(2, -3, 1))).G.flags.writeable
