"""A chain on the states that it is likely to reach, listed as they are needed.

States whose moves are not yet listed form the *frontier*. They keep what reaches them, which bounds the error.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array, cached_property
from qtoeplitz.finite._classes import strong_components
from qtoeplitz.finite._dense import Factors
from qtoeplitz.finite._elimination import sparse_law

from ..._calls import MoveFunction
from ..._listing import MAX_STATES, StateList
from ..._model import Values
from .starts import Start
from .system import MILD, Model, Resolvent, System

#: Up to this many states, elimination is dense.
_DENSE = 300
#: The share of its probability that a list may lose, by the number of states from which that holds.
_LOSSES = ((50_000, 1e-15), (5000, 1e-20), (0, 1e-24))
#: What probabilities that are meant to add up to one leave of it is rounding, and would spoil a period.
LEAST_STAY = 1e-15


def check_start(start: Start, most: int) -> None:
    """Refuse a start that a list of so many states cannot hold. Its boxes may be mostly empty."""
    if start.size > most * (4 if most == MAX_STATES else 1):
        raise TooLargeError(f"the law at the start has about {start.size:,} states, too many to list")


class Listed(System):
    """Sparse ``rates`` between states, beside their ``exits``. Nothing subtracts but the solves at a mild shift."""

    signed = False

    def __init__(self, rates: Any, exits: Array, mass: Array, discrete: bool, depth: int) -> None:
        self.rates, self.exits, self.mass, self.discrete, self.depth = rates, exits, mass, discrete, depth
        self.totals = rates @ np.ones(len(exits)) + exits
        self.speed = 1.0 if discrete else float(self.totals.max(initial=0)) or 1.0
        self.step_cost = 8e3 + 1.5 * rates.nnz + 3 * len(exits)

    @cached_property
    def _steps(self) -> Any:
        from scipy.sparse import diags

        stays = 1 - self.totals / self.speed
        return (self.rates.T / self.speed + diags(stays * (stays > LEAST_STAY))).tocsr()

    def step(self, x: Array) -> Array:
        return self._steps @ x

    @cached_property
    def period(self) -> int:
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import dijkstra

        labels, (i, j) = strong_components(self._steps), self._steps.nonzero()
        i, j = i[labels[i] == labels[j]], j[labels[i] == labels[j]]
        inner, roots = csr_matrix((np.ones(len(i)), (i, j)), self._steps.shape), np.unique(labels, return_index=True)[1]
        levels, periods = dijkstra(inner, indices=roots, min_only=True).astype(int), np.zeros(len(roots), int)
        np.gcd.at(periods, labels[i], levels[i] + 1 - levels[j])
        return math.lcm(*set(periods.tolist()) - {0})

    def power(self, stride: int) -> System:
        if stride == 1:
            return self
        steps, exits = self._steps.T.tocsr(), self.exits
        rates = steps
        for _ in range(stride - 1):
            rates, exits = steps @ rates, self.exits + steps @ exits
        rates = rates.tolil()
        rates.setdiag(0)
        return Listed(rates.tocsr(), exits, self.mass, True, self.depth)

    def solver_cost(self, shift: float) -> float:
        size = len(self.exits)
        factors = size * (600 + (size / self.depth) ** 2 / 8)
        return 1e7 + (
            factors + 4000 * size if self.speed <= MILD * shift or size <= _DENSE else 12 * (5e6 + 2 * factors)
        )

    def solver(self, shift: float) -> Resolvent:
        from scipy.sparse import bmat, csr_matrix, diags
        from scipy.sparse.linalg import splu

        exits = self.exits + shift
        if len(exits) <= _DENSE:
            return Factors(self.rates.toarray(), exits).solve_left
        if self.speed <= MILD * shift:
            # With its pivots on the diagonal, the factors of an M-matrix keep small entries accurate.
            matrix = (diags(self.totals + shift) - self.rates.T).tocsc()
            return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve

        def visits(x: Array) -> Array:
            """From the stationary law of the chain that restarts from x, as often as it exits."""
            if not x.any():
                return x
            law = sparse_law(bmat([[self.rates, csr_matrix(exits[:, None])], [csr_matrix(x), None]], "csr"))
            return law[:-1] / law[-1]

        return lambda x: visits(x.clip(0)) - visits((-x).clip(0))


class Listing(Model):
    """The list of a chain's states, up to ``most`` of them. Those where ``stops`` holds are the target."""

    def __init__(
        self, moves: MoveFunction, starts: Iterable[Values], stops: Callable[[Values], bool] | None = None
    ) -> None:
        self.listed, self.stops, self.most = StateList(moves, starts), stops, MAX_STATES
        #: A further factor on what may be lost.
        self.strictness = 1.0
        self.frontier, self.target, self._depth = np.zeros(0, bool), np.zeros(0, bool), 0
        self._expand(np.full(self.listed.size, 4 if self.listed.size < 1000 else 1))

    def vector(self, chances: dict[Values, float]) -> Array:
        """A law on the listed states."""
        x = np.zeros(len(self.frontier))
        x[self.listed.find(list(chances))] = list(chances.values())
        return x

    def _expand(self, depths: Array) -> None:
        """List the moves of the states up to so many moves from each."""
        from scipy.sparse import diags

        listed = self.listed
        listed.moves.require_unchanged()
        self.broken = True  # until the end, as the user's function may raise
        listed.grow(self.most, allowance=depths)
        self._depth += int(depths.max() - listed.unused_allowance())
        new = listed.states(slice(len(self.target), None)) if self.stops else [()] * (listed.size - len(self.target))
        self.target = np.append(self.target, [bool(self.stops and self.stops(state)) for state in new]).astype(bool)
        self.frontier = ~(listed.is_read | self.target)
        matrix = listed.matrix()
        rates, mass = matrix @ diags(1.0 * ~self.target), 1.0 * ~(self.frontier | self.target)
        rates.eliminate_zeros()
        self.system = Listed(
            rates.tocsr(), matrix @ (1.0 * self.target), mass, listed.moves.discrete, max(self._depth, 1)
        )
        self.broken = False

    def allowed(self) -> float:
        """The share of the probability that may reach the frontier."""
        return next(loss for size, loss in _LOSSES if len(self.frontier) >= size)

    def widen(self, arrived: Array, allowed: float) -> None:
        """List more states: the furthest beyond those of the frontier at which the most has arrived."""
        if len(self.frontier) > self.most:
            raise TooLargeError(
                f"over {self.most:,} states would have to be listed one by one, which is the limit; take a "
                "shorter time, or a lighter load"
            )
        least = max(allowed / (8 * np.count_nonzero(self.frontier)), 1e-305)
        excess = np.log(np.maximum(arrived * self.frontier / least, 1))
        # Growing by a share of the depth so far takes few rounds. In many dimensions the share must be small.
        dimensions = max(math.log(len(self.frontier)) / math.log(self._depth + 2), 1)
        deepest = 2 + self._depth * 0.6 / dimensions
        self._expand(np.ceil(deepest * np.sqrt(excess / excess.max())).astype(int))

    def accepts(self, x: Array, absorbed: float) -> bool:
        arrived, going = np.abs(x) * self.frontier, abs(float(x @ self.system.mass))
        # While the list is short, it also keeps the chance of an early passage right, however small that is.
        small = max(absorbed, 1e-60) if self.stops and len(x) < _LOSSES[1][0] else 1.0
        if arrived.sum() <= (allowed := max(self.allowed() * min(going, small) * self.strictness, 1e-300)):
            return True
        self.widen(arrived, allowed)
        return False

    def spill(self, x: Array) -> float:
        lost = float(np.abs(x[self.frontier]).sum())
        x[self.frontier] = 0
        return lost
