"""How far the coordinates of a chain go, and whether its states are few enough to list. Nothing here is traced."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from qtoeplitz import TooLargeError
from qtoeplitz._base import cached_property

from .._calls import MoveFunction
from .._listing import MAX_STATES, Climb, StateList, climb, least_size
from .._model import Values
from .labels import warn_of_hidden_counts

#: The first look at a chain lists this many states, and that before a refusal this many.
SAMPLE, LARGE_SAMPLE = 120, 30_000
#: A larger chain is listed whole only if a cut does not serve.
_LISTED_UNASKED = 2**21
#: A coordinate that climbs this far above the first states does not look bounded.
_FAR_RISE = 40


class Extent:
    """What lists and climbs have shown of a chain.

    Attributes
    ----------
    limits
        For each integer coordinate, the value from which on all count as one. It starts as a guess.
    listed, finite
        The states that have been listed, and whether they are all.
    """

    def __init__(self, moves: MoveFunction, start: Values, others: Sequence[Values]) -> None:
        self.moves, self.start, self.listed = moves, start, StateList(moves, [start, *others])
        self.limits: dict[int, int] = {}
        self._climbs: dict[int, Climb] = {}
        self._labels_checked = False
        #: About how many states a bounded chain has that is too large to list unasked, and that size in words.
        self.size: float | None = None
        self.oversize = ""
        self.finite = self.listed.grow(SAMPLE)
        self.sample = states = self.listed.states(slice(2 * SAMPLE))
        for axis in range(moves.count):
            if values := [state[axis] for state in states if type(state[axis]) is int]:
                growing = max(values) > max(values[: len(values) // 2 + 1]) or max(values) > SAMPLE
                self.limits[axis] = 1 if growing else max(values) + 1

    def climb(self, axis: int) -> Climb:
        """How far up a coordinate was followed."""
        if axis not in self._climbs:
            self._climbs[axis] = climb(self.moves, self.sample[:SAMPLE], axis)
        return self._climbs[axis]

    def is_fed(self, axis: int, sources: list[int]) -> bool:
        """Whether a coordinate that cannot rise for ever by itself gets ever higher from where some others do."""
        for source in map(self.climb, sources):
            near, far = (climb(self.moves, [state], axis).state[axis] for state in (source.halfway, source.state))
            if isinstance(near, int) and isinstance(far, int) and far > near >= self.climb(axis).state[axis]:
                return True
        return False

    def _is_too_large(self, cells: int) -> bool:
        """Whether the limits span too many states to list, if the first states fill their box well enough."""
        if cells <= _LISTED_UNASKED or (self._looks_bounded and math.prod(self.limits.values()) <= _LISTED_UNASKED):
            return False
        self.listed.grow(LARGE_SAMPLE)
        box = math.prod(high - low + 1 for low, high in map(self.listed.span, self.limits))
        share = min(self.listed.size / box, 1)
        least = 0.5 if self._looks_bounded else 1 / 8 / math.factorial(len(self.limits))
        if self.listed.is_complete or share < least or cells * share <= _LISTED_UNASKED / 2:
            return False
        if self._looks_bounded and any(map(self._has_high_floor, self.limits)):
            return False
        spans = " by ".join(f"{c + 1:,}" for c in self.limits.values() if c > 1)
        self.oversize = f"rates that change over {spans} values of its coordinates, or about {cells:,} states"
        self.size = None if any(map(self._rises, self.limits)) else math.prod(self.limits.values())
        return True

    def _rises(self, axis: int) -> bool:
        """Whether some move raises a coordinate from beyond its limit."""
        state = self.climb(axis).state
        if not self.climb(axis).endless or state[axis] > self.limits[axis]:
            return self.climb(axis).endless
        state = (*state[:axis], self.limits[axis], *state[axis + 1 :])
        with suppress(Exception):
            return any(target[axis] > state[axis] for target, _ in self.moves(state))
        return False

    def _has_high_floor(self, axis: int) -> bool:
        """Whether a coordinate stops falling far above zero, so that its limit overstates its range."""
        state, endless, _ = climb(self.moves, self.sample[:SAMPLE], axis, -1)
        return not endless and type(state[axis]) is int and 2 * state[axis] > self.limits[axis]

    def _is_listed_whole(self, is_bounded: bool) -> bool:
        """Whether the chain is finite: within the limits, or, if it looks as if it ``is_bounded``, at all."""
        listed, bounds = self.listed, {axis: limit + 1 for axis, limit in self.limits.items()}
        if is_bounded:
            bounds = {}
        if not listed.grow(LARGE_SAMPLE, bounds, halt=True) and listed.size > LARGE_SAMPLE:
            self._check_labels(listed.states(slice(LARGE_SAMPLE)))
            is_long = is_bounded and not listed.grow(10 * LARGE_SAMPLE)
            if is_long and any(self.climb(axis).endless for axis in self.limits):
                self._looks_bounded = False
            elif size := self._size_if_large(bounds):
                self.oversize = f"about {float(f'{size:.2g}'):,.0f} states or more"
                self.size = None if any(self.climb(axis).endless for axis in self.limits) else size
        self.finite = listed.is_complete
        return self.finite or bool(self.oversize)

    def _size_if_large(self, bounds: Mapping[int, int]) -> float:
        """List the states below some bounds, and return 0; or a lower estimate of their number, if that is large."""
        listed, size = self.listed, 0.0
        for most in (_LISTED_UNASKED // 4, _LISTED_UNASKED):
            if listed.grow(most, bounds, halt=True) or listed.size <= most:
                return 0
            if (frontier := ~listed.is_read).mean() > 0.03 and not bounds:  # a narrow chain is quick to list
                size = least_size(listed.reader, listed.rows[frontier])
            if size > _LISTED_UNASKED:
                break
        return max(size, listed.size)

    @cached_property
    def _looks_bounded(self) -> bool:
        """Whether short climbs end. One that needs many moves for each step up gets further turns."""
        for axis in self.limits:
            states, top = self.sample[-20:], self.listed.span(axis)[1] + _FAR_RISE
            for _ in range(_FAR_RISE):
                state, endless, _ = climb(self.moves, states, axis, effort=0.03)
                if not endless or state[axis] > top:
                    break
                states = [state]
            if endless:
                return False
        return True

    def is_steady(self, axis: int) -> bool:
        """Whether a coordinate was still rising at a good pace when its climb ended, and not just filling gaps."""
        state, endless, halfway = self.climb(axis)
        values = state[axis], halfway[axis], self.start[axis]
        return endless and not ({*map(type, values)} == {int} and 20 * (values[0] - values[1]) < values[0] - values[2])

    def list_if_bounded(self) -> None:
        """List a chain whose climbs all slow down, as if a number held the bits of a set. It may be finite."""
        climbs = {} if self.finite or self.oversize else {axis: self.climb(axis) for axis in self.limits}
        if any(found.endless for found in climbs.values()) and not any(map(self.is_steady, climbs)):
            tops = {axis: 2 * abs(x) + 2 for axis, found in climbs.items() if type(x := found.state[axis]) is int}
            if self.listed.grow(_LISTED_UNASKED, tops, halt=True):
                self.list_all()

    def list_all(self) -> None:
        """List every state of a chain that has no counter."""
        if (self.size or 0) > 1.2 * MAX_STATES:
            raise TooLargeError(f"the chain has {self.oversize}, and the limit is {MAX_STATES:,}; try method='cut'")
        if not self.listed.grow():
            raise self.listed.too_large()
        self.finite = True

    def _check_labels(self, states: Iterable[Values]) -> None:
        if not self._labels_checked:
            self._labels_checked = True
            warn_of_hidden_counts(self.moves, list(states))
