"""Quadratic and linear matrix equations, and the Markov chains whose blocks are operators."""

from .algebra import Arrays, Divisor, Operators
from .blocks import solution_length, solve_blocks
from .boundary import POWER_STEPS, power_method, reblock
from .levels import solve_levels
from .linear import solve_stein, solve_sylvester
from .modes import step_down
from .quadratic import QuadraticSolution, solve_quadratic
from .reduction import ITERATIONS

__all__ = [
    "Arrays",
    "Divisor",
    "ITERATIONS",
    "Operators",
    "POWER_STEPS",
    "QuadraticSolution",
    "power_method",
    "reblock",
    "solution_length",
    "solve_blocks",
    "solve_levels",
    "solve_quadratic",
    "solve_stein",
    "solve_sylvester",
    "step_down",
]
