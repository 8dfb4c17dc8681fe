"""The stationary law of a walk, as users see it. Each method supplies only weighted sums."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz._base import (
    TINY,
    Array,
    TooLargeError,
    as_array,
    as_integer,
    broadcast,
    check_choice,
    check_entries,
    single_thread,
    take_window,
)

from .._structure import RateTable, Support
from .expectation import expectation
from .marginal import FARTHEST, Marginal, as_states
from .sums import LOG_UNDERFLOW, Estimate, Weights, points, powers

#: The highest degree of a moment in one coordinate. Its coefficients overflow soon after.
_MAX_DEGREE = 50
#: A variance below this share of the second moment has lost too much by subtraction, and is summed.
_CANCELLED = 1e-3


class StationaryLaw(ABC):
    """The stationary law π(m, n) of a walk, from `Walk.stationary`.

    ``pi[:50, :50]`` is a window of probabilities. The methods broadcast over arrays.

    Attributes
    ----------
    method
        The name of the method that ran.
    iterations
        Its steps of cyclic reduction, terms of a series, or fits of the kernel equation.
    residual
        The relative residual of the equations that it solved.
    """

    method: str
    iterations: int
    residual: float
    _table: RateTable
    _support: Support
    #: The smallest probability that the method can tell from zero.
    _resolution: float
    __iter__ = None

    @property
    def _sharper_method(self) -> str:
        """The end of a message that refuses for lack of relative accuracy."""
        if self.method == "cr" and self._table.is_nearest_neighbour:
            return "use method='kernel'"
        return "no method here does better on this walk"

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a stationary law is immutable; cannot set {name!r}")

    @abstractmethod
    def _estimate(self, rows: Weights, columns: Weights, floor: float) -> Estimate:
        """The sums Σ π(m, n) rows(m) columns(n). Those below exp(floor) need no relative accuracy."""

    @abstractmethod
    def _check(self, estimate: Estimate, floor: float) -> None:
        """Raise if a sum above exp(floor) has missed the tolerance."""

    @abstractmethod
    def _generating_function(self, x: complex, y: complex) -> complex:
        """The value of ``pgf`` at one point."""

    @single_thread
    def _sums(self, rows: Weights, columns: Weights, floor: float = LOG_UNDERFLOW) -> Estimate:
        estimate = self._estimate(rows, columns, floor)
        self._check(estimate, floor)
        return estimate

    def _entries(self, m: ArrayLike, n: ArrayLike, compute: Callable[[Weights, Weights], Array], outside: float) -> Any:
        (m, m_valid), (n, n_valid) = as_states(m, "m"), as_states(n, "n")
        rows, columns, m_valid, n_valid = broadcast("m and n", m, n, m_valid, n_valid)
        check_entries(rows.size, 1, "the list of states")
        valid = m_valid & n_valid
        result = np.full(valid.shape, outside)
        if valid.any():
            result[valid] = compute(points(rows[valid]), points(columns[valid]))
        return result[()]

    def pmf(self, m: ArrayLike, n: ArrayLike) -> Any:
        """Return the probability of state (m, n)."""
        return self._entries(m, n, lambda *states: np.clip(self._sums(*states).plain()[0], 0, 1) + 0.0, 0.0)

    def logpmf(self, m: ArrayLike, n: ArrayLike) -> Any:
        """Return log π(m, n). The kernel and compensation methods give it below the underflow threshold too."""
        for index in (as_array(value, name, real=True, infinite=True) for value, name in ((m, "m"), (n, "n"))):
            if ((index > FARTHEST) & (index < np.inf)).any():
                raise TooLargeError(f"logpmf takes indices up to {FARTHEST:.3g}")
        return self._entries(
            m, n, lambda rows, columns: np.minimum(self._sums(rows, columns, -np.inf).log_value(), 0), -np.inf
        )

    @single_thread
    def pmf_error(self, m: ArrayLike, n: ArrayLike) -> Any:
        """Return an estimate, from above, of the absolute error of ``pmf(m, n)``."""

        def compute(rows: Weights, columns: Weights) -> Array:
            estimate = self._estimate(rows, columns, LOG_UNDERFLOW)
            # Subnormal floats are this coarse, whatever the method has achieved.
            return estimate.plain()[1] + np.where(estimate.error > 0, TINY * 2.0**-51, 0)

        return self._entries(m, n, compute, 0.0)

    def __getitem__(self, key: tuple[int | slice, int | slice]) -> Any:
        return take_window(key, lambda m, n: self.pmf(m[:, None], n))

    def moment(self, i: int, j: int) -> float:
        """Return E[M**i N**j]."""
        i, j = as_integer(i, "i", 0), as_integer(j, "j", 0)
        if max(i, j) > _MAX_DEGREE:
            raise TooLargeError(f"a moment of degree {max(i, j)} is past the limit of {_MAX_DEGREE}")
        if i == j == 0:
            return 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            value = float(self._sums(powers(i), powers(j)).plain()[0][0])
        if not np.isfinite(value):
            raise TooLargeError(f"the moment ({i}, {j}) overflows the range of floats")
        return max(value, 0.0)

    @cached_property
    def _means(self) -> tuple[float, float]:
        return self.moment(1, 0), self.moment(0, 1)

    def mean(self) -> Array:
        """Return the means E[M] and E[N]."""
        return np.array(self._means)

    def _variance(self, axis: int) -> float:
        mean, second = self._means[axis], self.moment(2 - 2 * axis, 2 * axis)
        if second - mean**2 >= _CANCELLED * second:
            return second - mean**2
        return float(self.expect(lambda *state: (state[axis] - mean) ** 2))

    def var(self) -> Array:
        """Return the variances of M and N."""
        return np.array([self._variance(0), self._variance(1)])

    def std(self) -> Array:
        """Return the standard deviations of M and N."""
        return np.sqrt(self.var())

    def cov(self) -> Array:
        """Return the 2 by 2 covariance matrix of (M, N)."""
        mixed = self.moment(1, 1) - self.mean().prod()
        return np.diag(self.var()) + mixed * (1 - np.eye(2))

    @single_thread
    def pgf(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Return the generating function E[x**M y**N], for real or complex x and y where it converges."""
        xs, ys = broadcast("x and y", as_array(x, "x"), as_array(y, "y"))
        values = [self._generating_function(a.item(), b.item()) for a, b in zip(xs.flat, ys.flat, strict=True)]
        result = np.array(values, complex).reshape(xs.shape)
        return (result if np.result_type(xs, ys).kind == "c" else result.real)[()]

    def expect(self, f: Callable[[Array, Array], ArrayLike]) -> Any:
        """Return E[f(M, N)], for a function of two arrays of whole floats, or else of two integers.

        It is summed over a window, which grows until the states outside no longer matter, judging by
        the values of f inside. In heavy traffic `moment` and `marginal` are much faster.
        """
        return expectation(f, self.pmf, self._extent, self._resolution)

    def _extent(self, tail: float) -> tuple[int, int]:
        """A window that leaves out at most this probability along each axis."""
        rows, columns = (self.marginal(axis).isf(tail) for axis in (0, 1))
        return int(rows) + 1, int(columns) + 1

    def _end(self, axis: int) -> float:
        """The largest value of a coordinate, if it stays near the corner for ever."""
        return self._support.end(axis)

    def marginal(self, axis: int) -> Marginal:
        """Return the law of M (axis 0) or of N (axis 1)."""
        check_choice(axis, "axis", (0, 1))
        return Marginal(self, int(axis))

    def balance_residual(self, rows: int, columns: int) -> Array:
        """Return the array |πQ| / π on the window ``[:rows, :columns]``, where Q is the generator.

        It is 0 where both vanish, and infinite where only π does.
        """
        rows, columns = as_integer(rows, "rows", 1), as_integer(columns, "columns", 1)
        table = self._table
        law = self[: rows + table.reach[0], : columns + table.reach[1]]
        net = np.abs(table.inflow(law) - law * table.spread(table.totals, *law.shape))[:rows, :columns]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(net == 0, 0, net / law[:rows, :columns])

    def __repr__(self) -> str:
        return f"<StationaryLaw by {self.method}: {self.iterations} iterations, residual {self.residual:.1e}>"
