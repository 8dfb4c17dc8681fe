"""The quasi-Toeplitz operator that users hold."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arithmetic import Parts, assemble, combine, multiply, power, section
from .._base import DEFAULT_TOL, Array
from .._errors import InvalidInputError, NotApplicableError
from .._inputs import as_tolerance
from .._inverses import divide, invert
from .._norms import qt1_norm, row_norm, spectral_norm
from .._resources import single_thread
from .._symbols import constant
from .dispatch import dispatch, is_being_averaged
from .inputs import as_corner, as_limit, as_shape, as_size, check_shapes, check_square, not_an_operator, take_entries
from .numpy_rules import NUMPY_RULES, as_numpy
from .printing import summary, table
from .scalars import as_power, as_scalar, is_scalar, reciprocal
from .symbol import Symbol, Terms, as_band, wrap_band
from .vectors import solve_columns, times_columns, times_rows


@dataclass(frozen=True, init=False, repr=False, eq=False)
class QT:
    """A quasi-Toeplitz matrix T(a) + E, where T(a)[i, j] = a[j - i] and E lies in the top-left corner.

    Operators are immutable. They take ``+``, ``-``, ``@``, ``**``, products with numbers, and slices. In ``A @ x``, ``x
    @ A`` and ``A.solve(b)`` an array has exactly the size of a finite operator; for a semi-infinite one it stands for a
    sequence padded with zeros.

    Parameters
    ----------
    symbol
        A `Symbol`, or its powers and coefficients, as a dict or as a list of pairs.
    correction
        A dense corner E.
    factors
        A pair (U, V), for the corner ``U @ V.T``. Given with ``correction``, the two add up.
    shape
        The numbers of rows and columns. By default the operator is semi-infinite.
    end_correction, end_factors
        The same for the bottom-right corner of a finite operator, in the order in which it is printed.
    limit
        A vector v that is added to every row of a semi-infinite operator, as in a walk that can restart.
    tol
        What compression may drop, relative to the sum of the moduli of the coefficients plus the corner's 2-norm. By
        default 1e-14. A result takes the smallest ``tol`` set on its operands.

    Attributes
    ----------
    tol
        The tolerance set on this operator, or None.

    Raises
    ------
    InvalidInputError
        If an entry is not finite, or a corner does not fit the shape.
    TooLargeError
        If the symbol has more than 4,194,304 coefficients, or a dense corner is too large.

    Examples
    --------
    >>> from qtoeplitz import QT
    >>> A = QT({-1: 1, 0: 4, 1: 2}, correction=[[5]])
    >>> print(A[:2, :3])
    [[9. 2. 0.]
     [1. 4. 2.]]
    >>> print(A @ [1, 1])
    [11.  5.  1.]
    >>> print(QT({0: 4}, shape=(10**9, 10**9), end_correction=[[2]])[-1, -1])
    6.0
    >>> print(QT({1: 0.5}, limit=[0.5])[2, :4])
    [0.5 0.  0.  0.5]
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
        shape: tuple[int, int] | None = None,
        end_correction: ArrayLike | None = None,
        end_factors: tuple[ArrayLike, ArrayLike] | None = None,
        limit: ArrayLike | None = None,
        tol: float | None = None,
    ) -> None:
        tol = None if tol is None else as_tolerance(tol)
        band, sides = as_band(symbol), as_shape(shape)
        corners = as_corner(correction, factors, sides), as_corner(end_correction, end_factors, sides, "end_")
        parts = Parts(band, *corners, sides, as_limit(limit, sides))
        object.__setattr__(self, "_parts", assemble(parts, tol or DEFAULT_TOL))
        object.__setattr__(self, "tol", tol)

    @classmethod
    def identity(cls, n: int | None = None) -> "QT":
        """Return the identity operator.

        Parameters
        ----------
        n
            Its size. By default it is semi-infinite.

        Examples
        --------
        >>> from qtoeplitz import QT
        >>> QT.identity(3).shape
        (3, 3)
        """
        return wrap(Parts(constant(1.0), shape=as_shape(None if n is None else (as_size(n, "n"),) * 2)), None)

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
    def end_correction(self) -> Array:
        """The bottom-right corner, as a new dense array. Corners that meet are merged into ``correction``.

        >>> from qtoeplitz import QT
        >>> QT({0: 1}, shape=(9, 9), end_correction=[[1, 2]]).end_correction.tolist()
        [[1.0, 2.0]]
        """
        return self._parts.end.dense()[::-1, ::-1].copy()

    @property
    def end_factors(self) -> tuple[Array, Array]:
        """New arrays (U, V) with ``end_correction`` equal to U @ V.T.

        >>> from qtoeplitz import QT
        >>> U, V = QT({0: 1}, shape=(9, 9), end_correction=[[1, 2]]).end_factors
        >>> (U @ V.T).tolist()
        [[1.0, 2.0]]
        """
        return self._parts.end.left.T[::-1].copy(), self._parts.end.right.T[::-1].copy()

    @property
    def limit(self) -> Array:
        """The vector that every row gains, as a new array; empty if there is none.

        >>> from qtoeplitz import QT
        >>> (QT({1: 0.5}, limit=[0.5]) ** 2).limit.tolist()
        [0.5, 0.25]
        """
        return self._parts.limit.copy()

    @property
    def rank(self) -> int:
        """The rank of the correction, plus that of the end correction."""
        return self._parts.rank

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the entries.

        >>> from qtoeplitz import QT
        >>> QT({0: 1j}).dtype.name
        'complex128'
        """
        return np.dtype(object if is_being_averaged() else float if self._parts.is_real else complex)

    @property
    def bandwidth(self) -> tuple[int, int]:
        """The numbers of diagonals of the Toeplitz part below and above the main one."""
        return self._parts.band.lower, self._parts.band.upper

    @property
    def shape(self) -> tuple[Any, Any]:
        """The numbers of rows and columns: (inf, inf) for a semi-infinite operator."""
        return self._parts.shape

    @property
    def T(self) -> "QT":
        """The transpose. An operator with a limit has none."""
        return wrap(self._parts.transposed(), self.tol)

    def conj(self) -> "QT":
        """Return the complex conjugate, entry by entry."""
        return wrap(self._parts.conjugated(), self.tol)

    def to_array(self) -> Array:
        """Return all entries of a finite operator, as an array.

        Raises
        ------
        InvalidInputError
            If the operator is semi-infinite.
        TooLargeError
            If it has more than 67,108,864 entries.

        Examples
        --------
        >>> from qtoeplitz import QT
        >>> QT({0: 2, 1: 1}, shape=(2, 3)).to_array().tolist()
        [[2.0, 1.0, 0.0], [0.0, 2.0, 1.0]]
        """
        if math.inf in self.shape:
            raise InvalidInputError("a semi-infinite operator has no dense form; take a slice, as in A[:10, :10]")
        return self._parts.dense()

    def section(self, n: int) -> "QT":
        """Return the leading n by n part, as a finite operator.

        Parameters
        ----------
        n
            The size of the part.

        Examples
        --------
        >>> from qtoeplitz import QT
        >>> QT({0: 2, 1: 1}, [[5]]).section(2).to_array().tolist()
        [[7.0, 1.0], [0.0, 2.0]]
        """
        size = as_size(n, "n")
        if size == math.inf or size > min(self.shape):
            raise InvalidInputError(f"n must be finite and within the operator's shape {self.shape}, not {size}")
        return compute(lambda a, tol: section(a, size, tol), A=self)

    def inv(self) -> "QT":
        """Return the inverse.

        Raises
        ------
        SingularError
            If there is none. A semi-infinite operator has none if its symbol vanishes on the unit circle or winds about
            zero.
        TooLargeError
            If a finite operator with such a symbol is larger than 4,096, since its inverse is dense.

        Examples
        --------
        >>> from qtoeplitz import QT
        >>> print(QT({0: 1, 1: -0.5}).inv()[0, :4])  # a geometric series
        [1.    0.5   0.25  0.125]
        """
        check_square(self._parts)
        return compute(invert, A=self)

    @single_thread
    def solve(self, b: "ArrayLike | QT") -> Any:
        """Solve A x = b.

        Parameters
        ----------
        b
            A vector, a matrix whose columns are right-hand sides, or an operator.

        Returns
        -------
        numpy.ndarray or QT
            The solution, of the same kind as ``b``. For a semi-infinite operator, an array is as long as it takes to
            decay to the tolerance.

        Raises
        ------
        SingularError
            If the operator is not invertible.

        Warns
        -----
        AccuracyWarning
            If a finite operator is so nearly singular that the error may pass 1e-3.

        Examples
        --------
        >>> from qtoeplitz import QT
        >>> print(QT({-1: -1, 0: 2, 1: -1}, shape=(3, 3)).solve([1, 1, 1]))
        [1.5 2.  1.5]
        """
        check_square(self._parts)
        if isinstance(b, QT):
            self._check_product(b)
            return compute(divide, A=self, b=b)
        return solve_columns(self._parts, b, self.tol or DEFAULT_TOL)

    def matvec(self, x: ArrayLike) -> Array:
        """Return A @ x, for ``scipy.sparse.linalg``.

        >>> from qtoeplitz import QT
        >>> QT({1: 2}, shape=(2, 2)).matvec([1, 3]).tolist()
        [6.0, 0.0]
        """
        return self @ x

    def rmatvec(self, x: ArrayLike) -> Array:
        """Return the product of the conjugate transpose with x, for ``scipy.sparse.linalg``.

        >>> from qtoeplitz import QT
        >>> QT({1: 2}, shape=(2, 2)).rmatvec([1, 3]).tolist()
        [0.0, 2.0]
        """
        return self.T.conj() @ x

    @single_thread
    def norm(self, ord: float | None = None) -> float:
        """Return a norm of the operator.

        Parameters
        ----------
        ord
            1, 2 or ``np.inf`` for an operator norm. The default is the QT₁ norm, Σ (1 + |k|) |a[k]| + Σ |E[i, j]|.

        Raises
        ------
        NotApplicableError
            If the operator has a limit and ``ord`` is not ``np.inf``, since the other norms are then infinite.

        Examples
        --------
        >>> from qtoeplitz import QT
        >>> A = QT({-1: 1, 1: 1}, [[2]])
        >>> print(f"{A.norm():g} {A.norm(1):g} {A.norm(2):g}")  # the last is its eigenvalue 2 + 1/2
        6 3 2.5
        """
        if not (ord is None or (is_scalar(ord) and complex(ord) in (1, 2, math.inf))):
            raise InvalidInputError(f"unknown norm {ord!r}; choose from None (the QT1 norm), 1, 2 and np.inf")
        order = None if ord is None else complex(ord)
        if len(self._parts.limit) and order != math.inf:
            raise NotApplicableError("with a limit the columns do not decay, so this norm is infinite; use np.inf")
        if 0 in self.shape:
            return 0.0
        if order in (None, 2):
            return spectral_norm(self._parts) if order else qt1_norm(self._parts)
        return row_norm(self._parts.transposed() if order == 1 else self._parts)

    def __getitem__(self, key: int | slice | tuple[int | slice, int | slice]) -> Any:
        return take_entries(self._parts, key)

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
        check_shapes({"A": self.shape, "B": other.shape}, self.shape == other.shape, "a sum needs equal shapes")
        return compute(lambda a, b, tol: combine([(1, a), (sign, b)], tol), A=self, B=other)

    def __neg__(self) -> "QT":
        return self * -1

    def __mul__(self, other: complex) -> "QT":
        if not is_scalar(other):
            if np.ndim(other) > 0:
                raise TypeError("* multiplies an operator by a number; use @ for the matrix product")
            return NotImplemented
        parts = self._parts.scaled(as_scalar(other))
        return wrap(parts._replace(band=parts.band.trimmed()), self.tol)

    __rmul__ = __mul__

    def __truediv__(self, other: complex) -> "QT":
        if not is_scalar(other):
            raise TypeError("/ divides an operator by a number; for an operator B, use A @ B.inv()")
        return self * reciprocal(other)

    def _check_product(self, other: "QT") -> None:
        rule = "B needs as many rows as A has columns"
        check_shapes({"A": self.shape, "B": other.shape}, self.shape[1] == other.shape[0], rule)

    @single_thread
    def __matmul__(self, other: "QT | ArrayLike") -> Any:
        if isinstance(other, QT):
            self._check_product(other)
            return compute(multiply, A=self, B=other)
        return times_columns(self._parts, other, self.tol or DEFAULT_TOL)

    @single_thread
    def __rmatmul__(self, other: ArrayLike) -> Array:
        return times_rows(self._parts, other)

    def __pow__(self, exponent: int) -> "QT":
        check_square(self._parts)
        count = as_power(exponent, "the exponent (see sqrtm and funm for other powers)")
        base = self.inv() if count < 0 else self
        return compute(lambda a, tol: power(a, abs(count), tol), A=base)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return as_numpy(self, dtype, copy)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        advice = "use the operator's own methods or the functions of qtoeplitz, or take a slice or A.to_array()"
        return dispatch(QT, NUMPY_RULES, advice, function, args, kwargs)

    def __repr__(self) -> str:
        return f"<{summary(self._parts)}>"

    def __str__(self) -> str:
        return table(self._parts)


def wrap(parts: Parts, tol: float | None) -> QT:
    """The operator of computed parts."""
    operator = object.__new__(QT)
    object.__setattr__(operator, "_parts", parts)
    object.__setattr__(operator, "tol", tol)
    return operator


def unwrap(dense: str = "", /, **operands: Any) -> tuple[list[Parts], float | None]:
    """The parts of some named operators, and the smallest tolerance set on them.

    ``dense`` says what to use instead if the operands are arrays.
    """
    for name, operand in operands.items():
        if not isinstance(operand, QT):
            raise not_an_operator(name, operand, any(isinstance(other, QT) for other in operands.values()), dense)
    tols = [operand.tol for operand in operands.values() if operand.tol is not None]
    return [operand._parts for operand in operands.values()], min(tols, default=None)


@single_thread
def compute(kernel: Callable[..., Parts], dense: str = "", /, **operands: Any) -> QT:
    """Run ``kernel(*parts, tol)`` on some named operators."""
    parts, tol = unwrap(dense, **operands)
    return wrap(kernel(*parts, tol or DEFAULT_TOL), tol)
