"""Subtraction-free cyclic reduction (Nguyen and Poloni, Algorithm 1)."""

from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..._resources import Iteration
from .._convergence import Flow, StoppingRule, change_of_one_entry, escape_change, relative_change
from .._dense import Factors, Product, row_sums
from .._elimination import mean_drift
from .._stationary import phase_law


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
        """The same chain with each row divided by a power of two to a total rate near one, and those divisors."""
        scale, flow = np.ldexp(1.0, np.frexp(abs(self.totals()))[1]), self.flow
        blocks = np.array(self[:3])
        blocks /= scale[:, None]
        if flow is not None:
            total = flow.up.dot(scale)
            weights = flow.up * scale / total
            flow = Flow(weights, weights, flow.drift / total)
        return Blocks(blocks[0], blocks[1], blocks[2], self.exits / scale, flow), scale

    def totals(self) -> Array:
        """The total rate out of each phase."""
        rates = self.down + self.local
        rates += self.up
        return row_sums(rates) + self.exits


def flow_of(down: Array, local: Array, up: Array, closed: Array) -> Flow:
    """The flow of blocks that are never killed, whose phase has this one closed class. ``local`` has no diagonal."""
    law = phase_law(down + local + up, closed)
    return Flow(law, law, mean_drift([down, local, up], law, [up, -down]))


class Excursions(NamedTuple):
    """What becomes of the steps up from a level.

    ``returns`` is up G. ``escape`` is the rate of being killed or of rising for ever. ``duration`` is
    the time spent at or above the level for each unit of time spent at it, if it was asked for.
    """

    returns: Array
    escape: Array
    duration: Array | None = None


def reduce_levels(blocks: Blocks, run: Iteration, *, timed: bool = False) -> Excursions:
    """Censor the odd levels away until the excursions above a level are known in every entry.

    No diagonal is ever formed: the block to invert has the row sums (down + up)·1 + killed. The
    callback's iterate is the pair of returns and escape so far.
    """
    (down, first, up, exits, flow), scale = blocks.normalised()
    # All steps work in the same arrays, since fresh memory can cost a third as much as the product that fills it.
    local, falls, rises, update, spare = np.empty((5, *first.shape), first.dtype)
    local[...], returns = first, np.zeros(first.shape, first.dtype)
    # Killing and elapsed time both accrue from the censored levels: on both sides, or above only.
    accrues, killed, lost = timed or flow is None or np.count_nonzero(exits), exits, exits
    accrued = above = np.column_stack([exits, 1 / scale] if timed else [exits]) if accrues else exits
    rule = StoppingRule(flow, run.tol, extrapolate=not timed)
    for _ in run:
        sojourn = Factors(local, row_sums(np.add(down, up, spare)) + killed)
        returns += up.dot(sojourn.solve(down, out=falls), update)
        if accrues:
            gained = up.dot(steps := sojourn.solve(accrued))
            accrued, above = accrued + gained + down.dot(steps), above + gained
            killed, lost = accrued[:, 0], above[:, 0]
        if flow is not None and rule.steps_left:
            rise, fall = Product(up, sojourn, up), Product(down, falls)
            if rule.steps_left == 2:
                # The error of this approximation only shifts weight between returns that are nearly alike.
                np.add(local, update, spare)
                spare += Product(down, sojourn, up).rank_one(flow.down)
                sojourn = Factors(spare, fall.row_sums() + rise.row_sums())
                returns += Product(rise, sojourn, fall).rank_one(flow.up)
                rise, fall = Product(rise, sojourn, rise), Product(fall, sojourn, fall)
            returns += flow.remainder(climbing := rise.row_sums(), flow.down @ fall)
            escape, done = flow.escape(climbing), True
            change = relative_change(update, returns + first) if run.callback else 0.0
        else:
            sojourn.solve(up, out=rises)
            local += update
            local += down.dot(rises, spare)
            down, spare = down.dot(falls, spare), down
            up, spare = up.dot(rises, spare), up
            if flow is not None:
                flow.restore(up, down)
            corner = 0 if update.item(0) else len(update) - 1  # if levels were grouped, the first columns are zero
            if not (change := change_of_one_entry(run, update.item(corner), returns.item(corner) + first.item(corner))):
                change = relative_change(update, returns + first)
                if flow is None:
                    change = max(change, escape_change(update, lost + row_sums(up)))
                if timed:
                    change = max(change, relative_change(gained[:, 1], above[:, 1]))
            if (done := rule.reached(change, up, down)) or run.callback:
                escape = flow.escape(row_sums(up)) if done and flow is not None else lost + row_sums(up)
            if flow is not None and rule.rank_one:
                returns += flow.remainder(row_sums(up), flow.down.dot(down))
        run.report(change, Excursions(returns * scale[:, None], escape * scale) if run.callback else None)
        if done:
            break
    returns *= scale[:, None]
    return Excursions(returns, escape * scale, above[:, 1] * scale if timed else None)
