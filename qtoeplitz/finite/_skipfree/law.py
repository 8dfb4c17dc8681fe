"""The stationary laws of the M/G/1 and the G/M/1 type."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base import Array, cached_property
from ..._resources import Iteration, in_batches
from .._dense import Factors, threads_for
from .._qbd import LevelLaw, QBDDistribution, geometric_law, level_zero_law, total_weight
from .._squaring import with_sink
from .methods import Passage, first_passage, rate_matrix
from .polynomials import blocks_times, evaluate, partial_sums, regrouped, squares_of, sum_blocks, tail_sums
from .renewal import Renewal
from .steps import Steps

#: From this level on the logarithm of a probability is proportional to it, to rounding, at any load.
_LINEAR = 2.0**128


@dataclass(frozen=True, eq=False, repr=False)
class MG1Distribution(LevelLaw):
    """The stationary law of the level of an `MG1`, in all and by phase.

    Its methods are named as in `scipy.stats`. Above level 0 it follows Ramaswami's recursion. Tails and moments keep
    their relative accuracy at any load.

    Attributes
    ----------
    iterations
        The number of iterations that found G.
    residual
        The equation's residual on a test vector, in the worst row, relative to that row's rates.

    Examples
    --------
    >>> from qtoeplitz.finite import MG1
    >>> law = MG1([4, -5, 0, 1]).stationary()  # pairs arrive at rate 1, and are served one by one at rate 4
    >>> print(f"{law.pmf(0):g} {law.mean():g} {law.decay_rate:.6f}")  # the last is (1 + sqrt(17)) / 8
    0.5 1.5 0.640388
    """

    iterations: int
    residual: float
    _at_zero: Array
    _start: Array
    _renewal: Renewal

    @property
    def _size(self) -> int:
        return self._start.shape[1]

    @property
    def decay_rate(self) -> float:
        """The geometric rate at which pmf decays."""
        return self._renewal.decay_rate

    def _at(self, levels: Array) -> Array:
        whole = (levels >= 1) & (levels == np.floor(levels)) & (levels < np.inf)
        return self._renewal.values(self._start, np.where(whole, levels - 1, 0)).plain()[0] * whole[:, None]

    def _logs(self, levels: Array, tail: bool) -> Array:
        """The logarithm of the mass at each of these levels above 0, or of the mass above it."""
        near = np.minimum(levels, _LINEAR)
        values = self._renewal.values(self._start, near - 1, deep=True)
        with np.errstate(over="ignore", divide="ignore"):
            scaled = values.above if tail else values.rows.sum(axis=1)
            return (np.log(scaled) + values.exponents * math.log(2)) * (levels / near)

    def _log_at(self, levels: Array) -> Array:
        return self._logs(levels, False)

    def _log_far_tail(self, x: Array) -> Array:
        logs = in_batches(lambda levels: self._logs(levels, True)[:, None], np.maximum(x, 1))
        return np.where(x > 0, logs, np.logaddexp(logs, self._log_at(np.ones(1)))) if (x == 0).any() else logs

    def _tail(self, x: Array, upper: bool) -> Array:
        def tail(levels: Array) -> Array:
            values = self._renewal.values(self._start, np.maximum(levels - 1, 0))
            above = np.where(levels > 0, values.plain()[1], self._start.sum(axis=0) @ self._renewal.duration)
            below = values.below * (levels > 0) + self._at_zero.sum()
            return (above if upper else np.where(above < 0.5, 1 - above, below))[:, None]

        return in_batches(tail, x)

    def _moment(self, order: int) -> float:
        return self._renewal.moment(self._start, order, 1)

    def _variance(self) -> float:
        mean = self.mean()
        return self._at_zero.sum() * mean * mean + self._renewal.spread(self._start, mean - 1)

    @cached_property
    def _end(self) -> float:
        return 1 + self._renewal.last_level(self._start)


class Ramaswami(NamedTuple):
    """A level that falls by at most ``span``, with all that lies above each level censored.

    ``squares`` are those of the G between groups of ``span`` levels, with its sink. ``sojourn`` factorises minus the
    generator within one level, ``R`` holds the blocks of Ramaswami's recursion, and ``duration`` is (I - ΣR)⁻¹1.
    """

    span: int
    squares: list[Array]
    sojourn: Factors
    R: Array
    duration: Array

    @classmethod
    def of(cls, steps: Steps, passage: Passage, span: int, longest: int) -> "Ramaswami":
        """From the steps between groups. Moves from elsewhere may enter up to ``longest`` levels."""
        size = len(steps.exits) // span
        squares = squares_of(with_sink(passage.G, passage.escape, 1), max(len(steps.blocks), longest + 2))
        sums = partial_sums(steps.padded(), squares)[:, :-1]
        # Each row of blocks sees the top level of each later group from another distance.
        entering = sums[:, :, -1 - size : -1].reshape(-1, span, size, size)[:, ::-1].reshape(-1, size, size)
        top = sums[0, -size:]
        leaving = steps.blocks[0, -size:].sum(axis=1) + top[:, : -1 - size].sum(axis=1) + top[:, -1]
        sojourn, duration = Factors(entering[0], leaving), 1 + sum_blocks(sums[1:, -size:, :-1]) @ passage.time
        return cls(span, squares, sojourn, blocks_times(entering[1:], sojourn.solve(np.eye(size))), duration)

    def start(self, landing: Array) -> Array:
        """The start of the recursion, from the flow that lands on each of its levels from below them all."""
        size = landing.shape[1]
        blocks, _ = regrouped(landing[:, None], 0, self.span)
        sums = partial_sums(blocks, [square[:-1, :-1] for square in self.squares])
        return self.sojourn.solve_left(sums[:, ::-1, -size:].reshape(-1, size)[: len(landing)])


def mg1_law(steps: Steps, stay: Array, leave: Array, come_back: Array, run: Iteration) -> MG1Distribution:
    """The law with a level 0 that moves to the levels 1, 2, … by ``leave``, and is entered by ``come_back``."""
    passage = first_passage(steps, run, timed=True)
    with threads_for(len(steps.exits)):
        ascent = Ramaswami.of(steps, passage, 1, len(leave))
        entering = evaluate(leave, [square[:-1, :-1] for square in ascent.squares])
        at_zero = level_zero_law(stay + ascent.sojourn.solve_left(entering) @ come_back)
        start = ascent.start(at_zero @ leave)
    total = total_weight(start.sum(axis=0), ascent.duration)
    renewal = Renewal(ascent.R, ascent.duration, start)
    return MG1Distribution(run.count, passage.residual, at_zero / total, start / total, renewal)


def weighted_by_powers(R: Array, blocks: Array, *, partial: bool = False) -> Array:
    """Σ Rᵏ blocks[k]; or with ``partial``, that sum from each block on."""
    squares = squares_of(R.T, len(blocks), stochastic=False)
    return (partial_sums if partial else evaluate)(blocks.swapaxes(1, 2), squares).swapaxes(-1, -2)


def gm1_law(steps: Steps, stay: Array, leave: Array, come_back: Array, run: Iteration) -> QBDDistribution:
    """The law with a level 0 that moves to level 1 by ``leave``, and is entered from 1, 2, … by ``come_back``."""
    R, duration, residual = rate_matrix(steps, run, timed=True)
    with threads_for(len(R)):
        falling = weighted_by_powers(R, tail_sums(steps.blocks[2:].sum(axis=2, keepdims=True)))
        sojourn = Factors(weighted_by_powers(R, steps.blocks[1:]), falling[:, 0])
        boundary = [stay, leave, weighted_by_powers(R, come_back)]
        return geometric_law(R, duration, sojourn, boundary, run.count, residual)
