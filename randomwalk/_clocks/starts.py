"""Whether a chain has clocks, and the phases with which they start."""

from typing import Any

from .._calls import HIDDEN, MoveFunction
from .._laws import ChainLaw, given_law
from .._model import Values
from .finding import clocks_in
from .moves import IDLE, ClockedMoves


def with_clocks(moves: MoveFunction, start: Values | ChainLaw) -> MoveFunction:
    """The moves with the phases of their clocks. A start that has such phases passes its coordinate on."""
    clocks = {} if moves.discrete else clocks_in(moves.function)
    if clocks or (isinstance(start, ChainLaw) and HIDDEN in start._frame.names):
        return ClockedMoves(moves, dict(enumerate(clocks.items())))
    return moves


def started(moves: MoveFunction, start: Values | ChainLaw) -> Any:
    """A start, with the phases of the clocks."""
    if not isinstance(moves, ClockedMoves):
        return start
    law = start if isinstance(start, ChainLaw) else given_law({start: 1}, moves.averaged.function)
    assert law is not None
    if HIDDEN in law._frame.names:
        return law._after(moves.taking_over(law._origin.chain._moves if moves.clocks else None), "")
    return law._after(moves.taking_over(None), "", (IDLE,))
