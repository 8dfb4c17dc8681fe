"""The law of one coordinate, or of an integer function of the state."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz._base import Array, cached_property
from qtoeplitz._distributions import Discrete

from .._model import FARTHEST, Frame
from .._sums import LOG_UNDERFLOW, Estimate, Source
from .variables import Counter, Variable

#: Below this, 1 - sf has lost too many digits, and the distribution function is summed instead.
_SMALL_CDF = 1e-3
#: A variance below this share of the second moment has lost too much by subtraction, and is summed.
_CANCELLED = 1e-3


@dataclass(frozen=True, repr=False, eq=False)
class Marginal(Discrete):
    """The law of one coordinate or function X of the state, from `ChainLaw.marginal`.

    It has the methods of a discrete `scipy.stats` distribution. A value whose estimated relative error passes the
    ``tol`` of the solve comes with an `AccuracyWarning`.

    Attributes
    ----------
    axis
        The position of the coordinate, or None for a function of the state.

    Examples
    --------
    >>> from randomwalk import models
    >>> jobs = models.tandem(1, [2, 3]).stationary().marginal("q0")
    >>> print(f"{jobs.sf(2):.6f} {jobs.ppf(0.99):g}")
    0.125000 6
    """

    _variable: Variable
    _name: str
    #: The position of the coordinate, or None for a function of the state.
    axis: int | None
    #: For a search: tails below the exponential of this may be rough, and none warns.
    _floor: float | None = None
    _start: float | None = None
    _tie = 1e-11

    def _describe(self) -> str:
        return self._name

    def _support(self) -> tuple[float, float]:
        start, end = self._variable.support()
        return start if self._start is None else self._start, end

    def _points(self, k: Array) -> Array:
        return k.clip(-FARTHEST, FARTHEST).astype(np.int64)

    def _estimate(self, compute: Callable[[Array, float], Estimate], k: Array, floor: float) -> Estimate:
        unique, inverse = np.unique(self._points(k), return_inverse=True)
        return compute(unique, floor).take(inverse)

    def _mass(self, k: Array, log: bool) -> Array:
        found = self._estimate(self._variable.masses, k, -np.inf if log else LOG_UNDERFLOW)
        self._variable.source.warn_if_inaccurate(found, f"a probability of {self._name}", log)
        return found.log_value() if log else found.plain()[0]

    def _tail(self, x: Array, upper: bool) -> Array:
        floor = LOG_UNDERFLOW if self._floor is None else self._floor
        found = self._estimate(self._variable.above, x, floor if upper else max(floor, -2))
        if not upper:
            above, errors = found.plain()
            found = Estimate.of(1 - above, errors + 1e-16)
            if len(small := np.flatnonzero(1 - above < _SMALL_CDF)):
                found.improve(small, self._estimate(self._variable.below, x[small], floor))
        if self._floor is None:
            self._variable.source.warn_if_inaccurate(found, f"a tail of {self._name}")
        return found.plain()[0]

    def _log_tail(self, x: Array) -> Array:
        found = self._estimate(self._variable.above, x, -np.inf)
        return self._variable.source.warn_if_inaccurate(found, f"a tail of {self._name}", log=True).log_value()

    def cdf(self, k: ArrayLike) -> Any:
        """Return P(X ≤ k), for a number or an array."""
        return super().cdf(k)

    def sf(self, k: ArrayLike) -> Any:
        """Return P(X > k), for a number or an array. A small value is not computed as ``1 - cdf(k)``."""
        return super().sf(k)

    def _rough(self) -> "Marginal":
        """The same law, to about two digits."""
        return replace(self, _variable=self._variable.rough())

    def _search(self, q: Array, upper: bool) -> Array:
        """The quantiles, with no word on their accuracy."""
        least = float(np.min(np.minimum(q, 1 - q), where=(q > 0) & (q < 1), initial=1))
        quiet, start = replace(self, _floor=math.log(least) - 1), self._support()[0]
        if isinstance(counter := self._variable, Counter):
            quiet = replace(quiet, _variable=replace(counter, source=counter.source.lenient()))
        if start == -np.inf:
            trials = -(4.0 ** np.arange(30))
            quiet = replace(quiet, _start=next((k for k in trials if quiet.cdf(k) < least / 2), trials[-1]))
        return np.where(q == upper, start - 1, Discrete._quantile(quiet, q, upper))

    def _quantile(self, q: Array, upper: bool) -> Array:
        inside = (q > 0) & (q < 1)
        self._variable.source.least_tail(float(np.min(q if upper else 1 - q, where=inside, initial=1)))
        result, right = self._search(q, upper), (q > 0.5) != upper
        for side in (True, False):  # a quantile is as good as the tails on either side of it
            k = result[inside & (right == side)]
            self._tails(np.nextafter(k, -np.inf) if side else k, side)
        return result

    def _moment(self, order: int) -> float:
        self._variable.source.warn_if_no_moment(self.axis, order)
        found = self._variable.moment(order)
        if order % 2 and self._support()[0] < 0:  # terms of both signs cancel by nature
            size = self._variable.moment(order + 1).plain()[0] ** (order / (order + 1))
            found = found.beside(size)
        return float(self._variable.source.warn_if_inaccurate(found, f"a moment of {self._name}").plain()[0][0])

    def _variance(self) -> float:
        self._variable.source.warn_if_no_moment(self.axis, 2)
        if (summed := self._variable.variance()) is not None:
            return float(
                self._variable.source.warn_if_inaccurate(summed, f"the variance of {self._name}").plain()[0][0]
            )
        mean, (second, error) = self.mean(), self._variable.moment(2).plain()
        value = second - mean**2
        if value[0] < _CANCELLED * second[0]:
            tail = self._variable.source.least_tail(0.0)
            first, last = self._search(np.array([tail]), False)[0], self._search(np.array([tail]), True)[0]
            k = np.arange(first, last + 1)
            value, error = (
                (k - mean) ** 2 @ p[:, None] for p in self._estimate(self._variable.masses, k, math.log(tail)).plain()
            )
            error = error * (value > 0)
        return float(
            self._variable.source.warn_if_inaccurate(
                Estimate.of(value, error), f"the variance of {self._name}"
            ).plain()[0][0]
        )

    @cached_property
    def decay_rate(self) -> float:
        """The limit of pmf(k + 1) / pmf(k) for an integer X. It is 0 if X is bounded."""
        if self._support()[1] < np.inf:
            return 0.0
        found = self._variable.decay_rate()
        if found is None:  # from the slope of the tail, over two stretches whose lengths suit most periods
            k = self._search(np.array([1e-8, 1e-13]), True)
            stride = 12 * max((k[1] - k[0]) // 24, 1)
            with np.errstate(all="ignore"):
                tails = replace(self, _floor=LOG_UNDERFLOW).sf(k[0] + stride * np.arange(3))
                near, far = np.nan_to_num(tails[1:] / tails[:-1]) ** (1 / stride)
            found = far, 4 * abs(far - near)
        rate = Estimate.of(*np.array(found)[:, None])
        return float(self._variable.source.warn_if_inaccurate(rate, f"the decay rate of {self._name}").plain()[0][0])


def extent(frame: Frame, source: Source, tail: float, summed: Collection[int] = ()) -> tuple[int, ...]:
    """A window of the counters that leaves out at most this probability along each but the ``summed`` ones."""
    marginals = (Marginal(Counter(source.before_events(), axis, frame), "", None) for axis in range(len(frame.axes)))
    tails = np.array([tail * source.share])
    return tuple(1 if k in summed else int(one._rough()._search(tails, True)[0]) + 1 for k, one in enumerate(marginals))
