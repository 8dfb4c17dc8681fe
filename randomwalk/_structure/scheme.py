"""A chain with counters and phases, as a list of moves: the form that every general solver takes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qtoeplitz._base import Array

#: A state: its phase, and then each counter.
State = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Scheme:
    """Move i leaves phase ``source[i]`` in ``cell[i]``, and enters phase ``target[i]`` at ``rate[i]``.

    A cell has a value for each counter, in which that counter's ``boundary`` stands for all from there on:
    its *tail*. The counter changes by ``step``, or becomes ``step`` where ``reset`` holds. A phase
    occurs in a cell only if some move leaves it there, be it at rate zero.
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

    def take(self, moves: Array) -> "Scheme":
        """Some of the moves."""
        arrays = self.source, self.cell, self.target, self.step, self.reset, self.rate
        return Scheme(self.boundary, self.phases, *(array[moves] for array in arrays))

    def on_axes(self, axes: list[int]) -> "Scheme":
        """The same moves, seen on these counters in this order."""
        boundary = tuple(self.boundary[axis] for axis in axes)
        return replace(
            self, boundary=boundary, cell=self.cell[:, axes], step=self.step[:, axes], reset=self.reset[:, axes]
        )

    def spelled_out(self, axis: int, size: int) -> "Scheme":
        """The moves from each value of a counter below ``size``, with its tail written out."""
        moves, offsets = repeated(np.where(self.in_tail[:, axis], size - self.boundary[axis], 1).clip(0))
        moves, offsets = (part[self.cell[moves, axis] < size] for part in (moves, offsets))
        spelled = self.take(moves)
        spelled.cell[:, axis] += offsets
        return replace(spelled, boundary=(*self.boundary[:axis], size, *self.boundary[axis + 1 :]))

    def with_cuts(self, sizes: list[int], anchor: State) -> "Scheme":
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
        """For each counter, the least change that it can make alone, far from the axes, in a round of phases."""
        inside = self.in_tail.all(axis=1) & ~self.reset.any(axis=1) & (self.rate > 0)
        return lattice_periods(self.source[inside], self.target[inside], self.step[inside])[0]


def repeated(counts: Array) -> tuple[Array, Array]:
    """Each index as often as its count, and the number of each copy."""
    indices = np.repeat(np.arange(len(counts)), counts)
    return indices, np.arange(len(indices)) - (counts.cumsum() - counts)[indices]


def lattice_periods(source: Array, target: Array, step: Array) -> tuple[list[int], Array]:
    """For each axis the least d such that d units along it are a sum of the graph's cycles, or 1; and the cycles."""
    axes, moves = step.shape[1], set(zip(source.tolist(), target.tolist(), map(tuple, step.tolist()), strict=True))
    links: dict[int, list[tuple[int, tuple[int, ...]]]] = {}
    for a, b, change in moves:
        links.setdefault(a, []).append((b, change))
        links.setdefault(b, []).append((a, tuple(-x for x in change)))
    places: dict[int, tuple[int, ...]] = {}
    for root in links:
        queue = [] if root in places else [root]
        places.setdefault(root, (0,) * axes)
        for a in queue:
            for b, change in links[a]:
                if b not in places:
                    places[b] = tuple(x + y for x, y in zip(places[a], change, strict=True))
                    queue.append(b)
    cycles = {tuple(x + y - z for x, y, z in zip(places[a], change, places[b], strict=True)) for a, b, change in moves}
    periods = []
    for axis in range(axes):
        rows = [list(cycle) for cycle in cycles]
        for other in set(range(axes)) - {axis}:
            pivot, cleared = [0] * axes, []
            for row in rows:
                while row[other]:  # Euclid's algorithm on this column
                    times = pivot[other] // row[other]
                    pivot, row = row, [x - times * y for x, y in zip(pivot, row, strict=True)]
                cleared.append(row)
            rows = cleared
        periods.append(math.gcd(*(row[axis] for row in rows)) or 1)
    return periods, np.array(list(cycles), float).reshape(-1, axes)
