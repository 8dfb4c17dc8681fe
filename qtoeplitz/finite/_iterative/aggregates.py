"""Groups of states that exchange much of their flow, by repeated pairing (after Notay 2010).

Sweeps cannot correct the weight of a set of states that the chain seldom leaves. So no aggregate may reach across
the border of such a set: then the set becomes one state of some coarser chain, where a sweep does correct it.
"""

import numpy as np

from ..._base import Array

#: Pairing is repeated until the states are this many times fewer, which takes two rounds on a square grid.
_COARSENING, _MOST_PAIRINGS = 3.5, 4
#: Chains with many moves from each state fill in when they are coarsened, so they shrink by this much for each move.
_PER_MOVE = 0.8
#: Groups are joined only by a link that carries this share of the flow through the states of one of them.
_STRONG = 0.01
#: The low bits of a flow are replaced by the number of its link, so that no two links tie.
_INDEX_BITS = 32


def _strongest_links(ends: tuple[Array, Array], flows: Array, size: int) -> Array:
    """For each state, the number of its link with the largest flow. Positive floats sort as their bits do."""
    keys = flows.view(np.int64) >> _INDEX_BITS
    keys <<= _INDEX_BITS
    keys |= np.arange(len(flows))
    best = np.zeros(size, np.int64)
    for end in ends:
        np.maximum.at(best, end, keys)
    return best & (2**_INDEX_BITS - 1)


def _pair(ends: tuple[Array, Array], flows: Array, volumes: Array, share: float) -> Array:
    """Number the groups in which each state is with its strongest neighbour, or with one that has chosen it."""
    states, links = np.arange(len(volumes)), _strongest_links(ends, flows, len(volumes))
    parents = np.where(flows[links] >= share * volumes, ends[0][links] + ends[1][links] - states, states)
    # The choices form trees, once the larger of two states that chose each other is made a root.
    larger = (volumes > volumes[parents]) | ((volumes == volumes[parents]) & (states < parents))
    parents = np.where((parents[parents] == states) & larger, states, parents)
    odd, ancestors = parents != states, parents
    for _ in range(len(states).bit_length()):
        odd ^= odd[ancestors]
        ancestors, nearer = ancestors[ancestors], ancestors
        if np.array_equal(ancestors, nearer):
            break
    # A state at an odd depth joins its parent. So does one at an even depth that has no children.
    heads = np.where(odd, parents, states)
    heads = np.where(np.bincount(heads)[heads] == 1, heads[parents], heads)
    return (np.cumsum(heads == states, dtype=np.int32) - 1)[heads]


def aggregate(sources: Array, targets: Array, flows: Array, volumes: Array) -> Array:
    """For each state the number of its aggregate, given the flow on each move and through each state."""
    from scipy.sparse import csr_array

    goal = len(volumes) / max(_COARSENING, _PER_MOVE * len(flows) / len(volumes))
    labels = groups = _pair((sources, targets), flows, volumes, 0)
    for _ in range(_MOST_PAIRINGS - 1):
        volumes = np.bincount(groups, volumes)
        if len(volumes) == 1 or len(volumes) <= goal:
            break
        sources, targets = groups.take(sources), groups.take(targets)
        between = np.flatnonzero(sources != targets)
        ends = np.minimum(sources, targets)[between], np.maximum(sources, targets)[between]
        links = csr_array((flows[between], ends), shape=(len(volumes),) * 2).tocoo()
        sources, targets, flows = links.row, links.col, links.data
        groups = _pair((sources, targets), flows, volumes, _STRONG)
        labels = groups[labels]
    return labels
