"""The errors that all three packages raise."""

import numpy as np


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
