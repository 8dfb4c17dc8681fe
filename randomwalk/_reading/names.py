"""The names of a chain's events. They are looked for only when someone asks, near the start first."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError

from .._calls import MoveFunction, is_label, names_at
from .._listing import StateList, by_chance
from .._model import Values
from .generator import Generator
from .many import ManyCoordinates

#: The first look lists so many states, and the look at a chain whose rates never settle so many.
_NEAR, _FAR = 50, 20_000
#: Along each coordinate, every value up to this one is tried.
_LINE = 2000


class EventNames:
    """The names that the function gives, even to a move of rate zero. ``generators()`` explores the whole chain.

    If that gives none, the chain has too ``many`` coordinates for it.
    """

    def __init__(
        self, moves: MoveFunction, start: Values, generators: Callable[[], list[Generator]], many: ManyCoordinates
    ) -> None:
        self._moves, self._start, self._generators, self._many = moves, start, generators, many
        self._found, self._looks = set[str](), 0

    def _look(self, wanted: set[str] | None) -> None:
        if not self._looks:
            (listed := StateList(self._moves, [self._start])).grow(_NEAR)
            self._found, self._looks = names_at(self._moves, listed.coding, listed.rows), 1
        if self._looks == 1 and not (wanted is not None and wanted <= self._found):
            if not (generators := self._generators()):
                self._found |= self._many.event_names()
            for generator in generators:
                if generator.layout is not None:  # its cells show no threshold at which only a name changes
                    generator = Generator.of_function(_with_names(generator.search.moves), generator.search.start)
                coding = generator.search.listed.coding
                self._found = self._found.union(*(names_at(self._moves, coding, rows) for rows in _states(generator)))
            self._looks = 2

    def all(self) -> tuple[str, ...]:
        """All the names, sorted."""
        self._look(None)
        return tuple(sorted(self._found))

    def select(self, names: Any, what: str) -> frozenset[str]:
        """A name or several, which some moves must have."""
        given = [names] if isinstance(names, str) or not isinstance(names, Iterable) else [*names]
        if not all(isinstance(name, str) for name in given):
            raise InvalidInputError(f"{what} must be the name of an event, or several, not {names!r:.80}")
        self._look({*given})
        if unknown := [name for name in given if name not in self._found]:
            known = ", ".join(map(repr, self.all()))
            raise InvalidInputError(
                f"no move is named {unknown[0]!r}; "
                + (f"the events are {known}" if known else 'give a move its name as in: yield n + 1, rate, "arrival"')
            )
        return frozenset(given)


def _with_names(moves: MoveFunction) -> MoveFunction:
    """The same chain, with a move to the same state for each name. Its rate tells which name that is."""
    numbers: dict[tuple[str, ...], int] = {}

    def function(*state: Any) -> Iterator[Any]:
        for target, rate, names in moves.named(state):
            yield from ((target, rate), (state, numbers.setdefault(names, len(numbers) + 1)))

    (marked := MoveFunction(function, moves.count, False, names=moves.names)).signed = moves.signed
    return marked


def _states(generator: Generator) -> Iterator[Any]:
    """States at which every branch of the function is taken: all, or one of each cell, or else some lines out."""
    search = generator.search
    coding, listed = search.listed.coding, StateList(search.moves, [search.start], search.listed.reader)
    if generator.is_finite:
        yield search.listed.rows
        return
    yield coding.encode([search.fold.unfold(state) for state in search.cells])
    if generator.layout is None:
        listed.grow(_FAR, allowance=1e6, toll=by_chance)
        yield listed.rows
        starts, axes = (
            listed.rows[:: 1 + listed.size // 4, None],
            np.eye(search.moves.count, dtype=int)[[*search.limits]],
        )
        changes = [x + np.arange(-2, 3) for x in map(search.farthest_change, search.limits)]
        steps = np.concatenate([np.arange(_LINE), *changes]).clip(0)[:, None]
        for direction in (*axes, axes.sum(axis=0)):
            for sign in (1, -1)[: 1 + bool(search.falling)]:
                yield np.where((direction > 0) & ~is_label(starts), sign * steps, starts).reshape(-1, len(direction))
