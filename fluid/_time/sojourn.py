"""A drop's time in a fluid queue, as a descent.

The drop leaves when the fluid ahead of it has flowed out. That amount has a phase-type law, so the descent begins with
a climb through the phases of that law, which takes no time and ends in the phase that the drop finds.
"""

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz.finite._dense import Factors

from .._model import Motion
from .descent import no_edge, pruned
from .law import Law


def sojourn_law(draining: Motion, weights: Array, rates: Array, exits: Array, at_once: float) -> Law:
    """The time that ``draining`` takes for the amount ahead of a drop, which is zero with the chance ``at_once``.

    The drop finds phase i, and more than x ahead, with the chance (weights exp(Λx) 1)[i], where Λ has these ``rates``
    and ``exits``. The climb is the chain Λ run backward.
    """
    visits = Factors(rates, exits).solve_left(weights.sum(axis=0))
    used, size = np.flatnonzero(visits > 0), len(draining.drift)
    if not len(used):
        return Law(None, 1.0)
    visits, count = visits[used], len(used)
    climbing = np.hstack([rates[np.ix_(used, used)].T * visits, weights[:, used].T]) / visits[:, None]
    both, zeros = np.vstack([climbing, np.pad(draining.rates, ((0, 0), (count, 0)))]), np.zeros(count + size)
    motion = Motion(both, zeros, np.append(np.ones(count), draining.drift), zeros, None, 0.0)
    start, timed = np.append(visits * exits[used], np.zeros(size)), np.arange(count + size) >= count
    descent = pruned([motion], np.array([np.inf]), [no_edge(motion)], 0, (0.0, np.inf), start, timed, zeros > 0)
    return Law(descent, at_once)
