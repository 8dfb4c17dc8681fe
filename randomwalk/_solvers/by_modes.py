"""The solver for two counters or more, of which all but one are held in modes."""

from dataclasses import dataclass
from typing import ClassVar

from qtoeplitz import ConvergenceError, NotApplicableError
from qtoeplitz._base import cached_property
from qtoeplitz._inputs import as_tolerance

from .._budget import MAX_WORK, SECOND, Budget
from .._model import Frame, MoveTable, State
from .._sums import Source
from .modes import ModesProblem, solve_table, usual_work
from .problem import Problem
from .solver import Solver

#: With more phases than this, a long buffer among them is worth taking as a counter.
_MANY_PHASES = 60


@dataclass(frozen=True, kw_only=True)
class Modes(Solver):
    """The method of modes, which solves any stable walk. Pass it as ``walk.stationary(method=...)``.

    It represents one coordinate by some thirty geometric sequences, and aims at a relative error of 1e-10.

    Parameters
    ----------
    tol
        The largest estimated relative error that is accepted. Means that miss it raise `ConvergenceError`. A tail,
        quantile or expectation that misses it comes with an `AccuracyWarning`.

    Attributes
    ----------
    name
        ``"modes"``.

    Examples
    --------
    >>> from randomwalk import Modes, models
    >>> walk = models.jackson((1, 1), (1, 2), (0, 0), servers=(2, 1))
    >>> walk.stationary(method=Modes(tol=1e-9)).mean().round(6).tolist()
    [1.333333, 1.0]
    """

    name: ClassVar[str] = "modes"
    tol: float = 1e-6

    def __post_init__(self) -> None:
        as_tolerance(self.tol)

    def _cost(self, problem: Problem) -> float:
        frame, table, anchor = problem.settled()
        if len(frame.axes) == 1:  # the exact solver goes first while it is quick
            return 2 * SECOND
        if problem.generator.is_walk or len(frame.axes) > 2:  # the work shows only on the way, and nothing is cheaper
            return SECOND
        return min(MAX_WORK, *(usual_work(ModesProblem(table, anchor, table.ends), level) for level in (0, 1)))

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, Source]:
        frame, table, anchor = _with_long_buffer(problem)
        if len(frame.axes) < 2:
            raise NotApplicableError(
                "method 'modes' needs two counters or more, or one beside a long buffer; use 'qbd'"
            )
        try:
            found = solve_table(table, anchor, budget, problem.lumping, _ends(frame))
            if problem.is_undecided and not found.is_a_law():
                raise ConvergenceError("the modes give no probability distribution; lower the load")
        except ConvergenceError as error:
            if not problem.is_undecided:
                raise
            raise ConvergenceError(
                f"the chain may be unstable: its drifts do not decide that ({problem.stability.reason}), and {error}"
            ) from None
        return frame, found


class LaterByModes:
    """Solves a stable problem by modes when it is first called. It holds only the table, so it can be pickled."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._frame, table, anchor = _with_long_buffer(problem)
        self._arguments = table, anchor, budget, problem.lumping, _ends(self._frame)

    @cached_property
    def _source(self) -> Source:
        return solve_table(*self._arguments)

    def __call__(self) -> tuple[Frame, Source]:
        return self._frame, self._source


def _ends(frame: Frame) -> tuple[float, ...]:
    """The largest value of each counter."""
    return tuple(map(frame.end, range(len(frame.axes))))


def _with_long_buffer(problem: Problem) -> tuple[Frame, MoveTable, State]:
    """The table, in which a long buffer among many phases has become a counter, to serve as the level."""
    frame, table, anchor = problem.settled()
    many = table.phases * (table.reach[0] if len(frame.axes) == 1 else 1) > _MANY_PHASES
    if not many or problem.lumping or (longer := problem.generator.search.with_long_buffer()) is None:
        return frame, table, anchor
    return longer.frame, longer.table, longer.frame.locate(frame.state(anchor[0], anchor[1:])) or anchor
