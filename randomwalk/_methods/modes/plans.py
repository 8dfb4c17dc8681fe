"""Which counter is the level, how finely the others are held, and how both are refined until two solves agree."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import EPS, Array, ConvergenceError, QToeplitzError, TooLargeError
from qtoeplitz.finite._elimination import threads_for

from ..._structure import Scheme, State
from .basis import Basis, Resolution
from .compressed import solve_compressed
from .exact import solve_exact
from .solution import Solution

#: The solves aim at this relative error in the means.
AIM = 1e-10
#: Entries may differ by this many times more: a refinement raises their error to the power 4/3 or more.
_ENTRIES = 10
#: The error of the finer of two solves is taken as this many times their difference.
SAFETY = 4
#: The largest block, and the most multiplications and stored numbers of one solve: about a minute, and 2 GB.
MAX_BLOCK, _MAX_WORK, _MAX_STORED = 3000, 3e12, 2**28
#: A solve that is already within its tolerance is refined only while that costs less: about a second.
_SPARE_WORK = 2e10
#: The first spacing of the poles, the factor on it at each refinement, and where rounding ends the gain.
_SPACING, _FINER, _FINEST = 0.22, 0.75, 0.09
#: The first poles reach to a = -0.43.
_WIDEST = 2.5
_RUNGS = 7
_ROUNDING = 2000 * EPS
#: A longer period is not folded: explicit states then have to do.
_MAX_PERIOD = 12


class Problem(NamedTuple):
    """A stable scheme with one closed class, a state of that class, and each counter's largest value."""

    scheme: Scheme
    anchor: State
    ends: tuple[float, ...]


class Plan(NamedTuple):
    """The level and the other counters, and a resolution for each of those."""

    order: tuple[int, ...]
    resolutions: tuple[Resolution, ...]

    def block(self, scheme: Scheme) -> int:
        """The size of the blocks of the tail."""
        phases = scheme.far_phases[self.order[0]]
        return scheme.reach[self.order[0]] * phases * math.prod(r.size for r in self.resolutions)

    def work(self, scheme: Scheme) -> float:
        """About how many multiplications a solve takes, or infinity if it is past the limits."""
        level, block = self.order[0], self.block(scheme)
        levels, reach = max(scheme.boundary[level], scheme.fixed_reach[level]), scheme.reach[level]
        size = scheme.phases * math.prod(r.size for r in self.resolutions)
        work = 60.0 * block**3 + levels * reach * (4 * (block / reach) ** 3 + 2e6)
        fits = block <= MAX_BLOCK and work <= _MAX_WORK and (levels + 8) * min(reach, levels) * size**2 <= _MAX_STORED
        return work if fits else math.inf


def solve(problem: Problem, plan: Plan) -> Solution:
    """One solve: with no subtraction if every counter but the level is cut."""
    scheme = problem.scheme.on_axes(list(plan.order))
    anchor = problem.anchor[0], *(problem.anchor[axis + 1] for axis in plan.order)
    parts = zip(plan.resolutions, scheme.boundary[1:], scheme.reach[1:], plan.order[1:], strict=True)
    bases = [Basis(r, boundary, reach * (problem.ends[axis] >= r.explicit)) for r, boundary, reach, axis in parts]
    with threads_for(plan.block(problem.scheme) // 4), np.errstate(all="ignore"):
        if any(resolution.spacing for resolution in plan.resolutions):
            levels = solve_compressed(scheme, bases, anchor[1])
        else:
            levels = solve_exact(scheme.with_cuts([len(basis) for basis in bases], anchor))
        solution = Solution(levels, scheme.phases, plan.order, bases)
        if not np.isfinite(solution.moments).all():
            raise ConvergenceError("a block of the modes is singular")
    return solution


def _guess_far(scheme: Scheme, axis: int) -> float:
    """How far a counter goes, from the mean and the variance of its steps inside."""
    inside = scheme.in_tail.all(axis=1)
    steps, rates = scheme.shift[inside, axis], scheme.rate[inside]
    drift, variance = float(steps @ rates), float(steps**2 @ rates)
    return min(3 + variance / -drift, 3e3 if scheme.phases == 1 else 100) if drift < 0 else 20.0


def resolution(problem: Problem, axis: int, rung: int, far: float) -> Resolution:
    """How a counter is held on a rung of the ladder of refinement."""
    scheme = problem.scheme
    least = max(scheme.boundary[axis], scheme.fixed_reach[axis], problem.anchor[axis + 1], 1)
    if problem.ends[axis] < math.inf:
        return Resolution(max(int(problem.ends[axis]), least) + 1)
    reach, period = scheme.reach[axis], scheme.periods[axis]
    period = period if period <= _MAX_PERIOD else 1
    # Long steps leave ripples that real poles cannot follow, and that take some steps to die down.
    extra = min(4 * reach, reach + 24) * 2**rung if reach > 1 else 2 + 2**rung // 4 * 4
    spacing = max(_SPACING * _FINER**rung, _FINEST * (1 - rung / 100))
    return Resolution(least + extra, spacing, far * 1.25**rung, _WIDEST * 2.5 ** max(rung - 1, 0), period)


def cut(problem: Problem, axis: int, size: int) -> Resolution:
    """A counter with this many values beyond its boundary, and no modes."""
    first = resolution(problem, axis, 0, 1.0)
    return (
        Resolution(
            max(problem.scheme.boundary[axis], problem.scheme.fixed_reach[axis], problem.anchor[axis + 1])
            + problem.scheme.reach[axis]
            + size
        )
        if first.spacing
        else first
    )


def plan_for(problem: Problem, level: int, rung: int, far: Array) -> Plan:
    """The plan with this level, on a rung of the ladder."""
    others = [axis for axis in range(len(far)) if axis != level]
    return Plan((level, *others), tuple(resolution(problem, axis, rung, far[axis]) for axis in others))


def samples(solution: Solution) -> list[Array]:
    """For each counter but the level, values at which a solve's error shows: all near ones, then ever fewer."""
    spread = (np.ceil(1.3 ** np.arange(int(4 * math.log(8 * b.resolution.far)))).astype(int) for b in solution.bases)
    return [
        np.append(np.arange(len(b.columns.head) + 8), b.explicit + 8 + far)
        for b, far in zip(solution.bases, spread, strict=True)
    ]


class Pair(NamedTuple):
    """Two solves, the finer first, with the relative error of its means and the absolute error of its entries."""

    fine: Solution
    coarse: Solution
    error: float
    entries: float
    rung: int
    far: Array

    @property
    def miss(self) -> float:
        return max(self.error, self.entries / _ENTRIES)


def _compare(problem: Problem, fine: Solution, coarse: Solution, rung: int, far: Array) -> Pair:
    (means, noise, _), moving = fine.moments.T, np.array(problem.ends) > 0
    errors = (SAFETY * np.abs(means - coarse.moments[:, 0]) + noise) / np.maximum(means, 1e-300)
    sizes = [len(basis) if basis.rim == 0 else basis.explicit + 12 for basis in fine.bases]
    with np.errstate(all="ignore"):
        entries = SAFETY * np.abs(fine.corner(sizes) - coarse.corner(sizes)).max()
    error = float(errors[moving].max(initial=0))
    return Pair(fine, coarse, error, float(entries) if entries < 1 else 1.0, rung, far)


def _ladder(problem: Problem, level: int, far: Array, budget: list[float]) -> Iterator[Pair]:
    """Ever finer solves with one level, each beside the one before. ``far`` is corrected on the way."""
    previous, rung = None, 0
    for _ in range(_RUNGS + 4):
        plan = plan_for(problem, level, rung, far)
        if rung == _RUNGS or plan.work(problem.scheme) > budget[0]:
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
            yield _compare(problem, solution, solution, rung, far)
            return
        if previous is not None:
            yield _compare(problem, solution, previous, rung, far)
        previous, rung = (None, rung) if short and previous is None else (solution, rung + 1)


def _cuts(problem: Problem, level: int, far: Array, budget: list[float]) -> Iterator[Pair]:
    """Ever longer cuts, which no stiffness upsets, as they subtract nothing."""
    previous, others = None, [axis for axis in range(len(far)) if axis != level]
    for size in (8, 16, 32, 64, 128, 256, 512):
        plan = Plan((level, *others), tuple(cut(problem, axis, size) for axis in others))
        if 4 * plan.work(problem.scheme) > budget[0]:
            return
        solution = solve(problem, plan)
        if previous is not None:
            yield _compare(problem, solution, previous, 1, far)
        previous = solution


def refine(problem: Problem, tol: float) -> Pair:
    """The first pair of solves that meets the aim, or else the best, if its means are within ``tol``."""
    scheme, aim = problem.scheme, min(AIM, tol)
    far = np.array([_guess_far(scheme, axis) for axis in range(len(scheme.boundary))])
    # The guess is rough, so it only decides between levels that would cost about the same.
    rough = np.full(len(far), 30.0)
    works = [plan_for(problem, level, 1, rough).work(scheme) / reach**0.1 for level, reach in enumerate(far)]
    levels = sorted((level for level, work in enumerate(works) if work < math.inf), key=works.__getitem__)
    if not levels:
        block = min(plan_for(problem, level, 1, rough).block(scheme) for level in range(len(far)))
        raise TooLargeError(
            f"the modes would need blocks of size {block:,}, on boundaries of {scheme.boundary} states; the limit "
            f"is {MAX_BLOCK:,}, and less on a boundary of many levels. Use fewer phases, servers or shorter batches"
        )
    best: Pair | None = None
    budget = [_MAX_WORK]
    for ladder, level in [(ladder, level) for ladder in (_ladder, _cuts) for level in levels]:
        misses = []
        try:
            for pair in ladder(problem, level, far if best is None else best.far, budget):
                if (
                    best is None
                    or pair.miss < best.miss / 4
                    or pair.error <= min(tol, best.error / 4) < best.error - tol
                ):
                    best = pair
                elif pair.miss < 16 * best.miss:
                    # Both are at the level of rounding, where the best two of many solves agree partly by chance.
                    other = (
                        _compare(problem, best.fine, pair.fine, best.rung, best.far)
                        if pair.fine.order == best.fine.order
                        else best
                    )
                    best = max(best, other, key=lambda found: found.error)
                # Rounding grows with the square of a compressed counter's mean, and no refinement lessens it.
                rounding = _ROUNDING * pair.fine.moments[pair.fine.order[1:], 0].max(initial=0) ** 2
                if max(pair.error - min(rounding, tol / 2), pair.entries / _ENTRIES) <= aim:
                    return pair
                if best.error <= max(tol, 100 * AIM):
                    budget[0] = max(_SPARE_WORK, 8 * works[levels[0]]) if best.miss > 100 * aim else _SPARE_WORK / 4
                misses.append(pair.miss)
                # Where two refinements gain nothing, rounding has taken over.
                if ladder is _ladder and len(misses) > 2 and 1e-4 > min(misses[-2:]) > misses[-3] / 2:
                    break
        except QToeplitzError:
            continue
        if best is not None and best.error <= min(tol, 100 * aim) and best.entries <= _ENTRIES * aim:
            return best
    if best is None or not best.error <= tol:
        reached = "no two solves could be compared" if best is None else f"the means are uncertain by {best.error:.1e}"
        raise ConvergenceError(
            f"the modes have not met tol={tol:g}: {reached}. The model is too stiff, too near critical or too "
            "large for them; a larger tol accepts less"
        )
    return best
