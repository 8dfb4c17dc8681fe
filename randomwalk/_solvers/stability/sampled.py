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

from qtoeplitz._base import EPS, Array
from qtoeplitz.finite._dense import null_vector
from qtoeplitz.finite._elimination import sparse_law

from ..._calls import MoveFunction, normal
from ..._model import Values, as_graph, final_classes
from ..._reading import StructureSearch
from .verdict import Kind, Stability

#: Counters are moved by multiples of this, which keeps their usual remainders.
_STRIDE = 120
#: Drifts are sampled at this many distances, each four times the last: out to about 1e12.
_DISTANCES = 17
#: An exponent this close to a critical one does not decide.
_CLOSE = 0.02
#: The most states that the other coordinates may take while some counters are held.
_MAX_FACE = 3000


class _Drift(NamedTuple):
    mean: Array
    square: Array
    #: Whether some move takes a good part of the way back at once.
    leaps: bool
    #: The error of the mean, as a share of the sum of the squared steps.
    doubt: float = 0.0
    #: How many states the other coordinates took.
    states: int = 1


def _with(state: Values, values: dict[int, int]) -> Values:
    return tuple(map(values.get, range(len(state)), state))


def held_drift(moves: MoveFunction, start: Values, held: list[int], free: list[int]) -> _Drift | None:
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
                if any(isinstance(following[k], int) and abs(following[k]) >= size + abs(start[k]) for k in free):
                    edge.append(k)
                    following = state
                if following not in numbers:
                    numbers[following] = len(states)
                    states.append(following)
                rows.append((k, numbers[following], rate, *(target[axis] - state[axis] for axis in held)))
        table = np.array(rows, float).reshape(-1, 3 + len(held))
        (sources, targets), rates, steps = table[:, :2].T.astype(int), table[:, 2], table[:, 3:]
        # If every state has the same drift and spread, their law does not matter.
        by_state = [np.bincount(sources, rates * step**power, len(states)) for step in steps.T for power in (1, 2)]
        is_even = not edge and not np.ptp(by_state, axis=1).any()
        law = np.eye(1, len(states))[0] if is_even else _main_law(sources, targets, rates, len(states))
        if law[edge].sum() < 1e-7:
            flows = law[sources] * rates
            leaps = bool((steps[flows > 0] < -np.array(list(fixed.values())) / 4).any())
            return _Drift(
                flows @ steps, flows @ steps**2, leaps, 8 * law[edge].sum() + EPS * (4 + len(states)), len(states)
            )
    return None


def _main_law(sources: Array, targets: Array, rates: Array, size: int) -> Array:
    """The law on the largest closed class."""
    from scipy.sparse import csr_array

    if size == 1:
        return np.ones(1)
    real, law = sources != targets, np.zeros(size)
    nodes = max(final_classes(as_graph(sources, targets, size), np.ones(size, bool)), key=len)
    matrix = csr_array((rates[real], (sources[real].astype(np.int32), targets[real].astype(np.int32))), (size, size))[
        nodes
    ][:, nodes]
    law[nodes] = null_vector(matrix.toarray()) if len(nodes) <= 100 else sparse_law(matrix)
    return law


def _moved(value: int, goal: float) -> int:
    return value + _STRIDE * max(round((goal - value) / _STRIDE), -((value - 1) // _STRIDE))


def _along(moves: MoveFunction, state: Values, axis: int, free: list[int]) -> Iterator[tuple[int, _Drift]]:
    """The drift of one counter at ever larger values, where the others have a law."""
    misses, is_costly = 0, False
    with suppress(Exception):
        for k in range(_DISTANCES):
            if is_costly and k not in (_DISTANCES // 3, _DISTANCES - 2, _DISTANCES - 1):
                continue
            value = _moved(state[axis], 150 * 4**k)
            if (drift := held_drift(moves, _with(state, {axis: value}), [axis], free)) is not None:
                is_costly = drift.states > _MAX_FACE / 10
                yield value, drift
            elif (misses := misses + 1) > 1:
                yield value, _Drift(np.full(1, np.nan), np.ones(1), False)
                return


def _growth_inside(moves: MoveFunction, state: Values, counters: list[int], direction: Array) -> float:
    """The factor by which the distance grows in the end along the mean path, from far out: 0 if it ends on a face."""
    place, speed, sizes, shares = 1e7 * direction, 0.0, [], []
    with suppress(Exception):
        for _ in range(90):
            values = {axis: _moved(state[axis], x) for axis, x in zip(counters, place.tolist(), strict=True)}
            drift = held_drift(moves, _with(state, values), counters, [])
            if drift is None or drift.leaps or not drift.mean.any():
                return 0.0
            speed = max(speed / 1.05, np.abs(drift.mean).sum())
            place = place + drift.mean * (0.1 * place.sum() / speed)
            if place.min() < 1e3:
                return 0.0
            sizes.append(place.sum())
            shares.append(place / place.sum())
        settled = np.abs(np.mean(shares[-10:], axis=0) - np.mean(shares[-30:-20], axis=0)).max() < 0.05
        growth = float(np.mean(sizes[-10:]) / np.mean(sizes[-30:-20]))
        # Rates that grow with the counters make the path stiff, and its steps may then cover only a passing rise.
        near = held_drift(
            moves, _with(state, {axis: _moved(state[axis], x / 1000) for axis, x in values.items()}), counters, []
        )
        is_stiff = drift is not None and near is not None and drift.square.sum() > 30 * near.square.sum()
        return growth if settled and not (is_stiff and 1 < growth < 1.5) else 1.0
    return 0.0


def _by_lamperti(samples: list[tuple[int, _Drift]]) -> Kind:
    """The class of one counter, from its drift d and the rate s of its squared steps at growing values n.

    Far out its law is like n**(2 n d / s) / s. It has one if that falls faster than 1 / n, and it is transient if the
    exponent 2 n d / s passes 1. That exponent is taken at the last value at which rounding has left it known.
    """
    for (before, earlier), (n, drift) in reversed(list(zip([samples[0], *samples], samples, strict=False))):
        if drift.leaps:
            return "positive recurrent"
        if not (drift.square[0] > 0 and earlier.square[0] > 0):
            continue
        exponent, doubt = 2 * n * drift.mean[0] / drift.square[0], 2 * n * drift.doubt + 10 / n
        if doubt > max(_CLOSE, abs(exponent) / 4):
            continue
        growth = (math.log(drift.square[0]) - math.log(earlier.square[0])) / math.log(n / before) if n > before else 0.0
        if n < samples[-1][0] / 10**6 and abs(exponent) < n / 10**3:
            break  # further out, where the drift is lost in its error, anything may happen
        if exponent > 1 + _CLOSE:
            return "transient"
        gap = exponent - growth + 1
        return "positive recurrent" if gap < -_CLOSE else "null recurrent" if gap > _CLOSE else "undecided"
    return "undecided"


def sample_drifts(search: StructureSearch, counters: list[int]) -> Stability:
    """Sample the drifts far along each counter, and far along them all."""
    moves, reasons, sure = search.moves, [], True
    for axis in counters:
        state, free = search.climb(axis).state, sorted({*counters, *search.falling} - {axis})
        near = _with(state, {k: int(math.fmod(state[k], _STRIDE)) for k in free if isinstance(state[k], int)})
        samples = list(_along(moves, near, axis, free))
        if not samples or np.isnan(samples[-1][1].mean[0]):
            sure = sure and bool(free)
            continue
        reasons.append(f"at {moves.names[axis]} = {samples[-1][0]:,} its drift is {samples[-1][1].mean[0]:.6g}")
        # Unless the counter was seen to rise steadily, the samples may lie beyond all that it can reach.
        if (kind := _by_lamperti(samples)) in ("transient", "null recurrent") and search.is_steady(axis):
            return Stability(kind, f"{reasons[-1]}, so the chain looks unstable")
        sure = sure and kind == "positive recurrent"
    if len(counters) > 1:
        state, names = search.climb(counters[0]).state, " and ".join(moves.names[axis] for axis in counters)
        growth = max(_growth_inside(moves, state, counters, 0.25 + row) for row in np.eye(len(counters)))
        if growth > 1 + 1e-6:
            return Stability(
                "transient", f"at large {names} the drift leads further out, so the chain looks unstable"
            )
        sure = sure and growth < 1 - 1e-6
        reasons.append(f"at large {names} the drift {'leads back' if growth < 1 - 1e-6 else 'is unclear'}")
    reason = "; ".join(reasons) or "no drift could be sampled at large counters"
    return Stability("positive recurrent" if sure else "undecided", f"as sampled, {reason}")
