"""Exit probabilities of strips of levels, by doubling a thin one.

Nothing here subtracts but the first, thin strip, and nothing is singular at zero drift.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import EPS, Array
from qtoeplitz.finite._convergence import relative_change
from qtoeplitz.finite._dense import largest
from qtoeplitz.finite._riccati import Fluid, Strip, by_direction

#: The coefficients of the (5, 5) Padé approximant of the exponential.
_PADE = (1, 1 / 2, 1 / 9, 1 / 72, 1 / 1008, 1 / 30240)
#: That approximant is exact to rounding over this many mean sojourns,
_THIN_STRIP = 1 / 8
#: and on paths that are forced to jump at most once in this many thin strips.
STRIPS_PER_JUMP = 3
#: A path with more forced jumps than this has a probability that underflows.
MAX_JUMPS = 200
#: The count of thin strips must be a float.
_MAX_DOUBLINGS = 1020
#: At zero drift the chance of a crossing is near 2**-doublings, and must keep all its digits.
_MAX_CRITICAL_DOUBLINGS = 960
#: A chance of crossing downward this small no longer affects the other blocks, and its square is still a normal float.
_NEAR_UNDERFLOW = 1e-100


def fastest_rate(fluid: Fluid) -> float:
    """The largest rate of leaving a phase, per unit of level."""
    return float(abs(fluid.totals()).max())


def count_doublings(fluid: Fluid, width: float, least: float) -> int:
    """How often a thin strip is doubled to reach this width, if it must hold ``least`` of them."""
    rate = fastest_rate(fluid)
    doublings = math.log2(least)
    if width and rate:
        doublings = max(doublings, math.log2(width) + math.log2(rate / _THIN_STRIP))
    limit = _MAX_CRITICAL_DOUBLINGS if fluid.flow and fluid.flow.drift == 0 else _MAX_DOUBLINGS
    if doublings > limit:
        raise TooLargeError(
            f"the phase changes too often within a buffer or regime {width:.3g} wide: spanning it takes "
            f"{doublings:.0f} doublings, and the limit is {limit}; narrow it, or give buffer=np.inf if the mean "
            "drift is negative"
        )
    return math.ceil(doublings)


def thin_strip(fluid: Fluid, width: float) -> Strip:
    """Solve the two-point problem of a thin strip, with a Padé approximant for its transfer matrix."""
    signs, size = by_direction(fluid, 1, -1), len(fluid.exits)
    M = fluid.generator() * (-width * signs[:, None])
    square = M @ M
    fourth = square @ square
    even, odd = (np.eye(size) * _PADE[k] + square * _PADE[k + 2] + fourth * _PADE[k + 4] for k in (0, 1))
    # The last column is minus the row sums, taken from the exits so that it does not cancel.
    odd = odd @ np.column_stack([M, -width * signs * fluid.exits])
    matrix = np.linalg.solve(even + odd[:, :-1] * signs, odd) * (-2 * signs[:, None])
    matrix += np.eye(size, size + 1)
    if matrix.dtype.kind != "c":
        np.maximum(matrix, 0, out=matrix)
    return Strip(matrix, fluid.ups).conserve(fluid.flow)


def doubled_strips(
    fluid: Fluid, width: float, doublings: int, kept: Sequence[Array] = ()
) -> Iterator[tuple[Strip, Array]]:
    """Strips of doubling width up to this one, each with its visits.

    On each set of falling phases in ``kept``, F is scaled up so that it does not underflow.
    """
    strip, settled = thin_strip(fluid, math.ldexp(width, -doublings)), False
    paths, visits = strip.crossing()
    for _ in range(doublings):
        yield strip, visits
        if not settled:
            wider = strip.doubled(paths).conserve(fluid.flow)
            for phases in kept:
                if 0 < (peak := largest(wider.F[phases[:, None], phases])) < _NEAR_UNDERFLOW:
                    wider.F[phases[:, None], phases] *= _NEAR_UNDERFLOW / peak
            # Once one way across has underflowed, the strip soon stops changing.
            one_way = not (np.count_nonzero(wider.E) and np.count_nonzero(wider.F))
            settled = one_way and relative_change(wider.matrix - strip.matrix, wider.matrix) <= 4 * EPS
            strip, (paths, visits) = wider, wider.crossing()
    yield strip, visits


def unreachable_width(fluid: Fluid, bottom: float) -> float:
    """A width, above this level, whose crossing upward has a chance that underflows. The drift must be negative."""
    width = _THIN_STRIP / (fastest_rate(fluid) or 1.0)
    strip = thin_strip(fluid, width)
    for _ in range(_MAX_DOUBLINGS):
        if not strip.E.any():
            # The factor 2 keeps the underflow when the strips start thinner. A width of at least ``bottom`` is not lost
            # to rounding when the two are added.
            return max(2 * width, bottom)
        strip, width = strip.doubled(strip.crossing()[0]).conserve(fluid.flow), 2 * width
    raise TooLargeError(
        "the level's tail decays so slowly that it reaches beyond the range of floats; make the mean drift more "
        "negative, or set a finite buffer"
    )
