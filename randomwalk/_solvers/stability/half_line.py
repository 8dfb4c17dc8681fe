"""The drifts of a walk along an axis, in closed form. That is much faster than the solve of a general face."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qtoeplitz import solve_quadratic
from qtoeplitz._base import EPS, Array
from qtoeplitz.finite._classes import closed_classes
from qtoeplitz.finite._stationary import phase_law

from ..._model import MoveTable, longest_steps, mean_step


def _landing(steps: list[tuple[int, float]], boundary: int, height: int) -> Array:
    """Row k is the law of where a coordinate with these steps first falls below its boundary, from k above that."""
    landing = np.zeros((height, boundary))
    if min(steps)[0] == -1:
        landing[:, -1] = 1
        return landing
    # Long steps down: group the values into levels that no step can skip.
    size = max(abs(t) for t, _ in steps)
    strip = sum(rate * (np.eye(size, 3 * size, size + t) - np.eye(size, 3 * size, size)) for t, rate in steps)
    G = solve_quadratic(*np.hsplit(np.asarray(strip), 3)).G
    rows = G = np.where(G > EPS, G, 0)
    for start in range(0, height, size):
        landing[start : start + size, -min(size, boundary) :] = rows[: height - start, -min(size, boundary) :]
        rows = rows @ G
    return landing


def along_axis(table: MoveTable, axis: int) -> Iterator[tuple[list[int], float, float]]:
    """The stable closed classes of the other coordinate while this one is far out.

    Each comes as its cells, the drift of this coordinate there, and the sum of the moduli of that drift's terms.
    """
    cells: list[Any]
    *cells, interior = [row[-1] for row in table.steps] if axis else table.steps[-1]
    other, size = 1 - axis, len(cells)
    (x, x_size), (y, y_size) = mean_step(interior, axis), mean_step(interior, other)
    steps = [(*mean_step(cell, axis), *mean_step(cell, other)) for cell in cells]
    classes: list[tuple[list[int], Any]] = [([0], steps[0])]
    if size > 1:
        rates = np.zeros((size, size + longest_steps(table)[other]))
        for n, cell in enumerate(cells):
            for step in cell:
                rates[n, n + int(step[other])] += step[2]
        censored, beyond = rates[:, :size], rates[:, size:]
        if y < 0:
            censored += beyond @ _landing([(int(s[other]), s[2]) for s in interior if s[other]], size, beyond.shape[1])
        np.fill_diagonal(censored, 0)
        classes = [(members.tolist(), phase_law(censored, members) @ steps) for members in closed_classes(censored)]
    for members, (drift, magnitude, rise, rise_size) in classes:
        if not any(n + step[other] >= size for n in members for step in cells[n]):
            yield members, drift, magnitude
        elif y < 0:
            time = rise / -y  # spent beyond the boundary, since the mean step is zero
            magnitude += x_size * time + abs(x / y) * (rise_size + y_size * time)
            yield [*members, size], (drift + x * time) / (1 + time), magnitude / (1 + time)
