"""The few operations that the matrix iterations need, for operators and for arrays."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import get_lapack_funcs

from . import _arithmetic
from ._arithmetic import Parts
from ._errors import SingularError
from ._inverse import invert
from ._validate import Array


class Divisor(NamedTuple):
    """An invertible A: ``left(B)`` is A⁻¹B, ``right(B)`` is BA⁻¹, and ``norm`` is that of A⁻¹."""

    left: Callable[[Any], Any]
    right: Callable[[Any], Any]
    norm: float


class Algebra(Protocol):
    """A term is a coefficient with one element, or with two whose product is meant."""

    def combine(self, terms: Sequence[Any], tol: float) -> Any:
        """The sum of some terms, to this relative tolerance."""

    def estimate_norm(self, terms: Sequence[Any]) -> float:
        """The norm of the sum of some terms, however much they cancel."""

    def divisor(self, element: Any, tol: float) -> Divisor:
        """Prepare to divide by an element."""

    def scaled(self, element: Any, factor: float) -> Any:
        """A multiple of an element."""

    def norm(self, element: Any) -> float:
        """A submultiplicative norm."""


class Operators:
    """Quasi-Toeplitz operators, compressed after each expression."""

    combine = staticmethod(_arithmetic.combine)
    estimate_norm = staticmethod(_arithmetic.estimate_norm)

    def divisor(self, element: Parts, tol: float) -> Divisor:
        inverse = invert(element, tol)
        return Divisor(
            lambda other: _arithmetic.multiply(inverse, other, tol),
            lambda other: _arithmetic.multiply(other, inverse, tol),
            inverse.norm(),
        )

    def scaled(self, element: Parts, factor: float) -> Parts:
        return element.scaled(factor)

    def norm(self, element: Parts) -> float:
        return element.norm()


class Arrays:
    """Square arrays, which need no tolerance."""

    def combine(self, terms: Sequence[Any], tol: float) -> Array:
        total = None
        for coefficient, first, *others in terms:
            value = first @ others[0] if others else first
            if total is None:
                total = value if coefficient == 1 else coefficient * value
            else:
                total = total - value if coefficient == -1 else total + coefficient * value
        return np.asarray(total)

    def estimate_norm(self, terms: Sequence[Any]) -> float:
        return self.norm(self.combine(terms, 0.0))

    def divisor(self, element: Array, tol: float) -> Divisor:
        getrf, getrs, gecon = get_lapack_funcs(("getrf", "getrs", "gecon"), (element,))
        factors, pivots, info = getrf(element)
        if info or not np.isfinite(factors).all():
            raise SingularError("a block that the iteration must invert is singular")
        condition = float(gecon(factors, 1.0, norm="I")[0])
        return Divisor(
            lambda other: getrs(factors, pivots, other)[0],
            lambda other: getrs(factors, pivots, other.T, trans=1)[0].T,
            1 / condition if condition else np.inf,
        )

    def scaled(self, element: Array, factor: float) -> Array:
        return element * factor

    def norm(self, element: Array) -> float:
        return float(np.abs(element).sum(axis=1).max(initial=0))
