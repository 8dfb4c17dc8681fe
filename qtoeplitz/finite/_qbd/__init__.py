"""Quasi-birth-and-death processes with finitely many phases."""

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
