"""The generator of a scheme as dense blocks between its levels: Kronecker products of phases and bases."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import EPS, Array

from ..._structure import Scheme
from .basis import Basis


class Orbits(NamedTuple):
    """The modes of some counters, in sets that exchanges of those counters map to each other.

    ``number`` has the orbit of each flat index, and ``leaders`` one flat index of each orbit.
    """

    number: Array
    leaders: Array

    @classmethod
    def of(cls, sizes: list[int], kinds: list[int]) -> "Orbits":
        """For counters of these sizes, of which those of one kind can be exchanged."""
        indices = np.indices(sizes).reshape(len(sizes), -1)
        for kind in set(kinds):
            same = np.equal(kinds, kind)
            indices[same] = np.sort(indices[same], axis=0)
        leaders, number = np.unique(np.ravel_multi_index(tuple(indices), sizes), return_inverse=True)
        return cls(number, leaders)


class Blocks:
    """The blocks from each level, with every state's clock set to about one move a unit of time.

    ``factors`` turns the law under those clocks into the real one, level by level. With ``orbits`` a row stands
    for the sum over one of them.
    """

    def __init__(self, scheme: Scheme, bases: list[Basis], orbits: Orbits | None = None) -> None:
        self.scheme, self.bases, self.shape, self.orbits = scheme, bases, (scheme.phases, *map(len, bases)), orbits
        totals = np.bincount(scheme.node, scheme.rate, scheme.alive.size)
        totals, exponents = np.frexp(totals)
        alive, self._rates = scheme.alive.ravel(), np.ldexp(scheme.rate, -exponents[scheme.node])
        # By level, the phase and cell of each row of a block.
        nodes = np.arange(alive.size).reshape(scheme.shape).swapaxes(0, 1)
        for axis, basis in enumerate(bases, 2):
            nodes = nodes.take(np.arange(len(basis)), axis, mode="clip")
        kept = slice(None) if orbits is None else orbits.leaders
        nodes = nodes.reshape(len(nodes), scheme.phases, -1)[..., kept].reshape(len(nodes), -1)
        self._totals, self._alive = totals[nodes], alive[nodes]
        self.factors = np.ldexp(1.0 * self._alive, exponents[alive].min() - exponents[nodes])
        mass = reduce(np.multiply.outer, [np.ones(scheme.phases), *(basis.mass for basis in bases)])
        self.mass = mass.reshape(scheme.phases, -1)[:, kept].ravel()
        self._index = [row.nonzero()[0] for row in self._alive]
        self._order = scheme.cell[:, 0].argsort(kind="stable")
        self._starts = scheme.cell[self._order, 0].searchsorted(np.arange(len(nodes) + 1)).tolist()
        self._signature = np.concatenate(
            [scheme.source[:, None], scheme.target[:, None], scheme.cell[:, 1:], scheme.step, scheme.reset], axis=1
        )
        self._last: tuple[bytes, dict[tuple[int, bool], Array]] = b"", {}
        self._noises: dict[bytes, Array] = {}

    def live(self, level: int) -> Array:
        """The rows that occur at a level."""
        return self._index[min(level, len(self._index) - 1)]

    def part(self, block: Array, source: int, target: int) -> Array:
        """A block on the rows that occur at its two levels."""
        rows, columns = self.live(source), self.live(target)
        return block if len(rows) == len(columns) == len(block) else block[rows][:, columns]

    def moves(self, level: int) -> dict[tuple[int, bool], Array]:
        """The block of each step or reset of the level."""
        level = min(level, len(self._index) - 1)
        which = self._order[self._starts[level] : self._starts[level + 1]]
        if (key := self._signature[which].tobytes() + self._rates[which].tobytes()) != self._last[0]:
            blocks = self._assemble(which)
            blocks[0, False] += self._noise(self._alive[level])
            blocks[0, False].flat[:: len(self.mass) + 1] -= self._totals[level]
            self._last = key, blocks
        return self._last[1]

    def _noise(self, alive: Array) -> Array:
        """Rounding can hide the same tiny rate from two solves. Noise of its size, different in each, cannot.

        It moves no mass, and stays on explicit states: in the slow modes it would act as a drift.
        """
        if (key := alive.tobytes()) not in self._noises:
            seed = 1 + sum(basis.resolution.spacing + basis.resolution.tilt for basis in self.bases)
            angles, plain = np.arange(1, len(alive) + 1) ** 2 * seed, (self.mass == 1) & alive
            moved = np.cos(7 * angles) * plain
            moved -= plain * (moved.sum() / max(np.count_nonzero(plain), 1))
            self._noises = {key: np.sin(angles)[:, None] * (EPS / 2 * moved)}
        return self._noises[key]

    def _assemble(self, which: Array) -> dict[tuple[int, bool], Array]:
        scheme = self.scheme
        keys = list(zip(scheme.step[which, 0].tolist(), scheme.reset[which, 0].tolist(), strict=True))
        kinds = {key: k for k, key in enumerate(sorted({(0, False), *keys}))}
        assemble = self._products if self.orbits is None else self._orbit_sums
        blocks = assemble(which, np.array([kinds[key] for key in keys], int), len(kinds))
        return dict(zip(kinds, blocks.reshape(len(kinds), len(self.mass), -1), strict=True))

    def _orbit_sums(self, which: Array, kind: Array, kinds: int) -> Array:
        """The rows of the leaders, with the columns of each orbit added up."""
        from scipy.sparse import csr_matrix

        assert self.orbits is not None
        scheme, (number, leaders) = self.scheme, self.orbits
        gather = csr_matrix((np.ones(len(number)), (number, np.arange(len(number)))))
        places = np.array(np.unravel_index(leaders, self.shape[1:])).T
        cells = np.minimum(places, scheme.boundary[1:])
        blocks = np.zeros((kinds, scheme.phases, len(leaders), scheme.phases, len(leaders)))
        for k, move in zip(kind, which, strict=True):
            rows = np.flatnonzero((cells == scheme.cell[move, 1:]).all(axis=1))
            value = np.full((1, len(rows)), self._rates[move])
            for axis, basis in enumerate(self.bases if len(rows) else (), 1):
                if scheme.in_tail[move, axis]:
                    step = basis.tail_move(scheme.step[move, axis], scheme.reset[move, axis])
                    factor = step[places[rows, axis - 1] - basis.boundary].T
                else:
                    factor = np.eye(len(basis), 1, -scheme.landing[move, axis]) / basis.mass[:, None]
                value = (value[:, None] * factor).reshape(len(value) * len(basis), -1)
            if len(rows):
                blocks[k, scheme.source[move], rows, scheme.target[move]] += (gather @ value).T
        return blocks

    def _products(self, which: Array, kind: Array, kinds: int) -> Array:
        """For each kind of move of the level, the sum of the Kronecker products of its moves."""
        scheme, size, count = self.scheme, len(self.mass), len(self.shape)
        tails = scheme.in_tail[which, 1:].any(axis=1)
        moves = which[~tails]
        rows, columns = scheme.source[moves], scheme.target[moves]
        for axis, length in enumerate(self.shape[1:], 1):
            rows, columns = rows * length + scheme.cell[moves, axis], columns * length + scheme.landing[moves, axis]
        places = (kind[~tails] * size + rows) * size + columns
        blocks = np.bincount(places, self._rates[moves] / self.mass[columns], kinds * size**2).astype(float, copy=False)
        # With the axes of each factor side by side, a move adds the outer product of one matrix for each tail.
        order = [0, *(1 + axis + count * side for axis in range(count) for side in (0, 1))]
        tensor, moves = blocks.reshape(kinds, *self.shape, *self.shape).transpose(order), which[tails]
        for k, value, (source, target, *rest) in zip(
            kind[tails], self._rates[moves], self._signature[moves].tolist(), strict=True
        ):
            place: list[int | slice] = [k, source, target]
            for axis, basis in enumerate(self.bases):
                cell, step, reset = rest[axis], rest[count + axis], rest[2 * count + axis]
                if cell == basis.boundary:
                    place += [slice(cell, None), slice(None)]
                    value = np.multiply.outer(value, basis.tail_move(step, reset))
                else:
                    place += [cell, landing := step if reset else cell + step]
                    value = value / basis.mass[landing]
            tensor[tuple(place)] += value
        return blocks
