"""The norms of an operator that add up its entries."""

from collections.abc import Iterator

import numpy as np

from .._arithmetic import Parts, without_zero_lines
from .._base import Array
from .._errors import TooLargeError

#: The entrywise norms visit every entry of the correction; this many take about half a minute.
_MAX_VISITS = 2**34
_CHUNK = 2**18


def _chunks(start: int, stop: int, columns: int) -> Iterator[Array]:
    if (stop - start) * columns > _MAX_VISITS:
        raise TooLargeError(
            f"this norm visits all {stop - start:,} by {columns:,} entries of the correction, and the limit is "
            f"{_MAX_VISITS:,}; use norm(2), or the factors"
        )
    step = max(_CHUNK // max(columns, 1), 16)
    return (np.arange(first, min(first + step, stop)) for first in range(start, stop, step))


def qt1_norm(operator: Parts) -> float:
    """Σ (1 + |k|) |a[k]| + Σ |E[i, j]| (Ferragina, Theorem 2.9), with both corners in E."""
    band = operator.visible()
    total = np.abs(band.coefficients) @ (1 + np.abs(band.powers))
    for corner in (operator.corner, operator.end):
        total += sum(np.abs(corner.left[:, rows].T @ corner.right).sum() for rows in _chunks(0, *corner.shape))
    return float(total)


def row_norm(operator: Parts) -> float:
    """The supremum of the rows' absolute sums. All rows between the corners have one sum, so few are visited."""
    band, corner, end, limit = operator.visible(), operator.corner.shape, operator.end.shape, operator.limit
    enough = max(*corner, len(limit)) + max(end) + 2 * len(band.coefficients)
    if operator.is_finite:
        rows, columns = without_zero_lines(operator).shape
        spare = max(min(rows, columns) - enough, 0)
        rows, columns = rows - spare, columns - spare
    else:
        rows, columns = enough, 2 * enough
    operator = operator._replace(shape=(rows, columns))
    tails = np.append(np.abs(band.coefficients[::-1]).cumsum()[::-1], 0)
    # A limit keeps the rows whose band has not yet left it among those of the corner.
    top = min(max(corner[0], len(limit) + band.lower + 1 if len(limit) else 0), rows)
    cuts = sorted({0, top, rows - end[0], rows})
    best = 0.0
    for start, stop in zip(cuts, cuts[1:], strict=False):
        first = max(corner[1], len(limit)) if start < top else 0
        last = max(columns - end[1], first) if stop > rows - end[0] else columns
        touched = np.append(np.arange(first), np.arange(last, columns))
        for chunk in _chunks(start, stop, len(touched)):
            before, after = (tails.take(edge - chunk + band.lower, mode="clip") for edge in (first, last))
            best = max(best, float((np.abs(operator.window(chunk, touched)).sum(axis=1) + before - after).max()))
    return max(best, band.norm() + float(np.abs(limit).sum())) if len(limit) else best
