"""The table of the solvers, and the choice among them."""

import math

import numpy as np

from qtoeplitz import ConvergenceError, NotApplicableError, QToeplitzError, TooLargeError

from .._budget import SECOND, Budget
from .._laws import ChainLaw
from .._model import Frame
from .._sums import Source, powers
from .by_modes import Modes
from .compensation import Compensation
from .cr import CyclicReduction
from .cut import Cut, ShortCut
from .finite import Finite, Iterative
from .kernel import Kernel
from .one_counter import QBD
from .problem import Problem
from .solver import Solver
from .walk_sums import WalkSolver

SOLVERS: tuple[Solver, ...] = (
    Finite(),
    Iterative(),
    QBD(),
    Compensation(),
    Kernel(),
    CyclicReduction(),
    Modes(),
    ShortCut(),
    Cut(),
)
METHODS = tuple(dict.fromkeys(solver.name for solver in SOLVERS))
#: Those that a `Walk` can take.
WALK_METHODS = tuple(solver.name for solver in SOLVERS if isinstance(solver, WalkSolver | Modes))

#: Accuracy in every entry is worth this much work, however cheap another method is.
_FOR_EVERY_ENTRY = 2.2 * SECOND


def choose(problem: Problem, method: str | Solver) -> list[Solver]:
    """The solvers to try, in order: the exact ones that are quick, and then the cheapest."""
    named = [method] if isinstance(method, Solver) else [s for s in SOLVERS if method in ("auto", s.name)]
    costs = {}
    for solver in named:
        try:
            costs[solver] = solver._cost(problem)
        except NotApplicableError as error:
            refusal = NotApplicableError(f"method {solver.name!r} does not fit this model: {error}")
    fitting = [solver for solver, cost in costs.items() if cost < math.inf or method != "auto"]
    if not fitting:
        raise refusal
    return sorted(fitting, key=lambda s: (not (s._exact and costs[s] <= _FOR_EVERY_ENTRY), costs[s]))


def stationary_law(problem: Problem, method: str | Solver, budget: Budget) -> ChainLaw:
    """The law from the first solver that does not refuse."""
    if problem.generator.layout is not None:  # a cut samples the drifts only if it has reason to
        problem.require_law()
    problem, failures = problem.recurrent_part(), dict[str, QToeplitzError]()
    for solver in choose(problem, method):
        try:
            frame, source = solver._solve(problem, budget)
            if not problem.generator.is_walk:  # a walk's methods have tolerances of their own
                _check_means(solver.name, frame, source)
            return ChainLaw(solver.name, frame, source)
        except (NotApplicableError, ConvergenceError, TooLargeError) as error:
            failures[solver.name] = error
    failures = {
        name: error for name, error in failures.items() if not isinstance(error, NotApplicableError)
    } or failures
    first, *others = failures.values()
    reasons = ". ".join(f"With {name!r}: {error}" for name, error in failures.items())
    raise type(first)(f"every method failed. {reasons}") if others else first


def _check_means(name: str, frame: Frame, source: Source) -> None:
    count = len(frame.axes)
    means = [source.mean(axis, count) for axis in range(count) if frame.end(axis)]
    columns = (frame.numeric[k] for k in source.edges)
    means += [
        source.sums([powers()] * count, np.abs(values))
        for values in columns
        if values is not None and np.nan_to_num(values).any()
    ]
    if not (error := max((float(mean.relative_error()[0]) for mean in means), default=0)) <= source.tol:
        raise ConvergenceError(
            f"method {name!r} leaves the means uncertain by {error:.1e}, above tol={source.tol:g}: the chain is too "
            "heavily loaded for it. Pass a larger tol to accept that"
        )
