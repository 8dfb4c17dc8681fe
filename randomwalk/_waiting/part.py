"""A wait in a large network, from the few coordinates on which it depends.

Once a job is in a line that serves in turn, it mostly matters neither who arrives after it nor where they come from.
So the other coordinates are held at one state, and the job starts from the joint law of the few that are left. Which
those are is found by test: at some hundreds of states, whether holding the others changes what the job sees.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from qtoeplitz import NotApplicableError, TooLargeError

from .._calls import Coding, MoveFunction, normal, shown
from .._laws import ChainLaw
from .._listing import Decoded, ListedFrame, simulated
from .._model import Values
from .._reading import ManyCoordinates
from .._sums import TabledSource
from .._time import PassageSteps, PassageTime
from .line import Line
from .reduction import reduction_of
from .wait import waiting_time

#: The test takes so many states from a path, every tenth, and as many random ones.
_STATES = 400
#: The most coordinates of the user's on which a wait may depend.
_MOST = 4


class _Part:
    """Some ``coordinates`` and ``clocks`` of a chain. All others are held as they are in the state ``base``.

    ``with_arrivals`` tells whether the rates at which jobs arrive must be right too, and not only how many arrive.
    """

    def __init__(self, line: Line, states: list[Values], with_arrivals: bool) -> None:
        self.line, self.with_arrivals = line, with_arrivals
        self.coordinates, self.clocks = set[int](), set[int]()
        self._count = len(shown(line.moves.names))
        self.base = max(states, key=lambda state: sum(rate for _, rate in line.moves.named_any(state, line.join)))
        for _ in range(2 * len(self.base) + 20):  # each pass but the last adds to the part
            if not any([self._take_in(state) for state in states]):  # noqa: C419
                break

    def held(self, state: Values) -> Values:
        """A state with everything outside the part as in the base."""
        own = tuple(state[k] if k in self.coordinates else x for k, x in enumerate(self.base[: self._count]))
        if len(self.base) == self._count:
            return own
        kept = [pair for pair in state[-1] if pair[0] in self.clocks]
        return *own, frozenset(kept + [pair for pair in self.base[-1] if pair[0] not in self.clocks])

    def _view(self, state: Values) -> tuple[Any, Counter[Any], Counter[Any]]:
        """What a job in the line sees: its length, the moves within the part, and the share of each kind of arrival."""
        line, here = self.line, self.held(state)
        length, moves, arrivals = line.length(*state), Counter[Any](), Counter[Any]()
        for target, rate, names in line.moves.named(state):
            if rate:
                target, change = normal(target), line.length(*target) - length
                if is_arrival := not {*names}.isdisjoint(line.join):
                    arrivals[self.held(target), change] += rate
                is_ignored = not self.with_arrivals and (is_arrival or change > 0)
                if not is_ignored and (change or self.held(target) != here):
                    moves[self.held(target), change, not {*names}.isdisjoint(line.abandon)] += rate
        return length, moves, Counter({key: rate / arrivals.total() for key, rate in arrivals.items()})

    def _differ(self, first: Values, second: Values) -> bool:
        """Whether a job can tell two states apart. That none arrives in the first does not count."""
        (length, *own), (other_length, *other) = self._view(first), self._view(second)
        pairs = zip(own, other if own[1] else (other[0], own[1]), strict=True)
        return length != other_length or not all(math.isclose(a[key], b[key]) for a, b in pairs for key in a | b)

    def _take_in(self, state: Values) -> bool:
        """Add a coordinate or a clock, if holding the others changes what a job sees at a state."""
        if not self._differ(state, self.held(state)):
            return False
        keys = sorted({key for key, _ in (*state[-1], *self.base[-1])}) if len(state) > self._count else []
        others = [(self.coordinates, k) for k in range(self._count)] + [(self.clocks, key) for key in keys]
        others, is_found = [(kind, k) for kind, k in others if k not in kind], False
        for count, (kind, k) in enumerate(others, 1):  # free them one by one, until the difference is gone
            for own, j in others[:count]:
                own.add(j)
            nearer = self.held(state)
            for own, j in others[:count]:
                own.remove(j)
            if is_found := not self._differ(state, nearer):
                kind.add(k)
                break
        if not is_found or len(self.coordinates) > _MOST:
            names = ", ".join(self.line.moves.names[k] for k in sorted(self.coordinates))
            raise NotApplicableError(
                f"this wait depends on {names} and more, and in a large network it may depend on {_MOST} coordinates "
                "at most. Ask for the wait at one station, in the order 'fifo'; or get the mean time from Little's "
                "law, as law.mean divided by law.rate"
            )
        return True

    def moves(self) -> MoveFunction:
        """The chain of the part. Unless it is ``with_arrivals``, they come at the rate 1."""
        whole, join = self.line.moves, self.line.join

        def function(*state: Any) -> Iterator[Any]:
            found = [(self.held(target), rate, names) for target, rate, names in whole.named(state) if rate]
            total = sum(rate for _, rate, names in found if not {*names}.isdisjoint(join))
            for target, rate, names in found:
                is_scaled = not self.with_arrivals and not {*names}.isdisjoint(join)
                yield target, rate / total * scale if is_scaled else rate, names

        # In discrete time the probabilities must not pass 1.
        scale = 1e-9 if whole.discrete else 1.0
        return MoveFunction(function, whole.count, whole.discrete, names=whole.names)


def _test_states(many: ManyCoordinates, start: Values) -> list[Values]:
    states, rng = [*itertools.islice(simulated(many.moves, start), 0, 10 * _STATES, 10)], np.random.default_rng(0)
    with suppress(NotApplicableError):
        states += [many.moves.drawn(state, rng) for state in many.random_states(_STATES)]
    return [*dict.fromkeys([start, *states])]


def wait_in_part(law: ChainLaw, line: Line, many: ManyCoordinates, tol: float) -> PassageTime | PassageSteps:
    """The law of the time in a line, under the law of a network that is too large to follow whole."""
    states, names = _test_states(many, line.start), line.moves.names
    for with_arrivals in (False, True)[line.order != "fifo" :]:
        part = _Part(line, states, with_arrivals)
        found = law if with_arrivals else law.before(sorted(line.join))
        clocks = {key: number for number, key in enumerate(line.moves.clock_keys) if key in part.clocks}
        own, versions, missing = found._states_of(sorted(part.coordinates), clocks)
        rows, where = np.unique((coding := Coding(names)).encode([*map(part.held, own)]), axis=0, return_inverse=True)
        if len(rows) > 10**6:
            raise TooLargeError(f"a job finds {len(rows):,} states that matter to its wait, and the limit is a million")
        chances, errors = versions.judge(versions.grouped(where.ravel(), len(rows)).dense()).plain()
        source = TabledSource(chances.clip(0), errors, missing, sorted(part.coordinates), tol)
        listed = ChainLaw(law.method, ListedFrame(names, Decoded(coding, rows), ()), source)
        within = line.within(part.moves(), part.base)
        if with_arrivals or not reduction_of(within, listed).behind:
            break
    return waiting_time(listed, within, tol)
