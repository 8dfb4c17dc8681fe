"""A law that is accurate in every entry: a method's formulas, repaired by elimination where they cancel."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from qtoeplitz._base import EPS, Array, ConvergenceError, InvalidInputError, NotApplicableError, SingularError

from ..._laws import LOG_UNDERFLOW, Estimate, Evaluator, ProductLaw, Weights, points, powers, sum_with_window
from ..._structure import RateTable, Support
from .elimination import affordable, extend_inward
from .radii import Side, converges, find_sides

#: The default of ``tol``. Estimates are from above, so the true errors are far smaller.
ACCEPTED_ERROR = 1e-8
#: A sum is repaired when its estimated error passes this share of ``tol``.
_REPAIR_SHARE = 1e-2
#: Elimination works in plain floats, so it cannot vouch for anything below this.
_WINDOW_FLOOR = 1e-305
#: How far a window reaches past the states that it repairs, in the order tried.
_MARGINS = (8, 24, 64, 160)
#: A state that no step reaches.
_NO_ANCHOR = (-2, -2)


def require_nearest_neighbour(table: RateTable, what: str) -> None:
    """Refuse a walk with a thick boundary or long steps."""
    if not table.is_nearest_neighbour:
        raise NotApplicableError(
            f"{what} needs a nearest-neighbour walk with one boundary line on each axis, but this one has "
            f"boundary {table.boundary} and steps up to {table.reach}; stationary(method='cr') gives its law"
        )


class AnalyticLaw(ProductLaw):
    """The base of the kernel and compensation laws."""

    _resolution = 1e-300
    _tol: float
    #: Turns the formulas' values into probabilities.
    _scale: Estimate

    @abstractmethod
    def _formula(self, rows: Weights, columns: Weights, deep: bool = False) -> Estimate:
        """The sums, up to one factor. With ``deep``, spend more on those far out."""

    @cached_property
    def _sides(self) -> tuple[Side, Side]:
        return find_sides(self._table.balanced[0], self._support)

    def _normalise(self) -> None:
        """Find the factor, and check the means, so that a walk too hard for the method is refused now."""
        self._set(_scale=self._formula(powers(), powers()).reciprocal())
        if self._scale.relative_error()[0] > _REPAIR_SHARE * self._tol / 4:
            _, probability, unscaled = self._anchor
            self._scale.improve(np.zeros(1, int), probability.times(unscaled.reciprocal()))
        self.mean()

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
            probability.improve(np.zeros(1, int), mass.reciprocal())
            if mass.relative_error()[0] > _REPAIR_SHARE * self._tol:
                # The mass lies beyond the window, as when the whole corner is rare: let the edges alone decide.
                with suppress(SingularError), np.errstate(over="ignore", invalid="ignore"):
                    window = solve_window(self._table, self._support, _NO_ANCHOR, (0, 0), self._scaled, margin, margin)
                    probability.improve(np.zeros(1, int), Estimate.of(*(part[state][None] for part in window)))
        return state, probability, unscaled

    def _failing(self, estimate: Estimate, floor: float, tol: float) -> Array:
        """The sums above exp(floor) that miss a tolerance. Below underflow, it applies to their logarithms."""
        allowed = np.minimum(tol * np.where(estimate.scale < LOG_UNDERFLOW, -estimate.scale, 1), 0.5)
        wrong = ~(estimate.relative_error() <= allowed)
        return np.flatnonzero(wrong & (estimate.log_bound() > floor))

    def _estimate(self, rows: Weights, columns: Weights, floor: float) -> Estimate:
        estimate, target = self._scaled(rows, columns), _REPAIR_SHARE * self._tol
        if len(bad := self._failing(estimate, floor, target)):
            estimate.improve(bad, self._scaled(rows.take(bad), columns.take(bad), deep=True))
            bad = self._failing(estimate, max(floor, np.log(_WINDOW_FLOOR)), target)
            m, n = np.broadcast_arrays(rows.start, columns.start)
            # States along the two axes get a thin window each, rather than one huge square.
            for group in (bad[m[bad] >= n[bad]], bad[m[bad] < n[bad]]):
                self._repair(estimate, group, rows, columns, lambda part: self._failing(part, floor, target))
        return estimate

    def _repair(
        self,
        estimate: Estimate,
        bad: Array,
        rows: Weights,
        columns: Weights,
        failing: Callable[[Estimate], Array],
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

    def _check(self, estimate: Estimate, floor: float) -> None:
        if len(bad := self._failing(estimate, max(floor, -708.0) if floor > -np.inf else floor, self._tol)):
            worst = min(float(estimate.take(bad).relative_error().max()), 1.0)
            raise ConvergenceError(
                f"method {self.method!r} can vouch for a relative error of only {worst:.1e} on {len(bad):,} of "
                f"{len(estimate.value):,} values, above tol={self._tol:g}: the walk is too stiff or too near critical, "
                f"or a state too far out. Pass method={self.method.title()}(tol=...) to accept more"
            )

    def _check_converges(self, x: complex, y: complex) -> None:
        if max(abs(x), abs(y)) > 1 + 4 * EPS and not converges(self._sides, abs(x), abs(y)):
            rates = ", ".join(f"{side.decay_rate:.6g}" for side in self._sides)
            raise InvalidInputError(
                f"({x:g}, {y:g}) is outside the region where the generating function is known to converge; "
                f"along the axes the law decays at the rates {rates}"
            )

    def _accept_or_sum(self, estimate: Estimate, x: complex, y: complex) -> complex:
        """A value of the generating function, or its sum over a window if the formula has cancelled."""
        value, error = (part[0] for part in estimate.plain())
        if error <= _REPAIR_SHARE * self._tol * abs(value):
            return complex(value)
        # Terms of mixed sign cancel by nature: the error counts against the sum of their moduli.
        if (x, y) != (abs(x), abs(y)) and error <= _REPAIR_SHARE * self._tol * self.pgf(abs(x), abs(y)):
            return complex(value)
        if error <= self._tol * abs(value) and np.prod(self._extent(1e-14)) > 1e5:
            return complex(value)
        return complex(self.expect(lambda m, n: np.power(x * 1.0, m) * np.power(y * 1.0, n)))


def solve_window(
    table: RateTable,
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
    edges = np.zeros((2, rows + 1, columns + 1))
    # A value that is mostly error is taken as zero, so that it cannot spoil what it does not reach.
    useless = values < errors
    edges[:, m, n] = np.where(useless, 0, values), np.minimum(errors + useless * np.abs(values), 1e100)
    values, errors = extend_inward(table.divided(lambda _: float(table.totals.max())), anchor, np.array(known), edges)
    visited = support.holds(np.arange(rows)[:, None], np.arange(columns))
    return values, errors + 8 * EPS * (rows + columns) * values + _WINDOW_FLOOR * visited
