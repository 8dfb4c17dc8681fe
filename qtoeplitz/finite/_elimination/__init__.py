"""Subtraction-free elimination, on M-matrices and on generators."""

from .drift import CRITICAL, mean_drift
from .generator import (
    ROW_SUM_ROUNDING,
    as_block,
    check_phases,
    closed_class,
    closed_classes,
    generator_rates,
    phase_law,
    reachable,
    stationary_vector,
    unbalanced,
)
from .gth import Factors, assemble, inverse, null_vector, off_diagonal, threads_for
from .mmatrix import MMatrix

__all__ = [
    "CRITICAL",
    "ROW_SUM_ROUNDING",
    "Factors",
    "MMatrix",
    "as_block",
    "assemble",
    "check_phases",
    "closed_class",
    "closed_classes",
    "generator_rates",
    "inverse",
    "mean_drift",
    "null_vector",
    "off_diagonal",
    "phase_law",
    "reachable",
    "stationary_vector",
    "threads_for",
    "unbalanced",
]
