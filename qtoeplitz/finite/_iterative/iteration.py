"""Multilevel cycles with Anderson's acceleration, and the estimate of their error.

The unknowns are the logarithms of the flows, so every state counts alike, however rare it is.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base import EPS, TINY, Array
from .._classes import strong_components
from .multilevel import Level
from .sweeps import LEAST_FLOW, ordered_moves

#: Most chains take 10 to 40 cycles. The iteration also ends when so many have not halved the change.
_MOST_CYCLES, _PATIENCE = 400, 40
#: Sweeps before the first aggregates are chosen. They cost about as much as that choice.
_FIRST_SWEEPS = 20
#: The cycles that Anderson's method remembers, and the change in a logarithm up to which it is tried.
_MEMORY, _NEARLY_LINEAR = 6, 3.0
#: The error is taken as this many times what the last cycles suggest.
_SAFETY = 10.0
#: States below the floor must still have settled to this: any of them may be the foot of another peak.
_SETTLED = 0.1
#: Roundings alone change a logarithm by this much in a cycle.
_NOISE = 16 * EPS
#: The chance of each move that is added against underflow. Flows above the second bound owe nothing to these moves.
_FEED, _RESOLVED = 1e-275, 1e-255
#: A flow below this shows that the state where those moves start has become rare. So many such states are tried.
_STARVED, _ANCHORS = 1e12 * LEAST_FLOW, 3

#: Whether a law that has not converged is already all that the caller needs.
Suffices = Callable[[Array], bool]


class Anderson:
    """Extrapolates a fixed-point iteration from its last steps (Walker and Ni 2011). Differences need few digits."""

    def __init__(self, size: int) -> None:
        self.changes, self.results = np.zeros((2, _MEMORY, size), np.float32)
        self.gram = np.zeros((_MEMORY, _MEMORY))
        self.change = self.extra = np.zeros(size, np.float32)
        self.restart()

    def restart(self) -> None:
        self.count = -1

    def extra_step(self, change: Array) -> Array:
        """What to add to the result of a cycle that has made this change."""
        change, extra = change.astype(np.float32), np.zeros(len(change), np.float32)
        self.count += 1
        if self.count:
            row, held = (self.count - 1) % _MEMORY, min(self.count, _MEMORY)
            difference = change - self.change
            scale = np.linalg.norm(difference) or np.float32(1)
            self.changes[row], self.results[row] = difference / scale, (change + self.extra) / scale
            self.gram[row, :held] = self.gram[:held, row] = self.changes[:held] @ self.changes[row]
            gram = self.gram[:held, :held] + 1e-6 * np.eye(held)  # as much as the rounding of its entries
            weights = np.linalg.solve(gram, self.changes[:held] @ change).astype(np.float32)
            extra = (-weights @ self.results[:held]).clip(-1, 1)
        self.change, self.extra = change, extra
        return extra.astype(float)


def _gain(history: list[tuple[float, float]]) -> float:
    """The most by which the error of a recent iterate, at most all the steps since, exceeded its next change."""
    changes, steps = np.transpose(history[: -2 * _MEMORY : -1])
    return float((steps.cumsum() / changes).max())


class _Run:
    """The cycles on one jump chain. They leave the flows ``z``, the ``law`` and its ``errors``."""

    def __init__(self, jumps: Any, stays: Array, z: Array) -> None:
        self.moves, self.chances = ordered_moves(jumps)
        self.stays, self.count = stays, 0
        self._accept(self.moves.smooth(self.chances, z / z.sum(), _FIRST_SWEEPS))
        self.errors = np.ones(len(z))

    def _accept(self, z: Array) -> None:
        self.z = z / z.sum()
        self.law = self.z * self.stays
        self.law /= self.law.sum()

    def converge(
        self, aim: float, floor: float, least: float, report: Callable[[float], object], suffices: Suffices
    ) -> bool:
        """Cycle until the aim is met or out of reach. Return False as soon as a flow falls below ``least``."""
        largest = weighted = lowest = 1.0
        top, anderson = Level(self.moves, lambda: report(weighted)), Anderson(self.moves.size)
        history: list[tuple[float, float]] = []
        z, last, moved, progress, done = self.z, np.zeros(len(self.z)), 0.0, 0, False
        while not done and self.count < min(progress + _PATIENCE, _MOST_CYCLES):
            if self.z.min() < least:
                return False
            # Choosing aggregates costs several cycles, so they are reviewed only now and then while the flows move.
            review = moved > 1 and (self.count % 5 == 3 or largest < _SETTLED)
            result, renewed = top.cycle(self.chances, z, review)
            self._accept(result)
            self.count += 1
            change = np.log(self.z / z)
            weighted = largest = max(float(abs(change).max()), _NOISE)
            if floor:
                weighted = max(float(abs(change * np.minimum(self.law, floor)).max()) / floor, _NOISE)
            report(weighted)
            if suffices(self.law):
                return True
            if renewed or largest > _NEARLY_LINEAR:
                anderson.restart()
            # Far from the law, a long tail can swing between too heavy and too light. Half a step ends that.
            swings = largest > _NEARLY_LINEAR and change @ last < -0.25 * (last @ last)
            extra = -change / 2 if swings else anderson.extra_step(change)
            last = change + extra
            z, step = self.z * np.exp(extra), max(float(abs(change + extra).max()), largest)
            history.append((largest, step))
            moved, gain = step + (0 if review else moved), _SAFETY * _gain(history)
            if largest < lowest / 2 or largest > 1:
                lowest, progress = largest, self.count
            settled = self.count > 2 and moved <= 1 and gain * largest <= _SETTLED
            done = settled and (gain * weighted <= aim or weighted <= _NOISE)
        gain *= 1 if done else _PATIENCE
        if moved <= 1 and gain * largest < 1:
            self.errors = gain * np.minimum(largest * self.law, weighted * np.maximum(self.law, floor))
        return bool(self.z.min() >= least)

    def errors_of_feeding(self, anchor: int) -> Array:
        """The errors with the effect of the added moves, which only add to the time between visits to ``anchor``."""
        from scipy.sparse import csr_array

        sources, targets = self.moves.sources, self.moves.targets
        kept = self.chances * self.z[sources] > _RESOLVED
        labels = strong_components(csr_array((kept[kept], (sources[kept], targets[kept])), shape=(len(self.z),) * 2))
        doubtful = self.law * (labels != labels[anchor])
        return self.errors + doubtful + 2 * doubtful.sum() * self.law if doubtful.sum() < 0.5 else np.ones(len(self.z))


def iterate(
    rates: Any,
    aim: float,
    floor: float,
    guess: Array | None,
    report: Callable[[float], object],
    suffices: Suffices = lambda law: False,
) -> tuple[Array, Array, int]:
    """The law of an irreducible chain, an estimate of its errors apart from rounding, and the number of cycles.

    Flows that underflow could hide a peak. So if any come near that, the busiest state gets a very rare move to every
    state. Then nothing underflows, and a hidden peak comes out too high, not too low.
    """
    from scipy.sparse import csr_array

    size = rates.shape[0]
    totals, anchor, count = rates @ np.ones(size), None, 0
    jumps = csr_array((rates.data / totals.repeat(np.diff(rates.indptr)), rates.indices, rates.indptr), rates.shape)
    z = np.ones(size) if guess is None else guess * (totals / totals.max()) + TINY
    chain, least = jumps, _FEED / max(jumps.data.min(), TINY)
    for _ in range(_ANCHORS + 1):
        run = _Run(chain, totals.min() / totals, z)
        finished = run.converge(aim, floor, least, report, suffices)
        law, z, count = run.law, run.z, count + run.count
        if finished:
            return law, run.errors if anchor is None else run.errors_of_feeding(anchor), count
        anchor, least = int(z.argmax()), _STARVED
        del run
        chain = jumps + csr_array((np.full(size, _FEED), (np.full(size, anchor), np.arange(size))), rates.shape)
    return law, np.ones(size), count
