"""The table of the solvers, and the choice among them."""

import math
from collections.abc import Iterator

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
from .simulation import Simulation
from .solver import Solver
from .tensor import ShortTensor, Tensor, has_many_queues, is_for_tensor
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
    ShortTensor(),
    Tensor(),
    Simulation(),
)
METHODS = tuple(dict.fromkeys(solver.name for solver in SOLVERS))
#: Those that a `Walk` can take.
WALK_METHODS = tuple(solver.name for solver in SOLVERS if isinstance(solver, WalkSolver | Modes))

#: Accuracy in every entry is worth this much work, however cheap another method is.
_FOR_EVERY_ENTRY = 2.2 * SECOND
_SIMULATE = "A simulation takes a chain of any size: pass method='simulation' and a tol such as 0.02"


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


def _attempts(
    problem: Problem, method: str | Solver, failures: dict[str, QToeplitzError]
) -> Iterator[tuple[Solver, Problem]]:
    """The solvers to try, each with the problem for it. A generator is made only if there is hope for one."""
    if direct := [solver for solver in SOLVERS if solver.name == method and not solver._needs_generator]:
        if not problem.has_many(3) and problem.generator.layout is not None:  # then the drifts are quick to judge
            problem.require_law()
        yield direct[0], problem
        return
    if method == "auto" and (is_for_tensor(problem) or has_many_queues(problem)):
        yield Tensor(), problem
        if not isinstance(error := failures[Tensor.name], NotApplicableError):
            return
        if has_many_queues(problem):
            raise TooLargeError(f"only a tensor train takes a chain with so many queues, but {error}")
    try:
        if problem.generator.layout is not None:  # a cut samples the drifts only if it has reason to
            problem.require_law()
        problem = problem.recurrent_part()
        solvers = choose(problem, method)
    except TooLargeError as error:
        if method != "auto" or not problem.has_many(3):
            raise
        failures["any other"], solvers = error, [Tensor()]
    for solver in solvers:
        yield solver, problem
        # A tensor train goes first only where the others have less hope.
        if isinstance(failures.get(Tensor.name), ConvergenceError):
            return


def stationary_law(problem: Problem, method: str | Solver, budget: Budget) -> ChainLaw:
    """The law from the first solver that does not refuse."""
    failures = dict[str, QToeplitzError]()
    try:
        for solver, own in _attempts(problem, method, failures):
            try:
                frame, source = solver._solve(own, budget)
                # A walk's methods have tolerances of their own, and the others here judge their means as they go.
                if solver._law is ChainLaw and solver._needs_generator and not own.generator.is_walk:
                    _check_means(solver.name, frame, source)
                return solver._law(solver.name, frame, source)
            except (NotApplicableError, ConvergenceError, TooLargeError) as error:
                failures[solver.name] = error
        real = {name: error for name, error in failures.items() if not isinstance(error, NotApplicableError)}
        first, *others = (real or failures).values()
        reasons = ". ".join(f"With {name!r}: {error}" for name, error in (real or failures).items())
        raise type(first)(f"every method failed. {reasons}") if others else first
    except (ConvergenceError, TooLargeError, NotApplicableError) as error:
        is_too_large = isinstance(error, TooLargeError) or (Tensor.name in failures and problem.has_many(4))
        if is_too_large and problem.has_many(1) and method != Simulation.name:
            error.args = (f"{error}. {_SIMULATE}",)
        raise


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
