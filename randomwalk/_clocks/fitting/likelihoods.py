"""The log-likelihood for each time on a grid, and its gradient: of independent times, and of the gaps of a MAP.

A model is a table of rates with a row for each phase. The first columns hold the jumps between the phases, and the
others the ways in which the time ends. The gradient has the table's shape, and holds each phase's total rate fixed.
On its diagonal it has the derivative with respect to minus that total, which is the expected time spent in the phase.
"""

import numpy as np
from scipy.sparse import csr_array

from qtoeplitz._base import Array
from qtoeplitz.finite._dense import inverse, null_vector, off_diagonal

from .grid import Grid

#: Added to a likelihood that is about to be divided by. Only a hopeless model comes near it.
_FLOOR = 1e-200


class Independent:
    """Times with these weights. The table has one column for the end, and a last row with the initial law."""

    def __init__(self, grid: Grid, weights: Array) -> None:
        self.grid, self.weights = grid, weights / weights.sum()

    def __call__(self, table: Array) -> tuple[float, Array]:
        initial, exits, gradient = table[-1, :-1], table[:-1, -1], np.zeros(table.shape)
        matrices, logs, chain_rule = self.grid.exponentials(table[:-1, :-1], exits)
        ending = (matrices.reshape(-1, len(exits)) @ exits).reshape(len(logs), -1)
        densities = ending @ initial + _FLOOR
        shares = self.weights / densities
        gradient[:-1, :-1] = chain_rule(np.multiply.outer(shares, np.outer(initial, exits)))
        gradient[:-1, -1], gradient[-1, :-1] = initial @ np.tensordot(shares, matrices, 1), shares @ ending
        return float(self.weights @ (np.log(densities) + logs)), gradient


class Successive:
    """Gaps at these points of the grid, in this order. The table is D0, without its diagonal, beside D1."""

    def __init__(self, grid: Grid, points: Array) -> None:
        self.grid, count = grid, len(points)
        self.weights = np.bincount(points, minlength=len(grid.points)) / count
        self._used, self._gaps = np.unique(points, return_inverse=True)
        self._by_point = csr_array((np.full(count, 1 / count), (self._gaps, np.arange(count))))

    def __call__(self, table: Array) -> tuple[float, Array]:
        (hidden, arrivals), size, count = np.hsplit(table, 2), len(table), len(self._gaps)
        exits = arrivals.sum(axis=1)
        matrices, logs, chain_rule = self.grid.exponentials(hidden, exits)
        stays = inverse(hidden, exits)
        following = stays @ arrivals
        initial = null_vector(off_diagonal(following))
        steps = matrices[self._used] @ arrivals + _FLOOR
        value, before, after, whole = _forward_backward(initial, steps, self._gaps)
        by_step = self._by_point @ np.einsum("ni,nj->nij", before, after).reshape(count, -1)
        by_step, by_matrix = by_step.reshape(steps.shape), np.zeros(matrices.shape)
        by_matrix[self._used] = by_step @ arrivals.T
        gradient = np.hstack([chain_rule(by_matrix), np.tensordot(matrices[self._used], by_step, ([0, 1], [0, 1]))])
        # The initial law moves with the rates too, as Poisson's equation for the phases after arrivals tells.
        gains = np.linalg.solve(np.eye(size) - following + initial, whole - 1)
        gradient += np.outer(initial @ stays, np.append(following @ gains, gains)) / count
        return value / count + float(self.weights @ logs), gradient


def _forward_backward(initial: Array, steps: Array, order: Array) -> tuple[float, Array, Array, Array]:
    """The logarithm of ``initial`` times the product of the steps in this order, summed; and its derivatives.

    That with respect to each factor is the outer product of two vectors, and the last is that with respect to
    ``initial``. Neighbours are multiplied in pairs, and the pairs in pairs, so NumPy does all the loops.
    """
    size, levels = len(initial), []
    ones, cells = np.ones(size), np.ones(size * size)
    scales = steps.reshape(len(steps), -1) @ cells
    level, value = (steps / scales[:, None, None])[order], float(np.log(scales)[order].sum())
    for _ in range((len(order) - 1).bit_length()):
        levels.append(level := np.concatenate([level, np.eye(size)[None]]) if len(level) % 2 else level)
        level = level[::2] @ level[1::2]
        sums = level.reshape(len(level), -1) @ cells + _FLOOR
        level *= (1 / sums)[:, None, None]
        value += float(np.log(sums).sum())
    whole = level[0] @ ones + _FLOOR
    before, after = initial[None], ones[None]
    for level in reversed(levels):
        pairs = len(level) // 2
        before, after = before[:pairs], after[:pairs]
        later, earlier = np.einsum("ni,nij->nj", before, level[::2]), np.einsum("nij,nj->ni", level[1::2], after)
        later, earlier = (vectors / (vectors @ ones + _FLOOR)[:, None] for vectors in (later, earlier))
        before, after = np.hstack([before, later]).reshape(-1, size), np.hstack([earlier, after]).reshape(-1, size)
    before, after = before[: len(order)], after[: len(order)]
    through = np.einsum("ni,nij->nj", before, levels[0][: len(order)] if levels else level)
    before = before / ((through * after) @ ones * scales[order] + _FLOOR)[:, None]
    return value + float(np.log(initial @ whole)), before, after, whole / (initial @ whole)
