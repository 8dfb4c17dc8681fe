"""The solvers, and the choice among them."""

from .analytic import find_sides, require_nearest_neighbour
from .choice import SOLVERS, Solver, choose, first_success
from .compensation import Compensation
from .cr import CyclicReduction
from .kernel import Kernel

__all__ = [
    "SOLVERS",
    "Compensation",
    "CyclicReduction",
    "Kernel",
    "Solver",
    "choose",
    "find_sides",
    "first_success",
    "require_nearest_neighbour",
]
