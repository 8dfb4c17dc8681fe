"""Subtraction-free elimination, on M-matrices and on generators."""

from .drift import check_drift, mean_drift, stepped_drift
from .mmatrix import MMatrix
from .sparse import sparse_law, sparse_log_law
from .stationary import phase_law, stationary_vector, stationary_vectors

__all__ = [
    "MMatrix",
    "check_drift",
    "mean_drift",
    "phase_law",
    "sparse_law",
    "sparse_log_law",
    "stationary_vector",
    "stationary_vectors",
    "stepped_drift",
]
