"""G by a fixed-point iteration that keeps it stochastic: the fastest way, if the phases mix well.

The iterate has a last state for never returning. That chance is set to zero if return is certain, and otherwise
scaled to give the exact drift. So the error shrinks as G's second eigenvalue says, whatever the load.
"""

import numpy as np

from ..._base import Array
from ..._resources import Iteration
from .._convergence import NEGLIGIBLE, relative_change
from .._dense import inverse
from .._squaring import normalised
from .polynomials import evaluate, squares_of
from .steps import Steps

#: If return is certain, each step multiplies the chance of no return by this. Zero would leave a row that has no
#: returns yet with nothing to normalise.
_UNRESOLVED = 1e-100
#: Rounding alone may keep the entries moving by this much.
_NOISE = 2e-13
#: The limit is checked by perturbing it by the first share: iterating must bring it back to within the second. An
#: irregular perturbation has a far larger component than that along any direction of slow convergence.
_DISTURBANCE, _RECOVERED = 1e-6, 1e-11


class _Map:
    """X ← -(Σ blocks[k] Xᵏ)⁻¹ down, on stochastic matrices with a sink."""

    def __init__(self, steps: Steps) -> None:
        self.blocks, self.down, self.sure = steps.padded(), steps.blocks[0], steps.returns_surely
        self.falling, self.drift = self.down.sum(axis=1), 0.0
        #: The factor that the last step put on the chance of no return.
        self.factor = _UNRESOLVED if self.sure else 1.0
        closed = steps.closed
        if len(closed) == 1 and (drift := closed[0].drift or 0.0) > 0:
            # The spare row then adds up the upward flow that never returns, which is the drift.
            self.blocks[1:, -1, :-1], self.drift = steps.crossings(closed[0]), drift

    def __call__(self, X: Array) -> Array:
        sums = evaluate(self.blocks, squares_of(X, len(self.blocks)))
        lost, new = sums[:-1, -1], X.copy()
        sojourn = inverse(sums[:-1, :-1], self.falling + lost)
        if self.drift:
            self.factor = self.drift / sums[-1, -1]
        new[:-1, :-1], new[:-1, -1] = sojourn @ self.down, sojourn @ lost * self.factor
        return normalised(new)

    def distance(self, X: Array, other: Array) -> float:
        """The largest relative difference of an entry."""
        return relative_change(X - other, np.maximum(X, other)) if not self.sure else _on_returns(X, other)


def _on_returns(X: Array, other: Array) -> float:
    X, other = X[:-1], other[:-1]
    return max(relative_change((X - other)[:, :-1], np.maximum(X, other)[:, :-1]), float(X[:, -1].max() > NEGLIGIBLE))


def _attracts(step: _Map, X: Array, count: int) -> bool:
    """Whether X is recovered after a disturbance. Slow phases can make steps tiny while the error is large."""
    other = normalised(X * (1 + _DISTURBANCE * np.sin(np.arange(X.size) ** 2.0).reshape(X.shape)))
    for _ in range(count):
        other = step(other)
        if step.distance(other, X) <= _RECOVERED:
            return True
    return False


def by_iteration(steps: Steps, run: Iteration, budget: float = np.inf) -> Array | None:
    """G with its sink, or None if it is not found within ``budget`` steps or is in doubt."""
    step, X = _Map(steps), np.zeros((len(steps.exits) + 1,) * 2)
    X[:, -1] = 1
    for count in run:
        previous, X = X, step(X)
        run.report(step.distance(X, previous), X)
        if run.settled(_NOISE) and run.change <= _NOISE:  # a looser limit could not be checked
            break
        if count >= budget:
            return None
    if (step.drift and abs(step.factor - 1) > _RECOVERED) or not _attracts(step, X, run.count + 4):
        return None
    X[:-1, -1] *= not step.sure
    return X
