"""The stationary level between barriers and thresholds.

Seen only on those edges, the level and the phase form a finite chain. A phase that leaves an edge takes one step,
through a regime, to an edge; one that is held there keeps its rates. That chain's stationary vector gives the atoms
and what enters each regime. A last regime with no top is given one where the chance of reaching it underflows.
"""

from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError, NotApplicableError
from qtoeplitz._base import Array
from qtoeplitz.finite._classes import closed_classes, reachable
from qtoeplitz.finite._dense import off_diagonal
from qtoeplitz.finite._elimination import sparse_law
from qtoeplitz.finite._stationary import phase_law

from .._kernels import MAX_JUMPS, Interior, embed, unreachable_width
from .._model import Motion, Regimes, censor_zero_rates

#: The ``jumps`` of a first `Interior`: enough for any generator without rare transitions.
_FIRST_JUMPS = 2.0
#: The chain on the edges is dense up to this many states, or three edges.
_DENSE = 400
#: The first is a bound on what underflow can have taken from the chance of crossing a regime. A chance above the second
#: has lost no digit to it.
_UNDERFLOW_LOSS, _NEAR_UNDERFLOW = 1e-305, 1e-285
#: The law is found with and without that bound added. Probabilities above the first must agree to the second.
_SMALLEST, _AGREEMENT = 1e-250, 1e-10


class Regime:
    """The levels between two edges.

    A unit of flux in each copy stands for ``time`` in each phase, per unit of level. Once the law is known,
    ``entering`` holds the fluxes into the regime, and ``weights`` turn a flux into the probability of a thin strip.
    """

    entering: Array
    weights: Array
    sides: list[Array]

    def __init__(self, motion: Motion, bottom: float, top: float) -> None:
        seen, moving, still = censor_zero_rates(motion)
        self.motion = motion
        self.fluid, rising, falling, _, last, speed = embed(seen)
        phases, size = np.flatnonzero(moving), len(moving)
        self.bottom, self.top = bottom, top if top < np.inf else bottom + unreachable_width(self.fluid, bottom)
        #: The states, of the bottom and then of the top, that each copy enters from and leaves to.
        self.entries = np.concatenate([phases[rising], size + phases[falling]])
        self.exits = np.concatenate([size + phases[rising], phases[falling]])
        self.time = np.zeros((len(self.exits), size))
        self.time[last, phases] = 1 / speed
        self.time[:, ~moving] = self.time[:, moving] @ (motion.rates[np.ix_(moving, ~moving)] @ still.time)
        self._build(_FIRST_JUMPS)

    def _build(self, jumps: float) -> None:
        self.jumps, self.interior = jumps, Interior(self.fluid, self.top - self.bottom, jumps)

    def crossings(self, overestimated: bool) -> Array:
        """The chances of leaving in each copy; if ``overestimated``, plus the most that underflow can have taken."""
        whole = self.interior.whole.matrix[:, :-1]
        if not overestimated or whole.min() > _NEAR_UNDERFLOW:
            return whole
        possible = np.eye(len(whole)) + (self.fluid.rates > 0)
        for _ in range(len(whole).bit_length()):
            possible = np.sign(possible @ possible)
        return np.where(whole > _NEAR_UNDERFLOW, whole, whole + _UNDERFLOW_LOSS * possible)

    def enter(self, entering: Array) -> bool:
        """Take these fluxes. Return whether the strips had to be made thinner for them."""
        leaving = entering @ self.crossings(False)
        self.entering, self.sides = entering, [np.where(way, entering, leaving) for way in self.interior.outward]
        # Next to an edge, a phase that is j jumps from leaving it has a flux like distance**j.
        steepness = max(self.interior.steepness(flux, side) for side, flux in enumerate(self.sides))
        needed = min(steepness, len(entering), MAX_JUMPS)
        if thinner := needed > 1.5 * self.jumps:
            self._build(max(2 * self.jumps, needed))
        return thinner

    def joint(self, kind: str, levels: Array) -> Array:
        """As `Bounded.joint`, for levels in this regime and its own mass alone."""
        result, upper = np.empty((len(levels), self.time.shape[1])), levels - self.bottom > self.top - levels
        for side, (chosen, distances) in enumerate(((~upper, levels - self.bottom), (upper, self.top - levels))):
            if chosen.any():
                part = "flux" if kind == "density" else "near" if kind == ("below", "above")[side] else "far"
                rows = self.interior.from_side(self.entering, self.sides[side], distances[chosen], side, part)
                result[chosen] = rows @ (self.weights / self.interior.width if kind == "density" else self.weights)
        return result


class Bounded:
    """The law of a level with a buffer or with thresholds. It must move in each closed class of each regime.

    ``atoms`` has a row for each edge, and ``inside`` one for each regime. ``visited`` marks the phases that occur
    on each edge.
    """

    def __init__(self, regimes: Regimes) -> None:
        self.edges = [regimes.edge(k) for k in range(len(regimes.edges))]
        self.levels, self._size = regimes.edges, len(regimes.motions[0].drift)
        self.regimes = [Regime(motion, *regimes.edges[k : k + 2]) for k, motion in enumerate(regimes.motions)]
        totals = np.array([edge.motion.rates.sum(axis=1) for edge in self.edges])
        self.units = np.ldexp(1.0, np.frexp(totals)[1])
        for _ in range(MAX_JUMPS):
            visits = self._visits()
            moving = visits * ~np.array([edge.held() for edge in self.edges])
            if not any([regime.enter(self._into(k, moving)) for k, regime in enumerate(self.regimes)]):  # noqa: C419
                break
        atoms = (visits - moving) / self.units
        # Time is first put in units of its largest entry, since a sum over all the strips could overflow.
        times = [regime.time * regime.interior.width for regime in self.regimes]
        unit = max(atoms.max(), *(time.max() for time in times))
        inside = np.array(
            [r.interior.total(r.entering) @ (time / unit) for r, time in zip(self.regimes, times, strict=True)]
        )
        total = inside.sum() + (atoms / unit).sum()
        for regime, time in zip(self.regimes, times, strict=True):
            regime.weights = time / unit / total
        self.atoms, self.inside = atoms / unit / total, inside / total
        self.doublings = max(regime.interior.doublings for regime in self.regimes)

    def ways_in(self, k: int) -> Array:
        """The mask of the copies in which regime k can be entered."""
        return np.concatenate([self.edges[k].rises, self.edges[k + 1].falls])[self.regimes[k].entries]

    def _into(self, k: int, visits: Array) -> Array:
        return visits[k : k + 2].ravel()[self.regimes[k].entries] * self.ways_in(k)

    def _chain(self, overestimated: bool) -> Any:
        """The rates between the states (edge, phase), each row with a total of at most one."""
        size, count, moves = self._size, len(self.edges), []
        for k, edge in enumerate(self.edges):
            states, held = k * size + np.arange(size), edge.held()
            moves.append((states[held], states, edge.motion.rates[held] / self.units[k, held, None]))
        for k, regime in enumerate(self.regimes):
            ways = self.ways_in(k)
            block = regime.crossings(overestimated)[ways]
            if self.levels[k + 1] == np.inf:
                block = block * (regime.exits < size)
            moves.append((k * size + regime.entries[ways], k * size + regime.exits, block))
        if count <= 3 or count * size <= _DENSE:
            chain = np.zeros((count * size,) * 2)
            for rows, columns, block in moves:
                chain[rows[:, None], columns] = block
            return off_diagonal(chain)
        from scipy.sparse import csr_array

        parts = [(*np.broadcast_arrays(rows[:, None], columns), block) for rows, columns, block in moves]
        rows, columns, rates = (np.concatenate([part.ravel() for part in axis]) for axis in zip(*parts, strict=True))
        real = (rows != columns) & (rates > 0)
        return csr_array((rates[real], (rows[real], columns[real])), shape=(count * size,) * 2)

    def _visits(self) -> Array:
        """The stationary vector of the chain, by edge and phase."""
        # The top of a regime with no buffer is never reached, and is left out.
        states = self._size * np.count_nonzero(self.levels < np.inf)
        chain, overestimated = (self._chain(flag)[:states, :states] for flag in (False, True))
        possible, classes = closed_classes(overestimated), closed_classes(chain)
        if len(possible) > 1:
            (a, i), (b, j) = (divmod(int(members[0]), self._size) for members in possible[:2])
            raise InvalidInputError(
                f"the queue has {len(possible)} closed classes: level {self.levels[a]:g} in phase {i} and level "
                f"{self.levels[b]:g} in phase {j} never reach each other, so no stationary law is unique; let the "
                "level cross each threshold in some phase, or treat each class as its own model"
            )
        laws = np.zeros((2, len(self.edges) * self._size))
        if len(classes) == 1:
            laws[:, :states] = _law(chain, classes[0])
            if len(self.regimes) > 1 and (chain != overestimated).sum():
                laws[1, :states] = _law(overestimated, possible[0])
        if len(classes) > 1 or (abs(laws[0] - laws[1]) > _AGREEMENT * laws[0] + _SMALLEST).any():
            raise NotApplicableError(
                "the level gathers in several places, and passes between them only with chances too small for a "
                "float; narrow the regimes between them, or treat each place as its own model"
            )
        self.visited = np.isin(np.arange(laws.shape[1]), possible[0]).reshape(-1, self._size)
        return laws[0].reshape(-1, self._size)

    def joint(self, kind: str, levels: Array) -> Array:
        """By level and phase: the ``"density"``, or its integral ``"below"`` or ``"above"`` the level."""
        result, numbers = np.empty((len(levels), self._size)), self.levels[1:-1].searchsorted(levels)
        for k in np.unique(numbers).tolist():
            regime, chosen = self.regimes[k], numbers == k
            others = self.inside[: k * (kind == "below")] if kind != "above" else self.inside[k + 1 :]
            result[chosen] = regime.joint(kind, np.minimum(levels[chosen], regime.top)) + others.sum(axis=0)
        return result

    def _moment_about(self, edge: int, order: int) -> float:
        """A moment of the level less that of an edge."""
        centre, finite = self.levels[edge], self.levels < np.inf
        masses = self.atoms[finite].sum(axis=1)
        for _ in range(order):
            masses = masses * (self.levels[finite] - centre)
        total = float(masses.sum())
        for k, regime in enumerate(self.regimes):
            side, offset = (0, regime.bottom - centre) if k >= edge else (1, centre - regime.top)
            weights = regime.weights.sum(axis=1)
            total += (-1) ** (side * order) * regime.interior.moment(regime.entering, weights, side, order, offset)
        return total

    def moment(self, order: int) -> float:
        """E[level ** order]."""
        return self._moment_about(0, order)

    def variance(self) -> float:
        """The variance, from moments about the edge that is nearest to the mean."""
        edge = int(abs(self.levels - self.moment(1)).argmin())
        mean = self._moment_about(edge, 1)
        return self._moment_about(edge, 2) - mean * mean

    def last_phases(self) -> Array:
        """The phases that occur in the last regime, if it has no top."""
        edge = self.edges[-2]
        return np.flatnonzero(reachable(self.edges[-1].motion.rates != 0, self.visited[-2] & edge.rises))


def _law(chain: Any, closed: Array) -> Array:
    """The stationary vector of a dense or sparse chain with this one closed class."""
    return phase_law(chain, closed) if isinstance(chain, np.ndarray) else sparse_law(chain)
