"""The levels of a QBD above its boundary, for a chain that brings a boundary of its own."""

from typing import NamedTuple

import numpy as np

from ..._base import Array
from .._elimination import closed_classes, mean_drift, off_diagonal, phase_law, threads_for
from .._squaring import Flow, options
from .cyclic import Blocks
from .methods import descend


class Tail(NamedTuple):
    """up G, R and (I - R)⁻¹1, each accurate in every entry, and how they were found."""

    returns: Array
    R: Array
    duration: Array
    iterations: int
    residual: float


def solve_tail(down: Array, local: Array, up: Array, exits: Array) -> Tail:
    """Solve blocks that are killed at the rates ``exits``. Each class that is not killed must drift down."""
    local, flow, run = off_diagonal(local), None, options("cr", offers=())
    with threads_for(len(up)):
        rates = off_diagonal(down + local + up)
        if not exits.any() and len(classes := closed_classes(rates)) == 1:
            law = phase_law(rates, classes[0])
            flow = Flow(law, law, mean_drift([down, local, up], law, [up, -down]))
        _, (returns, _, duration), factors, residual = descend(Blocks(down, local, up, exits, flow), run, timed=True)
        return Tail(returns, factors.solve_left(up), np.asarray(duration), run.count, residual)
