"""The stationary law of the level, for fluid queues and modulated Brownian motions alike."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from qtoeplitz._base import Array, Distribution, Iteration, NotApplicableError, as_points, frozen, in_batches
from qtoeplitz.finite._elimination import threads_for
from qtoeplitz.finite._squaring import checked_residual, options

from ._bounded import Bounded
from ._ladder import ladder
from ._motion import Motion
from ._unbounded import Unbounded, backward_ladder

#: Reversing time divides by the phases' probabilities. Phases rarer than this are left out, which
#: changes only probabilities within some thirty powers of ten of it.
RAREST_PHASE = 1e-280


class Body(Protocol):
    """A law on the phases that occur: two atoms, and a density between them."""

    at_zero: Array
    at_buffer: Array

    def joint(self, kind: str, levels: Array) -> Array:
        """By level and phase: the ``"density"``, or its integral ``"below"`` or ``"above"`` the level."""

    def moment(self, order: int) -> float:
        """E[level ** order], for an order of at least one."""

    def variance(self) -> float:
        """The variance of the level."""


class Atom:
    """The law of a level that can move only one way, and so rests at a barrier."""

    def __init__(self, law: Array, level: float) -> None:
        self.at_zero, self.at_buffer, self._level = law * (level == 0), law * (level > 0), level

    def joint(self, kind: str, levels: Array) -> Array:
        return np.zeros((len(levels), len(self.at_zero)))

    def moment(self, order: int) -> float:
        return float(np.float64(self._level) ** order)

    def variance(self) -> float:
        return 0.0


@dataclass(frozen=True, eq=False, repr=False)
class LevelDistribution(Distribution):
    """The stationary law of the level, in all and by phase.

    It has a density between its atoms at zero and at the buffer. Every function takes an array of
    levels in any order, and keeps its relative accuracy far into the tails; a ``joint_`` function adds a
    last axis for the phase.
    """

    buffer: float
    method: str
    iterations: int
    residual: float
    _body: Body
    _phases: Array
    _recurrent: Motion
    _size: int

    def _describe(self) -> str:
        return f"phases={self._size}, buffer={self.buffer:g}, mean={self.mean():.6g}"

    @property
    def mass_at_zero(self) -> Array:
        """P(level = 0, phase = i)."""
        return frozen(self._by_phase(self._body.at_zero))

    @property
    def mass_at_buffer(self) -> Array:
        """P(level = buffer, phase = i); zeros if the buffer is infinite."""
        return frozen(self._by_phase(self._body.at_buffer))

    @cached_property
    def decay_rate(self) -> float:
        """The η with which the density goes as exp(-ηx), far from the barriers.

        It is infinite if the level never rises. In a finite buffer it is zero at zero drift, and
        negative when the drift is positive.
        """
        motion = self._recurrent
        if motion.mean_drift == 0:
            return 0.0
        with threads_for(self._size):
            rising = motion.mirrored() if motion.mean_drift < 0 else motion
            rate = ladder(rising, options("auto", None, None, None)).decay_rate()
        return rate if motion.mean_drift < 0 else -rate

    def pdf(self, x: Any) -> Any:
        """The density of the level, apart from its atoms. At a barrier it is the limit from inside."""
        return self._evaluate("density", x, None)

    def joint_pdf(self, x: Any) -> Array:
        """The density of the level in each phase."""
        return self._evaluate("density", x, self._size)

    def joint_cdf(self, x: Any) -> Array:
        """P(level ≤ x, phase = i)."""
        return self._evaluate("below", x, self._size)

    def joint_sf(self, x: Any) -> Array:
        """P(level > x, phase = i)."""
        return self._evaluate("above", x, self._size)

    def _tail(self, x: Array, upper: bool) -> Array:
        return self._evaluate("above" if upper else "below", x, None)

    def _variance(self) -> float:
        return self._body.variance()

    def _moment(self, order: int) -> float:
        return self._body.moment(order)

    def _support(self) -> tuple[float, float]:
        return 0, self.buffer if self._recurrent.rises().any() else 0.0

    def _by_phase(self, values: Array) -> Array:
        result = np.zeros((*values.shape[:-1], self._size))
        result[..., self._phases] = values
        return result

    def _evaluate(self, kind: str, x: Any, width: int | None) -> Any:
        def joint(levels: Array) -> Array:
            body, levels = self._body, levels[:, None]
            values = body.joint(kind, np.clip(levels[:, 0], 0, self.buffer))
            if kind == "below":
                values = (values + body.at_zero + body.at_buffer * (levels >= self.buffer)) * (levels >= 0)
            elif kind == "above":
                values = (values + body.at_buffer + body.at_zero * (levels < 0)) * (levels < self.buffer)
            else:
                values *= (levels >= 0) & (levels <= self.buffer)
            return values if width is None else self._by_phase(values)

        with threads_for(self._size):
            return in_batches(joint, as_points(x, "x"), width)


def stationary_law(motion: Motion, closed: Array, buffer: float, run: Iteration) -> LevelDistribution:
    """The law of a motion whose closed class is ``closed``. With no buffer its drift must be negative."""
    assert motion.law is not None
    recurrent = motion.restricted(closed)
    phases = closed if buffer < np.inf else np.flatnonzero(motion.law >= RAREST_PHASE)
    kept, law = motion.restricted(phases), motion.law[phases]
    rises, falls = kept.rises().any(), kept.falls().any()
    body: Body
    if not (rises or falls):
        raise NotApplicableError(
            "the level never moves in the closed class of phases, so it stays where it is left and no "
            "method can give a unique stationary law; give one of those phases a rate"
        )
    if not (rises and falls):
        body, method, residual = Atom(law, buffer if rises else 0.0), "closed form", 0.0
    elif buffer < np.inf:
        body = Bounded(kept, buffer)
        method, run.count = "strip doubling", body.doublings
        residual = checked_residual(run, body.marginal - law, law + RAREST_PHASE / run.tol)
    else:
        highs, method = backward_ladder(kept, run)
        body, residual = Unbounded(law, highs), highs.residual
    return LevelDistribution(buffer, method, run.count, residual, body, phases, recurrent, len(motion.drift))
