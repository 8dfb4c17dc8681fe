"""Quasi-birth-and-death processes with finitely many phases.

The level moves by at most one, at rates that do not depend on it. Cyclic reduction finds G, the phase on first
moving one level down, without subtraction. R and the matrix-geometric stationary law follow from G.
"""

from .cyclic import Blocks, Excursions, reduce
from .law import LevelLaw, QBDDistribution, geometric_law, ground_law, scale_of
from .methods import descend
from .model import QBD, balanced, ground_phases
from .tail import Tail, solve_tail

__all__ = [
    "QBD",
    "Blocks",
    "Excursions",
    "LevelLaw",
    "QBDDistribution",
    "Tail",
    "balanced",
    "descend",
    "geometric_law",
    "ground_law",
    "ground_phases",
    "reduce",
    "scale_of",
    "solve_tail",
]
