"""Subtraction-free elimination, on M-matrices and on generators."""

from .classes import closed_class, closed_classes, reachable, strong_components
from .drift import check_drift, mean_drift, stepped_drift
from .gth import Factors, assemble, inverse, null_vector, off_diagonal, threads_for
from .mmatrix import MMatrix
from .reading import MAX_PHASES, as_block, as_chain, as_per_phase, as_shaped
from .reductions import largest, ones, row_sums, smallest
from .rows import ROW_SUM_ROUNDING, ROW_SUMS, Sums, check_rows, precision_of
from .sparse import sparse_law, sparse_log_law
from .stationary import phase_law, stationary_vector, stationary_vectors

__all__ = [
    "MAX_PHASES",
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
    "check_drift",
    "check_rows",
    "closed_class",
    "closed_classes",
    "inverse",
    "largest",
    "mean_drift",
    "null_vector",
    "off_diagonal",
    "ones",
    "phase_law",
    "precision_of",
    "reachable",
    "row_sums",
    "smallest",
    "sparse_law",
    "sparse_log_law",
    "stationary_vector",
    "stationary_vectors",
    "stepped_drift",
    "strong_components",
    "threads_for",
]
