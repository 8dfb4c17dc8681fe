"""The quadratic matrix equations of a quasi-birth-and-death process."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base import (
    DEFAULT_TOL,
    Array,
    Callback,
    InvalidInputError,
    Iteration,
    SingularError,
    TooLargeError,
    as_matrix,
    as_square,
    check_choice,
    frozen,
    single_thread,
)
from .._operators import QT, check_symbol, unwrap, wrap
from .._symbols import Band, grid_size, interpolate
from .algebra import Algebra, Arrays, BoundedOperators
from .chains import check_quasi_toeplitz, warn_of_time
from .reduction import ITERATIONS

#: The longest symbol of G that is attempted. Cyclic reduction takes some ten seconds there.
MAX_SOLUTION_LENGTH = 2**14
#: The residual may exceed the tolerance by this factor: each step compresses some ten times.
_RESIDUAL_FACTOR = 100
#: The measured work of cyclic reduction, in compressions of G.
_PASSES = 16


@dataclass(frozen=True, eq=False)
class QuadraticSolution:
    """The minimal solutions of down + local G + up G² = 0 and up + R local + R² down = 0.

    In discrete time the right sides are G and R. ``U`` is local + up G. ``residual`` is the norm of the
    first equation's defect, relative to the norms of its terms.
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

    The blocks are three `QT` operators or three square arrays. The error is small in norm; for finite
    Markov chains `qtoeplitz.finite.QBD` is accurate in every entry, and in the critical case.

    Parameters
    ----------
    time
        With ``"discrete"`` the right sides are G and R, as for transition probabilities. With
        ``"continuous"`` they are zero; so too by default, but then stochastic blocks draw a warning.
    method
        ``"cr"`` (cyclic reduction), ``"lr"`` (logarithmic reduction), ``"newton"`` or ``"fixed-point"``.
    tol
        The relative tolerance. By default the smallest set on the blocks, or 1e-14.
    maxiter, callback
        The cap on the iterations, and a function that receives a `Progress` after each.

    Raises
    ------
    NotApplicableError
        If the blocks, up to scaling, generate a Markov chain whose G is not quasi-Toeplitz.
    TooLargeError
        If the symbol of G needs more than 16,384 coefficients, or its correction is too large.
    """
    check_choice(method, "method", ITERATIONS)
    if time is not None:
        check_choice(time, "time", ("continuous", "discrete"))
    if not any(isinstance(block, QT) for block in (down, local, up)):
        run = Iteration(method, DEFAULT_TOL if tol is None else tol, maxiter, callback)
        local = as_square(local, "local")
        blocks = [as_matrix(down, "down", local.shape), local, as_matrix(up, "up", local.shape)]
        dtype = np.result_type(*blocks)
        with np.errstate(over="ignore", invalid="ignore"):
            warn_of_time(blocks, time)
            if time == "discrete":
                blocks[1] = local - np.eye(len(local))
            G, R, U, residual = solve_blocks(Arrays(), [block.astype(dtype) for block in blocks], run)
        if time == "discrete":
            U = local + blocks[2] @ G
        return QuadraticSolution(frozen(G), frozen(R), frozen(U), method, run.count, residual)
    parts, inherited = unwrap(down=down, local=local, up=up)
    tol = inherited if tol is None else tol
    run = Iteration(method, DEFAULT_TOL if tol is None else tol, maxiter, callback)
    run.present = lambda iterate: wrap(iterate, tol)
    with single_thread:
        warn_of_time(parts, time)
        if time == "discrete":
            parts[1] = parts[1].shifted(-1.0)
        check_quasi_toeplitz(parts)
        series = _inverse_pivot([block.band for block in parts], run.tol)
        check_symbol(series, max(run.tol, DEFAULT_TOL), _PASSES)
        G, R, U, residual = solve_blocks(BoundedOperators(), parts, run)
    U = U.shifted(1.0) if time == "discrete" else U
    return QuadraticSolution(wrap(G, tol), wrap(R, tol), wrap(U, tol), method, run.count, residual)


def solve_blocks(algebra: Algebra, blocks: list[Any], run: Iteration) -> tuple[Any, Any, Any, float]:
    """Return G, R, U and the checked residual."""
    scale = max(map(algebra.norm, blocks))
    if scale == 0:
        raise InvalidInputError("down, local and up are all zero, so every G solves the equation")
    scale = 2.0 ** int(np.frexp(scale)[1])
    down, local, up = (algebra.scaled(block, 1 / scale) for block in blocks)
    U = ITERATIONS[run.method](algebra, down, local, up, run)
    divisor = algebra.divisor(algebra.scaled(U, -1), run.tol)
    G, R = divisor.left(down), divisor.right(up)
    U = algebra.combine([(1, local), (1, up, G)], run.tol / 16)
    size = algebra.norm(down) + algebra.norm(G) * (algebra.norm(local) + algebra.norm(up) * algebra.norm(G))
    residual = algebra.estimate_norm([(1, down), (1, U, G)]) / (size or 1)
    run.check_residual(residual, _RESIDUAL_FACTOR * max(run.tol, DEFAULT_TOL))
    return G, R, algebra.scaled(U, scale), float(residual)


def solution_length(bands: list[Band], tol: float) -> int:
    """Predict how many coefficients the symbols of G and R need, and refuse if that is past the limit."""
    return len(_inverse_pivot(bands, tol).coefficients)


def _inverse_pivot(bands: list[Band], tol: float) -> Band:
    """A multiple of the symbol of U⁻¹."""
    scale = max(band.norm() for band in bands) or 1.0

    def sample(size: int) -> Array:
        down, local, up = (band.scaled(1 / scale).sample(size) for band in bands)
        root = np.sqrt(local**2 - 4 * down * up)
        pivot = local + np.where((local.conj() * root).real < 0, -root, root)
        if not pivot.all():
            raise SingularError("the symbol of local + up G has a zero on the unit circle; G is not defined")
        # The symbols of G and R are -down and -up times this.
        return 2 / pivot

    first = grid_size(max(8 * max(len(band.coefficients) for band in bands), 1024))
    series = interpolate(sample, first, max(4 * MAX_SOLUTION_LENGTH, first), tol / 16)
    if series is None or len(series.trimmed(tol * series.norm()).coefficients) > MAX_SOLUTION_LENGTH:
        raise TooLargeError(
            f"the symbol of G needs more than {MAX_SOLUTION_LENGTH:,} coefficients at tol={tol:g}, which is "
            "the limit: the two roots of its scalar equation nearly meet on the unit circle, as in heavy "
            "traffic. If these are the blocks of a nearest-neighbour walk, its method='kernel' has no such limit"
        )
    return Band(series.coefficients.real, series.lower) if all(band.is_real for band in bands) else series
