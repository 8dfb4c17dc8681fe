"""Multilevel aggregation (Horton and Leutenegger 1994), with over-correction (De Sterck and others 2012).

A cycle sweeps, solves the chain between the aggregates by cycles of its own, rescales each aggregate, and sweeps
again. The coarse rates are sums of flows, never differences, so a flow of 1e-100 between two peaks keeps its digits.
"""

from collections.abc import Callable

import numpy as np

from ..._base import TINY, Array
from ..._errors import SingularError
from .._dense import null_vector
from .._elimination import sparse_law
from .aggregates import aggregate
from .sweeps import LEAST_FLOW, Moves, Pattern, sweep_order

#: A chain this small is eliminated, in one call of LAPACK.
_COARSEST = 56
#: Symmetric sweeps before and after each correction. Coarse levels need fewer, since they are visited twice.
_SWEEPS, _COARSE_SWEEPS = 4, 2
#: A correction that is constant on aggregates falls short on smooth errors, so it is raised to this power,
#: though only up to a factor: beyond it, the far tail of a long chain would swing for ever.
_OVERCORRECTION, _SMOOTH = 1.5, 1.5
#: Aggregates are chosen again when some state's share of its aggregate has changed by this factor.
_STALE = 10.0
#: Python's overhead in one visit to a level, counted in moves, and what a small chain may spend on that.
_OVERHEAD, _SPARE = 3000, 100_000
#: A visit to a level with this many moves takes about a tenth of a second.
_SLOW = 10**6


def _eliminated(moves: Moves, chances: Array, flows: Array) -> Array:
    """The stationary flows of a small chain. LAPACK's pivots are accurate if the rare states go first."""
    places, dense = flows.argsort().argsort(), np.zeros((moves.size, moves.size))
    dense[places[moves.sources], places[moves.targets]] = chances
    try:
        return null_vector(dense)[places] + LEAST_FLOW
    except SingularError:
        return sparse_law(dense)[places] + LEAST_FLOW


class Level:
    """A chain, its aggregates, and the coarser levels.

    A coarse level may spend the ``budget``, counted in moves, for each visit to the level above. So no level costs
    much more than the finest. ``pulse`` is called during long cycles.
    """

    def __init__(self, moves: Moves, pulse: Callable[[], object], budget: float | None = None) -> None:
        self.moves, self.pulse, self.coarse = moves, pulse, self
        cost = len(moves.sources) + _OVERHEAD
        if budget is None:
            self.visits, self.sweeps, self.budget = 1, _SWEEPS, float(cost + _SPARE)
        else:
            # Two visits make a W-cycle, whose convergence does not slow as the levels grow in number.
            self.visits = 2 if 2 * cost <= budget else 1
            self.sweeps, self.budget = _COARSE_SWEEPS, budget / self.visits

    def _coarsen(self, chances: Array, z: Array) -> None:
        """Choose the aggregates, and list the moves that make up each move between them."""
        from scipy.sparse import csc_array, csr_array

        sources, targets = self.moves.sources, self.moves.targets
        self.coarse = self  # frees the old levels
        labels = aggregate(sources, targets, chances * z.take(sources), z)
        self.labels, size = labels.astype(np.intp), int(labels.max()) + 1
        self.shares = z / np.bincount(self.labels, z)[self.labels]
        sources, targets = labels.take(sources), labels.take(targets)
        between = np.flatnonzero(sources != targets).astype(np.int32)
        # Two transpositions sort the moves by their coarse targets, and then sources, in linear time.
        pointers = np.arange(len(between) + 1, dtype=np.int32)
        table = csr_array((between, sources.take(between), pointers), shape=(len(between), size)).tocsc()
        table = csc_array((table.data, targets.take(table.data), table.indptr), shape=(size, size)).tocsr().tocoo()
        members = table.data[sweep_order(table.col, table.row)]
        sources, targets = sources.take(members), targets.take(members)
        firsts = np.flatnonzero(np.diff(sources, prepend=np.int32(-1)) | np.diff(targets, prepend=np.int32(-1)))
        self.members = members
        self.chances: Array | None = None
        self.sums = Pattern(np.diff(firsts, append=len(members)), self.moves.sources.take(members))
        moves = Moves(sources[firsts].astype(np.intp), targets[firsts], size)
        self.coarse = Level(moves, self.pulse, self.budget)

    def _is_stale(self, z: Array) -> bool:
        changes = z / np.bincount(self.labels, z)[self.labels] / self.shares
        return bool(changes.max() > _STALE or changes.min() < 1 / _STALE)

    def _correction(self, chances: Array, z: Array, review: bool) -> tuple[Array, bool]:
        """The factor for each aggregate, and whether any coarser aggregates were chosen anew."""
        coarse, moves, renewed = self.coarse, self.coarse.moves, False
        if chances is not self.chances:
            self.chances, self.gathered = chances, chances.take(self.members)
        flows = self.sums.times(self.gathered, z, np.full(len(moves.sources), TINY))
        before: Array = np.bincount(moves.sources, flows)
        flows /= before.take(moves.sources)
        before /= before.sum()
        if moves.size <= _COARSEST:
            after = _eliminated(moves, flows, before)
        else:
            after, renewed = coarse.cycle(flows, before, review)
            if coarse.visits == 2:
                after = coarse.cycle(flows, after, False)[0]
        factors = after / before
        # After a single visit, over-corrections would multiply from level to level.
        if coarse.visits == 2 or moves.size <= _COARSEST:
            factors *= factors.clip(1 / _SMOOTH, _SMOOTH) ** (_OVERCORRECTION - 1)
        return factors, renewed

    def cycle(self, chances: Array, z: Array, review: bool) -> tuple[Array, bool]:
        """Better flows, which sum to one, and whether aggregates were chosen anew. A ``review`` replaces stale ones."""
        z = self._smooth(chances, z)
        if renewed := self.coarse is self or (review and self._is_stale(z)):
            self._coarsen(chances, z)
        if self.coarse.moves.size > 1:
            factors, below = self._correction(chances, z, review)
            z *= factors[self.labels]
            z /= z.sum()
            renewed |= below
        z = self._smooth(chances, z)
        return z / z.sum(), renewed

    def _smooth(self, chances: Array, z: Array) -> Array:
        if len(chances) > _SLOW:
            self.pulse()
        return self.moves.smooth(chances, z, self.sweeps)
