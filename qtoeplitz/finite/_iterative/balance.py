"""The stationary law of an irreducible sparse chain, with an estimate of the error in each entry."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._base import EPS, Array
from ..._errors import ConvergenceError
from .._elimination import sparse_law


class SparseLaw(NamedTuple):
    """A law, an estimate from above of each entry's absolute error, and how they were found."""

    law: Array
    errors: Array
    method: str
    iterations: int
    residual: float


def solve_balance(
    rates: Any,
    *,
    aim: float = 1e-12,
    floor: float = 1e-6,
    guess: Array | None = None,
    report: Callable[[float], object] | None = None,
) -> SparseLaw:
    """The law of the irreducible chain with these off-diagonal rates."""
    from scipy.sparse import csr_array, diags, tril, triu
    from scipy.sparse.linalg import LinearOperator, bicgstab, splu

    rates = csr_array(rates)
    size, totals = rates.shape[0], rates.sum(axis=1)
    if size <= 3000 or floor == 0:
        law = sparse_law(rates)
        return SparseLaw(law, 100 * EPS * law, "elimination", 0, float(abs(law @ rates - law * totals).sum()))
    matrix = csr_array(diags(totals) - rates.T)
    lower, upper = (splu(part(matrix, format="csc"), "NATURAL", 0, 1, 1) for part in (tril, triu))
    sweep = LinearOperator(matrix.shape, lambda r: upper.solve(totals * lower.solve(r)), dtype=float)
    law = np.ones(size) if guess is None else guess.copy()
    for _ in range(10):
        law -= sweep @ (matrix @ law)
    for step in range(20):
        law = abs(law) / abs(law).sum()
        residual = matrix @ law
        norm = abs(residual).sum() + 1e-300
        change = norm * bicgstab(matrix, residual / norm, M=sweep, atol=0, maxiter=300)[0]
        change -= change.sum() * law
        law -= change
        if report:
            report(float(abs(change).sum()))
        if abs(change).sum() <= max(aim, 1e-11):
            return SparseLaw(abs(law), abs(change) + 100 * EPS * abs(law), "iterative", step + 1, float(norm))
    raise ConvergenceError("the balance equations did not converge; cut the chain shorter")
