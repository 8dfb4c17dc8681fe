"""Radii of convergence whose powers overflow floats, as in very light traffic. They are found in decimals."""

import math
from collections.abc import Callable
from decimal import Context, Decimal, localcontext

from qtoeplitz._base import Array

from .curve import Curve

#: Two rates can be 630 orders apart, and their sum must keep the digits of both.
_DIGITS = 700
#: The reciprocal of a radius beyond this is zero as a float.
_END = Decimal("1e400")
#: Halvings that bring log(_END) down to a thousandth of a rounding error.
_HALVINGS = 75


def _first(passed: Callable[[Decimal], bool]) -> Decimal:
    """The x above 1 from which on a condition holds, or the end of the range."""
    low, high, short = Decimal(1), _END, Context(prec=30)
    for _ in range(_HALVINGS):
        middle = short.sqrt(short.multiply(low, high))
        low, high = (low, middle) if passed(middle) else (middle, high)
    return high


def _in_y(rates: Array, x: Decimal) -> list[Decimal]:
    """The coefficients of 1 / y, 1 and y in Σ rate (xˢ yᵗ - 1)."""
    exact = [[Decimal(rate) for rate in row] for row in rates.tolist()]
    south, flat, north = (west / x + still + east * x for west, still, east in zip(*exact, strict=True))
    return [south, flat - sum(map(sum, exact)), north]


def _small_root(curve: Curve, x: Decimal) -> Decimal | None:
    """Y₀(x), or None beyond the branch point."""
    c, b, a = _in_y(curve.interior_rates, x)
    return 2 * c / ((b * b - 4 * a * c).sqrt() - b) if b < 0 and b * b >= 4 * a * c else None


def far_log_radius(curve: Curve, other: Curve | None) -> float:
    """The log of the radius for an axis whose law does not end. ``other`` is the other axis's curve, if such too."""

    def singular(curve: Curve, x: Decimal, bound: Decimal | None = None) -> bool:
        y = _small_root(curve, x) if curve.interior_rates[:, 0].any() else Decimal(0)
        _, flat, north = _in_y(curve.axis_rates, x)
        return y is None or flat + north * y > 0 or (bound is not None and y > bound)

    with localcontext(Context(prec=_DIGITS)):
        bound = None if other is None else _first(lambda y: singular(other, y))
        radius = _first(lambda x: singular(curve, x, bound))
        return float(radius.ln(Context(prec=30))) if radius < _END else math.inf
