"""Which states of a chain lead to which."""

from typing import Any

import numpy as np

from ..._base import Array
from ..._errors import InvalidInputError

#: Up to this size paths are counted by squaring, which is faster than a search and cannot overflow.
_SQUARED = 64


def reachable(edges: Array, start: Array) -> Array:
    """The mask of the states that some path leads to from those in the mask ``start``."""
    seen = frontier = start
    for _ in range(len(edges)):
        if seen.all() or not frontier.any():
            break
        frontier = edges[frontier].any(axis=0) & ~seen
        seen = seen | frontier
    return seen


def strong_components(graph: Any) -> Array:
    """For each node of a dense or sparse graph, the number of its strong component, from 0 up."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    # Before 1.11.3, SciPy gives nonsense on 64-bit indices, and raises nothing.
    graph = csr_array(graph)
    indices, starts = (x.astype(np.int32, copy=False) for x in (graph.indices, graph.indptr))
    return connected_components(csr_array((graph.data, indices, starts), graph.shape), True, "strong")[1]


def _is_irreducible(rates: Array) -> bool:
    size = len(rates)
    edges = rates != 0
    if np.count_nonzero(edges) - np.count_nonzero(edges.diagonal()) == size * (size - 1):
        return True
    if size > _SQUARED:
        first = np.arange(size) == 0
        return bool(reachable(edges, first).all() and reachable(edges.T, first).all())
    paths = edges + np.eye(size)
    for _ in range((size - 2).bit_length()):
        paths = paths.dot(paths)
    return np.count_nonzero(paths) == paths.size


def closed_classes(rates: Any) -> list[Array]:
    """The states of each closed class, in the order of their first states. The rates may be sparse."""
    if isinstance(rates, np.ndarray) and _is_irreducible(rates):
        return [np.arange(len(rates))]
    edges = rates != 0
    labels = strong_components(edges)
    sources, targets = (labels[ends] for ends in edges.nonzero())
    states = np.flatnonzero(~np.isin(labels, sources[sources != targets]))
    states = states[np.argsort(labels[states], kind="stable")]
    return sorted(np.split(states, np.flatnonzero(np.diff(labels[states])) + 1), key=lambda members: members[0])


def closed_class(rates: Any, name: str, remedy: str = "treat each class as its own model") -> Array:
    """The states of the only closed class."""
    first, *others = closed_classes(rates)
    if others:
        raise InvalidInputError(
            f"{name} is reducible, with {len(others) + 1} closed classes: phases {first[0]} and "
            f"{others[0][0]} never reach each other, so the stationary law is not unique; {remedy}"
        )
    return first
