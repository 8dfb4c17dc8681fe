"""The law of a chain at given times: on listed states where few are reached, and else by modes."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from threading import RLock
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz import ConvergenceError
from qtoeplitz._base import Array
from qtoeplitz._resources import check_entries, single_thread

from .._budget import Attempt, Budget, Refinement
from .._calls import MoveFunction
from .._laws import ChainLaw
from .._listing import ListedFrame
from .._model import Frame
from .._spaces import Solution
from .._sums import SAFETY, Estimate, Source, TabledSource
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
    Target,
    box_size,
    refusal_of,
)

#: The modes are refined towards this error in the means, while one run costs no more than the second number.
_AIM, _SPARE_COST = 2e-10, 4e9
#: A short list goes on to a time that is up to this many times as far as it has come with its first effort.
_ONWARD = 5


class Question(NamedTuple):
    """The laws at some distinct, increasing, finite times. With ``averages``, their means over [0, t] instead.

    Those hold only the time before the ``target``, if there is one.
    """

    moves: MoveFunction
    starts: list[Start]
    times: Array
    tol: float
    averages: bool = False
    target: Target | None = None


class Weighted(NamedTuple):
    """A law, and the factor that it lacks: 1, or for a mean over time, the length of that."""

    law: ChainLaw
    weight: Estimate


class _OnList:
    """The laws on listed states, at as many of the times as the limits have allowed so far.

    With a ``rough`` share, a long list may lose that much. A question that needs more is asked of a second run.
    """

    def __init__(self, question: Question, rough: float) -> None:
        self.question, self.rough = question, rough
        self.listing: Listing | None = None
        self.found: list[list[tuple[Array, float, float]]] = [[] for _ in question.starts]

    def run(self, effort: Effort) -> None:
        moves, starts, times, _, averages, target = self.question
        if self.listing is None:
            self.listing = listing = Listing(moves, starts, effort.states, target, self.rough)
            pairs = zip(listing.start_vectors(), starts, strict=True)
            self.paths = [Path(listing, x * ~listing.in_target, start, integrates=averages) for x, start in pairs]
        self.listing.most = effort.states
        for path, found in zip(self.paths, self.found, strict=True):
            path.budget = effort.cost
            for result in path.through(times[len(found) :]):
                check_entries(len(found), len(result[0]), "the laws, by time and state")
                found.append(result)

    def laws(self) -> list[Weighted]:
        if (listing := self.listing) is None:
            return []
        again = _SecondRun(partial(_OnList, self.question, 0.0)) if listing.is_rough else None
        weights = self.question.times if self.question.averages else np.ones(len(self.question.times))
        laws = listed_laws(listing, self.found, weights, self.question.tol, again)
        return [Weighted(law, Estimate.one(weight, 0.0)) for law, weight in zip(laws, weights, strict=False)]


def listed_laws(
    listing: Listing,
    found: list[list[tuple[Array, float, float]]],
    divisors: Array,
    tol: float,
    again: "_SecondRun | None" = None,
) -> list[ChainLaw]:
    """Laws from what `Path.through` has given, by start and time."""
    kept, laws = np.flatnonzero(~listing.frontier), []
    frame, (unbounded, lower) = ListedFrame.of(listing.listed, kept), listing.open_coordinates()
    for k, ((x, relative, lost), *others) in enumerate(zip(*found, strict=False)):
        vectors = x, *(other[0] for other in others)
        x, *rough = (np.pad(v, (0, listing.size - len(v)))[kept].clip(0) / divisors[k] for v in vectors)
        table = x, relative * x + sum(SAFETY * np.abs(x - v) for v in rough), lost, unbounded if lost else []
        source = _RoughSource(*table, tol, again, k) if again else TabledSource(*table, tol)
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
                self._laws, self._make = [found.law for found in listed.laws()], None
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


class _InModes(NamedTuple):
    """By time, a law and its weight."""

    solutions: list[Solution]
    weights: Array


def _miss(fine: _InModes, coarse: _InModes) -> float:
    """The largest relative error of a mean, or a tenth of the absolute one of an entry."""
    worst = float(SAFETY * (np.abs(fine.weights - coarse.weights) / fine.weights.clip(1e-300)).max())
    for one, other in list(zip(fine.solutions, coarse.solutions, strict=True))[:: -1 - len(fine.weights) // 12]:
        means, rough = one.moments[:, 0], other.moments[:, 0]
        levels, *places = (np.unique(np.geomspace(1, 9 + 4 * abs(mean), 16).astype(int)) - 1 for mean in means)
        entries = np.abs(one.grid(levels, places) - other.grid(levels, places))
        worst = max(
            worst, SAFETY * (np.abs(means - rough) / np.maximum(means, 1e-4)).max(), entries.max() * SAFETY / 10
        )
    return worst if worst == worst else math.inf


def _by_modes(question: Question) -> tuple[list[Weighted], float]:
    moves, starts, times, tol, averages, target = question
    chain = ChainInModes(moves, starts, target)

    def run(model: ModeModel, which: int = 0, times: Array = times) -> tuple[_InModes, float]:
        check_entries(len(times), len(model.system.mass), "the laws, by time and mode")
        path = Path(model, chain.vector(model, which)[0], starts[0], integrates=averages)
        # The mass is conserved but for rounding, which grows with the horizon.
        masses = [(x, x @ model.system.mass) for x, *_ in path.through(times)]
        solutions = [model.solution(x / (mass or 1)) for x, mass in masses]
        weights = np.array([mass for _, mass in masses]) if target else times if averages else np.ones(len(times))
        return _InModes(solutions, weights), path.cost

    chain.calibrate_until(times[-1], lambda model, horizon: run(model, 0, np.array([horizon], float)))
    refinement = Refinement[tuple[_InModes, _InModes]](Budget(tol / 10, _AIM, MAX_COST / 3, _SPARE_COST))

    def attempts() -> Iterator[Attempt[tuple[_InModes, _InModes]]]:
        previous, cost = None, 0.0
        for stage in chain.stages():
            if refinement.best is not None and not refinement.affords(cost):
                return
            found, cost = run(chain.model(stage), stage % 2)
            if previous is not None:
                yield Attempt((found, previous), miss := _miss(found, previous), miss)
            previous = found

    refusal = refusal_of(refinement.run, attempts())
    if (best := refinement.best) is None:
        raise refusal or ConvergenceError("no two resolutions of the modes could be compared")
    return [
        Weighted(chain.law(fine, coarse, tol, best.miss), Estimate.one(weight, SAFETY * abs(weight - other)))
        for fine, weight, coarse, other in zip(*best.result[0], *best.result[1], strict=True)
    ], best.miss


@single_thread
def answer(question: Question) -> list[Weighted]:
    """By the first route that is accurate enough."""
    moves, starts, times, tol, *_ = question
    listed, found = _OnList(question, SHARE_OF_TOL * tol), list[tuple[list[Weighted], float]]()
    if refusal_of(listed.run, SMALL_EFFORT) is None:
        return listed.laws()
    if (size := box_size(moves, starts[0])) < math.inf:  # modes gain little on a finite chain
        if size <= LISTED_WHOLE and listed.listing is not None:
            listed.listing.most = LISTED_WHOLE
            listed.listing.grow()
        if refusal_of(listed.run, Effort(LISTED_WHOLE, 2 * MEDIUM_EFFORT.cost)) is None:
            return listed.laws()
    # A list that has come a good part of the way is quicker than modes, above all for a law that travels.
    is_near = listed.listing is not None and listed.paths[0].time > times[-1] / _ONWARD
    if is_near and refusal_of(listed.run, SMALL_EFFORT._replace(cost=2 * _ONWARD * SMALL_EFFORT.cost)) is None:
        return listed.laws()
    early = listed.laws()
    refusal_of(lambda: found.append(_by_modes(question._replace(times=times[len(early) :]))))
    if found and found[0][1] <= tol:
        return early + found[0][0]
    if (refusal := refusal_of(listed.run, FULL_EFFORT)) is None:
        return listed.laws()
    if found:
        raise ConvergenceError(
            f"the modes leave the means uncertain by {found[0][1]:.1e}, above tol={tol:g}, and {refusal}; or pass a "
            "larger tol"
        )
    raise refusal


def transient_laws(moves: MoveFunction, starts: list[Start], times: Array, tol: float) -> list[ChainLaw]:
    """The laws at some distinct, increasing, finite times."""
    return [found.law for found in answer(Question(moves, starts, times, tol))]
