"""Stationary laws of random walks in the quarter plane, with no truncation to choose."""

from qtoeplitz import (
    AccuracyWarning,
    ConvergenceError,
    InvalidInputError,
    NotApplicableError,
    QToeplitzError,
    SingularError,
    TooLargeError,
    UnstableError,
)

from . import models
from ._chain import Chain
from ._laws import StationaryLaw
from ._methods import Compensation, CyclicReduction, Kernel, Modes
from ._walk import Walk

__all__ = [
    "AccuracyWarning",
    "Chain",
    "Compensation",
    "ConvergenceError",
    "CyclicReduction",
    "InvalidInputError",
    "Kernel",
    "Modes",
    "NotApplicableError",
    "QToeplitzError",
    "SingularError",
    "StationaryLaw",
    "TooLargeError",
    "UnstableError",
    "Walk",
    "models",
]
