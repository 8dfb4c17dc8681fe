"""Parameters that change with time, as tables or as functions, cut into pieces on which each is constant or smooth."""

import bisect
import copy
import itertools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz import InvalidInputError, TooLargeError
from qtoeplitz._base import Array

from .._calls import MoveFunction, bound_now, bound_values, check_parameters
from .._sums import SAFETY
from .polynomials import FIT_TOL, Fit, fitted, longest, nodes

#: A function is read at so many evenly spaced times of a horizon, to find what happens between the nodes of a fit.
_GRID = 2048
#: A function may need so many pieces, and the second number more over the whole of a horizon.
_FREE_PIECES, _MAX_PIECES = 600, 50_000
#: A function's values are fitted relative to their own size, down to this share of their largest.
_LEAST_SHARE = 1e-3
#: A piece that starts at zero is cut at these shares of its length.
_RISE = np.append(0, 8.0 ** np.arange(-7, 0))
_MAX_STEPS = 10**6
#: A function's future is sampled up to these multiples of the time so far.
_HORIZONS = 40.0 ** np.arange(1, 5)


class Piece(NamedTuple):
    """The times [start, end). Unless the parameters are constant there, ``fit`` has the functions' values as numbers.

    ``numbers`` are those at some ``times``: the fit's nodes, and then where each is least and largest. One that is tiny
    beside its values elsewhere has the absolute error ``slack``.
    """

    start: float
    end: float
    fit: Fit | None = None
    times: Array = np.zeros(0)
    numbers: Array = np.zeros(0)
    slack: Array = np.zeros(0)


class _Watched(float):
    """A time that notes the numbers with which it is compared."""

    marks: set[float]

    def _note(self, other: Any) -> float:
        if isinstance(other, numbers.Real):
            self.marks.add(float(other))
        return float(self)

    def __lt__(self, other: Any) -> Any:
        return self._note(other) < other

    def __le__(self, other: Any) -> Any:
        return self._note(other) <= other

    def __gt__(self, other: Any) -> Any:
        return self._note(other) > other

    def __ge__(self, other: Any) -> Any:
        return self._note(other) >= other


def _has_nan(value: Any) -> bool:
    if type(value).__name__ in ("NAType", "NaTType"):
        return True
    with suppress(TypeError, ValueError):
        return bool(np.isnan(value).any())
    return False


def _same(one: Any, other: Any) -> bool:
    with suppress(ValueError):  # arrays have no one truth value
        return one is other or bool(one == other)
    return np.array_equal(one, other)


def _table(name: str, given: Any, discrete: bool) -> tuple[list[float], list[Any]]:
    """The times in order, and the value from each on."""
    if not hasattr(given, "items") or getattr(given, "ndim", 1) != 1:
        raise InvalidInputError(
            f"the schedule of {name} must be a function of time, or a dict or Series from times to values, not "
            f"{given!r:.80}; a constant belongs in parameters= or replace"
        )
    rows = [(t, value.item() if isinstance(value, np.generic) else value) for t, value in given.items()]
    for t, value in rows:
        if hasattr(t, "isoformat") or hasattr(t, "total_seconds") or isinstance(t, np.datetime64 | np.timedelta64):
            raise InvalidInputError(
                f"the schedule of {name} is indexed by timestamps, but the chain's time is a number in the unit of its "
                "rates. For hours: series.set_axis((series.index - series.index[0]) / pd.Timedelta(hours=1))"
            )
        if not isinstance(t, numbers.Real) or not math.isfinite(t):
            raise InvalidInputError(f"the schedule of {name} has the time {t!r:.80}, which is not a finite number")
        if _has_nan(value):
            raise InvalidInputError(f"the schedule of {name} is NaN from the time {t:g}; drop that row, or fill it")
    rows.sort(key=lambda row: row[0])
    if twice := [a for (a, _), (b, _) in zip(rows, rows[1:], strict=False) if a == b]:
        raise InvalidInputError(f"the schedule of {name} gives the time {twice[0]:g} twice; keep one of the values")
    values = [*bound_values(dict(enumerate(value for _, value in rows))).values()]
    return [float(math.ceil(t) if discrete else t) for t, _ in rows], values


def _repeated(schedule: "Schedule", name: str, period: float, t: float) -> Any:
    return schedule.at(t % period)[name]


class Schedule:
    """The values of a chain's parameters at each time. In discrete time, those at t rule the step from t to t + 1.

    Attributes
    ----------
    last
        The time from which nothing changes. It is infinite if there is a function.
    """

    def __init__(self, given: Any, moves: MoveFunction) -> None:
        if not isinstance(given, Mapping) and not hasattr(given, "columns"):
            raise InvalidInputError(
                f"schedule must be a dict from the names of parameters to tables or functions, not {given!r:.80}"
            )
        check_parameters(given := dict(given.items()), own := moves.parameters)
        self.discrete, self._own, self._origin = moves.discrete, {name: own[name] for name in given}, 0.0
        self._functions = {name: bound_now(f, freeze=True) for name, f in given.items() if callable(f)}
        self._tables = {name: _table(name, x, moves.discrete) for name, x in given.items() if not callable(x)}
        changes = set[float]()
        for name, (times, values) in self._tables.items():
            changes.update(t for t, a, b in zip(times, [own[name], *values], values, strict=False) if not _same(a, b))
        self._changes = sorted(changes)
        #: If it repeats: the period, and the times in it at which a table changes.
        self._cycle: tuple[float, Array] | None = None
        self.at(0.0)

    @property
    def last(self) -> float:
        return math.inf if self._functions else max([0.0, *self._changes])

    def since(self, t: float) -> "Schedule":
        """The same schedule, with its times counted from t."""
        other = copy.copy(self)
        other._origin, other._changes = self._origin + t, [time - t for time in self._changes]
        other._tables = {name: ([x - t for x in times], values) for name, (times, values) in self._tables.items()}
        return other

    def repeating(self, period: float) -> "Schedule":
        """The schedule that repeats what this one does before the time ``period``."""
        if self._changes and self._changes[-1] > period:
            raise InvalidInputError(
                f"the schedule has the time {self._changes[-1]:g}, beyond the period of {period:g}; give the "
                "times of one period only"
            )
        other = copy.copy(self)
        other._functions = {name: partial(_repeated, self, name, period) for name in self._own}
        other._tables, other._changes, other._cycle = {}, [], (period, np.array([0.0, *self._changes]))
        return other

    def _call(self, name: str, t: float) -> Any:
        try:
            value = self._functions[name](int(t) if self.discrete else t)
        except Exception as error:
            error.add_note(f"This was raised by the schedule of {name} at the time {t:g}.")
            raise
        value = value.item() if isinstance(value, np.ndarray | np.generic) and not value.ndim else value
        if value is None or (value != value if type(value) is float else _has_nan(value)):
            raise InvalidInputError(
                f"the schedule of {name} gives {value!r:.80} at the time {t:g}; it must give a value at every time"
            )
        return float(value) if type(value) is _Watched else value

    def _called(self, t: float) -> dict[str, Any]:
        return {name: self._call(name, self._origin + t) for name in self._functions}

    def row(self, t: float) -> int:
        """How often the tables have changed by a time."""
        return bisect.bisect_right(self._changes, t)

    def samples_after(self, t: float) -> list[float]:
        """Later times that stand for all: the changes of the tables, and where the functions have a range of values."""
        found = {*self._changes[self.row(t) :]}
        for low, high in itertools.pairwise([t, *(max(t, 1) * _HORIZONS).tolist()] if self._functions else []):
            with suppress(Exception):  # a function need not be defined so far on
                grid = np.unique(np.ceil(self._grid(low, high))) if self.discrete else self._grid(low, high)
                for column in self._numbers(grid, []).T:
                    places = np.unique(column, return_index=True)[1]
                    found.update(grid[places[np.linspace(0, len(places) - 1, 9).astype(int)]].tolist())
        return sorted(found)

    def at(self, t: float) -> dict[str, Any]:
        """The values at a time of all the parameters that are scheduled."""
        places = {name: bisect.bisect_right(times, t) for name, (times, _) in self._tables.items()}
        tabled = {name: self._tables[name][1][k - 1] if k else self._own[name] for name, k in places.items()}
        return tabled | self._called(float(t))

    def _numbers(self, times: Array, labels: list[Any]) -> Array:
        """The functions' values by time, as numbers. Any other value counts as its place among the ``labels``."""
        rows = []
        for t in times.tolist():
            row = list[float]()
            for name, value in self._called(t).items():
                if type(value) is not float:
                    with suppress(TypeError, ValueError):
                        value = np.asarray(value) * 1.0
                if isinstance(value, float | np.ndarray) and np.isfinite(value).all():
                    row += [value] if type(value) is float else np.ravel(value).tolist()
                    continue
                labels += [value] * (not any(_same(value, label) for label in labels))
                row.append(1e300 / (1 + next(k for k, label in enumerate(labels) if _same(value, label))))
                if len(labels) > 1000:
                    raise InvalidInputError(
                        f"the schedule of {name} gives ever new values that are not numbers; let it choose among a few "
                        "objects that are made once, or give a table"
                    )
            rows.append(row)
        if len({*map(len, rows)}) > 1:
            raise InvalidInputError("a function of the schedule gives arrays of different lengths; keep to one length")
        return np.array(rows)

    def _marks(self, start: float, end: float) -> set[float]:
        """The numbers with which the functions compare their time, between two times."""
        marks, times = set[float](), np.linspace(start, end, 64, endpoint=False) + self._origin
        for _ in range(3):  # one comparison may lie behind another
            for t in [*times.tolist(), *marks, *np.nextafter([*marks], np.inf).tolist()][:_GRID]:
                for function in self._functions.values() if start <= t - self._origin < end else ():
                    (watched := _Watched(t)).marks = marks
                    with suppress(Exception):
                        function(watched)
        return marks

    def last_mark(self) -> float:
        """The latest time that a table has, or with which a function is seen to compare its time."""
        marks = {x - self._origin for end in _HORIZONS.tolist() for x in self._marks(0.0, end) if math.isfinite(x)}
        return max([0.0, *marks, *self._changes])

    def _grid(self, start: float, end: float) -> Array:
        """Evenly spaced times, and those on both sides of each number with which the functions compare the time."""
        marks, times = self._marks(start, end), np.linspace(start, end, _GRID, endpoint=False)
        if self._cycle is not None:  # one time within each row of the tables
            period, changes = self._cycle
            turns = (start + self._origin) // period + np.arange(min((end - start) // period + 2, _GRID))
            marks.update((period * turns[:, None] + (changes + np.append(changes[1:], period)) / 2).ravel().tolist())
        found = np.array(sorted(marks)[:_MAX_PIECES]) - self._origin
        times = np.unique(np.concatenate([times, found, np.nextafter(found, np.inf), np.nextafter(found, -np.inf)]))
        return np.asarray(times[(times >= start) & (times < end)])

    def pieces(self, start: float, end: float) -> Iterator[Piece]:
        """The pieces of [start, end), in order. Both ends are finite."""
        edges = [start, *(t for t in self._changes if start < t < end), end]
        cut = self._smooth_pieces(start, end) if self._functions and not self.discrete else self._constant_pieces
        for low, high in zip(edges, edges[1:], strict=False):
            if low < high:
                yield from cut(low, high)

    def _constant_pieces(self, start: float, end: float) -> Iterator[Piece]:
        if self._functions:
            if end - start > _MAX_STEPS:
                raise TooLargeError(
                    f"in discrete time a schedule that is a function is followed for up to {_MAX_STEPS:,} steps; give "
                    "it as a table"
                )
            before = self._called(start)
            for t in range(int(start) + 1, int(end)):
                if not all(map(_same, (values := self._called(t)).values(), before.values())):
                    yield Piece(start, t)
                    start, before = float(t), values
        yield Piece(start, end)

    def _smooth_pieces(self, first: float, last: float) -> Callable[[float, float], Iterator[Piece]]:
        """What cuts the parts of a horizon."""
        labels = list[Any]()
        seen = self._numbers(grid := self._grid(first, last), labels) if first < last else np.zeros((1, 0))
        least, count = _LEAST_SHARE * np.abs(seen).max(axis=0, where=np.abs(seen) < 1e290, initial=0), 0

        def fit(start: float, end: float) -> Fit:
            inner = slice(*grid.searchsorted([start, end]))
            return fitted(start, end, self._numbers(nodes(start, end), labels), least, (grid[inner], seen[inner]))

        def piece(start: float, end: float) -> Piece:
            if not (found := fit(start, end)).series[1:].any():
                return Piece(start, end)
            values = self._numbers(times := np.append(nodes(start, end), found.extremes()), labels)
            errors, sizes = np.abs(found(times) - values).max(axis=0), np.abs(values).max(axis=0)
            return Piece(
                start, end, found, times, values, SAFETY * errors * (sizes < least) * (errors > FIT_TOL * sizes)
            )

        def cut(start: float, end: float) -> Iterator[Piece]:
            nonlocal count

            guess = end - start
            while start < end:
                if (count := count + 1) > _FREE_PIECES + _MAX_PIECES * (start - first) / (last - first):
                    raise TooLargeError(
                        f"near the time {self._origin + start:g} the schedule of {' or '.join(self._functions)} is too "
                        "rough to follow. It may be rounded to single precision, or swing too often; give a table"
                    )
                found = longest(partial(fit, start), start, end, guess)
                ends = np.abs(found(np.array([start, (start + found.end) / 2])))
                # What a function does while it rises from zero may be all that has happened, so it needs its digits.
                shares = _RISE if (ends[0] < _LEAST_SHARE**2 * ends[1]).any() else _RISE[:1]
                edges = np.unique([*(start + (found.end - start) * shares), found.end]).tolist()
                yield from map(piece, edges, edges[1:])
                start, guess = found.end, max(found.end - start, guess / 16)

        return cut
