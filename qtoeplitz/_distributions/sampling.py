"""Random draws by inversion. Each tail is inverted from its own side, so both keep their relative accuracy."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from .._base import Array

#: Quantiles are interpolated through this many Chebyshev points, which include both ends of a piece.
_NODES = chebyshev.chebpts2(17)
#: The relative error allowed to an interpolant. No sample that fits in memory could show it.
_TOLERANCE = 1e-9
#: A piece that the interpolant does not fit is split into this many, with equal numbers of draws.
_PARTS = 4


def uniform_tails(shape: tuple[int, ...], rng: np.random.Generator) -> tuple[Array, Array]:
    """For each uniform draw U, the smaller of U and 1 - U, which is never zero; and whether that is 1 - U."""
    draws, half_spacing = np.asarray(rng.random(shape)), 2.0**-54
    upper = draws >= 0.5
    return np.where(upper, 1 - draws - half_spacing, draws + half_spacing), upper


def interpolated_quantiles(quantile: Callable[[Array], Array], tails: Array) -> Array:
    """A monotone ``quantile`` at many tail probabilities, from a few hundred of its values.

    It is interpolated in the logarithm of the probability, piece by piece. Pieces shrink around atoms and gaps,
    until they hold so few draws that those are computed directly.
    """
    order, result = np.argsort(tails), np.empty(len(tails))
    pieces, direct = [order], []
    for _ in range(len(tails).bit_length() + 1):
        direct += [piece for piece in pieces if len(piece) <= _PARTS * len(_NODES)]
        if not (pieces := [piece for piece in pieces if len(piece) > _PARTS * len(_NODES)]):
            break
        ends = np.log([tails[piece[[0, -1]]] for piece in pieces])
        centres, radii = ends.mean(axis=1), (ends[:, 1] - ends[:, 0]) / 2
        at_nodes, unfit = quantile(np.exp(centres[:, None] + radii[:, None] * _NODES)), []
        for piece, values, centre, radius in zip(pieces, at_nodes, centres, radii, strict=True):
            if values[0] == values[-1]:
                result[piece] = values[0]
            elif (series := _fitted(values)) is not None:
                found = chebyshev.chebval((np.log(tails[piece]) - centre) / radius, series)
                result[piece] = found.clip(values.min(), values.max())
            else:
                unfit += np.array_split(piece, _PARTS)
        pieces = unfit
    if direct:
        rest = np.concatenate(direct)
        result[rest] = quantile(tails[rest])
    return result


def _fitted(values: Array) -> Array | None:
    """The Chebyshev series through these values at the nodes, if its last terms show that it has converged."""
    if not np.isfinite(values).all():
        return None
    series = chebyshev.chebfit(_NODES, values, len(_NODES) - 1)
    return series if abs(series[-3:]).sum() <= _TOLERANCE * abs(values).min() else None
