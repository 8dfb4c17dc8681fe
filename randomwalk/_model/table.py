"""The moves of a chain whose rates settle, as a finite table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qtoeplitz._base import Array, cached_property

from .caching import Caching
from .lattice import lattice_periods

#: A state: its phase, and then each counter.
State = tuple[int, ...]
#: The steps out of one state of a walk, sorted, as (step in m, step in n, rate) with positive rates.
Steps = tuple[tuple[int, int, float], ...]


@dataclass(frozen=True, eq=False)
class MoveTable(Caching):
    """Move i leaves phase ``source[i]`` in ``cell[i]``, and enters phase ``target[i]`` at ``rate[i]``.

    A cell has a value for each counter, in which that counter's ``boundary`` stands for all from there on:
    its *tail*. The counter changes by ``step``, or becomes ``step`` where ``reset`` holds. A phase
    occurs in a cell only if some move leaves it there, even one of rate zero.
    """

    boundary: tuple[int, ...]
    phases: int
    source: Array
    cell: Array
    target: Array
    step: Array
    reset: Array
    rate: Array

    @cached_property
    def in_tail(self) -> Array:
        """By move and counter: whether it starts in the tail."""
        return self.cell == np.array(self.boundary, int)

    @cached_property
    def landing(self) -> Array:
        """By move and counter: where it ends, from the first state of its cell."""
        return np.where(self.reset, 0, self.cell) + self.step

    @cached_property
    def shift(self) -> Array:
        """By move and counter: the step, or 0 for a reset."""
        return np.where(self.reset, 0, self.step)

    @cached_property
    def reach(self) -> list[int]:
        """For each counter the longest step in its tail, and at least 1."""
        return np.abs(self.shift * self.in_tail).max(axis=0, initial=1).tolist()

    @cached_property
    def fixed_reach(self) -> list[int]:
        """For each counter the highest value that is entered from below its tail or by a reset."""
        return np.where(self.in_tail & ~self.reset, 0, self.landing).max(axis=0, initial=0).tolist()

    @cached_property
    def node(self) -> Array:
        """The flat index of each move's phase and cell."""
        return np.ravel_multi_index((self.source, *self.cell.T), self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.phases, *(c + 1 for c in self.boundary)

    @cached_property
    def alive(self) -> Array:
        """By phase and cell: whether it occurs."""
        return np.bincount(self.node, minlength=math.prod(self.shape)).reshape(self.shape) > 0

    @property
    def ends(self) -> tuple[float, ...]:
        """For each counter its largest value, or infinity if its tail occurs."""
        tops = zip(self.cell.max(axis=0).tolist(), self.boundary, strict=True)
        return tuple(math.inf if top == c else top for top, c in tops)

    @cached_property
    def far_phases(self) -> list[int]:
        """For each counter, how many phases occur in its tail."""
        return [len(set(self.source[tail].tolist())) for tail in self.in_tail.T]

    @cached_property
    def totals(self) -> Array:
        """By phase and cell: the rate of leaving."""
        return np.bincount(self.node, self.rate, math.prod(self.shape)).reshape(self.shape)

    def divided(self, divisor: Array | float) -> "MoveTable":
        """The same moves, with their rates divided by a number, or by one for each phase and cell."""
        return replace(
            self, rate=self.rate / (divisor.ravel()[self.node] if isinstance(divisor, np.ndarray) else divisor)
        )

    @cached_property
    def balanced(self) -> "tuple[MoveTable, Array]":
        """The chain with each state's rates scaled, exactly, to add up to between 1 and 2.

        With it come the factors, by phase and cell and at most 1, that turn its stationary law into this chain's.
        """
        exponents = np.frexp(self.totals)[1]
        factors = np.ldexp(1.0 * self.alive, exponents[self.alive].min() - exponents)
        return self.divided(np.ldexp(0.5, exponents)), factors

    @property
    def is_walk(self) -> bool:
        """Whether it is a walk in the quarter plane: two counters that only step, and no phase."""
        return self.phases == 1 and len(self.boundary) == 2 and not self.reset.any() and bool(self.alive.all())

    @cached_property
    def steps(self) -> tuple[tuple[Steps, ...], ...]:
        """Of a walk: the steps out of each cell."""
        cells = [[dict[tuple[int, int], float]() for _ in range(self.shape[2])] for _ in range(self.shape[1])]
        for (m, n), (s, t), rate in zip(self.cell.tolist(), self.step.tolist(), self.rate.tolist(), strict=True):
            if rate:
                cells[m][n][s, t] = cells[m][n].get((s, t), 0) + rate
        return tuple(
            tuple(tuple(sorted((*step, rate) for step, rate in cell.items())) for cell in row) for row in cells
        )

    def take(self, moves: Array) -> "MoveTable":
        """Some of the moves."""
        arrays = self.source, self.cell, self.target, self.step, self.reset, self.rate
        return MoveTable(self.boundary, self.phases, *(array[moves] for array in arrays))

    def on_axes(self, axes: list[int]) -> "MoveTable":
        """The same moves, seen on these counters in this order."""
        boundary = tuple(self.boundary[axis] for axis in axes)
        return replace(
            self, boundary=boundary, cell=self.cell[:, axes], step=self.step[:, axes], reset=self.reset[:, axes]
        )

    def oriented(self, axis: int) -> "MoveTable":
        """Of two counters: the table with this one first."""
        return self.on_axes([1, 0]) if axis else self

    def spelled_out(self, axis: int, size: int) -> "MoveTable":
        """The moves from each value of a counter below ``size``, with its tail written out."""
        moves, offsets = repeated(np.where(self.in_tail[:, axis], size - self.boundary[axis], 1).clip(0))
        moves, offsets = (part[self.cell[moves, axis] < size] for part in (moves, offsets))
        explicit = self.take(moves)
        explicit.cell[:, axis] += offsets
        return replace(explicit, boundary=(*self.boundary[:axis], size, *self.boundary[axis + 1 :]))

    def on_box(self, sizes: Sequence[int]) -> tuple["MoveTable", Array]:
        """The moves from each state of a box, and the flat index in the box of each move's source."""
        table = self
        for axis, size in enumerate(sizes):
            table = table.spelled_out(axis, size)
        return table, np.ravel_multi_index((table.source, *table.cell.T), (self.phases, *sizes))

    def with_cuts(self, sizes: list[int], anchor: State) -> "MoveTable":
        """The first counter alone, with the others cut to these sizes and merged into the phase.

        A move past a cut restarts the chain at a recurrent ``anchor``, so that it can trap nothing.
        """
        spelled, shape = self, (self.phases, *sizes)
        for axis, size in enumerate(sizes, 1):
            spelled = spelled.spelled_out(axis, size)
        landing, rest = spelled.landing[:, 1:], spelled.on_axes([0])
        over = np.asarray((landing >= np.array(sizes, int)).any(axis=1))
        target = np.where(over[:, None], [anchor[0], *anchor[2:]], np.column_stack([spelled.target, landing]))
        return replace(
            rest,
            phases=math.prod(shape),
            source=np.ravel_multi_index((spelled.source, *spelled.cell[:, 1:].T), shape),
            target=np.ravel_multi_index(tuple(target.T), shape),
            step=np.where(over[:, None], anchor[1], rest.step),
            reset=rest.reset | over[:, None],
        )

    @cached_property
    def periods(self) -> list[int]:
        """For each counter, the least change that it can make alone, far from the axes, on a cycle of phases."""
        inside = self.in_tail.all(axis=1) & ~self.reset.any(axis=1) & (self.rate > 0)
        return lattice_periods(self.source[inside], self.target[inside], self.step[inside])[0]


def by_state(by_cell: Array, sizes: Sequence[int]) -> Array:
    """An array whose last axes go by cell, with each tail repeated up to these sizes."""
    for axis, size in enumerate(sizes, -len(sizes)):
        by_cell = by_cell.take(np.arange(size), axis, mode="clip")
    return by_cell


def repeated(counts: Array) -> tuple[Array, Array]:
    """Each index as often as its count, and the number of each copy."""
    indices = np.repeat(np.arange(len(counts)), counts)
    return indices, np.arange(len(indices)) - (counts.cumsum() - counts)[indices]
