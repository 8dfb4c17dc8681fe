"""Polynomials in a nonnegative matrix, with blocks for coefficients, in a logarithmic number of products."""

import numpy as np

from ..._base import Array
from .._squaring import normalised

#: NumPy adds fewer numbers than this one by one in any case.
_PAIRWISE = 8


def squares_of(matrix: Array, count: int, *, stochastic: bool = True) -> list[Array]:
    """The powers 1, 2, 4, … that a polynomial with ``count`` coefficients needs."""
    squares = [matrix]
    for _ in range(1, (count - 1).bit_length()):
        square = squares[-1] @ squares[-1]
        squares.append(normalised(square) if stochastic else square)
    return squares


def blocks_times(blocks: Array, matrix: Array) -> Array:
    """Each block times one matrix, as a single product."""
    return (blocks.reshape(-1, len(matrix)) @ matrix).reshape(*blocks.shape[:-1], matrix.shape[1])


def evaluate(blocks: Array, squares: list[Array]) -> Array:
    """Σ blocks[k] Xᵏ, by folding the upper half of the coefficients onto the lower."""
    for depth in reversed(range((len(blocks) - 1).bit_length())):
        blocks, upper = blocks[: 1 << depth].copy(), blocks[1 << depth :]
        blocks[: len(upper)] += blocks_times(upper, squares[depth])
    return blocks[0]


def partial_sums(blocks: Array, squares: list[Array]) -> Array:
    """All the sums of Horner's scheme: block p of the result is Σ blocks[p + k] Xᵏ."""
    sums, pairs = blocks.copy(), len(blocks) // 2
    if pairs:
        sums[: 2 * pairs : 2] += blocks_times(blocks[1::2], squares[0])
        sums[::2] = partial_sums(sums[::2], squares[1:])
        sums[1:-1:2] += blocks_times(sums[2::2], squares[0])
    return sums


def powers(squares: list[Array], count: int) -> Array:
    """X⁰, X¹, …: the first ``count`` powers."""
    result = np.eye(len(squares[0]))[None]
    for square in squares[: (count - 1).bit_length()]:
        result = np.concatenate([result, blocks_times(result[: count - len(result)], square)])
    return result


def sum_blocks(blocks: Array) -> Array:
    """The sum of the blocks. NumPy adds pairwise, so that thousands lose no digit, only along the last axis."""
    if len(blocks) < _PAIRWISE:
        return np.add.reduce(blocks)
    return np.ascontiguousarray(blocks.transpose(1, 2, 0)).sum(axis=2)


def tail_sums(blocks: Array) -> Array:
    """The sum of the blocks from each one on."""
    return blocks[::-1].cumsum(axis=0)[::-1]


def regrouped(blocks: Array, first: int, span: int) -> tuple[Array, int]:
    """The blocks between groups of ``span`` levels, from those of the steps ``first``, ``first`` + 1, ….

    Also returns the step, in groups, of the first new block.
    """
    if span == 1:
        return blocks, first
    count, rows, columns = blocks.shape
    lowest, highest = first // span, (first + count + span - 2) // span
    strip = np.zeros((span, rows, (highest - lowest + 1) * span, columns))
    for level in range(span):
        start = level + first - lowest * span
        strip[level, :, start : start + count] = blocks.swapaxes(0, 1)
    return np.ascontiguousarray(strip.reshape(span * rows, -1, span * columns).swapaxes(0, 1)), lowest
