"""The small matrix F(λ) = I + Vᵀ T(a - λ)⁻¹ U, which is singular at the eigenvalues of T(a) + U Vᵀ."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from .._arithmetic import Parts
from .._base import EPS, Array
from .._errors import SingularError, TooLargeError
from .._symbols import Band, inner, inverse_factors

#: Up to this many coefficients, the symbol is factorised by its roots, which works at any distance from the curve.
FEW_COEFFICIENTS = 32
#: An eigenvector that decays more slowly than this a step counts as part of the continuous spectrum.
_SLOWEST_DECAY = 1e-5
#: Above this rank an LU and inverse iteration, on so many vectors, are cheaper than all eigenvalues of F.
_LOW_RANK, _SUBSPACE = 16, 4
_SECANT_STEPS = 60


def _divide(rows: Array, roots: Array) -> Array:
    """Solve with the upper triangular Toeplitz matrix of Π (1 - root z), in time linear in the length."""
    columns, bidiagonal = rows.T.astype(complex), np.ones((2, rows.shape[1]), complex, order="F")
    for root in roots:
        bidiagonal[0] = -root
        columns = lapack.ztbtrs(bidiagonal, columns, diag="U", overwrite_b=True)[0]
    return columns.T


class Secular:
    """F(λ) for an operator of norm 1, or None where a - λ winds or vanishes."""

    def __init__(self, operator: Parts) -> None:
        self.operator, self.identity = operator, np.eye(operator.corner.rank)

    def __call__(self, value: complex) -> Array | None:
        band, (left, right, _) = self.operator.shifted(-value).band.trimmed(), self.operator.corner
        if 1 < len(band.coefficients) <= FEW_COEFFICIENTS:
            roots = np.roots(band.coefficients[::-1])
            inside = np.abs(roots) < 1
            if inside.sum() != band.lower or np.abs(np.abs(roots) - 1).min(initial=1) < _SLOWEST_DECAY / 16:
                return None
            leading = band.coefficients[np.flatnonzero(band.coefficients)[-1]] * np.prod(-roots[~inside])
            matrix = inner(_divide(right, roots[inside]), _divide(left, 1 / roots[~inside])) / leading
        else:
            try:
                upper, lower = inverse_factors(band, EPS, limit=2**15)
            except (SingularError, TooLargeError):
                return None
            upper = Band(upper.coefficients[: left.shape[1]], 0)
            lower = Band(lower.transposed().coefficients[: right.shape[1]], 0)
            matrix = inner(lower.apply(right), upper.apply(left))
        return self.identity + matrix if np.isfinite(matrix).all() else None

    def smallest(self, value: complex) -> complex | None:
        """The eigenvalue of F nearest to zero."""
        if (matrix := self(value)) is None:
            return None
        if len(matrix) > _LOW_RANK:
            basis = _nearly_null(matrix)
            matrix = basis.conj().T @ (matrix @ basis)
        values = np.linalg.eigvals(matrix)
        return complex(values[np.abs(values).argmin()])


def _nearly_null(matrix: Array) -> Array:
    """Orthonormal columns that span the eigenvectors of the least eigenvalues, the better the smaller those are."""
    factors, pivots, _ = lapack.zgetrf(matrix)
    diagonal = np.einsum("ii->i", factors)
    diagonal[np.abs(diagonal) < EPS**2] = EPS**2
    basis = np.random.default_rng(0).standard_normal((len(matrix), _SUBSPACE))
    for _ in range(3):
        basis = np.linalg.qr(lapack.zgetrs(factors, pivots, basis)[0])[0]
    return basis


def null_vector(matrix: Array) -> Array:
    """The unit row x for which F x is least."""
    basis = _nearly_null(matrix) if len(matrix) > _LOW_RANK else np.eye(len(matrix))
    return np.linalg.svd(matrix @ basis, full_matrices=False)[2][-1:].conj() @ basis.T


def secant(function: Callable[[complex], complex | None], start: complex, step: float) -> complex | None:
    """A zero of a function that is undefined in places, or None."""
    point, value = start, function(start)
    if value is None:
        return None
    move, best = complex(step), (abs(value), point)
    for _ in range(_SECANT_STEPS):
        for _ in range(6):
            if (following := function(point + move)) is not None:
                break
            move /= 4
        if following is None or following == value or abs(point + move) > 4:
            break
        point, value, move = point + move, following, move * following / (value - following)
        best = min(best, (abs(value), point), key=lambda pair: pair[0])
        if abs(move) <= 2 * EPS or value == 0:
            return point
    return best[1] if best[0] <= 1e-9 else None
