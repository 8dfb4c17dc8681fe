"""The radii of convergence of the two axes' generating functions, whose reciprocals are the decay rates."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qtoeplitz._base import Array, cached_property

from ..._model import Caching, MoveTable, Support, walk_table
from .curve import LOG_LIMIT, Curve, Point, first_root
from .far import far_log_radius

#: A search that finds no root ends this near to its limit.
_AT_LIMIT = LOG_LIMIT * (1 - 1e-13)


@dataclass
class Side(Caching):
    """What is known about the function f(x) = Σ π(m, 0) x**(m - 1) before it is computed.

    An axis that can be left only through the origin is a birth-and-death chain. Its pole affects no other state, so
    it is divided out: ``curve`` belongs to the walk without the steps outward along such an axis, and the real f is
    this walk's divided by 1 - x / exp(log_own_pole). For any other axis ``log_own_pole`` is infinite.
    """

    curve: Curve
    #: The powers in f, if it is a polynomial.
    degrees: Array | None
    #: Whether f is a single geometric series, as when no step inside leads towards the axis.
    geometric: bool
    #: Up to `LOG_LIMIT`, where it stops if the true one is larger.
    log_radius: float
    log_own_pole: float
    #: The true one, if either side has reached that limit.
    log_far: float | None = None

    @property
    def is_general(self) -> bool:
        """Whether f has no closed form, so that a fit is valid only inside its circle."""
        return self.degrees is None and not self.geometric

    @property
    def is_empty(self) -> bool:
        return self.degrees is not None and not len(self.degrees)

    @cached_property
    def unit_crossings(self) -> list[tuple[float, bool]]:
        """The log x at which Y₁ = 1, and whether Y₁ rises there. Sums over n inside converge between them."""
        return list(_unit_crossings(self.curve))

    @property
    def log_singularity(self) -> float:
        """The log radius of this walk's f, however large."""
        return self.log_radius if self.log_far is None else self.log_far

    @property
    def decay_rate(self) -> float:
        return 0.0 if self.is_empty else math.exp(-min(self.log_singularity, self.log_own_pole))


def _log_ratio(top: float, bottom: float) -> float:
    """log(top / bottom), without cancellation near 1 or overflow far from it."""
    return math.log1p((top - bottom) / bottom) if 0.5 < top / bottom < 1e300 else math.log(top) - math.log(bottom)


def _without_own_pole(table: MoveTable) -> tuple[MoveTable, float]:
    """The table without the outward steps of such a horizontal axis, and the log of the pole that they cause."""
    (origin, vertical), (horizontal, interior) = table.steps
    rates = {(s, t): rate for s, t, rate in horizontal}
    if set(rates) != {(-1, 0), (1, 0)}:
        return table, math.inf
    inward, outward = rates[-1, 0], rates[1, 0]
    return walk_table(((origin, vertical), (((-1, 0, inward),), interior))), _log_ratio(inward, outward)


def _side(table: MoveTable, visited: Array, log_own_pole: float) -> Side:
    """The side on its own, given which of the first states of its axis are visited."""
    curve = Curve(table)
    if not visited[-2:].any():
        return Side(curve, np.flatnonzero(visited[1:]), False, math.inf, log_own_pole)
    if not curve.interior_rates[:, 0].any():
        pole = first_root(lambda s: curve.axis(Point.at(s), Point.of(0 * s))[0], LOG_LIMIT)
        return Side(curve, None, True, pole, log_own_pole)
    # With no step north inside, Y₀ has a pole at x₃, so the search stops just short of it.
    pole = first_root(lambda s: curve.boundary(s)[0], curve.log_x3 * (1 - 1e-14))
    return Side(curve, None, False, pole, log_own_pole)


def find_sides(table: MoveTable, support: Support) -> tuple[Side, Side]:
    """Both sides of a stable nearest-neighbour walk."""
    table, first_pole = _without_own_pole(table)
    table, second_pole = _without_own_pole(table.oriented(1))
    tables = table.oriented(1), table
    pattern = (support if first_pole == second_pole == math.inf else Support(tables[0])).pattern
    sides = _side(tables[0], pattern[:, 0], first_pole), _side(tables[1], pattern[0], second_pole)
    for side, other in (sides, sides[::-1]):
        if side.is_general:
            side.log_radius = lowered(side.log_radius, side, other, other.log_radius)
    if any(_AT_LIMIT <= side.log_radius < math.inf for side in sides):
        for side, other in (sides, sides[::-1]):
            if side.degrees is None:
                far = far_log_radius(side.curve, other.curve if other.degrees is None else None)
                side.log_far, side.log_radius = far, min(side.log_radius, far)
    return sides


def lowered(log_radius: float, side: Side, other: Side, other_log_radius: float) -> float:
    """The largest log r up to this one with Y₀(r) within the other side's radius."""
    if side.curve.log_small_root(log_radius) <= other_log_radius:
        return log_radius
    return min(log_radius, other.curve.log_large_root(other_log_radius))


def _unit_crossings(curve: Curve) -> Iterator[tuple[float, bool]]:
    rates = [[Fraction(rate) for rate in row] for row in curve.interior_rates.tolist()]
    west, east = sum(rates[0]), sum(rates[2])
    # The kernel vanishes at (1, 1) and (west / east, 1). That 1 is the large root if the kernel rises with y.
    crossings = [(Fraction(1), 0.0, east < west)] if east != west else []
    if west and east and east != west:
        near = abs(west - east) < east / 2
        log_x = math.log1p((west - east) / east) if near else _log_ratio(float(west), float(east))
        crossings.append((Fraction(west, east), log_x, east > west))
    for x, log_x, is_left in crossings:
        if sum((north - south) * x**s for s, (south, _, north) in enumerate(rates)) >= 0:
            yield log_x, is_left


def marginal_decay(side: Side, inside: bool) -> float:
    """The rate at which P(M = m) decays, given whether the walk goes inside.

    By the balance equation at y = 1, its generating function has the singularities of f, and a pole
    where the kernel vanishes unless the numerator does too, as it does on the small root.
    """
    poles = [log_x for log_x, is_left in side.unit_crossings if inside and not is_left]
    return max([side.decay_rate] + [math.exp(-log_x) for log_x in poles])


def converges(sides: tuple[Side, Side], inside: bool, x: float, y: float) -> bool:
    """Whether the generating function converges at these moduli, given whether the walk goes inside."""
    logs = [math.log(value) if value > 0 else -LOG_LIMIT for value in (x, y)]
    if max(logs) <= 0:
        return True
    for side, own, other in zip(sides, logs, logs[::-1], strict=True):
        if own >= (LOG_LIMIT if side.is_empty else min(side.log_radius, side.log_own_pole, LOG_LIMIT)):
            return False
        if not inside:
            continue
        curve = side.curve
        if own >= curve.log_x3:
            return False
        # Left of the curve's highest point the bound on y is that point, which the other side checks.
        if own > curve.log_x2 and other >= curve.log_large_root(own) > curve.log_large_root(
            min(own + 1e-7 * abs(own), curve.log_x3)
        ):
            return False
    return True
