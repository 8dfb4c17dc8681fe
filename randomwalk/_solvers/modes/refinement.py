"""Refine the modes until two solves agree."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qtoeplitz import ConvergenceError, QToeplitzError
from qtoeplitz._base import EPS, Array

from ..._budget import SECOND, Attempt, Budget, Refinement
from ..._model import MoveTable
from .per_counter import refine_per_counter
from .plans import ENTRIES, ModesProblem, Pair, Setting, compare, cut_plan, missed, solve

#: Where the usual ladder starts with more work than this, or has several counters in modes, the minimal one serves.
_COSTLY = 5 * SECOND
_MAX_REFINEMENTS = 7
_ROUNDING = 2000 * EPS


def _usual(fineness: int, far: Array) -> Setting:
    return Setting((fineness,) * len(far), far)


def _guess_far(table: MoveTable, axis: int) -> float:
    """How far a counter goes, from the mean and the variance of its steps inside."""
    inside = table.in_tail.all(axis=1)
    steps, rates = table.shift[inside, axis], table.rate[inside]
    drift, variance = float(steps @ rates), float(steps**2 @ rates)
    return min(3 + variance / -drift, 3e3 if table.phases == 1 else 100) if drift < 0 else 20.0


def _finer_modes(problem: ModesProblem, level: int, far: Array, affords: Callable[[float], bool]) -> Iterator[Pair]:
    """Ever finer solves with one level, each beside the one before. ``far`` is corrected on the way."""
    previous, fineness = None, 0
    for _ in range(_MAX_REFINEMENTS + 4):
        plan = _usual(fineness, far).plan(problem, level)
        if fineness == _MAX_REFINEMENTS or not affords(plan.work(problem)):
            return
        try:
            solution = solve(problem, plan)
        except (ConvergenceError, np.linalg.LinAlgError):
            far, fineness, previous = far * 4, fineness + 1, None
            continue
        lengths = solution.moments[:, 2]
        wanted = np.where(lengths >= 0, 3 * (1 + lengths), 4 * far).clip(max=np.minimum(64 * far, 1e9))
        short = (wanted > 2 * far * 1.25**fineness)[list(plan.order[1:])].any()
        far = np.where((wanted > far) | (wanted < far / 3), wanted, far)
        if not solution.signed:
            yield compare(problem, solution, solution, _usual(fineness, far))
            return
        if previous is not None:
            yield compare(problem, solution, previous, _usual(fineness, far))
        previous, fineness = (None, fineness) if short and previous is None else (solution, fineness + 1)


def _longer_cuts(problem: ModesProblem, level: int, far: Array, affords: Callable[[float], bool]) -> Iterator[Pair]:
    """Ever longer cuts, which no stiffness upsets, as they subtract nothing."""
    previous = None
    for size in (8, 16, 32, 64, 128, 256, 512):
        plan = cut_plan(problem, level, [size] * len(far))
        if not affords(4 * plan.work(problem)):
            return
        solution = solve(problem, plan)
        if previous is not None:
            yield compare(problem, solution, previous, _usual(1, far))
        previous = solution


class _Pairs(Refinement[Pair]):
    """The refinement of pairs of solves, whose errors near rounding are partly chance."""

    def __init__(self, problem: ModesProblem, budget: Budget) -> None:
        super().__init__(budget)
        self.problem = problem

    def attempt(self, pair: Pair) -> Attempt[Pair]:
        # Rounding grows with the square of the mean of a counter in modes, and no refinement lessens it.
        rounding = min(_ROUNDING * pair.fine.moments[pair.fine.order[1:], 0].max(initial=0) ** 2, self.budget.tol / 2)
        return Attempt(pair, pair.error, max(pair.error - rounding, pair.entries / ENTRIES))

    def affords(self, work: float) -> bool:
        if self.best is not None and self.best.result.miss <= 100 * self.budget.aim:
            return work <= SECOND / 4  # little is left to gain
        return super().affords(work)

    def better(self, best: Attempt[Pair], new: Attempt[Pair]) -> Attempt[Pair]:
        kept, pair, tol = best.result, new.result, self.budget.tol
        if pair.miss < kept.miss / 4 or pair.error <= min(tol, kept.error / 4) < kept.error - tol:
            return new
        if pair.miss < 16 * kept.miss and pair.fine.order == kept.fine.order:
            # Both are at the level of rounding, where the best two of many solves agree partly by chance.
            across = self.attempt(compare(self.problem, kept.fine, pair.fine, kept.setting))
            return max(best, across, key=lambda attempt: attempt.error)
        return best


def usual_work(problem: ModesProblem, level: int) -> float:
    """About what one solve with this level takes, before anything is known of the tails."""
    return _usual(1, np.full(len(problem.ends), 30.0)).plan(problem, level).work(problem)


def refine(problem: ModesProblem, budget: Budget) -> Pair:
    """The first pair of solves that meets the aim, or else the best, if its means are within the tolerance."""
    table, aim = problem.table, budget.aim
    far = np.array([_guess_far(table, axis) for axis in range(len(table.boundary))])
    # The guess is rough, so it only decides between levels that would cost about the same.
    works = [usual_work(problem, level) / reach**0.1 for level, reach in enumerate(far)]
    levels = sorted((level for level, work in enumerate(works) if work < math.inf), key=works.__getitem__)
    compressed = sum(end == math.inf for end in problem.ends) - 1
    if compressed > 1 or not levels:
        return refine_per_counter(problem, far, budget)
    if min(works) > _COSTLY and max(table.reach) == 1:
        with suppress(QToeplitzError):
            if (pair := refine_per_counter(problem, far, budget)).miss <= 100 * aim:
                return pair
    pairs = _Pairs(problem, replace(budget, spare=max(budget.spare, 8 * works[levels[0]])))
    for solves, level in itertools.product((_finer_modes, _longer_cuts), levels):
        found = solves(problem, level, far if pairs.best is None else pairs.best.result.setting.far, pairs.affords)
        with suppress(QToeplitzError):
            if pairs.run(map(pairs.attempt, found), rounding=1e-4):
                break
        if pairs.best and pairs.best.error <= min(budget.tol, 100 * aim) and pairs.best.result.entries <= ENTRIES * aim:
            break
    if pairs.best is None or not pairs.is_enough:
        raise missed(pairs.best, budget.tol)
    return pairs.best.result
