"""A product of nonnegative blocks that is not multiplied out, because only its action on vectors may be needed."""

from typing import Any

from ..._base import Array
from .reductions import row_sums


class Product:
    """The product of some arrays, inverses (as `Factors`) and other such products.

    Each of them is applied to columns by ``dot``, and to rows by ``@``.
    """

    __array_ufunc__ = None  # so that an array on the left of @ defers to it

    def __init__(self, *factors: Any) -> None:
        self.factors = factors
        self._sums: Array | None = None

    def dot(self, right: Array) -> Array:
        return self._leading_times(self.factors[-1].dot(right))

    def __rmatmul__(self, left: Array) -> Array:
        for factor in self.factors:
            left = left @ factor
        return left

    def _leading_times(self, right: Array) -> Array:
        for factor in self.factors[-2::-1]:
            right = factor.dot(right)
        return right

    def to_array(self) -> Array:
        """The product itself. Here and below, the last factor must not be an inverse."""
        last = self.factors[-1]
        return self._leading_times(last.to_array() if isinstance(last, Product) else last)

    def row_sums(self) -> Array:
        """The product times a vector of ones."""
        if self._sums is None:
            last = self.factors[-1]
            self._sums = self._leading_times(last.row_sums() if isinstance(last, Product) else row_sums(last))
        return self._sums

    def rank_one(self, weights: Array) -> Array:
        """The matrix of rank one that has the same row sums, and the same weighted sum of its rows.

        If the rows of the first factor are proportional to within δ in every entry, and those of the last to within ε,
        each entry is right to within δε (Birkhoff).
        """
        sums = self.row_sums()
        return sums[:, None] * (weights @ self / (weights.dot(sums) or 1))


class IdentityPlus:
    """The identity plus a product, as an inner factor of another."""

    __array_ufunc__ = None

    def __init__(self, *factors: Any) -> None:
        self.product = Product(*factors)

    def dot(self, right: Array) -> Array:
        return right + self.product.dot(right)

    def __rmatmul__(self, left: Array) -> Array:
        return left + left @ self.product
