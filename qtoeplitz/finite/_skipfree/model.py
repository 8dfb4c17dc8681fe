"""Markov chains of the M/G/1 and the G/M/1 type, with finitely many phases."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..._base import Array, Frozen, cached_property, frozen
from ..._errors import InvalidInputError
from ..._inputs import Phases, check_choice
from ..._resources import Callback
from .._classes import closed_class
from .._dense import threads_for
from .._elimination import check_drift
from .._inputs import ROW_SUMS, as_block, as_shaped
from .._qbd import QBDDistribution, checked_local_block, level_zero_phases
from .law import MG1Distribution, gm1_law, mg1_law
from .methods import ResumableIteration, first_passage, rate_matrix
from .polynomials import tail_sums
from .reading import as_list, as_stack, check_falls_to_zero, checked_local_block_with, samples
from .steps import Steps

_BOUNDARY_REMEDY = "correct that row; if its moves are right, set the diagonal of boundary[0] to balance them"


@dataclass(frozen=True, eq=False)
class MG1Solution(Frozen):
    """The result of `MG1.solve`.

    Attributes
    ----------
    G
        ``G[i, j]`` is the chance that the chain, from phase i, first enters the level below in phase j.
    method
        The name of the method that ended the run.
    iterations
        The number of iterations, of all the methods that were tried.
    residual
        The equation's residual on a test vector, in the worst row, relative to that row's rates.

    Examples
    --------
    >>> from qtoeplitz.finite import MG1
    >>> print(MG1([4, -5, 0, 1]).solve().G)  # a stable queue is sure to fall
    [[1.]]
    """

    G: Array = field(repr=False)
    method: str
    iterations: int
    residual: float


@dataclass(frozen=True, eq=False)
class GM1Solution(Frozen):
    """The result of `GM1.solve`.

    Attributes
    ----------
    R
        The matrix that takes the stationary probabilities of a level above 0 to those of the next.
    method
        The name of the method that ended the run.
    iterations
        The number of iterations, of all the methods that were tried.
    residual
        The equation's residual on a test vector, in the worst row, relative to that row's rates.

    Examples
    --------
    >>> from qtoeplitz.finite import GM1
    >>> print(GM1([1, -5, 4]).solve().R)  # the load of an M/M/1 queue
    [[0.25]]
    """

    R: Array = field(repr=False)
    method: str
    iterations: int
    residual: float


@dataclass(frozen=True, eq=False, init=False, repr=False)
class _SkipFree(Frozen):
    """What the two types share. ``_boundary`` holds the moves within level 0, out of it, and into it."""

    blocks: Array
    time: str
    _boundary: tuple[Array, Array, Array] | None = field(init=False)
    _closed: Array = field(init=False)

    #: The directions of the single steps and of the long ones, and the sign of the long ones.
    _directions: ClassVar[tuple[str, str, int]]

    def _read(self, blocks: Any, time: str, row_tol: Any, phases: Phases) -> tuple[list[Any], Array]:
        """Check and keep the blocks. Return samples of them as they were given, and the local one as typed."""
        check_choice(time, "time", ROW_SUMS)
        short, long, _ = self._directions
        blocks = as_list(blocks, "blocks", 2, f"[{short}, local, {long}, {long}2, ...]")
        typed = as_block(blocks[1], "local", phases)
        single = as_shaped(blocks[0], short, typed.shape, phases, phases)
        stack, given = as_stack(blocks, "blocks", 2, (len(typed), len(typed)), phases, phases), samples(blocks)
        name = f"{long} + {long}2 + ..." if len(stack) > 1 else long
        local = checked_local_block_with({short: single, "local": typed}, "local", name, stack, given, (time, row_tol))
        self._set(blocks=np.concatenate([[single, local], stack]), time=time, _boundary=None)
        self._set(_closed=closed_class(np.add.reduce(self.blocks), "the phase process, the sum of the blocks,"))
        return given, typed

    def __repr__(self) -> str:
        count, size, _ = self.blocks.shape
        return f"{type(self).__name__}(phases={size}, blocks={count}, time={self.time!r})"

    @cached_property
    def _steps(self) -> Steps:
        blocks = self.blocks.copy()
        if not np.count_nonzero(blocks[-1]):
            blocks = blocks[: 3 + np.flatnonzero(blocks[2:].any(axis=(1, 2))).max(initial=0)]
        blocks[1].ravel()[:: len(blocks[1]) + 1] = 0
        with threads_for(len(blocks[0])):
            return Steps.of(blocks, np.zeros(len(blocks[0])), [self._closed])

    @property
    def mean_drift(self) -> float:
        """The mean change of level per unit of time, far from level 0."""
        return self._directions[2] * (self._steps.parts[0].drift or 0.0) + 0.0

    def _stationary_run(self, tol: float | None, maxiter: int | None, callback: Callback | None) -> ResumableIteration:
        """Validate the options of ``stationary``, and refuse a chain that has no law."""
        run = ResumableIteration("auto", tol, maxiter, callback, offers=("maxiter", "tol"))
        steps, (phases, law, _, _) = self._steps, self._steps.parts[0]
        flows = float(steps.crossings(steps.parts[0]).sum()), float(law @ steps.blocks[0, phases].sum(axis=1))
        rising, falling = flows[:: self._directions[2]]
        check_drift(self.mean_drift, rising, falling, "the chain has no stationary law:", "it must be negative")
        return run

    def _read_boundary(self, boundary: Any, order: str, phases: Phases) -> tuple[list[Any], Phases, Array]:
        """The blocks of ``boundary``, the phases of level 0, and its own block as typed."""
        blocks = as_list(boundary, "boundary", 1, f"{order} the levels 0, 1, 2, ...")
        zero_phases = level_zero_phases(phases, blocks[0])
        return blocks, zero_phases, as_block(blocks[0], "boundary[0]", zero_phases)

    def _check_alike(self, stay: Array, zero_phases: Phases, phases: Phases, way: str) -> None:
        """Refuse to take the single step ``way`` from the other levels if level 0 has other phases than they."""
        size, name = self.blocks.shape[1], f"boundary_{self._directions[0]}"
        if len(stay) != size:
            fault = f"has {len(stay)} phases and the others have {size}"
        elif zero_phases is not phases and None not in (zero_phases.labels, phases.labels):
            fault = "labels its phases otherwise than the others do"
        else:
            return
        raise InvalidInputError(f"level 0 {fault}; give {name}, the block {way}")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MG1(_SkipFree):
    """A Markov chain of the M/G/1 type: its level falls one at a time, and may rise by many.

    Parameters
    ----------
    blocks
        The list [down, local, up, up2, ...] of square blocks, for changing the level by -1, 0, 1, 2, …. Their sum must
        have one closed class of phases. The diagonal of ``local`` is checked, then taken as exactly what balances its
        row.
    time
        ``"continuous"`` if the blocks hold rates, or ``"discrete"`` if they hold probabilities.
    boundary
        The list of blocks from level 0 to the levels 0, 1, 2, …. Level 0 may have its own number of phases. By default
        it moves as the other levels do, and stays where they would go down.
    row_tol
        For rounded tables: the share of a row's total rate, or probability, by which its sum may be off.
    boundary_down
        The moves from level 1 to level 0. By default ``down``, or its row sums if level 0 is a single state.

    Raises
    ------
    InvalidInputError
        If a shape does not fit, a rate is negative, a row has the wrong sum, or the phases have several closed classes.
    TooLargeError
        If a block has more than 4,096 phases.

    Examples
    --------
    >>> from qtoeplitz.finite import MG1
    >>> queue = MG1([4, -5, 0, 1])  # pairs arrive at rate 1, and are served one by one at rate 4
    >>> print(f"{queue.mean_drift:g} {queue.stationary().mean():g}")
    -2 1.5
    """

    _directions = ("down", "up", 1)

    def __init__(
        self,
        blocks: Any,
        time: str = "continuous",
        boundary: Any = None,
        row_tol: float | None = None,
        *,
        boundary_down: Any = None,
    ) -> None:
        phases = zero_phases = Phases()
        given, typed = self._read(blocks, time, row_tol, phases)
        if boundary is None and boundary_down is None:
            return
        (stay, leave, come_back), size = self._level_zero(), len(typed)
        if boundary is not None:
            boundary, zero_phases, stay = self._read_boundary(boundary, "from level 0 to", phases)
            given += samples(boundary)
            leave = as_stack(boundary, "boundary", 1, (len(stay), size), zero_phases, phases)
            options = time, row_tol, _BOUNDARY_REMEDY
            stay = checked_local_block_with(
                {"boundary[0]": stay}, "boundary[0]", "boundary[1] + ...", leave, given, options
            )
        if boundary_down is not None:
            come_back = as_shaped(boundary_down, "boundary_down", (size, len(stay)), phases, zero_phases)
            options = time, row_tol, "give each row of boundary_down the same sum as that row of down"
            moves = {"boundary_down": come_back, "local": typed}
            checked_local_block_with(moves, "local", "up + ...", self.blocks[2:], [*given, boundary_down], options)
        elif len(stay) == 1:
            come_back = come_back.sum(axis=1, keepdims=True)
        else:
            self._check_alike(stay, zero_phases, phases, "from level 1 to level 0")
        self._set(_boundary=(frozen(stay), frozen(leave), frozen(come_back)))

    def _level_zero(self) -> tuple[Array, Array, Array]:
        return self._boundary or (self.blocks[0] + self.blocks[1], self._steps.blocks[2:], self.blocks[0])

    def solve(
        self,
        *,
        method: str = "auto",
        tol: float | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
    ) -> MG1Solution:
        """Find the minimal nonnegative G with down + local G + up G² + … = 0, or = G in discrete time, for any drift.

        Parameters
        ----------
        method
            ``"fixed-point"`` and ``"newton"`` take time linear in the number of blocks. ``"cr"`` groups the levels into
            a QBD. All are accurate in every entry. ``"auto"`` runs the first for as long as the cheaper of the other
            two would take, and then that one.
        tol
            The relative tolerance, by default 1e-14.
        maxiter
            The most iterations to take.
        callback
            A function that receives a `Progress` with the current G after each iteration.

        Returns
        -------
        MG1Solution
            G, and how it was found.

        Raises
        ------
        ConvergenceError
            If ``maxiter`` iterations do not meet ``tol``, or the residual is too large.
        SingularError
            If the phases can hold the level in a bounded range for ever.
        TooLargeError
            With ``"newton"`` past 64 phases, and with ``"cr"`` if phases times the longest step exceed 4,096.

        Examples
        --------
        >>> from qtoeplitz.finite import MG1
        >>> print(MG1([3, -7, 0, 4]).solve().G)  # the least positive root of 3 - 7G + 4G**3
        [[0.5]]
        """
        run = ResumableIteration(method, tol, maxiter, callback)
        with threads_for(len(self.blocks) * self.blocks.shape[1]):  # a small chain then sets the threads only once
            G, _, _, residual = first_passage(self._steps, run)
        return MG1Solution(G, run.method, run.count, residual)

    def stationary(
        self, *, tol: float | None = None, maxiter: int | None = None, callback: Callback | None = None
    ) -> MG1Distribution:
        """Find the stationary law of the level and the phase, accurate in every entry.

        Parameters
        ----------
        tol, maxiter, callback
            As for `solve`.

        Returns
        -------
        MG1Distribution
            The law of the level, with `joint_pmf` for the phases.

        Raises
        ------
        UnstableError
            Unless the mean drift is negative.

        Examples
        --------
        >>> from qtoeplitz.finite import MG1
        >>> print(MG1([4, -5, 0, 1]).stationary().pmf([0, 1]))  # idle half the time, and 4 pmf(1) = pmf(0)
        [0.5   0.125]
        """
        run = self._stationary_run(tol, maxiter, callback)
        return mg1_law(self._steps, *self._level_zero(), run)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class GM1(_SkipFree):
    """A Markov chain of the G/M/1 type: its level rises one at a time, and may fall by many.

    Parameters
    ----------
    blocks
        The list [up, local, down, down2, ...] of square blocks, for changing the level by 1, 0, -1, -2, …. Their sum
        must have one closed class of phases. The diagonal of ``local`` is checked, then taken as exactly what balances
        its row.
    time
        ``"continuous"`` if the blocks hold rates, or ``"discrete"`` if they hold probabilities.
    boundary
        The list of blocks to level 0 from the levels 0, 1, 2, …. Level 0 may have its own number of phases. By default
        it also receives the moves that would go below it.
    row_tol
        For rounded tables: the share of a row's total rate, or probability, by which its sum may be off.
    boundary_up
        The moves from level 0 to level 1. By default ``up``.

    Raises
    ------
    InvalidInputError
        If a shape does not fit, a rate is negative, a row has the wrong sum, or the phases have several closed classes.
    TooLargeError
        If a block has more than 4,096 phases.

    Examples
    --------
    >>> from qtoeplitz.finite import GM1
    >>> queue = GM1([3, -7, 0, 4])  # arrivals at rate 3, served up to two at a time at rate 4
    >>> print(f"{queue.mean_drift:g} {queue.stationary().mean():g}")
    -5 1
    """

    _directions = ("up", "down", -1)

    def __init__(
        self,
        blocks: Any,
        time: str = "continuous",
        boundary: Any = None,
        row_tol: float | None = None,
        *,
        boundary_up: Any = None,
    ) -> None:
        phases = zero_phases = Phases()
        given, typed = self._read(blocks, time, row_tol, phases)
        if boundary is None and boundary_up is None:
            return
        (stay, leave, come_back), size = self._level_zero(), len(typed)
        if boundary is not None:
            boundary, zero_phases, stay = self._read_boundary(boundary, "to level 0 from", phases)
            given += samples(boundary)
            come_back = as_stack(boundary, "boundary", 1, (size, len(stay)), phases, zero_phases)
            check_falls_to_zero(
                np.concatenate([[self.blocks[0], typed], self.blocks[2:]]), come_back, given, time, row_tol
            )
        if boundary_up is not None:
            leave = as_shaped(boundary_up, "boundary_up", (len(stay), size), zero_phases, phases)
        else:
            self._check_alike(stay, zero_phases, phases, "from level 0 to level 1")
        moves = {"boundary[0]": stay, "up" if boundary_up is None else "boundary_up": leave}
        stay = checked_local_block(moves, "boundary[0]", [*given, boundary_up], time, row_tol, _BOUNDARY_REMEDY)
        self._set(_boundary=(frozen(stay), frozen(leave), frozen(come_back)))

    def _level_zero(self) -> tuple[Array, Array, Array]:
        return self._boundary or (self.blocks[1:].sum(axis=0), self.blocks[0], tail_sums(self._steps.blocks[2:]))

    def solve(
        self,
        *,
        method: str = "auto",
        tol: float | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
    ) -> GM1Solution:
        """Find the minimal nonnegative R with up + R local + R² down + … = 0, or = R in discrete time, for any drift.

        Parameters
        ----------
        method, tol, maxiter, callback
            As for `MG1.solve`. The callback sees the current R.

        Returns
        -------
        GM1Solution
            R, and how it was found.

        Raises
        ------
        ConvergenceError
            If ``maxiter`` iterations do not meet ``tol``. The other errors of `MG1.solve` occur here too.
        NotApplicableError
            If one phase is 1e200 times rarer than another, and ``"cr"`` is not chosen or does not fit.

        Examples
        --------
        >>> from qtoeplitz.finite import GM1
        >>> print(GM1([3, -7, 0, 4]).solve().R)  # the least positive root of 3 - 7R + 4R**3
        [[0.5]]
        """
        run = ResumableIteration(method, tol, maxiter, callback)
        R, _, residual = rate_matrix(self._steps, run)
        return GM1Solution(R, run.method, run.count, residual)

    def stationary(
        self, *, tol: float | None = None, maxiter: int | None = None, callback: Callback | None = None
    ) -> QBDDistribution:
        """Find the stationary law of the level and the phase, accurate in every entry.

        Parameters
        ----------
        tol, maxiter, callback
            As for `solve`.

        Returns
        -------
        QBDDistribution
            The law of the level, with `joint_pmf` for the phases.

        Raises
        ------
        UnstableError
            Unless the mean drift is negative.

        Examples
        --------
        >>> from qtoeplitz.finite import GM1
        >>> print(GM1([3, -7, 0, 4]).stationary().pmf([0, 1, 2]))  # geometric, with the ratio R = 1/2
        [0.5   0.25  0.125]
        """
        run = self._stationary_run(tol, maxiter, callback)
        return gm1_law(self._steps, *self._level_zero(), run)
