"""Solvers for finite blocks that are accurate in every entry: M-matrices, Markov chains and Riccati equations."""

from ._elimination import MMatrix
from ._qbd import QBD
from ._riccati import solve_riccati
from ._skipfree import GM1, MG1
from ._stationary import stationary_vector, stationary_vectors

__all__ = ["GM1", "MG1", "QBD", "MMatrix", "solve_riccati", "stationary_vector", "stationary_vectors"]
