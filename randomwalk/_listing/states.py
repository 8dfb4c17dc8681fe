"""The states that a chain reaches, listed with their moves.

A list grows from its *frontier*: the states that have been reached, but whose moves are not yet read. A wide frontier
is read as one batch, and a narrow one is followed by plain calls. Many thin layers are slow either way, so from time to
time the whole box round the list is read as a batch, and the part of it that is reached is kept.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array

from .._budget import report
from .._calls import CHUNK, PLAIN_COST, MoveFunction, MoveReader, StateIndex, is_label, normal
from .._model import Values, as_graph, reached
from .._tracing import FEWEST
from .paths import require_floor
from .tolls import Toll, allowances_left, by_count

#: The most states of a list, and the most moves among them: about 7 GB with their solve.
MAX_STATES, _MAX_LISTED_MOVES = 6_000_000, 60_000_000
#: A frontier is wide from this many states on. Plain calls follow a narrow one for up to the second number at a time.
_WIDE, _AHEAD = 4 * FEWEST, 4096
#: The microseconds of a layer beyond those of its calls, and those of one move in a box: twice as many with tolls.
_LAYER_COST, _MOVE_COST = 500.0, 0.1
#: The targets of the moves that are read at once have about so many coordinates in all.
_HELD = 2**22


class StateList:
    """The states are the ``rows`` of codes, in the order in which they were reached. The starts come first."""

    def __init__(self, moves: MoveFunction, starts: Iterable[Values] | Array, reader: MoveReader | None = None) -> None:
        self.moves, self.reader = moves, reader or MoveReader(moves)
        self.coding = self.reader.coding
        self._starts = starts if isinstance(starts, np.ndarray) else self.coding.encode(list(starts))
        self._clear()

    def _clear(self) -> None:
        self.index = StateIndex(self.moves.count)
        self.index.add(self._starts)
        self._is_read, self._allowance = np.zeros(self.size, bool), np.zeros(self.size)
        self._moves: list[tuple[Array, Array, Array]] = []
        self._move_count, self._read_count, self._may_be_negative = 0, 0, set(self.moves.signed)
        #: The least and the largest integer of each coordinate: among all states, and among those that are read.
        self._spans = np.tile([[2**62], [-(2**62)]], (2, 1, self.moves.count))
        self._widen_span(0, self._starts)
        #: The microseconds that a box may cost: what the layers have cost, and what earlier boxes have saved.
        self._credit, self._layer_cost, self._layer_size = 0.0, PLAIN_COST, 1
        self._behind: Iterable[Values] = ()
        #: How far the next plain calls read ahead, and how many times over the credit must cover the next box.
        self._ahead, self._caution = 128, 1
        self._is_changing = False

    @property
    def size(self) -> int:
        return self.index.size

    @property
    def rows(self) -> Array:
        return self.index.rows

    @property
    def is_read(self) -> Array:
        """By state: whether its moves are listed."""
        return self._is_read[: self.size]

    @property
    def is_complete(self) -> bool:
        """Whether it holds every state that can be reached."""
        return bool(self.is_read.all())

    def states(self, which: Any = slice(None)) -> list[Values]:
        """Some states, as the function takes them."""
        return self.coding.decode(self.rows[which])

    def find(self, states: Sequence[Values]) -> Array:
        """The number of each state, or -1."""
        return self.index.find(self.coding.encode(states))

    def span(self, axis: int) -> tuple[int, int]:
        """The least and the largest integer that a coordinate takes."""
        return int(self._spans[0, 0, axis]), int(self._spans[0, 1, axis])

    def matrix(self) -> Any:
        """The rates between the states, as a sparse array."""
        from scipy.sparse import csr_array

        if len(self._moves) != 1:
            parts = self._moves or [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]
            self._moves = [tuple(map(np.concatenate, zip(*parts, strict=True)))]  # type: ignore[list-item]
        source, target, rate = self._moves[0]
        return csr_array((rate, (source, target)), (self.size,) * 2)

    def grow(
        self,
        most: int = MAX_STATES,
        bounds: Mapping[int, int] | None = None,
        halt: bool = False,
        allowance: Array | float = math.inf,
        toll: Toll = by_count,
    ) -> bool:
        """Read the frontier and what it leads to. Return whether that ended before there were ``most`` states.

        A state is read only if its integers are below their ``bounds``, the signed ones in modulus; with ``halt``,
        any other ends the growth.
        It also needs a positive ``allowance``, of which each move passes on what is left after its ``toll``.
        """
        if self._is_changing:  # an interrupt has left it half changed
            self._clear()
        self._check_signs()
        limits = np.array([(bounds or {}).get(axis, 2**62) for axis in range(self.moves.count)])
        self._allowance[: self.size], front = allowance, np.arange(self.size)
        self._toll = None if np.all(allowance == math.inf) else toll
        has_read, signed = False, np.isin(np.arange(self.moves.count), self.moves.signed)
        while True:  # each pass reads a state
            if halt and (np.maximum(self._spans[0, 1], -self._spans[0, 0] * signed) >= limits).any():
                return False
            front = front[~self._is_read[front] & (self._allowance[front] > 0)]
            if bounds:
                rows = self.rows[front]
                front = front[(np.where(signed & ~is_label(rows), np.abs(rows), rows) < limits).all(axis=1)]
            if not len(front):
                return True
            if self.size > most:
                return False
            if self._move_count > _MAX_LISTED_MOVES:
                raise TooLargeError(
                    f"the first {self.size:,} states of the chain have {self._move_count:,} moves, and the limit is "
                    f"{_MAX_LISTED_MOVES:,}; use fewer states, or fewer moves from each"
                )
            work, size = self.reader.work, self.size
            if (sides := self._box(limits, most)) is not None:
                read, beyond = self._read_box(sides, front, most)
                wasted = self._row_cost * max(math.prod(map(len, sides)) - self.size, 0)
                layers = 2 * len(read) / (len(front) + np.count_nonzero(~self._is_read[beyond]))
                gain = self._layer_cost * min(len(read), layers * self._layer_size) - (self.reader.work - work) - wasted
                self._credit, self._caution = min(self._credit, 0) + gain, 4 * self._caution if gain < 0 else 1
            else:
                wide = len(front) >= _WIDE and self.reader.works
                try:
                    read, beyond = (
                        self._read_layer(self._best(front)) if wide else self._follow(front, bounds or {}, most)
                    )
                except OverflowError:
                    # An allowance may lead past the mass, to where an overflow does no harm. That state stays unread.
                    if self._toll is None or not (len(front := self._without_overflows(front)) or has_read):
                        raise
                    continue
                self._layer_cost = (self.reader.work - work + _LAYER_COST) / len(read)
                self._credit, self._layer_size = self._credit + 2 * self._layer_cost * len(read), len(read)
            self._widen_span(0, self.rows[size:])
            self._widen_span(1, self.rows[read])
            self._is_changing, has_read = False, True
            self._check_signs()
            front = np.sort(np.append(front[~self._is_read[front]], beyond[~self._is_read[beyond]]).astype(np.int32))
            front = front[np.diff(front, prepend=-1) > 0]
            if self.size >> 17 > size >> 17:
                report(1.0)

    def _best(self, front: Array) -> Array:
        """The part of a wide frontier to read first, so that a list that hits its limit holds the likeliest states."""
        if self._toll is None or len(front) < 4 * _WIDE:
            return front[: self._chunk]
        return front[self._allowance[front] >= np.median(self._allowance[front])][: self._chunk]

    def _without_overflows(self, front: Array) -> Array:
        fine = np.ones(len(front), bool)
        for k, state in enumerate(self.states(front)):
            try:
                self.moves(state)
            except OverflowError:
                fine[k] = False
        self._allowance[front[~fine]] = 0
        return front[fine]

    def unused_allowance(self) -> float:
        """The most that the last growth left to a state of the frontier."""
        return float(self._allowance[: self.size][~self.is_read].max(initial=0))

    def _widen_span(self, kind: int, rows: Array) -> None:
        if len(rows):
            columns, (low, high) = rows.T.copy(), self._spans[kind]
            np.minimum(low, columns.min(axis=1, where=~is_label(columns), initial=2**62), out=low)
            np.maximum(high, columns.max(axis=1), out=high)

    def _number(self, rows: Array) -> Array:
        self._is_changing, numbers = True, self.index.add(rows)
        if self.size > len(self._is_read):
            self._is_read = np.append(self._is_read, np.zeros(self.size, bool))
            self._allowance = np.append(self._allowance, np.zeros(self.size))
        return numbers

    def _store(self, read: Array, source: Array, target: Array, rate: Array) -> None:
        """Keep the moves of some states, unless those were read before."""
        new = (source != target) & ~self._is_read[source]
        self._moves.append((source[new].astype(np.int32), target[new].astype(np.int32), rate[new]))
        self._read_count += len(read)
        self._is_read[read], self._move_count = True, self._move_count + len(self._moves[-1][0])

    def _read_layer(self, front: Array) -> tuple[Array, Array]:
        """Read some states as a batch. Return them, and those that they lead to."""
        (source, rows, rate), _ = self.reader.read(self.rows[front])
        self._store(front, front[source], target := self._number(rows), rate)
        tolls = self._toll(self.rows[front], source, rows, rate) if self._toll else 0
        open_, left = ~self._is_read[target], self._allowance[front][source] - tolls
        np.maximum.at(self._allowance, target[open_], left[open_])
        return front, target[open_]

    def _follow(self, front: Array, bounds: Mapping[int, int], most: int) -> tuple[Array, Array]:
        """Read some states by plain calls, and those beyond them."""
        states, call = self.states(front := front[: self._chunk]), self.moves.hashable
        ahead = min(most - self.size, self._ahead, _AHEAD) if len(front) < _WIDE else 0
        numbers, read, counts, targets, rates = {state: k for k, state in enumerate(states)}, [], [], [], []
        for k, state in enumerate(states):
            if k >= len(front):
                if len(states) > len(front) + ahead:
                    break
                state = states[k] = normal(state)
                beyond = bounds and any(
                    isinstance(x := state[j], int) and (x >= top or (-x >= top and j in self.moves.signed))
                    for j, top in bounds.items()
                )
                if beyond or state in self._behind:
                    continue
            try:
                found = call(state)
            except Exception:
                if k:  # a missing guard, which the states so far may show, is the better message
                    break
                raise
            for target, rate in found:
                if (j := numbers.setdefault(target, len(states))) == len(states):
                    states.append(target)
                targets.append(j)
                rates.append(rate)
            read.append(k)
            counts.append(len(found))
        self.reader.work += PLAIN_COST * len(read)
        (is_read := np.zeros(len(states), bool))[read] = True
        moves = np.repeat(read, counts).astype(np.int32), np.array(targets, np.int32), np.array(rates, float)
        kept = self._keep(self.coding.encode(states), is_read, moves, np.arange(len(front)), front, math.inf)
        self._behind, self._ahead = set(self.states(kept[0][-_AHEAD:])), 2 * max(len(kept[0]) - len(front), 16)
        return kept

    @property
    def _degree(self) -> float:
        """The mean number of moves of a state."""
        return self._move_count / max(self._read_count, 1)

    @property
    def _chunk(self) -> int:
        """The most states that are read at once."""
        return int(min(max(_HELD / (1 + self._degree) / self.moves.count, _AHEAD), CHUNK))

    @property
    def _row_cost(self) -> float:
        """The microseconds of one state of a box."""
        return _MOVE_COST * (2 + self._degree) * (2 if self._toll else 1)

    def _box(self, limits: Array, most: int) -> list[Array] | None:
        """The codes along each side of a box round the list, if the credit pays for it."""
        if self._credit < self._row_cost * self.size or not self.reader.works:
            return None
        (low, high), (read_low, read_high) = self._spans.tolist()
        rising, falling = ([a > b for a, b in zip(*pair, strict=True)] for pair in ((high, read_high), (read_low, low)))
        share, sides = 1 / max(sum(rising) + sum(falling), 1), []
        for axis, limit in enumerate(limits.tolist()):
            more = max(int(share * (high[axis] - low[axis])), 1)
            first = low[axis] - more * falling[axis]
            floor = 1 - limit if axis in self.moves.signed else min(low[axis], 0)
            integers = range(max(first, floor), min(high[axis] + more * rising[axis] + 1, limit))
            sides.append((integers, self.coding.labels(axis)))
        volume = math.prod(len(integers) + len(labels) for integers, labels in sides)
        if volume * self._row_cost * self._caution > self._credit or volume > min(8 * most, 2 * MAX_STATES):
            return None
        return [np.append(np.array(labels, np.int64), np.arange(own.start, own.stop)) for own, labels in sides]

    def _read_box(self, sides: list[Array], front: Array, most: int) -> tuple[Array, Array]:
        """Read the states of a box, and keep those that are wanted."""
        box, parts = StateIndex(len(sides)), []
        rows = np.stack(np.meshgrid(*sides, indexing="ij", copy=False), axis=-1).reshape(-1, len(sides))
        known = self.index.find(rows)
        box.add(rows[(known < 0) | ~self._is_read[known]])
        count, starts, work = box.size, box.find(self.rows[front]), self.reader.work
        is_read = np.zeros(count, bool)
        for first in range(0, count, self._chunk):
            chunk = slice(first, min(first + self._chunk, count))
            (source, rows, rate), is_read[chunk] = self.reader.read(
                box.rows[chunk], self._credit / 4 + work - self.reader.work
            )
            parts.append(((source + first).astype(np.int32), box.add(rows), rate))
            report(1.0)
        moves = tuple(map(np.concatenate, zip(*parts, strict=True)))
        return self._keep(box.rows, np.append(is_read, np.zeros(box.size - count, bool)), moves, starts, front, most)

    def _keep(
        self, rows: Array, is_read: Array, moves: tuple[Array, ...], starts: Array, front: Array, most: float
    ) -> tuple[Array, Array]:
        """Of some rows that were read ahead, keep those that the frontier reaches with some allowance left.

        The ``moves`` are among those rows, and the ``starts`` are the rows of the frontier.
        """
        (source, target, rate), left = moves, np.zeros(len(rows))
        if self._toll is None and most == math.inf:  # they were read as they were reached
            left[:] = math.inf
        elif self._toll is None:
            left[reached(as_graph(source, target, len(rows)), starts)] = math.inf
        else:
            tolls = self._toll(rows, source, rows[target], rate)
            left = allowances_left(source, target, tolls, starts, self._allowance[front], len(rows))
        is_read = is_read & (left > 0)
        if self._toll and np.count_nonzero(is_read) > (room := most - self.size + len(front)):
            is_read &= left >= np.partition(left[is_read], -int(room))[-int(room)]
        kept, used, own = is_read[source], is_read.copy(), np.zeros(len(rows), np.int32)
        source, target, rate = source[kept], target[kept], rate[kept]
        used[target] = True
        own[used] = self._number(rows[used])
        self._store(read := own[is_read], own[source], own[target], rate)
        self._allowance[own[used]] = np.maximum(self._allowance[own[used]], left[used])
        return read, own[used]

    def add(self, states: Sequence[Values]) -> Array:
        """The numbers of some states that the chain reaches. New ones join the frontier."""
        numbers = self._number(rows := self.coding.encode(states))
        self._widen_span(0, rows)
        self._is_changing = False
        return numbers

    def _check_signs(self) -> None:
        """Refuse a coordinate that turns negative, and then falls without bound."""
        for axis in np.flatnonzero(self._spans[0, 0] < 0).tolist():
            if axis not in self._may_be_negative:
                column = self.rows[:, axis]
                negative = (column < 0) & ~is_label(column)
                source, target = self.matrix().nonzero()
                if len(falls := np.flatnonzero(negative[target])):
                    first = falls[(target[falls] + self.size * negative[source[falls]]).argmin()]
                    require_floor(self.moves, axis, *self.states([source[first], target[first]]))
                    self._may_be_negative.add(axis)

    def too_large(self) -> TooLargeError:
        """The refusal of a chain with too many states to list."""
        labelled = [name for axis, name in enumerate(self.moves.names) if self.coding.labels(axis)]
        hint = f". If {' or '.join(labelled)} holds a count that grows, make that an integer coordinate"
        return TooLargeError(
            f"the chain has over {MAX_STATES:,} states that must be listed, which is the limit; leave out a capacity "
            f"that is never reached, or use fewer phases{hint * bool(labelled)}"
        )
