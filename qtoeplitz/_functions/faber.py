"""Analytic functions of an operator, through their Faber series on an ellipse around its spectrum."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from .._arithmetic import Parts, combine
from .._base import EPS, Array
from .._errors import ConvergenceError, NotApplicableError
from .._inverses import trim_rows
from .._operators import evaluate_function
from .._symbols import GRID_ROTATION, add_padded, grid_size, interpolate
from .polynomial import check_series, evaluate_series
from .spectrum import curve, ritz_values, subsample

#: The finest grid on the ellipse, and so twice the highest degree: some 130 products.
_MAX_GRID = 2**14
#: The series is refused if rounding in its terms passes this share of the result.
_WORST_ROUNDING = 1e-10
#: Terms that grow by no more than this cost too little accuracy to try a wider ellipse.
_MILD_GROWTH = 100
#: Values of f that are noisier than this share of their size come from a jump or a pole, not from rounding.
_WORST_NOISE = 1e-11


class _Ellipse(NamedTuple):
    """The curve centre + radius (w + gamma / w) for |w| = 1."""

    centre: complex
    radius: float
    gamma: complex

    def sample(self, size: int, turn: float = 0.0) -> Array:
        w = np.exp(1j * (2 * np.pi * fft.fftfreq(size) + turn))
        return self.centre + self.radius * (w + self.gamma / w)


def _enclosures(points: Array, real: bool) -> list[_Ellipse]:
    """Ellipses around some points, the least in capacity first."""
    found = []
    for turn in [1.0] if real else np.exp(1j * np.pi * np.arange(8) / 16):
        turned = points / turn
        centre = complex(np.ptp(turned.real) / 2 + turned.real.min(), np.ptp(turned.imag) / 2 + turned.imag.min())
        centre = centre.real if real else centre
        x, y = np.abs((turned - centre).real), np.abs((turned - centre).imag)
        # A little thickness lets the values on the ellipse show whether f is analytic inside.
        thin = 1e-6 * max(x.max(), y.max()) + 1e-9 * abs(centre) + 1e-100
        width, height = max(x.max(), thin), max(y.max(), thin)
        for stretch in (1.0001, 1.002, 1.02, 1.1, math.sqrt(2), 2.4, 5, 16):
            for across, along, extent, sign in ((y, x, width, 1), (x, y, height, -1)):
                a = extent * stretch
                b = max(float((across / np.sqrt(1 - (along / a) ** 2)).max()) * 1.0001, thin)
                found.append(_Ellipse(centre * turn, (a + b) / 2, sign * (a - b) / (a + b) * turn**2))
    return sorted(found, key=lambda ellipse: ellipse.radius)


def _faber_series(f: Callable[[Any], Any], ellipse: _Ellipse, tol: float) -> Array | None:
    """The coefficients of f on an ellipse, or None if it is not analytic inside."""

    def values(points: Array) -> Array:
        return np.nan_to_num(evaluate_function(f, points), nan=1e295, posinf=1e295, neginf=1e295)

    # The points are rounded, which a steep f magnifies; that noise must not be taken for terms of the series.
    points = ellipse.sample(256, GRID_ROTATION)
    exact = values(points)
    noise = float(min(np.abs(values(points * (1 + 4 * EPS)) - exact).mean(), _WORST_NOISE * np.abs(exact).mean()))
    size = 64
    while (series := interpolate(lambda n: values(ellipse.sample(n)), size, _MAX_GRID, tol / 8, noise)) is not None:
        if not series.norm() < 1e290:
            return None
        degree = max(series.lower, series.upper)
        size = max(2 * size, grid_size(8 * degree))
        turned = series.sample_rotated(size)
        slack = (max(tol, 256 * EPS) * series.norm() + 4 * noise) * (degree + 64)
        if np.abs(turned - values(ellipse.sample(size, GRID_ROTATION))).max() <= slack:
            break
    else:
        return None
    # On the finer grid the noise averages out, and its outer half shows what is left. A series that still
    # decays goes on down to that level.
    fine = fft.fft(values(ellipse.sample(size)), norm="forward")
    level = max(4 * np.abs(fine[size // 4 : -(size // 4)]).max(), EPS * np.abs(fine).max())
    sizes = np.maximum(np.abs(fine[: size // 4]), np.abs(fine[-np.arange(size // 4)]))
    degree += int(np.append(sizes[degree + 1 :] <= max(level, tol / 64 * sizes.max()), True).argmax())
    k = np.arange(degree + 1)
    # Inside, an analytic function's negative powers of w mirror its positive ones.
    mismatch = np.abs(fine[-k] - fine[k] * ellipse.gamma**k).max()
    return fine[k] if mismatch <= max(tol, 256 * EPS) * series.norm() + noise else None


class _Expansion(NamedTuple):
    """A Faber series, the operator in its variable, and how much its terms grow on that operator."""

    coefficients: Array
    argument: Parts
    gamma: complex
    growth: float


def _expand(f: Callable[[Any], Any], operator: Parts, points: Array, tol: float) -> _Expansion | None:
    """The series on the tightest ellipse around some points on which f is analytic."""
    for ellipse in _enclosures(points, operator.is_real)[:12]:
        if (series := _faber_series(f, ellipse, tol)) is not None:
            real = operator.is_real and np.abs(series.imag).max() <= 16 * EPS * np.abs(series).sum()
            argument = operator.shifted(-ellipse.centre).scaled(1 / ellipse.radius)
            growth = _growth(argument, ellipse.gamma, len(series))
            return _Expansion(series.real if real else series, argument, ellipse.gamma, growth)
    return None


def apply_function(f: Callable[[Any], Any], operator: Parts, tol: float, points: Array | None = None) -> Parts:
    """f(A), for f analytic on an ellipse around the spectrum of A, or around these points of it."""
    if points is None:
        points = np.append(curve(operator.band, 1024), ritz_values(operator, 1e-3))
    if (best := _expand(f, operator, points, tol)) is None:
        raise NotApplicableError(
            f"f is not analytic on any ellipse around the spectrum, which reaches from {points.real.min():.4g} to "
            f"{points.real.max():.4g} in its real part and to {np.abs(points.imag).max():.4g} in its imaginary "
            "part: a pole or a branch cut meets it, or nearly. sqrtm, logm and inv need no such ellipse"
        )
    # Far from normal, or with an eigenvalue just outside the ellipse, the terms grow. On a wider one they grow less.
    for margin in (operator.norm() - operator.band.norm()) * np.array([1e-3, 1e-2, 0.1, 0.5]):
        if best.growth <= _MILD_GROWTH:
            break
        widened = np.add.outer(subsample(points, 256), margin * np.array([1, 1j, -1, -1j])).ravel()
        if (wider := _expand(f, operator, widened, tol)) is None:
            break
        best = min(best, wider, key=lambda series: series.growth * np.abs(series.coefficients).sum())
    check_series(partial(evaluate_function, f), operator, len(best.coefficients) - 1, tol)
    result, term_norms = evaluate_series(best.coefficients, best.argument, tol / 8, best.gamma)
    error = max(tol / 8, EPS) * (term_norms + np.abs(best.coefficients).sum() * best.growth)
    if not error <= max(_WORST_ROUNDING, 1e4 * tol) * result.norm():
        raise ConvergenceError(
            f"the series of f has an error near {error:.1e} on a result of norm {result.norm():.1e}: the operator is "
            "too far from normal, or f varies too much around its spectrum; expm, sqrtm and logm avoid this"
        )
    return combine([(1, result)], tol)


def _growth(argument: Parts, gamma: complex, degree: int) -> float:
    """How much the F[k](A) magnify a row that the correction acts on, up to this degree."""
    left, generator = argument.corner.left, np.random.default_rng(0)
    start = add_padded(generator.standard_normal((1, len(left))) @ left.conj(), np.ones((1, len(argument.limit[:1]))))
    if not start.any():
        return 1.0
    start /= np.linalg.norm(start)
    previous, vector, largest = 2 * start, argument.apply_left(start), 1.0
    for _ in range(degree + 1):
        largest = max(largest, float(np.linalg.norm(vector)))
        if largest > 1 / EPS:
            break
        previous, vector = vector, trim_rows(add_padded(argument.apply_left(vector), -gamma * previous), 1e-6)
    return largest
