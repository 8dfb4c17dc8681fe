"""The weights of the series, from the balance equations near the origin.

With the value 1 at one state, the *anchor*, elimination gives a window's states as linear functions of the weights.
Wherever the series converge in the window, the two must agree.
"""

import numpy as np

from qtoeplitz._base import EPS, Array

from ..._model import MoveTable
from ..._sums import Estimate, points
from ..analytic import extend_inward
from .series import Expansion, not_applicable

#: Each pass weighs the equations by the errors of the last solution, which need only be of the right size.
_PASSES = 3
#: Beyond this condition number the weights have hardly a digit.
_DEPENDENT = 1e13


def solve_weights(
    expansions: list[Expansion], table: MoveTable, anchor: tuple[int, int], first: int, size: int
) -> tuple[Estimate, float]:
    """The weights, and their relative residual, from a square window. The series hold from m + n = first on."""
    converged = np.indices((size + 1, size + 1)).sum(axis=0) >= first
    series = _tabulate(expansions, converged)
    return _least_squares(*_mismatch(series, table, anchor, converged[:size, :size]))


def _tabulate(expansions: list[Expansion], converged: Array) -> Array:
    """The values, then the errors, of each series on the window and its edge. A last layer is left for the anchor."""
    (m, n), size = np.nonzero(converged), len(converged) - 1
    series = np.zeros((2, len(expansions) + 1, *converged.shape))
    for k, expansion in enumerate(expansions):
        values, errors = expansion.sums(points(m), points(n)).plain()
        series[:, k, m, n] = values, errors + 8 * EPS * size * np.abs(values)
    return series


def _mismatch(series: Array, table: MoveTable, anchor: tuple[int, int], used: Array) -> tuple[Array, Array]:
    """Each series less what elimination makes of its edge, and the noise in that: a row a state, a column a layer."""
    size = len(used)
    at_anchor = np.zeros(series.shape[:2])
    at_anchor[:, -1] = 1, 8 * EPS * size
    inner = extend_inward(table, anchor, at_anchor.ravel(), series.reshape(-1, size + 1, size + 1))
    inner, own = inner.reshape(2, -1, size, size), series[..., :size, :size]
    return (own[0] - inner[0])[:, used].T, (own[1] + inner[1])[:, used].T


def _least_squares(equations: Array, noise: Array) -> tuple[Estimate, float]:
    """The w with ``equations @ (w, 1) = 0``, each equation counting by its noise, and the relative residual."""
    if equations.shape[1] == 1:
        return Estimate.zeros(0), 0.0
    weights = np.append(1 / _column_sizes(equations[:, :-1]), 1)
    for _ in range(_PASSES):
        row_noise = np.maximum(noise @ np.abs(weights), 1e-300)
        scaled = equations / row_noise[:, None]
        pseudo = _pseudoinverse(scaled[:, :-1])
        weights = np.append(-pseudo @ scaled[:, -1], 1)
        weights[:-1] -= pseudo @ (scaled @ weights)
    errors = np.abs(pseudo) @ np.maximum(noise @ np.abs(weights) / row_noise, np.abs(scaled @ weights))
    residual = np.abs(equations @ weights).max() / max(np.abs(equations * weights).max(), 1e-300)
    return Estimate.of(weights[:-1], errors), float(residual)


def _column_sizes(matrix: Array) -> Array:
    return np.maximum(np.abs(matrix).max(axis=0), 1e-300)


def _pseudoinverse(matrix: Array) -> Array:
    """With the columns scaled alike first, since the series differ by many orders."""
    sizes = _column_sizes(matrix)
    if np.linalg.cond(matrix / sizes) > _DEPENDENT:
        raise not_applicable("its series are linearly dependent within rounding")
    return np.linalg.pinv(matrix / sizes, 1e-15) / sizes[:, None]
