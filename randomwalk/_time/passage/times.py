"""The law of a passage time, as users see it."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz import AccuracyWarning, QToeplitzError
from qtoeplitz._base import Array
from qtoeplitz._distributions import Discrete, Distribution
from qtoeplitz._inputs import as_points

from ..._sums import LOG_UNDERFLOW, Estimate, warn_if_inaccurate
from .routes import Route

Query = Callable[[Route], Estimate]


@dataclass(frozen=True, repr=False, eq=False)
class _Passage(Distribution):
    _solver: Callable[[Query, float, float], Estimate]
    _tol: float
    #: For a search: tails below the exponential of this may be rough and none warns; and where it ends.
    _floor: float | None = None
    _end: float = math.inf

    def __getstate__(self) -> dict[str, Any]:
        """A copy cannot call the model, so what is commonly asked is computed first."""
        rough = replace(self, _tol=0.5)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            for ask in (
                lambda: [self.moment(k) for k in range(1, 5)],
                lambda: self.isf(1e-3),
                lambda: rough.isf(1e-13),
            ):
                with suppress(QToeplitzError):
                    ask()
        return vars(self)

    def _describe(self) -> str:
        return "..."

    def _support(self) -> tuple[float, float]:
        return 0, self._end

    def _warn_if_inaccurate(self, found: Estimate, what: str, log: bool = False) -> Estimate:
        return warn_if_inaccurate(found, what, self._tol, log) if self._floor is None else found

    def _solve(self, query: Query, floor: float) -> Estimate:
        return self._solver(query, floor, self._tol)

    def _row(self, row: int, t: Array, floor: float) -> Estimate:
        return self._solve(lambda route: route.curve(row, t, floor), floor)

    def _ending(self) -> float:
        found = self._solve(lambda route: route.moment(0), LOG_UNDERFLOW)
        return float(
            np.clip(self._warn_if_inaccurate(found, "the chance of ever reaching the set").plain()[0][0], 0, 1)
        )

    def _tail(self, x: Array, upper: bool) -> Array:
        t, inverse = np.unique(x, return_inverse=True)
        floor = self._floor or LOG_UNDERFLOW
        # Each tail is the complement of the other where that is small, so that it is monotone to the last digit.
        going = self._row(0, t, floor) if upper else self._rough(t)
        values, errors = going.plain()
        found = going if upper else Estimate.of(1 - values, errors)
        values, early = found.plain()[0], np.flatnonzero(values > 0.5)
        if len(early):
            ended = self._solve(lambda route: route.curve(1, t[early], -40.0), 0.0 if upper else floor)
            chances, doubts = ended.plain()
            values[early] = 1 - chances if upper else chances
            found.put(early, Estimate.of(1 - chances, np.minimum(doubts, errors[early])) if upper else ended)
        self._warn_if_inaccurate(found, "a tail of the time")
        return (np.minimum if upper else np.maximum).accumulate(values)[inverse]

    def _rough(self, t: Array) -> Estimate:
        """The chance of going on, as exactly as its complement needs."""

        def query(route: Route) -> Estimate:
            values, errors = route.curve(0, t, -40.0).plain()
            return Estimate(values, errors, np.zeros(len(t))).plus(Estimate.of(np.ones(len(t)), np.zeros(len(t))))

        values, errors = self._solve(query, -40.0).plain()
        return Estimate.of((values - 1).clip(0), errors)

    def _tails(self, x: Array, upper: bool) -> Any:
        result = np.array(super()._tails(x, upper))
        if self._floor is None and (x == np.inf).any():
            result[x == np.inf] = 1 - self._ending() if upper else self._ending()
        return result[()]

    def cdf(self, t: ArrayLike) -> Any:
        """P(T ≤ t). At infinity it is the chance that the set is ever reached."""
        return super().cdf(t)

    def sf(self, t: ArrayLike) -> Any:
        """P(T > t)."""
        return super().sf(t)

    def _quantile(self, q: Array, upper: bool) -> Array:
        """Quantiles beyond the chance of ever reaching the set are infinite."""
        below, above, result = (1 - q, q, np.full(q.shape, np.inf)) if upper else (q, 1 - q, np.full(q.shape, np.inf))
        least = float(np.min(np.minimum(q, 1 - q), where=(q > 0) & (q < 1), initial=1))
        quiet, ending = replace(self, _floor=math.log(least) - 1), self._ending()
        finite = (above > 0) & ((below < ending) | (ending == 1) | (below == 0))
        if finite.any():
            top, end = np.argmax(np.where(finite, -above, -np.inf) + below * 1e-30), 1.0
            for _ in range(500):
                tail = quiet.sf(end) if above.flat[top] < 0.5 else quiet.cdf(end)
                if tail <= above.flat[top] if above.flat[top] < 0.5 else tail >= below.flat[top]:
                    break
                end *= 2
            result[finite] = Distribution._quantile(replace(quiet, _end=end + 1), q[finite], upper)
            for side in (True, False):  # a quantile is as good as the tail at it
                self._tails(result[finite & (below > 0) & ((above < 0.5) == side) & (result > 0)], side)
        return np.where((above == 0) & (self._tails(np.array(0.0), True) == 0), 0.0, result)

    def _estimate(self, order: int) -> Estimate:
        return self._solve(lambda route: route.moment(order), LOG_UNDERFLOW)

    def _moment(self, order: int) -> float:
        found = self._estimate(order)
        return (
            math.inf
            if found.value[0] == np.inf
            else float(self._warn_if_inaccurate(found, "a moment of the time").plain()[0][0])
        )

    def _variance(self) -> float:
        (mean, first), (square, second) = (self._estimate(order).plain() for order in (1, 2))
        if not np.isfinite(square[0]):
            return math.inf
        value, error = (square - mean**2).clip(0), second + 2 * mean * first
        if value[0] <= 1e-12 * square[0]:  # a time that is certain
            return 0.0
        return float(self._warn_if_inaccurate(Estimate.of(value, error), "the variance of the time").plain()[0][0])


@dataclass(frozen=True, repr=False, eq=False)
class PassageTime(_Passage):
    """The law of the time T until a chain enters a set, with the methods of a `scipy.stats` distribution.

    >>> from randomwalk import Chain
    >>> time = Chain(lambda left: {left - 1: 1}, start=2).passage_time(until=lambda left: left == 0)
    >>> print(f"{time.mean():.6f} {time.sf(1):.6f}")
    2.000000 0.735759
    """

    def pdf(self, t: ArrayLike) -> Any:
        """The density. A start inside the set is an atom at zero, which `cdf` shows."""
        t = as_points(t, "t")
        result, inside = np.zeros(t.shape), (t >= 0) & (t < np.inf)
        if inside.any():
            result[inside] = (
                self._warn_if_inaccurate(self._row(2, t[inside], LOG_UNDERFLOW), "the density").plain()[0].clip(0) + 0.0
            )
        return result[()]


@dataclass(frozen=True, repr=False, eq=False)
class PassageSteps(_Passage, Discrete):
    """The law of the number T of steps until a chain enters a set, with the methods of a discrete distribution.

    >>> from randomwalk import Chain
    >>> steps = Chain(lambda heads: {heads + 1: 0.5}, 0, "discrete").passage_time(until=lambda heads: heads == 2)
    >>> steps.pmf([1, 2, 3]).round(6).tolist()
    [0.0, 0.25, 0.25]
    """

    _longest: Callable[[], float] = field(kw_only=True)
    _tie = 1e-11

    def _quantile(self, q: Array, upper: bool) -> Array:
        result, last = super()._quantile(q, upper), q == (not upper)
        return np.where(last, self._longest(), result) if last.any() else result

    def _tails(self, x: Array, upper: bool) -> Any:
        return super()._tails(np.floor(x), upper)

    def _mass(self, k: Array, log: bool) -> Array:
        found, floor = Estimate.zeros(len(k)), -np.inf if log else LOG_UNDERFLOW
        for row, which in ((1, np.flatnonzero(k == 0)), (2, np.flatnonzero(k > 0))):
            if len(which):
                found.put(which, self._row(row, (k[which] - 1).clip(0), floor))
        self._warn_if_inaccurate(found, "a probability of the time", log)
        return found.log_value() if log else found.plain()[0]
