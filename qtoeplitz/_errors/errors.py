"""The errors that all three packages raise, and their one warning."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

#: A warning is blamed on the first caller outside these modules.
_OWN = ("qtoeplitz", "randomwalk", "fluid", "contextlib", "functools")


class QToeplitzError(Exception):
    """The base of every error that this library raises.

    Examples
    --------
    >>> from qtoeplitz import QT, QToeplitzError
    >>> try:
    ...     QT({0: 1}) / 0
    ... except QToeplitzError as error:
    ...     print(error)
    cannot divide by zero
    """


class InvalidInputError(QToeplitzError, ValueError):
    """An argument has the wrong shape, is not finite, or does not describe a valid model.

    Examples
    --------
    >>> from qtoeplitz import QT, InvalidInputError
    >>> try:
    ...     QT({0: 1}, tol=2)
    ... except InvalidInputError as error:
    ...     print(error)
    tol must lie strictly between 0 and 1, not 2
    """


class UnstableError(QToeplitzError):
    """The model has no stationary law, usually because it is overloaded. The message gives the drifts.

    Examples
    --------
    >>> from qtoeplitz import UnstableError
    >>> from qtoeplitz.finite import QBD
    >>> try:
    ...     QBD(down=1, local=-4, up=3).stationary()
    ... except UnstableError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    the QBD has no stationary law: the level rises at mean rate 3 and falls at 1, so its mean drift 2 is positive; ...
    """


class SingularError(QToeplitzError, np.linalg.LinAlgError):
    """An operator is not invertible, or its spectrum lies where the problem has no solution.

    Examples
    --------
    >>> from qtoeplitz import QT, SingularError
    >>> try:
    ...     QT({1: 1}).inv()  # the shift
    ... except SingularError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    the symbol has winding number 1 about zero; ...
    """


class NotApplicableError(QToeplitzError):
    """This method cannot solve this problem. The message names one that can, if there is one.

    Examples
    --------
    >>> from qtoeplitz import QT, NotApplicableError
    >>> try:
    ...     QT({}, limit=[1]).norm(1)  # a first column of ones
    ... except NotApplicableError as error:
    ...     print(error)
    with a limit the columns do not decay, so this norm is infinite; use np.inf
    """


class ConvergenceError(QToeplitzError):
    """A computation stopped short of its tolerance. The message says what it reached.

    Examples
    --------
    >>> from qtoeplitz import ConvergenceError, solve_quadratic
    >>> try:
    ...     solve_quadratic(2, -3, 1, maxiter=2)
    ... except ConvergenceError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    method 'cr' stopped after 2 iterations ...; raise maxiter or tol, or try another method
    """


class TooLargeError(QToeplitzError):
    """A documented size limit would be passed. Where the size can be foreseen, this comes before the work.

    Examples
    --------
    >>> from qtoeplitz import QT, TooLargeError
    >>> try:
    ...     QT({10**9: 1})
    ... except TooLargeError as error:
    ...     print(error)
    the symbol's band would need 1,000,000,001 coefficients; the limit is 4,194,304
    """


class AccuracyWarning(UserWarning):
    """A value was returned although its estimated relative error passes the tolerance.

    Attributes
    ----------
    error : float
        That estimate, or infinity if there is none.

    Examples
    --------
    >>> import warnings
    >>> from qtoeplitz import QT, AccuracyWarning
    >>> A = QT({}, [[1, 1], [1, 1 + 3e-13]], shape=(2, 2))  # its condition number is about 1e13
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", AccuracyWarning)
    ...     x = A.solve([1, 0])
    >>> print(caught[0].category.__name__, 1e-3 < caught[0].message.error < 1e-1)
    AccuracyWarning True
    """

    def __init__(self, message: str, error: float = np.inf) -> None:
        super().__init__(message)
        self.error = error


_collected: ContextVar[list[AccuracyWarning] | None] = ContextVar("collected_warnings", default=None)


@contextmanager
def quietly() -> Iterator[list[AccuracyWarning]]:
    """Collect this thread's accuracy warnings in a list, instead of issuing them. The innermost block gets them.

    Unlike `warnings.catch_warnings`, this leaves the process's filters, and so all other threads, alone.
    """
    caught: list[AccuracyWarning] = []
    token = _collected.set(caught)
    try:
        yield caught
    finally:
        _collected.reset(token)


def warn(message: str, category: type[Warning] | None = None, error: float = np.inf) -> None:
    """Warn at the user's own line; by default with an `AccuracyWarning` that holds this error."""
    warning = AccuracyWarning(message, error) if category is None else category(message)
    if isinstance(warning, AccuracyWarning) and (caught := _collected.get()) is not None:
        caught.append(warning)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and str(frame.f_globals.get("__name__")).partition(".")[0] in _OWN:
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def warn_inaccurate(what: str, error: float, tol: float, remedy: str) -> None:
    """Say that ``what`` is returned with this estimated relative error."""
    warn(f"{what} has an estimated relative error of {error:.1e}, above the tolerance {tol:g}; {remedy}", error=error)
