"""A user's function on an array of states, by as few calls as its branches allow."""

import itertools
import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz._base import EPS, Array

from .._model import Values
from .._tracing import FEWEST, Batch, Call, NeedsValues, lookups_among, split_by
from .coding import Coding, is_label, row_keys
from .function import MAX_MOVES, MoveFunction, unnamed

#: The microseconds of a plain call with its checks, of a call on a batch, and of one state in that.
PLAIN_COST, _CALL_COST, ROW_COST = 10.0, 300.0, 0.7
#: So many states are taken at a time, which bounds the memory of their moves.
CHUNK, _PLAIN_CHUNK = 2**18, 2**11
#: Arrays and plain numbers may round differently by this much.
_SAME = 1e-13
_NUMBERS = frozenset((int, float, bool, np.int64, np.float64, np.bool_))


class Batcher:
    """Splits states into batches. It remembers the coordinates that a function needs as plain numbers."""

    def __init__(self, coding: Coding) -> None:
        self.coding, self._plain_axes = coding, 0
        #: False once the function has been seen to treat a batch otherwise than plain numbers.
        self.works = True
        #: About the microseconds spent so far. They are counted, not timed.
        self.work = 0.0
        #: The share of its states that a recent call has served. Each branch of the function lowers it.
        self._share = 1.0

    def _groups(self, states: Array, rows: Array) -> tuple[list[Array], Array]:
        """The rows that agree in every label and plain coordinate, in groups; and those of the small groups."""
        keys = np.zeros((len(rows), len(self.coding.names)), np.int64)
        for axis, codes in enumerate(self.coding.codes):
            if (plain := self._plain_axes >> axis & 1) or codes.objects:
                column = states[rows, axis]
                keys[:, axis] = column if plain else (column + 2) * self.coding.is_object(axis, column)
        return split_by(row_keys(keys), rows) if keys.any() else ([rows], rows[:0])

    def run(self, states: Array, take: Callable[[Call, list[Any], Array], Array | None]) -> Array:
        """Call ``take(call, coordinates, rows)`` on batches of these states. Return the rows that need plain calls.

        It returns those of the live rows that it could not take, or None if a check by plain calls has failed.
        """
        if len(states) < FEWEST or not self.works:
            return np.arange(len(states))
        waiting, *single = self._groups(states, np.arange(len(states)))
        while waiting:  # each call takes some rows, or makes one more coordinate plain
            if len(rows := waiting.pop()) * self._share < FEWEST or not self.works:
                single.append(rows)
                continue
            call, columns, (first,) = Call(len(rows)), states[rows].T.copy(), self.coding.decode(states[rows[:1]])
            bounds = np.abs(columns).max(axis=1).tolist()
            coordinates = [
                x
                if self._plain_axes >> k & 1 or type(x) is not int or is_label(columns[k, 0])
                else Batch(call, columns[k], bounds[k], 1 << k)
                for k, x in enumerate(first)
            ]
            self.work += _CALL_COST + ROW_COST * len(rows)
            try:
                with np.errstate(all="ignore"):
                    left = take(call, coordinates, rows)
                self.works = left is not None
            except NeedsValues as needs:
                if needs.axes:
                    self._plain_axes |= needs.axes
                    waiting, small = self._groups(states, np.concatenate([rows, *waiting]))
                    single.append(small)
                    continue
                left = None
            except Exception:  # a plain call raises it again, if it is the user's
                left = None
            call.is_over, self._share = True, 0.9 * self._share + 0.1 * len(call.live) / len(rows)
            waiting += [rows[part] for part in call.postponed]
            single += [rows[part] for part in (*call.single, call.live if left is None else left)]
        return np.sort(np.concatenate(single))


def _samples(live: Array) -> set[int]:
    """The states of a batch that are checked by plain calls."""
    return {*live[[0, len(live) // 2, -1]].tolist()} if len(live) else set()


def _at(x: Any, row: int) -> Any:
    return x.values.item(row) if type(x) is Batch else x


def _unboxed(x: Any) -> Any:
    return x.item() if issubclass(type(x), np.ndarray | np.generic) and x.size == 1 else x


def values_on(f: Callable[..., Any], plain: Callable[..., Any], coding: Coding, states: Array) -> Array:
    """A function on some states, as numbers or as objects. ``plain`` calls it on one."""
    parts: list[tuple[Array, Array]] = []

    def take(call: Call, coordinates: list[Any], rows: Array) -> Array | None:
        result, call.is_over = _unboxed(f(*coordinates)), True
        if call.hashes:
            raise NeedsValues(reduce(operator.or_, (record.number.axes for record in call.hashes)))
        if type(result) is not Batch:
            hash(result)  # a label may hold no batch
        for row in _samples(call.live):
            own, found = _at(result, row), _unboxed(plain(*(_at(x, row) for x in coordinates)))
            if not (own == found or (type(own) is float and math.isclose(own, found, rel_tol=_SAME))):
                return None
        value = np.array([result] if type(result) in (int, float, bool) else [None])
        value[0] = result if type(result) is not Batch else None
        parts.append((rows[call.live], call.on_live(result.values) if type(result) is Batch else value))
        return call.live[:0]

    single = Batcher(coding).run(states, take)
    found = list(itertools.starmap(plain, coding.decode(states[single])))
    numeric = {*map(type, found)} <= _NUMBERS and (array := np.array(found)).dtype.kind in "bif"
    parts += [(single, array if numeric else np.fromiter(map(_unboxed, found), object, len(found)))] if found else []
    values = np.empty(len(states), np.result_type(bool, *{part.dtype for _, part in parts}))
    for rows, part in parts:
        values[rows] = part
    return values


class MoveArrays(NamedTuple):
    """Move i leaves the state ``source[i]`` for the one with the codes ``target[i]``, at ``rate[i]``."""

    source: Array
    target: Array
    rate: Array


class MoveReader(Batcher):
    """The moves of arrays of states."""

    def __init__(self, moves: MoveFunction, coding: Coding | None = None) -> None:
        super().__init__(coding or Coding(moves.names))
        self.moves, self._is_regular = moves, True

    def read(self, states: Array, spare: float | None = None) -> tuple[MoveArrays, Array]:
        """The moves of some states, and the mask of the states that were read.

        With ``spare``, the states may be out of the chain's reach. One at which the function fails is then left
        unread, and so are those that would need more than that many microseconds of plain calls.
        """
        parts: list[MoveArrays] = []
        single = self.run(states, partial(self._take, states, parts))
        is_read = np.ones(len(states), bool)
        if spare is not None:
            is_read[single[(count := int(max(spare, 0) / PLAIN_COST)) :]] = False
            single = single[:count]
        for rows in np.array_split(single, 1 + len(single) // _PLAIN_CHUNK):
            source, targets, where, rates = self._plain(states[rows], spare is not None)
            is_read[rows[source[np.isnan(rates)]]], known = False, ~np.isnan(rates)
            parts.append(MoveArrays(rows[source[known]], self.coding.encode(targets)[where[known]], rates[known]))
        self.work += PLAIN_COST * len(single)
        return MoveArrays(*map(np.concatenate, zip(*parts, strict=True))), is_read

    def _plain(self, rows: Array, may_fail: bool) -> tuple[Array, list[Values], Array, Array]:
        """The moves by plain calls, as `MoveFunction.at_all` has them. A failed call leaves one with the rate NaN."""
        states, found = self.coding.decode(rows), []
        if self._is_regular and len(states) > 8:
            if together := self.moves.at_all(states):
                return together
            self._is_regular = may_fail
        for state in states:
            try:
                found.append(self.moves.hashable(state))
            except Exception:
                if not may_fail:
                    raise
                found.append([(state, math.nan)])
        targets, rates = list(zip(*itertools.chain.from_iterable(found), strict=True)) or [(), ()]
        source = np.arange(len(states)).repeat(list(map(len, found)))
        return source, list(targets), np.arange(len(targets)), np.array(rates, float)

    def _take(
        self, states: Array, parts: list[MoveArrays], call: Call, coordinates: list[Any], rows: Array
    ) -> Array | None:
        """Add the moves of a batch to the parts."""
        result = self.moves.function(*coordinates)
        pairs = list(map(unnamed, itertools.islice(self.moves.pairs(result, ()), MAX_MOVES + 1)))
        if len(pairs) * len(rows) > 64 * CHUNK:
            raise NeedsValues
        call.is_over, moves = True, []
        if lookups := lookups_among(call.hashes, result, [target for target, _ in pairs], exact=True)[0]:
            raise NeedsValues(reduce(operator.or_, (record.number.axes for record in lookups)))
        for target, rate in pairs:
            varies = type(rate := _unboxed(rate)) is Batch
            target, number = self.moves.checked((), (target, 1.0 if varies else rate))
            if number:
                moves.append((target, rate if varies else number))
        live, rows = call.live, rows[call.live]
        targets, rates = (
            np.empty((len(moves), len(live), len(coordinates)), np.int64),
            np.empty((len(moves), len(live))),
        )
        targets[:] = states[rows]
        for k, (target, rate) in enumerate(moves):
            rates[k] = call.on_live(rate.values) if type(rate) is Batch else rate
            for axis, x in enumerate(target):
                if x is not coordinates[axis]:
                    targets[k, :, axis] = self._codes(call, axis, _unboxed(x))
        # A plain call refuses a bad rate, scales back probabilities, and merges the equal keys of a dict.
        good = (rates >= 0).all(axis=0) & (rates.sum(axis=0) <= (1 + 8 * EPS if self.moves.discrete else 1e300))
        if call.hashes:
            good &= self._distinct_keys(call, [target for target, _ in pairs])
        for row in _samples(live[good]):
            own = [(tuple(_at(_unboxed(x), row) for x in target), _at(rate, row)) for target, rate in moves]
            own, found = [move for move in own if move[1]], self.moves(tuple(_at(x, row) for x in coordinates))
            if len(own) != len(found) or not all(
                a == b and math.isclose(x, y, rel_tol=_SAME) for (a, x), (b, y) in zip(own, found, strict=True)
            ):
                return None
        if (kept := ((rates > 0) & good).ravel()).all():
            kept = slice(None)
        parts.append(
            MoveArrays(
                np.tile(rows, len(moves))[kept], targets.reshape(-1, len(coordinates))[kept], rates.ravel()[kept]
            )
        )
        return live[~good]

    def _codes(self, call: Call, axis: int, x: Any) -> Array | int:
        codes = self.coding.codes[axis]
        if type(x) is not Batch:
            return codes[x]
        if (values := call.on_live(x.values)).dtype.kind == "b":
            return np.where(values, codes[True], codes[False])
        if (values.dtype.kind == "f" and (values != np.floor(values)).any()) or is_label(-np.abs(values).max()):
            raise NeedsValues(x.axes)
        return values

    def _distinct_keys(self, call: Call, targets: list[Any]) -> Array:
        """Which live states have no two equal targets."""
        keys = np.empty((len(targets), len(call.live), len(self.coding.names)), np.int64)
        for k, target in enumerate(targets):
            for axis, x in enumerate(self.moves.checked((), (target, 1.0))[0]):
                keys[k, :, axis] = self._codes(call, axis, x)
        return np.asarray(np.diff(np.sort(row_keys(keys), axis=0), axis=0).all(axis=0))
