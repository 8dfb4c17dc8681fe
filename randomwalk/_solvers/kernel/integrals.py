"""Probabilities as contour integrals of the fitted generating functions.

The law on the horizontal axis is (1 / 2πi) ∮ x f(x) x⁻ᵐ dx / x. Inside, it is the sum of

    (1 / 2πi) ∮ [x H f + R π(0, 0)] / (Y₁ ∂Q) x⁻ᵐ Y₁^(1 - n) dx / x,   with ∂Q = ∂(y Q) / ∂y at Y₁,

and of its mirror image without the origin's term. With the vertical axis, that makes four integrals.
"""

from typing import NamedTuple

import numpy as np

from qtoeplitz._base import EPS, Array

from ..._sums import Geometric, Weights
from ..analytic import Point
from .fit import Fit

#: Radii beyond exp(±this) are never the best for rates and states of any sane size.
_LOG_RANGE = 60.0
#: A contour inside the unit circle keeps this share of its range from the pole at 1, which costs three digits.
_MARGIN_AT_ONE = 1e-3


class Integrand(NamedTuple):
    """At each point: the term F αᵐ βⁿ, with the error samples of F in further columns."""

    values: Array
    #: The rounding error of F, and the relative one of β.
    rounding: Array
    beta: Geometric
    beta_error: Array


class Integral:
    """The integral for one axis, or for the part of the interior that this axis feeds."""

    def __init__(self, fit: Fit, axis: int, inside: bool, margin: float) -> None:
        self.fit, self.axis, self.inside, self.margin = fit, axis, inside, margin
        self.side = fit.bases[axis].side

    def interval(self, rows: Weights, columns: Weights) -> tuple[float, float, float]:
        """The range of log r for which these sums converge, and the first singularity beyond it."""
        side, curve = self.side, self.side.curve
        low, singular = -_LOG_RANGE, min(side.log_radius, curve.log_x3 if self.inside else side.log_own_pole)
        if not rows.point:
            low = 0.0
        elif self.inside:
            low = max(low, curve.log_x2)
        if self.inside and not columns.point:
            for log_x, is_left in side.unit_crossings:
                low, singular = (max(low, log_x), singular) if is_left else (low, min(singular, log_x))
        high = (1 - self.margin) * singular
        return low, min(high, self.fit.bases[self.axis].log_radius if side.is_general else _LOG_RANGE), singular

    def inner_interval(self, rows: Weights, columns: Weights) -> tuple[float, float, float] | None:
        """The same range inside the unit circle, if this is a plain sum over m and Y₁ peaks there."""
        # Y₁ falls through x = 1 exactly when its value there is a pole of the other coordinate's marginal.
        falls = any(log_y > 0 and not is_left for log_y, is_left in self.fit.bases[1 - self.axis].side.unit_crossings)
        if not (self.inside and falls) or rows.point or rows.degree:
            return None
        low = self.interval(rows._replace(point=True), columns)[0]
        return (low, _MARGIN_AT_ONE * max(low, -1), 0.0) if low < 0 else None

    def __call__(self, x: Point) -> Integrand:
        f, abs_sum = self.fit.evaluate(self.axis, x)
        if not self.inside:
            factor, count = x.value * x.geometric_sum(self.side.log_own_pole), len(abs_sum)
            nothing = Geometric(np.zeros(count), np.zeros(count, bool))
            return Integrand(f * factor[:, None], 4 * EPS * abs_sum * np.abs(factor), nothing, np.zeros(count))
        curve = self.side.curve
        root = curve.large_root(x)
        factor, factor_abs_sum = root.divide(curve.axis, x)
        values, abs_sum = f * factor[:, None], abs_sum * factor_abs_sum
        if self.axis == 0:
            factor, factor_abs_sum = root.divide(curve.origin, x)
            values = values + factor[:, None] * self.fit.origin
            abs_sum = abs_sum + factor_abs_sum * abs(self.fit.origin[0])
        scale = x.value / root.slope
        rounding = (4 * EPS + root.slope_error) * abs_sum * np.abs(scale)
        return Integrand(values * scale[:, None], rounding, root.geometric, root.beta_error)
