"""The law of a chain at given times: on listed states where few are reached, and else by modes."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from threading import RLock
from typing import Any

import numpy as np

from qtoeplitz import ConvergenceError
from qtoeplitz._base import Array
from qtoeplitz._resources import check_entries, single_thread

from .._budget import Attempt, Budget, Refinement
from .._calls import MoveFunction
from .._laws import ChainLaw
from .._listing import ListedFrame
from .._model import Frame
from .._solvers import RefinableSolution
from .._spaces import Solution
from .._sums import SAFETY, Source, TabledSource
from .systems import (
    FULL_EFFORT,
    LISTED_WHOLE,
    MAX_COST,
    MEDIUM_EFFORT,
    SHARE_OF_TOL,
    SMALL_EFFORT,
    ChainInModes,
    Effort,
    Listing,
    ModeModel,
    Path,
    Start,
    box_size,
    refusal_of,
)

#: The modes are refined towards this error in the means, while one run costs no more than the second number.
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
    """The laws on listed states, at as many of the times as the limits have allowed so far.

    With a ``rough`` share, a long list may lose that much. A question that needs more is asked of a second run.
    """

    def __init__(self, moves: MoveFunction, starts: list[Start], times: Array, tol: float, rough: float) -> None:
        self.moves, self.starts, self.times, self.tol, self.rough = moves, starts, times, tol, rough
        self.listing: Listing | None = None
        self.found: list[list[tuple[Array, float, float]]] = [[] for _ in starts]

    def run(self, effort: Effort) -> None:
        if self.listing is None:
            self.listing = Listing(self.moves, self.starts, effort.states, rough=self.rough)
            self.paths = list(map(partial(Path, self.listing), self.listing.start_vectors(), self.starts))
        self.listing.most = effort.states
        for path, found in zip(self.paths, self.found, strict=True):
            path.budget = effort.cost
            for result in _follow(path, self.times[len(found) :]):
                check_entries(len(found), len(result[0]), "the laws, by time and state")
                found.append(result)

    def laws(self) -> list[ChainLaw]:
        if (listing := self.listing) is None:
            return []
        kept, laws = np.flatnonzero(~listing.frontier), []
        frame = ListedFrame.of(listing.listed, kept)
        unbounded, lower = listing.open_coordinates()
        again = (
            _SecondRun(partial(_OnList, self.moves, self.starts, self.times, self.tol, 0.0))
            if listing.is_rough
            else None
        )
        for k, ((x, relative, lost), *others) in enumerate(zip(*self.found, strict=False)):
            x, *rough = (np.pad(v, (0, listing.size - len(v)))[kept].clip(0) for v in (x, *(o[0] for o in others)))
            table = x, relative * x + sum(SAFETY * np.abs(x - v) for v in rough), lost, unbounded if lost else []
            source = _RoughSource(*table, self.tol, again, k) if again else TabledSource(*table, self.tol)
            source.goes_lower = lower
            laws.append(ChainLaw("listed", frame, source))
        return laws


class _SecondRun:
    """The laws on a list that loses as little as it can. They are found once, for all the times."""

    def __init__(self, make: Callable[[], _OnList] | None, laws: Sequence[ChainLaw] = ()) -> None:
        self._make, self._laws, self._lock = make, laws, RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy cannot call the model."""
        return _SecondRun, (None, self.laws())

    @single_thread
    def laws(self) -> Sequence[ChainLaw]:
        with self._lock:
            if self._make is not None:
                refusal_of((listed := self._make()).run, FULL_EFFORT)
                self._laws, self._make = listed.laws(), None
            return self._laws


class _RoughSource(TabledSource):
    """The law at the time with this ``index``, on a list that was sized for the tolerance."""

    is_sharp = False

    def __init__(
        self,
        values: Array,
        errors: Array,
        slack: float,
        unbounded: list[int],
        tol: float,
        again: _SecondRun,
        index: int,
    ) -> None:
        super().__init__(values, errors, slack, unbounded, tol)
        self.aim, self._again, self._index = tol, again, index

    def finer(self, effort: float) -> tuple[Frame, Source] | None:
        laws = self._again.laws()
        return (laws[self._index]._frame, laws[self._index]._source) if self._index < len(laws) else None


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
    chain = ChainInModes(moves, starts)

    def run(model: ModeModel, which: int = 0, times: Array = times) -> tuple[list[Solution], float]:
        check_entries(len(times), len(model.system.mass), "the laws, by time and mode")
        path = Path(model, chain.vector(model, which)[0], starts[0])
        # The mass is conserved but for rounding, which grows with the horizon.
        return [model.solution(x / (x @ model.system.mass)) for x, *_ in _follow(path, times)], path.cost

    chain.calibrate_until(times[-1], lambda model, horizon: run(model, 0, np.array([horizon], float)))
    refinement = Refinement[list[tuple[Solution, Solution]]](Budget(tol / 10, _AIM, MAX_COST / 3, _SPARE_COST))

    def attempts() -> Iterator[Attempt[list[tuple[Solution, Solution]]]]:
        previous, cost = None, 0.0
        for stage in chain.stages():
            if refinement.best is not None and not refinement.affords(cost):
                return
            solutions, cost = run(chain.model(stage), stage % 2)
            if previous is not None:
                yield Attempt(list(zip(solutions, previous, strict=True)), miss := _miss(solutions, previous), miss)
            previous = solutions

    refusal = refusal_of(refinement.run, attempts())
    if (best := refinement.best) is None:
        raise refusal or ConvergenceError("no two resolutions of the modes could be compared")
    sources = [RefinableSolution(fine, coarse, tol) for fine, coarse in best.result]
    for source in sources:
        source.residual, source.resolution = best.miss, 1e-14
    return [ChainLaw("modes", chain.frame, source) for source in sources], best.miss


@single_thread
def transient_laws(moves: MoveFunction, starts: list[Start], times: Array, tol: float) -> list[ChainLaw]:
    """The laws at some distinct, increasing, finite times."""
    listed, found = _OnList(moves, starts, times, tol, SHARE_OF_TOL * tol), list[tuple[list[ChainLaw], float]]()
    if refusal_of(listed.run, SMALL_EFFORT) is None:
        return listed.laws()
    if (size := box_size(moves, starts[0])) < math.inf:  # modes gain little on a finite chain
        if size <= LISTED_WHOLE and listed.listing is not None:
            listed.listing.most = LISTED_WHOLE
            listed.listing.grow()
        if refusal_of(listed.run, Effort(LISTED_WHOLE, 2 * MEDIUM_EFFORT.cost)) is None:
            return listed.laws()
    early = listed.laws()
    refusal_of(lambda: found.append(_by_modes(moves, starts, times[len(early) :], tol)))
    if found and found[0][1] <= tol:
        return early + found[0][0]
    if (refusal := refusal_of(listed.run, FULL_EFFORT)) is None:
        return listed.laws()
    if found:
        raise ConvergenceError(
            f"the modes leave the means uncertain by {found[0][1]:.1e}, above tol={tol:g}, and {refusal}; a larger "
            "tol accepts less"
        )
    raise refusal
