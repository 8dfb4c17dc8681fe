"""Whether a chain is one for a tensor train, or for modes or a cut, as told from its law of rank one."""

import math
from contextlib import suppress

import numpy as np

from qtoeplitz import NotApplicableError, QToeplitzError

from ..._listing import MAX_STATES
from ..problem import MAX_COUNTERS, Problem
from .guess import first_guess
from .sites import Sites, links_of
from .spaces import Weight

#: Modes are quick with four counters whose tails are no longer than the first, and cope up to the second.
LIGHT, _MODERATE = 1.5, 4.5
#: With three counters they take over a second if a tail is longer than this.
HEAVY = 8.0
#: A cut that would need more states than this is not tried first.
HOPELESS = 10 * MAX_STATES


def _suits_modes(network: Sites, weights: list[Weight]) -> bool:
    """Whether modes are likely to cope: with three counters, four at a moderate load, or up to six alike."""
    lengths = {k: _length(weights[k]) for k, site in enumerate(network.sites) if site.has_tail}
    links, kinds = links_of(network), len(lengths)
    for k in lengths:
        others = [np.delete(np.arange(len(links)), [j, k]) for j in range(k)]
        kinds -= any(
            math.isclose(lengths.get(j, 0), lengths[k]) and np.allclose(links[j, rest], links[k, rest])
            for j, rest in enumerate(others)
        )
    count, longest = len(lengths), max(lengths.values(), default=0)
    if count > 3 and kinds < count - 1:
        return count < MAX_COUNTERS or (count == MAX_COUNTERS and longest <= LIGHT)
    phases = math.prod(len(site.alive) for site in network.sites)
    return count < 4 or (count == 4 and longest <= (_MODERATE if phases <= 4 else LIGHT if phases <= 16 else 0))


def longest_tail(problem: Problem) -> float:
    """The largest mean length of a tail, if the sites were independent."""
    _, sites, weights = first_guess(problem, {})
    return max((_length(w) for w, site in zip(weights, sites.sites, strict=True) if site.has_tail), default=0)


def _length(weight: Weight) -> float:
    return weight.tail[-1][1] if weight.tail else math.inf


def states_of_a_cut(weights: list[Weight]) -> float:
    """About the logarithm of the states that hold all but a negligible part of a product of laws."""
    entropy = variance = 0.0
    for chances, tail in weights:
        logs = -np.log((own := chances[chances > 0]).clip(1e-300))
        entropy += own @ logs + bool(tail) * chances[:, -1].sum() * math.log1p(math.e * tail[-1][1] if tail else 0)
        variance += own @ (logs - own @ logs) ** 2 + bool(tail)
    return entropy + 3.5 * math.sqrt(variance)


def _has_counters(problem: Problem, count: int) -> bool:
    """Whether a chain seems to have so many counters whose rates settle, without a table of its rates."""
    with suppress(NotApplicableError):
        return problem.has_many(count) and problem.many.likely_counters >= count
    return False


def has_many_queues(problem: Problem) -> bool:
    """Whether a chain has too many counters for a table of its rates, or for one that is of any use."""
    if not _has_counters(problem, MAX_COUNTERS):
        return False
    with suppress(QToeplitzError):
        _, network, weights = first_guess(problem, {})
        return sum(site.has_tail for site in network.sites) >= MAX_COUNTERS and not _suits_modes(network, weights)
    return problem.many.has_counters(MAX_COUNTERS + 1)


def is_for_tensor(problem: Problem) -> bool:
    """Whether a chain factors, and has more queues than any other method is likely to cope with."""
    with suppress(QToeplitzError):
        return _has_counters(problem, 4) and not _suits_modes(*first_guess(problem, {})[1:])
    return False
