"""The stationary law by cyclic reduction in quasi-Toeplitz arithmetic."""

from .solver import CyclicReduction

__all__ = ["CyclicReduction"]
