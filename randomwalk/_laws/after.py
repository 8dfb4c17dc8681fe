"""The law just after an event: another law, weighed by the event's rate and carried along its moves.

A condition, and the law just before an event, are events that stay where they are. Where tracing shows the event as
linear moves at constant rates on some pieces, every measure is one of the first law, and as accurate. Any other event
is applied to a list of states.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import Array, cached_property

from .._calls import MoveFunction, MoveReader, StateIndex, normal
from .._listing import Decoded, ListedFrame
from .._model import Frame, Values, is_whole
from .._sums import FULL_EFFORT, LOG_UNDERFLOW, SMALLEST, Estimate, Piece, Source, Weights
from .._tracing import Region, Trace, Traced, branches, checkpoints, some_point
from .listed import Listed, MadeSource, as_list, far_states, lines_out, merged
from .sample import SampleSource


@dataclass(frozen=True)
class LinearForm:
    """A linear function of the counters, with whole coefficients."""

    slopes: tuple[int, ...]
    constant: int

    def __call__(self, counters: Sequence[Any]) -> Any:
        return sum((a * x for a, x in zip(self.slopes, counters, strict=True) if a), self.constant)


class Outcome(NamedTuple):
    """A region in one phase of the first law, which counts ``weight`` times, and the state that it leads to."""

    phase: int
    region: Region
    weight: float
    state: Values

    def at(self, counters: Sequence[Any]) -> Values:
        """The state to which some counters lead."""
        return tuple(x(counters) if type(x) is LinearForm else x for x in self.state)


def _as_form(x: Any) -> Any:
    if type(x) is not Traced:
        hash(x)
        if isinstance(x, tuple | frozenset) and any(type(_as_form(part)) is LinearForm for part in x):
            raise TypeError
        return x
    if (form := x.form()) is None or any(c % 1 for c in form):
        raise TypeError
    return LinearForm(tuple(map(int, form[:-1])), int(form[-1]))


def outcomes_of(frame: Frame, source: Source) -> list[Outcome]:
    """The outcomes that make a law out of the one that a solver gave."""
    if isinstance(source, _SumsAfter):
        return source.outcomes
    trace = Trace(len(frame.axes))
    counters = tuple(trace.variable(axis, 0) for axis in range(trace.count))
    states = (tuple(map(_as_form, frame.state(phase, counters))) for phase in range(len(frame.phases)))
    return [Outcome(phase, frame.domains[phase], 1.0, state) for phase, state in enumerate(states)]


class _Untraceable(Exception):
    """Tracing does not show an event as linear moves at constant rates."""


def _followed(outcome: Outcome, event: MoveFunction, count: int) -> Iterator[Outcome]:
    """The outcomes of the event's moves from one earlier outcome."""

    def call(trace: Trace, point: tuple[int, ...]) -> list[tuple[Values, float]] | None:
        found = event.traced(trace, outcome.at([trace.variable(axis, x) for axis, x in enumerate(point)]))
        moves = [(tuple(map(_as_form, target)), rate) for target, rate in found]
        for at in (point, *checkpoints(trace, point, outcome.region)):
            plain = [(normal(target), rate) for target, rate in event(outcome.at(at))]
            if [(outcome._replace(state=state).at(at), rate) for state, rate in moves] != plain:
                return None
        return moves

    pieces = list[tuple[Region, Any]]()
    for region, _, moves, pinned in branches(call, outcome.region, count):
        if pinned or moves is None:
            raise _Untraceable
        pieces.append((region, moves))
    if pieces and all(moves == pieces[0][1] for _, moves in pieces):  # its comparisons make no difference
        pieces = [(outcome.region, pieces[0][1])]
    for region, moves in pieces:
        rates = defaultdict[Values, float](float)
        for state, rate in moves:
            rates[state] += rate
        yield from (Outcome(outcome.phase, region, outcome.weight * rate, state) for state, rate in rates.items())


@dataclass(frozen=True, eq=False)
class _OutcomeFrame(Frame):
    """Each phase is the state of an outcome. The counters are those of the ``root``, and no coordinate is one."""

    root: Frame = None  # type: ignore[assignment]
    outcomes: Sequence[Outcome] = ()
    is_many_to_one = True

    @cached_property
    def domains(self) -> list[Region]:
        return [outcome.region for outcome in self.outcomes]

    def end(self, axis: int) -> float:
        return self.root.end(axis)

    def occurs(self, phases: Array, counters: Sequence[Array]) -> Array:
        inside = self.root.occurs(np.array([outcome.phase for outcome in self.outcomes])[phases], counters)
        for k, outcome in enumerate(self.outcomes):
            here = np.flatnonzero(phases == k)
            for *slopes, constant in outcome.region:
                inside[here] &= LinearForm(tuple(slopes), constant)([x[here] for x in counters]) >= 0
        return inside

    def state(self, phase: int, counters: Values) -> Values:
        return Outcome(0, (), 1, self.phases[phase]).at(counters)

    def counter(self, coordinate: int) -> None:
        return None

    def labels(self, coordinate: int) -> list[Any] | None:
        column = [phase[coordinate] for phase in self.phases]
        return None if LinearForm in map(type, column) else column


class _SumsAfter(Source):
    """The sums over the outcomes of an event under the ``root`` law, as shares of their total."""

    def __init__(self, root: Source, outcomes: list[Outcome], count: int) -> None:
        self.root, self.outcomes, self.tol, self.one = root.lenient(), outcomes, root.tol, {(0,) * count: 1}
        self.total = self._unscaled([[Piece(k, (), self.one) for k in range(len(outcomes))]], LOG_UNDERFLOW)
        (total,), (error,) = self.total.plain()
        if not total > error + SMALLEST * (weight := max((outcome.weight for outcome in outcomes), default=0)):
            raise NeverError
        heaviest, self.share = weight / total, min(total / weight, 1)
        self.edges = {k: mass * heaviest for k, mass in root.edges.items()}
        self.iterations, self.residual, self.resolution = (
            root.iterations,
            root.residual,
            root.resolution * max(heaviest, 1),
        )

    def before_events(self) -> Source:
        return self.root

    def _unscaled(self, functions: Sequence[Sequence[Piece]], floor: float) -> Estimate:
        def carried(piece: Piece) -> Piece:
            phase, region, weight, _ = self.outcomes[piece.phase]
            return Piece(phase, (*region, *piece.region), {p: c * weight for p, c in piece.polynomial.items()})

        return self.root.integrals([list(map(carried, function)) for function in functions], floor)

    def integrals(self, functions: Sequence[Sequence[Piece]], floor: float = LOG_UNDERFLOW) -> Estimate:
        return self._unscaled(functions, floor + self.total.log_value()[0]).times(self.total.reciprocal())

    def sums(self, weights: Sequence[Weights], phases: Array | None = None, floor: float = LOG_UNDERFLOW) -> Estimate:
        """Sums by outcome alone, which is all that is asked, as no coordinate is a counter."""
        assert phases is not None
        if phases.dtype.kind == "i":
            return self.integrals([[Piece(k, (), self.one)] for k in phases.tolist()], floor)
        terms = enumerate(phases.tolist())
        return self.integrals([[Piece(k, (), dict.fromkeys(self.one, c)) for k, c in terms if c]], floor)

    def entries(self, phases: Array, counters: Sequence[Array], errors: bool, floor: float = LOG_UNDERFLOW) -> Estimate:
        own, weights = (np.array([outcome[k] for outcome in self.outcomes])[phases] for k in (0, 2))
        found = self.root.entries(own, counters, errors, floor)
        return found.times(Estimate.of(weights, 0 * weights)).times(self.total.reciprocal())

    def decay_rate(self, axis: int) -> tuple[float, float]:
        return self.root.decay_rate(axis)

    def _leading_to(self, state: Values) -> Iterator[Piece]:
        count = len(*self.one)
        for k, outcome in enumerate(self.outcomes):
            pairs = list(zip(outcome.state, state, strict=False))  # the phases of clocks are summed over
            if all(is_whole(x) if type(own) is LinearForm else own == x for own, x in pairs):
                lines = [(*own.slopes, own.constant - int(x)) for own, x in pairs if type(own) is LinearForm]
                region = (*lines, *(tuple(-c for c in line) for line in lines))
                if (point := some_point((*outcome.region, *region), count)) is not None:
                    if np.linalg.matrix_rank(np.array([(0,) * (count + 1), *lines], float)[:, :-1]) == count:
                        units = [(*(int(j == axis) for j in range(count)), -x) for axis, x in enumerate(point)]
                        region = (*units, *(tuple(-c for c in line) for line in units))
                    yield Piece(k, region, {(0,) * count: 1})

    def probabilities(self, frame: Frame, columns: Sequence[Array], errors: bool, floor: float) -> Estimate:
        functions = [list(self._leading_to(state)) for state in zip(*(c.tolist() for c in columns), strict=True)]
        result, some = Estimate.zeros(len(functions)), np.flatnonzero([bool(pieces) for pieces in functions])
        if len(some):  # an entry has an absolute error, so no solve is refined for it
            result.put(some, self.integrals([functions[k] for k in some], 1.0))
        return result


class NeverError(InvalidInputError):
    """An event has the rate zero under a law, as far as can be told."""


def law_after(frame: Frame, source: Source, event: MoveFunction, more: Values = ()) -> tuple[Frame, Source]:
    """The law just after an event. The event may take some ``more`` coordinates, which start at these values."""
    if count := len(frame.axes):
        before = [outcome._replace(state=outcome.state + more) for outcome in outcomes_of(frame, source)]
        with suppress(_Untraceable):
            outcomes = [new for old in before for new in _followed(old, event, count)]
            root = frame.root if isinstance(frame, _OutcomeFrame) else frame
            states, sums = [outcome.state for outcome in outcomes], _SumsAfter(source.before_events(), outcomes, count)
            return _OutcomeFrame(event.names, states, frame.axes, root=root, outcomes=outcomes), sums
    if (after := _listed_after(*as_list(frame, source), event, more)) is None:
        raise NeverError
    return after


def _listed_after(
    frame: Any, source: Source, event: MoveFunction, more: Values, effort: float = FULL_EFFORT
) -> Listed | None:
    """The same on a list, from the first solve that can tell the event's rate from zero."""
    reader = MoveReader(event, frame.phases.coding.copy(event.names))
    codes = [reader.coding.codes[k][x] for k, x in enumerate(more, len(frame.names))]

    def moves_from(rows: Array, spare: float | None = None) -> tuple[Array, ...]:
        rows = np.column_stack([rows, np.broadcast_to(np.array(codes, np.int64), (len(rows), len(codes)))])
        return reader.read(rows, spare)[0]

    def far() -> Array:
        return moves_from(np.concatenate([far_states(frame, source), lines_out(frame, source, starts)]), 1e9)[1]

    def better(effort: float) -> Listed | None:
        return (finer := source.finer(effort)) and _listed_after(*finer, event, more, effort)

    chances, errors = source.phase_chances(frame).plain()
    sources, targets, rates = moves_from(frame.phases.rows)
    if isinstance(source, SampleSource):  # its errors come from the runs, and not state by state
        if not len(sources):
            return None
        after = source.carried(sources, (index := StateIndex(event.count)).add(targets), rates, event.count)
        return ListedFrame(event.names, Decoded(reader.coding, index.rows), (), signed=frame.signed), after
    starts = frame.phases.rows[sources[:: 1 + len(sources) // 1000] if len(sources) else [0]]
    rows, values, errors = merged(targets, chances[sources] * rates, errors[sources] * rates)
    slack = 2 * max(source.unseen(), source.slack) * np.bincount(sources, rates, 1).max()
    if not (total := values.sum()) > 10 * (errors.sum() + slack):
        return better(effort) if total or not source.is_sharp or (source.edges and len(far())) else None
    own = ListedFrame(event.names, Decoded(reader.coding, rows), (), signed=frame.signed)
    law = values / total, (errors + values * (errors.sum() / total)) / total, slack / total
    return own, MadeSource(own, law, source, better, far)
