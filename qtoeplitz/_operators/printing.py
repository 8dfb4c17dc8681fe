"""Operators as text."""

import math

import numpy as np

from .._arithmetic import Parts
from .._base import DEFAULT_TOL

#: The rows and columns shown of a semi-infinite operator, and at each end of a finite one.
_LEADING, _EDGE = 5, 3


def summary(operator: Parts) -> str:
    """One line on the parts."""
    items = [f"shape {operator.shape}"] * operator.is_finite
    items.append(f"bandwidth {operator.band.lower, operator.band.upper}")
    for name, corner in [("correction", operator.corner), ("end correction", operator.end)][: 1 + operator.is_finite]:
        items.append(f"{name} {corner.shape[0]} by {corner.shape[1]} of rank {corner.rank}")
    items += [f"limit of length {len(operator.limit)}"] * bool(len(operator.limit))
    return f"QT: {', '.join(items)}"


def _shown(size: float) -> list[int | None]:
    """The indices to print, with None for the gap."""
    if size == math.inf:
        return [*range(_LEADING), None]
    indices = range(int(size))
    return [*indices] if size <= 2 * _EDGE + 1 else [*indices[:_EDGE], None, *indices[-_EDGE:]]


def table(operator: Parts) -> str:
    """The summary, and the entries in the corners."""
    if 0 in operator.shape:
        return summary(operator)
    rows, columns = map(_shown, operator.shape)
    values = operator.window(*(np.array([i for i in axis if i is not None]) for axis in (rows, columns)))
    # Entries below the tolerance are noise of the compression, and would hide the structure.
    values[np.abs(values) <= DEFAULT_TOL * operator.norm()] = 0
    entries = iter(values.ravel())
    cells = [
        [("" if j is None else ":") if i is None else "..." if j is None else f"{next(entries):.5g}" for j in columns]
        for i in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join([summary(operator), *("  ".join(map(str.rjust, row, widths)).rstrip() for row in cells)])
