"""The law of any scheme: exactly with one counter, and with further counters compressed onto modes."""

from .ensemble import Ensemble, solve_by_modes
from .plans import Problem

__all__ = ["Ensemble", "Problem", "solve_by_modes"]
