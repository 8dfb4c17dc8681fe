"""The graphs of a table: that of its cells, and that of its states in a box, which shows its closed classes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array
from qtoeplitz.finite._classes import strong_components

from .table import MoveTable, State, repeated

#: A box grows no further than to this many states.
_MAX_BOX = 2**21


def as_graph(sources: Array, targets: Array, size: int) -> Any:
    """A sparse matrix with these edges."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(sources)), (sources.astype(np.int32), targets.astype(np.int32))), (size, size))


def reached(graph: Any, starts: Array) -> Array:
    """The mask of the nodes that some path leads to from any of ``starts``."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    size = graph.shape[0]
    indices, pointers = np.append(graph.indices, starts), np.append(graph.indptr, graph.nnz + len(starts))
    rooted = csr_array((np.ones(len(indices)), indices.astype(np.int32), pointers.astype(np.int32)), (size + 1,) * 2)
    mask = np.zeros(size + 1, bool)
    mask[breadth_first_order(rooted, size, return_predecessors=False)] = True
    return mask[:size]


def final_classes(graph: Any, core: Array) -> list[Array]:
    """The strong components that hold a node of the mask ``core``, and lead to no other such component.

    In a graph that has been cut off, these are the closed classes, if the core keeps well away from the cut.
    """
    labels = strong_components(graph)
    sources, targets = graph.nonzero()
    leaving = labels[sources] != labels[targets]
    onward = reached(graph.T.tocsr(), np.flatnonzero(core)) if leaving.any() else core
    final = np.setdiff1d(labels[core], labels[sources[leaving & onward[targets]]])
    if len(final) == 1:
        return [np.flatnonzero(labels == final[0])]
    members = np.flatnonzero(np.isin(labels, final))
    members = members[labels[members].argsort(kind="stable")]
    return sorted(np.split(members, np.flatnonzero(np.diff(labels[members])) + 1), key=lambda nodes: nodes[0])


def cell_graph(table: MoveTable) -> Any:
    """Which phases and cells can follow each other. A step down from a tail can end in several cells."""
    moves, ends = np.arange(len(table.rate)), np.minimum(table.landing, table.boundary)
    for axis, boundary in enumerate(table.boundary):
        spread = table.in_tail[moves, axis] & ~table.reset[moves, axis]
        copies, offsets = repeated(np.where(spread, boundary - ends[:, axis], 0) + 1)
        moves, ends = moves[copies], ends[copies]
        ends[:, axis] += offsets
    return as_graph(
        table.node[moves], np.ravel_multi_index((table.target[moves], *ends.T), table.shape), table.alive.size
    )


def box_graph(table: MoveTable, sizes: Sequence[int]) -> tuple[Any, Array]:
    """The moves within a box of states, as a graph on their flat indices, and the mask of the states that occur."""
    (moves, sources), shape = table.on_box(sizes), (table.phases, *sizes)
    inside, count = (moves.landing < sizes).all(axis=1), math.prod(shape)
    targets = np.ravel_multi_index((moves.target[inside], *moves.landing[inside].T), shape)
    return as_graph(sources[inside], targets, count), np.bincount(sources, minlength=count) > 0


class Recurrence(NamedTuple):
    """The closed classes that a chain can reach from its start, as far as a box of states shows them.

    ``classes`` has a state of each closed class that can be reached. ``whole`` tells whether every state of the
    cells leads to the first, and ``visited`` marks the phases and cells that are reached.
    """

    classes: list[State]
    whole: bool
    visited: Array


def recurrence(table: MoveTable, start: State) -> Recurrence:
    """Search boxes of growing size, until one shows a single closed class that all states lead to."""
    core = np.maximum(table.boundary, table.fixed_reach) + np.multiply(table.reach, 1) + 1
    for margin in (4, 16, 64):
        sizes = core + margin + np.multiply(table.reach, margin // 2)
        if margin > 4 and table.phases * math.prod(sizes.tolist()) > _MAX_BOX:
            break
        if (step := max(table.reach + table.fixed_reach)) > _MAX_BOX:
            raise TooLargeError(
                f"a counter moves by {step:,} at once, and the limit is {_MAX_BOX:,}; count it in larger units"
            )
        (graph, occurs), shape = box_graph(table, sizes.tolist()), (table.phases, *sizes.tolist())
        places = np.indices(shape).reshape(len(shape), -1)
        near = occurs & (core > places[1:].T).all(axis=1)
        seen = reached(graph, np.ravel_multi_index((start[0], *np.minimum(start[1:], core - 1)), shape)[None])
        classes = final_classes(graph, near & seen)
        whole = len(classes) == 1 and bool(reached(graph.T.tocsr(), classes[0][:1])[near].all())
        visited = np.zeros(table.shape, bool)
        visited[places[0, seen], *np.minimum(places[1:, seen].T, table.boundary).T] = True
        lowest = [nodes[places[1:, nodes].sum(axis=0).argmin()] for nodes in classes[:2]]
        found = Recurrence([tuple(places[:, node].tolist()) for node in lowest], whole, visited)
        if whole:
            break
    return found
