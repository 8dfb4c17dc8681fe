"""The kernel solver, and the law that it returns."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qtoeplitz._base import EPS, Array, ConvergenceError, as_tolerance

from ..._laws import Estimate, Weights, count_of
from ..._structure import RateTable, Support
from ..analytic import ACCEPTED_ERROR, AnalyticLaw, Point, converges, require_nearest_neighbour
from .fit import Fit, fit_axes
from .quadrature import Quadrature
from .sheets import Sheet

#: The first fit's circles fall short of the singularities by this share of their log radii. An entry
#: of size exp(-L) then loses a factor exp(L / 512) in accuracy: little, down to underflow.
_MARGIN = 2.0**-9
#: Each deeper fit, for entries below underflow, comes this many times nearer.
_DEEPER = 16
_MAX_DEPTH = 8


@dataclass(frozen=True, kw_only=True)
class Kernel:
    """Solve a nearest-neighbour walk from its kernel equation, accurately in every entry and at any load.

    Pass it as ``walk.stationary(method=...)``. The solver aims at the square of ``tol``, as far as
    rounding allows, and refuses to return any value whose estimated relative error exceeds ``tol``.
    """

    name: ClassVar[str] = "kernel"
    tol: float = ACCEPTED_ERROR

    def __post_init__(self) -> None:
        as_tolerance(self.tol)

    def _solve(self, table: RateTable, support: Support) -> "KernelLaw":
        require_nearest_neighbour(table, "method 'kernel'")
        return KernelLaw(table, support, self.tol)


class KernelLaw(AnalyticLaw):
    """The stationary law from the kernel equation."""

    _factors: Array
    _depths: dict[int, tuple[Fit, list[Quadrature]]]

    def __init__(self, table: RateTable, support: Support, tol: float) -> None:
        _, factors = table.balanced
        self._set(method="kernel", _table=table, _support=support, _tol=tol, _factors=factors, _depths={})
        fit = self._depth(0)[0]
        self._set(iterations=fit.tries, residual=fit.residual)
        self._normalise()

    def _depth(self, depth: int) -> tuple[Fit, list[Quadrature]]:
        """A fit and its sheets."""
        if depth not in self._depths:
            margin = _MARGIN / _DEEPER**depth
            with_origin = bool(self._support.box[0, 0])
            fit = fit_axes(self._sides, with_origin, margin, max(self._tol**2, 200 * EPS))
            if not fit.residual <= self._tol and depth == 0:
                raise ConvergenceError(
                    f"the fit of the kernel equation stopped at a residual of {fit.residual:.1e}, above "
                    f"tol={self._tol:g}; raise tol, or use method='cr'"
                )
            kinds = [(axis, False) for axis in (0, 1) if not self._sides[axis].is_empty]
            if self._support.box[1:, 1:].any():
                kinds += [(0, True)] + [(1, True)] * (not self._sides[1].is_empty)
            self._depths[depth] = (
                fit,
                [Quadrature(Sheet(fit, axis, inside, margin)) for axis, inside in kinds],
            )
        return self._depths[depth]

    def _formula(self, rows: Weights, columns: Weights, deep: bool = False) -> Estimate:
        if not deep:
            return self._sum_sheets(0, rows, columns)
        radii = [min(side.log_radius, side.curve.log_x3) for side in self._sides]
        size = rows.start * radii[0] + columns.start * radii[1]
        depths = np.clip(np.ceil(np.log(np.maximum(size * _MARGIN / 1.5, 1)) / math.log(_DEEPER)), 0, _MAX_DEPTH)
        result = Estimate.zeros(len(depths))
        for depth in np.unique(depths):
            which = depths == depth
            result.put(which, self._sum_sheets(int(depth), rows.take(which), columns.take(which)))
        if depths.any():  # each fit has its own scale; the flow through the boundary is 1 in all
            result.error[depths > 0] += np.abs(result.value[depths > 0]) * self._scale.relative_error()[0]
        return result

    def _sum_sheets(self, depth: int, rows: Weights, columns: Weights) -> Estimate:
        fit, quadratures = self._depth(depth)
        count = count_of(rows, columns)
        at_origin = np.broadcast_to((rows.start == 0) & (columns.start == 0), count)
        origin = _from_samples(
            fit.origin[None] * self._factors[0, 0], EPS * np.abs(fit.origin[:1]) * self._factors[0, 0]
        )
        total = origin.masked(at_origin)
        for quadrature in quadratures:
            sheet = quadrature.sheet
            own, other = (columns, rows) if sheet.axis else (rows, columns)
            reaches = (other.start > 0) | (not other.point) if sheet.inside else other.start == 0
            which = np.broadcast_to(((own.start > 0) | (not own.point)) & reaches, count)
            if which.any():
                part = quadrature.sums(own.take(which).beyond(1), other.take(which).beyond(1)).scattered(which)
                factor = self._factors[(1, 1) if sheet.inside else (1 - sheet.axis, sheet.axis)]
                total = total.plus(part._replace(scale=part.scale + math.log(factor)))
        return total

    def _closed_form(self, xs: Point, ys: Point) -> tuple[Array, Array]:
        """The generating function from the balance equation, with error samples, and its rounding error."""
        fit, curve, factors = self._depth(0)[0], self._sides[0].curve, self._factors
        x, y = xs.value, ys.value
        origin = np.broadcast_to(fit.origin, (len(x), len(fit.origin))), np.full(len(x), abs(fit.origin[0]))
        terms = [
            (
                fit.evaluate(0, xs),
                curve.axis,
                x * factors[1, 0] / (1 - x * math.exp(-self._sides[0].log_sealed)),
            ),
            (
                fit.evaluate(1, ys),
                curve.other_axis,
                y * factors[0, 1] / (1 - y * math.exp(-self._sides[1].log_sealed)),
            ),
            (origin, curve.origin, np.full(len(x), factors[0, 0])),
        ]
        kernel, kernel_gross = curve.kernel(xs, ys)
        kernel = np.where(kernel == 0, EPS**2, kernel)
        quotient = -x * y * factors[1, 1] / kernel
        total, rounding = np.zeros(origin[0].shape, complex), np.zeros(len(x))
        for (values, gross), polynomial, own in terms:
            coefficient, coefficient_gross = polynomial(xs, ys)
            total += values * (own + quotient * coefficient)[:, None]
            rounding += gross * (
                np.abs(own) + np.abs(quotient) * coefficient_gross * (1 + kernel_gross / np.abs(kernel))
            )
        return total, 4 * EPS * rounding + 1e30 * ((kernel == EPS**2) & (x * y != 0))

    def _generating_function(self, x: complex, y: complex) -> complex:
        self._check_converges(x, y)
        xs, ys = (Point.of(np.array([z], complex)) for z in (x, y))
        best = _from_samples(*self._closed_form(xs, ys))
        # Where the kernel vanishes the singularity is removable: take the mean over a circle around it.
        circle = np.exp(2j * np.pi * (np.arange(40) + 0.5) / 40)
        for radius in 0.25 ** np.arange(1, 20):
            if best.relative_error()[0] <= 1e4 * EPS:
                break
            steps = radius * max(abs(x), 1), radius * max(abs(y), 1)
            if converges(self._sides, abs(x) + 3 * steps[0], abs(y) + 3 * steps[1]):
                for slope in (1j, 1, -1):
                    values, rounding = self._closed_form(
                        xs.moved(steps[0] * circle), ys.moved(slope * steps[1] * circle)
                    )
                    best.improve(np.zeros(1, int), _from_samples(values.mean(axis=0)[None], rounding.mean()[None]))
                break
        return self._accept_or_sum(best.times(self._scale), x, y)


def _from_samples(values: Array, rounding: Array) -> Estimate:
    """An estimate from rows that hold a value and samples of its error."""
    return Estimate.of(values[:, 0], rounding + np.abs(values[:, 1:]).max(axis=1))
