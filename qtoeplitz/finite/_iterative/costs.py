"""What each way of solving a sparse chain costs, in nanoseconds fitted to grids of one to four dimensions."""

import math
from typing import Any

import numpy as np

from ..._errors import TooLargeError
from .._elimination import Sweep

#: The iteration holds some 120 bytes for each move at its peak, which makes 6 GB.
MAX_MOVES = 50_000_000
#: A sparse LU cannot be interrupted. Within this time its factors also stay below about 1 GB.
_LONGEST_LU = 1e10


def as_moves(rates: Any) -> Any:
    """The rates in compressed rows with 32-bit indices, and with no zeros, repeats or diagonal."""
    from scipy.sparse import csr_array

    if rates.nnz > MAX_MOVES:
        raise TooLargeError(
            f"the chain has {rates.nnz:,} moves among {rates.shape[0]:,} states, and the limit is {MAX_MOVES:,} moves; "
            "cut it shorter, or merge states that behave alike"
        )
    rates = csr_array(rates, dtype=float)
    indices = (part.astype(np.int32, copy=False) for part in (rates.indices, rates.indptr))
    rates = csr_array((rates.data, *indices), shape=rates.shape)
    if rates.has_canonical_format and rates.data.all() and not rates.diagonal().any():
        return rates
    moves = rates.tocoo()
    kept = (moves.row != moves.col) & (moves.data != 0)
    return csr_array((moves.data[kept], (moves.row[kept], moves.col[kept])), shape=rates.shape)


class Costs:
    """The costs of reaching the relative error ``aim``, from the ``width`` of the layers in the given order."""

    def __init__(self, rates: Any, aim: float) -> None:
        size, moves = rates.shape[0], rates.tocoo(copy=False)
        sweep = Sweep(moves.row, moves.col, size)
        self.width = width = max(sweep.width - sweep.block, 1)
        self.elimination = 5e6 + 1e3 * size * min(width**2, 20) + 0.1 * sweep.work
        # The ordering by minimum degree is slow on states with very many neighbours.
        degrees = np.bincount(moves.col, minlength=size) + np.diff(rates.indptr)
        lu = 1e6 + size * (2e3 + 50 * width) + 100 * rates.nnz + 3.0 * width**3 + np.square(degrees, dtype=float).sum()
        self.lu = float(lu) if lu <= _LONGEST_LU else math.inf
        digits = 4 - math.log10(aim)
        self.iteration = 2e7 + (320 * size + 20 * rates.nnz) * digits * math.log10(10 * size / width)
