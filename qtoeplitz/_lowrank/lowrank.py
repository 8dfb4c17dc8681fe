"""Compression of corrections.

A correction is stored as ``left.T @ right``: the rows of ``left`` and of ``right`` are its factors.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack, svd

from .._base import EPS, Array
from .._errors import TooLargeError
from .._resources import MAX_RANK, check_entries
from .._symbols import add_padded, apply_hankel, hankel_matrix, padded
from .limits import rank_limit, rank_limit_error, section_rank

INFINITE = (math.inf, math.inf)
#: The longest side of a matrix that is held, or worked on, densely.
MAX_DENSE = 2 * MAX_RANK
#: A sketch is enough when this many further probes find nothing new.
_PROBES = 4
#: Rounding in a sum of terms, relative to the sum of their norms. Nothing below it can be resolved.
NOISE = 2 * EPS
#: How far the Frobenius norm of what a sketch misses may exceed the bound on its 2-norm.
_FLAT_NOISE = 200
#: A Hankel product with an inner dimension up to this is cheaper as explicit factors than as FFTs.
_EXPLICIT_INNER = 24
#: From this many probes on, their singular values give a fair lower estimate of the rank.
_ENOUGH_PROBES = 48
#: Singular values of a leading square count above this multiple of the noise, as rounding adds up along its diagonals.
_SECTION_NOISE = 64
#: The panel width of the QR factorisations.
_QR_BLOCK = 16


class LowRank(NamedTuple):
    """The matrix ``left.T @ right``, with its 2-norm or a bound on it."""

    left: Array
    right: Array
    norm: float

    @property
    def rank(self) -> int:
        return len(self.left)

    @property
    def shape(self) -> tuple[int, int]:
        return self.left.shape[1], self.right.shape[1]

    def scaled(self, factor: complex) -> "LowRank":
        return LowRank(self.left, self.right * factor, self.norm * abs(factor)) if factor and self.rank else ZERO

    def transposed(self) -> "LowRank":
        if not self.rank:
            return ZERO
        # The magnitude stays in ``right``, so that products of factors cannot overflow early.
        scale = math.ldexp(1.0, math.frexp(self.norm)[1] - 1)
        return LowRank(self.right / scale, self.left * scale, self.norm)

    def dense(self) -> Array:
        check_entries(*self.shape, "the dense correction")
        return self.left.T @ self.right


ZERO = LowRank(np.zeros((0, 0)), np.zeros((0, 0)), 0.0)


class CornerSum:
    """A sum of low-rank matrices and of products of two Hankel matrices, cut to a shape and kept unevaluated."""

    def __init__(
        self, terms: Sequence[LowRank], hankels: Sequence[tuple[Array, Array]] = (), shape: tuple[Any, Any] = INFINITE
    ) -> None:
        terms = [term for term in terms if term.left.size and term.right.size]
        self.hankels = []
        self.bound = sum(term.norm for term in terms)
        self.rank_guess = max((term.rank for term in terms), default=0)
        for first, second in hankels:
            if depth := min(len(first), len(second)):
                first_size, second_size = float(np.abs(first).sum()), float(np.abs(second).sum())
                if first_size * second_size == 0:
                    continue
                first, second = first / first_size, second * first_size
                self.bound += first_size * second_size
                if depth <= _EXPLICIT_INNER:
                    check_entries(depth, max(len(first), len(second)), "a factor of the correction")
                    factors = (hankel_matrix(sequence, depth, len(sequence)) for sequence in (first, second))
                    terms.append(LowRank(next(factors), next(factors), first_size * second_size))
                else:
                    self.hankels.append((first, second, depth))
        self.rows = max([t.shape[0] for t in terms] + [len(h[0]) for h in self.hankels], default=0)
        self.columns = max([t.shape[1] for t in terms] + [len(h[1]) for h in self.hankels], default=0)
        self.rows, self.columns = min(self.rows, shape[0]), min(self.columns, shape[1])
        self.left = stack([term.left for term in terms], self.rows)
        self.right = stack([term.right for term in terms], self.columns)

    def apply(self, vectors: Array) -> Array:
        """Return E x for each row x."""
        result = (vectors @ self.right.T) @ self.left
        for first, second, depth in self.hankels:
            middle = apply_hankel(second, vectors[:, : len(second)], depth)
            result = add_padded(result, apply_hankel(first, middle, min(len(first), self.rows)))
        return result

    def apply_left(self, vectors: Array) -> Array:
        """Return x E for each row x."""
        result = (vectors @ self.left.T) @ self.right
        for first, second, depth in self.hankels:
            middle = apply_hankel(first, vectors[:, : len(first)], depth)
            result = add_padded(result, apply_hankel(second, middle, min(len(second), self.columns)))
        return result

    def section(self, size: int) -> Array:
        """The leading square of this size."""
        result = padded(self.left, size).T @ padded(self.right, size)
        for first, second, _ in self.hankels:
            # Entry (i, j) of a Hankel product is first[i] second[j] plus entry (i + 1, j + 1).
            first, second = (padded(sequence, max(len(sequence), size)) for sequence in (first, second))
            product = np.outer(first[:size], second[:size])
            product[-1] = apply_hankel(second, first[None, size - 1 :], size)[0]
            product[:, -1] = apply_hankel(first, second[None, size - 1 :], size)[0]
            for row in range(size - 2, -1, -1):
                product[row, :-1] += product[row + 1, 1:]
            result = result + product
        result[self.rows :] = result[:, self.columns :] = 0
        return result

    def estimate_norm(self) -> float:
        """The 2-norm to within a small factor, from one round of subspace iteration."""
        if not self.bound:
            return 0.0
        probes = _probes(np.random.default_rng(0), _PROBES, self.columns)
        basis, _ = orthonormalise(self.apply(probes))
        return float(svd(self.apply_left(basis.conj()), compute_uv=False, check_finite=False)[0])

    def compress(self, tol: float, base: float = 0.0, most: int = MAX_RANK) -> LowRank:
        """The sum at its least rank and size, within ``tol * (base + its norm)``. A sketch stops at rank ``most``."""
        if self.bound <= tol * base / 2 or not self.rows:
            return ZERO
        noise = NOISE * self.bound
        count = max(self.rank_guess + 3 * _PROBES, 24)
        if not self.hankels and min(self.left.shape) <= count + count // 2:
            basis, triangle = orthonormalise(self.left)
            return _truncate(basis, triangle @ self.right, tol, base, noise)
        basis = self._find_range(count, tol, base, noise, most)
        return _truncate(basis, self.apply_left(basis.conj()), tol, base, noise)

    def _find_range(self, count: int, tol: float, base: float, noise: float, most: int) -> Array:
        """An orthonormal basis of the range, from a seeded sketch that grows until it is enough."""
        full = min(self.rows, self.columns, len(self.left) + sum(h[2] for h in self.hankels)) + _PROBES
        length, factors = max(self.rows, self.columns), [self.left, self.right, *(h[1] for h in self.hankels)]
        limit = min(rank_limit(length, all(factor.dtype.kind != "c" for factor in factors)), most)
        generator = np.random.default_rng(0)
        sketch = np.zeros((0, self.rows))
        count = min(count, full, limit)
        while True:  # ``count`` grows by at least half on each pass, up to ``limit``
            probes = _probes(generator, count - len(sketch), self.columns)
            sketch = np.concatenate([sketch, self.apply(probes)])
            basis, triangle = orthonormalise(sketch)
            # Each diagonal entry measures what the probes before it have missed.
            missed = np.abs(triangle.diagonal())
            enough = max(tol * (base + missed[0]) / 2, 2 * noise)
            if count >= full or len(missed) == self.rows or missed[-_PROBES:].max() <= enough:
                return basis
            # That measure is a Frobenius norm, which overstates rounding spread over long vectors. One step of the
            # power method estimates the 2-norm instead.
            if missed[-_PROBES:].max() <= _FLAT_NOISE * enough:
                images = self.apply_left(basis[-_PROBES:].conj()) / enough
                if np.linalg.norm(images, axis=1).max() <= 0.5:
                    return basis
            least = min(_least_rank(triangle), full)
            if count >= limit or least > limit * (1.25 if count >= _ENOUGH_PROBES else 4):
                raise rank_limit_error(length, limit)
            if count >= _ENOUGH_PROBES and full - _PROBES > limit:
                # The probes show only the largest singular values, but a dense leading square shows the small ones too.
                # One of this size costs about as much as this pass.
                size = max(int((length * count**2) ** (1 / 3)), count)
                threshold = max(tol * (base + self.bound), _SECTION_NOISE * noise)
                proven = section_rank(self.section, threshold, size, limit)
                if proven > limit:
                    raise rank_limit_error(length, limit)
                least = max(least, proven + 2 * _PROBES)
            count = min(max(count + max(count // 2, 16), int(least) if count >= _ENOUGH_PROBES else 0), full, limit)


def _least_rank(triangle: Array) -> float:
    """A lower estimate of a rank: k probes of r equal singular values spread by 1 ± sqrt(k / r)."""
    values = svd(triangle, compute_uv=False, check_finite=False)
    spread = (values[0] - values[-1]) / (values[0] + values[-1])
    return len(values) / max(spread, EPS) ** 2


def _probes(generator: np.random.Generator, count: int, length: int) -> Array:
    """Random rows whose entries have mean 0 and variance 1."""
    return generator.uniform(-math.sqrt(3), math.sqrt(3), (count, length))


def stack(blocks: Sequence[Array], length: int) -> Array:
    """Put blocks of rows below each other, cut or padded to one length."""
    if len(blocks) == 1:
        return padded(blocks[0], length)
    count = sum(map(len, blocks))
    check_entries(count, length, "a factor of the correction")
    result = np.zeros((count, length), complex if any(b.dtype.kind == "c" for b in blocks) else float)
    row = 0
    for block in blocks:
        result[row : row + len(block), : block.shape[1]] = block[:, :length]
        row += len(block)
    return result


def stacked(terms: Sequence[LowRank]) -> LowRank:
    """The sum of some matrices, exactly."""
    total = CornerSum(terms)
    return LowRank(total.left, total.right, total.bound)


def _householder(rows: Array) -> tuple[Array, Array, Array]:
    # The recursive QR of geqrt runs at matrix-product speed on tall matrices, where geqrf does not.
    size = min(rows.shape)
    geqrt = lapack.zgeqrt if rows.dtype.kind == "c" else lapack.dgeqrt
    packed, block, _ = geqrt(min(size, _QR_BLOCK), rows.T)
    return packed[:, :size], block, packed[:size] * (np.arange(size)[:, None] <= np.arange(len(rows)))


def orthonormalise(rows: Array) -> tuple[Array, Array]:
    """Return orthonormal rows Q and a triangle R with ``rows.T == Q.T @ R``."""
    reflectors, block, triangle = _householder(rows)
    identity = np.eye(*reflectors.shape, dtype=reflectors.dtype, order="F")
    gemqrt = lapack.zgemqrt if rows.dtype.kind == "c" else lapack.dgemqrt
    basis, _ = gemqrt(reflectors, block, identity, overwrite_c=True)
    return basis.T, triangle


def _truncate(basis: Array, weights: Array, tol: float, base: float, noise: float) -> LowRank:
    """Cut ``basis.T @ weights`` down, where the rows of ``basis`` are orthonormal."""
    small = _householder(weights)[2].T
    vectors, values, _, failed = (lapack.zgesdd if small.dtype.kind == "c" else lapack.dgesdd)(small, full_matrices=0)
    if failed:  # divide and conquer can fail on graded matrices; the QR iteration does not
        vectors, values, _ = svd(small, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    norm = float(values[0])
    threshold = max(tol * (base + norm) / 4, noise)
    rank = int(np.count_nonzero(values > threshold))
    if rank == 0:
        return ZERO
    left, right = vectors[:, :rank].T @ basis, vectors[:, :rank].conj().T @ weights
    rows = significant_length(left * (values[:rank, None] / norm), threshold / norm)
    columns = significant_length(right / norm, threshold / norm)
    return LowRank(np.ascontiguousarray(left[:, :rows]), np.ascontiguousarray(right[:, :columns]), norm)


def significant_length(rows: Array, threshold: float) -> int:
    """The length, at least 1, beyond which these rows of moderate size have a norm below ``threshold``."""
    squares = (rows * rows.conj()).real.sum(axis=0)
    return max(len(squares) - int(squares[::-1].cumsum().searchsorted(threshold**2, "right")), 1)


def from_factors(left: Array, right: Array) -> LowRank:
    """The matrix ``left.T @ right``, with each pair of factors balanced and a bound on its norm."""
    left_sizes, right_sizes = (np.abs(factor).max(axis=1, initial=0) for factor in (left, right))
    keep = (left_sizes > 0) & (right_sizes > 0)
    if not keep.any():
        return ZERO
    scales = np.ldexp(1.0, np.frexp(left_sizes[keep])[1] - 1)[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        left, right = left[keep] / scales, right[keep] * scales
        largest = float(np.abs(right).max())
        norms = np.linalg.norm(left, axis=1) * np.linalg.norm(right / largest, axis=1) if largest else 0
    rows, columns = (int(np.flatnonzero(f.any(axis=0)).max(initial=0)) + 1 for f in (left, right))
    return LowRank(left[:, :rows], right[:, :columns], largest * float(np.linalg.norm(norms)))


def from_dense(matrix: Array) -> LowRank:
    """A dense matrix, exactly, as its nonzero rows or its nonzero columns, whichever are fewer."""
    rows, columns = np.flatnonzero(matrix.any(axis=1)), np.flatnonzero(matrix.any(axis=0))
    if len(rows) > len(columns):
        return from_dense(matrix.T).transposed()
    if len(rows) > MAX_DENSE:
        raise TooLargeError(
            f"a dense correction with {len(rows):,} rows and columns is past the limit of {MAX_DENSE:,}; "
            "if its rank is low, give factors=(U, V) instead"
        )
    return from_factors((rows[:, None] == np.arange(len(matrix))).astype(float), matrix[rows])
