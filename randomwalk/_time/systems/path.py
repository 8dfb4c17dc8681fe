"""A system followed through time, one stretch after another, each by the cheaper of two methods."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz import ConvergenceError, TooLargeError
from qtoeplitz._base import Array

from ..._budget import report
from ..._sums import Estimate
from .efforts import MAX_COST
from .segments import DENSITY, ENDED, SHIFT, Curve, Segment, by_arnoldi, by_steps, step_count, stride_of
from .starts import Start
from .system import Model, Resolvent, System

#: The first stretch has about this many moves, and one on a long list that is still growing has the second number.
_FIRST_MOVES, _GROWING_MOVES = 64, 300
#: Uniformisation is more accurate than Arnoldi's method, so it is kept while it costs less than this.
_CHEAP = 3e7
#: A stretch by Arnoldi lets the chance of going on fall by about exp of this, so that its error stays relative.
_DECAY = 4.0
#: A law that outgrows its list is travelling, and Arnoldi's method then takes this many times longer.
_TRAVELLING = 5
_MAX_TRIES = 200
#: A stretch whose steps magnify rounding by more than this is shortened.
_MAX_GROWTH = 10
#: An integral is complete when what still goes on could add no more than this share of it.
_NEGLIGIBLE = 1e-17


@dataclass(frozen=True)
class _ExponentialTail:
    """The curve from where every entry of the law falls at one ``rate``, which is known to a relative ``error``."""

    rate: float
    error: float
    discrete: bool

    def __call__(self, times: Array) -> tuple[Array, Array]:
        """The first and last rows lack the factor exp(`log`)."""
        values = np.array([np.ones(len(times)), -np.expm1(self.log(times)), np.full(len(times), self.rate)])
        return values, values * self.error * np.array([1 - self.log(times), 1 + 0 * times, 1 - self.log(times)])

    def log(self, times: Array) -> Array:
        return np.maximum(times * (math.log1p(-self.rate) if self.discrete else -self.rate), -1e25)


class _Stretch(NamedTuple):
    """A curve from ``start`` on, in units of exp(``scale``), with what had ended before it and the errors."""

    start: float
    curve: Curve
    scale: float
    ended: float
    ended_error: float
    relative: float
    lost: float


class Path:
    """The law x exp(``scale``) at some ``time``. It is off by a ``relative`` error, and by at most ``lost`` in all.

    With ``curves`` it keeps the law of the time at which it enters the target. ``ended`` is the chance that it has
    done so, and ``going`` times exp(``scale``) the chance that it has not. If instead it ``integrates``, it gives the
    integrals of the law from time zero in place of the laws.
    """

    def __init__(
        self, model: Model, x: Array, start: Start, ended: float = 0.0, curves: bool = False, integrates: bool = False
    ) -> None:
        self.integrates, self.integral = integrates, np.zeros(len(x) * integrates)
        self.model: Model | None = model
        self.x, self.lost, self.ended, self.curves = x, start.missing, ended, curves
        self.time = self.changed_at = self.scale = self.ended_error = self.cost = 0.0
        self.relative, self._grew_at = start.relative, 0.0
        self.going, self.budget, self.stretches = float(np.sum(x)), MAX_COST, list[_Stretch]()
        #: The length of the next stretch, and the factor by which the one after it is longer.
        self._length, self._growth = 0.0, 4.0
        self._solver: tuple[tuple[System, int, float], Resolvent] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy keeps the curves, but cannot go on."""
        return vars(self) | {"model": None, "x": None, "_solver": None}

    @property
    def log_going(self) -> float:
        """The logarithm of the chance of going on."""
        return self.scale + math.log(self.going) if self.going > 0 else -math.inf

    @property
    def has_levelled_off(self) -> bool:
        """Whether the chance of having ended has nearly stopped rising, though it is short of one."""
        last = self.ended - self.stretches[-1].ended if self.stretches else math.inf
        return self.ended > 0 and last < 1e-3 * min(self.ended, math.exp(self.log_going))

    def _pay(self, cost: float) -> None:
        if not self.cost + cost <= self.budget:
            raise TooLargeError(
                f"following the chain beyond the time {self.time:.3g} would take over {self.budget:.0e} operations, "
                "which is the limit; take a shorter time"
            )
        self.cost += cost

    def _solve(self, system: System, stride: int, shift: float) -> Resolvent:
        if self._solver is None or self._solver[0] != (system, stride, shift):
            self._solver = None  # free the old factors first
            self._solver = (system, stride, shift), (system.power(stride) or system).solver(shift)
        return self._solver[1]

    @property
    def _is_growing(self) -> bool:
        """Whether the model has lately turned a stretch down."""
        return self._grew_at > self.time / 2

    def _try_stretch(self, model: Model, length: float, due: Array) -> tuple[float, Segment | None]:
        """One stretch of about this length by the cheaper method, with the vectors at the times ``due`` within it."""
        system, x = model.system, self.x
        hazard = x @ system.exits / max(x @ system.mass, 1e-300)
        length = min(length, 100 / hazard) if hazard > 0 else length
        leap = min(length, _DECAY * (2 if system.signed else 1) / hazard) if hazard > 0 else length
        if system.discrete:
            length, leap = float(math.ceil(length)), 6 * system.period * (leap // (6 * system.period))
        cost = step_count(system, length) * system.step_cost
        age = self.time - self.changed_at
        if leap and (age or not self.curves) and cost > _CHEAP:
            rival = system.solver_cost(SHIFT / leap) * length / leap * (_TRAVELLING if self._is_growing else 1)
            if cost > rival and (stride := stride_of(system, x) if system.discrete else 1):
                shift = 2.0 ** round(math.log2(SHIFT * stride / leap))
                self._pay(system.solver_cost(shift))
                solve, times = self._solve(system, stride, shift), np.append(due[due <= leap], leap)
                return leap, by_arnoldi(system, solve, shift, x, times, stride, self.curves, self.integrates)
        first = _FIRST_MOVES / system.speed
        if cost > _CHEAP:  # a shorter stretch may leave the law smooth enough for Arnoldi's method
            length = min(length, 4 * (age + first))
        if cost > _CHEAP / 4 and self._is_growing and model.may_grow:  # a stretch that outgrows its list is wasted
            length = min(length, max(min(_GROWING_MOVES / system.speed, 3 * self.time + first), self.time / 4))
        length = float(math.ceil(length)) if system.discrete else length
        system, length = system.during(self.time, length)
        self._pay(step_count(system, length) * system.step_cost)
        segment = by_steps(system, x, np.append(due[due <= length], length), self.curves, self.integrates)
        return length, segment if system.growth < _MAX_GROWTH else None

    def advance(self, due: Array | None = None) -> list[Array]:
        """Go one stretch further, and no further than the last of some times. Return the vectors at those passed."""
        if (model := self.model) is None:
            raise TooLargeError(
                f"this pickled copy holds the law only up to the time {self.time:.3g}; ask the original"
            )
        due = np.zeros(0) if due is None else (due - self.time).clip(0)
        length = self._length or _FIRST_MOVES / model.system.speed
        if len(due):  # modes have no list to grow, so they may leap to the next time
            length = min(max(length, due[due <= 8 * due[0]][-1] * (model.system.signed and self._growth > 1)), due[-1])
            length = due[-1] if due[-1] < 1.25 * length and self._growth > 1 else length
        for _ in range(_MAX_TRIES):
            system = model.system
            self.x = np.pad(self.x, (0, len(system.mass) - len(self.x)))
            with np.errstate(all="ignore"):
                length, segment = self._try_stretch(model, length, due)
            if segment is None:
                self._pay(2e8 + 2e4 * len(self.x))  # Arnoldi's method has not converged on its largest basis
                length, self._growth = length / 4, 1.0
            elif not (
                np.isfinite(segment.vectors).all() and abs(segment.vectors[-1] @ system.mass) * math.exp(self.scale) < 2
            ):
                break
            else:
                if model.accepts(segment.vectors[-1], self._size_of_answer(system, segment, length)):
                    return self._record(model, length, segment, due)
                self._grew_at = self.time + length
        raise ConvergenceError(
            f"the chain could not be followed accurately beyond the time {self.time:.3g}; take a shorter time"
        )

    def _size_of_answer(self, system: System, segment: Segment, length: float) -> float:
        """The size of the answer so far, in units of the law: the chance of having ended, or a mean over time."""
        if segment.curve:
            return self.ended / max(math.exp(self.scale), 1e-300) + segment.curve(np.array([length]))[0][ENDED, 0]
        if segment.integrals is not None:
            return float(self.integral @ system.mass[: len(self.integral)] + segment.integrals[-1] @ system.mass) / (
                self.time + length
            )
        return 1.0

    def through(self, times: Array) -> Iterator[tuple[Array, float, float]]:
        """The vector at each of some increasing times, with its relative error and what it may have lost."""
        done = int(np.count_nonzero(times <= self.time))
        yield from [(self.integral if self.integrates else self.x, self.relative, self.lost)] * done
        while done < len(times):  # each pass pays from the budget
            if self.integrates and abs(self.going) * times[-1] < _NEGLIGIBLE * abs(self.integral.sum()):
                yield from [(self.integral, self.relative, self.lost + abs(self.going))] * (len(times) - done)
                return
            vectors = self.advance(times[done:])
            done += len(vectors)
            yield from ((x, self.relative, self.lost) for x in vectors)

    def _record(self, model: Model, length: float, segment: Segment, due: Array) -> list[Array]:
        system, factor, before, x = model.system, math.exp(self.scale), self.x, segment.vectors[-1]
        self.lost += model.take_lost(x) * factor
        self.relative += segment.relative
        if self.curves and segment.curve:
            self._keep(segment.curve)
            (_, ended, _), (_, error, _) = (part[:, 0] for part in segment.curve(np.array([length])))
            self.ended, self.ended_error = self.ended + ended * factor, self.ended_error + error * factor
        self.lost += segment.absolute * factor
        passed = len(segment.vectors) - 1
        self.time += due[passed - 1] if passed and due[passed - 1] == length else length
        self.x, self.going = x, float(x @ system.mass)
        if self.curves and (size := float(np.abs(x).max())) > 0:
            self.x, self.going, self.scale = x / size, self.going / size, self.scale + math.log(size)
        # While the law keeps its shape, the stretches lengthen ever faster.
        kept = np.abs(self.x / max(self.going, 1e-300) - before / max(before @ system.mass, 1e-300)).sum() < 1e-9
        self._length = max(length * self._growth, 3 * (self.time - self.changed_at) * (self._growth > 1))
        self._growth = min(self._growth**2, 1e6) if kept and self._growth > 1 else min(self._growth * 1.5, 4)
        if self.curves and not system.signed:
            self._finish(system, before, x)
        report(self.lost + self.relative)
        if segment.integrals is None:
            return list(segment.vectors[:-1])
        *integrals, self.integral = segment.integrals + np.pad(self.integral, (0, len(x) - len(self.integral)))
        return integrals

    def _keep(self, curve: Curve) -> None:
        self.stretches.append(
            _Stretch(self.time, curve, self.scale, self.ended, self.ended_error, self.relative, self.lost)
        )

    def _finish(self, system: System, before: Array, after: Array) -> None:
        """End with an exponential if nothing is left, or if every entry has fallen by one and the same factor."""
        used = (before != 0) | (after != 0)
        with np.errstate(all="ignore"):
            ratios = after[used] / before[used]
        if not after.any():
            self.scale, rate, error = -1e29, 0.0, 0.0
        elif ratios.min() > 0 and ratios.max() < 0.5 and (spread := ratios.max() / ratios.min() - 1) < 1e-10:
            rate, error = self.x @ system.exits / self.going, 4 * spread + 1e-13
            self.scale += math.log(self.going)
        else:
            return
        if not system.discrete or (np.abs(system.step(self.x) - (1 - rate) * self.x) <= 1e-10 * self.x).all():
            self._keep(_ExponentialTail(rate, error, system.discrete))
            self.time, self.going = math.inf, 0.0
        else:
            self.scale -= math.log(self.going)

    def curve(self, times: Array) -> list[Estimate]:
        """The chance of going on, that of having ended, and the rate of ending, at times that have been passed."""
        found = [Estimate.zeros(len(times)) for _ in range(3)]
        which = np.searchsorted([stretch.start for stretch in self.stretches], times, "right") - 1
        for k in np.unique(which).tolist():
            start, curve, scale, ended, ended_error, relative, lost = self.stretches[k]
            here = np.flatnonzero(which == k)
            values, errors = curve(times[here] - start)
            errors, ones = errors + relative * np.abs(values), np.ones(len(here))
            fallen = curve.log(times[here] - start) if isinstance(curve, _ExponentialTail) else 0 * ones
            for row, scales in enumerate((scale + fallen, scale * ones, scale + fallen)):
                part = Estimate(values[row], errors[row], scales).masked((values[row] != 0) | (errors[row] != 0))
                before = (
                    (ended * ones, (ended_error + relative * ended) * ones) if row == ENDED else (0 * ones, 0 * ones)
                )
                # What was lost could end at any time, though hardly faster than the rest has so far.
                unknown = lost * (4 / np.maximum(times[here], 1e-300) if row == DENSITY and start else 1)
                found[row].put(here, part.plus(Estimate.of(before[0], before[1] + unknown)))
        return found
