"""Exit probabilities of strips of levels, by doubling a thin one; first passage under an upper barrier.

Nothing here subtracts but the first, thin strip, and nothing is singular at zero drift.
"""

import math
from collections.abc import Iterator

import numpy as np

from qtoeplitz._base import EPS, Array, TooLargeError
from qtoeplitz.finite._elimination import Factors
from qtoeplitz.finite._riccati import Fluid, Strip, by_direction
from qtoeplitz.finite._squaring import relative_change

from ._embedding import Embedding, embed
from ._motion import Motion, Stay, censor_still, restore_still, stay_in

#: The coefficients of the (5, 5) Padé approximant of the exponential.
_PADE = (1, 1 / 2, 1 / 9, 1 / 72, 1 / 1008, 1 / 30240)
#: That approximant is exact to rounding over this many mean sojourns,
_THIN = 1 / 8
#: and on paths that are forced to jump at most once in this many thin strips.
STRIPS_PER_JUMP = 3
#: A path with more forced jumps than this has a probability that underflows.
MAX_JUMPS = 200
#: The count of thin strips must be a float.
_MAX_DOUBLINGS = 1020
#: At zero drift the chance of a crossing is near 2**-doublings, and must keep all its digits.
_MAX_CRITICAL_DOUBLINGS = 960
#: A way down this unlikely no longer affects the other blocks, and its square is still a normal float.
_FAINT = 1e-100


def fastest(fluid: Fluid) -> float:
    """The largest rate of leaving a phase, per unit of level."""
    return float(abs(fluid.totals()).max())


def count_doublings(fluid: Fluid, width: float, least: float) -> int:
    """How often a thin strip is doubled to reach this width, if it must hold ``least`` of them."""
    rate = fastest(fluid)
    doublings = math.log2(least)
    if width and rate:
        doublings = max(doublings, math.log2(width) + math.log2(rate / _THIN))
    limit = _MAX_CRITICAL_DOUBLINGS if fluid.flow and fluid.flow.drift == 0 else _MAX_DOUBLINGS
    if doublings > limit:
        raise TooLargeError(
            f"a buffer of {width:.3g} would take {doublings:.0f} doublings of a thin strip; the limit is "
            f"{limit}, so use a smaller one, or buffer=np.inf if the mean drift is negative"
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


def widening(fluid: Fluid, width: float, doublings: int, floor: float = 0) -> Iterator[tuple[Strip, Array]]:
    """Strips of doubling width up to this one, each with its visits. F is kept above ``floor``."""
    strip = thin_strip(fluid, math.ldexp(width, -doublings))
    visits, settled = strip.visits(), False
    for _ in range(doublings):
        yield strip, visits
        if not settled:
            wider = strip.doubled(strip.crossing(visits)).conserve(fluid.flow)
            if 0 < (faint := abs(wider.F).max(initial=0)) < floor:
                wider.F[...] *= floor / faint
            # Once one way across has underflowed, the strip soon stops changing.
            one_way = not (wider.E.any() and wider.F.any())
            settled = one_way and relative_change(wider.matrix - strip.matrix, wider.matrix) <= 4 * EPS
            strip, visits = wider, wider.visits()
    yield strip, visits


def barrier(motion: Motion, moving: Array, held: Array, arriving: Array, leaving: Array) -> tuple[Array, Stay]:
    """How a barrier turns the copies of phases ``arriving`` into those of ``leaving``, or loses them.

    A Brownian phase turns at once. Any other is ``held``, a mask, until a phase that can leave comes.
    Also returns that stay, with a row for each arriving copy.
    """
    phases, stay = np.flatnonzero(moving), stay_in(motion, held)
    arriving, leaving = phases[arriving], phases[leaving]
    waits, rows = held[arriving], (np.cumsum(held) - 1)[arriving[held[arriving]]]
    padded = [np.zeros((len(arriving), *part.shape[1:]), part.dtype) for part in stay]
    for whole, part in zip(padded, stay, strict=True):
        whole[waits] = part[rows]
    return padded[1] + (arriving[:, None] == leaving), Stay(*padded)


def _whole(fluid: Fluid, width: float, floor: float) -> Strip:
    doublings = count_doublings(fluid, width, STRIPS_PER_JUMP * min(len(fluid.exits), MAX_JUMPS))
    for strip, _ in widening(fluid, width, doublings, floor):  # noqa: B007
        pass
    return strip


def _through(returns: Array, strip: Strip) -> Array:
    """From rising off a strip's top, the way out at its foot. Both have a last column for being lost."""
    ups = strip.ups
    onward = returns[:, :-1] @ strip.matrix[ups:]
    onward[:, -1] += returns[:, -1]
    return Factors(onward[:, :ups], onward[:, ups:].sum(axis=1)).solve(onward[:, ups:])


def _passage(embedding: Embedding, top: Array, level: float, buffer: float) -> Array:
    fluid = embedding.fluid
    # If return is certain, the rarest way down counts only by its direction, and must not underflow.
    floor = 0 if fluid.flow is None or top[:, -1].any() else _FAINT
    upper, lower = _whole(fluid, buffer - level, floor), _whole(fluid, level, floor)
    returns = upper.matrix[: fluid.ups, fluid.ups :] + upper.E @ _through(top, upper)
    rising = _through(returns, lower)[:, :-1]
    return np.vstack([rising, lower.F + lower.H @ rising])[embedding.entry]


def bounded_passage(motion: Motion, levels: Array, buffer: float) -> Iterator[Array]:
    """First passage below zero from each level, with a column for each phase that can fall."""
    censored = censor_still(motion)
    embedding = embed(censored.motion)
    turns, stay = barrier(motion, censored.moving, ~motion.falls(), embedding.rising, embedding.falling)
    top = np.column_stack([turns, stay.lost])
    for level in levels:
        yield restore_still(censored, _passage(embedding, top, float(level), buffer))
