"""Inverses of quasi-Toeplitz matrices, and linear systems with them.

The Toeplitz part is inverted through its Wiener-Hopf factors, and the corner by Woodbury's formula. A finite matrix
can be invertible where its symbol is not, so for those there are banded, sparse and dense LUs too.
"""

from .factorisation import Factorisation, row_times, trim_rows
from .inverse import divide, invert
from .systems import solve_system

__all__ = ["Factorisation", "divide", "invert", "row_times", "solve_system", "trim_rows"]
