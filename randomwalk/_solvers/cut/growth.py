"""The law on a cut, grown until the mass at its edge is negligible and a shorter cut gives the same answers."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qtoeplitz import ConvergenceError, QToeplitzError, TooLargeError, UnstableError
from qtoeplitz._base import Array

from ..._budget import report
from ..._model import Frame, final_classes, recurrence
from ..._reading import MAX_STATES, StructureSearch, several_classes
from ..._spaces import Solution
from ..._sums import MatrixGeometric, powers
from ..modes import RefinableSolution
from ..qbd import solve_exact, solve_finite
from ..stability import FarDrifts, classify

#: A cut grows until its edge holds this little, which leaves tails of 1e-12 right on a cut a sixth shorter.
_EDGE, _SHORTER = 1e-25, 0.85
#: Past this many states, or phases beside a counter, it grows only while the means need it.
_SPARE_STATES, _SPARE_PHASES = 200_000, 600
_MAX_GROWTHS, _MAX_PHASES = 40, 2000

#: The states of a cut, and its solves.
CutLaw = tuple[Frame, RefinableSolution]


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


def _listed(search: StructureSearch, sizes: dict[int, int]) -> _Cut:
    """The law on the states within the cut. Moves past it are dropped, and so are states that this would strand."""
    graph = search.graph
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
        first, second = [*closed, *(nodes for nodes in classes if not any(nodes is other for other in closed))][:2]
        raise several_classes(search.moves, graph.states[first[0]], graph.states[second[0]])
    nodes = max(classes, key=len)
    rows = matrix[nodes]
    beyond = {axis: rows @ (columns[axis] >= size) > 0 for axis, size in sizes.items()}
    stray = rows @ ~np.isin(np.arange(len(within)), nodes) > 0
    stray &= ~np.any(list(beyond.values()), axis=0)
    edges = {axis: mask | stray for axis, mask in beyond.items()}
    frame = Frame(search.moves.names, [graph.states[k] for k in nodes.tolist()], ())
    solution = Solution(solve_finite(rows[:, nodes]), len(nodes), edge=np.any(list(edges.values()), axis=0))
    return _Cut(frame, solution, {axis: column[nodes] for axis, column in columns.items()}, edges)


def _beside_counter(search: StructureSearch, sizes: dict[int, int]) -> _Cut:
    """The law with the cut coordinates as phases of the one counter that is left."""
    layout = search.explore(sizes)
    if layout is None or len(layout.frame.axes) != 1 or not classify(layout.table, ["it"]).stability:
        raise _Unfit
    frame, table, start, edges = layout
    found = recurrence(table, start)
    if not found.whole:
        raise _Unfit
    values = {
        axis: np.array([x if isinstance(x := phase[axis], int) else 0 for phase in frame.phases]) for axis in sizes
    }
    solution = Solution(solve_exact(table), table.phases, [0], edge=np.any(list(edges.values()), axis=0))
    return _Cut(replace(frame, alive=None), solution, values, edges)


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
        replace(cut.solution.levels, rows=MatrixGeometric(head[:, :-1], rows.start, step)),
        len(numbers),
        cut.solution.order,
    )


def _tops(frame: Frame) -> list[float]:
    """The largest value of each coordinate among the phases, or NaN if it is not always a number."""
    return [math.nan if values is None else values.max() for values in frame.numeric]


def _with_edges(source: RefinableSolution, edges: dict[int, float]) -> RefinableSolution:
    source.edges, source.resolution = edges, max(source.resolution, *edges.values())
    return source


class _Grown(NamedTuple):
    """The longest cut that is needed or that fits, and the refusal of a longer one if there was one."""

    cut: _Cut
    sizes: dict[int, int]
    solve: Callable[[dict[int, int]], _Cut]
    refusal: QToeplitzError | None = None

    @property
    def edges(self) -> dict[int, float]:
        """The probability at the edge of each cut."""
        masses = self.cut.masses
        return {axis: float(masses[edge].sum() + 1e-300 * edge.any()) for axis, edge in self.cut.edges.items()}

    def law(self, tol: float) -> CutLaw:
        """The law, with a shorter cut to check it."""
        cut = self.cut
        shorter = {axis: int(_SHORTER * size) if cut.edges[axis].any() else size for axis, size in self.sizes.items()}
        if shorter == self.sizes:
            return cut.frame, _with_edges(RefinableSolution(cut.solution, cut.solution, tol), self.edges)
        other, edges = self.solve(shorter), self.edges
        # A coordinate that only the longer cut takes so high is cut too, by way of the others.
        tops = zip(_tops(cut.frame), _tops(other.frame), strict=True)
        fed = {axis: sum(edges.values()) for axis, (top, before) in enumerate(tops) if top > before}
        return cut.frame, _with_edges(RefinableSolution(cut.solution, _embedded(other, cut.frame), tol), fed | edges)


def _grow(solve: Callable[[dict[int, int]], _Cut], first: dict[int, int], spare: int, most: int, tol: float) -> _Grown:
    """Grow a cut to ``spare`` states or phases, and to ``most`` while the means need it."""
    sizes, cut = first, solve(first)
    for _ in range(_MAX_GROWTHS):
        masses = cut.masses
        report(masses[cut.solution.edge].sum())
        wanted = {axis: _next_size(cut, masses, axis, size) for axis, size in sizes.items()}
        growing = [axis for axis in sizes if wanted[axis] > sizes[axis]]
        enough = max(masses[edge].sum() * sizes[axis] for axis, edge in cut.edges.items()) <= min(1e-6 * tol, 1e-12)
        room = (spare if enough else most) / len(masses)
        if not growing or room < 1.3:
            break
        if (factor := math.prod(wanted[axis] / sizes[axis] for axis in growing)) > room:
            power = math.log(room) / math.log(factor)
            wanted |= {axis: int(sizes[axis] * (wanted[axis] / sizes[axis]) ** power) for axis in growing}
        try:
            cut, sizes = solve(wanted), wanted
        except (TooLargeError, ArithmeticError) as error:
            if not (enough or isinstance(error, TooLargeError)):
                raise
            return _Grown(cut, sizes, solve, TooLargeError(str(error)))
    return _Grown(cut, sizes, solve)


def _first_sizes(search: StructureSearch, axes: list[int], least: Mapping[int, int]) -> dict[int, int]:
    """A cut well beyond the start, and beyond every change that was seen."""
    starts = {axis: x for axis, x in enumerate(search.start) if isinstance(x, int)}
    return {axis: 2 * max(search.farthest_change(axis), least.get(axis, 0), starts.get(axis, 0)) + 16 for axis in axes}


def _grown_beside_counter(search: StructureSearch, first: dict[int, int], tol: float) -> _Grown | None:
    """The cut of the unsettled coordinates alone, if that serves."""
    if math.prod(first.values()) > 4096:
        return None
    try:
        grown = _grow(partial(_beside_counter, search), first, _SPARE_PHASES, _MAX_PHASES, tol)
    except (_Unfit, TooLargeError):
        return None
    return grown if sum(grown.edges.values()) <= 1e-6 * tol else None


def solve_by_cuts(
    search: StructureSearch, counters: list[int], far_drifts: FarDrifts, tol: float, last: bool
) -> CutLaw:
    """The law of a chain with unsettled coordinates. Only as the ``last`` resort does the cut grow to its limit."""
    names, unsettled = search.moves.names, sorted(search.unsettled)
    if unsettled and len(set(counters) - set(unsettled)) == 1:
        with suppress(_Unfit):
            if grown := _grown_beside_counter(search, _first_sizes(search, unsettled, far_drifts.least), tol):
                return grown.law(tol)
    first = _first_sizes(search, sorted({*counters, *search.unsettled}), far_drifts.least)
    if math.prod(first.values()) > 8 * MAX_STATES:
        spans = " and ".join(f"{names[axis]} = {size:,}" for axis, size in first.items())
        raise search.graph.too_large(f"states up to {spans}")
    most = MAX_STATES * 3 // 4 if last else _SPARE_STATES // 4
    grown = _grow(partial(_listed, search), first, _SPARE_STATES, most, tol)
    axis, edge = max(grown.edges.items(), key=lambda pair: pair[1])
    if edge <= tol:
        return grown.law(tol)
    how = f"with {names[axis]} cut at {grown.sizes[axis]:,}, a probability of {edge:.1e} is still at the edge"
    if not far_drifts.stability:
        raise UnstableError(f"the chain looks unstable: {how}, and {far_drifts.stability.reason}; lower the load")
    raise grown.refusal or ConvergenceError(
        f"{how}, and no longer cut fits the limits; the chain is too heavily loaded for a cut"
    )


def solve_if_light(search: StructureSearch, counters: list[int], most: float, tol: float) -> CutLaw | None:
    """The law of a stable chain on a cut of at most so many states, if that leaves nothing at its edge."""
    sizes = _first_sizes(search, counters, {})
    states = math.prod(sizes.values()) * len(search.cells) / math.prod(search.limits[axis] + 1 for axis in counters)
    for _ in range(_MAX_GROWTHS):
        if states > most:
            break
        masses = (cut := _listed(search, sizes)).masses
        wanted = {axis: _next_size(cut, masses, axis, size) for axis, size in sizes.items()}
        if wanted == sizes:
            return _Grown(cut, sizes, partial(_listed, search)).law(tol)
        states, sizes = len(masses) * math.prod(wanted[axis] / sizes[axis] for axis in sizes), wanted
    return None
