"""The first coefficients of the inverse factor of a positive symbol, however near zero it comes.

A dip to g makes the whole factor some 1 / sqrt(g) coefficients long. But its first n depend only on the
first n Fourier coefficients of the symbol's logarithm, and Gauss's rule on panels that are halved towards
each dip finds those with work that grows like log(1 / g).
"""

from contextlib import suppress
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from .._base import EPS, Array
from .._errors import SingularError, TooLargeError
from .._resources import check_entries
from .band import Band, grid_size
from .wiener_hopf import inverse_factors

#: The nodes of a panel. They interpolate half a period of a sine to machine precision.
_NODES = 16
#: Gauss's rule has twice the degree of the interpolant, so its error is about the square of this.
_RESOLVED = 1e-8
#: A minimum of the symbol that is above rounding is wider than 1e-8 of a panel, and this many halvings resolve that.
_HALVINGS = 30
#: A power series is summed on this many points a coefficient, on a circle so small that what wraps around
#: is rounding. Scaling back to the unit circle then magnifies rounding tenfold.
_OVERSAMPLING = 16
#: The whole factor is cheaper than the panels while it has at most this many coefficients for each one wanted.
_MAX_WHOLE_FACTOR = 16


def inverse_root(band: Band, count: int, floor: float) -> Band:
    """Return the first ``count`` coefficients of w, where a = 1 / |w|² and T(a)⁻¹ = T(w)* T(w).

    The symbol a is real on the circle, and at least ``floor`` > 0 there but for rounding.
    """
    length = max(count, band.upper, 64)
    with suppress(SingularError, TooLargeError):
        upper = inverse_factors(band, EPS, _MAX_WHOLE_FACTOR * length)[0].coefficients
        return Band(upper[:count] / np.sqrt(upper[0].real), 0)
    logarithm = _log_coefficients(band, count, grid_size(2 * length), floor)
    logarithm[0] /= 2
    size = fft.next_fast_len(_OVERSAMPLING * count)
    shrink = EPS ** (np.arange(count) / size)
    root = fft.ifft(np.exp(-fft.fft(logarithm * shrink, size)))[:count] / shrink
    return Band(root.real if band.is_real else root, 0)


@cache
def _rule() -> tuple[Array, Array, Array, Array]:
    """Nodes, weights, and the maps from a panel's values to its last Legendre coefficients and to its halves."""
    nodes, weights = legendre.leggauss(_NODES)
    analysis = np.linalg.inv(legendre.legvander(nodes, _NODES - 1))
    halves = legendre.legvander(np.concatenate([nodes - 1, nodes + 1]) / 2, _NODES - 1) @ analysis
    return nodes, weights / weights.sum(), analysis[-2:].T, halves.T


def _log_coefficients(band: Band, count: int, panels: int, floor: float) -> Array:
    """The Fourier coefficients of log a, from the power 0 on."""
    check_entries(panels, _NODES, "the grid of the 2-norm")
    turns = _rule()[0] * np.pi / panels
    half, powers = band.coefficients[band.lower :], np.arange(max(band.upper + 1, count))
    values = np.empty((_NODES, panels))
    for row, turn in zip(values, turns, strict=True):
        row[:] = fft.irfft(half * np.exp(1j * turn * powers[: len(half)]), panels, norm="forward")
    masses = _masses(values.T, floor, _HALVINGS).T
    total = np.zeros(count, complex)
    for row, turn in zip(masses, turns, strict=True):
        total += fft.rfft(row)[:count] * np.exp(-1j * turn * powers[:count])
    return total / panels


def _masses(values: Array, floor: float, halvings: int) -> Array:
    """Weights on each panel's nodes that give the mean of a polynomial times the logarithm of the values."""
    _, weights, tail, halves = _rule()
    logarithms = np.maximum(values, floor / 2)
    np.log(logarithms, out=logarithms)
    rough = np.abs(logarithms @ tail).max(axis=1) > _RESOLVED
    logarithms *= weights
    if halvings and rough.any():
        check_entries(2 * int(rough.sum()), _NODES, "the grid of the 2-norm")
        finer = _masses((values[rough] @ halves).reshape(-1, _NODES), floor, halvings - 1)
        logarithms[rough] = finer.reshape(-1, 2 * _NODES) @ halves.T / 2
    return logarithms
