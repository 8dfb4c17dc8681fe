"""The stationary level with no upper barrier.

Given its phase, the stationary level is distributed as the highest point ever reached by the motion run backward in
time. So it has a phase-type law: the time to absorption of that motion's `Ladder`. This is Nguyen and Poloni's §3.8,
scaled by the phase's stationary vector.
"""

import numpy as np

from qtoeplitz._base import Array, Frozen, cached_property
from qtoeplitz._resources import Iteration
from qtoeplitz.finite._dense import Factors
from qtoeplitz.finite._squaring import Semigroup

from .._kernels import Ladder, ladder, magnification
from .._model import Motion, censor_zero_rates

#: Cyclic reduction is the default while its grid magnifies rounding by less than this.
_LARGEST_MAGNIFICATION = 100


def backward_ladder(motion: Motion, run: Iteration) -> tuple[Ladder, str]:
    """The record highs of the time-reversed motion, and the method that found them."""
    backward = motion.time_reversed().mirrored()
    free = run.method == "auto" and backward.diffusion.any()
    if free and magnification(censor_zero_rates(backward).motion) <= _LARGEST_MAGNIFICATION:
        run.method = "cr"
    return ladder(backward, run), "adda" if run.method == "auto" else run.method


class Unbounded(Frozen):
    """The law of a level that rises in some phase and drifts down.

    P(level > x, phase i) is (``weights`` exp(Λx) 1)[i], where Λ has these ``rates`` and ``exits``.
    """

    def __init__(self, law: Array, highs: Ladder) -> None:
        self.rates, self.exits = highs.rates, highs.exits
        self.weights = law[:, None] * highs.lift
        self.atoms = np.array([law * highs.never, 0 * law])

    @cached_property
    def _semigroup(self) -> Semigroup:
        return Semigroup(self.rates, self.exits)

    def joint(self, kind: str, levels: Array) -> Array:
        """By level and phase: the ``"density"``, or its integral ``"below"`` or ``"above"`` the level."""
        vector = np.zeros(len(self.exits) + 1)
        # The exits are scaled to at most one, so that no unit of level can make their series underflow.
        scale = (self.exits.max() or 1.0) if kind == "density" else 1.0
        if kind == "below":
            vector[-1] = 1
        else:
            vector[:-1] = self.exits / scale if kind == "density" else 1
        return self._semigroup.apply(vector, levels)[:, :-1] @ self.weights.T * scale

    def moment(self, order: int) -> float:
        """E[level ** order]."""
        factors, vector = Factors(self.rates, self.exits), np.ones(len(self.exits))
        for k in range(1, order + 1):
            vector = k * factors.solve(vector)
        return float(self.weights.sum(axis=0) @ vector)

    def variance(self) -> float:
        """The variance of the level."""
        return self.moment(2) - self.moment(1) * self.moment(1)
