"""The law of any scheme: exactly with one counter, and with further counters compressed onto modes."""

from .ensemble import Ensemble, solve_by_modes, solve_scheme
from .exact import solve_exact, solve_finite
from .plans import Problem
from .solution import Solution

__all__ = ["Ensemble", "Problem", "Solution", "solve_by_modes", "solve_exact", "solve_finite", "solve_scheme"]
