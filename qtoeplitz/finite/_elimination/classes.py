"""Which states of a chain lead to which."""

from typing import Any

import numpy as np

from ..._base import Array, InvalidInputError


def reachable(edges: Array, start: Array) -> Array:
    """The mask of the states that some path leads to from those in the mask ``start``."""
    seen = frontier = start
    for _ in range(len(edges)):
        if seen.all() or not frontier.any():
            break
        frontier = edges[frontier].any(axis=0) & ~seen
        seen = seen | frontier
    return seen


def closed_classes(rates: Any) -> list[Array]:
    """The states of each closed class, in the order of their first states. The rates may be sparse."""
    edges, first = rates != 0, np.arange(rates.shape[0]) == 0
    if isinstance(edges, np.ndarray) and reachable(edges, first).all() and reachable(edges.T, first).all():
        return [np.arange(len(first))]
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(edges, connection="strong")[1]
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
            f"{others[0][0]} never reach each other, so no stationary law is unique; {remedy}"
        )
    return first
