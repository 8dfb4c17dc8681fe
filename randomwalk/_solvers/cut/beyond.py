"""What lies beyond a cut: evidence of a second hump, of a slow region, or of a barrier.

Mass at the edge shows none of these. So the rates are read along each counter, from the cut outward and down to zero.
As for a birth-death chain, the ratios of the rates up and down add up to the logarithm of a law. Where that rises
again, the cut must go. The other coordinates are taken in two ways: as the cut has them, and where their own drifts
would take them. Then the same is done along the diagonals. With one coordinate this is the exact law at the values
that are read; with more it is only evidence.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import Array

from ..._calls import PLAIN_COST, MoveReader, is_label
from ..._listing import simulated
from ..._model import Values
from ..._reading import Generator
from ..stability import held_drift

#: A line is read at every value this far out, shared among the states that stand for the other coordinates.
_DENSE = 6000
#: So many states stand for them. Far out each is read at another remainder, which averages over short periods.
_COPIES = 12
#: Beyond the dense part, each value is this many times the last, up to the second number; then it doubles.
_RATIO, _DOUBLING = 1.05, 10**7
_FARTHEST = 10**12
#: The power with which a law falls is known to this.
_POWER_ERROR = 0.005
#: An integer with no larger values than this is a phase.
_PHASES = 8
#: A rise of the logarithm by less than this is no hump.
_RISE = 2.0
#: A hump counts if it may hold this share of what the cut's edge does, or if it regains the second share of the fall
#: before it: with several coordinates, the true valley can be shallower than that along a line.
_MARGIN, _REGAINED = 1e-6, 1 / 3
#: The steps in which the other counters find their balance: at first, and again if that seems to show a hump.
_RELAXATIONS = 14, 60
#: A hump on a diagonal must hold a simulated path for so many moves.
_LINGERING = 2000


class Hump(NamedTuple):
    """A ``state`` near a peak along an ``axis``, and whether the law still rises at the last value that was read."""

    state: Values
    axis: int
    is_endless: bool


def _flows(reader: MoveReader, rows: Array, axes: Sequence[int]) -> Array:
    """By axis and state: the flows up and down, and the rate of the squared steps. NaN where the function fails."""
    (source, target, rate), is_read = reader.read(rows, spare=PLAIN_COST * len(rows))
    flows = np.empty((len(axes), 3, len(rows)))
    for k, axis in enumerate(axes):
        step = np.where(is_label(target[:, axis]), 0, target[:, axis] - rows[source, axis]) * 1.0
        flows[k] = [
            np.bincount(source, rate * part, len(rows)) for part in (step.clip(0), -step.clip(None, 0), step**2)
        ]
    return np.where(is_read, flows, np.nan)


def _peaks(
    values: Array, onward: Array, back: Array, square: Array, least: float, alone: bool
) -> list[tuple[int, int]]:
    """The foot and the top of each rise that matters. The law is 1 at the first value, and ``least`` is a logarithm."""
    with np.errstate(all="ignore"):
        known = np.append(np.isfinite(onward + back) & (onward + back > 0), False).argmin()
        stops = np.flatnonzero(onward[:known] == 0)
        count = stops[0] + 1 if alone and len(stops) else known  # nothing lies beyond a full stop
        if count < 2:
            return []
        gaps, onward, back, square = np.abs(np.diff(values[:count])), onward[:count], back[:count], square[:count]
        ratios = np.log(onward).clip(-745) - np.log(back).clip(-745)
        slopes = ratios.clip(-50, 50) * (onward + back) / square
        sure = np.log(onward[:-1]).clip(-745) - np.log(back[1:])  # between neighbours, the ratio of the law itself
        # A slope that jumps may do so anywhere between two values, so where the law rises the higher one counts.
        higher, mean = np.maximum(slopes[1:], slopes[:-1]), (slopes[1:] + slopes[:-1]) / 2
        between = np.where((higher > 1.1 * mean) & (higher > 0) & (gaps > 1), higher, mean)
        steps = np.where(
            (gaps == 1) & alone & (square == onward + back)[1:],
            sure,
            gaps * between - np.diff(np.log(square)),
        )
    logs = np.append(0, steps.clip(-1e15, 1e15).cumsum())
    lowest = np.minimum.accumulate(logs)
    rise = logs - lowest
    # A far hump weighs more in the moments, and is wider.
    matters = (logs + 3 * np.log1p(np.abs(values[:count] / (1 + abs(values[0])))) > least) | (
        (rise > -_REGAINED * lowest) & (not alone)
    )
    tops = np.flatnonzero(
        matters & (rise > _RISE) & (np.diff(logs, prepend=0) > 0) & (np.diff(logs, append=-np.inf) <= 0)
    )
    return [(int(np.flatnonzero(rise[:top] == 0)[-1]), top) for top in tops[:: -1 - len(tops) // 4].tolist()]


def _power(values: Array, onward: Array, back: Array, square: Array) -> float:
    """The p for which the law falls like n**-p along a line, by Lamperti's formula; or infinity."""
    far = np.flatnonzero((np.abs(values) > _DOUBLING) & (np.abs(values) < 100 * _DOUBLING))
    if len(far) < 3 or not (onward[: far[-1] + 1] > 0).all():
        return math.inf
    with np.errstate(all="ignore"):
        n, square = np.abs(values[far]) * 1.0, square[far]
        powers = np.diff(np.log(square)) / np.diff(np.log(n)) - (2 * n * (onward - back)[far] / square)[1:]
    return float(powers.min()) - _POWER_ERROR if np.ptp(powers) < _POWER_ERROR else math.inf


def _relaxed(reader: MoveReader, rows: Array, free: list[int], tops: Mapping[int, float], count: int) -> list[Array]:
    """The states, by value and copy, with the ``free`` counters moved to where their mean drifts change sign.

    The last few steps of that search are all returned, since the balance lies somewhere among them.
    """
    place, steps = np.log1p(rows[..., free].clip(0).mean(axis=1)).T, [rows]
    strides, last = np.full(place.shape, 0.3), np.zeros(place.shape)
    ends = np.log1p([[min(tops[k], 100 * _FARTHEST)] for k in free])
    for _ in range(count):
        flows = np.nan_to_num(_flows(reader, steps[-1].reshape(-1, rows.shape[-1]), free))
        signs = np.sign((flows[:, 0] - flows[:, 1]).reshape(len(free), *rows.shape[:2]).sum(axis=2))
        strides *= np.where(
            signs * last < 0, 0.4, np.where(signs * last > 0, 1.6 if count == _RELAXATIONS[0] else 1.25, 1)
        )
        place, last = (place + signs * strides).clip(0, ends), signs
        steps.append(rows.copy())
        steps[-1][..., free] = np.rint(np.expm1(place)).T[:, None]
    return steps[-4:]


class Survey:
    """The search beyond some states of a chain, which have these probabilities."""

    def __init__(self, generator: Generator, reader: MoveReader, rows: Array, law: Array) -> None:
        self.reader, self.rows, self.law, search = reader, rows, law, generator.search
        highest = {axis: int(rows[:, axis].max()) for axis in sorted({*search.limits, *search.unsettled})}
        #: The largest value of each counter. An integer that goes higher than it could climb is one too.
        self.tops: dict[int, float] = {}
        for axis, high in highest.items():
            found = search.climb(axis)
            top = (
                search.limits[axis]
                if search.size and found.endless
                else math.inf
                if found.endless or high > found.state[axis]
                else found.state[axis]
            )
            self.tops |= {axis: top} if (top > _PHASES or axis in search.falling) and not is_label(high) else {}
        self.falling = search.falling
        #: For a counter whose law was seen to fall only like a power, that power.
        self.falls_like: dict[int, float] = {}
        self.marks = {axis: search.farthest_change(axis) for axis in self.tops}
        self.alone = int(np.count_nonzero(rows.min(axis=0) != rows.max(axis=0))) <= 1 and len(self.tops) == 1

    def humps(self, mass: float) -> Iterator[Hump]:
        """The humps that matter beside an edge of this ``mass``, and that lie outside the states."""
        lines = (self._along(axis, sign, mass) for axis, sign in itertools.product(self.tops, (1, -1)))
        for hump in itertools.chain(*lines, self._on_diagonals(mass)):
            (row,) = self.reader.coding.encode([hump.state])
            near = [np.abs(self.rows[:, k] - row[k]) <= (k != hump.axis) * (2 + abs(row[k]) // 10) for k in self.tops]
            if not np.all(near, axis=0).any():
                yield hump

    def _on_diagonals(self, mass: float) -> Iterator[Hump]:
        """The humps where two counters, or all, are large together. Their sum is taken as a birth-death chain."""
        mode = self.rows[self.law.argmax()]
        counters = tuple(k for k in self.tops if not is_label(mode[k]) and self.tops[k] > self.rows[:, k].max())
        groups = dict.fromkeys([*itertools.combinations(counters, 2)] * (len(counters) <= 5) + [counters])
        for axes in (list(group) for group in groups if len(group) > 1):
            count, room = len(axes), int(min(_DOUBLING, *(self.tops[k] - mode[k] for k in axes)))
            dense = min(_DENSE // 2 // len(groups) // count, room)
            rounds = np.append(np.arange(1, dense), _spaced(dense, room - 1, _RATIO**4, np.zeros(0)))
            stairs = np.tile(mode, (len(rounds), count, 1))  # each round raises the counters one after another
            stairs[..., axes] += rounds[:, None, None] + np.tri(count, k=-1, dtype=int)
            flows = np.full((3, len(rounds)), np.nan)
            for part in np.split(np.arange(len(rounds)), [200]):  # as along one counter, in stages
                if len(part) and not np.isnan(flows[0, : part[0]]).any():
                    found = _flows(self.reader, stairs[part].reshape(-1, len(mode)), axes).sum(axis=0)
                    flows[:, part] = np.exp(np.log(found + 1e-300).reshape(3, -1, count).mean(axis=2))
            least = math.log(_MARGIN * mass / self.law.max())
            for foot, top in _peaks(count * rounds, flows[0], flows[1], flows[2], least, False):
                (state,) = self.reader.coding.decode(stairs[top, :1])
                if top < len(rounds) - 1 and self._lingers(state, axes, stairs[foot, 0]):
                    yield Hump(state, axes[0], False)

    def _lingers(self, state: Values, axes: list[int], foot: Array) -> bool:
        """Whether a simulated path from a state keeps the sum of some counters above that at the foot of a hump."""
        with suppress(Exception):
            path = itertools.islice(simulated(self.reader.moves, state), _LINGERING)
            return all(sum(x[k] - foot[k] for k in axes) >= 0 for x in path)
        return False

    def _start(self, axis: int, sign: int, mass: float) -> tuple[Array, float]:
        """Some states well inside the cut that stand for all with their value of a counter, and that value's chance."""
        whole = ~is_label(self.rows[:, axis])
        values, where = np.unique(sign * self.rows[whole, axis], return_inverse=True)
        masses = np.bincount(where, self.law[whole])
        last = np.flatnonzero(masses >= masses.max() * max(mass, 1e-12) ** (0.5 if self.alone else 0.25))[-1]
        members = np.flatnonzero(whole)[where == last]
        members = members[np.lexsort(self.rows[members].T)]
        shares = self.law[members].cumsum() / masses[last]
        return self.rows[members[shares.searchsorted((np.arange(_COPIES) + 0.5) / _COPIES)]], masses[last]

    def _along(self, axis: int, sign: int, mass: float) -> Iterator[Hump]:
        copies, chance = self._start(axis, sign, mass)
        first, least = int(copies[0, axis]), math.log(_MARGIN * mass / chance)
        column = self.rows[~is_label(self.rows[:, axis]), axis]
        end = (
            min(self.tops[axis], _FARTHEST)
            if sign > 0
            else -_FARTHEST
            if axis in self.falling
            else min(column.min(), 0)
        )
        if (room := sign * (end - first)) < 2 or (self.alone and column.min() <= end <= column.max()):
            return
        distinct, counts = np.unique(copies, axis=0, return_counts=True)
        dense, marks = (
            int(min(_DENSE // len(distinct), room + 1)),
            sign * (self.marks.get(axis, 0) - first) + np.array([-2 - _COPIES, -2, -1, 0, 1]),
        )
        far = _spaced(dense, room - _COPIES, _RATIO, marks)
        lines = np.tile(distinct, (dense, 1, 1)), np.tile(copies, (len(far), 1, 1))
        lines[0][..., axis] += sign * np.arange(dense)[:, None]
        lines[1][..., axis] += sign * (far[:, None] + np.arange(_COPIES))
        # A function may take for ever far beyond where it overflows or stops, so the line is read in stages.
        stages = [(part, counts * 1.0) for part in np.split(lines[0], [200])]
        stages += [(part, np.ones(_COPIES)) for part in np.split(lines[1], far.searchsorted([10**5, 10**7]))]
        flows = [np.full((3, len(part)), np.nan) for part, _ in stages]
        for k, (part, weights) in enumerate(stages):
            if len(part):
                flows[k] = self._mean_flows(part, axis, sign, weights)
                if not flows[k][0, -1] > 0 and (self.alone or np.isnan(flows[k][0, -1])):
                    room = min(room, abs(int(part[-1, 0, axis]) - first))
                    break
        probes = [(np.concatenate([line[:, 0] for line in lines]), np.hstack(flows))]
        if self.alone and (power := _power(probes[0][0][:, axis], *probes[0][1])) < self.falls_like.get(axis, math.inf):
            self.falls_like[axis] = power
        free = [k for k in self.tops if k not in (axis, *self.falling) and not is_label(copies[:, k]).any()]
        if free:
            phases = copies[np.unique(np.delete(copies, list(self.tops), axis=1), axis=0, return_index=True)[1]][:3]
            line = np.tile(phases, (len(offsets := np.append(0, _spaced(1, room, _RATIO**4, marks))), 1, 1))
            line[..., axis] += sign * offsets[:, None]
            for count in _RELAXATIONS:
                steps = _relaxed(self.reader, line, free, self.tops, count)
                found = self._mean_flows(np.concatenate(steps), axis, sign, np.ones(len(phases)))
                found, line = found.reshape(3, len(steps), -1), steps[-1]
                found = found[:, np.nan_to_num(found[0] - found[1]).argmin(axis=0), np.arange(len(line))]
                if not _peaks(line[:, 0, axis], found[0], found[1], found[2], least, self.alone):
                    break
            probes.append((line[:, 0], found))
        for rows, (onward, back, square) in probes:
            for foot, top in _peaks(rows[:, axis], onward, back, square, least, self.alone):
                middle = foot + int(np.nan_to_num((onward - back) / (onward + back))[foot : top + 1].argmax())
                is_slow = onward[middle] <= back[middle]
                if (
                    self.alone
                    or is_slow
                    or self._is_confirmed(
                        rows[middle], axis, sign, sorted({*free, *self.falling} - {axis}), rows is not probes[0][0]
                    )
                ):
                    (state,) = self.reader.coding.decode(rows[[top]])
                    yield Hump(state, axis, top == len(rows) - 1 and abs(end) >= _FARTHEST)

    def _mean_flows(self, line: Array, axis: int, sign: int, weights: Array) -> Array:
        """By value: the flow onward, the flow back, and the squared steps, averaged over the copies."""
        flows = _flows(self.reader, line.reshape(-1, line.shape[-1]), [axis])[0].reshape(3, *line.shape[:2]) @ weights
        return flows if sign > 0 else flows[[1, 0, 2]]

    def _is_confirmed(self, row: Array, axis: int, sign: int, free: list[int], is_relaxed: bool) -> bool:
        """Whether the drift is onward when the rest of the state has its law. Without that law, a balance decides."""
        with suppress(Exception):
            drift = held_drift(self.reader.moves, self.reader.coding.decode(row[None])[0], [axis], free)
            return is_relaxed if drift is None else bool(sign * drift.mean[0] > 0)
        return False


def _spaced(first: int, last: float, ratio: float, marks: Array) -> Array:
    """Ever sparser distances in a range, with some marks among them."""
    fine = first * ratio ** np.arange(max(math.log(_DOUBLING / first, ratio), 1))
    distances = np.concatenate([fine, fine[-1] * 2.0 ** np.arange(1, 20), marks, [last]]).astype(np.int64)
    return np.unique(distances[(distances >= first) & (distances <= last)])
