"""The two corners of a finite operator.

Once they meet, the band and the corners can be far larger than the matrix that they add up to. Errors are relative to
the parts, so such an operator is rewritten in parts that do not cancel.
"""

from contextlib import suppress

import numpy as np

from .._base import Array
from .._errors import TooLargeError
from .._lowrank import MAX_DENSE, ZERO, CornerSum, LowRank, from_dense, from_factors, stacked
from .._resources import MAX_LENGTH
from .._symbols import constant, grid_size, inner, padded
from .parts import Parts, check_finite

#: The parts may be this many times larger than the matrix that they add up to. A product squares the factor.
_CANCELLATION = 8
#: A band too large to be dense is moved into the corner only if its rank is this low, which a small sketch shows.
_SMOOTH_RANK = 96


def fits_dense(*operators: Parts) -> bool:
    """Whether these operators may be treated as dense matrices."""
    return all(max(operator.shape) <= MAX_DENSE for operator in operators)


def has_high_rank(operator: Parts) -> bool:
    """Whether the rank is so high that dense arithmetic is the faster."""
    return operator.rank > max(min(operator.shape) / 4, 16)


def corners_apart(*operators: Parts) -> bool:
    """Whether a whole band fits between every first corner and every last one."""
    first = max(max(operator.corner.shape) for operator in operators)
    last = min(size - reach for each in operators for size, reach in zip(each.shape, each.end.shape, strict=True))
    return first + max(max(operator.band.lower, operator.band.upper) for operator in operators) < last


def corners_may_cancel(operator: Parts) -> bool:
    """Whether a finite operator's corners may cancel its band, and it is small enough to apply to a vector."""
    reach = max(operator.corner.shape) + max(operator.end.shape) + 2 * (operator.band.lower + operator.band.upper)
    return reach >= min(operator.shape) and max(without_zero_lines(operator).shape) <= MAX_LENGTH


def from_array(matrix: Array) -> Parts:
    """A dense matrix, exactly, as an operator that is all corner."""
    check_finite(float(np.abs(matrix).max(initial=0)))
    return Parts(constant(0.0), from_dense(matrix), shape=matrix.shape)


def reversed_factor(rows: Array, length: int) -> Array:
    """A factor of one corner, indexed from the opposite corner."""
    if length > MAX_LENGTH:
        raise TooLargeError(
            f"the correction would reach from one corner to the other, over {length:,} entries, and the limit is "
            f"{MAX_LENGTH:,}; apply the operands to vectors instead, one after the other"
        )
    return padded(rows, length)[:, ::-1]


def opposite_corner_product(first: LowRank, last: LowRank, depth: int, width: int) -> LowRank:
    """The product of a corner with the opposite one of the next matrix, which is ``depth`` by ``width``."""
    if first.shape[1] + last.shape[0] <= depth:
        return ZERO
    weights = inner(first.right, reversed_factor(last.left, depth))
    return from_factors(first.left, reversed_factor(weights @ last.right, width))


def merge_corners(operator: Parts) -> Parts:
    """The same operator with its end moved into its corner."""
    if not operator.end.rank:
        return operator
    left, right = map(reversed_factor, operator.end[:2], operator.shape)
    return operator._replace(corner=stacked([operator.corner, LowRank(left, right, operator.end.norm)]), end=ZERO)


def corners_overlap(operator: Parts) -> bool:
    """Whether the corners share an entry."""
    sides = zip(operator.corner.shape, operator.end.shape, operator.shape, strict=True)
    return all(first + last > size for first, last, size in sides)


def without_zero_lines(operator: Parts) -> Parts:
    """The matrix without the zero rows or columns that lie between the end of its band and its last corner."""
    (rows, columns), band, corner, end = operator.shape, operator.band, operator.corner.shape, operator.end.shape
    shape = (
        min(rows, max(columns + band.lower, corner[0]) + end[0]),
        min(columns, max(rows + band.upper, corner[1]) + end[1]),
    )
    return operator._replace(shape=shape)


def band_into_corner(operator: Parts, tol: float) -> Parts:
    """The same operator with its band moved into its corner."""
    rows, columns = without_zero_lines(operator._replace(end=ZERO)).shape
    head = Parts(operator.band, operator.corner, shape=(rows, columns))
    if fits_dense(head) or min(rows, columns) <= _SMOOTH_RANK:
        corner = from_dense(head.dense())
    else:  # a Toeplitz matrix is a Hankel matrix times the reversal
        hankels = head.band.take(np.arange(columns - 1, -rows, -1)), np.eye(1, columns, columns - 1)[0]
        corner = CornerSum([head.corner], [hankels], head.shape).compress(tol, most=_SMOOTH_RANK)
    return operator._replace(band=constant(0.0), corner=corner)


def estimate_two_norm(operator: Parts) -> float:
    """The 2-norm of a finite operator to within a small factor, by the power method."""
    if not (scale := operator.norm()) > 1e-300:
        return 0.0
    unit = without_zero_lines(operator).scaled(1 / scale)
    rows, size = np.random.default_rng(0).standard_normal((2, unit.shape[1])), 0.0
    for apply in (unit.apply, unit.apply_left) * 2:
        rows = apply(rows / (np.linalg.norm(rows) or 1)).conj()
        size = float(np.linalg.norm(rows))
    return size * scale


def _cancels(operator: Parts, size: float) -> bool:
    peak = float(np.abs(operator.band.sample(grid_size(2 * len(operator.band.coefficients)))).max())
    return peak + operator.corner.norm + operator.end.norm > _CANCELLATION * size


def without_cancellation(operator: Parts, tol: float) -> Parts:
    """The same finite operator, in parts that are not much larger than their sum.

    While some row holds the whole band, the matrix is at least as large as its symbol. In a small matrix the symbol
    of a power can outgrow it without bound, and every error is relative to the parts. Otherwise the band is left
    whole, even where it lies outside the matrix: cutting it would give its Hankel matrices full rank.
    """
    if not (corners_may_cancel(operator) and operator.band.coefficients.any()):
        return operator
    size = estimate_two_norm(operator)
    if not _cancels(operator, size):
        return operator
    if not _cancels(cut := operator._replace(band=operator.visible().trimmed()), size):
        return cut
    with suppress(TooLargeError):
        operator = band_into_corner(operator, tol)
    if corners_overlap(operator) and fits_dense(operator):
        return from_array(operator.dense())
    return operator
