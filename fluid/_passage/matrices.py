"""First passage below zero, through any number of regimes and under any buffer.

From the top down, each edge gets the phase in which the level first falls below it. From the bottom up those give
the value of starting on each edge, and the backward equation fills in the levels between.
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
from .._model import Censored, Edge, Regimes, censor_still, restore_still, stay_in

#: Levels are taken in batches of about this many numbers, which stay in the cache.
_BATCH = 2**16


class _Regime(NamedTuple):
    """A regime with a top. From there ``turns`` lead, by phase, to its falling copies; and ``through`` to its foot."""

    censored: Censored
    embedding: Embedding
    interior: Interior
    turns: Array
    through: Array


def _turns(edge: Edge, returns: Array) -> Array:
    """From each phase on an edge, the phase in which the level first falls below it. The last column is for never.

    ``returns`` leads in the same way from each phase that rises off the edge, to any phase back on it.
    """
    rates, exits = edge.motion.rates.copy(), edge.motion.exits.copy()
    rates[edge.rises], exits[edge.rises] = returns[edge.rises, :-1], returns[edge.rises, -1]
    stay = stay_in(edge.motion._replace(rates=off_diagonal(rates), exits=exits), ~edge.falls)
    turns = np.zeros((len(exits), np.count_nonzero(edge.falls) + 1), rates.dtype)
    turns[edge.falls, :-1], turns[~edge.falls] = np.eye(turns.shape[1] - 1), np.column_stack([stay.onward, stay.lost])
    return turns


def _through(returns: Array, strip: Strip) -> Array:
    """From rising off a strip's top, the way out at its foot. Both have a last column for being lost."""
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


def _by_direction_only(fluid: Fluid, last: bool) -> list[Array]:
    """If return is certain: the sets of falling copies whose way down counts only by its direction, however rare.

    Those are the closed classes, unless a regime above can lead out of them.
    """
    classes = closed_classes(fluid.rates)
    if not last and len(classes[0]) < len(fluid.exits):
        return []
    return [closed[closed >= fluid.ups] - fluid.ups for closed in classes]


def _within(regime: _Regime, foot: Array, distances: tuple[Array, Array]) -> Array:
    """The values at some levels, from their distances to the foot and to the top, and the falling copies' values."""
    whole, top = regime.interior.whole, regime.through[:, :-1] @ foot
    entering = np.vstack([top, foot]).T
    sides = np.vstack([whole.G @ foot + whole.E @ top, foot]).T, np.vstack([top, whole.F @ foot + whole.H @ top]).T
    (width, size), upper = entering.shape, distances[0] > distances[1]
    values, step = np.empty((len(upper), width, size), entering.dtype), max(_BATCH // entering.size, 1)
    for side, chosen in enumerate(map(np.flatnonzero, (~upper, upper))):
        for batch in (chosen[start : start + step] for start in range(0, len(chosen), step)):
            rows, edge = (np.tile(part, (len(batch), 1)) for part in (entering, sides[side]))
            found = regime.interior.from_side(rows, edge, distances[side][batch].repeat(width), 1 - side)
            values[batch] = found.reshape(-1, width, size)
    moving = values.reshape(-1, size).T[regime.embedding.entry]
    return restore_still(regime.censored, moving).reshape(-1, len(upper), width).swapaxes(0, 1)


def descend(regimes: Regimes, levels: Array, run: Iteration) -> Array:
    """A matrix for each level, with a column for each phase that can fall at zero. Some phase must."""
    motions, edges = regimes
    size, kind, bounded = len(motions[0].drift), motions[0].exits.dtype, len(motions) - int(edges[-1] == np.inf)
    returns, found, leaks = np.zeros((size, size + 1), kind), dict[int, _Regime](), False
    if bounded < len(motions):
        lows = ladder(motions[-1], run)
        returns[:, lows.phases], returns[:, -1] = lows.lift, lows.never
    for k in reversed(range(bounded)):
        edge, censored = regimes.edge(k + 1), censor_still(motions[k])
        turns, returns = _turns(edge, returns), np.zeros_like(returns)
        if not edge.falls.any():  # neither this regime nor any above it leads down
            found, returns[:, -1] = {}, 1
            continue
        embedding, phases = embed(censored.motion), np.flatnonzero(censored.moving)
        fluid, rising = embedding.fluid, phases[embedding.rising]
        leaks = bool(leaks or fluid.exits.any() or turns[rising, -1].any())
        kept, jumps = (
            [] if leaks else _by_direction_only(fluid, k + 1 == len(motions)),
            min(len(fluid.exits), MAX_JUMPS),
        )
        interior = Interior(fluid, edges[k + 1] - edges[k], jumps, kept=kept, backward=True)
        through = _through(turns[rising], interior.whole)
        columns = np.append(phases[embedding.falling], size)
        returns[rising[:, None], columns] = interior.whole.matrix[: fluid.ups, fluid.ups :] + interior.whole.E @ through
        found[k] = _Regime(censored, embedding, interior, turns, through)
    foot = np.eye(int(motions[0].falls().sum()), dtype=kind)
    result = np.zeros((len(levels), size, len(foot)), kind)
    for k in range(bounded):
        if (regime := found.get(k)) is None:
            return result
        if (inside := (levels < edges[k + 1]) & ((levels > edges[k]) | (k == 0))).any():
            result[inside] = _within(regime, foot, (levels[inside] - edges[k], edges[k + 1] - levels[inside]))
        whole = regime.interior.whole
        on_top = regime.turns[:, :-1] @ (whole.F @ foot + whole.H @ (regime.through[:, :-1] @ foot))
        result[levels == edges[k + 1]] = on_top
        foot = on_top[motions[k + 1].falls()] if k + 1 < len(motions) else foot
    if bounded < len(motions):
        for i in np.flatnonzero((levels > edges[-2]) | (bounded == 0)):
            result[i] = lows.passage(levels[i] - edges[-2]) @ foot if bounded else lows.passage(levels[i])
    return result
