"""Solvers for finite blocks that are accurate in every entry: M-matrices, QBDs and Riccati equations."""

from ._generator import stationary_vector
from ._mmatrix import MMatrix

__all__ = ["MMatrix", "stationary_vector"]
