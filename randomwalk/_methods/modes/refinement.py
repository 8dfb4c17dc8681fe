"""Refine the modes until two solves agree."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from qtoeplitz import ConvergenceError, QToeplitzError
from qtoeplitz._base import EPS, Array

from ..._structure import Scheme
from .lean import refine_lean
from .plans import AIM, ENTRIES, MAX_WORK, Pair, Plan, Problem, Setting, compare, cut, has_stalled, missed, solve

#: A solve that is already within its tolerance is refined only while that costs less: about a second.
_SPARE_WORK = 2e10
#: Where the usual ladder starts with more work than this, or has several counters in modes, the lean one serves.
_COSTLY = 1e11
_RUNGS = 7
_ROUNDING = 2000 * EPS


def _usual(rung: int, far: Array) -> Setting:
    return Setting((rung,) * len(far), far)


def _guess_far(scheme: Scheme, axis: int) -> float:
    """How far a counter goes, from the mean and the variance of its steps inside."""
    inside = scheme.in_tail.all(axis=1)
    steps, rates = scheme.shift[inside, axis], scheme.rate[inside]
    drift, variance = float(steps @ rates), float(steps**2 @ rates)
    return min(3 + variance / -drift, 3e3 if scheme.phases == 1 else 100) if drift < 0 else 20.0


def _ladder(problem: Problem, level: int, far: Array, budget: list[float]) -> Iterator[Pair]:
    """Ever finer solves with one level, each beside the one before. ``far`` is corrected on the way."""
    previous, rung = None, 0
    for _ in range(_RUNGS + 4):
        plan = _usual(rung, far).plan(problem, level)
        if rung == _RUNGS or plan.work(problem) > budget[0]:
            return
        try:
            solution = solve(problem, plan)
        except (ConvergenceError, np.linalg.LinAlgError):
            far, rung, previous = far * 4, rung + 1, None
            continue
        lengths = solution.moments[:, 2]
        wanted = np.where(lengths >= 0, 3 * (1 + lengths), 4 * far).clip(max=np.minimum(64 * far, 1e9))
        short = (wanted > 2 * far * 1.25**rung)[list(plan.order[1:])].any()
        far = np.where((wanted > far) | (wanted < far / 3), wanted, far)
        if not solution.signed:
            yield compare(problem, solution, solution, _usual(rung, far))
            return
        if previous is not None:
            yield compare(problem, solution, previous, _usual(rung, far))
        previous, rung = (None, rung) if short and previous is None else (solution, rung + 1)


def _cuts(problem: Problem, level: int, far: Array, budget: list[float]) -> Iterator[Pair]:
    """Ever longer cuts, which no stiffness upsets, as they subtract nothing."""
    previous, others = None, [axis for axis in range(len(far)) if axis != level]
    for size in (8, 16, 32, 64, 128, 256, 512):
        plan = Plan((level, *others), tuple(cut(problem, axis, size) for axis in others))
        if 4 * plan.work(problem) > budget[0]:
            return
        solution = solve(problem, plan)
        if previous is not None:
            yield compare(problem, solution, previous, _usual(1, far))
        previous = solution


def _better(problem: Problem, best: Pair | None, pair: Pair, tol: float) -> Pair:
    """The pair to keep, of the best so far and a new one."""
    if best is None or pair.miss < best.miss / 4 or pair.error <= min(tol, best.error / 4) < best.error - tol:
        return pair
    if pair.miss < 16 * best.miss and pair.fine.order == best.fine.order:
        # Both are at the level of rounding, where the best two of many solves agree partly by chance.
        return max(best, compare(problem, best.fine, pair.fine, best.setting), key=lambda found: found.error)
    return best


def usual_work(problem: Problem, level: int) -> float:
    """About what one solve with this level takes, before anything is known of the tails."""
    return _usual(1, np.full(len(problem.ends), 30.0)).plan(problem, level).work(problem)


def refine(problem: Problem, tol: float) -> Pair:
    """The first pair of solves that meets the aim, or else the best, if its means are within ``tol``."""
    scheme, aim = problem.scheme, min(problem.aim, tol)
    far = np.array([_guess_far(scheme, axis) for axis in range(len(scheme.boundary))])
    # The guess is rough, so it only decides between levels that would cost about the same.
    works = [usual_work(problem, level) / reach**0.1 for level, reach in enumerate(far)]
    levels = sorted((level for level, work in enumerate(works) if work < math.inf), key=works.__getitem__)
    compressed = sum(end == math.inf for end in problem.ends) - 1
    if compressed > 1 or not levels:
        return refine_lean(problem, far, tol)
    if min(works) > _COSTLY and max(scheme.reach) == 1:
        with suppress(QToeplitzError):
            if (found := refine_lean(problem, far, tol)).miss <= 100 * aim:
                return found
    best: Pair | None = None
    budget = [MAX_WORK]
    for ladder, level in [(ladder, level) for ladder in (_ladder, _cuts) for level in levels]:
        misses = []
        try:
            for pair in ladder(problem, level, far if best is None else best.setting.far, budget):
                best = _better(problem, best, pair, tol)
                # Rounding grows with the square of a compressed counter's mean, and no refinement lessens it.
                rounding = _ROUNDING * pair.fine.moments[pair.fine.order[1:], 0].max(initial=0) ** 2
                if max(pair.error - min(rounding, tol / 2), pair.entries / ENTRIES) <= aim:
                    return pair
                if best.error <= max(tol, 100 * AIM):
                    budget[0] = max(_SPARE_WORK, 8 * works[levels[0]]) if best.miss > 100 * aim else _SPARE_WORK / 4
                misses.append(pair.miss)
                if ladder is _ladder and has_stalled(misses) and min(misses[-2:]) < 1e-4:
                    break
        except QToeplitzError:
            continue
        if best is not None and best.error <= min(tol, 100 * aim) and best.entries <= ENTRIES * aim:
            return best
    if best is None or not best.error <= tol:
        raise missed(best, tol)
    return best
