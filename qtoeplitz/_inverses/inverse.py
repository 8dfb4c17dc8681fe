"""Inverses of operators."""

import numpy as np

from .._arithmetic import MatrixFunction, Parts, combine, fits_dense, from_array, multiply
from .._base import DEFAULT_TOL, Array
from .._errors import ConvergenceError, TooLargeError
from .._resources import MAX_ENTRIES, MAX_LENGTH
from .factorisation import Factorisation
from .systems import solve_system


def _structured(operator: Parts, tol: float) -> Parts:
    if not operator.is_finite:
        return combine(Factorisation(operator, tol).terms(), tol)
    size = operator.shape[0]
    inverse = combine(Factorisation(operator, tol, 64 * size if fits_dense(operator) else MAX_LENGTH).terms(), tol)
    # The symbol may be far nearer to singular than the matrix is, and then the factors cancel.
    probe = np.random.default_rng(0).standard_normal((1, size))
    exact = solve_system(operator, probe)
    error = np.abs(inverse.apply(probe) - exact).max() / np.abs(exact).max()
    if not error <= (1e3 if fits_dense(operator) else 1e7) * max(tol, DEFAULT_TOL):
        raise ConvergenceError(
            f"the inverse reached a relative error of only {error:.1e}, as the symbol nearly vanishes on the unit "
            "circle; A.solve(b) does not depend on the symbol"
        )
    return inverse


def invert(operator: Parts, tol: float) -> Parts:
    """The inverse of an operator."""

    def dense(matrix: Array) -> Array:
        return solve_system(operator, np.eye(len(matrix)), together=True).T

    try:
        return MatrixFunction(_structured, dense, np.reciprocal)(operator, tol)
    except TooLargeError:
        if operator.shape[0] * len(operator.band.coefficients) <= MAX_LENGTH:  # cheap enough to tell if it is singular
            solve_system(operator, np.zeros((0, operator.shape[0])))
        raise


def divide(divisor: Parts, operator: Parts, tol: float) -> Parts:
    """A⁻¹ B. A finite A whose inverse is too large still solves for the columns of a B that is not."""
    try:
        inverse = invert(divisor, tol)
    except TooLargeError:
        if not (divisor.is_finite and operator.shape[0] * operator.shape[1] <= MAX_ENTRIES // 4):
            raise
        return from_array(solve_system(divisor, operator.dense().T, together=True).T)
    return multiply(inverse, operator, tol)
