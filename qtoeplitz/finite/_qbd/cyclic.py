"""Subtraction-free cyclic reduction (Nguyen and Poloni, Algorithm 1)."""

from typing import NamedTuple

import numpy as np

from ..._base import Array, Iteration
from .._elimination import Factors
from .._squaring import Flow, StoppingRule, escape_change, relative_change


class Blocks(NamedTuple):
    """The rates of a QBD. The diagonal of ``local`` is ignored; ``exits`` are rates of being killed.

    ``flow`` holds the phase's stationary vector and the mean drift, and is None if there is killing.
    """

    down: Array
    local: Array
    up: Array
    exits: Array
    flow: Flow | None

    def normalised(self) -> tuple["Blocks", Array]:
        """The same chain with each row slowed to a total rate near one, and the powers of two removed."""
        totals = abs(self.down.sum(axis=1) + self.local.sum(axis=1) + self.up.sum(axis=1) + self.exits)
        scale = np.ldexp(1.0, np.frexp(totals)[1])
        flow = self.flow
        if flow is not None:
            weights = flow.up * scale
            total = weights.sum()
            flow = Flow(weights / total, weights / total, flow.drift / total)
        down, local, up = (block / scale[:, None] for block in (self.down, self.local, self.up))
        return Blocks(down, local, up, self.exits / scale, flow), scale


class Excursions(NamedTuple):
    """What becomes of the steps up from a level.

    ``returns`` is up G. ``escape`` is the rate of being killed or of rising for ever. ``duration`` is
    the time spent at or above the level for each unit of time spent at it, if it was asked for.
    """

    returns: Array
    escape: Array
    duration: Array | None = None


def reduce(blocks: Blocks, run: Iteration, *, timed: bool = False) -> Excursions:
    """Censor the odd levels away until the excursions above a level are known in every entry.

    No diagonal is ever formed: the block to invert has the row sums (down + up)·1 + killed. The
    callback's iterate is the pair of returns and escape so far.
    """
    (down, first, up, exits, flow), scale = blocks.normalised()
    size, local, returns = len(exits), first, np.zeros_like(down)
    # Killing and elapsed time both accrue from the censored levels: on both sides, or above only.
    accrued = above = np.column_stack([exits, 1 / scale] if timed else [exits])
    rule = StoppingRule(flow, run.tol, extrapolate=not timed)
    for _ in run:
        leaving = down.sum(axis=1) + up.sum(axis=1) + accrued[:, 0]
        steps = Factors(local, leaving).solve(np.hstack([down, up, accrued]))
        after_down, after_up = down @ steps, up @ steps
        down, update, up = after_down[:, :size], after_up[:, :size], after_up[:, size : 2 * size]
        returns += update
        local = local + update
        local += after_down[:, size : 2 * size]
        gained = after_up[:, 2 * size :]
        accrued = accrued + gained + after_down[:, 2 * size :]
        above = above + gained
        escape = above[:, 0] + up.sum(axis=1)
        change = relative_change(update, returns + first)
        if flow is None:
            change = max(change, escape_change(update, escape))
        else:
            flow.restore(up, down)
        if timed:
            change = max(change, relative_change(gained[:, 1], above[:, 1]))
        done = rule.reached(change, up, down)
        if done and flow is not None:
            escape = flow.escape(up)
            if rule.rank_one:
                returns += flow.remainder(up, down)
        run.report(change, Excursions(returns * scale[:, None], escape * scale) if run.callback else None)
        if done:
            break
    returns *= scale[:, None]
    return Excursions(returns, escape * scale, above[:, 1] * scale if timed else None)
