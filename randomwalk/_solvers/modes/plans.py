"""One solve: its plan (which counter is the level, and how the others are held), and its distance from another.

Modes are refined in numbered *stages*, of two kinds. Dense modes reach rounding in two or three stages. *Compact*
modes start with three and gain a few a stage, for models whose blocks would otherwise be too large. Both depend on
``far``, the value up to which a counter has mass: 3 (1 + the mean length of its tail).
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qtoeplitz import ConvergenceError, QToeplitzError
from qtoeplitz._base import Array
from qtoeplitz.finite._dense import threads_for

from ..._budget import MAX_WORK, Attempt
from ..._model import Lumping, MoveTable, State, by_state
from ..._spaces import Basis, Levels, Resolution, Solution
from ..._sums import SAFETY
from ..qbd import solve_exact
from .blocks import LevelBlocks, Orbits
from .compressed import solve_compressed

#: Entries may differ by this many times the aim for the means, since the finer solve is much better than that.
ENTRY_FACTOR = 10
#: The largest block, and the most numbers that one solve stores: 2 GB.
MAX_BLOCK, _MAX_STORED = 3000, 2**28
#: Dense modes: the first spacing of the poles, its factor at each stage, and the spacing at which rounding takes over.
_SPACING, _FINER, _FINEST = 0.22, 0.75, 0.09
#: The first poles reach to a = -0.43.
_WIDEST = 2.5
#: The number of compact modes at each stage.
MODE_COUNTS = (3, 4, 5, 7, 9, 11, 14, 17, 20, 24, 29, 35, 43, 53)
#: A counter that moves in multiples of a period has modes for each residue, up to this period.
_MAX_PERIOD = 12


def reduction_work(block: int) -> float:
    """About the work of cyclic reduction on blocks of this size."""
    return 60.0 * block**3


class ModesProblem(NamedTuple):
    """A stable table with one closed class, a state of that class, and each counter's largest value.

    Counters with equal ``kinds`` can be exchanged. With a ``lumping``, the table is that of its classes.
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
        """For each counter but the level, the first that can be exchanged with it and has the same resolution."""
        keys = [(problem.kinds[axis], r) for axis, r in zip(self.order[1:], self.resolutions, strict=True)]
        return [keys.index(key) if key[1].spacing else k for k, key in enumerate(keys)]

    def _modes(self, problem: ModesProblem) -> int:
        """The size of the product of the bases, in which exchangeable counters count only up to permutation."""
        if len(self.resolutions) == 1:
            return self.resolutions[0].size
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
    order, kinds = list(plan.order), plan.kinds(problem)
    table = problem.table if order == sorted(order) else problem.table.on_axes(order)  # the former has its caches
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


def try_solve(problem: ModesProblem, plan: Plan) -> Solution | None:
    """The same, or None if the plan is past the limits or the solve breaks down."""
    try:
        return solve(problem, plan) if plan.work(problem) < math.inf else None
    except (QToeplitzError, np.linalg.LinAlgError):
        return None


def measured_far(solution: Solution, far: Array, growth: float) -> Array:
    """The ``far`` that a solve has found: at most ``growth`` times the one that it assumed."""
    lengths = solution.tail_lengths
    return np.where(lengths >= 0, 3 * (1 + lengths), 4 * far).clip(max=np.minimum(growth * far, 1e9))


def resolution(problem: ModesProblem, axis: int, stage: int, far: float, compact: bool = False) -> Resolution:
    """How a counter is held at a stage of refinement."""
    table = problem.table
    anchor = max(x for x, kind in zip(problem.anchor[1:], problem.kinds, strict=True) if kind == problem.kinds[axis])
    least = max(table.boundary[axis], table.fixed_reach[axis], anchor, 1)
    if problem.ends[axis] < math.inf:
        return Resolution(max(int(problem.ends[axis]), least) + 1)
    reach, period = table.reach[axis], table.periods[axis]
    period = period if period <= _MAX_PERIOD else 1
    if compact:
        # A few modes do best between the tail's own pole and a = 0. More of them reach further both ways.
        # Every stage has more modes than the last, or else comparing the two would not show this counter's error.
        count = MODE_COUNTS[min(stage, len(MODE_COUNTS) - 1)] + 8 * max(stage + 1 - len(MODE_COUNTS), 0)
        own = min(1 / (1 + 2 * (far / 3 - 1) / period), 0.9)
        lowest, widest = own / (0.85 + 0.05 * count), max(min(0.6 + own, 1), 0.06 * count)
        spacing = math.log(widest / lowest) / (count - 1) * (1 + 1e-9)
        return Resolution(
            least + count // 14 + (reach - 1) * (1 + stage // 2), spacing, period / 2 / lowest, widest, period
        )
    # Long steps leave ripples that real poles cannot follow, and that take some steps to die down.
    extra = min(4 * reach, reach + 24) * 2**stage if reach > 1 else 2 + 2**stage // 4 * 4
    spacing = max(_SPACING * _FINER**stage, _FINEST * (1 - stage / 100))
    far = max(far * 1.25**stage, 4 * period)
    return Resolution(least + extra, spacing, far, _WIDEST * 2.5 ** max(stage - 1, 0), period)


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
    """The modes of every counter, whichever is the level: its stage and its ``far``."""

    stages: tuple[int, ...]
    far: Array
    compact: bool = False

    def plan(self, problem: ModesProblem, level: int, extra: int = 0) -> Plan:
        """The plan with this level, with every counter ``extra`` stages further on."""
        others = [axis for axis in range(len(self.far)) if axis != level]
        held = (resolution(problem, k, max(self.stages[k] + extra, 0), self.far[k], self.compact) for k in others)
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
        """The error that is compared with the budget's aim."""
        return max(self.error, self.entries / ENTRY_FACTOR)


def compare(problem: ModesProblem, fine: Solution, coarse: Solution, setting: Setting) -> Pair:
    """Two solves with the same level, and the errors that their difference shows."""
    (means, noise, _), moving = fine.moments.T, np.array(problem.ends) > 0
    errors = (SAFETY * np.abs(means - coarse.means) + noise) / np.maximum(means, 1e-300)
    sizes = [len(basis) if basis.rim == 0 else basis.explicit + 12 for basis in fine.bases]
    with np.errstate(all="ignore"):
        entries = SAFETY * np.abs(fine.corner(sizes) - coarse.corner(sizes)).max()
    error = float(errors[moving].max(initial=0))
    return Pair(fine, coarse, error, float(entries) if entries < 1 else 1.0, setting)


def not_converged(best: Attempt[Pair] | None, tol: float) -> ConvergenceError:
    """The error to raise when even the best pair misses the tolerance."""
    reached = "no two solves could be compared" if best is None else f"the means are uncertain by {best.error:.1e}"
    return ConvergenceError(
        f"the modes have not met tol={tol:g}: {reached}. The model is too stiff, too near critical or too large for "
        "them. Pass a larger tol to accept that error"
    )
