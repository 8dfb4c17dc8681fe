"""Which counter is the level and how finely the others are held; one solve so, and how far two solves differ."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qtoeplitz import ConvergenceError
from qtoeplitz._base import Array
from qtoeplitz.finite._dense import threads_for

from ..._budget import MAX_WORK, Attempt
from ..._model import Lumping, MoveTable, State, by_state
from ..._spaces import Basis, Levels, Resolution, Solution
from ..._sums import SAFETY
from ..qbd import solve_exact
from .blocks import LevelBlocks, Orbits
from .compressed import solve_compressed

#: Entries may differ by this many times more: a refinement raises their error to the power 4/3 or more.
ENTRIES = 10
#: The largest block, and the most numbers that one solve stores: 2 GB.
MAX_BLOCK, _MAX_STORED = 3000, 2**28
#: The first spacing of the poles, the factor on it at each refinement, and where rounding ends the gain.
_SPACING, _FINER, _FINEST = 0.22, 0.75, 0.09
#: The first poles reach to a = -0.43.
_WIDEST = 2.5
#: The number of modes on each fineness of the minimal ladder.
MODE_COUNTS = (3, 4, 5, 7, 9, 11, 14, 17, 20, 24, 29, 35, 43, 53)
#: A longer period is not folded: explicit states then have to do.
_MAX_PERIOD = 12


def reduction_work(block: int) -> float:
    """About the work of cyclic reduction on blocks of this size."""
    return 60.0 * block**3


class ModesProblem(NamedTuple):
    """A stable table with one closed class, a state of that class, and each counter's largest value.

    Counters of one kind can be exchanged. With a ``lumping``, the table is that of its classes.
    """

    table: MoveTable
    anchor: State
    ends: tuple[float, ...]
    kinds: tuple[int, ...] = (0, 1)
    lumping: Lumping | None = None


class Plan(NamedTuple):
    """The level and the other counters, and a resolution for each of those."""

    order: tuple[int, ...]
    resolutions: tuple[Resolution, ...]

    def kinds(self, problem: ModesProblem) -> list[int]:
        """For each counter but the level, the first that mirrors it, in its resolution too."""
        keys = [(problem.kinds[axis], r) for axis, r in zip(self.order[1:], self.resolutions, strict=True)]
        return [keys.index(key) if key[1].spacing else k for k, key in enumerate(keys)]

    def _modes(self, problem: ModesProblem) -> int:
        kinds = Counter(self.kinds(problem)).items()
        return math.prod(math.comb(self.resolutions[k].size + count - 1, count) for k, count in kinds)

    def block(self, problem: ModesProblem) -> int:
        """The size of the blocks of the tail."""
        return problem.table.reach[self.order[0]] * problem.table.far_phases[self.order[0]] * self._modes(problem)

    def work(self, problem: ModesProblem) -> float:
        """About how many multiplications a solve takes, or infinity if it is past the limits."""
        table, level, modes = problem.table, self.order[0], self._modes(problem)
        levels, reach = max(table.boundary[level], table.fixed_reach[level]), table.reach[level]
        size, block = table.phases * modes, reach * table.far_phases[level] * modes
        work = reduction_work(block) + levels * reach * (4 * (block / reach) ** 3 + 2e6)
        stored = max(
            (levels + 8) * min(reach, levels) * size**2, 4 * modes * math.prod(r.size for r in self.resolutions)
        )
        return work if block <= MAX_BLOCK and work <= MAX_WORK and stored <= _MAX_STORED else math.inf


def _spread(levels: Levels, problem: ModesProblem, plan: Plan, orbits: Orbits | None) -> Levels:
    """The law on every phase and mode, from that on their classes and orbits."""
    table, sizes = problem.table, [r.size for r in plan.resolutions]
    number = np.arange(math.prod(sizes)) if orbits is None else orbits.number
    classes, shares = problem.lumping[2:] if problem.lumping else (np.arange(table.phases), table.alive)
    shares = shares.transpose(1 + plan.order[0], 0, *(1 + axis for axis in plan.order[1:]))
    shares = by_state(shares, sizes).reshape(len(shares), len(classes), -1) / np.bincount(number)[number]
    return levels.spread(np.add.outer(classes * (number.max() + 1), number).ravel(), shares.reshape(len(shares), -1))


def solve(problem: ModesProblem, plan: Plan) -> Solution:
    """One solve: with no subtraction if every counter but the level is cut."""
    table, kinds = problem.table.on_axes(list(plan.order)), plan.kinds(problem)
    anchor = problem.anchor[0], *(problem.anchor[axis + 1] for axis in plan.order)
    parts = zip(plan.resolutions, table.boundary[1:], table.reach[1:], plan.order[1:], strict=True)
    bases = [Basis(r, boundary, reach * (problem.ends[axis] >= r.explicit)) for r, boundary, reach, axis in parts]
    orbits = Orbits.of(list(map(len, bases)), kinds) if len(set(kinds)) < len(kinds) else None
    with threads_for(plan.block(problem) // 3), np.errstate(all="ignore"):
        if any(resolution.spacing for resolution in plan.resolutions):
            levels = solve_compressed(LevelBlocks(table, bases, orbits), anchor[1])
        else:
            levels = solve_exact(table.with_cuts([len(basis) for basis in bases], anchor))
        if orbits or problem.lumping:
            levels = _spread(levels, problem, plan, orbits)
        solution = Solution(
            levels, len(problem.lumping.classes) if problem.lumping else table.phases, plan.order, bases
        )
        if not np.isfinite(solution.moments).all():
            raise ConvergenceError("a block of the modes is singular")
    return solution


def resolution(problem: ModesProblem, axis: int, fineness: int, far: float, minimal: bool = False) -> Resolution:
    """How a counter is held on a fineness of the ladder of refinement. ``far`` is 3 (1 + the length of its tail)."""
    table = problem.table
    anchor = max(x for x, kind in zip(problem.anchor[1:], problem.kinds, strict=True) if kind == problem.kinds[axis])
    least = max(table.boundary[axis], table.fixed_reach[axis], anchor, 1)
    if problem.ends[axis] < math.inf:
        return Resolution(max(int(problem.ends[axis]), least) + 1)
    reach, period = table.reach[axis], table.periods[axis]
    period = period if period <= _MAX_PERIOD else 1
    if minimal:
        # A few modes do best between the tail's own pole and a = 0. More of them reach further both ways.
        count, own = MODE_COUNTS[min(fineness, len(MODE_COUNTS) - 1)], min(1 / (1 + 2 * (far / 3 - 1) / period), 0.9)
        lowest, widest = own / (0.85 + 0.05 * count), max(min(0.6 + own, 1), 0.06 * count)
        spacing = math.log(widest / lowest) / (count - 1) * (1 + 1e-9)
        return Resolution(
            least + count // 14 + (reach - 1) * (1 + fineness // 2), spacing, period / 2 / lowest, widest, period
        )
    # Long steps leave ripples that real poles cannot follow, and that take some steps to die down.
    extra = min(4 * reach, reach + 24) * 2**fineness if reach > 1 else 2 + 2**fineness // 4 * 4
    spacing, far = (
        max(_SPACING * _FINER**fineness, _FINEST * (1 - fineness / 100)),
        max(far * 1.25**fineness, 4 * period),
    )
    return Resolution(least + extra, spacing, far, _WIDEST * 2.5 ** max(fineness - 1, 0), period)


def cut_plan(problem: ModesProblem, level: int, sizes: Sequence[int]) -> Plan:
    """The plan with no modes, in which each counter but the level is cut this many values beyond its boundary."""
    table, others = problem.table, [axis for axis in range(len(sizes)) if axis != level]

    def cut(axis: int) -> Resolution:
        if problem.ends[axis] < math.inf:
            return resolution(problem, axis, 0, 1.0)
        least = max(table.boundary[axis], table.fixed_reach[axis], problem.anchor[axis + 1])
        return Resolution(least + table.reach[axis] + sizes[axis])

    return Plan((level, *others), tuple(map(cut, others)))


class Setting(NamedTuple):
    """For each counter its fineness and how far it goes, on the usual ladder or on the minimal one."""

    finenesses: tuple[int, ...]
    far: Array
    minimal: bool = False

    def plan(self, problem: ModesProblem, level: int, extra: int = 0) -> Plan:
        """The plan with this level, so many finenesses further up."""
        others = [axis for axis in range(len(self.far)) if axis != level]
        held = (resolution(problem, k, max(self.finenesses[k] + extra, 0), self.far[k], self.minimal) for k in others)
        return Plan((level, *others), tuple(held))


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
    setting: Setting

    @property
    def miss(self) -> float:
        return max(self.error, self.entries / ENTRIES)


def compare(problem: ModesProblem, fine: Solution, coarse: Solution, setting: Setting) -> Pair:
    """Two solves with one level, and their errors."""
    (means, noise, _), moving = fine.moments.T, np.array(problem.ends) > 0
    errors = (SAFETY * np.abs(means - coarse.moments[:, 0]) + noise) / np.maximum(means, 1e-300)
    sizes = [len(basis) if basis.rim == 0 else basis.explicit + 12 for basis in fine.bases]
    with np.errstate(all="ignore"):
        entries = SAFETY * np.abs(fine.corner(sizes) - coarse.corner(sizes)).max()
    error = float(errors[moving].max(initial=0))
    return Pair(fine, coarse, error, float(entries) if entries < 1 else 1.0, setting)


def missed(best: Attempt[Pair] | None, tol: float) -> ConvergenceError:
    """The refusal of a problem on which this was the best pair."""
    reached = "no two solves could be compared" if best is None else f"the means are uncertain by {best.error:.1e}"
    return ConvergenceError(
        f"the modes have not met tol={tol:g}: {reached}. The model is too stiff, too near critical or too large for "
        "them; a larger tol accepts less"
    )
