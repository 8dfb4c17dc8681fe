"""Functions and eigenvalues of operators, as users call them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import DEFAULT_TOL, Array, InvalidInputError, as_array, single_thread
from .._operators import QT, Parts, compute, unwrap
from .eigen import eigenpairs
from .elementary import exponential, logarithm, square_root
from .polynomial import apply_function, check_series, evaluate_series


def expm(A: QT) -> QT:
    """Return the exponential of an operator. Its error grows like the rounding of A times its norm."""
    return compute(exponential, "scipy.linalg.expm", A=A)


def sqrtm(A: QT) -> QT:
    """Return the principal square root of an operator.

    Raises ``SingularError`` if the spectrum meets the closed negative real axis.
    """
    return compute(square_root, "scipy.linalg.sqrtm", A=A)


def logm(A: QT) -> QT:
    """Return the principal logarithm of an operator.

    Raises ``SingularError`` if the spectrum meets the closed negative real axis.
    """
    return compute(logarithm, "scipy.linalg.logm", A=A)


def funm(A: QT, f: Callable[[Any], Any]) -> QT:
    """Return f(A), for a function that is analytic on an ellipse around the spectrum of A.

    ``f`` takes an array of complex numbers, or one. Raises ``NotApplicableError`` if a pole or a branch
    cut of f meets every such ellipse.
    """
    return compute(partial(apply_function, f), "scipy.linalg.funm", A=A)


def polyval(coefficients: ArrayLike, A: QT) -> QT:
    """Return Σ coefficients[k] A**k. The lowest degree comes first."""
    values = as_array(coefficients, "coefficients")
    if values.ndim != 1:
        raise InvalidInputError(f"coefficients must be a vector, but their shape is {values.shape}")
    values = np.append(values, 0)[: int(np.flatnonzero(values).max(initial=0)) + 1]

    def kernel(operator: Parts, tol: float) -> Parts:
        check_series(partial(np.polyval, values[::-1]), operator, len(values) - 1, tol)
        return evaluate_series(values, operator, tol / 4)[0]

    return compute(kernel, "sum(c * numpy.linalg.matrix_power(A, k) for k, c in enumerate(coefficients))", A=A)


@single_thread
def eig(A: QT) -> tuple[Array, Array]:
    """Return the isolated eigenvalues of an operator, and their right eigenvectors as columns.

    Each eigenvalue comes once, in order of real and then imaginary part, with a unit vector whose
    residual has been checked. The arrays are real if the operator and all its values are.

    Only the regions where the symbol does not wind are searched. Where it winds, every point belongs
    to the spectrum, so none is isolated and none is returned.
    """
    (operator,), tol = unwrap("scipy.linalg.eig", A=A)
    return eigenpairs(operator, tol or DEFAULT_TOL)
