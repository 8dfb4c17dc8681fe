"""The levels above a boundary that the caller solves, for steps that are long one way and short the other.

The levels are taken in groups as long as the short steps, which makes them of the M/G/1 or the G/M/1 type.
"""

from typing import Any

import numpy as np

from ..._base import Array
from .._dense import threads_for
from .._qbd import Tail
from .._squaring import normalised
from .law import Ramaswami, weighted_by_powers
from .methods import ResumableIteration, first_passage, rate_matrix
from .polynomials import powers, regrouped, squares_of
from .steps import Steps, reward_until_fall


def _steps(blocks: Array, exits: Array, span: int) -> Steps:
    blocks = blocks.copy()
    np.fill_diagonal(blocks[1], 0)
    with threads_for(len(blocks[0])):
        return Steps.of(blocks, np.tile(exits, span))


def tail_of_long_falls(blocks: Array, span: int, exits: Array) -> Tail:
    """Solve the blocks of the steps up to ``span``. The returns lead to the groups in order, and last to their own."""
    steps, run = (
        _steps(regrouped(blocks, span + 1 - len(blocks), span)[0][::-1], exits, span),
        ResumableIteration(offers=()),
    )
    R, duration, residual = rate_matrix(steps, run, timed=True)
    with threads_for(len(R)):
        returns = R @ weighted_by_powers(R, steps.blocks[2:], partial=True)
    return Tail(np.hstack(list(returns[::-1])), R, duration, run.count, residual)


class TailOfLongRises:
    """The solved blocks of the steps -``span``, 1 - ``span``, ….

    Each column of ``resets`` holds the rates of jumping to one state below. Moves from below enter at most
    ``longest`` levels.
    """

    def __init__(self, blocks: Array, span: int, resets: Array, longest: int) -> None:
        steps, run = _steps(regrouped(blocks, -span, span)[0], resets.sum(axis=1), span), ResumableIteration(offers=())
        passage, size = first_passage(steps, run, timed=True), len(steps.exits)
        self.iterations, self.residual, self._span = run.count, passage.residual, span
        self._descent = np.eye(size + resets.shape[1])
        self._descent[:size, :size] = passage.G
        with threads_for(size):
            self.ascent = Ramaswami.of(steps, passage, span, longest)
            if resets.size:
                self._descent[:size, size:] = reward_until_fall(
                    steps, passage.G, passage.escape, np.tile(resets, (span, 1))
                )

    def returns(self, entering: Any) -> Array:
        """Where sparse moves, by the level and phase that they enter, end: in the last group below, or by a reset."""
        size = self._span * len(self.ascent.duration)
        count = -(-entering.shape[1] // size) + 1
        with threads_for(size):
            ends = powers(squares_of(normalised(self._descent.copy()), count), count)[1:, :size]
        return entering @ ends.reshape(-1, len(self._descent))[: entering.shape[1]]
