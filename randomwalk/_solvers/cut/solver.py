"""The solvers that cut a chain off where its probability has become negligible."""

import math
from contextlib import suppress

from qtoeplitz import ConvergenceError, NotApplicableError, TooLargeError

from ..._budget import SECOND, Budget
from ..._listing import MAX_STATES
from ..._model import Frame
from ..._sums import Source
from ..by_modes import Modes
from ..finite import WORK_OF_A_STATE, Iterative
from ..problem import Problem
from ..solver import LAST_RESORT, Solver
from .beside_counter import beside_counter
from .following import Cuts

#: Beside one counter, a cut of up to this many phases is quick. The second number is its limit.
_FEW_PHASES, _MAX_PHASES = 600, 2000
#: It is not quick if the phases, times the values at which the rates of that counter still change, pass this.
_FEW_CELLS = 6000


class Cut(Solver):
    """For any chain. It is the only solver for rates that never settle."""

    name = "cut"

    def _cost(self, problem: Problem) -> float:
        if problem.generator.search.finite:
            return math.inf
        # Three settled counters need far more states on a cut than numbers in modes.
        return math.inf if _has_table(problem) and len(problem.generator.counters) > 2 else LAST_RESORT

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, Source]:
        generator = problem.generator
        if len(generator.rising) == 2 and len({*generator.rising} - {*generator.search.unsettled}) == 1:
            problem.require_law()
        search = generator.search
        cells = math.prod(search.limits.get(axis, 1) for axis in generator.rising if axis not in search.unsettled)
        if not (found := beside_counter(generator, min(_FEW_PHASES, _FEW_CELLS // cells), budget.tol)):
            try:
                is_rescue = _has_table(problem) and len(generator.counters) < 3
                return on_cut(problem, budget, MAX_STATES // (100 if is_rescue else 1))
            except TooLargeError:
                if not (found := beside_counter(generator, _MAX_PHASES, budget.tol)):
                    raise
        problem.require_law()
        return found


class ShortCut(Solver):
    """A cut that gives up while it is still cheaper than the method in line: large modes, or a list of every state."""

    name = "cut"

    def _cost(self, problem: Problem) -> float:
        generator = problem.generator
        if 0 < (generator.search.size or 0) <= MAX_STATES or (
            generator.layout
            and _has_table(problem)
            and len(generator.require_layout().frame.axes) == 2
            and not problem.is_undecided
        ):
            return SECOND
        raise NotApplicableError("it needs a large finite chain, or two counters")

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, Source]:
        rival = Iterative() if problem.generator.search.size else Modes()
        try:
            return on_cut(problem, budget, int(min(rival._cost(problem) / WORK_OF_A_STATE / 4, MAX_STATES / 40)))
        except (TooLargeError, ConvergenceError) as error:
            raise NotApplicableError(str(error)) from None


def _has_table(problem: Problem) -> bool:
    with suppress(NotApplicableError):
        return bool(problem.settled())
    return False


def on_cut(problem: Problem, budget: Budget, most: int) -> tuple[Frame, Source]:
    """The law on a cut of at most so many states."""
    source = Cuts(problem.generator, budget, problem.require_law).first(most)
    return source.frame, source
