"""The two routes to the law of a passage time: on listed states, and by modes."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from qtoeplitz._base import EPS, Array, ConvergenceError, QToeplitzError, TooLargeError

from .._discovery import MAX_STATES, Moves
from .._laws import Estimate
from .._methods import Analysis
from .._structure import Values, cell_graph, reached
from .compression import Compression, Modal
from .listed import Listed, Listing
from .path import MAX_COST, Path
from .starts import Start

#: Sums of modes say nothing below the exponential of this, nor after this many moves.
_NOISE, _LONGEST = -35.0, 1e9
#: A list with fewer states than this is short.
_SHORT = 5000
#: What is lost at the frontier may count this many times more in a moment than in a probability, for each order.
_FAR = 300.0
#: A rung of the modes that the tolerance does not need is added only while the last cost less than this.
_SPARE_COST = 2e8


def _number(value: float, error: float) -> Estimate:
    return Estimate.of(np.array([value]), np.array([error]))


def _curve(path: Path, row: int, times: Array, floor: float, limit: Callable[[], float | None]) -> Estimate:
    """One row of a path's curve. It is followed only while what may still end is above exp(floor)."""
    for _ in range(10**5):
        if path.stretches and path.time >= times.max():
            return path.curve(times)[row]
        rest = path.log_going
        if path.fading and (ending := limit()) is not None and ending < 1:
            rest = math.log(max(ending - path.ended, 1e-13 * ending, 1e-300))
            floor = max(floor, math.log(2e-13 * ending + 2e-300))
        if path.stretches and rest <= floor:
            break
        path.advance()
    # Beyond the path, a value lies within what is left of the last.
    found, late = path.curve(np.minimum(times, path.time))[row], times > path.time
    keep = ~late | (row == 1) | (rest < path.log_going and row == 0)
    return found.masked(keep).plus(Estimate(np.zeros(len(times)), 1.0 * late, np.where(late, max(rest, -1e29), -1e30)))


def _moment_terms(solve: Callable[[Array], Array], visits: Array, mass: Array, order: int, discrete: bool) -> Array:
    """Terms that add up to a moment, from the mean time in each state and the solver that gave it."""
    sums = [float(visits @ mass)]
    for _ in range(order - 1):
        sums.append(float((visits := solve(visits)) @ mass))
    # Sum k is E[T**k] / k!, or in discrete time that of the rising power, from which Stirling's numbers lead.
    weights = [0] * (order - 1) + [math.factorial(order)]
    if discrete:
        weights = [
            sum((-1) ** (order - j) * math.comb(k, j) * j**order for j in range(k + 1)) for k in range(1, order + 1)
        ]
    return np.array(weights, float) * sums


class Route(ABC):
    """Values with their errors. Each method refuses what passes the route's limits."""

    @abstractmethod
    def curve(self, row: int, times: Array, floor: float) -> Estimate:
        """The chance of going on, that of having ended, or the rate of ending. Below exp(floor) it may be rough."""

    @abstractmethod
    def moment(self, order: int) -> Estimate:
        """A moment of the time, which may be infinite; of order zero, the chance that the time is finite."""

    def refine(self, needed: bool) -> bool:
        """Try to become more accurate, at a high cost only if that is ``needed``. Return whether it did."""
        return False


class OnList(Route):
    """With no subtraction, so that rare events keep their accuracy."""

    def __init__(
        self, moves: Moves, starts: list[Start], until: Callable[..., Any], stops: Callable[[Values], bool]
    ) -> None:
        self.moves, self.starts, self.until, self.stops = moves, starts, until, stops
        self.most, self.budget, self.paths = MAX_STATES, MAX_COST, list[Path]()
        self._moments: dict[int, Estimate] = {}
        self._refused, self._depth = -1, -20.0

    def __getstate__(self) -> dict[str, Any]:
        return {"starts": [], "most": 0, "budget": 0, "paths": self.paths, "_moments": self._moments, "_refused": -1}

    def _listing(self) -> tuple[Listing, list[Array]]:
        if not self.starts:
            raise TooLargeError("a copy holds only what had been computed; ask the original")
        if self.starts[0].size > self.most * (4 if self.most == MAX_STATES else 1):
            raise TooLargeError(f"the law at the start has about {self.starts[0].size:,} states, too many to list")
        if "listing" not in vars(self) or self.listing.broken:
            states = dict.fromkeys(state for start in self.starts for state in start.listed)
            self.listing: Listing = Listing(self.moves.until(self.until, []), states, self.stops)
            self.paths = []
        self.listing.most = self.most
        return self.listing, [self.listing.vector(start.listed) for start in self.starts]

    def _ending(self) -> float | None:
        if self._refused != self.most:
            try:
                return float(self.moment(0).plain()[0][0])
            except TooLargeError:
                self._refused = self.most
        return None

    def _new_paths(self) -> list[Path]:
        listing, vectors = self._listing()
        return [
            Path(listing, x * ~listing.target, start.missing, float(x @ listing.target), True)
            for x, start in zip(vectors, self.starts, strict=True)
        ]

    def _read(self, paths: list[Path], row: int, times: Array, floor: float) -> Estimate:
        for path in paths:
            path.budget = self.budget
        first, *others = (_curve(path, row, times, floor, self._ending) for path in paths)
        return first.against(others[0]) if others else first

    def curve(self, row: int, times: Array, floor: float) -> Estimate:
        if self.paths and self.starts:
            self.listing.most, self.paths = self.most, self.paths * (not self.listing.broken)
        self.paths = self.paths or self._new_paths()
        found, path = self._read(self.paths, row, times, floor), self.paths[0]
        if row and path.lost and not found.value.any() and self._ending() == 0 == self._moments[0].error[0]:
            return Estimate.zeros(len(times))  # the set cannot be reached
        # A far tail needs what was lost early on to be smaller still. On a short list a second run is cheap.
        depth = max(min(float(found.log_value().min()), path.log_going + 20), floor, -600)
        missing = self.starts[0].missing if self.starts else math.inf
        spoilt = path.lost - missing > 1e-9 * math.exp(depth) > 1e6 * missing
        if spoilt and len(self.listing.frontier) < _SHORT and depth < self._depth:
            self.listing.strictness, self._depth = math.exp(depth), depth - 5
            with suppress(TooLargeError):
                found, self.paths = self._read(paths := self._new_paths(), row, times, floor), paths
            self.listing.strictness = 1.0
        return found

    @cached_property
    def _renewal(self) -> Analysis | None:
        """The chain that starts again at each passage. Its drifts tell whether passages come, and how soon."""
        start = self.starts[0]
        seed = next(itertools.filterfalse(self.stops, start.likely), None)
        seed = next(itertools.filterfalse(self.stops, start.listed)) if seed is None else seed
        try:
            analysis = Analysis(self.moves.until(self.until, [(seed, 1.0)]), seed)
            return analysis if analysis.stability is not None else None
        except TooLargeError:
            return None

    def is_sure(self) -> bool:
        """Whether the drifts show that the passage comes, after a time of finite mean."""
        return self._renewal is not None and bool(self._renewal.stability) and not self._lost_cells.any()

    @cached_property
    def _lost_cells(self) -> Array:
        """The cells from which no target can be reached."""
        if self._renewal is None or self._renewal.layout is None:
            return np.zeros(1, bool)
        frame, scheme = self._renewal.layout[:2]
        cells = np.argwhere(scheme.alive).tolist()
        targets = np.flatnonzero(scheme.alive)[[self.stops(frame.state(phase, tuple(cell))) for phase, *cell in cells]]
        return scheme.alive & ~reached(cell_graph(scheme).T.tocsr(), targets).reshape(scheme.shape)

    def _hopeless(self, states: list[Values]) -> Array:
        """Which states lie in such cells."""
        if self._renewal is None or self._renewal.layout is None or not (lost := self._lost_cells).any():
            return np.zeros(len(states), bool)
        frame, scheme = self._renewal.layout[:2]
        places = map(frame.locate, states)
        return np.array([p is not None and lost[p[0], *np.minimum(p[1:], scheme.boundary)] for p in places], bool)

    def _visits(self, listing: Listing, x: Array, trapped: Array) -> tuple[Callable[[Array], Array], Array, Array]:
        """The solver for the time in each state from which the list is left, those times, and where x ends up."""
        system, leaving = listing.system, listing.frontier & ~trapped
        assert isinstance(system, Listed)
        free = reached(system.rates.T.tocsr(), np.flatnonzero(leaving | (system.exits > 0))) & ~listing.frontier
        kept, rates = np.flatnonzero(free), system.rates[np.flatnonzero(free)]
        inner = Listed(
            rates[:, kept], system.exits[kept] + rates @ (1.0 * ~free), np.ones(len(kept)), False, system.depth
        )
        solve = inner.solver(0.0) if len(kept) else np.copy
        visits = solve(x[kept])
        ends = (x + rates.T @ visits) * ~free
        ends[listing.target] = 0
        return solve, visits, np.append(ends, visits @ system.exits[kept] + x @ listing.target)

    def _settled(self) -> tuple[float, float, bool]:
        """Grow the list until the chance of ending is known. Return it, its error, and whether the mean is finite."""
        before, asked = math.nan, False
        for _ in range(400):
            listing, (x, *_) = self._listing()
            frontier, states = listing.frontier, listing.graph.states
            trapped = np.zeros(len(x), bool)
            if asked:
                trapped[frontier] = self._hopeless([states[k] for k in np.flatnonzero(frontier).tolist()])
            ends = self._visits(listing, x, trapped)[2]
            ending, arrived = ends[-1], ends[:-1] * (frontier & ~trapped)
            lost, never = arrived.sum(), ends[:-1] @ (~frontier | trapped)
            if lost <= listing.allowed() * (ending if len(x) < _SHORT else 1):
                return ending if never else 1.0, lost * bool(never), not never
            if asked and self._renewal is not None:
                kind, limits = self._renewal.stability.kind, self._renewal.explorer.limits
                if kind == "null recurrent" and not never:
                    return 1.0, 0.0, False
                far = (
                    any(states[k][a] >= 2 * limits.get(a, 0) + 16 for a in self._renewal.counters)
                    for k in np.flatnonzero(arrived > 1e-14)
                )
                if kind == "transient" and abs(ending - before) <= 1e-13 * ending and all(far):
                    return ending, 4 * abs(ending - before) + 1e-14 * ending, False
            before, asked = ending, asked or (len(x) >= 200 and lost > 1e-6)
            listing.widen(arrived, listing.allowed() * (ending if len(x) < _SHORT else 1))
        raise ConvergenceError("the chance of ever reaching the set has not settled")

    def moment(self, order: int) -> Estimate:
        if 0 not in self._moments:
            ending, error, finite = self._settled()
            self._moments[0] = _number(ending, error + self.starts[0].missing * (not finite))
            self._moments[-1] = _number(float(finite), 0.0)
        if order and not self._moments[-1].value[0]:
            return Estimate(np.array([np.inf]), np.zeros(1), np.zeros(1))
        if order not in self._moments:
            listing, vectors = self._listing()
            first, *others = (self._moment(listing, x, order) for x in vectors)
            self._moments[order] = first.against(others[0]) if others else first
        return Estimate(*(part.copy() for part in self._moments[order]))

    def _moment(self, listing: Listing, x: Array, order: int) -> Estimate:
        solve, visits, ends = self._visits(listing, x, np.zeros(len(x), bool))
        terms = _moment_terms(solve, visits, np.ones(len(visits)), order, self.moves.discrete)
        if not np.isfinite(terms).all():
            return Estimate(np.array([np.inf]), np.zeros(1), np.zeros(1))
        lost = ends[:-1] @ listing.frontier + self.starts[0].missing
        return _number(terms.sum(), np.abs(terms).sum() * (1e-13 + lost * _FAR ** min(order, 2) * order**2))


class ByModes(Route):
    """Two neighbouring resolutions, which climb their ladder when a value needs it."""

    def __init__(self, listed: OnList) -> None:
        stopped, self.discrete = listed.moves.until(listed.until, []), listed.moves.discrete
        self._make: Callable[[], Compression] | None = partial(Compression, stopped, listed.starts, listed.stops)
        self._is_sure, self.paths, self._refusal = listed.is_sure, list[Path](), ""
        self._firsts, self._moments = WeakKeyDictionary[Path, Array](), dict[int, Estimate]()

    def __getstate__(self) -> dict[str, Any]:
        return {
            "discrete": self.discrete,
            "paths": self.paths,
            "_make": None,
            "_refusal": "",
            "_rungs": iter(()),
            "_moments": self._moments,
        }

    def _path(self, model: Modal, which: int) -> Path:
        x, ended = self.compression.vector(model, which)
        path = Path(model, x, self.compression.starts[0].missing, ended, True)
        path.going, self._firsts[path] = float(x @ model.system.mass), x
        return path

    def _run(self, path: Path, floor: float) -> None:
        while not path.stretches or path.log_going > floor:  # each pass pays from the path's budget
            if path.model is not None and path.time * path.model.system.speed > _LONGEST:
                raise ConvergenceError("the passage is too rare for modes, or may never come")
            path.advance()

    def _ready(self) -> list[Path]:
        if len(self.paths) < 2 and not self._refusal and self._make is not None:
            try:
                self.compression = self._make()
                self.compression.calibrate(lambda model: self._calibrate(self._path(model, 0)))
                self._rungs = self.compression.ladder()
                self.paths = [
                    self._path(self.compression.model(rung), rung % 2)
                    for rung in (next(self._rungs), next(self._rungs))
                ]
            except (QToeplitzError, StopIteration) as error:
                if isinstance(error, ValueError):
                    raise
                self._refusal = str(error) or "their ladder is too short"
        if len(self.paths) < 2:
            raise ConvergenceError(self._refusal or "this is a copy")
        return self.paths

    def _calibrate(self, path: Path) -> None:
        self._run(path, math.log(1e-4))

    def refine(self, needed: bool) -> bool:
        if len(self.paths) < 2 or self.paths[1].cost > (MAX_COST / 4 if needed else _SPARE_COST):
            return False
        try:
            rung = next(self._rungs)
            self.paths = [self.paths[1], self._path(self.compression.model(rung), rung % 2)]
        except (TooLargeError, StopIteration):
            return False
        return True

    def curve(self, row: int, times: Array, floor: float) -> Estimate:
        coarse, fine = (_curve(path, row, times, max(floor, _NOISE), lambda: None) for path in self._ready())
        return fine.against(coarse).plus(Estimate.of(np.zeros(len(times)), np.full(len(times), 1e-16)))

    def _moment(self, path: Path, order: int) -> Estimate:
        """By solves if the mean is surely finite. Else it is the integral of the chance of going on, or its sum."""
        system = path.model and path.model.system
        if system and system.solver_cost(0) < MAX_COST / 4 and self._is_sure():
            solve, path.cost = system.solver(0), path.cost + system.solver_cost(0) / 4
            terms = _moment_terms(solve, solve(self._firsts[path]), system.mass, order, self.discrete)
            return _number(terms.sum(), np.abs(terms).sum() * (1e-13 + EPS * system.speed * terms.sum() ** (1 / order)))
        self._run(path, -30.0)
        edges = np.array([stretch.start for stretch in path.stretches] + [path.time])
        if self.discrete:
            if path.time > 2**22:
                raise TooLargeError("the passage is too long to sum its steps")
            t = np.arange(path.time)
            weights = (t + 1) ** order - t**order
        else:
            edges = np.union1d(edges, edges[1] / 2.0 ** np.arange(1, 8))
            nodes, weights = np.polynomial.legendre.leggauss(40)
            t = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
            weights = (np.diff(edges)[:, None] * weights / 2).ravel() * order * t ** (order - 1)
        values, errors = path.curve(t)[0].plain()
        return _number(weights @ values, weights @ errors + math.exp(max(path.log_going, _NOISE)) * path.time**order)

    def moment(self, order: int) -> Estimate:
        if self._make is None and order in self._moments:
            return self._moments[order]
        paths = self._ready()
        if order:
            coarse, fine = (self._moment(path, order) for path in paths)
            found = fine.against(coarse)
        elif self._make is not None and self._is_sure():
            found = _number(1.0, 0.0)
        else:
            self._run(paths[1], -30.0)
            found = _number(1.0, math.exp(paths[1].log_going))
        self._moments[order] = Estimate(*(part.copy() for part in found))
        return found
