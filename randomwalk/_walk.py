"""The walk that users hold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError, NotApplicableError
from qtoeplitz._base import Array, cached_property
from qtoeplitz._inputs import as_integer, check_choice
from qtoeplitz._resources import single_thread

from ._budget import Budget
from ._chain import Chain
from ._laws import StationaryLaw
from ._model import MoveTable, Steps, mean_step, walk_table
from ._reading import Generator, as_steps, tabulate
from ._solvers import (
    WALK_METHODS,
    Blocks,
    Modes,
    Problem,
    Solver,
    Stability,
    find_sides,
    make_blocks,
    method_details,
    require_nearest_neighbour,
    stationary_law,
)

Rates = Mapping[tuple[int, int], float]


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Walk:
    """A random walk on the states (m, n) with m, n ≥ 0, whose rates do not change away from the axes.

    Each argument maps a step, the pair (change of m, change of n), to its rate. The numbers may also be the
    probabilities of a walk in discrete time, which has the same stationary law. A step (0, 0) is ignored.

    Parameters
    ----------
    interior
        The steps where m > 0 and n > 0.
    horizontal
        The steps where m > 0 and n = 0.
    vertical
        The steps where m = 0 and n > 0.
    origin
        The steps out of (0, 0).

    Raises
    ------
    InvalidInputError
        If a rate is negative, or a step leaves the quarter plane.

    Examples
    --------
    >>> from randomwalk import Walk
    >>> arrive, move, leave = {(1, 0): 1}, {(-1, 1): 2}, {(0, -1): 3}
    >>> tandem = Walk(arrive | move | leave, arrive | move, arrive | leave, arrive)
    >>> tandem.stationary().mean().round(9).tolist()
    [1.0, 0.5]
    """

    _table: MoveTable

    def __init__(self, interior: Rates, horizontal: Rates, vertical: Rates, origin: Rates) -> None:
        cells = (
            (as_steps(origin, "origin", 0, 0), as_steps(vertical, "vertical", 0, 1)),
            (as_steps(horizontal, "horizontal", 1, 0), as_steps(interior, "interior", 1, 1)),
        )
        object.__setattr__(self, "_table", walk_table(cells))

    def __eq__(self, other: object) -> bool:
        return self._table.steps == other._table.steps if isinstance(other, Walk) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._table.steps)

    def __reduce__(self) -> tuple[Any, ...]:
        return _wrap, (self._table.steps,)

    @classmethod
    def from_function(cls, rates: Callable[[int, int], Rates], boundary: tuple[int, int]) -> "Walk":
        """Build a walk whose rates depend on the state in any way up to a boundary, as with several servers.

        For rates that never stop changing, use a `Chain`.

        Parameters
        ----------
        rates
            A function of (m, n) that returns a dict of steps and their rates. It is read once and not kept. More than
            1,000 states past the boundary it may raise or overflow; such states are skipped.
        boundary
            The values of m and of n from which the rates no longer change. Each is at most 250.

        Raises
        ------
        InvalidInputError
            If the rates still change beyond the boundary. That is checked by tracing the function, and state by state
            where tracing cannot tell.

        Examples
        --------
        >>> from randomwalk import Walk
        >>> walk = Walk.from_function(lambda m, n: {(1, 0): 1, (-1, 1): min(m, 2), (0, -1): 2 * (n > 0)}, (2, 1))
        >>> walk.stationary().mean().round(6).tolist()
        [1.333333, 1.0]
        """
        with np.errstate(all="ignore"):  # far out, the function's own powers may overflow
            return _wrap(tabulate(rates, boundary))

    @property
    def boundary(self) -> tuple[int, int]:
        """The least m and n, from 1 on, at which the rates stop changing."""
        return self._table.boundary[0], self._table.boundary[1]

    def rates(self, m: int, n: int) -> dict[tuple[int, int], float]:
        """Return the steps out of the state (m, n), as a dict from steps to their rates."""
        m, n = map(min, (as_integer(m, "m", 0), as_integer(n, "n", 0)), self.boundary)
        return {(s, t): rate for s, t, rate in self._table.steps[m][n]}

    def transposed(self) -> "Walk":
        """Return the walk with its two coordinates swapped."""
        return _wrap(self._table.oriented(1).steps)

    def jump_chain(self) -> "Walk":
        """Return the embedded jump chain: the walk in which each state's rates are divided by their sum."""
        return _wrap(self._table.divided(np.where(self._table.totals > 0, self._table.totals, 1)).steps)

    def as_chain(self) -> Chain:
        """Return the walk as a `Chain` of (m, n) that starts at the origin."""
        return Chain(partial(_moves, self._table), (0, 0))

    def blocks(self, level_axis: int = 0, time: str = "continuous") -> Blocks:
        """Return the blocks of the walk's generator, as quasi-Toeplitz operators.

        Parameters
        ----------
        level_axis
            The coordinate that is the level: 0 for m, or 1 for n. The other one indexes the rows of each block.
        time
            With ``"discrete"`` the blocks are those of I + Q / θ, where Q is the generator and θ the largest rate of
            leaving a state.

        Returns
        -------
        Blocks
            The five blocks.

        Raises
        ------
        NotApplicableError
            If the level has steps longer than one, or more than one boundary level.

        Examples
        --------
        >>> from randomwalk import models
        >>> models.two_demand(1, (5, 2)).blocks().up.symbol
        Symbol({1: 1})
        """
        check_choice(level_axis, "level_axis", (0, 1))
        check_choice(time, "time", ("continuous", "discrete"))
        return make_blocks(self._table.oriented(level_axis), time == "discrete")

    def stability(self) -> Stability:
        """Tell whether the walk has a stationary law, from its drifts inside and along the axes.

        Returns
        -------
        Stability
            The class of the walk and the reason for it. It is true if the walk is positive recurrent.
        """
        if self._has_no_drift:
            return Stability(
                "undecided", "the drift inside is (0, 0), the critical case, in which any tails are polynomial"
            )
        return self._problem.stability

    @cached_property
    def _has_no_drift(self) -> bool:
        return not any(mean_step(self._table.steps[-1][-1], axis)[0] for axis in (0, 1))

    @cached_property
    @single_thread
    def _problem(self) -> Problem:
        return Problem(Generator.of_walk(self._table))

    def _stable_problem(self) -> Problem:
        stability = self.stability()
        if self._has_no_drift and self._table.steps[-1][-1]:
            raise NotApplicableError(f"no method here applies: {stability.reason}; change a rate to give a drift")
        if stability.kind == "undecided":
            raise InvalidInputError(f"the walk is reducible: {stability.reason}; add a step that leads away from there")
        self._problem.require_law()
        return self._problem

    def decay_rates(self) -> Array:
        """Return the geometric rates at which pmf(m, 0) and pmf(0, n) decay.

        Returns
        -------
        numpy.ndarray
            The two rates. One is 0 if its probabilities end.

        Raises
        ------
        NotApplicableError
            If the walk has a step longer than one, or a boundary thicker than one line.
        UnstableError
            If the walk has no stationary law.

        Examples
        --------
        >>> from randomwalk import models
        >>> models.jackson((1, 1), (2, 4), (0, 0)).decay_rates().round(9).tolist()
        [0.5, 0.25]
        """
        require_nearest_neighbour(self._table, "decay_rates")
        sides = find_sides(self._table.balanced[0], self._stable_problem().quadrant)
        return np.array([side.decay_rate for side in sides])

    @single_thread
    def stationary(self, *, method: str | Solver = "auto") -> StationaryLaw:
        """Return the stationary law.

        Parameters
        ----------
        method
            ``"compensation"``, ``"kernel"``, ``"modes"`` or ``"cr"``, or a solver object that holds the options of one:
            `Compensation`, `Kernel`, `Modes` or `CyclicReduction`. ``"auto"`` takes the first of those four that
            succeeds.

        Returns
        -------
        StationaryLaw
            The law. Its ``method`` tells which method found it.

        Raises
        ------
        UnstableError
            If the walk has no stationary law.
        NotApplicableError
            If the method does not fit the walk, or the drift inside is zero.
        InvalidInputError
            If the walk has several closed classes.

        Examples
        --------
        >>> from randomwalk import models
        >>> models.jsq(0.9).stationary().method
        'compensation'
        """
        if not isinstance(method, Solver):
            check_choice(method, "method", ("auto", *WALK_METHODS))
        law = stationary_law(
            self._stable_problem(), method, Budget(float(method.tol if isinstance(method, Modes) else Modes.tol))
        )
        return StationaryLaw(law, partial(method_details, law._source, law._frame))  # type: ignore[arg-type]

    def __repr__(self) -> str:
        if self.boundary != (1, 1):
            return f"<Walk with boundary {self.boundary} and interior {self.rates(*self.boundary)}>"
        places = {"interior": (1, 1), "horizontal": (1, 0), "vertical": (0, 1), "origin": (0, 0)}
        return f"Walk({', '.join(f'{name}={self.rates(*state)}' for name, state in places.items())})"


def _wrap(cells: Sequence[Sequence[Steps]]) -> Walk:
    walk = object.__new__(Walk)
    object.__setattr__(walk, "_table", walk_table(cells))
    return walk


def _moves(table: MoveTable, m: int, n: int) -> list[tuple[tuple[int, int], float]]:
    c0, c1 = table.boundary
    return [((m + s, n + t), rate) for s, t, rate in table.steps[min(c0, m)][min(c1, n)]]
