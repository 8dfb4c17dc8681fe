"""Powers of an operator, by repeated squaring."""

import numpy as np

from .._base import EPS
from .._errors import ConvergenceError
from .._lowrank import check_function_rank
from .._resources import check_length
from .corners import corners_may_cancel, estimate_two_norm, fits_dense, from_array
from .expressions import multiply
from .parts import Parts

#: The most by which the products' norms may fall below those of their factors, multiplied over all steps. Rounding
#: errors are relative to the factors' norms, so this is the loss of accuracy.
_MAX_LOSS = 100


class Squaring:
    """A sequence of products that raises `ConvergenceError` before cancellation costs it too many digits.

    The powers of a finite matrix that is far from normal first grow as its symbol's do, and then shrink abruptly.
    """

    def __init__(self) -> None:
        self.loss = 1.0

    def multiply(self, first: Parts, second: Parts, tol: float) -> Parts:
        product = multiply(first, second, tol)
        if corners_may_cancel(product) or (fits_dense(product) and not product.norm()):
            bound, size = estimate_two_norm(first) * estimate_two_norm(second), estimate_two_norm(product)
            if size or (bound > 1e-280 and fits_dense(product)):
                self.loss = max(self.loss * bound / max(size, EPS * bound, 1e-300), 1)
            if self.loss > _MAX_LOSS:
                raise ConvergenceError(
                    "the matrix is so far from normal that its powers collapse below the rounding of the earlier ones; "
                    "apply it to vectors instead, as A @ x and scipy.sparse.linalg.expm_multiply do"
                )
        return product


def power(operator: Parts, exponent: int, tol: float) -> Parts:
    """A nonnegative power."""
    if exponent == 0 or 0 in operator.shape:
        return operator.constant(float(exponent == 0))
    band = operator.band
    if not fits_dense(operator):
        # If the symbol is a single power of z, no trimming can shorten the band of its powers.
        if abs(band.coefficients[0]) == band.norm() > 0 or abs(band.coefficients[-1]) == band.norm() > 0:
            length = min((len(band.coefficients) - 1) * exponent, operator.shape[0])
            check_length(length * (band.norm() >= 1), "the power's symbol")
        if 2 < exponent < 1 / EPS:  # the last squaring is most of the work
            check_function_rank(lambda z: z**exponent, band, tol, 1, exponent)
    result, squaring = operator, Squaring()
    try:
        for bit in bin(exponent)[3:]:
            result = squaring.multiply(result, result, tol)
            if bit == "1":
                result = squaring.multiply(result, operator, tol)
    except ConvergenceError:
        if not fits_dense(operator):
            raise
        with np.errstate(over="ignore", invalid="ignore"):
            return from_array(np.linalg.matrix_power(operator.dense(), exponent))
    return result
