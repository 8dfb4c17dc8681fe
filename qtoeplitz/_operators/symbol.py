"""The symbol of a Toeplitz operator."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._base import DEFAULT_TOL, EPS, Array
from .._errors import ConvergenceError, InvalidInputError
from .._inputs import as_array, as_tolerance
from .._resources import MAX_LENGTH, check_length
from .._symbols import (
    GRID_ROTATION,
    Band,
    add_bands,
    constant,
    direct_factors,
    find_winding,
    grid_size,
    interpolate,
    inverse_factors,
)
from .dispatch import dispatch
from .scalars import as_power, as_scalar, is_scalar, reciprocal

#: The finest grid of ``from_function``: a function that fails on it is refused within a second.
_MAX_GRID = 2**21
#: It checks its result on a rotated grid of at least this many points, and estimates slopes with this step in angle.
_CHECK_POINTS, _SLOPE_STEP = 4096, 1e-9

#: The powers and coefficients of a symbol, as a dict or as pairs.
Terms = Mapping[Any, Any] | Iterable[Any]


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Symbol:
    """The Laurent polynomial a(z) = Σ a[k] z**k, whose coefficients are the diagonals of a Toeplitz matrix.

    Symbols add and multiply, with each other and with numbers. ``a[k]`` is a coefficient and ``a(z)`` a value; ``==``
    compares exactly.

    Parameters
    ----------
    coefficients
        A dict from powers to real or complex coefficients: ``{-1: 1, 0: 4, 2: 0.5}`` is 1/z + 4 + z**2/2. A list of
        [power, coefficient] pairs will do too, and so will powers written as strings.

    Raises
    ------
    InvalidInputError
        If a power is not an integer, or a coefficient is not finite.

    Examples
    --------
    >>> from qtoeplitz import Symbol
    >>> a = Symbol({-1: 1, 0: 2})
    >>> a * a
    Symbol({-2: 1, -1: 4, 0: 4})
    >>> print(a[-1], a(0.5))
    1.0 4.0
    """

    _band: Band
    __array_ufunc__ = None
    __iter__ = None  # every integer is an index, so iteration would never end

    def __init__(self, coefficients: "Terms | Symbol") -> None:
        object.__setattr__(self, "_band", as_band(coefficients))

    @classmethod
    def from_function(cls, f: Callable[[Any], Any], *, tol: float | None = None) -> "Symbol":
        """Return the Fourier series of a function on the unit circle.

        Parameters
        ----------
        f
            A function of an array of complex points, or of one point.
        tol
            The relative size below which coefficients are dropped. By default 1e-14.

        Returns
        -------
        Symbol
            The series. It is real if its coefficients are.

        Raises
        ------
        ConvergenceError
            If the coefficients do not decay, as for a function with a jump or a kink.

        Examples
        --------
        >>> from qtoeplitz import Symbol
        >>> print(f"{Symbol.from_function(lambda z: 1 / (2 - z))[3]:.6f}")  # a geometric series
        0.062500
        """
        tol = DEFAULT_TOL if tol is None else as_tolerance(tol)

        def sample(size: int, turn: float = 0.0) -> Array:
            return evaluate_function(f, np.exp(1j * (2 * np.pi * fft.fftfreq(size) + turn)))

        # The points are rounded, which moves each value by the slope there: more, the higher the powers.
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(
                np.abs(sample(_CHECK_POINTS, GRID_ROTATION + _SLOPE_STEP) - sample(_CHECK_POINTS, GRID_ROTATION))
                / _SLOPE_STEP,
                posinf=0,
            )
        noise, size = EPS * float(slopes.mean()) / 2, 32
        while (band := interpolate(sample, size, _MAX_GRID, tol / 4, noise)) is not None:
            if np.abs(band.coefficients.imag).max() <= 4 * EPS * band.norm() + 2 * noise:
                band = Band(band.coefficients.real, band.lower)
            size = 4 * max(size, grid_size(len(band.coefficients)))
            points = max(size // 2, _CHECK_POINTS)
            turned = band.sample_rotated(points)
            slack = 100 * max(tol, EPS) * (len(band.coefficients) + 10) * band.norm()
            if np.abs(turned - sample(points, GRID_ROTATION)).max() <= slack:
                return wrap_band(band.trimmed(tol / 4 * band.norm()))
        raise ConvergenceError(
            f"the Fourier coefficients have not decayed to tol={tol:g} on a grid of {_MAX_GRID:,} points; "
            "the function must be smooth on the unit circle with fewer powers than that, or tol larger"
        )

    @property
    def bandwidth(self) -> tuple[int, int]:
        """The numbers of negative and of positive powers that the band spans: (lower, upper)."""
        return self._band.lower, self._band.upper

    def winding_number(self) -> int:
        """Count the turns of a(z) about zero as z goes round the unit circle.

        Raises
        ------
        SingularError
            If a(z) vanishes on the circle.

        Examples
        --------
        >>> from qtoeplitz import Symbol
        >>> Symbol({0: 1, 2: 3}).winding_number()
        2
        """
        return find_winding(self._band).winding

    def wiener_hopf(self) -> "tuple[Symbol, Symbol]":
        """Factorise a = upper * lower, so that T(a) = T(upper) T(lower) with both factors invertible.

        Returns
        -------
        upper : Symbol
            The factor with no negative power.
        lower : Symbol
            The factor with no positive power, and with ``lower[0] == 1``.

        Raises
        ------
        SingularError
            If the symbol winds about zero or vanishes on the unit circle.

        Examples
        --------
        >>> from qtoeplitz import Symbol
        >>> Symbol({-1: 2, 0: 4.5, 1: 1}).wiener_hopf()
        (Symbol({0: 4, 1: 1}), Symbol({-1: 0.5, 0: 1}))
        """
        upper, lower = direct_factors(self._band, *inverse_factors(self._band, EPS))
        return wrap_band(upper), wrap_band(lower)

    def __getitem__(self, power: int) -> Any:
        index = as_power(power, "a power") + self._band.lower
        coefficients = self._band.coefficients
        return coefficients[index] if 0 <= index < len(coefficients) else coefficients.dtype.type(0)

    def __call__(self, z: ArrayLike) -> Any:
        points = as_array(z, "z")
        if self._band.lower and not points.all():
            raise InvalidInputError("the symbol has negative powers, so it has no value at z = 0")
        return self._band.evaluate(points)[()]

    def __add__(self, other: "Symbol | complex") -> "Symbol":
        band = _operand(other)
        return NotImplemented if band is None else wrap_band(add_bands([self._band, band]))

    def __mul__(self, other: "Symbol | complex") -> "Symbol":
        band = _operand(other)
        if band is None:
            return NotImplemented
        with np.errstate(over="ignore", invalid="ignore"):
            return wrap_band(self._band.times(band))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Symbol":
        return wrap_band(self._band.scaled(-1))

    def __sub__(self, other: "Symbol | complex") -> "Symbol":
        return -(-self + other)

    def __rsub__(self, other: complex) -> "Symbol":
        return -self + other

    def __truediv__(self, other: complex) -> "Symbol":
        return self * reciprocal(other) if is_scalar(other) else NotImplemented

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Symbol):
            return NotImplemented
        mine, theirs = self._band, other._band
        return mine.lower == theirs.lower and np.array_equal(mine.coefficients, theirs.coefficients)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        advice = "give it values a(z) or coefficients a[k], or use the operator QT(a)"
        return dispatch(Symbol, _NUMPY_RULES, advice, function, args, kwargs)

    def __hash__(self) -> int:
        return hash((self.bandwidth, self[0]))

    def __repr__(self) -> str:
        band = self._band
        if np.count_nonzero(band.coefficients) > 8:
            return f"<Symbol with powers {-band.lower} to {band.upper}, Wiener norm {band.norm():.6g}>"
        terms = (f"{i - band.lower}: {band.coefficients[i]:.6g}" for i in np.flatnonzero(band.coefficients))
        return f"Symbol({{{', '.join(terms)}}})"


def _terms(symbol: Any) -> list[Any]:
    """The pairs of a power and a coefficient that describe a symbol."""
    if hasattr(symbol, "items"):
        return list(symbol.items())
    # An array is refused even with two columns: it is more likely a matrix than a table of terms.
    if isinstance(symbol, Iterable) and not isinstance(symbol, str) and not hasattr(symbol, "shape"):
        terms = list(itertools.islice(symbol, MAX_LENGTH + 1))
        check_length(len(terms), "the symbol's band")
        if all(isinstance(term, list | tuple) and len(term) == 2 for term in terms):
            return terms
    raise InvalidInputError(
        "a symbol is a dict of powers and coefficients, such as {-1: 1, 0: 4}, or a list of [power, coefficient] "
        f"pairs, not {symbol!r:.80}; a matrix E is the corner of QT({{}}, correction=E)"
    )


def _as_key(power: Any) -> int:
    if isinstance(power, str):  # JSON has no other keys
        with suppress(ValueError):
            power = float(power)
    return as_power(power, "a power of the symbol")


def as_band(symbol: Any) -> Band:
    """Validate a symbol, or the dict or the pairs that describe one. Terms of one power add up."""
    if isinstance(symbol, Symbol):
        return symbol._band
    terms = _terms(symbol)
    powers = [power if type(power) is int else _as_key(power) for power, _ in terms]
    entries = [value[()] if isinstance(value, np.ndarray) else value for _, value in terms]
    values = as_array(entries, "the list of the symbol's coefficients")
    if values.ndim != 1:
        raise InvalidInputError("each coefficient of a symbol must be a single number")
    lower, upper = -min([*powers, 0]), max([*powers, 0])
    check_length(lower + upper + 1, "the symbol's band")
    coefficients = np.zeros(lower + upper + 1, values.dtype)
    np.add.at(coefficients, np.array(powers, int) + lower, values)
    return Band(coefficients, lower).trimmed()


def wrap_band(band: Band) -> Symbol:
    """The symbol of a computed band."""
    if not np.isfinite(band.coefficients).all():
        raise InvalidInputError("the symbol's coefficients overflow; scale the operands down")
    symbol = object.__new__(Symbol)
    object.__setattr__(symbol, "_band", band.trimmed())
    return symbol


def evaluate_function(f: Callable[[Any], Any], points: Array) -> Array:
    """Call a user's function on an array of points, or on each if it takes no array."""
    if not callable(f):
        raise InvalidInputError(f"f must be a function, not {f!r:.80}")
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(f(points), complex)
        except (TypeError, ValueError):
            try:
                values = np.array([f(point) for point in points.tolist()], complex)
            except (TypeError, ZeroDivisionError) as error:
                raise InvalidInputError(
                    f"f must take complex numbers, as the functions of NumPy and cmath do, but it raised: {error}"
                ) from error
    if values.shape not in ((), points.shape):
        raise InvalidInputError(f"f must give one number for each point, but its result has shape {values.shape}")
    return np.broadcast_to(values, points.shape)


def _operand(other: Any) -> Band | None:
    if isinstance(other, Symbol):
        return other._band
    return constant(as_scalar(other)) if is_scalar(other) else None


def _dot(a: Any, b: Any) -> Any:
    """A symbol counts as a number, so its product with an array is taken entry by entry."""
    if _operand(a) is not None and _operand(b) is not None:
        return a * b
    arrays = [x for x in (a, b) if not isinstance(x, Symbol)]
    return (
        np.array(a, object) * np.array(b, object)
        if isinstance(arrays[0], list | tuple | np.ndarray)
        else NotImplemented
    )


_NUMPY_RULES: dict[Any, Callable[..., Any]] = {
    np.shape: lambda a: (),
    np.ndim: lambda a: 0,
    np.size: lambda a: 1,
    np.isrealobj: lambda x: x._band.is_real,
    np.iscomplexobj: lambda x: not x._band.is_real,
    np.array_equal: lambda a1, a2: a1 == a2 if type(a1) is type(a2) else NotImplemented,
    np.dot: _dot,
    np.linalg.multi_dot: lambda arrays: reduce(_dot, arrays),
}
