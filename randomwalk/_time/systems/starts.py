"""Where a chain starts: single states with their probabilities, and whole boxes of them as low-rank tensors."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array, cached_property
from qtoeplitz._resources import check_entries

from ..._laws import ChainLaw, LinearForm, Outcome, outcomes_of
from ..._listing import MAX_STATES
from ..._model import Frame, Values
from ..._solvers import RefinableSolution, WalkSource
from ..._spaces import Solution
from ..._sums import LIGHT_EFFORT, MatrixGeometric, Source, Step, sharpest
from ..._tracing import bounds, split_into_boxes

#: A law is followed out to tails of this size: if it is accurate in every entry, and if not.
_EXACT_TAIL, _TAIL = 1e-26, 1e-16
#: A state of a law by modes with less probability than this may be noise, and so never reached.
_NOISE = 1e-14
#: Its states are not listed if they have less than this share of what is missing anyway.
_DROPPED = 1e-4
#: Errors up to this share of a probability are carried on as relative errors, and larger ones as absolute errors.
_RELATIVE = 1e-9
#: The most states of one box that are written out.
_MAX_BOX = 2**24
#: About so many states of a box are checked for where they lead.
_SAMPLE = 20_000
_FEWER_STATES = "start from one state, or from a law with a lighter load"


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

    def mapped(self, transform: Callable[[Span, Array], Array]) -> Array:
        """The tensor of the probabilities, after a linear map along each span. A map acts on an array's last axis."""
        tensor = self.core
        for span in self.spans:
            tensor = np.moveaxis(tensor, 0, -1)
            tensor = transform(span, tensor) if span.rows is None else tensor @ transform(span, span.rows.T)
        return tensor

    def marginal(self, *kept: Span) -> Array:
        """The probabilities, summed along every span but these."""
        coordinates = [span.coordinate for span in kept]
        return self.mapped(lambda span, x: x if span.coordinate in coordinates else x.sum(axis=-1, keepdims=True))

    def states(self, values: list[Array], tensor: Array, least: float) -> Iterator[tuple[Values, float]]:
        """The entries above ``least`` of a tensor whose axes have these values."""
        places = np.argwhere(tensor > least)
        columns: list[Any] = [[x] * len(places) for x in self.state]
        for span, own, place in zip(self.spans, values, places.T, strict=True):
            columns[span.coordinate] = own[place].tolist()
        return zip(zip(*columns, strict=True), tensor[tensor > least].tolist(), strict=True)


def mapped_together(terms: list[Term], transform: Callable[[Span, Array], Array]) -> Iterator[tuple[Term, Array]]:
    """Each term with its `Term.mapped`. Those that span the same values of one counter share the work."""
    alike = defaultdict[tuple[int, ...], list[Term]](list)
    for term in terms:
        if len(term.spans) == 1 and (span := term.spans[0]).rows is None:
            alike[span.coordinate, span.values[0], len(span.values)].append(term)
        else:
            yield term, term.mapped(transform)
    for own in alike.values():
        yield from zip(own, transform(own[0].spans[0], np.array([term.core for term in own])), strict=True)


@dataclass(eq=False)
class Start:
    """A law as ``points`` and ``terms``. Each probability is off by a ``relative`` error, and all by ``missing`` more.

    States below ``noise`` may be artefacts of rounding.
    """

    points: dict[Values, float]
    terms: list[Term] = field(default_factory=list)
    missing: float = 0.0
    noise: float = 0.0
    relative: float = 0.0
    #: If the law has been cut off: a function from a smaller tail to the starts that are cut off there.
    deeper: Callable[[float], "list[Start]"] | None = None
    #: If the chain is known to reach about so many states, too many of them phases for modes, they are listed at once.
    reach: int = 0
    #: Whether each state leads to many that no other does. It is then listed further out only if a value needs that.
    spreads: bool = False
    #: The law that it stands for.
    law: ChainLaw | None = None

    @property
    def size(self) -> int:
        """About how many states it has."""
        return len(self.points) + sum(math.prod(len(span.values) for span in term.spans) for term in self.terms)

    def too_large(self) -> TooLargeError:
        """The error for a law whose states do not fit into a list."""
        return TooLargeError(f"the law at the start has about {self.size:,} states, too many to list; {_FEWER_STATES}")

    @cached_property
    def listed(self) -> dict[Values, float]:
        """Every state with its probability."""
        if self.size > 4 * MAX_STATES:
            raise self.too_large()
        found = defaultdict(float, self.points)
        for term in self.terms:
            tensor = term.marginal(*term.spans)
            least = _DROPPED * self.missing if self.noise else 0.0
            for state, chance in term.states([span.values for span in term.spans], tensor, least):
                found[state] += chance
        return dict(found)

    def _lumped(self, limits: Mapping[int, int]) -> dict[Values, float]:
        """The states, with each span's values from its limit on counted as that."""
        found = defaultdict(float, self.points)
        for term in self.terms:
            values = [span.values[: max(limits[span.coordinate] - span.values[0], 0) + 1] for span in term.spans]
            bins = {span.coordinate: np.arange(len(own)) for span, own in zip(term.spans, values, strict=True)}
            tensor = term.mapped(lambda span, x: np.add.reduceat(x, bins[span.coordinate], axis=-1))  # noqa: B023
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
        parts = defaultdict[int, list[tuple[Any, Any]]](list)
        for k, column in enumerate(zip(*self.points, strict=True)):
            if pairs := [(x, p) for x, p in zip(column, self.points.values(), strict=True) if type(x) is int]:
                parts[k].append(([x for x, _ in pairs], [p for _, p in pairs]))
        for term in self.terms:
            for k, x in enumerate(term.state):
                if type(x) is int:
                    parts[k].append(([x], term.marginal().ravel()))
            for span in term.spans:
                parts[span.coordinate].append((span.values, term.marginal(span).ravel()))
        found = {}
        for k, own in parts.items():
            values, where = np.unique(np.concatenate([x for x, _ in own]), return_inverse=True)
            found[k] = values, np.bincount(where, np.concatenate([p for _, p in own]))
        return found


def _written_out(term: Term, outcome: Outcome, slanted: Any, order: list[int]) -> dict[Values, float]:
    """The states of an outcome that is not a box in the new coordinates, from its term in the old counters."""
    if (size := math.prod(len(span.values) for span in term.spans)) > _MAX_BOX:
        raise TooLargeError(
            f"the law at the start ties its counters to each other over {size:,} states, and the limit is "
            f"{_MAX_BOX:,}; {_FEWER_STATES}"
        )
    chances = term.marginal(*term.spans)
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
        raise TooLargeError(f"the law at the start has over {MAX_STATES:,} states to list; {_FEWER_STATES}")
    columns: list[Any] = [[x] * len(flat) for x in outcome.state]
    for k, low, column in zip(moving, lows, np.unravel_index(flat, shape), strict=True):
        columns[k] = (column + low).tolist()
    return dict(zip(zip(*columns, strict=True), np.bincount(where, chances).tolist(), strict=True))


def first_vectors(sequence: MatrixGeometric, count: int) -> Array:
    """So many vectors from the start of a sequence."""
    check_entries(count, sequence.head.shape[1], "the law at the start")
    if type(sequence.step) is not Step:  # its matrix may be too large to square
        return sequence.at(np.arange(count))
    return sequence.first(max(count - len(sequence.head), 1))[:count]


def _joined(terms: list[Term]) -> list[Term]:
    """The same law, with one term for all those that lie on one line, as after a batch of any size."""
    lines, others = defaultdict[Any, list[Term]](list), []
    for term in terms:
        if len(term.spans) == 1 and term.spans[0].rows is None:
            axis = term.spans[0].coordinate
            lines[axis, term.state[:axis], term.state[axis + 1 :]].append(term)
        else:
            others.append(term)
    for (axis, *_), parts in lines.items():
        values, core = np.concatenate([t.spans[0].values for t in parts]), np.concatenate([t.core for t in parts])
        low = values.min()
        span = Span(axis, np.arange(low, values.max() + 1), None)
        others.append(Term(parts[0].state, np.bincount(values - low, core), [span]))
    return others


def _from_solution(solution: Solution, outcomes: list[Outcome], sizes: list[int], tail: float) -> Start:
    order, points, terms = solution.order, defaultdict[Values, float](float), []
    table = first_vectors(solution.levels.rows, sizes[0]).reshape(-1, *solution.shape)
    columns = [first_vectors(basis.columns, size) for basis, size in zip(solution.bases, sizes[1:], strict=True)]
    for outcome in (o._replace(region=part) for o in outcomes for part in split_into_boxes(o.region, len(order))):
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
    total = sum(points.values()) + sum(t.marginal().item() for t in terms)
    if not total > 0:
        raise TooLargeError(
            "the law at the start is conditioned on an event that is too rare for its method; solve for it with "
            "method='cut'"
        )
    heaviest = max(outcome.weight for outcome in outcomes) / total
    return Start(
        {state: chance / total for state, chance in points.items() if chance > 0},
        [term._replace(core=np.asarray(term.core / total)) for term in _joined(terms)],
        len(order) * tail * heaviest,
        _NOISE * solution.signed,
    )


def _from_list(frame: Frame, source: Source, tail: float = 1.0) -> list[Start]:
    """A law with no counters, from a solve that leaves out no more than ``tail`` if there is one."""
    while source.unseen() > tail and (finer := source.finer(LIGHT_EFFORT)):  # there are few solves
        frame, source = finer
    chances, errors = source.phase_chances(frame).plain()
    # Of a rough law more is carried on as a relative error, since an absolute one swamps every small value.
    shares = np.geomspace(_RELATIVE, 1, 28)[: 28 if errors.sum() > _RELATIVE else 1]
    share = min(shares, key=lambda share: share + 30 * (errors - share * chances).clip(0).sum())
    missing = (errors - share * chances).clip(0).sum() + max(source.slack, source.unseen())
    # States that are far less likely than what was cut off are left out, or the lists of laws in a row would only grow.
    kept = chances > _DROPPED * source.unseen() / len(chances)
    points = dict(zip(itertools.compress(frame.phases, kept), chances[kept].tolist(), strict=True))
    relative = min(float((errors[kept] / chances[kept]).max()), float(share))
    deeper = partial(_from_list, frame, source) if source.unseen() and source.aim < math.inf else None
    return [Start(points, [], missing + chances[~kept].clip(0).sum(), relative=relative, deeper=deeper)]


def _from_counters(law: ChainLaw, tail: float | None = None) -> list[Start]:
    """A law with counters, cut off at a tail. Modes are accurate in a given ``tail`` only if they are tilted."""
    root, outcomes = law._source.before_events(), outcomes_of(law._frame, law._source)
    source = root.law._by_modes if isinstance(root, WalkSource) else root
    assert isinstance(source, RefinableSolution)
    solutions = source.finest() if tail is None or not source.fine.signed else source.tilted()
    if not solutions:
        raise TooLargeError("the far tail of the law at the start is too costly to compute")
    values, tails = (source.fine if tail is None else solutions[0]).tails
    share = 1.0 if source.fine.signed else law._source.share  # a rare condition lies that much further out
    tail = max((tail or (_TAIL if source.fine.signed else _EXACT_TAIL)) * share, 1e-300)
    lasts = [min((row > tail).sum(), len(row) - 1) for row in tails]
    missing = max(tail, *(row[last] for row, last in zip(tails, lasts, strict=True))) + root.unseen()
    starts = [_from_solution(solution, outcomes, (values[lasts] + 1).tolist(), missing) for solution in solutions]
    starts[0].deeper = partial(_from_counters, law)
    return starts


def start_of(start: Values | ChainLaw) -> list[Start]:
    """A start. A law by modes gives one from each of its two solves, so that its error shows in what follows."""
    if not isinstance(start, ChainLaw):
        return [Start({start: 1.0})]
    starts = _from_counters(start) if start._frame.axes else _from_list(*sharpest(start._frame, start._source))
    starts[0].law = start
    return starts
