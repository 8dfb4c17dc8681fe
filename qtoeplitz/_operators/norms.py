"""Norms of quasi-Toeplitz operators."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from .._base import EPS, TINY, Array, TooLargeError
from .._symbols import Band, inner, inverse_root, maximum_modulus
from .arithmetic import Parts, multiply
from .lowrank import orthonormalise

#: The entrywise norms visit every entry of the correction; this many take about half a minute.
_MAX_VISITS = 2**34
_CHUNK = 2**18
#: An eigenvalue of A*A is bracketed at these distances above max |a|², as shares of that. Below the first,
#: the rounding of |a|² could close the gap.
_GAPS = (64 * EPS, 1e-12, 1e-8, 1e-2)


def _row_chunks(operator: Parts) -> Iterator[Array]:
    rows, columns = operator.corner.shape
    if rows * columns > _MAX_VISITS:
        raise TooLargeError(
            f"this norm visits all {rows:,} by {columns:,} entries of the correction, and the limit is "
            f"{_MAX_VISITS:,}; use norm(2), or the factors"
        )
    step = max(_CHUNK // max(columns, 1), 16)
    return (np.arange(start, min(start + step, rows)) for start in range(0, rows, step))


def qt1_norm(operator: Parts) -> float:
    """Σ (1 + |k|) |a[k]| + Σ |E[i, j]| (Ferragina, Theorem 2.9)."""
    band, (left, right, _) = operator
    corner = sum(np.abs(left[:, rows].T @ right).sum() for rows in _row_chunks(operator))
    return float(np.abs(band.coefficients) @ (1 + np.abs(band.powers)) + corner)


def row_norm(operator: Parts) -> float:
    """The supremum of the rows' absolute sums. Far rows hold the whole symbol."""
    band, width = operator.band, operator.corner.shape[1]
    tails = np.append(np.abs(band.coefficients[::-1]).cumsum()[::-1], 0)
    best = band.norm()
    for rows in _row_chunks(operator):
        beyond = tails.take(width - rows + band.lower, mode="clip")
        best = max(best, float((np.abs(operator.window(rows, np.arange(width))).sum(axis=1) + beyond).max()))
    return best


def spectral_norm(operator: Parts) -> float:
    """The largest singular value: max |a| on the circle, or an isolated one above it.

    With A*A = T + E and (s - T)⁻¹ = W*W, a number s above max |a|² is an eigenvalue when W E W* has
    the eigenvalue 1. The largest eigenvalue of that Hermitian matrix of low rank falls as s grows.
    """
    from scipy.optimize import brentq

    essential = maximum_modulus(operator.band)
    if operator.corner.norm <= EPS * essential:
        return essential
    if essential <= EPS * operator.corner.norm:
        return operator.corner.norm
    scale = essential + operator.corner.norm
    unit = operator.scaled(1 / scale)
    adjoint = unit.transposed().conjugated()
    corner = multiply(adjoint, unit, EPS).corner
    if corner.rank == 0:
        return essential
    edge, below = (essential / scale) ** 2, Parts(adjoint.band.times(unit.band).scaled(-1))

    @cache
    def excess(log_gap: float) -> float:
        gap = math.exp(log_gap)
        root = inverse_root(below.shifted(edge + gap).band, max(corner.shape), gap)
        basis, triangle = orthonormalise(root.apply(corner.left))
        small = triangle @ inner(Band(root.coefficients.conj(), 0).apply(corner.right), basis)
        return math.log(max(np.linalg.eigvalsh(small + small.conj().T)[-1] / 2, TINY))

    ladder = [*(math.log(share * edge) for share in _GAPS), math.log(2.0)]
    # The wide gap is the cheapest to try, and settles most large corrections.
    rung = len(_GAPS) if excess(ladder[-2]) > 0 else next(k for k, at in enumerate(ladder) if excess(at) <= 0)
    if rung == 0:
        return essential
    low, high = ladder[rung - 1 : rung + 1]
    found = brentq(excess, low, high, xtol=4 * EPS * max(edge / math.exp(high), 1))
    return scale * math.sqrt(edge + math.exp(found))
