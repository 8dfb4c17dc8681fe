"""The walk that users hold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from qtoeplitz import InvalidInputError, NotApplicableError, UnstableError
from qtoeplitz._base import Array
from qtoeplitz._inputs import as_integer, check_choice
from qtoeplitz._resources import single_thread

from ._chain import Chain
from ._laws import StationaryLaw
from ._methods import Solver, choose, find_sides, first_success, require_nearest_neighbour
from ._structure import (
    Blocks,
    RateTable,
    Stability,
    Support,
    as_cell,
    classify,
    has_zero_drift,
    make_blocks,
    tabulate,
    total_rate,
)

Rates = Mapping[tuple[int, int], float]


@dataclass(frozen=True, init=False, repr=False)
class Walk:
    """A random walk on the states (m, n) with m, n >= 0, whose rates do not change away from the axes.

    Each argument maps a step (in m, in n) to its rate. The numbers may also be the probabilities of
    a walk in discrete time, which has the same stationary law. A step (0, 0) is ignored.

    Parameters
    ----------
    interior
        The steps where m > 0 and n > 0.
    horizontal, vertical
        The steps where m > 0 and n = 0, and where m = 0 and n > 0.
    origin
        The steps out of (0, 0).

    Examples
    --------
    >>> from randomwalk import Walk
    >>> arrive, move, leave = {(1, 0): 1}, {(-1, 1): 2}, {(0, -1): 3}
    >>> tandem = Walk(arrive | move | leave, arrive | move, arrive | leave, arrive)
    >>> tandem.stationary().mean().round(9).tolist()
    [1.0, 0.5]
    """

    _table: RateTable

    def __init__(self, interior: Rates, horizontal: Rates, vertical: Rates, origin: Rates) -> None:
        cells = (
            (as_cell(origin, "origin", 0, 0), as_cell(vertical, "vertical", 0, 1)),
            (as_cell(horizontal, "horizontal", 1, 0), as_cell(interior, "interior", 1, 1)),
        )
        object.__setattr__(self, "_table", RateTable(cells))

    @classmethod
    def from_function(cls, rates: Callable[[int, int], Rates], boundary: tuple[int, int]) -> "Walk":
        """Build a walk from ``rates(m, n)``, a dict of steps that stops changing at m, n = ``boundary``.

        That is checked by tracing, and by a dense scan where the function uses m or n for its value. The
        function is not kept. For rates that go on changing, use a `Chain`.

        >>> from randomwalk import Walk
        >>> walk = Walk.from_function(lambda m, n: {(1, 0): 1, (-1, 1): min(m, 2), (0, -1): 2 * (n > 0)}, (2, 1))
        >>> walk.stationary().mean().round(6).tolist()
        [1.333333, 1.0]
        """
        return _wrap(tabulate(rates, boundary))

    @property
    def boundary(self) -> tuple[int, int]:
        """The least m and n, from 1 on, at which the rates stop changing."""
        return self._table.boundary

    def rates(self, m: int, n: int) -> dict[tuple[int, int], float]:
        """Return the steps out of state (m, n), with their rates."""
        cell = self._table.cell(as_integer(m, "m", 0), as_integer(n, "n", 0))
        return {(s, t): rate for s, t, rate in cell}

    def transposed(self) -> "Walk":
        """Return the walk with its two coordinates swapped."""
        return _wrap(self._table.transposed())

    def jump_chain(self) -> "Walk":
        """Return the walk seen at its steps: each state's rates are divided by their sum."""
        return _wrap(RateTable.minimal(self._table.divided(total_rate).cells))

    def as_chain(self) -> Chain:
        """Return the walk as a `Chain` of (m, n) that starts at the origin."""
        return Chain(partial(_moves, self._table), (0, 0))

    def blocks(self, level_axis: int = 0, time: str = "continuous") -> Blocks:
        """Return the quasi-Toeplitz blocks of the generator, with this coordinate as the level.

        With ``time="discrete"`` they are those of I + Q / θ, where θ is the largest rate of leaving a state.
        """
        check_choice(level_axis, "level_axis", (0, 1))
        check_choice(time, "time", ("continuous", "discrete"))
        return make_blocks(self._table.oriented(level_axis), time == "discrete")

    def stability(self) -> Stability:
        """Classify the walk from its drifts, as positive recurrent, null recurrent, transient or undecided."""
        return self._stability

    @cached_property
    @single_thread
    def _stability(self) -> Stability:
        return classify(self._table)

    def _require_stable(self) -> Support:
        stability = self.stability()
        if has_zero_drift(self._table):
            raise NotApplicableError(f"no method here applies: {stability.reason}; change a rate to give a drift")
        if stability.kind == "undecided":
            raise InvalidInputError(f"the walk is reducible: {stability.reason}; add a step that leads on")
        if not stability:
            raise UnstableError(
                f"the walk is {stability.kind}, so it has no stationary law: {stability.reason}; lower the load"
            )
        return Support(self._table)

    def decay_rates(self) -> Array:
        """Return the geometric rates at which pmf(m, 0) and pmf(0, n) decay; 0 if they end.

        The walk must be a stable nearest-neighbour one.
        """
        require_nearest_neighbour(self._table, "decay_rates")
        sides = find_sides(self._table.balanced[0], self._require_stable())
        return np.array([side.decay_rate for side in sides])

    @single_thread
    def stationary(self, *, method: str | Solver = "auto") -> StationaryLaw:
        """Return the stationary law, a `StationaryLaw`.

        ``method`` is ``"compensation"``, ``"kernel"``, ``"modes"`` or ``"cr"``, or a solver object that holds its
        options. ``"auto"`` takes the first of those four that succeeds; the result's ``method`` says which.

        Raises ``UnstableError`` if there is no such law, and ``NotApplicableError`` if the method
        cannot find it.

        >>> from randomwalk import models
        >>> models.jsq(0.9).stationary().method
        'compensation'
        """
        solvers = choose(method, self._table)
        return first_success(solvers, self._table, self._require_stable())

    def __repr__(self) -> str:
        if self.boundary != (1, 1):
            return f"<Walk with boundary {self.boundary} and interior {self.rates(*self.boundary)}>"
        places = {"interior": (1, 1), "horizontal": (1, 0), "vertical": (0, 1), "origin": (0, 0)}
        return f"Walk({', '.join(f'{name}={self.rates(*state)}' for name, state in places.items())})"


def _wrap(table: RateTable) -> Walk:
    walk = object.__new__(Walk)
    object.__setattr__(walk, "_table", table)
    return walk


def _moves(table: RateTable, m: int, n: int) -> list[tuple[tuple[int, int], float]]:
    c0, c1 = table.boundary
    return [((m + s, n + t), rate) for s, t, rate in table.cells[min(c0, m)][min(c1, n)]]
