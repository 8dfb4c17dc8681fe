"""Powers of an operator, by repeated squaring."""

import numpy as np

from .._base import EPS
from .._errors import ConvergenceError
from .._lowrank import check_function
from .._resources import check_length
from .corners import from_array, is_crowded, is_small, norm_from_below
from .expressions import multiply
from .parts import Parts

#: How far products may fall short of their factors' norms, in all. Each error is relative to those norms.
_MAX_LOSS = 100


class Squaring:
    """A chain of products that stops before its errors take over.

    The powers of a finite matrix far from normal first grow as its symbol's do, and then collapse.
    """

    def __init__(self) -> None:
        self.loss = 1.0

    def multiply(self, first: Parts, second: Parts, tol: float) -> Parts:
        product = multiply(first, second, tol)
        if is_crowded(product) or (is_small(product) and not product.norm()):
            bound, size = norm_from_below(first) * norm_from_below(second), norm_from_below(product)
            if size or (bound > 1e-280 and is_small(product)):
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
    if not is_small(operator):
        # Where the symbol's outer coefficients carry it, no trimming can shorten the power's band.
        if abs(band.coefficients[0]) == band.norm() > 0 or abs(band.coefficients[-1]) == band.norm() > 0:
            length = min((len(band.coefficients) - 1) * exponent, operator.shape[0])
            check_length(length * (band.norm() >= 1), "the power's symbol")
        if 2 < exponent < 1 / EPS:  # the last squaring is most of the work
            check_function(lambda z: z**exponent, band, tol, 1, exponent)
    result, chain = operator, Squaring()
    try:
        for bit in bin(exponent)[3:]:
            result = chain.multiply(result, result, tol)
            if bit == "1":
                result = chain.multiply(result, operator, tol)
    except ConvergenceError:
        if not is_small(operator):
            raise
        with np.errstate(over="ignore", invalid="ignore"):
            return from_array(np.linalg.matrix_power(operator.dense(), exponent))
    return result
