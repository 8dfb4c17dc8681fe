"""Products and solves with the arrays that users give."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arithmetic import Parts, check_finite
from .._base import Array
from .._errors import NotApplicableError
from .._inverses import Factorisation, invert, solve_system
from .._symbols import inner
from .inputs import as_sequences


def _map_rows(function: Callable[[Array], Array], rows: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        result = function(np.atleast_2d(rows))
    check_finite(float(np.abs(result).max(initial=0)))
    return result[0] if rows.ndim == 1 else result


def _apply(operator: Parts, rows: Array, tol: float, recipe: str) -> Array:
    """A x for each row x, if an array can stand for it."""
    if 0 in operator.shape and operator.shape[0] == np.inf:
        return np.zeros((len(rows), 0))
    if len(operator.limit):
        constants = inner(rows, operator.limit[None])[:, 0]
        if (nonzero := np.abs(constants) > tol * operator.norm() * np.abs(rows).max(axis=1, initial=0)).any():
            raise NotApplicableError(
                f"with a limit the result tends to {constants[nonzero][0]:.6g}, but an array stands for a sequence "
                f"padded with zeros; make the vector a column of an operator, and slice the result: {recipe}[:n, 0]"
            )
    return operator.apply(rows)


def times_columns(operator: Parts, x: Any, tol: float) -> Array:
    """A x, for a vector or the columns of a matrix."""
    recipe = "(A @ QT({}, factors=(x, [1])))"
    return _map_rows(lambda rows: _apply(operator, rows, tol, recipe), as_sequences(x, "x", operator.shape[1]).T).T


def times_rows(operator: Parts, x: Any) -> Array:
    """x A, for a vector or the rows of a matrix."""
    rows = as_sequences(x, "x", operator.shape[0], -1)
    return np.zeros((*rows.shape[:-1], 0)) if operator.shape == (0, np.inf) else _map_rows(operator.apply_left, rows)


def solve_columns(operator: Parts, b: Any, tol: float) -> Array:
    """A⁻¹ b, for a vector or the columns of a matrix."""

    def solve(rows: Array) -> Array:
        if operator.is_finite:
            return solve_system(operator, rows)
        if len(operator.limit):
            return _apply(invert(operator, tol), rows, tol, "A.solve(QT({}, factors=(b, [1])))")
        return Factorisation(operator, tol).solve(rows)

    return _map_rows(solve, as_sequences(b, "b", operator.shape[0]).T).T
