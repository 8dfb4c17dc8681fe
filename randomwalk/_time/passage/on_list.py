"""The law of a passage time on listed states. Nothing subtracts, so rare events keep their accuracy."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array

from ..._sums import Estimate
from ..systems import (
    GOING,
    SHARE_OF_TOL,
    SHORT_LIST,
    SMALL_EFFORT,
    Cost,
    Effort,
    Listing,
    Model,
    Path,
    Start,
    Target,
)
from .moments import ListedMoments
from .renewal import Renewal
from .routes import COPY_ONLY, Route, follow
from .totals import ListedTotal

#: A starting law is not cut off further out than this, nor is a list made to lose less than the exponential of this.
_LEAST_TAIL, _LEAST_LOG = 1e-290, -600.0


class _Curves:
    """The paths from each start, on a list that grows with them or on one that the chain escapes from."""

    def __init__(self, listing: Listing, returning: float | None = None) -> None:
        model: Model = listing if returning is None else listing.escaping()
        self.listing, self.paths = listing, list[Path]()
        for x, start in zip(listing.start_vectors(), listing.starts, strict=True):
            start = replace(start, missing=start.missing + (returning or 0))
            self.paths.append(Path(model, x * ~listing.in_target, start, float(x @ listing.in_target), True))

    def __getstate__(self) -> dict[str, Any]:
        return {"paths": self.paths}


class OnList(Route):
    """Its lists and paths are limited by an ``effort``, which its owner may raise. A ``cost`` weighs its mean."""

    def __init__(
        self, target: Target, starts: list[Start], renewal: Renewal, tol: float, cost: Cost | None = None
    ) -> None:
        self.target, self.starts, self.renewal, self.tol = target, starts, renewal, tol
        self.effort, self.is_exact, self._rough = SMALL_EFFORT, not starts[0].noise, SHARE_OF_TOL * tol
        self._solver: ListedMoments | None = (
            ListedTotal(target, starts, renewal, tol, cost) if cost else ListedMoments(target, starts, renewal, tol)
        )
        self._growing: _Curves | None = None
        self._escaping: _Curves | None = None
        #: The moments by order and the chances by name, each with the most states that it was allowed.
        self._known: dict[int | str, tuple[Estimate, int]] = {}
        self._refused_states, self._log_strictness, self._has_outgrown = -1, -20.0, False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | dict.fromkeys(("target", "starts", "renewal", "_solver"))

    @property
    def log_going(self) -> float:
        """The logarithm of the chance that the passage goes on, as far as it has been followed."""
        return self._growing.paths[0].log_going if self._growing else 0.0

    @property
    def looks_finite(self) -> bool:
        """Whether the chain seems to have only finitely many states before the target."""
        return self._solver is not None and self.renewal.looks_finite

    def allow(self, effort: Effort) -> None:
        """Raise the limits."""
        self.effort = max(self.effort, effort)

    def stop_being_rough(self) -> bool:
        """Start again with lists that lose as little as they can. Return whether the last one lost more."""
        if self._solver is None or self._growing is None or not self._growing.listing.is_rough:
            return False
        self._rough, self._growing = 0.0, None
        return True

    def _remembered(self, key: int | str) -> Estimate:
        found, states = self._known.get(key, (None, -1))
        if self._solver and (found is None or (states < self.effort.states and found.relative_error()[0] > self.tol)):
            self._solver.most = self.effort.states
            found = self._solver.moment(key) if isinstance(key, int) else self._solver.chance(key == "ends")
            self._known[key] = found, self.effort.states
        if found is None:
            raise TooLargeError(COPY_ONLY)
        return Estimate(*(part.copy() for part in found))

    def moment(self, order: int) -> Estimate:
        return self._remembered(order)

    def chance(self, of_ending: bool) -> Estimate:
        return self._remembered("ends" if of_ending else "never ends")

    def _ending(self) -> float | None:
        """The chance of ending, if it can be found within the limits."""
        if self._refused_states != self.effort.states:
            try:
                return float(self.chance(True).plain()[0][0])
            except TooLargeError:
                self._refused_states = self.effort.states
        return None

    def _new_curves(self, starts: list[Start], strictness: float = 1.0) -> _Curves:
        rough = self._rough if strictness == 1 else 0.0
        return _Curves(Listing(self.target.stopped, starts, self.effort.states, self.target, rough, strictness))

    def _read(self, curves: _Curves, row: int, times: Array, floor: float) -> Estimate:
        if self._solver and curves is not self._escaping:
            curves.listing.most = self.effort.states
        for path in curves.paths:
            path.budget = self.effort.cost
        first, *others = (follow(path, row, times, floor, self._ending) for path in curves.paths)
        return first.against(others[0]) if others else first

    def _escapes(self) -> bool:
        """Whether the chain leaves for good, so that a fixed list serves for all time."""
        if self._escaping is None and self._solver and not self.looks_finite and self.renewal.kind == "transient":
            returning = None if self._ending() is None else self._solver.returning
            self._escaping = None if returning is None else _Curves(self._solver.listing, returning)
        return self._escaping is not None

    def curve(self, row: int, times: Array, floor: float) -> Estimate:
        followed = self._growing.paths[0].time if self._growing else 0.0
        if not (self._has_outgrown and times.max() > followed and self._escapes()):
            try:
                return self._on_growing_list(row, times, floor)
            except TooLargeError:
                self._has_outgrown = self._growing is not None
                if not (self._has_outgrown and self._escapes()):
                    raise
        assert self._escaping is not None
        return self._read(self._escaping, row, times, floor)

    def _on_growing_list(self, row: int, times: Array, floor: float) -> Estimate:
        if self._solver and (self._growing is None or self._growing.listing.is_broken):
            self._growing = self._new_curves(self.starts)
        if self._growing is None:
            raise TooLargeError(COPY_ONLY)
        found = self._read(self._growing, row, times, floor)
        seems_unreachable = row != GOING and self._growing.paths[0].lost and not found.value.any()
        if seems_unreachable and self._ending() == 0 and not self.chance(True).error[0]:
            return Estimate.zeros(len(times))
        with suppress(TooLargeError, OverflowError):
            while self._solver and (better := self._for_far_tail(found, floor)):  # each pass goes much further out
                found, self._growing = self._read(better, row, times, floor), better
                better.listing.strictness = 1.0
        return found

    def _for_far_tail(self, found: Estimate, floor: float) -> _Curves | None:
        """New paths, if what was cut off the starting law, or what a short list lost early on, spoils these values."""
        assert self._growing is not None
        listing, path = self._growing.listing, self._growing.paths[0]
        start, smallest = listing.starts[0], max(float(found.log_value().min()), floor, _LEAST_LOG)
        if (
            self.is_exact
            and start.deeper
            and start.missing > max(self.tol / 10 * math.exp(smallest), 1e3 * _LEAST_TAIL)
        ):
            starts = start.deeper(max(start.missing**2, 1e-16 * math.exp(smallest), _LEAST_TAIL))
            if starts[0].missing < start.missing / 2:
                return self._new_curves(starts, starts[0].missing / self.starts[0].missing)
        smallest = max(min(smallest, path.log_going + 20), floor, _LEAST_LOG)
        is_spoilt = path.lost - start.missing > 1e-9 * math.exp(smallest) > 1e6 * start.missing
        if is_spoilt and listing.size < SHORT_LIST and smallest < self._log_strictness:
            self._log_strictness = smallest - 5
            return self._new_curves(listing.starts, math.exp(smallest))
        return None
