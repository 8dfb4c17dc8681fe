"""The fewest and the most steps that a passage in discrete time can take."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qtoeplitz._base import cached_property
from qtoeplitz._errors import warn
from qtoeplitz.finite._classes import strong_components

from ..._calls import MoveFunction, normal
from ..._listing import StateList
from ..._model import Values, reached
from ..systems import LEAST_STAY, Start

#: A search gives up after this many moves, or this many listed states.
_MAX_MOVES, _MAX_STATES = 10**6, 20_000
NO_BOUND = "no bound on the number of steps was found, so ppf(1) is taken to be infinite"


class StepRange:
    """The ends of the support, by searches of the chain's graph."""

    def __init__(self, moves: MoveFunction, start: Start, stops: Callable[[Values], bool]) -> None:
        self.moves, self.start, self.stops, self.must_end = moves, start, stops, False

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("_most", "_most_that_end", "_fewest", "must_end")}

    def if_reached(self) -> "StepRange":
        """The same, among the paths that reach the set."""
        vars(other := object.__new__(StepRange)).update(vars(self), must_end=True)
        return other

    @cached_property
    def _most_that_end(self) -> float | None:
        """The longest path on a list, among the states that lead to the set. None if that does not settle it."""
        if self._most != math.inf:
            return self._most
        (listed := StateList(self.moves.until(lambda *state: self.stops(state), []), self.start.likely)).grow(
            _MAX_STATES
        )
        ends = np.fromiter(map(self.stops, listed.states()), bool)
        useful = reached((rates := listed.matrix()).T.tocsr(), np.flatnonzero(ends))
        stays, rates = (1 - rates @ np.ones(listed.size) > LEAST_STAY) & ~ends, rates[useful][:, useful]
        if stays[useful].any() or strong_components(rates).max(initial=-1) + 1 < rates.shape[0]:
            return math.inf
        if not listed.is_complete or self.start.missing or len(self.start.likely) < self.start.size:
            return None
        layer = np.ones(rates.shape[0], bool)
        for steps in range(len(layer)):
            if not (layer := rates @ layer > 0).any():
                return float(steps)
        return None

    @cached_property
    def _most(self) -> float | None:
        """By a depth-first search. None if that does not settle it."""
        self.moves.require_unchanged()
        whole = not (self.start.terms or self.start.missing)
        seeds = list(self.start.points if whole else self.start.likely)
        stack, lengths, on_path, looked = seeds.copy(), dict[Values, int](), dict[Values, list[Values]](), 0
        while stack and looked < _MAX_MOVES:
            state = stack[-1]
            if state in on_path:
                lengths[state] = 1 + max(lengths[target] for target in on_path.pop(state))
            if state in lengths or self.stops(state):
                lengths.setdefault(stack.pop(), 0)
                continue
            found = self.moves(state)
            on_path[state] = targets = [normal(target) for target, _ in found]
            if 1 - math.fsum(chance for _, chance in found) > LEAST_STAY or not on_path.keys().isdisjoint(targets):
                return math.inf
            stack += targets
            looked += len(targets)
        return float(max(lengths[seed] for seed in seeds)) if whole and not stack else None

    @cached_property
    def _fewest(self) -> float | None:
        """By a breadth-first search. None if that does not settle it."""
        self.moves.require_unchanged()
        layer, looked = self.start.seeds(None) if self.start.size < _MAX_MOVES else [], 0
        seen = set(layer)
        for steps in range(_MAX_MOVES):
            if any(map(self.stops, layer)):
                return float(steps)
            if not seen or looked > _MAX_MOVES:
                break
            targets = [normal(target) for state in layer for target, _ in self.moves(state)]
            layer, looked = [state for state in dict.fromkeys(targets) if state not in seen], looked + len(targets)
            if not layer:
                return math.inf
            seen.update(layer)
        return None

    def fewest(self) -> float:
        """The fewest steps, which are infinite if the set cannot be reached."""
        if self._fewest is None:
            warn("the search for the fewest steps of the passage gave up, so ppf(0) takes them to be 0")
        return self._fewest or 0.0

    def most(self) -> float:
        """The most steps, which are infinite if the chain can stay put or go round a cycle on its way."""
        if (most := self._most_that_end if self.must_end else self._most) is None:
            warn(NO_BOUND)
        return math.inf if most is None else most
