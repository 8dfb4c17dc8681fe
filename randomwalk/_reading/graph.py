"""The states that a chain really reaches, found by calling its function with plain numbers."""

import heapq
import math
from array import array
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz import InvalidInputError, TooLargeError
from qtoeplitz._base import Array
from qtoeplitz._errors import warn

from .._model import Values
from .._tracing import Trace
from .function import MoveFunction, normal

#: The most states that are listed one by one: about a gigabyte, and a quarter of a minute.
MAX_STATES = 2**21
#: A search along one coordinate looks at this many moves, and ends early after this many states with no progress.
_CLIMB, _PLATEAU = 40_000, 1500


class Climb(NamedTuple):
    """The state at which a coordinate was highest, and whether it was still rising when the search ended.

    ``halfway`` is where it was highest when half of a full search was done.
    """

    state: Values
    endless: bool
    halfway: Values


def climb(
    moves: MoveFunction,
    starts: Iterable[Values],
    axis: int,
    sign: int = 1,
    size: Callable[[Any], float] | None = None,
    top: float = math.inf,
) -> Climb:
    """Follow the moves that take a coordinate, or its ``size``, furthest up or down, but not beyond ``top``.

    A failure on the way up ends the search.
    """
    seen = dict.fromkeys(starts)

    def height(state: Values) -> float:
        if size:
            return sign * size(state[axis])
        return sign * state[axis] if isinstance(state[axis], int) else -math.inf

    heap = sorted((-height(state), k, state) for k, state in enumerate(seen))
    peak, best, halfway, idle, looked = -heap[0][0], heap[0][2], heap[0][2], 0, 0
    while heap and idle < _PLATEAU and looked < _CLIMB and peak < top:
        depth, _, state = heapq.heappop(heap)
        peak, best, idle = (-depth, state, 0) if -depth > peak else (peak, best, idle + 1)
        try:
            found = moves(state)
        except Exception:
            if sign < 0:
                raise
            return Climb(best, True, halfway)
        halfway = best if looked < _CLIMB / 2 else halfway
        looked += len(found) + 1
        for target, _ in found:
            if target not in seen:
                seen[target := normal(target)] = None
                heapq.heappush(heap, (-height(target), len(seen), target))
    return Climb(best, bool(heap) and idle < _PLATEAU, halfway)


class Graph:
    """A breadth-first list of states and of the moves between them, which can be taken further."""

    def __init__(self, moves: MoveFunction, starts: Iterable[Values]) -> None:
        self.moves, self.states = moves, list(starts)
        self.numbers = {state: k for k, state in enumerate(self.states)}
        self.waiting = list(range(len(self.states)))
        self.sources, self.targets, self.rates = array("i"), array("i"), array("d")
        #: For each coordinate that turns negative, the first move that takes it there.
        self._sunk: dict[int, str] = {}
        self._floats: dict[tuple[int, str], float] | None = {}

    def grow(self, bounds: Mapping[int, int], most: int = MAX_STATES, halt: bool = False, count: int = -1) -> bool:
        """List the moves of the states whose integers are below their ``bounds``. Return whether those are all done.

        It stops when there are ``most`` states, after ``count`` states are done, and with ``halt`` at the first
        state out of bounds.
        """
        states, numbers, moves, limits = self.states, self.numbers, self.moves, list(bounds.items())
        queue, skipped, done = self.waiting, [], 0
        add_source, add_target, add_rate = self.sources.append, self.targets.append, self.rates.append
        try:
            for k in queue:
                state = states[k]
                if len(states) > most or done == count:
                    return False
                for axis, bound in limits:
                    if isinstance(state[axis], int) and state[axis] >= bound:
                        if halt:
                            return False
                        skipped.append(k)
                        break
                else:
                    found = [(numbers.get(target), target, rate) for target, rate in self._call(moves, state)]
                    for j, target, rate in found:
                        if j is None and (j := numbers.get(target)) is None:
                            j = self._add(state, normal(target))
                        if j != k:
                            add_source(k)
                            add_target(j)
                            add_rate(rate)
                done += 1
            return True
        finally:
            self.waiting = skipped + queue[done:]

    def _call(self, moves: MoveFunction, state: Values) -> list[tuple[Values, float]]:
        found = moves(state)
        try:
            hash(tuple(found))
        except TypeError:
            raise InvalidInputError(
                f"at the state {moves.show(state)}, a coordinate of one of the moves {found!a:.200} is neither an "
                "integer nor a hashable label; use a tuple for a list"
            ) from None
        return found

    def _add(self, source: Values, state: Values) -> int:
        for axis, x in enumerate(state):
            if type(x) is int and x < 0 and axis not in self._sunk:
                self._check_floor(axis, source, state)
            elif type(x) is float:
                self._check_rounding(axis, x)
        self.numbers[state] = number = len(self.states)
        self.states.append(state)
        self.waiting.append(number)
        return number

    def _check_rounding(self, axis: int, x: float) -> None:
        """Warn, once, of two values that are meant to be the same."""
        if self._floats is not None and (other := self._floats.setdefault((axis, f"{x:.11e}"), x)) != x:
            self._floats = None
            warn(
                f"{self.moves.names[axis]} takes {other!r} and {x!r}, which differ only by rounding but are "
                "different states; count it in whole units",
                UserWarning,
            )

    def _check_floor(self, axis: int, source: Values, state: Values) -> None:
        """Refuse a coordinate that falls without bound."""
        moves, name = self.moves, self.moves.names[axis]
        how = f"{'keeps' if type(source[axis]) is int and source[axis] < 0 else 'takes'} {name} below zero"
        first = f"the move from {moves.show(source)} to {moves.show(state)} {how}"
        remedy = f"guard that move, as with 'if {name} > 0', or give it the rate zero there"
        try:
            deepest, endless, _ = climb(moves, [state], axis, -1)
        except InvalidInputError as error:
            raise InvalidInputError(f"{first}; {remedy}. Further on, {error}") from None
        except Exception as error:
            error.add_note(f"Before that, {first}.")
            raise
        if endless:
            trace = Trace(1)
            with suppress(Exception):
                moves.traced(trace, (*deepest[:axis], trace.variable(0, deepest[axis]), *deepest[axis + 1 :]))
            if not any(slope > 0 for slope, _ in trace.constraints):
                raise InvalidInputError(
                    f"{first}, and it then falls without bound; {remedy}. If both signs are meant, make its positive "
                    "and its negative part two coordinates"
                )
        self._sunk[axis] = first

    def matrix(self) -> Any:
        """The rates between the listed states, as a sparse matrix."""
        from scipy.sparse import csr_matrix

        sources, targets = np.array(self.sources, np.int32), np.array(self.targets, np.int32)
        return csr_matrix((np.array(self.rates), (sources, targets)), (len(self.states),) * 2)

    def column(self, axis: int) -> Array:
        """A coordinate of each state, with 0 for a label."""
        return np.array([x if isinstance(x := state[axis], int) else 0 for state in self.states], float)

    def too_large(self, size: str = "") -> TooLargeError:
        """The refusal of a chain with too many states to list."""
        labelled = [name for name, x in zip(self.moves.names, self.states[-1], strict=True) if not isinstance(x, int)]
        hint = f". If {' or '.join(labelled)} holds a count that grows, make that an integer coordinate" * bool(
            labelled
        )
        return TooLargeError(
            f"the chain has {size or f'over {MAX_STATES:,} states'} that must be listed one by one, and the limit is "
            f"{MAX_STATES:,}; leave out a capacity that is never reached, or use fewer phases{hint}"
        )


def full_matrix(moves: MoveFunction, starts: Iterable[Values]) -> tuple[Any, list[Values]]:
    """The generator or the transition matrix on all the states that can be reached, and those states."""
    from scipy.sparse import csr_array, diags

    if not (graph := Graph(moves, starts)).grow({}):
        raise graph.too_large()
    totals = (rates := graph.matrix()) @ np.ones(len(graph.states))
    return csr_array(rates + diags((1 - totals).clip(0) if moves.discrete else -totals)), graph.states
