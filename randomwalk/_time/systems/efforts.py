"""How much each route may spend before the next is tried."""

from collections.abc import Callable
from typing import NamedTuple

from qtoeplitz import QToeplitzError

from ..._listing import MAX_STATES

#: The most work on one path, in operations of about a nanosecond.
MAX_COST = 6e10


class Effort(NamedTuple):
    """The most states of a list, and the most work on each of its paths."""

    states: int
    cost: float


#: The first is spent before modes are tried, the second on a value that they give too roughly, and the third last.
SMALL_EFFORT, MEDIUM_EFFORT, FULL_EFFORT = Effort(12_000, 3e8), Effort(150_000, 5e9), Effort(MAX_STATES, MAX_COST)


def refusal_of(function: Callable[..., object], *arguments: object) -> QToeplitzError | None:
    """Call a function, and return its refusal if it has one. Mistakes in the model still raise."""
    try:
        function(*arguments)
    except QToeplitzError as error:
        if isinstance(error, ValueError):
            raise
        return error
    return None
