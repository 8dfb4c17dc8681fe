"""The rates of a walk in the quarter plane, as a plain table."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError, TooLargeError
from qtoeplitz._base import EPS, Array
from qtoeplitz._inputs import as_integer, as_number

from .scheme import Scheme

#: The longest step, and the thickest boundary along either axis.
MAX_STEP = 1000
MAX_BOUNDARY = 250
#: A drift below this share of the rates that make it up is zero: the rates themselves are rounded.
ROUNDING = 16 * EPS

#: The steps out of one state, sorted, as (step in m, step in n, rate) with positive rates.
Cell = tuple[tuple[int, int, float], ...]


def as_cell(rates: Any, where: str, m: int, n: int) -> Cell:
    """Validate the steps out of state (m, n), which messages call ``where``."""
    cell: dict[tuple[int, int], float] = {}
    for step, value in rates.items() if isinstance(rates, Mapping) else _as_pairs(rates, where):
        s, t = step if type(step) is tuple and len(step) == 2 else _as_step(step, where)
        if not (type(s) is type(t) is int):  # the full checks are slow
            s, t = _as_step(step, where)
        plain = isinstance(value, float | int) and abs(value) < 1e300
        rate = float(value) if plain else as_number(value, f"the rate of step {step} of {where}")
        if (s, t) == (0, 0) or rate == 0:
            continue
        if rate < 0:
            raise InvalidInputError(f"step {step} of {where} has the negative rate {rate:g}")
        if m + s < 0 or n + t < 0:
            remedy = "remove it" if min(s, t) == -1 else "give the nearer states their rates by Walk.from_function"
            raise InvalidInputError(f"step {step} of {where} leaves the quadrant from ({m}, {n}); {remedy}")
        if max(abs(s), abs(t)) > MAX_STEP:
            raise TooLargeError(f"step {step} of {where} is longer than the limit of {MAX_STEP:,}")
        cell[s, t] = cell.get((s, t), 0) + rate
    if not math.isfinite(sum(cell.values())):
        raise InvalidInputError(f"the rates of {where} overflow when added; use another unit of time")
    return tuple(sorted([(s, t, rate) for (s, t), rate in cell.items()]))


def _as_pairs(rates: Any, where: str) -> list[Any]:
    """The steps and rates of a labelled series, or of a list of [step, rate] pairs."""
    if hasattr(rates, "items"):
        return list(rates.items())
    pairs = list(rates) if isinstance(rates, Iterable) and not isinstance(rates, str) else [None]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InvalidInputError(
            f"{where} must be a dict of steps and rates, such as {{(1, 0): 0.5}}, or a list of such pairs, "
            f"not {rates!r:.80}"
        )
    return pairs


def _as_step(step: Any, where: str) -> tuple[int, int]:
    """A step from a pair, or from the text that a pair becomes as the key of a JSON object."""
    if isinstance(step, str) and (found := re.fullmatch(r"[(\[ ]*([+-]?\d+) *, *([+-]?\d+)[)\] ]*", step)):
        return int(found[1]), int(found[2])
    if not (isinstance(step, tuple | list | np.ndarray) and np.shape(np.array(step, object)) == (2,)):
        raise InvalidInputError(f"a step of {where} must be a pair (in m, in n), not {step!r:.80}")
    s, t = (as_integer(part, f"each part of step {step} of {where}") for part in step)
    return s, t


def total_rate(cell: Cell) -> float:
    """The rate of leaving a state."""
    return sum(rate for _, _, rate in cell)


def mean_step(cell: Cell, axis: int) -> tuple[float, float]:
    """The drift along an axis, zero if it is within rounding, and the sum of its terms' sizes."""
    terms = [step[axis] * step[2] for step in cell]
    drift, gross = math.fsum(terms), sum(map(abs, terms))
    return (drift if abs(drift) > ROUNDING * gross else 0.0), gross


@dataclass(frozen=True)
class RateTable:
    """State (m, n) has the steps ``cells[min(m, c0)][min(n, c1)]``, where c0 and c1 are at least 1."""

    cells: tuple[tuple[Cell, ...], ...]

    @classmethod
    def minimal(cls, cells: Sequence[Sequence[Cell]]) -> "RateTable":
        """The table without the rows and columns that only repeat the last."""
        rows = [tuple(row) for row in cells]
        for _ in range(2):
            keep = max([2] + [i + 2 for i, row in enumerate(rows) if row != rows[-1]])
            rows = list(zip(*(rows + rows[-1:])[:keep], strict=True))
        return cls(tuple(rows))

    @property
    def boundary(self) -> tuple[int, int]:
        return len(self.cells) - 1, len(self.cells[0]) - 1

    @property
    def interior(self) -> Cell:
        return self.cells[-1][-1]

    def cell(self, m: int, n: int) -> Cell:
        row = self.cells[min(m, len(self.cells) - 1)]
        return row[min(n, len(row) - 1)]

    @cached_property
    def reach(self) -> tuple[int, int]:
        """The longest step along each axis, and at least 1."""
        steps = [step for row in self.cells for cell in row for step in cell]
        return max([1] + [abs(s) for s, _, _ in steps]), max([1] + [abs(t) for _, t, _ in steps])

    @cached_property
    def totals(self) -> Array:
        """The rate of leaving, cell by cell."""
        return np.array([[total_rate(cell) for cell in row] for row in self.cells], float)

    @property
    def is_nearest_neighbour(self) -> bool:
        return self.boundary == (1, 1) and self.reach == (1, 1)

    @cached_property
    def scheme(self) -> Scheme:
        """The table as a list of moves with one phase."""
        rows = [
            (m, n, *step)
            for m, row in enumerate(self.cells)
            for n, cell in enumerate(row)
            for step in cell or [(0, 0, 0)]
        ]
        moves = np.array(rows, float)
        whole, phase = moves[:, :4].astype(int), np.zeros(len(moves), int)
        return Scheme(
            self.boundary, 1, phase, whole[:, :2], phase, whole[:, 2:], np.zeros((len(moves), 2), bool), moves[:, 4]
        )

    def transposed(self) -> "RateTable":
        columns = zip(*self.cells, strict=True)
        return RateTable(
            tuple(tuple(tuple(sorted((t, s, rate) for s, t, rate in cell)) for cell in row) for row in columns)
        )

    def oriented(self, axis: int) -> "RateTable":
        """The table with this axis first."""
        return self.transposed() if axis else self

    def divided(self, divisor: Callable[[Cell], float]) -> "RateTable":
        """The table with each cell's rates divided by a number."""

        def scale(cell: Cell) -> Cell:
            by = divisor(cell)
            return tuple((s, t, rate / by) for s, t, rate in cell)

        return RateTable(tuple(tuple(map(scale, row)) for row in self.cells))

    @cached_property
    def balanced(self) -> "tuple[RateTable, Array]":
        """The walk with each state's clock set, exactly, to about one step a unit of time.

        With it come the factors, cell by cell and at most 1, that turn its stationary law into ours.
        """
        exponents = np.frexp(self.totals)[1]
        table = self.divided(lambda cell: math.ldexp(0.5, math.frexp(total_rate(cell))[1]))
        return table, np.ldexp(1.0, exponents.min() - exponents)

    def spread(self, values: Array, rows: int, columns: int) -> Array:
        """Spread values given cell by cell over a window."""
        c0, c1 = self.boundary
        return values[np.ix_(np.minimum(np.arange(rows), c0), np.minimum(np.arange(columns), c1))]

    def _regions(self, rows: int, columns: int) -> Iterator[tuple[range, range, Cell]]:
        c0, c1 = self.boundary
        for m, row in enumerate(self.cells[:rows]):
            for n, cell in enumerate(row[:columns]):
                yield range(m, rows if m == c0 else m + 1), range(n, columns if n == c1 else n + 1), cell

    def inflow(self, law: Array) -> Array:
        """The flow into each state of a window from the window's own states. Leading axes are kept."""
        rows, columns = law.shape[-2:]
        flow = np.zeros((*law.shape[:-2], rows + self.reach[0], columns + self.reach[1]))
        for m, n, cell in self._regions(rows, columns):
            source = law[..., m.start : m.stop, n.start : n.stop]
            for s, t, rate in cell:
                flow[..., m.start + s : m.stop + s, n.start + t : n.stop + t] += rate * source
        return flow[..., :rows, :columns]

    def transitions(self, rows: int, columns: int) -> tuple[Array, Array, Array, Array]:
        """Every step out of a window's states: the flat index of its source, its end (m, n), and its rate."""
        cell_of = self.spread(np.arange(self.totals.size).reshape(self.totals.shape), rows, columns).ravel()
        cells = [cell for row in self.cells for cell in row]
        steps = np.array([step for cell in cells for step in cell]).reshape(-1, 3)
        sizes = np.array([len(cell) for cell in cells])
        counts = sizes[cell_of]
        source = np.repeat(np.arange(rows * columns), counts)
        first = (sizes.cumsum() - sizes)[cell_of] - (counts.cumsum() - counts)
        s, t, rate = steps[np.arange(len(source)) + first[source]].T
        return source, source // columns + s.astype(int), source % columns + t.astype(int), rate


def as_grid(cell: Cell) -> Array:
    """The rates of nearest-neighbour steps, with step (s, t) at [s + 1, t + 1]."""
    grid = np.zeros((3, 3))
    for s, t, rate in cell:
        grid[s + 1, t + 1] = rate
    return grid
