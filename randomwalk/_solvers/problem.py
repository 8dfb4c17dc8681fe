"""A generator with what every solver must know of it: whether it is stable, and where its closed class lies."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz import NotApplicableError, TooLargeError, UnstableError
from qtoeplitz._base import cached_property
from qtoeplitz.finite._classes import closed_classes

from .._calls import mirror
from .._listing import ListedFrame
from .._model import Frame, Lumping, MoveTable, QuadrantFrame, State, Support, cell_graph, lump, reached, walk_table
from .._reading import Generator, ManyCoordinates, StructureSearch, several_classes
from .stability import Stability, Verdict, classify, sample_drifts

#: With more counters even the smallest blocks, with every symmetry, are past the limit.
MAX_COUNTERS = 6


class _Judged(NamedTuple):
    generator: Generator
    verdict: Verdict | None = None
    lumping: Lumping | None = None


def _judged(generator: Generator) -> _Judged:
    """If the drifts of its table cannot be trusted, the generator becomes one with no table, which takes a cut."""
    if generator.layout is None:
        return _Judged(generator)
    (frame, table, *_), lumping = generator.layout, None
    if (count := len(frame.axes)) > MAX_COUNTERS:
        return _Judged(
            generator, Verdict(Stability("undecided", f"its {count} counters have too many faces"), None, True)
        )
    if count > 2:  # phases can mirror each other only if they hold the same labels, in any order
        lumping = lump(table, [tuple(sorted(map(repr, phase[: len(frame.names)]))) for phase in frame.phases])
    verdict = classify(lumping.table if lumping else table, list(map(frame.counter_name, range(count))))
    if generator.is_walk:  # it is judged on the whole quadrant
        return _Judged(generator, verdict, lumping)
    # Cells can hold states that the chain never reaches, and an escape from those proves nothing.
    escape = lumping.moves[verdict.escape] if lumping and verdict.escape is not None else verdict.escape
    doubtful = escape is not None and not generator.recurrence.visited.ravel()[table.node[escape]].any()
    if escape is not None and not lumping and (where := _phases_of(frame, table.source[escape])):
        kind, reason = verdict.stability.kind, verdict.stability.reason
        verdict = verdict._replace(stability=Stability(kind, f"{reason} (once {where})"))
    if (verdict.may_be_stable and count < 3) or doubtful:
        generator = generator.without_table("has drifts that do not decide its stability")
    return _Judged(generator, verdict, lumping)


class Problem:
    """The stationary problem of a generator. That may be given as a function, to be called only if a solver needs it.

    A user's chain also comes as ``many``, for the solvers that take it one coordinate at a time.
    """

    def __init__(self, generator: Generator | Callable[[], Generator], many: ManyCoordinates | None = None) -> None:
        self._generator, self._many = generator, many
        #: What those solvers have made of it so far.
        self.guesses: dict[Any, Any] = {}
        if isinstance(generator, Generator):
            vars(self)["_judged"] = _judged(generator)

    @cached_property
    def _judged(self) -> _Judged:
        assert callable(self._generator)
        return _judged(self._generator())

    @property
    def generator(self) -> Generator:
        return self._judged.generator

    @property
    def verdict(self) -> Verdict | None:
        return self._judged.verdict

    @property
    def lumping(self) -> Lumping | None:
        return self._judged.lumping

    @property
    def many(self) -> ManyCoordinates:
        if self._many is None:
            raise NotApplicableError("it needs a Chain; see Walk.as_chain")
        return self._many

    def has_many(self, count: int) -> bool:
        """Whether it is a user's chain with so many coordinates or more."""
        return self._many is not None and len(self._many.parts.split(self._many.start)) >= count

    @property
    def is_undecided(self) -> bool:
        """Whether the drifts of the table leave it to the solver to show that there is a law."""
        return self.verdict is not None and self.verdict.may_be_stable

    @cached_property
    def _sampled(self) -> Stability:
        """The drifts as sampled far out, which stand in for those of a table."""
        search, rising = self.generator.search, self.generator.rising
        found = [sample_drifts(search, rising)] if rising or not search.falling else []
        for axis in search.falling:
            mirrored = StructureSearch(search.moves.mirrored(axis), mirror(search.start, axis))
            found.append(sample_drifts(mirrored, sorted({*rising, axis})))
        return min(found, key=lambda stability: (bool(stability), stability.kind == "undecided"))

    @cached_property
    def stability(self) -> Stability:
        """The class of the chain, and why."""
        if self.generator.is_finite:
            return Stability("positive recurrent", f"it has only {self.generator.search.listed.size:,} states")
        if self.generator.layout is None and self.generator.search.size:
            return Stability("positive recurrent", f"it is finite, with {self.generator.search.oversize}")
        if self.verdict and (self.generator.layout or (self.is_undecided and self._sampled)):
            return self.verdict.stability
        return self._sampled

    def require_law(self) -> None:
        """Refuse a chain that is known to have no law, or none that a solver can find."""
        kind, reason, layout = self.stability.kind, self.stability.reason, self.generator.layout
        if kind in ("transient", "null recurrent"):
            what = "walk" if self.generator.is_walk else "chain"
            raise UnstableError(
                f"the {what} is overloaded ({kind}), so it has no stationary law: {reason}; lower the load"
            )
        if kind == "undecided" and layout is not None and not self.is_undecided:
            raise NotApplicableError(
                f"no method here applies: {reason}, in which any tails are polynomial; change a rate"
            )

    @cached_property
    def closed_class(self) -> tuple[Frame, Any]:
        """The states of a finite chain's only closed class, and the rates among them."""
        listed = self.generator.search.listed
        nodes, *others = closed_classes(matrix := listed.matrix())
        if others:
            raise several_classes(listed.moves, *listed.states([nodes[0], others[0][0]]))
        return ListedFrame.of(listed, nodes), matrix if len(nodes) == listed.size else matrix[nodes][:, nodes]

    def recurrent_part(self) -> "Problem":
        """The same problem without the phases and cells that are only passed through. It must have one closed class."""
        generator = self.generator
        if generator.layout is None or generator.is_walk or len(generator.layout.frame.axes) > MAX_COUNTERS:
            return self
        (frame, table, *_), search, classes = generator.layout, generator.search, generator.recurrence.classes
        states = [frame.state(phase, tuple(counters)) for phase, *counters in classes]
        if len(states) > 1:
            raise several_classes(search.moves, *states)
        node = np.ravel_multi_index((classes[0][0], *np.minimum(classes[0][1:], table.boundary)), table.shape)
        if states[0] == search.start or reached(cell_graph(table), node[None])[table.alive.ravel()].all():
            return self
        (part := Problem(Generator.of_function(search.moves, states[0]), self._many)).require_law()
        return part.recurrent_part()

    def settled(self) -> tuple[Frame, MoveTable, State]:
        """The table with its frame and a state of its closed class, for a solver that needs them."""
        frame, table, *_ = self.generator.require_layout()
        if isinstance(frame, QuadrantFrame):
            return frame, table, (0, *frame.support.state)
        if len(frame.axes) > MAX_COUNTERS:
            raise TooLargeError(
                f"the chain has {len(frame.axes)} counters, and even the smallest blocks pass the limit with over "
                f"{MAX_COUNTERS}. No tol would fit; give some queues a small capacity"
            )
        if not self.generator.recurrence.whole:
            raise NotApplicableError("some of its states beyond the thresholds never reach its closed class")
        return frame, table, self.generator.recurrence.classes[0]

    @cached_property
    def quadrant(self) -> Support:
        """The chain as a walk in the quarter plane, for a solver that needs one."""
        frame, table, _ = self.settled()
        if not table.is_walk:
            raise NotApplicableError("it needs a walk: two counters that move by steps, and no phase")
        return frame.support if isinstance(frame, QuadrantFrame) else Support(walk_table(table.steps))


def _phases_of(frame: Frame, phases: np.ndarray) -> str:
    """The coordinates that vary, but have one value in all of some phases."""
    found = []
    for k, name in enumerate(frame.names):
        if (labels := frame.labels(k)) and len(own := {labels[p] for p in phases.tolist()}) == 1 < len(set(labels)):
            found.append(f"{name} is {own.pop()!a}")
    return " and ".join(found)
