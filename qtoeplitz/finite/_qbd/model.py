"""Quasi-birth-and-death processes with finitely many phases."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base import Array, Frozen, cached_property
from ..._errors import InvalidInputError
from ..._inputs import Phases, check_choice, labels_of
from ..._resources import Callback
from .._classes import closed_class
from .._convergence import Flow, options
from .._dense import assemble, off_diagonal, row_sums, threads_for
from .._elimination import check_drift
from .._inputs import ROW_SUMS, as_block, as_shaped, check_rows
from .cyclic import Blocks, flow_of
from .law import QBDDistribution, geometric_law
from .methods import METHODS, solve_g


@dataclass(frozen=True, eq=False)
class QBDSolution(Frozen):
    """The matrices G, R and U = local + up G of a QBD.

    ``residual`` is that of G's equation on a test vector, in the worst row, relative to the row's rates.

    >>> from qtoeplitz.finite import QBD
    >>> solution = QBD(down=2, local=-3, up=1).solve()  # an M/M/1 queue at load 1/2
    >>> print(solution.G, solution.R, solution.U)
    [[1.]] [[0.5]] [[-2.]]
    """

    G: Array = field(repr=False)
    R: Array = field(repr=False)
    U: Array = field(repr=False)
    method: str
    iterations: int
    residual: float


def checked_local_block(
    blocks: dict[str, Array], local: str, given: list[Any], time: str, row_tol: Any, remedy: str = ""
) -> Array:
    """Check the blocks that hold all the moves out of one level. Return the local one with its rows balanced."""
    block = off_diagonal(blocks[local])
    diagonal = check_rows({**blocks, local: block}, local, blocks[local].diagonal(), given, time, row_tol, remedy)
    block.ravel()[:: len(block) + 1] = diagonal
    return block


def level_zero_phases(phases: Phases, stay: Any, leave: Any = None, come_back: Any = None) -> Phases:
    """The phases of level 0: those of the other levels, unless its blocks label them otherwise."""
    labels = [*labels_of(stay), *labels_of(leave)[:1], *labels_of(come_back)[1:]]
    return phases if stay is None or (labels and all(phases.find(axis) for axis in labels)) else Phases()


@dataclass(frozen=True, eq=False, init=False, repr=False)
class QBD(Frozen):
    """A quasi-birth-and-death process: a Markov chain on levels 0, 1, 2, … with finitely many phases.

    ``down``, ``local`` and ``up`` hold the rates (``time="continuous"``) or the probabilities
    (``time="discrete"``) of moving one level down, staying, and moving one level up. Their sum must have
    one closed class of phases. The diagonal of ``local`` is checked, then taken as exactly what
    balances its row. ``row_tol`` accepts printed tables whose row sums are off by that share of the
    row's total rate, or probability. Labelled blocks are put in the order of the rows of ``local``.

    Level 0 may have its own number of phases: ``boundary_local`` acts within it, ``boundary_up`` leads
    from it to level 1, and ``boundary_down`` back. By default they are local + down, up and down.

    >>> from qtoeplitz.finite import QBD
    >>> queue = QBD(down=[[0, 0], [4, 0]], local=[[-5, 4], [0, -5]], up=[[1, 0], [0, 1]],
    ...             boundary_local=[[-1]], boundary_up=[[1, 0]], boundary_down=[[0], [4]])  # service in two stages
    >>> print(f"{queue.mean_drift:g} {queue.stationary().mean():g}")  # Pollaczek and Khinchine give 7/8
    -1 0.875
    """

    down: Array
    local: Array
    up: Array
    time: str
    boundary_local: Array
    boundary_up: Array
    boundary_down: Array
    _closed: Array = field(init=False)

    def __init__(
        self,
        down: Any,
        local: Any,
        up: Any,
        time: str = "continuous",
        boundary_local: Any = None,
        boundary_up: Any = None,
        boundary_down: Any = None,
        row_tol: float | None = None,
    ) -> None:
        check_choice(time, "time", ROW_SUMS)
        given, boundary, phases = [down, local, up], [boundary_local, boundary_up, boundary_down], Phases()
        typed = as_block(local, "local", phases)
        down, up = (
            as_shaped(down, "down", typed.shape, phases, phases),
            as_shaped(up, "up", typed.shape, phases, phases),
        )
        local = checked_local_block({"down": down, "local": typed, "up": up}, "local", given, time, row_tol)
        stay, leave, come_back = local + down, up, down
        closed = closed_class(stay + up, "the phase process down + local + up")
        if not (boundary_local is None and boundary_up is None and boundary_down is None):
            given, zero_phases = given + boundary, level_zero_phases(phases, *boundary)
            if boundary_local is not None:
                stay = as_block(boundary_local, "boundary_local", zero_phases)
            shape = len(stay), len(local)
            if shape[0] != shape[1] and (boundary_up is None or boundary_down is None):
                raise InvalidInputError(
                    f"level 0 has {shape[0]} phases and the others have {shape[1]}; give both boundary_up "
                    "and boundary_down"
                )
            if boundary_up is not None:
                leave = as_shaped(boundary_up, "boundary_up", shape, zero_phases, phases)
            if boundary_local is not None or boundary_up is not None:
                blocks = {"boundary_local": stay, "boundary_up": leave}
                remedy = "correct that row; if its moves are right, set the diagonal of boundary_local to balance them"
                stay = checked_local_block(blocks, "boundary_local", given, time, row_tol, remedy)
            if boundary_down is not None:
                come_back = as_shaped(boundary_down, "boundary_down", shape[::-1], phases, zero_phases)
                remedy = "give each row of boundary_down the same sum as that row of down"
                checked_local_block(
                    {"boundary_down": come_back, "local": typed, "up": up}, "local", given, time, row_tol, remedy
                )
        self._set(down=down, local=local, up=up, time=time, _closed=closed)
        self._set(boundary_local=stay, boundary_up=leave, boundary_down=come_back)

    def __repr__(self) -> str:
        return f"QBD(phases={len(self.local)}, time={self.time!r})"

    @property
    def mean_drift(self) -> float:
        """The mean change of level per unit of time, far from level 0."""
        return self._flow.drift

    def solve(
        self,
        *,
        method: str = "cr",
        tol: float | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
    ) -> QBDSolution:
        """The minimal nonnegative G and R, and U = local + up G, for any drift.

        In continuous time down + local G + up G² = 0 and up + R local + R² down = 0; in discrete
        time the right sides are G and R.

        Parameters
        ----------
        method
            ``"cr"`` is subtraction-free cyclic reduction, accurate in every entry. ``"shifted-cr"``,
            ``"lr"`` (logarithmic reduction), ``"newton"`` and ``"fixed-point"`` are accurate in norm.
        tol, maxiter, callback
            The relative tolerance (1e-14), the cap on the iterations, and a function that receives
            a `Progress` with the current G after each.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(QBD(down=1, local=-5, up=4).solve().G)  # the chance of ever falling against the drift
        [[0.25]]
        """
        check_choice(method, "method", METHODS)
        run = options(method, tol, maxiter, callback)
        with threads_for(len(self.local)):
            G, (returns, escape, _), factors, residual = solve_g(self._blocks(), run)
            R = factors.solve_left(self.up)
        U = self.local + returns
        if self.time == "continuous":
            U = -assemble(U, row_sums(self.down) + escape)
        return QBDSolution(G, R, U, method, run.count, residual)

    def stationary(
        self, *, tol: float | None = None, maxiter: int | None = None, callback: Callback | None = None
    ) -> QBDDistribution:
        """The stationary law of the level and the phase, by subtraction-free cyclic reduction.

        Raises `UnstableError` unless the mean drift is negative.

        >>> from qtoeplitz.finite import QBD
        >>> print(QBD(down=2, local=-3, up=1).stationary().pmf([0, 1, 2]))  # an M/M/1 queue at load 1/2
        [0.5   0.25  0.125]
        """
        run = options("cr", tol, maxiter, callback, offers=("maxiter", "tol"))
        rising, falling = self._flow.crossings(self.up, self.down)
        check_drift(self.mean_drift, rising, falling, "the QBD has no stationary law:", "it must be negative")
        with threads_for(len(self.local)):
            _, (_, _, duration), factors, residual = solve_g(self._blocks(), run, timed=True)
            boundary = [self.boundary_local, self.boundary_up, self.boundary_down]
            return geometric_law(
                factors.solve_left(self.up), np.asarray(duration), factors, boundary, run.count, residual
            )

    @cached_property
    def _flow(self) -> Flow:
        return flow_of(self.down, off_diagonal(self.local), self.up, self._closed)

    def _blocks(self) -> Blocks:
        return Blocks(self.down, off_diagonal(self.local), self.up, np.zeros(len(self.up)), self._flow)
