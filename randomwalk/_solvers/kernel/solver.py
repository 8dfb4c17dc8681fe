"""The kernel solver, and the sums over its law."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qtoeplitz import ConvergenceError
from qtoeplitz._base import EPS, TINY, Array

from ..._budget import SECOND
from ..._model import Support, by_state, inflow
from ..._sums import Estimate, Weights, count_of, points
from ..analytic import AnalyticSolver, AnalyticSums, Point, Side, find_sides, unknown
from .fit import Fit, fit_axes
from .integrals import Integral
from .quadrature import Quadrature

#: The first fit's circles fall short of the singularities by this share of their log radii. An entry
#: of size exp(-L) then loses a factor exp(L / 512) in accuracy: little, down to underflow.
_MARGIN = 2.0**-9
#: Each deeper fit, for entries below underflow, comes this many times nearer.
_DEEPER = 16
_MAX_DEPTH = 8
#: An entry below exp(-this) comes from a contour on the circle of the first fit, where that is least accurate.
_LOG_NEEDS_DEPTH = 32
#: In very light traffic f has structure on more scales than a fit on the full circles can hold. Their
#: log radii are then cut to these, in turn, and windows supply the digits that small circles lose.
_CEILINGS = (30.0, 8.0)
#: Error samples are linear in the perturbations. Beyond this share of the fit, they may understate the error.
_LINEAR = 0.1
#: A fit on large circles must balance a square of this side, within this many times its errors.
_CHECKED, _SLACK = 4, 10
#: Nodes on a circle around a removable singularity. At a third of the distance to a true one they reach rounding.
_NODES = 40
#: How such a circle moves (x, y). The kernel may vanish all along one direction, and one argument may have no room.
_DIRECTIONS = ((1, 1j), (1, 1), (1, -1)), ((1, 0),), ((0, 1),)
#: A closed form is left as it is when its relative error is below this.
_ACCURATE = 1e4 * EPS


@dataclass(frozen=True, kw_only=True)
class Kernel(AnalyticSolver):
    """The kernel method, for any nearest-neighbour walk. Pass it as ``walk.stationary(method=...)``.

    It is accurate in every entry and at any load.

    Parameters
    ----------
    tol
        The largest estimated relative error that is returned. The solver aims at its square, as far as rounding allows.
        A value that misses it raises `ConvergenceError`; ``pgf`` warns instead, as long as it has some correct digits.

    Attributes
    ----------
    name
        ``"kernel"``.

    Examples
    --------
    >>> from randomwalk import Kernel, models
    >>> pi = models.jackson((1, 1), (10, 10), (0, 0)).stationary(method=Kernel())
    >>> print(f"{pi.pmf(60, 40):.6e}")
    8.100000e-101
    """

    name: ClassVar[str] = "kernel"
    _title, _work = "the kernel method", SECOND / 100

    def _sums(self, support: Support) -> "KernelSums":
        sides = find_sides(support.table.balanced[0], support)
        try:
            return KernelSums(support, self.tol, sides, math.inf)
        except ConvergenceError:
            for ceiling in _CEILINGS:
                if _largest_radius(sides) > ceiling:
                    with suppress(ConvergenceError):
                        return KernelSums(support, self.tol, sides, ceiling)
            raise


def _largest_radius(sides: tuple[Side, Side]) -> float:
    """The largest log radius of a function that has to be fitted."""
    return max((side.log_radius for side in sides if side.is_general), default=0.0)


class KernelSums(AnalyticSums):
    """The sums from the kernel equation."""

    method = "kernel"

    def __init__(self, support: Support, tol: float, sides: tuple[Side, Side], ceiling: float) -> None:
        super().__init__(support)
        self._tol, self._factors, self._sides, self._ceiling = tol, support.table.balanced[1][0], sides, ceiling
        self._depths: dict[int, tuple[Fit, list[Quadrature]]] = {}
        fit = self._depth(0)[0]
        if not fit.residual <= tol:
            raise ConvergenceError(
                f"the fit of the kernel equation stopped at a residual of {fit.residual:.1e}, above "
                f"tol={tol:g}; use method='cr'"
            )
        # On large circles the equation can have a second solution within rounding, as when the even
        # and the odd states hardly meet. The error samples are blind to that.
        doubtful = not fit.spread <= _LINEAR and min(_largest_radius(sides), ceiling) > _CEILINGS[-1]
        if doubtful or (_largest_radius(sides) > _CEILINGS[-1] and not self._balances()):
            raise ConvergenceError("the kernel equation has a second solution within rounding; use method='cr'")
        self.iterations, self.residual = fit.tries, fit.residual
        self._normalise()

    def _balances(self) -> bool:
        """Whether the formulas meet the balance equations near the origin, within their errors."""
        table, shape = self._table.balanced[0], (_CHECKED + 1, _CHECKED + 1)
        m, n = np.indices(shape).reshape(2, -1)
        found = self._unscaled(points(m), points(n))
        found = found._replace(scale=found.scale - np.log(by_state(self._factors, shape)).ravel())
        values, errors = (part.reshape(shape) for part in found.plain())
        slack, totals = _SLACK * errors + self._tol * np.abs(values) + TINY, by_state(table.totals[0], shape)
        met = np.abs(inflow(table, values) - totals * values) <= inflow(table, slack) + totals * slack
        return bool(met[:_CHECKED, :_CHECKED].all())

    def _depth(self, depth: int) -> tuple[Fit, list[Quadrature]]:
        """A fit and its integrals. The deeper it is, the nearer its circles come to the singularities."""
        if depth not in self._depths:
            margin = _MARGIN / _DEEPER**depth
            with_origin = bool(self._support.box[0, 0])
            fit = fit_axes(self._sides, with_origin, margin, self._ceiling, max(self._tol**2, 200 * EPS))
            kinds = [(axis, False) for axis in (0, 1) if not self._sides[axis].is_empty]
            if self._goes_inside:
                kinds += [(0, True)] + [(1, True)] * (not self._sides[1].is_empty)
            self._depths[depth] = fit, [Quadrature(Integral(fit, axis, inside, margin)) for axis, inside in kinds]
        return self._depths[depth]

    def _formula(self, rows: Weights, columns: Weights, deep: bool = False) -> Estimate:
        if not deep or self._ceiling < math.inf:
            return self._sum_integrals(0, rows, columns, deep)
        radii = [min(side.log_radius, side.curve.log_x3) for side in self._sides]
        size = rows.start * radii[0] + columns.start * radii[1]
        depths = np.clip(
            np.ceil(np.log(np.maximum(size * _MARGIN / 1.5, 1)) / math.log(_DEEPER)),
            size > _LOG_NEEDS_DEPTH,
            _MAX_DEPTH,
        )
        for depth in np.unique(depths[depths > 0]):
            if not self._depth(int(depth))[0].spread <= _LINEAR:
                depths[depths == depth] = 0
        result = Estimate.zeros(len(depths))
        for depth in np.unique(depths):
            which = depths == depth
            result.put(which, self._sum_integrals(int(depth), rows.take(which), columns.take(which), deep))
        if depths.any():  # each fit has its own scale; the flow through the boundary is 1 in all
            result.error[depths > 0] += np.abs(result.value[depths > 0]) * self._scale.relative_error()[0]
        return result

    def _sum_integrals(self, depth: int, rows: Weights, columns: Weights, deep: bool) -> Estimate:
        fit, quadratures = self._depth(depth)
        count = count_of(rows, columns)
        at_origin = np.broadcast_to((rows.start == 0) & (columns.start == 0), count)
        origin = fit.origin[None] * self._factors[0, 0]
        total = _from_samples(origin, EPS * np.abs(origin[:, 0])).masked(at_origin)
        for quadrature in quadratures:
            integral = quadrature.integral
            own, other = (columns, rows) if integral.axis else (rows, columns)
            reaches = (other.start > 0) | (not other.point) if integral.inside else other.start == 0
            which = np.broadcast_to(((own.start > 0) | (not own.point)) & reaches, count)
            if which.any():
                part = quadrature.sums(own.take(which).beyond(1), other.take(which).beyond(1), deep).scattered(which)
                factor = self._factors[(1, 1) if integral.inside else (1 - integral.axis, integral.axis)]
                total = total.plus(part._replace(scale=part.scale + math.log(factor)))
        return total

    def _from_balance(self, fit: Fit, xs: Point, ys: Point) -> tuple[Array, Array]:
        """The generating function from the balance equation, with error samples, and its rounding error."""
        curve, factors, count = self._sides[0].curve, self._factors, len(xs.offset)
        total, rounding = np.tile(fit.origin + 0j, (count, 1)), np.full(count, abs(fit.origin[0]))
        coefficient, coefficient_abs_sum = curve.origin(xs, ys)
        flow, flow_rounding = total * coefficient[:, None], rounding * coefficient_abs_sum
        total, rounding = total * factors[0, 0], rounding * factors[0, 0]
        for axis, (side, zs, polynomial) in enumerate(
            zip(self._sides, (xs, ys), (curve.axis, curve.other_axis), strict=True)
        ):
            if side.is_empty:
                continue
            (values, abs_sum), (coefficient, coefficient_abs_sum) = fit.evaluate(axis, zs), polynomial(xs, ys)
            abs_sum = abs_sum + np.abs(values[:, 0]) * _sensitivity(zs, side.log_radius)
            own = zs.value * zs.geometric_sum(side.log_own_pole) * factors[1 - axis, axis]
            total += values * own[:, None]
            rounding += abs_sum * np.abs(own) * (1 + _sensitivity(zs, side.log_own_pole))
            flow += values * coefficient[:, None]
            flow_rounding += abs_sum * np.abs(coefficient) + np.abs(values[:, 0]) * coefficient_abs_sum
        if self._goes_inside:
            (kernel, kernel_abs_sum), product = curve.kernel(xs, ys), xs.value * ys.value
            # Where the kernel is only rounding the quotient is unknown, unless it is not needed.
            vanishes = np.abs(kernel) <= 16 * EPS * kernel_abs_sum
            kernel = np.where(vanishes, 1, kernel)
            quotient = -product * factors[1, 1] / kernel
            total += flow * quotient[:, None]
            rounding += np.abs(quotient) * (flow_rounding + np.abs(flow[:, 0]) * kernel_abs_sum / np.abs(kernel))
            rounding[vanishes & (product != 0)] = np.inf
        return total, 4 * EPS * rounding

    def _mean_on_circle(self, xs: Point, ys: Point, steps: tuple[complex, complex]) -> Estimate:
        """The mean over the circle (x, y) + steps exp(it), by the first fit whose discs hold it."""
        moduli = [abs(zs.value[0]) + abs(step) for zs, step in zip((xs, ys), steps, strict=True)]
        nodes = _NODES if any(steps) else 1
        circle = np.exp(2j * np.pi * (np.arange(nodes) + 0.5) / nodes)
        for depth in range(_MAX_DEPTH + 1 if self._ceiling == math.inf else 1):
            fit = self._depth(depth)[0]
            if depth and not fit.spread <= _LINEAR:
                break
            if all(basis.holds(modulus) for basis, modulus in zip(fit.bases, moduli, strict=True)):
                values, rounding = self._from_balance(fit, xs.moved(steps[0] * circle), ys.moved(steps[1] * circle))
                mean = values.mean(axis=0)[None]
                other_scale = abs(mean[0, 0]) * self._scale.relative_error() if depth else 0
                if np.isfinite(mean).all() and np.isfinite(rounding).all():
                    return _from_samples(mean, rounding.mean()[None] + other_scale)
                break
        return unknown()

    def _transform(self, x: complex, y: complex) -> Estimate:
        xs, ys = (Point.of(np.array([z], complex)) for z in (x, y))
        best = self._mean_on_circle(xs, ys, (0, 0))
        # Where the kernel vanishes the singularity is removable: take the mean over a circle around it.
        for directions in _DIRECTIONS:
            for radius in 0.25 ** np.arange(1, 24):
                if best.relative_error()[0] <= _ACCURATE:
                    return best
                sizes = radius * max(abs(x), 1), radius * max(abs(y), 1)
                circles = [(a * sizes[0], b * sizes[1]) for a, b in directions]
                if self._converges(abs(x) + 3 * abs(circles[0][0]), abs(y) + 3 * abs(circles[0][1])):
                    for steps in circles:
                        best.improve(np.zeros(1, int), self._mean_on_circle(xs, ys, steps))
                    break
        return best


def _sensitivity(x: Point, log_radius: float) -> Array | float:
    """How many roundings of a value are caused by that of the place of a pole at this radius."""
    return log_radius * np.abs(x.geometric_sum(log_radius) - 1) if log_radius < math.inf else 0.0


def _from_samples(values: Array, rounding: Array) -> Estimate:
    """An estimate from rows that hold a value and samples of its error."""
    return Estimate.of(values[:, 0], rounding + np.abs(values[:, 1:]).max(axis=1))
