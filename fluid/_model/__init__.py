"""A level that moves with the phase of a Markov chain, as plain arrays.

A `Motion` gives each phase a drift and a variance; a fluid queue is the case with no variance. Thresholds part the
levels into `Regimes`, each with its own motion. Zero, the thresholds and the buffer are called edges.
"""

from .motion import Censored, Motion, censor_zero_rates, restore_zero_rates, stay_in
from .reading import as_edges, as_regimes, as_start
from .regimes import Edge, Regimes, motion_of, on_each_class

__all__ = [
    "Censored",
    "Edge",
    "Motion",
    "Regimes",
    "as_edges",
    "as_regimes",
    "as_start",
    "censor_zero_rates",
    "motion_of",
    "on_each_class",
    "restore_zero_rates",
    "stay_in",
]
