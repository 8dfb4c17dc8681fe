"""Many quantiles of a law at once, each in a few evaluations of a tail.

The logarithm of a tail is nearly linear in the variable, or near zero in its logarithm. So from brackets on one
common grid the secant method soon converges; where it does not, a bracket's bits are halved.
"""

from collections.abc import Callable

import numpy as np

from .._base import EPS, Array

#: The default of ``close``. The secant aims at half of it, so that the target is met despite rounding.
_CLOSE = 16 * EPS
#: Two logarithms of the tail closer than this say little about its slope, so an earlier one is kept.
_NOISE = 1e-12
#: After this many rounds every other one halves the brackets, and 64 halvings leave neighbouring floats.
_SECANT_ROUNDS = 10


def least_points(
    tail: Callable[[Array], Array], targets: Array, grid: Array, *, falling: bool, close: float = _CLOSE
) -> Array:
    """The least point at which a monotone tail has reached each target, or the grid's last point if it never has.

    The sorted grid must hold each point at which the tail jumps, and the float before it. A tail may pass its target by
    the share ``close``.
    """

    def excess(values: Array, targets: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.log(targets / values if falling else values / targets)

    values, sign = tail(grid), -1 if falling else 1
    first = np.maximum.accumulate(sign * values).searchsorted(sign * targets)
    ends = (first - 1).clip(0), first.clip(max=len(grid) - 1)
    (low, high), (before, after) = (grid[end] for end in ends), (excess(values[end], targets) for end in ends)
    result, older, newer, places = high.copy(), low, high, np.arange(len(targets))
    for count in range(_SECANT_ROUNDS + 128):
        open_ = (high.view(np.int64) - low.view(np.int64) > 1) & ~((after >= 0) & (after <= close))
        if not open_.any():
            break
        state = places, low, high, older, newer, before, after
        places, low, high, older, newer, before, after = (part[open_] for part in state)
        with np.errstate(all="ignore"):
            share = (after - close / 2) / (after - before)
            steep = (high / 4 > low) & (abs(after - before) > 1)
            trial = np.where(steep, newer * (older / newer) ** share, newer + (older - newer) * share)
        useful = (
            (trial >= low) & (trial <= high) & np.isfinite(before + after) & (count < _SECANT_ROUNDS or count % 2 == 0)
        )
        bits = low.view(np.int64), high.view(np.int64)
        trial = np.where(useful, trial.view(np.int64), bits[0] + (bits[1] - bits[0]) // 2)
        trial = trial.clip(bits[0] + 1, bits[1] - 1).view(float)
        values = tail(trial)
        met = sign * values >= sign * targets[places]
        low, high = np.where(met, low, trial), np.where(met, trial, high)
        latest = excess(values, targets[places])
        apart = ~np.isclose(latest, after, rtol=0, atol=_NOISE)
        older, before, newer, after = np.where(apart, newer, older), np.where(apart, after, before), trial, latest
        after[~met] = np.minimum(after[~met], -EPS / 2)
        result[places] = high
    return result
