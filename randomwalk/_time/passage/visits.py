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
    The states marked ``dead`` are known never to reach the target. ``aim`` is the relative error of a costly solve.

    Attributes
    ----------
    times
        The mean time in each state.
    arrived
        The mean number of moves to each state of the frontier.
    ending, never, lost
        The chances of reaching the target, of reaching a state that cannot reach it, and of leaving the list.
    is_stuck
        Whether some state cannot reach the target, however unlikely it is.
    """

    def __init__(self, listing: Listing, dead: Array, aim: float, reflects: bool = False) -> None:
        system, self.starts = listing.system, listing.start_vectors()
        assert isinstance(system, ListedSystem)
        self.system, x, open_ = system, self.starts[0], listing.frontier & ~dead
        ways_out = np.flatnonzero((system.exits > 0) | (open_ & (not reflects)))
        free = reached(system.rates.T.tocsr(), ways_out) & ~listing.frontier
        self._free, rates = np.flatnonzero(free), system.rates[np.flatnonzero(free)]
        exits = system.exits[free] + (0 if reflects else rates @ (1.0 * ~free))
        self._inner = ListedSystem(rates[:, self._free], exits, np.ones(len(exits)), False, system.depth)
        self._solve: Callable[[Array], Array] = self._inner.solver(0.0, aim) if len(exits) else np.copy
        self.times = self._times(x)
        ends, stuck = (x + system.rates.T @ self.times) * ~free, ~(free | open_ | listing.in_target)
        self.arrived, self.is_stuck = ends * open_, bool(stuck.any())
        self.ending = float(self.times @ system.exits + x @ listing.in_target)
        self.never, self.lost = float(ends @ stuck), float(self.arrived.sum())

    @property
    def relative_error(self) -> float:
        """That of the solves so far."""
        return _ROUNDING + self._inner.solve_error

    def _times(self, x: Array) -> Array:
        times = np.zeros(len(x))
        times[self._free] = self._solve(x[self._free])
        return times

    def chance_of_ending(self, x: Array) -> float:
        """From a law on the first states of the list, which are not in the target."""
        return float(self._times(np.pad(x, (0, len(self.times) - len(x)))) @ self.system.exits)

    def moment(self, order: int, x: Array | None = None) -> Estimate:
        """A moment of the time on the list, from the first start or from x."""
        times = (self.times if x is None else self._times(x))[self._free]
        terms = moment_terms(self._solve, times, np.ones(len(times)), order, self.system.discrete)
        if not math.isfinite(size := np.abs(terms).sum()):
            return infinite()
        return Estimate.one(terms.sum(), size * (_ROUNDING + order * self._inner.solve_error))
