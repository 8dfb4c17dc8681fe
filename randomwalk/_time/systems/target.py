"""The set of states at which a passage ends."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import Array

from ..._calls import Coding, MoveFunction, check_function, values_on
from ..._model import Values


class Target:
    """The states where a user's condition holds. ``stopped`` is the chain that has no move out of them."""

    def __init__(self, moves: MoveFunction, until: Callable[..., Any]) -> None:
        check_function(until, moves.names, "until")
        self.moves, self.until, self.stopped = moves, until, moves.until(until, [])

    def __call__(self, state: Values) -> bool:
        try:
            answer = self.until(*state)
        except Exception as error:
            error.add_note(f"This was raised by until at the state {self.moves.show(state)}.")
            raise
        if answer is None or np.ndim(answer) or hasattr(answer, "__next__"):
            where = self.moves.show(state)
            raise InvalidInputError(f"until must give True or False, but at {where} it gave {answer!a:.80}")
        return bool(answer)

    def on(self, coding: Coding, rows: Array) -> Array:
        """Which of some coded states are in the set."""
        return values_on(self.until, lambda *state: self(state), coding, rows).astype(bool)
