"""What a tagged job's chain may leave out, because it cannot change the wait.

Under first come, first served that is mostly all the jobs behind it; where a longer line starts more servers, all but
the first few. And of the other queues it often matters only whether they are empty. Both are found by test: whether the
job's progress, its fate and two moments of its wait stay the same, from every state up to beyond the thresholds.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from qtoeplitz._base import Array, cached_property

from .._calls import Coding, MoveFunction, MoveReader, is_label, values_on
from .._laws import ChainLaw, as_list
from .._listing import StateList, by_chance
from .._model import Values
from .._reading import Generator
from .line import IN_LINE, Line, Reduction

#: The numbers of jobs behind, and the values of another coordinate, that are tried.
_COUNTS = (0, 1, 2, 4, 8, 12, 16, 24, 32, 64)
#: The most states of the first test, and of all the further ones together.
_MOST, _MOST_AGAIN = 300_000, 30_000
#: The test goes beyond the list of a law: to half as many states again, and so many more.
_BEYOND = 300
#: Two solves differ by less than this through rounding alone.
_SAME = 1e-10


def reduction_of(line: Line, law: ChainLaw) -> Reduction:
    """The most that can be left out."""
    in_box, left = _box(line, law), _MOST_AGAIN
    coding, rows = in_box(0) if in_box else states_beyond(line, law)
    if line.order != "fifo" and not in_box:  # the test would take longer than the wait, on the same list
        _Test(line, coding, rows, 0)
        return Reduction(math.inf, {})
    for count in _COUNTS if line.order == "fifo" else (0,):
        test = _Test(line, *(in_box(count) if in_box else (coding, rows)), count)
        if not test.run(left if count else _MOST):
            break
        if line.order != "fifo":
            return Reduction(math.inf, test.caps())
        if not test.one_more_matters():
            return Reduction(count, caps := test.caps(), test.batch_axis(), None if caps else test.released())
        left -= test.listed.size
    return Reduction(math.inf, {})


def behind_matters(before: Line, after: Line, coding: Coding, rows: Array) -> bool:
    """Whether the jobs behind may matter at some states, under two values of the parameters or as those change."""
    (_, _, rates), _ = MoveReader(before.moves, coding.copy(coding.names)).read(rows[:: 1 + len(rows) // 8], 1e6)
    both = before.changing_to(after, float(np.median(rates)) if len(rates) else 1.0)
    rows = np.column_stack([np.tile(rows, (2, 1)), np.arange(2).repeat(len(rows))])
    test = _Test(both, coding.copy(both.moves.names), rows, 0)
    return not test.run(_MOST) or test.one_more_matters()


def _box(line: Line, law: ChainLaw) -> Callable[[int], tuple[Coding, Array]] | None:
    """If the rates settle: for a number of jobs behind, the states up to so far beyond every threshold."""
    start, simple = line.start, line.moves.averaged
    own, clocks = start[: simple.count], start[simple.count :]

    def with_line(*state: Any) -> Any:
        """Each rate shows what its move does to the line, so that tracing finds the line's thresholds too."""
        for target, rate, names in simple.named(state):
            if rate:
                change = line.length(*target, *clocks) - line.length(*state, *clocks)
                kind = len({*names} & {*line.abandon})
                yield target, rate * (2 + kind + change / (1 + abs(change)))

    if law._frame.axes:
        (moves := MoveFunction(with_line, simple.count, False, names=simple.names)).signed = simple.signed
        if (layout := (generator := Generator.of_function(moves, own)).layout) is not None:
            search, listed = generator.search, StateList(line.moves, [start])
            margin = 3 + int(layout.table.shift.max(initial=1))  # the longest step up must fit into the box

            def in_box(count: int) -> tuple[Coding, Array]:
                floors = {k: x for k, x in enumerate(start) if type(x) is int}
                tops = {
                    k: max(search.farthest_change(k), abs(floors.get(k, 0))) + count + margin for k in search.limits
                }
                listed.grow(_MOST, tops)
                return listed.coding, listed.rows[listed.is_read | (listed.size > _MOST)]

            return in_box
    return None


def states_beyond(line: Line, law: ChainLaw) -> tuple[Coding, Array]:
    """The states of a law, and some beyond."""
    states = as_list(law._frame, law._source)[0].phases
    listed = StateList(line.moves, states.rows, MoveReader(line.moves, states.coding.copy(line.moves.names)))
    listed.grow(min(int(1.5 * len(states)) + _BEYOND, max(_MOST // 2, len(states))), allowance=1e6, toll=by_chance)
    return listed.coding, listed.rows[listed.is_read]


class _Test:
    """The wait from each of some ``rows`` of states, with ``count`` jobs behind, in the box that those span.

    A move out of the box is dropped, which makes a chain with finite rooms. But a coordinate that is no part of the
    line stays at its top instead, so that it blocks no other.
    """

    def __init__(self, line: Line, coding: Coding, rows: Array, count: int) -> None:
        self.line, self.coding, self.rows, self.count = line, coding, rows, count
        self.lengths = self._lengths(rows)  # this checks the line too
        self.tops = np.abs(rows).max(axis=0, where=~is_label(rows), initial=0).tolist()
        self.outside = [axis for axis, top in enumerate(self.tops) if top > 2 and self._is_outside(axis)]

    def _lengths(self, rows: Array, coding: Coding | None = None) -> Array:
        coding = (coding or self.coding).copy(self.coding.names)
        return values_on(self.line.length, self.line.length, coding, rows).astype(np.int64)

    def _is_outside(self, axis: int) -> bool:
        """Whether a coordinate is a count on which the line does not depend."""
        with suppress(Exception):  # the states may be out of reach
            return bool(
                self.rows[:, axis].min() >= 0 and (self._lengths(_capped(self.rows, axis, 1)) == self.lengths).all()
            )
        return False

    def run(self, most: int) -> bool:
        """List the tagged chain. Return False if that is of no use, or takes over so many states."""
        line, is_in = self.line, self.lengths > self.count
        if len(self.rows) > most or not is_in.any() or not (line.order == "fifo" or self.outside):
            return False
        behind = self.count + 1 if line.order == "fifo" else math.inf
        moves = line.tagged(Reduction(behind, {axis: self.tops[axis] for axis in self.outside}))
        reader = MoveReader(moves, self.coding.copy(line.names))
        others = self.lengths - 1 if line.order == "lifo" else np.full(len(self.rows), self.count)
        starts = np.column_stack([self.rows, others, np.full(len(others), reader.coding.codes[-1][IN_LINE])])
        fresh = _capped(starts[self.lengths > 0], line.moves.count, 0)  # other queues may matter only to these
        starts = np.concatenate([starts[is_in], fresh]) if self.count and self.outside else starts[is_in]
        self.listed = StateList(moves, starts, reader)
        with suppress(Exception):  # staying at a top may lead out of the chain's reach
            return self.listed.grow(most, {axis: top + 1 for axis, top in enumerate(self.tops)})
        return False

    @cached_property
    def _is_released(self) -> Array:
        test, listed = self.line.is_released, self.listed
        return values_on(test, test, listed.coding, listed.rows).astype(bool)

    @cached_property
    def _is_waiting(self) -> Array:
        listed = self.listed
        return np.asarray(
            (listed.rows[:, -1] == listed.coding.codes[-1][IN_LINE]) & ~self._is_released & listed.is_read
        )

    @cached_property
    def _without_more(self) -> Array:
        return self._measures(self.count if self.line.order == "fifo" else math.inf)

    def released(self) -> Values | None:
        """The first state in which a job was released."""
        return next(iter(self.listed.states(np.flatnonzero(self._is_released)[:1])), None)

    def one_more_matters(self) -> bool:
        """Whether a further arrival changes the wait."""
        return not _same(self._measures(math.inf), self._without_more)

    def caps(self) -> dict[int, int]:
        """For each coordinate that has one, the value from which on the wait no longer depends on it."""
        listed, found = self.listed, {}
        rows = listed.rows[self._is_waiting]
        for axis in self.outside:
            for cap in (count for count in _COUNTS if count < self.tops[axis] - self.count - 1):
                twins = listed.index.find(_capped(rows, axis, cap))
                if twins.min() >= 0 and _same(self._without_more[twins], self._without_more[self._is_waiting]):
                    found[axis] = cap
                    break
        return found

    def batch_axis(self) -> int | None:
        """The coordinate from which the rest of a job's own batch can be taken away, if there are batches."""
        listed, measures = self.listed, self._without_more
        excess = listed.rows[:, -2] - self.count
        if excess.max() > 1:
            late = self._is_waiting & (excess > 0)
            for axis, unit in enumerate(np.eye(len(self.line.names), dtype=int)[:-2]):
                twins = listed.rows[late] - excess[late, None] * (unit + np.eye(len(unit), dtype=int)[-2])
                if (
                    (twins := listed.index.find(twins)).min(initial=0) >= 0
                    and late.any()
                    and _same(measures[twins], measures[late])
                ):
                    return axis
        return None

    def _measures(self, most_behind: float) -> Array:
        """From each state: the discounted time spent waiting, released, and by the jobs that leave before this one.

        The last shows the job's progress even if it is never released. A second moment of the first comes with them.
        """
        from scipy.sparse import csc_array, diags
        from scipy.sparse.linalg import splu

        listed, others, moves = self.listed, self.listed.rows[:, -2], self.listed.matrix().tocoo()
        is_extra = (others[moves.col] > others[moves.row]) & (others[moves.row] >= most_behind)
        if (setting := self.line.setting) is not None:
            is_extra &= listed.rows[moves.col, setting] == listed.rows[moves.row, setting]
        kept = (listed.is_read | self._is_released)[moves.col] & ~is_extra
        rates = csc_array((moves.data[kept], (moves.row[kept], moves.col[kept])), moves.shape)
        discount = max(moves.data.min(initial=np.inf), 1e-6 * moves.data.max(initial=0)) if moves.nnz else 1.0
        matrix = csc_array(diags(rates @ np.ones(listed.size) + discount / self.lengths.max())) - rates
        solve = splu(matrix, diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
        first = np.zeros(listed.size)
        first[self._is_waiting] = (
            self._lengths(listed.rows[self._is_waiting, :-2], listed.coding) - others[self._is_waiting]
        )
        times = solve(np.column_stack([self._is_waiting, self._is_released, first]))
        return np.column_stack([times, solve(times[:, 0])])


def _capped(rows: Array, axis: int, cap: int) -> Array:
    return np.where(np.arange(rows.shape[1]) == axis, np.minimum(rows, cap), rows)


def _same(first: Array, second: Array) -> bool:
    return bool(np.allclose(first, second, rtol=_SAME, atol=0))
