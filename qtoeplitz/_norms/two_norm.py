"""The largest singular value of an operator, semi-infinite or finite."""

import math
from contextlib import suppress
from functools import cache

import numpy as np
from scipy.linalg import get_lapack_funcs, svdvals

from .._arithmetic import Parts, fits_dense, multiply, without_zero_lines
from .._base import EPS, TINY, Array
from .._errors import ConvergenceError, warn_inaccurate
from .._lowrank import orthonormalise
from .._resources import bracketed_root
from .._symbols import Band, inner, inverse_root, maximum_modulus

#: An eigenvalue of A*A is bracketed at these distances above max |a|², as shares of that. Below the first,
#: the rounding of |a|² could close the gap.
_GAPS = (64 * EPS, 1e-12, 1e-8, 1e-2)
#: Up to this size a dense SVD is the fastest.
_DENSE = 500
#: Blocks of the bisection are at least and at most this large.
_BLOCKS = 8, 400
#: The restarts of Lanczos's method, of some forty products each, and the largest size for it.
_RESTARTS, _MAX_LANCZOS = 30, 2**18
#: A norm that is known no better than this comes with a warning.
_WARN_ERROR = 1e-12


def _semi_infinite_norm(operator: Parts) -> float:
    """The largest singular value: max |a| on the circle, or an isolated one above it.

    With A*A = T + E and (s - T)⁻¹ = W*W, a number s above max |a|² is an eigenvalue when W E W* has
    the eigenvalue 1. The largest eigenvalue of that Hermitian matrix of low rank falls as s grows.
    """
    essential = maximum_modulus(operator.band)
    if operator.corner.norm <= EPS * essential:
        return essential
    if essential <= EPS * operator.corner.norm:
        return operator.corner.norm
    scale = essential + operator.corner.norm
    unit = operator.scaled(1 / scale)
    adjoint = unit.transposed().conjugated()
    corner = multiply(adjoint, unit, EPS).corner
    if corner.rank == 0:
        return essential
    edge, below = (essential / scale) ** 2, Parts(adjoint.band.times(unit.band).scaled(-1))

    @cache
    def excess(log_gap: float) -> float:
        gap = math.exp(log_gap)
        root = inverse_root(below.shifted(edge + gap).band, max(corner.shape), gap)
        basis, triangle = orthonormalise(root.apply(corner.left))
        small = triangle @ inner(Band(root.coefficients.conj(), 0).apply(corner.right), basis)
        return math.log(max(np.linalg.eigvalsh(small + small.conj().T)[-1] / 2, TINY))

    log_gaps = [*(math.log(share * edge) for share in _GAPS), math.log(2.0)]
    # The wide gap is the cheapest to try, and settles most large corrections.
    bracket = len(_GAPS) if excess(log_gaps[-2]) > 0 else next(k for k, at in enumerate(log_gaps) if excess(at) <= 0)
    if bracket == 0:
        return essential
    low, high = log_gaps[bracket - 1 : bracket + 1]
    found = bracketed_root(excess, low, high, 4 * EPS * max(edge / math.exp(high), 1), "the 2-norm")
    return scale * math.sqrt(edge + math.exp(found))


def _eliminate(matrix: Array, inside: slice) -> Array:
    """The Schur complement of some rows and columns of a Hermitian matrix. Raises unless they are definite."""
    others = np.delete(np.arange(len(matrix)), inside)
    (trtrs,) = get_lapack_funcs(("trtrs",), (matrix,))
    coupling = trtrs(np.linalg.cholesky(matrix[inside, inside]), matrix[inside, others], lower=1)[0]
    return matrix[np.ix_(others, others)] - coupling.conj().T @ coupling


def _join(first: Array, second: Array, block: int) -> Array:
    """Join two runs of blocks that share one. Each run is held as its Schur complement on its outer blocks."""
    shared = len(first) - block
    matrix = np.zeros((shared + len(second),) * 2, first.dtype)
    matrix[: len(first), : len(first)] = first
    matrix[shared:, shared:] += second
    return _eliminate(matrix, slice(shared, len(first)))


def _is_definite(operator: Parts, block: int) -> bool:
    """Whether a Hermitian operator is positive definite, by block elimination in log(size) doublings.

    In blocks as wide as the band and the corners it is tridiagonal, with equal blocks but for the outer two.
    """
    count, spare = divmod(operator.shape[0], block)
    short = operator._replace(shape=(4 * block + spare,) * 2).dense()
    first = short[: 2 * block + spare, : 2 * block + spare].copy()
    link, last = short[block : 3 * block, block : 3 * block].copy(), short[-2 * block :, -2 * block :].copy()
    # Each diagonal block is shared evenly by the two runs that meet on it.
    for part in (first[-block:, -block:], link[:block, :block], link[block:, block:], last[:block, :block]):
        part /= 2
    try:
        for place, bit in enumerate(reversed(bin(count - 3)[2:])):
            link = _join(link, link, block) if place else link
            first = _join(first, link, block) if bit == "1" else first
        np.linalg.cholesky(_join(first, last, block))
    except np.linalg.LinAlgError:
        return False
    return True


def _bisect(gram: Parts, block: int, guess: float, slack: float) -> float:
    """The largest eigenvalue of a Hermitian operator, which lies within ``slack`` of a guess."""
    low, high, near = max(guess - slack, 0.0), guess + slack, 16 * EPS * guess
    # An isolated value is right already, which the first two trials show.
    trials = [guess - near, guess + near]
    for _ in range(64):
        if high - low <= 2.5 * near:
            break
        trial = min(max(trials.pop(), low), high) if trials else (low + high) / 2
        low, high = (low, trial) if _is_definite(gram.scaled(-1).shifted(trial), block) else (trial, high)
    return (low + high) / 2


def _by_lanczos(unit: Parts) -> float | None:
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

    size, dtype = unit.shape[1], float if unit.is_real else complex
    gram = LinearOperator(
        (size, size), lambda x: unit.apply_left(unit.apply(x.reshape(1, size)).conj()).conj(), dtype=dtype
    )
    start = np.random.default_rng(0).standard_normal(size).astype(dtype)
    with suppress(ArpackNoConvergence):
        return float(eigsh(gram, 1, v0=start, ncv=40, tol=1e-10, maxiter=_RESTARTS, return_eigenvectors=False)[0])
    return None


def _squared_norm(unit: Parts) -> float:
    """The largest eigenvalue of A*A, for a matrix of moderate norm that is not wider than tall."""
    size, guess, slack = unit.shape[1], 1.0, math.inf
    if 16 * max(len(unit.band.coefficients), *unit.corner.shape, *unit.end.shape, _BLOCKS[0]) <= size:
        gram = multiply(unit.transposed().conjugated(), unit, EPS)
        block = max(gram.band.lower, gram.band.upper, *gram.corner.shape, *gram.end.shape, _BLOCKS[0])
        guess = max(_semi_infinite_norm(half) for half in (gram.head(), gram.tail()))
        # Cutting a vector off smoothly between the corners changes its Rayleigh quotient by at most this.
        slack = float(np.abs(gram.band.coefficients) @ (np.pi * gram.band.powers / (size - 3 * block)) ** 2 * 2)
        if block <= _BLOCKS[1] or slack <= 16 * EPS * guess:
            return _bisect(gram, block, guess, slack)
    if max(unit.shape) <= _MAX_LANCZOS and (found := _by_lanczos(unit)) is not None:
        return found
    if fits_dense(unit):
        return float(svdvals(unit.dense())[0]) ** 2
    if not slack < guess:
        raise ConvergenceError(
            "the 2-norm was not found, as the band or a corner is too wide for bisection and Lanczos's method is too "
            "slow on this matrix; the square root of norm(1) * norm(np.inf) is an upper bound"
        )
    if slack > _WARN_ERROR * guess:
        warn_inaccurate("the 2-norm", slack / guess, _WARN_ERROR, "the band is too wide for bisection")
    return guess


def spectral_norm(operator: Parts) -> float:
    """The largest singular value."""
    if not operator.is_finite:
        return _semi_infinite_norm(operator)
    operator = without_zero_lines(operator)
    if not (scale := operator.norm()):
        return 0.0
    if min(operator.shape) <= _DENSE:
        return float(svdvals(operator.dense())[0])
    unit = operator.scaled(1 / scale)
    return scale * math.sqrt(_squared_norm(unit.transposed() if unit.shape[0] < unit.shape[1] else unit))
