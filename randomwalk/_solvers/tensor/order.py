"""An order of the sites in which few moves cross from one part to the rest, so that the ranks stay low."""

import numpy as np

from .sites import Sites, links_of

_MAX_PASSES = 20


def best_order(network: Sites) -> list[int]:
    """The better of the given order and that of Fiedler's vector, each after moving single sites while that helps."""
    links, count = links_of(network), len(network.sites)
    links = np.sqrt(links / (links.max() or 1))
    distances = np.abs(np.subtract.outer(range(count), range(count)))
    joined = links + 1e-3 * (distances == 1)
    fiedler = np.linalg.eigh(np.diag(joined.sum(axis=1)) - joined)[1][:, min(1, count - 1)]

    def cost(order: list[int]) -> float:
        return round(float((links[order][:, order] * distances).sum()), 9)

    def improved(order: list[int]) -> list[int]:
        for _ in range(_MAX_PASSES):
            before = order
            for site in before:
                others = [k for k in order if k != site]
                beside = {k + side for k in np.flatnonzero(links[site, others]).tolist() for side in (0, 1)}
                order = min([order, *([*others[:k], site, *others[k:]] for k in sorted(beside))], key=cost)
            if order == before:
                break
        return order

    order = min(improved([*range(count)]), improved(np.argsort(fiedler.round(9), kind="stable").tolist()), key=cost)
    return order if order[0] <= order[-1] else order[::-1]
