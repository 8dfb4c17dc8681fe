"""The expected integral of a cost rate: up to some times, or until a passage, whichever is first.

Up to a time it is that time by the mean of the cost under the law's average over it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz._resources import single_thread

from .._calls import MoveFunction
from .._sums import Estimate, warn_if_inaccurate
from .passage import total_until
from .systems import Cost, Start, Target
from .transient import Question, answer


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


@single_thread
def accumulated(
    moves: MoveFunction,
    starts: list[Start],
    rate: Callable[..., Any],
    times: Array,
    until: Callable[..., Any] | None,
    tol: float,
) -> Any:
    """The totals in the shape of the times. An infinite time needs a condition to stop at."""
    target = None if until is None else Target(moves, until)
    cost, (distinct, where) = Cost(moves, rate, target), np.unique(times.ravel(), return_inverse=True)
    found = totals(moves, starts, cost, distinct, target, tol) if len(distinct) else Estimate.zeros(0)
    return (warn_if_inaccurate(found, "the accumulated value", tol).plain()[0] + 0.0)[where].reshape(times.shape)[()]
