"""Linear systems with a finite operator, in time linear in its size, whatever its symbol does.

Several factorisations are tried, the cheapest first. One is accepted once its residual is at rounding, and
a row of the inverse then bounds the error.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._arithmetic import Parts, by_corners, check_finite, combine, corners_apart, fits_dense, has_high_rank
from .._base import EPS, Array
from .._errors import SingularError, TooLargeError, warn_inaccurate
from .._lowrank import MAX_DENSE, ZERO, LowRank
from .._resources import MAX_ENTRIES, MAX_LENGTH
from .._symbols import Band, padded
from .factorisation import Factorisation, Solver, Woodbury

#: Up to this many diagonals on a side, a banded LU is faster than transforms.
_NARROW = 12
#: Size times the square of the width, for a banded LU that takes no noticeable time, and for one of some seconds.
_LIGHT_WORK, _MAX_WORK = 2**24, 2**34
#: The most entries of a sparse matrix, whose LU takes about a hundred bytes for each.
_MAX_SPARSE = 2**24
#: A residual below this share of its terms is rounding.
_ROUNDING = 64 * EPS
_REFINEMENTS = 3
#: A solution whose relative error may pass the first bound comes with a warning, and past the second is refused.
_WARN_ERROR, _REFUSE_ERROR = 1e-3, 1 / 16


def _singular(how: str) -> SingularError:
    return SingularError(
        f"the matrix is singular, or within rounding of it: {how}; shift it by a multiple of the identity, or take "
        "a least-squares solution from scipy.sparse.linalg.lsqr"
    )


def _widths(operator: Parts) -> tuple[int, int]:
    """The diagonals below and above the main one that hold the band and both corners."""
    band, first, last = operator.visible(), operator.corner.shape, operator.end.shape
    return max(band.lower, first[0] - 1, last[1] - 1), max(band.upper, first[1] - 1, last[0] - 1)


def _by_columns(solve: Callable[[Array, bool], Array], operator: Parts) -> Solver:
    """A solver from one that takes whole columns of the operator's own type."""

    def solver(rows: Array, transposed: bool) -> Array:
        if operator.is_real and rows.dtype.kind == "c":
            return solver(rows.real, transposed) + 1j * solver(rows.imag, transposed)
        return solve(padded(rows, operator.shape[0]).T.astype(float if operator.is_real else complex), transposed).T

    return solver


def _banded(operator: Parts) -> Solver:
    (lower, upper), band, size = _widths(operator), operator.visible(), operator.shape[0]
    packed = np.zeros((2 * lower + upper + 1, size), float if operator.is_real else complex, order="F")
    packed[lower + upper - band.upper : lower + upper + band.lower + 1] = band.coefficients[::-1, None]
    for corner, start, step in ((operator.corner, 0, 1), (operator.end, size - 1, -1)):
        rows, columns = start + step * np.indices(corner.shape)
        packed[lower + upper + rows - columns, columns] += corner.dense()
    gbtrf, gbtrs = get_lapack_funcs(("gbtrf", "gbtrs"), (packed,))
    factors, pivots, zero = gbtrf(packed, lower, upper, overwrite_ab=True)
    if zero:
        raise _singular(f"pivot {zero - 1} is zero")
    return _by_columns(
        lambda b, flip: gbtrs(factors, lower, upper, b, pivots, int(flip), overwrite_b=True)[0], operator
    )


def _dense(operator: Parts) -> Solver:
    matrix = operator.dense()
    getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    factors, pivots, zero = getrf(matrix)
    if zero:
        raise _singular(f"pivot {zero - 1} is zero")
    return _by_columns(lambda b, flip: getrs(factors, pivots, b, int(flip), overwrite_b=True)[0], operator)


def _sparse(operator: Parts) -> Solver:
    """For corners that are too wide for a band, and without which the matrix is singular, as a cyclic shift is."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    band, size = operator.visible(), operator.shape[0]
    matrix = sparse.dia_array((band.coefficients[:, None].repeat(size, 1), band.powers), operator.shape).tocsc()
    for (left, right, _), start, step in ((operator.corner, 0, 1), (operator.end, size - 1, -1)):
        block = (sparse.csr_array(left).T @ sparse.csr_array(right)).tocoo()
        places = start + step * block.row, start + step * block.col
        matrix = matrix + sparse.csc_array((block.data, places), operator.shape)
    # SuperLU takes only 32-bit indices, and SciPy 1.11 does not convert them.
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    try:
        factors = splu(matrix.astype(float if operator.is_real else complex))
    except RuntimeError:
        raise _singular("a pivot is zero") from None
    return _by_columns(lambda b, flip: factors.solve(b, "T" if flip else "N"), operator)


def _by_inverse(operator: Parts) -> Solver:
    """While its corners stay apart, the inverse costs the same at any size, and is applied in one convolution."""
    longest = min(operator.shape[0], MAX_LENGTH)
    found = by_corners(lambda half: [combine(Factorisation(half, EPS, longest).terms(), 8 * EPS)], [operator])
    if found is None:
        raise TooLargeError("the corners of the inverse meet")
    return lambda rows, transposed: (found[0].apply_left if transposed else found[0].apply)(rows)


def _solvers(operator: Parts) -> Iterator[tuple[Callable[[], Solver], bool]]:
    """The factorisations that fit, cheapest first, each with whether it is final.

    A final one pivots on the whole matrix, so if it finds that singular, no other is tried.
    """
    size, bare = operator.shape[0], operator._replace(corner=ZERO, end=ZERO)
    width, whole = max(_widths(bare)), max(_widths(operator))

    def fits(width: int) -> bool:
        return size * width**2 <= _MAX_WORK and size * (3 * width + 1) <= 2 * MAX_ENTRIES

    if fits_dense(operator) and (has_high_rank(operator) or size <= min(4 * whole, 256)):
        yield partial(_dense, operator), True
    if (whole <= min(_NARROW, 2 * width + 2) and fits(whole)) or size * whole**2 <= _LIGHT_WORK:
        yield partial(_banded, operator), True
    if corners_apart(operator) and size > 16 * whole:
        yield partial(_by_inverse, operator), False
    banded = [(lambda: Woodbury(_banded(bare), operator, EPS).solve, False)] if fits(width) else []
    yield from banded if width <= _NARROW else []
    yield lambda: Factorisation(operator, EPS, max(4 * size, 2**16)).solve, False
    yield from banded if width > _NARROW else []
    entries = sum(np.prod([np.count_nonzero(f.any(axis=0)) for f in c[:2]]) for c in (operator.corner, operator.end))
    if fits_dense(operator):
        yield partial(_dense, operator), True
    elif fits(width) and entries + size * (2 * width + 1) <= _MAX_SPARSE:
        yield partial(_sparse, operator), True


def _moduli(operator: Parts) -> Parts:
    """An operator that bounds this one's entries, and the rounding in its products."""
    corner, end = (LowRank(np.abs(c.left), np.abs(c.right), c.norm) for c in (operator.corner, operator.end))
    return Parts(Band(np.abs(operator.band.coefficients), operator.band.lower), corner, end, operator.shape)


def _refined(operator: Parts, solver: Solver, rows: Array) -> tuple[Array, Array, bool]:
    """The solutions, a bound on their residuals, and whether those are at rounding."""
    found, moduli = solver(rows, False), _moduli(operator)
    for step in range(_REFINEMENTS + 1):
        residuals, terms = rows - operator.apply(found), np.abs(moduli.apply(np.abs(found)))
        sizes = np.abs(residuals)
        settled = bool((sizes.max(axis=1) <= _ROUNDING * terms.max(axis=1)).all())
        if settled or step == _REFINEMENTS or not np.isfinite(sizes).all():
            break
        found = found + solver(residuals, False)
    return found, sizes + EPS * terms, settled and bool(np.isfinite(terms).all())


def solve_system(operator: Parts, rows: Array, together: bool = False) -> Array:
    """Return A⁻¹ b for each row b. Errors count relative to each solution, or ``together`` to the largest.

    The bound on the error is entry by entry, so a matrix that is only badly scaled is not taken for singular.
    """
    size = operator.shape[0]
    if not size:
        return rows
    if not (norm := operator.norm()):
        raise _singular("it is zero")
    check_finite(1 / norm)
    # A random right side shows a singular matrix, even if the given ones lie in its range.
    rows = np.concatenate([rows, np.random.default_rng(0).uniform(-1, 1, (1, size))])
    unit, scales = (np.ldexp(1.0, np.frexp(x)[1] - 1) for x in (norm, np.abs(rows).max(axis=1, keepdims=True)))
    operator, rows = operator.scaled(float(1 / unit)), rows / scales
    likely_singular = None
    for factorise, final in _solvers(operator):
        try:
            with np.errstate(all="ignore"):
                solver = factorise()
                found, residuals, settled = _refined(operator, solver, rows)
                if not (settled or final):
                    continue
                row = solver(np.eye(1, size, int(np.abs(found[-1]).argmax())), True)[0]
                errors, sizes = residuals @ np.abs(row), np.abs(found).max(axis=1)
                error = float((errors / (sizes.max() if together else np.where(sizes > 0, sizes, 1))).max())
        except (SingularError, TooLargeError) as failure:
            if final:
                raise
            likely_singular = failure if "correction makes" in str(failure) else likely_singular
            continue
        if not error < _REFUSE_ERROR:
            raise _singular("rounding its entries could change the solution in its first digit")
        if error > _WARN_ERROR:
            warn_inaccurate("the solution", error, _WARN_ERROR, "the matrix is nearly singular")
        return found[:-1] * (scales[:-1] / unit)
    raise likely_singular or TooLargeError(
        f"the symbol winds about zero or comes near it, and the band or the corners are too wide for an LU of size "
        f"{size:,} (a dense one is limited to {MAX_DENSE:,}); use scipy.sparse.linalg.gmres, which takes the operator"
    )
