"""The few operations that the matrix iterations need, for operators and for arrays."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._arithmetic import Parts, combine, estimate_norm, multiply
from .._base import DEFAULT_TOL, Array
from .._errors import SingularError, TooLargeError
from .._inverses import invert

#: The most numbers in a factor of an iterate, for user-given blocks whose G may not be quasi-Toeplitz. The longest
#: allowed symbol of G needs under a tenth of this, and a diverging iteration reaches it within seconds.
_MAX_FACTOR = 2**23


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

    def estimate_next_update(self, up: Any, divisor: Divisor, fall: Any, bound: float) -> float:
        """The norm of up A⁻¹ up fall², estimated without a matrix product, and at most ``bound``."""

    def scaled(self, element: Any, factor: float) -> Any:
        """A multiple of an element."""

    def norm(self, element: Any) -> float:
        """A submultiplicative norm."""


class Operators:
    """Quasi-Toeplitz operators, compressed after each expression."""

    combine = staticmethod(combine)
    estimate_norm = staticmethod(estimate_norm)

    def divisor(self, element: Parts, tol: float) -> Divisor:
        try:
            inverse = invert(element, tol)
        except SingularError:  # a late step wants so few digits that a fair matrix may look singular
            if tol <= DEFAULT_TOL:
                raise
            inverse = invert(element, DEFAULT_TOL)
        return Divisor(
            lambda other: multiply(inverse, other, tol),
            lambda other: multiply(other, inverse, tol),
            inverse.norm(),
        )

    def estimate_next_update(self, up: Parts, divisor: Divisor, fall: Parts, bound: float) -> float:
        return bound

    def scaled(self, element: Parts, factor: float) -> Parts:
        return element.scaled(factor)

    def norm(self, element: Parts) -> float:
        return element.norm()


class BoundedOperators(Operators):
    """Operators whose corrections may not grow for ever, as they do towards a G that is not quasi-Toeplitz."""

    def divisor(self, element: Parts, tol: float) -> Divisor:
        rank, length = element.corner.rank, max(element.corner.shape)
        if rank * length > _MAX_FACTOR:
            raise TooLargeError(
                f"an iterate's correction has reached rank {rank:,} and length {length:,}, past the limit of "
                f"{_MAX_FACTOR:,} numbers: G is not quasi-Toeplitz, even with a limit, or nearly not. If the blocks "
                "come from a Markov chain, take the other coordinate as the level"
            )
        return super().divisor(element, tol)


class Arrays:
    """Square arrays of one type, which need no tolerance."""

    def combine(self, terms: Sequence[Any], tol: float) -> Array:
        # Products come first: each is a new array, into which the rest can be added in place.
        (coefficient, first, *others), *rest = sorted(terms, key=len, reverse=True)
        total = first @ others[0] if others else first.copy()
        if coefficient != 1:
            total *= coefficient
        for coefficient, first, *others in rest:
            value = first @ others[0] if others else first
            if coefficient == -1:
                total -= value
            else:
                total += value if coefficient == 1 else coefficient * value
        return total

    def estimate_norm(self, terms: Sequence[Any]) -> float:
        return self.norm(self.combine(terms, 0.0))

    def divisor(self, element: Array, tol: float) -> Divisor:
        getrf, getrs, gecon = get_lapack_funcs(("getrf", "getrs", "gecon"), (element,))
        factors, pivots, info = getrf(element)
        if info or not np.isfinite(factors).all():
            raise SingularError(
                f"a block that the iteration must invert is singular, at pivot {info}: the equation's small and large "
                "roots may not be separate. For a Markov chain use qtoeplitz.finite.QBD"
            )
        condition = float(gecon(factors, 1.0, norm="I")[0])
        return Divisor(
            lambda other: getrs(factors, pivots, other)[0],
            lambda other: getrs(factors, pivots, other.T, trans=1)[0].T,
            1 / condition if condition else np.inf,
        )

    def estimate_next_update(self, up: Array, divisor: Divisor, fall: Array, bound: float) -> float:
        # Norms of matrices with mixed signs overstate their products by orders; random vectors do not.
        probes = np.random.default_rng(0).standard_normal((len(up), 4))
        images = up @ divisor.left(up @ (fall @ (fall @ probes)))
        return min(bound, len(up) ** 0.5 * float(np.abs(images).max()))

    def scaled(self, element: Array, factor: float) -> Array:
        return element * factor

    def norm(self, element: Array) -> float:
        return float(np.abs(element).sum(axis=1).max(initial=0))
