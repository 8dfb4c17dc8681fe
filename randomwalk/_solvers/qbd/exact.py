"""The law of a table with one counter, with no subtraction: any number of lower levels, then a regular tail.

The tail is a QBD on groups of levels as long as the longest step. If the steps are far longer one way than the
other, the groups are as long as the short ones, and the tail is of the M/G/1 or the G/M/1 type.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz import NotApplicableError, TooLargeError
from qtoeplitz._base import Array
from qtoeplitz._resources import check_entries
from qtoeplitz.finite._dense import Factors
from qtoeplitz.finite._elimination import sparse_law, sparse_log_law
from qtoeplitz.finite._qbd import Tail, solve_tail
from qtoeplitz.finite._skipfree import Renewal, TailOfLongRises, tail_of_long_falls

from ..._model import MoveTable
from ..._spaces import Levels, grouped, single_step
from ..._sums import MatrixGeometric, Step
from .batches import LongStep

#: The largest block of the tail: its phases times the length of a group. It takes about a minute.
MAX_BLOCK = 4096
#: A QBD is as fast up to blocks of this size, and while the long steps are less than so many times the short ones.
_SMALL_BLOCK, _STEP_RATIO = 64, 3


class _TailBlocks(NamedTuple):
    """The tail on some phases: the blocks of its steps, and its resets to the states ``targets``."""

    phases: Array
    steps: dict[int, Array]
    resets: Array
    targets: Array

    @classmethod
    def of(cls, table: MoveTable) -> "_TailBlocks":
        index, tail = np.flatnonzero(table.alive[:, -1]), table.take(table.in_tail[:, 0] & (table.rate > 0))
        moves, jumps, size = tail.take(~tail.reset[:, 0]), tail.take(tail.reset[:, 0]), len(index)
        _check_block(size, 1)
        steps, which = np.unique(moves.step[:, 0], return_inverse=True)
        check_entries(int(np.ptp(np.append(steps, 0))) * size, size, "the blocks of the steps far out")
        targets, column = np.unique(jumps.step[:, 0] * table.phases + jumps.target, return_inverse=True)
        blocks, resets = np.zeros((len(steps), size, size)), np.zeros((size, len(targets)))
        np.add.at(blocks, (which, index.searchsorted(moves.source), index.searchsorted(moves.target)), moves.rate)
        np.add.at(resets, (index.searchsorted(jumps.source), column), jumps.rate)
        return cls(index, dict(zip(steps.tolist(), blocks, strict=True)), resets, targets)

    def stacked(self, falls: int, rises: int) -> Array:
        """The blocks of all the steps in this range."""
        blocks = np.zeros((falls + 1 + rises, len(self.phases), len(self.phases)))
        blocks[np.array(list(self.steps), int) + falls] = list(self.steps.values())
        return blocks


def _check_block(size: int, span: int) -> None:
    if size * span > MAX_BLOCK:
        raise TooLargeError(
            f"far out the chain has {size:,} phases and steps of {span:,}, which need blocks of size "
            f"{size * span:,}; the limit is {MAX_BLOCK:,}. Use fewer phases or shorter batches"
        )


class _LowerLevels:
    """The chain on the levels below ``height``, whose last ``span`` levels are regular. Moves past it are ``over``."""

    def __init__(self, table: MoveTable, index: Array, span: int, highest: int) -> None:
        self.phases, self.height = table.phases, max(table.boundary[0] + span, highest + 1)
        check_entries(self.height, self.phases, "the law below the tail, by level and phase")
        near = table.spelled_out(0, self.height)
        near = near.take(near.rate > 0)
        within, self.over = (near.take((near.landing[:, 0] < self.height) == inside) for inside in (True, False))
        self._moves = [(self.sources(within), within.landing[:, 0] * self.phases + within.target, within.rate)]
        self.group = (np.arange(self.height - span, self.height)[:, None] * self.phases + index).ravel()
        self.alive = table.alive.T[np.arange(self.height).clip(max=table.boundary[0])]

    def sources(self, moves: MoveTable) -> Array:
        """The states that these moves leave."""
        return moves.cell[:, 0] * self.phases + moves.source

    def add(self, block: Array, rows: Array, columns: Array) -> None:
        """Add the rates of excursions above these levels."""
        i, j = np.nonzero(block)
        self._moves.append((rows[i], columns[j], block[i, j]))

    def solve(self) -> tuple[Array, Any]:
        """The law by state, and the sparse rates among the states that occur."""
        from scipy.sparse import csr_array

        source, target, rate = map(np.concatenate, zip(*self._moves, strict=True))
        # The graph routines of SciPy 1.11 take only 32-bit indices.
        number, real = self.alive.cumsum(dtype=np.int32) - 1, source != target
        rates = csr_array((rate[real], (number[source[real]], number[target[real]])), (number[-1] + 1,) * 2)
        law = np.zeros(self.alive.size)
        law[self.alive.ravel()] = sparse_law(rates)
        return law, rates


def _geometric(table: MoveTable, blocks: _TailBlocks, falls: int, span: int) -> Levels:
    """The law if the counter rises by at most ``span``. The groups of that many levels follow one matrix R."""
    (index, steps, resets, targets), phases = blocks, table.phases
    _check_block(len(index), span)
    lower = _LowerLevels(table, index, span, table.fixed_reach[0])
    top, group, exits = lower.height - span, lower.group, resets.sum(axis=1)
    tail = Tail(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), 0, 0.0)
    if len(index):
        if falls > span:
            tail = tail_of_long_falls(blocks.stacked(falls, span), span, exits)
        else:
            down, local, up = grouped(steps, len(index), span)
            tail = solve_tail(down, local, up, np.tile(exits, span))
        levels = np.arange(lower.height - tail.returns.shape[1] // len(index), lower.height)
        lower.add(tail.returns, group, (levels[:, None] * phases + index).ravel())
    if len(targets):
        # Scaled by the durations, R is substochastic with known exits, so I - R solves without subtraction.
        y, above = tail.duration[:, None], tail.R @ np.tile(resets, (span, 1))
        lower.add(y * Factors(tail.R * y.T / y, 1 / y[:, 0]).solve(above / y), group, targets)
    law, rates = lower.solve()
    total = law[: top * phases].sum() + law[group] @ tail.duration
    step = Step(single_step(tail.R, len(index)), index, tail.duration)
    rows = MatrixGeometric(law[: top * phases].reshape(top, phases) / total, law[group] / total, step)
    return Levels(rows, tail.iterations, tail.residual, partial(_logarithms, rates, lower.alive, total))


def _by_recursion(table: MoveTable, blocks: _TailBlocks, span: int, rises: int) -> Levels:
    """The law if the counter falls by at most ``span``, and rises by far more."""
    from scipy.sparse import csr_array

    (index, _, resets, targets), size = blocks, len(blocks.phases)
    _check_block(size, span)
    lower = _LowerLevels(table, index, span, int(targets.max(initial=0)) // table.phases)
    over, (sources, rows) = lower.over, np.unique(lower.sources(lower.over), return_inverse=True)
    beyond = over.landing[:, 0] - lower.height
    longest = int(beyond.max()) + 1
    check_entries(longest * size, span * size + len(targets), "the returns from the longest jumps")
    columns = beyond * size + index.searchsorted(over.target)
    entering = csr_array((over.rate, (rows, columns)), (len(sources), longest * size))
    tail = TailOfLongRises(blocks.stacked(span, rises), span, resets, longest)
    lower.add(tail.returns(entering), sources, np.concatenate([lower.group, targets]))
    (law, rates), ascent = lower.solve(), tail.ascent
    # Every phase that a jump enters is kept, in case its source has underflowed.
    renewal = Renewal(ascent.R, ascent.duration, _pending(ascent, entering, np.ones(len(sources))))
    start = _pending(ascent, entering, law[sources])
    total = 1 + start.sum(axis=0) @ ascent.duration
    sequence = MatrixGeometric(law.reshape(lower.alive.shape) / total, start.ravel() / total, LongStep(renewal, index))
    below = partial(_logarithms, rates, lower.alive, total)
    deep = partial(_pending_logarithms, below, partial(_pending, ascent, entering), sources, index)
    return Levels(sequence, tail.iterations, tail.residual, deep)


def _pending(ascent: Any, entering: Any, weights: Array) -> Array:
    """The start of the recursion, from the weights of the states that jump past the lower levels."""
    start = ascent.start((entering.T @ weights).reshape(-1, len(ascent.duration)))
    return np.pad(start, ((0, max(len(ascent.R) - len(start), 0)), (0, 0)))


def _pending_logarithms(below: Any, pending: Any, sources: Array, index: Array) -> Array:
    logs = below()
    scale = logs.ravel()[sources].max(initial=-1e300)
    start = pending(np.exp(logs.ravel()[sources] - scale))
    above = np.full((len(start), logs.shape[1]), -np.inf)
    with np.errstate(divide="ignore"):
        above[:, index] = np.log(start) + scale
    return np.vstack([logs, above])


def solve_exact(table: MoveTable) -> Levels:
    """The law of a table with one counter and one closed class, whose tail must drift down or be reset."""
    if not table.boundary:  # the phase alone is one level
        steps = np.zeros((len(table.rate), 1), int)
        table = replace(table, boundary=(1,), cell=steps, step=steps, reset=steps > 0)
    blocks = _TailBlocks.of(table)
    falls, rises = -min([-1, *blocks.steps]), max([1, *blocks.steps])
    short, long = sorted((falls, rises))
    block = long * len(blocks.phases)
    if block > _SMALL_BLOCK and (long >= _STEP_RATIO * short or (long > short and block > MAX_BLOCK)):
        with suppress(NotApplicableError):  # a phase is too rare to scale by
            return (_geometric if falls > rises else _by_recursion)(table, blocks, falls, rises)
    return _geometric(table, blocks, long, long)


def _logarithms(rates: Any, alive: Array, total: float) -> Array:
    logs = np.full(alive.shape, -np.inf)
    logs[alive] = sparse_log_law(rates) - np.log(total)
    return logs
