"""The law just after an event: another law, weighed by the event's rate and carried along its moves.

Where tracing shows the event as linear moves at constant rates on some pieces, every measure is one of the
first law, and as accurate. Any other event is applied state by state.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import Array
from qtoeplitz._resources import single_thread

from .._discovery import Moves, check_function, normal
from .._structure import Frame, Values, is_whole
from .._tracing import Region, Trace, Traced, branches, some_point
from .chain_law import ChainLaw
from .expectation import fits, tiles, too_large
from .law import Law
from .source import Piece, Source
from .sums import LOG_UNDERFLOW, Estimate, Weights
from .tabled import tabled_law
from .variables import Variable

#: An event with more pieces than this in one phase is applied state by state.
_MAX_PIECES = 400


@dataclass(frozen=True)
class Form:
    """A linear function of the counters, with whole coefficients."""

    slopes: tuple[int, ...]
    constant: int

    def __call__(self, counters: Sequence[Any]) -> Any:
        return sum((a * x for a, x in zip(self.slopes, counters, strict=True) if a), self.constant)


class Leaf(NamedTuple):
    """A region in one phase of the root law, which counts ``weight`` times and leads to a state of labels and forms."""

    phase: int
    region: Region
    weight: float
    state: Values

    def at(self, counters: Sequence[Any]) -> Values:
        """The state to which some counters lead."""
        return tuple(x(counters) if type(x) is Form else x for x in self.state)


def _as_form(x: Any) -> Any:
    if type(x) is not Traced:
        hash(x)
        if isinstance(x, tuple | frozenset) and any(type(_as_form(part)) is Form for part in x):
            raise TypeError
        return x
    if (form := x.form()) is None or any(c % 1 for c in form):
        raise TypeError
    return Form(tuple(map(int, form[:-1])), int(form[-1]))


def leaves_of(law: Law) -> tuple[Law, list[Leaf]]:
    """The law that a solver gave, and the leaves that make this one of it."""
    if isinstance(law, _LawAfter):
        return law._root, law._leaves
    frame, trace = law._frame, Trace(len(law._frame.axes))
    counters = tuple(trace.variable(axis, 0) for axis in range(trace.count))
    states = (tuple(map(_as_form, frame.state(phase, counters))) for phase in range(len(frame.phases)))
    return law, [Leaf(phase, law._domains[phase], 1.0, state) for phase, state in enumerate(states)]


def _followed(leaf: Leaf, event: Moves, count: int) -> Iterator[Leaf | None]:
    """The leaves of the event's moves from one leaf, or None where tracing fails."""

    def call(trace: Trace, point: tuple[int, ...]) -> list[tuple[Values, float]] | None:
        found = event.traced(trace, leaf.at([trace.variable(axis, x) for axis, x in enumerate(point)]))
        moves = [(tuple(map(_as_form, target)), rate) for target, rate in found]
        plain = [(normal(target), rate) for target, rate in event(leaf.at(point))]
        return moves if [(leaf._replace(state=state).at(point), rate) for state, rate in moves] == plain else None

    for region, _, moves, pinned in branches(call, leaf.region, count, _MAX_PIECES):
        if pinned or moves is None:
            yield None
        else:
            yield from (Leaf(leaf.phase, region, leaf.weight * rate, state) for state, rate in moves)


@dataclass(frozen=True, eq=False)
class _LeafFrame(Frame):
    """Each phase is the state of a leaf. The counters are those of the root law, and no coordinate is one."""

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return _LeafFrame, (self.names, self.phases, self.axes)

    def state(self, phase: int, counters: Values) -> Values:
        return Leaf(0, (), 1, self.phases[phase]).at(counters)

    def counter(self, coordinate: int) -> None:
        return None

    def labels(self, coordinate: int) -> list[Any] | None:
        column = [phase[coordinate] for phase in self.phases]
        return None if Form in map(type, column) else column


class _Carried(Source):
    """The sums over the leaves of a root law, as shares of their total."""

    def __init__(self, root: Source, leaves: list[Leaf], count: int) -> None:
        self.root, self.leaves, self.tol, self.one = root.lenient(), leaves, root.tol, {(0,) * count: 1}
        self.total = self._gross([[Piece(k, (), self.one) for k in range(len(leaves))]], LOG_UNDERFLOW)

    def _gross(self, functions: Sequence[Sequence[Piece]], floor: float) -> Estimate:
        def carried(piece: Piece) -> Piece:
            phase, region, weight, _ = self.leaves[piece.phase]
            return Piece(phase, (*region, *piece.region), {p: c * weight for p, c in piece.polynomial.items()})

        return self.root.integrals([list(map(carried, function)) for function in functions], floor)

    def integrals(self, functions: Sequence[Sequence[Piece]], floor: float = LOG_UNDERFLOW) -> Estimate:
        return self._gross(functions, floor + self.total.log_value()[0]).times(self.total.reciprocal())

    def sums(self, weights: Sequence[Weights], phases: Array | None = None, floor: float = LOG_UNDERFLOW) -> Estimate:
        """Sums by leaf alone, which is all that is asked, as no coordinate is a counter."""
        assert phases is not None
        if phases.dtype.kind == "i":
            return self.integrals([[Piece(k, (), self.one)] for k in phases.tolist()], floor)
        terms = enumerate(phases.tolist())
        return self.integrals([[Piece(k, (), dict.fromkeys(self.one, c)) for k, c in terms if c]], floor)

    def entries(self, phases: Array, counters: Sequence[Array], errors: bool, floor: float = LOG_UNDERFLOW) -> Estimate:
        own, weights = (np.array([leaf[k] for leaf in self.leaves])[phases] for k in (0, 2))
        found = self.root.entries(own, counters, errors, floor)
        return found.times(Estimate.of(weights, 0 * weights)).times(self.total.reciprocal())

    def decay_rate(self, axis: int) -> tuple[float, float]:
        return self.root.decay_rate(axis)


class _LawAfter(ChainLaw):
    _root: Law
    _leaves: list[Leaf]

    def __init__(self, root: Law, leaves: list[Leaf]) -> None:
        frame = _LeafFrame(root.names, [leaf.state for leaf in leaves], root._frame.axes)
        source, edges = _Carried(root._source, leaves, len(frame.axes)), getattr(root, "_edges", {})
        if not (total := source.total.plain()[0][0]) > source.total.plain()[1][0]:
            raise _never()
        heaviest = max(leaf.weight for leaf in leaves) / total
        edges = {k: mass * heaviest for k, mass in edges.items()}
        resolution = root._resolution * max(heaviest, 1)
        super().__init__(frame, None, source, root.method, root.iterations, root.residual, resolution, edges)
        self._set(_root=root, _leaves=leaves)

    @cached_property
    def _domains(self) -> list[Region]:  # type: ignore[override]
        return [leaf.region for leaf in self._leaves]

    def _end(self, axis: int) -> float:
        return self._root._end(axis)

    def _counter(self, axis: int) -> Variable:
        return self._root._counter(axis)

    def _occur(self, phases: Array, counters: list[Array]) -> Array:
        inside = np.ones(len(phases), bool)
        for k, leaf in enumerate(self._leaves):
            here = np.flatnonzero(phases == k)
            for *slopes, constant in leaf.region:
                inside[here] &= Form(tuple(slopes), constant)([x[here] for x in counters]) >= 0
        if isinstance(self._root, ChainLaw):
            inside &= self._root._occur(np.array([leaf.phase for leaf in self._leaves])[phases], counters)
        return inside

    def _leading_to(self, state: Values) -> Iterator[Piece]:
        count = len(self._frame.axes)
        for k, leaf in enumerate(self._leaves):
            pairs = list(zip(leaf.state, state, strict=True))
            if all(is_whole(x) if type(own) is Form else own == x for own, x in pairs):
                lines = [(*own.slopes, own.constant - int(x)) for own, x in pairs if type(own) is Form]
                region = (*lines, *(tuple(-c for c in line) for line in lines))
                if (point := some_point((*leaf.region, *region), count)) is not None:
                    if np.linalg.matrix_rank(np.array([(0,) * (count + 1), *lines], float)[:, :-1]) == count:
                        units = [(*(int(j == axis) for j in range(count)), -x) for axis, x in enumerate(point)]
                        region = (*units, *(tuple(-c for c in line) for line in units))
                    yield Piece(k, region, {(0,) * count: 1})

    @single_thread
    def _entries(
        self, state: tuple[Any, ...], named: dict[str, Any], errors: bool, floor: float
    ) -> tuple[Estimate, tuple[int, ...]]:
        states, shape = self._states(state, named)
        functions = [list(self._leading_to(found)) for found in states]
        result, some = Estimate.zeros(len(states)), np.flatnonzero([bool(pieces) for pieces in functions])
        if len(some):  # an entry has an absolute error, so no solve is refined for it
            result.put(some, self._source.integrals([functions[k] for k in some], 1.0))
        return result, shape


def _never() -> InvalidInputError:
    return InvalidInputError(
        "the event never happens under this law, or too rarely to tell; it must yield (next state, rate) pairs"
    )


def _listed(law: Law) -> tuple[list[Values], Array, Array, float]:
    """The states of a law with their probabilities and errors, and the probability of the others."""
    if not law._frame.axes:
        return law._frame.phases, *law._phase_chances(0.0).plain(), law._slack + law._unseen(None)
    for tail in (max(tail, law._resolution) for tail in (1e-30, 1e-20, 1e-15, 1e-11)):
        if fits(window := law._extent(tail), 16 * len(law._frame.phases) * (1 if tail >= 1e-15 else 16)):
            break
    else:
        raise too_large(window, 16 * len(law._frame.phases))
    parts = []
    for counters in tiles((0,) * len(window), window):
        if isinstance(law, ChainLaw):
            parts.append(law._terms(lambda *state: state, counters, True))
        else:
            m, n = (k.ravel() for k in counters)
            states = np.fromiter(zip(m.tolist(), n.tolist(), strict=True), object)
            parts.append((states, *law._source.entries(0 * m, [m, n], True).plain()))
    states, chances, errors = map(np.concatenate, zip(*parts, strict=True))
    return states.tolist(), chances, errors, len(window) * tail + law._unseen(None)


@single_thread
def law_after(law: Law, function: Callable[..., Any]) -> ChainLaw:
    """The law just after the event that a function describes."""
    if isinstance(law, ChainLaw):
        check_function(function, law.names, "event")
    event, count = Moves(function, len(law.names), False, "event", law.names), len(law._frame.axes)
    if count:
        root, leaves = leaves_of(law)
        found = [new for leaf in leaves for new in _followed(leaf, event, count)]
        if None not in found:
            if not found:
                raise _never()
            return _LawAfter(root, [leaf for leaf in found if leaf is not None])
    states, chances, errors, missing = _listed(law)
    numbers, rows, fastest = dict[Values, int](), [], 0.0
    for k in np.flatnonzero(chances > 0).tolist():
        moves = event(states[k])
        rows += [(k, numbers.setdefault(normal(target), len(numbers)), rate) for target, rate in moves]
        fastest = max(fastest, math.fsum(rate for _, rate in moves))
    if not rows:
        raise _never()
    sources, targets, rates = map(np.array, zip(*rows, strict=True))
    values, errors = (np.bincount(targets, part[sources] * rates) for part in (chances, errors))
    total, frame = values.sum(), Frame(law.names, list(numbers), ())
    whole = [k for k in range(len(law.names)) if missing > law._slack and type(frame.phases[-1][k]) is int]
    errors = (errors + values * (errors.sum() / total)) / total
    return tabled_law(frame, values / total, errors, 2 * missing * fastest / total, whole, law.method, law._source.tol)
