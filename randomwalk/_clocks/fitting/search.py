"""The search for the likeliest table of rates: many starts climb a little, and the better half of them climbs on."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import Array

from .likelihoods import Independent, Successive

Likelihood = Independent | Successive
#: Each allowed jump keeps about this chance during the search, so that every phase leads to every other.
_LEAST_CHANCE = 1e-14
#: A climb ends when a step gains less than this, in the log-likelihood of one time.
_GAIN = 1e-10
#: A phase that is visited less often than this, for each time, is scaled as if it were visited so often.
_RARE = 1e-6
#: Jumps with chances below one of these are dropped in the end, if the log-likelihood of one time loses under _LOSS.
_NEGLIGIBLE, _LOSS = (1e-4, 1e-6, 1e-9, 1e-12), 1e-6


class Candidate(NamedTuple):
    """The total rate of each row of a table, and the chances of its jumps. An initial law has the total one."""

    speeds: Array
    chances: Array
    value: float = -np.inf

    @property
    def table(self) -> Array:
        """The rates."""
        return self.speeds[:, None] * self.chances


def _climb(likelihood: Likelihood, start: Candidate, phases: int, steps: int) -> Candidate:
    """Some quasi-Newton steps, in the logarithms of the speeds and the square roots of the chances.

    In those the Fisher information of a fully observed path is the number of visits to each row, which sets the scale.
    """
    from scipy.optimize import Bounds, minimize

    allowed, grid = start.chances > 0, likelihood.grid
    visits = np.ones(len(allowed))
    visits[:phases] = (start.speeds * likelihood(start.table)[1].diagonal())[:phases]
    root = np.sqrt(visits.clip(_RARE, 1 / _RARE))
    scales = np.append(root[:phases], 2 * root[allowed.nonzero()[0]])

    def unpacked(x: Array) -> tuple[Candidate, Array]:
        x, speeds, roots = x / scales, np.ones(len(allowed)), np.zeros(allowed.shape)
        speeds[:phases], roots[allowed] = np.exp(x[:phases]), x[phases:]
        squares = roots**2 + _LEAST_CHANCE * allowed
        totals = squares.sum(axis=1, keepdims=True)
        return Candidate(speeds, squares / totals), 2 * roots / totals

    def loss(x: Array) -> tuple[float, Array]:
        (speeds, chances, _), slopes = unpacked(x)
        value, gradient = likelihood(speeds[:, None] * chances)
        gradient *= speeds[:, None]
        jumps = (gradient * chances).sum(axis=1)
        by_root = slopes * (gradient - jumps[:, None])
        return -value, -np.append((jumps - gradient.diagonal())[:phases], by_root[allowed]) / scales

    first = np.append(np.log(start.speeds[:phases]), np.sqrt(start.chances[allowed]))
    low, high = np.full(len(first), -np.inf), np.full(len(first), np.inf)
    low[:phases], high[:phases] = -np.log(4 * grid.longest), np.log(grid.fastest)
    options = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 30, "ftol": _GAIN, "gtol": _GAIN}
    bounds = Bounds(low * scales, high * scales)
    found = minimize(loss, first.clip(low, high) * scales, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return unpacked(found.x)[0]._replace(value=-found.fun)


def best_of(starts: list[Candidate], phases: int, rounds: Sequence[tuple[Likelihood, int]]) -> Candidate:
    """The best candidate after these rounds, each with a likelihood and a number of steps."""
    for likelihood, steps in rounds:
        climbed = [_climb(likelihood, start, phases, steps) for start in starts]
        starts = sorted(climbed, key=lambda found: -found.value)[: (len(starts) + 1) // 2]
    return starts[0]


def pruned(found: Candidate, likelihood: Likelihood, is_sound: Callable[[Array], bool]) -> Array:
    """The table without the jumps that the search was taking to zero. Each would be a move in every state."""
    for least in _NEGLIGIBLE:
        chances = np.where(found.chances < least, 0, found.chances)
        table = Candidate(found.speeds, chances / chances.sum(axis=1, keepdims=True)).table
        if is_sound(table) and likelihood(table)[0] >= found.value - _LOSS:
            return table
    return found.table
