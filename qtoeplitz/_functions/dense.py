"""Functions of the finite operators whose corners meet, or whose symbols rule out a quasi-Toeplitz result."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg

from .._arithmetic import Parts, from_array
from .._base import EPS, Array
from .._errors import ConvergenceError, NotApplicableError, warn_inaccurate
from .._operators import evaluate_function
from .._resources import Iteration
from .elementary import LOG_RADIUS, ROOT_STEPS, branch_cut_error, log_rule
from .faber import apply_function
from .spectrum import curve

#: An eigenvalue within this share of the norm from the branch cut may lie on it.
_ON_CUT = 16 * EPS
#: A result that rounding moves by more than the first share comes with a warning, and past the second is refused.
_WARN_ERROR, _REFUSE_ERROR = 1e-8, 1e-3
#: Eigenvectors up to this condition number cost too few digits to look for a better way.
_GOOD_CONDITION = 1e3


def is_hermitian(matrix: Array) -> bool:
    """Whether a matrix is Hermitian but for rounding."""
    return bool(np.abs(matrix - matrix.conj().T).max() <= 8 * EPS * np.abs(matrix).max())


def triangular_form(matrix: Array) -> tuple[Array, Array]:
    """Return the triangle T and the unitary Q of Schur's form Q T Q*. They are real if they can be."""
    if is_hermitian(matrix):
        values, vectors = np.linalg.eigh(matrix)
        return np.diag(values), vectors
    triangle, basis = linalg.schur(matrix)
    return linalg.rsf2csf(triangle, basis) if triangle.diagonal(-1).any() else (triangle, basis)


def with_error_estimate(name: str, function: Callable[..., Array], *matrices: Array) -> Array:
    """Evaluate a matrix function, and warn or raise if its estimated error is large.

    The estimate comes from a second run with rows and columns reversed and entries perturbed by a rounding. A residual
    would not do: far from normal, as Toeplitz matrices often are, it says little of the error.
    """
    result, generator = function(*matrices), np.random.default_rng(0)
    others = [m[::-1, ::-1] * (1 + 2 * EPS * generator.uniform(-1, 1, m.shape)) for m in matrices]
    error = float(np.abs(function(*others)[::-1, ::-1] - result).max() / (np.abs(result).max() or 1))
    if not error <= _REFUSE_ERROR:
        raise ConvergenceError(
            f"rounding changes the result of {name} by {error:.0e} of its size: the matrix is too far from normal, "
            "or the problem is nearly singular; a diagonal similarity that makes the symbol symmetric may help"
        )
    if error > _WARN_ERROR:
        warn_inaccurate(f"the result of {name}", error, _WARN_ERROR, "the problem is ill-conditioned")
    return result


def _principal(name: str, scalar: Callable[[Array], Array], kernel: Callable[[Array], Array], matrix: Array) -> Array:
    """A function with a branch cut along the negative real axis, from its kernel for triangles."""

    def evaluate(matrix: Array) -> Array:
        triangle, basis = triangular_form(matrix)
        values, rounding = triangle.diagonal(), _ON_CUT * np.linalg.norm(matrix, np.inf)
        if (meets := (values.real <= rounding) & (np.abs(values.imag) <= rounding)).any():
            raise branch_cut_error(
                name, f"the eigenvalue {values[meets][0].real:.6g} lies on it, or within rounding of it"
            )
        middle = kernel(triangle) if np.triu(triangle, 1).any() else np.diag(scalar(values))
        result = basis @ middle @ basis.conj().T
        return result if np.iscomplexobj(matrix) else result.real

    return evaluate(matrix) if is_hermitian(matrix) else with_error_estimate(name, evaluate, matrix)


def _triangular_logarithm(root: Array) -> Array:
    """Square roots, then Gauss's rule, as for operators."""
    identity, run = np.eye(len(root)), Iteration("logm", EPS, 2 * ROOT_STEPS, offers=())
    scale = 1.0 if np.linalg.norm(root - identity, 1) <= LOG_RADIUS else np.exp(np.log(abs(root.diagonal())).mean())
    root = root / scale
    for _ in run:
        if (size := float(np.linalg.norm(root - identity, 1))) <= LOG_RADIUS:
            break
        run.report(size, None)
        root = linalg.sqrtm(root)
    rest = root - identity
    mean = sum(weight * linalg.solve_triangular(identity + node * rest, rest) for node, weight in log_rule(size, EPS))
    return 2.0 ** (run.count - 1) * mean + np.log(scale) * identity


def dense_root(matrix: Array) -> Array:
    """The principal square root."""
    return _principal("sqrtm", np.sqrt, linalg.sqrtm, matrix)


def dense_logarithm(matrix: Array) -> Array:
    """The principal logarithm."""
    return _principal("logm", np.log, _triangular_logarithm, matrix)


def dense_function(f: Callable[[Any], Any], operator: Parts, tol: float, matrix: Array) -> Array:
    """f(A) through the eigenvectors if they are well conditioned, and else as a series around the eigenvalues."""
    hermitian = is_hermitian(matrix)
    values, vectors = np.linalg.eigh(matrix) if hermitian else np.linalg.eig(matrix)
    values = values.astype(complex)
    if not (hermitian or np.linalg.cond(vectors) <= _GOOD_CONDITION):
        # Far from normal, the matrix acts as if its spectrum filled the symbol's curve.
        with suppress(NotApplicableError, ConvergenceError):
            return apply_function(f, from_array(matrix), tol, np.append(values, curve(operator.visible()))).dense()
        return apply_function(f, from_array(matrix), tol, values).dense()
    rounding = _ON_CUT * np.linalg.norm(matrix, np.inf)
    images, *beside = (evaluate_function(f, values + rounding * step) for step in (0, 1, -1, 1j, -1j))
    with np.errstate(invalid="ignore"):
        jumps = np.abs(np.array(beside) - images).max(axis=0)
    smooth = jumps <= _REFUSE_ERROR * max(
        np.abs(np.nan_to_num(images, posinf=0, neginf=0)).max(), rounding / _REFUSE_ERROR**2
    )
    if not smooth.all():
        raise NotApplicableError(
            f"f is not analytic at the eigenvalue {values[~smooth][0]:.6g}: a pole or a branch cut meets it, or nearly"
        )
    result = (vectors * images) @ (vectors.conj().T if hermitian else np.linalg.inv(vectors))
    real = np.isrealobj(matrix) and np.abs(result.imag).max() <= 64 * _GOOD_CONDITION * EPS * np.abs(result).max()
    return result.real if real else result
