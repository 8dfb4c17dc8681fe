"""Odd-even elimination of a banded chain with a border, in numbers that never underflow.

Blocks as long as the bandwidth make the chain block tridiagonal. A *link* holds the rates among two
neighbouring blocks and the border, in that order. Two links join into one when the block between them is
censored, and all such pairs are joined at once, along a last axis.
"""

import numpy as np

from ..._base import Array
from .wide import Wide

#: Pairs are joined in batches of about this many numbers, which stay in the cache.
_BATCH = 2**16


def band_cost(size: int, width: int, border: int) -> tuple[float, float]:
    """About how many floats are held, and how many updates are made."""
    link = 2 * width + border
    return 2.0 * size * (1.5 * link**2 / width + link + width), size * (link + width / 2) ** 2 + link**3 / 3


def _censor(rates: Wide, count: int, visits: Wide) -> Wide:
    """Censor the first states one by one. Column k of ``visits`` gets the time in k, per unit in each later state."""
    for k in range(count):
        onward = rates[0, 1:].tidied()
        visits[k + 1 :, k] = rates[1:, 0] / onward.sum()
        rates = rates[1:, 1:] + visits[k + 1 :, k, None] * onward[None]
    return rates.tidied()


def _restore(law: Wide, visits: Wide) -> None:
    """Fill in the weights of the censored states, from those of the states after them."""
    for k in reversed(range(visits.digits.shape[1])):
        law[k] = (law[k + 1 :] * visits[k + 1 :, k]).sum()


def _join(links: Wide, width: int) -> tuple[Wide, Wide]:
    """Join the links in pairs, and keep an odd one. The visits are from the middle, left, right and border states."""
    size, _, count = links.digits.shape
    pairs, whole = count // 2, size + width
    joined, visits = Wide.zeros(size, size, count - pairs), Wide.zeros(whole, width, pairs)
    joined[..., -1] = links[..., -1]
    middle, left, right, border = np.split(np.arange(whole), [width, 2 * width, 3 * width])
    first, second = (np.ix_(*[np.concatenate([*blocks, border])] * 2) for blocks in ((left, middle), (middle, right)))
    batch = max(_BATCH // whole**2, 1)
    for start in range(0, pairs, batch):
        stop = min(start + batch, pairs)
        rates = Wide.zeros(whole, whole, stop - start)
        rates[first] = links[..., 2 * start : 2 * stop : 2]
        rates[second] = rates[second] + links[..., 2 * start + 1 : 2 * stop : 2]
        joined[..., start:stop] = _censor(rates, width, visits[..., start:stop])
    return joined, visits


def band_weights(sources: Array, targets: Array, rates: Array, size: int, width: int, border: int) -> Wide:
    """A multiple of an irreducible chain's law. Moves span at most ``width``, unless they touch the last states."""
    inner, span = size - border, 2 * width + border
    count = max((inner - 1) // width, 1)
    link = np.minimum(np.minimum(sources, targets) // width, count - 1)
    places = [np.where(ends < inner, ends - link * width, ends - inner + 2 * width) for ends in (sources, targets)]
    links, stages = Wide.zeros(span, span, count), []
    links[places[0], places[1], link] = Wide.of(rates)
    # Each column lists the states of a block. Those that only pad the last one share a spare place, of weight zero.
    blocks = np.arange((count + 1) * width).reshape(-1, width).T
    blocks, edge = np.where(blocks < inner, blocks, size), np.arange(inner, size)[:, None]
    for _ in range((count - 1).bit_length()):
        links, visits = _join(links, width)
        end = 2 * visits.digits.shape[-1]
        stages.append(([blocks[:, 1:end:2], blocks[:, 0:end:2], blocks[:, 2 : end + 1 : 2]], visits))
        blocks = np.hstack([blocks[:, : end + 1 : 2], blocks[:, end + 1 :]])
    # The last link is censored backward, so that the state left over is no padding.
    weights, visits = Wide.zeros(size + 1), Wide.zeros(span, span - 1, 1)
    _censor(links[::-1, ::-1], span - 1, visits)
    weights[:1] = Wide.of(np.ones(1))
    last = np.vstack([blocks[:, :1], blocks[:, 1:], edge])[::-1]
    law = weights[last]
    _restore(law, visits)
    weights[last] = law
    for parts, visits in reversed(stages):
        law = weights[np.vstack([*parts, np.broadcast_to(edge, (border, parts[0].shape[1]))])]
        _restore(law, visits)
        weights[parts[0]] = law[:width]
    return weights[:size]
