"""Subtraction-free elimination, on M-matrices and on generators."""

from .drift import check_drift, mean_drift, stepped_drift
from .front import Sweep
from .mmatrix import MMatrix
from .sparse import SMALLEST, sparse_law, sparse_log_law

__all__ = [
    "SMALLEST",
    "Sweep",
    "MMatrix",
    "check_drift",
    "mean_drift",
    "sparse_law",
    "sparse_log_law",
    "stepped_drift",
]
