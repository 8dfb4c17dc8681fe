"""The phase at each new minimum of the level, from which first passage and stationary laws follow."""

from typing import NamedTuple

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz._resources import Iteration
from qtoeplitz.finite._dense import inverse, off_diagonal
from qtoeplitz.finite._riccati import first_returns
from qtoeplitz.finite._squaring import exponential, spectral_radius

from .._model import Motion, censor_zero_rates, restore_zero_rates
from .embedding import embed
from .reduction import record_lows

REDUCTIONS = ("cr", "cr-sda")
#: The methods that are accurate in every entry, as a stationary law's tails need.
COMPONENTWISE = ("auto", *REDUCTIONS, "sda", "adda")
METHODS = (*COMPONENTWISE, "shifted-sda", "shifted-adda")


class Ladder(NamedTuple):
    """The phase at each new minimum of the level: a Markov chain on ``phases``, whose time is the depth reached.

    It jumps at ``rates``, and is absorbed at ``exits`` when no lower level is ever reached. Row i of ``lift`` is its
    initial law if the motion starts in phase i, and ``never[i]`` the chance that the level never falls below its start.
    """

    phases: Array
    rates: Array
    exits: Array
    lift: Array
    never: Array
    residual: float

    def passage(self, depth: float) -> Array:
        """The phase on first falling this far, by starting phase; a column for each of ``phases``."""
        return self.lift @ exponential(self.rates, self.exits, depth)[:-1, :-1]

    def decay_rate(self) -> float:
        """The exponential rate at which the chance of reaching a depth decays."""
        return 1 / spectral_radius(inverse(self.rates, self.exits)) if len(self.exits) else np.inf


def _by_doubling(motion: Motion, run: Iteration) -> tuple[Array, Array, Array, float]:
    """H = B + CX of Ahn and Meini. Only ``"auto"`` extrapolates: the named methods are the paper's."""
    fluid, _, falling, entry, _, _ = embed(motion)
    psi, escape, _, residual = first_returns(fluid, run, extrapolate=run.method == "auto")
    ups, returns = fluid.ups, np.column_stack([psi, escape])
    turned = fluid.rates[ups:, :ups] @ returns
    rates, exits = off_diagonal(fluid.rates[ups:, ups:] + turned[:, :-1]), fluid.exits[ups:] + turned[:, -1]
    return rates, exits, np.vstack([returns, np.eye(len(falling), len(falling) + 1)])[entry], residual


def ladder(motion: Motion, run: Iteration) -> Ladder:
    """Solve for the record lows by the run's method."""
    phases, size = np.flatnonzero(motion.falls()), len(motion.drift)
    if not len(phases):
        return Ladder(phases, np.zeros((0, 0)), np.zeros(0), np.zeros((size, 0)), np.ones(size), 0.0)
    censored = censor_zero_rates(motion)
    solve = record_lows if run.method in REDUCTIONS else _by_doubling
    rates, exits, lift, residual = solve(censored.motion, run)
    lift = restore_zero_rates(censored, lift)
    lift[~censored.moving, -1] += censored.stay.lost
    return Ladder(phases, rates, exits, lift[:, :-1], lift[:, -1], residual)
