"""Sylvester and Stein equations with quasi-Toeplitz coefficients."""

import math

import numpy as np

from .._arithmetic import Parts, combine, estimate_norm, merge_corners, multiply, real_part
from .._base import DEFAULT_TOL, EPS, Array
from .._errors import ConvergenceError, SingularError, TooLargeError
from .._functions import curve, ritz_values, subsample, windings
from .._inverses import Factorisation, invert, trim_rows
from .._lowrank import ZERO, CornerSum, LowRank, check_function_rank, check_symbol_rank, from_factors
from .._resources import MAX_LENGTH, Iteration
from .._symbols import Band, add_bands, add_padded, constant, find_winding, grid_size, interpolate, maximum_modulus
from .algebra import Operators
from .reduction import sum_stein_series

_MAX_STEPS = 200
#: One pair of shifts is used throughout if it gains this factor a step: it needs no new factorisations.
_GOOD_RATIO = 0.12
#: A residual that has grown this much has cost too many digits to recover.
_BLOW_UP = 1e8
#: The measured work of the two iterations, in compressions at the rank of the solution's symbol: for each step or
#: term of the series, and at most.
_ADI_PASSES, _SERIES_PASSES = (4, 64), (16, 256)


def sylvester_overlap_error(how: str) -> SingularError:
    """The error for spectra that meet."""
    return SingularError(
        f"the spectra of A and -B overlap, so A X + X B = C has no unique solution: {how}; shift A or B"
    )


def stein_overlap_error() -> SingularError:
    """The same for a Stein equation."""
    return SingularError(
        "the spectrum of A overlaps the reciprocals of the spectrum of B, so X - A X B = C has no unique solution; "
        "scale A or B"
    )


def _work(passes: tuple[int, int], ratio: float, tol: float) -> float:
    """The compressions that an iteration takes, if its error falls by this ratio at each step."""
    steps = math.log(tol) / math.log(max(ratio, tol)) if ratio < 1 else math.inf
    return min(passes[0] * steps, passes[1])


def _sources(A: Parts, B: Parts) -> list[Array]:
    """The coefficients that give A T(x) and T(x) B a correction. An upper A and a lower B have none."""
    return [A.band.negative / (A.band.norm() or 1), B.band.positive / (B.band.norm() or 1)]


def _nearest(first: Array, second: Array) -> tuple[int, int]:
    """The indices of the closest pair of points, one from each set."""
    return divmod(int(np.abs(first[:, None] - second).argmin()), len(second))


def _spectra(A: Parts, B: Parts, scale: float) -> tuple[Array, Array]:
    """Points on the curves of A and of -B. Raises if the two cross, or one winds around the other."""
    curves = curve(A.band), -curve(B.band)
    first, second = (subsample(points, 96) for points in curves)
    for polygon, points in ((curves[0], second), (curves[1], first)):
        if (wound := windings(polygon, points)).any():
            raise sylvester_overlap_error(f"both contain the point {scale * points[np.abs(wound).argmax()]:.6g}")
    # Two flat curves, as of symmetric operators, can overlap without winding.
    i, j = _nearest(first, second)
    if abs(first[i] - second[j]) <= 0.1 * (np.abs(np.diff(first)).sum() + np.abs(np.diff(second)).sum()) + 16 * EPS:
        for band, point in ((A.band, -second[j]), (B.band, first[i])):
            try:
                find_winding(add_bands([band, constant(complex(point))]))
            except SingularError:
                raise sylvester_overlap_error(f"both contain the point {scale * first[i]:.6g}") from None
    return first, second


def _quotient_symbol(A: Band, B: Band, C: Band, tol: float) -> Band:
    """The symbol c / (a + b) of the solution."""
    divisor = add_bands([A, B])
    try:
        clearance = find_winding(divisor).clearance
    except SingularError:
        raise sylvester_overlap_error("the sum of their symbols has a zero on the unit circle") from None
    size = grid_size(4 * (len(divisor.coefficients) + len(C.coefficients)) + 100 / clearance)
    # Rounding in the divisor is magnified where it is small.
    noise = EPS * divisor.norm() / float(np.abs(curve(divisor)).min())
    symbol = interpolate(lambda n: C.sample(n) / divisor.sample(n), size, 2 * MAX_LENGTH, max(tol / 64, noise))
    if symbol is None:
        raise TooLargeError(
            f"the spectra of A and -B nearly overlap, so the solution's symbol needs more than {MAX_LENGTH:,} "
            "coefficients, which is the limit; shift A or B"
        )
    return Band(symbol.coefficients.real, symbol.lower) if divisor.is_real and C.is_real else symbol


class _Shifts:
    """Zeros p and poles q for r(z) = Π (z - p) / (z - q), small on one spectrum and large on the other."""

    def __init__(self, first: Array, second: Array, real: bool) -> None:
        self.first, self.second, self.real = first, second, real
        self.history: list[tuple[complex, complex]] = []
        pair, self.ratio = self._best_pair()
        self.fixed_pair = pair if self.ratio <= _GOOD_RATIO else None

    def _best_pair(self) -> tuple[tuple[complex, complex], float]:
        """The best pair on the segments from the two nearest points to the middles, and its gain at each step."""
        nearest = _nearest(self.first, self.second)
        zeros, poles = (
            points[k] + np.linspace(0.2, 1.1, 10) * (points.mean() - points[k])
            for points, k in zip((self.first, self.second), nearest, strict=True)
        )
        zeros, poles = (zeros.real, poles.real) if self.real else (zeros, poles)
        sizes = [
            np.abs(points - zeros[:, None, None]) / (np.abs(points - poles[:, None]) + 1e-100)
            for points in (self.first, self.second)
        ]
        ratios = sizes[0].max(axis=2) / (sizes[1].min(axis=2) + 1e-100)
        i, j = np.unravel_index(ratios.argmin(), ratios.shape)
        return (zeros[i].item(), poles[j].item()), float(ratios[i, j])

    def add(self, first: Array, second: Array) -> None:
        """Take in eigenvalues that the curves do not show."""
        self.first, self.second = np.append(self.first, first), np.append(self.second, second)
        self.fixed_pair = None

    def _log_size(self, points: Array) -> Array:
        zeros, poles = np.array(self.history, complex).reshape(-1, 2).T[:, :, None]
        return (np.log(np.abs(points - zeros) + 1e-100) - np.log(np.abs(points - poles) + 1e-100)).sum(axis=0)

    def take(self) -> tuple[complex, complex]:
        """The next pair: Leja and Bagby's points, where r is worst so far."""
        pair = self.fixed_pair
        if pair is None:
            if self.history:
                i, j = int(self._log_size(self.first).argmax()), int(self._log_size(self.second).argmin())
            else:
                i, j = _nearest(self.first, self.second)
            zero, pole = (
                z.real if abs(z.imag) <= 64 * EPS else z for z in (self.first[i].item(), self.second[j].item())
            )
            pair = zero, pole
        self.history.append(pair)
        return pair


def _solve_correction(A: Parts, B: Parts, residual: LowRank, shifts: _Shifts, tol: float, base: float) -> LowRank:
    """Solve A E + E B = residual by the alternating direction iteration, on the factors of the residual.

    The step with shifts (p, q) adds (p - q) (A - q)⁻¹ residual (B + p)⁻¹ to E, and multiplies the
    residual by (A - p) (A - q)⁻¹ on the left and (B + q) (B + p)⁻¹ on the right.
    """
    pieces: list[LowRank] = []
    pair: tuple[complex, complex] | None = None
    first_norm, total, has_ritz_values = residual.norm, ZERO, False
    for _ in range(_MAX_STEPS):
        if (allowed := tol * (base + total.norm + sum(piece.norm for piece in pieces))) >= residual.norm:
            return CornerSum([total, *pieces]).compress(tol, base)
        previous, pair = pair, shifts.take()
        p, q = pair
        coarse = min(max(allowed / residual.norm, tol) / 8, 1e-3)
        if pair != previous:
            try:
                solvers = (
                    Factorisation(A.shifted(-q), coarse),
                    Factorisation(B.shifted(p).transposed(), coarse),
                )
            except SingularError:
                raise sylvester_overlap_error("one contains an isolated eigenvalue of the other") from None
        left, right = (trim_rows(s.solve(f), coarse) for s, f in zip(solvers, residual[:2], strict=True))
        pieces.append(from_factors(left, (p - q) * right))
        if sum(piece.rank for piece in pieces) > 4 * max(total.rank, 64):
            total, pieces = CornerSum([total, *pieces]).compress(tol / 4, base), []
        factors = from_factors(add_padded(residual.left, (q - p) * left), add_padded(residual.right, (q - p) * right))
        before, residual = residual.norm, CornerSum([factors]).compress(EPS, allowed / EPS / 2)
        if not has_ritz_values and residual.norm > before * (0.3 if shifts.fixed_pair else 0.9):
            shifts.add(ritz_values(A, 1e-4), -ritz_values(B.transposed(), 1e-4))
            has_ritz_values = True
        elif residual.norm > 0.9 * before and len(shifts.history) % 4 == 0:
            # The residual comes to be dominated by the eigenvectors that the shifts do not damp, so its Rayleigh
            # quotients give their eigenvalues.
            shifts.add(_dominant_value(A, residual.left), -_dominant_value(B.transposed(), residual.right))
        if not residual.norm <= _BLOW_UP * first_norm:
            raise sylvester_overlap_error("an isolated eigenvalue of one lies in the spectrum of the other, or nearly")
    raise ConvergenceError(
        f"the Sylvester iteration stopped after {_MAX_STEPS} steps at a relative residual of "
        f"{residual.norm / first_norm:.1e}: the spectra of A and -B overlap, or nearly; shift A or B"
    )


def _dominant_value(operator: Parts, rows: Array) -> Array:
    """The Rayleigh quotient of the first row, if that is nearly an eigenvector."""
    vector = rows[:1] / np.linalg.norm(rows[0])
    image = operator.apply(vector)
    value = image[0, : vector.shape[1]] @ vector[0].conj()
    near = np.linalg.norm(add_padded(image, -value * vector)) <= 1e-3 * operator.norm()
    return np.array([value] * int(near), complex)


def _check_residual(name: str, residual: float, tol: float) -> None:
    if not residual <= 1e3 * max(tol, DEFAULT_TOL):
        raise ConvergenceError(
            f"{name} reached a relative residual of only {residual:.1e}: the spectra nearly overlap, or the "
            "operators are far from normal; set a larger tol on them, as in QT(a, E, tol=1e-10)"
        )


def sylvester(A: Parts, B: Parts, C: Parts, tol: float) -> Parts:
    """Solve A X + X B = C: the symbol by interpolation, and the correction by iteration."""
    scale, size = A.norm() + B.norm() or 1.0, C.norm() or 1.0
    A, B, C = merge_corners(A.scaled(1 / scale)), merge_corners(B.scaled(1 / scale)), C.scaled(1 / size)
    real = A.is_real and B.is_real and C.is_real
    shifts = _Shifts(*_spectra(A, B, scale), A.is_real and B.is_real)
    toeplitz = Parts(_quotient_symbol(A.band, B.band, C.band, tol), shape=C.shape)
    # Only singular values far above the noise of the division are counted.
    check_symbol_rank(toeplitz.band, math.sqrt(tol), _work(_ADI_PASSES, shifts.ratio, tol), sources=_sources(A, B))
    base = toeplitz.norm()
    residual = merge_corners(combine([(1, C), (-1, A, toeplitz), (-1, toeplitz, B)], tol / 8)).corner
    X = toeplitz._replace(corner=_solve_correction(A, B, residual, shifts, tol / 8, base))
    X = real_part(X, tol / 4) if real and not X.is_real else X._replace(band=X.band.trimmed(tol * base / 16))
    _check_residual("solve_sylvester", estimate_norm([(1, C), (-1, A, X), (-1, X, B)]) / (X.norm() + 1), tol)
    return X.scaled(size / scale)


def stein(A: Parts, B: Parts, C: Parts, tol: float) -> Parts:
    """Solve X - A X B = C: by its series where that converges, and else as a Sylvester equation."""
    radii = [max(maximum_modulus(M.band), np.abs(ritz_values(M, 1e-3)).max(initial=0)) for M in (A, B)]
    if radii[0] * radii[1] < 1 - 1e-3:
        passes = _work(_SERIES_PASSES, radii[0] * radii[1], tol)
        check_function_rank(lambda z: 1 / (1 - z), A.band.times(B.band), tol, passes, sources=_sources(A, B))
        X = sum_stein_series(Operators(), A, B, C, Iteration("solve_stein", tol / 4, offers=()))
    else:
        X = _stein_as_sylvester(A.scaled(1 / radii[0]), B.scaled(radii[0]), C, tol)
    residual = estimate_norm([(1, X), (-1, A, multiply(X, B, tol / 8)), (-1, C)])
    _check_residual("solve_stein", residual / (X.norm() * (1 + A.norm() * B.norm()) or 1), tol)
    return X


def _stein_as_sylvester(A: Parts, B: Parts, C: Parts, tol: float) -> Parts:
    """With q outside both spectra: (A - q)⁻¹ X - X B (I - q B)⁻¹ = (A - q)⁻¹ C (I - q B)⁻¹."""
    real = A.is_real and B.is_real and C.is_real
    first, second = (np.append(subsample(curve(M.band), 128), ritz_values(M, 1e-3)) for M in (A, B))
    moduli = np.geomspace(1e-3, 1e1, 25)
    candidates = np.outer(np.exp(2j * np.pi * np.arange(8) / 8), moduli).ravel()
    distances = np.abs(first - candidates[:, None]), np.abs(1 - candidates[:, None] * second)
    quality = np.minimum(*(d.min(axis=1) / (d.max(axis=1) + EPS) for d in distances))
    quality *= np.where(np.abs(candidates.imag) < 1e-9, 1, 0.3)  # real arithmetic is cheaper
    quality *= (windings(curve(A.band), candidates) == 0) & (windings(curve(B.band), 1 / candidates) == 0)
    q = candidates[quality.argmax()].item()
    q = q.real if abs(q.imag) < 1e-9 else q
    try:
        left, right = invert(A.shifted(-q), tol / 8), invert(B.scaled(-q).shifted(1.0), tol / 8)
        source = multiply(multiply(left, C, tol / 8), right, tol / 8)
        X = sylvester(left, combine([(-1, B, right)], tol / 8), source, tol)
    except SingularError:
        raise stein_overlap_error() from None
    return real_part(X, tol) if real and not X.is_real else X
