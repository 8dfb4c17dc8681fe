"""The time until a chain enters a set: each value from the first route that is accurate enough."""

import math
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial
from threading import RLock
from typing import Any

import numpy as np

from qtoeplitz import QToeplitzError, TooLargeError
from qtoeplitz._resources import single_thread

from ..._budget import Attempt, Budget, Refinement
from ..._calls import MoveFunction
from ..._sums import LOG_UNDERFLOW, Estimate
from ..systems import FULL_EFFORT, MEDIUM_EFFORT, SMALL_EFFORT, ChainInModes, Cost, Effort, Start, Target, refusal_of
from .by_modes import ByModes
from .on_list import OnList
from .reached import Reached
from .renewal import Renewal
from .routes import Query, Route
from .step_range import StepRange
from .times import PassageSteps, PassageTime

#: Modes are refined towards this share of the tolerance while that is cheap.
_AIM = 1e-3
#: No resolution of the modes has a smaller absolute error than this.
_NOISE = 1e-14
#: Not even tilted modes resolve a value below the exponential of this.
_LEAST_TILTED = -55.0
#: The logarithm of a chance of going on at which a passage is nearly over.
_NEARLY_OVER = -3.0


class _Answer:
    """The best values that the routes have given for one query. Those below exp(floor) need no accuracy."""

    def __init__(self, query: Query, floor: float) -> None:
        self.query, self.floor = query, floor
        self.best: Estimate | None = None
        #: The miss of the route that was asked last.
        self.last_miss = math.inf

    def ask(self, route: Route) -> None:
        new = self.query(route)
        self.last_miss = self._miss(new)
        if self.best is None:
            self.best = new
        else:
            # Routes may disagree beyond their errors, so a value with some digits beats any with fewer.
            old, own = (np.nan_to_num(found.relative_error(), nan=np.inf) for found in (self.best, new))
            better = np.where(np.minimum(old, own) < 0.5, own < old, new.log_error() < self.best.log_error())
            self.best.put(better, new.take(better))

    @property
    def miss(self) -> float:
        """The largest relative error that counts."""
        return math.inf if self.best is None else self._miss(self.best)

    def _miss(self, found: Estimate) -> float:
        errors = np.where(found.log_bound() <= self.floor, 0, found.relative_error())
        return float(np.nan_to_num(errors, nan=np.inf).max(initial=0))

    def is_within_reach(self, tol: float, tilt: float = 0.0) -> bool:
        """Whether some value that misses the tolerance is large enough for modes to meet it."""
        assert self.best is not None
        missing = ~(self.best.relative_error() <= tol / 10)
        least = max(math.log(_NOISE / tol) / (1 - tilt), _LEAST_TILTED, self.floor)
        return bool((self.best.log_bound()[missing] > least).any())

    def is_too_small(self, tol: float) -> bool:
        """Whether some value that misses the tolerance is too small for modes with no tilt to meet it."""
        assert self.best is not None
        missing = ~(self.best.relative_error() <= tol) & (self.best.log_bound() > self.floor)
        return bool((self.best.log_value()[missing] < math.log(_NOISE / tol)).any())

    @property
    def is_good_enough(self) -> bool:
        """Whether it has two digits or is only of rare events, so that the longest list is not worth its time."""
        return self.best is not None and (self.miss < 1e-2 or self.best.log_bound().max() < -10)


class _Solver:
    """Answers queries for one passage. What it has computed serves the next."""

    def __init__(self, listed: OnList, modes: ByModes, tilted: list[ByModes] | None = None) -> None:
        self.listed, self.modes, self.tilted, self.lock = listed, modes, tilted, RLock()
        #: The largest miss that finer modes did not lessen. It stems from the start or from rounding.
        self.plateau = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies are made under the lock, since other threads may be extending the paths."""
        with self.lock:
            return _Solver, deepcopy((self.listed, self.modes, self.tilted or []))

    def _refine_modes(self, answer: _Answer, tol: float) -> QToeplitzError | None:
        """Ask ever finer modes. Return their refusal, if they have one."""
        refusals: list[QToeplitzError] = []

        def attempts() -> Iterator[Attempt[None]]:
            before = math.inf
            while (refusal := refusal_of(answer.ask, self.modes)) is None:  # each pass takes one of the few resolutions
                if before / 2 < answer.miss <= tol:
                    self.plateau = max(self.plateau, answer.miss)
                yield Attempt(None, before := answer.miss, 0.0 if before <= min(2 * self.plateau, tol) else before)
                if (answer.is_too_small(tol) and self._tilted()) or not self.modes.refine(answer.is_within_reach(tol)):
                    return
            refusals.append(refusal)

        Refinement[None](Budget(tol, aim=_AIM * tol)).run(attempts(), rounding=math.inf)
        return next(iter(refusals), None)

    def _tilted(self) -> list[ByModes]:
        self.tilted = self.modes.tilted() if self.tilted is None else self.tilted
        return self.tilted

    def _tilt_modes(self, answer: _Answer, tol: float) -> None:
        """Ask tilted modes, and refine them while the tolerance is missed but within their reach."""
        for route in self._tilted():
            if not (answer.miss > tol and answer.is_within_reach(tol, route.tilt)) or refusal_of(answer.ask, route):
                continue
            while answer.miss > tol and answer.is_within_reach(tol, route.tilt):  # there are few resolutions
                before = answer.last_miss
                if not route.refine(True) or refusal_of(answer.ask, route) or answer.last_miss > before / 2:
                    break

    def _lengthen(self, answer: _Answer, effort: Effort, tol: float) -> QToeplitzError | None:
        """Ask a list with these limits, which then stay. Return its refusal, if it has one."""
        self.listed.allow(effort)
        refusal = refusal_of(answer.ask, self.listed)
        if refusal is None and answer.miss > tol and self.listed.stop_being_rough():
            refusal_of(answer.ask, self.listed)
        return refusal

    @single_thread
    def __call__(self, query: Query, floor: float, tol: float) -> Estimate:
        answer, listed, refusal, unfit = _Answer(query, floor), self.listed, None, None
        with self.lock, np.errstate(all="ignore"):
            # A list will not have to grow much more if it has seen nearly every passage through, or if it has an end.
            if self._lengthen(answer, SMALL_EFFORT, tol) and (listed.log_going < _NEARLY_OVER or listed.looks_finite):
                self._lengthen(answer, MEDIUM_EFFORT, tol)
            if answer.miss > tol and (answer.best is None or answer.is_within_reach(tol)):
                unfit = self._refine_modes(answer, tol)
            # From an exact start a list is exact too, so it goes before tilted modes.
            if answer.miss > tol and answer.best is not None and listed.is_exact and listed.effort < MEDIUM_EFFORT:
                self._lengthen(answer, MEDIUM_EFFORT, tol)
            if answer.miss > tol and answer.best is not None:
                self._tilt_modes(answer, tol)
            if answer.miss > tol:
                effort = MEDIUM_EFFORT if answer.is_good_enough else FULL_EFFORT
                if effort > listed.effort or answer.best is None:
                    refusal = self._lengthen(answer, effort, tol)
        if answer.best is None:
            raise TooLargeError(f"{refusal}. The method of modes, which needs no list, failed too: {unfit}")
        return answer.best


def _solver_of(target: Target, starts: list[Start], tol: float, cost: Cost | None = None) -> _Solver:
    target(starts[0].likely[0])
    renewal = Renewal(target, starts[0])
    modes = ByModes(partial(ChainInModes, target.stopped, starts, target), renewal, cost=cost)
    solver = _Solver(OnList(target, starts, renewal, tol, cost), modes)
    solver.listed.allow(FULL_EFFORT if starts[0].reach else SMALL_EFFORT)
    return solver


def total_until(target: Target, starts: list[Start], cost: Cost, tol: float) -> Estimate:
    """The mean of the integral of a cost over the whole time before a passage."""
    return _solver_of(target, starts, tol, cost)(lambda route: route.moment(1), LOG_UNDERFLOW, tol)


def passage_time(
    moves: MoveFunction, starts: list[Start], until: Callable[..., Any], tol: float
) -> PassageTime | PassageSteps:
    """The law of the time until a condition on the state first holds."""
    return passage_of(Target(moves, until), starts, tol)


def passage_of(target: Target, starts: list[Start], tol: float) -> PassageTime | PassageSteps:
    """The law of the time until the target's chain enters it."""
    solver, reached = _solver_of(target, starts, tol), Reached(target, starts, tol)
    takes_time = starts[0].law is not None and starts[0].law._excludes(target.until)
    if target.moves.discrete:
        steps = StepRange(target.moves, starts[0], target)
        return PassageSteps(solver, tol, reached, _takes_time=takes_time, _steps=steps)
    return PassageTime(solver, tol, reached, _takes_time=takes_time)
