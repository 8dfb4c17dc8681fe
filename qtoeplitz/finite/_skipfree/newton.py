"""G by Newton's method from zero, without a subtraction, in time linear in the number of blocks.

With Bₚ = Σ blocks[p + k] Xᵏ over the steps from 0 up, the correction H solves D H - Σ Bₚ H Xᵖ = residual, where D
holds the total rates. That is an M-matrix on pairs of phases. Three identities keep everything nonnegative:

- the next residual is the second-order part of the step just taken;
- M = D - Σ Bₚ has weights·M = (weights·residual + sources)(I - X)⁻¹, which gives the column sums;
- the mass e = 1 - X·1 that has not returned becomes M⁻¹(exits + Σ Bₚ H (1 - Xᵖ·1)).
"""

import numpy as np

from ..._base import Array
from ..._resources import Iteration
from .._convergence import escape_change, relative_change
from .._dense import Factors
from .._squaring import normalised
from .polynomials import blocks_times, evaluate, partial_sums, powers, squares_of, tail_sums
from .steps import PhaseGroup, Steps

#: With less mass than this still to return, the next residual would underflow.
_MIN_UNRETURNED = 1e-280
#: Subtracting this share of a number costs it no digit, however often that is done on the way to a limit.
_SAFE_SHARE = 1 / 64


def _correction(sums: Array, tail: Array, part: PhaseGroup, columns: Array, residual: Array) -> Array:
    """Solve for H, given the Bₚ of a part, the powers of X, and the column sums of M."""
    count, rows, _ = sums.shape
    size, weighted = tail.shape[1] - 1, sums * part.weights[:, None]
    pairs = weighted.reshape(count, -1).T @ tail[:, :-1, :-1].reshape(count, -1)
    rates = pairs.reshape(rows, rows, size, size).transpose(1, 2, 0, 3).reshape(rows * size, -1)
    exits = columns[:, None] + weighted.sum(axis=1).T @ tail[:, :-1, -1]
    return Factors(rates, exits.ravel()).solve_left((residual * part.weights[:, None]).ravel()).reshape(rows, size)


def _unreturned(part: PhaseGroup, rates: Array, columns: Array, lost: Array, before: Array, step: Array) -> Array:
    """The new e. Where a step barely lowers it, it is subtracted: at positive drift M ends up singular there."""
    returned = step.sum(axis=1)
    escape, small = before - returned, returned < _SAFE_SHARE * before
    if not small.all():
        open_, kept = part._replace(weights=part.weights[~small]), part.weights[small] @ rates[small]
        lost = lost + rates[:, small] @ escape[small]
        escape[~small] = open_.solve(rates[np.ix_(~small, ~small)], (columns + kept)[~small], lost[~small])
    return escape


def _solve_part(steps: Steps, part: PhaseGroup, X: Array, run: Iteration) -> None:
    """Fill in a part's rows of X, given those of the earlier parts."""
    phases, count, sure = part.phases, len(steps.blocks) - 1, steps.returns_surely
    blocks, outside = steps.padded()[:, phases], np.ones(len(X))
    outside[phases] = 0
    squares = squares_of(X, count + 1)
    residual = steps.blocks[0, phases] + (evaluate(blocks, squares) @ X)[:, :-1]
    if not (sure or residual.any()):
        return
    crossings, above = steps.crossings(part)[:, phases], tail_sums(blocks)
    for _ in run:
        tail, sums = powers(squares, count), partial_sums(blocks, squares)
        inflow = part.weights @ residual[:, phases] + part.sources
        columns = Factors(X[np.ix_(phases, phases)], X[phases] @ outside).solve_left(inflow)
        factor = 1.0
        if part.drift is not None:
            # Left alone, each rounding would act as a change of drift.
            upward, downward = float((crossings * (tail[1:, phases] @ outside)).sum()), columns.sum()
            factor += (part.drift + downward - part.sources.sum() - upward) / (upward + downward)
            tail[:, phases, -1] *= factor
        own, total = sums[:, :, phases], evaluate(above, squares)
        step = _correction(own, tail, part, columns / factor, residual)
        moved = blocks_times(own, step)
        lost = np.einsum("pij,pj->i", moved, tail[:, :-1, -1]) + steps.exits[phases]
        lost += total[:, :-1] @ (X[:-1, -1] * outside[:-1])
        X[phases, :-1] += step
        X[phases, -1] = escape = _unreturned(
            part, total[:, phases], columns / factor, lost, X[phases, -1] * factor, step
        )
        change = relative_change(step, normalised(X)[phases, :-1])
        change = max(change, float(escape.max()) if sure else escape_change(step, escape))
        run.report(change, X.copy() if run.callback else None)
        if change <= run.tol or escape.max() < _MIN_UNRETURNED:
            break
        squares = squares_of(X, count + 1)
        second = partial_sums(moved[1:], [square[:-1, :-1] for square in squares])
        residual = np.tensordot(blocks_times(second[:, :, phases], step), tail[:-1, :-1, :-1], ((0, 2), (0, 1)))
        if residual.max() < _MIN_UNRETURNED and not sure:
            break
    if sure:
        X[phases, -1] = 0
        normalised(X)


def by_newton(steps: Steps, run: Iteration) -> Array:
    """G, with a last state for never returning."""
    steps.check_scalable()
    X, totals = np.zeros((len(steps.exits) + 1,) * 2), steps.totals()
    X[:, -1] = 1
    # Each phase gets its own unit of time, a power of two, so that no product of two rates can underflow.
    units = np.ldexp(1.0, np.frexp(totals)[1])
    parts = []
    for phases, weights, sources, drift in steps.parts:
        size = (weights * units[phases]).max()
        parts.append(PhaseGroup(phases, weights * units[phases] / size, sources / size, drift and drift / size))
    steps = Steps(steps.blocks / units[:, None], steps.exits / units, parts)
    for part in parts:
        _solve_part(steps, part, X, run)
    return X
