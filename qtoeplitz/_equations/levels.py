"""The law on the first levels, by block elimination in quasi-Toeplitz arithmetic.

Levels are eliminated from both ends towards a pivot level. Two choices keep each step well
conditioned. The pivot is where the level dwells when the phase is large, so that no symbol describes
a passage against the drift, whose band would be exponentially long. And the chain is killed at a state
that it visits often, and restarted there: its Green's function is then proportional to the law,
and no inverse is larger than the mean time to reach that state.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arithmetic import Parts, combine, multiply
from .._base import Array
from .._inverses import invert, row_times
from .._lowrank import from_factors
from .._symbols import add_padded, constant
from .markov import solve_generator


class _Level(NamedTuple):
    """A level with the eliminated ones folded in: its generator, killing rates and incoming flow."""

    generator: Parts
    killing: Array
    source: Array


def solve_levels(
    block: Callable[[int, int], Parts],
    U: Parts,
    boundary: int,
    pivot: int,
    anchor: tuple[int, int],
    tol: float,
    stationary: Callable[[Parts], Array] | None = None,
) -> list[Array]:
    """Return the law, up to a factor, on each level up to one from which R takes over.

    ``block(k, move)`` leads from level k to k + move, and stops changing at level ``boundary``. U is
    local + up G. If ``stationary`` is given, it finds the law on the pivot level from the censored
    generator there, and nothing is killed.
    """
    last = max(boundary, anchor[0] + 1)
    nothing, spike = np.zeros(1), np.eye(1, anchor[1] + 1, anchor[1])
    levels = [_Level(block(k, 0), nothing, nothing) for k in range(last)]
    levels.append(_Level(U, nothing, nothing))
    if stationary is None:
        kill = Parts(constant(0.0), from_factors(spike, spike))
        killed = combine([(1, levels[anchor[0]].generator), (-1, kill)], tol)
        levels[anchor[0]] = _Level(killed, spike[0], spike[0])
    order = [(k, -1) for k in range(last, pivot, -1)] + [(k, 1) for k in range(pivot)]
    steps = {}
    for k, move in order:
        level, neighbour = levels[k], levels[k + move]
        sojourn = invert(level.generator.scaled(-1), tol)
        visits = multiply(block(k + move, -move), sojourn, tol)
        leave, own = block(k, move), row_times(level.source, sojourn, tol)
        levels[k + move] = _Level(
            combine([(1, neighbour.generator), (1, visits, leave)], tol),
            add_padded(neighbour.killing, row_times(level.killing, visits.transposed(), tol)),
            add_padded(neighbour.source, row_times(own, leave, tol)),
        )
        steps[k] = visits, own
    law = {pivot: stationary(levels[pivot].generator) if stationary else solve_generator(*levels[pivot], tol)}
    for k, move in reversed(order):
        visits, own = steps[k]
        law[k] = add_padded(row_times(law[k + move], visits, tol), own)
    return [law[k] for k in range(last + 1)]
