"""The levels of a QBD above its boundary, for callers that solve the boundary levels themselves."""

from typing import NamedTuple

import numpy as np

from ..._base import Array
from .._classes import closed_classes
from .._convergence import options
from .._dense import off_diagonal, threads_for
from .cyclic import Blocks, flow_of
from .methods import solve_g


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
        if not exits.any() and len(classes := closed_classes(off_diagonal(down + local + up))) == 1:
            flow = flow_of(down, local, up, classes[0])
        _, (returns, _, duration), factors, residual = solve_g(Blocks(down, local, up, exits, flow), run, timed=True)
        return Tail(returns, factors.solve_left(up), np.asarray(duration), run.count, residual)
