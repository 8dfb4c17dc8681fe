"""What the laws of a discrete and of a continuous level share: moments and quantiles."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .errors import TooLargeError
from .frozen import Frozen
from .limits import check_entries
from .validate import Array, as_array, as_integer, as_probabilities

#: Moments cost the square of their order, and beyond this one they overflow on all but tiny scales.
MAX_ORDER = 150
#: Levels are evaluated this many at a time, which bounds the work arrays.
_BATCH = 2048
#: A search evaluates about this many levels in each round: so few cost no more than one.
_SEARCH_WIDTH = 64


def as_levels(value: Any, name: str) -> Array:
    """Convert the argument of a distribution function."""
    return as_array(value, name, real=True, infinite=True)


def in_batches(function: Callable[[Array], Array], levels: Array, width: int | None = None) -> Any:
    """Evaluate at every level. With a ``width`` the result has one more axis; without, that is summed."""
    flat = levels.ravel()
    if width is not None:
        check_entries(len(flat), width, "the result by level and phase")
    result = np.empty(flat.shape if width is None else (len(flat), width))
    for start in range(0, len(flat), _BATCH):
        values = function(flat[start : start + _BATCH])
        result[start : start + _BATCH] = values.sum(axis=1) if width is None else values
    return result.reshape(levels.shape + result.shape[1:])[()]


def _first_level(reached: Callable[[Array], Array], count: int, end: float) -> Array:
    """For each of ``count`` monotone conditions, the least float in [0, end] that meets it, or ``end``.

    Nonnegative floats are ordered as their bits are, so 64 halvings find any scale and every digit.
    """
    low, high = np.full(count, -1), np.full(count, np.float64(end).view(np.int64))
    cuts, rows = np.arange(1, max(_SEARCH_WIDTH // max(count, 1), 1) + 1), np.arange(count)
    for _ in range(65):
        if (high - low <= 1).all():
            break
        stride = np.maximum((high - low) // (len(cuts) + 1), 1)
        trials = np.minimum(low[:, None] + stride[:, None] * cuts, high[:, None])
        met = np.column_stack([reached(trials.view(float)) | (trials == high[:, None]), np.ones(count, bool)])
        edges, first = np.column_stack([low, trials, high]), met.argmax(axis=1)
        low, high = edges[rows, first], edges[rows, first + 1]
    return high.view(float)


class Law(Frozen, ABC):
    """The law of a nonnegative level."""

    @abstractmethod
    def cdf(self, x: Any) -> Any:
        """P(level ≤ x)."""

    @abstractmethod
    def sf(self, x: Any) -> Any:
        """P(level > x)."""

    @abstractmethod
    def _moment(self, order: int) -> float:
        """A moment of order at least one."""

    @abstractmethod
    def _end(self) -> float:
        """The upper end of the support."""

    def _slack(self, tail: Array, complemented: Array) -> Array:
        """How far a computed tail may miss its target and still count as reaching it."""
        return np.zeros_like(tail)

    def mean(self) -> float:
        """The mean level."""
        return self.moment(1)

    def moment(self, order: int) -> float:
        """E[level ** order]. A moment too large for a float is infinite."""
        order = as_integer(order, "order", 0)
        if order > MAX_ORDER:
            raise TooLargeError(f"a moment's order is limited to {MAX_ORDER}, but it is {order}")
        with np.errstate(over="ignore", invalid="ignore"):
            value = self._moment(order) if order else 1.0
        return float(value) if np.isfinite(value) else np.inf

    def ppf(self, q: Any) -> Any:
        """The least level x ≥ 0 with cdf(x) ≥ q."""
        q = as_probabilities(q)
        return np.where(q <= min(self.cdf(0), np.nextafter(1, 0)), 0.0, self._quantile(q, upper=False))[()]

    def isf(self, q: Any) -> Any:
        """The least level x ≥ 0 with sf(x) ≤ q, however small q is."""
        q = as_probabilities(q)
        return np.where(q >= max(self.sf(0), np.nextafter(0, 1)), 0.0, self._quantile(q, upper=True))[()]

    def _quantile(self, q: Array, *, upper: bool) -> Array:
        """Search on whichever tail is the smaller, since that is the one known to all its digits."""
        complemented = q > 0.5
        tail, on_right, end = np.where(complemented, 1 - q, q), complemented != upper, self._end()
        slack, result = self._slack(tail, complemented), np.full(q.shape, end)
        right, left = on_right & (tail > 0), ~on_right
        most, least = (tail + slack)[right][:, None], (tail - slack)[left][:, None]
        result[right] = _first_level(lambda x: self.sf(x) <= most, len(most), end)
        result[left] = _first_level(lambda x: self.cdf(x) >= least, len(least), end)
        return result
