"""The expected integral of a cost rate: up to some times, or until a passage, whichever is first.

Up to a time it is that time by the mean of the cost under the law's average over it.
"""

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz._resources import single_thread

from .._calls import MoveFunction
from .._sums import Estimate
from .passage import total_until
from .systems import Cost, Start, Target
from .transient import Question, answer


@single_thread
def totals(
    moves: MoveFunction, starts: list[Start], cost: Cost, times: Array, target: Target | None, tol: float
) -> Estimate:
    """At some distinct, increasing times, which may be zero or infinite."""
    found, inner = Estimate.zeros(len(times)), np.flatnonzero((times > 0) & (times < np.inf))
    question = Question(target.stopped if target else moves, starts, times[inner], tol, True, target)
    for k, (law, weight) in zip(inner, answer(question) if len(inner) else (), strict=True):
        mean, size = cost.mean(law)
        found.put(np.array([k]), mean.beside(size).times(weight))
    if target and times[-1] == np.inf:
        found.put(np.array([-1]), total_until(target, starts, cost, tol))
    return found
