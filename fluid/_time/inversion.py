"""The tails and the density of a time, apart from its atoms, by inverting their transforms.

The smaller tail is inverted, on a line near the one that gives its least Chernoff bound. There the terms are not much
larger than their sum, so a tiny value keeps its relative accuracy. Times that suit one line share its series.
"""

import math
from collections.abc import Callable

import numpy as np

from qtoeplitz._base import Array

from .bounds import Bounds
from .cycles import level_frequency, phase_frequency
from .fourier import Fourier
from .kinks import kinks
from .law import ABOVE, BELOW, DENSITY, Law, Scaled

#: The logarithm of the share of a value that is left to aliasing.
_LOG_ALIASING = math.log(1e-10)
#: A value is first guessed to be this far below its bound, in logarithms.
_BELOW_BOUND = 3.0
#: In each attempt, the logarithm of the factor by which a series' terms may outweigh the least possible ones.
_LOSSES = 8.0, 3.0
#: A period holds at most this many of the times that it serves, since it takes some eight terms for each.
_PERIOD_TO_TIME, _TERMS_PER_TIME = 16.0, 8
#: A series has at least and at most so many terms. A fit takes about as long as the middle number of them.
_FIRST_TERMS, _FIT_COST, _MAX_TERMS = 40, 100, 2**15
#: With so few phases, twice as many terms take hardly longer.
_FEW_PHASES = 8
#: The terms of one series times the square of the phases: a few seconds. Any model may have the second number.
_MAX_WORK, _ALLOWED_TERMS = 2**22, 768
#: A fit takes a few kinks, none weaker than this share of the strongest,
_FEW_KINKS, _WEAKEST = 24, 1e-12
#: and then up to so many in all that have this share of the last one's size.
_MAX_KINKS, _ALIKE = 96, 1e-2
#: A line for a time nearer than this share to the earliest one would magnify the rounding of s t.
_JUST_AFTER = 1e-5
#: Fewer changes of phase than this cannot magnify the rounding of the drifts enough to matter.
_FEW_CHANGES = 1e6
#: Below this logarithm, the bound on a tail gives its logarithm to seven digits.
_LOG_REMOTE = -1e9


class _Line:
    """A Fourier series that grows until it serves the times that it is asked for, the last of which is ``time``."""

    def __init__(self, law: Law, side: int, density: bool, tilt: float, period: float, time: float) -> None:
        assert law.descent is not None
        self.law, self.descent, self.side, self.density = law, law.descent, side, density
        self.series = Fourier(self._transform(tilt, period), tilt, period)
        self._brownian = any(layer.motion.diffusion[layer.inside].any() for layer in self.descent.layers)
        self._most = min(max(_MAX_WORK // len(self.descent.start) ** 2, _ALLOWED_TERMS), _MAX_TERMS)
        lowest, soonest = 2 * np.pi * _FIRST_TERMS / period, max(period / _PERIOD_TO_TIME, time - period)
        of_level = level_frequency(self.descent, tilt, lowest, soonest)
        self._cycle = max(of_level, phase_frequency(law.phase_decays, soonest))
        many_changes = law.fastest * (time + period) > _FEW_CHANGES
        self._rounding_effect = law.rounding_effect(side, tilt) if many_changes else 0.0

    def _transform(self, tilt: float, period: float) -> Callable[[Array], Scaled]:
        """Where nearly all the mass comes early, the density is taken as the slope of the small upper tail."""
        kind = DENSITY if self.density else self.side
        if self.density and self.side == ABOVE:
            s = tilt + np.array([2j * np.pi / period * _FIRST_TERMS])
            _, above, plain = self.law.transforms(s)
            if (abs(above.value * s) < 1e-3 * abs(plain.value) * np.exp(plain.scale - above.scale)).all():

                def slope(s: Array) -> Scaled:
                    value, error, scale = self.law.transforms(s)[ABOVE]
                    return Scaled(-value * (s / abs(s)), error, scale + np.log(abs(s)))

                return slope
        return lambda s: self.law.transforms(s)[kind]

    def _first_terms(self, elapsed: Array) -> int:
        """Enough terms for the start of the tail, and for any oscillation that can last until these times."""
        ratio, cycles = self.series.period / elapsed.min(), self._cycle * self.series.period / (2 * np.pi)
        least = max(_FIRST_TERMS, _TERMS_PER_TIME * ratio) * (2 if len(self.descent.start) <= _FEW_PHASES else 1)
        return math.ceil(min(max(least, cycles * (cycles < self._most)), self._most))

    def _kinks(self, t: Array, few: int = _FEW_KINKS) -> tuple[Array, float]:
        """The strongest kinks within the series' reach, and the frequency of the finest detail next to them."""
        series = self.series
        times, sizes = kinks(self.descent, t.max() + series.period, series.tilt, series.frequency)
        sizes = np.where(times > max(t.min() - series.period, 0), sizes, 0)
        ranked = np.argsort(-sizes)[: np.count_nonzero(sizes > _WEAKEST * sizes.max(initial=0))]
        if len(ranked) > few:
            ranked = ranked[sizes[ranked] >= _ALIKE * sizes[ranked[few - 1]]]
        times = np.sort(times[ranked[: min(_MAX_KINKS // (1 + 2 * self._brownian), len(series) // 3)]])
        gaps = np.diff(times, prepend=0)
        finest = ((1 + self.law.fastest * times) / gaps).max(initial=self.law.fastest)
        if (self.side == ABOVE or not self.law.earliest) and t.min() < series.period:
            times = np.append(0, times)
        # A Brownian phase puts powers of a square root into every kink, and those have details on all scales.
        return times, np.inf if self._brownian else max(finest, series.frequency)

    def _fit(self, t: Array, again: bool) -> bool:
        """Fit the far terms as finely as these times need, if there are any kinks."""
        times, finest = self._kinks(t, _FEW_KINKS * (1 + again) // (1 + self._brownian))
        if times.any():
            self.series.fit_far_terms(times, finest, abs(t[:, None] - times).min(), 1.5 if again or self.density else 1)
        return bool(times.any())

    def _sums(self, t: Array, sharpness: Array | float) -> tuple[Array, Array, Array | float]:
        """The better of the sums under a window and with the fit; its error; the part that more terms would keep."""
        (values, errors), fit = self.series.windowed(t), self.series.fit
        errors *= sharpness
        if fit is None:
            return values, errors, 0.0
        unresolved, fixed = fit.unresolved(t)
        better = errors > fit.error + unresolved
        values[better], errors[better] = fit.sums(t[better]), fit.error + unresolved[better]
        return values, errors, fixed

    def _sharpness(self, t: Array) -> Array | float:
        """By how much a spike of the density, too narrow for the series, can exceed what the series shows of it."""
        if not self.density:
            return 1.0
        times, finest = self._kinks(t)
        nearest = abs(t[:, None] - times).min(axis=1, initial=np.inf)
        return (np.minimum(finest, 1 / nearest) / self.series.frequency).clip(1, 1e6)

    def __call__(self, t: Array, elapsed: Array, beside: Array, aim: float, last_attempt: bool) -> Scaled:
        """The values at these times, each to the share ``aim`` of its sum with exp(``beside``)."""
        series = self.series
        if len(series) < (count := self._first_terms(elapsed)):
            series.extend(count)
        aim = max(aim, self._rounding_effect / 4)
        scale, sharpness, fits, fitted = series.scale(t), self._sharpness(t), 0, 0
        for _ in range(64):
            (values, errors, fixed), rounding = self._sums(t, sharpness), series.rounding(t)
            excess = errors / np.maximum(aim * (abs(values) + np.exp(beside - scale)), 8 * rounding + 2 * fixed)
            if not (short := excess > 1).any():
                break
            # Away from kinks the error falls exponentially, and that tells how many more terms it takes.
            gain = np.fmax(np.log(series.windowed(t[short], 0.7)[1] / series.windowed(t[short])[1]), 1e-3) / 0.3
            growth = 1.1 + float(np.fmin(np.log(excess[short]) / gain, _MAX_TERMS).max())
            worth_a_fit = (growth - 1) * len(series) > _FIT_COST * (1 + 3 * self._brownian) and len(series) > fitted
            if worth_a_fit and self._fit(t[short], fits > 0):
                fits, fitted = fits + 1, len(series)
            elif len(series) < self._most and (last_attempt or fits < 2):
                series.extend(min(int(len(series) * min(growth, 2 if fits else 1.5)), self._most))
            else:
                break
        share: Array | float = self._rounding_effect
        if self._cycle > 1.01 * series.frequency:  # The series smooths over steps, each as long as a cycle.
            share += 1.0 if self.density else 9 * np.pi / self._cycle * (abs(series.tilt) + 1 / elapsed)
        return Scaled(values, errors + rounding + share * abs(values), scale)


class Inversion:
    """Answers for one call of a user, with the relative error ``aim``. A search for quantiles reuses its series."""

    def __init__(self, law: Law, aim: float) -> None:
        self._aim = aim
        self._law, self._bounds, self._lines = law, Bounds(law), list[_Line]()

    def __call__(self, t: Array, density: bool, beside: Array, floor: float) -> tuple[Array, Scaled]:
        """The side of the smaller tail at each time, and that tail or the density. The times lie inside the range.

        By side and time, ``beside`` is the logarithm of what the value will be added to or taken from. A value whose
        logarithm is below the ``floor`` counts as zero.
        """
        asked, t = t, np.maximum(t, self._law.earliest * (1 + _JUST_AFTER * density))
        floors = np.maximum(beside + 2 * _LOG_ALIASING, floor)
        sides, bounds = self._bounds.cover(t, floors + density * np.log(t).clip(max=0))
        rows = np.arange(len(t))
        beside, found = beside[sides, rows], Scaled(np.zeros(len(t)), np.zeros(len(t)), np.zeros(len(t)))
        for side in (BELOW, ABOVE):
            if not len(chosen := np.flatnonzero(sides == side)):
                continue
            # A density is about its tail times the tilt. All sizes are compared as those of tails.
            tilts = self._bounds.tilts[self._bounds.at(side, t[chosen]).argmin(axis=1)]
            slopes = density * np.log(abs(tilts) + 1 / self._bounds.elapsed(side, t[chosen]))
            matters = bounds[chosen] + slopes > floors[side, chosen]
            remote = matters & (bounds[chosen] < _LOG_REMOTE)
            if len(far := chosen[remote]):  # The rate of decay is twice as sensitive to rounding as the mean.
                found.value[far], found.scale[far] = 1, bounds[far]
                found.error[far] = -bounds[far] * max(1e-7, 2 * self._law.moment(1)[1])
            chosen, slopes = chosen[matters & ~remote], slopes[matters & ~remote]
            parts = self._on_side(side, density, asked[chosen], t[chosen], bounds[chosen], beside[chosen], slopes)
            for whole, part in zip(found, parts, strict=True):
                whole[chosen] = part
        return sides, found

    def _on_side(
        self, side: int, density: bool, asked: Array, t: Array, bounds: Array, beside: Array, slopes: Array
    ) -> Scaled:
        """Where the aim is missed, a second attempt knows the value's size, and takes a line with smaller terms."""
        best = Scaled(np.zeros(len(t)), np.full(len(t), np.inf), np.zeros(len(t)))
        sizes, pending = np.logaddexp(bounds - _BELOW_BOUND, beside), np.arange(len(t))
        for loss in _LOSSES:
            largest, allowed, again = np.maximum(bounds, beside) + loss, sizes + _LOG_ALIASING, []
            while len(pending):
                line, served = self._line(side, density, t[pending], largest[pending], allowed[pending])
                places, pending = pending[served], pending[~served]
                if line is None:
                    continue
                series, times = line.series, t[places]
                elapsed = self._bounds.elapsed(side, times)
                value, error, scale = line(asked[places], elapsed, beside[places], self._aim, loss == _LOSSES[-1])
                aliasing = self._bounds.aliasing(side, times, series.tilt, series.period) + slopes[places]
                avoidable = np.exp(aliasing - scale) * (100 if density else 2)
                error = np.where(np.isfinite(value + error), error + avoidable, np.inf)
                better = np.log(error) + scale <= np.log(best.error[places]) + best.scale[places]
                better &= np.isfinite(value + scale)
                for whole, part in zip(best, (value, error, scale), strict=True):
                    whole[places[better]] = part[better]
                size = np.logaddexp(np.log(np.maximum(abs(value), series.rounding(times))) + scale, beside[places])
                sizes[places] = np.fmin(size - slopes[places], sizes[places])
                again.append(places[np.log(error) + scale > size + math.log(2 * self._aim)])
            pending = np.sort(np.concatenate([pending, *again]))
        return best

    def _line(self, side: int, density: bool, t: Array, largest: Array, allowed: Array) -> tuple[_Line | None, Array]:
        """A line, and the mask of the sorted times that it serves. A new one serves the last time, and many more."""
        bounds = self._bounds
        elapsed, last = bounds.elapsed(side, t), np.arange(len(t)) == len(t) - 1

        def served(tilt: float, period: float) -> Array:
            small = bounds.at(side, t, np.array([tilt]))[:, 0] <= largest
            resolved = elapsed * _PERIOD_TO_TIME > period
            return small & resolved & (bounds.aliasing(side, t, tilt, period) <= allowed + 1)

        for line in self._lines:
            alike = (line.side, line.density) == (side, density)
            if alike and (mask := served(line.series.tilt, line.series.period)).any():
                return line, mask
        if not np.isfinite(largest[-1]):
            return None, last
        tilts = np.interp(np.arange(4 * len(bounds.tilts) - 3) / 4, np.arange(len(bounds.tilts)), bounds.tilts)
        tilts = tilts[(bounds.at(side, t[-1:], tilts)[0] <= largest[-1]) & (abs(tilts) * t[-1] > 0.02)]
        sample = np.unique(np.linspace(0, len(t) - 1, 32).astype(int))
        periods = bounds.periods(side, t[sample], tilts, allowed[sample])
        if not (shortest := periods[-1].min(initial=np.inf)) < np.inf:
            return None, last
        suits = (periods <= 1.5 * shortest) & (bounds.at(side, t[sample], tilts) <= largest[sample, None])
        suits &= (elapsed[sample] * _PERIOD_TO_TIME > shortest)[:, None] | last[sample, None]
        choice = np.argmax((suits.sum(axis=0) + shortest / periods[-1]) * suits[-1])
        tilt, period = float(tilts[choice]), float(periods[suits[:, choice], choice].max())
        self._lines.append(_Line(self._law, side, density, tilt, period, t[-1]))
        return self._lines[-1], served(tilt, period) | last
