"""The law on a cut, grown until the mass at its edge is negligible and a shorter cut gives the same answers."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import Array, ConvergenceError, QToeplitzError, TooLargeError, UnstableError

from ..._discovery import MAX_STATES, Explorer, several_classes
from ..._laws import Sequence, powers
from ..._structure import Frame, final_classes, recurrence
from ..drifts import judge_scheme
from ..modes import Ensemble, Solution, solve_exact, solve_finite
from ..progress import report
from .probes import Outlook

#: A cut grows until its edge holds this little, which leaves tails of 1e-12 right on a cut a sixth shorter.
_EDGE, _SHORTER = 1e-25, 0.85
#: Past this many states, or phases beside a counter, it grows only while the means need it.
_SPARE_STATES, _SPARE_PHASES = 200_000, 600
_MAX_GROWTHS = 40


class _Cut(NamedTuple):
    """A solve on a cut, with each cut coordinate's value and edge by phase."""

    frame: Frame
    solution: Solution
    values: dict[int, Array]
    edges: dict[int, Array]

    @property
    def masses(self) -> Array:
        return self.solution.sums([powers()] * len(self.frame.axes), np.arange(len(self.frame.phases))).plain()[0]


class _Unfit(Exception):
    """The chain does not keep a simple structure when only some of its counters are cut."""


def _listed(explorer: Explorer, sizes: dict[int, int]) -> _Cut:
    """The law on the states within the cut. Moves past it are dropped, and so are states that this would strand."""
    graph = explorer.graph
    if not graph.grow(sizes):
        raise graph.too_large()
    columns, matrix = {axis: graph.column(axis) for axis in sizes}, graph.matrix()
    within = np.all([columns[axis] < size for axis, size in sizes.items()], axis=0)
    within[graph.waiting] = False
    core = np.all([columns[axis] <= 0.6 * size for axis, size in sizes.items()], axis=0)
    kept = np.flatnonzero(within)
    classes = [kept[nodes] for nodes in final_classes(matrix[kept][:, kept], core[kept])]
    outward = [matrix[nodes] @ (~np.isin(np.arange(len(within)), nodes)) > 0 for nodes in classes[:50]]
    closed = [nodes for nodes, leaving in zip(classes, outward, strict=False) if not leaving.any()]
    if len(classes) > 1 and (len(closed) > 1 or min(map(len, classes)) > 8 or closed):
        raise several_classes(
            explorer.moves,
            *(
                graph.states[nodes[0]]
                for nodes in [*closed, *(c for c in classes if not any(c is d for d in closed))][:2]
            ),
        )
    nodes = max(classes, key=len)
    rows = matrix[nodes]
    beyond = {axis: rows @ (columns[axis] >= size) > 0 for axis, size in sizes.items()}
    stray = rows @ ~np.isin(np.arange(len(within)), nodes) > 0
    stray &= ~np.any(list(beyond.values()), axis=0)
    edges = {axis: mask | stray for axis, mask in beyond.items()}
    frame = Frame(explorer.moves.names, [graph.states[k] for k in nodes.tolist()], ())
    solution = Solution(solve_finite(rows[:, nodes]), len(nodes), edge=np.any(list(edges.values()), axis=0))
    return _Cut(frame, solution, {axis: column[nodes] for axis, column in columns.items()}, edges)


def _beside_counter(explorer: Explorer, sizes: dict[int, int]) -> _Cut:
    """The law with the cut coordinates as phases of the one counter that is left."""
    layout = explorer.explore(sizes)
    if layout is None or len(layout.frame.axes) != 1 or not judge_scheme(layout.scheme, ["it"]).stability:
        raise _Unfit
    frame, scheme, start, edges = layout
    found = recurrence(scheme, start)
    if not found.whole:
        raise _Unfit
    values = {
        axis: np.array([x if isinstance(x := phase[axis], int) else 0 for phase in frame.phases]) for axis in sizes
    }
    solution = Solution(solve_exact(scheme), scheme.phases, [0], edge=np.any(list(edges.values()), axis=0))
    return _Cut(frame, solution, values, edges)


def _next_size(cut: _Cut, masses: Array, axis: int, size: int) -> int:
    """Where a coordinate's edge would be negligible, if its law went on decaying as it does well before the cut."""
    if masses[cut.edges[axis]].sum() <= _EDGE:
        return size
    near, far = (masses[cut.values[axis] >= share * size].sum() for share in (0.5, 0.75))
    edge = masses[cut.edges[axis]].sum()
    slope = math.log(near / far) / (0.25 * size) if 0 < 4 * far < near else 0
    return int(size + min(max(1.1 * math.log(edge / _EDGE) / slope, size / 8) if slope else size, 3 * size)) + 2


def _embedded(cut: _Cut, frame: Frame) -> Solution:
    """A solve on a shorter cut, in the phases of a longer one."""
    numbers = {phase: k for k, phase in enumerate(frame.phases)}
    places, rows = np.array([numbers.get(phase, len(numbers)) for phase in cut.frame.phases]), cut.solution.levels.rows
    head = np.zeros((len(rows.head), len(numbers) + 1))
    head[:, places] = rows.head
    step = copy(rows.step)
    step.index = places[step.index].clip(max=len(numbers) - 1)
    return Solution(
        replace(cut.solution.levels, rows=Sequence(head[:, :-1], rows.start, step)), len(numbers), cut.solution.order
    )


def _grow(
    solve: Callable[[dict[int, int]], _Cut], first: dict[int, int], spare: int, most: int, tol: float
) -> tuple[_Cut, dict[int, int], QToeplitzError | None]:
    """The longest cut that is needed or that fits, with the refusal of a longer one if there was one."""
    sizes, cut = first, solve(first)
    for _ in range(_MAX_GROWTHS):
        masses = cut.masses
        report(masses[cut.solution.edge].sum())
        wanted = {axis: _next_size(cut, masses, axis, size) for axis, size in sizes.items()}
        growing = [axis for axis in sizes if wanted[axis] > sizes[axis]]
        if not growing:
            break
        enough = max(masses[edge].sum() * sizes[axis] for axis, edge in cut.edges.items()) <= min(1e-6 * tol, 1e-12)
        room = (spare if enough else most) / len(masses)
        factor = math.prod(wanted[axis] / sizes[axis] for axis in growing)
        if room < 1.3:
            break
        if factor > room:
            wanted |= {
                axis: int(sizes[axis] * (wanted[axis] / sizes[axis]) ** (math.log(room) / math.log(factor)))
                for axis in growing
            }
        try:
            cut, sizes = solve(wanted), wanted
        except (TooLargeError, ArithmeticError) as error:
            if not (enough or isinstance(error, TooLargeError)):
                raise
            return cut, sizes, TooLargeError(str(error))
    return cut, sizes, None


def solve_by_cuts(
    explorer: Explorer, counters: list[int], outlook: Outlook, tol: float, effort: float
) -> tuple[Frame, Ensemble, dict[int, float]]:
    """The law of a chain with unsettled coordinates, and the mass at the edge of each one's cut."""
    names = explorer.moves.names

    def first_sizes(axes: list[int]) -> dict[int, int]:
        starts = {axis: x if isinstance(x := explorer.start[axis], int) else 0 for axis in axes}
        marks = {
            axis: max(
                explorer.thresholds.get(axis, 0), explorer.limits.get(axis, 0), outlook.least.get(axis, 0), starts[axis]
            )
            for axis in axes
        }
        return {axis: 2 * mark + 16 for axis, mark in marks.items()}

    def grown(axes: list[int], beside: bool) -> tuple[_Cut, _Cut, dict[int, int], QToeplitzError | None]:
        def solve(sizes: dict[int, int]) -> _Cut:
            return (_beside_counter if beside else _listed)(explorer, sizes)

        if math.prod((first := first_sizes(axes)).values()) > (4096 if beside else 8 * MAX_STATES):
            if beside:
                raise _Unfit
            spans = " and ".join(f"{names[axis]} = {size:,}" for axis, size in first.items())
            raise explorer.graph.too_large(f"states up to {spans}")
        cut, sizes, refusal = _grow(
            solve,
            first,
            *(
                (_SPARE_PHASES, 2000)
                if beside
                else (_SPARE_STATES, int(min(MAX_STATES * 3 // 4, effort or _SPARE_STATES / 4)))
            ),
            tol,
        )
        shorter = {axis: int(_SHORTER * size) if cut.edges[axis].any() else size for axis, size in sizes.items()}
        return cut, solve(shorter) if shorter != sizes else cut, sizes, refusal

    unsettled, found = sorted(explorer.unsettled), None
    if len(set(counters) - set(unsettled)) == 1:
        try:
            found = grown(unsettled, True)
            if found[0].masses[found[0].solution.edge].sum() > 1e-6 * tol:
                found = None
        except (_Unfit, TooLargeError):
            found = None
    cut, shorter, sizes, refusal = found or grown(sorted({*counters, *explorer.unsettled}), False)
    masses = cut.masses
    edges = {axis: float(masses[edge].sum() + 1e-300 * edge.any()) for axis, edge in cut.edges.items()}
    if max(edges.values()) > tol:
        axis = max(edges, key=edges.__getitem__)
        how = f"with {names[axis]} cut at {sizes[axis]:,}, a probability of {edges[axis]:.1e} is still at the edge"
        if outlook.stability:
            raise refusal or ConvergenceError(
                f"{how}, and no longer cut fits the limits; the chain is too heavily loaded for a cut"
            )
        raise UnstableError(f"the chain looks unstable: {how}, and {outlook.stability.reason}; lower the load")
    coarse = cut.solution if shorter is cut else _embedded(shorter, cut.frame)
    return cut.frame, Ensemble(cut.solution, coarse, tol), edges
