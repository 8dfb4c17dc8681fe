"""One path of a chain, drawn by calling its function with plain numbers. No solver has a part in it."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array, frozen, require

from ._calls import MoveFunction, normal, shown
from ._clocks import started
from ._laws import ChainLaw, as_list
from ._model import Values
from ._time import Piece, Schedule

#: The most moves of one path: about half a minute and a gigabyte.
_MAX_MOVES = 10**7
#: The moves of so many states are remembered.
_REMEMBERED = 2**16
#: A rate that varies is taken to stay below this many times the largest of its samples, until it is seen not to.
_MARGIN = 1.2
Choices = tuple[list[float], list[tuple[Values, tuple[str, ...]]]]


@dataclass(frozen=True, repr=False, eq=False)
class SamplePath:
    """One random path of a chain, from `Chain.simulate`.

    At ``times[k]`` the move with the names ``events[k]`` leads to ``states[k]``. The first entry is the start, at the
    time 0 and with no names.

    Attributes
    ----------
    times
        The time of each move; in discrete time, the number of its step.
    states
        The state after each move, as a tuple.
    events
        The names of each move, as a tuple.
    names
        The names of the coordinates.

    Examples
    --------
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


def _choices(moves: MoveFunction, state: Values) -> Choices:
    """The running sums of the rates of the moves that show in a path, and those moves with their names."""
    checked = moves.hashable(state)
    names = [names for _, rate, names in moves.named(state) if rate]
    seen = [(normal(to), rate, own) for (to, rate), own in zip(checked, names, strict=True) if own or to != state]
    return [*itertools.accumulate(rate for _, rate, _ in seen)], [(to, own) for to, _, own in seen]


def _drawn(moves: MoveFunction, start: Values | ChainLaw, rng: np.random.Generator) -> Values:
    if not isinstance(start, ChainLaw):
        return moves.drawn(start, rng)
    law = started(moves, start)
    frame, source = as_list(law._frame, law._source, [1e-12, 1e-9, 1e-6])
    chances = source.phase_chances(frame).plain()[0].clip(0)
    return tuple(frame.phases[rng.choice(len(chances), p=chances / chances.sum())])


class _Constant:
    """The moves during a time in which the parameters stay."""

    def __init__(self, moves: MoveFunction, uniform: Callable[[], float]) -> None:
        self.discrete, self.uniform = moves.discrete, uniform
        self.choices = lru_cache(_REMEMBERED)(partial(_choices, moves))

    def next_move(self, state: Values, now: float, end: float) -> tuple[float, Choices]:
        """The time of the next move, which may lie beyond the end, and what it can be."""
        if not (found := self.choices(state))[0]:
            return math.inf, found
        total, log = found[0][-1], math.log(self.uniform())
        if self.discrete:
            return now + 1 + (math.floor(log / math.log1p(-total)) if total < 1 else 0), found
        return now - log / total, found


class _Varying:
    """The moves while the parameters change smoothly. Times are drawn at a higher rate, and some are passed over."""

    def __init__(self, at: Callable[[float], MoveFunction], times: Array, uniform: Callable[[], float]) -> None:
        self.at, self.uniform, self.samples = at, uniform, [*map(at, times.tolist())]
        self.bounds: dict[Values, float] = {}

    def next_move(self, state: Values, now: float, end: float) -> tuple[float, Choices]:
        if state not in self.bounds:
            self.bounds[state] = _MARGIN * max(sum(rate for _, rate in moves(state)) for moves in self.samples)
        time = now
        for _ in range(_MAX_MOVES):
            bound = self.bounds[state]
            if not bound or (time := time - math.log(self.uniform()) / bound) >= end:
                return math.inf, ([], [])
            if (total := ((found := _choices(self.at(time), state))[0] or [0.0])[-1]) > bound:
                self.bounds[state], time = 2 * total, now
            elif self.uniform() * bound <= total:
                return time, found
        raise TooLargeError(f"the rates rise without bound near the time {time:g}")


def simulate(
    moves: MoveFunction, schedule: Schedule, start: Values | ChainLaw, end: float, rng: np.random.Generator
) -> SamplePath:
    """A path up to a time."""

    def at(t: float) -> MoveFunction:
        return moves.with_parameters(values) if (values := schedule.at(t)) else moves

    state, last = _drawn(at(0.0), start, rng), min(schedule.last, end)
    times, states, events, uniform = [0.0], [state], [tuple[str, ...]()], _uniforms(rng).__next__
    for now, until, fit, samples, *_ in itertools.chain(schedule.pieces(0.0, last), [Piece(last, end)] * (last < end)):
        if now and (jumps := at(now).since(at(np.nextafter(now, 0)))) and (found := jumps(state)):  # of clocks
            state = states[-1] = found[rng.choice(len(found), p=[chance for _, chance in found])][0]
        rates = _Constant(at(now), uniform) if fit is None else _Varying(at, samples, uniform)
        while (move := rates.next_move(state, now, until))[0] <= until and move[0] < math.inf:
            if len(times) > _MAX_MOVES:
                raise TooLargeError(
                    f"the path has made {_MAX_MOVES:,} moves, which is the limit, by the time {now:.6g}; take a "
                    "shorter time, or go on from the last state of a shorter path"
                )
            now, (sums, targets) = move
            state, own = targets[bisect.bisect_left(sums, uniform() * sums[-1])]
            times.append(now)
            states.append(state)
            events.append(own)
    if (names := shown(moves.names)) != moves.names:  # a jump of a clock's phase is no move of the user's
        kept = [k for k, state in enumerate(states) if not k or events[k] or state[:-1] != states[k - 1][:-1]]
        times, states, events = [times[k] for k in kept], [states[k][:-1] for k in kept], [events[k] for k in kept]
    return SamplePath(frozen(np.array(times)), states, events, names, end if end < math.inf else times[-1])
