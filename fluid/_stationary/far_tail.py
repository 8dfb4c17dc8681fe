"""The logarithm of P(level > x), where that probability underflows.

This repeats the computation of `Bounded` with every flux held as its logarithm. Of a strip's blocks only the
chances of crossing it underflow as it widens, so only those are doubled again.
"""

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz.finite._riccati import Strip
from qtoeplitz.finite._squaring import SAFE, log_of, log_product, log_sum, scaled_rows

from .._kernels import Interior
from .bounded import Bounded, Regime

#: This many times further out than where it underflows, the logarithm of a tail is linear in the level, to rounding.
_LINEAR = 2.0**60


class _LogInterior:
    """An `Interior` whose strips, and the fluxes through them, are logarithms."""

    def __init__(self, interior: Interior) -> None:
        self._interior, self._strips = interior, list[tuple[Strip, Array]]()
        for strip, visits in [*interior.strips, (interior.whole, np.ones(0))]:
            logs = Strip(log_of(strip.matrix), strip.ups)
            if self._strips:
                half, turns = self._strips[-1]
                upward = log_product(log_product(half.E, turns), half.E)
                turned = log_product(log_product(log_product(half.F, half.H), turns), half.G)
                downward = log_product(np.logaddexp(half.F, turned), half.F)
                np.copyto(logs.E, upward, where=strip.E < SAFE)
                np.copyto(logs.F, downward, where=strip.F < SAFE)
            self._strips.append((logs, log_of(visits)))
        self.crossings = self._strips.pop()[0].matrix[:, :-1]

    def _middle(self, entering: Array, depth: int) -> Array:
        strip, visits = self._strips[depth]
        falling = log_product(entering[:, strip.ups :], strip.F)
        rising = np.logaddexp(log_product(entering[:, : strip.ups], strip.E), log_product(falling, strip.H))
        rising = log_product(rising, visits)
        return np.hstack([rising, np.logaddexp(falling, log_product(rising, strip.G))])

    def above(self, entering: Array, time: Array, distances: Array, side: int) -> Array:
        """The logarithm of the time spent above each level, by the bisection of `Interior.from_side`."""
        interior, count = self._interior, len(distances)
        fractions, rest = np.modf(distances / interior.width)
        own, passed = np.tile(entering, (count, 1)), np.full((count, len(entering)), -np.inf)
        for depth in reversed(range(interior.doublings)):
            beyond = (rest >= 2.0**depth)[:, None]
            rest = rest - beyond[:, 0] * 2.0**depth
            middle, renewed = self._middle(np.vstack([own, passed]), depth), beyond == interior.outward[side]
            other_half = np.where(beyond == side, np.where(renewed, own, middle[:count]), -np.inf)
            passed = np.logaddexp(np.logaddexp(passed, middle[count:]), other_half)
            own = np.where(renewed, middle[:count], own)
        (own, own_shifts), (passed, shifts) = scaled_rows(own), scaled_rows(passed)
        part = interior.in_thin_strips(own, fractions, side, "near" if side else "far")
        whole = interior.in_thin_strips(passed, np.ones(count), side, "near")
        total = np.logaddexp(log_of(part @ time) + own_shifts[:, 0], log_of(whole @ time) + shifts[:, 0])
        return total + np.log(interior.width)


def _log_visits(law: Bounded, crossings: list[Array]) -> Array:
    """The stationary vector of the chain on the edges, up to a factor, by GTH elimination from the top edge down."""
    count, size = law.visited.shape
    visited = np.vstack([np.zeros(size, bool), law.visited])
    window, inflows = np.full((2 * size, 2 * size), -np.inf), dict[tuple[int, int], Array]()
    for k in reversed(range(count)):
        # The window holds the rates among the states of edges k - 1 and k, with all higher ones eliminated.
        window = np.pad(window[:size, :size], (size, 0), constant_values=-np.inf)
        own = log_of(law.edges[k].motion.rates / law.units[k, :, None] * law.edges[k].held()[:, None])
        window[size:, size:] = np.logaddexp(window[size:, size:], own)
        if k:
            regime, ways = law.regimes[k - 1], law.ways_in(k - 1)
            block = np.ix_(regime.entries[ways], regime.exits)
            window[block] = np.logaddexp(window[block], crossings[k - 1][ways])
        unvisited = ~visited[k : k + 2].ravel()
        window[unvisited] = window[:, unvisited] = -np.inf
        for phase in np.flatnonzero(law.visited[k])[::-1]:
            last = size + phase
            if (leaving := log_sum(window[last, :last])) > -np.inf:
                inflow = inflows[k, phase] = window[:last, last] - leaving
                rows = np.flatnonzero(inflow > -np.inf)
                window[rows, :last] = np.logaddexp(window[rows, :last], inflow[rows, None] + window[last, :last])
    visits = np.full((count + 1) * size, -np.inf)
    for k, phase in np.argwhere(law.visited).tolist():
        state = (k + 1) * size + phase
        visits[state] = log_sum(visits[k * size : state] + inflows[k, phase]) if (k, phase) in inflows else 0
    return visits[size:].reshape(count, size)


class FarTail:
    """The logarithms of a `Bounded` law's upper tail. Their absolute error is a few roundings of their size."""

    def __init__(self, law: Bounded) -> None:
        self._law, self._interiors = law, [_LogInterior(regime.interior) for regime in law.regimes]
        visits = _log_visits(law, [interior.crossings for interior in self._interiors])
        held = np.array([edge.held() for edge in law.edges])
        self._entering = [
            np.where(law.ways_in(k), visits[k : k + 2].ravel()[regime.entries], -np.inf)
            for k, regime in enumerate(law.regimes)
        ]
        # The masses in the order of their levels: an edge, a regime, an edge, and so on.
        masses = np.empty(2 * len(held) - 1)
        masses[::2] = log_sum(np.where(held, visits - np.log(law.units), -np.inf))
        masses[1::2] = [self._within(k, np.array([regime.bottom]))[0] for k, regime in enumerate(law.regimes)]
        self._from_each_on = np.logaddexp.accumulate(masses[::-1])[::-1]

    def _within(self, k: int, levels: Array) -> Array:
        """The mass of regime k that lies above each level."""
        regime, interior = self._law.regimes[k], self._interiors[k]
        if self._law.levels[k + 1] < np.inf or (levels == regime.bottom).all():
            return self._above(regime, interior, self._entering[k], levels)
        # With no buffer, the top is moved until it is out of reach from the highest level too.
        reach, heights = regime.top - regime.bottom, levels - regime.bottom
        near = np.minimum(heights, _LINEAR * reach)
        taller = Regime(regime.motion, 0.0, 2 * max(near.max(), reach))
        with np.errstate(over="ignore"):
            logs = self._above(taller, _LogInterior(taller.interior), self._entering[k], near)
            return logs * (np.maximum(heights, reach) / np.maximum(near, reach))

    @staticmethod
    def _above(regime: Regime, interior: _LogInterior, entering: Array, levels: Array) -> Array:
        result, upper = np.empty(len(levels)), levels - regime.bottom > regime.top - levels
        for side, (chosen, distances) in enumerate(((~upper, levels - regime.bottom), (upper, regime.top - levels))):
            if chosen.any():
                result[chosen] = interior.above(entering, regime.time.sum(axis=1), distances[chosen], side)
        return result

    def log_sf(self, levels: Array) -> Array:
        """log P(level > x), for levels from zero to just below the buffer."""
        result, numbers = np.empty(len(levels)), self._law.levels[1:-1].searchsorted(levels, side="right")
        for k in np.unique(numbers).tolist():
            result[numbers == k] = np.logaddexp(self._within(k, levels[numbers == k]), self._from_each_on[2 * k + 2])
        return result - self._from_each_on[0]
