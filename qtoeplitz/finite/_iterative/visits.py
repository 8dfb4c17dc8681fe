"""The mean time in each state of a sparse chain before it leaves by an exit."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._base import Array, cached_property
from ..._errors import ConvergenceError
from ..._resources import single_thread
from .balance import FINEST, NEGLIGIBLE, solve_balance
from .costs import Costs, as_moves
from .refinement import Refinement

#: A sparse LU is worth this many iterative solves, since it serves every later call; more if the starts have signs,
#: as those of a Krylov method do.
_REUSE, _KRYLOV_REUSE = 2, 10


class Visits(NamedTuple):
    """Mean times, and an estimate from above of their absolute errors."""

    times: Array
    errors: Array


class _Solver:
    def __init__(self, rates: Any, exits: Array, aim: float, report: Callable[[float], object]) -> None:
        self.rates, self.exits, self.aim, self.report = rates, exits, aim, report
        self.costs = Costs(rates, aim)

    @cached_property
    def _refinement(self) -> Refinement:
        return Refinement(self.rates, self.exits, self.costs.lu <= _KRYLOV_REUSE * self.costs.iteration, self.report)

    def _by_restarts(self, x: Array) -> Visits:
        """For x ≥ 0, from the stationary law of the chain whose exits lead to a state that restarts it by x."""
        from scipy.sparse import bmat, csr_array
        from scipy.sparse.csgraph import breadth_first_order

        times, errors = np.zeros((2, len(x)))
        if not (mass := x.sum()):
            return Visits(times, errors)
        # At the fastest rate of exit, the added state holds at most half of the law.
        speed = self.exits.max()
        blocks = [[None, csr_array(x[None] / mass * speed)], [csr_array(self.exits[:, None]), self.rates]]
        chain = as_moves(bmat(blocks, format="csr"))
        reached = np.sort(breadth_first_order(chain, 0, return_predecessors=False))
        if len(reached) <= len(x):
            chain = chain[reached][:, reached]
        law, slack, *_ = solve_balance(chain, aim=self.aim / 2, floor=0, report=self.report)
        if not slack[0] < law[0] / 2:
            raise ConvergenceError(
                f"the mean times in {len(x):,} states were not found: the exits, or the moves between parts of the "
                "chain, are too rare for a float, or the iteration stalled; try a smaller chain or a nearer target"
            )
        states, scale = reached[1:] - 1, mass / speed
        times[states] = law[1:] / law[0] * scale
        errors[states] = (slack[1:] + law[1:] * (slack[0] / law[0])) / (law[0] - slack[0]) * scale
        return Visits(times, errors)

    def __call__(self, x: Array) -> Visits:
        if signed := bool((x < 0).any()):
            refine = self.costs.lu <= _KRYLOV_REUSE * self.costs.iteration or self.exits.min() > 0
        else:
            refine = self.costs.lu <= _REUSE * self.costs.iteration
        if refine and x.any():
            with single_thread:
                times, errors = self._refinement.solve(x, self.aim)
            sizes = abs(times)
            if np.isfinite(total := sizes.sum()):
                if signed and errors.sum() <= self.aim * total:
                    return Visits(times, errors)
                flows_hold = errors @ self.exits <= self.aim * abs(x).sum() if np.isfinite(errors).all() else False
                if not signed and flows_hold and (errors <= self.aim * sizes + NEGLIGIBLE * total).all():
                    return Visits(sizes, errors)
        gains, losses = (self._by_restarts(np.maximum(part, 0)) for part in (x, -x))
        return Visits(gains.times - losses.times, gains.errors + losses.errors)


def visit_solver(
    rates: Any, exits: Array, *, aim: float = 1e-12, report: Callable[[float], object] | None = None
) -> Callable[[Array], Visits]:
    """The map x -> x (D - rates)⁻¹, where the diagonal D holds the row sums plus ``exits``.

    Every state must reach an exit. For x ≥ 0 the ``aim`` is the relative error of each time, however rare the exits
    are. For x of both signs it is relative to the sum of the times' sizes, or at worst to the times from abs(x).
    """
    return _Solver(as_moves(rates), np.asarray(exits, float), max(aim, FINEST), report or (lambda change: None))


def visit_cost(rates: Any, exits: Array) -> float:
    """About the nanoseconds that `visit_solver` and one solve take."""
    costs = Costs(as_moves(rates), 1e-12)
    return min(costs.lu, costs.iteration)
