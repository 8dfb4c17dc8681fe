"""The law of a finite chain: by elimination that never subtracts, or by iteration where that is too costly."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from qtoeplitz import NotApplicableError, QToeplitzError
from qtoeplitz._base import EPS, cached_property
from qtoeplitz.finite._elimination import sparse_law, sparse_log_law
from qtoeplitz.finite._iterative import Costs, SparseLaw, solve_balance

from .._budget import AIM, SECOND, Budget, report
from .._listing import MAX_STATES
from .._model import Frame
from .._sums import SMALLEST, Estimate, Source, TabledSource
from .problem import Problem
from .solver import Solver

#: Elimination counts this many times its work, since an iteration turns to it whenever a question needs it.
_HANDICAP = 10
#: Up to this many states it is quick, whatever their moves.
_ALWAYS = 1000
_UNBOUNDED = "a counter with no bound"
#: About the work of listing one state and solving for it.
WORK_OF_A_STATE = 3e-5 * SECOND


class Finite(Solver):
    name, _exact = "finite", True

    def _cost(self, problem: Problem) -> float:
        if not problem.generator.is_finite:
            size = problem.generator.search.oversize
            raise NotApplicableError(
                f"it needs a finite chain that is small enough to list, and this one has {size or _UNBOUNDED}"
            )
        if problem.generator.search.listed.size <= _ALWAYS:
            return 0.0
        return _HANDICAP * Costs(problem.closed_class[1], AIM).elimination * 1e-9 * SECOND

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, Source]:
        frame, rates = problem.closed_class
        return frame, FiniteSource(_eliminated(rates), rates, frame, budget.tol)


class Iterative(Solver):
    name = "iterative"

    def _cost(self, problem: Problem) -> float:
        if problem.generator.is_finite:
            return 3 * SECOND
        if (size := problem.generator.search.size) is None:
            raise NotApplicableError(f"it needs a finite chain, and this one has {_UNBOUNDED}")
        return size * WORK_OF_A_STATE if size <= MAX_STATES else math.inf

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, Source]:
        problem.generator.search.list_all()
        frame, rates = problem.closed_class
        # Probabilities below the mean one get their relative accuracy when a question needs it.
        found = solve_balance(rates, aim=budget.aim / 100, floor=1 / rates.shape[0], report=report)
        return frame, FiniteSource(found, rates, frame, budget.tol)


def _eliminated(rates: Any) -> SparseLaw:
    law = sparse_law(rates)
    outflow = law * (rates @ np.ones(len(law)))
    errors = 16 * EPS * (5 + math.sqrt(len(law))) * law + SMALLEST * (law < SMALLEST)
    return SparseLaw(law, errors, "elimination", 0, float(np.abs(law @ rates - outflow).max() / (outflow.max() or 1)))


class FiniteSource(TabledSource):
    """The law of an irreducible chain with these ``rates``, which a question can have solved again."""

    def __init__(self, found: SparseLaw, rates: Any, frame: Frame, tol: float, is_last: bool = False) -> None:
        super().__init__(found.law, found.errors, 0.0, (), tol)
        self.iterations, self.residual, self.aim = found.iterations, found.residual, min(tol, 10 * AIM)
        self._rates, self._frame, self.is_sharp = (
            rates,
            frame,
            is_last or bool((found.errors <= AIM * found.law + 1e-200).all()),
        )

    def finer(self, effort: float) -> tuple[Frame, Source] | None:
        return None if self.is_sharp else self._finer

    @cached_property
    def _finer(self) -> tuple[Frame, Source]:
        found = solve_balance(self._rates, floor=0, guess=self.values, report=report)
        return self._frame, FiniteSource(found, self._rates, self._frame, self.tol, True)

    @cached_property
    def logarithms(self) -> Estimate | None:
        return log_law(self._rates, 0.0) if self.is_sharp else None


def log_law(rates: Any, error: float) -> Estimate | None:
    """The law of an irreducible chain below underflow too, with this relative error, if elimination can find it."""
    with suppress(QToeplitzError):
        logs = sparse_log_law(rates)
        known, logs = logs > -np.inf, np.where(logs > -np.inf, logs, math.log(SMALLEST))
        return Estimate(1.0 * known, np.where(known, error + EPS * (64 + 4 * np.abs(logs)), 1), logs)
    return None
