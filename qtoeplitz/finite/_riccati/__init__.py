"""The Riccati equation B - AX - XD + XCX = 0 of an M-matrix.

Its minimal solution is Ψ, the phase in which a fluid queue first returns to its starting level. Doubling finds it
without subtraction, by joining two strips of levels into one at each step. Other methods are kept for comparison.
"""

from .doubling import Fluid, Strip, by_direction
from .equation import solve_riccati
from .methods import first_returns
from .qbds import QBD_KINDS, RETURN_METHODS, both_returns, conservative_blocks

__all__ = [
    "QBD_KINDS",
    "RETURN_METHODS",
    "Fluid",
    "Strip",
    "both_returns",
    "by_direction",
    "conservative_blocks",
    "first_returns",
    "solve_riccati",
]
