"""How the phases of one clock move. They are held in a tuple, which is empty when no time is under way."""

import itertools
import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array

Label = tuple[int, ...]
#: Labels, each with a rate or with a probability.
Weighted = Sequence[tuple[Label, float]]
#: The most ways in which the times that start or stop in one move can be shared among the phases.
_MAX_WAYS = 10**6
#: The answers to so many questions are kept, as a chain asks the same at every level.
_REMEMBERED = 2**16


def _positive(weights: Array) -> list[tuple[int, float]]:
    return [(k, weight) for k, weight in enumerate(weights.tolist()) if weight > 0]


class Phases(ABC):
    """The phases of a clock. One time that runs all the while rings at the mean ``rate``."""

    def __init__(self, initial: Array, rates: Array, rate: float) -> None:
        self.size, self.rate, self._initial, self._rates = (
            len(initial),
            rate,
            _positive(initial),
            [*map(_positive, rates)],
        )
        for name in ("jumps", "rings", "changed"):
            setattr(self, name, lru_cache(_REMEMBERED)(getattr(self, name)))

    @abstractmethod
    def count(self, running: int) -> int:
        """The number of labels while so many times run."""

    @abstractmethod
    def jumps(self, label: Label, running: int) -> Weighted:
        """The rates at which the label changes with no ring."""

    @abstractmethod
    def rings(self, label: Label, running: int, following: int) -> Weighted:
        """The rates of a ring, after which ``following`` times run."""

    @abstractmethod
    def changed(self, label: Label, running: int, following: int) -> Weighted:
        """The probabilities after the number of times has changed with no ring."""


class Single(Phases):
    """One time that keeps its phase while it is stopped. A ring ``renews`` it, or else leads to the next phase."""

    def __init__(self, initial: Array, rates: Array, rings: Array, rate: float, renews: bool) -> None:
        super().__init__(initial, rates, rate)
        self._rings, self._renews = [*map(_positive, rings)], renews

    def count(self, running: int) -> int:
        return self.size

    def jumps(self, label: Label, running: int) -> Weighted:
        return [((k,), rate) for k, rate in self._rates[self._phase(label)]]

    def rings(self, label: Label, running: int, following: int) -> Weighted:
        rings = self._rings[self._phase(label)]
        if self._renews:
            return [(fresh, rate * chance) for _, rate in rings for fresh, chance in self.changed((), 0, following)]
        return [((k,), rate) for k, rate in rings]

    def changed(self, label: Label, running: int, following: int) -> Weighted:
        return [(label, 1.0)] if label or not following else [((k,), chance) for k, chance in self._initial]

    def _phase(self, label: Label) -> int:
        """A running time has a phase, except in the states out of reach at which a solver probes."""
        return (label or self._initial[0])[0]


class Crowd(Phases):
    """Any number of times, as a count for each phase.

    The label has zero for the phase with the fastest exit, whose count is what the others leave. So the labels of
    fewer times are among those of more, and a label means something however many run.
    """

    def __init__(self, initial: Array, rates: Array, exits: Array, rate: float) -> None:
        super().__init__(initial, rates, rate)
        self._exits, self._rest = exits.tolist(), int(exits.argmax())

    def count(self, running: int) -> int:
        return math.comb(running + self.size - 1, running)

    def _counts(self, label: Label, running: int) -> dict[int, int]:
        """The count of each phase that has one. A label is phase, count, phase, count, and so on."""
        counts = {}
        for phase, count in [*zip(label[::2], label[1::2], strict=True), (self._rest, running)]:
            if count := min(count, running):  # a solver also probes at states out of reach
                counts[phase], running = count, running - count
        return counts

    def _label(self, counts: dict[int, int], *changes: tuple[int, int]) -> Label:
        counts = dict(counts)
        for phase, change in changes:
            counts[phase] = counts.get(phase, 0) + change
        return tuple([x for pair in sorted(counts.items()) if pair[1] and pair[0] != self._rest for x in pair])

    def jumps(self, label: Label, running: int) -> Weighted:
        counts = self._counts(label, running)
        return [(self._label(counts, (i, -1), (j, 1)), n * q) for i, n in counts.items() for j, q in self._rates[i]]

    def rings(self, label: Label, running: int, following: int) -> Weighted:
        counts, found = self._counts(label, running), defaultdict[Label, float](float)
        for phase, count in counts.items():
            if rate := count * self._exits[phase]:
                for after, chance in self.changed(self._label(counts, (phase, -1)), running - 1, following):
                    found[after] += rate * chance
        return [*found.items()]

    def changed(self, label: Label, running: int, following: int) -> Weighted:
        counts = self._counts(label, running)
        if following < running:
            ways, total = _ways(following, counts), math.comb(running, following)
            return [(self._label({}, *way), math.prod(math.comb(counts[k], n) for k, n in way) / total) for way in ways]
        new, chances = following - running, dict(self._initial)
        ways = _ways(new, dict.fromkeys(chances, new))
        logs = (
            math.lgamma(new + 1) + sum(n * math.log(chances[k]) - math.lgamma(n + 1) for k, n in way) for way in ways
        )
        return [(self._label(counts, *way), math.exp(log)) for way, log in zip(ways, logs, strict=True)]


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
