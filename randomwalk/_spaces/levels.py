"""A table's first counter as the level of a QBD: what the exact solver and the one by modes share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qtoeplitz._base import Array, cached_property

from .._model import Caching, MoveTable
from .._sums import MatrixGeometric, Step


@dataclass(frozen=True, eq=False)
class Levels(Caching):
    """The law level by level, and how its tail was found.

    If nothing was subtracted, ``deep`` gives the logarithms of the law up to the first regular group, by level
    and phase, also where that underflows.
    """

    rows: MatrixGeometric
    iterations: int
    residual: float
    deep: Callable[[], Array] | None = None

    @cached_property
    def _logs(self) -> tuple[Array, MatrixGeometric, float]:
        assert self.deep is not None
        logs, rows = self.deep(), self.rows
        start = logs[len(rows.head) :, rows.step.index].ravel()
        scale = float(start.max(initial=-1e300))
        return logs[: len(rows.head)], MatrixGeometric(0 * rows.head, np.exp(start - scale), rows.step), scale

    def spread(self, picks: Array, shares: Array) -> "Levels":
        """The law whose entry k is, on each level, ``shares[level, k]`` times entry ``picks[k]`` of this one."""
        from scipy.sparse import csr_array

        head, start, step = self.rows.head, self.rows.start, self.rows.step
        index = np.flatnonzero((shares[-1] > 0) & np.isin(picks, step.index))
        places = step.index.searchsorted(picks[index]), np.arange(len(index))
        step = Step(
            step.matrix, index, step.duration, csr_array((shares[-1, index], places), (len(step.index), len(index)))
        )
        head = head[:, picks] * shares.take(np.arange(len(head)), axis=0, mode="clip")
        return Levels(MatrixGeometric(head, start, step), self.iterations, self.residual)

    def logarithms(self, levels: Array, phases: Array | None) -> Array:
        """The logarithms of the probabilities of levels, each in one phase or in all."""
        head, tail, scale = self._logs
        rows, logs = tail.scaled_at(levels)
        with np.errstate(divide="ignore"):
            rows = np.log(rows) + (logs + scale)[:, None]
        rows[levels < len(head)] = head[levels[levels < len(head)]]
        return np.logaddexp.reduce(rows, axis=1) if phases is None else rows[np.arange(len(rows)), phases]


def first_regular(table: MoveTable, least: int = 0) -> int:
    """The level from which groups of ``reach`` levels repeat: only the first is entered irregularly."""
    return max(table.boundary[0], max(table.fixed_reach[0], least) + 1 - table.reach[0])


def grouped(blocks: dict[int, Array], size: int, reach: int) -> list[Array]:
    """The blocks down, local and up between groups of ``reach`` levels, from the block of each step."""
    if reach == 1:
        return [blocks[step] if step in blocks else np.zeros((size, size)) for step in (-1, 0, 1)]
    strip = np.zeros((reach, size, 3 * reach, size))
    within = np.arange(reach)
    for step, block in blocks.items():
        strip[within, :, reach + within + step] = block
    return [strip[:, :, k * reach : (k + 1) * reach].reshape(reach * size, reach * size) for k in range(3)]


def single_step(R: Array, size: int) -> Array:
    """The matrix that moves a group on by one level, from the R that moves it by all of its own."""
    if len(R) == size:
        return R
    step = np.eye(len(R), k=-size)
    step[:, -size:] = R[:, :size]
    return step
