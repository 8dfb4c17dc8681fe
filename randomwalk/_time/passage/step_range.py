"""The fewest and the most steps that a passage in discrete time can take."""

import math
from collections.abc import Callable
from typing import Any

from qtoeplitz import AccuracyWarning
from qtoeplitz._base import cached_property
from qtoeplitz._errors import warn

from ..._calls import MoveFunction, normal
from ..._model import Values
from ..systems import LEAST_STAY, Start

#: The search gives up after this many moves.
_MAX_MOVES = 10**6


class StepRange:
    """The ends of the support, by searches of the chain's graph."""

    def __init__(self, moves: MoveFunction, start: Start, stops: Callable[[Values], bool]) -> None:
        self.moves, self.start, self.stops = moves, start, stops

    def __getstate__(self) -> dict[str, Any]:
        return {"_most": self._most, "_fewest": self._fewest}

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
            warn(
                "the fewest steps that the passage can take were not found, so they are taken to be 0", AccuracyWarning
            )
        return self._fewest or 0.0

    def most(self) -> float:
        """The most steps, which are infinite if the chain can stay put or go round a cycle on its way."""
        if self._most is None:
            warn("no bound on the number of steps was found, so it is taken to have none", AccuracyWarning)
        return math.inf if self._most is None else self._most
