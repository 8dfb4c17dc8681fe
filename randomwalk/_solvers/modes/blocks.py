"""The generator of a table as dense blocks between its levels: Kronecker products of phases and bases."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import EPS, Array

from ..._model import MoveTable, by_state
from ..._spaces import Basis, add_product, as_tensor


class Orbits(NamedTuple):
    """The modes of some counters, in sets that exchanges of those counters map to each other.

    ``number`` has the orbit of each flat index, and ``representatives`` one flat index of each.
    """

    number: Array
    representatives: Array

    @classmethod
    def of(cls, sizes: list[int], kinds: list[int]) -> "Orbits":
        """For counters of these sizes, of which those of one kind can be exchanged."""
        indices = np.indices(sizes).reshape(len(sizes), -1)
        for kind in set(kinds):
            same = np.equal(kinds, kind)
            indices[same] = np.sort(indices[same], axis=0)
        representatives, number = np.unique(np.ravel_multi_index(tuple(indices), sizes), return_inverse=True)
        return cls(number, representatives)


class LevelBlocks:
    """The blocks out of each level, with each state's rates scaled to add up to about 1.

    ``factors`` turns the law of that scaled chain into the real one, level by level. With ``orbits`` a row stands
    for the sum over one orbit.
    """

    def __init__(self, table: MoveTable, bases: list[Basis], orbits: Orbits | None = None) -> None:
        self.table, self.bases, self.shape, self.orbits = table, bases, (table.phases, *map(len, bases)), orbits
        (balanced, factors), alive = table.balanced, table.alive.ravel()
        self._rates, totals = balanced.rate / 2, balanced.totals.ravel() / 2
        # By level, the phase and cell of each row of a block.
        nodes = np.arange(alive.size).reshape(table.shape).swapaxes(0, 1)
        nodes = by_state(nodes, self.shape[1:])
        kept = slice(None) if orbits is None else orbits.representatives
        nodes = nodes.reshape(len(nodes), table.phases, -1)[..., kept].reshape(len(nodes), -1)
        self._totals, self._alive = totals[nodes], alive[nodes]
        self.factors = factors.ravel()[nodes]
        mass = reduce(np.multiply.outer, [np.ones(table.phases), *(basis.mass for basis in bases)])
        self.mass = mass.reshape(table.phases, -1)[:, kept].ravel()
        self._index = [row.nonzero()[0] for row in self._alive]
        self._order = table.cell[:, 0].argsort(kind="stable")
        self._starts = table.cell[self._order, 0].searchsorted(np.arange(len(nodes) + 1)).tolist()
        self._signature = np.concatenate(
            [table.source[:, None], table.target[:, None], table.cell[:, 1:], table.step, table.reset], axis=1
        )
        self._last: tuple[bytes, dict[tuple[int, bool], Array]] = b"", {}
        self._noises: dict[bytes, Array] = {}

    def rows_at(self, level: int) -> Array:
        """The rows that occur at a level."""
        return self._index[min(level, len(self._index) - 1)]

    def part(self, block: Array, source: int, target: int) -> Array:
        """A block on the rows that occur at its two levels."""
        rows, columns = self.rows_at(source), self.rows_at(target)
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
        """A perturbation the size of rounding, different in each solve, so that two cannot both lose a tiny rate.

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
        table = self.table
        keys = list(zip(table.step[which, 0].tolist(), table.reset[which, 0].tolist(), strict=True))
        kinds = {key: k for k, key in enumerate(sorted({(0, False), *keys}))}
        assemble = self._products if self.orbits is None else self._orbit_sums
        blocks = assemble(which, np.array([kinds[key] for key in keys], int), len(kinds))
        return dict(zip(kinds, blocks.reshape(len(kinds), len(self.mass), -1), strict=True))

    def _orbit_sums(self, which: Array, kind: Array, kinds: int) -> Array:
        """The rows of the representatives, with the columns of each orbit added up."""
        from scipy.sparse import csr_array

        assert self.orbits is not None
        table, (number, representatives) = self.table, self.orbits
        gather = csr_array((np.ones(len(number)), (number, np.arange(len(number)))))
        places = np.array(np.unravel_index(representatives, self.shape[1:])).T
        cells = np.minimum(places, table.boundary[1:])
        blocks = np.zeros((kinds, table.phases, len(representatives), table.phases, len(representatives)))
        for k, move in zip(kind, which, strict=True):
            rows = np.flatnonzero((cells == table.cell[move, 1:]).all(axis=1))
            value = np.full((1, len(rows)), self._rates[move])
            for axis, basis in enumerate(self.bases if len(rows) else (), 1):
                if table.in_tail[move, axis]:
                    step = basis.tail_move(table.step[move, axis], table.reset[move, axis])
                    factor = step[places[rows, axis - 1] - basis.boundary].T
                else:
                    factor = np.eye(len(basis), 1, -table.landing[move, axis]) / basis.mass[:, None]
                value = (value[:, None] * factor).reshape(len(value) * len(basis), -1)
            if len(rows):
                blocks[k, table.source[move], rows, table.target[move]] += (gather @ value).T
        return blocks

    def _products(self, which: Array, kind: Array, kinds: int) -> Array:
        """For each kind of move of the level, the sum of the Kronecker products of its moves."""
        table, size, count = self.table, len(self.mass), len(self.shape)
        tails = table.in_tail[which, 1:].any(axis=1)
        moves = which[~tails]
        rows, columns = table.source[moves], table.target[moves]
        for axis, length in enumerate(self.shape[1:], 1):
            rows, columns = rows * length + table.cell[moves, axis], columns * length + table.landing[moves, axis]
        places = (kind[~tails] * size + rows) * size + columns
        blocks = np.bincount(places, self._rates[moves] / self.mass[columns], kinds * size**2).astype(float, copy=False)
        tensor, moves = as_tensor(blocks.reshape(kinds, size, size), self.shape), which[tails]
        for k, value, (source, target, *rest) in zip(
            kind[tails], self._rates[moves], self._signature[moves].tolist(), strict=True
        ):
            place, factors = list[int | slice]([k, source, target]), []
            for axis, basis in enumerate(self.bases):
                cell, step, reset = rest[axis], rest[count + axis], rest[2 * count + axis]
                if cell == basis.boundary:
                    place += [slice(cell, None), slice(None)]
                    factors.append(basis.tail_move(step, reset))
                else:
                    place += [cell, landing := step if reset else cell + step]
                    value = value / basis.mass[landing]
            add_product(tensor[tuple(place)], value, factors)
        return blocks
