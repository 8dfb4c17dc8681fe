"""From moves that wait for clocks to plain moves, on states with one more coordinate.

That coordinate is a label: a frozenset with a key and the phases of each clock that has a time under way. A move
depends on how many times run in the state that it leads to, so the user's function is called there too. It is called
with whatever numbers come, so rates that settle are traced as any others are.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._calls import HIDDEN, MoveFunction, normal
from .._model import Values
from .._tracing import Batch, Traced, settle_hashes, value_of
from .clock import UNKNOWN, Clock, Running
from .finding import clocks_in
from .phases import Label, Phases

#: The value of the hidden coordinate when no time is under way.
IDLE: frozenset[tuple[int, Label]] = frozenset()
#: For the key of each clock that runs, how many of its times do.
Counts = dict[int, Any]
#: The user's function is remembered at so many states.
_REMEMBERED = 2**16
#: A clock's factors may miss one by this much: the rounding of single precision.
_ROUNDING = 1e-6
_VARYING = frozenset((Traced, Batch))


class _Move(NamedTuple):
    """A move of the user's. If it waits for the clock with this ``key``, its ``rate`` is a probability."""

    target: Values
    rate: Any
    names: tuple[str, ...]
    key: int | None


class _Effect(NamedTuple):
    """What a move does to a clock, whose value is the number of its times that run and their label."""

    phases: Phases
    what: str
    before: int
    after: int

    def outcomes(self, value: tuple[int, Label]) -> list[tuple[tuple[int, Label], float]]:
        """A value with another number of times is out of reach. It is put right first, so that no one stays there."""
        (count, label), phases = value, self.phases
        labels = [(label, 1.0)] if count == self.before else phases.changed(label, count, self.before)
        if self.what == "jumps" and count != self.before:
            return [((self.after, own), chance * phases.rate) for own, chance in labels]
        follow, counts = getattr(phases, self.what), (self.before, self.after)[: 1 if self.what == "jumps" else 2]
        return [((self.after, new), chance * weight) for own, chance in labels for new, weight in follow(own, *counts)]


class ClockedMoves(MoveFunction):
    """The moves of ``own``, which may use these clocks, with their phases.

    Attributes
    ----------
    clocks
        For each key, the clock and its name. The key is the clock's identity, unless the chain is a copy.
    averaged
        The chain in which each clock is an exponential one of the same mean. It has the user's coordinates.
    """

    def __init__(self, own: MoveFunction, clocks: dict[int, tuple[Clock, str]]) -> None:
        self.own, self.clocks, self._keys_of = own, clocks, {clock._identity: key for key, (clock, _) in clocks.items()}
        self._phases: dict[int, Phases] = {key: clock._phases for key, (clock, _) in clocks.items()}
        # No two mean rates are quite equal, so that a threshold at which one clock replaces another still shows.
        self._means = {key: own.rate * (1 + 1e-7 * k) for k, (key, own) in enumerate(self._phases.items(), 1)}
        self._remembered = lru_cache(_REMEMBERED, typed=True)(lambda *state: self._read(own, state))
        super().__init__(self._moves, own.count + 1, own.discrete, names=(*own.names, HIDDEN))
        self.averaged = MoveFunction(self._averaged, own.count, own.discrete, names=own.names)
        for moves in (self, self.averaged):
            moves.signed, moves.place, moves.first = own.signed, own.place, self.averaged.first

    def remember(self, start: Values) -> None:
        self.averaged.remember(start[: self.own.count])

    def warn_of_slips(self, start: Values) -> None:
        self.averaged.warn_of_slips(start[: self.own.count])

    @property
    def parameters(self) -> dict[str, Any]:
        return self.own.parameters

    def with_parameters(self, values: Mapping[str, Any]) -> "ClockedMoves":
        found = clocks_in(dict(values)).items()
        new = {clock._identity: (clock, name) for clock, name in found if clock._identity not in self._keys_of}
        return ClockedMoves(self.own.with_parameters(values), self.clocks | new)

    def keys_of(self, clocks: Iterable[Clock]) -> list[int]:
        """The keys that these clocks have here, or would get."""
        return [self._keys_of.get(clock._identity, clock._identity) for clock in clocks]

    def describe(self, key: int) -> str:
        """A clock in the user's terms."""
        clock, name = self.clocks[key]
        return f"{ascii(name)[1:-1]}{' = ' * bool(name)}{clock!r}"

    def _given(self, moves: MoveFunction, state: Values) -> Iterator[tuple[Values, Any, tuple[str, ...], int | None]]:
        """The moves as a user's function gives them, with the key of each clock."""
        result = moves.function(*state)
        given = [*moves.named_in(result, state)]
        # The keys of a dict are known for what they are only beside that dict.
        if traced := [x for x in state if type(x) is Traced]:
            settle_hashes(traced[0].trace, result, [target for target, *_ in given])
        for target, rate, names in given:
            if type(rate) not in (Clock, Running):
                yield target, rate, names, None
            elif (key := self._keys_of.get((rate := rate._running()).clock._identity)) is None:
                raise moves._refuse(state, f"a move has a clock that the chain does not know: {UNKNOWN}")
            else:
                yield target, rate, names, key

    def _averaged(self, *state: Any) -> list[tuple[Values, Any, tuple[str, ...]]]:
        return [
            (target, rate if key is None else rate.factor * rate.count * self._means[key], names)
            for target, rate, names, key in self._given(self.own, state)
        ]

    def _read(self, moves: MoveFunction, state: Values) -> tuple[list[_Move], Counts]:
        """The moves of a user's function, checked, and how many times run."""
        found, counts, totals = [], Counts(), dict[int, Any]()
        for target, rate, names, key in self._given(moves, state):
            count, rate = (1, rate) if key is None else (rate.clock._whole(rate.count), rate.factor)
            rate = rate if type(rate) in _VARYING else moves.checked(state, (target, rate))[1]
            if not (count and rate):
                continue
            found.append(_Move(normal(moves.checked(state, (target, 1.0))[0]), rate, names, key))
            if key is not None:
                totals[key] = totals.get(key, 0) + rate
                if (counts.setdefault(key, count) is not count and counts[key] != count) or rate < 0:
                    problem = f"the factor {rate}" if rate < 0 else f"both {counts[key]} and {count} times running"
                    raise moves._refuse(state, f"the clock {self.describe(key)} has {problem}")
        for key, total in totals.items() if moves is self.own else ():
            if not abs(value_of(total) - 1) <= _ROUNDING:
                raise moves._refuse(
                    state,
                    f"the factors of the clock {self.describe(key)} add up to {float(total):.9g}, not to 1. Each is "
                    "the probability of its move when the clock rings: a ring that changes nothing is a move to the "
                    "same state, and for several times at once write clock.running(count)",
                )
        return found, counts

    def at(self, state: Values) -> tuple[list[_Move], Counts]:
        """The moves from a state of the user's, and how many times run there."""
        return self._remembered(*state) if _VARYING.isdisjoint(map(type, state)) else self._read(self.own, state)

    def _changed(self, outcomes: list[Any], before: Counts, after: Counts, ringing: int | None = None) -> list[Any]:
        """Some labels with their weights, once the clocks that do not ring have followed a change of the counts."""
        for key in {**before, **after}:
            if key != ringing and (old := before.get(key, 0)) != (new := after.get(key, 0)):
                outcomes = [
                    (_with(labels, key, label), weight * chance)
                    for labels, weight in outcomes
                    for label, chance in self._phases[key].changed(dict(labels).get(key, ()), old, new)
                ]
        return outcomes

    def _carried(self, moves: list[_Move], counts: Counts, labels: Any) -> list[tuple[Any, ...]]:
        """Some moves of the user's, from a state in which the clocks have these phases."""
        found, phases = [], dict(labels)
        for target, rate, names, key in moves:
            named = (names,) if names[1:] else names  # one name, or none, is the quickest to check
            after, outcomes = self.at(target)[1], [(labels, 1.0)]
            if key is not None:
                rings = self._phases[key].rings(phases.get(key, ()), counts[key], after.get(key, 0))
                outcomes = [(_with(labels, key, label), weight) for label, weight in rings]
            outcomes = self._changed(outcomes, counts, after, key)
            found += [((*target, following), rate * weight, *named) for following, weight in outcomes]
        return found

    def _moves(self, *state: Any) -> list[tuple[Any, ...]]:
        own, labels = state[:-1], state[-1]
        (moves, counts), phases = self.at(own), dict(labels)
        found = self._carried(moves, counts, labels)
        for key, count in counts.items():
            jumps = self._phases[key].jumps(phases.get(key, ()), count)
            found += [((*own, _with(labels, key, label)), rate) for label, rate in jumps]
        return found

    def named_any(self, state: Values, wanted: Collection[str]) -> Iterator[tuple[Values, Any]]:
        moves, counts = self.at(state[:-1])
        moves = [move for move in moves if any(name in wanted for name in move.names)]
        return (move[:2] for move in self._carried(moves, counts, state[-1]))

    def event(self, event: MoveFunction) -> MoveFunction:
        """The moves of another function of the user's, which may wait for these clocks, with the phases."""

        def function(*state: Any) -> Any:
            (moves, wanted), counts = self._read(event, state[:-1]), self.at(state[:-1])[1]
            for key, count in wanted.items():
                if count != counts.get(key, 0):
                    problem = f"runs {count} times in the event, but {counts.get(key, 0)} times in the chain"
                    raise event._refuse(state[:-1], f"the clock {self.describe(key)} {problem}")
            return self._carried(moves, counts, state[-1])

        return MoveFunction(function, self.count, False, "event", self.names)

    def clocks_apart(self, wanted: Collection[str] | None = None, event: MoveFunction | None = None) -> MoveFunction:
        numbers = {key: k for k, key in enumerate(self.clocks)}

        def effect(key: int, what: str, before: Any, after: Any) -> tuple[int, _Effect]:
            return numbers[key], _Effect(self._phases[key], what, int(before), int(after))

        def function(*state: Any) -> Iterator[tuple[Values, Any]]:
            moves, counts = self.at(own := state[:-1])
            for target, rate, names, ringing in self._read(event, own)[0] if event else moves:
                if wanted is None or any(name in wanted for name in names):
                    after = self.at(target)[1]
                    pairs = ((key, counts.get(key, 0), after.get(key, 0)) for key in {**counts, **after})
                    effects = (
                        effect(key, "rings" if key == ringing else "changed", old, new)
                        for key, old, new in pairs
                        if key == ringing or (old is not new and old != new)
                    )
                    yield (*target, frozenset(effects)), rate
            for key, count in counts.items() if wanted is None and event is None else ():
                yield (*own, frozenset([effect(key, "jumps", count, count)])), 1.0

        (moves := MoveFunction(function, self.count, False, names=self.names)).place = self.place
        return moves

    @property
    def clock_keys(self) -> list[int]:
        return [*self.clocks]

    def clock_starts(self, state: Values) -> list[tuple[str, Any]]:
        labels, counts = dict(self.drawn(state, np.random.default_rng(0))[-1]), self.at(state)[1]
        return [(f"the clock {self.describe(key)}", (counts.get(key, 0), labels.get(key, ()))) for key in self.clocks]

    def taking_over(self, earlier: MoveFunction | None) -> MoveFunction:
        """The event by which the states of another chain become those of this one. Its rates are probabilities.

        The clocks that both have keep their phases, and times start and stop as they would in a move.
        """
        keys = {}
        if isinstance(earlier, ClockedMoves):
            keys = {key: self._keys_of[name] for name, key in earlier._keys_of.items() if name in self._keys_of}

        def function(*state: Any) -> Any:
            own, labels = state[:-1], frozenset((keys[key], label) for key, label in state[-1] if key in keys)
            before = earlier.at(own)[1] if isinstance(earlier, ClockedMoves) and keys else {}
            before = {keys[key]: count for key, count in before.items() if key in keys}
            return [((*own, new), chance) for new, chance in self._changed([(labels, 1.0)], before, self.at(own)[1])]

        return MoveFunction(function, self.count, False, names=self.names)

    def since(self, earlier: MoveFunction) -> MoveFunction:
        assert isinstance(earlier, ClockedMoves)
        both = ClockedMoves(self.own, earlier.clocks | self.clocks)  # a clock that is replaced stops

        def function(*state: Any) -> Any:
            changed = both._changed([(state[-1], 1.0)], earlier.at(own := state[:-1])[1], self.at(own)[1])
            return [((*own, labels), chance) for labels, chance in changed]

        return MoveFunction(function, self.count, False, names=self.names)

    def drawn(self, state: Values, rng: np.random.Generator) -> Values:
        """A state of the user's with fresh times. They start one by one, as there may be too many ways to list."""
        labels = IDLE
        for key, count in self.at(state)[1].items():
            label: Label = ()
            for running in range(count):
                following, chances = zip(*self._phases[key].changed(label, running, running + 1), strict=True)
                label = following[rng.choice(len(chances), p=chances)]
            labels = _with(labels, key, label)
        return *state, labels


@lru_cache(_REMEMBERED)
def _with(labels: frozenset[tuple[int, Label]], key: int, label: Label) -> frozenset[tuple[int, Label]]:
    """The hidden coordinate, with these phases for one clock."""
    return frozenset([pair for pair in labels if pair[0] != key] + [(key, label)] * bool(label))
