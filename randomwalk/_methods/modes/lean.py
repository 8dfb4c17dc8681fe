"""Refinement where blocks are costly: each counter gets only the modes that it needs.

The errors that the counters cause nearly add up. So each is measured alone, in small solves that hold the other
counters coarsely, and only the last two solves are large.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from qtoeplitz import ConvergenceError, TooLargeError
from qtoeplitz._base import Array

from .plans import LEAN, MAX_BLOCK, Pair, Plan, Problem, Setting, compare, missed, solve
from .solution import Solution

#: The work that is spent on the aim, and on a hundredth of the tolerance, which variances and entries need.
_FOR_AIM, _FOR_MARGIN = 1.5e9, 1.2e11
#: While one counter is measured, the others are held on the lowest rung if the next would cost more than this.
_FOR_BASE = 5e9
#: The tails are measured in no more passes than this, each with about this much work.
_PASSES, _FOR_TAILS = 12, 5e7


def _solve(problem: Problem, plan: Plan) -> Solution | None:
    try:
        return solve(problem, plan) if plan.work(problem) < math.inf else None
    except (ConvergenceError, np.linalg.LinAlgError):
        return None


def natural(far: Array) -> Setting:
    """About the rungs that tails of these lengths need."""
    return Setting(tuple(int(2.5 + math.log(x / 3) * 0.9) for x in far), far, True)


def _cheapest_level(problem: Problem, setting: Setting) -> int:
    def cost(level: int) -> tuple[float, ...]:
        plan = setting.plan(problem, level)
        return plan.work(problem), plan.block(problem), -setting.far[level]

    return min(range(len(setting.far)), key=cost)


def _measure_tails(problem: Problem, far: Array, base: int) -> Array:
    """How far each counter goes, from coarse solves that correct each other."""
    raised, kinds = 0, list(problem.kinds)
    for _ in range(_PASSES):
        usual = natural(far := far[kinds])
        for lowered in range(1, len(LEAN)):
            setting = usual._replace(rungs=tuple(max(rung - lowered, base) + raised for rung in usual.rungs))
            if (plan := setting.plan(problem, _cheapest_level(problem, setting))).work(problem) <= _FOR_TAILS:
                break
        if (found := _solve(problem, plan)) is None:
            far, raised = far * 2, min(raised + 1, 3)
            continue
        lengths, before = found.moments[:, 2], far
        far = np.where(lengths >= 0, 3 * (1 + lengths), 4 * far).clip(max=np.minimum(16 * far, 1e9))
        if np.abs(np.log(far / before))[found.order[1:]].max() < 0.1:
            break
    return far[kinds]


def _too_large(problem: Problem, plan: Plan, advice: str) -> TooLargeError:
    return TooLargeError(
        f"the modes would need blocks of size {plan.block(problem):,} or more, on boundaries of "
        f"{problem.scheme.boundary} states; the limit is {MAX_BLOCK:,}, and less on a boundary of many levels. {advice}"
    )


def _advice(error: float) -> str:
    fits = f"With tol={10 ** math.ceil(math.log10(3 * error)):g} it would fit" if error < 0.03 else "No tol would fit"
    return f"{fits}: within the limit the means are uncertain by {error:.0e}"


def _choose_rungs(
    problem: Problem, probe: Callable[[Plan], Solution | None], level: int, far: Array, base: int, tol: float
) -> Setting:
    """The coarser setting of the last two solves: the one that is good enough for what the finer would cost."""
    kinds, count = problem.kinds, len(far)
    held = sorted({kinds[axis] for axis in range(count) if axis != level and problem.ends[axis] == math.inf})

    def setting(rungs: dict[int, int]) -> Setting:
        return Setting(tuple(rungs.get(kind, base) for kind in kinds), far, True)

    @cache
    def errors(kind: int, rung: int) -> tuple[float, float]:
        """What one kind of counter leaves in the means, and in the means or the entries."""
        coarse, fine = (probe(setting({kind: k}).plan(problem, level)) for k in (rung, rung + 1))
        pair = compare(problem, fine, coarse, setting({})) if fine and coarse else None
        return (pair.error, max(pair.error, pair.entries / 2)) if pair else (1.0, 1.0)

    usual = natural(far)
    lowered = 1 if usual.plan(problem, level).work(problem) <= _FOR_AIM else len(LEAN)
    rungs = best = {kind: max(usual.rungs[kind] - lowered, 0) for kind in held}
    for _ in range(len(held) * len(LEAN)):
        best = {kind: min(best[kind], rungs[kind], key=lambda k: errors(kind, k)[1]) for kind in held}
        error, miss = np.sum([errors(kind, best[kind]) for kind in held], axis=0)
        # Four rungs with no gain show that rounding has taken over, or that there is no law.
        rising = [kind for kind in held if rungs[kind] < min(len(LEAN) - 2, best[kind] + 4)]
        if miss <= min(problem.aim, tol) or not rising:
            break
        kind = max(rising, key=lambda k: errors(k, best[k])[1])
        plan = setting(best | {kind: rungs[kind] + 1}).plan(problem, level, 1)
        work, margin = plan.work(problem), max(tol / 100, problem.aim)
        if work == math.inf and error > tol:
            raise _too_large(problem, plan, _advice(error))
        if work > (_FOR_AIM if miss <= margin else _FOR_MARGIN if error <= tol / 2 else 1e300):
            break
        rungs[kind] += 1
    # The level needs a rung too, for when another counter takes its place.
    nearest = min(held, key=lambda kind: abs(math.log(far[kind] / far[level])), default=None)
    spare = 0 if nearest is None else best[nearest] - usual.rungs[nearest]
    return setting({kinds[level]: max(usual.rungs[level] + spare, 0)} | best)


def refine_lean(problem: Problem, far: Array, tol: float) -> Pair:
    """Two solves whose means agree within ``tol``, starting from a guess at how far each counter goes."""
    least = Setting((1,) * len(far), far[list(problem.kinds)], True)
    if (plan := least.plan(problem, _cheapest_level(problem, least))).work(problem) == math.inf:
        raise _too_large(problem, plan, "No tol would fit; use fewer counters, phases or servers, or shorter batches")
    base = int(plan.work(problem) <= _FOR_BASE)
    far = _measure_tails(problem, far, base)
    level = _cheapest_level(problem, natural(far))
    probe = lru_cache(8)(partial(_solve, problem))
    setting, best = _choose_rungs(problem, probe, level, far, base, tol), None
    coarse = probe(setting.plan(problem, level))
    for _ in range(3):
        setting = setting._replace(rungs=tuple(rung + 1 for rung in setting.rungs))
        if (plan := setting.plan(problem, level)).work(problem) > (
            1e300 if best is None or best.error > tol else _FOR_MARGIN
        ):
            break
        if (fine := probe(plan)) and coarse:
            pair = compare(problem, fine, coarse, setting)
            best = (
                pair
                if best is None or pair.error < best.error or (pair.error <= tol and pair.miss < best.miss)
                else best
            )
            if best.error <= max(tol / 10, min(problem.aim, tol)) and best.entries <= max(tol / 10, 100 * problem.aim):
                break
        coarse = fine
    if best is not None and best.error <= tol:
        return best
    raise (
        _too_large(problem, plan, _advice(best.error)) if best and plan.work(problem) == math.inf else missed(best, tol)
    )
