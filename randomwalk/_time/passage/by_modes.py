"""The law of a passage time with every counter in modes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from qtoeplitz import ConvergenceError, QToeplitzError, TooLargeError
from qtoeplitz._base import EPS, Array

from ..._sums import Estimate
from ..systems import MAX_COST, Compression, Modal, Path
from .on_list import OnList
from .routes import Route, follow, moment_terms

#: Sums of modes say nothing below the exponential of this, nor after this many moves.
_NOISE, _LONGEST = -35.0, 1e9
#: A fineness of the modes that the tolerance does not need is added only while the last cost less than this.
_SPARE_COST = 2e8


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
                    self._path(self.compression.model(fineness), fineness % 2)
                    for fineness in (next(self._rungs), next(self._rungs))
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
        """Climb one fineness, at a high cost only if that is ``needed``. Return whether it did."""
        if len(self.paths) < 2 or self.paths[1].cost > (MAX_COST / 4 if needed else _SPARE_COST):
            return False
        try:
            fineness = next(self._rungs)
            self.paths = [self.paths[1], self._path(self.compression.model(fineness), fineness % 2)]
        except (TooLargeError, StopIteration):
            return False
        return True

    def curve(self, row: int, times: Array, floor: float) -> Estimate:
        coarse, fine = (follow(path, row, times, max(floor, _NOISE), lambda: None) for path in self._ready())
        return fine.against(coarse).plus(Estimate.of(np.zeros(len(times)), np.full(len(times), 1e-16)))

    def _moment(self, path: Path, order: int) -> Estimate:
        """By solves if the mean is surely finite. Else it is the integral of the chance of going on, or its sum."""
        system = path.model and path.model.system
        if system and system.solver_cost(0) < MAX_COST / 4 and self._is_sure():
            solve, path.cost = system.solver(0), path.cost + system.solver_cost(0) / 4
            terms = moment_terms(solve, solve(self._firsts[path]), system.mass, order, self.discrete)
            return Estimate.one(
                terms.sum(), np.abs(terms).sum() * (1e-13 + EPS * system.speed * terms.sum() ** (1 / order))
            )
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
        return Estimate.one(
            weights @ values, weights @ errors + math.exp(max(path.log_going, _NOISE)) * path.time**order
        )

    def moment(self, order: int) -> Estimate:
        if self._make is None and order in self._moments:
            return self._moments[order]
        paths = self._ready()
        if order:
            coarse, fine = (self._moment(path, order) for path in paths)
            found = fine.against(coarse)
        elif self._make is not None and self._is_sure():
            found = Estimate.one(1.0, 0.0)
        else:
            self._run(paths[1], -30.0)
            found = Estimate.one(1.0, math.exp(paths[1].log_going))
        self._moments[order] = Estimate(*(part.copy() for part in found))
        return found
