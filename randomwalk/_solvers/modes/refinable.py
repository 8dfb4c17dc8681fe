"""A law that is known from two solves or more, and that solves again when they disagree on a value."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz._base import EPS, Array, cached_property

from ..._budget import SECOND
from ..._model import Caching, Frame
from ..._spaces import Solution
from ..._sums import LOG_UNDERFLOW, SAFETY, Estimate, Piece, Source, Weights, points
from ..._tracing import at_least, negated, some_point
from .plans import ModesProblem, Pair, Plan, cut_plan, samples, try_solve

#: Tilted modes hold the law times exp(t n). These are the values of t, as shares of minus the log of the decay rate.
_TILTS = (0.5, 0.9, 0.99)


class _Limit(NamedTuple):
    """A further solve may take this much ``work``, or so many ``times`` that of the first solve if that is more."""

    work: float
    times: float


#: For a value that already meets the tolerance; for one that misses it, with dense and with compact modes.
_CHEAP, _NEEDED, _NEEDED_COMPACT = _Limit(0.15 * SECOND, 0.5), _Limit(3 * SECOND, 8), _Limit(15 * SECOND, 4)
#: For a law that is the start of a transient problem.
_AS_START = _Limit(5 * SECOND, 0)
#: A solve with more work than this has large blocks. Probabilities below 4e-8 are not worth one on compact modes.
_LARGE, _LOG_TOO_SMALL = 4 * _CHEAP.work, -17.0
#: A value is refined until it is within this share of the tolerance, so that few agree by chance.
_TARGET = 1e-2
#: The most states in one call whose small probabilities get further solves. A larger window keeps its absolute error.
_MAX_REFINED_STATES = 64 * 64
#: Larger probabilities are as accurate as the means.
_SMALL_PROBABILITY = 1e-4
#: Among many entries, two solves may agree on one by chance this many times better than they are.
_CHANCE = 1000
#: A counter up to this value is far inside every cut.
_NEAR_AXIS = 8

Query = Callable[[Solution, Array], Estimate]


def _independent(first: Solution, second: Solution) -> bool:
    """Whether two solves hold no counter in the same modes, whose error they would share."""
    one, other = (
        {(axis, b.resolution) for axis, b in zip(s.order[1:], s.bases, strict=True) if b.resolution.spacing}
        for s in (first, second)
    )
    return not one & other


def _with_cut_error(found: Estimate, solution: Solution, joint: Callable[[], ArrayLike]) -> Estimate:
    """Add the probability at a solve's cuts to the errors of the sums that are ``joint``: far out in two counters.

    The likeliest way to such states can lead past two cuts of different lengths, which then agree on a wrong value.
    """
    mass = solution.mass_at_cuts
    return found.plus(Estimate.of(np.zeros(len(found.value)), np.multiply(mass, joint()))) if mass else found


def _avoids_axes(pieces: Sequence[Piece], count: int) -> bool:
    """Whether a function is zero wherever at most one of the counters is large."""
    small = [negated(at_least(axis, count, _NEAR_AXIS + 1)) for axis in range(count)]
    near = ((*p.region, *rest) for p in pieces if p.polynomial for rest in itertools.combinations(small, count - 1))
    return all(some_point(region, count) is None for region in near)


def _tilt(plan: Plan, axes: list[int], share: float, log_decay: Callable[[int], float]) -> Plan:
    """The plan with these counters tilted by a share of their rates of decay."""
    resolutions = []
    for axis, resolution in zip(plan.order[1:], plan.resolutions, strict=True):
        if axis in axes and resolution.spacing and (log := log_decay(axis)) > 0:
            far = max(3 + 3 / ((1 - share) * log), 4 * resolution.period)
            resolution = resolution._replace(tilt=share * log, far=far)
        resolutions.append(resolution)
    return plan._replace(resolutions=tuple(resolutions))


class RefinableSolution(Source, Caching):
    """Sums from the solve ``fine``, whose error is its distance from ``coarse``; they may be the same exact solve.

    With the ``origin`` of the two, it can make further solves.
    """

    def __init__(
        self, fine: Solution, coarse: Solution, tol: float, origin: tuple[ModesProblem, Pair] | None = None
    ) -> None:
        self.fine, self.coarse, self.tol, self.origin = fine, coarse, tol, origin
        self._solved: dict[Plan, Solution | None] = {}
        self.iterations, self.residual = fine.levels.iterations, fine.levels.residual
        self.resolution = 1e-15 if fine.signed or (origin is not None and coarse is not fine) else 1e-300

    @property
    def _problem(self) -> ModesProblem:
        assert self.origin is not None
        return self.origin[0]

    @property
    def _is_compact(self) -> bool:
        return self.origin is not None and self.origin[1].setting.compact

    def _work(self, plan: Plan) -> float:
        return plan.work(self._problem)

    def rough(self) -> "RefinableSolution":
        other = RefinableSolution(self.fine, self.coarse, 0.5, self.origin)
        other._solved = self._solved
        return other

    @cached_property
    def _reference(self) -> Solution:
        """The solve against which entries are measured: a finer one if that is affordable."""
        return (self.origin and self._solution(self._with_level(self.fine.order[0], 1), _CHEAP)) or self.coarse

    def finest(self) -> list[Solution]:
        """The solves from which to start a transient problem, the best first. Compact modes gain a stage for it."""
        if not self.fine.signed:
            return [self.fine]
        finer = self._solution(self._with_level(self.fine.order[0], 1), _AS_START) if self._is_compact else None
        if finer is None or not np.allclose(finer.means, self.fine.means, _TARGET * self.tol, 0):
            return [self.fine, self.coarse]
        return [finer, self.fine]

    def tilted(self) -> list[Solution]:
        """Two solves to follow in time that keep their digits in far tails, the best first; or none if too costly."""
        if self.origin is None:
            return []
        level, *others = self.fine.order
        plans = [_tilt(self._with_level(level, extra), others, _TILTS[1], self._slope_of_tail) for extra in (2, 1)]
        solutions = [solution for plan in plans if (solution := self._solution(plan)) is not None]
        return solutions if len(solutions) == len(plans) else []

    @cached_property
    def _first(self) -> Plan:
        return Plan(tuple(self.fine.order), tuple(basis.resolution for basis in self.fine.bases))

    def _affords(self, plan: Plan, limit: _Limit) -> bool:
        least, times = _NEEDED_COMPACT if self._is_compact and limit is _NEEDED else limit
        return plan != self._first and self._work(plan) <= max(least, times * self._work(self._first))

    def _solution(self, plan: Plan, limit: _Limit = _NEEDED) -> Solution | None:
        """A further solve, or None if it is too costly or fails."""
        if not self._affords(plan, limit):
            return None
        if plan not in self._solved:
            self._solved[plan] = try_solve(self._problem, plan)
        return self._solved[plan]

    def _with_level(self, level: int, extra: int) -> Plan:
        """The first plan with another level, or so many stages further on."""
        assert self.origin is not None
        return self.origin[1].setting.plan(self._problem, level, extra)

    def _log_decay(self, axis: int) -> float:
        """Minus the logarithm of a counter's decay rate: from R where it can be the level, else from its tail."""
        plan = None if self.fine.order[0] == axis else self._with_level(axis, 0)
        if solution := self.fine if plan is None else self._solution(plan, _Limit(_CHEAP.work, 2)):
            stride = 64 * int(1 + abs(solution.means[axis]))
            rows, logs = solution.levels.rows.states(np.array([stride, 2 * stride]))
            near, far = np.log(np.abs(rows).max(axis=1, initial=1e-300)) + logs
            return min((near - far) / stride, 70)
        return self._slope_of_tail(axis)

    def _slope_of_tail(self, axis: int) -> float:
        """Minus the slope of the logarithm of a counter's tail, where that is last above 1e-9."""
        k = np.unique(np.ceil(1.2 ** np.arange(90)).astype(int))
        weights = [Weights(k if other == axis else np.zeros(1, int)) for other in range(len(self.fine.order))]
        tails = self.fine.sums(weights).plain()[0]
        last = max(int(np.argmin(tails > 1e-9)) - 1, 1)
        return math.log(abs(tails[last - 1] / tails[last]) + EPS) / (k[last] - k[last - 1])

    def _tilted(self, level: int, axes: list[int]) -> Iterator[Plan]:
        for k, share in enumerate(_TILTS):
            yield _tilt(self._with_level(level, k - 1 if self._is_compact else 0), axes, share, self._log_decay)

    def _plans(self, axis: int | None) -> Iterator[Plan]:
        """Further plans for a sum that reaches far along this counter, the most promising first."""
        if self.origin is None or len(self.fine.order) < 2:
            return
        problem, (level, *others) = self.origin[0], self.fine.order
        far = level if axis is None else axis
        rest = [k for k in range(len(self.fine.order)) if k != far]

        def cuts(top: int, size: int) -> Plan:
            return cut_plan(problem, top, [size] * len(self.fine.order))

        if self._is_compact:
            yield from (self._with_level(far, extra) for extra in range(-1 if far != level else 1, 4))
        elif far != level:
            yield from (self._with_level(far, extra) for extra in (0, -1))
        # Beside light counters a short cut is cheaper than modes, and accurate in every entry.
        if (size := 16 + int(50 / math.log1p(1 / max(*self.fine.tail_lengths[rest], 1e-9)))) <= 80:
            yield from (cuts(far, size), cuts(far, size * 3 // 2))
        if far != level:
            yield from self._tilted(level, [far])
        yield from self._tilted(far, rest)
        if far == level:
            yield from (self._with_level(others[0], extra) for extra in (0, -1))
            yield from self._tilted(others[0], [far])
        if len(rest) == 1:
            yield from (cuts(top, size) for size in (32, 64, 128, 256) for top in (far, rest[0]))

    def _plans_for_states(self, counters: Sequence[Array]) -> Iterator[Plan]:
        """Plans for some states: first two cuts whose ends are far rarer than any of them, then those for a tail."""
        tops = [int(values.max()) for values in counters]
        level, decays = tops.index(max(tops)), np.log1p(1 / self.fine.tail_lengths.clip(1e-3))
        rarest = float((decays @ counters).max())  # about minus the logarithm of the least probability
        for depth in (1.1 * rarest + 25, 1.3 * rarest + 35):
            yield cut_plan(self._problem, level, [4 + int(min(depth / decay, 1e6)) for decay in decays])
        yield from self._plans(level)

    def _within(self, plans: Iterator[Plan], work: float) -> Iterator[Plan]:
        """Those of the plans that fit in this much work together."""
        for plan in plans:
            if (cost := self._work(plan) + SECOND / 200) <= work:  # even the smallest takes milliseconds
                work -= cost
                yield plan

    def _measure(self, query: Query, count: int, plans: Iterator[Plan], floor: float) -> Estimate:
        """Each of some sums from the solve with the least error. The ``plans`` are solved in turn while any misses.

        The error of a solve is its own estimate, plus its distance from the nearest independent solve.
        """
        which = np.arange(count)
        with np.errstate(all="ignore"):
            best = query(self.fine, which)
            if self.coarse is self.fine:
                return best
            solutions = [self.fine, self.coarse]
            found = [best, query(self.coarse, which)]
            best = best.against(found[1])
            costly = self.origin is not None and self._work(self._first) > _LARGE
            while True:  # each pass takes one of the few plans
                part = best.take(which)
                errors = np.where(part.log_bound() <= floor, 0, part.relative_error())
                pending = ~(errors <= (1 if costly else _TARGET) * self.tol)
                which, found = which[pending], [estimate.take(pending) for estimate in found]
                if not len(which) or (plan := next(plans, None)) is None:
                    return best
                wanted = ~(errors[pending] <= self.tol) | self._affords(plan, _CHEAP)
                tiny = self._is_compact and part.log_bound()[pending].max() < _LOG_TOO_SMALL
                if not wanted.any() or (tiny and not self._affords(plan, _Limit(_LARGE, _CHEAP.times))):
                    continue
                if (solution := self._solution(plan)) is None:
                    continue
                new = query(solution, which)
                # A sum must not depend on which others come with it. A zero may only show that a cut is too short.
                new = new._replace(value=np.where(wanted & (new.value != 0), new.value, np.nan))
                for old, earlier in zip(found, solutions, strict=True):
                    for one, other in ((old, new), (new, old)) if _independent(earlier, solution) else ():
                        best.improve(which, one.against(other))
                found.append(new)
                solutions.append(solution)

    def sums(self, weights: Sequence[Weights], phases: Array | None = None, floor: float = LOG_UNDERFLOW) -> Estimate:
        picks = phases is not None and phases.dtype.kind == "i"
        count = max([len(w.start) for w in weights] + [len(phases) if picks and phases is not None else 1])

        def query(solution: Solution, which: Array) -> Estimate:
            own = [w.take(which) for w in weights]
            found = solution.sums(own, phases[which] if picks and phases is not None else phases, floor)
            return _with_cut_error(found, solution, lambda: sum(w.start > _NEAR_AXIS for w in own) > 1)

        reaches = [int(w.start.max(initial=0)) + w.degree for w in weights]
        axis = reaches.index(max(reaches)) if reaches else None
        if axis is not None and (twin := self._equivalent(axis)) != axis:
            weights, axis = [weights[{axis: twin, twin: axis}.get(k, k)] for k in range(len(weights))], twin
        return self._measure(query, count, self._plans(axis), floor)

    def _equivalent(self, axis: int) -> int:
        """A counter with the same law as this one: the level, if the two can be exchanged."""
        if self.origin is None:
            return axis
        kinds = self.origin[0].kinds
        return next(other for other in self.fine.order if kinds[other] == kinds[axis])

    def mean(self, axis: int, count: int) -> Estimate:
        value, error, _ = self.fine.moments[axis]
        error += SAFETY * abs(value - self.coarse.means[axis])
        if error <= _TARGET * self.tol * value:
            return Estimate(np.array([value]), np.array([error]), np.zeros(1))
        return super().mean(axis, count)

    def probabilities(self, frame: Frame, columns: Sequence[Array], errors: bool, floor: float) -> Estimate:
        """Modes have an absolute error, so the probabilities that it spoils are taken from further solves."""
        result, count = super().probabilities(frame, columns, errors, floor), len(columns[0])
        if self.origin is None or not self.fine.signed or count > _MAX_REFINED_STATES:
            return result
        phases, *counters = frame.locate_all(columns).T
        which = np.flatnonzero((phases >= 0) & (np.abs(result.plain()[0]) < _SMALL_PROBABILITY))
        if not len(which := which[frame.occurs(phases[which], [k[which] for k in counters])]):
            return result

        def query(solution: Solution, among: Array) -> Estimate:
            found = solution.sums([points(k[which[among]]) for k in counters], phases[which[among]], floor)
            return _with_cut_error(found, solution, lambda: True)

        with np.errstate(all="ignore"):
            first = self._measure(query, len(which), iter(()), floor)
            spoiled = ~(first.relative_error() <= self.tol)
            if not len(which := which[spoiled]):
                return result
            work = max(SECOND, 8 * self._work(self._first)) / math.sqrt(count)
            plans = self._within(self._plans_for_states([k[which] for k in counters]), work)
            found = self._measure(query, len(which), plans, floor)
            better = found.log_error() + math.log(_CHANCE) < first.take(spoiled).log_error()
        which, found = which[better], found.take(better)
        # The error at the origin stays absolute, since it serves as a bound for all the entries of a window.
        sure = (_CHANCE * found.relative_error() <= self.tol) & np.any([k[which] for k in counters], axis=0)
        found = found._replace(error=self.tol * np.abs(found.value))
        if errors:
            (old, error), new = result.take(which[~sure]).plain(), found.take(~sure).plain()[0]
            found.put(~sure, Estimate.of(new, error + np.abs(new - old)))
        result.put(which, found)
        return result

    def entries(self, phases: Array, counters: Sequence[Array], errors: bool, floor: float = LOG_UNDERFLOW) -> Estimate:
        weights = list(map(points, counters))
        with np.errstate(all="ignore"):
            result = self.fine.sums(weights, phases, floor)
            if not errors or self.coarse is self.fine:
                return result
            value, error = result.plain()
            if not self.fine.signed:
                gaps = np.abs(value - self.coarse.sums(weights, phases).plain()[0])
                return Estimate.of(value, error + SAFETY * gaps)
            levels, inverse = np.unique(counters[self.fine.order[0]], return_inverse=True)
            bulk, worst = self._bulk
            margins = np.full(len(levels), worst)
            margins[levels > bulk] = self._level_errors(levels[levels > bulk])
            return Estimate.of(value, error + margins[inverse])

    @cached_property
    def _bulk(self) -> tuple[int, float]:
        """The last level before the law starts to decay, and the largest error of any entry."""
        bulk = len(self.fine.levels.rows.head) + int(self.fine.means[self.fine.order[0]])
        levels = np.unique(np.append(np.linspace(0, bulk, 24), np.geomspace(1, 4 * bulk + 4, 12)).astype(int))
        return bulk, float(self._level_errors(levels).max() + 8 * EPS * np.abs(self.fine.levels.rows.at(levels)).max())

    def _level_errors(self, levels: Array) -> Array:
        """A bound for the entries of each level. Solves can agree on an entry by chance, but not on several levels."""
        places = samples(self.fine)
        size = math.prod(map(len, places)) * self.fine.shape[0]

        def worst(part: Array) -> Array:
            gaps = np.abs(self.fine.grid(part, places) - self._reference.grid(part, places))
            return gaps.reshape(len(part), size).max(axis=1)

        def near(part: Array) -> Array:
            # Rounding that both solves share can outlast their difference, so a much earlier level counts too.
            around = part - np.minimum(part * 3 // 4, 32), part - 1 - part // 8, part, part + 1
            return np.max([worst(k.clip(0)) for k in around], axis=0)

        parts = np.array_split(levels, 1 + len(levels) * size // 2**22)
        return 4 * SAFETY * np.concatenate([near(part) for part in parts])

    def integrals(self, functions: Sequence[Sequence[Piece]], floor: float = LOG_UNDERFLOW) -> Estimate:
        def query(solution: Solution, which: Array) -> Estimate:
            own, count = [functions[k] for k in which.tolist()], len(solution.order)
            found = Estimate.of(*np.array(list(map(solution.integral, own))).T)
            return _with_cut_error(found, solution, lambda: [_avoids_axes(pieces, count) for pieces in own])

        return self._measure(query, len(functions), self._plans(None), floor)

    def is_a_law(self) -> bool:
        """Whether both solves decay and are positive. Those of an unstable chain can agree, but cannot do that."""
        for solution in (self.fine, self.coarse):
            levels = np.unique(np.geomspace(1, 20 * (1 + abs(solution.means[solution.order[0]])), 12).astype(int))
            entries = solution.grid(levels - 1, samples(solution))
            radius = np.abs(np.linalg.eigvals(solution.levels.rows.step.matrix)).max(initial=0)
            if not (radius < 1 and solution.means.min() >= 0 and entries.min() >= -1e-4 * entries.max()):
                return False
        return True

    def decay_rate(self, axis: int) -> tuple[float, float]:
        axis = self._equivalent(axis)
        further = filter(None, (self._solution(plan) for plan in self._plans(axis) if plan.order[0] == axis))
        rates, best = list[float](), (math.nan, math.inf)
        for solution in itertools.chain((s for s in (self.coarse, self.fine) if s.order[0] == axis), further):
            with np.errstate(all="ignore"):
                rate, shared = solution.decay_rate
            if (error := shared + min((SAFETY * abs(rate - other) for other in rates), default=math.inf)) <= best[1]:
                best = rate, error
            if best[1] <= _TARGET * self.tol * rate + 2 * shared:
                break
            rates.append(rate)
        return best if rates else (math.exp(-self._log_decay(axis)), 1.0)
