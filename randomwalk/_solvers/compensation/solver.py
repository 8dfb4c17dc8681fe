"""The compensation solver, and the sums over its law."""

from dataclasses import dataclass, field
from functools import reduce
from typing import ClassVar

import numpy as np

from qtoeplitz._base import EPS, Array, Frozen, cached_property

from ..._budget import SECOND
from ..._model import Support, step_rates
from ..._sums import Estimate, Weights, count_of, points, powers, sum_with_window
from ..analytic import AnalyticSolver, AnalyticSums, Curve, solve_window
from .series import Expansion, convergence_index, expand, feasible_roots, not_applicable
from .weights import solve_weights

#: The largest N of Theorem 4.4 that is attempted.
_MAX_INDEX = 100
#: At this distance from the origin, one series dominates.
_FAR = 1000
#: A `Series` shows at most this many roots.
_SHOWN = 200


@dataclass(frozen=True, kw_only=True)
class Compensation(AnalyticSolver):
    """The compensation approach, which gives the law as a series. Pass it as ``walk.stationary(method=...)``.

    It solves nearest-neighbour walks with no step (0, 1), (1, 0) or (1, 1) inside, accurately in every entry.

    Parameters
    ----------
    tol
        The largest estimated relative error that is returned. The series stop at its square. A value that misses it
        raises `ConvergenceError`; ``pgf`` warns instead, as long as it has some correct digits.

    Attributes
    ----------
    name
        ``"compensation"``.

    Examples
    --------
    >>> from randomwalk import Compensation, models
    >>> pi = models.jsq(0.9).stationary(method=Compensation(tol=1e-6))
    >>> print(f"{pi.series[0].alpha[0]:.6f}")  # the square of the load
    0.810000
    """

    name: ClassVar[str] = "compensation"
    _title, _work = "the compensation approach", SECOND / 1000

    def _sums(self, support: Support) -> "CompensationSums":
        (_, vertical), (horizontal, interior) = step_rates(table := support.table)
        if outward := [(s, t) for s, t, _ in table.steps[-1][-1] if min(s, t) >= 0]:
            raise not_applicable(f"the steps {outward} inside lead north or east, against Ferragina's condition (4.17)")
        if not (interior[0, 2] and interior[2, 0]):
            raise not_applicable("without both steps (-1, 1) and (1, -1) inside, the kernel has no second root")
        if not interior[:2, :2].any():
            raise not_applicable("no step inside leads south or west alone, against Ferragina's condition (4.18)")
        if not (horizontal[:, 2].any() and vertical[2].any()):
            raise not_applicable("an axis has no step that leaves it")
        return CompensationSums(support, self.tol)


@dataclass(frozen=True, eq=False)
class Series(Frozen):
    """One series of the compensation approach, with its weight in the law included.

    For m + n > N, the law is the sum over all series of the terms below. The state (1, 1) is an exception if the origin
    has a step to it. The arrays hold the terms that matter from m + n = max(N + 2, 3) on, as far as floats can.

    Attributes
    ----------
    axis
        0 if the first product fits the horizontal axis, and 1 for the vertical one.
    alpha
        The ratios of the geometric sequences in m.
    beta
        The ratios of the geometric sequences in n.
    coefficients
        Inside the quarter plane, the term is ``alpha**m @ coefficients @ beta**n``.
    horizontal
        Where n = 0, the term is ``horizontal @ alpha**m``.
    vertical
        Where m = 0, the term is ``vertical @ beta**n``.
    """

    axis: int
    alpha: Array
    beta: Array
    coefficients: Array = field(repr=False)
    horizontal: Array = field(repr=False)
    vertical: Array = field(repr=False)

    def __repr__(self) -> str:
        first = f"alpha {self.alpha[0]:.6g}, beta {self.beta[0]:.6g}"
        return f"<Series from axis {self.axis}: {first}, {len(self.alpha)} roots shown>"


class CompensationSums(AnalyticSums):
    """The series converge for m + n > ``N``, and are used from ``_first`` on. Nearer states come from a window."""

    method = "compensation"

    def __init__(self, support: Support, tol: float) -> None:
        super().__init__(support)
        table = support.table
        fastest = 2.0 ** np.frexp(table.totals.max())[1]
        unit = table.divided(fastest)
        curves = Curve(unit), Curve(unit.oriented(1))
        index, shrink = convergence_index(curves)
        if index > _MAX_INDEX:
            raise not_applicable(f"its series converge only for m + n > {index}, and the limit is {_MAX_INDEX}")
        # At m + n = N + 1 the series may converge very slowly, and (1, 1) is also fed by the origin.
        first = max(index + 2, 3)
        cut = max(tol**2, EPS / 2) * (1 - shrink)
        expansions = [expand(curves, root, first, cut) for root in feasible_roots(curves[0])]
        expansions += [expand(curves[::-1], root, first, cut).transposed() for root in feasible_roots(curves[1])]
        self.N, self._first, self._tol, self._expansions = index, first, tol, expansions
        self.iterations = max((len(expansion.inside.errors[0]) for expansion in expansions), default=0)
        anchor = support.likely_state()
        size = first + 1 + max(anchor)
        self._weights, self.residual = solve_weights(expansions, unit, anchor, first, size)
        self._window = solve_window(table, support, anchor, (1.0, 0.0), self._series_sums, size, size)
        self._normalise()
        # Far out one series dominates, so these entries show whether each weight that matters is known.
        self._check(self._scaled(points(_FAR * np.array([1, 0, 1])), points(_FAR * np.array([0, 1, 1]))), -np.inf)

    def _series_sums(self, rows: Weights, columns: Weights) -> Estimate:
        parts = (
            expansion.sums(rows, columns).times(self._weights.take(np.array([k])))
            for k, expansion in enumerate(self._expansions)
        )
        return reduce(Estimate.plus, parts, Estimate.zeros(count_of(rows, columns)))

    def _formula(self, rows: Weights, columns: Weights, deep: bool = False) -> Estimate:
        values, errors = self._window
        if not (rows.point and columns.point):
            return sum_with_window(rows, columns, values, errors, self._series_sums)
        m, n = np.broadcast_arrays(rows.start, columns.start)
        result, far = Estimate.zeros(len(m)), m + n >= self._first
        result.put(~far, Estimate.of(values[m[~far], n[~far]], errors[m[~far], n[~far]]))
        if far.any():
            result.put(far, self._series_sums(points(m[far]), points(n[far])))
        both = np.flatnonzero(far & (np.maximum(m, n) < len(values)))
        result.improve(both, Estimate.of(values[m[both], n[both]], errors[m[both], n[both]]))
        return result

    def _transform(self, x: complex, y: complex) -> Estimate:
        return self._formula(powers(ratio=x), powers(ratio=y))

    @cached_property
    def series(self) -> tuple[Series, ...]:
        """One `Series` for each feasible pair."""
        weights = self._weights.times(self._scale).plain()[0]
        return tuple(_show(expansion, weight) for expansion, weight in zip(self._expansions, weights, strict=True))


def _show(expansion: Expansion, weight: float) -> Series:
    """An expansion as plain arrays, as far as floats can hold it."""
    own = expansion.transposed() if expansion.axis else expansion
    fits = (own.inside.coefficient.log < 600) & (own.inside.beta.log > -600)
    count = max(min(int(np.append(fits, False).argmin()) // 2, _SHOWN, len(own.vertical.errors[0])), 1)
    # The terms run (α₀, β₀), (α₁, β₀), (α₁, β₁), ...
    k = np.arange(2 * count - 1)
    coefficients = np.zeros((count, count))
    coefficients[(k + 1) // 2, k // 2] = weight * own.inside.coefficient.plain()[k]
    roots = [base.plain()[k[::2]] for base in (own.inside.alpha, own.inside.beta)]
    edges = [weight * terms.coefficient.plain()[:count] for terms in (own.horizontal, own.vertical)]
    if expansion.axis:
        roots, edges, coefficients = roots[::-1], edges[::-1], coefficients.T
    return Series(expansion.axis, roots[0], roots[1], coefficients, edges[0], edges[1])
