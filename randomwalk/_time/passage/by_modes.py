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
from ..systems import ENDED, GOING, MAX_COST, ChainInModes, Cost, ModeModel, Path, refusal_of
from .renewal import Renewal
from .routes import COPY_ONLY, Route, follow, infinite, moment_terms

#: Sums of modes are not followed below the exponential of this, or of twice this if they are tilted.
_LOG_NOISE = -35.0
#: After this many moves rounding has spoilt the modes.
_MAX_MOVES = 1e9
#: A refinement that the tolerance does not need is made only while the last one cost less than this.
_SPARE_COST = 2e8
#: The mean of a cost is summed on a window too if its closed form misses this.
_COST_TOL = 1e-7
#: A threshold up to this value is too near to hide a slow region.
_NEAR = 4
#: The tilts to try, as shares of each counter's rate of decay, and the tails at which a starting law is then cut off.
#: Counters that rise together bear less tilt; a half they always bear, by the Cauchy-Schwarz inequality. A tilt
#: magnifies the step at the cut, and also the rounding before it, so the cut must be neither near nor very far.
_TILTS = ((0.8, 1e-42), (0.6, 1e-32), (0.45, 1e-28))
#: A tilt is too strong if the modes of the start, which are orthonormal, are longer than this.
_MAX_NORM = 10.0


class ByModes(Route):
    """Two neighbouring resolutions, which are refined when a value needs it. A ``cost`` weighs its mean."""

    def __init__(
        self, make_chain: Callable[[], ChainInModes], renewal: Renewal, tilt: float = 0.0, cost: Cost | None = None
    ) -> None:
        self._cost = cost
        self._make_chain: Callable[[], ChainInModes] | None = make_chain
        self._renewal, self.tilt, self.paths, self._refusal = renewal, tilt, list[Path](), ""
        self._start_vectors, self._known = WeakKeyDictionary[Path, Array](), dict[int | str, Estimate]()

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: vars(self)[name] for name in ("paths", "tilt", "_known")}
        return kept | {"_make_chain": None, "_refusal": "", "_stages": iter(())}

    def tilted(self) -> "list[ByModes]":
        """Routes for tails that are too small for this one. With three counters they would cost too much."""
        if self._make_chain is None or self._cost or refusal_of(self._ready) or len(self.chain.far) > 2:
            return []
        return [ByModes(partial(self.chain.deeper, tail), self._renewal, tilt) for tilt, tail in _TILTS]

    def _path(self, model: ModeModel, which: int) -> Path:
        x, ended = self.chain.vector(model, which)
        if self.tilt and not np.linalg.norm(x) < _MAX_NORM:
            raise ConvergenceError("the starting law has too long a tail for the modes to resolve this far tail")
        path = Path(model, x, self.chain.starts[0], ended, True)
        path.going, self._start_vectors[path] = float(x @ model.system.mass), x
        return path

    def _run(self, path: Path, floor: float) -> None:
        while not path.stretches or path.log_going > floor:  # each pass pays from the path's budget
            if path.model is not None and path.time * path.model.system.speed > _MAX_MOVES:
                raise ConvergenceError("the passage is too rare for modes, or may never come")
            path.advance()

    def _finer_path(self) -> Path:
        """At the next resolution. Neighbours start from different solves of a starting law."""
        stage = next(self._stages)
        return self._path(self.chain.model(stage, self.tilt), stage % 2)

    def _ready(self) -> list[Path]:
        if len(self.paths) < 2 and not self._refusal and self._make_chain is not None:
            try:
                self.chain = self._make_chain()
                if not self.tilt:
                    self.chain.calibrate(lambda model: self._run(self._path(model, 0), math.log(1e-4)))
                self._stages = self.chain.stages(self.tilt)
                self.paths = [self._finer_path(), self._finer_path()]
            except (QToeplitzError, StopIteration) as error:
                if isinstance(error, ValueError):
                    raise
                self._refusal = str(error) or "the chain's tails are too long for modes"
        if len(self.paths) < 2:
            raise ConvergenceError(self._refusal or COPY_ONLY)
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

    def _slow_region_probe(self, path: Path) -> Array | None:
        """The uniform law on the states before the thresholds, if those are far out.

        Modes do not see a chance of 1e-16, which still counts in a moment if it leads to where the chain lingers.
        """
        assert isinstance(path.model, ModeModel)
        system, boundary = path.model.system, self.chain.table.boundary
        if max(boundary) <= _NEAR:
            return None
        probe = np.zeros(system.shape)
        probe[:, *(slice(value + 1) for value in boundary)] = 1
        return probe.ravel() * system.going / max(float(probe.ravel() @ system.going), 1)

    def _moment(self, path: Path, order: int) -> Estimate:
        """By linear solves if the mean is surely finite, and else as an integral or a sum of the tail."""
        if path.model is None:
            raise TooLargeError(COPY_ONLY)
        system = path.model.system
        if system.solver_cost(0) < MAX_COST / 4 and self._renewal.has_finite_mean:
            solve, path.cost = system.solver(0), path.cost + system.solver_cost(0) / 4
            terms = moment_terms(solve, solve(self._start_vectors[path]), system.mass, order, system.discrete)
            error = np.abs(terms).sum() * (1e-13 + EPS * system.speed * abs(terms.sum()) ** (1 / order))
            if (probe := self._slow_region_probe(path)) is not None:
                error += EPS * np.abs(moment_terms(solve, solve(probe), system.mass, order, system.discrete)).sum()
            return Estimate.one(terms.sum(), error)
        if (probe := self._slow_region_probe(path)) is not None:
            self._run(Path(path.model, probe, self.chain.starts[0], curves=True), -30.0)
        self._run(path, -30.0)
        edges = np.array([stretch.start for stretch in path.stretches] + [path.time])
        if system.discrete:
            if path.time > 2**22:
                raise TooLargeError("the passage takes too many steps to sum; take a nearer target")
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

    def _mean_cost(self, paths: list[Path], cost: Cost) -> Estimate:
        """The mean of a cost over the time before the passage."""
        solutions = []
        for path in reversed(paths):
            model = path.model
            assert isinstance(model, ModeModel)
            if not (self._renewal.has_finite_mean and model.system.solver_cost(0) < MAX_COST / 4):
                raise ConvergenceError("the mean time may be infinite, or there are too many modes to solve for it")
            times = model.system.solver(0)(self._start_vectors[path])
            solutions.append(model.solution(times / (times @ model.system.mass or 1)))
        found, size = cost.mean(self.chain.law(solutions[0], solutions[1], _COST_TOL))
        return found.beside(size)

    def _remembered(self, key: int | str, compute: Callable[[list[Path]], Estimate]) -> Estimate:
        """Each value is computed again, since the modes may have been refined, but is kept for a copy."""
        if self._make_chain is not None:
            self._known[key] = compute(self._ready())
        if key not in self._known:
            raise TooLargeError(COPY_ONLY)
        return Estimate(*(part.copy() for part in self._known[key]))

    def moment(self, order: int) -> Estimate:
        def compute(paths: list[Path]) -> Estimate:
            if self._renewal.has_infinite_mean and not self._cost:
                return infinite()
            share = self._mean_cost(paths, self._cost) if self._cost else None
            coarse, fine = (self._moment(path, order) for path in paths)
            return fine.against(coarse).times(share) if share else fine.against(coarse)

        return self._remembered(order, compute)

    def chance(self, of_ending: bool) -> Estimate:
        def compute(paths: list[Path]) -> Estimate:
            if self._renewal.has_finite_mean:
                return Estimate.one(float(of_ending), 0.0)
            self._run(paths[1], -30.0)
            return Estimate.one(float(of_ending), math.exp(paths[1].log_going))

        return self._remembered("ends" if of_ending else "never ends", compute)
