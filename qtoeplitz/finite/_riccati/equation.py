"""The nonsymmetric algebraic Riccati equation of an M-matrix."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base import EPS, Array, Frozen
from ..._errors import InvalidInputError
from ..._inputs import Phases, check_choice, check_nonnegative
from ..._resources import Callback
from .._classes import closed_classes
from .._convergence import Flow, options
from .._dense import off_diagonal, threads_for
from .._elimination import mean_drift
from .._inputs import ROW_SUM_ROUNDING, Sums, as_block, as_shaped, precision_of
from .._stationary import phase_law
from .doubling import Fluid
from .methods import METHODS, dual_run, first_returns

#: A row sum up to this share of the diagonal is the rounding of a generator's; any more is killing.
_CONSERVATIVE = 16 * EPS
#: The diagonal is raised by this share, so that a singular M-matrix can be solved with.
_REGULARISATION = 1e-13


@dataclass(frozen=True, eq=False)
class RiccatiSolution(Frozen):
    """The result of `solve_riccati`.

    Attributes
    ----------
    X
        The minimal nonnegative solution of B - AX - XD + XCX = 0.
    Y
        That of the dual equation C - DY - YA + YBY = 0.
    method
        The name of the method.
    iterations
        The number of iterations that found X.
    residual
        The residual of X's equation on a test vector, in the worst row, relative to that row's coefficients.

    Examples
    --------
    >>> from qtoeplitz.finite import solve_riccati
    >>> solution = solve_riccati(A=1, B=1, C=2, D=2)  # 1 - 3X + 2X**2 = 0 and 2 - 3Y + Y**2 = 0
    >>> print(solution.X, solution.Y, solution.method)
    [[0.5]] [[1.]] adda
    """

    X: Array = field(repr=False)
    Y: Array = field(repr=False)
    method: str
    iterations: int
    residual: float


def _positive_vector(rates: Array, diagonal: Array, coarse: float) -> Array:
    """A vector v > 0 with M v ≥ 0: all ones if that will do, else two steps of inverse iteration.

    ``coarse`` is the share of a row that is in doubt, if the entries have less than double precision.
    """

    def fits(v: Array) -> bool:
        return bool((v > 0).all() and (rates @ v <= diagonal * v * (1 + 2 * max(ROW_SUM_ROUNDING, coarse))).all())

    v = np.ones(len(rates))
    if fits(v):
        return v
    if (diagonal > 0).all():
        matrix = np.eye(len(v)) * (1 + max(_REGULARISATION, coarse)) - rates / diagonal[:, None]
        try:
            v = np.linalg.solve(matrix, np.linalg.solve(matrix, v))
        except np.linalg.LinAlgError:
            v = -v
        if np.isfinite(v).all() and fits(v):
            return v / v.max()
    lowest = np.linalg.eigvals(np.diag(diagonal) - rates).real.min()
    raise InvalidInputError(
        f"[[A, -B], [-C, D]] must be an M-matrix with some v > 0 that it maps to a nonnegative vector, but "
        f"it has none (its least eigenvalue is {lowest:.3g}); a nonnegative solution need not exist. For a "
        "generator T with k rising phases first, pass A = -T[:k, :k], B = T[:k, k:], C = T[k:, :k] and "
        "D = -T[k:, k:]; if T is a rounded table or a transition matrix, first set its diagonal to minus the "
        "rest of each row"
    )


def _as_fluid(A: Array, B: Array, C: Array, D: Array, given: list[Any]) -> tuple[Fluid, Array]:
    """The fluid queue whose equation this is, after a diagonal similarity v, and that v."""
    rates = off_diagonal(np.block([[-A, B], [C, -D]]))
    ups, diagonal = len(A), np.concatenate([A.diagonal(), D.diagonal()])
    check_nonnegative(B, "B")
    check_nonnegative(C, "C")
    check_nonnegative(rates[:ups, :ups], "an off-diagonal entry of -A")
    check_nonnegative(rates[ups:, ups:], "an off-diagonal entry of -D")
    rows = Sums.of([rates], -diagonal, precision_of(given, [rates], -diagonal))
    coarse = 0.0 if rows.precision is np.float64 else 2 * float(rows.share().max())
    rounding = rows.rounding(0)
    if (coarse or rows.is_p_minus_identity()) and (rows.totals <= diagonal + rounding).all():
        # Rounding read as killing would cost half the digits near the critical case.
        diagonal = np.where(rows.misfit(0) <= rounding, rows.totals, diagonal)
    v = _positive_vector(rates, diagonal, coarse)
    rates *= v / v[:, None]
    exits = diagonal - rates.sum(axis=1)
    exits[exits <= max(_CONSERVATIVE, coarse) * diagonal] = 0
    if exits.any() or len(classes := closed_classes(rates)) > 1:
        return Fluid(rates, exits, ups, None), v
    law, signs = phase_law(rates, classes[0]), np.where(np.arange(len(v)) < ups, 1.0, -1.0)
    return Fluid(rates, exits, ups, Flow(law[:ups], law[ups:], mean_drift([rates], law, [signs[:, None]]))), v


def solve_riccati(
    A: Any,
    B: Any,
    C: Any,
    D: Any,
    *,
    method: str = "adda",
    alpha: float | None = None,
    beta: float | None = None,
    extrapolate: bool = True,
    tol: float | None = None,
    maxiter: int | None = None,
    callback: Callback | None = None,
) -> RiccatiSolution:
    """Solve B - AX - XD + XCX = 0 and its dual for their minimal nonnegative solutions.

    M = [[A, -B], [-C, D]] must be an M-matrix. If -M is a generator, or a block of one, doubling is accurate in every
    entry. Otherwise M is first scaled to such a matrix, which costs as many digits as its condition number has.

    Parameters
    ----------
    A, D
        Square matrices, of sizes m and n, with no positive entry off the diagonal.
    B, C
        Nonnegative matrices, m by n and n by m. Labelled tables are put in the order of the rows of A and of D.
    method
        ``"adda"``, ``"sda"`` and ``"sda-ss"`` are doubling without subtraction. ``"shifted-adda"``, ``"shifted-sda"``,
        ``"newton"`` and ``"fixed-point"`` are accurate in norm.
    alpha, beta
        The start of doubling: 0 ≤ α ≤ 1 / max Dᵢᵢ and 0 ≤ β ≤ 1 / max Aᵢᵢ, not both zero.
    extrapolate
        Whether doubling may end by adding all its remaining steps at once. Like the shift, this converges quadratically
        in the critical case, but it subtracts nothing.
    tol
        The relative tolerance, by default 1e-14.
    maxiter
        The most iterations to take.
    callback
        A function that receives a `Progress` with the current X after each iteration.

    Returns
    -------
    RiccatiSolution
        X, and the solution Y of the dual equation.

    Raises
    ------
    InvalidInputError
        If a shape does not fit, M is not an M-matrix, or ``alpha`` or ``beta`` is out of range.
    ConvergenceError
        If ``maxiter`` iterations do not meet ``tol``, or the residual is too large.
    NotApplicableError
        If the diagonal of M spans a factor of 1e10, and the method is accurate only in norm.

    Examples
    --------
    >>> from qtoeplitz.finite import solve_riccati
    >>> A, B = [[3, -1], [-1, 3]], [[1, 1], [1, 1]]
    >>> print(solve_riccati(A, B, B, A).X)  # a critical case: each entry solves (1 - 2x)**2 = 0
    [[0.5 0.5]
     [0.5 0.5]]
    """
    check_choice(method, "method", METHODS)
    run = options(method, tol, maxiter, callback)
    given, rising, falling = [A, B, C, D], Phases(), Phases()
    A, D = as_block(A, "A", rising), as_block(D, "D", falling)
    B, C = as_shaped(B, "B", (len(A), len(D)), rising, falling), as_shaped(C, "C", (len(D), len(A)), falling, rising)
    with threads_for(max(B.shape)):
        fluid, v = _as_fluid(A, B, C, D, given)
        scaling = v[: len(A), None] / v[len(A) :]
        run.present = lambda psi: psi * scaling
        psi, _, psi_hat, residual = first_returns(fluid, run, alpha, beta, extrapolate=extrapolate)
        if psi_hat is None:
            psi_hat = first_returns(fluid.mirrored(), dual_run(run), beta, alpha).psi
    return RiccatiSolution(psi * scaling, psi_hat / scaling.T, method, run.count, residual)
