"""Subtraction-free elimination, on M-matrices and on generators."""

from .classes import closed_class, closed_classes, reachable
from .drift import CRITICAL, mean_drift
from .generator import as_block, as_chain, as_per_phase, as_shaped, phase_law, stationary_vector
from .gth import Factors, assemble, inverse, null_vector, off_diagonal, threads_for
from .mmatrix import MMatrix
from .rows import ROW_SUM_ROUNDING, ROW_SUMS, Sums, check_rows, precision_of
from .sparse import sparse_law, sparse_log_law

__all__ = [
    "CRITICAL",
    "ROW_SUMS",
    "ROW_SUM_ROUNDING",
    "Factors",
    "MMatrix",
    "Sums",
    "as_block",
    "as_chain",
    "as_per_phase",
    "as_shaped",
    "assemble",
    "check_rows",
    "closed_class",
    "closed_classes",
    "inverse",
    "mean_drift",
    "null_vector",
    "off_diagonal",
    "phase_law",
    "precision_of",
    "reachable",
    "sparse_law",
    "sparse_log_law",
    "stationary_vector",
    "threads_for",
]
