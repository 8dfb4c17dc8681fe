"""The vocabulary of `scipy.stats`, for every distribution of one variable."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base import EPS, TINY, Array, Frozen
from .._errors import TooLargeError, warn
from .._inputs import as_integer, as_points, as_probabilities, as_rng, as_shape
from .sampling import interpolated_quantiles, uniform_tails

#: Moments cost the square of their order, and beyond this one they overflow on all but tiny scales.
_MAX_ORDER = 150
#: Floats hold every integer up to this one. Above it, a search steps from each float to the next.
_EXACT = 2**53
_SHIFT = int(np.float64(_EXACT).view(np.int64)) - _EXACT
#: A search evaluates about this many points in each round, since NumPy takes no longer for them than for one.
_SEARCH_WIDTH = 32
#: A tail below this may have lost digits to underflow in the terms that it was summed from.
_UNDERFLOWING = 1e-250


def _first_point(reached: Callable[[Array], Array], count: int, end: float, whole: bool = True) -> Array:
    """For each of ``count`` monotone conditions, the least float in [0, end] that meets it, or ``end``.

    Nonnegative floats are ordered as their bits are, so 64 halvings find any scale and every digit. Among
    ``whole`` numbers the search first goes outward by factors of four, since far ones may be costly.
    """

    def point(rank: Array) -> Array:
        return np.where(rank <= _EXACT, rank, (rank + _SHIFT).view(float)) if whole else rank.view(float)

    bits = int(np.float64(end).view(np.int64))
    last = bits if not whole else int(end) if end <= _EXACT else bits - _SHIFT
    low, high, rows = np.full(count, -1), np.full(count, last), np.arange(count)
    cuts = np.arange(1, max(_SEARCH_WIDTH // max(count, 1), 1) + 1)
    for _ in range(128):
        if (high - low <= 1).all():
            break
        top = np.where(whole & (low < 2**60), np.minimum(high, 4 * np.minimum(low, 2**60) + 24), high)
        stride = np.maximum((top - low) // (len(cuts) + 1), 1)
        trials = np.minimum(low[:, None] + stride[:, None] * cuts, high[:, None])
        met = np.column_stack([reached(point(trials)) | (trials == high[:, None]), np.ones(count, bool)])
        edges, first = np.column_stack([low, trials, high]), met.argmax(axis=1)
        low, high = edges[rows, first], edges[rows, first + 1]
    return point(high)


class Distribution(Frozen, ABC):
    """The law of a variable X. A subclass supplies its two tails inside its support, and its moments."""

    #: For a discrete law, a tail within this relative distance of a quantile's target counts as reaching it, so that
    #: ppf(cdf(k)) is k despite rounding. It is zero for a continuous law.
    _tie = 0.0

    @abstractmethod
    def _tail(self, x: Array, upper: bool) -> Array:
        """P(X > x), or P(X ≤ x), on a flat array of points from the support's start to just short of its end."""

    @abstractmethod
    def _support(self) -> tuple[float, float]:
        """A lower bound on the variable, and its least upper bound."""

    @abstractmethod
    def _moment(self, order: int) -> float:
        """A moment of order at least one."""

    @abstractmethod
    def _variance(self) -> float:
        """The variance."""

    @abstractmethod
    def _describe(self) -> str:
        """What ``repr`` shows between its brackets."""

    def _log_tail(self, x: Array) -> Array:
        """log P(X > x), on the points of `_tail`. It needs relative accuracy only where the tail is below 1/2."""
        tail = self._tails(x, True)
        with np.errstate(divide="ignore"):
            logs = np.log(tail)
        if (small := tail < _UNDERFLOWING).any():
            far = self._log_far_tail(x[small])
            if far is not None:
                logs[small] = far
            if (lost := tail < TINY if far is None else logs == -np.inf).any():
                warn(
                    f"the tail at {x[lost].min():g} underflows, so logsf is known there only to be below "
                    f"{math.log(TINY):.0f}; ask for a nearer point"
                )
        return logs

    def _log_far_tail(self, x: Array) -> Array | None:
        """log P(X > x) where the tail is near underflow or past it, if the law has a second route for that."""
        return None

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._describe()})"

    def _tails(self, x: Array, upper: bool) -> Any:
        start, end = self._support()
        result, within = np.array((x < end) == upper, float), (x >= start) & (x < end) & (x > -np.inf)
        if within.any():
            result[within] = np.clip(self._tail(x[within], upper), 0, 1) + 0.0
        return result[()]

    def cdf(self, x: Any) -> Any:
        """P(X ≤ x).

        Parameters
        ----------
        x : array_like
            Points, in any order.

        Returns
        -------
        float or ndarray
            The probability at each point.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(QBD(2, -3, 1).stationary().cdf([0, 1, 2]))  # an M/M/1 queue at load 1/2
        [0.5   0.75  0.875]
        """
        return self._tails(as_points(x, "x"), False)

    def sf(self, x: Any) -> Any:
        """P(X > x).

        Parameters
        ----------
        x : array_like
            Points, in any order.

        Returns
        -------
        float or ndarray
            The probability at each point.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(f"{QBD(10, -11, 1).stationary().sf(99):.6e}")  # an M/M/1 queue at load 1/10
        1.000000e-100
        """
        return self._tails(as_points(x, "x"), True)

    def logsf(self, x: Any) -> Any:
        """log P(X > x), with its relative accuracy where `sf` is near one and where it underflows.

        Parameters
        ----------
        x : array_like
            Points, in any order.

        Returns
        -------
        float or ndarray
            The logarithm at each point.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(f"{QBD(10, -11, 1).stationary().logsf(999):.3f}")  # the logarithm of 1e-1000
        -2302.585
        """
        return self._log_tails(as_points(x, "x"))

    def _log_tails(self, x: Array) -> Any:
        (start, end), result = self._support(), np.zeros(x.shape)
        if (beyond := x >= end).any():
            with np.errstate(divide="ignore"):
                result[beyond] = np.log(self._tails(x[beyond], True))
        if (within := (x >= start) & ~beyond & (x > -np.inf)).any():
            result[within] = self._log_tail(x[within])
        if (large := (within | beyond) & (result > -math.log(2))).any():
            result[large] = np.log1p(-self._tails(x[large], False)) + 0.0
        return result[()]

    def ppf(self, q: Any) -> Any:
        """The least x with cdf(x) ≥ q. As in SciPy, a discrete law gives one below its support at q = 0.

        Parameters
        ----------
        q : array_like
            Probabilities.

        Returns
        -------
        float or ndarray
            The quantile for each.

        Raises
        ------
        InvalidInputError
            If a probability lies outside [0, 1].

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(f"{QBD(2, -3, 1).stationary().ppf(0.9):g}")  # 1 - 2**-4 is the first value past 0.9
        3
        """
        return self._quantile(as_probabilities(q), False)[()]

    def isf(self, q: Any) -> Any:
        """The least x with sf(x) ≤ q, however small q is: the buffer size that overflows with probability q.

        Parameters
        ----------
        q : array_like
            Probabilities.

        Returns
        -------
        float or ndarray
            The quantile for each.

        Raises
        ------
        InvalidInputError
            If a probability lies outside [0, 1].

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(f"{QBD(10, -11, 1).stationary().isf(2e-50):g}")  # sf(k) is 10**-(k + 1)
        49
        """
        return self._quantile(as_probabilities(q), True)[()]

    def median(self) -> float:
        """The least x with cdf(x) ≥ 1/2.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(f"{QBD(2, -3, 1).stationary().median():g}")  # an M/M/1 queue at load 1/2
        0
        """
        return float(self.ppf(0.5))

    def interval(self, confidence: Any) -> tuple[Any, Any]:
        """The ends of the range around the median that leaves out at most (1 - confidence) / 2 on each side.

        Parameters
        ----------
        confidence : array_like
            The probability that the range holds at least.

        Returns
        -------
        tuple
            The lower and the upper end.

        Raises
        ------
        InvalidInputError
            If a probability lies outside [0, 1].

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(*QBD(2, -3, 1).stationary().interval(0.9))
        0.0 4.0
        """
        tail = (1 - as_probabilities(confidence, "confidence")) / 2
        return self.ppf(tail), self.isf(tail)

    def rvs(self, size: Any = None, rng: Any = None) -> Any:
        """Independent draws.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default it is one number.
        rng : int or numpy.random.Generator, optional
            A seed or a generator. By default fresh entropy is taken.

        Returns
        -------
        number or ndarray
            The draws. A discrete law gives integers, unless a draw is infinite or too large for them.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(f"{QBD(2, -3, 1).stationary().rvs(100_000, rng=0).mean():.1f}")
        1.0
        """
        tails, upper = uniform_tails(as_shape(size), as_rng(rng))
        draws = np.empty(tails.shape)
        for side in (True, False):
            if (chosen := upper == side).any():
                quantile = partial(self._quantile, upper=side)
                draws[chosen] = (
                    quantile(tails[chosen]) if self._tie else interpolated_quantiles(quantile, tails[chosen])
                )
        if self._tie and (abs(draws) < 2.0**63).all():
            draws = draws.astype(np.int64)
        return draws.item() if size is None else draws

    def _tails_once_each(self, x: Array, upper: bool) -> Array:
        """The tails at points of which many are equal, as they are in a search for many quantiles."""
        distinct, inverse = np.unique(x.ravel(), return_inverse=True)
        return self._tails(distinct, upper)[inverse].reshape(x.shape)

    def _quantile(self, q: Array, upper: bool) -> Array:
        """Search on whichever tail is the smaller, since that is the one known to all its digits."""
        (start, end), complemented = self._support(), q > 0.5
        tail, on_right = np.where(complemented, 1 - q, q), complemented != upper
        slack, result = self._tie * tail + complemented * bool(self._tie) * (EPS / 4), np.full(q.shape, float(end))
        right, left = on_right & (tail > 0), ~on_right
        most, least = (tail + slack)[right][:, None], (tail - slack)[left][:, None]
        search = partial(_first_point, end=end - start, whole=bool(self._tie))
        result[right] = start + search(lambda x: self._tails_once_each(start + x, True) <= most, len(most))
        result[left] = start + search(lambda x: self._tails_once_each(start + x, False) >= least, len(least))
        if self._tie:
            return np.where(q == upper, start - 1, result)
        atom = self._tails(np.array(start), upper)
        return np.where(q >= max(atom, TINY * EPS) if upper else q <= min(atom, 1 - EPS / 2), start, result)

    def moment(self, order: int) -> float:
        """E[X ** order].

        Parameters
        ----------
        order : int
            From 0 to 150.

        Returns
        -------
        float
            The moment, or infinity if it diverges or overflows.

        Raises
        ------
        TooLargeError
            If the order is above 150.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(f"{QBD(2, -3, 1).stationary().moment(2):g}")  # the sum of k**2 / 2**(k + 1)
        3
        """
        order = as_integer(order, "order", 0)
        if order > _MAX_ORDER:
            raise TooLargeError(f"a moment's order is limited to {_MAX_ORDER}, but it is {order}")
        return _or_infinity(lambda: self._moment(order)) if order else 1.0

    def mean(self) -> float:
        """The mean, which may be infinite.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(f"{QBD(2, -3, 1).stationary().mean():g}")  # an M/M/1 queue at load 1/2
        1
        """
        return self.moment(1)

    def var(self) -> float:
        """The variance, which may be infinite.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(f"{QBD(2, -3, 1).stationary().var():g}")  # an M/M/1 queue at load 1/2
        2
        """
        return _or_infinity(self._variance)

    def std(self) -> float:
        """The standard deviation, which may be infinite.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(f"{QBD(2, -3, 1).stationary().std():g}")  # an M/M/1 queue at load 1/2
        1.41421
        """
        return math.sqrt(max(self.var(), 0))


def _or_infinity(compute: Callable[[], float]) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        value = compute()
    return float(value) if np.isfinite(value) else np.inf
