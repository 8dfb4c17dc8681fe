"""A walk as a quasi-birth-and-death process whose level is the first coordinate."""

from dataclasses import dataclass

import numpy as np

from qtoeplitz import QT, NotApplicableError
from qtoeplitz._arithmetic import Parts, from_rows
from qtoeplitz._operators import wrap
from qtoeplitz._resources import single_thread

from ..._model import MoveTable, longest_steps


@dataclass(frozen=True, eq=False)
class Blocks:
    """The blocks of a walk's generator or transition matrix, from `Walk.blocks`. Each is a `QT` operator.

    Attributes
    ----------
    down
        The moves from a level to the one below.
    local
        The moves within a level above 0.
    up
        The moves from a level above 0 to the next.
    boundary_local
        The moves within level 0.
    boundary_up
        The moves from level 0 to level 1.
    """

    down: QT
    local: QT
    up: QT
    boundary_local: QT
    boundary_up: QT


def level_block(table: MoveTable, level: int, move: int) -> Parts:
    """The block of the generator from this level to ``level + move``."""
    c1, reach = table.boundary[1], longest_steps(table)[1]
    level = min(level, table.boundary[0])
    steps = np.zeros((c1 + 1, 2 * reach + 1))
    for n, cell in enumerate(table.steps[level]):
        for s, t, rate in cell:
            if s == move:
                steps[n, reach + t] = rate
    if move == 0:
        steps[:, reach] = -table.totals[0, level]
    return from_rows(steps)


@single_thread
def make_blocks(table: MoveTable, discrete: bool) -> Blocks:
    """The five blocks, uniformised at the largest rate of leaving a state if ``discrete``."""
    if (longest := longest_steps(table)[0]) > 1 or table.boundary[0] > 1:
        raise NotApplicableError(
            f"the blocks need steps of one level and one boundary level, but along this axis the walk has steps "
            f"of {longest} and {table.boundary[0]} boundary levels; try the other level_axis"
        )
    if discrete:
        table = table.divided(float(table.totals.max()) or 1.0)
    blocks = []
    for level, move in ((1, -1), (1, 0), (1, 1), (0, 0), (0, 1)):
        block = level_block(table, level, move)
        blocks.append(wrap(block.shifted(1.0) if discrete and move == 0 else block, None))
    return Blocks(*blocks)
