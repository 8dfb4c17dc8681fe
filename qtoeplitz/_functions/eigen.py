"""Isolated eigenvalues of T(a) + U Vᵀ.

Where a - λ does not wind, λ is an eigenvalue exactly when F(λ) = I + Vᵀ T(a - λ)⁻¹ U is singular.
Starting points come from a finite section, which sees eigenvectors that decay fast, and from a scan
of det F along both sides of the symbol's curve, which sees those that decay slowly.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .._base import DEFAULT_TOL, EPS, Array, SingularError, TooLargeError, check_entries
from .._operators import Parts, trim_rows
from .._symbols import Band, add_padded, inner, inverse_factors, padded
from .spectrum import curve, windings

#: The largest correction plus bandwidth. The dense eigenproblem then takes some ten seconds.
_MAX_SECTION = 2000
#: Up to this many coefficients, the symbol is factorised by its roots, which works at any distance from the curve.
_FEW_COEFFICIENTS = 32
#: An eigenvector that decays more slowly than this a step counts as part of the continuous spectrum.
_SLOWEST_DECAY = 1e-5
#: Values closer than this, relative to the norm, are one eigenvalue.
_DISTINCT = 1e-9
_SECANT_STEPS = 60


class _Secular:
    """The small matrix F(λ) of an operator of norm 1."""

    def __init__(self, operator: Parts) -> None:
        self.operator, self.length = operator, max(operator.corner.shape)

    def _factors(self, value: complex) -> tuple[Band, Band] | None:
        """The first coefficients of 1/u and 1/l for a - λ, or None where it winds or vanishes."""
        band = self.operator.shifted(-value).band.trimmed()
        if not 1 < len(band.coefficients) <= _FEW_COEFFICIENTS:
            try:
                upper, lower = inverse_factors(band, EPS, limit=2**15)
            except (SingularError, TooLargeError):
                return None
            return upper, lower
        roots = np.roots(band.coefficients[::-1])
        inside = np.abs(roots) < 1
        if inside.sum() != band.lower or np.abs(np.abs(roots) - 1).min(initial=1) < _SLOWEST_DECAY / 16:
            return None
        lower_series = _reciprocal_series(roots[inside], self.length)
        leading = band.coefficients[np.flatnonzero(band.coefficients)[-1]] * np.prod(-roots[~inside])
        return Band(_reciprocal_series(1 / roots[~inside], self.length) / leading, 0), Band(
            lower_series, 0
        ).transposed()

    def __call__(self, value: complex) -> Array | None:
        if (factors := self._factors(value)) is None:
            return None
        (upper, lower), (left, right, _) = factors, self.operator.corner
        upper = Band(upper.coefficients[: self.length], 0)
        lower = Band(lower.transposed().coefficients[: self.length], 0)
        return np.eye(len(left)) + inner(lower.apply(right), upper.apply(left))

    def smallest(self, value: complex) -> complex | None:
        """The eigenvalue of F nearest to zero."""
        if (matrix := self(value)) is None or not np.isfinite(matrix).all():
            return None
        values = np.linalg.eigvals(matrix)
        return complex(values[np.abs(values).argmin()])


def _reciprocal_series(roots: Array, length: int) -> Array:
    """The first Taylor coefficients of 1 / Π (1 - root z)."""
    series = np.eye(1, length, dtype=complex)[0]
    for root in roots:
        series = np.convolve(series, root ** np.arange(length))[:length]
    return series


def _secant(function: Callable[[complex], complex | None], start: complex, step: float) -> complex | None:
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


def _section_seeds(operator: Parts) -> Array:
    """Eigenvalues of a finite section whose eigenvectors decay, where the symbol does not wind."""
    band, needed = operator.band, max(operator.corner.shape) + max(operator.band.lower, operator.band.upper)
    if needed > _MAX_SECTION:
        raise TooLargeError(
            f"eig needs the correction's size plus the bandwidth, {needed:,}, to be at most {_MAX_SECTION:,}; "
            "if their entries decay, a larger tol on the operator shortens both"
        )
    size = min(3 * needed + 120, max(needed + 200, 600))
    values, vectors = np.linalg.eig(operator.window(np.arange(size), np.arange(size)))
    decays = np.linalg.norm(vectors[(needed + 3 * size) // 4 :], axis=0) < 0.2
    values = values[decays].astype(complex)
    return values[windings(curve(band), values) == 0]


def _curve_seeds(secular: _Secular) -> Iterator[complex]:
    """Points z beside the unit circle at which |F(a(z))| has a local minimum."""
    band = secular.operator.band
    if len(band.coefficients) == 1:
        return
    few = len(band.coefficients) <= _FEW_COEFFICIENTS
    count = 64 + 16 * len(band.coefficients) if few else 128
    for side in (-1, 1):
        points = np.exp(
            side * (1e-3 if few else 1e-2 / max(1, len(band.coefficients) / 200))
            + 2j * np.pi * np.arange(count) / count
        )
        found = [secular.smallest(value) for value in band.evaluate(points).tolist()]
        sizes = np.array([np.inf if value is None else abs(value) for value in found])
        beside = np.array([np.roll(sizes, 1), np.roll(sizes, -1)])
        # A zero within some tens of grid steps makes a dip that is steep for its depth.
        dips = np.isfinite(sizes) & (sizes <= beside.min(axis=0)) & (beside.max(axis=0) > 1.001 * sizes)
        yield from points[dips].tolist()


def _candidates(secular: _Secular) -> Iterator[complex | None]:
    band = secular.operator.band
    for seed in _section_seeds(secular.operator).tolist():
        yield _secant(secular.smallest, seed, 1e-8)

    def symbol(z: complex) -> complex:
        return complex(band.evaluate(np.array([z]))[0])

    def beside_curve(z: complex) -> complex | None:
        # In z the function is smooth even at the ends of a flat curve, where in λ it has a square root.
        return secular.smallest(symbol(z)) if abs(abs(z) - 1) * len(band.coefficients) < 3 else None

    for seed in _curve_seeds(secular):
        if (z := _secant(beside_curve, seed, 1e-6)) is not None:
            yield symbol(z)


def _eigenvector(secular: _Secular, value: complex, tol: float) -> Array | None:
    """The unit eigenvector, or None if it does not decay or its residual is not small."""
    operator, matrix = secular.operator, secular(value)
    if matrix is None:
        return None
    weights = np.linalg.svd(matrix)[2][-1:].conj()
    try:
        upper, lower = inverse_factors(operator.shifted(-value).band.trimmed(), EPS)
    except (SingularError, TooLargeError):
        return None
    vector = trim_rows(lower.apply(upper.apply(weights @ operator.corner.left)), EPS)
    vector = vector / vector[0, np.abs(vector).argmax()]
    vector /= np.linalg.norm(vector)
    residual = np.linalg.norm(add_padded(operator.apply(vector), -value * vector))
    return vector[0] if residual <= 100 * max(tol, DEFAULT_TOL) else None


def _same(secular: _Secular, first: complex, second: complex) -> bool:
    """Whether two values are one eigenvalue. Rounding splits a defective one, but F stays singular between."""
    if abs(first - second) <= _DISTINCT or abs(first - second) > 1e-2:
        return abs(first - second) <= _DISTINCT
    for share in (0.3, 0.5, 0.8):
        if (matrix := secular(first + share * (second - first))) is None:
            return False
        values = np.linalg.svd(matrix, compute_uv=False)
        if values[-1] > 64 * EPS * (1 + values[0]):
            return False
    return True


def eigenpairs(operator: Parts, tol: float) -> tuple[Array, Array]:
    """The isolated eigenvalues, sorted, and their eigenvectors as columns."""
    pairs: list[tuple[complex, Array]] = []
    norm = operator.norm()
    if operator.corner.rank:  # a Toeplitz operator alone has none (Coburn's lemma)
        secular = _Secular(operator.scaled(1 / norm))
        for found in _candidates(secular):
            if found is None:
                continue
            if operator.is_real and _same(secular, found, found.conjugate()):
                found = found.real
            for value in (found, found.conjugate())[: 1 + operator.is_real]:
                new = not any(_same(secular, value, known) for known, _ in pairs)
                if new and (vector := _eigenvector(secular, value, tol)) is not None:
                    pairs.append((value, vector))
    pairs.sort(key=lambda pair: (round(pair[0].real, 12), pair[0].imag))
    length = max((len(vector) for _, vector in pairs), default=0)
    check_entries(length, len(pairs), "the array of eigenvectors")
    vectors = np.array([padded(vector, length) for _, vector in pairs], complex).reshape(len(pairs), length).T
    values = np.array([value for value, _ in pairs], complex) * norm
    return (values.real, vectors.real) if operator.is_real and not values.imag.any() else (values, vectors)
