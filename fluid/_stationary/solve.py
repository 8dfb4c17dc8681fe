"""From a motion or its regimes to the stationary law: the choice of a route, and the check of its result."""

import numpy as np

from qtoeplitz import NotApplicableError
from qtoeplitz._base import Array
from qtoeplitz._inputs import Phases
from qtoeplitz._resources import Iteration
from qtoeplitz.finite._convergence import checked_residual

from .._model import Regimes, on_each_class
from .bounded import Bounded
from .distribution import JointLaw, LevelDistribution
from .unbounded import Unbounded, backward_ladder

#: Reversing time divides by the phases' probabilities. Phases rarer than this are left out, which
#: changes only probabilities within some thirty powers of ten of it.
RAREST_PHASE = 1e-280


class PointMass:
    """The law of a level that can move only one way, and so rests at a barrier."""

    def __init__(self, law: Array, level: float) -> None:
        self.atoms, self._level = np.outer([level == 0, level > 0], law), level

    def joint(self, kind: str, levels: Array) -> Array:
        return np.zeros((len(levels), self.atoms.shape[1]))

    def moment(self, order: int) -> float:
        return float(np.float64(self._level) ** order)

    def variance(self) -> float:
        return 0.0


def stationary_law(regimes: Regimes, closed: Array, labels: Phases, run: Iteration) -> LevelDistribution:
    """The law of one regime, whose closed class is ``closed``. With no buffer its drift must be negative."""
    (motion,), edges, buffer = *regimes, float(regimes.edges[-1])
    assert motion.law is not None
    recurrent = motion.restricted(closed)
    phases = closed if buffer < np.inf else np.flatnonzero(motion.law >= RAREST_PHASE)
    kept, law = motion.restricted(phases), motion.law[phases]
    rises, falls = kept.rises().any(), kept.falls().any()
    joint_law: JointLaw
    if not (rises or falls):
        raise NotApplicableError(
            "the level never moves in the closed class of phases, so it stays where it is left and no "
            "method can give a unique stationary law; give one of those phases a rate"
        )
    if not (rises and falls):
        joint_law, method, residual = PointMass(law, buffer if rises else 0.0), "closed form", 0.0
    elif buffer < np.inf:
        joint_law = Bounded(Regimes([kept], edges))
        method, run.count = "strip doubling", joint_law.doublings
        residual = checked_residual(
            run, joint_law.inside[0] + joint_law.atoms.sum(axis=0) - law, law + RAREST_PHASE / run.tol
        )
    else:
        highs, method = backward_ladder(kept, run)
        joint_law, residual = Unbounded(law, highs), highs.residual
    end = buffer if recurrent.rises().any() else 0.0
    return LevelDistribution(buffer, method, run.count, residual, joint_law, phases, recurrent, regimes, labels, end)


def law_with_thresholds(regimes: Regimes, labels: Phases, run: Iteration) -> LevelDistribution:
    """The law of a level that moves in every regime. With no buffer the last one must drift down."""
    (motions, edges), joint_law = regimes, Bounded(regimes)
    run.count, size = joint_law.doublings, len(motions[0].drift)
    # Each phase must be entered as often as it is left, under the generators of all the regimes together.
    weights = joint_law.inside + joint_law.atoms[1:]
    weights[0] += joint_law.atoms[0]
    inflow = np.sum([row @ motion.rates for row, motion in zip(weights, motions, strict=True)], axis=0)
    totals = np.array([motion.rates.sum(axis=1) for motion in motions])
    outflow = (weights * totals).sum(axis=0)
    residual = checked_residual(run, inflow - outflow, outflow + totals.max() * (RAREST_PHASE / run.tol))
    highest = int(np.flatnonzero(joint_law.visited.any(axis=1))[-1])
    end = edges[highest + (joint_law.visited[highest] & regimes.edge(highest).rises).any()]
    if edges[-1] == np.inf:
        last = motions[-1].restricted(joint_law.last_phases())
    else:
        last = max(on_each_class(motions[-1]), key=lambda motion: motion.mean_drift)
    return LevelDistribution(
        float(edges[-1]),
        "strip doubling",
        run.count,
        residual,
        joint_law,
        np.arange(size),
        last,
        regimes,
        labels,
        float(end),
    )
