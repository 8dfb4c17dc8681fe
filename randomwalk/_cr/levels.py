"""The law on the first levels, by block elimination in quasi-Toeplitz arithmetic.

Levels are eliminated from both ends towards a pivot level. Two choices keep each step well
conditioned. The pivot is where the level dwells when the phase is large, so that no symbol describes
a passage against the drift, whose band would be exponentially long. And the walk is killed at a state
that it visits often, and restarted there: its Green's function is then proportional to the law,
and no inverse is larger than the mean time to reach that state.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qtoeplitz._arithmetic import Parts, combine, multiply
from qtoeplitz._band import constant
from qtoeplitz._convolution import add_padded
from qtoeplitz._inverse import invert, trim_rows
from qtoeplitz._lowrank import from_factors
from qtoeplitz._markov import solve_generator
from qtoeplitz._validate import TINY, Array

from .._blocks import level_block
from .._table import RateTable


class _Level(NamedTuple):
    """A level with the eliminated ones folded in: its generator, killing rates and incoming flow."""

    generator: Parts
    killing: Array
    source: Array


def row_times(vector: Array, operator: Parts, tol: float) -> Array:
    """The product of a row vector with an operator, without its negligible tail."""
    return trim_rows(operator.transposed().apply(vector[None]), tol / 8)[0]


def _pivot(table: RateTable) -> int:
    """The boundary level that is most likely when the phase is large."""
    flows = [[sum(rate for s, _, rate in row[-1] if s == move) for move in (1, -1)] for row in table.cells]
    up, down = np.log(np.array(flows) + TINY).T
    return int(np.append(0, np.cumsum(up[:-2] - down[1:-1])).argmax())


def solve_levels(
    table: RateTable,
    U: Parts,
    anchor: tuple[int, int],
    tol: float,
    stationary: Callable[[Parts], Array] | None = None,
) -> list[Array]:
    """Return the law, up to a factor, on each level up to one from which R takes over.

    U is local + up G. If ``stationary`` is given, it finds the law on the pivot level from the
    censored generator there, and nothing is killed.
    """
    last, pivot = max(table.boundary[0], anchor[0] + 1), _pivot(table)
    nothing, spike = np.zeros(1), np.eye(1, anchor[1] + 1, anchor[1])
    levels = [_Level(level_block(table, k, 0), nothing, nothing) for k in range(last)]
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
        visits = multiply(level_block(table, k + move, -move), sojourn, tol)
        leave, own = level_block(table, k, move), row_times(level.source, sojourn, tol)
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
