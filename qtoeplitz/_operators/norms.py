"""Norms of quasi-Toeplitz operators."""

import math
from collections.abc import Iterator

import numpy as np

from .._base import EPS, Array, TooLargeError
from .._symbols import inner, inverse_factors, maximum_modulus
from .arithmetic import Parts, multiply

#: The entrywise norms visit every entry of the correction; this many take about half a minute.
_MAX_VISITS = 2**34
_CHUNK = 2**18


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

    With A*A = T + U Vᵀ, a number s above max |a|² is an eigenvalue when Vᵀ(s - T)⁻¹U has the
    eigenvalue 1. The largest eigenvalue of that small matrix falls as s grows.
    """
    from scipy.optimize import brentq

    essential = maximum_modulus(operator.band)
    if operator.corner.norm <= EPS * essential:
        return essential
    if essential <= EPS * operator.corner.norm:
        return operator.corner.norm
    scale = essential + operator.corner.norm
    unit = operator.scaled(1 / scale)
    gram = multiply(unit.transposed().conjugated(), unit, EPS)
    if gram.corner.rank == 0:
        return essential
    edge = (essential / scale) ** 2

    def excess(log_gap: float) -> float:
        shifted = Parts(gram.band).scaled(-1).shifted(edge + math.exp(log_gap))
        upper, lower = inverse_factors(shifted.band, EPS)
        small = inner(lower.transposed().apply(gram.corner.right), upper.apply(gram.corner.left))
        return float(np.linalg.eigvals(small).real.max()) - 1

    above, previous = math.log(2.0), -1.0
    for log_gap in np.log(10.0) * np.arange(-1, -12, -1):
        try:
            value = excess(log_gap)
        except TooLargeError:  # so near the edge that the gap is below 1e-10 of the symbol's curvature
            break
        if value > 0:
            return scale * math.sqrt(edge + math.exp(brentq(excess, log_gap, above, xtol=4 * EPS)))
        # Near the edge the value moves like the root of the gap, so half a step more is all that is left.
        if math.exp(log_gap) < 1e-5 * edge and value + 3 * abs(value - previous) < 0:
            break
        above, previous = log_gap, value
    return essential
