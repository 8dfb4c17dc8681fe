"""How a function of semi-infinite operators serves finite ones.

While the corners of the result do not meet, each is that of a semi-infinite problem, whatever the size. Once they
meet, the same algorithm runs on the whole matrix, or a dense one does. A symbol that winds, vanishes or meets a
branch cut rules out a quasi-Toeplitz result, but not a finite one, so it too leads to the dense algorithm.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._base import EPS, Array
from .._errors import ConvergenceError, InvalidInputError, NotApplicableError, SingularError, TooLargeError
from .._lowrank import MAX_DENSE
from .._resources import MAX_LENGTH
from .._symbols import grid_size, interpolate
from .corners import corners_apart, fits_dense, from_array, has_high_rank, merge_corners
from .parts import Parts

#: Up to this size, a dense algorithm is faster than one on corners that have met.
_DENSE_FIRST = 600
#: Up to this size the result's bandwidth is first predicted from the symbols. That costs in proportion to the size or
#: the bandwidth, whichever is less.
_MAX_PREDICTED = 2**17
_FAILURES = SingularError, TooLargeError, ConvergenceError, NotApplicableError, InvalidInputError


@dataclass(frozen=True)
class MatrixFunction:
    """One matrix function in three forms: on `Parts` and a tolerance, on dense arrays, and on a symbol's values."""

    structured: Callable[..., Parts]
    dense: Callable[..., Array]
    pointwise: Callable[..., Array]

    def __call__(self, *arguments: Parts | float) -> Parts:
        """Evaluate on some operators and a tolerance. The result has the shape of the last operator."""
        operands, tol = [each for each in arguments if isinstance(each, Parts)], arguments[-1]
        assert not isinstance(tol, Parts)
        structured, dense = (lambda *parts: [self.structured(*parts, tol)]), (lambda *arrays: [self.dense(*arrays)])
        return evaluate_at_any_size(structured, dense, self.pointwise, operands, tol)[0]


def _may_fit(pointwise: Callable[..., Array], operands: Sequence[Parts], tol: float) -> bool:
    """Whether the result's corners may stay apart. It spares a small matrix a band far longer than itself."""
    if not corners_apart(*operands):
        return False
    if (size := min(operands[-1].shape)) > _MAX_PREDICTED:
        return True
    first = grid_size(max(4 * max(len(operand.band.coefficients) for operand in operands), 256))
    with np.errstate(all="ignore"), suppress(InvalidInputError, SingularError):
        series = interpolate(
            lambda n: pointwise(*(each.band.sample(n) for each in operands)),
            first,
            max(first, 4 * size),
            max(tol, EPS**0.75),
        )
        return series is not None and max(series.lower, series.upper) < size / 2
    return False


def by_corners(structured: Callable[..., Sequence[Parts]], operands: Sequence[Parts]) -> Sequence[Parts] | None:
    """The results from their two corners, or None if those meet."""
    shape = operands[-1].shape
    heads = structured(*(operand.head() for operand in operands))
    if not corners_apart(*operands, *(head._replace(shape=shape) for head in heads)) or any(
        len(h.limit) for h in heads
    ):
        return None
    tails = structured(*(operand.tail() for operand in operands))
    results = [head._replace(end=tail.corner, shape=shape) for head, tail in zip(heads, tails, strict=True)]
    return results if corners_apart(*operands, *results) and not any(len(tail.limit) for tail in tails) else None


def _symbols_are_singular(structured: Callable[..., Sequence[Parts]], operands: Sequence[Parts]) -> bool:
    """Whether the problem is singular for the Toeplitz parts alone.

    Diagonal ones give False, since then the finite matrix itself is singular.
    """
    if all(len(operand.band.coefficients) == 1 for operand in operands):
        return False
    try:
        structured(*(Parts(operand.band) for operand in operands))
    except _FAILURES as error:
        return isinstance(error, SingularError)
    return False


def evaluate_at_any_size(
    structured: Callable[..., Sequence[Parts]],
    dense: Callable[..., Sequence[Array]],
    pointwise: Callable[..., Array],
    operands: Sequence[Parts],
    tol: float,
    *,
    once: bool = False,
) -> Sequence[Parts]:
    """Evaluate a function with several results: by its two corners, on the whole operator, or densely.

    With ``once`` only one algorithm is run, on the whole matrix, so that a callback sees a single iteration.
    """
    shape, small = operands[-1].shape, fits_dense(*operands)
    if not operands[-1].is_finite:
        return structured(*operands)
    if 0 in shape:
        return [operands[-1]] * 3  # no function has more results than the G, R and U of a quadratic equation
    try:
        if not once and _may_fit(pointwise, operands, tol) and (results := by_corners(structured, operands)):
            return results
        if once and not small:
            return structured(*operands)
        if max(shape) > MAX_LENGTH:
            raise TooLargeError(
                f"the result's correction reaches from one corner to the other, over {max(shape):,} entries, and "
                f"the limit is {MAX_LENGTH:,}; work on vectors instead, as in A.solve(b) or A @ x"
            )
        if not (small and (once or max(shape) <= _DENSE_FIRST or any(map(has_high_rank, operands)))):
            return structured(*map(merge_corners, operands))
    except _FAILURES as error:
        if not small:
            if isinstance(error, SingularError) and not once and _symbols_are_singular(structured, operands):
                raise TooLargeError(
                    f"if the result exists it is not quasi-Toeplitz, and a dense one of size {max(shape):,} is past "
                    f"the limit of {MAX_DENSE:,}; work on vectors instead, as in A.solve(b). The cause lies in the "
                    f"semi-infinite operator with the same symbol: {error}"
                ) from None
            raise
    with np.errstate(over="ignore", invalid="ignore"):
        return [from_array(result) for result in dense(*(operand.dense() for operand in operands))]
