"""The mean of the integral of a cost over the time before a passage, on a list.

It is the mean time with a weight on each state. But it may be finite where that time is not: the cost may be zero
where the chain is stuck, or fade where it escapes.
"""

import math

import numpy as np

from qtoeplitz import ConvergenceError, InvalidInputError
from qtoeplitz._base import Array
from qtoeplitz.finite._classes import closed_classes

from ..._calls import is_label
from ..._model import reached
from ..._sums import Estimate
from ..systems import MEDIUM_EFFORT, SHORT_LIST, Cost, Listing, Start, Target
from .moments import MAX_ROUNDS, ListedMoments
from .renewal import Renewal
from .visits import Visits

#: The cost is read beyond so many states of the frontier.
_RAYS = 8


class ListedTotal(ListedMoments):
    """Its first moment is weighed by a cost."""

    def __init__(self, target: Target, starts: list[Start], renewal: Renewal, tol: float, cost: Cost) -> None:
        super().__init__(target, starts, renewal, tol)
        self.cost = cost
        self._known: tuple[Listing | None, Array] = None, np.zeros(0)

    @property
    def _costs(self) -> Array:
        """By listed state."""
        listing = self.listing
        known = self._known[1] if self._known[0] is listing else np.zeros(0)
        if len(known) < listing.size:
            known = np.append(known, self.cost.on(listing.listed.coding, listing.listed.rows[len(known) :]))
        self._known = listing, known
        return known

    def _value(self, visits: Visits, order: int, x: Array | None = None) -> Estimate:
        return visits.moment(1, x, self._costs)

    def _far_costs(self, arrived: Array) -> Array:
        """By distance and ray: the costs on rays from the start through the likeliest states of the frontier."""
        listed, edge = self.listing.listed, np.flatnonzero(self.listing.frontier)
        rows = listed.rows[edge[np.argsort(-arrived[edge], kind="stable")[:_RAYS]]]
        moving = np.isin(np.arange(rows.shape[1]), self.renewal.counters) & ~is_label(rows) & ~is_label(listed.rows[0])
        falls = np.isin(np.arange(rows.shape[1]), listed.moves.signed)
        steps = np.where(moving, np.where(falls, rows - listed.rows[0], (rows - listed.rows[0]).clip(0)), 0)
        return self.cost.beyond(listed.coding, rows, steps)

    def _moment_on_list(self, order: int) -> Estimate:
        for _ in range(MAX_ROUNDS):
            if np.isinf((found := super()._moment_on_list(order)).value[0]):
                return self._without_a_mean_time()
            listing, visits = self.listing, self.visits
            size = visits.times @ np.abs(self._costs)
            if size or not listing.frontier.any() or not self._far_costs(visits.arrived).any():
                return found.beside(np.array([size]))
            if visits.lost < 1e-290 or listing.size > self.most:  # the cost lies wholly beyond the list
                break
            listing.widen(visits.arrived, visits.lost * 1e-20)
        return Estimate.one(0.0, self.visits.lost)

    def _infinite(self, costs: Array) -> Estimate:
        """The total of these costs, which go on for ever."""
        if costs.min() < 0 < costs.max():
            raise InvalidInputError(
                "until may never hold, and then gains and losses both add up without end; give a finite t"
            )
        return Estimate(np.array([math.copysign(math.inf, costs.sum())]), np.zeros(1), np.zeros(1))

    def _without_a_mean_time(self) -> Estimate:
        """The time ends too where no cost lies ahead. The total is then compared between ever longer lists."""
        before: Estimate | None = None
        for _ in range(MAX_ROUNDS):
            listing, costs = self.listing, self._costs
            idle = ~reached(listing.system.rates.T.tocsr(), np.flatnonzero((costs != 0) | listing.frontier))
            self._visits = visits = Visits(listing, np.zeros(listing.size, bool), self.tol / 20, idle=idle)
            if visits.is_stuck and listing.frontier.any() and listing.size < SHORT_LIST:  # there may be other classes
                listing.grow(most=SHORT_LIST)
                continue
            if visits.is_stuck:
                classes = closed_classes(listing.system.rates[visits.stuck][:, visits.stuck])
                return self._infinite(costs[visits.stuck][np.concatenate(classes)])
            found = self._value(visits, 1)
            if not listing.frontier.any() or np.isinf(found.value[0]):
                return found
            far, is_endless = self._far_costs(visits.arrived), self.renewal.has_infinite_mean
            # The time that is spent far out is infinite, so a cost that does not fade there has no total.
            is_far = self.renewal.are_far(listing.listed.rows) @ visits.arrived > visits.lost / 2
            if is_far and is_endless and np.abs(far[-1]).sum() >= 0.9 * np.abs(far[-min(len(far), 50)]).sum() > 0:
                return self._infinite(far[-1])
            size = np.array([visits.times @ np.abs(costs)])
            if before is not None:
                compared = found.against(before).beside(size)
                is_ahead = far.any() and not far[0].any()  # a cost that starts only further out
                is_met = compared.relative_error()[0] <= self.tol / 100 and not is_ahead
                if (is_met and (is_far or visits.lost < 1e-24)) or listing.size > min(self.most, MEDIUM_EFFORT.states):
                    return compared.plus(Estimate.one(0.0, is_ahead * visits.lost * np.abs(far).max()))
            before = found
            listing.widen(visits.arrived, visits.lost * 1e-10)
        raise ConvergenceError(
            f"the total has not converged on a list of {self.listing.size:,} states; give a finite t"
        )
