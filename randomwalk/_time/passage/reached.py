"""The law of a passage time, given that the passage ends.

Run backwards from their last move, the paths that reach the target are those of another Markov chain (Nagasawa). If v
has the mean time in each state, it moves from i to j at the rate v[j] q[j, i] / v[i], and it ends where the first chain
started. Its passage is certain and lasts as long. Nothing is subtracted, so a rare condition costs no digits.
"""

from contextlib import suppress
from copy import deepcopy
from threading import RLock
from typing import Any

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array
from qtoeplitz._resources import single_thread

from ..._sums import Estimate
from ..systems import FULL_EFFORT, MEDIUM_EFFORT, ListedSystem, Listing, Model, Path, Start, Target
from .moments import ANY_SHARE, ListedMoments
from .renewal import Renewal
from .routes import COPY_ONLY, Query, Route, follow, moment_terms
from .visits import Visits

#: States with less than this share of the longest mean time have lost their digits.
_LEAST_TIME = 1e-300
#: A value that misses the tolerance gets so many longer lists, each of which squares the last one's strictness.
_MAX_LISTS, _FIRST_STRICTNESS = 8, 1e-4
_ROUNDING = 1e-12


class _Reversed(Route):
    """The reversed chain on a list, from its start x. The paths that it lacks have the share ``missing``."""

    def __init__(self, listing: Listing, visits: Visits, x: Array, missing: float, relative: float) -> None:
        from scipy.sparse import csr_array

        old, times = listing.system, visits.times_from(x)
        if not times.any():  # every passage that ends does so at once, and any one state will do
            times = 1.0 * listing.in_target * x
        kept = np.flatnonzero(times > _LEAST_TIME * times.max())
        ends, at_once, times = times[kept] * old.exits[kept], float(x @ listing.in_target), times[kept]
        rates = csr_array(old.rates[kept][:, kept].T)
        rates.data *= times[rates.indices] / times.repeat(np.diff(rates.indptr))
        self.system = ListedSystem(rates, x[kept] / times, np.ones(len(kept)), old.discrete, old.depth)
        self.x, self.relative = ends / (ends.sum() + at_once), relative + _ROUNDING
        self.start, self.at_once = Start({}, missing=missing, relative=self.relative), at_once / (ends.sum() + at_once)
        self._path: Path | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_path": None}

    def curve(self, row: int, times: Array, floor: float) -> Estimate:
        if self._path is None:
            self._path = Path(Model(self.system), self.x, self.start, self.at_once, True)
        return follow(self._path, row, times, floor, lambda: None)

    def moment(self, order: int) -> Estimate:
        if not self.x.any():
            return Estimate.zeros(1)
        solve = self.system.solver(0.0, _ROUNDING * 100)
        terms = moment_terms(solve, solve(self.x), self.system.mass, order, self.system.discrete)
        error = self.start.missing + order * (self.relative + self.system.solve_error)
        return Estimate.one(terms.sum(), np.abs(terms).sum() * error)

    def chance(self, of_ending: bool) -> Estimate:
        return Estimate.one(float(of_ending), 0.0)


class Reached(Route):
    """It answers a query from the reversed chain on a list, and lengthens that list while the answer is too rough."""

    def __init__(self, target: Target, starts: list[Start], tol: float) -> None:
        self._solver: ListedMoments | None = ListedMoments(target, starts, Renewal(target, starts[0]), tol, False)
        self._solver.most = FULL_EFFORT.states
        #: The chains from each start on the last list, and that from the first start on the list before.
        self._chains, self._shorter = list[_Reversed](), list[_Reversed]()
        self._strictness, self._is_whole, self._lock = 1.0, False, RLock()

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return deepcopy(vars(self) | {"_solver": None, "_lock": None})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=RLock())

    def _lengthen(self) -> bool:
        """Go on to a longer list. Return whether there is one."""
        if (solver := self._solver) is None:
            return False
        if self._chains:
            listing = solver.listing
            if not (listing.frontier.any() or listing.starts[0].deeper) or listing.size > 2 * MEDIUM_EFFORT.states:
                return False
            self._strictness = max(min(self._strictness**2, _FIRST_STRICTNESS), 1e-250)
            if listing.frontier.any():
                listing.widen(solver.visits.arrived, solver.visits.lost * _FIRST_STRICTNESS)
        chance = solver.chance(True, self._strictness)
        while solver.listing.frontier.any() and solver.look_beyond(solver.visits.times, ANY_SHARE):  # there are few
            chance = solver.chance(True, self._strictness)
        listing, visits = solver.listing, solver.visits
        relative = visits.errors[0] / visits.ending + listing.starts[0].relative
        missing = solver.missed / chance.plain()[0][0]
        self._shorter = self._chains[:1]
        self._chains = [_Reversed(listing, visits, x, missing, relative) for x in visits.starts]
        self._is_whole = not (listing.frontier.any() or listing.starts[0].missing)
        return True

    @single_thread
    def __call__(self, query: Query, floor: float, tol: float) -> Estimate:
        with self._lock, np.errstate(all="ignore"):
            if not (self._chains or self._lengthen()):
                raise TooLargeError(COPY_ONLY)
            found = query(self)
            with suppress(TooLargeError, OverflowError):
                for _ in range(_MAX_LISTS):
                    unmet = ~(found.relative_error() <= tol / 10) & (found.log_bound() > floor)
                    if not (unmet.any() and self._lengthen()):
                        break
                    before, found = found, query(self)
                    if not (found.log_error() < before.log_error() - 1)[unmet].any():  # the list is not the cause
                        break
            return found

    def curve(self, row: int, times: Array, floor: float) -> Estimate:
        first, *others = (chain.curve(row, times, floor) for chain in self._chains)
        return first.against(others[0]) if others else first

    def moment(self, order: int) -> Estimate:
        """The paths that a list lacks may be long, so a moment is compared with that on a shorter list."""
        if not (self._shorter or self._is_whole):
            self._lengthen()
        found, *others = (chain.moment(order) for chain in self._chains + self._shorter * (not self._is_whole))
        for other in others:
            found = found.against(other)
        return found

    def chance(self, of_ending: bool) -> Estimate:
        return self._chains[0].chance(of_ending)
