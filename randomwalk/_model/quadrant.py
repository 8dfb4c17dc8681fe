"""Walks in the quarter plane: tables with two counters that only step, and no phase."""

import math
from collections.abc import Sequence

import numpy as np

from qtoeplitz._base import EPS, Array

from .table import MoveTable, Steps

#: A drift below this share of the rates that make it up is zero: the rates themselves are rounded.
ROUNDING = 16 * EPS


def walk_table(cells: Sequence[Sequence[Steps]]) -> MoveTable:
    """The table of a walk with these steps by cell, without the rows and columns that only repeat the last."""
    rows = [tuple(row) for row in cells]
    for _ in range(2):
        keep = max([2] + [i + 2 for i, row in enumerate(rows) if row != rows[-1]])
        rows = list(zip(*(rows + rows[-1:])[:keep], strict=True))
    moves = np.array(
        [(m, n, *step) for m, row in enumerate(rows) for n, cell in enumerate(row) for step in cell or [(0, 0, 0)]],
        float,
    )
    cell, step, phase = moves[:, :2].astype(int), moves[:, 2:4].astype(int), np.zeros(len(moves), int)
    boundary = len(rows) - 1, len(rows[0]) - 1
    table = MoveTable(boundary, 1, phase, cell, phase, step, np.zeros(cell.shape, bool), moves[:, 4])
    vars(table).update(steps=tuple(rows), alive=np.ones(table.shape, bool))  # known already, so never computed
    return table


def longest_steps(table: MoveTable) -> tuple[int, ...]:
    """The longest step along each axis, from any state, and at least 1."""
    return tuple(np.abs(table.step).max(axis=0, initial=1).tolist())


def is_nearest_neighbour(table: MoveTable) -> bool:
    """Whether a walk moves by single steps, at rates that change only on the axes."""
    return table.boundary == longest_steps(table) == (1, 1)


def step_rates(table: MoveTable) -> Array:
    """Of a nearest-neighbour walk: the rate of step (s, t) in cell (m, n), at [m, n, s + 1, t + 1]."""
    rates = np.zeros((2, 2, 3, 3))
    rates[*table.cell.T, *(table.step.T + 1)] = table.rate
    return rates


def mean_step(steps: Steps, axis: int) -> tuple[float, float]:
    """The drift along an axis, zero if it is within rounding, and the sum of the moduli of its terms."""
    terms = [step[axis] * step[2] for step in steps]
    drift, magnitude = math.fsum(terms), sum(map(abs, terms))
    return (drift if abs(drift) > ROUNDING * magnitude else 0.0), magnitude


def inflow(table: MoveTable, law: Array) -> Array:
    """The flow into each state of a window from the window's own states. Leading axes are kept."""
    (rows, columns), (c0, c1), reach = law.shape[-2:], table.boundary, longest_steps(table)
    flow = np.zeros((*law.shape[:-2], rows + reach[0], columns + reach[1]))
    for m, row in enumerate(table.steps[:rows]):
        for n, steps in enumerate(row[:columns]):
            top, right = rows if m == c0 else m + 1, columns if n == c1 else n + 1
            for s, t, rate in steps:
                flow[..., m + s : top + s, n + t : right + t] += rate * law[..., m:top, n:right]
    return flow[..., :rows, :columns]
