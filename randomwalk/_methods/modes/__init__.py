"""The law of any scheme: exactly with one counter, and with further counters compressed onto modes."""

from .basis import Basis
from .ensemble import Ensemble, solve_by_modes, solve_scheme
from .exact import solve_exact, solve_finite
from .lean import natural
from .levels import Levels
from .plans import LEAN, Problem, has_stalled, resolution
from .refinement import usual_work
from .solution import Solution

__all__ = [
    "Basis",
    "Ensemble",
    "LEAN",
    "Levels",
    "Problem",
    "Solution",
    "has_stalled",
    "natural",
    "resolution",
    "solve_by_modes",
    "solve_exact",
    "solve_finite",
    "solve_scheme",
    "usual_work",
]
