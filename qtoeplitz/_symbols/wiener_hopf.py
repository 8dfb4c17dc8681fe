"""Wiener-Hopf factorisation a = u l, by splitting the Fourier series of log a."""

import numpy as np
from scipy import fft

from .._base import EPS, Array
from .._errors import SingularError, TooLargeError
from .._resources import MAX_LENGTH
from .band import Band, constant, grid_size
from .circle import find_winding

#: A zero at distance d from the circle makes 1/a decay like exp(-d k): negligible from k = 36/d on.
_DECAY = 36.0


def _too_close(clearance: float) -> TooLargeError:
    return TooLargeError(
        f"the symbol has a zero about {clearance:.1e} from the unit circle, so its inverse would need more "
        f"than {MAX_LENGTH:,} coefficients, which is the limit; move the symbol away from zero"
    )


def inverse_factors(band: Band, tol: float, limit: int = MAX_LENGTH) -> tuple[Band, Band]:
    """Return 1/u and 1/l, so that T(a)⁻¹ = T(1/l) T(1/u). Here u has no negative power and l(∞) = 1."""
    if len(band.coefficients) == 1 and band.coefficients[0]:
        return constant(1 / band.coefficients[0]), constant(1.0)
    winding, clearance = find_winding(band)
    if winding:
        raise SingularError(
            f"the symbol has winding number {winding} about zero; an operator is invertible only with "
            "winding number 0, whatever its correction"
        )
    norm = band.norm()
    band = Band(band.coefficients / norm, band.lower)
    reach = min(-np.log(max(tol, EPS)), _DECAY) / clearance
    if reach > limit:
        raise _too_close(clearance)
    size = grid_size(max(2 * len(band.coefficients), 2 * reach))
    while size <= max(2 * limit, 4 * len(band.coefficients)):
        factors = _split(band, size, tol)
        if factors is not None:
            upper, lower = factors
            return Band(upper.coefficients / norm, 0), lower
        size *= 2
    raise _too_close(clearance)


def _split(band: Band, size: int, tol: float) -> tuple[Band, Band] | None:
    """The inverse factors from a grid of this size, or None if it is too coarse."""
    forward, backward = (fft.rfft, fft.irfft) if band.is_real else (fft.fft, fft.ifft)
    values = forward(band.wrapped(size))
    sign = -1.0 if band.is_real and values[0].real < 0 else 1.0
    moduli, phases = np.abs(values), np.angle(sign * values)
    if np.abs(phases).max() > np.pi / 2:
        phases = np.unwrap(phases)
    series = backward(np.log(moduli) + 1j * phases, size)
    # Rounding in the values reaches log a divided by |a|, and each coefficient by the mean of that.
    noise = EPS * (2 + float(np.mean(1 / moduli)))
    middle = slice(7 * size // 16, 9 * size // 16)
    if np.abs(series[middle]).max() > max(tol / 8, noise):
        return None
    series[size // 2 :] = 0
    inverse_upper = 1 / values if band.lower == 0 else sign * np.exp(-forward(series))
    halves: list[Array] = [
        backward(inverse_upper, size),
        np.roll(backward(1 / (values * inverse_upper), size)[::-1], 1),
    ]
    bands = []
    for half in halves:
        sizes = np.abs(half)
        total, floor = float(sizes.sum()), float(sizes[3 * size // 4 :].max())
        if floor > max(tol / 8, 4 * noise) * total:
            return None
        # The last quarter shows the level of the noise; what lies below it is no part of the series.
        length = int(np.flatnonzero(sizes > min(2 * floor, sizes.max() / 2))[-1]) + 1
        bands.append(Band(half[:length], 0).trimmed(tol / 4 * total))
    return bands[0], bands[1].transposed() if band.lower else constant(1.0)


def direct_factors(band: Band, inverse_upper: Band, inverse_lower: Band) -> tuple[Band, Band]:
    """Return the polynomials u and l with a = u l and l(∞) = 1, from their inverses."""
    if band.lower == 0:
        return band, constant(1.0)
    upper = band.times(inverse_lower).take(np.arange(band.upper + 1))
    lower = band.times(inverse_upper).take(np.arange(-band.lower, 1))
    lower[-1] = 1
    return Band(upper, 0), Band(lower, band.lower)
