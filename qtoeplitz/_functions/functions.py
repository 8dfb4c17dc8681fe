"""Functions and eigenvalues of operators, as users call them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._arithmetic import MatrixFunction, Parts
from .._base import DEFAULT_TOL, Array
from .._errors import InvalidInputError
from .._inputs import as_array
from .._operators import QT, check_square, compute, evaluate_function, unwrap, wrap
from .._resources import single_thread
from .dense import dense_function, dense_logarithm, dense_root
from .eigen import eigenpairs
from .elementary import exponential, logarithm, square_root
from .faber import apply_function
from .polynomial import check_series, evaluate_series


def _of_square(kernel: Callable[[Parts, float], Parts], instead: str, A: QT) -> QT:
    check_square(unwrap(instead, A=A)[0][0])
    return compute(kernel, A=A)


def expm(A: QT) -> QT:
    """Return the exponential of an operator. Its error grows like the rounding of A times its norm.

    Parameters
    ----------
    A
        A square operator, semi-infinite or finite.

    Raises
    ------
    InvalidInputError
        If the result overflows.
    TooLargeError
        If the result oscillates so fast that its correction has too high a rank.

    Examples
    --------
    >>> from qtoeplitz import QT, expm
    >>> print(f"{expm(QT({1: 1}))[0, 3]:.6f}")  # 1 / 3!
    0.166667
    """
    return _of_square(MatrixFunction(exponential, linalg.expm, np.exp), "scipy.linalg.expm", A)


def sqrtm(A: QT) -> QT:
    """Return the principal square root of an operator.

    Parameters
    ----------
    A
        A square operator, semi-infinite or finite.

    Raises
    ------
    SingularError
        If the spectrum meets the negative real axis or zero.

    Examples
    --------
    >>> from qtoeplitz import QT, sqrtm
    >>> print(sqrtm(QT({0: 4, 1: 4, 2: 1}))[0, :2].round(9))  # the symbol is (2 + z)**2
    [2. 1.]
    """
    return _of_square(MatrixFunction(square_root, dense_root, np.sqrt), "scipy.linalg.sqrtm", A)


def logm(A: QT) -> QT:
    """Return the principal logarithm of an operator.

    Parameters
    ----------
    A
        A square operator, semi-infinite or finite.

    Raises
    ------
    SingularError
        If the spectrum meets the negative real axis or zero.

    Examples
    --------
    >>> from qtoeplitz import QT, logm
    >>> print(f"{logm(QT({0: 1, 1: 0.5}))[0, 2]:.6f}")  # log(1 + z/2) = z/2 - z**2/8 + ...
    -0.125000
    """
    return _of_square(MatrixFunction(logarithm, dense_logarithm, np.log), "scipy.linalg.logm", A)


def funm(A: QT, f: Callable[[Any], Any]) -> QT:
    """Return f(A), for a function that is analytic on an ellipse around the spectrum of A.

    Parameters
    ----------
    A
        A square operator, semi-infinite or finite.
    f
        A function of an array of complex numbers, or of one.

    Raises
    ------
    NotApplicableError
        If a pole or a branch cut of f meets every such ellipse.

    Examples
    --------
    >>> import numpy as np
    >>> from qtoeplitz import QT, funm
    >>> print(f"{funm(QT({1: 1}), np.cos)[0, 2]:.6f}")  # cos z = 1 - z**2/2 + ...
    -0.500000
    """

    def kernel(operator: Parts, tol: float) -> Parts:
        dense = partial(dense_function, f, operator, tol)
        return MatrixFunction(partial(apply_function, f), dense, partial(evaluate_function, f))(operator, tol)

    return _of_square(kernel, "scipy.linalg.funm", A)


def polyval(coefficients: ArrayLike, A: QT) -> QT:
    """Return the polynomial Σ coefficients[k] A**k of an operator.

    Parameters
    ----------
    coefficients
        The coefficients, with the lowest degree first.
    A
        A square operator, semi-infinite or finite.

    Examples
    --------
    >>> from qtoeplitz import QT, polyval
    >>> polyval([1, 0, 2], QT({1: 1})).symbol
    Symbol({0: 1, 2: 2})
    """
    values = as_array(coefficients, "coefficients")
    if values.ndim != 1:
        raise InvalidInputError(f"coefficients must be a vector, but their shape is {values.shape}")
    values = np.append(values, 0)[: int(np.flatnonzero(values).max(initial=0)) + 1]

    def kernel(operator: Parts, tol: float) -> Parts:
        check_series(partial(np.polyval, values[::-1]), operator, len(values) - 1, tol)
        return evaluate_series(values, operator, tol / 4)[0]

    return _of_square(kernel, "sum(c * numpy.linalg.matrix_power(A, k) for k, c in enumerate(coefficients))", A)


@single_thread
def eig(A: QT) -> tuple[Array, Any]:
    """Return the isolated eigenvalues of an operator, and their right eigenvectors.

    Only the regions where the symbol does not wind are searched. Where it winds, every point belongs to the spectrum of
    a semi-infinite operator, so none is isolated. A finite operator has eigenvalues there, and a warning says that they
    are left out.

    Parameters
    ----------
    A
        A square operator, semi-infinite or finite.

    Returns
    -------
    values : numpy.ndarray
        The eigenvalues, in order of real and then imaginary part. They are real if the operator and all of them are.
    vectors : numpy.ndarray or QT
        A unit column for each, whose residual has been checked. If the vectors of a finite operator are too long for an
        array, they are the columns of a `QT`.

    Raises
    ------
    NotApplicableError
        If the operator has a limit, or is larger than 2,000 and has an eigenvector that reaches both corners.

    Examples
    --------
    >>> from qtoeplitz import QT, eig
    >>> values, vectors = eig(QT({-1: 1, 1: 1}, [[2]]))  # 2 + 1/2, with a vector that halves at each step
    >>> print(values, vectors[:3, 0] / vectors[0, 0])
    [2.5] [1.   0.5  0.25]
    """
    (operator,), tol = unwrap("scipy.linalg.eig", A=A)
    check_square(operator)
    values, vectors = eigenpairs(operator, tol or DEFAULT_TOL)
    return values, wrap(vectors, tol) if isinstance(vectors, Parts) else vectors
