"""The quadratic matrix equations of a quasi-birth-and-death process."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base import (
    DEFAULT_TOL,
    EPS,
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
from .._operators import QT, Parts, check_shapes, check_square, check_symbol, combine, from_array, route, unwrap, wrap
from .._symbols import Band, constant, grid_size, interpolate
from .algebra import Algebra, Arrays, BoundedOperators
from .chains import lasting_mass, warn_of_time
from .projection import solve_on_modes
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

    The blocks are three `QT` operators of one shape, or three square arrays. If they generate a recurrent chain
    whose level drifts up in far phases, G and R come with a limit. The error is small in norm; for finite
    Markov chains `qtoeplitz.finite.QBD` is accurate in every entry, and in the critical case.

    Parameters
    ----------
    time
        With ``"discrete"`` the right sides are G and R, as for transition probabilities. With
        ``"continuous"`` they are zero; so too by default, but then stochastic blocks draw a warning.
    method
        ``"cr"`` (cyclic reduction), ``"lr"`` (logarithmic reduction), ``"newton"`` or ``"fixed-point"``.
        With no callback, ``"cr"`` reduces a small projection of the operators wherever that meets the tolerance.
    tol
        The relative tolerance. By default the smallest set on the blocks, or 1e-14.
    maxiter, callback
        The cap on the iterations, and a function that receives a `Progress` after each.

    Raises
    ------
    NotApplicableError
        If the blocks, up to scaling, generate a Markov chain whose level has no drift in far phases.
    TooLargeError
        If the symbol of G needs more than 16,384 coefficients, or its correction is too large.

    Examples
    --------
    >>> first = QT({}, [[1]])
    >>> G = solve_quadratic(first, QT({-1: 0.5}), (QT.identity() - first) / 2, time="discrete").G
    >>> G.limit.round(9).tolist()
    [1.0]
    """
    check_choice(method, "method", ITERATIONS)
    if time is not None:
        check_choice(time, "time", ("continuous", "discrete"))
    if not any(isinstance(block, QT) for block in (down, local, up)):
        run = Iteration(method, DEFAULT_TOL if tol is None else tol, maxiter, callback)
        local = as_square(local, "local")
        blocks = [as_matrix(down, "down", local.shape), local, as_matrix(up, "up", local.shape)]
        with np.errstate(over="ignore", invalid="ignore"):
            warn_of_time(blocks, time)
            if time == "discrete":
                blocks[1] = local - np.eye(len(local))
            G, R, U, residual = _solve_arrays(blocks, run)
        if time == "discrete":
            U = local + blocks[2] @ G
        return QuadraticSolution(frozen(G), frozen(R), frozen(U), method, run.count, residual)
    parts, inherited = unwrap(down=down, local=local, up=up)
    shapes = {"down": down.shape, "local": local.shape, "up": up.shape}
    check_shapes(shapes, len(set(shapes.values())) == 1, "the blocks need one shape")
    check_square(parts[1], "local")
    tol = inherited if tol is None else tol
    run = Iteration(method, DEFAULT_TOL if tol is None else tol, maxiter, callback)
    outcomes = [(0, 0.0)]  # a finite problem may be solved as two corners

    def structured(*blocks: Parts) -> list[Parts]:
        *solution, residual = _solve_operators(list(blocks), run, lambda iterate: wrap(iterate, tol))
        outcomes.append((run.count, residual))
        return solution

    def dense(*blocks: Array) -> list[Array]:
        run.present = lambda iterate: wrap(from_array(iterate), tol)
        *solution, residual = _solve_arrays(list(blocks), run)
        outcomes[:] = [(run.count, residual)]
        return solution

    with single_thread:
        warn_of_time(parts, time)
        if time == "discrete":
            parts[1] = parts[1].shifted(-1.0)
        G, R, U = route(structured, dense, _inverse_pivots, parts, run.tol, once=callback is not None)
        if time == "discrete":
            U = combine([(1, U), (1, U.constant(1.0))], run.tol) if U.is_finite else U.shifted(1.0)
    return QuadraticSolution(wrap(G, tol), wrap(R, tol), wrap(U, tol), method, *map(max, zip(*outcomes, strict=True)))


def _solve_arrays(blocks: list[Array], run: Iteration) -> tuple[Any, Any, Any, float]:
    return solve_blocks(Arrays(), [block.astype(np.result_type(*blocks)) for block in blocks], run)


def _solve_operators(
    blocks: list[Parts], run: Iteration, present: Callable[[Parts], QT]
) -> tuple[Any, Any, Any, float]:
    run.present, algebra = present, BoundedOperators()
    mass = None if blocks[0].is_finite else lasting_mass(blocks)
    series = _inverse_pivot([block.band for block in blocks], run.tol)
    check_symbol(series, max(run.tol, DEFAULT_TOL), _PASSES)
    if mass is not None:
        known = Parts(constant(0.0), limit=np.array([mass]))
        run.present = lambda iterate: present(combine([(1, iterate), (1, known)], run.tol))
        return solve_blocks(algebra, blocks, run, known)
    if run.method == "cr" and run.callback is None and (solution := solve_on_modes(blocks, series, run)):
        return solution
    if blocks[0].is_finite and run.callback is None:
        # The corners meet, so errors add up along the whole way from one to the other.
        run.tol = max(run.tol / 8, min(run.tol, 4 * EPS))
    return solve_blocks(algebra, blocks, run)


def solve_blocks(algebra: Algebra, blocks: list[Any], run: Iteration, known: Any = None) -> tuple[Any, Any, Any, float]:
    """Return G, R, U and the checked residual.

    ``known`` is c 1·uᵀ, where G 1 = c 1 and uᵀ1 = 1. G less that has the eigenvalue 0 in place of c, and solves a
    shifted equation with the same U (He, Meini and Rhee). From zero, no iteration would ever gain a limit.
    """
    scale = max(map(algebra.norm, blocks))
    if scale == 0:
        raise InvalidInputError("down, local and up are all zero, so every G solves the equation")
    scale = 2.0 ** int(np.frexp(scale)[1])
    down, local, up = (algebra.scaled(block, 1 / scale) for block in blocks)
    shifted = down, local
    if known is not None:
        lowered = algebra.combine([(1, down), (-1 / known.limit.sum(), down, known)], run.tol / 16)
        shifted = lowered, algebra.combine([(1, local), (1, up, known)], run.tol / 16)
    U = ITERATIONS[run.method](algebra, shifted[0], shifted[1], up, run)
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


def _inverse_pivots(down: Array, local: Array, up: Array) -> Array:
    """The values of the symbol of U⁻¹. Those of G and R are -down and -up times them."""
    scale = max(float(np.abs(block).max()) for block in (down, local, up)) or 1.0
    down, local, up = down / scale, local / scale, up / scale
    root = np.sqrt(local**2 - 4 * down * up)
    pivot = local + np.where((local.conj() * root).real < 0, -root, root)
    if not pivot.all():
        raise SingularError("the symbol of local + up G has a zero on the unit circle; G is not defined")
    return 2 / pivot / scale


def _inverse_pivot(bands: list[Band], tol: float) -> Band:
    """The symbol of U⁻¹."""

    def sample(size: int) -> Array:
        return _inverse_pivots(*(band.sample(size) for band in bands))

    first = grid_size(max(8 * max(len(band.coefficients) for band in bands), 1024))
    series = interpolate(sample, first, max(4 * MAX_SOLUTION_LENGTH, first), tol / 16)
    if series is None or len(series.trimmed(tol * series.norm()).coefficients) > MAX_SOLUTION_LENGTH:
        raise TooLargeError(
            f"the symbol of G needs more than {MAX_SOLUTION_LENGTH:,} coefficients at tol={tol:g}, which is "
            "the limit: the two roots of its scalar equation nearly meet on the unit circle, as in heavy "
            "traffic. If these are the blocks of a nearest-neighbour walk, its method='kernel' has no such limit"
        )
    return Band(series.coefficients.real, series.lower) if all(band.is_real for band in bands) else series
