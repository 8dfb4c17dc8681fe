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
    """The result of `QBD.solve`.

    Attributes
    ----------
    G
        ``G[i, j]`` is the chance that the chain, from phase i, first enters the level below in phase j.
    R
        The matrix that takes the stationary probabilities of a level above 0 to those of the next.
    U
        The matrix local + up G: the moves within a level, with the visits to higher ones left out.
    method
        The name of the method that ended the run.
    iterations
        The number of iterations.
    residual
        The residual of G's equation on a test vector, in the worst row, relative to that row's rates.

    Examples
    --------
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

    The level changes by at most one at a time. The diagonal of ``local`` is checked, then taken as exactly what
    balances its row. Labelled tables are put in the order of the rows of ``local``.

    Parameters
    ----------
    down, local, up
        Square blocks, from phase to phase, of the moves one level down, within a level, and one level up. Their sum
        must have one closed class of phases.
    time
        ``"continuous"`` if the blocks hold rates, or ``"discrete"`` if they hold probabilities.
    boundary_local
        The moves within level 0, which may have its own number of phases. By default local + down.
    boundary_up
        The moves from level 0 to level 1. By default ``up``.
    boundary_down
        The moves from level 1 to level 0. By default ``down``.
    row_tol
        For rounded tables: the share of a row's total rate, or probability, by which its sum may be off.

    Raises
    ------
    InvalidInputError
        If a shape does not fit, a rate is negative, a row has the wrong sum, or the phases have several closed classes.
    TooLargeError
        If a block has more than 4,096 phases.

    Examples
    --------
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
        """Find the minimal nonnegative G and R, and U = local + up G, for any drift.

        In continuous time down + local G + up G² = 0 and up + R local + R² down = 0. In discrete time the right sides
        are G and R.

        Parameters
        ----------
        method
            ``"cr"`` is cyclic reduction without subtraction, accurate in every entry. ``"shifted-cr"``, ``"lr"``
            (logarithmic reduction), ``"newton"`` and ``"fixed-point"`` are accurate in norm.
        tol
            The relative tolerance, by default 1e-14.
        maxiter
            The most iterations to take.
        callback
            A function that receives a `Progress` with the current G after each iteration.

        Returns
        -------
        QBDSolution
            G, R and U.

        Raises
        ------
        ConvergenceError
            If ``maxiter`` iterations do not meet ``tol``, or the residual is too large.
        SingularError
            If the phases can hold the level in a bounded range for ever.
        NotApplicableError
            If the drift is nearly zero and the phase is periodic, unless the method is ``"cr"``.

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
        """Find the stationary law of the level and the phase, accurate in every entry.

        Parameters
        ----------
        tol
            The relative tolerance, by default 1e-14.
        maxiter
            The most iterations to take.
        callback
            A function that receives a `Progress` with the current G after each iteration.

        Returns
        -------
        QBDDistribution
            The law of the level, with `joint_pmf` for the phases.

        Raises
        ------
        UnstableError
            Unless the mean drift is negative.
        InvalidInputError
            If the chain has several closed classes, so that its law is not unique.
        ConvergenceError
            If ``maxiter`` iterations do not meet ``tol``, or the residual is too large.

        Examples
        --------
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
