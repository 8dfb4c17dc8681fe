"""Subtraction-free elimination on M-matrices (Grassmann, Taksar and Heyman), in blocks.

A matrix is given by ``rates``, its negated off-diagonal entries, and ``exits``, its row sums. The
diagonal of ``rates`` is ignored. A leading block and its Schur complement have the same form (Nguyen
and Poloni, Lemma 3), so all the work is products of nonnegative matrices. The same formulas hold for
complex entries, where they still keep small row sums exact.
"""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from ..._base import EPS, Array, SingularError, numpy_threads, single_thread

#: Blocks up to this size go to LAPACK.
_LEAF = 56
#: LAPACK's pivot is kept if it is this close to the subtraction-free one, itself a rounded sum.
_PIVOT_ERROR = 6 * EPS
#: Below this many rows a matrix product is over before a second thread has woken.
_THREADED_SIZE = 96
#: An inverse is used to censor only if it stays this far from overflow, relative to the rates.
_LARGEST_SOJOURN = 1e150


def threads_for(size: int) -> AbstractContextManager[Any]:
    """The BLAS threading that suits square blocks of this size."""
    return single_thread if size < _THREADED_SIZE else numpy_threads


def off_diagonal(matrix: Array) -> Array:
    """A copy with zeros on the diagonal."""
    copy = matrix.copy()
    copy.flat[:: len(copy) + 1] = 0
    return copy


def assemble(rates: Array, exits: Array) -> Array:
    """The M-matrix itself."""
    matrix = np.subtract(0, rates, dtype=np.result_type(rates, exits), order="C")
    diagonal = matrix.reshape(-1)[:: len(exits) + 1]
    diagonal[:] = 0
    diagonal[:] = exits - matrix.sum(axis=1)
    return matrix


def _invert_leaf(rates: Array, exits: Array, out: Array) -> int:
    """Invert by LAPACK if its pivots prove accurate. Return how many leading pivots did.

    The transpose is diagonally dominant by columns, so its LU needs no interchange and subtracts only
    in the pivots. Their errors can grow geometrically though no single step cancels much, so each is
    checked: the chances of moving on and of leaving must add up to one.
    """
    size, matrix = len(exits), assemble(rates, exits)
    if matrix.dtype.kind == "c":
        getrf, getri, trsv, trmv = lapack.zgetrf, lapack.zgetri, blas.ztrsv, blas.ztrmv
    else:
        getrf, getri, trsv, trmv = lapack.dgetrf, lapack.dgetri, blas.dtrsv, blas.dtrmv
    factors, order, _ = getrf(matrix.T, overwrite_a=True)
    factors[-1, -1] = 1
    leaving = trsv(factors, exits, trans=1)
    not_moving = trmv(factors, np.ones(size), lower=1, trans=1, diag=1)
    accurate = (abs(leaving - not_moving) <= _PIVOT_ERROR) & (order == np.arange(size))
    # Nothing depends on the last pivot, so it is simply replaced.
    accurate[-1], factors[-1, -1] = leaving[-1] != 0, leaving[-1]
    if not accurate.all():
        return int(accurate.argmin())
    out[...] = getri(factors, order, overwrite_lu=True)[0].T
    return size


def _invert(rates: Array, exits: Array, out: Array) -> None:
    size = len(exits)
    if size == 1:
        if exits[0] == 0:
            raise SingularError("the M-matrix is singular: from some rows no positive row sum can be reached")
        out[0, 0] = 1 / exits[0]
        return
    # A multiple of eight suits the BLAS kernels.
    k = size // 2 if size <= _LEAF else (size + 8) // 16 * 8
    if size <= _LEAF:
        k = max(k, _invert_leaf(rates, exits, out))
        if k == size:
            return
    first, last, out_of, into = out[:k, :k], out[k:, k:], rates[:k, k:], rates[k:, :k]
    _invert(rates[:k, :k], exits[:k] + out_of.sum(axis=1), first)
    hitting, visits = first @ out_of, into @ first
    censored = into @ hitting
    censored += rates[k:, k:]
    _invert(censored, exits[k:] + visits @ exits[:k], last)
    np.matmul(hitting, last, out=out[:k, k:])
    np.matmul(last, visits, out=out[k:, :k])
    first += hitting @ out[k:, :k]


def inverse(rates: Array, exits: Array) -> Array:
    """The inverse of the M-matrix with off-diagonal entries ``-rates`` and row sums ``exits``."""
    out = np.empty(rates.shape, np.result_type(rates, exits, float))
    if len(exits):
        with np.errstate(over="ignore", invalid="ignore"):
            _invert(rates, exits.astype(out.dtype, copy=False), out)
        if not np.isfinite(out).all():
            raise SingularError("the M-matrix is singular to working precision: its inverse overflows")
    return out


class Factors:
    """A block LU factorisation of an M-matrix, at less than half the cost of its inverse."""

    def __init__(self, rates: Array, exits: Array) -> None:
        self.stages: list[tuple[Array, Array, Array]] = []
        while len(exits) > 2 * _LEAF:
            k = (len(exits) + 8) // 16 * 8
            out_of, into = rates[:k, k:], rates[k:, :k]
            first = inverse(rates[:k, :k], exits[:k] + out_of.sum(axis=1))
            hitting = first @ out_of
            self.stages.append((first, hitting, into))
            censored = into @ hitting
            censored += rates[k:, k:]
            rates, exits = censored, exits[k:] + into @ (first @ exits[:k])
        self.last = inverse(rates, exits)

    def solve(self, b: Array, stage: int = 0, out: Array | None = None) -> Array:
        """M⁻¹ b."""
        if stage == len(self.stages):
            return np.matmul(self.last, b, out=out)
        first, hitting, into = self.stages[stage]
        k = len(first)
        x = np.empty(b.shape, np.result_type(b, self.last)) if out is None else out
        rest = into @ np.matmul(first, b[:k], out=x[:k])
        rest += b[k:]
        x[:k] += hitting @ self.solve(rest, stage + 1, x[k:])
        return x

    def solve_left(self, b: Array, stage: int = 0) -> Array:
        """b M⁻¹."""
        if stage == len(self.stages):
            return b @ self.last
        first, hitting, into = self.stages[stage]
        k = len(first)
        rest = self.solve_left(b[..., k:] + b[..., :k] @ hitting, stage + 1)
        return np.concatenate([(b[..., :k] + rest @ into) @ first, rest], axis=-1)


def _censor_some(rates: Array) -> tuple[Array, Array]:
    """Choose states to censor: an order that puts them first, and their expected sojourn times."""
    size, largest = len(rates), rates.max()
    k = size - 1 if size <= _LEAF else size // 2
    while k > 1:
        try:
            sojourn = inverse(rates[:k, :k], rates[:k, k:].sum(axis=1))
            if sojourn.max() / _LARGEST_SOJOURN * largest <= 1:
                return np.arange(size), sojourn
        except SingularError:
            pass  # These states hold the chain for longer than a float can say; fewer will not.
        k //= 2
    totals = rates.sum(axis=1)
    order = np.roll(np.arange(size), -int(totals.argmax()))
    return order, inverse(np.zeros((1, 1)), totals[order[:1]])


def null_vector(rates: Array) -> Array:
    """The stationary vector of an irreducible chain. Entries too small for a float come out as zero."""
    stages = []
    while len(rates) > 1:
        rates = off_diagonal(rates)
        order, sojourn = _censor_some(rates)
        if order[0]:
            rates = rates[np.ix_(order, order)]
        k = len(sojourn)
        visits = rates[k:, :k] @ sojourn
        rates = rates[k:, k:] + visits @ rates[:k, k:]
        stages.append((order, visits))
    law = np.ones(1)
    for order, visits in reversed(stages):
        law = np.roll(np.concatenate([law @ visits, law]), order[0])
        law /= law.sum()
    return law
