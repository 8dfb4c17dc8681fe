"""The stationary law of a QBD."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base import EPS, Array, InvalidInputError, Law, NotApplicableError, as_levels, as_probabilities, in_batches
from .._elimination import Factors, closed_class, off_diagonal, phase_law, reachable
from .._squaring import Powers, normalised, spectral_radius, with_sink
from .methods import Descent

#: A tail this close to a quantile's target has reached it, so that ppf(cdf(k)) is k despite rounding.
_TIE = 256 * EPS


@dataclass(frozen=True, eq=False, repr=False)
class QBDDistribution(Law):
    """The stationary law of a QBD's level, in all and by phase.

    Above level 0 it is π₁ Rᵏ⁻¹. With y = (I - R)⁻¹1, the matrix R scaled by y is substochastic with
    exit probabilities 1/y, which cyclic reduction gives without subtraction. So the level has a
    phase-type law, whose tails and moments keep their relative accuracy at any load.
    """

    R: Array
    iterations: int
    residual: float
    _ground: Array
    _first: Array
    _duration: Array

    def __repr__(self) -> str:
        return f"QBDDistribution(phases={len(self.R)}, mean={self.mean():.6g})"

    def pmf(self, level: Any) -> Any:
        """P(level = k)."""
        levels = as_levels(level, "level")
        return in_batches(self._at, levels) + (levels == 0) * self._ground.sum()

    def joint_pmf(self, level: Any) -> Array:
        """P(level = k, phase = i), with the phase on a last axis.

        If level 0 has its own number of phases, ask for it on its own.
        """
        levels = as_levels(level, "level")
        ground = levels == 0
        if ground.size and ground.all():
            return np.tile(self._ground, (*levels.shape, 1))
        result = in_batches(self._at, levels, len(self.R))
        if ground.any():
            if len(self._ground) != len(self.R):
                raise InvalidInputError(
                    f"level 0 has {len(self._ground)} phases and the others have {len(self.R)}, so they fit "
                    "no one array; call joint_pmf(0) on its own"
                )
            result[ground] = self._ground
        return result

    def cdf(self, x: Any) -> Any:
        """P(level ≤ x)."""
        levels = as_levels(x, "x")
        below = in_batches(lambda k: self._after(k)[:, -1:], levels) + self._ground.sum()
        above = self.sf(levels)
        return np.where(levels < 0, 0.0, np.where(above < 0.5, 1 - above, below))[()]

    def sf(self, x: Any) -> Any:
        """P(level > x)."""
        levels = as_levels(x, "x")
        above = in_batches(lambda k: self._after(k)[:, :-1], levels)
        return np.where(levels < 0, 1.0, np.minimum(above, 1))[()]

    def ppf(self, q: Any) -> Any:
        """The least level k with cdf(k) ≥ q. As in SciPy it is -1 at q = 0."""
        return (super().ppf(q) - (as_probabilities(q) == 0))[()]

    def isf(self, q: Any) -> Any:
        """The least level k with sf(k) ≤ q, however small q is. As in SciPy it is -1 at q = 1."""
        return (super().isf(q) - (as_probabilities(q) == 1))[()]

    def var(self) -> float:
        """The variance of the level."""
        ground, start = self._ground.sum(), self._first * self._duration
        with np.errstate(over="ignore", invalid="ignore"):
            _, first, second = self._moments(2)
            if ground > 0.5:
                return float(start @ second - (start @ first) ** 2)
            # About level 1, in case nearly all the mass sits there.
            start = start @ self._step[:-1, :-1]
            return float(ground + start @ second - (start @ first - ground) ** 2)

    @cached_property
    def decay_rate(self) -> float:
        """The geometric rate at which pmf decays: the spectral radius of R on the phases that occur."""
        used = reachable(self.R != 0, self._first > 0)
        return spectral_radius(self.R[np.ix_(used, used)])

    @cached_property
    def _step(self) -> Array:
        y = self._duration
        return normalised(with_sink(self.R * y / y[:, None], 1 / y, 1))

    @cached_property
    def _powers(self) -> Powers:
        return Powers(self._step.copy())

    def _after(self, levels: Array) -> Array:
        """For each k: the mass above level k by phase-type state, then the mass of levels 1 to k."""
        start = np.append(self._first * self._duration, 0)
        return self._powers.apply(np.tile(start, (len(levels), 1)), np.floor(np.maximum(levels, 0)))

    def _at(self, levels: Array) -> Array:
        whole = (levels >= 1) & (levels == np.floor(levels))
        return self._after(levels - 1)[:, :-1] / self._duration * whole[:, None]

    def _moments(self, order: int) -> list[Array]:
        """The moments of the number of steps to absorption, from each state."""
        step = self._step[:-1, :-1]
        factors, moments = Factors(step, self._step[:-1, -1]), [np.ones(len(step))]
        for k in range(1, order + 1):
            lower = sum((float(math.comb(k, j)) * moments[j] for j in range(1, k)), np.zeros(len(step)))
            moments.append(factors.solve(1 + step @ lower))
        return moments

    def _moment(self, order: int) -> float:
        return float(self._first * self._duration @ self._moments(order)[-1])

    def _end(self) -> float:
        if self.decay_rate > 0:
            return np.inf
        return float(np.count_nonzero(self.sf(np.arange(len(self.R) + 1))))

    def _slack(self, tail: Array, complemented: Array) -> Array:
        return _TIE * tail + complemented * (EPS / 4)


def stationary_law(descent: Descent, up: Array, boundary: list[Array], iterations: int) -> QBDDistribution:
    """Censor the chain to level 0, whose blocks are local, up and down, and extend its law upward."""
    stay, leave, come_back = boundary
    entering, duration = descent.factors.solve_left(leave), descent.excursions.duration
    assert duration is not None
    rates = off_diagonal(stay + entering @ come_back)
    ground = phase_law(rates, closed_class(rates, "the chain seen at level 0"))
    first = ground @ entering
    total = 1 + first @ duration
    if not np.isfinite(total):
        raise NotApplicableError("the mean time to return to level 0 overflows, so no method can scale the law")
    R = descent.factors.solve_left(up)
    return QBDDistribution(R, iterations, descent.residual, ground / total, first / total, duration)
