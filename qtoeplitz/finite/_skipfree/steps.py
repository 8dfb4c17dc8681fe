"""A level that moves one way only by single steps, as plain arrays; and the same level backward in time."""

from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..._errors import NotApplicableError
from .._classes import closed_class, closed_classes
from .._convergence import NEGLIGIBLE
from .._dense import Factors, largest, off_diagonal, smallest
from .._elimination import stepped_drift
from .._squaring import with_sink
from .._stationary import phase_law
from .polynomials import partial_sums, squares_of, sum_blocks, tail_sums

#: A phase's weight must be above this, relative to the largest, to scale its row.
_MIN_WEIGHT = 1e-200
#: Backward in time a closed class leaks into the transient phases, at this share of its slowest rate. Even at
#: zero drift that changes no result by more than its square root.
_LEAK = 1e-50


class PhaseGroup(NamedTuple):
    """A set of phases that lead only to each other and to earlier groups.

    Their generator Q has weights·Q = -sources. That identity gives each M-matrix below its column sums, without
    subtraction. ``drift`` is that of a closed class, whose weights are its stationary vector; otherwise None.
    """

    phases: Array
    weights: Array
    sources: Array
    drift: float | None

    def solve(self, rates: Array, sums: Array, right: Array) -> Array:
        """M⁻¹ right, where M has the off-diagonal entries -rates, and weights·M = sums."""
        return Factors(rates.T * self.weights, sums).solve_left(right.T * self.weights).T


class Steps(NamedTuple):
    """The rates of changing the level by -1, 0, 1, 2, …, and of being killed. No diagonal is stored for step 0.

    For the G/M/1 type the level is held upside down, and the drifts of the parts are too.
    """

    blocks: Array
    exits: Array
    parts: list[PhaseGroup]

    @classmethod
    def of(cls, blocks: Array, exits: Array, classes: list[Array] | None = None) -> "Steps":
        """Split the phases into the closed classes that are never killed, and the rest.

        If all the closed ``classes`` are known, that saves the search.
        """
        rates, parts, rest = off_diagonal(sum_blocks(blocks)), [], np.ones(len(exits), bool)
        for phases in classes or closed_classes(rates):
            if not np.count_nonzero(exits[phases]):
                law, rest[phases] = phase_law(rates, phases), False
                parts.append(PhaseGroup(phases, law[phases], np.zeros(len(phases)), stepped_drift(blocks, -1, law)))
        if np.count_nonzero(rest):
            rows, sources = rates[rest], rates[rest].sum(axis=1) + exits[rest]
            weights = Factors(rows[:, rest], rows[:, ~rest].sum(axis=1) + exits[rest]).solve_left(sources)
            parts.append(PhaseGroup(np.flatnonzero(rest), weights, sources, None))
        return cls(blocks, exits, parts)

    @property
    def closed(self) -> list[PhaseGroup]:
        """The closed classes that are never killed."""
        return [part for part in self.parts if part.drift is not None]

    @property
    def returns_surely(self) -> bool:
        """Whether G is stochastic."""
        return not self.exits.any() and all(part.drift is None or part.drift <= 0 for part in self.parts)

    @property
    def is_scalable(self) -> bool:
        """Whether the weights of the phases fit in floats, with room for the entries that they scale."""
        return all(smallest(part.weights) > _MIN_WEIGHT * largest(part.weights) for part in self.parts)

    def check_scalable(self) -> None:
        """Refuse phases that are too rare for the methods that scale by their weights."""
        if not self.is_scalable:
            raise NotApplicableError(
                f"a phase has a stationary probability below {_MIN_WEIGHT:g}, which only method 'cr' can take; "
                "use method='cr', with fewer blocks or phases if it does not fit, or leave that phase out"
            )

    def totals(self) -> Array:
        """The total rate out of each phase."""
        return sum_blocks(self.blocks).sum(axis=1) + self.exits

    def padded(self) -> Array:
        """The blocks of the steps 0, 1, 2, …, with a last column for being killed and a last row of zeros."""
        count, size, _ = self.blocks.shape
        blocks = np.zeros((count - 1, size + 1, size + 1))
        blocks[:, :-1, :-1], blocks[0, :-1, -1] = self.blocks[1:], self.exits
        return blocks

    def crossings(self, part: PhaseGroup) -> Array:
        """Row k is the stationary flow of the steps that go up by more than k levels, by the phase they enter."""
        weights = np.zeros(len(self.exits))
        weights[part.phases] = part.weights
        return tail_sums(weights @ self.blocks[2:])

    def reversed(self) -> tuple["Steps", Array]:
        """The chain backward in time, and the weights w with R[i, j] = G[j, i] w[j] / w[i] for its G."""
        self.check_scalable()
        rates, weights = off_diagonal(sum_blocks(self.blocks)), np.zeros(len(self.exits))
        exits, parts = np.zeros(len(weights)), self.closed
        for part in parts:
            weights[part.phases] = part.weights
        closed, leaks = weights > 0, np.zeros(len(weights))
        if len(parts) < len(self.parts):
            phases, own, sources, _ = self.parts[-1]
            inflow, slowest = own @ rates[phases] * closed, self.blocks[self.blocks > 0].min(initial=1)
            scale = _LEAK * slowest / (inflow[closed] / weights[closed]).max() if inflow.any() else 1.0
            weights[phases], exits[phases], leaks = own * scale, sources / own, inflow * scale
            leaving = rates[phases] @ closed + self.exits[phases]
            parts.insert(0, PhaseGroup(phases, own, own * leaving, None))
        parts = [part if part.drift is None else part._replace(sources=leaks[part.phases]) for part in parts]
        if not weights.min() > NEGLIGIBLE * weights.max():
            raise NotApplicableError(
                "the chain visits some phases more rarely than others by more than the range of floats; use method='cr'"
            )
        blocks = np.multiply(self.blocks.swapaxes(1, 2), weights / weights[:, None], order="C")
        return Steps(blocks, exits, parts), weights


def reward_until_fall(steps: Steps, G: Array, escape: Array, rewards: Array) -> Array:
    """The expected reward until the level first falls by one, for the reward rates in each column of ``rewards``.

    Each closed class must drift down. Its column sums are then the drift times the stationary vector of G.
    """
    steps.check_scalable()
    squares = squares_of(with_sink(G, escape, 1), len(steps.blocks))
    rates, result = sum_blocks(partial_sums(steps.padded(), squares))[:-1, :-1], np.zeros(rewards.shape)
    for part in steps.parts:
        phases, within = part.phases, np.ix_(part.phases, part.phases)
        if part.drift is None:
            leaving = np.delete(G[phases], phases, axis=1).sum(axis=1) + escape[phases]
            sums = Factors(G[within], leaving).solve_left(part.sources)
        else:
            sums = -part.drift * phase_law(off_diagonal(G[within]), closed_class(G[within], "G"))
        result[phases] = part.solve(rates[within], sums, rewards[phases] + rates[phases] @ result)
    return result
