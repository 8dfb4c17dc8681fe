"""A counter's law in modes: the nearest in the sum of squares, with its mass and two moments put right."""

import numpy as np

from qtoeplitz._base import Array

from ..._spaces import Basis

#: A long sequence is projected in pieces of two to this power, which all share one table of the modes.
_LOG_PIECE = 11


def _inverse_tilt(basis: Basis, values: Array) -> Array:
    """The factors that undo the tilt of the basis's columns, and apply it to a law."""
    explicit, _, _, _, period, tilt = basis.resolution
    steps = (np.minimum(values, explicit) - basis.boundary).clip(0) + (values - explicit).clip(0) // period * period
    return np.exp(np.minimum(2 * tilt * steps, 700))


def _binomials(basis: Basis, values: Array) -> Array:
    """For each value: 1, its excess over the boundary, and that excess choose 2."""
    excess = (values - basis.boundary).clip(0).astype(float)
    return np.column_stack([np.ones(len(values)), excess, excess * (excess - 1) / 2])


def _with_moments(basis: Basis, rows: Array, wanted: Array) -> Array:
    """Give rows of modes these sums of `_binomials`, by changing the slowest modes. Tilted modes keep them anyway."""
    if basis.resolution.tilt:
        return rows
    moments, last = basis.columns.moments(basis.boundary)[[0, 2, 3]], slice(-3 * basis.resolution.period, None)
    sizes = np.abs(moments[:, last]).max(axis=1)
    rows[..., last] += (wanted - rows @ moments.T) / sizes @ np.linalg.pinv(moments[:, last] / sizes[:, None]).T
    return rows


def modes_of_values(basis: Basis, values: Array) -> Array:
    """The modes of each of some single values."""
    values, where = np.unique(values, return_inverse=True)
    rows, far = basis.columns.at(values) * _inverse_tilt(basis, values)[:, None], values >= basis.explicit
    rows[far] = _with_moments(basis, rows[far], _binomials(basis, values[far]))
    return rows[where]


def modes_of_sequence(basis: Basis, low: int, weights: Array) -> Array:
    """The modes of the laws whose last axis holds the probabilities of the values from ``low`` on."""
    columns, values = basis.columns, np.arange(low + weights.shape[-1])
    weights = np.pad(weights, [(0, 0)] * (weights.ndim - 1) + [(low, 0)])
    near, far = np.split(weights * _inverse_tilt(basis, values), [basis.explicit], axis=-1)
    rows = np.zeros((*weights.shape[:-1], len(basis)))
    if count := far.shape[-1]:
        piece = 2**_LOG_PIECE
        table, total = columns.first(min(count, piece))[basis.explicit :, basis.explicit :], rows[..., basis.explicit :]
        for first in reversed(range(0, count, piece)):  # Horner's rule
            part = far[..., first : first + piece]
            total = part @ table[: part.shape[-1]] + (total @ columns.step.square(_LOG_PIECE) if count > piece else 0)
        rows[..., basis.explicit :] = total
        rows = _with_moments(basis, rows, weights[..., basis.explicit :] @ _binomials(basis, values[basis.explicit :]))
    return rows + near @ columns.head[: near.shape[-1]]
