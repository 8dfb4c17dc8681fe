"""The mean time in each state of a sparse chain before it leaves by an exit."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._base import EPS, Array


class Visits(NamedTuple):
    """Mean times, and an estimate from above of their absolute errors."""

    times: Array
    errors: Array


def visit_solver(
    rates: Any, exits: Array, *, aim: float = 1e-12, report: Callable[[float], object] | None = None
) -> Callable[[Array], Visits]:
    """The map x -> x (D - rates)⁻¹, where the diagonal D holds the row sums plus ``exits``."""
    from scipy.sparse import csc_array, diags
    from scipy.sparse.linalg import splu

    matrix = csc_array(diags(rates.sum(axis=1) + exits) - rates.T)
    factors = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})

    def solve(x: Array) -> Visits:
        times = factors.solve(x)
        return Visits(times, abs(factors.solve(abs(x - matrix @ times) + EPS * (abs(matrix) @ abs(times)))))

    return solve


def visit_cost(rates: Any, exits: Array) -> float:
    """About the nanoseconds that `visit_solver` and one solve take."""
    return 3e5 + 1e3 * rates.nnz
