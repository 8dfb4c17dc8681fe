"""A cut of the unsettled coordinates alone. They become phases of the one counter that is left, which stays whole."""

import math
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array

from ..._budget import report
from ..._model import Frame, recurrence
from ..._reading import Generator, StructureSearch
from ..._spaces import Solution
from ..._sums import MatrixGeometric, Source, powers
from ..modes import RefinableSolution
from ..qbd import solve_exact
from ..stability import classify
from .beyond import Survey

#: A cut grows until its edge holds this little, which leaves tails of 1e-12 right on a cut a sixth shorter.
_EDGE, _SHORTER = 1e-25, 0.85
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


def _edges(cut: _Cut) -> dict[int, float]:
    """The probability at the edge of each cut."""
    masses = cut.masses
    return {axis: float(masses[edge].sum() + 1e-300 * edge.any()) for axis, edge in cut.edges.items()}


def _grow(search: StructureSearch, sizes: dict[int, int], most: int) -> tuple[_Cut, dict[int, int]]:
    """The longest cut that is needed, or that has about ``most`` phases."""
    cut = _beside_counter(search, sizes)
    for _ in range(_MAX_GROWTHS):
        masses = cut.masses
        report(masses[cut.solution.edge].sum())
        wanted = {axis: _next_size(cut, masses, axis, size) for axis, size in sizes.items()}
        growing, room = [axis for axis in sizes if wanted[axis] > sizes[axis]], most / len(masses)
        if not growing or room < 1.3:
            break
        if (factor := math.prod(wanted[axis] / sizes[axis] for axis in growing)) > room:
            power = math.log(room) / math.log(factor)
            wanted |= {axis: int(sizes[axis] * (wanted[axis] / sizes[axis]) ** power) for axis in growing}
        cut, sizes = _beside_counter(search, wanted), wanted
    return cut, sizes


def _has_humps(generator: Generator, cut: _Cut, mass: float) -> bool:
    """Whether anything beyond the cut may matter."""
    frame, levels = cut.frame, np.unique(np.geomspace(1, 2 + 5 * cut.solution.moments[0, 0], 12).astype(int)) - 1
    chances = cut.solution.levels.rows.at(levels) * np.diff(levels, append=levels[-1] + 1)[:, None]
    places, reader = np.argwhere(chances > 0).tolist(), generator.search.listed.reader
    rows = reader.coding.encode([frame.state(phase, (int(levels[k]),)) for k, phase in places])
    return any(hump.axis in cut.edges for hump in Survey(generator, reader, rows, chances[chances > 0]).humps(mass))


def beside_counter(generator: Generator, most: int, tol: float) -> tuple[Frame, Source] | None:
    """The law, if one counter settles and a cut of the others with about ``most`` phases is enough."""
    search = generator.search
    starts = {axis: x for axis, x in enumerate(search.start) if isinstance(x, int)}
    sizes = {axis: 2 * max(search.farthest_change(axis), starts.get(axis, 0)) + 16 for axis in search.unsettled}
    if search.oversize or search.falling:
        return None
    if not sizes or math.prod(sizes.values()) > most or len({*generator.rising} - {*sizes}) != 1:
        return None
    with suppress(_Unfit, TooLargeError):
        cut, sizes = _grow(search, sizes, most)
        if (mass := sum((edges := _edges(cut)).values())) > 1e-6 * tol or _has_humps(generator, cut, mass + 1e-300):
            return None
        shorter = {axis: int(_SHORTER * size) if cut.edges[axis].any() else size for axis, size in sizes.items()}
        other = cut if shorter == sizes else _beside_counter(search, shorter)
        source = RefinableSolution(cut.solution, cut.solution if other is cut else _embedded(other, cut.frame), tol)
        # A coordinate that only the longer cut takes so high is cut too, by way of the others.
        tops = zip(_tops(cut.frame), _tops(other.frame), strict=True)
        source.edges = {axis: mass for axis, (top, before) in enumerate(tops) if top > before} | edges
        source.resolution = max(source.resolution, mass)
        return cut.frame, source
    return None
