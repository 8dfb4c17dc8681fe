"""Strips of levels for a whole stack of discounts s at once.

These are the strips of `fluid._kernels`, with two additions that an inversion needs. The chances of crossing carry
their own exponents, since s may be large. And Re s may be negative, as far as the transform converges.
"""

import math
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import EPS, Array

from .stacks import Points

#: The coefficients of the (7, 7) Padé approximant of the exponential, which is exact to rounding over one mean sojourn.
_PADE = np.array([17297280, 8648640, 1995840, 277200, 25200, 1512, 56, 1]) / 17297280
THIN = 1.0
#: After this many doublings any width has left the range of floats.
_MAX_DOUBLINGS = 1100
#: A row sum that misses one by more than this has cancelled, and says nothing about the row's rounding.
_ROW_ROUNDING = 256 * EPS


class Strips(NamedTuple):
    """The ways out of a strip, for the copies that enter it ``rising`` at its bottom and ``falling`` at its top.

    The columns are ``ups`` copies that leave at the top, those that leave at the bottom, and one for being killed.
    Crossings upward are to be multiplied by exp(``upward``), and those downward by exp(``downward``).
    """

    rising: Array
    falling: Array
    ups: int
    upward: Array
    downward: Array


def lid(returns: Array) -> Strips:
    """All the levels above some level, as a strip that nothing leaves at its top."""
    return Strips(returns, returns[:, :0], 0, np.zeros((1, 1, 1)), np.zeros((1, 1, 1)))


def _exits(rows: Array, ups: int, upward: Array | float, downward: Array | float) -> Array:
    """The chances of leaving at the top, of leaving at the bottom, and of being killed."""
    parts = np.zeros((rows.shape[2], 3), rows.dtype)
    parts[:ups, 0] = parts[ups:-1, 1] = parts[-1, 2] = 1
    sums = (rows.reshape(-1, len(parts)) @ parts).reshape(*rows.shape[:2], 3)
    sums[..., :1] *= np.exp(upward)
    sums[..., 1:2] *= np.exp(downward)
    return sums


def from_between(stack: Points, lower: Strips, upper: Strips) -> tuple[Array, Array]:
    """The ways out of two strips from the line between them, for rising and for falling copies.

    The columns for the top lack the factor exp(``upper.upward``), and those for the bottom exp(``lower.downward``).
    """
    turned = stack.product(upper.rising[..., upper.ups : -1], lower.falling)
    outcomes = np.concatenate([upper.rising[..., : upper.ups], turned[..., lower.ups :]], axis=2)
    outcomes[..., -1] += upper.rising[..., -1]
    exits = _exits(stack.values(outcomes), upper.ups, upper.upward, lower.downward)
    rising = stack.absorbed(turned[..., : lower.ups], outcomes, exits)
    falling = stack.product(lower.falling[..., : lower.ups], rising)
    falling[..., upper.ups :] += lower.falling[..., lower.ups :]
    return rising, falling


def from_bottom(stack: Points, lower: Strips, onward: Array, ups: int) -> tuple[Array, Array]:
    """The ways out for the copies that enter the lower of two strips; and the returns that the upper one adds."""
    rows = stack.product(lower.rising[..., : lower.ups], onward)
    added = rows[..., ups:-1] * np.exp(lower.upward + lower.downward)
    np.add(lower.rising[..., lower.ups : -1], added, out=rows[..., ups:-1])
    rows[..., -1:] = lower.rising[..., -1:] + rows[..., -1:] * np.exp(lower.upward)
    return rows, added


def rescale(stack: Points, block: Array) -> Array:
    """Bring a block's largest value near one, in place, and return the logarithm of the factor taken out."""
    peak = abs(stack.values(block)).max(axis=(1, 2), keepdims=True, initial=0)
    exponent = np.frexp(peak)[1].clip(-1000, 1000)
    block *= np.ldexp(1.0, -exponent)
    return np.where(peak == 0, -np.inf, exponent * math.log(2))


def _conserve(stack: Points, rows: Array, ups: int, upward: Array | float, downward: Array | float) -> None:
    """Restore row sums of one, in place, so that their rounding is not doubled in turn."""
    values = stack.values(rows)
    excess = _exits(values, ups, upward, downward).sum(axis=2, keepdims=True) - 1
    values *= np.where(abs(excess) < _ROW_ROUNDING, 1 - excess, 1)


def doubled(stack: Points, strip: Strips, conserve: bool) -> tuple[Strips, Array]:
    """Two such strips as one; and the returns to its bottom that the second one adds."""
    ups, (onward, falling) = strip.ups, from_between(stack, strip, strip)
    rising, added = from_bottom(stack, strip, onward, ups)
    falling = stack.product(strip.falling[..., ups:-1], falling)
    falling[..., :ups] *= np.exp(strip.upward + strip.downward)
    falling[..., :ups] += strip.falling[..., :ups]
    falling[..., -1:] = strip.falling[..., -1:] + falling[..., -1:] * np.exp(strip.downward)
    upward = 2 * strip.upward + rescale(stack, rising[..., :ups])
    downward = 2 * strip.downward + rescale(stack, falling[..., ups:-1])
    if conserve:
        _conserve(stack, rising, ups, upward, 0.0)
        _conserve(stack, falling, ups, 0.0, downward)
    return Strips(rising, falling, ups, upward, downward), added


def thin(stack: Points, generator: Array, ups: int, width: float) -> Strips:
    """Solve the two-point problem of a thin strip. The generator's last column holds the rates of killing."""
    size = generator.shape[1]
    signs, identity = np.where(np.arange(size) < ups, 1.0, -1.0), np.eye(size) * stack.one
    slope = generator * (-width * signs[:, None])
    square = stack.product(slope[..., :-1], slope[..., :-1])
    fourth = stack.product(square, square)
    powers = np.array([identity, square, fourth, stack.product(fourth, square)])
    even, odd = np.tensordot(_PADE.reshape(-1, 2).T, powers, 1)
    odd = stack.product(odd, slope)
    matrix = stack.solve(even + odd[..., :-1] * signs, odd) * (-2 * signs[:, None])
    matrix[..., :-1] += identity
    return Strips(matrix[:, :ups], matrix[:, ups:], ups, *np.zeros((2, *stack.size.shape)))


def widened(stack: Points, strip: Strips, doublings: int) -> Strips:
    """A strip after so many doublings."""
    for count in range(doublings):
        strip = doubled(stack, strip, count % 2 == 0)[0]
    return strip


def own_returns(strip: Strips) -> tuple[Array, Array]:
    """The returns to a strip's bottom if none come from above it; and the points at which those are negligible.

    They must cross the strip both ways, so this holds if what lies above it returns at most about what it receives.
    """
    ups = strip.ups
    returns, crossed = strip.rising[..., ups:-1], strip.rising[..., :ups].sum(axis=2) * np.exp(strip.upward[:, 0])
    back, killed = returns.sum(axis=2), strip.rising[..., -1]
    # For s < 0 those two may cancel, or overflow.
    unreturned = np.where(abs(crossed) + abs(killed) < 2, crossed + killed, 1 - back)
    least = EPS / 4 * np.minimum(abs(back), abs(unreturned)).min(axis=1, initial=1)
    return np.concatenate([returns, unreturned[..., None]], axis=2), np.exp(
        strip.upward + strip.downward
    ).ravel() < least


def without_top(stack: Points, strip: Strips) -> Array:
    """The returns to the bottom of a strip that is doubled until its top no longer matters. NaN if it always does."""
    ups, places = strip.ups, np.arange(len(strip.rising))
    result = np.full(strip.rising[..., ups:].shape, np.nan, strip.rising.dtype)
    added = np.full(result[..., :-1].shape, np.inf)
    for count in range(_MAX_DOUBLINGS):
        returns, done = own_returns(strip)
        sizes = EPS / 4 * abs(returns)
        if stack.terms > 1:
            done = np.full(len(places), not (abs(added) > sizes[..., :-1]).any())
        else:
            done |= ~(abs(added) > np.minimum(sizes[..., :-1], sizes[..., -1:])).any(axis=(1, 2))
        result[places[done]] = returns[done]
        if done.all():
            break
        if done.any():
            rising, falling, upward, downward = (part[~done] for part in (*strip[:2], *strip[3:]))
            strip, places = Strips(rising, falling, ups, upward, downward), places[~done]
        strip, added = doubled(stack, strip, count % 2 == 0)
    return result
