"""Predict the rank of a correction from its symbol, and refuse at once work that would take minutes."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.linalg import get_lapack_funcs, svd

from .._base import EPS, Array
from .._errors import InvalidInputError, TooLargeError
from .._resources import MAX_ENTRIES, MAX_RANK
from .._symbols import Band, apply_hankel, grid_size, interpolate

#: The most work in one call: rank² times length, summed over its compressions. Some fifteen seconds on one core.
_MAX_WORK = 2**34
#: Smooth symbols give ranks up to this. Their cost is linear in the length, and is not refused in advance.
_LOW_RANK = 64
#: A larger leading square is tried while the last one's rank is above this share of its size.
_NEARLY_FULL = 0.7
#: The finest grid on which a result's symbol is predicted. It takes about a second.
_MAX_GRID = 2**21


def rank_limit(length: int, real: bool, passes: float = 1) -> int:
    """The largest rank that memory and time allow at this length, for work equal to ``passes`` compressions."""
    affordable = math.sqrt(_MAX_WORK / (length * passes * (1 if real else 2)))
    return min(MAX_RANK, MAX_ENTRIES // length // 2, max(int(affordable), _LOW_RANK))


def rank_limit_error(length: int, limit: int) -> TooLargeError:
    """The error for a rank past ``rank_limit``."""
    return TooLargeError(
        f"the correction, of length {length:,}, needs a rank above {limit:,}, the limit for this operation at that "
        "size: the symbol is wide and rough, or oscillates fast. Work on vectors instead, as in A.solve(b), "
        "A @ (B @ x) or scipy.sparse.linalg.expm_multiply(A[:n, :n], x); where the coefficients decay, a larger "
        "tol lowers the rank"
    )


def section_rank(section: Callable[[int], Array], threshold: float, size: int, limit: int) -> int:
    """A lower bound on a matrix's rank, from its leading squares: from this size up to just above ``limit``."""
    largest, rank = limit + limit // 8, 0
    for halvings in reversed(range(max(largest // size, 1).bit_length())):
        size = largest >> halvings
        rank = int(np.count_nonzero(svd(section(size), compute_uv=False, check_finite=False) > threshold))
        if rank < _NEARLY_FULL * size:
            break
    return rank


def _hankel_rank_passes(sequence: Array, threshold: float, limit: int) -> bool:
    """Whether a Hankel matrix has more than ``limit`` singular values above the threshold, by a seeded sketch."""
    generator, length = np.random.default_rng(0), len(sequence)
    # The last count is limit + 1, and a rank far below it shows at a small share of the cost.
    for quarterings in reversed(range((max(limit // _LOW_RANK, 1).bit_length() + 1) // 2 + 1)):
        count = (limit >> 2 * quarterings) + 1
        sketch = apply_hankel(sequence, generator.uniform(-1, 1, (count, length)), length)
        # On so tall a matrix the recursive QR is several times faster than geqrf.
        triangle = get_lapack_funcs("geqrt", (sketch,))(min(count, 32), sketch.T, overwrite_a=True)[0]
        # This is about the Frobenius norm of what the other probes miss: at most sqrt(length) times its 2-norm.
        if abs(triangle[count - 1, count - 1]) <= threshold * math.sqrt(length):
            return False
    return True


def check_symbol_rank(band: Band, tol: float, passes: float, degree: float = math.inf) -> None:
    """Refuse a result with this symbol if so many compressions of its correction are too much work.

    The correction of f(T(a)) has about the lesser rank of the two Hankel matrices of f(a). For a polynomial
    f it has the share 1 - 1 / degree of that, as the linear term needs none.
    """
    length = max(band.lower, band.upper, 1)
    limit = rank_limit(length, band.is_real, passes)
    most = math.ceil(limit / (1 - 1 / degree))
    if min(band.lower, band.upper) <= most:
        return
    band = Band(band.coefficients / band.norm(), band.lower)
    peak = float(np.abs(band.sample(grid_size(4 * len(band.coefficients)))).max())

    def too_high(side: Array, other: Array) -> bool:
        # The rank is at least the squared ratio of the Frobenius norm to the 2-norm, which is below the peak.
        if np.arange(1, len(side) + 1) @ np.abs(side) ** 2 > most * peak**2:
            return True
        # Each side reaches the correction through a product with the other.
        return _hankel_rank_passes(side, tol / np.abs(other).sum(), most)

    if too_high(band.negative, band.positive) and too_high(band.positive, band.negative):
        raise rank_limit_error(length, limit)


def check_function_rank(
    f: Callable[[Array], Array], band: Band, tol: float, passes: float, degree: float = math.inf
) -> None:
    """Apply ``check_symbol_rank`` to the symbol f(a). One that cannot be interpolated is left to the work itself."""
    if min(band.lower, band.upper) == 0 or degree < 2 or min(band.lower, band.upper) * degree <= _LOW_RANK:
        return
    # On a coarse grid a high power would be aliased to a low one.
    reach = min(degree * len(band.coefficients), _MAX_GRID / 32) if degree < math.inf else 0
    size = grid_size(max(4 * len(band.coefficients), 2 * reach, 256))
    with np.errstate(all="ignore"), suppress(InvalidInputError):
        points = band.sample(size)
        values = f(points)
        # f magnifies the rounding in a. That noise has full rank, and must not be counted.
        noise = np.abs(f(points + 16 * EPS * band.norm()) - values).max() / np.abs(values).max()
        accuracy = max(tol, 16 * EPS) + float(noise)
        series = interpolate(lambda n: f(band.sample(n)), size, _MAX_GRID, accuracy) if accuracy < 1 else None
        if series is not None:
            series = series.trimmed(accuracy * series.norm())
            if band.is_real and np.abs(series.coefficients.imag).max() <= accuracy * series.norm():
                series = Band(series.coefficients.real, series.lower)
            check_symbol_rank(series, accuracy, passes, degree)
