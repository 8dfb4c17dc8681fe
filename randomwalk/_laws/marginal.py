"""The law of one coordinate of a walk."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz._base import EPS, Array, NotApplicableError, TooLargeError, as_array, as_probabilities

from .sums import LOG_UNDERFLOW, Estimate, Weights, powers

#: Indices are clipped here, where every probability has long underflowed.
FARTHEST = 2**60
#: Below this, 1 - sf has lost too many digits, and the distribution function is summed instead.
_SMALL_CDF = 1e-3
_MAX_SUMMED = 2**20
#: A quantile forgives this relative error, so that ppf(cdf(k)) is k in spite of rounding.
_SLACK = 1e-11


class _Joint(Protocol):
    method: str
    _resolution: float

    @property
    def _sharper_method(self) -> str: ...
    def _sums(self, rows: Weights, columns: Weights, floor: float = ...) -> Estimate: ...
    def _variance(self, axis: int) -> float: ...
    def _end(self, axis: int) -> float: ...
    def moment(self, i: int, j: int) -> float: ...


def as_states(value: ArrayLike, name: str) -> tuple[Array, Array]:
    """Round numbers down to indices from -1 on, and say which were states: integers from 0 on."""
    array = as_array(value, name, real=True, infinite=True)
    indices = np.floor(np.clip(array, -1, FARTHEST))
    return indices.astype(np.int64), (indices == array) & (indices >= 0)


@dataclass(frozen=True, repr=False, eq=False)
class Marginal:
    """The law of one coordinate X of a walk, with the methods of a `scipy.stats` distribution."""

    _joint: _Joint
    #: 0 for the first coordinate, 1 for the second.
    axis: int

    def _probabilities(self, start: Array, point: bool, floor: float = LOG_UNDERFLOW) -> Array:
        """P(X = start), or P(X >= start)."""
        if not start.size:
            return np.zeros(start.shape)
        unique, inverse = np.unique(start.ravel(), return_inverse=True)
        weights = (Weights(unique, point), powers())[:: -1 if self.axis else 1]
        values = self._joint._sums(weights[0], weights[1], floor).plain()[0]
        return np.clip(values, 0, 1)[inverse].reshape(start.shape) + 0.0

    def pmf(self, k: ArrayLike) -> Any:
        """Return P(X = k)."""
        states, valid = as_states(k, "k")
        result = np.zeros(states.shape)
        result[valid] = self._probabilities(states[valid], True)
        return result[()]

    def sf(self, k: ArrayLike) -> Any:
        """Return P(X > k)."""
        states, _ = as_states(k, "k")
        result = np.array(states < 0, float)
        inside = (states >= 0) & (states < FARTHEST)
        result[inside] = self._probabilities(states[inside] + 1, False)
        return result[()]

    def cdf(self, k: ArrayLike) -> Any:
        """Return P(X <= k)."""
        states, _ = as_states(k, "k")
        result = np.array(1 - self.sf(states))
        small = (result < _SMALL_CDF) & (states >= 0) & (states < _MAX_SUMMED)
        if small.any():
            result[small] = self.pmf(np.arange(states[small].max() + 1)).cumsum()[states[small]]
        return result[()]

    def ppf(self, q: ArrayLike) -> Any:
        """Return the least k with P(X <= k) >= q. As in SciPy it is -1 at q = 0; at q = 1 it ends the support."""
        q = as_probabilities(q)
        result = np.where(q == 0, -1.0, self._joint._end(self.axis))
        low, high = (q > 0) & (q <= 0.5), (q > 0.5) & (q < 1)
        result[low] = _first_true(lambda k: self.cdf(k) >= q[low, None] * (1 - _SLACK), int(low.sum()))
        result[high] = self.isf(1 - q[high] + EPS / 4)
        return result[()]

    def isf(self, q: ArrayLike) -> Any:
        """Return the least k with P(X > k) <= q: the buffer size that overflows with probability q."""
        q = as_probabilities(q)
        result = np.where(q == 1, -1.0, self._joint._end(self.axis))
        inside = (q > 0) & (q < 1)
        if inside.any() and q[inside].min() < self._joint._resolution:
            raise NotApplicableError(
                f"method {self._joint.method!r} cannot resolve a tail of {q[inside].min():.1e}, only those above "
                f"{self._joint._resolution:.0e}; {self._joint._sharper_method}"
            )
        result[inside] = tail_quantile(self, q[inside])
        return result[()]

    def moment(self, order: int) -> float:
        """Return E[X**order]."""
        return self._joint.moment(0, order) if self.axis else self._joint.moment(order, 0)

    def mean(self) -> float:
        """Return the mean."""
        return self.moment(1)

    def var(self) -> float:
        """Return the variance."""
        return self._joint._variance(self.axis)

    def __repr__(self) -> str:
        return f"<Marginal of axis {self.axis}, by {self._joint.method}>"


def tail_quantile(marginal: Marginal, tails: Array) -> Array:
    """The least k with P(X > k) <= each of some positive numbers."""
    floor = float(np.log(tails.min(initial=1))) - 1

    def small(k: Array) -> Array:
        return marginal._probabilities(k + 1, False, floor) <= tails[:, None] * (1 + _SLACK)

    return _first_true(small, len(tails))


def _first_true(predicate: Callable[[Array], Array], count: int) -> Array:
    """The first k >= 0 at which each of ``count`` monotone predicates holds, trying several k at once."""
    low, high = np.full(count, -1), np.full(count, -1)
    rows, ways = np.arange(count), np.arange(1, 9)
    for _ in range(64):
        if ((high >= 0) & (high - low <= 1)).all():
            return high
        if low.max() > FARTHEST // 32:
            break
        # Without an upper bound, go out by a factor of four; with one, cut the interval in eight.
        end = np.where(high < 0, 4 * low + 11, high)
        trial = low[:, None] + ((end - low)[:, None] * ways + 7) // 8
        holds = predicate(trial)
        holds[high >= 0, -1] = True
        first = np.where(holds.any(axis=1), holds.argmax(axis=1), 8)
        low = np.where(first > 0, trial[rows, first - 1], low)
        high = np.where(first < 8, trial[rows, first % 8], high)
    raise TooLargeError(f"the quantile lies beyond {FARTHEST // 32:,}")
