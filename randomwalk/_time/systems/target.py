"""The set of states at which a passage ends, and the cost of the time before it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import Array
from qtoeplitz._inputs import as_array

from ..._calls import Coding, MoveFunction, check_function, is_label, values_on
from ..._laws import ChainLaw, StateFunction
from ..._model import Values
from ..._sums import Estimate

#: A cost is read at these distances beyond a list.
_DISTANCES = np.append(np.arange(2000), np.geomspace(2000, 1e9, 100).round())
_NOT_REAL = "the cost must give one real number for each state"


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


class Cost:
    """A rate at which something adds up, by state. It is zero in the ``target``."""

    def __init__(self, moves: MoveFunction, rate: Callable[..., Any], target: Target | None) -> None:
        check_function(rate, moves.names, "the cost")
        self.moves, self._rate, self._target = moves, rate, target

    def __call__(self, *state: Any) -> Any:
        return 0 if self._target and self._target.until(*state) else self._rate(*state)

    def _plain(self, *state: Any) -> Any:
        try:
            return self(*state)
        except Exception as error:
            error.add_note(f"This was raised by the cost at the state {self.moves.show(state)}.")
            raise

    def on(self, coding: Coding, rows: Array) -> Array:
        """Its values at some coded states."""
        values = values_on(self, self._plain, coding, rows)
        values = as_array(values.tolist() if values.dtype.kind == "O" else values, "the cost")
        if values.shape != (len(rows),) or values.dtype.kind == "c":
            raise InvalidInputError(_NOT_REAL)
        return values

    def beyond(self, coding: Coding, rows: Array, steps: Array) -> Array:
        """By distance and ray: its values on rays from some states, each in the direction of its row of steps."""
        found, steps = [np.zeros((0, len(rows)))], steps * ~is_label(rows)
        steps = steps / np.abs(steps).max(axis=1, keepdims=True).clip(1)
        with suppress(Exception):  # the states may be out of reach
            for part in np.split(_DISTANCES, [1, 50, 200, 2000, 2030]):
                far = rows + np.rint(steps * part[:, None, None]).astype(np.int64)
                found.append(self.on(coding, far.reshape(-1, rows.shape[1])).reshape(len(part), -1))
        return np.concatenate(found)

    def mean(self, law: ChainLaw) -> tuple[Estimate, Array]:
        """Its mean under a law, and that of its modulus."""
        found, size = law._mean_of(lambda own: StateFunction(self, own._frame, own._source).expectation())
        if found.value.dtype.kind == "c":
            raise InvalidInputError(_NOT_REAL)
        return found, size
