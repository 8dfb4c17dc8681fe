"""The choice among the methods."""

from functools import partial

from qtoeplitz import ConvergenceError, NotApplicableError, QToeplitzError, TooLargeError
from qtoeplitz._inputs import check_choice

from .._laws import ProductLaw, StationaryLaw
from .._structure import RateTable, Support
from .by_modes import Modes
from .compensation import Compensation
from .cr import CyclicReduction
from .kernel import Kernel

Solver = Compensation | Kernel | CyclicReduction | Modes

SOLVERS: dict[str, Solver] = {solver.name: solver for solver in (Compensation(), Kernel(), CyclicReduction(), Modes())}


def choose(method: str | Solver, table: RateTable) -> list[Solver]:
    """The solvers that the argument ``method`` stands for, the most accurate first."""
    if isinstance(method, Solver):
        return [method]
    check_choice(method, "method", ("auto", *SOLVERS))
    automatic = ["compensation", "kernel"] * table.is_nearest_neighbour + ["modes", "cr"]
    return [SOLVERS[name] for name in (automatic if method == "auto" else [method])]


def first_success(solvers: list[Solver], table: RateTable, support: Support) -> StationaryLaw:
    """The law from the first solver that does not refuse."""
    failures: dict[str, QToeplitzError] = {}
    for solver in solvers:
        try:
            law = solver._solve(table, support)
            if isinstance(law, ProductLaw):
                law._set(_by_modes=partial(Modes()._source, table, support))
                law._confirm()
            return law
        except (NotApplicableError, ConvergenceError, TooLargeError) as error:
            failures[solver.name] = error
    if len(failures) == 1:
        raise failures[solvers[0].name]
    failures.pop("compensation", None)  # it is made for few walks
    reasons = ". ".join(f"With {name!r}: {error}" for name, error in failures.items())
    raise type(next(iter(failures.values())))(f"every method failed. {reasons}")
