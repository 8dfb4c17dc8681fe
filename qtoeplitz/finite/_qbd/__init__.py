"""Quasi-birth-and-death processes with finitely many phases.

The level moves by at most one, at rates that do not depend on it. Cyclic reduction finds G, the phase on first
moving one level down, without subtraction. R and the matrix-geometric stationary law follow from G.
"""

from .cyclic import Blocks, Excursions, reduce_levels
from .law import LevelLaw, QBDDistribution, geometric_law, level_zero_law, total_weight
from .methods import solve_g
from .model import QBD, checked_local_block, level_zero_phases
from .tail import Tail, solve_tail

__all__ = [
    "QBD",
    "Blocks",
    "Excursions",
    "LevelLaw",
    "QBDDistribution",
    "Tail",
    "checked_local_block",
    "solve_g",
    "geometric_law",
    "level_zero_law",
    "level_zero_phases",
    "reduce_levels",
    "total_weight",
    "solve_tail",
]
