"""The law of a passage time on listed states."""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from qtoeplitz import ConvergenceError, TooLargeError
from qtoeplitz._base import Array, cached_property

from ..._calls import MoveFunction
from ..._listing import Decoded
from ..._model import Values, cell_graph, reached
from ..._reading import Generator
from ..._solvers import Problem
from ..._sums import Estimate
from ..systems import FIRST, Listed, Listing, Path, Start, check_start
from .routes import Route, follow, moment_terms

#: A list with fewer states than this is short.
_SHORT = 5000
#: What is lost at the frontier may count this many times more in a moment than in a probability, for each order.
_FAR = 300.0


class OnList(Route):
    """With no subtraction, so that rare events keep their accuracy."""

    def __init__(
        self, moves: MoveFunction, starts: list[Start], until: Callable[..., Any], stops: Callable[[Values], bool]
    ) -> None:
        self.moves, self.starts, self.until, self.stops = moves, starts, until, stops
        (self.most, self.budget), self.paths = FIRST, list[Path]()
        self._moments: dict[int, Estimate] = {}
        self._refused, self._depth, self.is_exact = -1, -20.0, not starts[0].noise

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: vars(self)[name] for name in ("paths", "_moments", "is_exact")}
        return kept | {"starts": [], "most": 0, "budget": 0, "_refused": -1}

    def _listing(self) -> tuple[Listing, list[Array]]:
        if not self.starts:
            raise TooLargeError("a copy holds only what had been computed; ask the original")
        check_start(self.starts[0], self.most)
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
            Path(listing, x * ~listing.target, start, float(x @ listing.target), True)
            for x, start in zip(vectors, self.starts, strict=True)
        ]

    def _read(self, paths: list[Path], row: int, times: Array, floor: float) -> Estimate:
        for path in paths:
            path.budget = self.budget
        first, *others = (follow(path, row, times, floor, self._ending) for path in paths)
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
    def _renewal(self) -> Problem | None:
        """The chain that starts again at each passage. Its drifts tell whether passages come, and how soon."""
        start = self.starts[0]
        seed = next(itertools.filterfalse(self.stops, start.likely), None)
        seed = next(itertools.filterfalse(self.stops, start.listed)) if seed is None else seed
        try:
            problem = Problem(Generator.of_function(self.moves.until(self.until, [(seed, 1.0)]), seed))
            return problem if problem.stability is not None else None
        except TooLargeError:
            return None

    def is_sure(self) -> bool:
        """Whether the drifts show that the passage comes, after a time of finite mean."""
        return self._renewal is not None and bool(self._renewal.stability) and not self._lost_cells.any()

    @cached_property
    def _lost_cells(self) -> Array:
        """The cells from which no target can be reached."""
        if self._renewal is None or self._renewal.generator.layout is None:
            return np.zeros(1, bool)
        frame, table = self._renewal.generator.layout[:2]
        cells = np.argwhere(table.alive).tolist()
        targets = np.flatnonzero(table.alive)[[self.stops(frame.state(phase, tuple(cell))) for phase, *cell in cells]]
        return table.alive & ~reached(cell_graph(table).T.tocsr(), targets).reshape(table.shape)

    def _hopeless(self, states: list[Values]) -> Array:
        """Which states lie in such cells."""
        if self._renewal is None or self._renewal.generator.layout is None or not (lost := self._lost_cells).any():
            return np.zeros(len(states), bool)
        frame, table = self._renewal.generator.layout[:2]
        places = map(frame.locate, states)
        return np.array([p is not None and lost[p[0], *np.minimum(p[1:], table.boundary)] for p in places], bool)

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
            frontier, states = listing.frontier, Decoded(listing.listed.coding, listing.listed.rows)
            trapped = np.zeros(len(x), bool)
            if asked:
                trapped[frontier] = self._hopeless([states[k] for k in np.flatnonzero(frontier).tolist()])
            ends = self._visits(listing, x, trapped)[2]
            ending, arrived = ends[-1], ends[:-1] * (frontier & ~trapped)
            lost, never = arrived.sum(), ends[:-1] @ (~frontier | trapped)
            if lost <= listing.allowed() * (ending if len(x) < _SHORT else 1):
                return ending if never else 1.0, lost * bool(never), not never
            if asked and self._renewal is not None:
                kind, limits = self._renewal.stability.kind, self._renewal.generator.search.limits
                if kind == "null recurrent" and not never:
                    return 1.0, 0.0, False
                far = (
                    any(states[k][a] >= 2 * limits.get(a, 0) + 16 for a in self._renewal.generator.counters)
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
            self._moments[0] = Estimate.one(ending, error + self.starts[0].missing * (not finite))
            self._moments[-1] = Estimate.one(float(finite), 0.0)
        if order and not self._moments[-1].value[0]:
            return Estimate(np.array([np.inf]), np.zeros(1), np.zeros(1))
        if order not in self._moments:
            listing, vectors = self._listing()
            first, *others = (self._moment(listing, x, order) for x in vectors)
            self._moments[order] = first.against(others[0]) if others else first
        return Estimate(*(part.copy() for part in self._moments[order]))

    def _moment(self, listing: Listing, x: Array, order: int) -> Estimate:
        solve, visits, ends = self._visits(listing, x, np.zeros(len(x), bool))
        terms = moment_terms(solve, visits, np.ones(len(visits)), order, self.moves.discrete)
        if not np.isfinite(terms).all():
            return Estimate(np.array([np.inf]), np.zeros(1), np.zeros(1))
        lost = ends[:-1] @ listing.frontier + self.starts[0].missing
        return Estimate.one(terms.sum(), np.abs(terms).sum() * (1e-13 + lost * _FAR ** min(order, 2) * order**2))
