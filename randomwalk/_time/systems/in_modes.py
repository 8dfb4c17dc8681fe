"""A chain whose rates settle, with every counter in modes, at ever finer resolutions."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from functools import cache, partial

import numpy as np

from qtoeplitz import NotApplicableError, TooLargeError
from qtoeplitz._base import Array, cached_property

from ..._calls import MoveFunction
from ..._laws import ChainLaw
from ..._model import Values
from ..._reading import SearchFromLaw
from ..._solvers import MODE_COUNTS, ModesProblem, RefinableSolution, natural, resolution
from ..._spaces import Basis, Levels, Resolution, Solution, products
from ..._sums import MatrixGeometric, Step
from .mode_system import ModeSystem
from .projection import modes_of_sequence, modes_of_values
from .starts import Span, Start, mapped_together
from .system import Model

#: The most numbers in one vector of modes.
_MAX_SIZE = 2**18
#: The lengths of the tails are taken from where at least this much of the chain still goes on.
_LEAST_GOING = 1e-5
_CHUNK = 2**22
#: Tilted modes start dense, so that a few refinements reach rounding.
_TILTED_STEPS = 4
#: A start from one solve with a larger error than this cannot be taken for exact.
_ROUGH = 1e-7


class ModeModel(Model):
    """The system at one resolution. As it is followed, it records for each counter what a better one would need.

    ``far`` is three times one plus the length of the counter's tail, as `resolution` takes it. ``narrowness`` is the
    counter's mean over its standard deviation, which is large for a pulse that travels.
    """

    system: ModeSystem

    def __init__(self, system: ModeSystem) -> None:
        self.system, self.far, self.narrowness = system, np.full(len(system.bases), 3.0), np.zeros(len(system.bases))

    def accepts(self, x: Array, absorbed: float) -> bool:
        system = self.system
        if x @ system.mass > _LEAST_GOING * absorbed:
            for axis, basis in enumerate(system.bases):
                others = tuple(k for k in range(len(system.shape)) if k != axis + 1)
                marginal = (x * system.mass).reshape(system.shape).sum(axis=others) / basis.mass
                total, _, first, second = basis.columns.moments(basis.boundary) @ marginal
                if first > 1e-9 * total > 0 and second > 0:
                    self.far[axis] = max(self.far[axis], 3 * (1 + second / first))
                    mean, variance = first / total, (2 * second + first) / total - (first / total) ** 2
                    beyond = mean - (basis.explicit - basis.boundary)
                    self.narrowness[axis] = max(self.narrowness[axis], beyond / math.sqrt(max(variance, mean)))
        return True

    def solution(self, x: Array) -> Solution:
        """A vector as a law, with the first counter as the level."""
        (first, *rest), shape = self.system.bases, self.system.shape
        matrix, columns = np.moveaxis(x.reshape(shape), 1, 0).reshape(len(first), -1), first.columns
        step = Step(columns.step.matrix, np.arange(matrix.shape[1]), None, matrix[columns.step.index])
        levels = Levels(MatrixGeometric(columns.head @ matrix, columns.start, step), 0, 0.0)
        return Solution(levels, shape[0], range(len(shape) - 1), rest, signed=True)


class ChainInModes:
    """The table of a chain's rates from some starts, and its systems in modes. It ends where ``stops`` holds."""

    def __init__(self, moves: MoveFunction, starts: list[Start], stops: Callable[[Values], bool] | None = None) -> None:
        moves.require_unchanged()
        start, self.starts, self.discrete = starts[0], starts, moves.discrete
        if len(starts) == 1 and start.missing + start.relative > _ROUGH:
            raise NotApplicableError("the law at the start is only roughly known, and only a list carries its error on")
        tops = {
            k: int(values[chances > start.noise].max(initial=0)) for k, (values, chances) in start.marginals.items()
        }
        (search := SearchFromLaw(moves, start.likely, start.seeds, tops)).from_zero = stops is None
        layout = search.explore()
        if layout is None or not layout.frame.axes:
            raise NotApplicableError("the chain's rates never settle, or it has no counter")
        self.frame, self.table = frame, table = layout[:2]
        self.target = np.zeros(table.shape, bool)
        for phase, *cell in np.argwhere(table.alive).tolist() if stops else ():
            self.target[phase, *cell] = stops(frame.state(phase, tuple(cell)))  # type: ignore[misc]
        self.terms = products(table)
        profiles = [self._profile(axis) for axis in range(len(frame.axes))]
        self.far = np.array([far for _, far in profiles])
        self.narrowness, count = np.zeros(len(profiles)), len(profiles)
        self._problem = ModesProblem(
            table, (0, *(rough for rough, _ in profiles)), (math.inf,) * count, tuple(range(count))
        )

    def _points(self, start: Start) -> tuple[Array, Array]:
        """The phase and counters of each state that is no part of a term, and its probability."""
        points = start.listed if self.frame.fold.steps else start.points
        found = [(place, p) for state, p in points.items() if (place := self.frame.locate(state)) is not None]
        return np.array([place for place, _ in found], int).reshape(-1, len(self.table.shape)), np.array(
            [p for _, p in found]
        )

    @cached_property
    def _located(self) -> list[tuple[Array, Array]]:
        return [self._points(start) for start in self.starts]

    def _profile(self, axis: int) -> tuple[int, float]:
        """Up to which value a counter's starting law is too uneven for modes, and ``far`` for the rest of it."""
        if self.frame.fold.steps:
            values, chances = self._located[0][0][:, axis + 1], self._located[0][1]
        else:
            values, chances = self.starts[0].marginals[self.frame.axes[axis]]
            values = values - self.frame.phases[0][self.frame.axes[axis]]
        if values.max() > 2**24:
            raise TooLargeError("the chain starts too far out for modes")
        law: Array = np.bincount(values.clip(0), chances)
        period = self.table.periods[axis]
        law = np.convolve(law, np.ones(period))[: len(law) + 1] if period > 1 else law
        with np.errstate(all="ignore"):
            bends = np.abs(np.diff(np.log(np.pad(law.clip(1e-300), (1, 2), constant_values=1e-300)), 2))[: len(law)]
        rough = int(np.flatnonzero((law > 1e-9) & (bends > 0.2)).max(initial=0))
        excess = (np.arange(len(law)) - rough).clip(0)
        length = (excess * (excess - 1) / 2) @ law / max(excess @ law, 1e-9)
        # A start at one value spreads over some more before its law is smooth.
        return rough + int(3 * math.sqrt(max(rough - 3, 0))), 3 * (1 + max(length, 1.0))

    def deeper(self, tail: float) -> "ChainInModes":
        """The same, with a starting law that is cut off at this tail, if the limits allow."""
        if (deeper := self.starts[0].deeper) is not None:
            with suppress(TooLargeError):
                (other := copy(self)).starts = deeper(tail)
                other._located = [other._points(start) for start in other.starts]
                return other
        return self

    def stages(self, tilt: float = 0.0) -> Iterator[int]:
        """The steps of refinement, counted from the number of modes that the lengths of the tails suggest."""
        return iter(range(_TILTED_STEPS) if tilt else range(1, len(MODE_COUNTS) - min(natural(self.far).stages)))

    def _resolution(self, axis: int, stage: int, tilt: float) -> Resolution:
        far = self.far[axis]
        if tilt:
            decay = math.log1p(3 / (far - 3))
            found = resolution(self._problem, axis, stage, 3 + 3 / ((1 - tilt) * decay))._replace(tilt=tilt * decay)
        else:
            found = resolution(self._problem, axis, natural(self.far).stages[axis] + stage, far, True)
        # A pulse that travels needs poles as close as it is narrow.
        return found._replace(spacing=found.spacing / max(self.narrowness[axis] / 1.5, 1))

    def model(self, stage: int, tilt: float = 0.0) -> ModeModel:
        """The system at a stage. With a ``tilt`` it holds the law times exp(tilt d n), where exp(-d n) is its decay.

        The errors of modes are absolute, so a tilt makes them smaller far out, where the long passages start.
        """
        held = [self._resolution(axis, stage, tilt) for axis in range(len(self.far))]
        size = self.table.phases * math.prod(found.size for found in held)
        if size > _MAX_SIZE or max(self.table.phases, *(found.size for found in held)) > 2000:
            raise TooLargeError(f"the modes would need vectors of {size:,} numbers; the limit is {_MAX_SIZE:,}")
        bases = [Basis(found, boundary, 0) for found, boundary in zip(held, self.table.boundary, strict=True)]
        return ModeModel(ModeSystem(self.table, self.terms, bases, self.target, self.discrete))

    def vector(self, model: ModeModel, which: int) -> tuple[Array, float]:
        """One of the starts in modes, and its probability of being in the target."""
        system, frame, which = model.system, self.frame, min(which, len(self.starts) - 1)
        x, (places, chances) = np.zeros(system.shape), self._located[which]
        for part in np.array_split(np.arange(len(chances)), 1 + len(chances) * math.prod(system.shape[2:]) // _CHUNK):
            for phase in np.unique(places[part, 0]).tolist():
                here = part[places[part, 0] == phase]
                first, *rest = map(modes_of_values, system.bases, places[here, 1:].T)
                product = chances[here, None]
                for rows in rest:
                    product = (product[:, :, None] * rows[:, None]).reshape(len(here), -1)
                x[phase] += (first.T @ product).reshape(system.shape[1:])

        def in_modes(span: Span, weights: Array) -> Array:
            if (k := span.coordinate) not in frame.axes:
                return weights
            low = int(span.values[0]) - frame.phases[0][k]
            return modes_of_sequence(system.bases[frame.axes.index(k)], max(low, 0), weights[..., max(-low, 0) :])

        single = cache(lambda k, value: in_modes(Span(k, np.array([value]), None), np.ones(1)))
        for term, tensor in mapped_together([] if frame.fold.steps else self.starts[which].terms, in_modes):
            order = list(spans := {span.coordinate: span for span in term.spans})
            for k in set(frame.axes) - set(spans):
                tensor = np.multiply.outer(tensor, single(k, term.state[k]))
                order.append(k)
            bounded = [k for k in spans if k not in frame.axes]
            tensor = tensor.transpose([order.index(k) for k in (*bounded, *frame.axes)])
            for index in np.ndindex(tensor.shape[: len(bounded)]):
                known = {k: int(spans[k].values[i]) for k, i in zip(bounded, index, strict=True)}
                known |= {k: frame.phases[0][k] for k in frame.axes}
                if (
                    place := frame.locate(tuple(known.get(k, label) for k, label in enumerate(term.state)))
                ) is not None:
                    x[place[0]] += tensor[index]
        x = x.ravel()
        return x * system.going, float(x @ (system.whole * system.target))

    def law(self, fine: Solution, coarse: Solution, tol: float, residual: float = 0.0) -> ChainLaw:
        """The law that two resolutions have given."""
        source = RefinableSolution(fine, coarse, tol)
        source.residual, source.resolution = residual, 1e-14
        return ChainLaw("modes", self.frame, source)

    def calibrate(self, run: Callable[[ModeModel], object]) -> ModeModel:
        """Find the lengths of the tails, by coarse runs that each use those of the last. Return the last."""
        least = self.narrowness
        for _ in range(8):
            run(model := self.model(0))
            before = self.far, self.narrowness.clip(1.5)
            self.far = np.maximum(model.far.clip(max=16 * self.far), self.far)
            self.narrowness = np.maximum(model.narrowness.clip(max=4 * before[1]), least)
            if (self.far <= 1.3 * before[0]).all() and (self.narrowness <= 1.2 * before[1]).all():
                break
        return model

    def calibrate_until(self, end: float, run: Callable[[ModeModel, float], object]) -> None:
        """Calibrate on ever longer horizons, since modes that are too short for an outward drift blow up."""
        speed, last = self.table.totals.max(), self.far
        horizon = end / 4 ** int(math.log(end * speed / 100 + 1, 4))
        for _ in range(600):
            seen = self.calibrate(partial(run, horizon=math.ceil(horizon) if self.discrete else horizon))  # type: ignore[call-arg]
            if horizon >= end:
                return
            # A pulse that travels will be four times as far and twice as narrow. One that only spreads is not.
            travels, grew = (seen.far > 2.6 * last) & (seen.narrowness > 1.5), (seen.far > 1.1 * last).any()
            last, self.far = np.maximum(seen.far, last), self.far * (1 + 2.6 * travels)
            self.narrowness = np.maximum(self.narrowness, np.minimum(seen.narrowness, self.narrowness) * 2 * travels)
            horizon = min(horizon * (4 if grew else 256), end)
