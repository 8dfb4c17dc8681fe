"""Whether a chain has clocks, and the phases with which they start."""

from typing import Any

from .._calls import HIDDEN, MoveFunction
from .._laws import ChainLaw, given_law
from .._model import Values
from .finding import clocks_in
from .moves import IDLE, ClockedMoves


def with_clocks(moves: MoveFunction, start: Values | ChainLaw, like: MoveFunction | list[int] | None) -> MoveFunction:
    """The moves with the phases of their clocks. A start that has such phases passes its coordinate on.

    The clocks take their keys from the moves that these are ``like``, or from the `keys_in` those. So a copy reads a
    law's labels rightly in another process, where a module has made its clocks anew.
    """
    clocks = {} if moves.discrete else clocks_in(moves.function)
    keys = like.keys_of(clocks) if isinstance(like, ClockedMoves) else like if isinstance(like, list) else None
    if keys is None and not clocks and not (isinstance(start, ChainLaw) and HIDDEN in start._frame.names):
        return moves
    if keys is None or len(keys) != len(clocks):
        keys = [clock._identity for clock in clocks]
    return ClockedMoves(moves, dict(zip(keys, clocks.items(), strict=True)))


def keys_in(moves: MoveFunction) -> list[int] | None:
    """The keys of the clocks, in the order in which they are found."""
    return list(moves.clocks) if isinstance(moves, ClockedMoves) else None


def started(moves: MoveFunction, start: Values | ChainLaw) -> Any:
    """A start, with the phases of the clocks."""
    if not isinstance(moves, ClockedMoves):
        return start
    law = start if isinstance(start, ChainLaw) else given_law({start: 1}, moves.averaged.function)
    assert law is not None
    if HIDDEN in law._frame.names:
        return law._after(moves.taking_over(law._origin.chain._moves if moves.clocks else None), "")
    return law._after(moves.taking_over(None), "", (IDLE,))
