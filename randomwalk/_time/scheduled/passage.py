"""The law of a passage time under a schedule.

A path follows the schedule until hardly anything can still end, or up to a table's last change. From there on, the
passage is an ordinary one.
"""

import math
from copy import deepcopy
from functools import partial
from threading import RLock
from typing import Any

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array
from qtoeplitz._errors import warn
from qtoeplitz._resources import single_thread

from ..._sums import LOG_UNDERFLOW, SAFETY, Estimate
from ..passage import COPY_ONLY, NO_BOUND, PassageSteps, PassageTime, Query, Route, follow, infinite, passage_of
from ..systems import DENSITY, ENDED, GOING, Start
from .listing import ScheduledChain, ScheduledPath, one_start

#: For a moment, the path stops when what can still end is this share of the tolerance.
_SHARE_OF_TOL = 1e-8
#: A smaller share of the passages that end changes no digit of their chance.
_NEGLIGIBLE = 1e-18
#: A stretch's density is integrated by Gauss's rule on the panels between these shares of its length.
_PANELS = np.union1d(np.linspace(0, 1, 25), 2.0 ** -np.arange(5, 14))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_MAX_STEPS = 2**22


def remaining_chances(path: ScheduledPath, without_cost: bool = False) -> tuple[float, float]:
    """The chance of being in a state that is never left, and that of going on elsewhere.

    Such a state has no move at any later time that is tried, is never in the target, and may have to cost nothing.
    """
    listing, chain, factor = path.listing, path.chain, math.exp(path.scale)
    x = np.pad(path.x, (0, listing.size - len(path.x))).clip(0)
    stuck = np.flatnonzero((x > 0) & ~np.atleast_2d(listing.system.totals).any(axis=0) & ~listing.frontier)
    if len(new := np.setdiff1d(stuck, [*path.stays])) and x[stuck].sum() > x.sum() / 2:
        path.stays |= dict.fromkeys(new.tolist(), False)
        for t in chain.schedule.samples_after(path.time):
            (moves, target, cost), coding, rows = chain.at(t), listing.listed.coding, listing.listed.rows[new]
            source, to, _ = listing.read(moves, new)
            stays = ~np.isin(new, source[source != to])
            stays &= ~target.on(coding, rows) if target else True
            if not len(new := new[stays & (cost.on(coding, rows) == 0 if cost and without_cost else True)]):
                break
        path.stays |= dict.fromkeys(new.tolist(), True)
    dead = np.zeros(len(x), bool)
    dead[[k for k, stays in path.stays.items() if stays]] = True
    return float(x @ dead) * factor, float(x @ ~dead) * factor


class _Scheduled(Route):
    """It is its own solver. ``finite_part(order)`` is the mean of a power of the time, where that is finite."""

    def __init__(self, chain: ScheduledChain, starts: list[Start], tol: float) -> None:
        self._new_path = partial(ScheduledPath, chain, one_start(starts), chain.schedule.last, curves=True)
        self.path, self.tol = self._new_path(), tol
        self.discrete, self.lock, self._known = chain.schedule.discrete, RLock(), dict[Any, Estimate]()
        #: The passage after the last change, and the chance of getting that far.
        self._later: tuple[PassageTime | PassageSteps | None, Estimate] | None = None

    def __getstate__(self) -> dict[str, Any]:
        with self.lock:
            return deepcopy(vars(self) | {"lock": None, "_new_path": None})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, lock=RLock())

    @single_thread
    def __call__(self, query: Query, floor: float, tol: float) -> Estimate:
        with self.lock, np.errstate(all="ignore"):
            if self.path.model is not None and self.path.listing.is_broken:  # by an error, or an interrupt
                self.path = self._new_path()
            return query(self)

    def _onward(self) -> PassageTime | PassageSteps:
        """The passage from the path's law, under the rules after the last change."""
        if self.path.model is None:
            raise TooLargeError(COPY_ONLY)
        target = self.path.chain.at(self.path.end).target
        assert target is not None
        return passage_of(target, [self.path.onward()[0]], self.tol)

    def later(self) -> tuple[PassageTime | PassageSteps | None, Estimate]:
        """The path must be at its end."""
        if self._later is None:
            path = self.path
            weight = Estimate(np.array([path.going]), np.array([path.going * path.relative]), np.array([path.scale]))
            self._later = self._onward() if path.going > 0 else None, weight
        return self._later

    def _ask_later(self, query: Query, floor: float, count: int = 1) -> Estimate:
        """A chance or a moment of the later passage, times the chance of getting that far."""
        time, weight = self.later()
        found = time._solve(query, floor - min(self.path.log_going, 0)) if time else Estimate.zeros(count)
        return found if np.isinf(found.value).any() else found.times(weight)

    def _ended(self, count: int = 1) -> Estimate:
        path = self.path
        return Estimate.one(path.ended, path.ended_error + path.relative * path.ended).take(np.zeros(count, int))

    def _lost(self, count: int = 1, more: float = 0.0) -> Estimate:
        return Estimate.of(np.zeros(count), np.full(count, self.path.lost + more))

    def curve(self, row: int, times: Array, floor: float) -> Estimate:
        path = self.path
        beyond = times.max() + 1 if self.discrete else np.nextafter(times.max(), np.inf)
        asked = np.minimum(np.append(times, beyond), path.end)
        found = follow(path, row, asked, floor, self._ending).take(np.arange(len(times)))
        if self.discrete and row == DENSITY:
            found = found.plus(Estimate.of(np.array([path.atoms.get(t + 1, 0.0) for t in times.tolist()]), 0 * times))
        if path.time == path.end and len(late := np.flatnonzero(times >= path.end)):
            part = self._ask_later(lambda route: route.curve(row, times[late] - path.end, floor), floor, len(late))
            part = part.plus(self._ended(len(late))) if row == ENDED else part
            found.put(late, part.plus(self._lost(len(late))))
        return found

    def _ending(self) -> float | None:
        """The chance of ever ending, if little more can end."""
        if self.path.model is None:
            return float(self._known["ends"].plain()[0][0]) if "ends" in self._known else None
        return self.path.ended if remaining_chances(self.path)[1] < _NEGLIGIBLE * self.path.ended else None

    def _settle(self, order: int) -> tuple[float, float]:
        """Follow the path as far as a moment needs. Return what is stuck, and what may still end."""
        path = self.path
        if path.model is None:
            raise TooLargeError(COPY_ONLY)
        # A function that names a later time may do anything then.
        earliest = path.chain.schedule.last_mark() if path.end == math.inf else 0.0
        while path.time < path.end:  # each pass pays from the path's budget
            stuck, alive = remaining_chances(path)
            stretch = (path.end / path.time) ** order if path.time and path.end < math.inf else 1.0
            least = _SHARE_OF_TOL * self.tol * min(path.ended, stuck or 1) * (path.time > earliest)
            is_little = path.time and alive * stretch <= least
            # Only the passage after the last change can tell whether the rest takes for ever.
            if is_little and (path.end == math.inf or stuck or not alive or self._is_quick(order, alive)):
                return stuck, alive
            path.advance()
        return 0.0, 0.0

    def _is_quick(self, order: int, alive: float) -> bool:
        """Whether what is alive would add little to a moment if the last change came now."""
        if (key := ("onward", order)) not in self._known:
            self._known[key] = self._onward()._estimate(max(order, 1))
        return bool(
            alive * self._known[key].plain()[0][0] <= _SHARE_OF_TOL * self.tol * self.path.time ** max(order, 1)
        )

    def _remembered(self, key: Any, compute: Any) -> Estimate:
        if key not in self._known:
            self._known[key] = compute()
        return Estimate(*(part.copy() for part in self._known[key]))

    def chance(self, of_ending: bool) -> Estimate:
        def compute() -> Estimate:
            (stuck, alive), path = self._settle(0), self.path
            if path.time < path.end:
                never, ending = Estimate.one(stuck, stuck * path.relative), self._ended()
            else:
                never = self._ask_later(lambda route: route.chance(False), LOG_UNDERFLOW)
                ending = self._ask_later(lambda route: route.chance(True), LOG_UNDERFLOW).plus(self._ended())
            if not (never.value[0] or never.error[0]):
                return Estimate.one(float(of_ending), 0.0)
            return (ending if of_ending else never).plus(self._lost(more=alive))

        return self._remembered("ends" if of_ending else "never ends", compute)

    def finite_part(self, order: int) -> Estimate:
        def compute() -> Estimate:
            (_, alive), path = self._settle(order), self.path
            found = self._on_path(order).plus(Estimate.one(0.0, SAFETY * (path.lost + alive) * path.time**order))
            if path.time < path.end or not (time := self.later()[0]):
                return found
            if (chance := self._ask_later(lambda route: route.chance(True), LOG_UNDERFLOW)).value[0]:
                for k in range(order + 1):
                    term = chance.times(Estimate.one(math.comb(order, k) * path.end ** (order - k), 0.0))
                    moment = time.if_reached()._estimate(k) if k else Estimate.one(1.0, 0.0)
                    if moment.value[0] == np.inf:
                        return moment
                    found = found.plus(term.times(moment))
            return found

        return self._remembered(order, compute)

    def _on_path(self, order: int) -> Estimate:
        """What the passages that have ended on the path add to a moment."""
        path = self.path
        if self.discrete:
            if path.time > _MAX_STEPS:
                raise TooLargeError(
                    f"the passage takes over {_MAX_STEPS:,} steps, too many to sum; take a nearer target"
                )
            t, weights = np.arange(path.time), np.ones(int(path.time))
        else:
            ends = np.array([stretch.start for stretch in path.stretches] + [path.time])
            edges = np.unique(ends[:-1, None] + np.diff(ends)[:, None] * _PANELS)
            t = (edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2).ravel()
            weights = (np.diff(edges)[:, None] * _WEIGHTS / 2).ravel()
        values, errors = path.curve(t)[DENSITY].plain()
        powers, atoms = weights * (t + self.discrete) ** order, np.array([*path.atoms.items()]).reshape(-1, 2).T
        total = powers @ values + atoms[0] ** order @ atoms[1]
        # The rule is judged by how well it gives the chance of having ended.
        miss = abs(weights @ values + atoms[1].sum() - path.ended) / (path.ended or 1)
        return Estimate.one(total, powers @ errors + total * (SAFETY * miss + path.relative))

    def moment(self, order: int) -> Estimate:
        return infinite() if self.chance(False).value[0] else self.finite_part(order)


class _Reached(Route):
    """The same passage, given that it ends. Its upper tail is a difference, which a far one does not survive."""

    def __init__(self, whole: _Scheduled) -> None:
        self.whole = whole

    def __call__(self, query: Query, floor: float, tol: float) -> Estimate:
        return self.whole(lambda _: query(self), floor, tol)

    def curve(self, row: int, times: Array, floor: float) -> Estimate:
        chance = self.whole.chance(True)
        found = self.whole.curve(ENDED if row == GOING else row, times, floor + float(chance.log_value()[0]))
        values, errors = (found := found.times(chance.reciprocal())).plain()
        return Estimate.of((1 - values).clip(0), errors + 2e-16) if row == GOING else found

    def moment(self, order: int) -> Estimate:
        found = self.whole.finite_part(order)
        return found if found.value[0] == np.inf else found.times(self.whole.chance(True).reciprocal())

    def chance(self, of_ending: bool) -> Estimate:
        return Estimate.one(float(of_ending), 0.0)


class _Steps:
    """The ends of the support in discrete time, as far as the path shows them."""

    def __init__(self, whole: _Scheduled, must_end: bool = False) -> None:
        self.whole, self.must_end = whole, must_end

    def if_reached(self) -> "_Steps":
        return _Steps(self.whole, True)

    def _ends(self) -> tuple[Array, PassageTime | PassageSteps | None, float]:
        """The steps at which the path ends some passages, the later passage if there is one, and what is alive."""
        with (whole := self.whole).lock:
            (_, alive), path = whole._settle(0), whole.path
            steps = 1 + np.flatnonzero(path.curve(np.arange(path.time))[DENSITY].value)
            return np.union1d(steps, [*path.atoms]), whole.later()[0] if path.time == path.end else None, alive

    def fewest(self) -> float:
        steps, later, _ = self._ends()
        return float(steps[0] if len(steps) else self.whole.path.end + later.ppf(0) + 1 if later else math.inf)

    def most(self) -> float:
        steps, later, alive = self._ends()
        if not self.must_end and self.whole(lambda route: route.chance(False), LOG_UNDERFLOW, 0.0).value[0]:
            return math.inf
        if later and later.cdf(np.inf):
            return float(self.whole.path.end + later.if_reached().ppf(1))
        if alive:
            warn(NO_BOUND)
        return math.inf if alive else float(steps[-1])


@single_thread
def scheduled_passage(chain: ScheduledChain, starts: list[Start], tol: float) -> PassageTime | PassageSteps:
    """The law of the time until the chain is in the target of its rules."""
    if not chain.schedule.last:
        target = chain.at(0.0).target
        assert target is not None
        return passage_of(target, starts, tol)
    whole = _Scheduled(chain, starts, tol)
    if chain.schedule.discrete:
        return PassageSteps(whole, tol, _Reached(whole), _steps=_Steps(whole))
    return PassageTime(whole, tol, _Reached(whole))
