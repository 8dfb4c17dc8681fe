"""The law of a passage time, as users see it."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz import NotApplicableError, QToeplitzError
from qtoeplitz._base import Array
from qtoeplitz._distributions import Discrete, Distribution
from qtoeplitz._errors import quietly
from qtoeplitz._inputs import as_points

from ..._sums import LOG_UNDERFLOW, Estimate, warn_if_inaccurate
from ..systems import DENSITY, ENDED, GOING
from .routes import Query, Route, Solver

#: Quantiles with a smaller upper tail than this are compared with the chance that the passage never ends.
_RARE = 1e-14
#: A search for a quantile goes no further than this time.
_LATEST = 1e305
#: A chance below the exponential of this does not change its complement.
_LOG_NEGLIGIBLE = -40.0
#: A tail is flat at a time if a relative change of that, of the first size, changes it by the second share of that.
_NEAR, _FLAT = 1e-4, 0.05


class Support(Protocol):
    """The fewest and the most steps that a passage in discrete time can take."""

    def fewest(self) -> float: ...

    def most(self) -> float: ...

    def if_reached(self) -> "Support": ...


@dataclass(frozen=True, repr=False, eq=False)
class _Passage(Distribution):
    _solver: Solver
    _tol: float
    #: The solver of the time given that it is finite, unless it is that already.
    _reached: Solver | None = None
    #: These two are set during a search for quantiles. It issues no warning, needs no accuracy in tails below
    #: exp(``_floor``), and goes no further than ``_end``.
    _floor: float | None = None
    _end: float = math.inf
    #: Whether it is known that no state of the start lies in the set, not even one that is too rare to be listed.
    _takes_time: bool = False

    def __getstate__(self) -> dict[str, Any]:
        """A copy cannot call the model, so what is commonly asked is computed first."""
        rough = replace(self, _tol=0.5)
        with quietly():
            for ask in (
                lambda: [self.moment(k) for k in range(1, 5)],
                lambda: self.isf(1e-3),
                lambda: rough.isf(1e-13),
                lambda: (given := self.if_reached()) is self or (given.__getstate__(), rough.sf(given.isf(1e-15))),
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

    def _curve(self, row: int, t: Array, floor: float) -> Estimate:
        return self._solve(lambda route: route.curve(row, t, floor), floor)

    def _chance(self, of_ending: bool) -> float:
        found = self._solve(lambda route: route.chance(of_ending), LOG_UNDERFLOW)
        what = f"the chance of {'ever' if of_ending else 'never'} reaching the target"
        return float(np.clip(self._warn_if_inaccurate(found, what).plain()[0][0], 0, 1))

    def _tail(self, x: Array, upper: bool) -> Array:
        t, inverse = np.unique(x, return_inverse=True)
        floor = self._floor or LOG_UNDERFLOW
        # Each tail is the complement of the other where that is small, so that it is monotone to the last digit.
        going = self._curve(GOING, t, floor) if upper else self._going_for_complement(t)
        values, errors = going.plain()
        found = going if upper else Estimate.of(1 - values, errors)
        values, early = found.plain()[0], np.flatnonzero(values > 0.5)
        if len(early):
            least = max(floor, _LOG_NEGLIGIBLE)
            ended = self._solve(lambda route: route.curve(ENDED, t[early], least), 0.0 if upper else floor)
            chances, doubts = ended.plain()
            values[early] = 1 - chances if upper else chances
            found.put(early, Estimate.of(1 - chances, np.minimum(doubts, errors[early])) if upper else ended)
        self._warn_if_inaccurate(found, "a tail of the time")
        return (np.minimum if upper else np.maximum).accumulate(values)[inverse]

    def _going_for_complement(self, t: Array) -> Estimate:
        """The chance of going on, as exactly as its complement needs."""

        def query(route: Route) -> Estimate:
            values, errors = route.curve(GOING, t, _LOG_NEGLIGIBLE).plain()
            return Estimate(values, errors, np.zeros(len(t))).plus(Estimate.of(np.ones(len(t)), np.zeros(len(t))))

        values, errors = self._solve(query, _LOG_NEGLIGIBLE).plain()
        return Estimate.of((values - 1).clip(0), errors)

    def _tails(self, x: Array, upper: bool) -> Any:
        result = np.array(super()._tails(np.where(x == 0, -1.0, x) if self._takes_time else x, upper))
        if self._floor is None and (x == np.inf).any():
            result[x == np.inf] = self._chance(not upper)
        return result[()]

    def cdf(self, t: ArrayLike) -> Any:
        """Return P(T ≤ t). At ``np.inf`` it is the chance that the target is ever reached."""
        return super().cdf(t)

    def sf(self, t: ArrayLike) -> Any:
        """Return P(T > t). At ``np.inf`` it is the chance that the target is never reached."""
        return super().sf(t)

    def if_reached(self) -> Self:
        """Return the law of the time given that the target is reached, however rare that is.

        For a waiting time, it is that of the jobs that do not abandon.

        Returns
        -------
        PassageTime or PassageSteps
            A distribution of the same kind.

        Raises
        ------
        NotApplicableError
            If the target is never reached, or only with a chance below 1e-300.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> busy = Chain(lambda jobs: {jobs + 1: 2, jobs - 1: 1}, start=1).passage_time(until=lambda jobs: jobs == 0)
        >>> print(busy.mean(), f"{busy.if_reached().mean():.6f}")
        inf 1.000000
        """
        if self._reached is None:
            return self
        never = self._solve(lambda route: route.chance(False), LOG_UNDERFLOW)
        if not (never.value[0] or never.error[0]):
            return self
        if not self._solve(lambda route: route.chance(True), LOG_UNDERFLOW).value[0]:
            raise NotApplicableError(
                "the target is never reached, or only with a chance below 1e-300, so if_reached() has no law to give"
            )
        return self._given(self._reached)

    def _given(self, reached: Solver) -> Self:
        return replace(self, _solver=reached, _reached=None)

    def _log_tail(self, x: Array) -> Array:
        found = self._curve(GOING, x, -math.inf)
        if (large := found.log_value() > -math.log(2)).any():  # the caller takes these from the other tail
            found.put(large, Estimate.one(1.0, 0.0))
        return self._warn_if_inaccurate(found, "a tail of the time", log=True).log_value()

    def _time_past(self, below: Array, above: Array) -> float:
        """A time beyond the quantiles that have these lower and upper tails."""
        late = above < 0.5
        level, end = above[late].min() if late.any() else below.max(), 1.0
        while end < _LATEST and not (self.sf(end) <= level if late.any() else self.cdf(end) >= level):
            end *= 2
        return end + 1

    def _quantile(self, q: Array, upper: bool) -> Array:
        """Quantiles beyond the chance of ever reaching the set are infinite."""
        below, above, result = (1 - q, q, np.full(q.shape, np.inf)) if upper else (q, 1 - q, np.full(q.shape, np.inf))
        least = float(np.min(np.minimum(q, 1 - q), where=(q > 0) & (q < 1), initial=1))
        search, ending = replace(self, _floor=math.log(least) - 1), self._chance(True)
        finite = np.array((above > 0) & ((below < ending) | (ending == 1) | (below == 0)))
        if (rare := (above > 0) & (above < _RARE)).any():  # 1 - ending has too few digits for these
            finite[rare] = above[rare] > self._chance(False)
        if finite.any():
            search = replace(search, _end=search._time_past(below[finite], above[finite]))
            result[finite] = Distribution._quantile(search, q[finite], upper)
            for side in (True, False):  # a quantile is as good as the tail at it
                self._tails(result[finite & (below > 0) & ((above < 0.5) == side) & (result > 0)], side)
        is_instant = (above == 0).any() and self._tails(np.array(0.0), True) == 0
        return np.where((above == 0) & is_instant, 0.0, result)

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
    """The law of a time T, from `Chain.passage_time` or `ChainLaw.waiting_time`.

    It has the methods of a `scipy.stats` distribution. T is zero if the chain starts in the target, and infinite if it
    never gets there. A value whose estimated relative error passes ``tol`` comes with an `AccuracyWarning`.

    Examples
    --------
    >>> from randomwalk import Chain
    >>> time = Chain(lambda left: {left - 1: 1}, start=2).passage_time(until=lambda left: left == 0)
    >>> print(f"{time.mean():.6f} {time.sf(1):.6f}")
    2.000000 0.735759
    """

    def _quantile(self, q: Array, upper: bool) -> Array:
        """Where the tail is nearly flat, a small error of it moves a quantile far."""
        result = super()._quantile(q, upper)
        for row, which in ((GOING, (q < 0.5) == upper), (ENDED, (q < 0.5) != upper)):
            if len(t := result[which & (result > 0) & (result < np.inf) & (q > 0) & (q < 1)]):
                around = self._curve(row, np.concatenate([t * (1 - _NEAR), t * (1 + _NEAR)]), LOG_UNDERFLOW)
                values, errors = (part.reshape(2, -1) for part in around.plain())
                slopes = np.abs(values[1] - values[0]) / (2 * _NEAR)
                errors = errors.max(axis=0) * (slopes < _FLAT * values.max(axis=0)) / slopes.clip(1e-300)
                self._warn_if_inaccurate(Estimate.of(np.ones(len(t)), errors.clip(max=1e100)), "a quantile of the time")
        return result

    def pdf(self, t: ArrayLike) -> Any:
        """Return the density. It leaves out the probability that T is exactly zero, which is ``cdf(0)``."""
        t = as_points(t, "t")
        result, inside = np.zeros(t.shape), (t >= 0) & (t < np.inf)
        if inside.any():
            result[inside] = (
                self._warn_if_inaccurate(self._curve(DENSITY, t[inside], LOG_UNDERFLOW), "the density")
                .plain()[0]
                .clip(0)
                + 0.0
            )
        return result[()]


@dataclass(frozen=True, repr=False, eq=False)
class PassageSteps(_Passage, Discrete):
    """The law of a number T of steps: what a `PassageTime` is for a chain in discrete time.

    It has the methods of a discrete `scipy.stats` distribution.

    Examples
    --------
    >>> from randomwalk import Chain
    >>> steps = Chain(lambda heads: {heads + 1: 0.5}, 0, "discrete").passage_time(until=lambda heads: heads == 2)
    >>> steps.pmf([1, 2, 3]).round(6).tolist()
    [0.0, 0.25, 0.25]
    """

    _steps: Support = field(kw_only=True)
    _tie = 1e-11

    def _given(self, reached: Solver) -> Self:
        return replace(super()._given(reached), _steps=self._steps.if_reached())

    def _quantile(self, q: Array, upper: bool) -> Array:
        result = super()._quantile(q, upper)
        if (last := q == (not upper)).any():
            result = np.where(last, self._steps.most(), result)
        if (first := q == upper).any():
            result = np.where(first, self._steps.fewest() - 1, result)
        return result

    def _tails(self, x: Array, upper: bool) -> Any:
        return super()._tails(np.floor(x), upper)

    def _mass(self, k: Array, log: bool) -> Array:
        found, floor = Estimate.zeros(len(k)), -np.inf if log else LOG_UNDERFLOW
        for row, which in ((ENDED, np.flatnonzero(k == 0)), (DENSITY, np.flatnonzero(k > 0))):
            if len(which):
                found.put(which, self._curve(row, (k[which] - 1).clip(0), floor))
        self._warn_if_inaccurate(found, "a probability of the time", log)
        return found.log_value() if log else found.plain()[0]
