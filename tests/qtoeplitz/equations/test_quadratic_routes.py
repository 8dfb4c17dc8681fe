"""G with a limit, and G from a projection on modes."""

import numpy as np
import pytest
from hypothesis import given, settings
from operator_cases import IDENTITY, assert_close, seeds

from qtoeplitz import QT, solve_quadratic
from qtoeplitz._equations import blocks as quadratic_blocks
from qtoeplitz.finite import QBD
from randomwalk import models

METHODS = ["cr", "lr", "newton", "fixed-point"]
NETWORKS = {
    1: ((1, 0), (1.5, 2), (1, 0)),
    2: ((1, 0), (2, 1.5), (1, 0)),
    3: ((0, 1), (1.5, 2), (0, 1)),
    4: ((0, 1), (2, 1.5), (0, 1)),
    5: ((1, 1), (2, 2), (0.1, 0.8)),
    6: ((1, 1), (2, 2), (0.8, 0.1)),
    7: ((1, 1), (2, 2), (0.4, 0.4)),
    8: ((1, 1), (10, 10), (0.5, 0.5)),
    9: ((1, 5), (10, 15), (0.4, 0.9)),
    10: ((5, 1), (15, 10), (0.9, 0.4)),
}


def blocks_of(walk):
    blocks = walk.blocks(level_axis=0)
    return blocks.down, blocks.local, blocks.up


def check_residuals(blocks, solution, tol):
    (down, local, up), G, R = blocks, solution.G, solution.R
    assert (down + local @ G + up @ G @ G).norm(np.inf) < tol
    assert (up + R @ local + R @ R @ down).norm(np.inf) < tol
    assert (local + up @ G - solution.U).norm(np.inf) < tol


def check_against_a_cut(blocks, solution, size):
    """The chain with its phase cut off, where it hardly ever is, by subtraction-free cyclic reduction."""
    down, local, up = (np.maximum(block[:size, :size], 0) for block in blocks)
    local -= np.diag((down + local + up).sum(axis=1))
    expected = QBD(down, local, up).solve()
    assert_close(solution.G[:20, :20], expected.G[:20, :20], 1e-11)
    assert_close(solution.R[:20, :20], expected.R[:20, :20], 1e-11)


@pytest.mark.parametrize("number", [3, 5, 9])
def test_networks_whose_level_drifts_up_in_far_phases(number):
    blocks = blocks_of(models.jackson(*NETWORKS[number]))
    solution = solve_quadratic(*blocks)
    G = solution.G
    check_residuals(blocks, solution, 1e-11)
    check_against_a_cut(blocks, solution, 120)
    assert_close(G[:1000:7, :1200].sum(axis=1), np.ones(143), 1e-12)
    assert G[:600, :600].min() > -1e-13 and G.limit.sum() + G.symbol(1) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_the_example_of_the_thesis(method):
    first, steps = QT({}, [[1]]), []
    blocks = first, QT({-1: 0.5}, [[0]]), (IDENTITY - first) / 2
    G = solve_quadratic(*blocks, time="discrete", method=method, callback=steps.append).G
    assert (G - QT({}, limit=[1])).norm(np.inf) < 1e-13 and (steps[-1].iterate - G).norm(np.inf) < 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_every_method_reaches_a_limit(method):
    blocks = blocks_of(models.jackson((0, 1), (2, 6), (0, 1)))
    check_against_a_cut(blocks, solve_quadratic(*blocks, method=method), 60)


def test_newton_stops_at_the_noise_of_a_weak_drift():
    blocks = blocks_of(models.jsq(0.65))
    check_residuals(blocks, solve_quadratic(*blocks, method="newton"), 1e-11)


@settings(max_examples=6)
@given(seeds)
def test_blocks_with_restarts(seed):
    rng = np.random.default_rng(seed)
    rates, limits = rng.random((3, 3)) + [[1], [0], [0]], rng.random((3, 2)) * (rng.random((3, 1)) < 0.7) + [0.2, 0]
    rates[1, 1] -= rates.sum() + limits.sum()
    blocks = [QT(dict(enumerate(row, -1)), [[row[0]]], limit=v) for row, v in zip(rates, limits, strict=True)]
    solution = solve_quadratic(*blocks)
    check_residuals(blocks, solution, 1e-11)
    check_against_a_cut(blocks, solution, 150)


@pytest.mark.parametrize("tol", [1e-12, 1e-14])
@pytest.mark.parametrize("number", [1, 2, 4, 6, 7, 8, 10])
def test_the_networks_need_no_reduction_of_operators(number, tol, monkeypatch):
    monkeypatch.delattr(quadratic_blocks, "solve_blocks")
    blocks = blocks_of(models.jackson(*NETWORKS[number]))
    solution = solve_quadratic(*blocks, tol=tol)
    assert_close(solution.G[:2000:50, :2500].sum(axis=1), np.ones(40), 100 * tol)
    check_residuals(blocks, solution, 500 * tol)


def test_heavy_traffic_leaves_no_noise_in_the_correction():
    G = solve_quadratic(*blocks_of(models.jackson(services=(1.75, 1.75)))).G
    assert G.rank < 30 and len(G.factors[1]) < 700
    assert_close(G[:5000:100, :6000].sum(axis=1), np.ones(50), 1e-12)


@settings(max_examples=10)
@given(seeds)
def test_the_projection_agrees_with_cyclic_reduction(seed):
    rng = np.random.default_rng(seed)
    rates, corners = rng.random((3, 3)) * (rng.random((3, 3)) < 0.8), rng.random((3, 2, 2))
    rates[0, 1] += 3
    rates[1, 1] -= rates.sum()
    corners[1] -= np.diag(corners.sum(axis=(0, 2)) - [rates[:, 0].sum(), 0])
    blocks = [QT(dict(enumerate(row, -1)), corner) for row, corner in zip(rates, corners, strict=True)]
    fast, plain = solve_quadratic(*blocks), solve_quadratic(*blocks, callback=lambda step: None)
    for name in "GRU":
        assert (getattr(fast, name) - getattr(plain, name)).norm(np.inf) < 1e-11
