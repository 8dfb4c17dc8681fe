"""Inverses and solves: Wiener-Hopf for the Toeplitz part, and Woodbury's formula for the correction."""

import numpy as np

from .._base import EPS, Array, SingularError
from .._symbols import add_padded, constant, inner, inverse_factors
from .arithmetic import Parts, Term, check_finite, combine
from .lowrank import from_factors, significant_length

#: Woodbury's small matrix counts as singular within this many roundings of the terms that form it.
_SINGULAR = 32 * EPS


def trim_rows(rows: Array, tol: float) -> Array:
    """Drop the trailing entries that are below ``tol`` relative to the largest entry of their row."""
    sizes = np.abs(rows).max(axis=1, initial=0, keepdims=True)
    return rows[:, : significant_length(rows / np.where(sizes > 0, sizes, 1), tol)]


def row_times(vector: Array, operator: Parts, tol: float) -> Array:
    """The product of a row vector with an operator, without its negligible tail."""
    return trim_rows(operator.transposed().apply(vector[None]), tol / 8)[0]


class Factorisation:
    """An invertible operator T + U Vᵀ, ready to solve with.

    Its inverse is T⁻¹ - T⁻¹U S⁻¹ VᵀT⁻¹, with T⁻¹ = T(1/l) T(1/u) and S = I + VᵀT⁻¹U.
    """

    def __init__(self, operator: Parts, tol: float) -> None:
        self.tol = tol
        norm = operator.band.norm()
        check_finite(1 / norm if norm else 0)
        self.upper, self.lower = inverse_factors(operator.band, tol)
        self.corner = operator.corner
        if self.corner.rank:
            self.solved = self._solve_toeplitz(self.corner.left)
            coupling = inner(self.corner.right, self.solved)
            self.capacitance = np.eye(self.corner.rank) + coupling
            smallest = np.linalg.svd(self.capacitance, compute_uv=False)[-1]
            size = 1 + np.linalg.norm(inner(np.abs(self.corner.right), np.abs(self.solved)), np.inf)
            if smallest <= max(_SINGULAR, tol) * size:
                raise SingularError(
                    f"the correction makes the operator singular: I + V.T @ inv(T) @ U has a singular value of "
                    f"{smallest:.1e} beside terms of size {size:.1e}, though the symbol is invertible"
                )

    def _solve_toeplitz(self, rows: Array) -> Array:
        return trim_rows(self.lower.apply(self.upper.apply(rows)), self.tol / 8)

    def solve(self, rows: Array) -> Array:
        """Return A⁻¹ b for each row b."""
        result = self._solve_toeplitz(rows)
        if self.corner.rank:
            weights = np.linalg.solve(self.capacitance, inner(self.corner.right, result))
            result = add_padded(result, -weights.T @ self.solved)
        return result

    def terms(self, coefficient: complex = 1) -> list[Term]:
        """A multiple of the inverse, as terms for ``combine``."""
        terms: list[Term] = [(coefficient, Parts(self.lower), Parts(self.upper))]
        if self.corner.rank:
            right = self.upper.transposed().apply(self.lower.transposed().apply(self.corner.right))
            right = np.linalg.solve(self.capacitance, trim_rows(right, self.tol / 8))
            terms.append((-coefficient, Parts(constant(0.0), from_factors(self.solved, right))))
        return terms


def invert(operator: Parts, tol: float) -> Parts:
    """The inverse of an operator."""
    return combine(Factorisation(operator, tol).terms(), tol)
