"""What cyclic reduction and doubling share: their options, their stopping rule and their remainder.

Both double a span of levels at each step, and hold two blocks, ``rise`` and ``fall``, for crossing it.
In a conservative chain the block that follows the drift tends to rank one, quadratically even in the
critical case. All later steps then add up to one known matrix of rank one. That does the work of the
shift technique, without its subtractions.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base import DEFAULT_TOL, Array, frozen
from ..._resources import Callback, Iteration
from .._dense import largest, row_sums, smallest

#: A stiff model needs a step for each factor of two between its scales, and floats span about this many.
_DOUBLINGS = 1200
_COMPONENTWISE = ("auto", "cr", "cr-sda", "adda", "sda", "sda-ss")
#: Entries below this have lost digits to underflow, so they do not hold up an iteration.
NEGLIGIBLE = 1e-290
#: The smallest chance of no return that is resolved. Iterating for a smaller one would make the blocks underflow.
_SMALLEST_ESCAPE = 1e-150
#: A residual may reach this, or a hundred tolerances: the methods that subtract lose some digits.
_RESIDUAL = 1e-11
#: Below this relative drift the methods that subtract would lose over three digits, unless shifted.
NEAR_CRITICAL = 1e-3


def options(
    method: str,
    tol: float | None = None,
    maxiter: int | None = None,
    callback: Callback | None = None,
    *,
    offers: tuple[str, ...] = ("maxiter", "tol", "method"),
) -> Iteration:
    """Validate the options of one run."""
    if maxiter is None and method in _COMPONENTWISE:
        maxiter = _DOUBLINGS
    return Iteration(method, DEFAULT_TOL if tol is None else tol, maxiter, callback, offers=offers)


@lru_cache(maxsize=16)
def probe_vector(size: int) -> Array:
    """A fixed vector between 1/2 and 1 with no pattern, on which a residual costs no matrix product."""
    return frozen(0.5 + 0.5 * (np.arange(1, size + 1) * (5**0.5 - 1) / 2 % 1))


def checked_residual(run: Iteration, errors: Array, sizes: Array, expected: float = 0) -> float:
    """The largest error of a row, relative to that row's terms. Raises if far above what is expected."""
    residual = relative_change(errors, sizes)
    run.check_residual(residual, max(_RESIDUAL, 100 * max(run.tol, expected)))
    return residual


def relative_change(update: Array, total: Array) -> float:
    """The largest ratio of an update to the entry that it went into."""
    ratios = abs(total)
    ratios += NEGLIGIBLE
    return largest(abs(update / ratios))


def change_of_one_entry(run: Iteration, update: float, total: float) -> float:
    """A shortcut past the full test of convergence: the relative change of one entry.

    It is returned if it is above the tolerance, so that the run must go on, and neither a callback nor an error message
    needs the true change. Otherwise the result is zero.
    """
    change = abs(update) / (abs(total) + NEGLIGIBLE)
    return change if change > run.tol and run.callback is None and run.count < run.maxiter else 0.0


def escape_change(update: Array, escape: Array) -> float:
    """The largest share of a chance of no return that an update has just turned into returns."""
    return relative_change(row_sums(update), abs(escape) + _SMALLEST_ESCAPE)


def _rank_one_defect(block: Array, enough: float) -> float:
    """How far the rows of a nonnegative block are from proportional, relatively, in the worst entry.

    If its four corners show that this is more than ``enough``, their lower bound is returned.
    """
    across, along = block.item(0, -1) * block.item(-1, 0), block.item(0) * block.item(-1)
    if (bound := abs(across - along) / (2 * max(across, along) + NEGLIGIBLE**0.5)) > enough:
        return bound
    sums = row_sums(block)
    rows = (
        block / sums[:, None] if smallest(sums) > NEGLIGIBLE else block[(live := sums > NEGLIGIBLE)] / sums[live, None]
    )
    if not len(rows):
        return 0.0
    top = np.maximum.reduce(rows)
    return relative_change(top - np.minimum.reduce(rows), top)


class Flow(NamedTuple):
    """The stationary weights of the rows of ``rise`` and of ``fall``, and the net flow upward.

    At every span, up·rise·1 - down·fall·1 = drift.
    """

    up: Array
    down: Array
    drift: float

    def mirrored(self) -> "Flow":
        """The flow with the level upside down."""
        return Flow(self.down, self.up, -self.drift)

    def crossings(self, rise: Array, fall: Array) -> tuple[float, float]:
        """The flows across the span, upward and downward."""
        return float(self.up.dot(row_sums(rise))), float(self.down.dot(row_sums(fall)))

    def restore(self, rise: Array, fall: Array) -> None:
        """Rescale the larger crossing in place, by a few roundings, to give the exact drift.

        Left alone, each rounding acts as a change of drift, which a span of 2**k magnifies as much.
        """
        upward, downward = self.crossings(rise, fall)
        if min(upward, downward) > NEGLIGIBLE:
            if self.drift > 0:
                rise *= (downward + self.drift) / upward
            else:
                fall *= (upward - self.drift) / downward

    def remainder(self, climbing: Array, falling: Array) -> Array:
        """From rise·1 and down·fall, the returns that cross the span, if the block along the drift has rank one."""
        return climbing[:, None].dot(falling[None] / (max(self.up.dot(climbing), row_sums(falling)) or 1))

    def escape(self, climbing: Array) -> Array:
        """The weight of the paths that cross the span and never return, from rise·1."""
        return climbing * (self.drift / self.up.dot(climbing)) if self.drift > 0 else np.zeros(len(climbing))


class StoppingRule:
    """Decides when every entry has converged, and whether the remainder is then to be added."""

    def __init__(self, flow: Flow | None, tol: float, extrapolate: bool) -> None:
        self.flow, self.tol, self.extrapolate = flow, tol, extrapolate
        self.rank_one = False
        self._defect = 1.0

    def ends_next(self) -> bool:
        """Whether the next step is the last: by Birkhoff's contraction it squares the defect, if rounding lets it."""
        return self._defect**2 <= self.tol

    def reached(self, change: float, rise: Array, fall: Array) -> bool:
        """Whether to stop after a step of this relative size."""
        if self.flow is None:
            return change <= self.tol
        if self.extrapolate:
            if self.ends_next():
                self._defect = 0.0
            else:
                self._defect = _rank_one_defect(rise if self.flow.drift > 0 else fall, self.tol**0.5)
            self.rank_one = self._defect <= self.tol
        if self.rank_one or change > self.tol:
            return self.rank_one
        # The chance of no return is resolved only once the span is long enough to feel the drift.
        weak, strong = sorted(self.flow.crossings(rise, fall))
        return self.flow.drift == 0 or weak <= self.tol**0.5 * strong
