"""From a function of many coordinates to its terms: for each kind of move, its rate as a sum of products.

A kind of move is what it changes. Its rate is interpolated from the lines through a few cells, and then tested on
some thousands of random cells, and far out in their tails. That is evidence, not proof, that it holds in all.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from qtoeplitz import NotApplicableError
from qtoeplitz._base import Array

from .._calls import HIDDEN, PLAIN_COST, MoveFunction, MoveReader, StateIndex, is_label
from .._model import Add, Axis, Change, Cross, Parts, RankTooHigh, SetTo, Term, Values, random_cells
from .._tracing import Trace
from .ranges import Ranges, failure
from .thresholds import near_thresholds

#: So many random cells test the terms, and so many test that the tails have no further threshold.
_TESTS, _TAIL_TESTS = 1500, 500
#: So many cells are traced for comparisons of several coordinates, and so many more next to those that are found.
_TRACED, _FOLLOWED = 6, 30
#: The most kinds of move, and cells that are read. The rate of one kind may take so many products, and lines.
_MAX_KINDS, _MAX_CELLS, _MAX_PRODUCTS, _MAX_LINES = 3000, 100_000, 200, 3000
#: Rates that differ by less than this share are the same but for rounding.
_SAME = 1e-12
#: Added to the code of a value that a move sets, so that it is no step.
_SET = 2**61
_MAX_READINGS = 20


class _Unforeseen(Exception):
    """The moves from some ``states`` do not fit the ranges."""

    def __init__(self, states: list[Values]) -> None:
        self.states = states


def read_anywhere(reader: MoveReader, rows: Array) -> tuple[Any, Array]:
    """The moves of some states that may be out of reach, and the mask of those at which the function did not fail."""
    with np.errstate(all="ignore"):
        return reader.read(rows, PLAIN_COST * len(rows))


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
        (source, target, rate), is_read = read_anywhere(self.reader, rows)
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
        (source, target, rate), is_read = read_anywhere(self.reader, rows)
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

    def _traced_call(self, trace: Trace, values: list[Any]) -> None:
        self.ranges.moves.traced(trace, (*values, *self.ranges.start[len(values) :]))

    def fitted(self) -> list[Cross]:
        """The rate of each kind, as a train that agrees with every cell that has been read."""
        rng, fits, pivots = np.random.default_rng(0), list[Cross](), list[int]()
        places = ([axis.place(x) for axis, x in zip(self.axes, state, strict=False)] for state in self.ranges.chosen)
        chosen = np.array([row for row in places if None not in row], int).reshape(-1, len(self.axes))
        tests = np.vstack([random_cells(self.sizes, _TESTS, rng), np.minimum(chosen, np.array(self.sizes) - 1)])
        near = near_thresholds(self._traced_call, self.axes, tests[:_TRACED], tests, _TRACED + _FOLLOWED, single=False)
        self.numbers(np.vstack([tests, *near]))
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


def flattened(moves: MoveFunction, parts: Parts) -> MoveFunction:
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


def ranges_of(moves: MoveFunction, parts: Parts, start: Values, cuts: Mapping[int, int], known: Any = None) -> Ranges:
    """The values of the parts, from a start that is given in parts."""
    return Ranges(flattened(moves.quiet(), parts), (*start, *[None] * (HIDDEN in moves.names)), cuts, known)


def event_terms(event: MoveFunction, parts: Parts, windows: Sequence[Axis]) -> tuple[list[Axis], list[Term]]:
    """The terms of some moves from the states in some windows, with the axes on which their rates are given."""
    known = windows[: len(parts.split_names())]
    ends = {k: axis.values[-1] + 1 for k, axis in enumerate(known) if axis.is_counter}
    return terms_of(ranges_of(event, parts, tuple(axis.values[0] for axis in known), ends, known), staying=True)


def terms_of(ranges: Ranges, staying: bool) -> tuple[list[Axis], list[Term]]:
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
            with np.errstate(all="ignore"):
                ranges.explore(error.states)
    raise NotApplicableError("its rates change far out in a way that tracing does not show")
