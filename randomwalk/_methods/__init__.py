"""The solvers, and the choice among them."""

from .analytic import find_sides, require_nearest_neighbour
from .by_modes import Modes
from .choice import SOLVERS, Solver, choose, first_success
from .compensation import Compensation
from .cr import CyclicReduction
from .kernel import Kernel
from .progress import report, reporting
from .routes import Analysis

__all__ = [
    "Analysis",
    "Compensation",
    "CyclicReduction",
    "Kernel",
    "Modes",
    "SOLVERS",
    "Solver",
    "choose",
    "find_sides",
    "first_success",
    "report",
    "reporting",
    "require_nearest_neighbour",
]
