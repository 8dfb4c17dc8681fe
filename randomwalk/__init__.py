"""Stationary laws of random walks in the quarter plane, with no truncation to choose."""

from qtoeplitz import (
    ConvergenceError,
    InvalidInputError,
    NotApplicableError,
    QToeplitzError,
    SingularError,
    TooLargeError,
    UnstableError,
)

from . import models
from ._analytic.compensation import Compensation
from ._analytic.kernel import Kernel
from ._cr.solver import CyclicReduction
from ._law import StationaryLaw
from ._walk import Walk

__all__ = [
    "Compensation",
    "ConvergenceError",
    "CyclicReduction",
    "InvalidInputError",
    "Kernel",
    "NotApplicableError",
    "QToeplitzError",
    "SingularError",
    "StationaryLaw",
    "TooLargeError",
    "UnstableError",
    "Walk",
    "models",
]
