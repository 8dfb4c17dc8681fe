"""Elimination of a sparse chain a block at a time, with dense products on its front.

The *front* holds the censored rates from the states that can enter the part eliminated so far, to the
states that can be entered from it. In breadth-first order both are about one layer. Rows and columns are
counted apart, so long jumps that all go one way lengthen only one side of it.
"""

import numpy as np

from ..._base import TINY, Array
from .._dense import inverse, threads_for
from .wide import Wide

#: A block is half as long as the front is wide, within these bounds: below, Python's overhead rules.
_SHORTEST, _LONGEST = 48, 256
#: Moving an entry of the front to the next block takes as long as this many multiplications in BLAS.
_COPYING = 100
#: While no factor is below this, no product of two has underflowed.
_FAINT = 1e-140
#: More than all the underflows in one block can take from an entry, relative to the largest in its row.
_LOST = 1e-300


class Sweep:
    """The plan for eliminating the states in the order of their numbers, and its cost."""

    def __init__(self, sources: Array, targets: Array, size: int) -> None:
        self.size = size
        # A state joins the rows with its first target, and the columns with its first source.
        joins = np.tile(np.arange(size, dtype=sources.dtype), (2, 1))
        np.minimum.at(joins[0], sources, targets)
        np.minimum.at(joins[1], targets, sources)
        self.block = int(np.clip((np.arange(size) - joins).mean(axis=1).min() / 2, _SHORTEST, _LONGEST))
        self._joins, self._count = joins // self.block, -(-size // self.block)
        done = np.arange(self._count) * float(self.block)
        rows, columns = (np.bincount(side, minlength=self._count).cumsum() - done for side in self._joins)
        self.width = int(np.sqrt((rows * columns).max()))
        #: The floats held at once: all the visits, and three copies of the largest front.
        self.stored = float(np.maximum(rows - self.block, 0).sum() * self.block + 3 * self.width**2)
        self.work = float(rows @ columns * (self.block + _COPYING))

    def _grouped(self, blocks: Array) -> list[Array]:
        """The positions at which each block's number stands."""
        return np.split(np.argsort(blocks, kind="stable"), np.bincount(blocks, minlength=self._count).cumsum()[:-1])

    def weights(self, sources: Array, targets: Array, rates: Array, *, generous: bool = False) -> tuple[Wide, bool]:
        """A multiple of the law of an irreducible chain with rates up to one, and whether any may have underflowed.

        A ``generous`` sweep adds to each censored rate more than underflow can have taken from it.
        """
        groups = map(self._grouped, (np.minimum(sources, targets) // self.block, *self._joins))
        rows = columns = np.zeros(0, int)
        front, stages, faint = np.zeros((0, 0)), [], bool(rates.min() < _FAINT)
        rates = rates + _LOST * generous
        with threads_for(self.block // 2), np.errstate(over="raise", invalid="raise"):
            for step, (moves, new_rows, new_columns) in enumerate(zip(*groups, strict=True)):
                kept, start = (front, rows, columns), step * self.block
                rows, columns = np.sort(np.append(rows, new_rows)), np.sort(np.append(columns, new_columns))
                front = np.zeros((len(rows), len(columns)))
                front[rows.searchsorted(kept[1])[:, None], columns.searchsorted(kept[2])] = kept[0]
                front[rows.searchsorted(sources[moves]), columns.searchsorted(targets[moves])] += rates[moves]
                k = min(self.block, self.size - 1 - start)
                onward = front[:k, k:]
                sojourn = inverse(front[:k, :k], onward.sum(axis=1))
                visits = front[k:, :k] @ sojourn
                factors = front[:k], front[k:, :k], sojourn, visits
                faint = faint or any(((part < _FAINT) & (part > 0)).any() for part in factors)
                if generous:
                    lost = _LOST * np.maximum(visits.max(axis=1, keepdims=True, initial=0), 1)
                    # A lost chance of reaching a state would have brought all the time that is then spent there.
                    visits += lost * np.maximum(sojourn.diagonal(), 1)
                elif faint:
                    visits[visits < TINY] = 0  # Products with subnormal numbers are very slow.
                censored = visits @ onward
                censored += front[k:, k:]
                if generous:
                    censored += lost
                front, rows, columns = censored, rows[k:], columns[k:]
                stages.append((slice(start, start + k), rows, visits))
        weights = Wide.zeros(self.size)
        weights[-1:] = Wide.of(np.ones(1))
        for states, rows, visits in reversed(stages):
            weights[states] = (weights[rows, None] * Wide.of(visits)).sum()
        return weights, faint
