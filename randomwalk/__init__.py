"""The laws and waiting times of queueing models, with no truncation to choose.

Write a model as one function and give it to `Chain`, or take one from `models`. Two queues with no phase may
also be a `Walk`, which offers a choice of methods.
"""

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
