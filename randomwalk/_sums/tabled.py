"""A law that is a list of states with their probabilities."""

from collections.abc import Sequence

import numpy as np

from qtoeplitz._base import EPS, Array

from .estimate import LOG_UNDERFLOW, Estimate
from .source import Piece, Source
from .weights import Weights

#: A state that is not listed may give a function this many times its largest listed value.
_BEYOND = 4
#: Below this, elimination in plain floats may have lost an entry.
SMALLEST = 1e-250


class TabledSource(Source):
    """Probabilities with their errors. Any set of states may be off by ``slack`` more.

    The ``unbounded`` coordinates go on beyond the states.
    """

    def __init__(self, values: Array, errors: Array, slack: float, unbounded: Sequence[int], tol: float) -> None:
        self.values, self.errors, self.slack, self.tol = values, errors, slack, tol
        self.edges, self.residual, self.resolution = dict.fromkeys(unbounded, slack + 1e-300), slack, max(slack, 1e-300)

    #: The same probabilities below underflow too, if they can be had.
    logarithms: Estimate | None = None

    def sums(self, weights: Sequence[Weights], phases: Array | None = None, floor: float = LOG_UNDERFLOW) -> Estimate:
        if phases is not None and phases.dtype.kind == "i":
            found = Estimate.of(self.values[phases], self.errors[phases])
            tiny = np.flatnonzero(self.values[phases] < 1e10 * SMALLEST)
            if floor < LOG_UNDERFLOW and len(tiny) and self.logarithms is not None:
                found.put(tiny, self.logarithms.take(phases[tiny]))
            return found
        mix = np.ones(len(self.values)) if phases is None else phases
        error = np.abs(mix) @ (self.errors + 8 * EPS * self.values) + _BEYOND * self.slack * np.abs(mix).max()
        return Estimate.of(np.array([mix @ self.values]), np.array([error]))

    def entries(self, phases: Array, counters: Sequence[Array], errors: bool, floor: float = LOG_UNDERFLOW) -> Estimate:
        return self.sums([], phases, floor).plus(Estimate.of(np.zeros(len(phases)), np.full(len(phases), self.slack)))

    def integrals(self, functions: Sequence[Sequence[Piece]], floor: float = LOG_UNDERFLOW) -> Estimate:
        raise AssertionError("a law with no counter has no regions to sum over")

    def unseen(self, coordinate: int | None = None) -> float:
        """The slack counts once, however many coordinates it could extend."""
        return max((mass for k, mass in self.edges.items() if coordinate in (k, None)), default=0.0)

    def decay_rate(self, axis: int) -> tuple[float, float]:
        return 0.0, 0.0  # it has no counters
