"""The values that each coordinate takes, found one coordinate at a time, as there may be too many cells to list.

A move to a value that is new is followed. Where an integer goes on rising, tracing tells from where on it no longer
matters. Values are combined freely, so the function is also called at states that the chain cannot reach.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from qtoeplitz import NotApplicableError, QToeplitzError
from qtoeplitz._base import Array

from .._calls import HIDDEN, MoveFunction, normal
from .._model import Axis, Fold, Values, random_cells
from .._tracing import Trace
from .cells import NO_STEP, Cell, traced_cell

#: The most values of one coordinate, and the number to which one is cut at first if its rates never settle.
MAX_VALUES, _FIRST_CUT = 1024, 32
#: Each round traces so many random cells, and at most so many more that are next to a threshold.
_RANDOM, _CHOSEN = 8, 48
_MAX_ROUNDS = 200
#: A coordinate that still falls from here is taken to fall only in states that are out of reach.
_FAR_BELOW = -(10**6)


def failure(moves: MoveFunction, state: Values, error: Exception | None = None) -> NotApplicableError:
    """The refusal of a function that fails at a state which may be out of reach."""
    try:
        moves.hashable(state)
    except Exception as found:
        error = found
    what = str(error) if isinstance(error, QToeplitzError) else f"{moves.show(state)} raises {error!r}"
    return NotApplicableError(f"it needs moves that hold for any combination of the coordinates' values, but {what}")


class Ranges:
    """The values of each coordinate. With ``known`` axes, only the places from which counters settle are looked for.

    ``cuts`` has the value below which a coordinate is to be cut if its rates never settle.

    Attributes
    ----------
    limits
        For each integer whose rates may settle, the value from which on all count as one.
    resets
        For each counter, the largest value to which a move sets it.
    obstacle
        Why the moves cannot factor, if tracing has shown that.
    chosen
        States next to thresholds, at which a rare branch may be taken.
    """

    def __init__(
        self, moves: MoveFunction, start: Values, cuts: Mapping[int, int], known: Sequence[Axis] | None = None
    ) -> None:
        self.moves, self.start, self._sizes, self._known = moves, start, cuts, known
        self._count = len(start) - (moves.names[-1] == HIDDEN)
        self._seen = [{x: None} for x in start[: self._count]]
        for k, axis in enumerate(known or ()):
            self._seen[k] = dict.fromkeys(axis.values[: 1 if axis.is_counter else None])
        self.limits = {k: 1 for k, seen in enumerate(self._seen) if {*map(type, seen)} == {int}}
        if known:
            self.limits = {k: known[k].values[0] + 1 for k in self.limits if known[k].is_counter}
        self._rising, self._floors = {*self.limits} if known else set[int](), dict[int, int]()
        self.resets, self._cuts, self.obstacle, self.chosen = dict[int, int](), dict[int, int](), "", [start]
        self._rng, self._traced = np.random.default_rng(0), dict[tuple[Values, tuple[int, ...]], Cell]()
        with np.errstate(all="ignore"):
            self.explore([start])

    def _has_tail(self, k: int) -> bool:
        return k in self.limits and (self._known is not None or max(self._seen[k]) >= self.limits[k])

    def axes(self) -> list[Axis]:
        """The values as they are known now."""
        found = []
        for k, (name, seen) in enumerate(zip(self.moves.names, self._seen, strict=False)):
            if self._has_tail(k):
                found.append(Axis(name, range(min(*seen, self.limits[k] - 1), self.limits[k] + 1), True))
            elif self._known and k in self._cuts:
                found.append(Axis(name, range(min(seen), self._cuts[k])))
            else:
                numbers = sorted(x for x in seen if isinstance(x, int) and x < self._cuts.get(k, math.inf))
                values = [*numbers, *(x for x in seen if not isinstance(x, int))]
                found.append(Axis(name, values, False, len(values) < len(seen)))
        return found

    def is_new(self, k: int, value: object) -> bool:
        """Whether a value of a coordinate would add to its range."""
        if self._known or value in self._seen[k]:
            return False
        if not isinstance(value, int):
            return True
        if k in self._rising and self._has_tail(k) and value >= self.limits[k]:
            return False
        return value >= self._floors.get(k, value)

    def _cut(self, k: int) -> None:
        self._cuts[k] = self._sizes.get(k) or min(max(self.limits.get(k, 0) + 16, _FIRST_CUT), MAX_VALUES)
        if isinstance(self.start[k], int) and not self._known:
            self._cuts[k] = max(self._cuts[k], self.start[k] + 1)
        self.limits.pop(k, None)

    def _note(self, k: int, source: Values, value: object) -> bool:
        """Add a value, and return whether moves from it are to be followed."""
        if isinstance(value, int) and value < min([0, *(x for x in self._seen[k] if isinstance(x, int))]):
            deep, falls = (*source[:k], _FAR_BELOW, *source[k + 1 :]), True
            with suppress(Exception):
                falls = any(isinstance(x := target[k], int) and x < _FAR_BELOW for target, _ in self.moves(deep))
            if falls:
                self._floors[k] = value + 1
                return False
        if k not in self._cuts and not (k in self.limits and isinstance(value, int)):
            self._cut(k)
        self._seen[k][value] = None
        if len(self._seen[k]) > 2 * MAX_VALUES:
            raise NotApplicableError(f"{self.moves.names[k]} takes over {MAX_VALUES:,} values, which is the limit")
        return not isinstance(value, int) or value < self._cuts.get(k, self.limits.get(k, 0) + 1)

    def _follow(self, states: Iterable[Values]) -> bool:
        """Note the values that moves from some states lead to, and go on from those. Return whether any was new."""
        queue, is_news = deque(states), False
        while queue:  # each pass adds states only for a new value
            try:
                found = self.moves.hashable(source := queue.popleft())
            except Exception as error:
                raise failure(self.moves, source, error) from None
            for target, _ in found:
                target = normal(target)[: self._count]
                for k in [k for k, x in enumerate(target) if x != source[k]]:
                    if k in self.limits and isinstance(target[k], int) and target[k] > source[k] >= self.limits[k]:
                        self._rising.add(k)
                    if self.is_new(k, target[k]):
                        is_news = True
                        if self._note(k, source, target[k]):
                            queue.append((*source[:k], target[k], *source[k + 1 :]))
        return is_news

    def states(self, axes: Sequence[Axis], cells: Array) -> list[Values]:
        """The states at some places on the axes."""
        hidden = self.start[self._count :]
        return [(*(axis.values[k] for axis, k in zip(axes, row, strict=True)), *hidden) for row in cells.tolist()]

    def clipped(self, state: Values) -> Values:
        """The first state of a state's cell."""
        return tuple(min(x, self.limits[k]) if self._has_tail(k) else x for k, x in enumerate(state))

    def explore(self, states: list[Values]) -> None:
        """Go on from some states, and from random ones, until nothing new is found."""
        for _ in range(_MAX_ROUNDS):
            axes = self.axes()
            drawn = self.states(axes, random_cells([len(axis.values) for axis in axes], _RANDOM, self._rng))
            states = [*dict.fromkeys(map(self.clipped, [*states[-_CHOSEN:], *drawn]))]
            if self._follow(states):
                continue
            cells = {}
            for state in states:
                if tails := tuple(k for k, limit in self.limits.items() if self._has_tail(k) and state[k] == limit):
                    if (state, tails) not in self._traced:
                        self._traced[state, tails] = traced_cell(self.moves, Fold(), state, tails, Trace(len(tails)))
                    cells[state] = cell = self._traced[state, tails]
                    if cell.lines or cell.pins:
                        break
            before = dict(self.limits), dict(self.resets)
            states += self._refine(cells)
            if before == (self.limits, self.resets):
                return
        raise NotApplicableError("its rates change at too many thresholds")

    def _refine(self, cells: Mapping[Values, Cell]) -> list[Values]:
        """Act on what changes within some cells. Return the states on both sides of each new threshold."""
        raised, near, self.obstacle = dict[int, int](), [], ""
        for state, cell in cells.items():
            for line in cell.lines:
                slopes = {k: slope for k, slope in zip(cell.tails, line, strict=False) if slope}
                if max(slopes.values()) > 0:
                    names = " with ".join(self.moves.names[k] for k in [*slopes][:2])
                    self.obstacle = f"they compare {names}, which both have no bound"
                    continue
                room = line[-1] + sum(slope * state[k] for k, slope in slopes.items())
                for k, slope in slopes.items():
                    raised[k] = max(raised.get(k, 0), limit := state[k] + room // -slope + 1)
                    if limit < MAX_VALUES and k in self._rising:
                        near += [(*state[:k], x, *state[k + 1 :]) for x in (limit - 1, limit)]
            for k in () if cell.pins else cell.tails:
                ends = [(move.target[k], k in move.moving) for move in cell.moves]
                if (reset := max((x for x, moving in ends if not moving and type(x) is int), default=None)) is not None:
                    self.resets[k] = max(self.resets.get(k, reset), reset)
                if k in self.resets:  # a step from the tail must not look like a reset
                    fall = max([0, *(state[k] - x for x, moving in ends if moving)])
                    if self.resets[k] + fall >= self.limits[k]:
                        raised[k] = max(raised.get(k, 0), self.resets[k] + fall + 1)
        bounded = {k: max(self._seen[k]) + 1 for k in self.limits if self._has_tail(k) and k not in self._rising}
        for k, limit in (raised or bounded).items():
            self.limits[k] = limit
            self._rising -= set() if self._known else {k}
            if limit - min(self._seen[k]) > MAX_VALUES:
                self.limits[k] = 0
                self._cut(k)
        pins = {} if raised or bounded else {k: why for cell in cells.values() for k, (_, why) in cell.pins.items()}
        for k, why in pins.items():
            if why == NO_STEP:
                self.obstacle = f"{self.moves.names[k]}, which has no bound, {why}"
            else:
                self._cut(k)
        self.chosen += near
        return near
