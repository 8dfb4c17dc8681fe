"""The law of one coordinate of a walk."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz._base import Array, Discrete, NotApplicableError, as_array

from .sums import LOG_UNDERFLOW, Estimate, Weights, powers

if TYPE_CHECKING:
    from .law import StationaryLaw

#: Indices are clipped here, where every probability has long underflowed.
FARTHEST = 2**60
#: Below this, 1 - sf has lost too many digits, and the distribution function is summed instead.
_SMALL_CDF = 1e-3
_MAX_SUMMED = 2**20
#: A quantile forgives this relative error, so that ppf(cdf(k)) is k in spite of rounding.
_SLACK = 1e-11


def as_states(value: ArrayLike, name: str) -> tuple[Array, Array]:
    """Round numbers down to indices from -1 on, and say which were states: integers from 0 on."""
    array = as_array(value, name, real=True, infinite=True)
    indices = np.floor(np.clip(array, -1, FARTHEST))
    return indices.astype(np.int64), (indices == array) & (indices >= 0)


@dataclass(frozen=True, repr=False, eq=False)
class Marginal(Discrete):
    """The law of one coordinate X of a walk, with the methods of a `scipy.stats` distribution."""

    _joint: "StationaryLaw"
    #: 0 for the first coordinate, 1 for the second.
    axis: int
    _floor: float = LOG_UNDERFLOW
    _tie = _SLACK

    def _estimate(self, start: Array, point: bool, floor: float = LOG_UNDERFLOW) -> Estimate:
        """P(X = start), or P(X >= start)."""
        unique, inverse = np.unique(np.minimum(start, FARTHEST).astype(np.int64), return_inverse=True)
        weights = (Weights(unique, point), powers())[:: -1 if self.axis else 1]
        return self._joint._sums(weights[0], weights[1], floor).take(inverse)

    def _mass(self, k: Array, log: bool) -> Array:
        return self._estimate(k, True, -np.inf).log_value() if log else self._estimate(k, True).plain()[0]

    def _tail(self, x: Array, upper: bool) -> Array:
        above = self._estimate(x + 1, False, self._floor).plain()[0]
        small = (1 - above < _SMALL_CDF) & (x < _MAX_SUMMED)
        if not upper and small.any():
            heads = self.pmf(np.arange(x[small].max() + 1)).cumsum()
            return np.where(small, heads[np.where(small, x, 0).astype(int)], 1 - above)
        return above if upper else 1 - above

    def cdf(self, k: ArrayLike) -> Any:
        """P(X ≤ k)."""
        return super().cdf(k)

    def sf(self, k: ArrayLike) -> Any:
        """P(X > k)."""
        return super().sf(k)

    def _quantile(self, q: Array, upper: bool) -> Array:
        least = float(np.min(q if upper else 1 - q, where=(q > 0) & (q < 1), initial=1))
        if least < self._joint._resolution:
            raise NotApplicableError(
                f"method {self._joint.method!r} cannot resolve a tail of {least:.1e}, only those above "
                f"{self._joint._resolution:.0e}; {self._joint._sharper_method}"
            )
        return Discrete._quantile(replace(self, _floor=np.log(least) - 1), q, upper)

    def _support(self) -> tuple[float, float]:
        return 0, self._joint._end(self.axis)

    def _moment(self, order: int) -> float:
        return self._joint.moment(0, order) if self.axis else self._joint.moment(order, 0)

    def _variance(self) -> float:
        return self._joint._variance(self.axis)

    def _describe(self) -> str:
        return f"axis={self.axis}, method={self._joint.method!r}"
