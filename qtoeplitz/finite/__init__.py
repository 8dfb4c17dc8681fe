"""Solvers for finite blocks that are accurate in every entry: M-matrices, QBDs and Riccati equations."""

from ._elimination import MMatrix, stationary_vector
from ._qbd import QBD
from ._riccati import solve_riccati

__all__ = ["QBD", "MMatrix", "solve_riccati", "stationary_vector"]
