"""The law of a chain with one counter, as a quasi-birth-and-death process."""

from qtoeplitz import NotApplicableError

from .._budget import Budget
from .._model import Frame
from .._sums import Source
from .modes import reduction_work, solve_table
from .problem import Problem
from .solver import Solver


class QBD(Solver):
    name, _exact = "qbd", True

    def _cost(self, problem: Problem) -> float:
        frame, table, _ = problem.settled()
        if len(frame.axes) != 1:
            raise NotApplicableError(f"it needs one counter, and this chain has {len(frame.axes)}")
        return reduction_work(table.far_phases[0] * table.reach[0])

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, Source]:
        frame, table, anchor = problem.settled()
        return frame, solve_table(table, anchor, budget)
