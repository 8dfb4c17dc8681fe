"""One list of states for all the times of a schedule, and a path that follows it from piece to piece."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz._base import Array

from ..._calls import MoveFunction, StateIndex
from ..._listing import MAX_STATES
from ..._sums import SAFETY
from ..polynomials import FIT_TOL, NODES, Fit, fitted, longest, nodes
from ..schedule import Piece, Schedule
from ..systems import Cost, ListedSystem, Listing, Path, Start, System, Target
from .varying import VaryingSystem

#: These stand for the target of a move, in the entries that hold a state's cost and whether it is in the target.
_COST, _IN_TARGET = -1, -2
#: Reading the rates of a list costs so many operations, and the second number for each state.
_READ_COST = 1e6, 2e3
#: Rates are taken to be linear in the parameters if they are so to this relative error.
_LINEAR = 1e-13
#: The parts of such rates are read again when a parameter has shrunk to this share, as they would cancel.
_SHRUNK = 0.05
#: States with less than this share of the probability are left out when a law starts another chain.
_NEGLIGIBLE = 1e-280


class Rules(NamedTuple):
    """What holds under some values of the parameters."""

    moves: MoveFunction
    target: Target | None = None
    cost: Cost | None = None


@dataclass(frozen=True)
class ScheduledChain:
    """A ``schedule``, and the ``rules`` under each of its values.

    If a change of the values moves the chain at once, ``at_change(before, after)`` has the chances of those moves, and
    else is None. A state that has no move stays.
    """

    schedule: Schedule
    rules: Callable[[Mapping[str, Any]], Rules]
    at_change: Callable[[Mapping[str, Any], Mapping[str, Any]], MoveFunction | None] | None = None
    #: At this time the values change back to those of the time 0.
    period: float = math.inf

    def at(self, t: float) -> Rules:
        return self.rules(self.schedule.at(t))

    def pieces(self, end: float) -> Iterator[Piece]:
        """Those up to a time. With no end, they are found on horizons that double."""
        if end < math.inf:
            yield from self.schedule.pieces(0.0, end)
            return
        for low, high in itertools.pairwise([0.0, *4.0 ** np.arange(500)]):
            yield from self.schedule.pieces(float(low), float(high))


def one_start(starts: list[Start]) -> Start:
    """The first start, with its distance from any second as part of its error."""
    first, other = starts[0].listed, starts[-1].listed
    distance = sum(abs(first.get(state, 0) - other.get(state, 0)) for state in first.keys() | other.keys())
    return Start(first, missing=starts[0].missing + SAFETY * distance, relative=starts[0].relative)


class _Linear(NamedTuple):
    """Entries that are ``parts[0] + (numbers - centre) @ parts[1:]`` for all numbers from ``low`` to ``high``."""

    parts: Array
    centre: Array
    low: Array
    high: Array


class ScheduledListing(Listing):
    """Its system holds from the time ``now`` until ``valid``. Its ``costs`` weigh the integrals of a path.

    Its rates have a small relative error, and the absolute one ``slack``.

    The rates, costs and target at a time are one vector of *entries*. Each entry belongs to a pair of states.
    """

    def __init__(self, chain: ScheduledChain, starts: list[Start], piece: Piece) -> None:
        self.chain, self.piece, self.now, self.valid = chain, piece, piece.start, piece.end
        self._pairs, self.work, self._guess = StateIndex(2), 0.0, math.inf
        self._linear: dict[Any, _Linear] = {}
        rules = chain.at(piece.start)
        super().__init__(rules.target.stopped if rules.target else rules.moves, starts, MAX_STATES, rules.target)

    def move_on(self, piece: Piece, now: float) -> None:
        """Hold the system from a time within a piece."""
        self.piece, self.now = piece, now
        self._assemble()

    def read(self, moves: MoveFunction, which: Array) -> tuple[Array, Array, Array]:
        """The source, target and rate of each move of some listed states. New targets join the frontier."""
        listed, reader = self.listed, self.listed.reader
        reader.moves, self.work = moves, self.work + _READ_COST[0] + _READ_COST[1] * len(which)
        try:
            (source, rows, rate), _ = reader.read(listed.rows[which])
        finally:
            reader.moves = listed.moves
        if len(new := np.flatnonzero((target := listed.index.find(rows)) < 0)):
            target[new] = listed.add(listed.coding.decode(rows[new]))
        return which[source], target, rate

    def entries(self, times: Array) -> Array:
        """By time."""
        listed, inside, found = self.listed, np.flatnonzero(self.listed.is_read), []
        for t in times.tolist():
            moves, target, cost = self.chain.at(t)
            hits = target.on(listed.coding, listed.rows[inside]) if target else np.zeros(len(inside), bool)
            source, to, rate = self.read(moves, going := inside[~hits])
            parts = [(source[source != to], to[source != to], rate[source != to])]
            parts.append((inside[hits], np.full(hits.sum(), _IN_TARGET), np.ones(hits.sum())))
            if cost:
                parts.append((going, np.full(len(going), _COST), cost.on(listed.coding, listed.rows[going])))
            source, to, value = map(np.concatenate, zip(*parts, strict=True))
            found.append((self._pairs.add(np.column_stack([source, to])), value))
        return np.array([np.bincount(places, value, self._pairs.size) for places, value in found], float)

    def system_of(self, entries: Array) -> tuple[ListedSystem, Array]:
        """The system with these entries, and the cost of each state."""
        from scipy.sparse import csr_array

        (source, to), size = self._pairs.rows[: len(entries)].T, self.listed.size
        moving, paid = (to >= 0) & (entries != 0), to == _COST
        rates = csr_array(
            (entries[moving], (source[moving].astype(np.int32), to[moving].astype(np.int32))), (size, size)
        )
        return self._system_of(rates), np.bincount(source[paid], entries[paid], size)

    def _as_linear(self, fit: Fit) -> tuple[Array, Fit] | None:
        """The parts of the entries and their factors, if they are linear in the functions' numbers.

        That is checked at the extremes of each number and at two values between. What is found serves later pieces.
        """
        numbers, times = self.piece.numbers, self.piece.times
        key = np.count_nonzero(self.listed.is_read), self.chain.schedule.row(self.now)
        order = numbers.argsort(axis=0)
        known, sizes = self._linear.get(key), np.abs(numbers).max(axis=0)
        if known is not None and (sizes < _SHRUNK * np.abs(known.centre)).any():
            known = None
        if known is not None:
            which = np.union1d(order[0][numbers.min(axis=0) < known.low], order[-1][numbers.max(axis=0) > known.high])
            which = np.union1d(which, order[len(order) // 2]) if numbers.shape[1] > 1 else which
            if len(which) and not self._holds(known, numbers[which], self.entries(times[which])):
                known = None
        if known is None:
            which = np.unique(order[[0, len(order) // 3, len(order) // 2 + 2, -1]])
            entries, centre = self.entries(times[which]), numbers[which[0]]
            scales = np.ptp(numbers, axis=0).clip(1e-300)
            slopes = np.linalg.pinv((numbers[which] - centre) / scales, 1e-9) @ (entries - entries[0]) / scales[:, None]
            known = _Linear(np.vstack([entries[0], slopes]), centre, numbers.min(axis=0), numbers.max(axis=0))
            if not self._holds(known, numbers[which], entries):
                return None
        low, high = np.minimum(known.low, numbers.min(axis=0)), np.maximum(known.high, numbers.max(axis=0))
        self._linear = {key: known._replace(low=low, high=high)}
        series = np.column_stack([np.eye(len(fit.series), 1), fit.series])
        series[0, 1:], parts = 0, known.parts.copy()
        parts[0] += (fit.series[0] - known.centre) @ parts[1:]
        return parts, fit._replace(series=series)

    @staticmethod
    def _holds(linear: _Linear, numbers: Array, entries: Array) -> bool:
        parts = np.pad(linear.parts, ((0, 0), (0, entries.shape[1] - linear.parts.shape[1])))
        misses = np.abs(parts[0] + (numbers - linear.centre) @ parts[1:] - entries)
        sizes = np.abs(parts[0]) + (np.abs(numbers) + np.abs(linear.centre)).max(axis=0) @ np.abs(parts[1:])
        return bool((misses <= _LINEAR * sizes).all())

    def _as_polynomial(self) -> tuple[Array, Fit]:
        """The Chebyshev series of the entries, up to where they stop being smooth."""
        extremes = self.piece.times[len(NODES) :]

        def fit(end: float) -> Fit:
            others = extremes[(extremes > self.now) & (extremes < end)]
            entries, checks = np.split(self.entries(np.append(nodes(self.now, end), others)), [len(NODES)])
            source, to = self._pairs.rows.T
            sizes = np.bincount(source, np.abs(entries).max(axis=0) * (to >= 0))[source] * (to >= 0)
            return fitted(
                self.now,
                end,
                entries,
                np.where(to >= 0, sizes, np.abs(entries).max(initial=0)) * 1e-2,
                (others, checks),
            )

        found = longest(fit, self.now, self.piece.end, min(self._guess, self.piece.end - self.now))
        self._guess = 2 * (found.end - self.now) if found.miss > 0.1 else math.inf
        count = 1 + int(np.flatnonzero(found.series.any(axis=1)).max(initial=0))
        return found.series[:count], found._replace(series=np.eye(count))

    def _assemble(self) -> None:
        listed, piece, factors = self.listed, self.piece, None
        if piece.fit is None:
            parts, self.slack = self.entries(np.array([self.now])), 0.0
        else:
            parts, factors = (linear := self._as_linear(piece.fit)) or self._as_polynomial()
            self.slack = float(piece.slack @ np.abs(parts[1:]).max(axis=1, initial=0)) if linear else 0.0
        self.valid, (source, to) = factors.end if factors else piece.end, self._pairs.rows[: parts.shape[1]].T
        # The list grows by the moves of this time.
        moves, target, cost = self.chain.at(self.now + (self.valid - self.now) * (0.4 if factors else 0))
        listed.moves = listed.reader.moves = target.stopped if target else moves
        self.in_target = np.bincount(source[to == _IN_TARGET], parts[0][to == _IN_TARGET], listed.size) > 0.5
        self.frontier = ~listed.is_read
        systems, costs = zip(*map(self.system_of, parts), strict=True)
        self.largest_cost = float(np.abs(costs).sum(axis=0).max())
        if cost and not self.largest_cost and self.frontier.any():
            rows, units = listed.rows[self.frontier][:2], np.eye(moves.count)[self.open_coordinates()[0]]
            steps = np.vstack([units, units.sum(axis=0), -np.eye(moves.count)[[*moves.signed]]])
            far = cost.beyond(listed.coding, rows.repeat(len(steps), axis=0), np.tile(steps, (len(rows), 1)))
            self.largest_cost = float(far.any())
        if factors is None or len(parts) == 1:
            self.system, self.costs = systems[0], costs[0]
        else:
            self.system, self.costs = VaryingSystem([*systems], np.array(costs), factors), np.ones(listed.size)  # type: ignore[assignment]


class ScheduledPath(Path):
    """It goes up to the ``end``, where it takes up the rules of that time.

    Attributes
    ----------
    atoms
        By time, the chance that a change of the target ends the passage at once.
    total, size
        If it integrates: the integral of the cost so far, and that of its modulus.
    """

    def __init__(
        self,
        chain: ScheduledChain,
        start: Start,
        end: float,
        curves: bool = False,
        integrates: bool = False,
        resumed: tuple[ScheduledListing, list[Piece], Array] | None = None,
    ) -> None:
        self.chain, self.end, self._pieces = chain, end, iter(resumed[1]) if resumed else chain.pieces(end)
        first = next(self._pieces, Piece(0.0, 0.0))
        self.listing = resumed[0] if resumed else ScheduledListing(chain, [start], first)
        if resumed:
            self.listing.move_on(first, 0.0)
        super().__init__(
            self.listing, resumed[2] if resumed else self.listing.start_vectors()[0], start, 0.0, curves, integrates
        )
        self.atoms, self.total, self.size, self.largest_cost = dict[float, float](), 0.0, 0.0, 0.0
        #: For each state that was seen to have no move, whether it never has one again.
        self.stays: dict[int, bool] = {}
        self._absorb()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | dict.fromkeys(("chain", "listing", "_pieces"))

    def _absorb(self) -> None:
        """End what is in the target now."""
        in_target = self.listing.in_target
        self.x = np.pad(self.x, (0, len(in_target) - len(self.x)))
        if atom := float(self.x @ in_target) * math.exp(self.scale):
            self.atoms[self.time], self.ended = atom, self.ended + atom
        self.x = self.x * ~in_target
        self.going = float(self.x.sum())

    def _change(self) -> None:
        """Take up the next system, and any moves that the change brings."""
        listing, chain = self.listing, self.chain
        piece = listing.piece if self.time < listing.piece.end else next(self._pieces, Piece(self.time, self.time))
        before = chain.schedule.at(self.time - 1 if chain.schedule.discrete else np.nextafter(self.time, 0))
        if chain.at_change and (jumps := chain.at_change(before, chain.schedule.at(self.time % chain.period))):
            source, target, chance = listing.read(jumps, np.flatnonzero(self.x))
            moved = np.bincount(target, self.x[source] * chance, listing.listed.size)
            self.x[source] = 0
            self.x = moved + np.pad(self.x, (0, len(moved) - len(self.x)))
            listing.listed.grow(allowance=1.0 * (self.x != 0))
        listing.move_on(piece, self.time)
        self._absorb()
        if self.curves:  # the law is rough again
            self.changed_at, self._length, self._growth = self.time, 0.0, 4.0

    def _finish(self, system: System, before: Array, after: Array) -> None:
        """No decay goes on for ever, as the rates will change."""

    def advance(self, due: Array | None = None) -> list[Array]:
        if self.model is None:
            return super().advance()
        listing, due = self.listing, np.zeros(0) if due is None else due
        listing.now, own = self.time, due[due <= listing.valid]
        self.integral = np.zeros(len(self.x) * self.integrates)
        vectors = super().advance(np.append(own, listing.valid))[: len(own)]
        self.time = listing.valid if self.time >= listing.valid * (1 - 4e-16) else self.time
        self.relative += FIT_TOL * listing.system.speed * (self.time - listing.now) * (listing.piece.fit is not None)
        self.lost += listing.slack * (self.time - listing.now) * math.exp(self.log_going)
        if self.integrates:
            vectors = [np.array([self.total, self.size]) + self._paid(integral) for integral in vectors]
            self.total, self.size = np.array([self.total, self.size]) + self._paid(self.integral)
            self.largest_cost = max(self.largest_cost, listing.largest_cost)
        self._pay(listing.work)
        listing.work = 0.0
        if self.time == listing.valid:
            listing.is_broken = True  # until the end, as the user's functions may raise
            self._change()
            listing.is_broken = False
            vectors = (
                vectors
                if self.integrates
                else [self.x if t == self.time else x for t, x in zip(own, vectors, strict=False)]
            )
        return vectors

    def _paid(self, integral: Array) -> Array:
        terms = integral * self.listing.costs[: len(integral)]
        return np.array([terms.sum(), np.abs(terms).sum()])

    def onward(self) -> tuple[Start, float]:
        """The law of what goes on, as the start of another chain, and the logarithm of its chance. It must have one."""
        x = self.x.clip(0) / self.going
        kept = np.flatnonzero(x > _NEGLIGIBLE)
        points = dict(zip(self.listing.listed.states(kept), x[kept].tolist(), strict=True))
        return Start(points), self.log_going
