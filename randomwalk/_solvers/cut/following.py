"""The law on a cut that follows the mass, with its error, and the longer cuts that a question may need."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from threading import RLock
from typing import Any

import numpy as np

from qtoeplitz import ConvergenceError, QToeplitzError, TooLargeError, UnstableError
from qtoeplitz._base import Array, cached_property
from qtoeplitz._resources import single_thread
from qtoeplitz.finite._classes import strong_components
from qtoeplitz.finite._iterative import solve_balance

from ..._budget import Attempt, Budget, Refinement, report
from ..._calls import is_label
from ..._listing import MAX_STATES, ListedFrame, StateList
from ..._model import FARTHEST, Frame, Values, reached
from ..._reading import Generator
from ..._sums import LIGHT_EFFORT, LOG_UNDERFLOW, SMALLEST, Estimate, Source, TabledSource
from ..finite import log_law
from .beyond import Hump, Survey
from .region import SHELL, Region

#: The edge may hold this share of the tolerance: the estimated error of a mean is some thousand times its mass.
_EDGE = 3e-4
#: While it has fewer states than this, a cut grows on to the second number, and tails of 1e-15 need no more.
_SMALL, _SHARP = 20_000, 1e-25
#: Each further cut takes the mass at its edge to this power, down to the second number.
_DEEPER, _DEEPEST = 1.5, 1e-200
#: A state on which the two cuts differ by this share may get much of its probability from outside.
_DOUBTFUL = 0.01
#: A hump is followed for so many times over.
_MAX_HUMPS = 12


class Cuts:
    """Ever longer cuts of one chain. Each is found once, so that no answer depends on what was asked before."""

    def __init__(self, generator: Generator, budget: Budget, require_law: Callable[[], None]) -> None:
        self.generator, self.search, self.budget, self.lock = generator, generator.search, budget, RLock()
        self.region = Region(self.search.moves, self.search.start, require_law, budget.aim)
        self.falls_like: dict[int, float] = {}

    def first(self, most: int) -> "CutSource":
        """The shortest cut on which the means are within the tolerance."""
        region, search, tol = self.region, self.search, self.budget.tol
        marks = {axis: search.farthest_change(axis) + 2 for axis in search.limits}
        if math.prod(marks.values()) <= _SMALL // 4 and any(marks[k] > region.listed.span(k)[1] + 2 for k in marks):
            region.cover(marks, _SMALL, 1e-12)

        def attempts() -> Iterator[Attempt[CutSource]]:
            mass = tol * _EDGE
            while mass > _DEEPEST:  # each pass leaves less at the edge
                if region.grow(mass, most) and region.foreseen_size(_SHARP) < _SMALL:
                    region.grow(_SHARP, min(_SMALL, most))
                if (is_last := not self._reach(mass, most)) and region.edge_mass > tol:
                    return
                source = CutSource(self, is_last)
                yield Attempt(source, error := source.error_of_means(), error)
                if is_last or not region.edge.any():
                    return
                mass = region.edge_mass * min(max(tol / error / 10, 1e-6), 0.1) if error else 0.0

        (refinement := Refinement[CutSource](replace(self.budget, aim=tol / 1.5))).run(attempts())
        if refinement.best is None or not refinement.is_enough:
            raise self._refusal(most)
        return refinement.best.result

    def _reach(self, mass: float, most: int) -> bool:
        """Grow until little is at the edge, and no hump is seen beyond it. Return whether the first was achieved."""
        region, search, listed, followed = self.region, self.search, self.region.listed, set[Values]()
        for _ in range(_MAX_HUMPS):
            done = region.grow(mass, most)
            if listed.is_complete or (not done and region.edge_mass > self.budget.tol):
                return done
            if not region.edge.any():  # the rest may hold an escape, or another closed class
                region.require_law()
                region.cover({axis: 2 * search.farthest_change(axis) + 16 for axis in search.limits}, 10 * _SMALL, mass)
                return True
            survey = Survey(self.generator, listed.reader, listed.rows[region.kept], region.law)
            if not (humps := [hump for hump in survey.humps(region.edge_mass) if hump.state not in followed]):
                self._note_powers(survey.falls_like)
                return done
            followed.update(hump.state for hump in humps)
            self._follow(humps, most, mass)
        raise ConvergenceError(f"the law has over {_MAX_HUMPS} humps, one beyond another; give its counters capacities")

    def _note_powers(self, powers: dict[int, float]) -> None:
        """However little mass a tail has, it has no high moments if it falls like a power."""
        self.falls_like |= powers
        for axis, power in powers.items():
            if power <= 2:
                self.region.require_law()
                raise ConvergenceError(
                    f"far out the law of {self.search.moves.names[axis]} falls only like the power {-power:.2f}, so it "
                    "has no mean, if there is a law at all; give it a capacity"
                )

    def _follow(self, humps: list[Hump], most: int, mass: float) -> None:
        """List all the states up to some humps, so that every way there and back is in the cut."""
        region, listed, names = self.region, self.region.listed, self.search.moves.names
        tops = {
            axis: max(
                *map(abs, listed.span(axis)),
                *(int(1.05 * abs(x)) + 2 for hump in humps if type(x := hump.state[axis]) is int),
                0,
            )
            for axis in _integers(listed)
        }
        spans = [listed.span(axis) for axis in tops]
        density = listed.size / math.prod(high - low + 1 for low, high in spans)
        size = min(density, 1) * math.prod(top + 1 for top in tops.values())
        if size > 10 * _SMALL or any(hump.is_endless for hump in humps):
            region.require_law()
        if size > most or not region.cover({axis: top + 1 for axis, top in tops.items()}, most, mass):
            hump = humps[0]
            raise TooLargeError(
                f"the law may have another hump near {listed.moves.show(hump.state)}, as the drift of "
                f"{names[hump.axis]} leads there or the moves are slow there. Including it takes about {size:.1e} "
                f"states, and the limit is {most:,}. If the chain is not meant to go there, give "
                f"{names[hump.axis]} a capacity"
            )

    def _refusal(self, most: int) -> QToeplitzError:
        region, listed, search = self.region, self.region.listed, self.search
        region.require_law()
        widest = sorted(sorted(_integers(listed), key=lambda k: -listed.span(k)[1])[:4])
        spans = " and ".join(f"{listed.moves.names[k]} up to {listed.span(k)[1]:,}" for k in widest)
        how = f"a cut of {len(region.kept):,} states, with {spans}, leaves {region.edge_mass:.1e} at its edge"
        if (size := region.foreseen_size(self.budget.tol * _EDGE)) <= len(region.kept) < most / 2:
            return ConvergenceError(f"{how}, but its means miss tol={self.budget.tol:g}; pass a larger tol")
        size = max(size, most)
        need = f"For tol={self.budget.tol:g} it would need {size:.1e} states or more"
        need = need if size < (search.size or math.inf) else "It would need most of the states"
        whole = f"the chain has {search.oversize}, and " if search.oversize else ""
        return TooLargeError(
            f"{whole}{how}. {need}, and the limit is {most:,}. Try a larger tol, a lighter load, smaller capacities, "
            "or simulate"
        )

    def deeper(self, mass: float) -> "CutSource | None":
        """The cut with this much at its edge, or the nearest to it that fits."""
        size = len(self.region.kept)
        self.search.moves.require_unchanged()
        with suppress(TooLargeError, ConvergenceError, UnstableError, OverflowError):
            done = self._reach(mass, MAX_STATES // 4)
            return CutSource(self, not done) if len(self.region.kept) > size else None
        return None


class CutSource(TabledSource):
    """The law on a cut as it stands. Its error is its distance from the law on a shorter one."""

    entry_floor = math.log(1e5 * _SHARP)

    def __init__(self, cuts: Cuts, is_last: bool) -> None:
        region, budget = cuts.region, cuts.budget
        region.finish()
        found, edge, rates, mass, floor = region.found, region.edge, region.rates, region.edge_mass, region.floor
        law, errors, shell = found.law, found.errors, np.zeros(len(edge), bool)
        if edge.any():
            shell, inner = _shell(rates, law, edge)
            shorter, guess = np.zeros(len(law)), law[inner] + SMALLEST
            aim = min(100 * budget.aim, budget.tol / 100)
            shorter[inner] = solve_balance(rates[inner][:, inner], aim=aim, floor=floor, guess=guess, report=report).law
            errors = errors + 2 * np.abs(law - shorter) + SMALLEST
        slack = max(float(law[shell].sum()) / 10, mass) + SMALLEST * bool(edge.any())
        listed = region.listed
        super().__init__(law, errors, slack, _integers(listed) if edge.any() else (), budget.tol)
        self.iterations, self.residual, self.frame = (
            found.iterations,
            found.residual,
            ListedFrame.of(listed, region.kept),
        )
        self.is_sharp, self.aim, self._top = mass <= 10 * _SHARP, budget.tol, cuts.generator.top
        self.goes_lower = {
            k
            for k in self.edges
            if k in cuts.search.falling
            or listed.span(k)[0]
            < np.min(listed.rows[region.kept, k], where=~is_label(listed.rows[region.kept, k]), initial=FARTHEST)
        }
        self.falls_like = cuts.falls_like
        self._rates, self._shell, self._next_mass = rates, shell, max(mass**_DEEPER, _DEEPEST)
        self._cuts = None if is_last or not mass > _DEEPEST else cuts
        self._next_size = region.foreseen_size(self._next_mass) if self._cuts else math.inf
        self._next: CutSource | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy cannot call the model, so the next cuts are found first, while they are quick."""
        if not self.is_sharp:
            self.finer(LIGHT_EFFORT)
        return vars(self) | {"_cuts": None, "_top": {axis: self._top(axis) for axis in self.edges}.get}

    def top(self, coordinate: int | None) -> float:
        return self._top(coordinate) if coordinate in self.edges else super().top(coordinate)  # type: ignore[arg-type]

    def entries(self, phases: Array, counters: Sequence[Array], errors: bool, floor: float = LOG_UNDERFLOW) -> Estimate:
        """The shorter cut shows the error of a state, unless that may be fed from beyond both cuts."""
        is_doubtful = self.errors[phases] > _DOUBTFUL * self.values[phases] + 2 * SMALLEST
        return self.sums([], phases, floor).plus(Estimate.of(np.zeros(len(phases)), self.slack * is_doubtful))

    def error_of_means(self) -> float:
        """The largest relative error of the mean modulus of a coordinate."""
        columns = (np.abs(values) for values in self.frame.numeric if values is not None and not np.isnan(values[0]))
        return max((float(self.sums([], values).relative_error()[0]) for values in columns if values.any()), default=0)

    def finer(self, effort: float) -> tuple[Frame, Source] | None:
        if self._next_size > effort:
            return None
        if (cuts := self._cuts) is not None:
            with cuts.lock, single_thread:
                if self._cuts is not None:
                    self._next, self._cuts = cuts.deeper(self._next_mass), None
        return None if self._next is None else (self._next.frame, self._next)

    @cached_property
    def logarithms(self) -> Estimate | None:
        found = log_law(self._rates, float(self.errors.sum()))
        return found and found._replace(error=np.where(self._shell, 1, found.error))


def _integers(listed: StateList) -> list[int]:
    """The coordinates that take several integers."""
    return [axis for axis in range(listed.moves.count) if operator.lt(*listed.span(axis))]


def _shell(rates: Any, law: Array, edge: Array) -> tuple[Array, Array]:
    """The mask of the unlikely states that the edge adjoins; and the others, as far as they reach the likeliest one."""
    low = (law <= min(SHELL * law[edge].max() + SMALLEST, law.max() / 2)) | edge
    low[law.argmax()] = False
    outer, shell = np.flatnonzero(low), np.zeros(len(law), bool)
    links = rates[outer][:, outer]
    shell[outer] = reached((links + links.T).tocsr(), np.flatnonzero(edge[outer]))
    labels = strong_components(rates[inner := np.flatnonzero(~shell)][:, inner])
    shell[inner[labels != labels[law[inner].argmax()]]] = True
    return shell, np.flatnonzero(~shell)
