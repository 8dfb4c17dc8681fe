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
from ._clocks import MAP, Clock, PhaseType
from ._laws import ChainLaw, StationaryLaw
from ._marginals import Marginal
from ._simulation import SamplePath
from ._solvers import Compensation, CyclicReduction, Kernel, Modes, Stability
from ._time import PassageSteps, PassageTime
from ._walk import Walk

__all__ = [
    "MAP",
    "AccuracyWarning",
    "Chain",
    "ChainLaw",
    "Clock",
    "Compensation",
    "ConvergenceError",
    "CyclicReduction",
    "InvalidInputError",
    "Kernel",
    "Marginal",
    "Modes",
    "NotApplicableError",
    "PassageSteps",
    "PassageTime",
    "PhaseType",
    "QToeplitzError",
    "SamplePath",
    "SingularError",
    "Stability",
    "StationaryLaw",
    "TooLargeError",
    "UnstableError",
    "Walk",
    "models",
]
