"""Counts that are hidden in labels, where tracing cannot see them."""

import dataclasses
from collections.abc import Sequence
from numbers import Real
from typing import Any

from qtoeplitz._errors import warn

from .._calls import HIDDEN, MoveFunction
from .._listing import climb
from .._model import Values

#: A label is taken to grow if it gets this much larger than any that has been listed.
_GROWTH = 500
#: Labels are read to this depth of nesting, and in about so many of the listed states.
_DEPTH, _READ = 4, 2000


def _size(label: Any, depth: int = _DEPTH) -> float:
    """The sum of the numbers and lengths in a label."""
    if isinstance(label, Real):
        return min(abs(label), 2**53)  # type: ignore[call-overload]
    if isinstance(label, str | bytes):
        return len(label)
    if dataclasses.is_dataclass(label):
        label = tuple(getattr(label, field.name, None) for field in dataclasses.fields(label))
    if not (depth and isinstance(label, tuple | frozenset)):
        return 0
    return len(label) + sum(_size(part, depth - 1) for part in label)


def warn_of_hidden_counts(moves: MoveFunction, states: Sequence[Values]) -> None:
    """Warn before a long listing that may be in vain. It is no refusal, as the count may have a bound further out."""
    states = states[:: -(len(states) // _READ + 1)]
    for axis, name in enumerate(moves.names):
        if name != HIDDEN and (labelled := [state for state in states if not isinstance(state[axis], int)]):
            largest = max(labelled, key=lambda state: _size(state[axis]))
            top = _size(largest[axis]) + _GROWTH
            reached = climb(moves, [largest], axis, size=_size, top=top).state[axis]
            if _size(reached) >= top:
                warn(
                    f"{name} is a label but keeps growing, as to {reached!a:.80}. Labels are listed one by one, which "
                    "is slow and fails if they have no bound; make each count an integer coordinate of its own",
                    UserWarning,
                )
