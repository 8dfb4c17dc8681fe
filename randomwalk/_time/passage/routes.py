"""What the two routes to the law of a passage time share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from qtoeplitz._base import Array

from ..._sums import LOG_ZERO, Estimate
from ..systems import ENDED, GOING, Path


def follow(path: Path, row: int, times: Array, floor: float, limit: Callable[[], float | None]) -> Estimate:
    """One row of a path's curve. It is followed only while what may still end is above exp(floor)."""
    for _ in range(10**5):
        if path.stretches and path.time >= times.max():
            return path.curve(times)[row]
        rest = path.log_going
        if path.fading and (ending := limit()) is not None and ending < 1:
            rest = math.log(max(ending - path.ended, 1e-13 * ending, 1e-300))
            floor = max(floor, math.log(2e-13 * ending + 2e-300))
        if path.stretches and rest <= floor:
            break
        path.advance()
    # Beyond the path, a value is within what may still end of the last one. That includes what the path has lost.
    found, late = path.curve(np.minimum(times, path.time))[row], times > path.time
    keep = ~late | (row == ENDED) | (rest < path.log_going and row == GOING)
    rest = max(rest, math.log(path.lost) if path.lost else -1e29)
    return found.masked(keep).plus(Estimate(np.zeros(len(times)), 1.0 * late, np.where(late, rest, LOG_ZERO)))


def moment_terms(solve: Callable[[Array], Array], visits: Array, mass: Array, order: int, discrete: bool) -> Array:
    """Terms that add up to a moment, from the mean time in each state and the solver that gave it."""
    sums = [float(visits @ mass)]
    for _ in range(order - 1):
        sums.append(float((visits := solve(visits)) @ mass))
    # Sum k is E[T**k] / k!, or in discrete time that of the rising power, from which Stirling's numbers lead.
    weights = [0] * (order - 1) + [math.factorial(order)]
    if discrete:
        weights = [
            sum((-1) ** (order - j) * math.comb(k, j) * j**order for j in range(k + 1)) for k in range(1, order + 1)
        ]
    return np.array(weights, float) * sums


class Route(ABC):
    """Values with their errors. Each method refuses what passes the route's limits."""

    @abstractmethod
    def curve(self, row: int, times: Array, floor: float) -> Estimate:
        """The chance of going on, that of having ended, or the rate of ending. Below exp(floor) it may be rough."""

    @abstractmethod
    def moment(self, order: int) -> Estimate:
        """A moment of the time, which may be infinite; of order zero, the chance that the time is finite."""
