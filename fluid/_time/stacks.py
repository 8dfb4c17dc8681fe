"""Two kinds of arithmetic on stacks of matrices that depend on s, the variable of a Laplace transform.

The first axis holds either the values at many points s, or the coefficients of a power series in -s. The same code then
gives a transform, or its moments. The coefficients are sums of nonnegative terms, so they keep their relative accuracy.
"""

from contextlib import suppress

import numpy as np

from qtoeplitz import SingularError
from qtoeplitz._base import Array
from qtoeplitz.finite._dense import inverse

#: Up to this many visits to a state, LAPACK's inverse loses too few digits to matter.
_FEW_VISITS = 64


def _visits(steps: Array, exits: Array) -> Array:
    """(I - steps)⁻¹ for each matrix, whose rows fall short of one by the sum of ``exits``. NaN where it diverges."""
    matrices = (np.eye(steps.shape[1]) - steps).swapaxes(1, 2)
    try:
        visits = np.linalg.inv(matrices).swapaxes(1, 2)
    except np.linalg.LinAlgError:
        visits = np.full(steps.shape, np.inf, steps.dtype)
        regular = np.linalg.slogdet(matrices)[0] != 0
        visits[regular] = np.linalg.inv(matrices[regular]).swapaxes(1, 2)
    many = ~(abs(visits.diagonal(axis1=1, axis2=2)).max(axis=1, initial=0) < _FEW_VISITS)
    # For s < 0 the exits can be large and of both signs, and then they are no better than 1 - steps.
    for k in np.flatnonzero(many & (abs(exits).sum(axis=2).max(axis=1, initial=0) < _FEW_VISITS)):
        visits[k] = np.nan
        with suppress(SingularError):
            visits[k] = inverse(steps[k], exits[k].sum(axis=1))
    if steps.dtype.kind != "c":
        visits[~(visits.sum(axis=2) > 0).all(axis=1)] = np.nan
    return visits


class Points:
    """Values at each of the points ``s``. ``one`` stands for a constant, and ``size`` is a real bound on |s|."""

    #: How many terms of a power series in s must be accurate.
    terms = 1

    def __init__(self, s: Array) -> None:
        self.s = s[:, None, None]
        self.one, self.size = np.ones_like(self.s), abs(self.s)

    def values(self, stack: Array) -> Array:
        """The part of a stack that holds values, and not derivatives."""
        return stack

    def product(self, left: Array, right: Array) -> Array:
        """The matrix product."""
        return left @ right

    def solve(self, matrix: Array, right: Array) -> Array:
        """matrix⁻¹ right, for a matrix near the identity."""
        return np.linalg.solve(matrix, right)

    def absorbed(self, steps: Array, outcomes: Array, exits: Array) -> Array:
        """(I - steps)⁻¹ outcomes. The rows of ``steps`` and ``exits`` together sum to one."""
        return _visits(steps, exits) @ outcomes


class PowerSeries(Points):
    """The coefficients of (-s unit)**k, up to this order."""

    def __init__(self, order: int, unit: float) -> None:
        self.terms = order + 1
        self.one, self.s = np.eye(2, self.terms)[:, :, None, None]
        self.s, self.size = self.s / -unit, np.zeros((1, 1, 1))

    def values(self, stack: Array) -> Array:
        return stack[:1]

    def product(self, left: Array, right: Array) -> Array:
        result = left[0] @ right
        for k in range(1, self.terms):
            result[k:] += left[k] @ right[:-k]
        return result

    def solve(self, matrix: Array, right: Array) -> Array:
        return self._substituted(np.linalg.inv(matrix[0]), -matrix, right)

    def absorbed(self, steps: Array, outcomes: Array, exits: Array) -> Array:
        return self._substituted(_visits(steps[:1], exits)[0], steps, outcomes)

    def _substituted(self, visits: Array, steps: Array, right: Array) -> Array:
        """(I - steps)⁻¹ right, term by term, given the inverse at s = 0."""
        result = right.copy()
        for k in range(self.terms):
            result[k] = visits @ result[k]
            result[k + 1 :] += steps[1 : self.terms - k] @ result[k]
        return result
