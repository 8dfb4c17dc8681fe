"""From a function of many coordinates to its terms: for each kind of move, its rate as a sum of products.

A kind of move is what it changes. Its rate is interpolated from the lines through a few cells, and then tested on
some thousands of random cells, and far out in their tails. That is evidence, not proof, that it holds in all.
"""

import heapq
import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from qtoeplitz import NotApplicableError
from qtoeplitz._base import Array, cached_property

from .._calls import HIDDEN, Coding, MoveFunction, MoveReader, StateIndex, is_label, names_at, normal, shown
from .._listing import StateList, climb
from .._model import Add, Axis, Change, Cross, Network, Parts, RankTooHigh, SetTo, Term, Values, random_cells
from .extent import SAMPLE
from .ranges import MAX_VALUES, Ranges, failure

#: So many random cells test the terms, and so many test that the tails have no further threshold.
_TESTS, _TAIL_TESTS = 1500, 500
#: The most kinds of move, and cells that are read. The rate of one kind may take so many products, and lines.
_MAX_KINDS, _MAX_CELLS, _MAX_PRODUCTS, _MAX_LINES = 3000, 100_000, 200, 3000
#: Rates that differ by less than this share are the same but for rounding.
_SAME = 1e-12
#: Added to the code of a value that a move sets, so that it is no step.
_SET = 2**61
_MAX_READINGS = 20
#: Seven counters that each rise by this much make more states than any list holds.
_BEYOND = 10


class _Unforeseen(Exception):
    """The moves from some ``states`` do not fit the ranges."""

    def __init__(self, states: list[Values]) -> None:
        self.states = states


class _Rates:
    """The rate of each kind of move in the cells that have been read. A cell is a place on each axis."""

    def __init__(self, ranges: Ranges) -> None:
        self.ranges, self.axes, self.reader = ranges, ranges.axes(), MoveReader(ranges.moves)
        coding, count = self.reader.coding, len(ranges.start)
        self.sizes, self._start = [len(axis.values) for axis in self.axes], coding.encode([ranges.start])
        self._codes = [np.array([coding.codes[k][x] for x in axis.values]) for k, axis in enumerate(self.axes)]
        self.cells, self.kinds = StateIndex(len(self.axes)), StateIndex(count)
        #: For each move that was read: its cell, its kind and its rate.
        self._moves = [np.zeros(0, int), np.zeros(0, int), np.zeros(0)]

    def _rows(self, cells: Array) -> Array:
        rows = self._start.repeat(len(cells), axis=0)
        for k, codes in enumerate(self._codes):
            rows[:, k] = codes[cells[:, k]]
        return rows

    def _changes(self, sources: Array, targets: Array) -> Array:
        """For each move and coordinate: 0, a step, or the code of the value that is set, plus ``_SET``."""
        is_set = is_label(sources) | is_label(targets)
        for k, top in self.ranges.resets.items():
            if self.axes[k].is_counter:
                is_set[:, k] = (sources[:, k] >= self.ranges.limits[k]) & (targets[:, k] <= top)
        return np.where(is_set, targets + _SET, targets - sources) * (sources != targets)

    def _read(self, cells: Array) -> None:
        rows, coding = self._rows(cells), self.reader.coding
        (source, target, rate), is_read = self.reader.read(rows, 1e12)
        if not is_read.all():
            raise failure(self.ranges.moves, coding.decode(rows[~is_read][:1])[0])
        witnesses = []
        for k, (axis, codes) in enumerate(zip(self.axes, self._codes, strict=True)):
            outside = (target[:, k] < codes[0]) if axis.is_counter else ~np.isin(target[:, k], codes)
            values, firsts = np.unique(target[outside, k], return_index=True)
            pairs = zip(coding.column(k, values), source[outside][firsts], strict=True)
            witnesses += [row for value, row in pairs if self.ranges.is_new(k, value)]
        if witnesses:
            raise _Unforeseen(coding.decode(rows[witnesses]))
        found = self.cells.add(cells)[source], self.kinds.add(self._changes(rows[source], target)), rate
        self._moves = [np.concatenate(pair) for pair in zip(self._moves, found, strict=True)]
        if self.kinds.size > _MAX_KINDS:
            raise NotApplicableError(f"its moves change the state in over {_MAX_KINDS:,} ways, which is the limit")

    def numbers(self, cells: Array) -> Array:
        """The numbers of some cells. Those that are new are read."""
        if ((numbers := self.cells.find(cells)) >= 0).all():
            return numbers
        (new := StateIndex(len(self.axes))).add(cells[numbers < 0])
        if self.cells.size + new.size > _MAX_CELLS:
            raise NotApplicableError(f"its rates do not factor within {_MAX_CELLS:,} calls, which is the limit")
        self._read(new.rows)
        return self.cells.find(cells)

    def of_kind(self, kind: int, cells: Array | None = None) -> Array:
        """The rate of one kind of move in some cells, by default all that have been read."""
        numbers = slice(None) if cells is None else self.numbers(cells)
        cell, kinds, rate = self._moves
        return np.bincount(cell[is_own := kinds == kind], rate[is_own], self.cells.size)[numbers]

    def check_tails(self, cells: Array, rng: np.random.Generator) -> None:
        """Make sure that the moves from some cells are also those from states further out in their tails."""
        from scipy.sparse import csr_array

        in_tail = (cells == np.array(self.sizes) - 1) & [axis.is_counter for axis in self.axes]
        rows, numbers = self._rows(cells), self.numbers(cells)
        rows[:, : len(self.axes)] += in_tail * (np.expm1(12 * rng.random(cells.shape) ** 2)).astype(int)
        (source, target, rate), is_read = self.reader.read(rows, 1e12)
        kinds = self.kinds.find(self._changes(rows[source], target)) + 1
        far = csr_array((rate, (source, kinds)), (len(rows), self.kinds.size + 1))
        cell, kinds, rate = self._moves
        near = csr_array((rate, (cell, kinds + 1)), (self.cells.size, self.kinds.size + 1))[numbers]
        differs = (abs(far - near) > _SAME * near).nonzero()[0]
        if len(wrong := np.union1d(differs, np.flatnonzero(~is_read))):
            raise _Unforeseen(self.reader.coding.decode(rows[wrong[:8]]))

    def changes(self, kind: int) -> dict[int, Change]:
        """What a kind of move does to each axis. Those of the clocks come after the others."""
        found: dict[int, Change] = {}
        for k in np.flatnonzero(row := self.kinds.rows[kind]).tolist():
            if abs(row[k]) < _SET // 2:
                found[k] = Add(int(row[k]))
                continue
            (value,) = self.reader.coding.column(k, row[k : k + 1] - _SET)
            found |= {k: SetTo(value)} if k < len(self.axes) else {k + clock: change for clock, change in value}
        return found

    def fitted(self) -> list[Cross]:
        """The rate of each kind, as a train that agrees with every cell that has been read."""
        rng, fits, pivots = np.random.default_rng(0), list[Cross](), list[int]()
        places = ([axis.place(x) for axis, x in zip(self.axes, state, strict=False)] for state in self.ranges.chosen)
        chosen = np.array([row for row in places if None not in row], int).reshape(-1, len(self.axes))
        tests = np.vstack([random_cells(self.sizes, _TESTS, rng), np.minimum(chosen, np.array(self.sizes) - 1)])
        self.numbers(tests)
        self.check_tails(tests[:_TAIL_TESTS], rng)
        for _ in range(_MAX_READINGS):
            size = self.cells.size
            while (kind := len(fits)) < self.kinds.size:  # kinds share their pivots, whose lines are read only once
                rates = self.of_kind(kind)
                if not rates[pivots].any():
                    pivots.append(int(np.argmax(rates > 0)))
                pivot = self.cells.rows[pivots[rates[pivots].argmax()]].copy()
                fits.append(Cross(partial(self.of_kind, kind), self.sizes, pivot, _SAME, _MAX_LINES))
            agreed = [fit.fit(self.cells.rows, self.of_kind(kind)) for kind, fit in enumerate(fits)]
            if all(agreed) and size == self.cells.size:
                return fits
        raise NotApplicableError("its rates do not factor")


def _flattened(moves: MoveFunction, parts: Parts) -> MoveFunction:
    """The same moves on the parts of the coordinates."""
    if not any(parts.lengths):
        return moves
    hidden = moves.names[len(parts.names) :]
    whole = Parts(moves.names, (*parts.lengths, *[0] * len(hidden)))

    def function(*state: Any) -> Iterator[Any]:
        for target, rate, _ in moves.named(whole.joined(state)):
            if rate:
                if any(n and len(x) != n for x, n in zip(target, whole.lengths, strict=True)):
                    raise NotApplicableError("a tuple among the coordinates changes its length")
                yield whole.split(target), rate

    names = (*parts.split_names(), *hidden)
    return MoveFunction(function, len(names), moves.discrete, names=names)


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


def _ranges(moves: MoveFunction, parts: Parts, start: Values, cuts: Mapping[int, int], known: Any = None) -> Ranges:
    return Ranges(_flattened(moves, parts), (*start, *[None] * (HIDDEN in moves.names)), cuts, known)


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
            raise NotApplicableError("it takes no signed counter")
        return _ranges(self.moves.averaged, self.parts, self.parts.split(self.sample[0]), {})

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
        reader = MoveReader(_flattened(self.moves.averaged, self.parts))
        values = np.append(np.geomspace(1, 4 * MAX_VALUES, 30), np.geomspace(8 * MAX_VALUES, 1e12, 10))
        values, rows = np.unique(beyond + values.astype(int)), reader.coding.encode(states)
        (rows := np.tile(rows, (len(values), 1)))[:, axis] = values.repeat(len(states))
        (source, target, rate), _ = reader.read(rows, 1e12)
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
        return names_at(self.moves.averaged, coding, coding.encode(self.random_states(_TESTS)))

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
            ranges = _ranges(self.moves.clocks_apart(), self.parts, start, cuts)
        axes, terms = _terms(ranges, staying=False)
        clocks = self.moves.clock_starts(self.start)
        for k, (name, first) in enumerate(clocks, len(axes)):
            axes.append(_clock_axis(name, first, {term[k][0] for term in terms if k in term}))
        return Network(self.parts, axes, terms, (*start, *(first for _, first in clocks)))


def event_terms(event: MoveFunction, parts: Parts, windows: Sequence[Axis]) -> tuple[list[Axis], list[Term]]:
    """The terms of some moves from the states in some windows, with the axes on which their rates are given."""
    known = windows[: len(parts.split_names())]
    ends = {k: axis.values[-1] + 1 for k, axis in enumerate(known) if axis.is_counter}
    return _terms(_ranges(event, parts, tuple(axis.values[0] for axis in known), ends, known), staying=True)


def _terms(ranges: Ranges, staying: bool) -> tuple[list[Axis], list[Term]]:
    """The axes and the terms, if need be with those of moves that are ``staying`` in their state."""
    for _ in range(_MAX_READINGS):
        if ranges.obstacle:
            raise NotApplicableError(f"its moves do not factor, as {ranges.obstacle}")
        rates, terms = _Rates(ranges), []
        try:
            for kind, fit in enumerate(rates.fitted()):
                if (changes := rates.changes(kind)) or staying:
                    for product in fit.train.products(_MAX_PRODUCTS):
                        axes = sorted({*changes, *product})
                        terms.append({k: (changes.get(k, Add(0)), product.get(k, np.ones(1))) for k in axes})
            return rates.axes, terms
        except RankTooHigh as error:
            names = ", ".join(ranges.moves.names[k] for k in error.support)
            raise NotApplicableError(
                f"its moves do not factor: a rate depends on {names} together, and is no short sum of products"
            ) from None
        except _Unforeseen as error:
            ranges.explore(error.states)
    raise NotApplicableError("its rates change far out in a way that tracing does not show")
