"""Paths of a chain: one that climbs along a coordinate, and simulated ones."""

import bisect
import heapq
import itertools
import math
import random
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import Array

from .._calls import PLAIN_COST, MoveFunction, MoveReader, is_label, normal, row_keys
from .._model import Values
from .._tracing import Trace

#: A search along one coordinate looks at this many moves, and ends early after this many states with no progress.
_CLIMB, _PLATEAU = 40_000, 1500
#: After so many moves, and then each time that they have doubled, a climb tries to repeat its last round in a batch.
_FIRST_REPEAT = 100
#: A simulated path is judged after this many moves, and then each time that it has doubled.
_FIRST_MOVES, _DOUBLINGS = 250, 9
#: So many paths of so many moves tell sizes of up to ten million states apart. They turn after the third number.
_PATHS, _PATH_LENGTH, _RUN = 600, 300, 6


class Climb(NamedTuple):
    """The state at which a coordinate was highest, and whether it was still rising when the search ended.

    ``halfway`` is where it was highest when half of a full search was done, or the start if the function failed.
    """

    state: Values
    endless: bool
    halfway: Values


def climb(
    moves: MoveFunction,
    starts: Iterable[Values],
    axis: int,
    sign: int = 1,
    size: Callable[[Any], float] | None = None,
    top: float = math.inf,
    effort: float = 1.0,
) -> Climb:
    """Follow the moves that take a coordinate, or its ``size``, furthest up or down, but not beyond ``top``.

    A failure on the way up ends the search.
    """
    seen, most, patience = dict[Values, Values | None].fromkeys(starts), effort * _CLIMB, effort * _PLATEAU

    def height(state: Values) -> float:
        if size:
            return sign * size(state[axis])
        return sign * state[axis] if isinstance(state[axis], int) else -math.inf

    heap = sorted((-height(state), k, state) for k, state in enumerate(seen))
    peak, best, halfway, idle, looked, due = -heap[0][0], heap[0][2], heap[0][2], 0, 0, _FIRST_REPEAT
    # A search that has stopped rising goes on for longer, since states with many moves soon use up its share.
    while heap and idle < patience and looked < most * (4 if idle else 1) and peak < top:
        depth, _, state = heapq.heappop(heap)
        peak, best, idle = (-depth, state, 0) if -depth > peak else (peak, best, idle + 1)
        if looked > due and not idle and not size and sign > 0:
            due, ray = 2 * looked, _repeated(moves, _last_round(seen, state, axis), int(most) // 5)
            if len(ray) == 2:
                return Climb(ray[1], True, ray[0])
            if ray:
                peak, best = height(state := ray[0]), state
        try:
            found = moves(state)
        except Exception:
            if sign < 0 and axis not in moves.signed:
                raise
            return Climb(best, True, next(iter(seen)))
        halfway = best if looked < most / 2 else halfway
        looked += len(found) + 1
        for target, _ in found:
            if target not in seen:
                seen[target := normal(target)] = state
                heapq.heappush(heap, (-height(target), len(seen), target))
    return Climb(best, bool(heap) and idle < patience, halfway)


def _last_round(parents: Mapping[Values, Values | None], state: Values, axis: int) -> list[Values]:
    """The last stretch of the path to a state that changed this coordinate alone; or else its last move."""
    path = [state]
    while len(path) < _FIRST_REPEAT and (earlier := parents.get(path[0])) is not None:
        path.insert(0, earlier)
        if earlier[:axis] == state[:axis] and earlier[axis + 1 :] == state[axis + 1 :]:
            return path
    return path[-2:]


def _repeated(moves: MoveFunction, path: list[Values], most: int) -> list[Values]:
    """Repeat a stretch of a path, as one batch of ``most`` states. Return how far it goes, if it goes at all.

    That is one state if it comes to an end, and else those halfway and at the last.
    """
    reader = MoveReader(moves)
    rows = reader.coding.encode(path)
    if len(path) < 2 or (shift := rows[-1] - rows[0])[is_label(rows[0]) | is_label(rows[-1])].any():
        return []
    if any(type(x) is bool and step for x, step in zip(path[-1], shift.tolist(), strict=True)):
        return []
    count = max(most // (len(path) - 1), 2)
    count = min([count, *((rows.min(axis=0) // -shift.clip(max=-1))[shift < 0] + 1).tolist()])  # not below zero
    ray = (rows[1:] + shift * np.arange(max(count, 1))[:, None, None]).reshape(-1, moves.count)
    leads_on, is_read = _leads_on(reader, ray, np.arange(len(ray) - 1))
    leads_on = np.append(leads_on, False)
    if not is_read.all():  # the function takes no batches, so some rounds stand for all
        rounds = np.unique(np.geomspace(1, len(ray) // (len(path) - 1), 30).astype(int) - 1)
        some = (rounds[:, None] * (len(path) - 1) + np.arange(len(path) - 1)).ravel()[:-1]
        leads_on[:-1] |= ~is_read & _leads_on(reader, ray, some)[0].all()
    last = int(leads_on.argmin())
    ends = [last // 2, last] if last == len(ray) - 1 >= most - len(path) else [last] * (last >= len(path))
    return reader.coding.decode(ray[ends])


def _leads_on(reader: MoveReader, ray: Array, which: Array) -> tuple[Array, Array]:
    """Whether each of some states of a ray has a move to the next, and whether it was read."""
    (source, target, _), is_read = reader.read(ray[which], spare=PLAIN_COST * 2 * _FIRST_REPEAT)
    return np.bincount(source[row_keys(target) == row_keys(ray[which + 1])[source]], minlength=len(which)) > 0, is_read


def require_floor(moves: MoveFunction, axis: int, source: Values, state: Values) -> None:
    """Refuse a coordinate that falls without bound, once a move from ``source`` has made it negative."""
    name = moves.names[axis]
    how = f"{'keeps' if type(source[axis]) is int and source[axis] < 0 else 'takes'} {name} below zero"
    first = f"the move from {moves.show(source)} to {moves.show(state)} {how}"
    remedy = f"guard that move, as with 'if {name} > 0', or give it the rate zero there"
    try:
        deepest, endless, _ = climb(moves, [state], axis, -1)
    except InvalidInputError as error:
        raise InvalidInputError(f"{first}; {remedy}. Further on, {error}") from None
    except Exception as error:
        error.add_note(f"Before that, {first}.")
        raise
    if endless:
        trace = Trace(1)
        with suppress(Exception):
            moves.traced(trace, (*deepest[:axis], trace.variable(0, deepest[axis]), *deepest[axis + 1 :]))
        if not any(slope > 0 for slope, _ in trace.constraints):
            raise InvalidInputError(
                f"{first}, and it then falls without bound; {remedy}. If that is meant, pass signed={name!r}"
            )


def least_size(reader: MoveReader, rows: Array) -> float:
    """An estimate, from below, of how many states can be reached from some.

    Each path leans towards a random direction for a while, whatever the rates. The more states there are, the fewer
    of them two paths share (Chao 1984).
    """
    rng, visits = np.random.default_rng(0), []
    rows = rows[rng.integers(len(rows), size=_PATHS)]
    for step in range(_PATH_LENGTH):
        if step % _RUN == 0:
            leanings = rng.normal(0, 2, rows.shape)
        (source, target, _), _ = reader.read(rows)
        scores = np.einsum("ij,ij->i", (target - rows[source]).clip(-1, 1), leanings[source])
        best = np.full(_PATHS, -np.inf)
        np.maximum.at(best, source, scores := scores + rng.gumbel(size=len(source)))
        chosen = scores == best[source]
        rows[source[chosen]] = target[chosen]
        visits.append(row_keys(rows))
    keys = np.sort(visits, axis=0)
    counts = np.unique(keys[1:][keys[1:] != keys[:-1]], return_counts=True)[1]
    return len(counts) + np.count_nonzero(counts == 1) ** 2 / (2 * np.count_nonzero(counts == 2) + 20)


def simulated(moves: MoveFunction, state: Values) -> Iterator[Values]:
    """The states of a path after its start, until one has no move. The seed is fixed."""
    draw = random.Random(0).random
    while found := moves(state):  # the caller ends it
        sums = list(itertools.accumulate(rate for _, rate in found))
        yield (state := normal(found[min(bisect.bisect(sums, draw() * sums[-1]), len(found) - 1)][0]))


def drifting_path(moves: MoveFunction, start: Values, on_long: Callable[[], None]) -> list[Values]:
    """The states of a path, simulated for as long as it drifts one way; none if it never does.

    ``on_long`` is called when the path has become long.
    """
    path, onward = [start], simulated(moves, start)
    for doubling in range(_DOUBLINGS):
        first, squares = path[-1], [0] * moves.count
        for _ in range(_FIRST_MOVES << doubling):
            if (state := next(onward, None)) is None:
                return path
            squares = [total + _step(a, b) ** 2 for total, a, b in zip(squares, path[-1], state, strict=True)]
            path.append(state)
        if all(_step(a, b) ** 2 <= 4 * total for total, a, b in zip(squares, first, path[-1], strict=True)):
            return path if doubling else []
        if doubling == _DOUBLINGS // 2:
            on_long()
    return path


def _step(before: Any, after: Any) -> int:
    return after - before if type(before) is type(after) is int else 0
