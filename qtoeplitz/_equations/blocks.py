"""G, R and U from blocks that are plain arrays or parts of operators: the choice of a route, and the final check."""

from typing import Any

import numpy as np

from .._arithmetic import Parts, combine
from .._base import DEFAULT_TOL, EPS, Array
from .._errors import InvalidInputError, SingularError, TooLargeError
from .._lowrank import check_symbol_rank
from .._resources import Iteration
from .._symbols import Band, constant, grid_size, interpolate
from .algebra import Algebra, Arrays, BoundedOperators
from .projection import solve_on_modes
from .recognition import row_sum_needing_limit
from .reduction import ITERATIONS
from .scaling import Scaling

#: The longest symbol of G that is attempted. Cyclic reduction takes some ten seconds there.
_MAX_LENGTH = 2**14
#: The residual may exceed the tolerance by this factor: each step compresses some ten times.
_RESIDUAL_FACTOR = 100
#: The measured work of cyclic reduction, in compressions of G.
_PASSES = 16


def solve_arrays(blocks: list[Array], run: Iteration) -> tuple[Any, Any, Any, float]:
    """As `solve_blocks`, for square arrays of any types and sizes of entries."""
    stack, present = np.array(blocks), run.present
    if (scaling := Scaling.of(np.abs(stack).max(axis=2))) is None:
        return solve_blocks(Arrays(), list(stack), run)
    run.present = lambda G: present(scaling.iterate(G))
    G, R, U, residual = solve_blocks(Arrays(), scaling.scaled(list(stack)), run)
    return *scaling.restored(G, R, U), residual


def solve_operators(blocks: list[Parts], run: Iteration) -> tuple[Any, Any, Any, float]:
    """As `solve_blocks`, for operators: with a limit if G needs one, and else on modes if they hold G."""
    present, algebra = run.present, BoundedOperators()
    mass = None if blocks[0].is_finite else row_sum_needing_limit(blocks)
    series = _inverse_pivot([block.band for block in blocks], run.tol)
    check_symbol_rank(series, max(run.tol, DEFAULT_TOL), _PASSES)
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


def inverse_pivots(down: Array, local: Array, up: Array) -> Array:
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
        return inverse_pivots(*(band.sample(size) for band in bands))

    first = grid_size(max(8 * max(len(band.coefficients) for band in bands), 1024))
    series = interpolate(sample, first, max(4 * _MAX_LENGTH, first), tol / 16)
    if series is None or len(series.trimmed(tol * series.norm()).coefficients) > _MAX_LENGTH:
        raise TooLargeError(
            f"the symbol of G needs more than {_MAX_LENGTH:,} coefficients at tol={tol:g}, which is "
            "the limit: the two roots of its scalar equation nearly meet on the unit circle, as in heavy "
            "traffic. If these are the blocks of a nearest-neighbour walk, its method='kernel' has no such limit"
        )
    return Band(series.coefficients.real, series.lower) if all(band.is_real for band in bands) else series
