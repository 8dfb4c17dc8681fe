"""What lies beyond a list, from the chain that starts again at each passage.

That chain is positive recurrent if the passage is certain and has a finite mean, null recurrent if it is certain but
has none, and transient if it may never come. Its stationary law is in proportion to the mean time in each state before
the passage. So the tools for stationary laws apply: the drifts, and the search for further humps.
"""

import itertools
import math

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array, cached_property

from ..._listing import StateList
from ..._model import Values, cell_graph, reached
from ..._reading import MAX_CELLS, Generator
from ..._solvers import Hump, Problem, Survey
from ..systems import Start, Target, box_size

#: A chain that follows a job has a coordinate more, and so many more cells. Beyond these its drifts are sampled.
_FEW_CELLS = 3000


class Renewal:
    """Each fact is found when it is first needed, since tracing the chain can cost more than a short list."""

    def __init__(self, target: Target, start: Start) -> None:
        self.target, self.start = target, start

    @cached_property
    def looks_finite(self) -> bool:
        """Whether there seem to be only finitely many states before the target."""
        return box_size(self.target.stopped, self.start) < math.inf

    @cached_property
    def _problem(self) -> Problem | None:
        target, start = self.target, self.start
        seed = next(itertools.filterfalse(target, start.likely), None)
        seed = next(itertools.filterfalse(target, start.listed), None) if seed is None else seed
        if seed is None:
            return None
        try:
            moves = target.moves.until(target.until, [(seed, 1.0)])
            return Problem(Generator.of_function(moves, seed, _FEW_CELLS if start.spreads else MAX_CELLS))
        except TooLargeError:
            return None

    @cached_property
    def kind(self) -> str:
        """The class of the chain, as in `Stability`."""
        try:
            return "undecided" if self._problem is None else self._problem.stability.kind
        except TooLargeError:
            return "undecided"

    @property
    def has_table(self) -> bool:
        """Whether the rates settle, so that the class is cheap to find and is proved."""
        return self._problem is not None and self._problem.generator.layout is not None

    @property
    def has_infinite_mean(self) -> bool:
        """Whether the drifts show that the mean time is infinite."""
        return self.kind in ("transient", "null recurrent")

    @property
    def has_finite_mean(self) -> bool:
        """Whether the drifts show that the passage comes, after a time of finite mean."""
        return self.kind == "positive recurrent" and not self.has_dead_cells

    @cached_property
    def _dead_cells(self) -> Array:
        """The cells of the table from which the target cannot be reached."""
        if self._problem is None or self._problem.generator.layout is None:
            return np.zeros(1, bool)
        frame, table = self._problem.generator.layout[:2]
        hits = [self.target(frame.state(phase, tuple(cell))) for phase, *cell in np.argwhere(table.alive).tolist()]
        leads_there = reached(cell_graph(table).T.tocsr(), np.flatnonzero(table.alive)[hits])
        return table.alive & ~leads_there.reshape(table.shape)

    @property
    def has_dead_cells(self) -> bool:
        """Whether the table has cells from which the target cannot be reached."""
        return bool(self._dead_cells.any())

    def are_dead(self, states: list[Values]) -> Array:
        """Which states lie in such cells. There must be some."""
        assert self._problem is not None
        frame, table = self._problem.generator.require_layout()[:2]
        places = map(frame.locate, states)
        return np.array(
            [p is not None and self._dead_cells[p[0], *np.minimum(p[1:], table.boundary)] for p in places], bool
        )

    @cached_property
    def thresholds(self) -> dict[int, int]:
        """For each integer coordinate, its largest value, or a modulus beyond which no rate was seen to change."""
        if self._problem is None:
            return {}
        search = self._problem.generator.search
        tops = {axis: 0 if (found := search.climb(axis)).endless else found.state[axis] for axis in search.limits}
        return {axis: max(search.farthest_change(axis), top if type(top) is int else 0) for axis, top in tops.items()}

    @property
    def counters(self) -> list[int]:
        """The coordinates that have no bound before the target."""
        return [] if self._problem is None else self._problem.generator.counters

    def are_far(self, rows: Array) -> Array:
        """Which coded states are well beyond the thresholds of a counter."""
        axes = self.counters
        return np.asarray((np.abs(rows[:, axes]) >= [2 * self.thresholds.get(axis, 0) + 16 for axis in axes]).any(1))

    def humps(self, listed: StateList, times: Array, share: float) -> list[Hump]:
        """The places beyond a list where the chain may spend this share of the ``times`` that it spends on the list."""
        if self._problem is None or not 0 < (total := times.sum()) < math.inf:
            return []
        seen = np.flatnonzero(times > 0)
        return list(Survey(self._problem.generator, listed.reader, listed.rows[seen], times[seen] / total).humps(share))
