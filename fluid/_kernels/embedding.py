"""A modulated Brownian motion as a fluid queue with unit rates (Ahn and Ramaswami).

Over an exponential time a Brownian motion falls to its minimum and then rises to its last value, by
two independent exponential amounts. So each Brownian phase becomes a falling copy followed by a rising
copy. That keeps the minima, the level at each change of phase, and reflection at either barrier. The
queue's Riccati equation is (14) of Ahn and Meini, scaled so that its matrix is a generator.
"""

from typing import NamedTuple

import numpy as np

from qtoeplitz import NotApplicableError
from qtoeplitz._base import Array
from qtoeplitz.finite._convergence import Flow
from qtoeplitz.finite._dense import largest, row_sums, smallest
from qtoeplitz.finite._riccati import Fluid

from .._model import Motion

#: Rates per unit of level must lie within this factor of one, so that steps and sums of them are floats.
_MAX_RATE = 1e290


class Embedding(NamedTuple):
    """A unit-rate queue, with the motion's phase behind each of its rising and falling copies.

    A stay in phase i begins in copy ``entry[i]``, and ends in copy ``last[i]``. A crossing of a level in
    that last copy stands for a time 1 / ``speed[i]`` spent there, per unit of level.
    """

    fluid: Fluid
    rising: Array
    falling: Array
    entry: Array
    last: Array
    speed: Array


def speeds(motion: Motion, totals: Array) -> tuple[Array, Array]:
    """The speeds of each phase's rising and falling copy, if it is left at the rate ``totals``.

    They differ by the drift, and their product is diffusion × totals.
    """
    half, spread = abs(motion.drift) / 2, np.sqrt(motion.diffusion) * np.sqrt(totals)
    size = np.maximum(half, abs(spread))
    size = np.where(size > 0, size, 1)
    faster = half + size * np.sqrt((half / size) ** 2 + (spread / size) ** 2)
    slower = spread * (spread / np.where(faster == 0, 1, faster))
    return np.where(motion.drift > 0, faster, slower), np.where(motion.drift > 0, slower, faster)


def _restarts(motion: Motion, totals: Array) -> Array:
    """Rates of jumping to itself, for each Brownian phase that is never left.

    The embedding needs an exponential time in each such phase. Any rate is correct, so one of the phase's own scale is
    taken.
    """
    restarts = np.zeros(len(totals))
    for i in np.flatnonzero((totals == 0) & (motion.diffusion > 0)):
        drift, diffusion = motion.drift[i], motion.diffusion[i]
        restarts[i] = drift / diffusion * drift or abs(totals).max() or 1.0
    return restarts


def _check_scales(scales: Array) -> None:
    if not smallest(scales) > 1 / _MAX_RATE or not largest(scales) < _MAX_RATE:
        raise NotApplicableError(
            f"the phases change between {scales.min():.3g} and {scales.max():.3g} times per unit of level, "
            "which no method can hold in floats; set a negligible rate to zero, or measure the level in other units"
        )


def _flow(motion: Motion, weights: Array, ups: int) -> Flow:
    """The flow of a motion whose copies cross a level at these rates."""
    total = float(row_sums(weights))
    weights = weights / total
    return Flow(weights[:ups], weights[ups:], motion.mean_drift / total)


def _sorted(motion: Motion) -> Embedding:
    """The unit-rate queue of a motion with no variance: each phase is its own copy."""
    falls, speed = motion.drift < 0, abs(motion.drift)
    order, ups = falls.argsort(kind="stable"), len(falls) - int(np.count_nonzero(falls))
    totals, ordered = abs(row_sums(motion.rates) + motion.exits), speed[order]
    with np.errstate(all="ignore"):
        _check_scales((totals / speed)[totals.nonzero()])
    rates, copies = motion.rates.take(order, 0).take(order, 1), order.argsort()
    rates /= ordered[:, None]
    flow = None if motion.law is None else _flow(motion, motion.law[order] * ordered, ups)
    return Embedding(
        Fluid(rates, motion.exits[order] / ordered, ups, flow), order[:ups], order[ups:], copies, copies, speed
    )


def embed(motion: Motion) -> Embedding:
    """The unit-rate queue of a motion in which every phase has a drift or a variance."""
    if not np.count_nonzero(motion.diffusion):
        return _sorted(motion)
    rising, falling = np.flatnonzero(motion.rises()), np.flatnonzero(motion.falls())
    brownian, ups = np.flatnonzero(motion.diffusion), len(rising)
    size = ups + len(falling)
    entry, last = np.empty((2, len(motion.drift)), int)
    entry[rising], entry[falling] = np.arange(ups), np.arange(ups, size)
    last[falling], last[rising] = np.arange(ups, size), np.arange(ups)
    with np.errstate(all="ignore"):
        totals = motion.rates.sum(axis=1) + motion.exits
        restarts = _restarts(motion, totals)
        totals = totals + restarts
        upward, downward = speeds(motion, totals)
        speed = np.where(motion.rises(), upward, downward)
        turns = upward[brownian] / motion.diffusion[brownian]
        _check_scales(abs(np.concatenate([(totals / speed)[totals != 0], turns])))
    rates, exits = np.zeros((size, size), totals.dtype), np.zeros(size, totals.dtype)
    rates[np.ix_(last, entry)] = (motion.rates + np.diag(restarts)) / speed[:, None]
    rates[entry[brownian], last[brownian]], exits[last] = turns, motion.exits / speed
    flow = None
    if motion.law is not None:
        flow = _flow(motion, np.concatenate([(motion.law * upward)[rising], (motion.law * downward)[falling]]), ups)
    return Embedding(Fluid(rates, exits, ups, flow), rising, falling, entry, last, speed)
