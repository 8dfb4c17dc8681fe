"""The radii of convergence of the two axes' generating functions, whose reciprocals are the decay rates."""

import math
from dataclasses import dataclass

import numpy as np

from qtoeplitz._base import Array

from ..._structure import RateTable, Support
from .curve import LOG_LIMIT, Curve, Point, first_root


@dataclass
class Side:
    """What is known about the function f(x) = Σ π(m, 0) x**(m - 1) before it is computed.

    An axis that can be left only through the origin is *sealed*. The pole of its own birth-and-death
    chain then reaches no other state, so it is divided out: ``curve`` belongs to the walk without the
    steps outward along such an axis, and the real f is this walk's divided by 1 - x / exp(log_sealed).
    """

    curve: Curve
    #: The powers in f, if it is a polynomial.
    degrees: Array | None
    #: Whether f is a single geometric series, as when no step inside leads towards the axis.
    geometric: bool
    log_radius: float
    log_sealed: float

    @property
    def is_general(self) -> bool:
        """Whether f has no closed form, so that a fit is valid only inside its circle."""
        return self.degrees is None and not self.geometric

    @property
    def is_empty(self) -> bool:
        return self.degrees is not None and not len(self.degrees)

    @property
    def decay_rate(self) -> float:
        return 0.0 if self.is_empty else math.exp(-min(self.log_radius, self.log_sealed))


def _unseal(table: RateTable) -> tuple[RateTable, float]:
    """The table without the outward steps of a sealed horizontal axis, and the log of the pole they cause."""
    (origin, vertical), (horizontal, interior) = table.cells
    rates = {(s, t): rate for s, t, rate in horizontal}
    if set(rates) != {(-1, 0), (1, 0)}:
        return table, math.inf
    inward, outward = rates[-1, 0], rates[1, 0]
    return RateTable(((origin, vertical), (((-1, 0, inward),), interior))), math.log1p((inward - outward) / outward)


def _side(table: RateTable, visited: Array, log_sealed: float) -> Side:
    """The side on its own, given which of the first states of its axis are visited."""
    curve = Curve(table)
    if not visited[-2:].any():
        return Side(curve, np.flatnonzero(visited[1:]), False, math.inf, log_sealed)
    if not curve.interior_rates[:, 0].any():
        pole = first_root(lambda s: curve.axis(Point.at(s), Point.of(0 * s))[0], LOG_LIMIT)
        return Side(curve, None, True, pole, log_sealed)
    # With no step north inside, Y₀ has a pole at x₃, so the search stops just short of it.
    pole = first_root(lambda s: curve.boundary(s)[0], curve.log_x3 * (1 - 1e-14))
    return Side(curve, None, False, pole, log_sealed)


def find_sides(table: RateTable, support: Support) -> tuple[Side, Side]:
    """Both sides of a stable nearest-neighbour walk."""
    table, first_sealed = _unseal(table)
    table, second_sealed = _unseal(table.transposed())
    tables = table.transposed(), table
    pattern = (support if first_sealed == second_sealed == math.inf else Support(tables[0])).pattern
    sides = _side(tables[0], pattern[:, 0], first_sealed), _side(tables[1], pattern[0], second_sealed)
    for side, other in (sides, sides[::-1]):
        if side.is_general:
            side.log_radius = lowered(side.log_radius, side, other, other.log_radius)
    return sides


def lowered(log_radius: float, side: Side, other: Side, other_log_radius: float) -> float:
    """The largest log r up to this one with Y₀(r) within the other side's radius."""
    if side.curve.log_small_root(log_radius) <= other_log_radius:
        return log_radius
    return min(log_radius, other.curve.log_large_root(other_log_radius))


def converges(sides: tuple[Side, Side], x: float, y: float) -> bool:
    """Whether the generating function of the whole law converges at these moduli."""
    logs = [math.log(value) if value > 0 else -LOG_LIMIT for value in (x, y)]
    if max(logs) <= 0:
        return True
    for side, own, other in zip(sides, logs, logs[::-1], strict=True):
        if own >= min(side.log_radius, side.log_sealed, side.curve.log_x3):
            return False
        # Left of the curve's highest point the bound on y is that point, which the other side checks.
        curve = side.curve
        if own > curve.log_x2 and other >= curve.log_large_root(own) > curve.log_large_root(
            min(own + 1e-7 * abs(own), curve.log_x3)
        ):
            return False
    return True
