"""The solver for many queues whose moves factor. It hands its last three stages to a law."""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from qtoeplitz import ConvergenceError, NotApplicableError, QToeplitzError, TooLargeError, UnstableError

from ..._budget import AIM, SECOND, Budget
from ..._laws import Core, TrainLaw, TrainSource
from ..._model import Frame, Network
from ..._sums import Source
from ..by_modes import LaterByModes
from ..problem import Problem
from ..solver import LAST_RESORT, Solver
from ..stability import Stability
from .guess import LOST, first_guess, longer_cuts, require_no_valley
from .refinement import Progress, refine
from .rivals import HEAVY, HOPELESS, LIGHT, longest_tail, states_of_a_cut
from .stages import Stage

#: A question may have a further stage that takes this much work.
_ON_DEMAND = 5 * SECOND


def _cores(stage: Stage) -> list[Core]:
    """A core for each axis, without the ranks that only hold rounding."""
    pieces, axes = [], stage.network.axes
    for space, core in zip(stage.spaces, stage.rounded(), strict=True):
        site, rest = space.site, space.spread(core)
        for k in (k for k in site.axes if k != site.counter):
            first, flat = np.linalg.qr(rest.reshape(len(rest) * len(axes[k].values), -1))
            pieces.append(Core(k, first.reshape(len(rest), len(axes[k].values), -1), None))
            rest = flat.reshape(len(flat), -1, *rest.shape[2:])
        if site.counter is None:
            pieces[-1] = pieces[-1]._replace(numbers=pieces[-1].numbers @ rest[:, 0, 0])
        else:
            pieces.append(Core(site.counter, rest[:, 0], space.tail))
    return pieces


def _source(network: Network, progress: Progress, tol: float, floor: float = 0.0) -> TrainSource:
    trains = [*map(_cores, progress.stages[::-1])]
    source = TrainSource(network, trains, progress.floor + floor, tol, partial(_next, network, progress, tol, floor))
    source.iterations, source.residual = progress.steps, progress.stages[-1].residual
    return source


def _next(network: Network, progress: Progress, tol: float, floor: float) -> TrainSource | None:
    """The law of the next stage, if that is quick and of use."""
    if progress.next_work > _ON_DEMAND or progress.error < 1e-12:
        return None
    following = progress.advanced()
    return _source(network, following, tol, floor) if following.error < progress.error else None


def stability_of(problem: Problem) -> Stability:
    """The class of a chain with many queues, from a rough law."""
    try:
        Tensor()._solve(problem, Budget(0.05, spare=0))
    except UnstableError as error:
        return Stability("transient", str(error).partition(": ")[2].removesuffix("; lower the load"))
    except QToeplitzError as error:
        return Stability("undecided", f"it has too many counters to test its drifts, and a tensor train fails: {error}")
    return Stability("positive recurrent", "as computed, a tensor train settles on a law, and no queue is overloaded")


class Tensor(Solver):
    """For many coordinates, if each move involves few of them, or its rate is a product."""

    name, _law, _needs_generator = "tensor", TrainLaw, False

    def _cost(self, problem: Problem) -> float:
        if problem.generator.is_finite or not problem.has_many(3):
            return math.inf
        with suppress(TooLargeError):
            is_wide = problem.generator.layout is None and problem.has_many(4)
            if is_wide and states_of_a_cut(first_guess(problem, {})[2]) > math.log(HOPELESS):
                return SECOND / 2
        return 2 * LAST_RESORT

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, TrainSource]:
        cuts: dict[int, int] = {}
        while True:  # a cut doubles on each pass, up to its limit
            network, sites, weights = first_guess(problem, cuts, looks_beyond=True)
            require_no_valley(sites, weights)
            last = (progress := refine(sites, weights, budget)).stages[-1]
            if not (longer := longer_cuts(last, max(progress.error / 1000, LOST), True)):
                break
            cuts.update(longer)
        if (stray := abs(last.mean_rate(sites.impossible))) > budget.tol:
            raise ConvergenceError(
                f"the tensor train leaves {stray:.1e} of the probability on states that cannot occur"
            )
        source = _source(network, progress, budget.tol, stray)
        return source.frame, source


class ShortTensor(Solver):
    """A tensor train that gives up while it is cheaper than modes. They get the questions that it answers less well."""

    name, _law = "tensor", TrainLaw

    def _cost(self, problem: Problem) -> float:
        if (layout := problem.generator.layout) and (count := len(layout.frame.axes)) > 2:
            with suppress(TooLargeError):
                if longest_tail(problem) > HEAVY or count > 3:
                    return SECOND / 2
        raise NotApplicableError("it needs three counters or more")

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, Source]:
        is_quick = len(problem.generator.require_layout().frame.axes) == 3 or longest_tail(problem) <= LIGHT
        short = (
            Budget(min(budget.tol, 10 * AIM), work=SECOND)
            if is_quick
            else Budget(min(budget.tol, 100 * AIM), work=8 * SECOND)
        )
        try:
            frame, source = Tensor()._solve(problem, short)
            source.by_modes = LaterByModes(problem, budget)
        except (ConvergenceError, TooLargeError) as error:
            raise NotApplicableError(str(error)) from None
        source.tol, source.defers = budget.tol, is_quick
        source.aim = min(budget.tol, 100 * AIM) if is_quick else budget.tol
        return frame, source
