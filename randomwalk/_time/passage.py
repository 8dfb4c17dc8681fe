"""The time until a chain enters a set: each value from the first route that is accurate enough."""

import math
from collections.abc import Callable
from threading import RLock
from typing import Any

import numpy as np

from qtoeplitz._base import InvalidInputError, TooLargeError, single_thread

from .._discovery import MAX_STATES, Moves, parameters
from .._laws import Estimate
from .._structure import Values
from .by_modes import ByModes
from .on_list import OnList
from .path import MAX_COST
from .routes import Route
from .starts import Start
from .times import PassageSteps, PassageTime, Query
from .transient import FEW_STATES, LITTLE_COST, attempt

#: Modes are refined towards this share of the tolerance while that is cheap.
_AIM = 1e-3
#: No resolution of the modes has a smaller absolute error than this.
_NOISE = 1e-14
#: The list that is tried for a value which modes give, but too roughly.
_RESCUE = 150_000, 5e9


class _Solver:
    """Answers queries for one passage. What it has computed serves the next."""

    def __init__(self, listed: OnList, modes: ByModes) -> None:
        self.listed, self.modes, self.lock = listed, modes, RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Solver, (self.listed, self.modes)

    @single_thread
    def __call__(self, query: Query, floor: float, tol: float) -> Estimate:
        found: list[Estimate] = []

        def ask(route: Route) -> None:
            with np.errstate(all="ignore"):
                new = query(route)
                found[0].improve(np.arange(len(new.value)), new) if found else found.append(new)

        def miss() -> float:
            if not found:
                return math.inf
            with np.errstate(all="ignore"):
                errors = np.where(found[0].log_bound() <= floor, 0, found[0].relative_error())
            return float(np.nan_to_num(errors, nan=np.inf).max(initial=0))

        def is_within_reach() -> bool:
            """Whether some value that misses the tolerance is large enough for modes to meet it."""
            with np.errstate(all="ignore"):
                missing = ~(found[0].relative_error() <= tol / 10)
            return bool((found[0].log_bound()[missing] > max(math.log(_NOISE / tol), floor)).any())

        with self.lock:
            listed, refusal, unfit = self.listed, None, None
            # A list that has been grown once is not held back again.
            if attempt(ask, listed) is not None or miss() > tol:
                misses = []
                while (unfit := attempt(ask, self.modes)) is None:  # each pass climbs one of the few rungs
                    misses.append(miss())
                    stalled = len(misses) > 2 and misses[-1] > misses[-3] / 2
                    if misses[-1] <= _AIM * tol or stalled or not self.modes.refine(is_within_reach()):
                        break
            if miss() > tol:
                limits = (
                    _RESCUE
                    if found and miss() < 1e-2 or found and found[0].log_bound().max() < -10
                    else (MAX_STATES, MAX_COST)
                )
                if limits[0] > listed.most or not found:
                    listed.most, listed.budget = max(limits[0], listed.most), max(limits[1], listed.budget)
                    refusal = attempt(ask, listed)
            if not found:
                raise TooLargeError(f"{refusal}. Nor do modes serve: {unfit}")
            return found[0]


def passage_time(
    moves: Moves, starts: list[Start], until: Callable[..., Any], tol: float
) -> PassageTime | PassageSteps:
    """The law of the time until a condition on the state first holds."""
    parameters(until, moves.count, "until")

    def stops(state: Values) -> bool:
        try:
            answer = until(*state)
        except Exception as error:
            error.add_note(f"This was raised by until at the state {moves.show(state)}.")
            raise
        if answer is None or np.ndim(answer) or hasattr(answer, "__next__"):
            raise InvalidInputError(f"until must give True or False, but at {moves.show(state)} it gave {answer!a:.80}")
        return bool(answer)

    stops(starts[0].likely[0])
    listed = OnList(moves, starts, until, stops)
    listed.most, listed.budget = FEW_STATES, LITTLE_COST
    return (PassageSteps if moves.discrete else PassageTime)(_Solver(listed, ByModes(listed)), tol)
