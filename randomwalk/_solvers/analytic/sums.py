"""Sums that are accurate in every entry: a method's formulas, repaired by elimination where they cancel."""

import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qtoeplitz import ConvergenceError, InvalidInputError, NotApplicableError, SingularError
from qtoeplitz._base import EPS, Array, cached_property
from qtoeplitz._errors import warn_inaccurate
from qtoeplitz._inputs import as_tolerance

from ..._model import MoveTable, Support, is_nearest_neighbour, longest_steps
from ..._sums import LOG_UNDERFLOW, LOG_ZERO, Estimate, Evaluator, Weights, points, powers, sum_with_window
from ..problem import Problem
from ..walk_sums import WalkSolver, WalkSums
from .elimination import affordable, extend_inward, window_groups
from .generating import sum_generating_function
from .radii import Side, converges, find_sides, marginal_decay

#: A sum is repaired when its estimated error passes this share of ``tol``.
_REPAIR_SHARE = 1e-2
#: The log of the least float that has all its digits. No smaller probability is held to ``tol``.
_LOG_NORMAL = -708.0
#: The spacing of the subnormal floats, 2⁻¹⁰⁷⁴, as two factors that leave room on both sides.
_SUBNORMAL = 2.0**-500, 2.0**-574
#: Rates whose quotient is below this leave no room in floats for the products that the methods form.
_LEAST_RATIO = 1e-305
#: A generating function with a larger relative error is refused: the estimate itself is then in doubt.
_MAX_PGF_ERROR = 1e-2
#: How far a window reaches past the states that it repairs, in the order tried.
_MARGINS = (8, 24, 64, 160)
#: A state that no step reaches.
_NO_ANCHOR = (-2, -2)


def require_nearest_neighbour(table: MoveTable, what: str) -> None:
    """Refuse a walk with a thick boundary or long steps."""
    if not is_nearest_neighbour(table):
        raise NotApplicableError(
            f"{what} needs a nearest-neighbour walk with one boundary line on each axis, but this one has "
            f"boundary {table.boundary} and steps up to {longest_steps(table)}; "
            "method='modes' or method='cr' gives its law"
        )


@dataclass(frozen=True, kw_only=True)
class AnalyticSolver(WalkSolver):
    """The option of the two methods, and the walks that they take."""

    _exact = True
    #: What messages call the method, and about how much work a solve takes.
    _title: ClassVar[str]
    _work: ClassVar[float]
    #: Errors are estimated from above, so the true ones are far smaller.
    tol: float = 1e-8

    def __post_init__(self) -> None:
        as_tolerance(self.tol)

    def _cost(self, problem: Problem) -> float:
        require_nearest_neighbour(table := problem.quadrant.table, self._title)
        rates = table.rate[table.rate > 0].tolist()
        if rates and min(rates) / max(rates) < _LEAST_RATIO:
            raise NotApplicableError(
                f"{self._title} needs rates within a factor of {1 / _LEAST_RATIO:.0e} of each other, but they run from "
                f"{min(rates):.3g} to {max(rates):.3g}; set the least to zero, or use method='cr'"
            )
        return self._work


class AnalyticSums(WalkSums):
    """The sums of a method that supplies `_formula` and `_transform`. It calls `_normalise` once those work."""

    _resolution = 1e-300
    #: Turns the formulas' values into probabilities.
    _scale: Estimate

    @abstractmethod
    def _formula(self, rows: Weights, columns: Weights, deep: bool = False) -> Estimate:
        """The sums, up to one factor. With ``deep``, spend more work on the states far out."""

    @abstractmethod
    def _transform(self, x: complex, y: complex) -> Estimate:
        """The generating function in closed form, up to the same factor, at a point where it converges."""

    @property
    def _goes_inside(self) -> bool:
        return bool(self._support.box[1:, 1:].any())

    def _marginal_decay(self, axis: int) -> float:
        """The geometric rate at which a coordinate's marginal pmf decays; 0 if the coordinate is bounded."""
        return marginal_decay(self._sides[axis], self._goes_inside)

    @cached_property
    def _sides(self) -> tuple[Side, Side]:
        return find_sides(self._table.balanced[0], self._support)

    def _normalise(self) -> None:
        """Find the factor, and check the means, so that a walk too hard for the method is refused now."""
        self._scale = self._formula(powers(), powers()).reciprocal()
        if self._scale.relative_error()[0] > _REPAIR_SHARE * self._tol / 4:
            _, probability, unscaled = self._anchor
            self._scale = _more_accurate(self._scale, probability.times(unscaled.reciprocal()))
        for axis in (0, 1):
            self._checked(powers(1 - axis), powers(axis))

    def _unscaled(self, rows: Weights, columns: Weights, deep: bool = False) -> Estimate:
        """The formulas' sums, with exact zeros where the walk never goes."""
        if rows.point and columns.point:
            visited = self._support.holds(rows.start, columns.start)
        elif columns.point or len(columns.start) > 1:
            visited = self._support.meets(1, columns.start, columns.point, int(rows.start[0]))
        else:
            visited = self._support.meets(0, rows.start, rows.point, int(columns.start[0]))
        if visited.all():
            return self._formula(rows, columns, deep)
        if not visited.any():
            return Estimate.zeros(len(visited))
        return self._formula(rows.take(visited), columns.take(visited), deep).scattered(visited)

    def _scaled(self, rows: Weights, columns: Weights, deep: bool = False) -> Estimate:
        return self._unscaled(rows, columns, deep).times(self._scale)

    @cached_property
    def _anchor(self) -> tuple[tuple[int, int], Estimate, Estimate]:
        """The state near the origin that is best known, its probability, and its value in the formulas."""
        m, n = np.nonzero(self._support.box[:3, :3])
        values = self._unscaled(points(m), points(n))
        best = np.argmin(values.relative_error(), keepdims=True)
        state, unscaled = (int(m[best[0]]), int(n[best[0]])), values.take(best)
        probability, unit = unscaled.times(self._scale), unscaled.reciprocal()

        def relative(rows: Weights, columns: Weights) -> Estimate:
            return self._unscaled(rows, columns).times(unit)

        for margin in _MARGINS:
            if probability.relative_error()[0] <= _REPAIR_SHARE * self._tol / 4:
                break
            window = solve_window(self._table, self._support, state, (1.0, 0.0), relative, margin, margin)
            mass = sum_with_window(powers(), powers(), *window, relative)
            probability = _more_accurate(probability, mass.reciprocal())
            if mass.relative_error()[0] > _REPAIR_SHARE * self._tol:
                # The mass lies beyond the window, as when the whole corner is rare: use only its edges.
                with suppress(SingularError), np.errstate(over="ignore", invalid="ignore"):
                    window = solve_window(self._table, self._support, _NO_ANCHOR, (0, 0), self._scaled, margin, margin)
                    probability = _more_accurate(probability, Estimate.of(*(part[state][None] for part in window)))
        return state, probability, unscaled

    def _failing(self, estimate: Estimate, floor: float, tol: float) -> Array:
        """The sums above exp(floor) that miss a tolerance. Below underflow, it applies to their logarithms."""
        allowed = np.minimum(tol * np.where(estimate.scale < LOG_UNDERFLOW, -estimate.scale, 1), 0.5)
        wrong = ~(estimate.relative_error() <= allowed)
        return np.flatnonzero(wrong & (estimate.log_bound() > floor))

    def _estimate(self, rows: Weights, columns: Weights, floor: float) -> Estimate:
        estimate = self._jointly(rows, columns, floor)
        # Sums that are computed together share contours and windows. One that fails is tried with its own.
        if len(estimate.value) > 1:
            bad = self._refused(estimate, floor)
            for index in bad[np.argsort(-estimate.take(bad).relative_error()), None]:
                alone = self._jointly(rows.take(index), columns.take(index), floor)
                estimate.improve(index, alone)
                if len(self._refused(alone, floor)):  # the whole array will be refused anyway
                    break
        return estimate

    def _jointly(self, rows: Weights, columns: Weights, floor: float) -> Estimate:
        """The sums by the formulas, then with ``deep`` for those that miss the target, and then by windows."""
        estimate, target = self._scaled(rows, columns), _REPAIR_SHARE * self._tol
        if len(bad := self._failing(estimate, floor, target)):
            estimate.improve(bad, self._scaled(rows.take(bad), columns.take(bad), deep=True))
            floor = max(floor, _LOG_NORMAL)  # windows hold plain floats
            m, n = np.broadcast_arrays(rows.start, columns.start)
            for group in window_groups(m, n, self._failing(estimate, floor, target), _MARGINS[0]):
                self._repair(estimate, group, rows, columns, lambda part: self._failing(part, floor, target))
        return estimate

    def _repair(
        self, estimate: Estimate, bad: Array, rows: Weights, columns: Weights, failing: Callable[[Estimate], Array]
    ) -> None:
        """Improve some sums by elimination on growing windows, whose edges the formulas supply."""
        m, n = np.broadcast_arrays(rows.start, columns.start)
        for margin in _MARGINS:
            bad = bad[np.argsort(np.minimum(m, n)[bad], kind="stable")]
            heights, widths = (np.maximum.accumulate(k[bad]) + margin for k in (m, n))
            if not (count := int(affordable(heights, widths).sum())):
                return
            bad, before = bad[:count], estimate.take(bad[:count]).log_error()
            state, probability, _ = self._anchor
            known = tuple(float(part[0]) for part in probability.plain())
            shape = int(heights[count - 1]), int(widths[count - 1])
            values, errors = solve_window(self._table, self._support, state, known, self._scaled, *shape)
            if rows.point and columns.point:
                found = Estimate.of(values[m[bad], n[bad]], errors[m[bad], n[bad]])
            else:
                found = sum_with_window(rows.take(bad), columns.take(bad), values, errors, self._scaled)
            estimate.improve(bad, found)
            after = estimate.take(bad)
            left = failing(after)
            # A wider window costs much more; an entry that is acceptable and no longer gains is left as it is.
            gaining = (after.log_error() < before - 1) | (after.relative_error() > self._tol / 10)
            bad = bad[left[gaining[left] | (margin == _MARGINS[0])]]

    def _refused(self, estimate: Estimate, floor: float) -> Array:
        """The sums that may not be returned."""
        return self._failing(estimate, max(floor, _LOG_NORMAL) if floor > -np.inf else floor, self._tol)

    def _check(self, estimate: Estimate, floor: float) -> None:
        if len(bad := self._refused(estimate, floor)):
            worst = min(float(estimate.take(bad).relative_error().max()), 1.0)
            if worst < _MAX_PGF_ERROR:
                # A looser tolerance also stops the work sooner, so this one leaves room.
                enough = 10.0 ** math.ceil(math.log10(2 * worst))
                remedy = f"Pass method={self.method.title()}(tol={enough:g}) to accept more"
            elif self.method == "compensation":
                remedy = "Try method='kernel'"
            else:
                remedy = "If an absolute error will do, use method='cr'"
            raise ConvergenceError(
                f"method {self.method!r} reached a relative error of only {worst:.1e} on {len(bad):,} of "
                f"{len(estimate.value):,} values, above tol={self._tol:g}: the walk is too stiff or too near critical, "
                f"or a state too far out. {remedy}"
            )

    def _converges(self, x: float, y: float) -> bool:
        return converges(self._sides, self._goes_inside, x, y)

    def _generating_function(self, x: complex, y: complex) -> complex:
        if max(abs(x), abs(y)) > 1 + 4 * EPS and not self._converges(abs(x), abs(y)):
            limits = (f"{1 / rate:.15g}" if rate else "infinity" for rate in map(self._marginal_decay, (0, 1)))
            raise InvalidInputError(
                f"({x:.15g}, {y:.15g}) is outside the region where the generating function is known to converge; "
                "with the other argument 1, |x| must be below {} and |y| below {}".format(*limits)
            )
        estimate, error = self._generating_estimate(x, y)
        value, what = complex(estimate.plain()[0][0]), f"pgf({x:.15g}, {y:.15g})"
        remedy = "move the point away from the edge of convergence, or towards (1, 1)"
        if not (error <= max(self._tol, _MAX_PGF_ERROR) and np.isfinite(value)):
            raise ConvergenceError(f"method {self.method!r} has no reliable digit of {what}; {remedy}")
        if error > self._tol:
            warn_inaccurate(what, error, self._tol, remedy)
        return value

    def _generating_estimate(self, x: complex, y: complex) -> tuple[Estimate, float]:
        """The closed form, or a sum over a window if that has cancelled, with its relative error."""
        estimate, target = self._closed_form(x, y), _REPAIR_SHARE * self._tol
        # Terms of mixed sign cancel by nature: the error counts against the sum of their moduli. Their
        # arguments are cut back to the unit disc for that, as near the edge this sum would excuse any error.
        log_abs_sum, in_disc = _log_least(estimate), [min(abs(z), 1.0) for z in (x, y)]
        if (x, y) != (abs(x), abs(y)) and not estimate.relative_error()[0] <= target:
            log_abs_sum = max(log_abs_sum, _log_least(self._generating_estimate(*in_disc)[0]))

        def error() -> float:
            if estimate.log_bound()[0] < _LOG_NORMAL:
                return 0.0
            return math.exp(min(estimate.log_error()[0] - max(log_abs_sum, _log_least(estimate)), 0))

        if error() > target:
            log_allowed = max(log_abs_sum, self._log_near_terms(*in_disc), _LOG_NORMAL) + math.log(target / 4)
            summed = sum_generating_function(x, y, self._jointly, self._log_bound, log_allowed)
            if summed is not None:
                estimate.improve(np.zeros(1, int), summed)
        return estimate, error()

    def _closed_form(self, x: complex, y: complex) -> Estimate:
        """The generating function by the formulas. Where they overflow, it is unknown."""
        with np.errstate(all="ignore"):
            value, error, scale = self._transform(x, y).times(self._scale)
        if not np.isfinite(value + error + scale).all():
            return unknown()
        return Estimate(value.astype(complex), error, scale)

    def _log_bound(self, x: float, y: float) -> float:
        """An upper bound on the log of the generating function, at moduli."""
        if max(x, y) <= 1:
            return 0.0
        return float(self._closed_form(x, y).log_bound()[0]) if self._converges(x, y) else math.inf

    def _log_near_terms(self, x: float, y: float) -> float:
        """A lower bound on the same: its largest term near the origin."""
        from scipy.special import xlogy

        m, n = np.indices((3, 3)).reshape(2, -1)
        logs = self._jointly(points(m), points(n), LOG_UNDERFLOW).log_value()
        return float((logs + xlogy(m, x) + xlogy(n, y)).max())


def unknown() -> Estimate:
    """One number of which nothing is known."""
    return Estimate(np.zeros(1, complex), np.ones(1), np.full(1, -LOG_ZERO))


def _more_accurate(first: Estimate, second: Estimate) -> Estimate:
    """The one with the smaller relative error. Absolute ones mislead where one is the reciprocal of noise."""
    return second if second.relative_error()[0] < first.relative_error()[0] else first


def _log_least(estimate: Estimate) -> float:
    """The log of a lower bound on the modulus of one number."""
    return float(estimate._replace(value=np.abs(estimate.value) - estimate.error).log_value()[0])


def solve_window(
    table: MoveTable,
    support: Support,
    anchor: tuple[int, int],
    known: tuple[float, ...],
    outer: Evaluator,
    rows: int,
    columns: int,
) -> tuple[Array, Array]:
    """The law on a window and its errors, from the anchor's value and error, and from ``outer`` at the edges."""
    edge = np.ones((rows + 1, columns + 1), bool)
    edge[:rows, :columns] = False
    m, n = np.nonzero(edge)
    values, errors = outer(points(m), points(n)).plain()
    edges = np.zeros((3, rows + 1, columns + 1))
    # A value that is mostly error is taken as zero, so that it cannot spoil what it does not reach.
    unreliable = values < errors
    edges[:2, m, n] = np.where(unreliable, 0, values), np.minimum(errors + unreliable * np.abs(values), 1e100)
    # Underflow may lose a subnormal float in each term of each state. A third problem carries that loss along.
    unit, added = table.divided(float(table.totals.max())), np.array([0, 0, _SUBNORMAL[0]])
    values, errors, carried = extend_inward(unit, anchor, np.array([*known, 0]), edges, added)
    with np.errstate(over="ignore"):
        lost = (carried + _SUBNORMAL[0]) * (4 * min(rows, columns) * max(values.max(), 1))
    lost = np.minimum(lost, 1e300) * _SUBNORMAL[1]
    visited = support.holds(np.arange(rows)[:, None], np.arange(columns))
    return values, errors + 8 * EPS * (rows + columns) * values + lost * visited
