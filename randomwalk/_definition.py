"""What a user has said of a chain, bound and checked, and what is found of it when a question first needs that."""

from collections.abc import Callable, Iterable, Mapping
from threading import RLock
from types import FunctionType, MappingProxyType
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz import InvalidInputError, NotApplicableError, TooLargeError
from qtoeplitz._base import Array, cached_property
from qtoeplitz._inputs import as_points, check_choice

from ._calls import (
    MoveFunction,
    as_state,
    bound_now,
    bound_values,
    moves_named,
    outer_values,
    rate_of,
    shown,
    with_keywords,
)
from ._clocks import ClockedMoves, Outline, keys_in, started, with_clocks
from ._laws import ChainLaw, Laws, given_law, position_of
from ._model import Values
from ._reading import EventNames, Generator, ManyCoordinates
from ._solvers import Problem, has_many_queues, other_problems
from ._time import (
    Cost,
    Rules,
    Schedule,
    ScheduledChain,
    Start,
    Target,
    start_of,
)

#: The most times of one call.
_MAX_TIMES = 10**5


class Definition:
    """The function, the start and the parameters of a `Chain`, which adds the questions."""

    start: Values | ChainLaw
    time: str
    _moves: MoveFunction
    _given: Callable[..., Any]
    _bound: Callable[..., Any]
    _values: dict[str, Any]
    _outer: dict[str, Any]
    _lock: Any
    #: For the chain of a scheduled law: the schedule, with its times counted from that law's.
    _schedule: Schedule | None = None

    def __init__(
        self,
        moves: Callable[..., Any],
        start: Any,
        time: str = "continuous",
        *,
        signed: str | Iterable[str] = (),
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._make(moves, start, time, signed, {} if parameters is None else parameters, {}, None)

    def _make(
        self,
        moves: Callable[..., Any],
        start: Any,
        time: str,
        signed: Any,
        values: Any,
        outer: dict[str, Any],
        like: Any,
    ) -> None:
        check_choice(time, "time", ("continuous", "discrete"))
        if isinstance(start, Laws):
            raise InvalidInputError("start must be the law at one time; pick one, as with laws[-1]")
        bound = bound_now(moves, outer)
        function = with_keywords(bound, values := bound_values(values))
        first = start if isinstance(start, ChainLaw) else given_law(start, function) or as_state(start)
        count = len(first.names if isinstance(first, ChainLaw) else first)
        own = MoveFunction(function, count, time == "discrete")
        if isinstance(first, ChainLaw) and own.names != first.names:
            if set(own.names) == set(first.names):
                raise InvalidInputError(
                    f"moves takes ({', '.join(own.names)}), but the law at the start has ({', '.join(first.names)}); "
                    "give the coordinates in the same order"
                )
            own.names = first.names if own.names == tuple(f"x{k}" for k in range(own.count)) else own.names
        signed = signed if isinstance(signed, Iterable) and not isinstance(signed, str) else [signed]
        own.signed = tuple(sorted({position_of(own.names, name) for name in signed}))
        own = with_clocks(own, first, like)
        if not isinstance(first, ChainLaw):
            own.remember(first)
        # Only the function itself pickles by its name. One that has none is pickled by value, if at all.
        given = bound if "<" in getattr(moves, "__qualname__", "") and type(moves) is FunctionType else moves
        vars(self).update(start=first, time=time, _moves=own, _given=given, _bound=bound, _values=values)
        vars(self).update(_outer=outer, _lock=RLock())

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a chain is immutable; cannot set {name!r}. To change a parameter, use replace")

    def __reduce__(self) -> tuple[Any, ...]:
        self._moves.require_unchanged()
        parts = self._given, self.start, self.time, self._moves.signed, self._values, outer_values(self._outer)
        return object.__new__, (type(self),), (*parts, keys_in(self._moves), self._schedule)

    def __setstate__(self, parts: tuple[Any, ...]) -> None:
        self._make(*parts[:-1])
        vars(self).update(_schedule=parts[-1])

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coordinates."""
        return shown(self._moves.names)

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The values of the keyword-only parameters of ``moves``, as a read-only mapping."""
        return MappingProxyType(bound_values(self._moves.parameters))

    @cached_property
    def _listed_start(self) -> Values | ChainLaw:
        return self.start._listable() if isinstance(self.start, ChainLaw) else self.start

    @cached_property
    def _outline(self) -> Outline | None:
        """Of a chain with clocks, what can be told without listing their phases."""
        if not isinstance(self._moves, ClockedMoves):
            return None
        start = start_of(self._listed_start)[0]
        return Outline(self._moves, [*dict.fromkeys(x[: len(self.names)] for x in (start.likely[0], *start.sample))])

    @cached_property
    def _first(self) -> Values:
        """The likeliest state at the start, without the phases of clocks."""
        if isinstance(self.start, ChainLaw):
            return start_of(self._listed_start)[0].likely[0][: len(self.names)]
        self._moves.warn_of_slips(self.start)
        return self.start

    @cached_property
    def _events(self) -> EventNames:
        return EventNames(self._moves.averaged, self._first, self._generators, self._problem.many)

    @property
    def _has_many_queues(self) -> bool:
        return has_many_queues(self._problem)

    def _generators(self) -> list[Generator]:
        """Those that have the user's coordinates, and reach all the chain's values of them. Many queues have none."""
        if self._has_many_queues:
            return []
        if self._outline:
            return self._outline.generators
        return [problem.generator for problem in (self._problem, *self._others)]

    def _named(self, names: Any, what: str, apart: bool = False) -> MoveFunction:
        """The moves that have any of some names, if need be with their clocks ``apart``."""
        with self._lock:
            self._moves.require_unchanged()
            wanted = self._events.select(names, what)
            return self._moves.clocks_apart(wanted) if apart else moves_named(self._moves, wanted)

    def _generator(self) -> Generator:
        if self._outline:
            self._outline.check_size(long_run=True)
        return Generator.of_function(self._moves, self._starts[0].likely[0])

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self._generator, ManyCoordinates(self._moves, self._first))

    @cached_property
    def _others(self) -> list[Problem]:
        """A law may start in parts of the chain that its likeliest state never reaches."""
        if not isinstance(self.start, ChainLaw):
            return []
        if self._has_many_queues and len(self._starts[0].sample) > 1:
            raise NotApplicableError(
                "with so many queues it cannot be told whether all the states of start lead to one law; start from one"
            )
        return [] if self._has_many_queues else other_problems(self._problem, self._starts[0].sample)

    @cached_property
    def _starts(self) -> list[Start]:
        if self._outline:
            self._outline.check_size(long_run=False)
        starts = start_of(started(self._moves, self._listed_start if isinstance(self.start, ChainLaw) else self._first))
        if isinstance(self.start, ChainLaw):
            self._moves.remember(starts[0].likely[0])
        return starts

    def _under(self, schedule: Any, until: Any = None, cost: Any = None) -> ScheduledChain:
        """The chain under a schedule, which may be None. A ``cost`` is a function of the state, or a set of events."""
        until, cost = bound_now(until, freeze=True), bound_now(cost, freeze=True)

        def rules(values: Mapping[str, Any]) -> Rules:
            moves = self._moves.with_parameters(values) if values else self._moves
            target = None if until is None else Target(moves, moves.of_state(until, "until"))
            if cost is None:
                return Rules(moves, target)
            rate = moves.of_state(cost, "what") if callable(cost) else rate_of(moves_named(moves, cost))
            return Rules(moves, target, Cost(moves, rate, target))

        def at_change(before: Mapping[str, Any], after: Mapping[str, Any]) -> MoveFunction | None:
            return self._moves.with_parameters(after).since(self._moves.with_parameters(before))

        self._moves.require_unchanged()
        own = Schedule({} if schedule is None else schedule, self._moves)
        return ScheduledChain(own, rules, at_change if self._outline else None)

    def _times(self, t: ArrayLike, name: str = "t") -> Array:
        if ((times := as_points(t, name)) < 0).any():
            raise InvalidInputError(f"{name} must not be negative, but it is {times.min():g}")
        if self.time == "discrete" and (times != np.floor(times)).any():
            raise InvalidInputError(
                f"in discrete time {name} counts steps, but it is {times[times != np.floor(times)][0]:g}"
            )
        if times.size > _MAX_TIMES:
            raise TooLargeError(f"t has {times.size:,} times, and the limit is {_MAX_TIMES:,}; ask in several calls")
        return times
