"""The quadratic matrix equations of a quasi-birth-and-death process, as users call them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arithmetic import Parts, combine, evaluate_at_any_size, from_array
from .._base import DEFAULT_TOL, Array, Frozen
from .._inputs import Phases, aligned, as_matrix, as_square, check_choice
from .._operators import QT, check_shapes, check_square, unwrap, wrap
from .._resources import Callback, Iteration, single_thread
from .blocks import inverse_pivots, solve_arrays, solve_operators
from .recognition import warn_if_wrong_time
from .reduction import ITERATIONS
from .scaling import Scaling


@dataclass(frozen=True, eq=False)
class QuadraticSolution(Frozen):
    """The result of `solve_quadratic`. The matrices are operators or arrays, as the blocks were.

    Attributes
    ----------
    G
        The minimal solution of down + local G + up G² = 0. In discrete time the right side is G.
    R
        The minimal solution of up + R local + R² down = 0. In discrete time the right side is R.
    U
        The matrix local + up G.
    method
        The name of the method that ran.
    iterations
        Its number of steps.
    residual
        The norm of the left side of the equation for G, relative to the norms of its terms.

    Examples
    --------
    >>> from qtoeplitz import solve_quadratic
    >>> solution = solve_quadratic(down=2, local=-3, up=1)  # an M/M/1 queue at load 1/2
    >>> print(solution.G, solution.R, solution.U, solution.method)
    [[1.]] [[0.5]] [[-2.]] cr
    """

    G: Any = field(repr=False)
    R: Any = field(repr=False)
    U: Any = field(repr=False)
    method: str
    iterations: int
    residual: float


def solve_quadratic(
    down: Any,
    local: Any,
    up: Any,
    *,
    time: str | None = None,
    method: str = "cr",
    tol: float | None = None,
    maxiter: int | None = None,
    callback: Callback | None = None,
) -> QuadraticSolution:
    """Solve down + local G + up G² = 0 and up + R local + R² down = 0 for their minimal solutions.

    The error is small in norm. For Markov chains with finite blocks, `qtoeplitz.finite.QBD` is accurate in every entry,
    also at zero drift.

    Parameters
    ----------
    down, local, up
        Three `QT` operators of one shape, or three square arrays. Labelled tables are put in the order of the rows of
        ``local``.
    time
        With ``"discrete"`` the right sides are G and R, as for transition probabilities. With ``"continuous"`` they are
        zero. That is also the default, but then blocks of probabilities draw a warning.
    method
        ``"cr"`` (cyclic reduction), ``"lr"`` (logarithmic reduction), ``"newton"`` or ``"fixed-point"``. With no
        callback, ``"cr"`` reduces a small projection of the operators wherever that meets the tolerance.
    tol
        The relative tolerance. By default the smallest set on the blocks, or 1e-14.
    maxiter
        The largest number of iterations.
    callback
        A function that receives a `Progress` after each iteration.

    Returns
    -------
    QuadraticSolution
        G, R and U. They have a ``limit`` if the blocks generate a recurrent chain whose level drifts up in far phases.

    Raises
    ------
    NotApplicableError
        If the blocks, up to scaling, generate a Markov chain whose level has no drift in far phases.
    TooLargeError
        If the symbol of G needs more than 16,384 coefficients, or its correction is too large.
    ConvergenceError
        If the iteration stops short of ``tol``.

    Examples
    --------
    >>> from qtoeplitz import QT, solve_quadratic
    >>> G = solve_quadratic(QT({1: 2}), QT({0: -3}), QT({0: 0.5})).G  # its symbol is 3 - sqrt(9 - 4z)
    >>> print(f"{G[0, 1]:.6f} {G[0, 2]:.6f}")  # 2/3 and 2/27
    0.666667 0.074074
    >>> print(solve_quadratic(0.5, 0.2, 0.3, time="discrete").R)  # up / down
    [[0.6]]
    """
    check_choice(method, "method", ITERATIONS)
    if time is not None:
        check_choice(time, "time", ("continuous", "discrete"))
    if not any(isinstance(block, QT) for block in (down, local, up)):
        run = Iteration(method, DEFAULT_TOL if tol is None else tol, maxiter, callback)
        return _of_arrays(down, local, up, time, run)
    parts, inherited = unwrap(down=down, local=local, up=up)
    shapes = {"down": down.shape, "local": local.shape, "up": up.shape}
    check_shapes(shapes, len(set(shapes.values())) == 1, "the blocks need one shape")
    check_square(parts[1], "local")
    tol = inherited if tol is None else tol
    return _of_operators(parts, time, tol, Iteration(method, DEFAULT_TOL if tol is None else tol, maxiter, callback))


def _of_arrays(down: Any, local: Any, up: Any, time: str | None, run: Iteration) -> QuadraticSolution:
    phases = Phases()
    local = as_square(aligned(local, "local", phases, phases), "local")
    down = as_matrix(aligned(down, "down", phases, phases), "down", local.shape)
    up = as_matrix(aligned(up, "up", phases, phases), "up", local.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        warn_if_wrong_time([down, local, up], time)
        G, R, U, residual = solve_arrays([down, local - np.eye(len(local)) if time == "discrete" else local, up], run)
    return QuadraticSolution(G, R, local + up @ G if time == "discrete" else U, run.method, run.count, residual)


@single_thread
def _of_operators(blocks: list[Parts], time: str | None, tol: float | None, run: Iteration) -> QuadraticSolution:
    warn_if_wrong_time(blocks, time)
    if time == "discrete":
        blocks[1] = blocks[1].shifted(-1.0)
    if scaling := Scaling.of(np.array([[block.norm()] for block in blocks])):
        blocks = scaling.scaled(blocks)
    outcomes = [(0, 0.0)]  # a finite problem may be solved as two corners

    def present(G: Parts) -> QT:
        return wrap(scaling.iterate(G) if scaling else G, tol)

    def structured(*blocks: Parts) -> list[Parts]:
        run.present = present
        *solution, residual = solve_operators(list(blocks), run)
        outcomes.append((run.count, residual))
        return solution

    def dense(*blocks: Array) -> list[Array]:
        run.present = lambda G: present(from_array(G))
        *solution, residual = solve_arrays(list(blocks), run)
        outcomes[:] = [(run.count, residual)]
        return solution

    G, R, U = evaluate_at_any_size(structured, dense, inverse_pivots, blocks, run.tol, once=run.callback is not None)
    if scaling:
        G, R, U = scaling.restored(G, R, U)
    if time == "discrete":
        U = combine([(1, U), (1, U.constant(1.0))], run.tol) if U.is_finite else U.shifted(1.0)
    iterations, residual = map(max, zip(*outcomes, strict=True))
    return QuadraticSolution(wrap(G, tol), wrap(R, tol), wrap(U, tol), run.method, iterations, residual)
