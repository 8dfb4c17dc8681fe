"""The most steps that a passage in discrete time can take."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from qtoeplitz import AccuracyWarning
from qtoeplitz._errors import warn

from ..._calls import MoveFunction, normal
from ..._model import Values
from ..systems import LEAST_STAY, Start

#: The search gives up after this many moves.
_MAX_MOVES = 10**6


class Longest:
    """Called, it gives that number. It is infinite if the chain can stay put or go round on its way."""

    def __init__(self, moves: MoveFunction, start: Start, stops: Callable[[Values], bool]) -> None:
        self.moves, self.start, self.stops = moves, start, stops

    def __getstate__(self) -> dict[str, Any]:
        return {"_found": self._found}

    @cached_property
    def _found(self) -> float | None:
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

    def __call__(self) -> float:
        if self._found is None:
            warn("no bound on the number of steps was found, so it is taken to have none", AccuracyWarning)
        return math.inf if self._found is None else self._found
