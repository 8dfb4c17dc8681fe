"""The moves that carry certain names, as functions of the state. They can be traced and batched like the user's own."""

from collections.abc import Callable, Collection, Iterator
from typing import Any

from qtoeplitz._base import Array

from .batches import PLAIN_COST, MoveReader
from .coding import Coding
from .function import MoveFunction

#: Names are looked for in so many states that need plain calls, at a time.
_PLAIN_CALLS = 200_000


def moves_named(moves: MoveFunction, wanted: Collection[str]) -> MoveFunction:
    """The moves that have any of some names."""

    def function(*state: Any) -> Iterator[Any]:
        return moves.named_any(state, wanted)

    return MoveFunction(function, moves.count, False, names=moves.names)


def rate_of(event: MoveFunction) -> Callable[..., Any]:
    """The total rate of an event's moves from a state."""
    return lambda *state: sum(rate for _, rate, _ in event.named(state))


def names_at(moves: MoveFunction, coding: Coding, rows: Array) -> set[str]:
    """The names that the function gives at some states, at any rate. The states may be out of the chain's reach."""
    found = set[str]()

    def function(*state: Any) -> list[Any]:
        found.update(name for *_, names in moves.named(state) for name in names)
        return []

    MoveReader(MoveFunction(function, moves.count, False), coding).read(rows, _PLAIN_CALLS * PLAIN_COST)
    return found
