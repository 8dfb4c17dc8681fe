"""Refinement where blocks are costly: each counter gets only the modes that it needs.

The errors that the counters cause nearly add up. So each is measured alone, in small solves that hold the other
counters coarsely, and only the last two solves are large.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array

from ..._budget import SECOND, Attempt, Budget, Refinement
from ..._spaces import Solution
from .plans import (
    MAX_BLOCK,
    MODE_COUNTS,
    ModesProblem,
    Pair,
    Plan,
    Setting,
    compare,
    measured_far,
    not_converged,
    try_solve,
)

#: The most work of a solve that is made to reach the budget's aim; and to reach a hundredth of the tolerance, the
#: margin that variances and entries need.
_WORK_FOR_AIM, _WORK_FOR_TOL = 0.075 * SECOND, 6 * SECOND
#: While one counter is measured, the others stay at stage 1, or at stage 0 if that would take more work than this.
_WORK_TO_MEASURE = SECOND / 4
#: The tails are measured in no more passes than this, each with about this much work.
_PASSES, _WORK_FOR_TAILS = 12, SECOND / 400


def natural(far: Array) -> Setting:
    """The compact modes that tails of these lengths usually need."""
    return Setting(tuple(int(2.5 + math.log(x / 3) * 0.9) for x in far), far, True)


def _cheapest_level(problem: ModesProblem, setting: Setting) -> int:
    def cost(level: int) -> tuple[float, ...]:
        plan = setting.plan(problem, level)
        return plan.work(problem), plan.block(problem), -setting.far[level]

    return min(range(len(setting.far)), key=cost)


def _measure_tails(problem: ModesProblem, far: Array, base: int) -> Array:
    """How far each counter goes, from coarse solves that correct each other."""
    raised, kinds = 0, list(problem.kinds)
    for _ in range(_PASSES):
        typical = natural(far := far[kinds])
        for lowered in range(1, len(MODE_COUNTS)):
            setting = typical._replace(stages=tuple(max(stage - lowered, base) + raised for stage in typical.stages))
            if (plan := setting.plan(problem, _cheapest_level(problem, setting))).work(problem) <= _WORK_FOR_TAILS:
                break
        if (found := try_solve(problem, plan)) is None:
            far, raised = far * 2, min(raised + 1, 3)
            continue
        before, far = far, measured_far(found, far, 16)
        if np.abs(np.log(far / before))[found.order[1:]].max() < 0.1:
            break
    return far[kinds]


def _too_large(problem: ModesProblem, plan: Plan, advice: str) -> TooLargeError:
    return TooLargeError(
        f"the modes would need blocks of size {plan.block(problem):,} or more, on boundaries of "
        f"{problem.table.boundary} states; the limit is {MAX_BLOCK:,}, and less on a boundary of many levels. {advice}"
    )


def _advice(error: float) -> str:
    fits = f"With tol={10 ** math.ceil(math.log10(3 * error)):g} it would fit" if error < 0.03 else "No tol would fit"
    return f"{fits}: within the limit the means are uncertain by {error:.0e}"


def _choose_stages(
    problem: ModesProblem, probe: Callable[[Plan], Solution | None], level: int, far: Array, base: int, budget: Budget
) -> Setting:
    """The modes of the coarser of the two final solves. The counter with the largest error gains a stage each time."""
    kinds, count, tol = problem.kinds, len(far), budget.tol
    held = sorted({kinds[axis] for axis in range(count) if axis != level and problem.ends[axis] == math.inf})

    def setting(stages: dict[int, int]) -> Setting:
        return Setting(tuple(stages.get(kind, base) for kind in kinds), far, True)

    @cache
    def errors(kind: int, stage: int) -> tuple[float, float]:
        """The error that one kind of counter causes at a stage: in the means, and in the means or the entries."""
        coarse, fine = (probe(setting({kind: k}).plan(problem, level)) for k in (stage, stage + 1))
        pair = compare(problem, fine, coarse, setting({})) if fine and coarse else None
        return (pair.error, max(pair.error, pair.entries / 2)) if pair else (1.0, 1.0)

    typical = natural(far)
    lowered = 1 if typical.plan(problem, level).work(problem) <= _WORK_FOR_AIM else len(MODE_COUNTS)
    stages = best = {kind: max(typical.stages[kind] - lowered, 0) for kind in held}
    for _ in range(len(held) * len(MODE_COUNTS)):
        best = {kind: min(best[kind], stages[kind], key=lambda k: errors(kind, k)[1]) for kind in held}
        error, miss = np.sum([errors(kind, best[kind]) for kind in held], axis=0)
        # Four stages with no gain show that rounding has taken over, or that there is no law.
        rising = [kind for kind in held if stages[kind] < min(len(MODE_COUNTS) - 2, best[kind] + 4)]
        if miss <= budget.aim or not rising:
            break
        kind = max(rising, key=lambda k: errors(k, best[k])[1])
        plan = setting(best | {kind: stages[kind] + 1}).plan(problem, level, 1)
        work, margin = plan.work(problem), max(tol / 100, budget.aim)
        if work == math.inf and error > tol:
            raise _too_large(problem, plan, _advice(error))
        if work > (_WORK_FOR_AIM if miss <= margin else _WORK_FOR_TOL if error <= tol / 2 else 1e300):
            break
        stages[kind] += 1
    # The level needs a stage too, for when another counter takes its place.
    nearest = min(held, key=lambda kind: abs(math.log(far[kind] / far[level])), default=None)
    spare = 0 if nearest is None else best[nearest] - typical.stages[nearest]
    return setting({kinds[level]: max(typical.stages[level] + spare, 0)} | best)


def refine_per_counter(problem: ModesProblem, far: Array, budget: Budget) -> Pair:
    """Two solves whose means agree within the tolerance, starting from a guess at how far each counter goes."""
    least = Setting((1,) * len(far), far[list(problem.kinds)], True)
    if (plan := least.plan(problem, _cheapest_level(problem, least))).work(problem) == math.inf:
        raise _too_large(problem, plan, "No tol would fit; use fewer counters, phases or servers, or shorter batches")
    base = int(plan.work(problem) <= _WORK_TO_MEASURE)
    far = _measure_tails(problem, far, base)
    level = _cheapest_level(problem, natural(far))
    probe = lru_cache(8)(partial(try_solve, problem))
    first, tol = _choose_stages(problem, probe, level, far, base, budget), budget.tol
    refinement = Refinement[Pair](replace(budget, aim=max(tol / 10, budget.aim), spare=_WORK_FOR_TOL))
    plans = [first.plan(problem, level, extra) for extra in range(4)]

    def attempts() -> Iterator[Attempt[Pair]]:
        entry_weight = refinement.budget.aim / max(tol / 10, 100 * budget.aim)
        for extra in itertools.takewhile(lambda k: refinement.affords(plans[k].work(problem)), range(1, len(plans))):
            if (coarse := probe(plans[extra - 1])) and (fine := probe(plans[extra])):
                pair = compare(problem, fine, coarse, first._replace(stages=tuple(k + extra for k in first.stages)))
                yield Attempt(pair, pair.error, max(pair.error, pair.entries * entry_weight))

    refinement.run(attempts())
    best, beyond = refinement.best, [plan for plan in plans if plan.work(problem) == math.inf]
    if best is None or not refinement.is_enough:
        raise (_too_large(problem, beyond[0], _advice(best.error)) if best and beyond else not_converged(best, tol))
    return best.result
