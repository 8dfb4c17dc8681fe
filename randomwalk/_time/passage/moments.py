"""The chance that a passage ends, and its moments, on a list that grows until they have settled.

The chance of leaving the list bounds the error of a probability, but not that of a mean: the states beyond may be
slow. So a moment is computed twice, with a frontier that absorbs and with one that reflects, and the rates beyond the
frontier are searched for places where the chain would linger.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from qtoeplitz import ConvergenceError, TooLargeError
from qtoeplitz._base import Array

from ..._budget import report
from ..._model import Values
from ..._sums import SAFETY, Estimate
from ..systems import LISTED_WHOLE, MEDIUM_EFFORT, SHARE_OF_TOL, SHORT_LIST, SMALL_EFFORT, Listing, Start, Target
from .renewal import Renewal
from .routes import infinite
from .visits import Visits

MAX_ROUNDS = 400
#: The drifts are consulted once a list of this many states still loses more than the second number.
_SUSPECT_SIZE, _SUSPECT_LOSS = 200, 1e-6
#: On a short list a moment aims at this relative error.
_AIM = 1e-11
#: A hump is listed if it may hold this share of the mean. In higher moments a rare and slow one counts for more.
_HUMP_SHARE, ANY_SHARE = 1e-9, 1e-300
#: What was cut off a starting law is judged by the rarest of its states, which hold this many times as much.
_FRINGE = 1e3
#: It is never cut off further out than this, so that its probabilities stay floats.
_LEAST_TAIL = 1e-280
#: From this many states on, a list is given up if its error falls like a power of its size, and would need the second.
_POWER_SIZE, _POWER_LIMIT = 50_000, 1_000_000


class _Trend:
    """How some errors fall as a list grows. Where a drift fades they fall only like a power of its size."""

    def __init__(self, renewal: Renewal) -> None:
        self.renewal, self.is_power, self._logs = renewal, False, dict[Any, dict[float, float]]()

    def is_hopeless(self, kind: Any, size: int, miss: float) -> bool:
        """Note an error that is ``miss`` times too large. Return whether no list would be long enough."""
        (logs := self._logs.setdefault(kind, {}))[math.log(size)] = math.log(min(miss, 1e300))
        sizes, misses = np.array([*logs.items()][-4:]).T
        powers = -np.diff(misses) / np.diff(sizes)
        if size >= _POWER_SIZE and len(powers) == 3 and 0 < powers[-1] < 1.1 * powers[0]:
            self.is_power = not (self.renewal.has_table or self.renewal.looks_finite)
        return self.is_power and len(powers) > 0 and misses[-1] > powers[-1] * math.log(_POWER_LIMIT / size)


class ListedMoments:
    """It has a list of its own, of up to ``most`` states. A long one is sized for ``tol`` if it may be ``rough``."""

    def __init__(self, target: Target, starts: list[Start], renewal: Renewal, tol: float, rough: bool = True) -> None:
        self._rough = SHARE_OF_TOL * tol * rough
        self.target, self.starts, self.renewal, self.tol, self.most = target, starts, renewal, tol, SMALL_EFFORT.states
        self._listing: Listing | None = None
        self._visits: Visits | None = None
        self._consults_drifts, self._lists_all, self._followed = False, False, set[Values]()
        #: The chance of ending after leaving the list, once that is known to be small because the chain escapes.
        self.returning: float | None = None
        #: The chance of the passages that the list lacked when a chance was last found.
        self.missed = 0.0
        self._trend = _Trend(renewal)

    @property
    def listing(self) -> Listing:
        if self._listing is None or self._listing.is_broken:
            self._followed, self._listing = set(), self._first_listing()
        self._listing.most = self.most
        return self._listing

    @property
    def visits(self) -> Visits:
        """Those from which the last answer came."""
        assert self._visits is not None
        return self._visits

    def _listing_from(self, starts: list[Start]) -> Listing:
        self._trend = _Trend(self.renewal)
        return Listing(self.target.stopped, starts, self.most, self.target, self._rough)

    def _first_listing(self) -> Listing:
        """A rare start may take very long, so a starting law is listed as far out as a short list allows."""
        start = self.starts[0]
        if start.deeper and not (start.noise or start.spreads) and start.size < SHORT_LIST / 2:
            power = (SHORT_LIST / start.size) ** (1 / max([1, *(len(term.spans) for term in start.terms)]))
            with suppress(TooLargeError, OverflowError):  # the user's rates may overflow so far out
                return self._listing_from(start.deeper(max(start.missing**power, _LEAST_TAIL)))
        return self._listing_from(self.starts)

    def _solve(self, reflects: bool = False) -> Visits:
        listing = self.listing
        dead = np.zeros(listing.size, bool)
        if self._consults_drifts and self.renewal.has_dead_cells:
            dead[listing.frontier] = self.renewal.are_dead(listing.listed.states(listing.frontier))
        return Visits(listing, dead, self.tol / 20, reflects)

    def _rounds(self) -> Iterator[Visits]:
        """The visits on the list as it stands. The caller lengthens it between rounds."""
        for _ in range(MAX_ROUNDS):
            listing, visits = self.listing, self._visits
            if self._lists_all and listing.frontier.any() and listing.size < LISTED_WHOLE:
                listing.require_room()
                listing.grow(most=LISTED_WHOLE)
                continue
            if visits is None or visits.system is not listing.system:
                self._visits = visits = self._solve()
                report(visits.lost)
            if visits.lost > _SUSPECT_LOSS and listing.size >= _SUSPECT_SIZE and not self._consults_drifts:
                if not self.renewal.looks_finite:
                    self._consult_drifts()
                    continue
                if visits.lost > 0.5 and not self._lists_all:
                    self._lists_all = True
                    continue
            yield visits
        raise ConvergenceError(
            f"the passage time has not converged on a list of {self.listing.size:,} states; take a nearer target, or "
            "give the counters capacities"
        )

    def _consult_drifts(self) -> None:
        if not self._consults_drifts and self.renewal.has_dead_cells:
            self._visits = None
        self._consults_drifts = True

    def look_beyond(self, times: Array, share: float) -> bool:
        """Return whether there was news from beyond the list: of an escape, a threshold or a hump. Those are listed."""
        listing, renewal = self.listing, self.renewal
        listed = listing.listed
        if renewal.has_table and not self._consults_drifts and not renewal.has_finite_mean:
            self._consult_drifts()
            return True
        bounds = {axis: value + 2 for axis, value in renewal.thresholds.items()}
        if renewal.has_dead_cells or math.prod(bounds.values()) <= SHORT_LIST:
            unread = listing.moduli(listed.rows[listing.frontier])[:, list(bounds)]
            if bounds and listing.size <= self.most and (unread < list(bounds.values())).all(axis=1).any():
                listing.grow(bounds=bounds)
                return True
        if not (humps := [hump for hump in renewal.humps(listed, times, share) if hump.state not in self._followed]):
            return False
        self._consult_drifts()
        self._followed.update(hump.state for hump in humps)
        if renewal.has_infinite_mean or (renewal.has_table and renewal.has_finite_mean):
            humps = [hump for hump in humps if not hump.is_endless]
        if not humps:
            return True
        spans = {axis: span for axis in range(listed.moves.count) if (span := listed.span(axis))[0] <= span[1]}
        peaks = listing.moduli(np.concatenate([listed.coding.encode([hump.state for hump in humps]), listed.rows]))
        bounds = {k: 1 + int(max(1.05 * peaks[: len(humps), k].max() + 2, peaks[:, k].max(), 0)) for k in spans}
        size = listing.size * math.prod((bounds[axis] - low) / (high + 1 - low) for axis, (low, high) in spans.items())
        if size > self.most or not listing.grow(bounds=bounds):
            self._followed.difference_update(hump.state for hump in humps)
            raise TooLargeError(
                f"the chain may linger near {listed.moves.show(humps[0].state)}, as its drift leads there or its moves "
                f"are slow there. Including it takes about {size:.1e} states, and the limit is {self.most:,}. If the "
                f"chain is not meant to go there, give {listed.moves.names[humps[0].axis]} a capacity"
            )
        return True

    def chance(self, of_ending: bool, strictness: float = 1.0) -> Estimate:
        """The chance that the passage ends, or that it never does. A tiny one keeps its digits while there is room.

        A ``strictness`` below 1 lowers the error that is allowed.
        """
        while True:  # each pass squares the tail
            found, start = self._chance_on_list(of_ending, strictness), self.listing.starts[0]
            if not found.error[0] or start.missing < _AIM * strictness * found.plain()[0][0] or not self._deepen(start):
                return found

    def _chance_on_list(self, of_ending: bool, strictness: float) -> Estimate:
        before: Visits | None = None
        for visits in self._rounds():
            listing, kind = self.listing, self.renewal.kind if self._consults_drifts else None
            if not (math.isfinite(visits.lost) or visits.is_stuck):  # the mean times overflow
                is_open = listing.frontier.any()
                if is_open and listing.size < 2 * SHORT_LIST:  # even a very rare way to get stuck would count
                    listing.grow(most=2 * SHORT_LIST)
                    continue
                if not is_open or (self.renewal.has_finite_mean and self._holds_thresholds()):
                    return Estimate.one(float(of_ending), 0.0)
            never = visits.never + visits.lost * (kind == "transient")
            least = (visits.ending if of_ending else min(never or 1, visits.ending)) * strictness
            error, is_defective = visits.lost, visits.is_stuck or kind == "transient"
            allowed = listing.allowed_loss() * (least if listing.size < SHORT_LIST else max(least, 1e-3 * strictness))
            if is_defective and listing.size <= self.most:
                allowed = min(allowed, SHARE_OF_TOL * self.tol * least)
            if kind == "null recurrent" and not visits.is_stuck:
                error = 0.0
            elif kind == "transient" and before is not None and before.system is not visits.system:
                # Less returns from this frontier than from the last, if no threshold lies ahead.
                is_near = ~self.renewal.are_far(listing.listed.rows)
                error = min(error, visits.chance_of_ending(before.arrived) + visits.arrived @ is_near)
                self.returning = error if error <= allowed else None
            is_short = error > (allowed := max(allowed, 1e-300))
            self.missed = (visits.lost if kind == "null recurrent" else error) + listing.starts[0].missing
            is_known = kind != "transient" or error < visits.lost
            if is_short and not (is_known and self._trend.is_hopeless("chance", listing.size, error / allowed)):
                listing.widen(visits.arrived, allowed)
            elif is_defective:
                # An error that falls like a power is only the first term of a slow series.
                value, error = visits.ending if of_ending else never, min(error * (1 + 30 * is_short), visits.lost)
                return Estimate.one(value, error + listing.starts[0].missing + visits.errors[not of_ending])
            elif of_ending or not listing.frontier.any() or not self.look_beyond(visits.times, ANY_SHARE):
                return Estimate.one(float(of_ending), error * (is_short and kind != "positive recurrent"))
            before = visits
        raise AssertionError

    def _holds_thresholds(self) -> bool:
        """Whether all the frontier is well beyond the values at which rates were seen to change."""
        return bool(self.renewal.are_far(self.listing.listed.rows[self.listing.frontier]).all())

    def _value(self, visits: Visits, order: int, x: Array | None = None) -> Estimate:
        return visits.moment(order, x)

    def moment(self, order: int) -> Estimate:
        """A moment, which may be infinite. A starting law is followed further out while its fringe matters."""
        while True:  # each pass squares the tail
            found, start = self._moment_on_list(order), self.listing.starts[0]
            if np.isinf(found.value[0]) or not start.missing:
                return found
            x, size = self.visits.starts[0], np.abs(found.plain()[0])
            last = np.sort(x[x > 0])
            count = max(int(last.cumsum().searchsorted(_FRINGE * start.missing)), start.deeper is not None)
            rarest = x * (x <= last[count - 1]) * min(_FRINGE * start.missing / last[0], 1) if count else None
            fringe = np.zeros(1) if rarest is None else self._value(self.visits, order, rarest).plain()[0]
            error = SAFETY * (np.abs(fringe) + size * start.missing)
            found = found.plus(Estimate.of(np.zeros(1), error))
            if error[0] <= _AIM * size[0] or not self._deepen(start):
                return found

    def _deepen(self, start: Start) -> bool:
        """Start again from a law that is cut off further out. Return whether there is one that fits."""
        if start.deeper and not start.noise and start.missing > 1e3 * _LEAST_TAIL:
            with suppress(TooLargeError, OverflowError):
                if (starts := start.deeper(max(start.missing**2, _LEAST_TAIL)))[0].missing < start.missing / 2:
                    self._followed, self._listing = set(), self._listing_from(starts)
                    return True
        return False

    def _moment_on_list(self, order: int) -> Estimate:
        errors = [math.inf, math.inf]
        for visits in self._rounds():
            listing = self.listing
            if visits.is_stuck or (self._consults_drifts and self.renewal.has_infinite_mean):
                return infinite()
            allowed = listing.allowed_loss()
            is_slow = visits.lost > allowed and self._trend.is_hopeless("lost", listing.size, visits.lost / allowed)
            if visits.lost > allowed and not self._trend.is_power:
                listing.widen(visits.arrived, allowed)
                continue
            if (found := self._value(visits, order)).value[0] == np.inf:
                return found
            if listing.frontier.any():
                reflected = self._solve(reflects=True)
                if self.look_beyond(reflected.times, _HUMP_SHARE if order == 1 else ANY_SHARE):
                    continue
                found = found.against(self._value(reflected, order))
                errors.append(float(found.relative_error()[0]))
                miss = errors[-1] / (_AIM if listing.size < SHORT_LIST else self.tol / 3)
                # An error that falls only like a power of the list's length would take too long. A large one may rest.
                is_slow |= errors[-3] / 10 < errors[-1] and (errors[-1] < 100 or listing.size > MEDIUM_EFFORT.states)
                is_slow |= miss > 1 and self._trend.is_hopeless(order, listing.size, miss)
                if miss > 1 and listing.size <= self.most and not is_slow:
                    flows = sum(own.arrived / (own.lost or 1) for own in (visits, reflected))
                    listing.widen(np.nan_to_num(flows), 1 / max(miss, 1e3))
                    continue
            if others := visits.starts[1:]:
                found = found.against(self._value(visits, order, others[0]))
            return found.plus(Estimate(np.zeros(1), listing.starts[0].relative * np.abs(found.value), found.scale))
        raise AssertionError
