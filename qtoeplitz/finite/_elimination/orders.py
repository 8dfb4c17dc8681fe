"""Orders of a sparse chain's states that keep its moves short."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._base import Array
from .._classes import strong_components

#: A hub has this many times the usual number of neighbours. A corner or a diagonal of a grid does not.
_HUB_FACTOR = 6
#: Each hub adds a row and a column to every front, so only so many are set aside.
_MAX_HUBS = 1024
#: Searches for the far end of a graph. The second starts from a pseudo-peripheral state, the third from its opposite.
_SEARCHES = 3


def find_hubs(rates: Any) -> Array:
    """The mask of the few states whose many neighbours would pull all the layers together."""
    degrees = np.diff((rates + rates.T).indptr)
    least = _HUB_FACTOR * np.median(degrees)
    if np.count_nonzero(degrees > least) > _MAX_HUBS:
        least = np.sort(degrees)[-_MAX_HUBS - 1]
    return degrees > least


def _by_layers(graph: Any) -> Array:
    """The states of a symmetric pattern, one component after another, in breadth-first layers from a far end."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    size, labels = graph.shape[0], strong_components(graph)
    order, ends = np.argsort(labels, kind="stable"), np.bincount(labels).cumsum() - 1
    pointers = np.append(graph.indptr, graph.nnz + len(ends)).astype(np.int32)
    for _ in range(_SEARCHES):
        # One search serves all the components, from an added state that leads to an end of each.
        targets = np.append(graph.indices, order[ends]).astype(np.int32)
        rooted = csr_array((np.ones(len(targets)), targets, pointers), shape=(size + 1, size + 1))
        order = breadth_first_order(rooted, size, return_predecessors=False)[1:]
        order = order[np.argsort(labels[order], kind="stable")]
    return order


def orders(rates: Any, hubs: Array) -> Iterator[Array]:
    """Promising orders of the states that are no hubs.

    Long jumps are shortcuts that widen the layers. If they go one way, the moves that can be undone in one
    step leave them out, and the order in which the states were given often does.
    """
    inner = np.flatnonzero(~hubs)
    pattern = (rates[inner][:, inner] if hubs.any() else rates) != 0
    yield inner[_by_layers((pattern + pattern.T).tocsr())]
    yield inner
    if 0 < (mutual := pattern.multiply(pattern.T).tocsr()).nnz < pattern.nnz:
        yield inner[_by_layers(mutual)]
