"""Sylvester and Stein equations as users call them, and their dense forms."""

from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from .._arithmetic import MatrixFunction
from .._base import EPS, Array
from .._errors import NotApplicableError
from .._functions import triangular_form, with_error_estimate
from .._operators import QT, check_shapes, check_square, compute, unwrap
from .sylvester import stein, stein_overlap_error, sylvester, sylvester_overlap_error

#: Two eigenvalues within this share of the norms may be equal.
_EQUAL = 32 * EPS


def _by_columns(discrete: bool, A: Array, B: Array, C: Array) -> Array:
    """Bartels and Stewart's method: between two triangles, each column follows from those before it."""
    (first, left), (second, right) = triangular_form(A), triangular_form(B)
    norms = np.linalg.norm(A, np.inf), np.linalg.norm(B, np.inf)
    values = first.diagonal()[:, None], second.diagonal()
    pivots, size = (1 - values[0] * values[1], 1 + np.prod(norms)) if discrete else (values[0] + values[1], sum(norms))
    if np.abs(pivots).min() <= _EQUAL * size:
        shared = values[0][np.abs(pivots).min(axis=1).argmin(), 0]
        raise stein_overlap_error() if discrete else sylvester_overlap_error(f"both contain the point {shared:.6g}")
    X = (left.conj().T @ C @ right).astype(np.result_type(first, second, C), order="F")
    if np.triu(first, 1).any() or np.triu(second, 1).any():
        triangle = np.array(first, X.dtype, order="F")
        for j in range(X.shape[1]):
            earlier = X[:, :j] @ second[:j, j]
            if discrete:
                np.multiply(first, -second[j, j], out=triangle)
            np.fill_diagonal(triangle, pivots[:, j])
            X[:, j] = solve_triangular(
                triangle, X[:, j] + (first @ earlier if discrete else -earlier), check_finite=False
            )
    else:
        X /= pivots
    X = left @ X @ right.conj().T
    return X if any(map(np.iscomplexobj, (A, B, C))) else X.real


def _solve(problem: MatrixFunction, instead: str, A: QT, B: QT, C: QT) -> QT:
    parts, _ = unwrap(instead, A=A, B=B, C=C)
    check_square(parts[0], "A")
    check_square(parts[1], "B")
    shapes = {"A": A.shape, "B": B.shape, "C": C.shape}
    check_shapes(shapes, C.shape == (A.shape[0], B.shape[0]), "C needs the rows of A and the columns of B")
    if any(len(operator.limit) for operator in parts):
        raise NotApplicableError(
            "Sylvester and Stein equations take no operator with a limit; solve with sections, as A.section(n)"
        )
    return compute(problem, A=A, B=B, C=C)


def solve_sylvester(A: QT, B: QT, C: QT) -> QT:
    """Return the solution X of the Sylvester equation A X + X B = C.

    Parameters
    ----------
    A, B
        Square operators with no limit.
    C
        An operator with the rows of A and the columns of B.

    Raises
    ------
    SingularError
        If the spectra of A and -B overlap.

    Examples
    --------
    >>> from qtoeplitz import QT, solve_sylvester
    >>> print(f"{solve_sylvester(QT({0: 3}), QT({0: 1}), QT.identity())[0, 0]:.6f}")  # 1 / (3 + 1)
    0.250000
    """
    dense = partial(with_error_estimate, "solve_sylvester", partial(_by_columns, False))
    return _solve(
        MatrixFunction(sylvester, dense, lambda a, b, c: c / (a + b)), "scipy.linalg.solve_sylvester", A, B, C
    )


def solve_stein(A: QT, B: QT, C: QT) -> QT:
    """Return the solution X of the Stein equation X - A X B = C.

    Parameters
    ----------
    A, B
        Square operators with no limit.
    C
        An operator with the rows of A and the columns of B.

    Raises
    ------
    SingularError
        If 1 is the product of a point of the spectrum of A and one of that of B.

    Examples
    --------
    >>> from qtoeplitz import QT, solve_stein
    >>> A = QT({0: 0.5})
    >>> print(f"{solve_stein(A, A, QT.identity())[0, 0]:.6f}")  # 1 / (1 - 1/4)
    1.333333
    """
    dense = partial(with_error_estimate, "solve_stein", partial(_by_columns, True))
    instead = "scipy.linalg.solve_sylvester(inv(A), -B, inv(A) @ C), if A is invertible"
    return _solve(MatrixFunction(stein, dense, lambda a, b, c: c / (1 - a * b)), instead, A, B, C)
