"""Gauss-Seidel sweeps on z = z P, where P holds the chances of a chain's moves and z the flow through each state."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..._base import Array

#: Every sweep adds this to each flow, which keeps the flows positive and clear of the slow subnormal numbers.
LEAST_FLOW = 1e-300


def _public_product(rows: int, columns: int, pointers: Array, indices: Array, data: Array, x: Array, y: Array) -> None:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import spsolve_triangular

    matrix = csr_array((data, indices, pointers), shape=(rows, columns))
    if x is y:
        identity = csr_array((np.ones(rows), np.arange(rows, dtype=np.int32), np.arange(rows + 1, dtype=np.int32)))
        y[:] = spsolve_triangular(identity - matrix, x)
    else:
        y += matrix @ x


@cache
def _product() -> Callable[..., None]:
    """SciPy's kernel for y += A x. It goes row by row, so with x as y it solves a triangular system.

    That takes a third of the time of the public solvers, and no set-up. But the kernel is private, so it is tried
    first, and they stand in if it has changed.
    """
    try:
        from scipy.sparse._sparsetools import csr_matvec

        x = np.ones(3)
        csr_matvec(3, 3, np.array([0, 0, 1, 2], np.int32), np.array([0, 1], np.int32), np.full(2, 2.0), x, x)
    except (ImportError, TypeError, ValueError):
        return _public_product
    return csr_matvec if x.tolist() == [1, 3, 7] else _public_product


class Pattern:
    """The positions of the entries of a sparse matrix, whose values come with each product."""

    def __init__(self, lengths: Array, columns: Array) -> None:
        self.pointers, self.columns = np.append(0, lengths.cumsum()).astype(np.int32), columns.astype(np.int32)

    def times(self, values: Array, x: Array, add_to: Array | None = None) -> Array:
        """The product with x. Adding it to x itself solves with I minus a strictly lower triangular matrix."""
        y = np.zeros(len(self.pointers) - 1) if add_to is None else add_to
        _product()(len(y), len(x), self.pointers, self.columns, values, x, y)
        return y


def sweep_order(sources: Array, targets: Array) -> Array:
    """The order in which a symmetric sweep meets these moves, which are sorted by target. It skips loops."""
    return np.append(np.flatnonzero(sources < targets), np.flatnonzero(sources > targets)[::-1])


class Moves:
    """The moves of a chain, in `sweep_order`. Those to earlier states are held with the states numbered backward."""

    def __init__(self, sources: Array, targets: Array, size: int) -> None:
        self.sources, self.targets, self.size = sources, targets, size
        self._split = k = np.count_nonzero(sources < targets)
        self._up = Pattern(np.bincount(targets[:k], minlength=size), sources[:k])
        self._down = Pattern(np.bincount(targets[k:], minlength=size)[::-1], size - 1 - sources[k:])

    def forward(self, chances: Array, b: Array) -> Array:
        """The z with z = b + z U, where U holds the moves to later states."""
        z = b.copy()
        return self._up.times(chances[: self._split], z, z)

    def backward(self, chances: Array, b: Array) -> Array:
        """The z with z = b + z L, where L holds the moves to earlier states."""
        z = b[::-1].copy()
        return self._down.times(chances[self._split :], z, z)[::-1]

    def smooth(self, chances: Array, z: Array, sweeps: int) -> Array:
        """The flows after so many symmetric sweeps.

        What one half of a sweep adds is the right-hand side of the next (Eisenstat). That difference is never
        negative, and errs by a rounding of the state's own flow.
        """
        b = self._down.times(chances[self._split :], z[::-1].copy())[::-1]
        for _ in range(sweeps):
            b += LEAST_FLOW
            z = self.forward(chances, b)
            z -= b
            z += LEAST_FLOW
            b = self.backward(chances, z) - z
        return b + z


def ordered_moves(matrix: Any) -> tuple[Moves, Array]:
    """The entries of a sparse matrix off its diagonal, and their values."""
    table = matrix.tocsc().tocoo()
    order = sweep_order(table.row, table.col)
    sources, targets = (ends[order].astype(np.int32, copy=False) for ends in (table.row, table.col))
    return Moves(sources, targets, matrix.shape[0]), table.data[order]
