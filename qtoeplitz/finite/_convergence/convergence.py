"""What cyclic reduction and doubling share: their options, their stopping rule and their remainder.

Both double a span of levels at each step, and hold two blocks, ``rise`` and ``fall``, for crossing it.
In a conservative chain the block that follows the drift tends to rank one, quadratically even in the
critical case. All later steps then add up to one known matrix of rank one. That does the work of the
shift technique, without its subtractions. The other block usually tends to rank one too, and then so does
what a step adds, so that the step before the remainder needs only products with vectors.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base import DEFAULT_TOL, EPS, Array, frozen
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
#: In blocks with fewer rows than this, a step costs less than the many products with vectors that would replace it.
_STEP_BY_VECTORS = 80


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

    If four entries show that this is more than ``enough``, their lower bound is returned. They are the corners; or if
    those have a row of zeros, as when levels were grouped, the top right ones.
    """
    row, column = (-1, 0) if block.item(-1) or min(block.shape) < 2 else (1, -2)
    across, along = block.item(0, -1) * block.item(row, column), block.item(0, column) * block.item(row, -1)
    if (bound := abs(across - along) / (2 * max(across, along) + NEGLIGIBLE**0.5)) > enough:
        return bound
    sums = row_sums(block)
    if not smallest(sums) > NEGLIGIBLE:
        if not len(live := (sums > NEGLIGIBLE).nonzero()[0]):
            return 0.0
        block, sums = block.take(live, 0), sums.take(live)
    top = np.maximum.reduce(rows := block / sums[:, None])
    return largest((top - np.minimum.reduce(rows)) / (top + NEGLIGIBLE))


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
    """Decides when every entry has converged, and how the run is to end.

    With ``extrapolate``, the end is the remainder. If ``rank_one``, that is due now. If ``steps_left`` is 1, it is due
    after one more step, and if 2, after a further step whose update has rank one. Those steps need not form their
    ``rise`` and ``fall``. Otherwise ``steps_left`` is 0.
    """

    def __init__(self, flow: Flow | None, tol: float, extrapolate: bool) -> None:
        self.flow, self.tol, self.extrapolate = flow, tol, extrapolate
        self.rank_one, self.steps_left = False, 0

    def _look_ahead(self, flow: Flow, rise: Array, fall: Array) -> None:
        """By Birkhoff's contraction a step squares each block's defect, and its update has the product of the two."""
        along, against = (rise, fall) if flow.drift > 0 else (fall, rise)
        # An update of rank one is read off a weighted sum of its rows, which must not underflow where they do not.
        by_vectors = max(len(rise), len(fall)) >= _STEP_BY_VECTORS and min(smallest(flow.up), smallest(flow.down)) > EPS
        root = self.tol**0.5
        defect = _rank_one_defect(along, root**0.5 if by_vectors else root)
        if defect <= root:
            self.rank_one, self.steps_left = defect <= self.tol, 1
        elif by_vectors and defect**2 <= root and defect * _rank_one_defect(against, root / defect) <= root:
            self.steps_left = 2

    def reached(self, change: float, rise: Array, fall: Array) -> bool:
        """Whether to stop after a step of this relative size."""
        if self.flow is None:
            return change <= self.tol
        if self.extrapolate:
            self._look_ahead(self.flow, rise, fall)
        if self.rank_one or change > self.tol:
            return self.rank_one
        # The chance of no return is resolved only once the span is long enough to feel the drift.
        weak, strong = sorted(self.flow.crossings(rise, fall))
        return self.flow.drift == 0 or weak <= self.tol**0.5 * strong
