"""High powers and exponentials of nonnegative matrices, by repeated squaring.

Nothing is subtracted, and each square of a stochastic matrix is scaled back to row sums of one. So an entry of the
k-th power keeps its relative accuracy, however large k is and however slowly the chain is absorbed.
"""

from .exponential import MAX_TERMS, Semigroup, exponential
from .logarithms import SAFE, log_of, log_product, log_sum, scaled_rows
from .powers import MAX_STORED, Orbit, Powers, check_stored, normalised, spectral_radius, with_sink

__all__ = [
    "MAX_STORED",
    "MAX_TERMS",
    "Orbit",
    "Powers",
    "SAFE",
    "Semigroup",
    "check_stored",
    "exponential",
    "log_of",
    "log_product",
    "log_sum",
    "normalised",
    "scaled_rows",
    "spectral_radius",
    "with_sink",
]
