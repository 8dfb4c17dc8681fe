"""Tell a user's callback how a long solve is going, from however deep inside it."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from qtoeplitz import InvalidInputError, Progress

_listener = ContextVar[Callable[[float, Any], object] | None]("listener", default=None)


@contextmanager
def reporting(callback: Callable[[Progress], object] | None) -> Iterator[None]:
    """Send this thread's reports to a callback. What the callback itself computes is not reported."""
    if callback is not None and not callable(callback):
        raise InvalidInputError(f"callback must be a function, not {callback!r:.80}")
    steps = itertools.count(1)

    def listen(change: float, iterate: Any) -> None:
        with reporting(None):
            callback(Progress(next(steps), change, iterate))  # type: ignore[misc]

    token = _listener.set(callback and listen)
    try:
        yield
    finally:
        _listener.reset(token)


def report(change: float, iterate: Any = None) -> None:
    """A step of this relative size is done."""
    if (listener := _listener.get()) is not None:
        listener(float(change) if change < 1 else 1.0, iterate)
