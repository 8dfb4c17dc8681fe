"""How many of the jobs behind a tagged one can change its wait, under first come, first served.

Mostly none can. Where a longer line starts more servers, the first few do. The test is whether one more arrival
changes the mean, the second moment or the fate of the wait, from any state up to beyond the model's thresholds.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qtoeplitz._base import Array

from .._calls import Coding, MoveFunction, MoveReader, is_label, values_on
from .._laws import ChainLaw, as_list
from .._listing import StateList, by_chance
from .._model import Values
from .._reading import Generator
from .line import IN_LINE, RELEASED, Line

#: The numbers of jobs that are tried.
_COUNTS = (0, 1, 2, 4, 8, 12, 16, 24, 32, 64)
#: The most states of the test for none, and for each further number.
_MOST, _MOST_AGAIN = 300_000, 40_000
#: The test goes beyond the list of a law: to twice as many states, and so many more.
_BEYOND = 1000
#: Two solves differ by less than this through rounding alone.
_SAME = 1e-10


def jobs_that_matter(line: Line, law: ChainLaw) -> float:
    """The most jobs behind the tagged one that its chain must hold, or infinity."""
    states_for = _states(line, law, line.start)
    for count in _COUNTS:
        coding, rows = states_for(count)
        lengths = values_on(line.length, line.length, coding, rows).astype(np.int64)  # this checks the line too
        most = _MOST_AGAIN if count else _MOST
        if line.order != "fifo" or len(rows) > most or lengths.max() <= count:
            break
        if (matters := _one_more_matters(line, count, coding, rows, lengths, most)) is None:
            break
        if not matters:
            return count
    return math.inf


def _states(line: Line, law: ChainLaw, start: Values) -> Callable[[int], tuple[Coding, Array]]:
    """For a number of jobs behind, the states at which to test: of each cell if the rates settle, or else the law's."""

    def with_line(*state: Any) -> Any:
        moves = [(target, rate) for target, rate, _ in line.moves.named(state) if rate]
        for own in (state, *(target for target, _ in moves)):
            line.length(*own)  # so that tracing meets the line's thresholds too
        return moves

    if law._frame.axes:
        (moves := MoveFunction(with_line, line.moves.count, False, names=line.moves.names)).signed = line.moves.signed
        if (generator := Generator.of_function(moves, start)).layout is not None:
            search, listed = generator.search, StateList(line.moves, [start])

            def in_box(count: int) -> tuple[Coding, Array]:
                floors = {k: x for k, x in enumerate(start) if type(x) is int}
                tops = {k: max(search.farthest_change(k), abs(floors.get(k, 0))) + count + 4 for k in search.limits}
                listed.grow(_MOST, tops)
                return listed.coding, listed.rows[listed.is_read | (listed.size > _MOST)]

            return in_box
    states = as_list(law._frame, law._source)[0].phases
    listed = StateList(line.moves, states.rows, MoveReader(line.moves, states.coding.copy(line.moves.names)))
    listed.grow(min(2 * len(states) + _BEYOND, max(_MOST // 2, len(states))), allowance=1e6, toll=by_chance)
    return lambda count: (listed.coding, listed.rows[listed.is_read])


def _one_more_matters(line: Line, count: int, coding: Coding, rows: Array, lengths: Array, most: int) -> bool | None:
    """Whether an arrival changes the wait of a job that has so many behind it. None if the test is too large."""
    from scipy.sparse import csr_array

    reader = MoveReader(moves := line.tagged(count + 1), coding.copy(line.names))
    fates, starts = reader.coding.codes[-1], rows[lengths > count]
    listed = StateList(moves, np.column_stack([starts, np.tile([count, fates[IN_LINE]], (len(starts), 1))]), reader)
    tops = np.abs(rows).max(axis=0, where=~is_label(rows), initial=0) + 1
    if not listed.grow(most, dict(enumerate(tops.tolist()))):
        return None
    # A move out of the box is dropped. That makes a chain with finite rooms, in which the same jobs matter.
    moves, (behind, fate) = listed.matrix().tocoo(), listed.rows.T[-2:]
    inside = listed.is_read[moves.col]
    is_extra = (behind[moves.col] > behind[moves.row]) & (behind[moves.row] >= count)
    discount = max(moves.data.min(initial=1), 1e-6 * moves.data.max(initial=1)) / lengths.max()
    one_more, without = (
        _measures(
            csr_array((moves.data[kept], (moves.row[kept], moves.col[kept])), moves.shape),
            discount,
            np.column_stack([fate == fates[IN_LINE], fate == fates[RELEASED]]),
        )[: len(starts)]
        for kept in (inside, inside & ~is_extra)
    )
    return not np.allclose(one_more, without, rtol=_SAME, atol=0)


def _measures(rates: Any, discount: float, rewards: Array) -> Array:
    """From each state: the discounted time for which each reward is earned, and a second moment of the first."""
    from scipy.sparse import csc_array, diags
    from scipy.sparse.linalg import splu

    matrix = csc_array(diags(rates @ np.ones(len(rewards)) + discount)) - csc_array(rates)
    solve = splu(matrix, diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
    times = solve(1.0 * rewards)
    return np.column_stack([times, solve(times[:, 0])])
