"""The quasi-Toeplitz operator that users hold."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import (
    DEFAULT_TOL,
    Array,
    InvalidInputError,
    as_array,
    as_matrix,
    as_tolerance,
    check_entries,
    check_length,
    single_thread,
    take_window,
)
from .._symbols import Symbol, Terms, as_band, as_power, as_scalar, dispatch, is_scalar, reciprocal, wrap_band
from .arithmetic import IDENTITY, Parts, assemble, check_finite, combine, multiply, power
from .inverse import Factorisation, invert
from .lowrank import CornerSum, LowRank, from_dense, from_factors
from .norms import qt1_norm, row_norm, spectral_norm

_PRINTED = 5


@dataclass(frozen=True, init=False, repr=False, eq=False)
class QT:
    """The semi-infinite matrix T(a) + E, where T(a)[i, j] = a[j - i] and E lives in the top-left corner.

    Parameters
    ----------
    symbol
        A `Symbol`, or its powers and coefficients, as a dict or as a list of pairs.
    correction
        A dense corner E.
    factors
        A pair (U, V), for the corner ``U @ V.T``. Given with ``correction``, the two add up.
    tol
        What compression may drop, relative to the symbol's Wiener norm plus the corner's 2-norm.
        Unset, it is 1e-14. A result takes the smallest ``tol`` set on its operands.

    Operators are immutable. They take ``+``, ``-``, ``@``, ``**``, products with numbers, and finite
    slices. In ``A @ x``, ``x @ A`` and ``A.solve(b)`` an array stands for a sequence padded with zeros.
    """

    _parts: Parts
    #: The tolerance set on this operator, or None.
    tol: float | None
    __array_ufunc__ = None  # so that ``x @ A`` reaches ``__rmatmul__``
    __array_priority__ = 1000.0  # likewise for np.matrix
    __iter__ = None

    @single_thread
    def __init__(
        self,
        symbol: Symbol | Terms,
        correction: ArrayLike | None = None,
        *,
        factors: tuple[ArrayLike, ArrayLike] | None = None,
        tol: float | None = None,
    ) -> None:
        tol = None if tol is None else as_tolerance(tol)
        band = as_band(symbol)
        corners = [] if factors is None else [_as_factors(factors)]
        if correction is not None:
            shape: Any = getattr(correction, "shape", ())
            if len(shape) == 2:  # a sparse array is checked before it is made dense
                check_entries(shape[0], shape[1], "the dense correction")
            corners.append(from_dense(as_matrix(correction, "correction")))
        check_finite(sum(corner.norm for corner in corners))
        total = CornerSum(corners)
        corner = LowRank(total.left, total.right, total.bound)
        object.__setattr__(self, "_parts", assemble(band, corner, tol or DEFAULT_TOL))
        object.__setattr__(self, "tol", tol)

    @classmethod
    def identity(cls) -> "QT":
        """Return the identity operator."""
        return wrap(IDENTITY, None)

    @property
    def symbol(self) -> Symbol:
        """The symbol a of the Toeplitz part."""
        return wrap_band(self._parts.band)

    @property
    def correction(self) -> Array:
        """The corner E, as a new dense array."""
        return self._parts.corner.dense()

    @property
    def factors(self) -> tuple[Array, Array]:
        """New arrays (U, V) with E = U @ V.T."""
        return self._parts.corner.left.T.copy(), self._parts.corner.right.T.copy()

    @property
    def rank(self) -> int:
        """The rank of the correction."""
        return self._parts.corner.rank

    @property
    def bandwidth(self) -> tuple[int, int]:
        """The numbers of diagonals of the Toeplitz part below and above the main one."""
        return self._parts.band.lower, self._parts.band.upper

    @property
    def shape(self) -> tuple[float, float]:
        """The shape, (inf, inf)."""
        return math.inf, math.inf

    @property
    def T(self) -> "QT":
        """The transpose."""
        return wrap(self._parts.transposed(), self.tol)

    def conj(self) -> "QT":
        """Return the complex conjugate, entry by entry."""
        return wrap(self._parts.conjugated(), self.tol)

    def inv(self) -> "QT":
        """Return the inverse.

        Raises ``SingularError`` if the symbol vanishes on the unit circle or winds about zero, or if
        the correction makes the operator singular.
        """
        return compute(invert, A=self)

    @single_thread
    def solve(self, b: "ArrayLike | QT") -> Any:
        """Solve A x = b, for a vector, the columns of a matrix, or an operator.

        An array result is as long as it takes to decay to the tolerance.
        """
        if isinstance(b, QT):
            return compute(lambda a, b, tol: multiply(invert(a, tol), b, tol), A=self, b=b)
        columns = _as_sequences(b, "b")
        return _map_rows(Factorisation(self._parts, self.tol or DEFAULT_TOL).solve, columns.T).T

    @single_thread
    def norm(self, ord: float | None = None) -> float:
        """Return the operator norm of order 1, 2 or ``np.inf``, or by default the QT₁ norm.

        The QT₁ norm is Σ (1 + |k|) |a[k]| + Σ |E[i, j]|.
        """
        if ord is None:
            return qt1_norm(self._parts)
        if not (is_scalar(ord) and (order := complex(ord)) in (1, 2, math.inf)):
            raise InvalidInputError(f"unknown norm {ord!r}; choose from None (the QT1 norm), 1, 2 and np.inf")
        if order == 2:
            return spectral_norm(self._parts)
        return row_norm(self._parts.transposed() if order == 1 else self._parts)

    def __getitem__(self, key: tuple[int | slice, int | slice]) -> Any:
        return take_window(key, self._parts.window)

    def __add__(self, other: "QT") -> "QT":
        return self._add(other, 1)

    def __sub__(self, other: "QT") -> "QT":
        return self._add(other, -1)

    def __radd__(self, other: int) -> "QT":
        # The built-in ``sum`` starts from the integer 0.
        return self if isinstance(other, int) and other == 0 else self._add(other, 1)

    def __rsub__(self, other: "QT") -> "QT":
        return (-self)._add(other, 1)

    def _add(self, other: Any, sign: int) -> "QT":
        if not isinstance(other, QT):
            raise TypeError(
                f"cannot add {type(other).__name__} to a QT; use c * QT.identity() for a shift, or "
                "QT({}, correction=E) for a corner"
            )
        return compute(lambda a, b, tol: combine([(1, a), (sign, b)], tol), A=self, B=other)

    def __neg__(self) -> "QT":
        return self * -1

    def __mul__(self, other: complex) -> "QT":
        if not is_scalar(other):
            if np.ndim(other) > 0:
                raise TypeError("* multiplies an operator by a number; use @ for the matrix product")
            return NotImplemented
        band, corner = self._parts.scaled(as_scalar(other))
        return wrap(Parts(band.trimmed(), corner), self.tol)

    __rmul__ = __mul__

    def __truediv__(self, other: complex) -> "QT":
        if not is_scalar(other):
            raise TypeError("/ divides an operator by a number; for an operator B, use A @ B.inv()")
        return self * reciprocal(other)

    @single_thread
    def __matmul__(self, other: "QT | ArrayLike") -> Any:
        if isinstance(other, QT):
            return compute(multiply, A=self, B=other)
        return _map_rows(self._parts.apply, _as_sequences(other, "x").T).T

    @single_thread
    def __rmatmul__(self, other: ArrayLike) -> Array:
        return _map_rows(self._parts.transposed().apply, _as_sequences(other, "x"))

    def __pow__(self, exponent: int) -> "QT":
        count = as_power(exponent, "the exponent (see sqrtm and funm for other powers)")
        base = self.inv() if count < 0 else self
        return compute(lambda a, tol: power(a, abs(count), tol), A=base)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        advice = "use the operator's own methods or the functions of qtoeplitz, or take an array such as A[:10, :10]"
        return dispatch(QT, _NUMPY_RULES, advice, function, args, kwargs)

    def __repr__(self) -> str:
        rows, columns = self._parts.corner.shape
        return f"<QT: bandwidth {self.bandwidth}, correction {rows} by {columns} of rank {self.rank}>"

    def __str__(self) -> str:
        corner = self[:_PRINTED, :_PRINTED]
        # Entries below the tolerance are noise of the compression, and would hide the structure.
        corner[np.abs(corner) <= DEFAULT_TOL * self._parts.norm()] = 0
        cells = [[f"{value:.5g}" for value in row] + ["..."] for row in corner] + [[":"] * _PRINTED + [""]]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ("  ".join(map(str.rjust, row, widths)).rstrip() for row in cells)
        return "\n".join([repr(self)[1:-1], *lines])


def _dot(a: Any, b: Any) -> Any:
    return a * b if is_scalar(a) or is_scalar(b) else a @ b


_NUMPY_RULES: dict[Any, Callable[..., Any]] = {
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: 2,
    np.isrealobj: lambda x: x._parts.is_real,
    np.iscomplexobj: lambda x: not x._parts.is_real,
    np.array_equal: lambda a1, a2: a1 is a2 or NotImplemented,  # equal operators may have different factors
    np.transpose: lambda a, axes=None: a.T if axes is None or tuple(axes) == (1, 0) else NotImplemented,
    np.dot: _dot,
    np.linalg.multi_dot: lambda arrays: reduce(_dot, arrays) if all(type(a) is QT for a in arrays) else NotImplemented,
}


def wrap(parts: Parts, tol: float | None) -> QT:
    """The operator of computed parts."""
    operator = object.__new__(QT)
    object.__setattr__(operator, "_parts", parts)
    object.__setattr__(operator, "tol", tol)
    return operator


def unwrap(dense: str = "", /, **operands: Any) -> tuple[list[Parts], float | None]:
    """The parts of some named operators, and the smallest tolerance set on them.

    ``dense`` says what to use instead if the operands are finite matrices.
    """
    for name, operand in operands.items():
        if isinstance(operand, QT):
            continue
        if isinstance(operand, Symbol | dict):
            advice = "the operator of a symbol a is QT(a)"
        elif is_scalar(operand):
            advice = "the operator of a number c is c * QT.identity()"
        elif any(isinstance(other, QT) for other in operands.values()):
            advice = "operators and finite matrices do not mix; a matrix E padded with zeros is QT({}, correction=E)"
        else:
            advice = f"for finite matrices use {dense}"
        raise InvalidInputError(f"{name} must be a QT operator, not {type(operand).__name__}; {advice}")
    tols = [operand.tol for operand in operands.values() if operand.tol is not None]
    return [operand._parts for operand in operands.values()], min(tols, default=None)


@single_thread
def compute(kernel: Callable[..., Parts], dense: str = "", /, **operands: Any) -> QT:
    """Run ``kernel(*parts, tol)`` on some named operators."""
    parts, tol = unwrap(dense, **operands)
    return wrap(kernel(*parts, tol or DEFAULT_TOL), tol)


def _as_factors(factors: Any) -> LowRank:
    if not (isinstance(factors, tuple | list) and len(factors) == 2):
        raise InvalidInputError("factors must be a pair (U, V), for the correction U @ V.T")
    left, right = (np.atleast_2d(_as_sequences(f, name).T) for f, name in zip(factors, "UV", strict=True))
    if len(left) != len(right):
        raise InvalidInputError(f"U and V must have as many columns, not {len(left)} and {len(right)}")
    return from_factors(left, right)


def _as_sequences(value: Any, name: str) -> Array:
    array = as_array(value, name)
    if array.ndim not in (1, 2):
        raise InvalidInputError(f"{name} must be a vector or a matrix, but its shape is {array.shape}")
    check_length(max(array.shape), name)
    return array


def _map_rows(function: Callable[[Array], Array], rows: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        result = function(np.atleast_2d(rows))
    check_finite(float(np.abs(result).max(initial=0)))
    return result[0] if rows.ndim == 1 else result
