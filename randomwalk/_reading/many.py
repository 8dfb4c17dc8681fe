"""A chain with too many coordinates for a table of its cells, read one coordinate at a time."""

import heapq
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from qtoeplitz import NotApplicableError
from qtoeplitz._base import cached_property

from .._calls import HIDDEN, Coding, MoveFunction, MoveReader, names_at, normal, shown
from .._listing import StateList, climb
from .._model import Axis, Change, Network, Parts, Values, random_cells
from .extent import SAMPLE
from .ranges import MAX_VALUES, Ranges
from .terms import flattened, ranges_of, read_anywhere, terms_of

#: Names are looked for in so many random states.
_NAMED = 1500
#: Seven counters that each rise by this much make more states than any list holds.
_BEYOND = 10


def _clock_axis(name: str, start: Any, changes: set[Change]) -> Axis:
    values = {start: None}
    for value in (queue := [start]):
        for following, _ in itertools.chain.from_iterable(change.outcomes(value) for change in changes):
            if following not in values:
                values[following] = None
                queue.append(following)
        if len(values) > MAX_VALUES:
            raise NotApplicableError(f"{name} has over {MAX_VALUES:,} phases, which is the limit")
    return Axis(name, [*values])


class ManyCoordinates:
    """A chain from one state of the user's, read one coordinate at a time."""

    def __init__(self, moves: MoveFunction, start: Values) -> None:
        self.moves, self.start = moves, start
        self._networks: dict[frozenset[tuple[int, int]], Network | NotApplicableError] = {}

    @cached_property
    def sample(self) -> list[Values]:
        """The first states. Listing them refuses the usual slips, such as a missing guard."""
        (listed := StateList(self.moves.averaged, [self.start])).grow(SAMPLE)
        return listed.states(slice(2 * SAMPLE))

    @cached_property
    def parts(self) -> Parts:
        """The coordinates, with tuples taken apart."""
        return Parts.of(shown(self.moves.names), self.sample if tuple in map(type, self.start) else [self.start])

    @cached_property
    def ranges(self) -> Ranges:
        """The values of the parts."""
        if self.moves.signed:
            raise NotApplicableError("a tensor train takes no signed counter; use method='simulation'")
        return ranges_of(self.moves.averaged, self.parts, self.parts.split(self.sample[0]), {})

    def counters(self) -> list[int]:
        """The coordinates of which some part seems to have no bound."""
        axes = self.ranges.axes()
        return [
            k for k in range(len(self.start)) if any(axes[j].is_counter or axes[j].is_cut for j in self.parts.axes(k))
        ]

    @cached_property
    def likely_counters(self) -> int:
        """How many parts seem to have no bound and rates that settle; none if no coordinate is seen to rise far.

        In states that are out of reach, the coordinates of a finite chain can seem to have no bound.
        """
        axes, starts = self.ranges.axes(), self.sample[:SAMPLE]
        climbs = (climb(self.moves.averaged, starts, k, effort=0.02) for k in self.counters())
        count = sum(axis.is_counter for axis in axes)
        needs_no_climb = any(self.parts.lengths) or self.ranges.obstacle  # of a tuple, or of queues that rise together
        return count if count and (needs_no_climb or any(found.endless for found in climbs)) else 0

    def has_counters(self, count: int) -> bool:
        """Whether a path confirms that so many parts rise well beyond all their thresholds at once."""
        goals = {k: axis.values[-1] + _BEYOND for k, axis in enumerate(self.ranges.axes()) if axis.is_counter}
        heap, seen = [(0, 0, self.start)], {self.start}
        for _ in range(4 * sum(goals.values()) if len(goals) >= count else 0):
            for target, _ in self.moves.averaged(heapq.heappop(heap)[-1]) if heap else ():
                if (target := normal(target)) not in seen:
                    parts = self.parts.split(target)
                    if (shortfalls := [max(goal - parts[k], 0) for k, goal in goals.items()]).count(0) >= count:
                        return True
                    seen.add(target)
                    heapq.heappush(heap, (sum(x * x for x in shortfalls), len(seen), target))
        return False

    def rises_at(self, axis: int, beyond: int, states: list[Values]) -> int | None:
        """The first of some ever larger values at which a part does not drift down, on average over some states."""
        reader = MoveReader(flattened(self.moves.averaged.quiet(), self.parts))
        values = np.append(np.geomspace(1, 4 * MAX_VALUES, 30), np.geomspace(8 * MAX_VALUES, 1e12, 10))
        values, rows = np.unique(beyond + values.astype(int)), reader.coding.encode(states)
        (rows := np.tile(rows, (len(values), 1)))[:, axis] = values.repeat(len(states))
        source, target, rate = read_anywhere(reader, rows)[0]
        drifts = np.bincount(source // len(states), rate * (target[:, axis] - rows[source, axis]), len(values))
        return next(iter(values[drifts > 0].tolist()), None)

    def random_states(self, count: int) -> list[Values]:
        """Some combinations of the values of the parts, and the states next to thresholds."""
        axes = self.ranges.axes()
        cells = random_cells([len(axis.values) for axis in axes], count, np.random.default_rng(0))
        return [*map(self.parts.joined, [*self.ranges.states(axes, cells), *self.ranges.chosen])]

    def event_names(self) -> set[str]:
        """The names of the moves, as random states show them."""
        coding = Coding(self.moves.averaged.names)
        return names_at(self.moves.averaged, coding, coding.encode(self.random_states(_NAMED)))

    def network(self, cuts: Mapping[int, int]) -> Network:
        """The terms of the chain. Where the rates never settle, ``cuts`` may tell how far an axis goes."""
        if (key := frozenset(cuts.items())) not in self._networks:
            try:
                self._networks[key] = self._network(cuts)
            except NotApplicableError as error:
                self._networks[key] = error
        if isinstance(found := self._networks[key], Exception):
            raise NotApplicableError(str(found))
        return found

    def _network(self, cuts: Mapping[int, int]) -> Network:
        ranges, start = self.ranges, self.parts.split(self.start)
        if (cuts or HIDDEN in self.moves.names) and not ranges.obstacle:
            ranges = ranges_of(self.moves.clocks_apart(), self.parts, start, cuts)
        axes, terms = terms_of(ranges, staying=False)
        clocks = self.moves.clock_starts(self.start)
        for k, (name, first) in enumerate(clocks, len(axes)):
            axes.append(_clock_axis(name, first, {term[k][0] for term in terms if k in term}))
        return Network(self.parts, axes, terms, (*start, *(first for _, first in clocks)))
