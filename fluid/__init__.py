"""Fluid queues and Markov-modulated Brownian motion, accurate far into the tails."""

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

from ._mmbm import MMBM
from ._queue import FluidQueue
from ._stationary import LevelDistribution

__all__ = [
    "MMBM",
    "AccuracyWarning",
    "ConvergenceError",
    "FluidQueue",
    "InvalidInputError",
    "LevelDistribution",
    "NotApplicableError",
    "QToeplitzError",
    "SingularError",
    "TooLargeError",
    "UnstableError",
]
