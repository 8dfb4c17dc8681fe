"""What the cycles of a chain's cells allow: a counter that rises for ever, and counters that are tied together."""

from collections.abc import Mapping

import numpy as np

from qtoeplitz.finite._classes import strong_components

from .._model import MoveTable, Values, as_graph, lattice_periods
from .cells import Cell, landings


def _has_rising_cycle(source: np.ndarray, target: np.ndarray, rise: np.ndarray, count: int) -> bool:
    """Bellman and Ford's test: the highest rise along a path keeps growing only round a cycle."""
    heights = np.zeros(count, int)
    for _ in range(min(count, 2000) + 1):
        before = heights.copy()
        np.maximum.at(heights, target, before[source] + rise)
        if (heights == before).all():
            return False
    return True


def can_rise(cells: Mapping[Values, Cell], limits: Mapping[int, int], axis: int) -> bool:
    """Whether a coordinate can go on rising in its tail."""
    inside, steps = {state: k for k, state in enumerate(s for s, cell in cells.items() if axis in cell.tails)}, []
    for state, k in inside.items():
        for move in cells[state].moves:
            if axis in move.moving:
                rise = move.target[axis] - limits[axis]
                ends = [inside[end] for end in landings(move, limits) if end in inside]
                if rise > 0 and k in ends:
                    return True
                steps += [(k, j, rise) for j in ends]
    if not steps:
        return False
    i, j, rises = np.array(steps).T
    labels = strong_components(as_graph(i, j, len(inside)))
    cyclic = labels[i] == labels[j]
    return _has_rising_cycle(i[cyclic], j[cyclic], rises[cyclic], len(inside))


def invariants(table: MoveTable) -> tuple[list[int], list[float] | None]:
    """The period of each counter, and the weights of a sum of them that no cycle changes, if there is one."""
    steps, count = table.take(table.rate > 0), len(table.boundary)
    periods, cycles = lattice_periods(steps.source, steps.target, steps.landing - steps.cell)
    loose = (steps.reset & steps.in_tail).any(axis=0)  # a reset could be a step of any length
    matrix = np.concatenate([cycles, np.eye(count)[loose], np.zeros((count, count))])
    _, values, vectors = np.linalg.svd(matrix, full_matrices=False)
    return periods, None if values[-1] > 1e-9 else (vectors[-1] / vectors[-1][np.abs(vectors[-1]).argmax()]).tolist()
