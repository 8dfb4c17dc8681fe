"""Solve a table: refine the modes until two solves agree."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qtoeplitz import QToeplitzError
from qtoeplitz._base import EPS, Array

from ..._budget import SECOND, Attempt, Budget, Refinement
from ..._model import Lumping, MoveTable, State, exchangeable
from ..._spaces import Solution
from ..qbd import solve_exact
from .per_counter import refine_per_counter
from .plans import (
    ENTRY_FACTOR,
    ModesProblem,
    Pair,
    Setting,
    compare,
    cut_plan,
    measured_far,
    not_converged,
    solve,
    try_solve,
)
from .refinable import RefinableSolution

#: If one solve with dense modes takes more work than this, compact modes are tried first.
_COSTLY = 5 * SECOND
_MAX_STAGES = 7
#: The relative error that rounding leaves in the means, for each unit of the squared mean of a counter in modes.
_ROUNDING = 2000 * EPS


def _dense(stage: int, far: Array) -> Setting:
    return Setting((stage,) * len(far), far)


def _guess_far(table: MoveTable, axis: int) -> float:
    """How far a counter goes, from the mean and the variance of its steps inside."""
    inside = table.in_tail.all(axis=1)
    steps, rates = table.shift[inside, axis], table.rate[inside]
    drift, variance = float(steps @ rates), float(steps**2 @ rates)
    return min(3 + variance / -drift, 3e3 if table.phases == 1 else 100) if drift < 0 else 20.0


def _finer_modes(problem: ModesProblem, level: int, far: Array, affords: Callable[[float], bool]) -> Iterator[Pair]:
    """Ever finer solves with this level, each paired with the one before. ``far`` is corrected on the way."""
    previous, stage = None, 0
    for _ in range(_MAX_STAGES + 4):
        plan = _dense(stage, far).plan(problem, level)
        if stage == _MAX_STAGES or not affords(plan.work(problem)):
            return
        if (solution := try_solve(problem, plan)) is None:
            far, stage, previous = far * 4, stage + 1, None
            continue
        wanted = measured_far(solution, far, 64)
        short = (wanted > 2 * far * 1.25**stage)[list(plan.order[1:])].any()
        far = np.where((wanted > far) | (wanted < far / 3), wanted, far)
        if not solution.signed:
            yield compare(problem, solution, solution, _dense(stage, far))
            return
        if previous is not None:
            yield compare(problem, solution, previous, _dense(stage, far))
        previous, stage = (None, stage) if short and previous is None else (solution, stage + 1)


def _longer_cuts(problem: ModesProblem, level: int, far: Array, affords: Callable[[float], bool]) -> Iterator[Pair]:
    """Ever longer cuts. They subtract nothing, so they stay accurate when rates differ by many orders."""
    previous = None
    for size in (8, 16, 32, 64, 128, 256, 512):
        plan = cut_plan(problem, level, [size] * len(far))
        if not affords(4 * plan.work(problem)):
            return
        solution = solve(problem, plan)
        if previous is not None:
            yield compare(problem, solution, previous, _dense(1, far))
        previous = solution


class _Pairs(Refinement[Pair]):
    """Keeps the best pair of solves. Once rounding dominates, a pair can agree by chance, so it is checked."""

    def __init__(self, problem: ModesProblem, budget: Budget) -> None:
        super().__init__(budget)
        self.problem = problem

    def attempt(self, pair: Pair) -> Attempt[Pair]:
        # Rounding grows with the square of the mean of a counter in modes, and no refinement lessens it.
        rounding = min(_ROUNDING * pair.fine.means[pair.fine.order[1:]].max(initial=0) ** 2, self.budget.tol / 2)
        return Attempt(pair, pair.error, max(pair.error - rounding, pair.entries / ENTRY_FACTOR))

    def affords(self, work: float) -> bool:
        if self.best is not None and self.best.result.miss <= max(100 * self.budget.aim, 10 * _ROUNDING):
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
    return _dense(1, np.full(len(problem.ends), 30.0)).plan(problem, level).work(problem)


def _refine(problem: ModesProblem, budget: Budget) -> Pair:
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
        if (
            pairs.best
            and pairs.best.error <= min(budget.tol, 100 * aim)
            and pairs.best.result.entries <= ENTRY_FACTOR * aim
        ):
            break
    if pairs.best is None or not pairs.is_enough:
        raise not_converged(pairs.best, budget.tol)
    return pairs.best.result


def solve_table(
    table: MoveTable, anchor: State, budget: Budget, lumping: Lumping | None = None, ends: tuple[float, ...] = ()
) -> RefinableSolution:
    """The law of a stable table with one closed class, which holds the state ``anchor``.

    ``ends`` has the largest value of each counter, if more is known of that than the table shows.
    """
    if (count := len(table.boundary)) < 2:
        solution = Solution(solve_exact(table), table.phases, [0] * count)
        return RefinableSolution(solution, solution, budget.tol)
    ends = ends or table.ends
    if lumping is not None:
        table, anchor = lumping.table, (int(lumping.classes[anchor[0]]), *anchor[1:])
    kinds = exchangeable(table) if count > 2 and lumping is None else tuple(range(count))
    pair = _refine(problem := ModesProblem(table, anchor, ends, kinds, lumping), budget)
    return RefinableSolution(pair.fine, pair.coarse, budget.tol, (problem, pair))
