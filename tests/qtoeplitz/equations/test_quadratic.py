import numpy as np
import pytest
from operator_cases import assert_close

from qtoeplitz import (
    QT,
    ConvergenceError,
    InvalidInputError,
    NotApplicableError,
    TooLargeError,
    solve_quadratic,
)
from randomwalk import models

METHODS = ["cr", "lr", "newton", "fixed-point"]


def blocks_of(walk, axis=0):
    blocks = walk.blocks(axis)
    return blocks.down, blocks.local, blocks.up


@pytest.mark.parametrize("method", METHODS)
def test_operators_solve_both_equations(method):
    blocks, steps = blocks_of(models.jackson((1, 0.5), (4, 3), (0.5, 0.2))), []
    solution = solve_quadratic(*blocks, method=method, callback=steps.append)
    down, local, up, G, R = (M[:500, :500] for M in (*blocks, solution.G, solution.R))
    assert np.abs(down + local @ G + up @ G @ G)[:200, :200].max() < 5e-13
    assert np.abs(up + R @ local + R @ R @ down)[:200, :200].max() < 5e-13
    assert_close(G[:200].sum(axis=1), np.ones(200), 1e-11)  # the minimal solution is stochastic
    assert [step.iteration for step in steps] == list(range(1, solution.iterations + 1))
    assert_close(steps[-1].iterate[:9, :9], G[:9, :9], 1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("small", "large"), [(0.5, 2), (0.3j, 1), (1e4, 1.2e4)])
def test_arrays_give_the_solution_of_least_spectral_radius(method, small, large):
    rng = np.random.default_rng(1)
    G, other = (root * (np.eye(4) + 0.02 * rng.random((4, 4))) for root in (small, large))
    solution = solve_quadratic(other @ G, -(other + G), np.eye(4, dtype=int), method=method)
    assert_close(solution.G, G, 1e-12)
    assert_close(solution.R @ other, np.eye(4), 1e-12)


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_scaled_blocks(scale):
    blocks = blocks_of(models.jsq(0.9), 1)
    assert_close(solve_quadratic(*(scale * b for b in blocks)).G[:9, :9], solve_quadratic(*blocks).G[:9, :9], 1e-13)


def test_noise_does_not_widen_the_band():
    # The symbol of G falls below 1e-16 after some 600 positive powers; rounding once kept 6,000.
    solution = solve_quadratic(*blocks_of(models.jackson(services=(1.75, 1.75))), tol=1e-15)
    assert solution.G.bandwidth[1] < 700


def test_a_transient_level_process_has_a_defective_g():
    G = solve_quadratic(*blocks_of(models.jackson((3, 1), (2, 4), (0, 0)))).G
    assert_close(G[:5, :200].sum(axis=1), np.full(5, 2 / 3), 1e-12)


def test_refusals():
    first = QT({}, [[1]])
    with pytest.raises(NotApplicableError, match="no drift.*other coordinate"):
        solve_quadratic(*blocks_of(models.jsq(0.5)))
    with pytest.raises(TooLargeError, match="kernel"):
        solve_quadratic(*blocks_of(models.jackson(services=(1.668, 1.668))))
    with pytest.raises(ConvergenceError, match="maxiter"):
        solve_quadratic(*blocks_of(models.jackson()), maxiter=2)
    with pytest.raises(InvalidInputError, match="'cr', 'lr'"):
        solve_quadratic(1, -3, 1, method="qz")
    with pytest.raises(InvalidInputError, match="shape"):
        solve_quadratic(np.eye(2), np.eye(3), np.eye(3))
    with pytest.raises(InvalidInputError, match="QT operator"):
        solve_quadratic(first, np.eye(2), first)
