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
from ..systems import ENDED, GOING, MAX_COST, Compression, Modal, Path, attempt
from .routes import Route, follow, moment_terms

#: Sums of modes are not followed below the exponential of this, or of twice this if they are tilted.
_LOG_NOISE = -35.0
#: After this many moves rounding has spoilt the modes.
_MAX_MOVES = 1e9
#: A refinement that the tolerance does not need is made only while the last one cost less than this.
_SPARE_COST = 2e8
#: The tilts to try, as shares of each counter's rate of decay, and the tails at which a starting law is then cut off.
#: Counters that rise together bear less tilt; a half they always bear, by the Cauchy-Schwarz inequality. A tilt
#: magnifies the step at the cut, and also the rounding before it, so the cut must be neither near nor very far.
_TILTS = ((0.8, 1e-42), (0.6, 1e-32), (0.45, 1e-28))
#: A tilt is too strong if the modes of the start, which are orthonormal, are longer than this.
_MAX_NORM = 10.0


class ByModes(Route):
    """Two neighbouring resolutions, which are refined when a value needs it."""

    def __init__(self, compress: Callable[[], Compression], is_sure: Callable[[], bool], tilt: float = 0.0) -> None:
        self._compress: Callable[[], Compression] | None = compress
        self._is_sure, self.tilt, self.paths, self._refusal = is_sure, tilt, list[Path](), ""
        self._firsts, self._moments = WeakKeyDictionary[Path, Array](), dict[int, Estimate]()

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: vars(self)[name] for name in ("paths", "tilt", "_moments")}
        return kept | {"_compress": None, "_refusal": "", "_finenesses": iter(())}

    def tilted(self) -> "list[ByModes]":
        """Routes for tails that are too small for this one. With three counters they would cost too much."""
        if self._compress is None or attempt(self._ready) or len(self.compression.far) > 2:
            return []
        return [ByModes(partial(self.compression.deeper, tail), self._is_sure, tilt) for tilt, tail in _TILTS]

    def _path(self, model: Modal, which: int) -> Path:
        x, ended = self.compression.vector(model, which)
        if self.tilt and not np.linalg.norm(x) < _MAX_NORM:
            raise ConvergenceError("the tilt is too strong for the law at the start")
        path = Path(model, x, self.compression.starts[0], ended, True)
        path.going, self._firsts[path] = float(x @ model.system.mass), x
        return path

    def _run(self, path: Path, floor: float) -> None:
        while not path.stretches or path.log_going > floor:  # each pass pays from the path's budget
            if path.model is not None and path.time * path.model.system.speed > _MAX_MOVES:
                raise ConvergenceError("the passage is too rare for modes, or may never come")
            path.advance()

    def _finer_path(self) -> Path:
        """At the next resolution. Neighbours start from different solves of a starting law."""
        fineness = next(self._finenesses)
        return self._path(self.compression.model(fineness, self.tilt), fineness % 2)

    def _ready(self) -> list[Path]:
        if len(self.paths) < 2 and not self._refusal and self._compress is not None:
            try:
                self.compression = self._compress()
                if not self.tilt:
                    self.compression.calibrate(lambda model: self._run(self._path(model, 0), math.log(1e-4)))
                self._finenesses = self.compression.finenesses(self.tilt)
                self.paths = [self._finer_path(), self._finer_path()]
            except (QToeplitzError, StopIteration) as error:
                if isinstance(error, ValueError):
                    raise
                self._refusal = str(error) or "the tails are too long for them"
        if len(self.paths) < 2:
            raise ConvergenceError(self._refusal or "this is a copy")
        return self.paths

    def refine(self, needed: bool) -> bool:
        """Go to the next resolution, at a high cost only if that is ``needed``. Return whether it did."""
        if len(self.paths) < 2 or self.paths[1].cost > (MAX_COST / 4 if needed else _SPARE_COST):
            return False
        try:
            self.paths = [self.paths[1], self._finer_path()]
        except (TooLargeError, ConvergenceError, StopIteration):
            return False
        return True

    def curve(self, row: int, times: Array, floor: float) -> Estimate:
        floor = max(floor, _LOG_NOISE * (2 if self.tilt else 1))
        coarse, fine = (follow(path, row, times, floor, lambda: None) for path in self._ready())
        # Rounding that both share is absolute in the tilted law.
        size = np.abs(fine.plain()[0]).clip(math.exp(2 * _LOG_NOISE), 1) ** self.tilt if row != ENDED else 1.0
        return fine.against(coarse).plus(Estimate.of(np.zeros(len(times)), np.full(len(times), 1e-16) * size))

    def _moment(self, path: Path, order: int) -> Estimate:
        """By solves if the mean is surely finite. Else it is the integral of the chance of going on, or its sum."""
        if path.model is None:
            raise TooLargeError("a copy holds only what had been computed; ask the original")
        system = path.model.system
        if system.solver_cost(0) < MAX_COST / 4 and self._is_sure():
            solve, path.cost = system.solver(0), path.cost + system.solver_cost(0) / 4
            terms = moment_terms(solve, solve(self._firsts[path]), system.mass, order, system.discrete)
            return Estimate.one(
                terms.sum(), np.abs(terms).sum() * (1e-13 + EPS * system.speed * terms.sum() ** (1 / order))
            )
        self._run(path, -30.0)
        edges = np.array([stretch.start for stretch in path.stretches] + [path.time])
        if system.discrete:
            if path.time > 2**22:
                raise TooLargeError("the passage is too long to sum its steps")
            t = np.arange(path.time)
            weights = (t + 1) ** order - t**order
        else:
            edges = np.union1d(edges, edges[1] / 2.0 ** np.arange(1, 8))
            nodes, weights = np.polynomial.legendre.leggauss(40)
            t = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
            weights = (np.diff(edges)[:, None] * weights / 2).ravel() * order * t ** (order - 1)
        values, errors = path.curve(t)[GOING].plain()
        return Estimate.one(
            weights @ values, weights @ errors + math.exp(max(path.log_going, _LOG_NOISE)) * path.time**order
        )

    def moment(self, order: int) -> Estimate:
        if self._compress is None and order in self._moments:
            return self._moments[order]
        paths = self._ready()
        if order:
            coarse, fine = (self._moment(path, order) for path in paths)
            found = fine.against(coarse)
        elif self._compress is not None and self._is_sure():
            found = Estimate.one(1.0, 0.0)
        else:
            self._run(paths[1], -30.0)
            found = Estimate.one(1.0, math.exp(paths[1].log_going))
        self._moments[order] = Estimate(*(part.copy() for part in found))
        return found
