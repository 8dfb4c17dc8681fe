"""A sequence of vectors that is matrix-geometric from some index on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from qtoeplitz import ConvergenceError
from qtoeplitz._base import Array, cached_property
from qtoeplitz._resources import check_entries
from qtoeplitz.finite._classes import reachable
from qtoeplitz.finite._dense import Factors
from qtoeplitz.finite._squaring import Orbit, spectral_radius

from .weights import Weights

#: The first states are kept in a table of about this many numbers.
_TABLE = 2**19


class Step:
    """The matrix S, with spectral radius below one, that takes the state of a sequence to the next.

    The first entries of a state, times ``readout`` if there is one, are its *outputs*: the entries ``index`` of
    that vector of the sequence. If S is nonnegative, ``duration`` has the total output that follows from each unit
    state. With it, I - S is solved without subtraction.
    """

    def __init__(self, matrix: Array, index: Array, duration: Array | None = None, readout: Any = None) -> None:
        self.matrix, self.index, self.duration, self.readout = matrix, index, duration, readout
        self._count = len(index) if readout is None else readout.shape[0]
        self._squares: tuple[Array, ...] = (matrix,)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Step, (self.matrix, self.index, self.duration, self.readout)

    def outputs(self, states: Array) -> Array:
        """The entries ``index`` of the vectors that have these states."""
        return states[..., : self._count] if self.readout is None else states[..., : self._count] @ self.readout

    def square(self, times: int) -> Array:
        """S to the power 2**times."""
        squares = self._squares  # replaced whole, so that threads may repeat work but never see it half done
        for _ in range(len(squares), times + 1):
            self._squares = squares = (*squares, squares[-1] @ squares[-1])
        return squares[times]

    def advance(self, row: Array) -> Array:
        """The row times S."""
        return row @ self.matrix

    def leading(self, sequence: "MatrixGeometric", counts: Array) -> tuple[Array, Array]:
        """Like `MatrixGeometric.states`, but only the entries that give the outputs need be there."""
        check_entries(len(counts), len(self.matrix), "the list of levels")
        return sequence.states(counts)

    def radius(self, start: Array) -> float:
        """The spectral radius of a nonnegative S, on the states that this start reaches."""
        used = reachable(self.matrix != 0, start != 0)
        return spectral_radius(self.matrix[np.ix_(used, used)])

    @cached_property
    def resolve(self) -> Callable[[Array], Array]:
        """The map from a row v to v (I - S)⁻¹."""
        size, y = len(self.matrix), self.duration
        if not size:
            return lambda row: row
        if y is not None:
            factors = Factors(self.matrix * y / y[:, None], (np.arange(size) < self._count) / y)
            return lambda row: factors.solve_left(row * y) / y
        getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (self.matrix,))
        lu, pivots, singular = getrf(np.eye(size) - self.matrix.T)
        if singular:
            raise ConvergenceError("the tail of the law does not decay, to working precision")
        # The wrapper shifts the pivots in place while it runs, so each thread needs its own.
        return lambda row: getrs(lu, pivots.copy(), row)[0]


@dataclass(frozen=True, eq=False)
class MatrixGeometric:
    """The rows of ``head``, and then the outputs of ``start @ S**k``."""

    head: Array
    start: Array
    step: Step

    def __reduce__(self) -> tuple[type, tuple[Array, Array, Step]]:
        return MatrixGeometric, (self.head, self.start, self.step)

    @cached_property
    def _orbit(self) -> Orbit:
        return Orbit(self.start, self.step.matrix)

    def states(self, counts: Array) -> tuple[Array, Array]:
        """The rows ``start @ S**count``, each divided by exp(log), and those logs."""
        table = self.__dict__.get("_table", self.start[None])
        if not counts.any():
            return table[counts], np.zeros(len(counts))
        near = counts < max(_TABLE // max(len(self.start), 1), 64)
        for times in range(len(table).bit_length() - 1, int(counts[near].max(initial=0)).bit_length()):
            self.__dict__["_table"] = table = np.concatenate([table, table @ self.step.square(times)])
        rows, logs = table[np.where(near, counts, 0)], np.zeros(len(counts))
        far = ~near | (np.abs(rows).max(axis=1, initial=0) < 1e-200)
        if far.any():
            rows[far], logs[far] = self._orbit.scaled(counts[far].astype(float))
        return rows, logs

    def scaled_at(self, indices: Array) -> tuple[Array, Array]:
        """The vectors at these indices, each divided by exp(log), and those logs."""
        count, width = self.head.shape
        check_entries(len(indices), width, "the list of levels")
        early, logs = indices < count, np.zeros(len(indices))
        rows = np.zeros((len(indices), width), np.result_type(self.head, self.start))
        rows[early] = self.head[indices[early]]
        if len(late := np.flatnonzero(~early)) and len(self.start):
            states, logs[late] = self.step.leading(self, indices[late] - count)
            rows[late[:, None], self.step.index] = self.step.outputs(states)
        return rows, logs

    def at(self, indices: Array) -> Array:
        """The vectors at these indices."""
        rows, logs = self.scaled_at(indices)
        return rows * np.exp(logs)[:, None] if logs.any() else rows

    @cached_property
    def summed(self) -> "MatrixGeometric":
        """The sequence whose vector k is the sum of these from k on."""
        start = self.step.resolve(self.start)
        head = self.head[::-1].cumsum(axis=0)[::-1].astype(start.dtype, copy=False)
        head[:, self.step.index] += self.step.outputs(start)
        return MatrixGeometric(head, start, self.step)

    def moments(self, origin: int) -> Array:
        """The sums of the vectors times 1, k, j and C(j, 2), where j is the excess of k over an early ``origin``."""
        count, step = len(self.head), self.step
        k, excess = np.arange(count), np.arange(-origin, count - origin).clip(0)
        sums = np.array([np.ones(count), k, excess, excess * (excess - 1) / 2]) @ self.head
        total = step.resolve(self.start)
        first = step.resolve(step.advance(total))
        j = count - origin
        weights = np.array([[1, 0, 0], [count, 1, 0], [j, 1, 0], [j * (j - 1) / 2, j, 1]])
        sums[:, step.index] += step.outputs(weights @ [total, first, step.resolve(step.advance(first))])
        return sums

    def first(self, count: int) -> Array:
        """The head, and the next ``count`` vectors."""
        states = self.start[None]
        for times in range((count - 1).bit_length()):
            states = np.concatenate([states, states @ self.step.square(times)])
        rows = np.zeros((len(self.head) + count, self.head.shape[1]))
        rows[: len(self.head)] = self.head
        rows[len(self.head) :, self.step.index] = self.step.outputs(states[:count])
        return rows

    def binomial(self, order: int) -> "MatrixGeometric":
        """The sequence whose vector k + order is the sum over j of C(j, order) times vector k + j."""
        sequence = self.summed
        for _ in range(order):
            sequence = sequence.summed
        return sequence

    def sums(self, weights: Weights) -> tuple[Array, Array]:
        """The weighted sums of the vectors, one row a start, each divided by exp(log), and those logs."""
        if weights.point:
            return self.scaled_at(weights.start)
        if weights.ratio != 1:
            ratio, count = weights.ratio, len(self.head)
            step = Step(self.step.matrix * ratio, self.step.index, None, self.step.readout)
            damped = MatrixGeometric(self.head * (ratio ** np.arange(count))[:, None], self.start * ratio**count, step)
            return damped.sums(weights._replace(ratio=1.0))
        if not weights.degree:
            return self.summed.scaled_at(weights.start)
        terms = enumerate(weights.differences())
        return np.sum([c * self.binomial(i).at(weights.start + i) for i, c in terms if c], axis=0), np.zeros(1)
