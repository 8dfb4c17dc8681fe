"""The states that a chain is likely to reach, listed as they are needed.

States whose moves are not yet read form the *frontier*. They keep what reaches them, which bounds the error.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array

from ..._calls import MoveFunction, is_label
from ..._listing import MAX_STATES, StateList, by_count, climb
from .efforts import SMALL_EFFORT
from .listed import ListedSystem
from .starts import Start
from .system import Model
from .target import Target

#: A list with fewer states than this is so cheap that it keeps the digits of rare events too.
SHORT_LIST = 5000
#: The share of its probability that a list may lose, by the number of states from which that holds.
_LOSSES = ((50_000, 1e-15), (SHORT_LIST, 1e-20), (0, 1e-24))
#: A list that is sized for a tolerance may lose this share of it. The error of a mean is some fifty times the loss.
SHARE_OF_TOL = 1e-3
#: A long list grows to lose this share of what it may, since the next stretch of time is likely to go further.
_AHEAD = 1e-2
#: A finite chain that outgrows its first list is listed whole, if it has no more states than this.
LISTED_WHOLE = 300_000
#: The share of a full climb along a coordinate that is spent on guessing whether it is bounded: some milliseconds.
_QUICK_CLIMB = 0.15


def box_size(moves: MoveFunction, start: Start) -> float:
    """The states in the box that quick climbs along the coordinates span, or infinity. It only guides choices."""
    size = math.inf if start.terms else 1.0
    for axis, x in enumerate(start.likely[0]):
        if type(x) is int and size < math.inf:
            signs = (1, -1) if axis in moves.signed else (1,)
            ends = [climb(moves, start.likely, axis, sign, effort=_QUICK_CLIMB) for sign in signs]
            size *= 1 + sum(math.inf if end.endless else abs(end.state[axis]) for end in ends)
    return size


def _by_rarity(rows: Array, source: Array, targets: Array, rates: Array) -> Array:
    """A toll under which a move with a chance of 1/8 counts as about one."""
    return np.asarray(0.025 - np.log(rates / np.bincount(source, rates)[source] + 1e-3).clip(None, 0) / 2)


class Listing(Model):
    """A list of up to ``most`` states. Once it is long, it may lose the share ``rough`` of its probability."""

    system: ListedSystem

    def __init__(
        self,
        moves: MoveFunction,
        starts: list[Start],
        most: int,
        target: Target | None = None,
        rough: float = 0.0,
        strictness: float = 1.0,
    ) -> None:
        if starts[0].size > most * (4 if most == MAX_STATES else 1):  # its boxes may be mostly empty
            raise starts[0].too_large()
        self.starts, self.most, self.target, self.rough = starts, most, target, rough
        self.listed = StateList(moves, dict.fromkeys(state for start in starts for state in start.listed))
        self._places = [self.listed.find(list(start.listed)) for start in starts]
        #: A further factor on what may be lost.
        self.strictness = strictness
        #: What a stretch of time lost that must be done again, and by how many moves the list then grew.
        self._last_miss: tuple[float, float] | None = None
        self._moves_per_log, self._last_depth = math.inf, 0.0
        self.frontier, self.in_target, self._depth = np.zeros(0, bool), np.zeros(0, bool), 0
        self.grow(np.full(self.listed.size, 4 if self.listed.size < 1000 else 1))
        if starts[0].reach:
            self.grow(most=2 * starts[0].reach)

    @property
    def size(self) -> int:
        return len(self.frontier)

    @property
    def is_rough(self) -> bool:
        """Whether it may lose more than it would with no ``rough`` share."""
        return self.rough > 0 and self.size > SMALL_EFFORT.states

    @property
    def may_grow(self) -> bool:
        return bool(self.frontier.any())

    def start_vectors(self) -> list[Array]:
        """Each start, as a law on the listed states."""
        pairs = zip(self._places, self.starts, strict=True)
        return [np.bincount(places, list(start.listed.values()), self.size) for places, start in pairs]

    def open_coordinates(self) -> tuple[list[int], list[int]]:
        """The coordinates that are integers somewhere on the frontier, and those that may go lower beyond it."""
        listed, whole, lower = self.listed, [], []
        for axis, column in enumerate(listed.rows.T):
            is_integer = ~listed.coding.is_object(axis, column)
            if (is_integer & self.frontier).any():
                whole.append(axis)
                least = column[is_integer & ~self.frontier].min(initial=2**62)
                lower += [axis] * bool(least > 0 or axis in listed.moves.signed or listed.span(axis)[0] < least)
        return whole, lower

    def grow(
        self, depths: Array | float = math.inf, most: float = math.inf, bounds: Mapping[int, int] | None = None
    ) -> bool:
        """Read the states up to so many moves from each, and below some bounds. Return whether they all fitted."""
        listed = self.listed
        listed.moves.require_unchanged()
        self.is_broken = True  # until the end, as the user's function may raise
        # A long list grows furthest along likely moves, which keeps it from the corners where the rates are highest.
        toll, depths = (_by_rarity, depths) if self.size > SMALL_EFFORT.states else (by_count, np.ceil(depths))
        fitted = listed.grow(int(min(most, self.most)), bounds, allowance=depths, toll=toll)
        self._last_depth = float(np.max(depths)) - listed.unused_allowance() if np.ndim(depths) else 0.0
        if np.ndim(depths) and toll is by_count:
            self._depth += int(self._last_depth)
        else:
            self._depth = max(self._depth, *(high - low for low, high in map(listed.span, range(listed.moves.count))))
        self._assemble()
        self.is_broken = False
        return fitted

    def _assemble(self) -> None:
        """Make the system of the states as they are now."""
        listed = self.listed
        new = listed.rows[self.size :]
        hits = self.target.on(listed.coding, new) if self.target else np.zeros(len(new), bool)
        self.in_target = np.append(self.in_target, hits)
        self.frontier = ~(listed.is_read | self.in_target)
        self.system = self._system_of(listed.matrix())

    def _system_of(self, rates: Any) -> ListedSystem:
        exits = rates @ (1.0 * self.in_target)
        if self.in_target.any():
            rates.data[self.in_target[rates.indices]] = 0
            rates.eliminate_zeros()
        mass = 1.0 * ~(self.frontier | self.in_target)
        loss = self.allowed_loss() * self.strictness
        return ListedSystem(rates, exits, mass, self.listed.moves.discrete, max(self._depth, 1), loss)

    def allowed_loss(self) -> float:
        """The share of the probability that may reach the frontier."""
        return max(next(loss for size, loss in _LOSSES if self.size >= size), self.rough * self.is_rough)

    def moduli(self, rows: Array) -> Array:
        """Coded states with their signed coordinates made positive, as bounds apply to them."""
        signed = np.isin(np.arange(rows.shape[1]), self.listed.moves.signed)
        return np.where(signed & ~is_label(rows), np.abs(rows), rows)

    def require_room(self) -> None:
        """Refuse to go on with a list that is full."""
        if self.size > self.most:
            raise TooLargeError(
                f"over {self.most:,} states would have to be listed one by one, which is the limit; take a "
                "shorter time, a nearer target, or a lighter load"
            )

    def widen(self, arrived: Array, allowed: float, moves_per_log: float = math.inf) -> None:
        """List more states: the furthest beyond those of the frontier at which the most has arrived.

        ``moves_per_log`` is how many moves further out what arrives is expected to fall by a factor of e.
        """
        self.require_room()
        least = max(allowed / (8 * np.count_nonzero(self.frontier)), 1e-305)
        excess = np.log(np.maximum(arrived * self.frontier / least, 1))
        # Growing by a share of the depth so far takes few rounds. In many dimensions the share must be small.
        dimensions = max(math.log(self.size) / math.log(self._depth + 2), 1)
        deepest = 2 + self._depth * 0.6 / dimensions
        if not excess.any():
            self.grow(deepest * self.frontier)
        elif moves_per_log * excess.max() < deepest:
            self.grow(moves_per_log * excess)
        else:
            self.grow(deepest * np.sqrt(excess / excess.max()))

    def accepts(self, x: Array, absorbed: float) -> bool:
        arrived, going = np.abs(x) * self.frontier, abs(float(x @ self.system.mass))
        # While the list is short, it also keeps the chance of an early passage right, however small that is.
        small = max(absorbed, 1e-60) if self.target and self.size < SHORT_LIST else 1.0
        allowed, lost = max(self.allowed_loss() * min(going, small) * self.strictness, 1e-300), arrived.sum()
        if self._last_miss is not None and 0 < lost < (before := self._last_miss[0]) < 1e-2:
            self._moves_per_log = self._last_miss[1] / math.log(before / lost)
        self._last_miss = None
        if lost <= allowed:
            return True
        if self.size > SMALL_EFFORT.states:
            self.widen(arrived, allowed * _AHEAD, self._moves_per_log)
        else:
            self.widen(arrived, allowed)
        self._last_miss = lost, self._last_depth
        return False

    def take_lost(self, x: Array) -> float:
        lost = float(np.abs(x[self.frontier]).sum())
        x[self.frontier] = 0
        return lost

    def escaping(self) -> Model:
        """The list if it no longer grows, because what reaches its frontier never returns. That counts as going on."""
        old = self.system
        return Model(ListedSystem(old.rates, old.exits, 1.0 * ~self.in_target, old.discrete, old.depth))
