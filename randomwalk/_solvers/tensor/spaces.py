"""The numbers that hold one site: its first states one by one, and its tail as a weight times a polynomial.

They hold the law divided by the square root of a *weight*, which is near the site's marginal law. In that scale the
generator is nearly symmetric, and dropping small numbers does the least harm.
"""

import math
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import Array, cached_property

from ..._spaces import Mixture, Tail
from .sites import Factor, Site

#: No state has a smaller weight, so that rounding in the others does not swamp it.
_LEAST = 1e-28
#: The least mean excess of a tail. A smaller one would make its weights underflow.
LEAST_EXCESS = 1e-3
#: Numbers with a probability below the first are no law. A tail below the second is too rare to show its shape.
_NEGATIVE, _RARE = -1e-2, 1e-9


class Weight(NamedTuple):
    """The probability of each state of a site, and the law of the excess of its level in the ``tail``.

    A site that has a tail but no such law is *saturated*: it is always in its tail, and only its phase is followed.
    """

    chances: Array
    tail: Mixture


def _mixture(mean: float, second: float, third: float) -> Mixture:
    """One or two geometric laws with these means of n, C(n, 2) and C(n, 3). For one they are powers of the first."""
    if not (spread := second - mean**2) > 0.02 * mean**2:
        return ((1.0, max(mean, LEAST_EXCESS)),)
    total = max((third - mean * second) / spread, 1.2 * second / mean)
    half = math.sqrt((total / 2 - mean) ** 2 + spread)
    short, long = total / 2 - half, total / 2 + half
    share = (mean - short) / (long - short)
    return (1 - share, max(short, LEAST_EXCESS)), (share, max(long, LEAST_EXCESS))


class Space:
    """A site with a weight. ``reach`` is its longest step; a higher ``stage`` has more numbers.

    ``mass`` is the square root of the weight: a unit vector, whose product with the numbers is their probability.
    """

    def __init__(self, site: Site, weight: Weight, reach: int, stage: int) -> None:
        self.site, self.weight, top = site, weight, site.boundary
        self.tail, self.is_saturated, masses = None, site.has_tail and not weight.tail, np.ones(top + 1)
        if weight.tail:  # long steps make the first probabilities ragged
            self.tail = Tail(weight.tail, (reach - 1) * (2 + stage // 2), 6 + 5 * stage // 2)
            masses = np.append(masses[:-1], self.tail.mass)
        levels, self._moves = np.arange(len(masses)).clip(max=top), dict[tuple[int, bool], Array]()
        is_kept = site.alive[:, levels] & ((levels == top) | (not self.is_saturated))
        self._places = np.where(is_kept, is_kept.cumsum().reshape(is_kept.shape) - 1, -1)
        self._phase, self._index = np.nonzero(is_kept)
        self._state = self._phase * (top + 1) + levels[self._index]
        self.scale = np.sqrt(weight.chances.ravel().clip(_LEAST)[self._state])
        self.scale /= np.linalg.norm(self.scale * masses[self._index])
        self.mass = self.scale * masses[self._index]

    def __len__(self) -> int:
        return len(self.mass)

    def _landing(self, levels: Array) -> Array:
        """The coefficients of some levels."""
        top = self.site.boundary
        rows = np.zeros((len(levels), self._places.shape[1]))
        below = levels < top - 0.5
        rows[below, np.rint(levels[below]).astype(int)] = 1
        rows[~below, top:] = 1 if self.tail is None else self.tail.functions(levels[~below] - top)
        return rows

    def _tail_move(self, level: int, reset: bool) -> Array:
        assert self.tail is not None
        if (level, reset) not in self._moves:
            if reset:
                self._moves[level, reset] = self.tail.mass[:, None] * self._landing(np.array([level]))
            elif level == self.site.boundary:
                self._moves[level, reset] = np.eye(len(self.tail), self._places.shape[1], level)
            else:
                self._moves[level, reset] = self.tail.laws.T @ self._landing(self.tail.points + level)
        return self._moves[level, reset]

    def matrix(self, factor: Factor) -> Array:
        """A factor as it acts on columns."""
        top, places, matrix = self.site.boundary, self._places, np.zeros((len(self) + 1,) * 2)
        in_tail = (factor.level == top) & (self.tail is not None)
        own = factor.take(~in_tail)
        rows = own.weight[:, None] * self._landing(np.full(len(own.level), top) if self.is_saturated else own.to_level)
        move, column = np.nonzero(rows)
        # The place -1 takes what is not kept.
        np.add.at(matrix, (places[own.phase, own.level][move], places[own.to_phase[move], column]), rows[move, column])
        for phase, _, to_phase, level, reset, weight in zip(*(c.tolist() for c in factor.take(in_tail)), strict=True):
            matrix[places[phase, top:, None], places[to_phase]] += weight * self._tail_move(level, reset)
        return (matrix[:-1, :-1] * self.scale[:, None] / self.scale).T

    @cached_property
    def states(self) -> Array:
        """The matrix from the numbers to the probabilities of the site's states."""
        (matrix := np.zeros((self.site.alive.size, len(self))))[self._state, np.arange(len(self))] = self.mass
        return matrix

    @cached_property
    def excess_moments(self) -> Array:
        """The rows that give the sums of C(j, k) over the tail, for k from 0 to 3, where j is the excess."""
        if self.tail is None:
            return np.zeros((4, len(self)))
        j = self.tail.points
        rows = np.cumprod([j**0, j, (j - 1) / 2, (j - 2) / 3], axis=0) @ self.tail.laws
        return np.pad(rows, [(0, 0), (self.site.boundary, 0)])[:, self._index] * self.scale

    def weight_like(self, law: Array) -> Weight | None:
        """A weight that is near a law of the site, or None if that is far from being one."""
        chances, tail = (self.states @ law).reshape(self.site.alive.shape), self.weight.tail
        if not chances.min() > _NEGATIVE:
            return None
        if tail and chances[:, -1].sum() > _RARE:
            if not (moments := self.excess_moments @ law)[1] > 0:
                return None
            tail = _mixture(*moments[1:] / moments[0])
        return Weight(np.abs(chances) / np.abs(chances).sum(), tail)

    def spread(self, core: Array) -> Array:
        """A core, with its middle axis as the phases and the coefficients of the levels."""
        full = np.zeros((len(core), *self._places.shape, core.shape[2]))
        full[:, self._phase, self._index] = core * self.scale[:, None]
        return full

    def from_space(self, other: "Space") -> Array:
        """The matrix that takes the numbers of another space of the site to the nearest ones here."""
        if self.is_saturated != other.is_saturated:
            return np.outer(self.mass, other.mass)
        overlap, top = np.eye(self._places.shape[1], other._places.shape[1]), self.site.boundary
        if self.tail is not None and other.tail is not None:
            overlap[top:, top:] = self.tail.coefficients_of(other.tail)
        matrix = overlap[np.ix_(self._index, other._index)] * (self._phase[:, None] == other._phase)
        return matrix * other.scale / self.scale[:, None]
