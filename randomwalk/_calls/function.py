"""A user's function of the state, called with plain or with traced numbers, and checked."""

import copy
import inspect
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import GeneratorType
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError, TooLargeError
from qtoeplitz._base import EPS, Array
from qtoeplitz._errors import warn

from .._model import Values
from .._tracing import Place, Trace, Traced, settle_hashes, value_of
from .binding import keys_written
from .hidden import HIDDEN, on_shown
from .signatures import keyword_defaults, parameters

#: The most moves out of one state.
MAX_MOVES = 10**6
#: Probabilities may add up to this much more than one: the rounding of single precision.
_ROUNDING = 1e-6
#: Rates of these types need no conversion.
_PLAIN = frozenset((float, int, bool, np.float64))
_LISTS = frozenset((tuple, list, GeneratorType))
_NO_PAIR: tuple[Any, Any] = None, None
#: So many states show whether a function has changed.
_REMEMBERED = 8


def normal(state: Iterable[Any]) -> Values:
    """A state whose whole numbers are Python's own."""
    return tuple([x if type(x) is int or type(x) is Traced else _normal(x) for x in state])


def _normal(x: Any) -> Any:
    x = x.item() if isinstance(x, np.generic) or (isinstance(x, np.ndarray) and not x.ndim) else x
    return int(x) if isinstance(x, float) and x.is_integer() else x


def mirror(state: Values, axis: int) -> Values:
    """A state with the sign of one coordinate turned."""
    return *state[:axis], -state[axis], *state[axis + 1 :]


def names_of(move: Any) -> tuple[str, ...] | None:
    """The names of a move that has a third part, or None if it has none that is a name or a tuple of names."""
    if not (isinstance(move, tuple | list) and len(move) == 3):
        return None
    if isinstance(names := move[2], str):
        return (names,)
    return names if type(names) is tuple and all(isinstance(name, str) for name in names) else None


def unnamed(move: Any) -> Any:
    """A move without its names."""
    return move if names_of(move) is None else (move[0], move[1])


def _as_tuple(target: Any) -> Values:
    is_listed = isinstance(target, tuple | list) or (isinstance(target, np.ndarray) and target.ndim == 1)
    return tuple(target) if is_listed else (target,)


def as_state(start: Any) -> Values:
    """A state from a tuple, a list, an array or a single coordinate."""
    state = normal(start if isinstance(start, tuple | list) or np.ndim(start) == 1 else [start])
    try:
        hash(state)
    except TypeError:
        raise InvalidInputError(
            f"each coordinate must be an integer or a hashable label, but start is {start!r:.80}"
        ) from None
    if not state:
        raise InvalidInputError("start needs at least one coordinate")
    return state


class _InfiniteRate(InvalidInputError, OverflowError):
    """Like any overflow, it is no error in a state that holds no probability."""


class MoveFunction:
    """The moves out of each state. In ``discrete`` time their rates are probabilities."""

    def __init__(
        self, function: Callable[..., Any], count: int, discrete: bool, what: str = "moves", names: tuple[str, ...] = ()
    ) -> None:
        own = parameters(function, count, what)
        self.function, self.count, self.discrete, self.names = function, count, discrete, names or own
        code = getattr(function.func if type(function) is partial else function, "__code__", None)
        own_code = getattr(inspect.unwrap(getattr(function, "func", function)), "__code__", None)
        #: Where the function is defined.
        self.place: Place = (own_code.co_filename, own_code.co_firstlineno) if own_code else ("", 0)
        #: The coordinates that may fall without bound.
        self.signed: tuple[int, ...] = ()
        #: A chain with fewer coordinates whose rates change at the same values of them. It is this one but for clocks.
        self.averaged = self
        self._keys = keys_written(code) if code else 0
        #: The moves from a few states when the chain was made, and the function that gave them.
        self.first: tuple[MoveFunction, dict[Values, list[tuple[Values, float]]]] = self, {}

    def remember(self, start: Values) -> None:
        """Note the moves near the start. A failure is left for the call that needs them."""
        seen, queue = self.first[1], [start]
        keys, self._keys = self._keys, 0  # and so is a warning
        with suppress(Exception):
            for state in queue:
                if state not in seen and len(seen) < _REMEMBERED:
                    seen[state] = [(normal(target), rate) for target, rate in self(state)]
                    queue += [target for target, _ in seen[state][:_REMEMBERED]]
        self._keys = keys

    def quiet(self) -> "MoveFunction":
        """The same moves with no warning of equal keys, for states that may be out of reach."""
        (moves := copy.copy(self))._keys = 0
        return moves

    def warn_of_slips(self, start: Values) -> None:
        """Warn if the moves that were noted from the start suggest a forgotten ``yield``, or the steps of a walk."""
        seen = self.first[1]
        if seen.get(start) == [] and self.function(*start) is None:
            warn("moves gives None at the start, so nothing ever moves; it must yield or return its pairs", UserWarning)
        # Steps, read as states, make a tiny chain round the origin that never returns to it.
        targets = [target for moves in seen.values() for target, _ in moves]
        numbers = [x for state in (start, *targets) for x in state]
        if not (self.count > 1 and len(seen) > 3 and all(type(x) is int for x in numbers)):
            return
        if not any(start) and min(numbers) < 0 and {*targets} <= seen.keys() - {start}:
            warn(
                f"the chain has only the states {sorted(seen)}, which look like steps; unlike the function of a "
                "Walk, moves must give the next state itself, as in (m + 1, n)",
                UserWarning,
            )

    def require_unchanged(self) -> None:
        """Refuse a function that no longer gives what was noted."""
        moves, seen = self.first
        for state, before in seen.items():
            after = [(normal(target), rate) for target, rate in moves(state)]
            if after != before:
                raise self._refuse(
                    state,
                    f"the moves were {before!a:.150} when the chain was made, and are now {after!a:.150}. The function "
                    "must not be random, nor read an object that changes; make a new Chain of a new object",
                )

    def until(self, stops: Callable[..., Any], instead: list[tuple[Values, float]]) -> "MoveFunction":
        """The same chain, with other moves from the states where a condition holds."""

        def function(*state: Any) -> Any:
            return instead if stops(*state) else self.function(*state)

        moves = MoveFunction(function, self.count, self.discrete, names=self.names)
        moves.first, moves.place, moves.signed = self.first, self.place, self.signed
        return moves

    @property
    def parameters(self) -> dict[str, Any]:
        """The values of the function's keyword-only parameters."""
        return {**keyword_defaults(self.function), **getattr(self.function, "keywords", {})}

    def with_parameters(self, values: Mapping[str, Any]) -> "MoveFunction":
        """The same chain, with other values of some of its parameters."""
        moves = copy.copy(self)
        moves.function, moves.first = partial(self.function, **values), (moves, {})
        return moves

    def give_parameters(self, f: Callable[..., Any]) -> Callable[..., Any]:
        """A user's function, with the values of the parameters that it names as keyword-only arguments."""
        if not callable(f):
            return f
        values = {name: value for name, value in self.parameters.items() if name in keyword_defaults(f)}
        return partial(f, **values) if values else f

    def of_state(self, f: Callable[..., Any], what: str) -> Callable[..., Any]:
        """A user's function, as it is called on the states of this chain: with its parameters, and with no clocks."""
        return on_shown(self.give_parameters(f), self.names, what)

    def since(self, earlier: "MoveFunction") -> "MoveFunction | None":
        """The probabilities of the moves that a change from other parameters brings at once, if it can bring any."""
        return None

    def event(self, event: "MoveFunction") -> "MoveFunction":
        """A user's function that is written like the moves, on the states of this chain."""
        return event

    def clocks_apart(
        self, wanted: Collection[str] | None = None, event: "MoveFunction | None" = None
    ) -> "MoveFunction":
        """The moves, those that have some names, or those of a user's ``event``, with the phases of clocks left open.

        With clocks, the hidden coordinate of a move's target is a set of pairs: a clock's number and its `Change`.
        """
        if wanted is None:
            return event or self
        return MoveFunction(lambda *state: self.named_any(state, wanted), self.count, False, names=self.names)

    def drawn(self, state: Values, rng: np.random.Generator) -> Values:
        """A state of the user's, with fresh times of any clocks."""
        return state

    @property
    def clock_keys(self) -> list[int]:
        """The keys of the clocks, in the order of their numbers."""
        return []

    def clock_starts(self, state: Values) -> list[tuple[str, Any]]:
        """For each clock, its name and a value with which it can start at a state of the user's."""
        return []

    def named(self, state: Values) -> Iterator[tuple[Values, Any, tuple[str, ...]]]:
        """The moves with their names, and with no check of their rates. The state may be traced, or a batch."""
        return self.named_in(self.function(*state), state)

    def named_any(self, state: Values, wanted: Collection[str]) -> Iterator[tuple[Values, Any]]:
        """The same, of the moves that have any of some names."""
        return ((target, rate) for target, rate, names in self.named(state) if any(name in wanted for name in names))

    def named_in(self, result: Any, state: Values) -> Iterator[tuple[Values, Any, tuple[str, ...]]]:
        """The same, from what the function has returned."""
        for move in itertools.islice(self.pairs(result, state), MAX_MOVES):
            if (names := names_of(move)) is None and not (isinstance(move, tuple | list) and len(move) == 2):
                self.checked(state, move)
            yield _as_tuple(move[0]), move[1], names or ()

    def mirrored(self, axis: int) -> "MoveFunction":
        """The same chain, with the sign of one coordinate turned."""

        def function(*state: Any) -> Any:
            return [(mirror(target, axis), rate) for target, rate in self(mirror(state, axis))]

        names = tuple("-" * (k == axis) + name for k, name in enumerate(self.names))
        (moves := MoveFunction(function, self.count, self.discrete, names=names)).signed = self.signed
        return moves

    def show(self, state: Values) -> str:
        """A state with the names of its coordinates."""
        return f"({', '.join(f'{name}={x!a}' for name, x in zip(self.names, state, strict=True) if name != HIDDEN)})"

    def _refuse(self, state: Values, problem: str) -> InvalidInputError:
        return InvalidInputError(f"at the state {self.show(state)}, {problem}")

    def pairs(self, result: Any, state: Values) -> Iterator[Any]:
        """The moves in what the function has returned."""
        if result is None or isinstance(result, Mapping):
            return iter(() if result is None else result.items())
        if not isinstance(result, Iterable) or isinstance(result, str):
            raise self._refuse(state, f"the function gave {result!a:.80}; it must yield (next state, rate) pairs")
        return iter(result)

    def checked(self, state: Values, pair: Any) -> tuple[Values, float]:
        """One move as a tuple and a float."""
        if not (isinstance(pair := unnamed(pair), tuple | list) and len(pair) == 2):
            raise self._refuse(
                state,
                f"the function gave {pair!a:.80}, which is not a pair (next state, rate). A third part must be the "
                "name of an event, or a tuple of names",
            )
        target, rate = pair
        rate = rate.item() if isinstance(rate, np.ndarray) and rate.size == 1 else rate
        if not hasattr(rate, "__float__") or isinstance(rate, complex | np.ndarray | np.str_):
            hint = "make a Clock of it" if hasattr(rate, "log_likelihood") else "each pair is (next state, rate)"
            hint += ", and a sweep takes one chain for each value" * isinstance(rate, list | np.ndarray)
            raise self._refuse(
                state, f"the rate of the move to {target!a:.80} is {rate!a:.80}, which is not a real number; {hint}"
            )
        if (rate := float(rate)) == 0:
            return state, 0.0
        if not 0 < rate < math.inf:
            kind = "NaN" if math.isnan(rate) else "infinite" if rate > 0 else f"negative, {rate:g}"
            hint = "; each pair is (next state, rate)" * (type(target) is float)
            error = self._refuse(state, f"the rate of the move to {target!a:.80} is {kind}{hint}")
            raise _InfiniteRate(*error.args) if rate == math.inf else error
        if len(following := _as_tuple(target)) != self.count:
            raise self._refuse(state, f"the move to {target!a:.80} has length {len(following)}, not {self.count}")
        return following, rate

    def __call__(self, state: Values) -> list[tuple[Values, float]]:
        """The next states, as the function gave them, with their positive rates. Some may be the state itself."""
        try:
            result = self.function(*state)
            given = result if type(result) is GeneratorType else self.pairs(result, state)
            pairs: list[Any] = result if type(result) is list else list(itertools.islice(given, MAX_MOVES + 1))
        except Exception as error:
            error.add_note(f"This was raised at the state {self.show(state)} of the chain.")
            raise
        if len(pairs) > MAX_MOVES:
            raise TooLargeError(f"the state {self.show(state)} has over {MAX_MOVES:,} moves, which is the limit")
        if len(pairs) < self._keys and state not in result and (self.count > 1 or state[0] not in result):
            self._keys = 0
            warn(
                f"at the state {self.show(state)} two keys of the dict are equal, so Python keeps only the last of "
                "their rates; yield or return pairs, whose rates add up",
                UserWarning,
            )
        moves, count, total = [], self.count, 0.0
        for pair in pairs:
            if type(pair) is tuple and len(pair) == 3 and type(pair[2]) is str:
                target, rate, _ = pair
            else:
                target, rate = pair if type(pair) is tuple and len(pair) == 2 else _NO_PAIR
            target = (target,) if type(target) is int else target
            if not (type(rate) in _PLAIN and type(target) is tuple and len(target) == count and 0 <= rate < 1e300):
                target, rate = self.checked(state, pair)
            if rate:
                moves.append((target, rate))
                total += rate
        if self.discrete and total > 1 + _ROUNDING:
            raise self._refuse(
                state,
                f"the probabilities of the moves {moves!a:.200} add up to {total:.9g}, which is "
                "above one; for rates use time='continuous'",
            )
        if total > 1e305:
            raise self._refuse(state, "the rates overflow when added; use another unit of time")
        return self._within_one(moves, total) if self.discrete else moves

    def at_all(self, states: list[Values], numbers: dict[Any, int]) -> tuple[Array, list[Values], Array, Array] | None:
        """The moves of many states, checked together. It is None if any needs the checks of a single call.

        They are the source of each move, the targets that were added to ``numbers``, the number of each move's
        target, and its rate.
        """
        given, places, new, ends = list[Any](), list[int](), list[Any](), [0]
        try:
            for result in itertools.starmap(self.function, states):
                for move in itertools.islice(
                    result if type(result) in _LISTS else self.pairs(result, ()), MAX_MOVES + 1
                ):
                    if len(move) != 2:
                        move = move[:2] if len(move) == 3 and type(move[2]) is str else unnamed(move)
                    target, rate = move
                    given.append(rate)
                    if rate:
                        if (number := numbers.get(target)) is None:
                            number = numbers[target] = len(numbers)
                            new.append(target)
                        places.append(number)
                ends.append(len(given))
                if len(given) > 8 * MAX_MOVES:
                    return None
            if not {*map(type, given)} <= _PLAIN:
                return None
            counts, rates, where = np.diff(ends), np.array(given, float), np.array(places, np.int64)
            for k in np.flatnonzero(counts < self._keys).tolist():
                self(states[k])
        except Exception:  # a single call raises it again, with the state
            return None
        source = np.arange(len(states)).repeat(counts)
        targets = [target if isinstance(target, tuple) else (target,) for target in new]
        is_sound = {*map(len, targets)} <= {self.count} and counts.max() <= MAX_MOVES and (rates >= 0).all()
        if not (is_sound and np.bincount(source, rates, 1).max() <= (1 + 8 * EPS if self.discrete else 1e300)):
            return None
        return source[rates > 0], targets, where, rates[rates > 0]

    def hashable(self, state: Values) -> list[tuple[Values, float]]:
        """The same moves, refused unless their targets can be told apart."""
        found = self(state)
        try:
            hash(tuple(found))
        except TypeError:
            raise self._refuse(
                state,
                f"a coordinate of one of the moves {found!a:.200} is neither an integer nor a hashable label; use a "
                "tuple for a list",
            ) from None
        return found

    def _within_one(self, moves: list[tuple[Values, float]], total: float) -> list[tuple[Values, float]]:
        """Probabilities that pass one by rounding are scaled back, or else the mass would grow at every step."""
        return [(target, rate / total) for target, rate in moves] if self.discrete and total > 1 + 8 * EPS else moves

    def traced(self, trace: Trace, state: Values) -> list[tuple[Values, float]]:
        """The moves from a state of traced numbers. A rate that varies pins what it varies with."""
        result = self.function(*state)
        pairs, moves, total = self.pairs(result, state), [], 0.0
        listed = [(unnamed(pair), _line(pairs)) for pair in itertools.islice(pairs, MAX_MOVES)]
        settle_hashes(trace, result, [target for (target, _), _ in listed])
        for (target, rate), place in listed:
            rate = rate.item() if isinstance(rate, np.ndarray) else rate
            if type(rate) is Traced:
                if rate.form() is not None:
                    bool(rate > 0)  # a falling rate ends where it reaches zero
                trace.pin(rate, place or (rate.place if rate.place[1] else self.place))
            target, rate = self.checked(state, (target, value_of(rate)))
            if rate:
                moves.append((normal(target), rate))
                total += rate
        return self._within_one(moves, total)


def _line(generator: Any) -> Place | None:
    """The line at which a generator has just yielded."""
    frame = getattr(generator, "gi_frame", None)
    return frame and (frame.f_code.co_filename, frame.f_lineno)
