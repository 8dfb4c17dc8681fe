"""Where the spectrum of an operator lies: the symbol's curve, what it winds around, and outlying eigenvalues."""

import numpy as np

from .._arithmetic import Parts
from .._base import EPS, Array
from .._symbols import Band, add_padded, grid_size, padded

_ARNOLDI_STEPS = 48


def curve(band: Band, least: int = 256) -> Array:
    """Points of the symbol's curve, close enough for a polygon to follow it."""
    return band.sample(grid_size(max(4 * len(band.coefficients), least)))


def subsample(points: Array, count: int) -> Array:
    """About ``count`` points of a closed curve, evenly spaced along it, and its extreme ones."""
    lengths = np.abs(np.roll(points, -1) - points).cumsum()
    even = np.searchsorted(lengths, np.linspace(0, lengths[-1], count, endpoint=False))
    extremes = [pick(part(points)) for pick in (np.argmin, np.argmax) for part in (np.real, np.imag, np.abs)]
    return points[np.union1d(even, extremes)]


def windings(polygon: Array, points: Array) -> Array:
    """The winding number of a closed polygon about each point, by counting crossings of a ray."""
    result = np.zeros(len(points), int)
    corner, far_corner = (f(polygon.real) + 1j * f(polygon.imag) for f in (np.min, np.max))
    boxed = np.flatnonzero(
        (points.real >= corner.real) & (points.real <= far_corner.real)
        & (points.imag > corner.imag) & (points.imag < far_corner.imag)
    )  # fmt: skip
    step = max(2**20 // len(polygon), 1)
    for first in range(0, len(boxed), step):
        which = boxed[first : first + step]
        start = polygon - points[which, None]
        end = np.roll(start, -1, axis=1)
        direction = (end.imag > 0).astype(int) - (start.imag > 0)
        result[which] = (direction * (direction * (start.conj() * end).imag > 0)).sum(axis=1)
    return result


def ritz_values(operator: Parts, accuracy: float) -> Array:
    """The outlying eigenvalues that Arnoldi's method finds with a residual below ``accuracy`` times the norm."""
    if not (operator.corner.rank or len(operator.limit)):
        return np.zeros(0, complex)
    # It runs on rows, which go on decaying under a limit, as columns do not.
    unit = operator.scaled(1 / operator.norm())
    vector = add_padded(np.random.default_rng(0).standard_normal(unit.corner.rank) @ unit.corner.right, unit.limit)
    # An outlying eigenvector decays, so the section's far end hardly matters.
    length = min(len(vector) + min(_ARNOLDI_STEPS * unit.band.upper, 4 * unit.band.upper + 2048), unit.shape[1])
    dtype = float if unit.is_real else complex
    basis, hessenberg = np.zeros((_ARNOLDI_STEPS, length), dtype), np.zeros((_ARNOLDI_STEPS,) * 2, dtype)
    size = float(np.linalg.norm(vector))
    for step in range(_ARNOLDI_STEPS):
        basis[step] = padded(vector, length) / size
        vector = padded(unit.apply_left(basis[step][None])[0], length)
        for _ in range(2):
            overlap = basis[: step + 1].conj() @ vector
            vector = vector - overlap @ basis[: step + 1]
            hessenberg[: step + 1, step] += overlap
        size = float(np.linalg.norm(vector))
        if size <= 64 * EPS or step + 1 == _ARNOLDI_STEPS:
            break
        hessenberg[step + 1, step] = size
    values, vectors = np.linalg.eig(hessenberg[: step + 1, : step + 1])
    return values[size * np.abs(vectors[-1]) <= accuracy].astype(complex) * operator.norm()
