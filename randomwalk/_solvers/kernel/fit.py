"""Rational approximations of the two axes' generating functions, by collocation on the kernel's curve."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from qtoeplitz import ConvergenceError
from qtoeplitz._base import EPS, Array

from ..analytic import Point, Side, lowered

#: Each try's spacing of the poles in log w, how near they come to -r (None: as near as to +r),
#: and its number of poles at infinity.
_TRIES = ((0.15, 0.4, 10), (0.135, 0.03, 16), (0.125, None, 24), (0.09, None, 48))
#: The error is sampled by solving for this many random perturbations of the equations.
SAMPLES = 4
#: Each perturbation is this many times the residual plus rounding: random errors partly cancel
#: between equations, while real ones, which come from the same rounded numbers, need not.
_SAFETY = 16


class FitBasis:
    """Functions in which to expand f on the disc of radius r.

    In general they are Takenaka and Malmquist's orthonormal rational functions. With
    w = (r - x) / (r + x) their poles are at w = -p, for p evenly spaced in log p: on the real axis,
    from the singularity just outside the disc, through infinity, and back towards -r.
    """

    def __init__(self, side: Side, log_radius: float, spacing: float, reach: float | None, extra: int) -> None:
        self.side, self.log_radius = side, log_radius
        if side.is_general:
            first = math.tanh((side.log_radius - log_radius) / 2)
            last = 1 / (first if reach is None else max(reach, first))
            # The cosh crowds the poles at the singularity, as Chebyshev points crowd an interval's end.
            count = math.ceil(math.acosh(last / first) / spacing) + 1
            self.poles = np.append(first * np.cosh(spacing * np.arange(count)), np.ones(extra))
        else:
            self.poles = np.ones(1 if side.degrees is None else len(side.degrees))

    def __len__(self) -> int:
        return len(self.poles)

    def holds(self, modulus: float) -> bool:
        """Whether a fit in these functions is valid at this modulus, given that f converges there."""
        return not self.side.is_general or modulus <= math.exp(self.log_radius)

    def __call__(self, x: Point) -> Array:
        """The functions' values, one row a point."""
        if self.side.degrees is not None:
            return (x.value[:, None] * math.exp(-self.log_radius)) ** self.side.degrees
        if self.side.geometric:
            return -math.expm1(-self.side.log_singularity) * x.geometric_sum(self.side.log_singularity)[:, None]
        minus, plus = x.gaps(self.log_radius)
        shift = np.multiply.outer(self.poles, plus)
        values = 1 / (minus + shift)
        blaschke = np.subtract(minus, shift, out=shift)
        # Deep inside the disc r - x and r + x have lost the digits of x, which is all there is at p = 1.
        radius = math.exp(self.log_radius)
        if (inner := np.abs(x.value) < radius / 4).any():
            blaschke[:, inner] = radius * (1 - self.poles[:, None]) - np.outer(1 + self.poles, x.value[inner])
        blaschke *= values
        values[1:] *= np.cumprod(blaschke[:-1], axis=0)
        values *= 2 * radius * np.sqrt(self.poles)[:, None]
        return values.T

    def collocation_points(self) -> Point:
        """Points on the upper half circle, equally spaced in the phase of the last function."""
        poles = np.append(self.poles, np.ones(6))
        grid = np.geomspace(poles.min() / 1e2, poles.max() * 1e2, 96)
        phase = np.arctan(grid[:, None] / poles).sum(axis=1)
        count = math.ceil(1.1 * len(poles))
        heights = np.exp(np.interp((np.arange(count) + 0.5) * len(poles) * np.pi / 2 / count, phase, np.log(grid)))
        negative = heights > 1
        return Point.at(self.log_radius, 2j * np.arctan(np.where(negative, -1 / heights, heights)), negative)


class Fit(NamedTuple):
    """f, g and π(0, 0), up to one factor. Column 0 is the solution, and the others sample its error."""

    bases: tuple[FitBasis, FitBasis]
    coefficients: tuple[Array, Array]
    origin: Array
    residual: float
    tries: int
    #: The size of the error samples beside the solution, in the terms of the equations.
    spread: float

    def evaluate(self, axis: int, x: Point) -> tuple[Array, Array]:
        """f (axis 0) or g (axis 1) with its error samples, one row a point, and the absolute sum of its terms."""
        values, coefficients = self.bases[axis](x), self.coefficients[axis]
        return values @ coefficients, np.abs(values) @ np.abs(coefficients[:, 0])


def _circles(sides: tuple[Side, Side], margin: float, ceiling: float) -> list[float]:
    """The log radii of the two circles. Scaling both alike keeps each Y₀(r) inside the other disc."""
    radii = [(1 - margin) * min(side.log_radius, side.curve.log_x3) for side in sides]
    if max(radii) > ceiling:
        radii = [min(radius, ceiling) for radius in radii]
        for axis, side in enumerate(sides):
            if side.is_general:
                radii[axis] = lowered(radii[axis], side, sides[1 - axis], radii[1 - axis])
    for axis, side in enumerate(sides):
        if not side.is_general:
            other = sides[1 - axis]
            bound = radii[1 - axis] if other.is_general else (1 - margin) * other.log_radius
            radii[axis] = lowered(min(radii[axis], 1.0), side, other, bound)
    return radii


def _equations(bases: tuple[FitBasis, FitBasis], with_origin: bool) -> tuple[Array, Array]:
    """The balance equation at the collocation points, one row each, with the absolute sum of each entry's terms."""
    rows, sizes = [], []
    for axis, basis in enumerate(bases):
        curve, x = basis.side.curve, basis.collocation_points()
        y = curve.small_root(x)
        parts = [(curve.axis(x, y), basis(x)), (curve.other_axis(x, y), bases[1 - axis](y))][:: 1 - 2 * axis]
        parts.append((curve.origin(x, y), np.ones((len(x.offset), int(with_origin)))))
        rows.append(np.hstack([factor[:, None] * values for (factor, _), values in parts]))
        sizes.append(np.hstack([abs_sum[:, None] * np.abs(values) for (_, abs_sum), values in parts]))
    return np.vstack(rows), np.vstack(sizes)


class _LeastSquares:
    """Weighted complex equations in real unknowns, with one more row that fixes the scale."""

    def __init__(self, equations: Array, weights: Array, norming: Array) -> None:
        self.weights = weights[:, None]
        weighted = equations * self.weights
        matrix = np.asfortranarray(np.vstack([norming, weighted.real, weighted.imag]))
        self.factors, self.block, _ = lapack.dgeqrt(min(32, len(norming)), matrix, overwrite_a=True)

    def solve(self, right: Array, norm: float = 0.0) -> Array:
        right = right * self.weights
        stacked = np.vstack([np.full((1, right.shape[1]), norm), right.real, right.imag])
        size = self.factors.shape[1]
        rotated = lapack.dgemqrt(self.factors, self.block, stacked, trans="T")[0][:size]
        solution, singular = lapack.dtrtrs(self.factors[:size], rotated)
        if singular or not np.isfinite(solution).all():
            raise ConvergenceError("the kernel equation's collocation matrix is singular; try method='cr'")
        return solution


def _solve(bases: tuple[FitBasis, FitBasis], with_origin: bool, tries: int) -> Fit:
    equations, sizes = _equations(bases, with_origin)
    used = sizes.any(axis=1)
    equations, sizes = equations[used], sizes[used]
    # The total flow through the boundary fixes the scale: unlike π(0, 0), it cannot be tiny.
    one = Point.at(0.0)
    norming = np.concatenate([bases[0](one)[0], bases[1](one)[0], np.ones(int(with_origin))])
    weights = 1 / sizes.sum(axis=1)
    for _ in range(4):
        system = _LeastSquares(equations, weights, norming)
        solution = system.solve(np.zeros((len(equations), 1)), 1.0)
        solution -= system.solve(equations @ solution)
        # Each equation should count relative to its own terms, which are known only now.
        abs_sum = np.maximum(sizes @ np.abs(solution[:, 0]), 1e-300)
        if (abs_sum * weights).max(initial=0) <= 1e3 * (abs_sum * weights).min(initial=np.inf):
            break
        weights = 1 / abs_sum
    residual = np.abs(equations @ solution[:, 0])
    noise = np.random.default_rng(0).standard_normal((len(equations), 2 * SAMPLES)).view(complex)
    samples = system.solve(_SAFETY * (residual + EPS * abs_sum)[:, None] * noise)
    first, second, origin = np.split(np.hstack([solution, samples]), np.cumsum([len(basis) for basis in bases]))
    spread = float((sizes @ np.abs(samples) / abs_sum[:, None]).max(initial=0))
    return Fit(bases, (first, second), origin.sum(axis=0), float((residual / abs_sum).max(initial=0)), tries, spread)


def fit_axes(sides: tuple[Side, Side], with_origin: bool, margin: float, ceiling: float, target: float) -> Fit:
    """Fit on circles whose log radii fall short of the singularities by the share ``margin``, or end at ``ceiling``.

    The basis is refined until the relative residual reaches ``target``; the best fit is returned.
    """
    radii, fits = _circles(sides, margin, ceiling), []
    for tries, options in enumerate(_TRIES, 1):
        first, second = (FitBasis(side, radius, *options) for side, radius in zip(sides, radii, strict=True))
        fits.append(_solve((first, second), with_origin, tries))
        if fits[-1].residual <= target or not any(side.is_general for side in sides):
            break
    return min(fits, key=lambda fit: fit.residual)
