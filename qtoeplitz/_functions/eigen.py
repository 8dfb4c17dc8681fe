"""Isolated eigenvalues and their eigenvectors.

Where a - λ does not wind, λ is an eigenvalue of T(a) + U Vᵀ exactly when F(λ) = I + Vᵀ T(a - λ)⁻¹ U is singular.
A finite operator has those of its two corners, while their eigenvectors die out before the other end.
"""

import numpy as np

from .._arithmetic import Parts, corners_apart
from .._base import DEFAULT_TOL, EPS, Array
from .._errors import NotApplicableError, SingularError, TooLargeError, warn
from .._inverses import trim_rows
from .._lowrank import from_factors
from .._resources import MAX_ENTRIES, check_entries
from .._symbols import add_padded, constant, find_winding, inverse_factors
from .dense import is_hermitian
from .secular import FEW_COEFFICIENTS, Secular, null_vector
from .seeds import MAX_SECTION, candidates
from .spectrum import curve, windings

#: Values closer than this, relative to the norm, are one eigenvalue.
_DISTINCT = 1e-9
#: Up to this size all eigenvalues of a finite operator are computed, and those off the curve are kept.
_DENSE = 400
#: An eigenvalue whose vector would decay by less than this a step lies on the curve.
_ON_CURVE = 1e-6

#: An eigenvalue, its unit vector, and whether that is listed from the last entry backwards.
_Pair = tuple[complex, Array, bool]


def _eigenvector(secular: Secular, value: complex, tol: float) -> Array | None:
    """The unit eigenvector, or None if it does not decay or its residual is not small."""
    operator, matrix = secular.operator, secular(value)
    if matrix is None:
        return None
    weights = null_vector(matrix)
    try:
        upper, lower = inverse_factors(operator.shifted(-value).band.trimmed(), EPS)
    except (SingularError, TooLargeError):
        return None
    vector = trim_rows(lower.apply(upper.apply(weights @ operator.corner.left)), EPS)
    vector = vector / vector[0, np.abs(vector).argmax()]
    vector /= np.linalg.norm(vector)
    residual = np.linalg.norm(add_padded(operator.apply(vector), -value * vector))
    return vector[0] if residual <= 100 * max(tol, DEFAULT_TOL) else None


def _same(secular: Secular, first: complex, second: complex) -> bool:
    """Whether two values are one eigenvalue. Rounding splits a defective one, but F stays singular between."""
    if abs(first - second) <= _DISTINCT or abs(first - second) > 1e-2:
        return abs(first - second) <= _DISTINCT
    for share in (0.3, 0.5, 0.8):
        if (matrix := secular(first + share * (second - first))) is None:
            return False
        if np.linalg.norm(null_vector(matrix) @ matrix.T) > 64 * EPS * (1 + np.linalg.norm(matrix, 1)):
            return False
    return True


def _of_corner(operator: Parts, tol: float, flipped: bool = False) -> list[_Pair]:
    """The isolated eigenvalues of a semi-infinite operator, each once."""
    if not operator.corner.rank:  # a Toeplitz operator alone has none (Coburn's lemma)
        return []
    pairs: list[tuple[complex, Array]] = []
    norm = operator.norm()
    secular = Secular(operator.scaled(1 / norm))
    for found in candidates(secular):
        if found is None:
            continue
        if operator.is_real and _same(secular, found, found.conjugate()):
            found = found.real
        new = not any(_same(secular, found, known) for known, _ in pairs)
        if new and (vector := _eigenvector(secular, found, tol)) is not None:
            pairs.append((found, vector))
            if operator.is_real and found.imag:
                pairs.append((found.conjugate(), vector.conj()))
    return [(value * norm, vector, flipped) for value, vector in pairs]


def _of_matrix(operator: Parts) -> list[_Pair]:
    """The eigenvalues of a small matrix that lie off the curve, where it does not wind."""
    matrix, band, rounding = operator.dense(), operator.band, _DISTINCT * operator.norm()
    values, vectors = np.linalg.eigh(matrix) if is_hermitian(matrix) else np.linalg.eig(matrix)

    def is_off(value: complex) -> bool:
        if len(band.coefficients) == 1:
            return abs(value - band.coefficients[0]) > rounding
        shifted = operator.shifted(-value).band
        if len(band.coefficients) <= FEW_COEFFICIENTS:
            moduli = np.abs(np.roots(shifted.coefficients[::-1] / operator.norm()))
            return np.count_nonzero(moduli < 1) == band.lower and np.abs(moduli - 1).min(initial=1) > _ON_CURVE
        try:
            winding, clearance = find_winding(shifted)
        except (SingularError, TooLargeError):
            return False
        return not winding and clearance > _ON_CURVE

    peaks = vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))]
    vectors = vectors * (np.abs(peaks) / peaks)
    return [(value, vector, False) for value, vector in zip(values.tolist(), vectors.T, strict=True) if is_off(value)]


def _of_finite(operator: Parts, tol: float) -> list[_Pair]:
    size, points = operator.shape[0], curve(operator.band)
    steps = np.roll(points, -1) - points
    beside = (points + steps / 2 + np.array([[1e-3j], [-1e-3j]]) * steps)[:, :: max(len(points) // 256, 1)]
    if windings(points, beside.ravel()).any():
        warn(
            "the eigenvalues around which the symbol's curve winds are left out; they are sensitive to rounding, "
            "and numpy.linalg.eigvals(A.to_array()) or scipy.sparse.linalg.eigs(A) approximates them",
            UserWarning,
        )
    if size > _DENSE and corners_apart(operator):
        halves = operator.head(), operator.tail()
        pairs = [pair for flipped, half in enumerate(halves) for pair in _of_corner(half, tol, bool(flipped))]
        # An eigenvector of one corner is also one of the finite matrix if it has decayed before the other corner.
        rooms = [size - max(*half.corner.shape, len(operator.band.coefficients)) for half in halves[::-1]]
        if all(np.linalg.norm(vector[rooms[flipped] :]) <= 100 * DEFAULT_TOL for _, vector, flipped in pairs):
            return pairs
    if size > MAX_SECTION:
        raise NotApplicableError(
            f"the corners of this matrix meet, or an eigenvector reaches from one to the other, and its size is "
            f"above the {MAX_SECTION:,} that eig treats densely; use scipy.sparse.linalg.eigs(A) or eigsh(A)"
        )
    return _of_matrix(operator) if size else []


def eigenpairs(operator: Parts, tol: float) -> tuple[Array, Array | Parts]:
    """The isolated eigenvalues, sorted, and their eigenvectors as columns."""
    if len(operator.limit):
        raise NotApplicableError(
            "eig takes no operator with a limit, whose eigenvectors do not decay; use scipy.sparse.linalg.eigs on "
            "A.section(n)"
        )
    pairs = _of_finite(operator, tol) if operator.is_finite else _of_corner(operator, tol)
    pairs.sort(key=lambda pair: (round(pair[0].real / operator.norm(), 12), pair[0].imag))
    values, flipped = np.array([pair[0] for pair in pairs], complex), np.array([pair[2] for pair in pairs], bool)
    length = max((len(pair[1]) for pair in pairs), default=0)
    whole = operator.is_finite and operator.shape[0] * len(pairs) <= MAX_ENTRIES
    length = operator.shape[0] if whole else length
    check_entries(length, len(pairs), "the array of eigenvectors")
    real = operator.is_real and not values.imag.any()
    rows = np.zeros((len(pairs), length), float if real else complex)
    for row, (_, vector, _) in zip(rows, pairs, strict=True):
        row[: len(vector)] = (vector.real if real else vector)[:length]
    values = values.real if real else values
    if whole or not operator.is_finite:
        rows[flipped] = rows[flipped, ::-1]
        return values, rows.T
    columns = np.eye(len(pairs))
    corner, end = from_factors(rows[~flipped], columns[~flipped]), from_factors(rows[flipped], columns[flipped, ::-1])
    return values, Parts(constant(0.0), corner, end, (operator.shape[0], len(pairs)))
