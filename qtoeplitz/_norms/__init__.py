"""Norms of quasi-Toeplitz matrices, at a cost that does not grow with their size.

The 1-, ∞- and QT₁-norms add up the entries of the corners and of one row between them. The 2-norm is the larger of
max |a(z)| on the unit circle and an isolated singular value, which is found by bracketing.
"""

from .entrywise import qt1_norm, row_norm
from .two_norm import spectral_norm

__all__ = ["qt1_norm", "row_norm", "spectral_norm"]
