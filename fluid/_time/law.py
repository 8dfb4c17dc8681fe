"""What is known about the time T of a descent without an inversion: its atoms, its moments, and its transforms."""

import math
from typing import NamedTuple

import numpy as np

from qtoeplitz import NotApplicableError
from qtoeplitz._base import EPS, Array, cached_property
from qtoeplitz.finite._dense import threads_for

from .cycles import decay_rates
from .descent import Descent
from .kinks import atoms, fastest_change, time_range
from .stacks import Points, PowerSeries
from .transform import Transform, transform

#: The three functions that are inverted, each apart from the atoms: P(T ≤ t), P(t < T < ∞) and the density.
BELOW, ABOVE, DENSITY = range(3)
#: The relative error that rounding leaves in a transform, unless a drift near zero magnifies it.
ROUNDING = 16 * EPS
#: A change of the rising speeds that is large enough to survive rounding. Its effect, scaled to ROUNDING, is measured.
_BIAS = 8 * ROUNDING
#: A stack holds about this many numbers, which stay in the cache.
_STACK = 2**14
#: Discounts share a stack if they lie within this factor.
_SPREAD = 2.0**40
#: The product of s and a time at which a transform is near its limit, while the rounding of s t is still small.
_FAR = 1e8
#: A sum below this may have lost terms to underflow.
_SMALLEST = 1e-290


class Scaled(NamedTuple):
    """Numbers and their absolute errors, each without a factor exp(``scale``)."""

    value: Array
    error: Array
    scale: Array


class Law:
    """The law of T. It is zero with probability ``at_once``, and otherwise the time of the descent, if there is one.

    ``times`` and ``masses`` are the atoms. ``spread`` is the chance of any other finite time, and ``never`` that of an
    infinite one.
    """

    def __init__(self, descent: Descent | None, at_once: float = 0.0) -> None:
        self.descent = descent if descent is not None and descent.arriving.any() else None
        self.times, self.masses = np.zeros(int(at_once > 0)), np.full(int(at_once > 0), at_once)
        self.spread, self.never, self.spread_error, self.never_error = 0.0, 1 - at_once, 0.0, 0.0
        self.earliest, self.latest, self.is_critical, self.is_certain = 0.0, 0.0, False, at_once == 1
        if self.descent is not None:
            with np.errstate(all="ignore"):
                self._find_chances(self.descent)
        self.ending = min(self.spread + self.masses.sum(), 1.0) if self.never else 1.0

    def _find_chances(self, descent: Descent) -> None:
        times, masses = atoms(descent)
        self.times, self.masses = np.append(self.times, times), np.append(self.masses, masses)
        self.earliest, self.latest = time_range(descent)
        drifts = descent.far_drifts()
        self.is_critical = 0 in drifts
        self.is_certain = not descent.can_stray and max(drifts, default=0) <= 0
        if self.is_certain and self.masses.sum() < 0.5:
            self.spread, self.never = 1 - self.masses.sum(), 0.0
            return
        found = [self._transform(Points(np.zeros(1)), bias) for bias in (0, _BIAS)]
        spread, never = np.array([(f.others * np.exp(f.scale), f.missing) for f in found])[..., 0].T
        if self.is_certain:
            spread, never = np.where(np.isfinite(spread), spread, 1 - self.masses.sum()), np.zeros(2)
        if not np.isfinite(spread + never).all():
            raise NotApplicableError(
                "the level leaves some range of levels only with chances too small for a float, so no method can tell "
                "whether it ever reaches `until`; narrow that range, or use first_passage with s > 0"
            )
        self.spread, self.never = float(spread[0]), float(never[0])
        self.spread_error, self.never_error = (float(abs(a - b)) * ROUNDING / _BIAS for a, b in (spread, never))

    @cached_property
    def fastest(self) -> float:
        """The largest rate at which anything changes."""
        return 0.0 if self.descent is None else fastest_change(self.descent)

    @cached_property
    def phase_decays(self) -> Array:
        """The `decay_rates` of the phase."""
        assert self.descent is not None
        return decay_rates(self.descent)

    def _transform(self, stack: Points, bias: float) -> Transform:
        assert self.descent is not None
        with np.errstate(all="ignore"), threads_for(len(self.descent.start)):
            return transform(self.descent, stack, bias)

    def transforms(self, s: Array, biased: bool = False) -> list[Scaled]:
        """The transforms of the three functions, none at s = 0. They are NaN at a real s where they diverge."""
        assert self.descent is not None
        step, found = max(_STACK // len(self.descent.start) ** 2, 1), np.empty((3, len(s)), s.dtype)
        groups = (np.log(abs(s)) - np.log(abs(s).min())) // math.log(_SPREAD)
        for group in np.unique(groups):
            places = np.flatnonzero(groups == group)
            for part in np.array_split(places, -(-len(places) // step)):
                found[:, part] = self._transform(Points(s[part]), _BIAS * biased)[1:]
        value, scale, missing = found[0], found[1].real, found[2]
        value = np.where(abs(value) > _SMALLEST, value, np.nan) if s.dtype.kind != "c" else value
        # The upper tail is a difference, of the chances of ending or of their complements. The smaller terms are taken.
        top = np.maximum(scale, math.log(self.spread))
        whole, part = np.exp(math.log(self.spread) - top), value * np.exp(scale - top)
        error = ROUNDING * (whole + abs(part)) + self.spread_error * np.exp(-top)
        straight = np.expm1(-s[:, None] * self.times) @ self.masses
        other_error = ROUNDING * (abs(missing) + self.never + abs(straight)) + self.never_error
        better = (other_error * np.exp(-top) < error) & (abs(missing) > _SMALLEST)
        rest = np.where(better, (missing - self.never + straight) * np.exp(-top), whole - part)
        error, turn, size = np.where(better, other_error * np.exp(-top), error), abs(s) / s, np.log(abs(s))
        return [
            Scaled(value * turn, ROUNDING * abs(value), scale - size),
            Scaled(rest * turn, error, top - size),
            Scaled(value, ROUNDING * abs(value), scale),
        ]

    def first_density(self) -> tuple[float, float]:
        """The density at the earliest time t, and its relative error. It is the limit of s exp(st) E[exp(-sT)]."""
        s = _FAR * (1 / self.earliest if self.earliest else self.fastest or 1.0) / np.array([1.0, 2, 4])
        value, _, scale = self.transforms(s)[DENSITY]
        near, middle, far = np.nan_to_num(value * np.exp(scale + s * self.earliest + np.log(s)))
        if near <= 0.6 * middle:  # it falls like 1 / s at least
            return 0.0, 0.0
        return float(2 * near - middle), float(abs(2 * near - 3 * middle + far) / near)

    @cached_property
    def typical(self) -> float:
        """A time to start a search from, counted from the earliest one."""
        with np.errstate(all="ignore"):
            mean = self._rough_mean - self.earliest if self.spread and not self.is_critical else 0.0
        return mean if 0 < mean < np.inf else self.earliest or 1 / (self.fastest or 1.0)

    def rounding_effect(self, kind: int, tilt: float) -> float:
        """By what share the rounding of the drifts can change a transform at a real point."""
        plain, biased = (self.transforms(np.array([tilt]), flag)[kind] for flag in (False, True))
        change = float(abs(biased.value / plain.value * np.exp(biased.scale - plain.scale) - 1)[0])
        return change * ROUNDING / _BIAS if change < 0.1 else np.inf

    def moment(self, order: int) -> tuple[float, float]:
        """E[T ** order | T < ∞], and its relative error."""
        if not self.spread:
            return float(self.masses @ self.times**order / self.ending), ROUNDING
        if self.is_critical:
            return np.inf, 0.0
        # In a unit of time near the ratio of successive coefficients, none of them overflows or underflows.
        unit, log_factorial = self._rough_mean, math.lgamma(order + 1)
        for lower in sorted({2, order // 4} & set(range(2, order))):
            unit *= float(np.exp(np.diff(self._log_coefficients(lower, unit, 0.0))[-1]))
        if not 0 < unit < np.inf:
            return (np.inf if unit else 0.0), 0.0 if unit == 0 or self._overflows() else np.inf
        plain, biased = (self._log_coefficients(order, unit, bias)[-1] for bias in (0.0, _BIAS))
        value = float(np.exp(plain + log_factorial + order * math.log(unit) - math.log(self.ending)))
        if not value < np.inf:
            return np.inf, 0.0
        change = abs(biased - plain)
        return value, (float(change) / _BIAS + order) * ROUNDING if change < 0.1 else np.inf

    @cached_property
    def _rough_mean(self) -> float:
        """The mean given that T is finite. A rare passage overflows on the way to it, unless the unit is large too."""
        means = (unit * np.exp(np.diff(self._log_coefficients(1, unit, 0.0))[0]) for unit in (1.0, 1e150, 1e290))
        return float(next((mean for mean in means if mean < np.inf), np.inf))

    def _overflows(self) -> bool:
        """Whether the upper tail's transform confirms that the mean is near the largest float or beyond."""
        value, _, scale = self.transforms(np.array([_SMALLEST]))[ABOVE]
        return bool(np.log(value[0] / self.ending) + scale[0] > -math.log(_SMALLEST) / 2)

    def _log_coefficients(self, order: int, unit: float, bias: float) -> Array:
        """log E[(T / unit)**k / k!; T < ∞], for k up to this order."""
        found = self._transform(PowerSeries(order, unit), bias)
        return np.log(found.straight + found.others) + found.scale
