"""The tail of a counter that rises by long steps, as a sequence that needs no matrix as long as they are."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qtoeplitz._base import Array, cached_property
from qtoeplitz._resources import check_entries
from qtoeplitz.finite._skipfree import Renewal

from ..._sums import MatrixGeometric, Step

#: A vector below 2 to this power is returned scaled, with a logarithm.
_LEAST_EXPONENT = -660


class LongStep(Step):
    """Ramaswami's recursion. Its state is the mass that has jumped to each of the next levels, by phase."""

    def __init__(self, renewal: Renewal, index: Array) -> None:
        self._renewal, self.index, self.duration = renewal, index, np.tile(renewal.duration, renewal.length)
        self.readout, self._count, self._squares = None, len(index), ()

    def __reduce__(self) -> Any:
        return LongStep, (self._renewal, self.index)

    @cached_property
    def matrix(self) -> Array:
        """The companion matrix, for the few sums that need it."""
        size, width = len(self.index), self._renewal.length * len(self.index)
        check_entries(width, width, "the matrix of the longest step")
        matrix, jumps = np.eye(width, k=-size), np.hstack(list(self._renewal.blocks))
        matrix[:size, : jumps.shape[1]] = jumps
        return matrix

    def square(self, times: int) -> Array:
        self._squares = self._squares or (self.matrix,)
        return super().square(times)

    def _by_level(self, row: Array) -> Array:
        return row.reshape(-1, len(self.index))

    @cached_property
    def resolve(self) -> Callable[[Array], Array]:
        return lambda row: self._renewal.summed(self._by_level(row)).ravel()

    def advance(self, row: Array) -> Array:
        pending, blocks = self._by_level(row), self._renewal.blocks
        result = np.pad(pending[1:], ((0, 1), (0, 0)))
        result[: len(blocks)] += pending[0] @ blocks
        return result.ravel()

    def leading(self, sequence: MatrixGeometric, counts: Array) -> tuple[Array, Array]:
        rows, _, exponents, _ = self._renewal.values(self._by_level(sequence.start), counts.astype(float), deep=True)
        sizes = np.frexp(rows.max(axis=1))[1]
        tiny = exponents + sizes < _LEAST_EXPONENT
        shifts = np.where(tiny, -sizes, exponents).astype(np.int32)
        return np.ldexp(rows, shifts[:, None]), tiny * (exponents + sizes) * math.log(2)

    def radius(self, start: Array) -> float:
        return self._renewal.decay_rate
