"""The errors that all three packages raise, and their one warning."""

import inspect
import warnings

import numpy as np

#: A warning is blamed on the first caller outside these modules.
_OWN = ("qtoeplitz", "randomwalk", "fluid", "contextlib", "functools")


class QToeplitzError(Exception):
    """The base of every error that this library raises."""


class InvalidInputError(QToeplitzError, ValueError):
    """An argument has the wrong shape, is not finite, or does not describe a valid model."""


class UnstableError(QToeplitzError):
    """The model has no stationary law."""


class SingularError(QToeplitzError, np.linalg.LinAlgError):
    """An operator is not invertible, or its spectrum lies where the problem has no solution."""


class NotApplicableError(QToeplitzError):
    """This method cannot solve this problem."""


class ConvergenceError(QToeplitzError):
    """A computation stopped short of its tolerance."""


class TooLargeError(QToeplitzError):
    """A documented size limit would be passed."""


class AccuracyWarning(UserWarning):
    """A value was returned although its estimated relative error, ``error``, passes the tolerance."""

    def __init__(self, message: str, error: float = np.inf) -> None:
        super().__init__(message)
        self.error = error


def warn(message: str, category: type[Warning] | None = None, error: float = np.inf) -> None:
    """Warn at the user's own line; by default with an `AccuracyWarning` that holds this error."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and str(frame.f_globals.get("__name__")).partition(".")[0] in _OWN:
        frame, level = frame.f_back, level + 1
    warnings.warn(AccuracyWarning(message, error) if category is None else category(message), stacklevel=level)


def warn_inaccurate(what: str, error: float, tol: float, remedy: str) -> None:
    """Say that ``what`` is returned with this estimated relative error."""
    warn(f"{what} has an estimated relative error of {error:.1e}, above the tolerance {tol:g}; {remedy}", error=error)
