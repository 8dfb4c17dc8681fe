"""Laurent polynomials as plain arrays, and the Toeplitz matrices that they generate."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._base import EPS, Array
from .._errors import InvalidInputError
from .._resources import check_length
from .convolution import convolve

#: An interpolant is checked on a grid rotated by this angle, which exposes a high power aliased to a low one.
GRID_ROTATION = 0.6180339887498949


class Band(NamedTuple):
    """The polynomial with ``coefficients[lower + k]`` at z**k. The array always holds the power 0."""

    coefficients: Array
    lower: int

    @property
    def upper(self) -> int:
        return len(self.coefficients) - 1 - self.lower

    @property
    def powers(self) -> Array:
        return np.arange(-self.lower, self.upper + 1)

    @property
    def negative(self) -> Array:
        """The coefficients of 1/z, 1/z**2, ..."""
        return self.coefficients[: self.lower][::-1]

    @property
    def positive(self) -> Array:
        """The coefficients of z, z**2, ..."""
        return self.coefficients[self.lower + 1 :]

    @property
    def is_real(self) -> bool:
        return self.coefficients.dtype.kind != "c"

    def norm(self) -> float:
        """The Wiener norm, which bounds every p-norm of the Toeplitz matrix."""
        return float(np.add.reduce(np.abs(self.coefficients)))

    def scaled(self, factor: complex) -> "Band":
        return Band(self.coefficients * factor, self.lower)

    def transposed(self) -> "Band":
        return Band(self.coefficients[::-1], self.upper)

    def take(self, powers: Array) -> Array:
        """The coefficients of these powers, zero outside the band."""
        inside = (powers >= -self.lower) & (powers <= self.upper)
        return np.where(inside, self.coefficients.take(powers + self.lower, mode="clip"), 0)

    def times(self, other: "Band") -> "Band":
        length = len(self.coefficients) + len(other.coefficients) - 1
        check_length(length, "the product's symbol")
        product = convolve(self.coefficients, other.coefficients[None], 0, length)[0]
        return Band(product, self.lower + other.lower)

    def apply(self, rows: Array, count: int | None = None) -> Array:
        """Return T x for each row x: its first ``count`` entries, or all that are not zero."""
        count = rows.shape[1] + self.lower if count is None else count
        return convolve(self.coefficients[::-1], rows, self.upper, count)

    def wrapped(self, size: int) -> Array:
        """The coefficients in the order of the FFT, on a grid at least as long as the band."""
        result = np.zeros(size, self.coefficients.dtype)
        result[: self.upper + 1] = self.coefficients[self.lower :]
        result[size - self.lower :] = self.coefficients[: self.lower]
        return result

    def sample(self, size: int) -> Array:
        """The values at exp(2 pi i j / size), on a grid at least as long as the band."""
        return fft.ifft(self.wrapped(size), norm="forward")

    def sample_rotated(self, size: int) -> Array:
        """The values on the grid of `sample`, rotated by the angle `GRID_ROTATION`."""
        return Band(self.coefficients * np.exp(1j * GRID_ROTATION * self.powers), self.lower).sample(size)

    def evaluate(self, z: Array) -> Array:
        """The values at any points, by Horner's rule in z and in 1/z on blocks of coefficients."""
        value = _polynomial(self.coefficients[self.lower :], z)
        return value + _polynomial(self.negative, 1 / z) / z if self.lower else value

    def trimmed(self, budget: float = 0.0) -> "Band":
        """Drop outer coefficients whose moduli sum to at most ``budget``."""
        sizes = np.abs(self.coefficients)
        if budget > 0 and (largest := float(sizes.max())) > 0:
            # An FFT leaves about this much noise on each coefficient; it must not use up the budget.
            unit = sizes / largest
            noise = 8 * EPS * largest * math.sqrt(unit @ unit / len(unit))
            # It also leaves a few spikes of one rounding far out, which would double the band at each product.
            budget = max(budget, 4 * EPS * largest)
            sizes = np.maximum(sizes - noise, 0)
        first = int(sizes[: self.lower].cumsum().searchsorted(budget / 2, "right"))
        dropped = int(sizes[: self.lower : -1].cumsum().searchsorted(budget / 2, "right"))
        return Band(self.coefficients[first : len(sizes) - dropped], self.lower - first)


def _polynomial(coefficients: Array, z: Array) -> Array:
    block = max(min(len(coefficients), 2**16 // max(z.size, 1), 256), 1)
    powers = z[..., None] ** np.arange(block)
    stride = powers[..., -1] * z
    value = np.zeros(z.shape, np.result_type(coefficients, z))
    for start in reversed(range(0, len(coefficients), block)):
        chunk = coefficients[start : start + block]
        value = value * stride + powers[..., : len(chunk)] @ chunk
    return value


def constant(value: complex) -> Band:
    """The band of one number."""
    return Band(np.array([value * 1.0]), 0)


def add_bands(bands: Sequence[Band]) -> Band:
    """The sum of some bands."""
    lower, upper = max(band.lower for band in bands), max(band.upper for band in bands)
    check_length(lower + upper + 1, "the sum's symbol")
    total = np.zeros(lower + upper + 1, float if all(band.is_real for band in bands) else complex)
    for band in bands:
        total[lower - band.lower : lower + band.upper + 1] += band.coefficients
    return Band(total, lower)


def grid_size(length: float) -> int:
    """The first power of two from ``length`` on, and at least 32."""
    return 1 << max(math.ceil(math.log2(max(length, 1))), 5)


def interpolate(sample: Callable[[int], Array], size: int, limit: int, tol: float, noise: float = 0.0) -> Band | None:
    """Return the Fourier series of the function whose values on a grid of any size ``sample`` gives.

    The grid doubles from ``size`` until the outer half of the coefficients is below ``tol`` times
    the largest value, or a known ``noise``. Returns None if that has not happened on a grid of ``limit`` points.
    """
    while size <= limit:
        values = sample(size)
        if not np.isfinite(values).all():
            angle = 2 * np.pi * np.argmin(np.isfinite(values)) / size
            raise InvalidInputError(f"the symbol is not finite on the unit circle, at z = exp({angle:.6g}i)")
        coefficients = fft.fft(values, norm="forward")
        sizes = np.abs(coefficients)
        floor = max(tol, 4 * EPS) * float(np.abs(values).max())
        tail = float(sizes[size // 4 : -(size // 4)].max())
        if tail <= max(floor, noise):
            # The outer half shows the level of the noise, which is no part of the series.
            kept = np.where(sizes > max(min(2 * tail, floor), noise), coefficients, 0)
            extent = Band(fft.fftshift(kept), size // 2).trimmed()
            return Band(coefficients[extent.powers], extent.lower)
        size *= 2
    return None
