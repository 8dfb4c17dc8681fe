"""A cut that follows the mass: the list of states grows wherever probability is left at its edge."""

import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import Array
from qtoeplitz.finite._classes import strong_components
from qtoeplitz.finite._iterative import solve_balance

from ..._budget import report
from ..._calls import MoveFunction
from ..._listing import StateList, by_chance, drifting_path, simulated
from ..._model import Values, reached
from ..._reading import several_classes
from ..._sums import SMALLEST

#: The first cut has about so many states, and each next one at most so many times more.
_FIRST, _GROWTH = 300, 3
#: A solve ends early if too much is at the edge, and that has changed by under this factor, or after so many cycles.
_STEADY, _MOST_ROUGH = 1.25, 12
#: With more than this at its edge, a cut has not yet reached the bulk of the law.
_ON_THE_WAY = 0.02
#: A cut of this many states whose edge hardly gets lighter may belong to an unstable chain.
_SUSPECT = 30_000
#: A part of a cut with more states than this is taken for a closed class, if nothing leads out of it.
_CLASS = 8
#: A growth aims so many times below the mass that is wanted at the edge, which saves one more.
_SPARE = 10
#: A growth lists up to so many states for each one that is needed.
_ASTRAY = 2.5
#: The shorter cut that checks a law leaves out the states that are up to this many times likelier than the edge.
SHELL = 30
_MAX_ROUNDS = 200


class Region:
    """The ``kept`` states of a list, with their ``rates`` and their ``law``. That is rough while the cut must grow.

    A move out of the list is dropped, which leaves its flow where it was. If that would strand the flow, it is sent to
    the likeliest state instead. ``require_law`` is called when there is reason to doubt that the chain is stable.
    """

    def __init__(self, moves: MoveFunction, start: Values, require_law: Callable[[], None], aim: float) -> None:
        self.listed, self.require_law, self.aim = StateList(moves, [start]), require_law, aim
        self.kept, self.law = np.zeros(1, int), np.ones(1)
        #: The allowance that lowers the probability at the edge by a factor of e.
        self._scale, self._has_travelled = 1.0, False
        #: The share by which the last growth widened the cut for each such factor, and on how many sides.
        self._pace = 0.0, 1
        self.listed.grow(_FIRST, allowance=100.0, toll=by_chance)
        self._solve(1e-12)

    @property
    def edge_mass(self) -> float:
        """The probability of the states that have a move out of the list, or a hundredth of those nearly as rare."""
        return self._mass_at_edge(self.law)

    def _mass_at_edge(self, law: Array) -> float:
        if not len(at_edge := law[self.edge]):
            return 0.0
        return float(max(at_edge.sum(), law[law <= SHELL * at_edge.max()].sum() / 100)) + SMALLEST

    def _several(self, first: int, second: int) -> InvalidInputError:
        return several_classes(self.listed.moves, *self.listed.states([first, second]))

    def _restrict(self, home: int) -> None:
        """Keep the states that a likely one leads to and that lead back, or else a closed class that has been found."""
        from scipy.sparse import csr_array

        is_read, matrix = self.listed.is_read, self.listed.matrix()
        labels, (source, target), lost = strong_components(matrix), matrix.nonzero(), matrix @ (1.0 * ~is_read)
        sizes, leaving = np.bincount(labels), labels[source] != labels[target]
        onward = np.bincount(labels[source[leaving & is_read[target]]], minlength=len(sizes)) > 0
        is_last = is_read & ~onward[labels]
        closed = np.flatnonzero(is_last & (np.bincount(labels, lost) == 0)[labels])
        if len(others := closed[labels[closed] != labels[closed[:1]]] if len(closed) else closed):
            raise self._several(closed[0], others[0])
        home = closed[0] if len(closed) else home
        self._labels, self._matrix, self._home = labels, matrix, home
        #: A state of each large part of the list that leads only to the frontier.
        large = np.flatnonzero(is_last & (sizes > _CLASS)[labels] & (labels != labels[home]))
        self._dead_ends = large[np.unique(labels[large], return_index=True)[1]]
        if not len(closed) and len(stranded := np.flatnonzero((lost > 0) & (labels != labels[home]))):
            ends = stranded.astype(np.int32), np.full(len(stranded), home, np.int32)
            labels = strong_components(matrix := matrix + csr_array((lost[stranded], ends), matrix.shape))
        self.kept = np.flatnonzero(labels == labels[home])
        self.rates, self.edge = matrix[self.kept][:, self.kept], lost[self.kept] > 0

    def _solve(self, level: float, home: int | None = None, mass: float = 1.0) -> None:
        """Find the law, down to probabilities of this level; only roughly if over ``mass`` is at the edge."""
        masses: list[float] = []

        def suffices(law: Array) -> bool:
            masses.append(now := self._mass_at_edge(law))
            is_steady = len(masses) > 2 and now / _STEADY < masses[-2] < now * _STEADY
            return now > mass and (is_steady or len(masses) > _MOST_ROUGH)

        for _ in range(_MAX_ROUNDS):
            guess = np.zeros(self.listed.size)
            guess[self.kept] = self.law
            self._restrict(int(guess.argmax()) if home is None else home)
            masses.clear()
            self.floor = min(max(level, SMALLEST) / self.aim, 1e-6)
            self.found = solve_balance(
                self.rates,
                aim=self.aim,
                floor=self.floor,
                guess=guess[self.kept] if guess[self.kept].any() else None,
                report=report,
                suffices=suffices,
            )
            self.law, home = self.found.law, None
            report(self.edge_mass)
            # If the likeliest state has moved to another class, the last one is only passed through.
            if self._labels[self.kept[self.law.argmax()]] == self._labels[self._home] or self.edge_mass > 1e-6:
                return

    def finish(self) -> None:
        """Find the law in full, if it is only rough, or if the edge has turned out far lighter than was aimed at."""
        level = self.edge_mass / max(int(self.edge.sum()), 1)
        is_coarse = self.found.method != "elimination" and level / self.aim < 1e-4 * self.floor
        if is_coarse or self.found.errors.min() >= 1:
            self._solve(level)

    def grow(self, mass: float, most: int) -> bool:
        """Grow until the edge holds no more than ``mass``. Return False if that would take over ``most`` states."""
        listed = self.listed
        for _ in range(_MAX_ROUNDS):
            if (before := self.edge_mass) <= mass:
                if not self._leaves_for_good(mass):
                    return True
                continue
            if listed.size >= most or (listed.size > most / 100 and self.foreseen_size(mass) > 2 * most):
                return False
            size, widths = listed.size, self._widths()
            level = (
                min(mass / np.count_nonzero(self.edge), (self.law[self.edge].max() + SMALLEST) / before * mass) / _SPARE
            )
            weights, home = np.zeros(listed.size), None
            moves = self._matrix[self.kept[self.edge]].tocoo()
            np.maximum.at(weights, moves.col, self.law[self.edge][moves.row])
            allowance = self._scale * np.log(np.maximum(weights * ~listed.is_read / level, 1))
            if before > _ON_THE_WAY and not self._has_travelled and (path := self._path_to_bulk()):
                numbers, allowance = listed.add(path), np.zeros(listed.size)
                allowance[numbers], allowance[numbers[-len(path) // 4 :]], self._scale = 1e-3, 5.0, 1.0
                home = int(numbers[-len(path) // 8])
            listed.grow(min(self._next_size(level), most), allowance=allowance, toll=by_chance)
            used = max(1 - listed.unused_allowance() / max(allowance.max(), SMALLEST), 0.01)
            self._solve(level, home if home is not None and listed.is_read[home] else None, mass)
            gained = max(math.log(before / max(self.edge_mass, SMALLEST)), 1e-3)
            sides = max(int(np.count_nonzero(self._widths() > 1.1 * widths + 2)), 1)
            self._pace = (1 - (size / listed.size) ** (1 / sides)) / gained, sides
            if listed.size > _SUSPECT * 4 ** max(sides - 2, 0) and gained < 2 and self.edge_mass > 100 * mass:
                self.require_law()
            self._scale = min(
                max(self._scale * min(1.1 * used * math.log(_SPARE * before / mass) / gained, 4), 0.1), 1e6
            )
        return False

    def _next_size(self, level: float) -> int:
        """The size to which the list may grow. The states above a level are taken to be a power of its depth."""
        if (size := self.listed.size) < _SUSPECT / 3:
            return _GROWTH * size
        top, most = self.law.max(), (_GROWTH - 1) * size  # a large list finds its way in shorter steps
        if (depth := math.log(top) - math.log(self.law[self.edge].max() + SMALLEST)) < 5:
            return most
        near, far, held = (np.count_nonzero(self.law >= x) for x in (*top * np.exp([-0.7 * depth, -depth]), level))
        power = math.log(far / near) / math.log(1 / 0.7)
        wanted = far * max((math.log(top) - math.log(level + SMALLEST)) / depth, 1) ** min(power, 10)
        return int(min(size + max(_ASTRAY * (wanted - held), size / 3), most))

    def foreseen_size(self, mass: float) -> float:
        """About how many states it takes at least to leave so little at the edge.

        That is as many as a normal law would. A cut that is already large is taken to go on at half its latest cost.
        """
        depth, (pace, sides) = math.log(mass) / min(math.log(self.edge_mass), -3), self._pace
        normal = max(depth, 1) ** (np.count_nonzero(self._widths() > 10) / 2)
        steady = (1 + pace * max(math.log(self.edge_mass / mass), 0)) ** sides / 2
        return len(self.kept) * float(max(normal, steady * (len(self.kept) > 2 * _SUSPECT)))

    def _widths(self) -> Array:
        return np.array([max(high - low, 0) for low, high in map(self.listed.span, range(self.listed.moves.count))])

    def _path_to_bulk(self) -> list[Values]:
        """A simulated path, if it drifts far. A growth to all sides would be slow to follow it."""
        self._has_travelled = True
        return drifting_path(self.listed.moves, self.listed.states([self.kept[self.law.argmax()]])[0], self.require_law)

    def _returns(self, number: int) -> bool:
        """Whether a simulated path from a state soon comes back to the likely ones."""
        listed, labels = self.listed, self._labels
        path = simulated(listed.moves, listed.states([number])[0])
        for doubling in range(6):
            found = listed.find(list(itertools.islice(path, 40 << doubling)))
            if (labels[found[(found >= 0) & (found < len(labels))]] == labels[self._home]).any():
                return True
        return False

    def _leaves_for_good(self, level: float) -> bool:
        """Follow each dead end for a while. If one never returns, move there, or refuse it as a second closed class."""
        listed, ends = self.listed, np.array([end for end in self._dead_ends if not self._returns(end)], int)
        for _ in range(3):
            if not len(ends):
                return False
            listed.grow(2 * listed.size, allowance=50.0 * reached(listed.matrix(), ends), toll=by_chance)
            ends = ends[~reached(listed.matrix().T.tocsr(), np.array([self._home]))[ends]]
        if len(ends) and not reached(listed.matrix(), np.array([self._home]))[ends[0]]:
            raise self._several(self._home, ends[0])
        if len(ends):
            self._solve(level, ends[0])
        return bool(len(ends))

    def cover(self, bounds: Mapping[int, int], most: int, level: float) -> bool:
        """Take in all the states that are reached below some bounds. Return whether they were no more than ``most``."""
        if done := self.listed.grow(most, bounds):
            self._solve(level)
        return done
