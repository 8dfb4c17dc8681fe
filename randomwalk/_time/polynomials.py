"""A function of time as a polynomial, on the longest interval on which one fits. That ends at a jump or a kink."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from qtoeplitz import InvalidInputError
from qtoeplitz._base import EPS, Array

#: A polynomial of this degree is fitted to the values at these points of [-1, 1]. The others check it.
DEGREE = 12
NODES = chebyshev.chebpts2(DEGREE + 7)
_AT_NODES = chebyshev.chebvander(NODES, DEGREE)
_TO_SERIES = np.linalg.pinv(_AT_NODES)
#: The largest relative error of a fit. Every move of the chain may add that much, so it is close to rounding.
FIT_TOL = 2e-13
_DENSE = 1000


class Fit(NamedTuple):
    """Chebyshev series on [start, end), by term and entry, and their largest error as a share of what is allowed."""

    start: float
    end: float
    series: Array
    miss: float

    def __call__(self, times: Array) -> Array:
        """By time and entry."""
        places = 2 * (times - self.start) / (self.end - self.start) - 1
        return np.asarray(chebyshev.chebvander(places, len(self.series) - 1) @ self.series)

    def extremes(self) -> Array:
        """The times within it at which some entry is least or largest."""
        times = np.linspace(self.start, self.end, _DENSE, endpoint=False)
        places = np.union1d((values := self(times)).argmin(axis=0), values.argmax(axis=0))
        return np.asarray(times[places[(places > 0) & (places < _DENSE - 1)]])


def nodes(start: float, end: float) -> Array:
    """The times at which [start, end) is sampled."""
    return np.minimum(start + (NODES + 1) / 2 * (end - start), np.nextafter(end, start))


def fitted(
    start: float, end: float, values: Array, least: Array | float, others: tuple[Array, Array] | None = None
) -> Fit:
    """The fit to values by node and entry, checked at some ``others`` too. No entry's size is below ``least``."""
    series = _TO_SERIES @ (values - values[0])
    series[0] += values[0]
    errors = np.abs(_AT_NODES @ series - values).max(axis=0)
    if others is not None and len(others[0]):
        errors = np.maximum(errors, np.abs(Fit(start, end, series, 0.0)(others[0]) - others[1]).max(axis=0))
    # The times are rounded too, which matters where a function is steep. A jump is never put down to that.
    sizes, spread = np.maximum(np.abs(values).max(axis=0), least), np.ptp(values, axis=0)
    noise = spread * min(8 * EPS * abs(end) / (end - start), 1e-3)
    return Fit(start, end, series, float((errors / (FIT_TOL * sizes + noise + 1e-300)).max(initial=0)))


def longest(fit: Callable[[float], Fit], start: float, end: float, guess: float) -> Fit:
    """The ``fit`` to the latest time, up to ``end``, at which it holds. It tries the length ``guess`` first."""
    low, high, best = start, np.inf, None
    time = min(max(start + guess, np.nextafter(start, end)), end)
    for _ in range(2200):  # a float has fewer halvings
        if (found := fit(time)).miss <= 1:
            low, best = time, found
            if time == end or found.miss > 0.1:  # a smooth function would not allow much more
                break
        else:
            high = time
        time = min(start + 2 * (low - start), end) if high == np.inf else low + (high - low) / 2
        if not low < time < high:
            break
    if best is None:
        raise InvalidInputError(
            f"the schedule or the moves give several values at the same time, {start:g}; they must not be random"
        )
    return best
