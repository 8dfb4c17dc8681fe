"""How the phases of one clock move. They are held in a tuple, which is empty when no time is under way."""

import itertools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array

from .._tracing import Traced

Label = tuple[int, ...]
#: Labels, each with a rate or with a probability.
Weighted = Sequence[tuple[Label, Any]]
#: The most ways in which the times that start or stop in one move can be shared among the phases.
_MAX_WAYS = 10**6
#: The answers to so many questions are kept, as a chain asks the same at every level.
_REMEMBERED = 2**16


def _positive(weights: Array) -> list[tuple[int, float]]:
    return [(k, weight) for k, weight in enumerate(weights.tolist()) if weight > 0]


class Phases(ABC):
    """The phases of a clock. One time that runs all the while rings at the mean ``rate``.

    The numbers of times that run may be traced, or a batch, and the rates then are too.
    """

    def __init__(self, initial: Array, rates: Array, rate: float) -> None:
        self.size, self.rate = len(initial), rate
        self._initial, self._rates = _positive(initial), [*map(_positive, rates)]

    @abstractmethod
    def count(self, running: int) -> int:
        """The number of labels while so many times run."""

    @abstractmethod
    def jumps(self, label: Label, running: Any) -> Weighted:
        """The rates at which the label changes with no ring."""

    @abstractmethod
    def rings(self, label: Label, running: Any, following: Any) -> Weighted:
        """The rates of a ring, after which ``following`` times run."""

    @abstractmethod
    def changed(self, label: Label, running: Any, following: Any) -> Weighted:
        """The probabilities after the number of times has changed with no ring."""


class OneTime(Phases):
    """One time that keeps its phase while it is stopped. A ring ``renews`` it, or else leads to the next phase."""

    def __init__(self, initial: Array, rates: Array, rings: Array, rate: float, renews: bool) -> None:
        super().__init__(initial, rates, rate)
        self._rings, self._renews = [*map(_positive, rings)], renews

    def count(self, running: int) -> int:
        return self.size

    def jumps(self, label: Label, running: Any) -> Weighted:
        return [((k,), rate) for k, rate in self._rates[self._phase(label)]]

    def rings(self, label: Label, running: Any, following: Any) -> Weighted:
        rings = self._rings[self._phase(label)]
        if self._renews:
            return [(fresh, rate * chance) for _, rate in rings for fresh, chance in self.changed((), 0, following)]
        return [((k,), rate) for k, rate in rings]

    def changed(self, label: Label, running: Any, following: Any) -> Weighted:
        return [(label, 1.0)] if label or not following else [((k,), chance) for k, chance in self._initial]

    def _phase(self, label: Label) -> int:
        """A running time has a phase, except in the states out of reach at which a solver probes."""
        return (label or self._initial[0])[0]


class ManyTimes(Phases):
    """Any number of times. A label is phase, count, phase, count, and so on.

    It leaves out the phase with the fastest exit, whose count is the rest. So the labels of fewer times are among
    those of more, and what a label leads to depends on the number of times only when some are dropped.
    """

    def __init__(self, initial: Array, rates: Array, exits: Array, rate: float) -> None:
        super().__init__(initial, rates, rate)
        self._exits, self._rest = exits.tolist(), int(exits.argmax())
        for name in ("_jumps", "_rings", "_started", "_dropped"):
            setattr(self, name, lru_cache(_REMEMBERED)(getattr(self, name)))

    def count(self, running: int) -> int:
        return math.comb(running + self.size - 1, running)

    def _split(self, label: Label, running: Any) -> tuple[Label, Any]:
        """The label and the rest. A solver also probes at states out of reach, whose labels hold too many times."""
        rest = running - sum(label[1::2])
        # A traced rest that is not positive would look like a threshold, and there would be one for each label.
        if (rest := int(rest) if type(rest) is Traced and rest.value <= 0 else rest) >= 0:
            return label, rest
        held = [min(total, int(running)) for total in itertools.accumulate(label[1::2], initial=0)]
        return self._label((), *zip(label[::2], map(operator.sub, held[1:], held), strict=True)), 0

    def _label(self, label: Label, *changes: tuple[int, int]) -> Label:
        counts = _counts(label)
        for phase, change in changes:
            counts[phase] = counts.get(phase, 0) + change
        return tuple([x for pair in sorted(counts.items()) if pair[1] and pair[0] != self._rest for x in pair])

    def _jumps(self, label: Label) -> tuple[Weighted, Weighted]:
        """The jumps of the times in the label, and those of one of the rest."""
        own, rest = (
            [(self._label(label, (i, -1), (j, 1)), n * q) for i, n in counts.items() for j, q in self._rates[i]]
            for counts in (_counts(label), {self._rest: 1})
        )
        return own, rest

    def jumps(self, label: Label, running: Any) -> Weighted:
        label, rest = self._split(label, running)
        return _with_rest(*self._jumps(label), rest)

    def _spent(self, label: Label, counts: dict[int, int]) -> Weighted:
        return [(self._label(label, (k, -1)), n * self._exits[k]) for k, n in counts.items() if self._exits[k]]

    def _rings(self, label: Label, new: int) -> tuple[Weighted, Weighted]:
        """The rings of the times in the label, and those of one of the rest, after which so many times start."""
        own, rest = (
            [(after, rate * p) for left, rate in self._spent(label, counts) for after, p in self._started(left, new)]
            for counts in (_counts(label), {self._rest: 1})
        )
        return own, rest

    def rings(self, label: Label, running: Any, following: Any) -> Weighted:
        label, rest = self._split(label, running)
        if (new := int(following - running) + 1) >= 0:
            return _with_rest(*self._rings(label, new), rest)
        spent = self._spent(label, _counts(label) | ({self._rest: int(rest)} if rest else {}))
        return [(after, q * p) for left, q in spent for after, p in self.changed(left, running - 1, following)]

    def changed(self, label: Label, running: Any, following: Any) -> Weighted:
        label, rest = self._split(label, running)
        new = int(following - running)
        return self._started(label, new) if new >= 0 else self._dropped(label, int(rest), int(following))

    def _started(self, label: Label, new: int) -> Weighted:
        """The law after so many times have started: a multinomial one."""
        logs, found = {phase: math.log(chance) for phase, chance in self._initial}, []
        for way in _ways(new, dict.fromkeys(logs, new)):
            log = math.lgamma(new + 1) + sum(n * logs[k] - math.lgamma(n + 1) for k, n in way)
            found.append((self._label(label, *way), math.exp(log)))
        return found

    def _dropped(self, label: Label, rest: int, kept: int) -> Weighted:
        """The law after all but so many times have been dropped: a hypergeometric one."""
        counts = _counts(label) | {self._rest: rest}
        ways, total = _ways(kept, counts), math.comb(sum(counts.values()), kept)
        return [(self._label((), *way), math.prod(math.comb(counts[k], n) for k, n in way) / total) for way in ways]


def _counts(label: Label) -> dict[int, int]:
    return dict(zip(label[::2], label[1::2], strict=True))


def _with_rest(own: Weighted, one: Weighted, rest: Any) -> Weighted:
    """Some rates, and others that each of the rest has."""
    return own if type(rest) is int and not rest else [*own, *[(label, rest * rate) for label, rate in one]]


def _ways(total: int, rooms: dict[int, int]) -> list[tuple[tuple[int, int], ...]]:
    """The ways to share a total among some phases, each of which has room for so many."""
    ways: list[tuple[tuple[tuple[int, int], ...], int]] = [((), total)]
    later = sum(rooms.values())
    for phase, room in rooms.items():
        later -= room
        more = (
            ((*way, (phase, n)) if n else way, left - n)
            for way, left in ways
            for n in range(max(left - later, 0), min(left, room) + 1)
        )
        if len(ways := [*itertools.islice(more, _MAX_WAYS + 1)]) > _MAX_WAYS:
            raise TooLargeError(
                f"{total:,} times of a clock can be shared among {len(rooms)} phases in over {_MAX_WAYS:,} ways, which "
                "is the limit; give the clock fewer phases"
            )
    return [way for way, _ in ways]
