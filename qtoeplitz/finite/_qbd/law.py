"""The stationary law of a QBD."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base import Array, cached_property
from ..._distributions import Discrete
from ..._errors import InvalidInputError, NotApplicableError
from ..._inputs import as_points
from ..._resources import in_batches
from .._classes import closed_class, reachable
from .._convergence import NEGLIGIBLE
from .._dense import Factors, off_diagonal
from .._squaring import Orbit, Powers, normalised, spectral_radius, with_sink
from .._stationary import phase_law


class LevelLaw(Discrete):
    """The law of a level and a phase. ``_at_zero`` holds level 0 by phase, and a subclass supplies the others."""

    _at_zero: Array

    @property
    @abstractmethod
    def _size(self) -> int:
        """The number of phases above level 0."""

    @property
    @abstractmethod
    def _end(self) -> float:
        """The highest level that occurs."""

    @abstractmethod
    def _at(self, levels: Array) -> Array:
        """A row for each of these floats; zeros unless it is a level above 0."""

    @abstractmethod
    def _log_at(self, levels: Array) -> Array:
        """The logarithm of the probability of each of these levels above 0."""

    def _support(self) -> tuple[float, float]:
        return 0, self._end

    def _describe(self) -> str:
        return f"phases={self._size}, mean={self.mean():.6g}"

    def pmf(self, level: Any) -> Any:
        """Return the probability of a level, in all phases together.

        Parameters
        ----------
        level
            A level, or an array of levels.

        Returns
        -------
        float or ndarray
            One value for each level.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> law = QBD(down=2, local=-3, up=1).stationary()  # an M/M/1 queue at load 1/2
        >>> print(law.pmf([0, 1]))
        [0.5  0.25]
        """
        return super().pmf(level)

    def logpmf(self, level: Any) -> Any:
        """Return the logarithm of `pmf`, also where that is too small for a float.

        Parameters
        ----------
        level
            A level, or an array of levels.

        Returns
        -------
        float or ndarray
            One value for each level.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> law = QBD(down=2, local=-3, up=1).stationary()  # an M/M/1 queue at load 1/2
        >>> print(f"{law.logpmf(9999):.2f}")  # 10,000 times the logarithm of 1/2
        -6931.47
        """
        return super().logpmf(level)

    def joint_pmf(self, level: Any) -> Array:
        """Return the probability of a level and each phase.

        Parameters
        ----------
        level
            A level, or an array of levels.

        Returns
        -------
        ndarray
            The shape of ``level``, with a last axis for the phase.

        Raises
        ------
        InvalidInputError
            If level 0 has its own number of phases, and is asked for together with other levels.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> queue = QBD([[2, 0], [0, 2]], [[-4, 1], [3, -6]], [[1, 0], [0, 1]])  # load 1/2, whatever the phase
        >>> print(queue.stationary().joint_pmf(0))
        [0.375 0.125]
        """
        levels = as_points(level, "level")
        at_zero = levels == 0
        if at_zero.size and at_zero.all():
            return np.tile(self._at_zero, (*levels.shape, 1))
        result = in_batches(self._at, levels, self._size)
        if at_zero.any():
            if len(self._at_zero) != self._size:
                raise InvalidInputError(
                    f"level 0 has {len(self._at_zero)} phases and the others have {self._size}, so they fit "
                    "no one array; call joint_pmf(0) on its own"
                )
            result[at_zero] = self._at_zero
        return result

    def _mass(self, k: Array, log: bool) -> Array:
        mass = in_batches(self._at, k) + (k == 0) * self._at_zero.sum()
        if not log:
            return mass
        with np.errstate(divide="ignore"):
            logs, underflowing = np.log(mass), (mass < NEGLIGIBLE) & (k > 0)
            logs[underflowing] = in_batches(lambda levels: self._log_at(levels)[:, None], k[underflowing])
        return logs


@dataclass(frozen=True, eq=False, repr=False)
class QBDDistribution(LevelLaw):
    """The stationary law of the level of a `QBD` or a `GM1`, in all and by phase.

    Its methods are named as in `scipy.stats`. Tails and moments keep their relative accuracy at any load.

    Attributes
    ----------
    R
        The probabilities of level k ≥ 1, by phase, are those of level 1 times Rᵏ⁻¹.
    iterations
        The number of iterations that found R.
    residual
        The equation's residual on a test vector, in the worst row, relative to that row's rates.

    Examples
    --------
    >>> from qtoeplitz.finite import QBD
    >>> law = QBD(down=4, local=-7, up=3).stationary()  # an M/M/1 queue at load 3/4
    >>> print(f"{law.mean():g} {law.var():g} {law.decay_rate:g}")
    3 12 0.75
    """

    R: Array
    iterations: int
    residual: float
    _at_zero: Array
    _first: Array
    _duration: Array

    @property
    def _size(self) -> int:
        return len(self.R)

    def _log_at(self, levels: Array) -> Array:
        return self._orbit.log_sums(levels - 1, 1 / self._duration)

    def _log_far_tail(self, x: Array) -> Array:
        return in_batches(lambda levels: self._orbit.log_sums(levels)[:, None], x)

    def _tail(self, x: Array, upper: bool) -> Array:
        above = in_batches(lambda k: self._after(k)[:, :-1], x)
        if upper:
            return above
        return np.where(above < 0.5, 1 - above, in_batches(lambda k: self._after(k)[:, -1:], x) + self._at_zero.sum())

    def _variance(self) -> float:
        at_zero, start = self._at_zero.sum(), self._first * self._duration
        _, first, second = self._moments(2)
        if at_zero > 0.5:
            return float(start @ second - (start @ first) ** 2)
        # About level 1, in case nearly all the mass sits there.
        start = start @ self._step[:-1, :-1]
        return float(at_zero + start @ second - (start @ first - at_zero) ** 2)

    @cached_property
    def _orbit(self) -> Orbit:
        return Orbit(self._first * self._duration, self._step[:-1, :-1], self._step[:-1, -1])

    @cached_property
    def decay_rate(self) -> float:
        """The geometric rate at which pmf decays: the spectral radius of R on the phases that occur."""
        used = reachable(self.R != 0, self._first > 0)
        return spectral_radius(self.R[np.ix_(used, used)])

    @cached_property
    def _step(self) -> Array:
        """R scaled by y = (I - R)⁻¹1. It is substochastic with the exits 1/y, so the level has a phase-type law."""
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

    @cached_property
    def _end(self) -> float:
        # The level is bounded if the phases that it can be in die out, which takes no more steps than there are.
        edges, alive = self.R != 0, self._first > 0
        for level in range(len(edges) + 1):
            if not alive.any():
                return level
            if (alive <= (alive := edges[alive].any(axis=0))).all():
                break
        return np.inf


def level_zero_law(rates: Array) -> Array:
    """The stationary vector of a chain that is seen only at level 0."""
    rates = off_diagonal(rates)
    return phase_law(rates, closed_class(rates, "the chain seen at level 0"))


def total_weight(first: Array, duration: Array) -> float:
    """The total weight, if level 0 has weight one."""
    total = 1 + first @ duration
    if not np.isfinite(total):
        raise NotApplicableError(
            "level 0 is so rare that the mean time to return to it overflows, so no method can find the law; "
            "leave out the lowest levels, if the chain is hardly ever there"
        )
    return total


def geometric_law(
    R: Array, duration: Array, factors: Factors, boundary: list[Array], iterations: int, residual: float
) -> QBDDistribution:
    """Censor the chain to level 0, whose blocks are local, up and down, and extend its law upward.

    ``factors`` are those of -U, and ``duration`` is (I - R)⁻¹1.
    """
    stay, leave, come_back = boundary
    entering = factors.solve_left(leave)
    at_zero = level_zero_law(stay + entering @ come_back)
    first = at_zero @ entering
    total = total_weight(first, duration)
    return QBDDistribution(R, iterations, residual, at_zero / total, first / total, duration)
