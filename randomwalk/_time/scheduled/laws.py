"""The laws at some times under a schedule, and the totals of a cost up to them."""

import math
from dataclasses import replace

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz._resources import check_entries, single_thread

from ..._laws import ChainLaw
from ..._sums import Estimate
from ..accumulated import totals
from ..systems import Start
from ..transient import listed_laws, transient_laws
from .listing import ScheduledChain, ScheduledPath, one_start
from .passage import remaining_chances

#: A state that is not listed may cost this many times as much as any that is.
_BEYOND = 4
#: A total is complete when what goes on could add no more than this share of it.
_NEGLIGIBLE = 1e-16


def laws_along(path: ScheduledPath, times: Array) -> list[tuple[Array, float, float]]:
    """What `Path.through` gives, within the limit of memory."""
    found = list[tuple[Array, float, float]]()
    for result in path.through(times):
        check_entries(len(found), len(result[0]), "the laws, by time and state")
        found.append(result)
    return found


@single_thread
def scheduled_laws(chain: ScheduledChain, starts: list[Start], times: Array, tol: float) -> list[ChainLaw]:
    """The laws at some distinct, increasing, finite times."""
    if not (last := chain.schedule.last):
        return transient_laws(chain.at(0.0).moves, starts, times, tol)
    early, late = times[times <= last], times[times > last]
    path = ScheduledPath(chain, one_start(starts), min(last, times[-1]))
    found = laws_along(path, np.union1d(early, [path.end]))[: len(early)]
    laws = listed_laws(path.listing, [found], np.ones(len(early)), tol)
    if len(late):
        start = replace(path.onward()[0], missing=path.lost, relative=path.relative)
        laws += transient_laws(chain.at(last).moves, [start], late - last, tol)
    return laws


@single_thread
def scheduled_totals(chain: ScheduledChain, starts: list[Start], times: Array, tol: float) -> Estimate:
    """The totals of the cost up to some distinct, increasing times, which may be zero or infinite."""
    last, found = chain.schedule.last, Estimate.zeros(len(times))
    if not last:
        moves, target, cost = chain.at(0.0)
        assert cost is not None
        return totals(moves, starts, cost, times, target, tol)
    path = ScheduledPath(chain, one_start(starts), min(last, times[-1]), integrates=True)

    def estimate(total: float, size: float, t: float, unknown: float = 0.0) -> Estimate:
        error = path.relative * size + _BEYOND * path.largest_cost * (path.lost + unknown) * t
        return Estimate.one(total, error).beside(np.array([size]))

    done, rest = int(times[0] == 0), math.inf
    while path.time < path.end:  # each pass pays from the path's budget
        for total, size in path.advance(times[done:]):
            found.put(np.array([done]), estimate(total, size, times[done]))
            done += 1
        if path.end == math.inf and times[done] == math.inf:
            rest = remaining_chances(path, without_cost=True)[1]
            if rest * path.largest_cost * path.time <= _NEGLIGIBLE * path.size and rest < _NEGLIGIBLE:
                found.put(np.array([done]), estimate(path.total, path.size, path.time, rest))
                return found
    if len(late := np.arange(done, len(times))):
        so_far = estimate(path.total, path.size, last).take(0 * late)
        if path.going > 0:
            (start, _), (moves, target, cost) = path.onward(), chain.at(last)
            assert cost is not None
            start = replace(start, missing=path.lost / path.going if path.lost < 1e-6 * path.going else 0.0)
            later = totals(moves, [start], cost, times[late] - last, target, tol)
            weight = Estimate.one(path.going, path.going * path.relative + path.lost)
            so_far = so_far.plus(later.times(weight))
            so_far.put(np.isinf(later.value), later.take(np.isinf(later.value)))
        found.put(late, so_far)
    return found
