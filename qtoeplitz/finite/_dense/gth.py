"""Subtraction-free elimination on M-matrices (Grassmann, Taksar and Heyman), in blocks.

A matrix is given by ``rates``, its negated off-diagonal entries, and ``exits``, its row sums. The
diagonal of ``rates`` is ignored. A leading block and its Schur complement have the same form (Nguyen
and Poloni, Lemma 3), so all the work is products of nonnegative matrices. The same formulas hold for
complex entries, where they still keep small row sums exact.
"""

from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from ..._base import EPS, Array
from ..._errors import SingularError
from ..._resources import numpy_threads, single_thread
from .reductions import is_finite, largest, ones, row_sums

#: Blocks up to this size go to LAPACK.
_LEAF = 56
#: LAPACK's pivot is kept if it is this close to the subtraction-free one, itself a rounded sum.
_PIVOT_ERROR = 6 * EPS
#: Below this many rows a matrix product is over before a second thread has woken.
_THREADED_SIZE = 96
#: An inverse is used to censor only if it stays this far from overflow, relative to the rates.
_LARGEST_SOJOURN = 1e150
_ROUTINES = {
    "f": (lapack.dgetrf, lapack.dgetri, blas.dtrsv, blas.dtrmv, blas.daxpy),
    "c": (lapack.zgetrf, lapack.zgetri, blas.ztrsv, blas.ztrmv, blas.zaxpy),
}


def threads_for(size: int) -> AbstractContextManager[Any]:
    """The BLAS threading that suits square blocks of this size."""
    return single_thread if size < _THREADED_SIZE else numpy_threads


def off_diagonal(matrix: Array) -> Array:
    """A copy with zeros on the diagonal."""
    copy = matrix.copy()
    copy.ravel()[:: len(copy) + 1] = 0
    return copy


def assemble(rates: Array, exits: Array) -> Array:
    """The M-matrix itself."""
    matrix = np.subtract(0.0 if exits.dtype.kind != "c" else 0j, rates, order="C")
    diagonal = matrix.ravel()[:: len(exits) + 1]
    diagonal.fill(0)
    np.subtract(exits, row_sums(matrix), diagonal)
    return matrix


@lru_cache(maxsize=_LEAF)
def _no_interchange(size: int) -> list[int]:
    return list(range(size))


def _factor_leaf(rates: Array, exits: Array) -> tuple[Array, Array] | int:
    """LAPACK's LU of the transpose if its pivots prove accurate; otherwise how many leading ones did.

    The transpose is diagonally dominant by columns, so its LU needs no interchange and subtracts only
    in the pivots. Their errors can grow geometrically though no single step cancels much, so each is
    checked: the chances of moving on and of leaving must add up to one.
    """
    size, matrix = len(exits), assemble(rates, exits)
    getrf, _, trsv, trmv, axpy = _ROUTINES[matrix.dtype.kind]
    factors, order, _ = getrf(matrix.T, True)
    factors[-1, -1] = 1
    # The options go by position, which is faster: stride, offset, lower, transposed, unit diagonal.
    leaving = trsv(factors, exits, 1, 0, 0, 1)
    errors = abs(axpy(leaving, trmv(factors, ones(size), 0, 1, 1, 1, 1), size, -1.0))
    # Nothing depends on the last pivot, so it is simply replaced.
    factors[-1, -1] = last = leaving.item(-1)
    errors[-1] = last == 0
    if not (largest(errors) <= _PIVOT_ERROR and order.tolist() == _no_interchange(size)):
        return int(((errors <= _PIVOT_ERROR) & (order == np.arange(size))).argmin())
    return factors, order


def _invert_leaf(rates: Array, exits: Array) -> Array | int:
    """The inverse from `_factor_leaf`, or its count of accurate pivots."""
    found = _factor_leaf(rates, exits)
    return found if isinstance(found, int) else _ROUTINES[found[0].dtype.kind][1](*found, 3 * len(exits), True)[0].T


def _invert(rates: Array, exits: Array, out: Array, accurate: int | None = None) -> None:
    """Invert into ``out``. If LAPACK has been tried on this block, ``accurate`` of its pivots were."""
    size = len(exits)
    if size == 1:
        if exits[0] == 0:
            raise SingularError("the M-matrix is singular: some of its phases have no way out")
        out[0, 0] = 1 / exits[0]
        return
    found = _invert_leaf(rates, exits) if size <= _LEAF and accurate is None else accurate or 0
    if not isinstance(found, int):
        out[...] = found
        return
    # A multiple of eight suits the BLAS kernels.
    k = max(size // 2, found) if size <= _LEAF else (size + 8) // 16 * 8
    first, last, out_of, into = out[:k, :k], out[k:, k:], rates[:k, k:], rates[k:, :k]
    _invert(rates[:k, :k], exits[:k] + row_sums(out_of), first)
    hitting, visits = first @ out_of, into @ first
    censored = into @ hitting
    censored += rates[k:, k:]
    _invert(censored, exits[k:] + visits @ exits[:k], last)
    np.matmul(hitting, last, out=out[:k, k:])
    np.matmul(last, visits, out=out[k:, :k])
    first += hitting @ out[k:, :k]


def inverse(rates: Array, exits: Array) -> Array:
    """The inverse of the M-matrix with off-diagonal entries ``-rates`` and row sums ``exits``."""
    out = _invert_leaf(rates, exits) if 1 < len(exits) <= _LEAF else 0
    if isinstance(out, int):
        accurate, out = out, np.empty(rates.shape, np.result_type(rates, exits, float))
        if not len(exits):
            return out
        with np.errstate(over="ignore", invalid="ignore"):
            _invert(rates, exits.astype(out.dtype, copy=False), out, accurate)
    if not is_finite(out):
        raise SingularError("the M-matrix is singular to working precision: its inverse overflows")
    return out


class Factors:
    """A block LU factorisation of an M-matrix, at less than half the cost of its inverse."""

    __array_ufunc__ = None  # so that an array on the left of @ defers to it

    def __init__(self, rates: Array, exits: Array) -> None:
        self.stages: list[tuple[Array, Array, Array]] = []
        while len(exits) > 2 * _LEAF:
            k = (len(exits) + 8) // 16 * 8
            out_of, into = rates[:k, k:], rates[k:, :k]
            first = inverse(rates[:k, :k], exits[:k] + row_sums(out_of))
            hitting = first @ out_of
            self.stages.append((first, hitting, into))
            censored = into @ hitting
            censored += rates[k:, k:]
            rates, exits = censored, exits[k:] + into @ (first @ exits[:k])
        self.last = inverse(rates, exits)

    def solve(self, b: Array, stage: int = 0, out: Array | None = None) -> Array:
        """M⁻¹ b. An array for ``out`` must be contiguous, and of the result's type."""
        if stage == len(self.stages):
            return self.last.dot(b, out)
        first, hitting, into = self.stages[stage]
        k = len(first)
        x = np.empty(b.shape, np.result_type(b, self.last)) if out is None else out
        rest = into @ np.matmul(first, b[:k], out=x[:k])
        rest += b[k:]
        x[:k] += hitting @ self.solve(rest, stage + 1, x[k:])
        return x

    def solve_left(self, b: Array, stage: int = 0, out: Array | None = None) -> Array:
        """b M⁻¹."""
        if stage == len(self.stages):
            return b.dot(self.last) if out is None else np.matmul(b, self.last, out=out)
        first, hitting, into = self.stages[stage]
        k = len(first)
        x = np.empty(b.shape, np.result_type(b, self.last)) if out is None else out
        rest = b[..., :k] @ hitting
        rest += b[..., k:]
        entering = self.solve_left(rest, stage + 1, x[..., k:]) @ into
        entering += b[..., :k]
        np.matmul(entering, first, out=x[..., :k])
        return x

    # As a factor of a `Product` it stands for the inverse.
    dot, __rmatmul__ = solve, solve_left


def _censor_some(rates: Array) -> tuple[int, Array]:
    """Choose states to censor: the first of a run of them, and their expected sojourn times."""
    size, fastest = len(rates), largest(rates)
    k = size - 1 if size <= _LEAF else size // 2
    while k > 1:
        try:
            sojourn = inverse(rates[:k, :k], row_sums(rates[:k, k:]))
            if largest(sojourn) / _LARGEST_SOJOURN * fastest <= 1:
                return 0, sojourn
        except SingularError:
            pass  # These states hold the chain for longer than a float can say; fewer will not.
        k //= 2
    totals = rates.sum(axis=1)
    first = int(totals.argmax())
    return first, inverse(np.zeros((1, 1)), totals[first : first + 1])


def _null_of_leaf(rates: Array) -> Array | None:
    """The stationary vector from one LU, if that is accurate and the last state is not very rare."""
    if isinstance(found := _factor_leaf(rates[:-1, :-1], rates[:-1, -1]), int):
        return None
    law = ones(len(rates)).copy()
    law[:-1] = blas.dtrsv(found[0], blas.dtrsv(found[0], rates[-1, :-1], 1, 0, 1, 0, 1))
    return law / total if (total := blas.dasum(law)) < _LARGEST_SOJOURN else None


def null_vector(rates: Array) -> Array:
    """The stationary vector of an irreducible chain. Entries too small for a float come out as zero."""
    stages, size, law = [], len(rates), ones(1).copy()
    while size > 1:
        if size <= _LEAF and (found := _null_of_leaf(rates)) is not None:
            law = found
            break
        rates = off_diagonal(rates)
        first, sojourn = _censor_some(rates)
        if first:
            rates = np.roll(rates, -first, axis=(0, 1))
        k = len(sojourn)
        visits, size = rates[k:, :k].dot(sojourn), size - k
        stages.append((first, visits))
        if size > 1:
            rates = rates[k:, k:] + visits @ rates[:k, k:]
    for first, visits in reversed(stages):
        law = np.concatenate([law.dot(visits), law])
        law = (np.roll(law, first) if first else law) / row_sums(law)
    return law
