"""A user's function on an array of states, by as few calls as its branches allow."""

import itertools
import math
import operator
from collections import Counter
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz._base import EPS, Array

from .._joining import joined
from .._tracing import FEWEST, NUMBERS, Batch, Call, NeedsValues, lookups_among, split_by
from .coding import Coding, is_label, row_keys
from .function import MAX_MOVES, MoveFunction, unnamed

#: The microseconds of a plain call with its checks, and of a call on a batch beyond those for its states.
PLAIN_COST, _CALL_COST = 10.0, 300.0
#: So many states are taken at a time, which bounds the memory of their moves.
CHUNK, _PLAIN_CHUNK = 2**18, 2**11
#: Arrays and plain numbers may round differently by this much.
_SAME = 1e-13
#: A function that needs more calls than this for one batch is rewritten, so that its branches join.
_FEW_CALLS = 8
#: Plain calls remember the codes of so many targets.
_REMEMBERED = 2**18


class Batcher:
    """Splits states into batches. It remembers the coordinates that a function needs as plain numbers."""

    def __init__(self, coding: Coding) -> None:
        self.coding, self._plain_axes = coding, 0
        #: False once the function has been seen to treat a batch otherwise than plain numbers.
        self.works = True
        #: About the microseconds that larger batches would have saved so far. They are counted, not timed.
        self.work = 0.0
        #: The share of its states that a recent call has served. Each branch of the function lowers it.
        self._share = 1.0
        #: Whether the function's branches are joined. None means not yet.
        self._joins: bool | None = False

    def _groups(self, states: Array, rows: Array) -> tuple[list[Array], Array]:
        """The rows that agree in every label and plain coordinate, in groups; and those of the small groups."""
        keys = np.zeros((len(rows), len(self.coding.names)), np.int64)
        for axis, codes in enumerate(self.coding.codes):
            if (plain := self._plain_axes >> axis & 1) or codes.objects:
                column = states[rows, axis]
                keys[:, axis] = column if plain else (column + 2) * self.coding.is_object(axis, column)
        return split_by(row_keys(keys), rows) if keys.any() else ([rows], rows[:0])

    def _coordinates(self, call: Call, states: Array) -> list[Any]:
        """The arguments of a call on one group."""
        columns, (first,) = states.T.copy(), self.coding.decode(states[:1])
        bounds = np.abs(columns).max(axis=1).tolist()
        return [
            x
            if self._plain_axes >> k & 1 or type(x) is not int or is_label(columns[k, 0])
            else Batch(call, columns[k], bounds[k], 1 << k)
            for k, x in enumerate(first)
        ]

    def run(self, states: Array, take: Callable[[Call, list[Any], Array], Array | None]) -> Array:
        """Call ``take(call, coordinates, rows)`` on batches of these states. Return the rows that need plain calls.

        It returns those of the live rows that it could not take, or None if a check by plain calls has failed.
        """
        if len(states) < FEWEST or not self.works:
            return np.arange(len(states))
        waiting, *single = self._groups(states, np.arange(len(states)))
        calls = -len(waiting)
        while waiting:  # each call takes some rows, or changes the way in which the function is called
            if len(rows := waiting.pop()) * self._share < FEWEST * (3 if self._joins else 1) or not self.works:
                single.append(rows)
                continue
            call, left = Call(len(rows)), None
            self.work += _CALL_COST * (3 if self._joins else 1)
            try:
                with np.errstate(all="ignore"):
                    left = take(call, self._coordinates(call, states[rows]), rows)
                if left is None:
                    self.works, self._joins = bool(self._joins), False
            except NeedsValues as needs:
                if needs.axes and self._joins is not None:
                    self._plain_axes |= needs.axes
                    waiting, small = self._groups(states, np.concatenate([rows, *waiting]))
                    single.append(small)
                    continue
            except Exception:  # a plain call raises it again, if it is the user's
                pass
            call.is_over, calls = True, calls + 1
            if self._joins is None and (left is None or calls > _FEW_CALLS or _FEW_CALLS * len(call.live) < len(rows)):
                self._joins, self._share = True, 1.0
                rest = [rows] if left is None else [rows[part] for part in (*call.postponed, *call.single, left)]
                waiting, small = self._groups(states, np.sort(np.concatenate([*rest, *waiting])))
                single.append(small)
                continue
            self._share = 0.8 * self._share + 0.2 * len(call.live) / len(rows)
            if left is None:  # the states on the other sides of its branches are still to do
                others = np.setdiff1d(np.arange(len(rows)), np.concatenate([call.live, *call.postponed, *call.single]))
                call.postponed.append(others)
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
    numeric = {*map(type, found)} <= NUMBERS and (array := np.array(found)).dtype.kind in "bif"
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
        self.moves, self._is_regular, self._joins = moves, True, None
        #: The targets that plain calls have given, numbered, and their rows.
        self._numbers, self._targets = dict[Any, int](), np.empty((0, moves.count), np.int64)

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
            source, targets, rates = self._plain(states[rows], spare is not None)
            is_read[rows[source[np.isnan(rates)]]], known = False, ~np.isnan(rates)
            parts.append(MoveArrays(rows[source[known]], targets[known], rates[known]))
        self.work += PLAIN_COST * len(single)
        return MoveArrays(*map(np.concatenate, zip(*parts, strict=True))), is_read

    def _plain(self, rows: Array, may_fail: bool) -> MoveArrays:
        """The moves by plain calls. A failed call leaves one with the rate NaN."""
        states, found = self.coding.decode(rows), []
        if self._is_regular and len(states) > 8:
            numbers, self._numbers = self._numbers if len(self._numbers) < _REMEMBERED else {}, {}
            known = len(numbers)
            if together := self.moves.at_all(states, numbers):
                source, new, where, rates = together
                if len(numbers) > len(self._targets):
                    self._targets = np.resize(self._targets, (2 * len(numbers), self.moves.count))
                self._targets[known : len(numbers)], self._numbers = self.coding.encode(new), numbers
                return MoveArrays(source, self._targets[where], rates)
            self._is_regular = may_fail
        for state in states:
            try:
                found.append(self.moves.hashable(state))
            except Exception:
                if not may_fail:
                    raise
                found.append([(state, math.nan)])
        targets, given = list(zip(*itertools.chain.from_iterable(found), strict=True)) or [(), ()]
        source = np.arange(len(states)).repeat(list(map(len, found)))
        return MoveArrays(source, self.coding.encode(targets), np.array(given, float))

    def _take(
        self, states: Array, parts: list[MoveArrays], call: Call, coordinates: list[Any], rows: Array
    ) -> Array | None:
        """Add the moves of a batch to the parts."""
        if self._joins and (function := joined(self.moves.function, call)) is None:
            self._joins = False
        result = (function if self._joins and function else self.moves.function)(*coordinates)
        given, size = [], 0
        for move in self.moves.pairs(result, ()):
            given.append((*unnamed(move), call.live))
            if (size := size + len(rows)) > 64 * CHUNK or len(given) > MAX_MOVES:
                raise NeedsValues
        call.is_over, states = True, states[rows]
        if lookups := lookups_among(call.hashes, result, [target for target, _, _ in given], exact=True)[0]:
            raise NeedsValues(reduce(operator.or_, (record.number.axes for record in lookups)))
        (good := np.zeros(len(rows), bool))[call.live] = True
        has_keys, found = call.has_keys or bool(call.hashes), [MoveArrays(rows[:0], states[:0], np.zeros(0))]
        for target, rate, own in given:
            own = own if len(call.live) == len(rows) else own[good[own]]
            found += self._move(states, coordinates, own, target, _unboxed(rate), has_keys)
        # A plain call refuses a bad rate, scales back probabilities, and keeps the last of the equal keys of a dict.
        if has_keys:
            good &= _have_distinct_targets(found, len(rows))
        source, target, rate = map(np.concatenate, zip(*found, strict=True))
        good &= np.bincount(source, rate, len(rows)) <= (1 + 8 * EPS if self.moves.discrete else 1e300)
        good[source[rate < 0]] = False
        if not (kept := good[source] & (rate > 0)).all():
            source, target, rate = source[kept], target[kept], rate[kept]
        rare = sorted((move.source for move in found if len(move.source)), key=len)[: 5 * bool(self._joins)]
        samples = [row for row in {*_samples(np.flatnonzero(good)), *(own[len(own) // 2] for own in rare)} if good[row]]
        if not self._agrees(states, samples, MoveArrays(source, target, rate)):
            return None
        parts.append(MoveArrays(rows[source], target, rate))
        return call.live[~good[call.live]]

    def _move(
        self, states: Array, coordinates: list[Any], own: Array, target: Any, rate: Any, has_keys: bool
    ) -> list[MoveArrays]:
        """One move of the states ``own``. A rate of zero counts only if the target is the key of a dict."""
        rates = (
            rate.values[own] * 1.0
            if type(rate) is Batch
            else np.full(len(own), self.moves.checked((), (target, rate))[1])
        )
        if not (has_keys or rates.all()):
            own, rates = own[rates != 0], rates[rates != 0]
        if not len(own):
            return []
        targets = states.take(own, axis=0)
        for axis, x in enumerate(self.moves.checked((), (target, 1.0))[0]):
            if x is not coordinates[axis]:
                targets[:, axis] = self._codes(own, axis, _unboxed(x))
        return [MoveArrays(own, targets, rates)]

    def _codes(self, own: Array, axis: int, x: Any) -> Array | int:
        codes = self.coding.codes[axis]
        if type(x) is not Batch:
            return codes[x]
        if (values := x.values[own]).dtype.kind == "b":
            return np.where(values, codes[True], codes[False])
        if (values.dtype.kind == "f" and (values != np.floor(values)).any()) or is_label(-np.abs(values).max()):
            raise NeedsValues(x.axes)
        return values

    def _agrees(self, states: Array, samples: list[int], found: MoveArrays) -> bool:
        """Whether plain calls on some of the states give the same moves."""
        (is_sample := np.zeros(len(states), bool))[samples] = True
        source, target, rate = (part[np.flatnonzero(is_sample[found.source])] for part in found)
        own, plain = Counter[Any](), Counter[Any]()
        for row, state, x in zip(source.tolist(), self.coding.decode(target), rate.tolist(), strict=True):
            own[row, state] += x
        for row, origin in zip(samples, self.coding.decode(states[samples]), strict=True):
            for state, x in self.moves(origin):
                plain[row, state] += x  # type: ignore[assignment]
        return own.keys() == plain.keys() and all(math.isclose(own[key], plain[key], rel_tol=_SAME) for key in own)


def _have_distinct_targets(moves: list[MoveArrays], size: int) -> Array:
    """Which states have no two moves to the same target."""
    keys = np.arange(len(moves)).repeat(size).reshape(-1, size) + 2**62
    for k, move in enumerate(moves):
        keys[k, move.source] = row_keys(move.target)
    return np.asarray(np.diff(np.sort(keys, axis=0), axis=0).all(axis=0))
