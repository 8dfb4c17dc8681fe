"""The expectation of any function of the state, summed over a growing window."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from qtoeplitz import ConvergenceError, TooLargeError
from qtoeplitz._base import Array

from .._sums import Estimate

#: The most states that are summed: about a minute's work.
_MAX_STATES = 2**25
#: The sum stops when what it leaves out is estimated below this share of it.
_NEGLIGIBLE = 1e-12
_TILE = 2**18

Window = tuple[int, ...]
#: For the counters of some states: the values of a function, their probabilities and the errors of those.
Terms = Callable[[list[Array]], tuple[Array, Array, Array]]


def tiles(old: Window, new: Window, size: int = _TILE) -> Iterator[list[Array]]:
    """The states that the new window adds to the old, in boxes of about this size."""
    for axis in range(len(new)):
        ranges = [range(k) for k in old[:axis]] + [range(old[axis], new[axis])] + [range(k) for k in new[axis + 1 :]]
        sides, room = [1] * len(new), size
        for left, k in enumerate(sorted(range(len(new)), key=lambda k: len(ranges[k]))):
            sides[k] = max(min(len(ranges[k]), int(room ** (1 / (len(new) - left)))), 1)
            room //= sides[k]
        cut = [
            [part[k : k + side] for k in range(0, len(part), side)] for part, side in zip(ranges, sides, strict=True)
        ]
        for box in itertools.product(*cut):
            yield list(np.meshgrid(*box, indexing="ij"))


def fits(window: Window, cost: int) -> bool:
    """Whether a window is within the limit, if each of its points counts as ``cost`` states."""
    return math.prod(window) * cost <= _MAX_STATES


def too_large(window: Window, cost: int) -> TooLargeError:
    return TooLargeError(
        f"this function must be summed over a window of {' by '.join(f'{k:,}' for k in window)} states, and the "
        f"limit is {_MAX_STATES // cost:,}; one made of +, -, *, comparisons, min, max and abs needs no window"
    )


def expectation(
    terms: Terms, extent: Callable[[float], Window], resolution: float, cost: int
) -> tuple[Estimate, Array]:
    """The sum of some terms, and that of their moduli. ``extent(p)`` leaves out a tail of p along each counter."""
    total, error, gross, mass, previous = 0.0, 0.0, 0.0, 0.0, 0.0
    window: Window = ()
    digits = 7.0
    while True:  # ``digits`` grows on each pass, until the tail is below the resolution
        tail = max(10.0**-digits, resolution)
        wanted = extent(tail)
        grown = tuple(max(new, old + 1) for new, old in zip(wanted, window or (0,) * len(wanted), strict=True))
        if not fits(grown, cost):
            raise too_large(grown, cost)
        if digits < 14 and not window and not fits(wanted, cost * 2 ** len(wanted)):
            digits = 14.0  # the last window is twice as long as the first: refuse before the work, not after
            continue
        shell = 0.0
        for counters in tiles(window or (0,) * len(grown), grown):
            values, probabilities, errors = terms(counters)
            total += values @ probabilities
            shell += float(np.abs(values) @ probabilities)
            error += float(np.abs(values) @ errors)
            mass += float(probabilities[values != 0].sum())
        gross += shell
        # Shells shrink geometrically; and where f is mostly zero, the tail must be small beside the rest.
        remainder = shell * min(shell / previous, 1) if previous else shell
        settled = remainder <= _NEGLIGIBLE * gross and tail <= 1.01 * _NEGLIGIBLE * mass
        if settled or tail <= resolution:
            if remainder > 1e-6 * gross and shell > 1e6 * resolution:
                raise ConvergenceError(
                    f"the expectation has not settled on a window of {' by '.join(f'{k:,}' for k in grown)} states, "
                    f"of which the outermost add {shell:.1e}. It may be infinite, as f may grow faster than the "
                    "probabilities decay"
                )
            outside = remainder + tail * (gross / mass if mass else 1.0)
            return Estimate.one(total, error + outside), np.array([gross])
        window, previous, digits = grown, shell, digits + max(3.5, digits / 4)
