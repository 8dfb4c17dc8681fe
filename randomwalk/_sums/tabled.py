"""A law that is a list of states with their probabilities."""

from collections.abc import Sequence

import numpy as np

from qtoeplitz._base import EPS, Array

from .estimate import LOG_UNDERFLOW, Estimate
from .source import Piece, Source
from .weights import Weights

#: A state that is not listed may give a function this many times its largest listed value.
_BEYOND = 4


class TabledSource(Source):
    """Probabilities with their errors. Any set of states may be off by ``slack`` more.

    The ``unbounded`` coordinates go on beyond the states.
    """

    def __init__(self, values: Array, errors: Array, slack: float, unbounded: Sequence[int], tol: float) -> None:
        self.values, self.errors, self.slack, self.tol = values, errors, slack, tol
        self.edges, self.residual, self.resolution = dict.fromkeys(unbounded, slack + 1e-300), slack, max(slack, 1e-300)

    def sums(self, weights: Sequence[Weights], phases: Array | None = None, floor: float = LOG_UNDERFLOW) -> Estimate:
        if phases is not None and phases.dtype.kind == "i":
            return Estimate.of(self.values[phases], self.errors[phases])
        mix = np.ones(len(self.values)) if phases is None else phases
        error = np.abs(mix) @ (self.errors + 8 * EPS * self.values) + _BEYOND * self.slack * np.abs(mix).max()
        return Estimate.one(float(mix @ self.values), error)

    def entries(self, phases: Array, counters: Sequence[Array], errors: bool, floor: float = LOG_UNDERFLOW) -> Estimate:
        return Estimate.of(self.values[phases], self.errors[phases] + self.slack)

    def integrals(self, functions: Sequence[Sequence[Piece]], floor: float = LOG_UNDERFLOW) -> Estimate:
        mixes = (
            np.bincount([p.phase for p in pieces], [sum(p.polynomial.values()) for p in pieces], len(self.values))
            for pieces in functions
        )
        return Estimate.joined([self.sums([], mix) for mix in mixes])

    def decay_rate(self, axis: int) -> tuple[float, float]:
        return 0.0, 0.0  # it has no counters
