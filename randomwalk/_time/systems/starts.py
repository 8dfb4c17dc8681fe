"""Where a chain starts: single states with their probabilities, and whole boxes of them as low-rank tensors."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array

from ..._laws import ChainLaw, LinearForm, Outcome, outcomes_of
from ..._listing import MAX_STATES
from ..._model import Values
from ..._solvers import RefinableSolution, WalkSource
from ..._spaces import Solution
from ..._sums import sharpest
from ..._tracing import bounds

#: A law is followed out to tails of this size: if it is accurate in every entry, and if not.
_EXACT_TAIL, _TAIL = 1e-26, 1e-16
#: A state of a law by modes with less probability than this may be noise, and so never reached.
_NOISE = 1e-14
#: The most states of one box that are written out.
_MAX_BOX = 2**24
#: About so many states of a box are checked for where they lead.
_SAMPLE = 20_000


class Span(NamedTuple):
    """One coordinate of a term: its values, and the rows that read them off the core, or None for the identity."""

    coordinate: int
    values: Array
    rows: Array | None


class Term(NamedTuple):
    """Probabilities on a box: a core with an axis for each span. The other coordinates are those of ``state``."""

    state: Values
    core: Array
    spans: list[Span]

    def seen_through(self, lens: Callable[[Span], Array | None]) -> Array:
        """The tensor of the probabilities, with each axis multiplied by a matrix that has a row for each value."""
        tensor = self.core
        for span in self.spans:
            factors = [
                matrix for matrix in (None if span.rows is None else span.rows.T, lens(span)) if matrix is not None
            ]
            tensor = np.moveaxis(tensor, 0, -1)
            tensor = tensor @ (factors[0] @ factors[1] if factors[1:] else factors[0]) if factors else tensor
        return tensor

    def states(self, values: list[Array], tensor: Array, least: float) -> Iterator[tuple[Values, float]]:
        """The entries above ``least`` of a tensor whose axes have these values."""
        places = np.argwhere(tensor > least)
        columns: list[Any] = [[x] * len(places) for x in self.state]
        for span, own, place in zip(self.spans, values, places.T, strict=True):
            columns[span.coordinate] = own[place].tolist()
        return zip(zip(*columns, strict=True), tensor[tensor > least].tolist(), strict=True)


@dataclass(eq=False)
class Start:
    """A law as ``points`` and ``terms``, whose sum may be off by ``missing``. States below ``noise`` are doubtful."""

    points: dict[Values, float]
    terms: list[Term] = field(default_factory=list)
    missing: float = 0.0
    noise: float = 0.0

    @property
    def size(self) -> int:
        """About how many states it has."""
        return len(self.points) + sum(math.prod(len(span.values) for span in term.spans) for term in self.terms)

    @cached_property
    def listed(self) -> dict[Values, float]:
        """Every state with its probability."""
        if self.size > 4 * MAX_STATES:
            raise TooLargeError(f"the law at the start has about {self.size:,} states, too many to list one by one")
        found = defaultdict(float, self.points)
        for term in self.terms:
            tensor = term.seen_through(lambda span: None)
            for state, chance in term.states([span.values for span in term.spans], tensor, 1e-6 * self.noise):
                found[state] += chance
        return dict(found)

    def _lumped(self, limits: Mapping[int, int]) -> dict[Values, float]:
        """The states, with each span's values from its limit on counted as that."""
        found = defaultdict(float, self.points)
        for term in self.terms:
            bins = {span.coordinate: np.unique(span.values.clip(max=limits[span.coordinate])) for span in term.spans}
            tensor = term.seen_through(
                lambda span: 1.0 * (span.values.clip(max=limits[span.coordinate])[:, None] == bins[span.coordinate])  # noqa: B023
            )
            # A bin stands for the least of its values that the term holds.
            values = [np.maximum(bins[span.coordinate], span.values[0]) for span in term.spans]
            for state, chance in term.states(values, tensor, self.noise):
                found[state] += chance
        return found

    def seeds(self, limits: Mapping[int, int] | None) -> list[Values]:
        """A state in each cell under these limits, or every state."""
        return [s for s, p in (self.listed if limits is None else self._lumped(limits)).items() if p > self.noise]

    @property
    def sample(self) -> list[Values]:
        """Every state; or, of a large box, those in its corner with the rest counted as its edge."""
        side = int(_SAMPLE ** (1 / max([1, *(len(term.spans) for term in self.terms)])))
        return self.seeds(None if self.size <= _SAMPLE else defaultdict(lambda: side))

    @cached_property
    def likely(self) -> list[Values]:
        """Some states, the most likely first."""
        near = self._lumped(defaultdict(lambda: 6))
        return sorted(near, key=near.__getitem__, reverse=True)[:60]

    @cached_property
    def marginals(self) -> dict[int, tuple[Array, Array]]:
        """For each integer coordinate, its values and their probabilities."""
        parts = defaultdict[int, list[tuple[int, float]]](list)
        for k, column in enumerate(zip(*self.points, strict=True)):
            parts[k] += [(x, p) for x, p in zip(column, self.points.values(), strict=True) if type(x) is int]
        for term in self.terms:
            mass = term.seen_through(lambda span: np.ones((len(span.values), 1))).item()
            for k, x in enumerate(term.state):
                parts[k] += [(x, mass)] * (type(x) is int)
            for own in term.spans:
                chances = term.seen_through(lambda span: None if span is own else np.ones((len(span.values), 1)))  # noqa: B023
                parts[own.coordinate] += zip(own.values.tolist(), chances.ravel().tolist(), strict=True)
        found = {}
        for k, pairs in parts.items():
            if pairs:
                values, where = np.unique([x for x, _ in pairs], return_inverse=True)
                found[k] = values, np.bincount(where, [p for _, p in pairs])
        return found


def _written_out(term: Term, outcome: Outcome, slanted: Any, order: list[int]) -> dict[Values, float]:
    """A outcome that is no box in its own coordinates, from its term in the root's counters."""
    if (size := math.prod(len(span.values) for span in term.spans)) > _MAX_BOX:
        raise TooLargeError(
            f"the law at the start ties its counters to each other over {size:,} states, and the limit is {_MAX_BOX:,}"
        )
    chances = term.seen_through(lambda span: None)
    grid = np.broadcast_arrays(*np.ix_(*(span.values for span in term.spans)))
    counters, kept = [grid[order.index(axis)] for axis in range(len(order))], chances != 0
    for *slopes, constant in slanted:
        kept &= LinearForm(tuple(slopes), constant)(counters) >= 0
    state, chances = outcome.at([x[kept] for x in counters]), chances[kept]
    moving = [k for k, x in enumerate(outcome.state) if type(x) is LinearForm]
    if not (moving and len(chances)):
        return {} if moving else {state: chances.sum()}
    lows = [state[k].min() for k in moving]
    shape = [state[k].max() - low + 1 for k, low in zip(moving, lows, strict=True)]
    flat = np.ravel_multi_index(tuple(state[k] - low for k, low in zip(moving, lows, strict=True)), shape)
    flat, where = np.unique(flat, return_inverse=True)
    if len(flat) > MAX_STATES:
        raise TooLargeError(f"the law at the start has over {MAX_STATES:,} states that must be listed one by one")
    columns: list[Any] = [[x] * len(flat) for x in outcome.state]
    for k, low, column in zip(moving, lows, np.unravel_index(flat, shape), strict=True):
        columns[k] = (column + low).tolist()
    return dict(zip(zip(*columns, strict=True), np.bincount(where, chances).tolist(), strict=True))


def _from_solution(solution: Solution, outcomes: list[Outcome], sizes: list[int], tail: float) -> Start:
    order, points, terms = solution.order, defaultdict[Values, float](float), []
    table = solution.levels.rows.at(np.arange(sizes[0])).reshape(-1, *solution.shape)
    columns = [basis.columns.at(np.arange(size)) for basis, size in zip(solution.bases, sizes[1:], strict=True)]
    for outcome in outcomes:
        low, high, slanted = bounds(outcome.region, len(order))
        ranges = [
            np.arange(min(low[k], size), int(min(high[k] + 1, size))) for k, size in zip(order, sizes, strict=True)
        ]
        if not all(map(len, ranges)):
            continue
        rows = [None, *(matrix[values] for matrix, values in zip(columns, ranges[1:], strict=True))]
        term = Term((), table[ranges[0], outcome.phase] * outcome.weight, list(map(Span, order, ranges, rows)))
        forms = {k: x for k, x in enumerate(outcome.state) if type(x) is LinearForm}
        fed = {x.slopes.index(1): k for k, x in forms.items() if sum(map(abs, x.slopes)) == sum(x.slopes) == 1}
        if slanted or len(fed) < len(forms):
            for state, chance in _written_out(term, outcome, slanted, order).items():
                points[state] += chance
            continue
        core, spans = term.core, list[Span]()
        for place, (axis, values, matrix) in reversed(list(enumerate(term.spans))):
            if axis in fed:
                spans.insert(0, Span(fed[axis], values + forms[fed[axis]].constant, matrix))
            else:
                core = np.tensordot(core, np.ones(len(values)) if matrix is None else matrix.sum(axis=0), (place, 0))
        terms.append(Term(outcome.state, core, spans))
    total = sum(points.values()) + sum(t.seen_through(lambda s: np.ones((len(s.values), 1))).item() for t in terms)
    heaviest = max(outcome.weight for outcome in outcomes) / total
    return Start(
        {state: chance / total for state, chance in points.items() if chance > 0},
        [term._replace(core=np.asarray(term.core / total)) for term in terms],
        len(order) * tail * heaviest,
        _NOISE * solution.signed,
    )


def start_of(start: Values | ChainLaw) -> list[Start]:
    """A start. A law by modes gives one from each of its two solves, so that its error shows in what follows."""
    if not isinstance(start, ChainLaw):
        return [Start({start: 1.0})]
    if not start._frame.axes:
        frame, table = sharpest(start._frame, start._source)
        chances, errors = table.phase_chances(frame).plain()
        points = {state: p for state, p in zip(frame.phases, chances.tolist(), strict=True) if p > 0}
        # Errors in proportion to the probabilities stay so, and are far below any tolerance.
        return [Start(points, [], (errors - 1e-9 * chances).clip(0).sum() + max(table.slack, table.unseen()))]
    root, outcomes = start._source.before_events(), outcomes_of(start._frame, start._source)
    source = root.law._by_modes if isinstance(root, WalkSource) else root
    assert isinstance(source, RefinableSolution)
    fine, (values, tails) = source.fine, source.fine.tails
    tail = _TAIL if fine.signed else _EXACT_TAIL
    sizes = [int(values[min((row > tail).sum(), len(row) - 1)]) + 1 for row in tails]
    return [_from_solution(solution, outcomes, sizes, tail + root.unseen()) for solution in source.finest()]
