"""The Riccati equation of a fluid queue."""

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
