"""The solvers, and the choice among them."""

from .analytic import find_sides, require_nearest_neighbour
from .by_modes import Modes
from .choice import SOLVERS, Solver, choose, first_success
from .compensation import Compensation
from .cr import CyclicReduction
from .kernel import Kernel
from .routes import Analysis

__all__ = [
    "SOLVERS",
    "Analysis",
    "Compensation",
    "CyclicReduction",
    "Kernel",
    "Modes",
    "Solver",
    "choose",
    "find_sides",
    "first_success",
    "require_nearest_neighbour",
]
