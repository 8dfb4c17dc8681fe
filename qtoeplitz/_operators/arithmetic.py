"""Sums and products of quasi-Toeplitz operators, on plain arrays.

The rule behind every product is T(a) T(b) = T(ab) - H(a⁻) H(b⁺) (Ferragina, Theorem 2.7).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base import EPS, Array, InvalidInputError, check_length
from .._symbols import Band, add_bands, add_padded, constant, inner
from .lowrank import ZERO, CornerSum, LowRank, from_dense
from .work import check_function


class Parts(NamedTuple):
    """The operator T(band) + corner."""

    band: Band
    corner: LowRank = ZERO

    @property
    def is_real(self) -> bool:
        return self.band.is_real and "c" not in (self.corner.left.dtype.kind, self.corner.right.dtype.kind)

    def norm(self) -> float:
        """The norm that tolerances refer to: the symbol's Wiener norm plus the correction's 2-norm."""
        return self.band.norm() + self.corner.norm

    def scaled(self, factor: complex) -> "Parts":
        check_finite(self.norm() * abs(factor))
        return Parts(self.band.scaled(factor), self.corner.scaled(factor))

    def transposed(self) -> "Parts":
        return Parts(self.band.transposed(), self.corner.transposed())

    def conjugated(self) -> "Parts":
        band, (left, right, norm) = self
        return Parts(Band(band.coefficients.conj(), band.lower), LowRank(left.conj(), right.conj(), norm))

    def shifted(self, shift: complex) -> "Parts":
        """This operator plus a multiple of the identity."""
        return Parts(add_bands([self.band, constant(shift)]), self.corner)

    def apply(self, rows: Array) -> Array:
        """Return A x for each row x."""
        result = self.band.apply(rows)
        if self.corner.rank:
            result = add_padded(result, inner(rows, self.corner.right) @ self.corner.left)
        return result

    def window(self, rows: Array, columns: Array) -> Array:
        """The entries on these increasing row and column indices."""
        values = self.band.take(columns - rows[:, None]).astype(float if self.is_real else complex, copy=False)
        left, right, _ = self.corner
        left, right = left[:, rows[rows < left.shape[1]]], right[:, columns[columns < right.shape[1]]]
        values[: left.shape[1], : right.shape[1]] += left.T @ right
        return values


IDENTITY = Parts(constant(1.0))

#: A coefficient with one operator, or with two whose product is meant.
Term = tuple[complex, Parts] | tuple[complex, Parts, Parts]


def check_finite(norm: float) -> None:
    """Refuse a result that floats cannot hold."""
    if not math.isfinite(norm):
        raise InvalidInputError("the result overflows the range of floats; scale the operands down")


def _expand(terms: Sequence[Term]) -> tuple[Band, CornerSum]:
    """The symbol of a sum of terms, and its correction, not yet compressed."""
    bands, corners, hankels = [], [], []
    for coefficient, first, *others in terms:
        if not others:
            first = first.scaled(coefficient) if coefficient != 1 else first
            bands.append(first.band)
            corners.append(first.corner)
            continue
        second = others[0].scaled(coefficient) if coefficient != 1 else others[0]
        first_norm, second_norm = first.norm(), second.band.norm()
        check_finite(first_norm * (second_norm + second.corner.norm))
        bands.append(first.band.times(second.band))
        hankels.append((first.band.negative, -second.band.positive))
        if second.corner.rank and first_norm:
            left, right, norm = second.corner
            check_length(left.shape[1] + first.band.lower, "a column of the correction")
            corners.append(LowRank(first.apply(left) / first_norm, right * first_norm, first_norm * norm))
        if first.corner.rank and second_norm:
            left, right, norm = first.corner
            check_length(right.shape[1] + second.band.upper, "a row of the correction")
            corners.append(LowRank(left, second.band.transposed().apply(right), norm * second_norm))
    return add_bands(bands), CornerSum(corners, hankels)


def combine(terms: Sequence[Term], tol: float) -> Parts:
    """Evaluate a sum of operators and of products of two, with one compression at the end."""
    band, corners = _expand(terms)
    base = band.norm()
    check_finite(base + corners.bound)
    corner = corners.compress(tol, base)
    return Parts(band.trimmed(tol * (base + corner.norm) / 4), corner)


def multiply(first: Parts, second: Parts, tol: float) -> Parts:
    """The product of two operators."""
    return combine([(1, first, second)], tol)


def estimate_norm(terms: Sequence[Term]) -> float:
    """The norm of a sum of terms that may cancel to rounding, as a residual does."""
    band, corners = _expand(terms)
    return band.norm() + corners.estimate_norm()


def assemble(band: Band, corner: LowRank, tol: float) -> Parts:
    """An operator from given parts, whose entries stay exact unless compression gains something."""
    check_finite(band.norm() + corner.norm)
    compressed = combine([(1, Parts(band, corner))], tol)
    if (compressed.corner.rank, compressed.corner.shape) == (corner.rank, corner.shape):
        return Parts(compressed.band, corner._replace(norm=compressed.corner.norm))
    return compressed


def real_part(operator: Parts, tol: float) -> Parts:
    """The real part, for a result that complex arithmetic has produced from real data."""
    band, (left, right, norm) = operator
    corner = LowRank(np.concatenate([left.real, left.imag]), np.concatenate([right.real, -right.imag]), norm)
    return combine([(1, Parts(Band(band.coefficients.real, band.lower), corner))], tol)


def power(operator: Parts, exponent: int, tol: float) -> Parts:
    """A nonnegative power, by repeated squaring."""
    if exponent == 0:
        return IDENTITY
    # Where the symbol's outer coefficients carry it, no trimming can shorten the power's band.
    band = operator.band
    if abs(band.coefficients[0]) == band.norm() > 0 or abs(band.coefficients[-1]) == band.norm() > 0:
        check_length((len(band.coefficients) - 1) * exponent * (band.norm() >= 1), "the power's symbol")
    if 2 < exponent < 1 / EPS:  # the last squaring is most of the work
        check_function(lambda z: z**exponent, band, tol, 1, exponent)
    result = operator
    for bit in bin(exponent)[3:]:
        result = multiply(result, result, tol)
        if bit == "1":
            result = multiply(result, operator, tol)
    return result


def from_rows(steps: Array) -> Parts:
    """The operator, exactly, whose row i is ``steps[i]`` centred on the diagonal. The last row repeats."""
    count, reach = len(steps) - 1, steps.shape[1] // 2
    corner = np.zeros((count, count + 2 * reach))
    for i in range(count):
        corner[i, i : i + 2 * reach + 1] = steps[i] - steps[-1]
    return assemble(Band(steps[-1], reach).trimmed(), from_dense(corner[:, reach:]), EPS**2)
