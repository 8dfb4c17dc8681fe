"""The mean time in each listed state before a passage ends, and the moments that follow from it."""

import math
from collections.abc import Callable

import numpy as np

from qtoeplitz._base import Array

from ..._model import reached
from ..._sums import Estimate
from ..systems import ListedSystem, Listing
from .routes import infinite, moment_terms

#: The relative error of a solve by elimination.
_ROUNDING = 1e-13


class Visits:
    """The chain on a list, from the first start. What leaves the list is lost, unless the frontier ``reflects``.

    Losing it makes every time too short. Reflecting it keeps the chain in a slow region that the frontier cuts through.
    The states marked ``dead`` are known never to reach the target, and those marked ``idle`` end the time as it does.
    ``aim`` is the relative error of a costly solve.

    Attributes
    ----------
    times
        The mean time in each state.
    arrived
        The mean number of moves to each state of the frontier.
    ending, never, lost
        The chances of reaching the target, of reaching a state that cannot reach it, and of leaving the list.
    errors
        Those of ``ending`` and ``never``, from the solve alone.
    stuck
        The states that cannot reach the target, however unlikely they are.
    """

    def __init__(
        self, listing: Listing, dead: Array, aim: float, reflects: bool = False, idle: Array | None = None
    ) -> None:
        system, self.starts = listing.system, listing.start_vectors()
        self.system, x, open_ = system, self.starts[0], listing.frontier & ~dead
        idle = listing.in_target if idle is None else idle | listing.in_target
        ways_out = np.flatnonzero((system.exits > 0) | idle | (open_ & (not reflects)))
        free = reached(system.rates.T.tocsr(), ways_out) & ~(listing.frontier | idle)
        self._free, rates = np.flatnonzero(free), system.rates[np.flatnonzero(free)]
        exits = system.exits[free] + rates @ (1.0 * (idle if reflects else ~free))
        self._inner = ListedSystem(rates[:, self._free], exits, np.ones(len(exits)), False, system.depth)
        self._solve: Callable[[Array], Array] = self._inner.solver(0.0, aim) if len(exits) else np.copy
        self.times = self.times_from(x)
        ends, self.stuck = (x + system.rates.T @ self.times) * ~free, ~(free | open_ | idle)
        self.arrived, self.ending = ends * open_, float(self.times @ system.exits + x @ listing.in_target)
        self.never, self.lost = float(ends @ self.stuck), float(self.arrived.sum())
        errors = self._inner.last_errors + _ROUNDING * self.times[free]
        self.errors = float(errors @ system.exits[free]), float(errors @ (rates @ (1.0 * (self.stuck | open_))))

    @property
    def is_stuck(self) -> bool:
        return bool(self.stuck.any())

    def times_from(self, x: Array) -> Array:
        """The mean time in each state, from a law on the first states of the list."""
        times = np.zeros(len(self.system.mass))
        times[self._free] = self._solve(np.pad(x, (0, len(times) - len(x)))[self._free])
        return times

    def chance_of_ending(self, x: Array) -> float:
        """From a law on the first states of the list, which are not in the target."""
        return float(self.times_from(x) @ self.system.exits)

    def moment(self, order: int, x: Array | None = None, weights: Array | None = None) -> Estimate:
        """A moment of the time on the list, from the first start or from x; or its mean with ``weights`` by state."""
        times = (self.times if x is None else self.times_from(x))[self._free]
        weights = np.ones(len(times)) if weights is None else weights[self._free]
        terms = moment_terms(self._solve, times, weights, order, self.system.discrete)
        if not math.isfinite(size := max(np.abs(terms).sum(), times @ np.abs(weights))):
            return infinite()
        error = size * (_ROUNDING + order * self._inner.solve_error)
        return Estimate.one(terms.sum(), max(error, float(self._inner.last_errors @ np.abs(weights)) * (order == 1)))
