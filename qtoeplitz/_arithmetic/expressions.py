"""Sums and products of quasi-Toeplitz operators, on plain arrays.

The rule behind every product is T(a) T(b) = T(ab) - H(a⁻) H(b⁺) (Ferragina, Theorem 2.7). A finite product
obeys it twice: the last corner is the first one of the flipped matrices.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._base import EPS, Array
from .._errors import TooLargeError
from .._lowrank import INFINITE, NOISE, ZERO, CornerSum, LowRank, from_dense, from_factors
from .._resources import MAX_RANK, check_length
from .._symbols import Band, add_bands, add_padded, constant
from .corners import (
    band_into_corner,
    corners_apart,
    corners_overlap,
    estimate_two_norm,
    fits_dense,
    has_high_rank,
    merge_corners,
    opposite_corner_product,
    without_cancellation,
)
from .parts import NO_LIMIT, Parts, check_finite

#: A coefficient with one operator, or with two whose product is meant.
Term = tuple[complex, Parts] | tuple[complex, Parts, Parts]
#: One operator, or two whose product is meant.
_Factors = tuple[Parts, ...]

#: The band of a long matrix with at most this many columns or rows is cheaper as a corner.
_THIN = 512


def _factors(terms: Sequence[Term]) -> tuple[list[_Factors], tuple[Any, Any]]:
    """The terms with their coefficients multiplied in, and the shape of their sum."""
    products: list[_Factors] = []
    for coefficient, *first, last in terms:
        last = last.scaled(coefficient) if coefficient != 1 else last
        if 0 not in last.shape:
            products.append((*first, last))
    return products, (terms[0][1].shape[0], terms[0][-1].shape[1])


def _symbol(products: Sequence[_Factors]) -> Band:
    for product in products:
        if len(product) == 2:
            check_finite(product[0].norm() * product[1].norm())
    return add_bands([first.band.times(rest[0].band) if rest else first.band for first, *rest in products])


def _corner(products: Sequence[_Factors], shape: tuple[Any, Any], others: Sequence[LowRank] = ()) -> CornerSum:
    """The first corner of a sum of products, not yet compressed."""
    corners, hankels = list(others), []
    for first, *rest in products:
        if not rest:
            corners.append(first.corner)
            continue
        first, second = first.head() if first.is_finite else first, rest[0]
        first_norm, second_norm = first.band.norm() + first.corner.norm, second.band.norm()
        hankels.append((first.band.negative, -second.band.positive))
        if second.corner.rank and first_norm:
            left, right, norm = second.corner
            check_length(left.shape[1] + first.band.lower, "a column of the correction")
            corners.append(LowRank(first.apply(left) / first_norm, right * first_norm, first_norm * norm))
        if first.corner.rank and second_norm:
            left, right, norm = first.corner
            check_length(right.shape[1] + second.band.upper, "a row of the correction")
            corners.append(LowRank(left, second.band.transposed().apply(right), norm * second_norm))
        if len(second.limit):  # the first rows' sums differ from those of far rows
            corners.append(from_factors(first.row_sums()[0][None], second.limit[None]))
    return CornerSum(corners, hankels, shape)


def _limit(products: Sequence[_Factors]) -> tuple[Array, float]:
    """The limit of a sum of products, and the sum of its terms' norms."""
    limits = []
    for first, *rest in products:
        if len(first.limit):
            limits.append(rest[0].apply_left(first.limit[None])[0] if rest else first.limit)
        if rest and len(rest[0].limit):
            limits.append(first.band.coefficients.sum() * rest[0].limit)
    if not limits:
        return NO_LIMIT, 0.0
    check_length(max(map(len, limits)), "the limit")
    return reduce(add_padded, limits), sum(float(np.abs(limit).sum()) for limit in limits)


def _tails(product: _Factors) -> _Factors:
    """The factors with rows and columns reversed, without any band that cannot reach the product's last corner."""
    if len(product) == 1:
        return (Parts(constant(0.0), product[0].end),)
    first, second = product
    rows, depth, columns = *first.shape, second.shape[1]
    below, beside = rows + first.band.upper - depth, columns + second.band.lower - depth
    both = below > 0 and beside > 0 and first.band.coefficients.any() and second.band.coefficients.any()
    return tuple(
        factor.tail() if both or (reach and gap + reach > 0) else Parts(constant(0.0), factor.end)
        for factor, gap, reach in ((first, below, second.end.shape[0]), (second, beside, first.end.shape[1]))
    )


def _corners(products: Sequence[_Factors], shape: tuple[Any, Any]) -> tuple[CornerSum, CornerSum]:
    """Both corners of a sum of products, not yet compressed.

    Where the first corner of one factor meets the last of the other, their product is added to whichever corner of the
    result it lengthens less.
    """
    if shape == INFINITE:
        return _corner(products, shape), _NO_CORNER
    across: tuple[list[LowRank], list[LowRank]] = [], []
    for first, second in (product for product in products if len(product) == 2):
        for side, (mine, theirs) in enumerate([(first.corner, second.end), (first.end, second.corner)]):
            if shape[1] <= shape[0]:
                across[side].append(opposite_corner_product(mine, theirs, *second.shape))
            else:
                across[1 - side].append(
                    opposite_corner_product(theirs.transposed(), mine.transposed(), *first.shape[::-1]).transposed()
                )
    return _corner(products, shape, across[0]), _corner([*map(_tails, products)], shape, across[1])


_NO_CORNER = CornerSum([])


def _without_thin_bands(product: _Factors, tol: float) -> _Factors:
    """Move the bands of a product with a short inner dimension into its corners: it has a low rank and no band."""
    if len(product) == 1:
        return product
    rows, depth, columns = *product[0].shape, product[1].shape[1]
    if depth <= _THIN:
        return tuple(
            band_into_corner(factor, tol) if max(factor.shape) > 4 * depth + _THIN else factor for factor in product
        )
    if min(rows, columns) - depth > MAX_RANK and all(factor.band.coefficients.any() for factor in product):
        raise TooLargeError(
            f"the product's band stops after {depth:,} of its {rows:,} by {columns:,} entries a side, so it is not "
            f"quasi-Toeplitz within the limit of {MAX_RANK:,} on the rank; apply the factors in turn, as in A @ (B @ x)"
        )
    return product


def _compressed(products: Sequence[_Factors], shape: tuple[Any, Any], tol: float) -> Parts:
    band, (first, last), (limit, term_norms) = _symbol(products), _corners(products, shape), _limit(products)
    size = float(np.abs(limit).sum()) if term_norms else 0.0
    base = band.norm() + size
    check_finite(base + first.bound + last.bound)
    corner, end = first.compress(tol, base), last.compress(tol, base)
    budget = tol * (base + corner.norm + end.norm) / 4
    if term_norms:
        budget_left = max(budget, NOISE * term_norms)
        limit = Band(limit, 0).trimmed(budget_left).coefficients if size > budget_left else NO_LIMIT
    result = Parts(band.trimmed(budget), corner, end, shape, limit)
    if end.rank and corners_overlap(result):
        result = merge_corners(result)
        result = result._replace(corner=CornerSum([result.corner]).compress(tol, base))
    return result


def _dense(products: Sequence[_Factors], shape: tuple[int, int]) -> Parts:
    toeplitz = Parts(_symbol(products), shape=shape)
    toeplitz = toeplitz._replace(band=toeplitz.visible().trimmed())
    total = reduce(np.add, (reduce(np.matmul, [factor.dense() for factor in product]) for product in products))
    if toeplitz.norm() > np.linalg.norm(total, np.inf) * 2:  # the band would only cancel against the corner
        toeplitz = toeplitz.constant(0.0)
    return toeplitz._replace(corner=from_dense(total - toeplitz.dense()))


def combine(terms: Sequence[Term], tol: float) -> Parts:
    """Evaluate a sum of operators and of products of two, with one compression at the end."""
    products, shape = _factors(terms)
    if not products or 0 in shape:
        return Parts(constant(0.0), shape=shape)
    if shape == INFINITE:
        return _compressed(products, shape, tol)
    factors = [factor for product in products for factor in product]
    # The correction gains one in rank for each index by which the inner dimension is shorter than the result.
    lacking = min(shape) - min(product[0].shape[1] for product in products)
    if fits_dense(*factors) and (any(map(has_high_rank, factors)) or lacking > max(min(shape) / 4, 16)):
        return _dense(products, shape)
    try:
        return without_cancellation(
            _compressed([_without_thin_bands(product, tol) for product in products], shape, tol), tol
        )
    except TooLargeError:
        if not fits_dense(*factors):
            raise
    return _dense(products, shape)


def multiply(first: Parts, second: Parts, tol: float) -> Parts:
    """The product of two operators."""
    return combine([(1, first, second)], tol)


def estimate_norm(terms: Sequence[Term]) -> float:
    """The norm of a sum of terms that may cancel to rounding, as a residual does."""
    products, shape = _factors(terms)
    if shape != INFINITE and not corners_apart(*(factor for product in products for factor in product)):
        return estimate_two_norm(combine(terms, EPS))
    symbol = _symbol(products).norm()
    corners = sum(corner.estimate_norm() for corner in _corners(products, shape))
    return symbol + corners + float(np.abs(_limit(products)[0]).sum())


def assemble(operator: Parts, tol: float) -> Parts:
    """An operator from given parts, whose entries stay exact unless compression gains something."""
    check_finite(operator.norm())
    if 0 in operator.shape:
        return operator.constant(0.0)
    if operator.is_finite:
        operator = without_cancellation(merge_corners(operator) if corners_overlap(operator) else operator, tol)
    try:
        compressed = _compressed([(operator,)], operator.shape, tol)
    except TooLargeError:
        if not fits_dense(operator):
            raise
        return operator
    corner, end = (
        given._replace(norm=found.norm) if (found.rank, found.shape) == (given.rank, given.shape) else found
        for given, found in ((operator.corner, compressed.corner), (operator.end, compressed.end))
    )
    return compressed._replace(corner=corner, end=end)


def real_part(operator: Parts, tol: float) -> Parts:
    """The real part, for a result that complex arithmetic has produced from real data."""
    corner, end = (
        LowRank(np.concatenate([left.real, left.imag]), np.concatenate([right.real, -right.imag]), norm)
        for left, right, norm in (operator.corner, operator.end)
    )
    band = Band(operator.band.coefficients.real, operator.band.lower)
    return combine([(1, Parts(band, corner, end, operator.shape, operator.limit.real))], tol)


def section(operator: Parts, size: int, tol: float) -> Parts:
    """The leading square of this size, as a finite operator."""
    if any(size + reach > side for reach, side in zip(operator.end.shape, operator.shape, strict=True)):
        operator = merge_corners(operator)
    corners = [operator.corner]
    if len(operator.limit):
        check_length(size, "in a section of an operator with a limit, a column of the correction")
        corners.append(from_factors(np.ones((1, size)), operator.limit[None]))
    total = CornerSum(corners, shape=(size, size))
    return assemble(Parts(operator.band, from_factors(total.left, total.right), ZERO, (size, size)), tol)


def from_rows(steps: Array) -> Parts:
    """The operator, exactly, whose row i is ``steps[i]`` centred on the diagonal. The last row repeats."""
    count, reach = len(steps) - 1, steps.shape[1] // 2
    corner = np.zeros((count, count + 2 * reach))
    for i in range(count):
        corner[i, i : i + 2 * reach + 1] = steps[i] - steps[-1]
    return assemble(Parts(Band(steps[-1], reach).trimmed(), from_dense(corner[:, reach:])), EPS**2)
