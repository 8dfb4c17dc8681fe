"""G and R of operators with short bands, from one small dense equation.

The symbols are known point by point, so only the corrections are sought. Their rows and columns are mixtures of
geometric sequences, whose ratios lie between the branch points of the scalar equation, and about forty `Modes` span
them. Projected on those, the equation for the correction of G is again a quadratic equation of the usual form. A result
is returned only if its residuals in the full, unprojected equations meet the tolerance.
"""

import math
from contextlib import suppress

import numpy as np

from .._arithmetic import Parts, Term, estimate_norm
from .._base import EPS, Array
from .._errors import ConvergenceError, SingularError
from .._resources import Iteration
from .._symbols import Band, add_bands, grid_size
from .algebra import Arrays
from .modes import Modes, choose_poles
from .reduction import cyclic_reduction, sum_stein_series

#: The longest band of a block, and the most explicit entries and modes in all.
_MAX_BAND, _MAX_EXPLICIT, _MAX_MODES = 17, 120, 240
#: The boundary adds poles of its own beyond the branch points. Each attempt reaches this many times farther out.
_REACHES = (2.0, 16.0)
#: The modes resolve the interval to this share of the tolerance; at the tolerance itself one walk in seven fails.
_MODE_ACCURACY = 0.01
#: A branch point this far off the real axis, beside its distance from the circle, is out of reach of real poles.
_OFF_AXIS = 0.3
#: The product of the spectral radii of G and R must stay below 1 by this share of the margin that the symbols have.
_MARGIN = 1 / 16


def _ratios(down: Band, local: Band, up: Band) -> tuple[float, float] | None:
    """The least and the largest branch point, reflected into the unit disc, unless one is far from real."""
    roots = np.roots(add_bands([local.times(local), down.times(up).scaled(-4)]).trimmed(EPS).coefficients)
    roots = np.append(np.where(np.abs(roots) > 1, 1 / np.where(roots == 0, 1, roots), roots), 0)
    if (np.abs(roots.imag) > _OFF_AXIS * (1 - np.abs(roots))).any() or np.abs(roots).max() > 1 - 1e-4:
        return None
    return float(roots.real.min()), float(roots.real.max())


def _radius(matrix: Array, band: Band, squarings: int) -> tuple[float, float]:
    """The largest modulus of a symbol, and an upper bound on that and on the spectral radius of its projection."""
    essential, logarithm = float(np.abs(band.sample(grid_size(len(band.coefficients)))).max()), 0.0
    for exponent in range(squarings + 1):
        matrix = matrix @ matrix if exponent else matrix
        if not (size := float(np.linalg.norm(matrix))):
            return essential, essential
        matrix, logarithm = matrix / size, logarithm + math.log(size) / 2**exponent
    return essential, max(essential, math.exp(logarithm))


def _on_modes(blocks: list[Parts], bands: list[Band], modes: Modes, run: Iteration) -> list[Parts] | None:
    """G, R and U, given their symbols. Returns None if they may not be the minimal solutions."""
    (g, r, u), up = bands, blocks[2]
    down_corner, local_corner, up_corner = (modes.corner(block.corner) for block in blocks)
    Tg, Tr, Tu, Tup = modes.toeplitz([g, r, u, up.band])
    Hup, Hg, Hu, Hr, Hu_upper = modes.hankel([up.band.negative, g.positive, u.negative, r.negative, u.positive])
    # With G = T(g) + X and U = T(u) + Y + up X, the equation is defect + (T(u) + Y) X + up X (T(g) + X) = 0.
    Y, rise = local_corner + up_corner @ Tg - Hup @ Hg, Tup + up_corner
    defect, start = down_corner + Y @ Tg - Hu @ Hg, Tu + Y
    small_down = defect - start @ Tg
    inner = Iteration(run.method, max(run.tol / 16, EPS), min(run.maxiter, 24))
    U = cyclic_reduction(Arrays(), small_down, start - rise @ Tg, rise, inner)
    divisor, run.count = Arrays().divisor(U, run.tol), inner.count
    X = -divisor.left(small_down) - Tg
    if EPS * 2**inner.count > run.tol:
        # X is a small difference, whose rounding the slow modes magnify. A Newton step in X alone removes that.
        error = divisor.left(defect + start @ X + rise @ X @ (Tg + X))
        X -= sum_stein_series(Arrays(), -divisor.left(rise), Tg + X, error, Iteration(run.method, 1e-3))
    Y = Y + rise @ X
    Z = divisor.right(Hr @ Hu_upper - up_corner - Tr @ Y)  # from R U = -up
    squarings = inner.count + 3
    essential, radius = np.prod([_radius(Tg + X, g, squarings), _radius(Tr + Z, r, squarings)], axis=0)
    if not radius < 1 - _MARGIN * (1 - essential):
        return None
    solution, tol = [], run.tol / 2
    for band, matrix in ((g, X), (r, Z), (u, Y)):
        corner = modes.expand(matrix, max(tol, 8 * EPS), band.norm())
        solution.append(Parts(band.trimmed(tol * (band.norm() + corner.norm) / 4), corner))
    return solution


def solve_on_modes(blocks: list[Parts], inverse: Band, run: Iteration) -> tuple[Parts, Parts, Parts, float] | None:
    """Return G, R, U and the residual, given the symbol of U⁻¹, or None if the modes do not hold them."""
    if any(b.is_finite or len(b.limit) or not b.band.is_real or len(b.band.coefficients) > _MAX_BAND for b in blocks):
        return None
    explicit = max(max(*b.corner.shape, b.band.lower, b.band.upper) for b in blocks) + 1
    scale = math.ldexp(1.0, math.frexp(max(block.norm() for block in blocks))[1])
    down, local, up = blocks = [block.scaled(1 / scale) for block in blocks]
    if explicit > _MAX_EXPLICIT or run.tol < 16 * EPS or not all(b.is_real for b in blocks):
        return None
    if (interval := _ratios(down.band, local.band, up.band)) is None:
        return None
    g, r = (block.band.times(inverse.scaled(-scale)) for block in (down, up))
    bands = [g, r, add_bands([local.band, up.band.times(g)])]
    length = max(explicit, *(max(band.lower, band.upper) + 1 for band in bands))
    for reach in _REACHES:
        low, high = math.atanh(interval[0]), math.atanh(interval[1]) + math.log(reach) / 2
        low -= math.log(reach) / 2 * (low < 0 or reach > _REACHES[0])
        if (
            poles := choose_poles(math.tanh(low), math.tanh(high), explicit, run.tol * _MODE_ACCURACY, _MAX_MODES)
        ) is None:
            return None
        solution = None
        with suppress(ConvergenceError, SingularError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            solution = _on_modes(blocks, bands, Modes(poles, length), run)
        if solution is None:
            return None
        G, R, U = solution
        sizes = [local.norm() + up.norm() * G.norm()]
        sizes += [down.norm() + sizes[0] * G.norm(), up.norm() + sizes[0] * R.norm()]
        checks: tuple[list[Term], ...] = [(1, local), (1, up, G), (-1, U)], [(1, down), (1, U, G)], [(1, up), (1, R, U)]
        residuals = [estimate_norm(terms) / (size or 1) for terms, size in zip(checks, sizes, strict=True)]
        if max(residuals) <= run.tol:
            return G, R, U.scaled(scale), residuals[0] + residuals[1]
    return None
