"""What a chain whose rates never settle does far beyond any cut.

A cut proves nothing about stability: a chain can linger near the origin for ages, and then escape. So its
drifts are sampled far out, with some counters held there while the rest of the state finds its law. Those
states may be out of the chain's reach, so a failure of the function there only ends the sampling.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz.finite._dense import null_vector
from qtoeplitz.finite._elimination import sparse_law

from ..._model import Values, as_graph, final_classes
from ..._reading import MoveFunction, StructureSearch, normal
from .verdict import Stability

#: Counters are moved by multiples of this, which keeps their usual remainders.
_STRIDE = 120
#: Drifts are sampled at this many distances, each four times the last: out to about 1e12.
_DISTANCES = 17
#: The function is read at every value of a counter up to here, for a change that tracing cannot see.
SCANNED = 5000
#: The most states in which the rest of the state may wander while some counters are held.
_MAX_FACE = 3000


class FarDrifts(NamedTuple):
    """The stability as sampled, and for each counter the value that a cut must pass."""

    stability: Stability
    least: dict[int, int]


class _Drift(NamedTuple):
    mean: Array
    square: Array
    #: Whether some move takes a good part of the way back at once.
    leaps: bool


def _with(state: Values, values: dict[int, int]) -> Values:
    return tuple(values.get(axis, x) for axis, x in enumerate(state))


def _held_drift(moves: MoveFunction, start: Values, held: list[int], free: list[int]) -> _Drift | None:
    """The mean change of the ``held`` counters per unit of time, or None if the ``free`` ones find no law."""
    fixed = {axis: start[axis] for axis in held}
    for size in (24, 96, 384, 1536) if free else (0,):
        states, numbers, edge = [start], {start: 0}, []
        rows: list[tuple[float, ...]] = []
        for k, state in enumerate(states):
            if len(states) > _MAX_FACE:
                if not free:
                    raise OverflowError
                return None
            for target, rate in moves(state):
                following = _with(normal(target), fixed)
                if any(isinstance(following[axis], int) and following[axis] >= size + start[axis] for axis in free):
                    edge.append(k)
                    following = state
                if following not in numbers:
                    numbers[following] = len(states)
                    states.append(following)
                rows.append((k, numbers[following], rate, *(target[axis] - state[axis] for axis in held)))
        table = np.array(rows, float).reshape(-1, 3 + len(held))
        (sources, targets), rates, steps = table[:, :2].T.astype(int), table[:, 2], table[:, 3:]
        law = _main_law(sources, targets, rates, len(states))
        if law[edge].sum() < 1e-7:
            flows = law[sources] * rates
            return _Drift(
                flows @ steps, flows @ steps**2, bool((steps[flows > 0] < -np.array(list(fixed.values())) / 4).any())
            )
    return None


def _main_law(sources: Array, targets: Array, rates: Array, size: int) -> Array:
    """The law on the largest closed class."""
    from scipy.sparse import csr_matrix

    if size == 1:
        return np.ones(1)
    real, law = sources != targets, np.zeros(size)
    nodes = max(final_classes(as_graph(sources, targets, size), np.ones(size, bool)), key=len)
    matrix = csr_matrix((rates[real], (sources[real], targets[real])), (size, size))[nodes][:, nodes]
    law[nodes] = null_vector(matrix.toarray()) if len(nodes) <= 100 else sparse_law(matrix)
    return law


def _moved(value: int, goal: float) -> int:
    return value + _STRIDE * max(round((goal - value) / _STRIDE), -((value - 1) // _STRIDE))


def _along(moves: MoveFunction, state: Values, axis: int, free: list[int]) -> Iterator[tuple[int, _Drift]]:
    """The drift of one counter at ever larger values, where the others have a law."""
    misses = 0
    with suppress(Exception):
        for k in range(_DISTANCES):
            value = _moved(state[axis], 150 * 4**k)
            if (drift := _held_drift(moves, _with(state, {axis: value}), [axis], free)) is not None:
                yield value, drift
            elif (misses := misses + 1) > 1:
                yield value, _Drift(np.full(1, np.nan), np.ones(1), False)
                return


def _last_break(moves: MoveFunction, state: Values, axis: int) -> int:
    """The largest scanned value of a counter at which its moves change abruptly; in a new way, if that is common."""
    seen, before, looked = set(), dict[int, float](), 0
    breaks, novel = [0], 0
    with suppress(Exception):
        for value in range(SCANNED):
            here, rates = _with(state, {axis: value}), dict[int, float]()
            for target, rate in moves(here):
                direction = (target[axis] > value) - (target[axis] < value)
                rates[direction] = rates.get(direction, 0) + rate
                looked += 1
            if rates.keys() != before.keys() or any(not 0.8 < rates[k] / before[k] < 1.25 for k in rates):
                breaks.append(value)
                if (key := frozenset((k, math.frexp(rate)[1]) for k, rate in rates.items())) not in seen:
                    seen.add(key)
                    novel = value
            before = rates
            if looked > 40 * SCANNED:
                break
    return novel if len(breaks) > SCANNED // 50 else breaks[-1]


def _growth_inside(moves: MoveFunction, state: Values, counters: list[int], direction: Array) -> float:
    """The factor by which the distance grows in the end along the mean path, from far out: 0 if it ends on a face."""
    place, speed, sizes, shares = 1e7 * direction, 0.0, [], []
    with suppress(Exception):
        for _ in range(90):
            values = {axis: _moved(state[axis], x) for axis, x in zip(counters, place.tolist(), strict=True)}
            drift = _held_drift(moves, _with(state, values), counters, [])
            if drift is None or drift.leaps or not drift.mean.any():
                return 0.0
            speed = max(speed / 1.05, np.abs(drift.mean).sum())
            place = place + drift.mean * (0.1 * place.sum() / speed)
            if place.min() < 1e3:
                return 0.0
            sizes.append(place.sum())
            shares.append(place / place.sum())
        settled = np.abs(np.mean(shares[-10:], axis=0) - np.mean(shares[-30:-20], axis=0)).max() < 0.05
        return float(np.mean(sizes[-10:]) / np.mean(sizes[-30:-20])) if settled else 1.0
    return 0.0


def sample_drifts(search: StructureSearch, counters: list[int]) -> FarDrifts:
    """Sample the drifts far along each counter, and far along them all."""
    moves, least, reasons, sure = search.moves, {}, [], True
    for axis in counters:
        state, name = search.climb(axis).state, moves.names[axis]
        free = [other for other in counters if other != axis]
        near = _with(state, {other: state[other] % _STRIDE for other in free if isinstance(state[other], int)})
        if axis in search.unsettled:
            lines = list(dict.fromkeys(_with(sample, {axis: 0}) for sample in search.graph.states[:120]))
            least[axis] = max(_last_break(moves, line, axis) for line in {*lines[:: 1 + len(lines) // 5], lines[-1]})
        samples = list(_along(moves, near, axis, free))
        if not samples or np.isnan(samples[-1][1].mean[0]):
            sure = sure and bool(free)
            continue
        # Lamperti's test: to have a law the chain must fall faster than it spreads.
        inward = [d.leaps or (2 * min(value, 1e9) * d.mean[0] + d.square[0] < 0) for value, d in samples]
        value, drift = samples[-1]
        reasons.append(f"at {name} = {value:,} its drift is {drift.mean[0]:.6g}")
        if not inward[-1] and drift.square[0] > 0:
            kind = "transient" if drift.mean[0] > 1e-9 * drift.square[0] else "null recurrent"
            return FarDrifts(Stability(kind, f"{reasons[-1]}, so the chain looks unstable"), least)  # type: ignore[arg-type]
        sure = sure and inward[-1]
        least[axis] = max([least.get(axis, 0), *(value for value, d in samples if d.mean[0] > 0 and not d.leaps)])
    if len(counters) > 1:
        state = search.climb(counters[0]).state
        growth = max(_growth_inside(moves, state, counters, 0.25 + row) for row in np.eye(len(counters)))
        names = " and ".join(moves.names[axis] for axis in counters)
        if growth > 1 + 1e-6:
            return FarDrifts(
                Stability(
                    "transient", f"with {names} far out the drift leads further out, so the chain looks unstable"
                ),
                least,
            )
        sure = sure and growth < 1 - 1e-6
        reasons.append(f"with {names} far out the drift {'leads back' if growth < 1 - 1e-6 else 'is unclear'}")
    reason = "; ".join(reasons) or "no drift could be sampled far out"
    return FarDrifts(Stability("positive recurrent" if sure else "undecided", f"as sampled, {reason}"), least)
