"""The generator as a train of operators.

Between two sites run *channels*: one for the moves that lie wholly further right, one for those wholly to the left,
and one for each distinct way in which a move crosses. Each site links the channels on its left to those on its right.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import Array

from .sites import Factor, Product, Sites
from .spaces import Space

#: The channel of the moves that have not begun, and that of those that are complete.
BEFORE, AFTER = 0, 1


class Links(NamedTuple):
    """One site of the train: ``plain[p, q]`` times the identity links two channels, and so do some ``blocks``."""

    plain: Array
    blocks: list[tuple[int, int, Array]]

    def mirrored(self) -> "Links":
        """The same for the train read from the right."""
        left, right = ([1, 0, *range(2, size)] for size in self.plain.shape)
        return Links(self.plain[left][:, right].T, [(right[q], left[p], block) for p, q, block in self.blocks])

    def applied(self, left: Array, core: Array) -> Array:
        """For each channel on the right: a core after the operators on its left and those of this site."""
        parts = (left.reshape(-1, len(core)) @ core.reshape(len(core), -1)).reshape(len(left), *core.shape)
        found = (self.plain.T @ parts.reshape(len(left), -1)).reshape(-1, *core.shape)
        for p, q, block in self.blocks:
            found[q] += block @ parts[p]
        return found


def _with_outflows(network: Sites) -> list[tuple[float, Product]]:
    """The moves, and their rates on the diagonal. A factor that is the same in every state becomes a coefficient."""
    terms = []
    for move in network.moves:
        for sign, product in ((1.0, move), (-1.0, {k: factor.staying() for k, factor in move.items()})):
            kept = {}
            for k, factor in product.items():
                site = network.sites[k]
                if factor.key() == factor.staying().key():
                    if not np.ptp((totals := site.totals(factor))[site.alive]):
                        sign *= totals[site.alive][0]
                        continue
                    factor = site.diagonal(totals)
                largest = factor.weight[np.abs(factor.weight).argmax()]
                kept[k], sign = factor._replace(weight=factor.weight / largest), sign * largest
            terms.append((sign, kept))
    return terms


class Operator:
    """For each site its distinct ``factors``, and the ``table`` of their coefficients by channel, factor and channel.

    The first factor, None, is the identity.
    """

    def __init__(self, network: Sites) -> None:
        count, terms = len(network.sites), _with_outflows(network)
        self.factors: list[list[Factor | None]] = [[None] for _ in range(count)]
        numbers = [dict[bytes, int]() for _ in range(count)]
        channels = [dict[tuple[int, int], int]() for _ in range(count + 1)]
        entries = [defaultdict[tuple[int, int, int], float](float) for _ in range(count)]
        for coefficient, product in terms:
            channel, last = BEFORE, max(product, default=0)
            for k in range(min(product, default=0), last + 1):
                number = numbers[k].setdefault(product[k].key(), len(self.factors[k])) if k in product else 0
                self.factors[k] += [product[k]] if number == len(self.factors[k]) else []
                if k == last:
                    entries[k][channel, number, AFTER] += coefficient
                else:  # moves that begin alike share a channel
                    following = channels[k + 1].setdefault((channel, number), 2 + len(channels[k + 1]))
                    entries[k][channel, number, following], channel = 1.0, following
        self.tables = []
        for k, own in enumerate(entries):
            table = np.zeros((2 + len(channels[k]), len(self.factors[k]), 2 + len(channels[k + 1])))
            table[BEFORE, 0, BEFORE] = table[AFTER, 0, AFTER] = 1
            for place, value in own.items():
                table[place] = value
            self.tables.append(table)
        for k in range(count - 1, 0, -1):
            self._share_endings(k)

    def _share_endings(self, k: int) -> None:
        """Join the channels into a site that end alike, but for a factor."""
        table, kept = self.tables[k], dict[bytes, int]()
        mix, rows = np.eye(len(table)), [BEFORE, AFTER]
        for channel in range(2, len(table)):
            row = table[channel].ravel()
            if row.any():
                mantissas, powers = np.frexp(row / (pivot := row[np.flatnonzero(row)[0]]))
                first = kept.setdefault((mantissas.round(14) + 0.0).tobytes() + powers.tobytes(), channel)
                mix[channel, first] = pivot / table[first].ravel()[np.flatnonzero(row)[0]]
                rows += [channel] * (first == channel)
        self.tables[k], self.tables[k - 1] = table[rows], self.tables[k - 1] @ mix[:, rows]

    def links(self, k: int, space: Space) -> Links:
        """One site, in a space."""
        table = self.tables[k]
        matrices = np.array([space.matrix(factor) for factor in self.factors[k] if factor]).reshape(
            -1, len(space), len(space)
        )
        pairs = np.argwhere(table[:, 1:].any(axis=1)).tolist()
        return Links(table[:, 0], [(p, q, np.tensordot(table[p, 1:, q], matrices, 1)) for p, q in pairs])
