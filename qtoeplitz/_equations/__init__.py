"""Matrix equations whose coefficients are quasi-Toeplitz matrices or plain arrays.

The quadratic one, down + local G + up G² = 0, gives G and R of a quasi-birth-and-death process; its iterations are
written once, for any `Algebra`. The linear ones are Sylvester's and Stein's. `levels`, `boundary` and `markov` find
the stationary vector on the first levels of a process with infinitely many phases.
"""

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
