"""The matrices G, R and U of a conservative QBD, by each method."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._base import EPS, Array
from ..._equations import ITERATIONS, Arrays, Divisor
from ..._errors import ConvergenceError, NotApplicableError, SingularError
from ..._resources import Iteration
from .._convergence import NEAR_CRITICAL, checked_residual, probe_vector
from .._dense import Factors, assemble, row_sums
from .cyclic import Blocks, Excursions, reduce_levels

METHODS = ("cr", "shifted-cr", "lr", "newton", "fixed-point")

#: A quadratic iteration that takes more steps than this may have met a double root.
_DOUBLE_ROOT_STEPS = 15
#: A root this close to the unit circle is nearly double there, and costs subtraction six digits or more.
_ON_CIRCLE = 1e-6
#: Below this size LAPACK's own inverse is the faster.
_LEAF = 64
#: An inverse found without pivoting is kept if it gives a vector of size 1/4 back this closely.
_INVERSE_ERROR = 16 * EPS


class GResult(NamedTuple):
    """G, with the excursions that gave it, the factors of -U, and the checked residual."""

    G: Array
    excursions: Excursions
    factors: Factors
    residual: float


def _invert_by_halves(matrix: Array, out: Array) -> None:
    """Invert through the Schur complement, which is nearly all matrix products. It pivots only in the leaves."""
    if len(matrix) <= _LEAF:
        out[...] = np.linalg.inv(matrix)
        return
    k = len(matrix) // 2
    first, last = out[:k, :k], out[k:, k:]
    _invert_by_halves(matrix[:k, :k], first)
    right, below = first @ matrix[:k, k:], -(matrix[k:, :k] @ first)
    _invert_by_halves(matrix[k:, k:] - matrix[k:, :k] @ right, last)
    np.matmul(last, below, out=out[k:, :k])
    np.matmul(-right, last, out=out[:k, k:])
    first -= right @ out[k:, :k]


def _checked_inverse(matrix: Array) -> Array:
    """The inverse by halves, which is stable for blocks near an M-matrix; or with pivoting, if it proves not to be."""
    inverse, p = np.empty_like(matrix), probe_vector(len(matrix)) - 0.75
    with suppress(np.linalg.LinAlgError):
        _invert_by_halves(matrix, inverse)
        if abs(inverse @ (matrix @ p) - p).max() <= _INVERSE_ERROR:
            return inverse
    return np.linalg.inv(matrix)


class _NumPyArrays(Arrays):
    """Arrays whose divisions use NumPy's BLAS, as their products do, so that no two pools contend."""

    def divisor(self, element: Array, tol: float) -> Divisor:
        try:
            inverse = _checked_inverse(element)
        except np.linalg.LinAlgError:
            raise SingularError("a block that the iteration must invert is singular") from None
        return Divisor(lambda other: inverse @ other, lambda other: other @ inverse, self.norm(inverse))


def _near_critical(blocks: Blocks) -> bool:
    flow = blocks.flow
    return flow is not None and abs(flow.drift) < NEAR_CRITICAL * sum(flow.crossings(blocks.up, blocks.down))


def _plain_excursions(blocks: Blocks, run: Iteration) -> Excursions:
    """Run one of the iterations that subtract, with the root 1 shifted away if asked for or needed.

    The shift (He, Meini and Rhee) takes that root from G if the chain is recurrent and from R if not.
    Either leaves U as it is.
    """
    (down, rates, up, _, flow), scale = blocks.normalised()
    assert flow is not None
    falling, rising, size = down.sum(axis=1), up.sum(axis=1), len(up)
    local = -assemble(rates, falling + rising)
    shifted = [down, local, up]
    run.present = lambda G: G
    if run.method == "shifted-cr" or _near_critical(blocks):
        if flow.drift > 0:
            shifted[1:] = local + flow.up @ down, up - flow.up @ up
        else:
            shifted[:2] = down - falling[:, None] / size, local + rising[:, None] / size
            run.present = lambda G: G + 1 / size
    iterate = ITERATIONS[run.method.removeprefix("shifted-")]
    with np.errstate(over="ignore", invalid="ignore"):
        returns = iterate(_NumPyArrays(), shifted[0], shifted[1], shifted[2], run) - local
    np.maximum(returns, 0, out=returns)
    escape = np.maximum(rising - returns.sum(axis=1), 0) * (flow.drift > 0)
    returns *= scale[:, None]
    return Excursions(returns, escape * scale)


def _check_aperiodic(G: Array, method: str) -> None:
    """Refuse a G with a root of unity besides 1: the shift leaves that root double."""
    roots = np.linalg.eigvals(G)
    if ((abs(roots) > 1 - _ON_CIRCLE) & (abs(roots - 1) > _ON_CIRCLE**0.5)).any():
        raise NotApplicableError(
            f"the drift is nearly zero and the phase is periodic in the level, so method {method!r} would "
            "lose half its digits; use method='cr'"
        )


def _factorise(blocks: Blocks, excursions: Excursions) -> Factors:
    return Factors(blocks.local + excursions.returns, row_sums(blocks.down) + excursions.escape)


def solve_g(
    blocks: Blocks, run: Iteration, *, timed: bool = False, shown: Callable[[Factors], Array] | None = None
) -> GResult:
    """Find G. Whatever the method, its last step is subtraction-free, so no entry is negative.

    In cyclic reduction the callback sees G, or what ``shown`` makes of the factors of -U.
    """
    down, local, up, _, flow = blocks
    try:
        if run.method == "cr":
            show = shown or (lambda factors: factors.solve(down))
            run.present = lambda excursions: show(_factorise(blocks, excursions))
            excursions = reduce_levels(blocks, run, timed=timed)
        else:
            excursions = _plain_excursions(blocks, run)
        factors = _factorise(blocks, excursions)
    except SingularError:
        if run.method != "cr" and flow is not None and flow.drift != 0:
            raise ConvergenceError(
                f"method {run.method!r} met a singular block at iteration {run.count}, before it had a "
                "residual; the chain is too stiff for it, so use method='cr'"
            ) from None
        raise SingularError(
            "a block that the iteration must invert is singular: the phases can trap the level in a "
            "bounded range for ever, so R is not finite; model those levels as a finite chain"
        ) from None
    G, p = factors.solve(down), probe_vector(len(up))
    if run.method != "cr" and run.count > _DOUBLE_ROOT_STEPS and _near_critical(blocks):
        _check_aperiodic(G, run.method)
    once, totals = G.dot(p), blocks.totals()
    errors = down.dot(p) + local.dot(once) + up.dot(G.dot(once)) - totals * once
    return GResult(G, excursions, factors, checked_residual(run, errors, totals))
