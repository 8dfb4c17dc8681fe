"""A table of moves as a sum of Kronecker products, with one factor for the phase and one for each counter."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from qtoeplitz._base import Array

from .._model import MoveTable

#: A product with more numbers than this is added block by block, which skips the zeros of its first factor.
_AT_ONCE = 2**14

#: Along one axis, the weight of each move: (source, target) for the phase, and (cell, step, reset) for a counter.
Factor = tuple[tuple[tuple[int, ...], float], ...]
#: A weight, and a factor for each axis.
Product = tuple[float, tuple[Factor, ...]]


def _merged(terms: list[Product], axis: int, alike: bool) -> list[Product]:
    """Add up the terms that differ along one axis alone; if ``alike``, only those that take the same step there."""
    groups = defaultdict[Any, dict[tuple[int, ...], float]](lambda: defaultdict(float))
    for weight, factors in terms:
        move = factors[axis][0][0]
        kind = (move[1:] if axis else move[0] == move[1]) if alike else None
        for move, share in factors[axis]:
            groups[kind, factors[:axis], factors[axis + 1 :]][move] += weight * share
    merged = []
    for (_, before, after), sums in groups.items():
        if moves := sorted((move, value) for move, value in sums.items() if value):
            first = moves[0][1]
            merged.append((first, (*before, tuple((move, value / first) for move, value in moves), *after)))
    return merged


def products(table: MoveTable) -> list[Product]:
    """The generator as weighted products of one factor for the phase and one for each counter."""
    parts = table.source, table.target, table.cell, table.step, table.reset, table.rate
    kinds = defaultdict[Any, list[Product]](list)
    for source, target, cell, step, reset, rate in zip(*(part.tolist() for part in parts), strict=True):
        moving = [(source, target), *zip(cell, step, reset, strict=True)]
        staying = [(source, source), *((c, 0, False) for c in cell)]
        for weight, moves in ((rate, moving), (-rate, staying)):
            kinds[weight > 0, *step, *reset].append((weight, tuple(((move, 1.0),) for move in moves)))
    axes, terms = range(len(table.boundary), -1, -1), []
    for own in kinds.values():
        terms += reduce(lambda found, axis: _merged(found, axis, True), axes, own)
    return reduce(lambda found, axis: _merged(found, axis, False), axes, terms)


def as_tensor(matrix: Array, shape: tuple[int, ...]) -> Array:
    """A view of a matrix on a product of axes, with the rows and the columns of each axis side by side."""
    count, lead = len(shape), matrix.ndim - 2
    order = (lead + axis + count * side for axis in range(count) for side in (0, 1))
    return matrix.reshape(*matrix.shape[:lead], *shape, *shape).transpose(*range(lead), *order)


def add_product(tensor: Array, weight: float, factors: Sequence[Array]) -> None:
    """Add a multiple of the Kronecker product of some matrices to such a view."""
    if tensor.size > _AT_ONCE and len(factors) > 1:
        for row, column in zip(*np.nonzero(factors[0]), strict=True):
            add_product(tensor[row, column], weight * factors[0][row, column], factors[1:])
    else:
        tensor += reduce(np.multiply.outer, factors[1:], weight * factors[0])
