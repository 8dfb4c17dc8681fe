"""First passage below zero, through any number of regimes and under any buffer.

A pass from the top down finds, for each edge, the phase in which the level first falls below it. A pass from the bottom
up chains those into the result for a start on each edge, and the backward equation fills in the levels between.
"""

from typing import NamedTuple

import numpy as np

from qtoeplitz import NotApplicableError, SingularError
from qtoeplitz._base import Array
from qtoeplitz._resources import Iteration
from qtoeplitz.finite._classes import closed_classes
from qtoeplitz.finite._dense import Factors, off_diagonal
from qtoeplitz.finite._riccati import Fluid, Strip

from .._kernels import MAX_JUMPS, Embedding, Interior, embed, ladder
from .._model import Censored, Edge, Regimes, censor_zero_rates, restore_zero_rates, stay_in

#: Levels are taken in batches of about this many numbers, which stay in the cache.
_BATCH = 2**16


class _Regime(NamedTuple):
    """A regime with an upper edge.

    ``first_falls`` gives, for each phase on that edge, the falling copy in which the level next enters the regime.
    ``to_bottom`` gives, for each copy that rises through the edge, the copy in which it first leaves at the bottom.
    """

    censored: Censored
    embedding: Embedding
    interior: Interior
    first_falls: Array
    to_bottom: Array


def _first_falls(edge: Edge, returns: Array) -> Array:
    """From each phase on an edge, the phase in which the level first falls below it. The last column is for never.

    ``returns`` leads in the same way from each phase that rises off the edge, to any phase back on it.
    """
    rates, exits = edge.motion.rates.copy(), edge.motion.exits.copy()
    rates[edge.rises], exits[edge.rises] = returns[edge.rises, :-1], returns[edge.rises, -1]
    stay = stay_in(edge.motion._replace(rates=off_diagonal(rates), exits=exits), ~edge.falls)
    first_falls = np.zeros((len(exits), np.count_nonzero(edge.falls) + 1), rates.dtype)
    first_falls[edge.falls, :-1], first_falls[~edge.falls] = (
        np.eye(first_falls.shape[1] - 1),
        np.column_stack([stay.onward, stay.lost]),
    )
    return first_falls


def _exit_at_bottom(returns: Array, strip: Strip) -> Array:
    """For each copy that rises through a strip's top, the copy in which the level first leaves at its bottom.

    Like ``returns``, the result has a last column for being killed or never coming back.
    """
    ups = strip.ups
    onward = returns[:, :-1] @ strip.matrix[ups:]
    onward[:, -1] += returns[:, -1]
    try:
        return Factors(onward[:, :ups], onward[:, ups:].sum(axis=1)).solve(onward[:, ups:])
    except SingularError:
        raise NotApplicableError(
            "the level leaves some range of levels only with chances too small for a float, so no method can tell "
            "which way it goes; narrow the regimes, or discount with s > 0"
        ) from None


def _rescalable_classes(fluid: Fluid, last: bool) -> list[Array]:
    """If return is certain: the sets of falling copies whose chances of crossing downward may be scaled up.

    The crossing happens in the end however rare it is, so only the ratios of those chances matter, and scaling keeps
    them from underflowing. The sets are the closed classes, unless a regime above can lead out of them.
    """
    classes = closed_classes(fluid.rates)
    if not last and len(classes[0]) < len(fluid.exits):
        return []
    return [closed[closed >= fluid.ups] - fluid.ups for closed in classes]


def _within(regime: _Regime, bottom: Array, distances: tuple[Array, Array]) -> Array:
    """The values at some levels, from their distances to the bottom and to the top, and the falling copies' values."""
    whole, top = regime.interior.whole, regime.to_bottom[:, :-1] @ bottom
    entering = np.vstack([top, bottom]).T
    sides = (
        np.vstack([whole.G @ bottom + whole.E @ top, bottom]).T,
        np.vstack([top, whole.F @ bottom + whole.H @ top]).T,
    )
    (width, size), upper = entering.shape, distances[0] > distances[1]
    values, step = np.empty((len(upper), width, size), entering.dtype), max(_BATCH // entering.size, 1)
    for side, chosen in enumerate(map(np.flatnonzero, (~upper, upper))):
        for batch in (chosen[start : start + step] for start in range(0, len(chosen), step)):
            rows, edge = (np.tile(part, (len(batch), 1)) for part in (entering, sides[side]))
            found = regime.interior.from_side(rows, edge, distances[side][batch].repeat(width), 1 - side)
            values[batch] = found.reshape(-1, width, size)
    moving = values.reshape(-1, size).T[regime.embedding.entry]
    return restore_zero_rates(regime.censored, moving).reshape(-1, len(upper), width).swapaxes(0, 1)


def solve_passage(regimes: Regimes, levels: Array, run: Iteration) -> Array:
    """A matrix for each level, with a column for each phase that can fall at zero. Some phase must."""
    motions, edges = regimes
    size, kind, bounded = len(motions[0].drift), motions[0].exits.dtype, len(motions) - int(edges[-1] == np.inf)
    returns, found, leaks = np.zeros((size, size + 1), kind), dict[int, _Regime](), False
    if bounded < len(motions):
        lows = ladder(motions[-1], run)
        returns[:, lows.phases], returns[:, -1] = lows.lift, lows.never
    for k in reversed(range(bounded)):
        edge, censored = regimes.edge(k + 1), censor_zero_rates(motions[k])
        first_falls, returns = _first_falls(edge, returns), np.zeros_like(returns)
        if not edge.falls.any():  # neither this regime nor any above it leads down
            found, returns[:, -1] = {}, 1
            continue
        embedding, phases = embed(censored.motion), np.flatnonzero(censored.moving)
        fluid, rising = embedding.fluid, phases[embedding.rising]
        leaks = bool(leaks or fluid.exits.any() or first_falls[rising, -1].any())
        kept, jumps = (
            [] if leaks else _rescalable_classes(fluid, k + 1 == len(motions)),
            min(len(fluid.exits), MAX_JUMPS),
        )
        interior = Interior(fluid, edges[k + 1] - edges[k], jumps, kept=kept, backward=True)
        to_bottom = _exit_at_bottom(first_falls[rising], interior.whole)
        columns = np.append(phases[embedding.falling], size)
        returns[rising[:, None], columns] = (
            interior.whole.matrix[: fluid.ups, fluid.ups :] + interior.whole.E @ to_bottom
        )
        found[k] = _Regime(censored, embedding, interior, first_falls, to_bottom)
    bottom = np.eye(int(motions[0].falls().sum()), dtype=kind)
    result = np.zeros((len(levels), size, len(bottom)), kind)
    for k in range(bounded):
        if (regime := found.get(k)) is None:
            return result
        if (inside := (levels < edges[k + 1]) & ((levels > edges[k]) | (k == 0))).any():
            result[inside] = _within(regime, bottom, (levels[inside] - edges[k], edges[k + 1] - levels[inside]))
        whole = regime.interior.whole
        on_top = regime.first_falls[:, :-1] @ (whole.F @ bottom + whole.H @ (regime.to_bottom[:, :-1] @ bottom))
        result[levels == edges[k + 1]] = on_top
        bottom = on_top[motions[k + 1].falls()] if k + 1 < len(motions) else bottom
    if bounded < len(motions):
        for i in np.flatnonzero((levels > edges[-2]) | (bounded == 0)):
            result[i] = lows.passage(levels[i] - edges[-2]) @ bottom if bounded else lows.passage(levels[i])
    return result
