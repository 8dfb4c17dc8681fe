"""What the two routes to the law of a passage time share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from qtoeplitz._base import Array

from ..._sums import LOG_ZERO, Estimate
from ..systems import ENDED, GOING, Path

COPY_ONLY = (
    "this time is a pickled copy, which cannot call the model and holds only what had been computed; ask the original"
)


def infinite() -> Estimate:
    """A moment that does not exist, or that overflows."""
    return Estimate(np.array([np.inf]), np.zeros(1), np.zeros(1))


def follow(path: Path, row: int, times: Array, floor: float, limit: Callable[[], float | None]) -> Estimate:
    """One row of a path's curve. It is followed only while the chance of a later end is above exp(floor).

    ``limit`` gives the chance of ever ending, if that can be found.
    """
    for _ in range(10**5):
        if path.stretches and path.time >= times.max():
            return path.curve(times)[row]
        rest = path.log_going
        if path.has_levelled_off and (ending := limit()) is not None and ending < 1:
            rest = math.log(max(ending - path.ended, 1e-13 * ending, 1e-300))
            floor = max(floor, math.log(2e-13 * ending + 2e-300))
        if path.stretches and rest <= floor:
            break
        path.advance()
    # Beyond the path, a value is within that chance of the last one. What the path has lost may end too.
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
        """The row GOING, ENDED or DENSITY at some times. Values below exp(floor) need no relative accuracy."""

    @abstractmethod
    def moment(self, order: int) -> Estimate:
        """A moment of the time, which may be infinite."""

    @abstractmethod
    def chance(self, of_ending: bool) -> Estimate:
        """The chance that the passage ever ends, or that it never does."""


Query = Callable[[Route], Estimate]
#: The answer to a query, from the logarithm of the least value that needs accuracy, and a tolerance.
Solver = Callable[[Query, float, float], Estimate]
