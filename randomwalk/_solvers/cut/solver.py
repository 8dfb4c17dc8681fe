"""The solvers that cut a chain off where its probability has become negligible."""

import math
from contextlib import suppress

from qtoeplitz import NotApplicableError

from ..._budget import SECOND, Budget
from ..._model import Frame
from ..._sums import Source
from ..by_modes import Modes
from ..problem import Problem
from ..solver import LAST_RESORT, Solver
from .growth import solve_by_cuts, solve_if_light


class Cut(Solver):
    """For any chain. It is the only solver for rates that never settle."""

    name = "cut"

    def _cost(self, problem: Problem) -> float:
        generator = problem.generator
        if generator.search.finite:
            raise NotApplicableError("the chain is finite, and needs no cut")
        # Three settled counters need far more states on a cut than numbers in modes.
        return math.inf if len(generator.counters) > 2 and _has_table(problem) else LAST_RESORT

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, Source]:
        generator = problem.generator
        return solve_by_cuts(
            generator.search, generator.rising, problem.far_drifts, budget.tol, not _has_table(problem)
        )


class ShortCut(Solver):
    """For two counters that are so lightly loaded that a cut is cheaper than modes with large blocks."""

    name = "cut"

    def _cost(self, problem: Problem) -> float:
        if problem.generator.is_walk or len(problem.settled()[0].axes) != 2 or problem.is_undecided:
            raise NotApplicableError("it needs a Chain with two counters")
        return SECOND

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, Source]:
        states = min(Modes()._cost(problem) / 2e6, 100_000)
        if found := solve_if_light(problem.generator.search, problem.generator.counters, states, budget.tol):
            return found
        raise NotApplicableError("the chain is too heavily loaded for a short cut")


def _has_table(problem: Problem) -> bool:
    with suppress(NotApplicableError):
        return bool(problem.settled())
    return False
