"""Arithmetic on semi-infinite quasi-Toeplitz operators, with their functions and equations."""

from ._errors import (
    ConvergenceError,
    InvalidInputError,
    NotApplicableError,
    QToeplitzError,
    SingularError,
    TooLargeError,
    UnstableError,
)
from ._functions import eig, expm, funm, logm, polyval, solve_stein, solve_sylvester, sqrtm
from ._iteration import Progress
from ._operator import QT
from ._quadratic import QuadraticSolution, solve_quadratic
from ._symbol import Symbol

__all__ = [
    "QT",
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
