"""The generator of a scheme with every counter in modes, as a short sum of Kronecker products."""

import math
from collections import defaultdict
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from qtoeplitz._base import Array

from .._methods import Basis
from .._structure import Scheme
from .system import Solver, System

#: The largest generator that is factored: 650 MB.
_MAX_DENSE = 9000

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


def products(scheme: Scheme) -> list[Product]:
    """The generator as weighted products of one factor for the phase and one for each counter."""
    parts = scheme.source, scheme.target, scheme.cell, scheme.step, scheme.reset, scheme.rate
    kinds = defaultdict[Any, list[Product]](list)
    for source, target, cell, step, reset, rate in zip(*(part.tolist() for part in parts), strict=True):
        moving = [(source, target), *zip(cell, step, reset, strict=True)]
        staying = [(source, source), *((c, 0, False) for c in cell)]
        for weight, moves in ((rate, moving), (-rate, staying)):
            kinds[weight > 0, *step, *reset].append((weight, tuple(((move, 1.0),) for move in moves)))
    axes, terms = range(len(scheme.boundary), -1, -1), []
    for own in kinds.values():
        terms += reduce(lambda found, axis: _merged(found, axis, True), axes, own)
    return reduce(lambda found, axis: _merged(found, axis, False), axes, terms)


def _matrix(factor: Factor, basis: Basis | None, size: int) -> Array | None:
    """A factor on row vectors, or None for the identity."""
    matrix = np.zeros((size, size))
    for (source, *rest), weight in factor:
        if basis is None:
            matrix[source, rest[0]] += weight
        elif source == basis.boundary:
            matrix[source:] += weight * basis.tail_move(rest[0], bool(rest[1]))
        else:
            matrix[source, rest[0] + source * (not rest[1])] += weight
    return None if (matrix == np.eye(size)).all() else matrix


class Compressed(System):
    """The system on the cells marked ``going``. What enters those marked ``target`` ends."""

    signed = True

    def __init__(
        self,
        scheme: Scheme,
        terms: list[Product],
        bases: list[Basis],
        target: Array,
        discrete: bool,
    ) -> None:
        self.bases, self.shape, self.discrete = bases, (scheme.phases, *map(len, bases)), discrete
        self.terms = [(weight, list(map(_matrix, factors, [None, *bases], self.shape))) for weight, factors in terms]
        going, target = (self._by_mode(cells) for cells in (scheme.alive & ~target, target))
        self.whole = reduce(np.multiply.outer, [np.ones(scheme.phases), *(basis.mass for basis in bases)]).ravel()
        self.mass, self.going, self.target = self.whole * going, going, target
        self.exits = self._apply(self.whole * target, True) * going
        self.speed = 1.0 if discrete else float(np.bincount(scheme.node, scheme.rate).max()) or 1.0
        sizes = [len(matrix) for _, matrices in self.terms for matrix in matrices if matrix is not None]
        self.step_cost = (
            1e4 + len(self.terms) * (2e3 + len(going)) + sum(3e3 + len(going) * (1 + size / 8) for size in sizes)
        )

    def _by_mode(self, cells: Array) -> Array:
        for axis, size in enumerate(self.shape[1:], 1):
            cells = cells.take(np.arange(size), axis, mode="clip")
        return cells.ravel()

    def _apply(self, x: Array, column: bool = False) -> Array:
        """x Q, or Q x for a ``column``."""
        total, last = np.zeros(len(x)), len(self.shape) - 1
        for weight, matrices in self.terms:
            part = x
            for axis, matrix in enumerate(matrices):
                if matrix is not None and axis == last:
                    part = part.reshape(-1, len(matrix)) @ (matrix.T if column else matrix)
                elif matrix is not None:
                    part = (matrix if column else matrix.T) @ part.reshape(
                        math.prod(self.shape[:axis]), len(matrix), -1
                    )
            total += weight * part.ravel()
        return total

    def step(self, x: Array) -> Array:
        return (x + self._apply(x) / self.speed) * self.going

    def solver_cost(self, shift: float) -> float:
        size = np.count_nonzero(self.going)
        if len(self.going) > _MAX_DENSE:
            return math.inf
        return 1e7 + size**3 / 40 + len(self.going) ** 2 * (40 + 3 * len(self.terms))

    def solver(self, shift: float) -> Solver:
        matrix, kept = np.zeros((len(self.going),) * 2), np.flatnonzero(self.going)
        for weight, matrices in self.terms:
            first, *rest = (np.eye(n) if own is None else own for own, n in zip(matrices, self.shape, strict=True))
            *middle, last = rest
            outer: Any = reduce(np.kron, [weight * first, *middle])
            blocks = matrix.reshape(len(outer), len(last), len(outer), len(last))
            for row, values in enumerate(outer):
                columns = np.flatnonzero(values)
                blocks[row][:, columns] -= values[columns, None] * last[:, None]
        matrix = matrix if len(kept) == len(matrix) else matrix[np.ix_(kept, kept)]
        matrix.flat[:: len(kept) + 1] += shift
        factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)

        def solve(x: Array) -> Array:
            result = np.zeros(len(x))
            result[kept] = lu_solve(factors, x[kept], check_finite=False)
            return result

        return solve
