"""The stationary law of the level and the phase.

With no buffer and no thresholds it is a phase-type law, from the ladder of the time-reversed motion. Otherwise the
process seen only on the edges is a finite chain, whose stationary vector gives the atoms and the flow into each
regime.
"""

from .distribution import LevelDistribution
from .pair import InvariantPair, invariant_pair
from .solve import RAREST_PHASE, law_with_thresholds, stationary_law

__all__ = [
    "InvariantPair",
    "LevelDistribution",
    "RAREST_PHASE",
    "invariant_pair",
    "law_with_thresholds",
    "stationary_law",
]
