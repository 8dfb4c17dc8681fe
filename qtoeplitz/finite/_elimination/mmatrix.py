"""M-matrices given by a triplet."""

import math
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base import Array, Frozen, cached_property
from ..._errors import InvalidInputError, SingularError
from ..._inputs import Phases, aligned, aligned_vector, as_array, check_nonnegative
from .._classes import reachable
from .._dense import Factors, inverse, largest, smallest, threads_for
from .._inputs import as_block, as_per_phase


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MMatrix(Frozen):
    """The M-matrix M with given off-diagonal entries and M v = w.

    These fix M⁻¹ to a few roundings in every entry, however ill-conditioned M is. The same holds for a solve whose
    right-hand side has one sign (Nguyen and Poloni, §2). Labelled input, right-hand sides included, is put in the order
    of the rows of ``offdiag``.

    Parameters
    ----------
    offdiag
        A square matrix with no positive entry off its diagonal. The diagonal is ignored.
    v
        A positive vector. For minus a generator, or a block of one, it is all ones.
    w
        The nonnegative vector M v. For such a block, the rates of leaving it.

    Raises
    ------
    InvalidInputError
        If a shape does not fit, or an entry has the wrong sign.
    TooLargeError
        If M has more than 4,096 rows.

    Examples
    --------
    >>> from qtoeplitz.finite import MMatrix
    >>> M = MMatrix([[0, -1], [-1, 0]], v=[1, 1], w=[1e-30, 0])  # its determinant is 1e-30
    >>> print(M.to_array())
    [[ 1. -1.]
     [-1.  1.]]
    >>> print(f"{M.inv()[0, 0]:g}")
    1e+30
    """

    offdiag: Array
    v: Array
    w: Array
    _phases: Phases = field(init=False)

    def __init__(self, offdiag: Any, v: Any, w: Any) -> None:
        phases = Phases()
        offdiag = as_block(offdiag, "offdiag", phases)
        np.fill_diagonal(offdiag, 0)
        if offdiag.max() > 0:
            i, j = np.argwhere(offdiag > 0)[0]
            raise InvalidInputError(
                f"offdiag must not be positive, but it is {offdiag[i, j]:g} at index [{i}, {j}]; "
                "for a generator Q, pass -Q"
            )
        v, w = as_per_phase(v, "v", phases, len(offdiag)), as_per_phase(w, "w", phases, len(offdiag))
        if v.min() <= 0:
            raise InvalidInputError(f"v must be positive, but it is {v.min():g} at index {v.argmin()}")
        check_nonnegative(w, "w")
        self._set(offdiag=offdiag, v=v, w=w, _phases=phases)

    def __repr__(self) -> str:
        return f"MMatrix(size={len(self.v)})"

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of M."""
        return self.offdiag.shape

    def to_array(self) -> Array:
        """Return M as an array, with the diagonal that M v = w implies.

        Returns
        -------
        ndarray
            M, whose rounded diagonal may have lost a small w.

        Examples
        --------
        >>> from qtoeplitz.finite import MMatrix
        >>> print(MMatrix([[0, -1], [-1, 0]], v=[1, 1], w=[1, 0]).to_array())
        [[ 2. -1.]
         [-1.  1.]]
        """
        matrix = self.offdiag.copy()
        np.fill_diagonal(matrix, (self.w - self.offdiag @ self.v) / self.v)
        return matrix

    def inv(self) -> Array:
        """Invert M.

        Returns
        -------
        ndarray
            M⁻¹, which is nonnegative and accurate in every entry.

        Raises
        ------
        SingularError
            If M is singular, or its inverse overflows.

        Examples
        --------
        >>> from qtoeplitz.finite import MMatrix
        >>> print(MMatrix([[0, -1], [-1, 0]], v=[1, 1], w=[1, 0]).inv())  # M is [[2, -1], [-1, 1]]
        [[1. 1.]
         [1. 2.]]
        """
        with threads_for(len(self.v)):
            result = self._eliminate(inverse)
        if not self._is_plain:
            result *= self._weights[0][:, None]
        return result

    def solve(self, b: Any) -> Array:
        """Solve M x = b. The factors of M are kept for later solves.

        Parameters
        ----------
        b
            A vector, or a matrix with one right-hand side in each column.

        Returns
        -------
        ndarray
            x, in the shape of b.

        Raises
        ------
        SingularError
            If M is singular, or its inverse overflows.

        Examples
        --------
        >>> from qtoeplitz.finite import MMatrix
        >>> print(MMatrix([[0, -1], [0, 0]], v=[1, 1], w=[1, 2]).solve([4, 4]))  # M is [[2, -1], [0, 2]]
        [3. 2.]
        """
        b = self._operand(b, 0)
        with threads_for(len(self.v)):
            return (self._factors.solve(b).T * self._weights[0]).T

    def solve_left(self, b: Any) -> Array:
        """Solve x M = b. The factors of M are kept for later solves.

        Parameters
        ----------
        b
            A vector, or a matrix with one right-hand side in each row.

        Returns
        -------
        ndarray
            x, in the shape of b.

        Raises
        ------
        SingularError
            If M is singular, or its inverse overflows.

        Examples
        --------
        >>> from qtoeplitz.finite import MMatrix
        >>> print(MMatrix([[0, -1], [0, 0]], v=[1, 1], w=[1, 2]).solve_left([4, 4]))  # M is [[2, -1], [0, 2]]
        [2. 3.]
        """
        b = self._operand(b, -1)
        with threads_for(len(self.v)):
            return self._factors.solve_left(b * self._weights[0])

    @property
    def _is_plain(self) -> bool:
        """Whether v is all ones, as for a generator, so that two passes over the matrix can be saved."""
        return bool((self.v == 1).all())

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        """v and w, less a common power of two. That leaves M as it is, and could make a product underflow."""
        nearest = min(max(smallest(self.v), 1.0), largest(self.v))
        shift = 1 - math.frexp(nearest)[1]
        return (np.ldexp(self.v, shift), np.ldexp(self.w, shift)) if shift else (self.v, self.w)

    @cached_property
    def _factors(self) -> Factors:
        return self._eliminate(Factors)

    def _eliminate(self, kernel: Any) -> Any:
        """Apply a kernel to M diag(v), whose row sums are w."""
        v, w = self._weights
        try:
            return kernel(-self.offdiag if self._is_plain else self.offdiag * -v, w)
        except SingularError:
            trapped = ~reachable(self.offdiag.T != 0, self.w > 0)
            if not trapped.any():
                raise SingularError(
                    "M is singular to working precision: its inverse overflows; multiply offdiag and w by a large "
                    "number, which divides the inverse by it"
                ) from None
            raise SingularError(
                f"M is singular: w is zero in row {trapped.argmax()} and in every row that it leads to; "
                "for the null vector of a generator use stationary_vector"
            ) from None

    def _operand(self, b: Any, axis: int) -> Array:
        phases = copy(self._phases)  # An unlabelled M must not take on the labels of one right-hand side.
        b = aligned(b, "b", None, phases) if axis else aligned(b, "b", phases, None)
        array = as_array(aligned_vector(b, "b", phases, len(self.v)), "b")
        if array.ndim not in (1, 2) or array.shape[axis] != len(self.v):
            raise InvalidInputError(
                f"b must be a vector of {len(self.v)} numbers or a matrix with that many "
                f"{'columns' if axis else 'rows'}, but its shape is {array.shape}"
            )
        return array
