"""The stationary law of the level, for fluid queues and modulated Brownian motions alike."""

from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from qtoeplitz import InvalidInputError, NotApplicableError
from qtoeplitz._base import EPS, TINY, Array, cached_property, frozen
from qtoeplitz._distributions import Distribution, least_points
from qtoeplitz._inputs import Phases, as_points, check_nonnegative
from qtoeplitz._resources import in_batches
from qtoeplitz.finite._convergence import options
from qtoeplitz.finite._dense import threads_for
from qtoeplitz.finite._inputs import as_per_phase

from .._kernels import ladder
from .._model import Motion, Regimes
from .._time import Law, LevelTime, sojourn_law
from .bounded import Bounded
from .far_tail import FarTail
from .unbounded import Unbounded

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

    Attributes
    ----------
    buffer : float
        The model's upper barrier.
    method : str
        How the law was found.
    iterations : int
        The number of iterations, or of doublings under a buffer or thresholds.
    residual : float
        The relative residual of the equations that were solved.

    Examples
    --------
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
    _regimes: Regimes
    _labels: Phases
    _end: float

    @property
    def _size(self) -> int:
        return len(self._regimes.motions[0].drift)

    @property
    def _edges(self) -> Array:
        return self._regimes.edges

    def _describe(self) -> str:
        return f"phases={self._size}, buffer={self.buffer:g}, mean={self.mean():.6g}"

    @property
    def mass_at_zero(self) -> Array:
        """P(level = 0, phase = i), for each phase.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> law = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).stationary()
        >>> print(law.mass_at_zero)
        [0.   0.25]
        """
        return frozen(self._by_phase(self._joint_law.atoms[0]))

    @property
    def mass_at_buffer(self) -> Array:
        """P(level = buffer, phase = i), for each phase; zeros if the buffer is infinite.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> print(FluidQueue([[-1, 1], [1, -1]], rates=[1, -1], buffer=3).stationary().mass_at_buffer)
        [0.125 0.   ]
        """
        return frozen(self._by_phase(self._joint_law.atoms[-1]))

    @property
    def mass_at_thresholds(self) -> Array:
        """P(level = threshold k, phase = i), with a row for each threshold.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> queue = FluidQueue([[-1, 1], [1, -1]], rates=[[1, -1], [-1, -2]], thresholds=[3])
        >>> print(queue.stationary().mass_at_thresholds)
        [[0.125 0.   ]]
        """
        return frozen(self._by_phase(self._joint_law.atoms[1:-1]))

    @cached_property
    def decay_rate(self) -> float:
        """The η with which the density goes as exp(-ηx), far from the barriers.

        It is infinite if the level never rises. In a finite buffer it is zero at zero drift, and
        negative when the drift is positive. With thresholds it is that of the last regime.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> law = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).stationary()
        >>> print(f"{law.decay_rate:g}")
        0.5
        """
        motion = self._recurrent
        if motion.mean_drift == 0:
            return 0.0
        with threads_for(self._size):
            rising = motion.mirrored() if motion.mean_drift < 0 else motion
            rate = ladder(rising, options("auto", offers=())).decay_rate()
        return rate if motion.mean_drift < 0 else -rate

    @cached_property
    def loss_rate(self) -> float:
        """The fluid lost at the buffer per unit of time, accurate relative to its own size. It is 0 without a buffer.

        A phase with no variance loses its rate while the buffer is full. A Brownian phase loses half its variance
        times its density at the buffer.

        Examples
        --------
        >>> from fluid import MMBM
        >>> law = MMBM([[0]], drift=[-1], variance=[2], buffer=50).stationary()
        >>> print(f"{law.loss_rate:.6e}")  # 1 / (exp(50) - 1)
        1.928750e-22
        """
        if self.buffer == np.inf:
            return 0.0
        motion = self._regimes.motions[-1]
        return float(self.mass_at_buffer @ motion.drift.clip(0) + self.joint_pdf(self.buffer) @ motion.diffusion)

    def sojourn_time(self, inflow: Any) -> LevelTime:
        """The law of the time that a drop of fluid spends in the buffer, first in, first out.

        Drops are weighted by the inflow. One that finds the buffer empty, and an outflow no smaller than the inflow,
        leaves at once, so the law may have an atom at zero.

        Parameters
        ----------
        inflow : array_like, dict or pandas.Series
            The rate at which fluid arrives in each phase. The outflow is ``inflow - rates``.

        Returns
        -------
        LevelTime
            A distribution with `cdf`, `sf`, `pdf`, quantiles and moments.

        Raises
        ------
        InvalidInputError
            If an inflow or an outflow is negative, or no fluid arrives in the long run.
        NotApplicableError
            If the model has a finite buffer, thresholds or a variance.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> law = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).stationary()
        >>> time = law.sojourn_time(inflow=[3, 0])  # the outflow is 2, and the mean inflow 1.5
        >>> print(f"{time.mean():g} {time.sf(1):.6f}")  # by Little's law, the mean level over the mean inflow
        1 0.367879
        """
        (motion, *others), joint_law = self._regimes.motions, self._joint_law
        if others or self.buffer < np.inf or motion.diffusion.any():
            feature = "thresholds" if others else "a finite buffer" if self.buffer < np.inf else "a variance"
            raise NotApplicableError(
                f"sojourn_time needs a FluidQueue with an infinite buffer and no thresholds, but this model has "
                f"{feature}; for the mean, Little's law divides mean() by the mean rate at which fluid is admitted"
            )
        inflow = as_per_phase(inflow, "inflow", copy(self._labels), self._size)
        check_nonnegative(inflow, "inflow")
        if len(short := np.flatnonzero(inflow < motion.drift * (1 - _TIE))):
            raise InvalidInputError(
                f"inflow is {inflow[short[0]]:g} in phase {short[0]}, less than the rate {motion.drift[short[0]]:g} at "
                "which the level rises there, so the outflow would be negative; give at least that rate"
            )
        assert motion.law is not None
        if not (arriving := inflow @ motion.law):
            raise InvalidInputError(
                "inflow is zero in every phase that recurs, so no drop arrives; make it positive in one of them"
            )
        if not isinstance(joint_law, Unbounded):
            return LevelTime(Law(None, 1.0))
        shares, outflow = inflow / arriving, np.where(inflow > motion.drift * (1 + _TIE), inflow - motion.drift, 0)
        weights, at_once = self._by_phase(joint_law.weights.T).T * shares[:, None], float(self.mass_at_zero @ shares)
        draining = motion._replace(drift=-outflow)
        return LevelTime(sojourn_law(draining, weights, joint_law.rates, joint_law.exits, at_once))

    def pdf(self, x: Any) -> Any:
        """The density of the level, apart from its atoms. At a barrier it is the limit from inside.

        At a threshold it is the limit from below.

        Parameters
        ----------
        x : array_like
            Levels, in any order.

        Returns
        -------
        float or ndarray
            The density at each level.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> print(FluidQueue([[-1, 1], [1, -1]], [1, -1], buffer=3).stationary().pdf([1, 2, 4]))  # flat at zero drift
        [0.25 0.25 0.  ]
        """
        return self._evaluate("density", x, None)

    def joint_pdf(self, x: Any) -> Array:
        """The density of the level in each phase.

        Parameters
        ----------
        x : array_like
            Levels, in any order.

        Returns
        -------
        ndarray
            The shape of ``x``, with a last axis for the phase.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> law = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).stationary()
        >>> print(law.joint_pdf(0))
        [0.25  0.125]
        """
        return self._evaluate("density", x, self._size)

    def joint_cdf(self, x: Any) -> Array:
        """P(level ≤ x, phase = i).

        Parameters
        ----------
        x : array_like
            Levels, in any order.

        Returns
        -------
        ndarray
            The shape of ``x``, with a last axis for the phase.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> law = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).stationary()
        >>> print(law.joint_cdf([0, 1000]))
        [[0.   0.25]
         [0.5  0.5 ]]
        """
        return self._evaluate("below", x, self._size)

    def joint_sf(self, x: Any) -> Array:
        """P(level > x, phase = i).

        Parameters
        ----------
        x : array_like
            Levels, in any order.

        Returns
        -------
        ndarray
            The shape of ``x``, with a last axis for the phase.

        Examples
        --------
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
                result[chosen] = least_points(partial(self._tails, upper=falling), tails[chosen], grid, falling=falling)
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
