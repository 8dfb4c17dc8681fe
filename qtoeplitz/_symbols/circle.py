"""What a Laurent polynomial does on the unit circle, between grid points too."""

import math
from typing import NamedTuple

import numpy as np

from .._base import EPS, Array
from .._errors import SingularError, TooLargeError
from .band import Band, grid_size

#: A value below this multiple of the Wiener norm cannot be told from zero.
_ZERO = 16 * EPS
#: Each pass cuts the doubtful arcs in four, so this many reach the spacing of floats.
_MAX_PASSES = 28
_MAX_ARCS = 2**22
#: At a very flat maximum many arcs remain candidates. Only the highest are kept: this many, or two for each cell.
_FLAT_ARCS = 4096


class Winding(NamedTuple):
    """The winding number, and about how far the nearest zero is from the circle."""

    winding: int
    clearance: float


def _taylor(band: Band, size: int, cells: Array) -> Array:
    """Taylor coefficients about these grid points, in a variable that runs over a cell from -1 to 1."""
    steps = 1j * band.powers * (np.pi / size)
    term, rows = band.coefficients.astype(complex), []
    for order in range(1, 32):
        rows.append(Band(term, band.lower).sample(size)[cells])
        term = term * steps / order
        if order > 2 and np.abs(term).sum() <= EPS / 4:
            break
    return np.array(rows)


def _value_and_slope(taylor: Array, cells: Array, offsets: Array) -> tuple[Array, Array]:
    value, slope = taylor[-1, cells], np.zeros(len(cells), complex)
    for row in taylor[-2::-1]:
        slope = slope * offsets + value
        value = value * offsets + row[cells]
    return value, slope


def _check_nonzero(values: Array, angles: Array) -> None:
    smallest = np.argmin(np.abs(values))
    if abs(values[smallest]) <= _ZERO:
        angle = math.remainder(angles[smallest], 2 * np.pi)
        raise SingularError(
            f"the symbol has a zero on the unit circle, at z = exp({angle:.6g}i), so the operator is not "
            "invertible; shift it by a multiple of the identity"
        )


def find_winding(band: Band) -> Winding:
    """Find the winding number about zero, and raise if the polynomial vanishes on the circle.

    An arc is settled once Taylor's bound keeps the polynomial in a disc that excludes zero; the
    other arcs are cut up. The winding number of the polygon through the settled arcs is then exact.
    """
    if not band.coefficients.any():
        raise SingularError("the symbol is zero on the whole unit circle, so the operator is not invertible")
    band = Band(band.coefficients / band.norm(), band.lower)
    length = len(band.coefficients)
    size = grid_size(max(4 * length, 256) if length < 2**18 else 2 * length)
    half = np.pi / size
    steps = band.powers * half
    angles = 2 * half * np.arange(size)
    values = band.sample(size)
    _check_nonzero(values, angles)
    slopes = np.abs(Band(band.coefficients * steps, band.lower).sample(size))
    doubtful = np.abs(values) <= slopes + np.abs(band.coefficients) @ steps**2 / 2
    steepest = float((slopes / np.abs(values)).max())
    if doubtful.any():
        points = np.flatnonzero(doubtful)
        places, refined, steep = _refine(_taylor(band, size, points), angles[points], half)
        order = np.argsort(np.concatenate([angles[~doubtful], places]))
        values = np.concatenate([values[~doubtful], refined])[order]
        steepest = max(steepest, steep)
    turns = np.angle(np.roll(values, -1) * values.conj()).sum() / (2 * np.pi)
    return Winding(round(turns), half / steepest if steepest > 1e-300 else math.inf)


def _refine(taylor: Array, angles: Array, half: float) -> tuple[Array, Array, float]:
    """Subdivide cells until zero is excluded from each arc. Return the arcs' angles, values, and largest |a'/a|."""
    orders = np.arange(len(taylor))
    curvature = (orders * (orders - 1) / 2) @ np.abs(taylor)
    cells, offsets, radius, steepest = np.arange(len(angles)), np.zeros(len(angles)), 1.0, 0.0
    places, settled = [], []
    for _ in range(_MAX_PASSES):
        values, slopes = _value_and_slope(taylor, cells, offsets)
        here = angles[cells] + half * offsets
        _check_nonzero(values, here)
        steepest = max(steepest, float(np.abs(slopes / values).max()))
        done = np.abs(values) > np.abs(slopes) * radius + curvature[cells] * radius**2
        places.append(here[done])
        settled.append(values[done])
        if done.all():
            return np.concatenate(places), np.concatenate(settled), steepest
        if 4 * np.count_nonzero(~done) > _MAX_ARCS:
            break
        radius /= 4
        cells = np.repeat(cells[~done], 4)
        offsets = (offsets[~done, None] + radius * np.array([-3, -1, 1, 3])).ravel()
    raise TooLargeError(
        f"the symbol stays so near zero that its winding number is not found on {_MAX_ARCS:,} arcs; add a constant"
    )


def maximum_modulus(band: Band) -> float:
    """The largest modulus on the unit circle.

    An arc is dropped once Taylor's bound keeps |a|² there below the best value found; the other arcs are
    cut up. Climbing from the grid points would not do, as one cell can hold two peaks.
    """
    norm = band.norm()
    if norm == 0:
        return 0.0
    band = Band(band.coefficients / norm, band.lower)
    size = grid_size(4 * len(band.coefficients))
    moduli = np.abs(band.sample(size))
    # By Bernstein's inequality the grid point beside the maximum reaches this share of it.
    points = np.flatnonzero(moduli >= 0.7 * moduli.max())
    taylor = _taylor(band, size, points)
    curvature = sum(
        order * (order - 1) / 2 * np.abs(np.einsum("ij,ij->j", taylor[: order + 1], taylor[order::-1].conj()))
        for order in range(2, len(taylor))
    ) + np.zeros(len(points))
    cells, offsets, radius, best = np.arange(len(points)), np.zeros(len(points)), 1.0, 0.0
    for _ in range(_MAX_PASSES):
        values, slopes = _value_and_slope(taylor, cells, offsets)
        squares = np.abs(values) ** 2
        best = max(best, float(squares.max()))
        bounds = squares + 2 * np.abs((values.conj() * slopes).real) * radius + curvature[cells] * radius**2
        kept = np.flatnonzero(bounds > best * (1 + 2 * EPS))
        if not len(kept):
            break
        if len(kept) > (most := max(2 * len(points), _FLAT_ARCS)):
            kept = kept[np.argpartition(bounds[kept], -most)[-most:]]
        radius /= 4
        cells = np.repeat(cells[kept], 4)
        offsets = (offsets[kept, None] + radius * np.array([-3, -1, 1, 3])).ravel()
    return math.sqrt(best) * norm
