"""The polynomials of the balance equation, and the curve on which its kernel vanishes.

With Q = Σ q[s, t] (xˢ yᵗ - 1), and H, V and R likewise for the axes and the origin, the generating
functions P of the interior, x f(x) of the horizontal axis and y g(y) of the vertical one satisfy

    Q P + (x H) f + (y V) g + R π(0, 0) = 0.

In heavy traffic everything happens near (1, 1), where these polynomials vanish, and for a nearly
periodic walk also near (-1, -1). So a number is kept as its offset from the nearest of 0, 1 and -1,
and each polynomial is expanded about each pair of those centres.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import EPS, Array, cached_property

from ..._model import Caching, MoveTable, step_rates
from ..._sums import LOG_ZERO, Geometric

#: The largest log x that is explored: the fourth power of x is still a float.
LOG_LIMIT = 150.0
#: Numbers this near to 1 or -1 are kept as offsets from it.
_NEAR = 0.4
#: The grids of a search for a root. Three fine ones and a last interpolation reach rounding.
_FIRST_GRID, _FINE_GRID = np.geomspace(1e-19, 1, 200), np.linspace(0, 1, 257)
#: Indexed by the centre 0, 1 or -1: row k holds the coefficients of (centre + offset)**k.
_BINOMIALS = np.array([[[1, 0, 0], [c, 1, 0], [c * c, 2 * c, 1]] for c in (0, 1, -1)], float)


class Point(NamedTuple):
    """Numbers ``centre + offset``, where each centre is 0, 1 or -1."""

    centre: Array
    offset: Array

    @property
    def value(self) -> Array:
        return self.centre + self.offset

    @classmethod
    def at(cls, log_radius: Array | float, turn: Array | float = 0.0, negative: Array | bool = False) -> "Point":
        """The numbers ±exp(log_radius + turn)."""
        log = np.atleast_1d(log_radius + turn)
        sign, near = np.where(negative, -1, 1), np.abs(log) < _NEAR
        return cls(sign * near, sign * np.where(near, np.expm1(log), np.exp(log_radius) * np.exp(turn)))

    @classmethod
    def of(cls, value: Array) -> "Point":
        centre = _nearest_centre(value)
        return cls(centre, value - centre)

    def moved(self, steps: Array) -> "Point":
        """One point moved by each of some steps, about the same centre."""
        return Point(np.repeat(self.centre, len(steps)), self.offset + steps)

    def geometric_sum(self, log_radius: float) -> Array:
        """The numbers 1 / (1 - x / r), for r of any size."""
        if log_radius > LOG_LIMIT:
            return 1 / (1 - self.value * math.exp(-log_radius))
        return math.exp(log_radius) / self.gaps(log_radius)[0]

    def gaps(self, log_radius: float) -> tuple[Array, Array]:
        """The numbers r - x and r + x, without cancellation near ±1."""
        radius, excess = math.exp(log_radius), math.expm1(log_radius)
        return (
            np.where(self.centre == 1, excess, radius - self.centre) - self.offset,
            np.where(self.centre == -1, excess, radius + self.centre) + self.offset,
        )


def _nearest_centre(value: Array) -> Array:
    return (np.abs(value - 1) < _NEAR).astype(int) - (np.abs(value + 1) < _NEAR)


@cache
def _expansion_weights(i: int, j: int) -> Array:
    """How each rate enters each coefficient of xⁱ yʲ Σ rate (xˢ yᵗ - 1), about each pair of centres."""
    weights = np.zeros((3, 3, 3, 3, 3, 3))
    for s in range(-i, 2):
        for t in range(-j, 2):
            for sign, a, b in ((1, s + i, t + j), (-1, i, j)):
                weights[..., s + 1, t + 1] += sign * np.einsum("ak,bl->abkl", _BINOMIALS[:, a], _BINOMIALS[:, b])
    return weights.reshape(3, 3, 3, 3, 9)


class Polynomial:
    """xⁱ yʲ Σ rate (xˢ yᵗ - 1). Each value comes with the sum of its terms' moduli, which bounds its rounding."""

    def __init__(self, rates: Array, i: int, j: int) -> None:
        # The leading bits of the rates add up exactly, so a drift is right however much it cancels.
        grain = math.frexp(rates.max())[1] - 40
        high = np.ldexp(np.round(np.ldexp(rates.ravel(), -grain)), grain)
        weights = _expansion_weights(i, j)
        coefficients = weights @ high + weights @ (rates.ravel() - high)
        # Rows: the centre and power of y. Columns: those of x.
        self.coefficients = coefficients.transpose(1, 3, 0, 2).reshape(9, 9)

    def expansions(self, x: Point) -> tuple[Array, Array]:
        """At each x, the coefficient [c, k] of (y - c)**k, for each centre c."""
        count = len(x.offset)
        monomials = np.zeros((3, 3, count), x.offset.dtype)
        monomials[x.centre, :, np.arange(count)] = np.stack([np.ones(count), x.offset, x.offset**2], axis=1)
        flat = monomials.reshape(9, count)
        values = (self.coefficients @ flat.view(float)).view(flat.dtype)
        return values.reshape(3, 3, count), (np.abs(self.coefficients) @ np.abs(flat)).reshape(3, 3, count)

    def in_y(self, x: Point, centre: Array) -> tuple[Array, Array]:
        """The three coefficients, as rows, of the polynomial in y - centre at each x."""
        (values, sizes), each = self.expansions(x), np.arange(len(centre))
        return values[centre, :, each].T, sizes[centre, :, each].T

    def __call__(self, x: Point, y: Point) -> tuple[Array, Array]:
        (c, sizes), modulus = self.in_y(x, y.centre), np.abs(y.offset)
        return c[0] + y.offset * (c[1] + y.offset * c[2]), sizes[0] + modulus * (sizes[1] + modulus * sizes[2])


class LargeRoot(NamedTuple):
    """The large root Y₁, which may be infinite, through β = 1 / Y₁."""

    centre: Array
    beta: Array
    #: (Y₁ - centre) β.
    remainder: Array
    geometric: Geometric
    #: The derivative of x y Q in y there, and the relative errors of it and of β.
    slope: Array
    slope_error: Array
    beta_error: Array

    def divide(self, polynomial: Polynomial, x: Point) -> tuple[Array, Array]:
        """A polynomial of first degree in y, divided by y, at (x, Y₁)."""
        c, sizes = polynomial.in_y(x, self.centre)
        value = c[0] * self.beta + c[1] * self.remainder
        return value, sizes[0] * np.abs(self.beta) + sizes[1] * np.abs(self.remainder)


class Curve(Caching):
    """The walk seen from its horizontal axis. The transposed table gives the other view."""

    def __init__(self, table: MoveTable) -> None:
        (origin, vertical), (horizontal, interior) = step_rates(table)
        self.interior_rates, self.axis_rates = interior, horizontal
        self.kernel = Polynomial(interior, 1, 1)
        self.axis = Polynomial(horizontal, 1, 0)
        self.other_axis = Polynomial(vertical, 0, 1)
        self.origin = Polynomial(origin, 0, 0)

    def _discriminant(self, x: Point) -> tuple[Array, Array, Array]:
        """The kernel's coefficients about each centre, their discriminant, and the absolute sum of its terms."""
        coefficients, sizes = self.kernel.expansions(x)
        (c, b, a), (c_size, b_size, a_size) = coefficients.transpose(1, 0, 2), sizes.transpose(1, 0, 2)
        abs_sum = b_size * np.abs(b) + 4 * a_size * c_size
        best = abs_sum.argmin(axis=0), np.arange(len(x.offset))
        return coefficients, (b * b - 4 * a * c)[best], abs_sum[best]

    def _roots(self, x: Point) -> tuple[Array, Array, Array]:
        coefficients, discriminant, abs_sum = self._discriminant(x)
        root = np.sqrt(discriminant.astype(complex))
        # With this sign d - b does not cancel, and 2c / (d - b) is the small root.
        return coefficients, np.where((coefficients[0, 1].conj() * root).real > 0, -root, root), abs_sum

    @staticmethod
    def _offset(coefficients: Array, centre: Array, d: Array) -> Array:
        """The root (d - b) / 2a of the kernel about these centres, by the form that does not cancel."""
        c, b, a = coefficients[centre, :, np.arange(len(d))].T
        direct = np.abs(d - b) >= np.abs(d + b)
        return _quotient(np.where(direct, d - b, 2 * c), np.where(direct, 2 * a, -d - b))

    def small_root(self, x: Point) -> Point:
        """The root Y₀ of smaller modulus."""
        coefficients, d, _ = self._roots(x)
        root = _quotient(2 * coefficients[0, 0], d - coefficients[0, 1])
        centre = _nearest_centre(root)
        return Point(centre, np.where(centre == 0, root, self._offset(coefficients, centre, -d)))

    def large_root(self, x: Point) -> LargeRoot:
        """The root Y₁ of larger modulus."""
        from scipy.special import log1p

        coefficients, d, abs_sum = self._roots(x)
        beta = _quotient(2 * coefficients[0, 2], d - coefficients[0, 1])
        centre = _nearest_centre(beta)
        with np.errstate(over="ignore", invalid="ignore"):  # a root that overflows is not near a centre
            offset = np.where(centre == 0, 0, self._offset(coefficients, centre, d))
        negative = beta.real < 0
        log = np.where(centre == 0, np.log(np.where(negative, -beta, beta) + (beta == 0)), -log1p(centre * offset))
        geometric = Geometric(np.where(beta == 0, LOG_ZERO, log), negative)
        slope_error = EPS * _quotient(abs_sum, np.abs(d) ** 2)
        beta_error = EPS * np.minimum(np.abs(log), 2) + slope_error * np.abs(_quotient(d, d - coefficients[0, 1]))
        return LargeRoot(centre, beta, np.where(centre == 0, 1, offset * beta), geometric, d, slope_error, beta_error)

    def outside(self, log_x: Array) -> Array:
        """A function of real log x that is negative between the branch points x₂ and x₃, and only there."""
        coefficients, discriminant, _ = self._discriminant(Point.at(log_x))
        c, b, a = coefficients[0]
        cross = 2 * np.sqrt(np.abs(a)) * np.sqrt(np.abs(c))
        return np.where(b < 0, -_quotient(discriminant, cross - b), b + cross)

    @cached_property
    def log_x3(self) -> float:
        return first_root(self.outside, LOG_LIMIT)

    @cached_property
    def log_x2(self) -> float:
        return -first_root(lambda log_x: self.outside(-log_x), LOG_LIMIT, passes=3)

    def boundary(self, log_x: Array, negative: bool = False) -> tuple[Array, Array]:
        """x H(x, Y₀(x)) at real x, and the absolute sum of its terms. Its zeros are the poles of this axis."""
        x = Point.at(log_x, negative=negative)
        value, abs_sum = self.axis(x, self.small_root(x))
        return value.real, abs_sum

    def log_small_root(self, log_x: float) -> float:
        """log Y₀ at a positive x."""
        centre, offset = self.small_root(Point.at(log_x))
        value = float(offset[0].real)
        return math.log1p(value) if centre[0] == 1 else math.log(value) if value > 0 else LOG_ZERO

    def log_large_root(self, log_x: float) -> float:
        """log Y₁ at a positive x."""
        return -float(self.large_root(Point.at(log_x)).geometric.log[0].real)


def _quotient(top: Array, bottom: Array) -> Array:
    """A quotient whose divisor vanishes only at a branch point, or where the result goes unused."""
    return top / np.where(bottom == 0, 1, bottom)


def first_root(function: Callable[[Array], Array], limit: float, start: float = 0.0, passes: int = 4) -> float:
    """Where a function first turns positive after ``start``, or ``limit`` if it does not before.

    It is evaluated on a whole grid at once: a geometric one first, as the root may be of any size.
    """
    grid = start + (limit - start) * _FIRST_GRID
    root = limit
    for _ in range(passes):
        values = function(grid)
        index = int(np.argmax(values > 0))
        if index == 0:  # no change of sign, or only rounding is left
            return float(grid[0]) if values[0] > 0 else root
        low, high = grid[index - 1 : index + 1]
        root = float(low + (high - low) * values[index - 1] / (values[index - 1] - values[index]))
        grid = low + (high - low) * _FINE_GRID
    return root
