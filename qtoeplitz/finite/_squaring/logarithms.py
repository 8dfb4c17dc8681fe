"""Sums and products of nonnegative matrices whose entries underflow. Each is held as its logarithm."""

import numpy as np

from ..._base import Array

#: A float above this has lost no digit to underflow in the terms that it was summed from.
SAFE = 1e-250


def log_of(values: Array) -> Array:
    """The logarithm, which is minus infinity at zero."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def log_sum(logs: Array, axis: int = -1) -> Array:
    """The logarithm of a sum, from those of its terms."""
    return np.logaddexp.reduce(logs, axis=axis, initial=-np.inf)


def scaled_rows(logs: Array) -> tuple[Array, Array]:
    """Rows whose largest entry is one, and a column with the logarithms of their factors."""
    shifts = logs.max(axis=-1, keepdims=True, initial=-np.inf)
    return np.exp(logs - np.where(shifts > -np.inf, shifts, 0)), shifts


def log_product(left: Array, right: Array) -> Array:
    """log(exp(left) @ exp(right)), of two matrices or two stacks of them.

    Entries that underflow even after scaling are summed term by term.
    """
    turned = right.swapaxes(-1, -2)
    (rows, row_shifts), (columns, column_shifts) = scaled_rows(left), scaled_rows(turned)
    product = rows @ columns.swapaxes(-1, -2)
    result = log_of(product) + row_shifts + column_shifts.swapaxes(-1, -2)
    lost = (product < SAFE) & ((left > -np.inf) @ (right > -np.inf).astype(float) > 0)
    for column in np.flatnonzero(lost.any(axis=tuple(range(lost.ndim - 1)))):
        where = lost[..., column].nonzero()
        result[..., column][where] = log_sum(left[where] + turned[..., column, :][where[:-1]])
    return result
