"""The errors that all three packages raise, and their one warning.

Each message gives the cause and what to change. A warning is blamed on the line of the user that led to it.
"""

from .errors import (
    AccuracyWarning,
    ConvergenceError,
    InvalidInputError,
    NotApplicableError,
    QToeplitzError,
    SingularError,
    TooLargeError,
    UnstableError,
    quietly,
    warn,
    warn_inaccurate,
)

__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "InvalidInputError",
    "NotApplicableError",
    "QToeplitzError",
    "SingularError",
    "TooLargeError",
    "UnstableError",
    "quietly",
    "warn",
    "warn_inaccurate",
]
