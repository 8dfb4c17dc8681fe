"""A chain on listed states, as a sparse linear system."""

import math
from functools import partial
from typing import Any

import numpy as np

from qtoeplitz._base import Array, cached_property
from qtoeplitz.finite._classes import strong_components
from qtoeplitz.finite._dense import Factors
from qtoeplitz.finite._elimination import sparse_law
from qtoeplitz.finite._iterative import visit_cost, visit_solver

from ..._budget import report
from ..._model import as_graph
from .system import MAX_LU_STIFFNESS, Resolvent, System

#: Up to this many states, elimination is dense.
_DENSE = 300
#: A sparse LU that would cost more than this gives way to iteration.
_MAX_LU = 1e10
#: A list is small or narrow enough for elimination if a solve costs this much, and the second number for each state.
_NARROW = 2e7, 3000
#: A solve that costs less than the first number aims at the relative error of the second, whatever was asked.
_CHEAP, _FINEST = 1e8, 1e-13
#: A smaller chance of staying put is the rounding of probabilities that add up to one. It would hide a period.
LEAST_STAY = 1e-15


def _by_elimination(rates: Any, exits: Array, x: Array) -> Array:
    """The mean times from x, by the stationary law of the chain that starts again from x whenever it exits."""
    from scipy.sparse import bmat, csr_array

    if (x < 0).any():
        return _by_elimination(rates, exits, x.clip(0)) - _by_elimination(rates, exits, (-x).clip(0))
    if not x.any():
        return x
    law = sparse_law(bmat([[rates, csr_array(exits[:, None])], [csr_array(x[None]), None]], "csr"))
    return law[:-1] / law[-1]


class ListedSystem(System):
    """Sparse ``rates`` between states, beside their ``exits``. The list is about ``depth`` moves across."""

    signed = False

    def __init__(
        self, rates: Any, exits: Array, mass: Array, discrete: bool, depth: int, loss: float = System.loss
    ) -> None:
        self.rates, self.exits, self.mass, self.discrete, self.depth = rates, exits, mass, discrete, depth
        self.loss = loss
        #: The error of each time that the last solve gave, if that was iterative.
        self.last_errors = np.zeros(len(exits))
        self.totals = rates @ np.ones(len(exits)) + exits
        self.speed = 1.0 if discrete else float(self.totals.max(initial=0)) or 1.0
        self.step_cost = 8e3 + 1.5 * rates.nnz + 3 * len(exits)

    @cached_property
    def _steps(self) -> Any:
        from scipy.sparse import csr_array, diags

        stays = 1 - self.totals / self.speed
        return csr_array(self.rates.T / self.speed + csr_array(diags(stays * (stays > LEAST_STAY))))

    def transitions(self) -> Any:
        """The chances of one step, from row to column."""
        return self._steps.T.tocsr()

    def step(self, x: Array) -> Array:
        return self._steps @ x

    @cached_property
    def period(self) -> int:
        from scipy.sparse.csgraph import dijkstra

        labels, (i, j) = strong_components(self._steps), self._steps.nonzero()
        i, j = i[labels[i] == labels[j]], j[labels[i] == labels[j]]
        inner, roots = as_graph(i, j, len(labels)), np.unique(labels, return_index=True)[1]
        levels, periods = dijkstra(inner, indices=roots, min_only=True).astype(int), np.zeros(len(roots), int)
        np.gcd.at(periods, labels[i], levels[i] + 1 - levels[j])
        return math.lcm(*set(periods.tolist()) - {0})

    def on(self, kept: Array) -> "ListedSystem":
        """The system on some states, which has no move to the others."""
        return ListedSystem(self.rates[kept][:, kept], self.exits[kept], self.mass[kept], self.discrete, self.depth)

    def power(self, stride: int) -> System:
        if stride == 1:
            return self
        steps, exits = self.transitions(), self.exits
        rates = steps
        for _ in range(stride - 1):
            rates, exits = steps @ rates, self.exits + steps @ exits
        rates = rates.tolil()
        rates.setdiag(0)
        return ListedSystem(rates.tocsr(), exits, self.mass, True, self.depth)

    @property
    def _lu_cost(self) -> float:
        return len(self.exits) * (600 + (len(self.exits) / self.depth) ** 2 / 8)

    @cached_property
    def _visit_cost(self) -> float:
        return visit_cost(self.rates, self.exits)

    def solver_cost(self, shift: float) -> float:
        size = len(self.exits)
        if self._lu_cost > _MAX_LU:
            return 40 * self._visit_cost
        is_direct = self.speed <= MAX_LU_STIFFNESS * shift or size <= _DENSE
        return 1e7 + (
            self._lu_cost + size * (4000 + 20 * size / self.depth) if is_direct else 12 * (5e6 + 2 * self._lu_cost)
        )

    def solver(self, shift: float, aim: float = _FINEST) -> Resolvent:
        """A costly solve needs only the relative error ``aim``."""
        from scipy.sparse import csc_array, diags
        from scipy.sparse.linalg import splu

        exits = self.exits + shift
        if len(exits) <= _DENSE:
            return Factors(self.rates.toarray(), exits).solve_left
        if self.speed <= MAX_LU_STIFFNESS * shift and self._lu_cost <= _MAX_LU:
            # With its pivots on the diagonal, the factors of an M-matrix keep small entries accurate.
            matrix = csc_array(diags(self.totals + shift)) - csc_array(self.rates.T)
            return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
        if self._visit_cost <= _NARROW[0] + _NARROW[1] * len(exits):
            return partial(_by_elimination, self.rates, exits)
        aim = _FINEST if aim <= _FINEST or self._visit_cost < _CHEAP else aim
        visits = visit_solver(self.rates, exits, aim=aim, report=report)

        def solve(x: Array) -> Array:
            times, errors = visits(x)
            self.solve_error = max(self.solve_error, errors.sum() / (np.abs(times).sum() or 1))
            self.last_errors = errors
            return times

        return solve
