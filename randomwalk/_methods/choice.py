"""The choice among the methods."""

from qtoeplitz._base import ConvergenceError, NotApplicableError, QToeplitzError, TooLargeError, check_choice

from .._laws import StationaryLaw
from .._structure import RateTable, Support
from .compensation import Compensation
from .cr import CyclicReduction
from .kernel import Kernel

Solver = Compensation | Kernel | CyclicReduction

#: The solvers by name, the most accurate first.
SOLVERS: dict[str, Solver] = {solver.name: solver for solver in (Compensation(), Kernel(), CyclicReduction())}


def choose(method: str | Solver) -> list[Solver]:
    """The solvers that the argument ``method`` stands for."""
    if isinstance(method, Solver):
        return [method]
    check_choice(method, "method", ("auto", *SOLVERS))
    return list(SOLVERS.values()) if method == "auto" else [SOLVERS[method]]


def first_success(solvers: list[Solver], table: RateTable, support: Support) -> StationaryLaw:
    """The law from the first solver that does not refuse."""
    failures: list[QToeplitzError] = []
    for solver in solvers:
        try:
            return solver._solve(table, support)
        except (NotApplicableError, ConvergenceError, TooLargeError) as error:
            failures.append(error)
    if len(failures) > 1 and table.is_nearest_neighbour:
        raise type(failures[1])(f"every method failed. {failures[1]}. And 'cr': {failures[2]}")
    raise failures[-1]
