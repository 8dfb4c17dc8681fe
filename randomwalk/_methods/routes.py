"""From what is known of a chain to its stability, and by the cheapest exact route to its law."""

import itertools
from functools import cached_property

import numpy as np

from qtoeplitz import ConvergenceError, NotApplicableError, QToeplitzError, TooLargeError, UnstableError

from .._discovery import Explorer, Layout, Moves, several_classes
from .._laws import ChainLaw, ProductLaw, Products, Source
from .._structure import (
    Frame,
    Lumping,
    RateTable,
    Recurrence,
    Scheme,
    Stability,
    State,
    Support,
    Values,
    cell_graph,
    final_classes,
    lump,
    reached,
    recurrence,
)
from .choice import SOLVERS, first_success
from .cut import Outlook, solve_by_cuts, solve_if_light, survey
from .drifts import Verdict, judge_scheme
from .modes import Ensemble, Problem, Solution, solve_finite, solve_scheme, usual_work

#: With more phases than this beside one counter, a long buffer among them serves better as the level of the modes.
_MANY_PHASES = 900
#: With more counters even the smallest blocks, with every symmetry, are past the limit.
MAX_COUNTERS = 6
#: Where one solve by modes takes more work than this, a cut is tried first, with one state for so much of that work.
_COSTLY, _WORK_OF_A_STATE, _LIGHT_STATES = 2e10, 2e6, 100_000


class Analysis:
    """The structure of a chain from one start, and what follows from it."""

    def __init__(self, moves: Moves, start: Values) -> None:
        moves.require_unchanged()
        self.moves, self.explorer = moves, Explorer(moves, start)
        self.layout = self.explorer.explore()
        self._verdict: Verdict | None = None
        self._lumping: Lumping | None = None
        if self.layout is not None and not self.layout.frame.axes:
            self._list_all()
        elif self.layout is not None:
            self._judge(*self.layout[:2])

    def _judge(self, frame: Frame, scheme: Scheme) -> None:
        count = len(frame.axes)
        if count > MAX_COUNTERS:
            self._verdict = Verdict(Stability("undecided", f"its {count} counters have too many faces"), None, True)
            return
        # Phases can mirror each other only if they hold the same labels, in any order.
        hints = (tuple(sorted(map(repr, phase[: len(frame.names)]))) for phase in frame.phases)
        self._lumping = lumping = lump(scheme, list(hints)) if count > 2 else None
        names = [counter_name(frame, k) for k in range(count)]
        self._verdict = verdict = judge_scheme(lumping.scheme if lumping else scheme, names)
        # Cells can hold states that the chain never reaches, and those must not condemn it.
        escape = lumping.moves[verdict.escape] if lumping and verdict.escape is not None else verdict.escape
        doubtful = escape is not None and not self._recurrence.visited.ravel()[scheme.node[escape]].any()
        if escape is not None and not lumping and (where := _phases_of(frame, scheme.source[escape])):
            kind, reason = verdict.stability.kind, verdict.stability.reason
            self._verdict = verdict._replace(stability=Stability(kind, f"{reason} (once {where})"))
        if (verdict.hopeful and count < 3) or doubtful:
            self._fall_back("has drifts that do not decide its stability")

    def _list_all(self) -> None:
        if not self.explorer.graph.grow({}):
            raise self.explorer.graph.too_large()
        self.layout, self.explorer.finite = None, True

    def _fall_back(self, reason: str) -> None:
        self.explorer.give_up(reason)
        self.layout = None

    @cached_property
    def _recurrence(self) -> Recurrence:
        assert self.layout is not None
        return recurrence(self.layout.scheme, self.layout.start)

    @cached_property
    def counters(self) -> list[int]:
        """The coordinates with no upper bound."""
        explorer = self.explorer
        if self.layout is not None:
            frame, scheme = self.layout[:2]
            moved = set[int]()
            for phase, axis in set(zip(*(part.tolist() for part in np.nonzero(_far_by_phase(scheme))), strict=True)):
                zero = (0,) * len(frame.axes)
                before, after = (frame.state(phase, u) for u in (zero, (*zero[:axis], 1, *zero[axis + 1 :])))
                moved |= {k for k, (a, b) in enumerate(zip(before, after, strict=True)) if a != b}
            return sorted(moved)
        others = {*explorer.limits, *explorer.unsettled} - {*self._rising} if self._rising else ()
        return sorted([*self._rising, *(axis for axis in others if explorer.is_fed(axis, self._rising))])

    @cached_property
    def _rising(self) -> list[int]:
        """The coordinates that can rise for ever by themselves. A cut of those bounds the ones that they feed."""
        explorer = self.explorer
        integers = sorted({*explorer.limits, *explorer.unsettled})
        return [] if explorer.finite else [axis for axis in integers if explorer.climb(axis).endless]

    @cached_property
    def _outlook(self) -> Outlook:
        return survey(self.explorer, self._rising)

    @cached_property
    def stability(self) -> Stability:
        """The class of the chain, and why."""
        if self.explorer.finite:
            return Stability("positive recurrent", f"it has only {len(self.explorer.graph.states):,} states")
        if self._verdict is not None and (self.layout is not None or (self._hopeful and self._outlook.stability)):
            return self._verdict.stability
        return self._outlook.stability

    def require_law(self) -> None:
        """Refuse a chain that is known to have no law, or none that a route can find."""
        kind, reason = self.stability.kind, self.stability.reason
        if self.layout is not None and (count := len(self.layout.frame.axes)) > MAX_COUNTERS:
            raise TooLargeError(
                f"the chain has {count} counters, and even the smallest blocks pass the limit with over "
                f"{MAX_COUNTERS}. No tol would fit; give some queues a small capacity"
            )
        if kind == "undecided" and self.layout is not None and not self._hopeful:
            raise NotApplicableError(
                f"no method here applies: {reason}, in which any tails are polynomial; change a rate"
            )
        if kind in ("transient", "null recurrent"):
            raise UnstableError(f"the chain is {kind}, so it has no stationary law: {reason}; lower the load")

    @property
    def _hopeful(self) -> bool:
        return self._verdict is not None and self._verdict.hopeful

    def stationary(self, tol: float) -> ChainLaw:
        """The law, with means within ``tol``."""
        self.require_law()
        if self.explorer.finite:
            return self._finite(tol)
        if self.layout is None:
            return self._by_cuts(tol)
        (frame, scheme, *_), found = self.layout, self._recurrence
        states = [frame.state(phase, tuple(counters)) for phase, *counters in found.classes]
        if len(states) > 1:
            raise several_classes(self.moves, *states)
        anchor = found.classes[0]
        node = np.ravel_multi_index((anchor[0], *np.minimum(anchor[1:], scheme.boundary)), scheme.shape)
        if states[0] != self.explorer.start and (~reached(cell_graph(scheme), node[None]) & scheme.alive.ravel()).any():
            return Analysis(self.moves, states[0]).stationary(tol)  # without what is only passed through
        try:
            if not found.whole:
                raise NotApplicableError("its cells hold states that it never reaches")
            return self._if_light(scheme, anchor, tol) or self._settled(self.layout, anchor, tol)
        except (ConvergenceError, NotApplicableError, TooLargeError) as error:
            return self._instead(error, len(frame.axes), tol)

    def _instead(self, error: QToeplitzError, count: int, tol: float) -> ChainLaw:
        """The law on a cut, after the route for ``count`` counters has refused."""
        unfit = isinstance(error, NotApplicableError)
        if count > 2 and not unfit:  # a cut needs far more than the modes do
            if self._hopeful and isinstance(error, ConvergenceError):
                raise ConvergenceError(
                    f"the chain may be unstable: its drifts do not decide that ({self.stability.reason}), and {error}"
                ) from None
            raise error
        other = Analysis(self.moves, self.explorer.start)
        other._fall_back(f"fits no other route, as {error}")
        try:
            return other._by_cuts(tol, unfit)
        except QToeplitzError:
            if unfit:
                raise
            raise error from None

    def _if_light(self, scheme: Scheme, anchor: State, tol: float) -> ChainLaw | None:
        """The law on a short cut, if two counters are lightly loaded and their modes would be costly."""
        if len(scheme.boundary) != 2 or self._hopeful:
            return None
        work = min(usual_work(Problem(scheme, anchor, scheme.ends), level) for level in (0, 1))
        found = work > _COSTLY and solve_if_light(
            self.explorer, self.counters, min(work / _WORK_OF_A_STATE, _LIGHT_STATES), tol
        )
        return _law("cut", found[0], None, *found[1:]) if found else None

    def covers(self, state: Values) -> bool:
        """Whether a state is known to fare as the start does."""
        if state in self.explorer.graph.numbers:
            return True
        if self.layout is None or len(self.layout.frame.axes) > MAX_COUNTERS or not self._recurrence.whole:
            return False
        place, scheme = self.layout.frame.locate(state), self.layout.scheme
        return place is not None and bool(scheme.alive[place[0], *map(min, place[1:], scheme.boundary)])

    def leads_to(self, law: ChainLaw, tol: float) -> bool:
        """Whether the chain from this start has that law, which is one of its closed classes'."""
        own = self.stationary(tol)
        count, frame = len(own._frame.axes), own._frame
        phase = int(own._phase_chances(0.0).plain()[0].argmax())
        states = [frame.state(phase, u) for u in itertools.product(range(3), repeat=count)]
        state = max(states, key=lambda state: own.pmf(*state))
        return bool(abs(law.pmf(*state) - own.pmf(*state)) <= own.pmf(*state) / 2)

    def _finite(self, tol: float) -> ChainLaw:
        graph = self.explorer.graph
        matrix = graph.matrix()
        nodes, *others = final_classes(matrix, np.ones(len(graph.states), bool))
        if others:
            raise several_classes(self.moves, graph.states[nodes[0]], graph.states[others[0][0]])
        solution = Solution(solve_finite(matrix[nodes][:, nodes]), len(nodes))
        frame = Frame(self.moves.names, [graph.states[k] for k in nodes.tolist()], ())
        return _law("finite", frame, None, Ensemble(solution, solution, tol))

    def _by_cuts(self, tol: float, last: bool = True) -> ChainLaw:
        frame, source, edges = solve_by_cuts(self.explorer, self._rising, self._outlook, tol, last)
        return _law("cut", frame, None, source, edges)

    def _settled(self, layout: Layout, anchor: State, tol: float) -> ChainLaw:
        frame, scheme = layout[:2]
        if (table := _as_table(scheme)) is not None and table.is_nearest_neighbour:
            try:
                law = first_success([SOLVERS["compensation"], SOLVERS["kernel"]], table, Support(table))
                assert isinstance(law, ProductLaw)
                source: Source = Products(law, tol, False)
                return ChainLaw(
                    frame, scheme.alive, source, law.method, law.iterations, law.residual, law._resolution, {}
                )._checked()
            except (ConvergenceError, NotApplicableError, TooLargeError):
                pass
        many = scheme.far_phases[0] * scheme.reach[0] > _MANY_PHASES if len(frame.axes) == 1 else scheme.phases > 60
        if many and self._lumping is None and (longer := self.explorer.with_long_buffer(40)) is not None:
            state = frame.state(anchor[0], anchor[1:])
            frame, scheme = longer[:2]
            anchor = frame.locate(state) or anchor
        ensemble = solve_scheme(scheme, anchor, tol, self._lumping)
        if self._hopeful and not ensemble.is_a_law():
            raise ConvergenceError("what the modes find is no law; lower the load")
        return _law("qbd" if len(frame.axes) == 1 else "modes", frame, scheme, ensemble)


def _law(
    method: str, frame: Frame, scheme: Scheme | None, source: Ensemble, edges: dict[int, float] | None = None
) -> ChainLaw:
    levels, alive = source.fine.levels, None if scheme is None else scheme.alive
    resolution = max(source.resolution, *(edges or {}).values(), 0)
    return ChainLaw(
        frame, alive, source, method, levels.iterations, levels.residual, resolution, edges or {}
    )._checked()


def _phases_of(frame: Frame, phases: np.ndarray) -> str:
    """The coordinates that vary, but have one value in all of some phases."""
    found = []
    for k, name in enumerate(frame.names):
        if (labels := frame.labels(k)) and len(own := {labels[p] for p in phases.tolist()}) == 1 < len(set(labels)):
            found.append(f"{name} is {own.pop()!a}")
    return " and ".join(found)


def _far_by_phase(scheme: Scheme) -> np.ndarray:
    far = np.zeros((scheme.phases, len(scheme.boundary)), bool)
    np.logical_or.at(far, scheme.source, scheme.in_tail)
    return far


def counter_name(frame: Frame, counter: int) -> str:
    """A counter of the scheme, in the user's terms."""
    axis = frame.axes[counter]
    for step in frame.fold.steps:
        if axis in step.axes and len(step.axes) > 1:
            names, rank = ", ".join(frame.names[k] for k in step.axes), step.axes.index(axis)
            return f"min({names})" if rank == 0 else "their gap" if len(step.axes) == 2 else f"their gap {rank}"
    return frame.names[axis]


def _as_table(scheme: Scheme) -> RateTable | None:
    """The scheme as a walk, if it is a small one."""
    if (
        scheme.phases > 1
        or len(scheme.boundary) != 2
        or scheme.reset.any()
        or not scheme.alive.all()
        or scheme.alive.size > 64
    ):
        return None
    cells: list[list[dict[tuple[int, int], float]]] = [
        [{} for _ in range(scheme.shape[2])] for _ in range(scheme.shape[1])
    ]
    for (m, n), (s, t), rate in zip(scheme.cell.tolist(), scheme.step.tolist(), scheme.rate.tolist(), strict=True):
        if rate:
            cells[m][n][s, t] = cells[m][n].get((s, t), 0) + rate
    return RateTable.minimal(
        [[tuple(sorted((*step, rate) for step, rate in cell.items())) for cell in row] for row in cells]
    )
