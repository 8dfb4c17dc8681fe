"""The law at infinite time of a chain with several closed classes: theirs, weighted by the chances of ending in each.

The chances are those of a chain in which each class is one state, from which it starts again. So they are found
without subtraction, like any stationary law.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qtoeplitz import QToeplitzError, TooLargeError
from qtoeplitz._base import Array
from qtoeplitz.finite._classes import strong_components
from qtoeplitz.finite._iterative import solve_balance

from .._budget import Budget, report
from .._calls import MoveFunction
from .._laws import ChainLaw, as_list, merged
from .._listing import MAX_STATES, Decoded, ListedFrame, StateList, by_chance
from .._model import Values, reached
from .._reading import Generator
from .._sums import SMALLEST, TabledSource, sharpest
from .choice import stationary_law
from .problem import Problem

#: The list grows until the chance of leaving it before a class is reached is below this.
_LOST = 1e-24
#: A part of the list that leads only to the frontier is taken for an infinite class from this many states on.
_CLASS = 50
#: So many infinite classes are solved, and so many more of those that are rarer than the chance above.
_MAX_INFINITE, _MAX_RARE = 100, 3
#: The most states that are listed just to pass the last change of the rates.
_COVERED = 300_000


def limit_law(moves: MoveFunction, start: Mapping[Values, float], missing: float, budget: Budget) -> ChainLaw:
    """The law from a start, of which some probability is ``missing``."""
    listed, chances = StateList(moves, start), np.array(list(start.values()))
    if (problem := Problem(Generator.of_function(moves, max(start, key=start.__getitem__)))).generator.is_finite:
        listed.grow(2 * problem.generator.search.listed.size)
    # However rarely it is reached, a class can hide only where the rates change. So the list goes that far.
    search = problem.generator.search
    marks = {axis: search.farthest_change(axis) + 2 for axis in search.limits}
    is_covered = listed.is_complete or (math.prod(marks.values()) <= _COVERED and listed.grow(_COVERED, marks))
    for _ in range(20):
        listed.grow(min(3 * listed.size + 1000, MAX_STATES // 4), allowance=1e6, toll=by_chance)
        labels = strong_components(matrix := listed.matrix())
        (source, target), sizes = matrix.nonzero(), np.bincount(labels)
        leaves = labels[source] != labels[target]
        is_open = np.bincount(labels[source[leaves]], minlength=len(sizes)) > 0
        is_lost, is_end = np.bincount(labels, ~listed.is_read) > 0, ~is_open | (sizes >= _CLASS)
        leads_on = reached(matrix.T.tocsr(), np.flatnonzero((is_end & ~is_lost)[labels]))
        is_end[labels[source[leaves & leads_on[target]]]] = False
        weights, errors = _chances_of_ending(matrix, labels, is_end, chances)
        if (lost := float(weights[is_lost].sum())) <= _LOST or listed.size >= MAX_STATES // 4:
            break
        if listed.size > 20_000:
            problem.require_law()
    infinite = np.flatnonzero(is_end & is_open & (weights > _LOST))
    if lost > budget.tol / 100 or len(infinite) > _MAX_INFINITE:
        raise TooLargeError(
            f"among {listed.size:,} states, {len(infinite):,} closed classes are infinite, and the chance of reaching "
            f"no class is {lost:.1e}; ask at a long finite time, or give the counters capacities"
        )
    rare = np.flatnonzero(is_end & is_open & (weights <= _LOST))
    rare, dropped = np.split(rare[np.argsort(-weights[rare])], [_MAX_RARE])
    lost, is_covered = lost + float(weights[dropped].sum()) + missing, is_covered and not len(dropped)

    within, spread, order = np.ones(listed.size), np.zeros(listed.size), labels.argsort(kind="stable")
    is_finite, ends = is_end & ~is_open & ~is_lost, sizes.cumsum()
    for label in np.flatnonzero(is_finite & (sizes > 1)):
        members = order[ends[label] - sizes[label] : ends[label]]
        within[members], spread[members], *_ = solve_balance(matrix[members][:, members], floor=0, report=report)
    kept = is_finite[labels]
    parts = [(listed.rows[kept], within[kept], spread[kept], labels[kept])]
    for label in (*infinite, *rare):
        (state,) = listed.states([order[ends[label] - sizes[label]]])
        try:
            law = stationary_law(Problem(Generator.of_function(moves, state)), "auto", budget)
        except QToeplitzError:
            if label in infinite:
                raise
            lost += weights[label]
            continue
        frame, sums = as_list(*sharpest(law._frame, law._source))
        own, own_errors = sums.phase_chances(frame).plain()
        parts.append((listed.coding.encode([*frame.phases]), own, own_errors, np.full(len(own), label)))
        lost += weights[label] * sums.unseen()
    rows, within, spread, labels = map(np.concatenate, zip(*parts, strict=True))
    rows, values, errors = merged(rows, weights[labels] * within, weights[labels] * spread + errors[labels] * within)
    unbounded = range(moves.count) if len(infinite) or len(rare) or not is_covered else ()
    source = TabledSource(values, errors, lost, unbounded, budget.tol)
    frame = ListedFrame(moves.names, Decoded(listed.coding, rows), (), signed=moves.signed)
    return ChainLaw("listed", frame, source)


def _chances_of_ending(matrix: Any, labels: Array, is_end: Array, chances: Array) -> tuple[Array, Array]:
    """By class, the chance of ending there, and its error. The first states are the starts."""
    from scipy.sparse import csr_array

    moves, ends = matrix.tocoo(), np.flatnonzero(is_end)
    nodes = np.unique(np.where(is_end[labels], labels, len(is_end) + np.arange(len(labels))), return_inverse=True)[1]
    inner, origin = ~is_end[labels[moves.row]], nodes.max() + 1
    # Only the order of the moves matters, so each state's rates are scaled to add up to 1.
    rates = moves.data[inner] / (matrix @ np.ones(len(labels)))[moves.row[inner]]
    source = np.concatenate([nodes[moves.row[inner]], np.arange(len(ends)), np.full(len(chances), origin)])
    target = np.concatenate([nodes[moves.col[inner]], np.full(len(ends), origin), nodes[: len(chances)]])
    rates = np.concatenate([rates, np.ones(len(ends)), chances])
    again = csr_array((rates, (source.astype(np.int32), target.astype(np.int32))), (origin + 1,) * 2)
    parts = strong_components(again)
    law, errors = np.zeros((2, origin + 1))
    kept = parts == parts[origin]  # what lies only beyond a class is never reached
    law[kept], errors[kept], *_ = solve_balance(again[kept][:, kept], floor=0, report=report)
    weights, spread, total = np.zeros(len(is_end)), np.zeros(len(is_end)), law[: len(ends)].sum()
    weights[ends] = law[: len(ends)] / total
    spread[ends] = (errors[: len(ends)] + weights[ends] * errors[: len(ends)].sum()) / total + SMALLEST
    return weights, spread
