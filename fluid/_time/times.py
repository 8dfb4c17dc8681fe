"""The law of a passage time or a sojourn time, as users see it."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz import NotApplicableError
from qtoeplitz._base import EPS, TINY, Array
from qtoeplitz._distributions import Distribution, least_points
from qtoeplitz._errors import warn_inaccurate
from qtoeplitz._inputs import as_points

from .descent import SAME
from .inversion import Inversion
from .law import ABOVE, BELOW, DENSITY, Law

#: A value with a larger estimated relative error comes with a warning.
_TOLERANCE = 1e-6
#: The relative error that an inversion aims at. A quantile can have several times the error of its tail.
_AIM, _SEARCH_AIM = 3e-7, 5e-8
#: A smaller chance of arriving has lost digits to underflow, and cannot be divided by.
RAREST = 1e-300
#: Times are inverted this many at once, which bounds the work arrays.
_BATCH = 4096
#: A search for a quantile ends when the tail is this close to its target, and goes no further than this time.
_CLOSE, _LATEST = 1e-11, 1e295
#: The slope of a tail is taken over this share of the time, on both sides.
_NEAR = 1e-4
#: The logarithm of a value that is lost in its error is taken to lie within this distance of that error's.
_LOST = 50.0
_INVERSION_LIMIT = (
    "the law changes abruptly near that time, or the value is so small that rounding shows; use it with that error in "
    "mind, or ask about a time a little further from the abrupt change or less far out in the tail"
)
_DRIFT_LIMIT = "a mean drift this close to zero magnifies the rounding of the rates; make it zero, or move it away"


@dataclass(frozen=True, eq=False, repr=False)
class LevelTime(Distribution):
    """The law of a time T that a level takes, with the methods of a `scipy.stats` distribution.

    `passage_time` and `sojourn_time` return it. T is infinite if the level never arrives, and it has an atom at the
    time of each path that never changes speed. Every value is accurate relative to its own size, or comes with an
    `AccuracyWarning` if its estimated error passes 1e-6. Many times in one call cost little more than one.

    Examples
    --------
    >>> from fluid import FluidQueue
    >>> time = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).passage_time(level=4, phase=1)
    >>> print(f"{time.mean():g}", time.cdf([1.99, 2]).round(6))  # the straight way down has the chance exp(-2)
    8 [0.       0.135335]
    """

    _law: Law
    #: Whether this is the law given that T is finite.
    _given: bool = False
    #: Set during a search for quantiles, which issues no warning and comes back to the same series.
    _search: Inversion | None = None

    @property
    def _total(self) -> float:
        """What the probabilities of `_law` are divided by."""
        return self._law.ending if self._given else 1.0

    @property
    def _never(self) -> float:
        return 0.0 if self._given else self._law.never

    def _describe(self) -> str:
        return f"reached with probability {self._law.ending / self._total:.6g}"

    def _support(self) -> tuple[float, float]:
        return 0, np.inf

    def _logs(self, kind: int, t: Array, floor: float = math.log(TINY * EPS)) -> tuple[Array, Array]:
        """The logarithms of a tail or of the density at sorted times, and the values' relative errors."""
        law, inversion = self._law, self._search or Inversion(self._law, _AIM)
        with np.errstate(all="ignore"):
            passed = law.times.searchsorted(t * (1 + SAME), "right")
            known = np.append(0, law.masses.cumsum())[passed] if kind == BELOW else np.zeros(len(t))
            if kind == ABOVE:
                known = np.append(law.masses[::-1].cumsum()[::-1], 0)[passed] + self._never
            early, late = t <= law.earliest * (1 + SAME), t >= law.latest * (1 - SAME)
            sides, (value, error, scale) = np.where(early, BELOW, ABOVE), np.zeros((3, len(t)))
            beside = np.log([known + law.spread * (kind == 1 - side) / 2 for side in (BELOW, ABOVE)])
            inside, floor = np.flatnonzero(~early & ~late & (law.spread > 0)), floor + math.log(self._total)
            for part in (inside[k : k + _BATCH] for k in range(0, len(inside), _BATCH)):
                found = inversion(t[part], kind == DENSITY, beside[:, part], floor)
                sides[part], (value[part], error[part], scale[part]) = found
            if floor == -np.inf:  # A value lost in its error still gives the size of its logarithm.
                lost = (value < error) & (error < np.inf) & (sides == kind) & (known == 0)
                value[lost], error[lost] = error[lost], _LOST * error[lost]
            logs, errors = np.log(value.clip(0)) + scale, np.log(error) + scale
            if kind != DENSITY:
                logs = np.where(sides == kind, logs, np.log((law.spread - np.exp(logs)).clip(0)))
                doubts = (sides != kind) * law.spread_error + (kind == ABOVE and not self._given) * law.never_error
                logs, errors = np.logaddexp(logs, np.log(known)), np.logaddexp(errors, np.log(doubts))
            relative = np.where(errors <= floor + 40, 0, np.fmin(np.exp(errors - logs), np.inf))
        return logs - math.log(self._total), relative + self._given * law.spread_error / self._total

    def _warn(self, what: str, t: Array, errors: Array) -> None:
        if self._search is None and errors.max(initial=0) > _TOLERANCE:
            warn_inaccurate(f"{what} at {t[errors.argmax()]:.9g}", float(errors.max()), _TOLERANCE, _INVERSION_LIMIT)

    def _checked(self, value: float, error: float, what: str, remedy: str = _DRIFT_LIMIT) -> float:
        if self._search is None and error > _TOLERANCE:
            warn_inaccurate(what, error, _TOLERANCE, remedy)
        return value

    def _tail(self, x: Array, upper: bool) -> Array:
        t, inverse = np.unique(x, return_inverse=True)
        logs, errors = self._logs(ABOVE if upper else BELOW, t)
        self._warn("sf" if upper else "cdf", t, errors)
        values, accurate = np.exp(logs.clip(max=0)), errors <= _TOLERANCE
        values[accurate] = (np.minimum if upper else np.maximum).accumulate(values[accurate])
        return (np.maximum(values, self._never) if upper else np.minimum(values, self._chance(True)))[inverse]

    def _chance(self, of_ending: bool) -> float:
        return self._law.ending / self._total if of_ending else min(self._never, 1.0)

    def _tails(self, x: Array, upper: bool) -> Any:
        result = np.array(super()._tails(x, upper))
        if (x == np.inf).any():
            chance, law = self._chance(not upper), self._law
            error = 0 if self._given or not chance else (law.never_error if upper else law.spread_error) / chance
            what = f"the chance of {'never' if upper else 'ever'} arriving"
            result[x == np.inf] = self._checked(chance, error, what)
        return result[()]

    def _log_tail(self, x: Array) -> Array:
        t, inverse = np.unique(x, return_inverse=True)
        logs, errors = self._logs(ABOVE, t, -np.inf)
        self._warn("logsf", t, errors / np.where(np.isfinite(logs), abs(logs).clip(1), 1))
        return logs[inverse]

    def cdf(self, t: ArrayLike) -> Any:
        """P(T ≤ t), atoms included. At infinity it is the chance that the level ever arrives.

        Parameters
        ----------
        t : array_like
            Times, in any order.

        Returns
        -------
        float or ndarray
            The probability for each time.

        Examples
        --------
        >>> from fluid import MMBM
        >>> ruin = MMBM([[0]], drift=[1], variance=[2]).passage_time(level=1, phase=0)
        >>> print(ruin.cdf([1, float("inf")]).round(4))  # by time 1, and ever
        [0.2626 0.3679]
        """
        return self._tails(as_points(t, "t"), False)

    def sf(self, t: ArrayLike) -> Any:
        """P(T > t). At infinity it is the chance that the level never arrives.

        Parameters
        ----------
        t : array_like
            Times, in any order.

        Returns
        -------
        float or ndarray
            The probability for each time.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> time = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).passage_time(level=4, phase=1)
        >>> print(f"{time.sf(1000):.3e}")
        2.323e-28
        """
        return self._tails(as_points(t, "t"), True)

    def pdf(self, t: ArrayLike) -> Any:
        """The density, apart from the atoms, which `cdf` shows. Where it jumps it is the limit from the right.

        Parameters
        ----------
        t : array_like
            Times, in any order.

        Returns
        -------
        float or ndarray
            The density at each time.

        Examples
        --------
        >>> from fluid import MMBM
        >>> time = MMBM([[0]], drift=[-1], variance=[1]).passage_time(level=1, phase=0)
        >>> print(f"{time.pdf(1):.6f}")  # an inverse Gaussian law, with density 1 / sqrt(2 pi) at its mean
        0.398942
        """
        points, law = as_points(t, "t"), self._law
        result = np.zeros(points.shape)
        if law.spread and (inside := (points >= law.earliest * (1 - SAME)) & (points < np.inf)).any():
            times, inverse = np.unique(points[inside], return_inverse=True)
            logs, errors = self._logs(DENSITY, times)
            if (first := times <= law.earliest * (1 + SAME)).any():
                with np.errstate(all="ignore"):
                    density, errors[first] = law.first_density()
                    logs[first] = np.log(density / self._total)
            self._warn("pdf", times, errors)
            result[inside] = np.exp(logs)[inverse]
        return result[()]

    def if_reached(self) -> Self:
        """The law of the time given that it is finite, however rare that is.

        Returns
        -------
        LevelTime
            The conditional law; this law itself if the level is certain to arrive.

        Raises
        ------
        NotApplicableError
            If the level never arrives, or does so with a chance below 1e-300.

        Examples
        --------
        >>> from fluid import MMBM
        >>> ruin = MMBM([[0]], drift=[2], variance=[1]).passage_time(level=10, phase=0)
        >>> print(f"{ruin.cdf(float('inf')):.3e}", ruin.mean(), f"{ruin.if_reached().mean():g}")
        4.248e-18 inf 5
        """
        if self._law.ending < RAREST:
            raise NotApplicableError(
                "the level never reaches `until`, or does so with a chance below 1e-300, so there is no time given "
                "that it does; choose a nearer level"
            )
        return replace(self, _given=True) if self._never else self

    def _estimate(self, order: int) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            return self._law.moment(order) if self._given or self._law.is_certain else (np.inf, 0.0)

    def _moment(self, order: int) -> float:
        return self._checked(*self._estimate(order), "the mean" if order == 1 else f"the moment of order {order}")

    def _variance(self) -> float:
        (mean, first), (square, second), law = self._estimate(1), self._estimate(2), self._law
        if square == np.inf or not law.spread:
            return square if square == np.inf else float(law.masses @ (law.times - mean) ** 2 / law.ending)
        value, error = max(square - mean * mean, 0.0), (second + 2 * first) * square
        remedy = (
            _DRIFT_LIMIT if value > 1e-3 * square else "the time is nearly certain; measure its spread by interval()"
        )
        return self._checked(value, error / value if value else np.inf, "the variance", remedy)

    def rvs(self, size: Any = None, rng: Any = None) -> Any:
        """Independent draws, which are infinite where the level never arrives.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default it is one number.
        rng : int or numpy.random.Generator, optional
            A seed or a generator. By default fresh entropy is taken.

        Returns
        -------
        float or ndarray
            The draws.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> time = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).passage_time(level=4, phase=1)
        >>> print(f"{time.rvs(100, rng=0).min():g}")  # the straight way down
        2
        """
        return Distribution.rvs(replace(self, _search=Inversion(self._law, _SEARCH_AIM)), size, rng)

    def _grid(self, upper: bool, targets: Array) -> Array:
        """Times whose tails lie on both sides of all these targets, with each atom and a time just before it."""
        law = self._law
        grid = [0.0, *law.times, *(law.times * (1 - 2 * SAME))]
        for way in (-1, 1):
            elapsed = law.typical
            for count in range(1, 48):
                grid.append(time := min(law.earliest + elapsed, _LATEST))
                (log,), (error,) = self._logs(ABOVE if upper else BELOW, np.array([time]))
                beyond = ((np.exp(min(log, 0)) - targets) * (-way if upper else way) >= 0).all() or error > 1
                if beyond or not law.earliest * (1 + SAME) + 1 / _LATEST < time < min(law.latest, _LATEST):
                    break
                elapsed *= 2.0 ** (way * count)
        return np.unique(grid)

    def _on_atoms(self, q: Array, upper: bool) -> Array:
        """The quantiles that are atoms, and NaN for the others.

        They are recognised on the tail that was asked for, since the complement of a probability is rounded.
        """
        law, sign = self._law, -1 if upper else 1
        reached = self._tails(law.times, upper)
        slack = _CLOSE * np.minimum(reached, 1 - reached) + EPS * reached
        first = np.maximum.accumulate(sign * reached + slack).searchsorted(sign * q)
        before = np.append(sign * reached - law.masses / self._total, np.inf)[first]
        return np.where(sign * q > before, np.append(law.times, np.nan)[first], np.nan)

    def _quantile(self, q: Array, upper: bool) -> Array:
        """Search on whichever tail is the smaller. Quantiles beyond the chance of ever arriving are infinite."""
        law, search = self._law, replace(self, _search=self._search or Inversion(self._law, _SEARCH_AIM))
        below, above = (1 - q, q) if upper else (q, 1 - q)
        last, result = law.latest if law.spread else law.times.max(initial=0), search._on_atoms(q, upper)
        spare = np.where(above < 0.5, above - self._never, self._chance(True) - below)
        result = np.where(
            np.isnan(result) & (spare <= 0), np.where((spare == 0) & (law.ending > 0), last, np.inf), result
        )
        result = np.where(below == 0, 0.0, np.where((above == 0) & (spare == 0), last, result))
        for kind, targets in ((ABOVE, above), (BELOW, below)):
            falling = kind == ABOVE
            if (chosen := np.isnan(result) & ((above < 0.5) == falling)).any():
                tail, grid = partial(search._tails, upper=falling), search._grid(falling, targets[chosen])
                found = least_points(tail, targets[chosen], grid, falling=falling, close=_CLOSE)
                result[chosen] = np.where(found < _LATEST, found, np.inf)
                if self._search is None:
                    self._warn("the quantile", *search._quantile_errors(kind, np.unique(found[found < _LATEST])))
        return result

    def _quantile_errors(self, kind: int, t: Array) -> tuple[Array, Array]:
        """These quantiles with their relative errors: those of the tail, over its slope on logarithmic axes."""
        (before, _), (_, errors), (after, _) = (self._logs(kind, t * (1 + way * _NEAR)) for way in (-1, 0, 1))
        with np.errstate(all="ignore"):
            errors = np.fmin((errors + EPS) * 2 * _NEAR / abs(after - before), np.inf)
        # However inaccurate the tail is next to the earliest or the latest time, such a quantile is near that time.
        distances = np.minimum(t - self._law.earliest, abs(self._law.latest - t)) / t.clip(TINY)
        return t, np.where(distances < _TOLERANCE / 10, 0, errors)
