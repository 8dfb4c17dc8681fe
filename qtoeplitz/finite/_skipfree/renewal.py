"""The recurrence v[n] = start[n] + Σ v[n - k] R[k], which gives the levels of the M/G/1 type (Ramaswami).

Scaled by the durations y = (I - ΣR)⁻¹1, it describes a random walk that in each state stops with chance 1/y, or else
jumps to a higher level; v[n] is the chance of stopping at level n. Sums and moments then take linear solves.

Single levels are computed a *page* at a time: a run of levels as long as the longest jump, made of whole *tiles* that
one matrix product crosses. The mass that has jumped into a page and not yet moved on is *pending*. A *leap* carries it
over 2**s - 1 pages by a convolution. So a far level needs neither all those before it nor a matrix as large as a page.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base import Array, cached_property
from ..._errors import TooLargeError
from .._classes import reachable
from .._dense import Factors
from .._squaring import MAX_STORED, spectral_radius
from .polynomials import sum_blocks, tail_sums

#: Levels are taken in tiles of about this many numbers, and fewer if they would decay by more than that.
_TILE, _MAX_TILE_DECAY = 128, 1e-30
#: Pending mass is kept near 2 to this power, which leaves room both for a product and for decay within a page.
_HEADROOM = 400
#: Pending mass whose exponent is below this underflows.
_UNDERFLOW_EXPONENT = -1100 - _HEADROOM
#: Pages are found in batches of about this many numbers, and as many are remembered.
_BATCH = 2**21


class _Pending(NamedTuple):
    """For each of some walkers: ``mass`` × 2**``exponents`` by level and phase, and the mass that has stopped."""

    mass: Array
    exponents: Array
    stopped: Array

    def take(self, rows: Array) -> "_Pending":
        return _Pending(self.mass[rows], self.exponents[rows], self.stopped[rows])

    def rescaled(self) -> "_Pending":
        shifts = np.frexp(self.mass.max(axis=1))[1] - _HEADROOM
        return _Pending(np.ldexp(self.mass, -shifts[:, None]), self.exponents + shifts, self.stopped)


def _scaled(values: Array, exponents: Array) -> Array:
    return np.ldexp(values, np.clip(exponents, -4000, 4000).astype(np.int32))


def _toeplitz(row: Array, tile: int) -> Array:
    """This row of blocks, ``tile`` times, each one block further right."""
    size, width = row.shape
    strip = np.zeros((tile * size, width + (tile - 1) * size))
    for start in range(0, tile * size, size):
        strip[start : start + size, start : start + width] = row
    return strip


class Values(NamedTuple):
    """At each of some levels: the vector, and the mass beyond it, both times 2**``exponents``; the mass up to it."""

    rows: Array
    above: Array
    exponents: Array
    below: Array

    def plain(self) -> tuple[Array, Array]:
        """The vectors and the mass beyond them, as floats."""
        return _scaled(self.rows, self.exponents[:, None]), _scaled(self.above, self.exponents)


class Renewal:
    """The recurrence with the blocks R[1], R[2], …, for starts that are ``length`` levels long.

    Only the phases that ``start`` leads to are kept, since the others could swamp them once scaled.
    """

    def __init__(self, blocks: Array, duration: Array, start: Array) -> None:
        self.used = used = reachable(blocks.max(axis=0) > 0, start.max(axis=0) > 0)
        self.blocks, self.duration, self.length = blocks * used[:, None], duration, max(len(blocks), len(start))
        self._jumps, self._stop = self.blocks * (duration / duration[:, None]), np.where(used, 1 / duration, 1)
        self._leaps: tuple[_Pending, ...] = ()
        self._pages: dict[tuple[bytes, bool], dict[float, tuple[Array, ...]]] = {}

    def __reduce__(self) -> tuple[type, tuple[Array, Array, Array]]:
        return Renewal, (self.blocks, self.duration, np.tile(self.used, (self.length, 1)))

    @cached_property
    def _factors(self) -> Factors:
        return Factors(sum_blocks(self._jumps), self._stop)

    def summed(self, start: Array) -> Array:
        """The start, of full length, of the sequence whose vector n is the sum of this one's from n on."""
        total = self._factors.solve_left(start.sum(axis=0) * self.duration) / self.duration
        result = tail_sums(start).copy()
        result[: len(self.blocks)] += tail_sums(total @ self.blocks)
        return result

    def moment(self, start: Array, order: int, first: int) -> float:
        """Σ (first + n)**order v[n]·1."""

        def shifted(offsets: Array) -> Array:
            total = np.zeros((len(offsets), len(self._stop)))
            for power, moment in enumerate(moments):  # Horner's scheme for (offset + distance)**order
                total = total * offsets[:, None] + float(math.comb(len(moments) - 1, power)) * moment
            return total

        moments, steps = [np.ones(len(self._stop))], np.arange(1.0, len(self.blocks) + 1)
        for _ in range(order):
            moments.append(np.zeros(len(self._stop)))
            moments[-1] = self._factors.solve(np.einsum("kij,kj->i", self._jumps, shifted(steps)))
        return float((start * self.duration * shifted(first + np.arange(float(len(start))))).sum())

    def spread(self, start: Array, centre: float) -> float:
        """Σ (n - centre)² v[n]·1, as a sum of squares."""
        steps = np.arange(1.0, len(self.blocks) + 1)
        mean = self._factors.solve(steps @ self._jumps.sum(axis=2))
        surprises = (steps[:, None, None] + (mean - mean[:, None])) ** 2
        variance = self._factors.solve((self._jumps * surprises).sum(axis=(0, 2)) + self._stop * mean**2)
        return float((start * self.duration * (variance + (np.arange(len(start))[:, None] + mean - centre) ** 2)).sum())

    def last_level(self, start: Array) -> float:
        """The last n at which the vector is not zero. It is finite only if the phases die out."""
        levels = np.arange(self.length + 1.0)
        longest = np.where(self.blocks > 0, levels[1 : len(self.blocks) + 1, None, None], -np.inf).max(axis=0)
        reached, last = np.where(start > 0, levels[: len(start), None], -np.inf).max(axis=0), -1.0
        for _ in range(len(longest) + 1):
            if not (alive := reached >= 0).any():
                return last
            last, reached = max(last, reached.max()), (reached[:, None] + longest).max(axis=0)
            if (alive <= (reached >= 0)).all():
                break
        return np.inf

    @cached_property
    def decay_rate(self) -> float:
        """The η at which Σ R[k] / ηᵏ has spectral radius one, by halving the range of its bits."""
        if not spectral_radius(sum_blocks(self._jumps)):
            return 0.0
        with np.errstate(divide="ignore"):
            logs, steps = np.log(self._jumps), np.arange(1.0, len(self.blocks) + 1)[:, None, None]
        low, high = 0, int(np.float64(1).view(np.int64))
        for _ in range(high.bit_length()):
            middle = (low + high + 1) // 2
            tilted = np.exp(np.minimum(logs - steps * math.log(np.int64(middle).view(float)), 600)).sum(axis=0)
            low, high = (middle, high) if spectral_radius(tilted) > 1 else (low, middle)
        return float(np.int64(high).view(float))

    @cached_property
    def _tile(self) -> Array:
        """From mass pending in one tile: the visits to its levels, and then the mass pending beyond it."""
        count, size, _ = self._jumps.shape
        jumps, most = np.hstack(list(self._jumps)), max(_TILE // size, 1)
        row, history = np.eye(size, (most + count) * size), []
        for level in range(1, most + 1):
            row[:, level * size : (level + count) * size] += row[:, (level - 1) * size : level * size] @ jumps
            history.append(row[:, : (level + count) * size].copy())
            if row[:, level * size :].max() < _MAX_TILE_DECAY:
                break
        return np.vstack([np.pad(part, ((0, 0), (k * size, 0))) for k, part in enumerate(reversed(history))])

    @property
    def _width(self) -> int:
        """The numbers in a page: whole tiles."""
        return -(-self.length * len(self._stop) // len(self._tile)) * len(self._tile)

    @cached_property
    def _stay(self) -> _Pending:
        size = len(self._stop)
        return _Pending(np.eye(size, self._width), np.zeros(size), np.zeros(size))

    def _cross(self, mass: Array) -> None:
        """Turn the first of two pages of pending mass into visits, in place, and add what they send onward."""
        height, width = self._tile.shape
        for start in range(0, self._width, height):
            entering = mass[:, start : start + height].copy()
            mass[:, start : start + height] = 0
            mass[:, start : start + width] += entering @ self._tile

    def _leap(self, walkers: _Pending, leap: _Pending) -> _Pending:
        """Move each walker by a leap, which leaves its mass on two pages, and across the first of those."""
        size, height, page, count = len(self._stop), len(self._tile), self._width, len(walkers.mass)
        mass = np.zeros((count, 2 * page))
        if leap is self._stay:
            mass[:, :page] = walkers.mass
        else:
            strip = _toeplitz(leap.mass, height // size)
            for start in range(0, page, height):
                mass[:, start : start + strip.shape[1]] += walkers.mass[:, start : start + height] @ strip
        self._cross(mass)
        with np.errstate(over="ignore"):
            exponents = walkers.exponents + leap.exponents[0]
        stopped = walkers.stopped + _scaled(walkers.mass @ np.tile(leap.stopped, page // size), walkers.exponents)
        stopped += _scaled(mass[:, :page] @ np.tile(self._stop, page // size), exponents)
        return _Pending(mass[:, page:], exponents, stopped)

    def _reach(self, count: int, deep: bool) -> tuple[_Pending, ...]:
        """Leap s takes a walker from each phase over 2**s - 1 pages. Its rows share one exponent."""
        # The tuple is replaced whole, so threads may repeat work but never see it half done.
        leaps = self._leaps or (self._stay,)
        for _ in range(len(leaps), count):
            if not leaps[-1].mass.any() or (not deep and leaps[-1].exponents[0] < _UNDERFLOW_EXPONENT):
                break
            if (len(leaps) + 1) * leaps[0].mass.size > MAX_STORED:
                raise TooLargeError(
                    f"a level this high needs more than the limit of {MAX_STORED:,} stored numbers; ask for a lower "
                    "level, or use fewer blocks or phases"
                )
            mass, exponents, stopped = self._leap(leaps[-1], leaps[-1])
            # The chance of stopping is known better than its complement, whose error each leap would double.
            totals, shift = _scaled(mass.sum(axis=1), exponents) + stopped, np.frexp(mass.max())[1] - _HEADROOM
            leap = _Pending(np.ldexp(mass, -shift) / totals[:, None], exponents + shift, stopped / totals)
            self._leaps = leaps = (*leaps, leap)
        return leaps[:count]

    def _find(self, start: Array, pages: Array, deep: bool) -> list[tuple[Array, ...]]:
        """The `Values` of all the levels in some sorted pages. Pages whose numbers begin alike share their leaps."""
        size, width = len(self._stop), self._width
        leaps = self._reach(int(np.frexp(pages[-1])[1]), deep)
        # A page beyond the last leap finds everything drained, as that leap does.
        pages = np.where(pages / 2 >= 2.0 ** (len(leaps) - 1), 2.0 ** (len(leaps) - 1), pages)
        walkers, known = _Pending(np.zeros((1, width)), np.zeros(1), np.zeros(1)), np.zeros(1)
        walkers.mass[0, : start.size] = (start * self.duration).ravel()
        for depth in reversed(range(len(leaps))):
            wanted = np.unique(np.floor(pages / 2.0**depth))
            walkers, known = walkers.rescaled().take(known.searchsorted(np.floor(wanted / 2))), wanted
            if (odd := np.flatnonzero(wanted % 2)).size:
                moved = self._leap(walkers.take(odd), leaps[depth])
                walkers.mass[odd], walkers.exponents[odd], walkers.stopped[odd] = moved
        mass, exponents, _ = walkers.rescaled()
        mass = np.pad(mass, ((0, 0), (0, width)))
        self._cross(mass)
        rows = mass[:, :width].reshape(len(mass), -1, size) * self._stop
        levels = rows.sum(axis=2)
        above = tail_sums(np.vstack([levels.T[1:], mass[:, width:].sum(axis=1)])).T
        below = walkers.stopped[:, None] + _scaled(levels.cumsum(axis=1), exponents[:, None])
        return [(rows[k], above[k], np.full(width // size, exponents[k]), below[k]) for k in known.searchsorted(pages)]

    def values(self, start: Array, levels: Array, *, deep: bool = False) -> Values:
        """The sequence at these whole floats. Only if ``deep`` are the values that underflow right."""
        size, count, room = len(self._stop), len(levels), max(_BATCH // self._width, 1)
        pages, places = np.divmod(np.minimum(levels, 2.0**1023), self._width // size)
        result = Values(np.empty((count, size)), np.empty(count), np.empty(count), np.empty(count))
        order, key = np.argsort(pages), (start.tobytes(), deep)
        pages, firsts = np.unique(pages[order], return_index=True)
        members, known = np.split(order, firsts[1:]), self._pages.get(key, {})
        for first in range(0, len(pages), room):
            batch = pages[first : first + room].tolist()
            if missing := [page for page in batch if page not in known]:
                kept = known if len(known) < room else {page: known[page] for page in batch if page in known}
                known = kept | dict(zip(missing, self._find(start, np.array(missing), deep), strict=True))
            for page, chosen in zip(batch, members[first:], strict=False):
                for whole, part in zip(result, known[page], strict=True):
                    whole[chosen] = part[places[chosen].astype(int)]
        self._pages = dict(list(self._pages.items())[-2:]) | {key: known}
        return result
