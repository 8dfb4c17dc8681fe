"""The cells of a chain whose rates settle, as the table that solvers take."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._model import Fold, Frame, MoveTable, State, Values
from .cells import Cell, passed_cuts


class Layout(NamedTuple):
    """A chain whose rates settle. ``start`` is in its table's terms, and ``edges`` are the phases next to each cut."""

    frame: Frame
    table: MoveTable
    start: State
    edges: dict[int, np.ndarray]


def _table(rows: list[list[int]], rates: list[float], phases: int, lows: list[int], tops: list[int]) -> MoveTable:
    """Each row has the phase and counters of a move's source and of its target, and which counters it resets."""
    table, count, offset = np.array(rows, int), len(lows), np.array(lows, int)
    source, cell, target, end, reset = np.split(table, [1, count + 1, count + 2, 2 * count + 2], axis=1)
    step = np.where(reset, end - offset, end - cell)
    boundary = tuple(top - low for top, low in zip(tops, lows, strict=True))
    return MoveTable(
        boundary, phases, source[:, 0], cell - offset, target[:, 0], step, reset > 0, np.array(rates, float)
    )


def lay_out(
    names: tuple[str, ...],
    fold: Fold,
    cells: Mapping[Values, Cell],
    tops: Mapping[int, int],
    start: Values,
    cuts: Mapping[int, int],
    from_zero: bool = True,
) -> Layout:
    """The layout whose counters are the keys of ``tops``, with tails from those values on.

    Unless they count ``from_zero``, the values below all the cells are left out.
    """
    axes, phases = tuple(sorted(tops)), dict[Values, int]()
    highest = {axis: 0 if from_zero or fold.steps else tops[axis] - 1 for axis in axes}
    lows = [min([highest[axis], *(x for state in cells if isinstance(x := state[axis], int))]) for axis in axes]

    def place(state: Values) -> list[int]:
        base = list(state)
        for axis, low in zip(axes, lows, strict=True):
            base[axis] = low
        counters = (x if isinstance(x := state[axis], int) else 0 for axis in axes)
        return [phases.setdefault(tuple(base), len(phases)), *counters]

    rows, rates, edges = list[list[int]](), [], {axis: list[int]() for axis in cuts}
    for state, cell in cells.items():
        source, count = place(state), len(rows)
        for target, moving, rate in cell.moves:
            if over := cuts and passed_cuts(target, cuts):
                edges[over[0]].append(source[0])
                continue
            resets = [axis in cell.tails and axis not in moving for axis in axes]
            if target != state or any(resets):
                rows.append(source + place(target) + resets)
                rates.append(rate)
        if len(rows) == count:
            rows.append(source * 2 + [False] * len(axes))
            rates.append(0.0)
    table = _table(rows, rates, len(phases), lows, [tops[axis] for axis in axes])
    phase, *counters = place(fold.fold(start))
    first = phase, *(x - low for x, low in zip(counters, lows, strict=True))
    masks = {axis: np.bincount(np.array(found, int), minlength=len(phases)) > 0 for axis, found in edges.items()}
    return Layout(Frame(names, list(phases), axes, fold, table.alive), table, first, masks)
