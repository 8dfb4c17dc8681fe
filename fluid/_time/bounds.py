"""Chernoff's bounds on both tails of a time, from its transform at real points.

With F the transform of a monotone tail, the tail at t is at most F(γ) exp(γt) (|γ| + 1/t), at any tilt γ. The least
bound is near the tail itself. So the bounds tell on which line to invert, and how much a period lets in from afar.
"""

import numpy as np

from qtoeplitz._base import Array

from .law import ABOVE, BELOW, ROUNDING, Law

#: The tilts reach out until a bound has risen by this much from its least value, in logarithms,
_RISE = 25.0
#: and around that least value they are so close that a neighbour's bound is at most this much higher.
_STEP = 6.0
#: Tilts lie within the first factor of one, and differ by the second share at least.
_LARGEST, _CLOSEST = 1e300, 1e-12
#: A period reaches back by this factor more than it must, so that the start of a tail does not wrap round to the time.
_MARGIN = 1.15
_MAX_ROUNDS = 80


class Bounds:
    """The logarithms of the two tails' transforms at some ``tilts``, which are added as the times need them."""

    def __init__(self, law: Law) -> None:
        self._law, self.tilts, self._logs = law, np.empty(0), np.empty((2, 0))

    def elapsed(self, side: int, t: Array) -> Array:
        """The time since a tail began: the lower one at the earliest time, and the upper one at zero."""
        return t - self._law.earliest * (side == BELOW)

    def at(self, side: int, t: Array, tilts: Array | None = None) -> Array:
        """The logarithms of the bounds, by time and tilt. Between known tilts a chord bounds the convex logarithm."""
        logs = self._logs[side]
        if tilts is None:
            tilts = self.tilts
        else:
            known = logs < np.inf
            logs = np.interp(tilts, self.tilts[known], logs[known], np.inf, np.inf)
        bounds = (
            logs
            + t[:, None] * (tilts + ROUNDING * abs(tilts))
            + np.log(abs(tilts) + 1 / self.elapsed(side, t)[:, None])
        )
        return np.where(np.isnan(bounds), np.inf, bounds)

    def _add(self, tilts: Array) -> bool:
        tilts = np.setdiff1d(tilts[(abs(tilts) > 1 / _LARGEST) & (abs(tilts) < _LARGEST)], self.tilts)
        tilts = tilts[tilts > 0] if self._law.is_critical else tilts
        if not len(tilts):
            return False
        found = self._law.transforms(tilts)
        logs = np.array([np.log(abs(found[side].value) + found[side].error) + found[side].scale for side in (0, 1)])
        logs[BELOW, tilts < 0] = np.inf
        self.tilts, order = np.unique(np.append(self.tilts, tilts), return_index=True)
        self._logs = np.hstack([self._logs, np.where(np.isnan(logs), np.inf, logs)])[:, order]
        # Beyond a point where the transform diverges, it diverges too.
        diverges = (self._logs[ABOVE] == np.inf) & (self.tilts < 0)
        self._logs[ABOVE, : np.flatnonzero(diverges).max(initial=0)] = np.inf
        return True

    def cover(self, t: Array, floors: Array) -> tuple[Array, Array]:
        """For each time, the side whose tail is the smaller and the logarithm of its bound.

        A bound below its floor, of which there is one for each side and time, is not refined.
        """
        scales = np.unique(np.floor(np.log2(t) / 2))
        powers = 4.0 ** -np.unique(scales[:, None] + np.arange(-2, 3)).clip(-498, 498)
        self._add(np.append(powers, -powers))
        for count in range(_MAX_ROUNDS):
            bounds = np.array([self.at(side, t) for side in (BELOW, ABOVE)])
            least = bounds.min(axis=2)
            sides, rows = least.argmin(axis=0), np.arange(len(t))
            matters = least[sides, rows] > floors[sides, rows]
            wanted = self._further(bounds[:, matters], count) + self._closer(bounds[sides, rows][matters], t[matters])
            if not wanted or not self._add(np.concatenate(wanted)):
                break
        return sides, least[sides, rows]

    def _further(self, bounds: Array, count: int) -> list[Array]:
        """Tilts beyond the two ends, where a bound has not risen yet."""
        factors, least = 4.0 ** np.arange(1, 2 + 2 ** min(count + 1, 6)), bounds.min(axis=2)
        ends = [end for side, end in ((BELOW, -1), (ABOVE, 0)) if (bounds[side, :, end] < least[side] + _RISE).any()]
        return [self.tilts[end] * factors for end in ends if (self.tilts[end] > 0) == (end == -1)]

    def _closer(self, bounds: Array, t: Array) -> list[Array]:
        """Tilts beside the best ones, where those are far apart."""
        best, rows, wanted = bounds.argmin(axis=1), np.arange(len(t)), []
        for step in (-1, 1):
            beside = (best + step).clip(0, len(self.tilts) - 1)
            gaps = abs(self.tilts[beside] - self.tilts[best])
            coarse = (bounds[rows, beside] - bounds[rows, best] > _STEP) & (gaps * t > 1)
            coarse &= gaps > _CLOSEST * abs(self.tilts[best])
            for k in np.unique(best[coarse]):
                a, b = self.tilts[k], self.tilts[k + step]
                wanted.append((np.geomspace if b / a > 4 or 0 < b / a < 1 / 4 else np.linspace)(a, b, 5)[1:-1])
        return wanted

    def aliasing(self, side: int, t: Array, tilt: float, period: float) -> Array:
        """The logarithm of a bound on what a Fourier series adds at t, from one period later and one earlier."""
        gaps, bounds, back = self.tilts - tilt, self.at(side, t), period / _MARGIN
        later = (bounds + gaps * period).min(axis=1, where=gaps < 0, initial=np.inf)
        earlier = (bounds - gaps * back).min(axis=1, where=gaps > 0, initial=np.inf)
        return np.logaddexp(later, np.where(back > self.elapsed(side, t), -np.inf, earlier))

    def periods(self, side: int, t: Array, tilts: Array, allowed: Array) -> Array:
        """By time and tilt, the least period whose aliasing has at most the ``allowed`` logarithm."""
        gaps = tilts[:, None] - self.tilts
        periods = np.maximum(self.at(side, t) - allowed[:, None], 1)[:, None] / abs(gaps)
        later, earlier = (periods.min(axis=2, where=way * gaps > 0, initial=np.inf) for way in (1, -1))
        return np.maximum(later, np.minimum(_MARGIN**2 * earlier, 2 * self.elapsed(side, t)[:, None]))
