"""The stationary level between two barriers.

The unknowns are fluxes: the rates at which each copy of a phase crosses a level. What enters a strip
fixes the flux at its middle, so bisection reaches any level, and sums over whole strips ride along.
Within a thin strip the flux follows its Taylor series.
"""

import math

import numpy as np

from qtoeplitz._base import EPS, Array
from qtoeplitz.finite._elimination import closed_class, off_diagonal, phase_law
from qtoeplitz.finite._riccati import by_direction
from qtoeplitz.finite._squaring import MAX_TERMS, NEGLIGIBLE, check_stored, relative_change

from ._embedding import embed
from ._motion import Motion, censor_still
from ._strips import MAX_JUMPS, STRIPS_PER_JUMP, barrier, count_doublings, fastest, widening

#: The forced jumps that a first attempt allows for: enough for any generator without rare transitions.
_FIRST_JUMPS = 2.0
#: Terms of the series for a moment over one thin strip; the last is below 4**-16 / 16!.
_MOMENT_TERMS = 16


class Bounded:
    """The law of a level that both rises and falls, on one closed class of phases.

    Side 0 is the barrier at zero and side 1 the buffer. Each level is measured from the nearer one.
    """

    def __init__(self, motion: Motion, buffer: float) -> None:
        seen, moving, still = censor_still(motion)
        fluid, rising, falling, _, last, speed = embed(seen)
        self._buffer, self._fluid, ups, size = buffer, fluid, fluid.ups, len(fluid.exits)
        self._outward = np.arange(size) < ups, np.arange(size) >= ups
        held = ~motion.rises(), ~motion.falls()
        up_turns, bottom = barrier(motion, moving, held[0], falling, rising)
        down_turns, top = barrier(motion, moving, held[1], rising, falling)
        # Next to a barrier, a phase that is j jumps from leaving it has a flux like distance**j.
        jumps = _FIRST_JUMPS
        for _ in range(MAX_JUMPS):
            self._solve(up_turns, down_turns, jumps)
            needed = min(max(self._steepness(0), self._steepness(1)), size, MAX_JUMPS)
            if needed <= 1.5 * jumps:
                break
            jumps = max(2 * jumps, needed)

        time = np.zeros((size, len(moving)))
        time[last, np.flatnonzero(moving)] = self._width / speed
        time[:, ~moving] = time[:, moving] @ (motion.rates[np.ix_(moving, ~moving)] @ still.time)
        masses = np.zeros((2, len(moving)))
        masses[0, held[0]] = self._edges[0][ups:] @ bottom.time
        masses[1, held[1]] = self._edges[1][:ups] @ top.time
        # Time is first put in units of its largest entry, since a sum over all the strips could overflow.
        unit = max(time.max(), masses.max())
        self._time, masses = time / unit, masses / unit
        inside = self._inside()
        total = inside.sum() + masses.sum()
        self._time /= total
        self.at_zero, self.at_buffer = masses / total
        self.marginal = (inside + masses.sum(axis=0)) / total

    def _solve(self, up_turns: Array, down_turns: Array, jumps: float) -> None:
        """Build the strips, and find the fluxes at the barriers from the chain of visits to them."""
        fluid, ups = self._fluid, self._fluid.ups
        # This share of the buffer, next to each barrier, is left to the series from that barrier.
        sojourns = self._buffer * fastest(fluid)
        parts = 2 * max(sojourns, jumps)
        self.doublings = count_doublings(fluid, self._buffer, parts * STRIPS_PER_JUMP * jumps)
        check_stored(min(self.doublings, 64), len(fluid.exits))
        self._width, self._margin = math.ldexp(self._buffer, -self.doublings), 2.0**self.doublings / parts
        self._slope = fluid.generator() * (self._width * by_direction(fluid, 1, -1))
        self._strips, stored = [], set()
        for pair in widening(fluid, self._buffer, self.doublings):
            self._strips.append(pair)
            stored.add(id(pair[0]))
            check_stored(len(stored), len(fluid.exits))
        whole = self._strips.pop()[0].matrix[:, :-1]
        chain = off_diagonal(np.hstack([whole[:, ups:] @ up_turns, whole[:, :ups] @ down_turns]))
        self._entering = phase_law(chain, closed_class(chain, "the chain of visits to the barriers"))
        leaving = self._entering @ whole
        self._edges = [np.where(outward, self._entering, leaving) for outward in self._outward]

    def _steepness(self, side: int) -> float:
        """The largest exponent j with which a flux grows like distance**j, at the end of a margin."""
        flux = self._series(self._edges[side][None], np.array([self._margin]), side)[0][0]
        slope, live = flux @ self._slope * self._margin, flux > NEGLIGIBLE
        return float(abs(slope[live] / flux[live]).max(initial=0))

    def _series(self, flux: Array, spans: Array, side: int) -> tuple[Array, Array]:
        """Follow each row of fluxes away from a side, over its span of thin strips: its end, its integral."""
        steps, term, value, integral = (1 - 2 * side) * spans[:, None], flux, flux.copy(), flux.copy()
        for order in range(1, MAX_TERMS):
            term = term @ self._slope * (steps / order)
            value += term
            integral += term / (order + 1)
            if relative_change(term, value) <= EPS:
                break
        return np.maximum(value, 0), np.maximum(integral, 0) * spans[:, None]

    def _middle(self, entering: Array, depth: int) -> Array:
        """The flux between two strips of 2**depth thin ones, from what enters the pair."""
        strip, visits = self._strips[depth]
        falling = entering[:, strip.ups :] @ strip.F
        rising = (entering[:, : strip.ups] @ strip.E + falling @ strip.H) @ visits
        return np.hstack([rising, falling + rising @ strip.G])

    def _near_edge(self, entering: Array, side: int) -> Array:
        """The flux at the edge of a thin strip that faces a side."""
        return np.where(self._outward[side], entering, entering @ self._strips[0][0].matrix[:, :-1])

    def _inside(self) -> Array:
        """The weight of each phase between the barriers."""
        entering = self._entering[None]
        for depth in reversed(range(self.doublings)):
            entering = entering + self._middle(entering, depth)
        return self._series(self._near_edge(entering, 0), np.ones(1), 0)[1][0] @ self._time

    def _from_side(self, distances: Array, side: int, part: str) -> Array:
        """The ``"density"``, or the mass ``"near"`` to the side or ``"far"`` from it, at these distances."""
        positions, count, outward = distances / self._width, len(distances), self._outward[side]
        fractions, rest = np.modf(positions)
        # The first rows enter each level's own strip; the others sum what enters the strips passed over.
        entering = np.zeros((count if part == "density" else 2 * count, len(outward)))
        entering[:count] = self._entering
        for depth in reversed(range(self.doublings)):
            beyond = (rest >= 2.0**depth)[:, None]
            rest = rest - beyond[:, 0] * 2.0**depth
            middle, own = self._middle(entering, depth), entering[:count]
            renewed = beyond == outward
            if part != "density":
                passed = np.where(renewed, own, middle[:count]) * (beyond == (part == "near"))
                entering[count:] += middle[count:] + passed
            np.copyto(own, middle[:count], where=renewed)
        edges = self._near_edge(entering, side)
        flux, result = self._series(edges[:count], fractions, side)
        if part == "far":
            result = self._series(flux, 1 - fractions, side)[1]
        result = flux if part == "density" else result + self._series(edges[count:], np.ones(count), side)[1]
        if part != "far" and (close := positions <= self._margin).any():
            start = np.tile(self._edges[side], (int(close.sum()), 1))
            result[close] = self._series(start, positions[close], side)[part == "near"]
        return result @ (self._time / self._width if part == "density" else self._time)

    def joint(self, kind: str, levels: Array) -> Array:
        """By level and phase: the ``"density"``, or its integral ``"below"`` or ``"above"`` the level."""
        result, upper = np.empty((len(levels), len(self.at_zero))), levels > self._buffer / 2
        for side, (chosen, distances) in enumerate(((~upper, levels), (upper, self._buffer - levels))):
            if chosen.any():
                part = kind if kind == "density" else "near" if kind == ("below", "above")[side] else "far"
                result[chosen] = self._from_side(distances[chosen], side, part)
        return result

    def _moment_about(self, side: int, order: int) -> float:
        """A moment of the distance from a side."""
        outward, scale = self._outward[side], self._time.max()
        # Row j sums, over the strips, what enters each times its distance to the power j.
        sums = np.zeros((order + 1, len(outward)))
        sums[0] = self._entering * scale
        for depth in reversed(range(self.doublings)):
            middle, width = self._middle(sums, depth), math.ldexp(self._width, depth)
            far = np.where(outward, middle, sums)
            for row in range(order):  # Horner's scheme for (distance + width)**j
                far[row + 1 :] += width * far[row:-1]
            sums = np.where(outward, sums, middle) + far
        terms = [self._time.sum(axis=1) / scale]
        for k in range(1, _MOMENT_TERMS):
            terms.append(self._slope @ terms[-1] * ((1 - 2 * side) / k))
        products = self._near_edge(sums, side) @ np.transpose(terms)
        moment, far_mass = 0.0, (self.at_buffer, self.at_zero)[side].sum()
        for i in reversed(range(order + 1)):
            within = products[order - i] @ (1 / (i + 1 + np.arange(_MOMENT_TERMS)))
            moment = moment * self._width + float(math.comb(order, i)) * within
        for _ in range(order):
            far_mass *= self._buffer
        return float(moment + far_mass)

    def moment(self, order: int) -> float:
        """E[level ** order]."""
        return self._moment_about(0, order)

    def variance(self) -> float:
        """The variance, from moments about the barrier that the level is nearer to on average."""
        side = int(self._moment_about(0, 1) > self._buffer / 2)
        mean = self._moment_about(side, 1)
        return self._moment_about(side, 2) - mean * mean
