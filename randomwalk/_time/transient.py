"""The law of a chain at given times: on listed states where few are reached, and else by modes."""

import math
from collections.abc import Iterator

import numpy as np

from qtoeplitz import ConvergenceError
from qtoeplitz._base import Array
from qtoeplitz._resources import check_entries, single_thread

from .._budget import Attempt, Budget, Refinement
from .._calls import MoveFunction
from .._laws import ChainLaw
from .._listing import ListedFrame
from .._solvers import RefinableSolution
from .._spaces import Solution
from .._sums import SAFETY, TabledSource
from .systems import FIRST, LAST, MAX_COST, Compression, Listing, Modal, Path, Start, attempt, check_start

#: The modes aim at this error in the means, while a fineness costs no more than the second figure.
_AIM, _SPARE_COST = 2e-10, 4e9


def _follow(path: Path, times: Array) -> Iterator[tuple[Array, float, float]]:
    """The vector at each of some increasing times, with its relative error and what it may have lost."""
    done = int(np.count_nonzero(times <= path.time))
    yield from [(path.x, path.relative, path.lost)] * done
    while done < len(times):  # each pass pays from the path's budget
        vectors = path.advance(times[done:])
        done += len(vectors)
        yield from ((x, path.relative, path.lost) for x in vectors)


class _OnList:
    """The laws on listed states, at as many of the times as the limits have allowed so far."""

    def __init__(self, moves: MoveFunction, starts: list[Start], times: Array, tol: float) -> None:
        self.moves, self.starts, self.times, self.tol = moves, starts, times, tol
        self.listing: Listing | None = None
        self.found: list[list[tuple[Array, float, float]]] = [[] for _ in starts]

    def run(self, most: int, budget: float) -> None:
        if self.listing is None:
            check_start(self.starts[0], most)
            self.listing = Listing(self.moves, dict.fromkeys(s for start in self.starts for s in start.listed))
            self.paths = [Path(self.listing, self.listing.vector(s.listed), s) for s in self.starts]
        self.listing.most = most
        for path, found in zip(self.paths, self.found, strict=True):
            path.budget = budget
            for result in _follow(path, self.times[len(found) :]):
                check_entries(len(found), len(result[0]), "the laws, by time and state")
                found.append(result)

    def laws(self) -> list[ChainLaw]:
        if (listing := self.listing) is None:
            return []
        kept, laws = np.flatnonzero(~listing.frontier), []
        frame, edge = ListedFrame.of(listing.listed, kept), listing.listed.states(listing.frontier)
        unbounded = [k for k, column in enumerate(zip(*edge, strict=True)) if int in map(type, column)]
        for (x, relative, lost), *others in zip(*self.found, strict=False):
            x, *rough = (
                np.pad(v, (0, listing.listed.size - len(v)))[kept].clip(0) for v in (x, *(o[0] for o in others))
            )
            errors = relative * x + sum(SAFETY * np.abs(x - v) for v in rough)
            laws.append(ChainLaw("listed", frame, TabledSource(x, errors, lost, unbounded if lost else [], self.tol)))
        return laws


def _miss(fine: list[Solution], coarse: list[Solution]) -> float:
    """The largest relative error of a mean, or a tenth of the absolute one of an entry."""
    worst = 0.0
    for one, other in list(zip(fine, coarse, strict=True))[:: -1 - len(fine) // 12]:
        means, rough = one.moments[:, 0], other.moments[:, 0]
        levels, *places = (np.unique(np.geomspace(1, 9 + 4 * abs(mean), 16).astype(int)) - 1 for mean in means)
        entries = np.abs(one.grid(levels, places) - other.grid(levels, places))
        worst = max(
            worst, SAFETY * (np.abs(means - rough) / np.maximum(means, 1e-4)).max(), entries.max() * SAFETY / 10
        )
    return worst if worst == worst else math.inf


def _by_modes(moves: MoveFunction, starts: list[Start], times: Array, tol: float) -> tuple[list[ChainLaw], float]:
    compression = Compression(moves, starts)

    def run(model: Modal, which: int = 0, times: Array = times) -> tuple[list[Solution], float]:
        check_entries(len(times), len(model.system.mass), "the laws, by time and mode")
        path = Path(model, compression.vector(model, which)[0], starts[0])
        # The mass is conserved but for rounding, which grows with the horizon.
        return [model.solution(x / (x @ model.system.mass)) for x, *_ in _follow(path, times)], path.cost

    compression.calibrate_until(times[-1], lambda model, horizon: run(model, 0, np.array([horizon], float)))
    refinement = Refinement[list[tuple[Solution, Solution]]](Budget(tol / 10, _AIM, MAX_COST / 3, _SPARE_COST))

    def attempts() -> Iterator[Attempt[list[tuple[Solution, Solution]]]]:
        previous, cost = None, 0.0
        for fineness in compression.finenesses():
            if refinement.best is not None and not refinement.affords(cost):
                return
            solutions, cost = run(compression.model(fineness), fineness % 2)
            if previous is not None:
                yield Attempt(list(zip(solutions, previous, strict=True)), miss := _miss(solutions, previous), miss)
            previous = solutions

    refusal = attempt(refinement.run, attempts())
    if (best := refinement.best) is None:
        raise refusal or ConvergenceError("no two resolutions of the modes could be compared")
    sources = [RefinableSolution(fine, coarse, tol) for fine, coarse in best.result]
    for source in sources:
        source.residual, source.resolution = best.miss, 1e-14
    return [ChainLaw("modes", compression.frame, source) for source in sources], best.miss


@single_thread
def transient_laws(moves: MoveFunction, starts: list[Start], times: Array, tol: float) -> list[ChainLaw]:
    """The laws at some distinct, increasing, finite times."""
    listed, found = _OnList(moves, starts, times, tol), list[tuple[list[ChainLaw], float]]()
    if attempt(listed.run, *FIRST) is None:
        return listed.laws()
    early = listed.laws()
    attempt(lambda: found.append(_by_modes(moves, starts, times[len(early) :], tol)))
    if found and found[0][1] <= tol:
        return early + found[0][0]
    if (refusal := attempt(listed.run, *LAST)) is None:
        return listed.laws()
    if found:
        raise ConvergenceError(
            f"the modes leave the means uncertain by {found[0][1]:.1e}, above tol={tol:g}, and {refusal}; a larger "
            "tol accepts less"
        )
    raise refusal
