"""What a move takes from an allowance, which says how far a list of states may grow."""

from collections.abc import Callable

import numpy as np

from qtoeplitz._base import Array

from .._calls import is_label

#: The toll of each move: from the states as rows; and by move, its source among them, its target's row and its rate.
Toll = Callable[[Array, Array, Array, Array], Array]


def by_count(rows: Array, source: Array, targets: Array, rates: Array) -> Array:
    """Each move takes 1, so that an allowance is a number of moves."""
    return np.ones(len(rates))


def by_chance(rows: Array, source: Array, targets: Array, rates: Array) -> Array:
    """About the fall in the logarithm of the probability, were each coordinate a birth-death chain of its own.

    A move with the drift takes a little too, and more if it is rare. None takes much, as rates may be stiff.
    """
    tolls = 0.01 - 0.15 * np.log(rates / np.bincount(source, rates)[source] + 0.02).clip(None, 0)
    steps = targets - rows.take(source, axis=0)
    moves, axes = np.divmod(changes := np.flatnonzero(steps), rows.shape[1])
    steps, sides = steps.take(changes), source.take(moves) * rows.shape[1] + axes
    if (labels := is_label(rows)).any() or is_label(targets.min(initial=0)):
        steps[labels.take(sides) | is_label(targets.take(changes))] = 0
    sides = 2 * sides + (steps < 0)
    flows = np.bincount(sides, rates.take(moves) * np.abs(steps), 2 * rows.size)
    own, other = flows.take(sides), flows.take(sides ^ 1)
    against = np.flatnonzero((other > own) & (steps != 0))
    ratios = other[against] / np.maximum(own[against], other[against] / 1e3)
    tolls += np.bincount(moves[against], np.log(ratios), len(rates))
    return np.asarray(tolls)


def allowances_left(source: Array, target: Array, tolls: Array, starts: Array, allowances: Array, size: int) -> Array:
    """The most that each state gets from the starts: by shortest paths from one added state."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    top, source = allowances.max() + 1, np.append(source, np.full(len(starts), size))
    order, ends = source.argsort(kind="stable"), np.append(0, np.bincount(source, minlength=size + 1).cumsum())
    lengths, target = np.append(tolls, top - allowances)[order], np.append(target, starts)[order]
    graph = csr_array((lengths, target.astype(np.int32), ends.astype(np.int32)), (size + 1,) * 2)  # twins stay apart
    return np.asarray((top - dijkstra(graph, indices=size, limit=top)[:-1]).clip(0))
