"""One path of a chain, drawn by calling its function with plain numbers. No solver has a part in it."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array, frozen, require

from ._calls import MoveFunction, normal, shown
from ._model import Values

#: The most moves of one path: about half a minute and a gigabyte.
_MAX_MOVES = 10**7
#: The moves of so many states are remembered.
_REMEMBERED = 2**16


@dataclass(frozen=True, repr=False, eq=False)
class SamplePath:
    """A path from `Chain.simulate`. At ``times[k]`` the move with the names ``events[k]`` leads to ``states[k]``.

    The first entry is the start, at the time 0 and with no names. ``names`` are those of the coordinates.

    >>> from randomwalk import Chain
    >>> path = Chain(lambda left: [(left - 1, left, "done")], start=2).simulate(t=100, rng=0)
    >>> print(path.states, path.events)
    [(2,), (1,), (0,)] [(), ('done',), ('done',)]
    """

    times: Array
    states: list[Values]
    events: list[tuple[str, ...]]
    names: tuple[str, ...]
    _end: float

    def to_frame(self) -> Any:
        """Return a pandas table with the columns ``"time"``, the coordinates, and ``"events"``."""
        pandas = require("pandas")
        columns = ([*column] for column in (*zip(*self.states, strict=True), self.events))
        series = [pandas.Series(x, dtype=None if len({*map(type, x)}) == 1 else object) for x in columns]
        table = pandas.concat([pandas.Series(self.times), *series], axis=1)
        table.columns = ["time", *self.names, "events"]
        return table

    def __repr__(self) -> str:
        return f"<SamplePath of ({', '.join(self.names)}): {len(self.times) - 1:,} moves up to the time {self._end:g}>"


def _uniforms(rng: np.random.Generator) -> Iterator[float]:
    """Numbers in (0, 1]."""
    for size in itertools.chain((2**k for k in range(4, 14)), itertools.repeat(2**14)):
        yield from (1 - rng.random(size)).tolist()


def _choices(moves: MoveFunction, state: Values) -> tuple[list[float], list[tuple[Values, tuple[str, ...]]]]:
    """The running sums of the rates of the moves that show in a path, and those moves with their names."""
    checked = moves.hashable(state)
    names = [names for _, rate, names in moves.named(state) if rate]
    shown = [(normal(to), rate, own) for (to, rate), own in zip(checked, names, strict=True) if own or to != state]
    return [*itertools.accumulate(rate for _, rate, _ in shown)], [(to, own) for to, _, own in shown]


def simulate(stretches: Sequence[tuple[float, MoveFunction]], start: Values, rng: np.random.Generator) -> SamplePath:
    """A path from a start. Each stretch has the time at which it ends, and its moves."""
    times, states, events, uniform = [0.0], [start], [tuple[str, ...]()], _uniforms(rng).__next__
    now, state = 0.0, start
    for end, moves in stretches:
        choices = lru_cache(_REMEMBERED)(partial(_choices, moves))
        while (found := choices(state))[0]:  # each pass makes a move
            total = found[0][-1]
            if not moves.discrete:
                now -= math.log(uniform()) / total
            else:
                now += 1 + (math.floor(math.log(uniform()) / math.log1p(-total)) if total < 1 else 0)
            if now > end:
                break
            if len(times) > _MAX_MOVES:
                raise TooLargeError(
                    f"the path has made {_MAX_MOVES:,} moves, which is the limit, by the time {now:.6g}; take a "
                    "shorter time, or go on from the last state of a shorter path"
                )
            state, names = found[1][bisect.bisect_left(found[0], uniform() * total)]
            times.append(now)
            states.append(state)
            events.append(names)
        now = end
    if (names := shown(moves.names)) != moves.names:  # a jump of a clock's phase is no move of the user's
        kept = [k for k, state in enumerate(states) if not k or events[k] or state[:-1] != states[k - 1][:-1]]
        times, states, events = [times[k] for k in kept], [states[k][:-1] for k in kept], [events[k] for k in kept]
    return SamplePath(frozen(np.array(times)), states, events, names, end if end < math.inf else times[-1])
