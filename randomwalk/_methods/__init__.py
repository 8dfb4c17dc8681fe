"""The solvers, and the choice among them."""

from .analytic import find_sides, require_nearest_neighbour
from .by_modes import Modes
from .choice import SOLVERS, Solver, choose, first_success
from .classes import other_analyses
from .compensation import Compensation
from .cr import CyclicReduction
from .kernel import Kernel
from .modes import LEAN, Basis, Ensemble, Levels, Problem, Solution, has_stalled, natural, resolution
from .progress import report, reporting
from .routes import Analysis

__all__ = [
    "Analysis",
    "Basis",
    "Compensation",
    "CyclicReduction",
    "Ensemble",
    "Kernel",
    "LEAN",
    "Levels",
    "Modes",
    "Problem",
    "SOLVERS",
    "Solution",
    "Solver",
    "choose",
    "find_sides",
    "first_success",
    "has_stalled",
    "natural",
    "other_analyses",
    "report",
    "reporting",
    "require_nearest_neighbour",
    "resolution",
]
