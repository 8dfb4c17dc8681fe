"""The stationary law by cyclic reduction in quasi-Toeplitz arithmetic."""

from .solver import CyclicReduction, CyclicReductionLaw

__all__ = ["CyclicReduction", "CyclicReductionLaw"]
