"""The levels strictly between two edges, given what enters at both.

The unknowns are fluxes: the rates at which each copy of a phase crosses a level. What enters a strip fixes the flux at
its middle, so bisection reaches any level, and adds up the integrals over the strips that it passes. Within a thin
strip the flux follows its Taylor series. Side 0 is the bottom and side 1 the top, and each level is measured from the
nearer one.

First passage needs the backward equation, for an expectation by starting level. That is the transpose: the equation of
a flux in transposed strips, with the level upside down.
"""

import math
from collections.abc import Sequence

import numpy as np

from qtoeplitz._base import EPS, Array
from qtoeplitz.finite._convergence import NEGLIGIBLE, relative_change
from qtoeplitz.finite._riccati import Fluid, Strip, by_direction
from qtoeplitz.finite._squaring import MAX_TERMS, check_stored

from .strips import STRIPS_PER_JUMP, count_doublings, doubled_strips, fastest_rate

#: Terms of the series for a moment over one thin strip; the last is below 4**-16 / 16!.
_MOMENT_TERMS = 16


class Interior:
    """The strips of a range of levels. ``whole`` is the one that spans it all.

    A phase that takes j jumps to reach has a flux like distance**j near an edge. The strips are thin enough to keep its
    relative accuracy up to j = ``jumps``.

    Fluxes are rows, with the rising copies first. ``entering`` has the rising ones at the bottom and the falling ones
    at the top; ``edge`` has all of them at one side.
    """

    def __init__(
        self, fluid: Fluid, length: float, jumps: float, *, kept: Sequence[Array] = (), backward: bool = False
    ) -> None:
        size = len(fluid.exits)
        self.outward = np.arange(size) < fluid.ups, np.arange(size) >= fluid.ups
        # This share of the length, next to each side, is left to the series from that side.
        parts = 2 * max(length * fastest_rate(fluid), jumps)
        self.doublings = count_doublings(fluid, length, parts * STRIPS_PER_JUMP * jumps)
        check_stored(min(self.doublings, 64), size)
        self.width, self._margin = math.ldexp(length, -self.doublings), 2.0**self.doublings / parts
        generator = fluid.generator()
        self._slope = (generator.T if backward else generator) * (self.width * by_direction(fluid, 1, -1))
        self.strips: list[tuple[Strip, Array]] = []
        whole, stored = None, 0
        for strip, visits in doubled_strips(fluid, length, self.doublings, kept):
            if strip is not whole:
                check_stored(stored := stored + 1, size)
                pair = (strip.transposed(), visits.T) if backward else (strip, visits)
            whole = strip
            self.strips.append(pair)
        self.whole = strip
        self.strips.pop()

    def steepness(self, edge: Array, side: int) -> float:
        """The largest exponent j with which a flux grows like distance**j, at the end of a margin."""
        flux = self._series(edge[None], np.array([self._margin]), side)[0][0]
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
        if value.dtype.kind != "c":
            value, integral = np.maximum(value, 0), np.maximum(integral, 0)
        return value, integral * spans[:, None]

    def _middle(self, entering: Array, depth: int) -> Array:
        """The flux between two strips of 2**depth thin ones, from what enters the pair."""
        strip, visits = self.strips[depth]
        falling = entering[:, strip.ups :] @ strip.F
        rising = (entering[:, : strip.ups] @ strip.E + falling @ strip.H) @ visits
        return np.concatenate([rising, falling + rising @ strip.G], axis=1)

    def _near_edge(self, entering: Array, side: int) -> Array:
        """The flux at the edge of a thin strip that faces a side."""
        return np.where(self.outward[side], entering, entering @ self.strips[0][0].matrix[:, :-1])

    def total(self, entering: Array) -> Array:
        """The integral of the flux over the whole length, in units of a thin strip."""
        entering = entering[None]
        for depth in reversed(range(self.doublings)):
            entering = entering + self._middle(entering, depth)
        return self._series(self._near_edge(entering, 0), np.ones(1), 0)[1][0]

    def in_thin_strips(self, entering: Array, fractions: Array, side: int, part: str) -> Array:
        """As `from_side`, with each row entering a thin strip of its own, and a level at a fraction of its width."""
        flux, near = self._series(self._near_edge(entering, side), fractions, side)
        return flux if part == "flux" else near if part == "near" else self._series(flux, 1 - fractions, side)[1]

    def from_side(self, entering: Array, edge: Array, distances: Array, side: int, part: str = "flux") -> Array:
        """The ``"flux"`` at these distances from a side, or its integral ``"near"`` to the side or ``"far"`` from it.

        ``entering`` and ``edge`` are single rows, or have one for each distance.
        """
        positions, count, outward = distances / self.width, len(distances), self.outward[side]
        fractions, rest = np.modf(positions)
        # The first rows enter each level's own strip; the others sum what enters the strips passed over.
        rows = np.zeros((count if part == "flux" else 2 * count, len(outward)), entering.dtype)
        rows[:count] = entering
        for depth in reversed(range(self.doublings)):
            beyond = (rest >= 2.0**depth)[:, None]
            rest = rest - beyond[:, 0] * 2.0**depth
            middle, own = self._middle(rows, depth), rows[:count]
            renewed = beyond == outward
            if part != "flux":
                passed = np.where(renewed, own, middle[:count]) * (beyond == (part == "near"))
                rows[count:] += middle[count:] + passed
            np.copyto(own, middle[:count], where=renewed)
        result = self.in_thin_strips(rows[:count], fractions, side, part)
        if part != "flux":
            result += self.in_thin_strips(rows[count:], np.ones(count), side, "near")
        if part != "far" and (close := positions <= self._margin).any():
            start = np.broadcast_to(edge, result.shape)[close]
            result[close] = self._series(start, positions[close], side)[part == "near"]
        return result

    def moment(self, entering: Array, weights: Array, side: int, order: int, offset: float) -> float:
        """The integral of flux·weights, in units of a thin strip, times (offset + distance from a side)**order."""
        outward, scale = self.outward[side], weights.max() or 1.0
        # Row j sums, over the strips, what enters each times its distance to the power j.
        sums = np.vstack([entering * scale, np.full((order, len(outward)), offset)]).cumprod(axis=0)
        for depth in reversed(range(self.doublings)):
            middle, width = self._middle(sums, depth), math.ldexp(self.width, depth)
            far = np.where(outward, middle, sums)
            for row in range(order):  # Horner's scheme for (distance + width)**j
                far[row + 1 :] += width * far[row:-1]
            sums = np.where(outward, sums, middle) + far
        terms = [weights / scale]
        for k in range(1, _MOMENT_TERMS):
            terms.append(self._slope @ terms[-1] * ((1 - 2 * side) / k))
        products, moment = self._near_edge(sums, side) @ np.transpose(terms), 0.0
        for i in reversed(range(order + 1)):
            within = products[order - i] @ (1 / (i + 1 + np.arange(_MOMENT_TERMS)))
            moment = moment * self.width + float(math.comb(order, i)) * within
        return float(moment)
