"""Iterations for down + local G + up G² = 0, written once for any algebra.

Each returns U = local + up G, from which G = -U⁻¹ down and R = -up U⁻¹ follow.
"""

import math
from collections.abc import Callable
from typing import Any

from .._base import EPS
from .._resources import Iteration
from .algebra import Algebra

#: However little a term matters, it keeps this relative accuracy, so that its norm stays meaningful.
_COARSEST = 1e-3
#: Rounding makes successive iterates differ by about this much for ever.
_STALL = 200 * EPS
#: Newton's steps magnify the compression by the inverse of the drift. The residual is checked afterwards.
_NEWTON_STALL = 1000
#: A change in U reaches G through U⁻¹. Past this condition number it is measured by that, and not by U's own size.
_STIFF = 1e3


def _relaxed(tol: float, weight: float) -> float:
    """The tolerance for a quantity that reaches the result multiplied by ``weight``."""
    return max(tol, min(tol / max(weight, EPS**2), _COARSEST))


def _balance(first: float, second: float) -> float:
    """The power of two s that evens out first * s and second / s, or 1 while they are far from overflow."""
    exponent = (math.frexp(second)[1] - math.frexp(first)[1]) // 2
    return math.ldexp(1.0, exponent) if first and second and abs(exponent) > 32 else 1.0


def cyclic_reduction(algebra: Algebra, down: Any, local: Any, up: Any, run: Iteration) -> Any:
    """Cyclic reduction (Ferragina, §3.2): each step censors the odd levels away.

    The blocks ``down`` and ``up`` reach the result only through their product, which vanishes. So
    late steps, whose bands are the longest, need few digits, and the last needs only one update.
    """
    tol, first_down, first_local = run.tol, down, local
    above = below = local  # with the returns from above, and from below, folded in
    scale, up_norm, weight = algebra.norm(local), algebra.norm(up), 1.0
    for count in run:
        divisor = algebra.divisor(local, _relaxed(tol, weight))
        if count == 1 and _STIFF < scale * divisor.norm < math.inf:
            scale = _STIFF / divisor.norm
        fall = divisor.left(down)
        above = algebra.combine([(1, above), (-1, up, fall)], tol)
        fall_norm = algebra.norm(fall)
        change = up_norm * fall_norm / scale
        run.report(change, algebra.divisor(above, tol).left(algebra.scaled(first_down, -1)) if run.callback else None)
        # The next update is up A⁻¹ up fall², apart from the change in A, which is of the size of this one.
        bound = change * fall_norm * up_norm * divisor.norm
        neglected = bound * min(2 * change * scale * divisor.norm, 1)
        if change <= tol:
            break
        if neglected <= tol / 8 and algebra.estimate_next_update(up, divisor, fall, bound * scale) <= tol * scale / 4:
            break
        rise = divisor.left(up)
        weight = change * fall_norm * algebra.norm(rise)
        if weight <= tol / 4:
            break
        below = algebra.combine([(1, below), (-1, down, rise)], tol)
        local = algebra.combine([(1, above), (1, below), (-1, first_local)], tol)
        down = algebra.combine([(-1, down, fall)], _relaxed(tol, weight))
        up = algebra.combine([(-1, up, rise)], _relaxed(tol, weight))
        down_norm, up_norm = algebra.norm(down), algebra.norm(up)
        weight = down_norm * up_norm * divisor.norm / scale
        if weight <= tol / 16:
            break
        if (factor := _balance(down_norm, up_norm)) != 1:
            down, up, up_norm = algebra.scaled(down, factor), algebra.scaled(up, 1 / factor), up_norm / factor
    return above


def logarithmic_reduction(algebra: Algebra, down: Any, local: Any, up: Any, run: Iteration) -> Any:
    """Latouche and Ramaswami's logarithmic reduction: step k adds the paths that climb 2**k levels."""
    tol = run.tol
    divisor = algebra.divisor(algebra.scaled(local, -1), tol)
    fall, rise = divisor.left(down), divisor.left(up)
    G, climb, identity, weight = fall, rise, divisor.left(algebra.scaled(local, -1)), 1.0
    for _ in run:
        coarse = _relaxed(tol, weight)
        stay = algebra.combine([(1, identity), (-1, fall, rise), (-1, rise, fall)], coarse)
        divisor = algebra.divisor(stay, coarse)
        fall, rise = (divisor.left(algebra.combine([(1, step, step)], coarse)) for step in (fall, rise))
        G = algebra.combine([(1, G), (1, climb, fall)], tol)
        change = algebra.norm(climb) * algebra.norm(fall) / (algebra.norm(G) or 1)
        run.report(change, G)
        weight = change * algebra.norm(fall) * algebra.norm(rise)
        if min(change, 4 * weight) <= tol:
            break
        climb = algebra.combine([(1, climb, rise)], coarse)
        if (factor := _balance(algebra.norm(fall), algebra.norm(rise))) != 1:
            fall = algebra.scaled(fall, factor)
            rise, climb = algebra.scaled(rise, 1 / factor), algebra.scaled(climb, factor**-2)
    return algebra.combine([(1, local), (1, up, G)], tol)


def fixed_point(algebra: Algebra, down: Any, local: Any, up: Any, run: Iteration) -> Any:
    """The iteration G ← -(local + up G)⁻¹ down from G = 0 (Ferragina, Theorem 2.5)."""
    U, G, source = local, algebra.scaled(down, 0), algebra.scaled(down, -1)
    for _ in run:
        previous, G = G, algebra.divisor(U, run.tol).left(source)
        U = algebra.combine([(1, local), (1, up, G)], run.tol)
        run.report(algebra.estimate_norm([(1, G), (-1, previous)]) / (algebra.norm(G) or 1), G)
        if run.settled(max(_STALL, 4 * run.tol)):
            break
    return U


def sum_stein_series(algebra: Algebra, A: Any, B: Any, C: Any, run: Iteration) -> Any:
    """Solve X - A X B = C as Σ Aᵏ C Bᵏ, doubling the number of terms at each step (Smith's method)."""
    X, weight = C, 1.0
    for _ in run:
        coarse = _relaxed(run.tol, weight)
        X = algebra.combine([(1, X), (1, A, algebra.combine([(1, X, B)], coarse))], run.tol)
        sizes = algebra.norm(A), algebra.norm(B)
        change = sizes[0] * sizes[1]
        # Terms this large have cancelled every digit, if the series converges at all.
        run.report(change if change < 1 / EPS else math.inf, X)
        weight = change**2
        if weight <= run.tol:
            break
        factor = _balance(*sizes)
        A, B = algebra.scaled(A, factor), algebra.scaled(B, 1 / factor)
        A, B = (algebra.combine([(1, M, M)], _relaxed(run.tol, weight)) for M in (A, B))
    return X


def newton(algebra: Algebra, down: Any, local: Any, up: Any, run: Iteration) -> Any:
    """Newton's method from G = 0. The step Z solves the Stein equation Z + U⁻¹up Z G = -U⁻¹(down + U G)."""
    tol = run.tol
    U, G = local, algebra.scaled(down, 0)
    for _ in run:
        divisor = algebra.divisor(algebra.scaled(U, -1), tol)
        defect = algebra.combine([(1, divisor.left(down)), (-1, G)], tol)
        size = algebra.norm(defect) / (algebra.norm(G) or algebra.norm(defect) or 1)
        if size <= max(4 * tol, _STALL / 10):
            run.report(size, G)
            break
        series = Iteration("newton", _relaxed(tol, size), offers=("method",))
        step = sum_stein_series(algebra, divisor.left(up), G, defect, series)
        G = algebra.combine([(1, G), (1, step)], tol)
        U = algebra.combine([(1, local), (1, up, G)], tol)
        run.report(algebra.norm(step) / algebra.norm(G), G)
        if run.settled(max(_STALL, _NEWTON_STALL * tol)):
            break
    return U


ITERATIONS: dict[str, Callable[[Algebra, Any, Any, Any, Iteration], Any]] = {
    "cr": cyclic_reduction,
    "lr": logarithmic_reduction,
    "fixed-point": fixed_point,
    "newton": newton,
}
