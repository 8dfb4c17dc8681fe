"""Sums over a law that is a tensor train, at the three highest ranks that were found.

Each axis is read on a *window* of its values, which leaves out less than rounding could show.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from qtoeplitz import NotApplicableError, TooLargeError
from qtoeplitz._base import Array, cached_property

from .._calls import HIDDEN
from .._model import Axis, Frame, Network, Term, Train, as_floats, is_whole
from .._spaces import Tail
from .._sums import Estimate, Source

#: A window goes so many mean lengths into a tail, and leaves out no more than the second number.
_LENGTHS, MISSING = 70, 1e-25
#: The most values of a window, and the most products that a law after some events may be the sum of.
_MAX_WINDOW, _MAX_PRODUCTS = 2**20, 2000
#: The rows of windows with up to so many numbers are kept.
_KEPT = 10**5
_REMEDY = "a tensor train is accurate in the bulk of a law, and less so in its tails; pass a larger tol to accept that"

#: For some axes, the sparse matrix that takes the probabilities on its window to those after an event.
Carriers = dict[int, Any]


def rank_error(change: Array, earlier: Array) -> Array:
    """The error of a value, from how far it is from those of the last two ranks. One may be near by chance."""
    return 3 * change + earlier / 2


class Core(NamedTuple):
    """One axis of a train. The middle axis of its ``numbers`` has its first values, and then those of its ``tail``."""

    axis: int
    numbers: Array
    tail: Tail | None

    @property
    def first(self) -> int:
        return self.numbers.shape[1] - len(self.tail or ())

    def rows(self, size: int) -> Array:
        """The matrix from the middle axis to the first so many values."""
        rows = np.eye(size, self.numbers.shape[1])
        if self.tail is not None:
            rows[self.first :, self.first :] = self.tail.at(np.arange(size - self.first))
        return rows

    def summed(self) -> Array:
        return np.append(np.ones(self.first), self.tail.mass if self.tail else []) @ self.numbers


@dataclass(frozen=True, eq=False)
class TrainFrame(Frame):
    """Its ``phases`` are no states: they are, for each coordinate, its values, or None if those are not listed."""

    is_many_to_one = True

    @cached_property
    def numeric(self) -> list[Array | None]:
        return [None if values is None else as_floats(list(values)) for values in self.phases]


class TrainSource(Source):
    """Three ``trains``, the best first. Any mean may be off by the share ``floor``, beside what they differ by.

    ``following()`` gives the source of the next rank, or None. If modes cope with the chain, ``by_modes()`` solves it
    by those, for the questions that this answers badly or not at all. If they are quick, it ``defers`` to them for all
    but means and entries.
    """

    remedy, resolution, entry_floor = _REMEDY, 1e-20, math.log(1e-20)
    #: What the windows leave out, as a share of this law.
    _missing = MISSING
    by_modes: Callable[[], tuple[Frame, Source]] | None = None
    defers = False

    def __init__(
        self, network: Network, trains: list[list[Core]], floor: float, tol: float, following: Callable[[], Any]
    ) -> None:
        self.network, self.trains, self.floor, self._following = network, trains, floor, following
        self.tol = self.aim = tol
        #: The axes in the order of the train, and the values on the window of each.
        self.order, self.windows = [core.axis for core in trains[0]], list(network.axes)
        for axis, _, tail in trains[0]:
            if tail is not None:
                name, values = network.axes[axis].name, network.axes[axis].values
                if (size := len(values) + len(tail) + math.ceil(_LENGTHS * (tail.longest + 0.2))) > _MAX_WINDOW:
                    raise TooLargeError(f"the tail of {name} is too long for a tensor train; lower the load")
                self.windows[axis] = Axis(name, range(values[0], values[0] + size), True)
        self._sizes = [len(window.values) for window in self.windows]
        #: The events that have led to this law, and the sum of products that they make.
        self._events, self._products = list[tuple[list[Axis], list[Term], bool]](), [Carriers()]
        self._rows: dict[tuple[int, int], Array] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).copy().items() if name != "_finer"} | {"_rows": {}}

    @cached_property
    def frame(self) -> TrainFrame:
        parts, columns = self.network.parts, list[Any]()
        for k, length in enumerate(parts.lengths):
            window = self.windows[parts.axes(k)[0]]
            columns.append([()] if length else None if window.is_counter else window.values)
        has_clocks = len(self.windows) > len(parts.split_names())
        return TrainFrame((*parts.names, *[HIDDEN] * has_clocks), columns, ())

    def unseen(self, coordinate: int | None = None) -> float:
        axes = range(len(self.windows)) if coordinate is None else self.network.parts.axes(coordinate)
        return self._missing * any(self.windows[k].is_counter or self.windows[k].is_cut for k in axes)

    @cached_property
    def _finer(self) -> tuple[Frame, Source] | None:
        if self.defers or (source := self._following()) is None:
            return self.by_modes and self.by_modes()
        source.by_modes, source.tol, source.aim = self.by_modes, self.tol, self.aim
        for event in self._events:
            source = source.after(*event)
        return source.frame, source

    def finer(self, effort: float) -> tuple[Frame, Source] | None:
        return self._finer

    def after(self, axes: list[Axis], terms: list[Term], staying: bool) -> "TrainSource":
        """The law after an event, or if its moves are ``staying`` that before it. The ``totals`` are its rate."""
        if len(terms) * len(self._products) > _MAX_PRODUCTS:
            raise TooLargeError(f"this law would be a sum of over {_MAX_PRODUCTS:,} tensor trains, which is the limit")
        other = copy(self)
        for name in ("frame", "totals", "_finer"):
            vars(other).pop(name, None)
        other.windows, other._events, other.by_modes = list(self.windows), [*self._events, (axes, terms, staying)], None
        moves = [{k: _carried(other.windows, k, axes, *part, staying) for k, part in term.items()} for term in terms]
        other._products = []
        heaviest = sum(math.prod(np.abs(own[2]).max(initial=0) for own in move.values()) for move in moves)
        for product in self._products:
            for move in moves:
                other._products.append(carriers := dict(product))
                for k, (rows, columns, weights) in move.items():
                    matrix = _sparse(weights, rows, columns, len(other.windows[k].values))
                    carriers[k] = (
                        matrix[:, : product[k].shape[0]] @ product[k] if k in product else matrix[:, : self._sizes[k]]
                    )
        other._missing = self._missing * max(heaviest * self.totals[0, 0] / max(other.totals[0, 0], 1e-300), 1)
        return other

    def _window_rows(self, version: int, core: Core, product: Carriers) -> Array:
        """The matrix from a core's middle axis to its window."""
        if (rows := self._rows.get((version, core.axis))) is None:
            rows = core.rows(self._sizes[core.axis])
            self._rows |= {(version, core.axis): rows} if rows.size <= _KEPT else {}
        rows = product[core.axis] @ rows if core.axis in product else rows
        return np.pad(rows, [(0, more), (0, 0)]) if (more := len(self.windows[core.axis].values) - len(rows)) else rows

    def _each(self, read: Mapping[int, Any], join: Callable[[Array, Array, Array, Any], Array]) -> Array:
        """By version, a sum over all states. At an axis that is ``read``, ``join`` takes the sums so far on.

        Those have the bond as their last axis. It also gets the core, the rows of the window and what is to be read.
        """

        def summed(version: int, product: Carriers) -> Array:
            found = np.ones((1, 1))
            waiting: Any = None
            for core in self.trains[version]:
                rows = self._window_rows(version, core, product) if core.axis in read or core.axis in product else None
                if core.axis not in read:
                    matrix = core.summed() if rows is None else rows.sum(axis=0) @ core.numbers
                    if waiting is None:
                        found = found @ matrix
                    else:  # the last that is read then has no bond on its right
                        waiting = waiting[0] @ matrix, *waiting[1:]
                else:
                    found = found if waiting is None else join(found, *waiting)
                    waiting = core.numbers, rows, read[core.axis]
            return (found if waiting is None else join(found, *waiting))[:, 0]

        return np.array([sum(summed(v, product) for product in self._products) for v in range(len(self.trains))])

    @cached_property
    def totals(self) -> Array:
        """By version, the sum over all states."""
        return self._each({}, _open).reshape(-1, 1) if self._products else np.zeros((len(self.trains), 1))

    def of_train(self, function: Train) -> Array:
        """By version, the sum of a function whose cores are in the order of the law's."""
        return self._each(dict(zip(function.support, function.cores, strict=True)), _with_core)

    def of_products(self, readers: Mapping[int, Callable[[Array], Array]]) -> Array:
        """By version, the sums of some products. A reader takes the rows of a window to a row for each product."""
        return self._each(readers, _with_rows)

    def joint(self, sizes: Mapping[int, int]) -> Array:
        """By version, the joint law of the first so many values of some axes, in the order of the train."""
        return self._each(sizes, _open)

    def judge(self, sums: Array, noise: float | Array = 0.0, moduli: Array | None = None) -> Estimate:
        """Means and their errors, from sums by version. Each may also be off by ``noise``."""
        best, *others = sums / self.totals
        floor = self.floor * (np.abs(best) if moduli is None else moduli) + noise + self.unseen()
        return Estimate.of(best, rank_error(*(np.abs(best - other) for other in others)) + floor)

    @property
    def is_occurring(self) -> bool:
        """Whether the event that has led to this law can be told from one that never happens."""
        best, *others = self.totals[:, 0]
        return bool(best > 10 * rank_error(*(abs(best - other) for other in others)) + MISSING)

    def probabilities(self, frame: Frame, columns: Sequence[Array], errors: bool, floor: float) -> Estimate:
        parts, readers, is_known = self.network.parts, {}, np.ones(len(columns[0]), bool)
        for coordinate, column in enumerate(columns):
            for j, k in enumerate(parts.axes(coordinate)):
                window, length = self.windows[k], parts.lengths[coordinate]
                values = (
                    x if not length else x[j] if type(x) is tuple and len(x) == length else () for x in column.tolist()
                )
                found = (window.place(_as_value(x)) for x in values)
                places = np.array([-1 if place is None else place for place in found], int)
                is_known &= (places >= 0) & (places < len(window.values))
                readers[k] = places
        sums = np.zeros((len(self.trains), len(is_known)))
        for part in np.array_split(known := np.flatnonzero(is_known), 1 + len(known) // 4000):
            sums[:, part] = self.of_products({k: lambda rows, own=own[part]: rows[own] for k, own in readers.items()})
        return self.judge(sums)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise NotApplicableError("this needs a list of the states, and a tensor train has none")

    sums = entries = integrals = decay_rate = _refuse


def _as_value(x: Any) -> Any:
    return int(x) if is_whole(x) else x


def _sparse(weights: Array, rows: Array, columns: Array, size: int) -> Any:
    from scipy.sparse import csr_array

    return csr_array((weights, (rows, columns)), (size, size))


def _carried(
    windows: list[Axis], k: int, axes: list[Axis], change: Any, weights: Array, staying: bool
) -> tuple[Array, Array, Array]:
    """The targets, sources and weights of a term on a window. That gains any value which is new to it."""
    found = []
    for source, value in enumerate(windows[k].values):
        place = 0 if len(weights) == 1 else axes[k].place(value)
        if place is not None and (weight := weights[min(place, len(weights) - 1)]):
            for following, share in change.outcomes(value):
                if (target := source if staying else windows[k].place(following)) is None:
                    if windows[k].is_counter:
                        continue
                    target, windows[k] = len(windows[k].values), Axis(windows[k].name, [*windows[k].values, following])
                found += [(target, source, weight * share)] * (target < len(windows[k].values))
    targets, sources, shares = np.array(found).reshape(-1, 3).T
    return targets.astype(int), sources.astype(int), shares


def _with_core(found: Array, numbers: Array, rows: Array, core: Array) -> Array:
    weights = np.tensordot(core, rows, (1, 0))
    return np.tensordot(weights, np.tensordot(found, numbers, 1), ((0, 2), (0, 1)))


def _with_rows(found: Array, numbers: Array, rows: Array, read: Callable[[Array], Array]) -> Array:
    return (read(rows)[:, None] @ np.tensordot(found, numbers, 1))[:, 0]


def _open(found: Array, numbers: Array, rows: Array, size: int) -> Array:
    return (found @ (rows[:size] @ numbers).reshape(len(numbers), -1)).reshape(-1, numbers.shape[2])
