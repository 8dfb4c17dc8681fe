"""Solves with an operator: Wiener-Hopf for the Toeplitz part, and Woodbury's formula for the correction."""

from collections.abc import Callable

import numpy as np

from .._arithmetic import NO_LIMIT, Parts, Term, check_finite, merge_corners
from .._base import EPS, Array
from .._errors import SingularError
from .._lowrank import CornerSum, from_factors, significant_length, stack
from .._resources import MAX_LENGTH
from .._symbols import add_padded, constant, direct_factors, inner, inverse_factors

#: Woodbury's small matrix counts as singular within this many roundings of the terms that form it.
_SINGULAR = 32 * EPS

#: Returns A⁻¹ b for each row b, or b A⁻¹ if its second argument is true.
Solver = Callable[[Array, bool], Array]


def trim_rows(rows: Array, tol: float) -> Array:
    """Drop the trailing entries that are below ``tol`` relative to the largest entry of their row."""
    sizes = np.abs(rows).max(axis=1, initial=0, keepdims=True)
    return rows[:, : significant_length(rows / np.where(sizes > 0, sizes, 1), tol)]


def row_times(vector: Array, operator: Parts, tol: float) -> Array:
    """The product of a row vector with an operator, without its negligible tail."""
    return trim_rows(operator.apply_left(vector[None]), tol / 8)[0]


class Woodbury:
    """Solves with T + U Vᵀ, given a solver for T. The inverse is T⁻¹ - T⁻¹U S⁻¹ VᵀT⁻¹, with S = I + VᵀT⁻¹U.

    The operator's band is T. A limit is one more term of U Vᵀ, whose column of T⁻¹U tends to a constant.
    """

    def __init__(self, base: Solver, operator: Parts, tol: float) -> None:
        self.base, (left, self.right, _) = base, merge_corners(operator).corner
        #: The constant that each row of ``solved`` tends to. It is stored apart from the decaying part.
        self.constants = np.zeros(len(left))
        if len(operator.limit):
            near, far = Parts(operator.band).row_sums()
            left = stack([left, -near[None] / far], max(left.shape[1], len(near), 1))
            self.right = stack([self.right, operator.limit[None]], max(self.right.shape[1], len(operator.limit)))
            self.constants = np.append(self.constants, 1 / far)
        if len(left):
            self.solved = base(left, False)
            coupling, sizes = inner(self.right, self.solved), inner(np.abs(self.right), np.abs(self.solved))
            if len(operator.limit):
                coupling = coupling + np.outer(self.right.sum(axis=1), self.constants)
                sizes += np.outer(np.abs(self.right).sum(axis=1), np.abs(self.constants))
            self.capacitance, size = np.eye(len(left)) + coupling, 1 + np.linalg.norm(sizes, np.inf)
            smallest = np.linalg.svd(self.capacitance, compute_uv=False)[-1] if np.isfinite(size) else 0.0
            if not smallest > max(_SINGULAR, tol) * size:
                raise SingularError(
                    f"the correction{' with the limit' * bool(len(operator.limit))} makes the operator singular: "
                    f"I + V.T @ inv(T) @ U has a singular value of {smallest:.1e} beside terms of size {size:.1e}, "
                    "though the Toeplitz part is invertible"
                )

    def solve(self, rows: Array, transposed: bool = False) -> Array:
        """Return A⁻¹ b for each row b, or b A⁻¹. The operator has no limit."""
        if not len(self.right):
            return self.base(rows, transposed)
        if transposed:
            weights = np.linalg.solve(self.capacitance.T, inner(self.solved, rows))
            return self.base(add_padded(rows, -weights.T @ self.right), True)
        result = self.base(rows, False)
        weights = np.linalg.solve(self.capacitance, inner(self.right, result))
        return add_padded(result, -weights.T @ self.solved)


class Factorisation(Woodbury):
    """An operator whose symbol a = u l is invertible, ready to solve with: T⁻¹ = T(1/l) T(1/u).

    At a finite size that is the inverse of T(u) T(l), which lacks a Hankel product in its last corner.
    """

    def __init__(self, operator: Parts, tol: float, longest: int = MAX_LENGTH) -> None:
        norm = operator.band.norm()
        check_finite(1 / norm if norm else 0)
        factors = inverse_factors(operator.band, tol, longest)
        self.tol, (self.upper, self.lower) = tol, (Parts(band, shape=operator.shape) for band in factors)
        if operator.is_finite:
            upper, lower = direct_factors(operator.band, *factors)
            end = CornerSum([operator.end], [(upper.positive, lower.negative)], operator.shape).compress(tol / 8, norm)
            operator = operator._replace(end=end)
        super().__init__(self._solve_toeplitz, operator, tol)

    def _solve_toeplitz(self, rows: Array, transposed: bool) -> Array:
        if transposed:
            rows = self.upper.apply_left(self.lower.apply_left(rows))
        else:
            rows = self.lower.apply(self.upper.apply(rows))
        return rows if self.upper.is_finite else trim_rows(rows, self.tol / 8)

    def terms(self, coefficient: complex = 1) -> list[Term]:
        """A multiple of the inverse, as terms for ``combine``."""
        terms: list[Term] = [(coefficient, self.lower, self.upper)]
        if len(self.right):
            right = np.linalg.solve(self.capacitance, self._solve_toeplitz(self.right, True))
            limit = self.constants @ right if self.constants.any() else NO_LIMIT
            rest = Parts(constant(0.0), from_factors(self.solved, right), shape=self.upper.shape, limit=limit)
            terms.append((-coefficient, rest))
        return terms
