"""The generator of a table with every counter in modes, as a short sum of Kronecker products."""

import math
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.linalg import lapack

from qtoeplitz import ConvergenceError
from qtoeplitz._base import Array, cached_property

from ..._model import MoveTable, by_state
from ..._spaces import Basis, Factor, Product, add_product, as_tensor
from .system import Resolvent, System

#: The largest generator that is factored: 650 MB.
_MAX_DENSE = 9000
#: Up to this size, one factorisation of the whole is the fastest.
_SMALL = 800


def _matrix(factor: Factor, basis: Basis | None, size: int) -> Any:
    """A factor on row vectors, or None for the identity."""
    from scipy.sparse import csr_array

    matrix = np.zeros((size, size))
    for (source, *rest), weight in factor:
        if basis is None:
            matrix[source, rest[0]] += weight
        elif source == basis.boundary:
            matrix[source:] += weight * basis.tail_move(rest[0], bool(rest[1]))
        else:
            landing = rest[0] + source * (not rest[1])
            matrix[source, landing] += weight / basis.mass[landing]  # beyond the boundary the law may be tilted
    if (matrix == np.eye(size)).all():
        return None
    return csr_array(matrix) if _is_sparse(basis, size) else matrix


def _is_sparse(basis: Basis | None, size: int) -> bool:
    """Whether an axis has so many phases or explicit states that its factors are better sparse."""
    return size > 100 and (basis is None or basis.explicit > 0.7 * size)


def _times_product(x: Array, matrices: list[Any], shape: tuple[int, ...], column: bool = False) -> Array:
    """A row x times the Kronecker product of some matrices, or that product times a ``column``."""
    for axis, matrix in enumerate(matrices):
        if matrix is None:
            continue
        x = x.reshape(math.prod(shape[:axis]), shape[axis], -1)
        if not isinstance(matrix, np.ndarray):
            flat = (matrix if column else matrix.T) @ x.swapaxes(0, 1).reshape(shape[axis], -1)
            x = flat.reshape(shape[axis], len(x), -1).swapaxes(0, 1)
        elif axis == len(shape) - 1:
            x = x[..., 0] @ (matrix.T if column else matrix)
        else:
            x = (matrix if column else matrix.T) @ x
    return x.ravel()


class ModeSystem(System):
    """The system on the cells marked ``going``. What enters those marked ``target`` ends."""

    signed = True

    def __init__(
        self,
        table: MoveTable,
        terms: list[Product],
        bases: list[Basis],
        target: Array,
        discrete: bool,
    ) -> None:
        self.bases, self.shape, self.discrete = bases, (table.phases, *map(len, bases)), discrete
        self.terms = [(weight, list(map(_matrix, factors, [None, *bases], self.shape))) for weight, factors in terms]
        going, target = (by_state(cells, self.shape[1:]).ravel() for cells in (table.alive & ~target, target))
        self.whole = reduce(np.multiply.outer, [np.ones(table.phases), *(basis.mass for basis in bases)]).ravel()
        self.mass, self.going, self.target = self.whole * going, going, target
        self.exits = self._apply(self.whole * target, True) * going
        self.speed = 1.0 if discrete else float(table.totals.max()) or 1.0
        self._sparse_sizes = [
            size for size, basis in zip(self.shape, [None, *bases], strict=True) if _is_sparse(basis, size)
        ]
        widths = [len(m) / 8 if isinstance(m, np.ndarray) else 8 for _, own in self.terms for m in own if m is not None]
        self.step_cost = (
            1e4 + len(self.terms) * (2e3 + len(going) / 2) + sum(3e3 + len(going) * (1 + w) / 2 for w in widths)
        )

    def _apply(self, x: Array, column: bool = False) -> Array:
        """x Q, or Q x for a ``column``."""
        total = np.zeros(len(x))
        for weight, matrices in self.terms:
            total += weight * _times_product(x, matrices, self.shape, column)
        return total

    def step(self, x: Array) -> Array:
        return (x + self._apply(x) / self.speed) * self.going

    @cached_property
    def _draining(self) -> int | None:
        """The longest axis whose counter never rises, along which the generator is block triangular."""
        if any(map(_is_sparse, self.bases, self.shape[1:])):
            return None
        axes = [
            axis for axis in range(1, len(self.shape))
            if not any(np.triu(own[axis], 1).any() for _, own in self.terms if own[axis] is not None)
        ]  # fmt: skip
        return max(axes, key=self.shape.__getitem__) if axes and len(self.going) > _SMALL else None

    def solver_cost(self, shift: float) -> float:
        size, kept = len(self.going), np.count_nonzero(self.going)
        count = 1 if self._draining is None else self.shape[self._draining]
        if self._sparse_sizes:
            band = size / count / max(self._sparse_sizes)
            cost = 2e7 + 2e6 * (count - 1) + size * (2000 + 400 * band + 2 * band**2)
            return cost if size * band <= _MAX_DENSE**2 / 8 else math.inf
        if self._draining is not None:
            block = 1e6 + (kept / count) ** 3 / 30 + (size / count) ** 2 * (40 + 3 * len(self.terms))
            cost = 30 * self.step_cost + count * block
            return cost if size**2 / count <= _MAX_DENSE**2 else math.inf
        return 1e7 + kept**3 / 40 + size**2 * (40 + 3 * len(self.terms)) if size <= _MAX_DENSE else math.inf

    def _draining_solver(self, shift: float, axis: int) -> Resolvent:
        """Substitution from the last mode of a draining counter to its first."""
        places = np.moveaxis(np.arange(len(self.going)).reshape(self.shape), axis, 0).reshape(self.shape[axis], -1)
        shape, blocks = self.shape[:axis] + self.shape[axis + 1 :], []
        for k, place in reversed(list(enumerate(places))):
            terms = [
                (w * (1 if own[axis] is None else own[axis][k, k]), own[:axis] + own[axis + 1 :])
                for w, own in self.terms
            ]
            if len(kept := np.flatnonzero(self.going[place])):
                blocks.append(
                    (k, kept, (_sparse_solver if self._sparse_sizes else _dense_solver)(terms, shape, shift, kept))
                )
        moving = [(w * own[axis].T, own[:axis] + own[axis + 1 :]) for w, own in self.terms if own[axis] is not None]

        def solve(x: Array) -> Array:
            sources, solved, result = x[places], np.zeros(places.shape), np.empty(len(x))
            for k, kept, inner in blocks:
                for along, others in moving:
                    sources[k] += _times_product(along[k, k + 1 :] @ solved[k + 1 :], others, shape)
                solved[k, kept] = inner(sources[k, kept])
            result[places] = solved
            return result

        return solve

    def solver(self, shift: float) -> Resolvent:
        if self._draining is not None:
            return self._draining_solver(shift, self._draining)
        kept = np.flatnonzero(self.going)
        inner = (_sparse_solver if self._sparse_sizes else _dense_solver)(self.terms, self.shape, shift, kept)

        def solve(x: Array) -> Array:
            result = np.zeros(len(x))
            result[kept] = inner(x[kept])
            return result

        return solve


def _sparse_solver(
    terms: list[tuple[float, list[Any]]], shape: tuple[int, ...], shift: float, kept: Array
) -> Resolvent:
    """The solver for a sum of products with a sparse axis, on some of its places."""
    from scipy.sparse import csr_array, identity, kron
    from scipy.sparse.linalg import splu

    matrix = shift * csr_array(identity(math.prod(shape)))
    for weight, matrices in terms:
        factors = (identity(n) if own is None else own for own, n in zip(matrices, shape, strict=True))
        matrix -= weight * csr_array(reduce(partial(kron, format="csr"), factors))
    return splu(matrix[kept][:, kept].T.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01).solve


def _dense_solver(terms: list[tuple[float, list[Any]]], shape: tuple[int, ...], shift: float, kept: Array) -> Resolvent:
    """The solver for a sum of products, on some of its places."""
    matrix = np.zeros((math.prod(shape),) * 2)
    for weight, matrices in terms:
        factors = [np.eye(n) if own is None else own for own, n in zip(matrices, shape, strict=True)]
        add_product(as_tensor(matrix, shape), -weight, factors)
    matrix = matrix if len(kept) == len(matrix) else matrix[np.ix_(kept, kept)]
    matrix.flat[:: len(kept) + 1] += shift
    factors, pivots, singular = lapack.dgetrf(matrix.T, overwrite_a=True)
    if singular:
        raise ConvergenceError("the generator in modes is singular")
    # LAPACK's wrapper shifts the pivots in place while it runs, so each call gets its own.
    return lambda x: lapack.dgetrs(factors, pivots.copy(), x)[0]
