"""Arithmetic on quasi-Toeplitz operators, semi-infinite or finite, with their functions and equations."""

from ._equations import QuadraticSolution, solve_quadratic, solve_stein, solve_sylvester
from ._errors import (
    AccuracyWarning,
    ConvergenceError,
    InvalidInputError,
    NotApplicableError,
    QToeplitzError,
    SingularError,
    TooLargeError,
    UnstableError,
)
from ._functions import eig, expm, funm, logm, polyval, sqrtm
from ._operators import QT, Symbol
from ._resources import Progress

__all__ = [
    "QT",
    "AccuracyWarning",
    "ConvergenceError",
    "InvalidInputError",
    "NotApplicableError",
    "Progress",
    "QToeplitzError",
    "QuadraticSolution",
    "SingularError",
    "Symbol",
    "TooLargeError",
    "UnstableError",
    "eig",
    "expm",
    "funm",
    "logm",
    "polyval",
    "solve_quadratic",
    "solve_stein",
    "solve_sylvester",
    "sqrtm",
]
