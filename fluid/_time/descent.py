"""Any passage as a descent to level zero, on just the phases that can take part in it.

An upward passage is turned upside down. Paths that head straight for the target, and so make the atoms of the time, get
copies of their phases, which they leave at their first change of speed. The rest of the law then needs no subtraction.
"""

from typing import NamedTuple

import numpy as np

from qtoeplitz._base import EPS, Array
from qtoeplitz.finite._classes import closed_classes

from .._model import Edge, Motion, Regimes, on_each_class

#: Speeds or times that differ by this share differ only by rounding.
SAME = 8 * EPS


class Layer(NamedTuple):
    """A regime and the edge above it, which has no phases if the ``width`` is infinite.

    The masks ``inside`` and ``on_top`` mark the phases that occur there and can still lead to the target.
    """

    motion: Motion
    width: float
    top: Edge
    inside: Array
    on_top: Array


class Descent(NamedTuple):
    """A level that starts in layer ``first``, this far ``above_bottom`` and ``below_top``, with phase law ``start``.

    Time passes in the phases of the mask ``timed``. Those of the mask ``straight`` are the copies. ``arriving`` marks
    the phases in which the target can be reached, and ``can_stray`` says whether it can become out of reach.
    """

    layers: list[Layer]
    first: int
    above_bottom: float
    below_top: float
    start: Array
    timed: Array
    straight: Array
    arriving: Array
    can_stray: bool

    def on_the_way(self) -> list[tuple[Layer, float]]:
        """The layers from the start down, each with the distance to cover in it."""
        lower = [(layer, layer.width) for layer in self.layers[: self.first]]
        return [(self.layers[self.first], self.above_bottom), *lower[::-1]]

    def far_drifts(self) -> list[float]:
        """The mean drift of each closed class of phases in which the level can wander off without bound.

        A drift within four roundings of zero counts as zero, as it does for a stationary law.
        """
        motion, width, _, inside, _ = self.layers[-1]
        drifts = []
        for closed in closed_classes(motion.rates) if width == np.inf else ():
            if inside[closed].all():
                (part,) = on_each_class(motion.restricted(closed))
                assert part.law is not None
                drifts.append(part.mean_drift * (abs(part.mean_drift) > 4 * EPS * (abs(part.drift) @ part.law)))
        return drifts


def same_speed(motion: Motion) -> Array:
    """Whether two phases move the level at one speed, with no variance."""
    order, smooth = motion.drift.argsort(), motion.diffusion == 0
    drifts, groups = motion.drift[order], np.zeros(len(order), int)
    groups[order[1:]] = (np.diff(drifts) > SAME * abs(drifts[1:])).cumsum()
    return (groups == groups[:, None]) & smooth & smooth[:, None]


def _with_copies(motion: Motion, kept: Array) -> Motion:
    """The motion on its phases and their copies. A copy's jump leads to another copy where ``kept`` is set."""
    rates = np.block([[motion.rates, 0 * motion.rates], [motion.rates * ~kept, motion.rates * kept]])
    return Motion(rates, np.zeros(len(rates)), np.tile(motion.drift, 2), np.tile(motion.diffusion, 2), None, 0.0)


def _moves(motions: list[Motion], tops: list[Edge]) -> Array:
    """The moves (from, to) among the states (place, phase). The places are the target, a regime, its top, and so on."""
    size, pairs = len(motions[0].drift), list[Array]()
    for k, (motion, top) in enumerate(zip(motions, tops, strict=True)):
        inside, edge = (2 * k + 1) * size, (2 * k + 2) * size
        pairs += [inside + np.argwhere(motion.rates), edge + np.argwhere(top.motion.rates * top.held()[:, None])]
        steps = (inside, motion.falls(), -size), (inside, motion.rises(), size), (edge, top.falls, -size)
        for place, mask, step in (*steps, (edge, top.rises, size)):
            pairs.append(place + np.flatnonzero(mask)[:, None] + [0, step])
    return np.vstack(pairs)


def _reached(moves: Array, sources: Array) -> Array:
    """The mask of the states that these pairs (from, to) lead to from those of the mask ``sources``."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    root, found = sources.size, np.zeros(sources.size + 1, bool)
    rows, columns = np.vstack([moves, np.flatnonzero(sources)[:, None] * [0, 1] + [root, 0]]).T.astype(np.int32)
    graph = csr_array((np.ones(len(rows)), (rows, columns)), shape=(root + 1,) * 2)
    found[breadth_first_order(graph, root, return_predecessors=False)] = True
    return found[:-1].reshape(sources.shape)


def pruned(
    motions: list[Motion],
    widths: Array,
    tops: list[Edge],
    first: int,
    distances: tuple[float, float],
    start: Array,
    timed: Array,
    straight: Array,
) -> Descent:
    """Find the states that the start leads to and that lead to the target, and drop the phases that have none."""
    moves, sources = _moves(motions, tops), np.zeros((2, 2 * len(motions) + 1, len(start)), bool)
    sources[0, 2 * first + 1 + (distances[1] == 0)], sources[1, 0] = start > 0, True
    if widths[-1] == np.inf:
        moves = moves[moves.max(axis=1) < sources[0, :-1].size]
    found = np.array([_reached(moves, sources[0]), _reached(moves[:, ::-1], sources[1])])
    alive, phases = found[0] & found[1], np.flatnonzero(found[0].any(axis=0))
    alive, layers = alive[:, phases], []
    for k, (motion, top) in enumerate(zip(motions, tops, strict=True)):
        edge = Edge(top.falls[phases], top.rises[phases], top.motion.restricted(phases))
        layers.append(Layer(motion.restricted(phases), float(widths[k]), edge, alive[2 * k + 1], alive[2 * k + 2]))
    can_stray = bool((found[0] & ~found[1]).any())
    return Descent(layers, first, *distances, start[phases], timed[phases], straight[phases], alive[0], can_stray)


def no_edge(motion: Motion) -> Edge:
    """What stands in for the top of a regime that has none."""
    nowhere = np.zeros(len(motion.drift), bool)
    return Edge(nowhere, nowhere, motion)


def descent_of(regimes: Regimes, level: float, start: Array, until: float) -> Descent:
    """The passage from a level to another one."""
    motions, edges = regimes
    if until < level:
        lowest = int(edges.searchsorted(until, "right")) - 1
        motions, levels = motions[lowest:], np.append(until, edges[lowest + 1 :])
        tops = [regimes.edge(k) for k in range(lowest + 1, np.count_nonzero(edges < np.inf))]
    else:
        count = int(edges.searchsorted(until))
        motions = [motion.mirrored() for motion in motions[:count][::-1]]
        levels, level = -np.append(until, edges[:count][::-1]), -level
        tops = [Edge(rises, falls, motion) for falls, rises, motion in map(regimes.edge, reversed(range(count)))]
    tops += [no_edge(motions[-1])] * (len(motions) - len(tops))
    first, size = int(levels.searchsorted(level)) - 1, len(start)
    distances = level - levels[first], levels[first + 1] - level
    heading = (motions[first].drift < 0) & (motions[first].diffusion == 0) & (tops[first].falls | (distances[1] > 0))
    motions = [_with_copies(motion, same_speed(motion) & (motion.drift < 0)) for motion in motions]
    none = np.zeros((size, size), bool)
    tops = [Edge(np.tile(falls, 2), np.tile(rises, 2), _with_copies(motion, none)) for falls, rises, motion in tops]
    start, straight = np.append(start * ~heading, start * heading), np.arange(2 * size) >= size
    return pruned(motions, np.diff(levels), tops, first, distances, start, np.ones(2 * size, bool), straight)
