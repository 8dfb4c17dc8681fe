"""The stationary level with no upper barrier, and the invariant pair behind it.

Given its phase, the stationary level is distributed as the highest point ever reached by the motion
run backward in time. So the law is that of the length of a ladder: Nguyen and Poloni's §3.8, scaled by
the phase's stationary vector.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import Array, Frozen, Iteration, frozen
from qtoeplitz.finite._elimination import Factors, assemble
from qtoeplitz.finite._squaring import Semigroup

from ._ladder import Ladder, ladder
from ._motion import Motion, censor_still
from ._reduction import magnification

#: Cyclic reduction is the default while its grid magnifies rounding by less than this.
_LARGEST_MAGNIFICATION = 100


def backward_ladder(motion: Motion, run: Iteration) -> tuple[Ladder, str]:
    """The record highs of the time-reversed motion, and the method that found them."""
    backward = motion.time_reversed().mirrored()
    free = run.method == "auto" and backward.diffusion.any()
    if free and magnification(censor_still(backward).motion) <= _LARGEST_MAGNIFICATION:
        run.method = "cr"
    return ladder(backward, run), "adda" if run.method == "auto" else run.method


class Unbounded:
    """The law of a level that rises in some phase and drifts down."""

    def __init__(self, law: Array, highs: Ladder) -> None:
        self._rates, self._exits = highs.rates, highs.exits
        self._weights = law[:, None] * highs.lift
        self.atoms = np.array([law * highs.never, 0 * law])

    @cached_property
    def _semigroup(self) -> Semigroup:
        return Semigroup(self._rates, self._exits)

    def joint(self, kind: str, levels: Array) -> Array:
        """By level and phase: the ``"density"``, or its integral ``"below"`` or ``"above"`` the level."""
        vector = np.zeros(len(self._exits) + 1)
        # The exits are scaled to at most one, so that no unit of level can make their series underflow.
        scale = (self._exits.max() or 1.0) if kind == "density" else 1.0
        if kind == "below":
            vector[-1] = 1
        else:
            vector[:-1] = self._exits / scale if kind == "density" else 1
        return self._semigroup.apply(vector, levels)[:, :-1] @ self._weights.T * scale

    def moment(self, order: int) -> float:
        """E[level ** order]."""
        factors, vector = Factors(self._rates, self._exits), np.ones(len(self._exits))
        for k in range(1, order + 1):
            vector = k * factors.solve(vector)
        return float(self._weights.sum(axis=0) @ vector)

    def variance(self) -> float:
        """The variance of the level."""
        return self.moment(2) - self.moment(1) * self.moment(1)


class Triplet(NamedTuple):
    """The arguments of `qtoeplitz.finite.MMatrix`: the matrix with entries ``offdiag`` maps v to w."""

    offdiag: Array
    v: Array
    w: Array


@dataclass(frozen=True, eq=False)
class InvariantPair(Frozen):
    """The stable pair with X²UV - XUD + UQ = 0, where V holds half the variances and D the drifts.

    X acts on ``up_phases``, the recurrent phases in which the level can rise. U has a column for every
    phase: the identity on those, and ``psi`` on ``other_phases``. The stationary density is
    ``triplet.w`` exp(Xx) U, and ``triplet`` represents -Xᵀ.
    """

    X: Array = field(repr=False)
    U: Array = field(repr=False)
    psi: Array = field(repr=False)
    up_phases: Array = field(repr=False)
    other_phases: Array = field(repr=False)
    _v: Array = field(repr=False)
    _w: Array = field(repr=False)
    method: str
    iterations: int
    residual: float

    @property
    def triplet(self) -> Triplet:
        """The triplet of -Xᵀ, from which its diagonal and its inverse follow without subtraction."""
        return Triplet(frozen(np.diag(self.X.diagonal()) - self.X.T), self._v, self._w)


def invariant_pair(motion: Motion, closed: Array, run: Iteration) -> InvariantPair:
    """Undo the reversal of time on the closed class, whose phases must all have positive probability."""
    recurrent = motion.restricted(closed)
    assert recurrent.law is not None
    highs, method = backward_ladder(recurrent, run)
    v, up_phases = recurrent.law[highs.phases], closed[highs.phases]
    X = -assemble(highs.rates, highs.exits).T * (v / v[:, None])
    U = np.zeros((len(v), len(motion.drift)))
    U[:, closed] = highs.lift.T * (recurrent.law / v[:, None])
    others = np.setdiff1d(np.arange(len(motion.drift)), up_phases)
    w = v * highs.exits
    return InvariantPair(X, U, U[:, others], up_phases, others, v, w, method, run.count, highs.residual)
