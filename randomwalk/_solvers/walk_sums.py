"""What compensation, the kernel method and cyclic reduction share.

Each supplies only the sums Σ π(m, n) u(m) v(n), as a `WalkSums`. `WalkSource` makes a `Source` of those.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce

import numpy as np

from qtoeplitz._base import Array, cached_property
from qtoeplitz._resources import single_thread

from .._budget import Budget
from .._model import FARTHEST, Caching, Frame, Support
from .._sums import LOG_UNDERFLOW, Estimate, Piece, Source, Weights, points
from .._tracing import bounds
from .modes import solve_table
from .problem import Problem
from .solver import Solver

#: The tolerance of a warning. These methods have a ``tol`` of their own, past which they raise.
_WARNING_TOL = 1e-6
#: A function with more terms than this takes less time by the modes than by one such sum for each.
_MAX_TERMS = 24


class WalkSolver(Solver):
    """A method for walks in the quarter plane alone."""

    @abstractmethod
    def _sums(self, support: Support) -> "WalkSums":
        """Solve the walk that has this support."""

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, Source]:
        sums = self._sums(problem.quadrant)
        tol = max(sums._tol, _WARNING_TOL) if problem.generator.is_walk else budget.tol
        return problem.settled()[0], WalkSource(sums, tol)


class WalkSums(ABC, Caching):
    """A solved walk. Its public attributes are also those of the `StationaryLaw`."""

    method: str
    iterations: int
    residual: float
    #: The smallest probability of a state that the method can tell from zero.
    _resolution: float
    _tol = _WARNING_TOL
    #: The end of a message about a lack of relative accuracy.
    _remedy = "no method here does better on this walk"

    def __init__(self, support: Support) -> None:
        self._support, self._table = support, support.table

    @abstractmethod
    def _estimate(self, rows: Weights, columns: Weights, floor: float) -> Estimate:
        """The sums Σ π(m, n) rows(m) columns(n). Those below exp(floor) need no relative accuracy."""

    def _check(self, estimate: Estimate, floor: float) -> None:  # noqa: B027
        """Raise if a sum above exp(floor) has missed the tolerance."""

    @abstractmethod
    def _generating_function(self, x: complex, y: complex) -> complex:
        """E[x**M y**N]."""

    def _require_resolved(self, tail: float) -> None:  # noqa: B027
        """Refuse a quantile's tail that is below the method's error."""

    def _marginal_decay(self, axis: int) -> float | None:
        """The geometric rate at which a coordinate's law decays, if the method knows it."""
        return None

    @single_thread
    def _checked(self, rows: Weights, columns: Weights, floor: float = LOG_UNDERFLOW) -> Estimate:
        estimate = self._estimate(rows, columns, floor)
        self._check(estimate, floor)
        return estimate

    @cached_property
    def _by_modes(self) -> Source:
        """The same walk by modes, for sums over regions with slanted sides."""
        support = self._support
        return solve_table(
            self._table, (0, *support.state), Budget(_WARNING_TOL), None, (support.end(0), support.end(1))
        )


class WalkSource(Source):
    """A solved walk as a `Source`. If ``is_strict``, a sum that misses the method's own tolerance raises."""

    def __init__(self, law: WalkSums, tol: float, is_strict: bool = False) -> None:
        self.law, self.tol, self.is_strict = law, tol, is_strict
        self.iterations, self.residual, self.resolution = law.iterations, law.residual, law._resolution
        if is_strict:
            self.remedy = law._remedy

    def strict(self) -> Source:
        return WalkSource(self.law, self.tol, True)

    def least_tail(self, tail: float) -> float:
        self.law._require_resolved(tail)
        return super().least_tail(tail)

    def lenient(self) -> Source:
        return WalkSource(self.law, self.tol)

    @single_thread
    def sums(self, weights: Sequence[Weights], phases: Array | None = None, floor: float = LOG_UNDERFLOW) -> Estimate:
        found = (self.law._checked if self.is_strict else self.law._estimate)(weights[0], weights[1], floor)
        if phases is not None and phases.dtype.kind != "i":
            return found.times(Estimate.of(phases, np.zeros(1)))
        return found

    def entries(self, phases: Array, counters: Sequence[Array], errors: bool, floor: float = LOG_UNDERFLOW) -> Estimate:
        compute = self.law._checked if self.is_strict and not errors else self.law._estimate
        return compute(points(counters[0]), points(counters[1]), floor)

    def integrals(self, functions: Sequence[Sequence[Piece]], floor: float = LOG_UNDERFLOW) -> Estimate:
        pieces = [piece for function in functions for piece in function]
        few = sum(len(piece.polynomial) for piece in pieces) <= _MAX_TERMS
        if not (few and self.law._resolution < 1e-100) or any(bounds(piece.region, 2)[2] for piece in pieces):
            return self.law._by_modes.integrals(functions, floor)
        parts = [[term for piece in function for term in self._box(piece)] for function in functions]
        return Estimate.joined([reduce(Estimate.plus, terms, Estimate.zeros(1)) for terms in parts])

    def _box(self, piece: Piece) -> list[Estimate]:
        """The terms of a sum over a rectangle: that beyond each of its corners, with a sign."""
        low, high, _ = bounds(piece.region, 2)
        terms = []
        for degrees, c in piece.polynomial.items() if low[0] <= high[0] and low[1] <= high[1] else ():
            sides = []
            for first, last, degree in zip(low, high, degrees, strict=True):
                if first == last:
                    sides.append([(first**degree, points(np.array([first])))])
                else:
                    edges = [(1, max(first, min(degree, 1))), (-1, last + 1)]
                    sides.append([(s, Weights(np.array([int(k)]), False, degree)) for s, k in edges if k < FARTHEST])
            for (a, rows), (b, columns) in itertools.product(*sides):
                factor = Estimate.one(float(a * b * c), 0.0)
                terms.append(self.law._estimate(rows, columns, LOG_UNDERFLOW).times(factor))
        return terms

    def transform(self, ratios: Sequence[complex], mix: Array | None = None) -> complex:
        return self.law._generating_function(ratios[0], ratios[1]) * (1 if mix is None else mix[0])

    def decay_rate(self, axis: int) -> tuple[float, float]:
        rate = self.law._marginal_decay(axis)
        return self.law._by_modes.decay_rate(axis) if rate is None else (rate, 0.0)
