"""A modulated level as plain arrays: its reversal in time, and the censoring of the phases in which it rests."""

from typing import NamedTuple

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz.finite._classes import reachable
from qtoeplitz.finite._dense import inverse, off_diagonal


class Motion(NamedTuple):
    """A level with drift ``drift[i]`` and variance 2 ``diffusion[i]`` in phase i.

    The phase jumps at ``rates``, whose diagonal is zero, and is killed at ``exits``; a Laplace
    transform is killing at rate s. ``law`` is the phase's stationary vector, or None if it is killed.
    """

    rates: Array
    exits: Array
    drift: Array
    diffusion: Array
    law: Array | None
    mean_drift: float

    def rises(self) -> Array:
        """The mask of the phases in which the level can rise."""
        return (self.diffusion > 0) | (self.drift > 0)

    def falls(self) -> Array:
        """The mask of the phases in which the level can fall."""
        return (self.diffusion > 0) | (self.drift < 0)

    def mirrored(self) -> "Motion":
        """The same motion with the level upside down."""
        return self._replace(drift=-self.drift, mean_drift=-self.mean_drift)

    def killed(self, s: complex) -> "Motion":
        """The same motion, discounted at rate s."""
        if s == 0:
            return self
        exits = self.exits + s
        return self._replace(rates=self.rates.astype(exits.dtype), exits=exits, law=None)

    def restricted(self, phases: Array) -> "Motion":
        """The motion on a set of phases that it never leaves."""
        if len(phases) == len(self.rates):
            return self
        law = None if self.law is None else self.law[phases]
        vectors = self.exits[phases], self.drift[phases], self.diffusion[phases]
        return Motion(self.rates[np.ix_(phases, phases)], *vectors, law, self.mean_drift)

    def time_reversed(self) -> "Motion":
        """The motion whose phase runs backward in time. Every phase must have positive probability."""
        assert self.law is not None
        return self._replace(rates=np.ascontiguousarray(self.rates.T) * (self.law / self.law[:, None]))


class Stay(NamedTuple):
    """One stay in a set of phases, by the phase it starts in.

    ``time`` is spent in each phase of the set. The stay ends in a phase outside it with the
    probabilities ``onward``, and is killed or never ends with probability ``lost``.
    """

    time: Array
    onward: Array
    lost: Array


def stay_in(motion: Motion, inside: Array) -> Stay:
    """Follow the phase until it leaves the mask ``inside``."""
    rows = motion.rates[inside]
    within, outward, exits = rows[:, inside], rows[:, ~inside], motion.exits[inside]
    # A phase with no way out may as well be killed, at any rate.
    trapped = ~reachable(within.T != 0, outward.any(axis=1) | (exits != 0))
    exits = np.where(trapped, abs(motion.rates).max(initial=0) or 1.0, exits) if trapped.any() else exits
    time = inverse(within, outward.sum(axis=1) + exits)
    return Stay(time, time @ outward, time @ exits)


class Censored(NamedTuple):
    """A motion seen only in the phases of the mask ``moving``, and its stays in the others."""

    motion: Motion
    moving: Array
    stay: Stay


def censor_zero_rates(motion: Motion) -> Censored:
    """Remove the phases with no drift and no variance. Time still runs in them, so ``law`` sums to less."""
    moving = np.logical_or(motion.drift, motion.diffusion)
    if np.count_nonzero(moving) == len(moving):
        return Censored(motion, moving, Stay(np.empty((0, 0)), np.empty((0, len(moving))), np.empty(0)))
    stay = stay_in(motion, ~moving)
    rows = motion.rates[moving]
    rates = off_diagonal(rows[:, moving] + rows[:, ~moving] @ stay.onward)
    exits = motion.exits[moving] + rows[:, ~moving] @ stay.lost
    law = motion.law[moving] if motion.law is not None and motion.law[moving].any() else None
    seen = Motion(rates, exits, motion.drift[moving], motion.diffusion[moving], law, motion.mean_drift)
    return Censored(seen, moving, stay)


def restore_zero_rates(censored: Censored, rows: Array) -> Array:
    """Extend a matrix with a row for each moving phase to every starting phase."""
    if censored.moving.all():
        return rows
    result = np.empty((len(censored.moving), *rows.shape[1:]), np.result_type(rows, censored.stay.onward))
    result[censored.moving], result[~censored.moving] = rows, censored.stay.onward @ rows
    return result
