"""The cyclic reduction solver, and the sums over its law."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from qtoeplitz import QT, ConvergenceError, NotApplicableError, QToeplitzError, SingularError, TooLargeError
from qtoeplitz._arithmetic import Parts
from qtoeplitz._base import EPS, TINY, cached_property
from qtoeplitz._equations import (
    POWER_STEPS,
    Operators,
    power_method,
    reblock,
    solution_length,
    solve_blocks,
    solve_levels,
)
from qtoeplitz._inputs import check_choice
from qtoeplitz._operators import wrap
from qtoeplitz._resources import Callback, Iteration

from ..._budget import report
from ..._marginals import extent
from ..._model import MoveTable, QuadrantFrame, Support, is_nearest_neighbour, longest_steps, mean_step
from ..._sums import Estimate, Source, Weights, points, powers
from ..problem import Problem
from ..solver import LAST_RESORT
from ..walk_sums import WalkSolver, WalkSource, WalkSums
from .blocks import level_block
from .geometric import OperatorGeometric

#: The error is measured against a second solve at this multiple of the tolerance.
_COARSER = 32
#: Rounding in the two solves is alike in size, so their difference is taken this many times.
_SAFETY = 8
#: A step with less than this share of its state's rate has lost half its digits in the diagonal.
_ROUNDED_AWAY = 1e-8
#: The second solve divides all rates by this, so that its roundings are its own.
_OTHER_TIME_UNIT = 1.3247179572


@dataclass(frozen=True, kw_only=True)
class CyclicReduction(WalkSolver):
    """Solve a walk by cyclic reduction on its quasi-Toeplitz blocks, to absolute accuracy.

    It gives G and R as operators. Pass it as ``walk.stationary(method=...)``.

    Parameters
    ----------
    level_axis
        The coordinate that serves as the level. By default the one that gives the shorter symbol.
    boundary
        How the law on level 0 is found: ``"direct"`` (one solve), ``"power"`` or ``"reblock"``.
    tol
        The tolerance of the operator arithmetic. A law whose estimated error exceeds its square
        root is refused.
    maxiter
        The cap on the steps of cyclic reduction, and of the power method.
    callback
        Receives a `qtoeplitz.Progress` after each step of cyclic reduction.

    Attributes
    ----------
    name
        ``"cr"``.

    Examples
    --------
    >>> from randomwalk import CyclicReduction, models
    >>> pi = models.jackson((1, 1), (2, 4), (0, 0)).stationary(method=CyclicReduction(level_axis=0))
    >>> print(f"{pi.G[0, :100].sum():.6f} {pi.pmf(0, 0):.6f}")
    1.000000 0.375000
    """

    name: ClassVar[str] = "cr"
    level_axis: int | None = None
    boundary: str = "direct"
    tol: float = 1e-15
    maxiter: int | None = None
    callback: Callback | None = None

    def __post_init__(self) -> None:
        if self.level_axis is not None:
            check_choice(self.level_axis, "level_axis", (0, 1))
        check_choice(self.boundary, "boundary", ("direct", "power", "reblock"))
        Iteration(self.name, self.tol, self.maxiter, self.callback)

    def _cost(self, problem: Problem) -> float:
        self._level_axes(problem.quadrant.table)
        return LAST_RESORT if problem.generator.is_walk else math.inf  # a chain can still take a cut

    def _level_axes(self, table: MoveTable) -> list[int]:
        """The axes that can serve as the level."""
        axes = (0, 1) if self.level_axis is None else (int(self.level_axis),)
        obstacles = {axis: _obstacle(table, axis) for axis in axes}
        if all(obstacles.values()):
            remedy = "leave level_axis unset" if len(axes) == 1 else "use method='modes'"
            raise NotApplicableError(f"{'; '.join(map(str, obstacles.values()))}; {remedy}")
        return [axis for axis in axes if not obstacles[axis]]

    def _sums(self, support: Support) -> "CyclicReductionSums":
        table = support.table
        balanced, _ = table.balanced
        lengths, failures = {}, list[QToeplitzError]()
        for axis in self._level_axes(table):
            try:
                lengths[axis] = solution_length([b.band for b in _blocks(balanced.oriented(axis))], self.tol)
            except TooLargeError as error:
                failures.append(error)
        for axis in sorted(lengths, key=lengths.__getitem__):
            try:
                return CyclicReductionSums(self, support, axis)
            except (TooLargeError, ConvergenceError) as error:
                failures.append(error)
            except SingularError as error:
                failures.append(
                    NotApplicableError(
                        f"with axis {axis} as the level, a block is singular to working accuracy ({error}). The "
                        "walk is too stiff or too near critical for 'cr'; for nearest-neighbour walks use 'kernel'"
                    )
                )
        raise failures[-1]


def _obstacle(table: MoveTable, axis: int) -> str | None:
    """Why this axis cannot be the level."""
    if longest_steps(table)[axis] > 1:
        return f"axis {axis} cannot be the level, as it has steps of length {longest_steps(table)[axis]}"
    drift = mean_step(table.steps[-1][-1], axis)[0]
    if drift >= 0:
        other = " (solve_quadratic on the walk's blocks gives it with a limit)" if drift > 0 else ""
        return f"on axis {axis} G is not quasi-Toeplitz, as the drift along it is {drift:.6g}, not negative{other}"
    return None


def _stiffness(table: MoveTable) -> float:
    """How many steps it takes at least for a coordinate to fall. The diagonal's rounding counts as often."""
    chances = table.rate / np.where(table.totals > 0, table.totals, 1).ravel()[table.node]
    shares = [np.bincount(table.node, chances * falls).max() for falls in table.step.T < 0]
    return 1 / max(min(shares), EPS)


def _pivot(table: MoveTable) -> int:
    """The boundary level that is most likely when the phase is large."""
    flows = [[sum(rate for s, _, rate in row[-1] if s == move) for move in (1, -1)] for row in table.steps]
    up, down = np.log(np.array(flows) + TINY).T
    return int(np.append(0, np.cumsum(up[:-2] - down[1:-1])).argmax())


def _blocks(table: MoveTable) -> list[Parts]:
    return [level_block(table, table.boundary[0], move) for move in (-1, 0, 1)]


class CyclicReductionSums(WalkSums):
    """The sums from cyclic reduction. Their error is absolute: tiny probabilities are noise."""

    method = "cr"

    def __init__(self, options: CyclicReduction, support: Support, axis: int) -> None:
        super().__init__(support)
        balanced, (factors,) = support.table.balanced
        anchor = support.likely_state()
        if axis:
            balanced, factors, anchor = balanced.oriented(1), factors.T, (anchor[1], anchor[0])
        tol, blocks = options.tol, _blocks(balanced)
        run = Iteration("cr", tol, options.maxiter, options.callback or (lambda step: report(step.change)))
        run.present = partial(wrap, tol=None)
        power = Iteration("power", tol, options.maxiter or POWER_STEPS)
        routes = {"power": partial(power_method, run=power), "reblock": partial(reblock, tol=tol)}
        G, R, U, residual = solve_blocks(Operators(), blocks, run)
        places = balanced.boundary[0], _pivot(balanced), anchor
        levels = solve_levels(partial(level_block, balanced), U, *places, tol, routes.get(options.boundary))
        law = OperatorGeometric(levels, R, factors, tol)

        rough = min(_COARSER * max(tol, 2 * EPS), math.sqrt(tol))
        slower = balanced.divided(_OTHER_TIME_UNIT)
        _, R, U, _ = solve_blocks(Operators(), _blocks(slower), Iteration("cr", rough, offers=()))
        check = OperatorGeometric(solve_levels(partial(level_block, slower), U, *places, rough), R, factors, rough)
        difference = law.distance(check)
        # An ill-conditioned block can spoil both solves alike, and then shows only in the residual.
        error = _SAFETY * (difference + max(tol, EPS) + _COARSER * residual) + EPS * _stiffness(balanced)
        means = np.array([[one.sums(powers(i), powers(1 - i))[0] for i in (0, 1)] for one in (law, check)])
        worst = max(difference, float((np.abs(means[0] - means[1]) / (1 + np.abs(means[0]))).max()) / _COARSER)
        if not worst <= math.sqrt(tol):
            raise ConvergenceError(
                f"cyclic reduction reached an error of only {worst:.1e}, though its residual is {residual:.1e}: the "
                "walk is too stiff or too near critical for it; for nearest-neighbour walks use method='kernel'"
            )
        self.iterations, self.residual, self.power_iterations = run.count, float(residual), power.count
        #: The second solve, and the relative difference from it that a moment may have.
        self._second = check, _COARSER * math.sqrt(tol)
        self._remedy = f"use method={'kernel' if is_nearest_neighbour(self._table) else 'modes'!r}"
        self.level_axis, self.G, self._law, self._resolution = axis, wrap(G, None), law, error
        self._check_tiny_rates()

    @cached_property
    def R(self) -> QT:
        """The minimal solution of up + R local + R² down = 0."""
        factors = self._law.factors[-1] / self._law.factors[-1, -1]
        inverse, scaling = (QT({0: 1}, np.diag(factors**power - 1)) for power in (-1, 1))
        return inverse @ wrap(self._law.R, None) @ scaling

    def _estimate(self, rows: Weights, columns: Weights, floor: float) -> Estimate:
        levels, phases = (columns, rows) if self.level_axis else (rows, columns)
        values = self._law.sums(levels, phases)
        errors, degree = np.full(len(values), self._resolution), rows.degree + columns.degree
        if not (rows.point and columns.point):
            second, allowed = self._second
            differences = np.abs(second.sums(levels, phases) - values)
            # A high power magnifies the noise far out.
            if degree > 1 and differences[0] > allowed * abs(values[0]) + _COARSER * self._resolution:
                raise NotApplicableError(
                    f"the moment ({rows.degree}, {columns.degree}) rests on probabilities below the error of method "
                    f"'cr', and is uncertain by {differences[0] / abs(values[0]):.0e} of its size; "
                    f"{self._remedy}"
                )
            if degree > 2:  # the two solves drop the same far entries, so they can agree and both lack their share
                m, n = extent(QuadrantFrame.of(self._table), WalkSource(self, self._tol), self._resolution)
                errors *= _SAFETY * max(float(m) ** rows.degree, float(n) ** columns.degree)
            errors = errors / _SAFETY + 2 * differences
        return Estimate(values, errors, np.zeros(len(values)))

    def _check_tiny_rates(self) -> None:
        """Compare with the modes if both solves round some rates away: those may be all that joins two groups."""
        table = self._table
        if (table.rate >= _ROUNDED_AWAY * table.totals.ravel()[table.node]).all():
            return
        m, n = np.indices(self._support.corner).reshape(2, -1)
        values, errors = self._by_modes.entries(0 * m, [m, n], True).plain()
        gap = float((np.abs(self._estimate(points(m), points(n), 0).value - values) - errors).max())
        if gap > self._resolution:
            raise ConvergenceError(
                f"cyclic reduction is off by {gap:.1e}, as rates that vanish beside the others of their state "
                f"matter to the law; {self._remedy}"
            )

    def _require_resolved(self, tail: float) -> None:
        if 0 < tail < self._resolution:
            raise NotApplicableError(
                f"method 'cr' cannot resolve a tail of {tail:.1e}, only those above {self._resolution:.0e}; "
                f"{self._remedy}"
            )

    def _generating_function(self, x: complex, y: complex) -> complex:
        if max(abs(x), abs(y)) > 1 + 4 * EPS:
            raise NotApplicableError(
                f"beyond the unit disc, as at ({x:g}, {y:g}), the generating function magnifies the noise of "
                f"method 'cr'; {self._remedy}"
            )
        return complex(self._estimate(powers(ratio=x), powers(ratio=y), 0).value[0])


def method_details(source: Source, frame: QuadrantFrame) -> WalkSums:
    """What holds the attributes that only some methods have. A law by modes takes those of cyclic reduction."""
    return source.law if isinstance(source, WalkSource) else CyclicReduction()._sums(frame.support)
