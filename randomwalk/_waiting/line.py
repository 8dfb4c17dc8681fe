"""A chain that follows one job through a line.

Its states have two more coordinates. One is the job's *fate*. The other counts the *others*: the jobs of the line
that it is to leave before. Those are behind it under first come, first served, and ahead of it under last come.
"""

import copy
import math
import numbers
import operator
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

from qtoeplitz import InvalidInputError
from qtoeplitz._inputs import as_integer, check_choice

from .._calls import MoveFunction, bound_now, check_function, shown
from .._laws import position_of
from .._model import Values

IN_LINE, RELEASED, GONE = "in line", "released", "gone"
#: The number of others after a move, or the job's fate if that takes it out of the line, and the chance of that.
Outcomes = list[tuple[Any, Any]]


class Reduction(NamedTuple):
    """No move lengthens the line once so many jobs are ``behind`` the tagged one. Some coordinates stop at ``caps``.

    More jobs behind it in its own batch are taken away from the coordinate ``batch_axis``, if there is one. A job that
    need not wait starts in the state ``released``, if there is one, so the states with no line are left out.
    """

    behind: float
    caps: dict[int, int]
    batch_axis: int | None = None
    released: Values | None = None


class Line:
    """A line in a chain that has this ``state``. The arguments are those of `ChainLaw.waiting_time`."""

    #: The coordinate that tells which values the parameters have, if there is one. Its moves are never left out.
    setting: int | None = None

    def __init__(
        self,
        moves: MoveFunction,
        state: Values,
        line: Any,
        join: Collection[str],
        abandon: Collection[str],
        order: str,
        servers: int,
    ) -> None:
        check_choice(order, "order", ("fifo", "lifo", "random"))
        self.moves, self.join, self.abandon, self.order = moves, join, abandon, order
        self.start = state
        self.servers = servers if servers == math.inf else as_integer(servers, "servers", 1)
        if order != "fifo" and servers != 1:
            raise InvalidInputError(f"servers applies only to order='fifo', not to {order!r}; leave it out")
        if callable(line):
            self._given = bound_now(line, freeze=True)
        else:
            position = position_of(shown(moves.names), line)
            self._given = lambda *state: state[position]
        check_function(length := moves.of_state(self._given, "line"), moves.names, "line")
        self._length = length
        #: Once the job has left, the rest of the state no longer matters, so there is one state for each fate.
        self._rest = tuple(0 if type(x) is int else x for x in state)
        #: If jobs are released strictly in turn, this one is when only the others are left. That needs no fate.
        self._is_in_turn = order != "random" and servers == 1
        self.names = (*moves.names, "the other jobs", "the job")

    def at(self, values: Mapping[str, Any]) -> "Line":
        """The same line, under other values of some parameters."""
        (other := copy.copy(self)).moves = self.moves.with_parameters(values)
        other._length = other.moves.of_state(self._given, "line")
        return other

    def within(self, moves: MoveFunction, state: Values) -> "Line":
        """The same line in another chain with the same coordinates, which has this state."""
        other = copy.copy(self)
        other.moves, other.start, other._rest = moves, state, state
        return other

    def changing_to(self, other: "Line", rate: float) -> "Line":
        """The line in a chain with one more coordinate, which turns from 0 to 1 as the parameters take other values."""

        def function(*state: Any) -> Iterator[Any]:
            own, setting = state[:-1], 1 if state[-1] else 0
            yield (*own, 1), rate * (1 - setting)
            yield from (((*target, setting), *rest) for target, *rest in (self, other)[setting].moves.named(own))

        both, names = copy.copy(self), (*self.moves.names, "the parameters")
        both.moves, both.setting = MoveFunction(function, len(names), False, names=names), self.moves.count
        both.moves.signed, both.names, both._rest = self.moves.signed, (*names, *self.names[-2:]), (*self._rest, 0)
        both._length = lambda *state: (other if state[-1] else self).length(*state[:-1])
        return both

    def length(self, *state: Any) -> Any:
        """The number of jobs in the line."""
        length = self._length(*state)
        if not isinstance(length, numbers.Integral) and isinstance(length, numbers.Real) and length % 1 == 0:
            length = math.floor(length)
        if not isinstance(length, numbers.Integral) or length < 0:
            cure = "; keep it from going negative, as with max(jobs - servers, 0)" * isinstance(length, int)
            raise InvalidInputError(
                f"line must be a whole number of jobs, but at the state {self.moves.show(state)} it is "
                f"{length!a:.80}{cure}"
            )
        return length + 0  # a truth value is a number too

    def is_released(self, *tagged: Any) -> bool:
        """Whether the job's wait is over."""
        if tagged[-1] != IN_LINE:
            return bool(tagged[-1] == RELEASED)
        return self._is_in_turn and bool(self.length(*tagged[:-2]) <= tagged[-2])

    def _state(self, state: Values, outcome: Any, caps: dict[int, int]) -> Values:
        if type(outcome) is str:
            return *self._rest, 0, outcome
        if caps:
            state = tuple(min(x, caps[axis]) if axis in caps else x for axis, x in enumerate(state))
        return *state, outcome, IN_LINE

    def _of(self, function: Callable[..., Any], discrete: bool) -> MoveFunction:
        moves = MoveFunction(function, len(self.names), discrete, names=self.names)
        moves.signed, moves.place, moves.first = self.moves.signed, self.moves.place, self.moves.first
        return moves

    def arrivals(self, reduction: Reduction) -> MoveFunction:
        """The event that brings the tagged job: a move for each place that it may take."""
        most_behind, caps, axis, released = reduction

        def function(*tagged: Any) -> Iterator[tuple[Values, Any]]:
            for target, rate in self.moves.named_any(state := tagged[:-2], self.join):
                if rate:
                    length = self.length(*target)
                    if (added := length - self.length(*state)) <= 0:
                        outcome = 0 if self._is_in_turn and length == 0 else RELEASED
                        yield released or self._state(target, outcome, caps), rate
                        continue
                    for behind in range(_plain(added)):
                        others = behind if self.order == "fifo" else length - 1 - behind if self.order == "lifo" else 0
                        own = target
                        if axis is not None and (excess := int(max(behind - most_behind, 0))):
                            own, others = (*target[:axis], target[axis] - excess, *target[axis + 1 :]), others - excess
                        yield self._state(own, others, caps), rate

        return self._of(function, False)

    def tagged(self, reduction: Reduction) -> MoveFunction:
        """The chain with the job."""
        (most_behind, caps, *_), count = reduction, len(shown(self.moves.names))

        def function(*tagged: Any) -> Iterator[tuple[Values, Any]]:
            state, others, fate = tagged[:-2], tagged[-2], tagged[-1]
            if fate != IN_LINE or (length := self.length(*state)) <= others:
                return
            last, change = state, 0
            for target, rate, names in self.moves.named(state):
                if rate:
                    # Moves that differ only in the phases of clocks follow each other.
                    if not all(map(operator.is_, target[:count], last)):
                        last, change = target, self.length(*target) - length
                    is_left_out = change > 0 and others >= most_behind
                    if not is_left_out or (self.setting is not None and target[self.setting] != state[self.setting]):
                        is_abandonment = any(name in self.abandon for name in names)
                        for outcome, chance in self.outcomes(length, others, change, is_abandonment):
                            yield self._state(target, outcome, caps), rate * chance

        return self._of(function, self.moves.discrete)

    def jumps_to(self, other: "Line") -> MoveFunction:
        """What a change of the parameters does to the job, with its chances: as a move would that alters the line."""

        def function(*tagged: Any) -> Iterator[tuple[Values, Any]]:
            state, others = tagged[:-2], tagged[-2]
            if tagged[-1] == IN_LINE and (length := self.length(*state)) > others:
                for outcome, chance in self.outcomes(length, others, other.length(*state) - length):
                    for target, share, _ in clocks.named(state) if clocks else [(state, 1, ())]:
                        yield self._state(target, outcome, {}), chance * share

        clocks = other.moves.since(self.moves)
        return self._of(function, False)

    def outcomes(self, length: Any, others: Any, change: Any, is_abandonment: bool = False) -> Outcomes:
        """What a change of the line's length does to the job."""
        if change >= 0:
            return [(others + _plain(change) if change and self.order == "fifo" else others, 1)]
        if self.order == "random":
            return [(GONE if is_abandonment else RELEASED, -change / length), (0, (length + change) / length)]
        if self._is_in_turn and not is_abandonment:
            return [(others, 1)]
        one = _abandons if is_abandonment else self._is_served
        if change == -1:
            return one(length, others)
        found = {operator.index(others): 1.0}
        for k in range(operator.index(-change)):
            before, found = found, defaultdict[Any, float](float)
            for outcome, chance in before.items():
                for following, share in [(outcome, 1)] if type(outcome) is str else one(length - k, outcome):
                    if share:
                        found[following] += chance * share
        return [*found.items()]

    def _is_served(self, length: Any, behind: Any) -> Outcomes:
        """One of the first jobs is released, at random."""
        if (ahead := length - 1 - behind) >= self.servers:
            return [(behind, 1)]
        busy = min(length, self.servers)
        return [(RELEASED, 1 / busy), (behind, ahead / busy), (behind - 1, (busy - 1 - ahead) / busy)]


def _abandons(length: Any, others: Any) -> Outcomes:
    """Any job of the line is taken, at random."""
    return [(GONE, 1 / length), (others - 1, others / length), (others, (length - 1 - others) / length)]


def _plain(count: Any) -> int:
    """A count as an integer. The usual 1 is found by a comparison, which a batch of states can make together."""
    return 1 if count == 1 else operator.index(count)
