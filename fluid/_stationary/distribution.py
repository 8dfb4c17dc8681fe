"""The stationary law of the level, for fluid queues and modulated Brownian motions alike."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from qtoeplitz._base import EPS, TINY, Array, cached_property, frozen
from qtoeplitz._distributions import Distribution
from qtoeplitz._inputs import as_points
from qtoeplitz._resources import in_batches
from qtoeplitz.finite._convergence import options
from qtoeplitz.finite._dense import threads_for

from .._kernels import ladder
from .._model import Motion, Regimes
from .bounded import Bounded
from .far_tail import FarTail
from .quantiles import least_levels

#: An atom that misses a quantile's target by this share has reached it, but for its own rounding.
_TIE = 4 * EPS


class JointLaw(Protocol):
    """A law on the phases that occur: a row of atoms on each edge, and a density between them."""

    atoms: Array

    def joint(self, kind: str, levels: Array) -> Array:
        """By level and phase: the ``"density"``, or its integral ``"below"`` or ``"above"`` the level."""

    def moment(self, order: int) -> float:
        """E[level ** order], for an order of at least one."""

    def variance(self) -> float:
        """The variance of the level."""


@dataclass(frozen=True, eq=False, repr=False)
class LevelDistribution(Distribution):
    """The stationary law of the level, in all and by phase.

    It has a density between its atoms at zero, at any thresholds and at the buffer. Every function takes an array of
    levels in any order, and keeps its relative accuracy far into the tails; a ``joint_`` function adds a
    last axis for the phase.

    >>> from fluid import FluidQueue
    >>> law = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).stationary()  # P(level > x) = 0.75 exp(-x / 2)
    >>> print(f"{law.sf(0):g} {law.decay_rate:g} {law.mean():g}", law.mass_at_zero)
    0.75 0.5 1.5 [0.   0.25]
    """

    buffer: float
    method: str
    iterations: int
    residual: float
    _joint_law: JointLaw
    _phases: Array
    _recurrent: Motion
    _size: int
    _edges: Array
    _end: float

    def _describe(self) -> str:
        return f"phases={self._size}, buffer={self.buffer:g}, mean={self.mean():.6g}"

    @property
    def mass_at_zero(self) -> Array:
        """P(level = 0, phase = i)."""
        return frozen(self._by_phase(self._joint_law.atoms[0]))

    @property
    def mass_at_buffer(self) -> Array:
        """P(level = buffer, phase = i); zeros if the buffer is infinite."""
        return frozen(self._by_phase(self._joint_law.atoms[-1]))

    @property
    def mass_at_thresholds(self) -> Array:
        """P(level = threshold k, phase = i), with a row for each threshold."""
        return frozen(self._by_phase(self._joint_law.atoms[1:-1]))

    @cached_property
    def decay_rate(self) -> float:
        """The η with which the density goes as exp(-ηx), far from the barriers.

        It is infinite if the level never rises. In a finite buffer it is zero at zero drift, and
        negative when the drift is positive. With thresholds it is that of the last regime.
        """
        motion = self._recurrent
        if motion.mean_drift == 0:
            return 0.0
        with threads_for(self._size):
            rising = motion.mirrored() if motion.mean_drift < 0 else motion
            rate = ladder(rising, options("auto", offers=())).decay_rate()
        return rate if motion.mean_drift < 0 else -rate

    def pdf(self, x: Any) -> Any:
        """The density of the level, apart from its atoms. At a barrier it is the limit from inside.

        At a threshold it is the limit from below.

        >>> from fluid import FluidQueue
        >>> print(FluidQueue([[-1, 1], [1, -1]], [1, -1], buffer=3).stationary().pdf([1, 2, 4]))  # flat at zero drift
        [0.25 0.25 0.  ]
        """
        return self._evaluate("density", x, None)

    def joint_pdf(self, x: Any) -> Array:
        """The density of the level in each phase."""
        return self._evaluate("density", x, self._size)

    def joint_cdf(self, x: Any) -> Array:
        """P(level ≤ x, phase = i)."""
        return self._evaluate("below", x, self._size)

    def joint_sf(self, x: Any) -> Array:
        """P(level > x, phase = i).

        >>> from fluid import FluidQueue
        >>> print(FluidQueue([[-1, 1], [1, -1]], [1, -2]).stationary().joint_sf(0))  # a rising level is never empty
        [0.5  0.25]
        """
        return self._evaluate("above", x, self._size)

    def _tail(self, x: Array, upper: bool) -> Array:
        return self._evaluate("above" if upper else "below", x, None)

    @cached_property
    def _far_tail(self) -> FarTail:
        joint_law = self._joint_law
        return FarTail(
            joint_law if isinstance(joint_law, Bounded) else Bounded(Regimes([self._recurrent], self._edges))
        )

    def _log_far_tail(self, x: Array) -> Array:
        with threads_for(self._size):
            return in_batches(lambda levels: self._far_tail.log_sf(levels)[:, None], x)

    def _variance(self) -> float:
        return self._joint_law.variance()

    def _moment(self, order: int) -> float:
        return self._joint_law.moment(order)

    def _support(self) -> tuple[float, float]:
        return 0, self._end

    def _quantile(self, q: Array, upper: bool) -> Array:
        """Search on whichever tail is the smaller, since that is the one known to all its digits."""
        edges, end = self._edges[self._edges < np.inf], min(self._end, np.finfo(float).max)
        with np.errstate(over="ignore"):
            spread = np.append(self.mean() * 2.0 ** np.arange(-6, 11), np.linspace(0, edges[-1], 9))
        grid = np.unique(np.concatenate([edges, np.nextafter(edges, 0), spread, [end]]).clip(max=end))
        tails, on_right, result = np.minimum(q, 1 - q), (q > 0.5) != upper, np.full(q.shape, float(self._end))
        for falling, chosen in ((True, on_right & (tails > 0)), (False, ~on_right)):
            if chosen.any():
                result[chosen] = least_levels(partial(self._tails, upper=falling), tails[chosen], grid, falling=falling)
        # The complement of a probability is rounded, so an atom is recognised on the tail that was asked for.
        for edge, reached in zip(edges[::-1], self._tails(edges, upper)[::-1], strict=True):
            slack = reached * _TIE
            within = q >= max(reached - slack, TINY * EPS) if upper else q <= min(reached + slack, 1 - EPS / 2)
            result = np.where(within, np.minimum(result, edge), result)
        return result

    def _by_phase(self, values: Array) -> Array:
        result = np.zeros((*values.shape[:-1], self._size))
        result[..., self._phases] = values
        return result

    def _evaluate(self, kind: str, x: Any, width: int | None) -> Any:
        def joint(levels: Array) -> Array:
            joint_law, levels = self._joint_law, levels[:, None]
            values = joint_law.joint(kind, np.clip(levels[:, 0], 0, self.buffer))
            if kind == "below":
                values = values * (levels >= 0) + (levels >= self._edges) @ joint_law.atoms
            elif kind == "above":
                values = values * (levels < self.buffer) + (levels < self._edges) @ joint_law.atoms
            else:
                values *= (levels >= 0) & (levels <= self.buffer)
            return values if width is None else self._by_phase(values)

        with threads_for(self._size):
            return in_batches(joint, as_points(x, "x"), width)
