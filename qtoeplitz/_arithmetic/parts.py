"""An operator as plain arrays: a band, two corners, a shape and a limit."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base import Array
from .._errors import InvalidInputError, NotApplicableError
from .._lowrank import INFINITE, ZERO, LowRank
from .._resources import check_entries, check_length
from .._symbols import Band, add_bands, add_padded, constant, inner, padded

NO_LIMIT = np.zeros(0)


def check_finite(norm: float) -> None:
    """Refuse a result that floats cannot hold."""
    if not math.isfinite(norm):
        raise InvalidInputError("the result overflows the range of floats; scale the operands down")


class Parts(NamedTuple):
    """The operator T(band) + corner + end + 1·limitᵀ.

    Only a finite operator has an end, and only a semi-infinite one a limit. The end is stored with its rows and
    columns reversed, which makes it the corner of the flipped matrix.
    """

    band: Band
    corner: LowRank = ZERO
    end: LowRank = ZERO
    shape: tuple[Any, Any] = INFINITE
    limit: Array = NO_LIMIT

    @property
    def is_finite(self) -> bool:
        return self.shape != INFINITE

    @property
    def is_real(self) -> bool:
        arrays = self.band.coefficients, *self.corner[:2], *self.end[:2], self.limit
        return all(array.dtype.kind != "c" for array in arrays)

    @property
    def rank(self) -> int:
        return self.corner.rank + self.end.rank

    def norm(self) -> float:
        """The norm that tolerances refer to: Wiener's for the symbol and the limit, plus the corners' 2-norms."""
        limit = float(np.abs(self.limit).sum()) if len(self.limit) else 0.0
        return self.band.norm() + self.corner.norm + self.end.norm + limit

    def constant(self, value: complex) -> "Parts":
        """A multiple of the identity, of this operator's shape."""
        return Parts(constant(value), shape=self.shape)

    def scaled(self, factor: complex) -> "Parts":
        check_finite(self.norm() * abs(factor))
        limit = self.limit * factor if len(self.limit) and factor else NO_LIMIT
        return Parts(self.band.scaled(factor), self.corner.scaled(factor), self.end.scaled(factor), self.shape, limit)

    def transposed(self) -> "Parts":
        if len(self.limit):
            raise NotApplicableError(
                "an operator with a limit has no transpose, as its columns do not decay; multiply from the left "
                "instead, as in x @ A or x @ A.inv()"
            )
        return Parts(self.band.transposed(), self.corner.transposed(), self.end.transposed(), self.shape[::-1])

    def conjugated(self) -> "Parts":
        corner, end = (LowRank(left.conj(), right.conj(), norm) for left, right, norm in (self.corner, self.end))
        return Parts(Band(self.band.coefficients.conj(), self.band.lower), corner, end, self.shape, self.limit.conj())

    def shifted(self, shift: complex) -> "Parts":
        """This operator plus a multiple of the identity."""
        return Parts(add_bands([self.band, constant(shift)]), *self[1:])

    def head(self) -> "Parts":
        """The semi-infinite operator with the same band and first corner, and no limit."""
        return Parts(self.band, self.corner)

    def tail(self) -> "Parts":
        """The `head` of the matrix with rows and columns reversed. Its symbol has a[n - m - k] at the power k."""
        band, offset = self.band.transposed(), self.shape[1] - self.shape[0]
        if offset and band.coefficients.any():
            before, after = max(offset - band.lower, 0), max(-offset - band.upper, 0)
            check_length(before + after, f"the symbol at the last corner of a matrix of shape {self.shape}")
            band = Band(np.pad(band.coefficients, (before, after)), band.lower + before - offset).trimmed()
        return Parts(band, self.end)

    def visible(self) -> Band:
        """The part of the band that lies inside the matrix."""
        (coefficients, lower), (rows, columns) = self.band, self.shape
        below, above = min(lower, max(rows - 1, 0)), min(self.band.upper, max(columns - 1, 0))
        return Band(coefficients[lower - below : lower + above + 1], below)

    def row_sums(self) -> tuple[Array, Any]:
        """The row sums of the head: their differences from the far rows' sum, and that sum."""
        band, (left, right, _) = self.band, self.corner
        # Row i lacks the coefficients of the powers below -i.
        lacking = band.coefficients[: band.lower].cumsum()[::-1]
        return add_padded(-lacking, right.sum(axis=1) @ left), band.coefficients.sum().item()

    def apply(self, rows: Array) -> Array:
        """Return A x for each row x, but for the constant that a limit adds."""
        result = self.visible().apply(rows, self.shape[0]) if self.is_finite else self.band.apply(rows)
        if self.corner.rank:
            result = add_padded(result, inner(rows, self.corner.right) @ self.corner.left)
        if self.end.rank:
            last = inner(padded(rows, self.shape[1])[:, ::-1], self.end.right) @ self.end.left
            result = result.astype(np.result_type(result, last), copy=False)
            result[:, -last.shape[1] :] += last[:, ::-1]
        return result

    def apply_left(self, rows: Array) -> Array:
        """Return x A for each row x."""
        result = Parts(*self[:4]).transposed().apply(rows)
        return add_padded(result, np.outer(rows.sum(axis=1), self.limit)) if len(self.limit) else result

    def window(self, rows: Array, columns: Array) -> Array:
        """The entries on these increasing row and column indices."""
        values = self.band.take(columns - rows[:, None]).astype(float if self.is_real else complex, copy=False)
        _add_corner(values, self.corner, rows, columns)
        if self.end.rank:
            _add_corner(values[::-1, ::-1], self.end, self.shape[0] - 1 - rows[::-1], self.shape[1] - 1 - columns[::-1])
        if len(self.limit):
            reached = columns[columns < len(self.limit)]
            values[:, : len(reached)] += self.limit[reached]
        return values

    def dense(self) -> Array:
        """All entries of a finite operator."""
        rows, columns = self.shape
        check_entries(rows, columns, "the dense matrix")
        if not (rows and columns):
            return np.zeros(self.shape)
        values = np.empty(self.shape, float if self.is_real else complex)
        diagonals = self.band.take(np.arange(1 - rows, columns))
        values[:] = np.lib.stride_tricks.sliding_window_view(diagonals, columns)[::-1]
        for view, corner in ((values, self.corner), (values[::-1, ::-1], self.end)):
            view[: corner.shape[0], : corner.shape[1]] += corner.dense()
        return values


def _add_corner(values: Array, corner: LowRank, rows: Array, columns: Array) -> None:
    left, right, _ = corner
    left, right = left[:, rows[rows < left.shape[1]]], right[:, columns[columns < right.shape[1]]]
    values[: left.shape[1], : right.shape[1]] += left.T @ right
