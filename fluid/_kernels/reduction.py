"""The record lows of a modulated Brownian motion, by cyclic reduction (Nguyen and Poloni, Algorithm 3).

The paper finds a left invariant pair. This is its transpose, on the time-reversed chain, where every
triplet is a row sum: V W Λ² + D W Λ + Q W = 0 with W = [I; Ψ]. The map Y = I + hΛ makes that the equation
of a QBD. Phases that only rise would put eigenvalues at infinity; their rows are multiplied by Y, which
moves those to zero, and a Schur complement then deflates them.
"""

import numpy as np

from qtoeplitz import NotApplicableError
from qtoeplitz._base import EPS, Array
from qtoeplitz._resources import Iteration
from qtoeplitz.finite._convergence import Flow, checked_residual, probe_vector
from qtoeplitz.finite._dense import Factors, assemble, off_diagonal
from qtoeplitz.finite._qbd import Blocks, Excursions, reduce_levels

from .._model import Motion
from .embedding import speeds

#: The route is refused when rounding, magnified by the grid, could cost more than this relative error;
#: a tail of 1e-100 loses two digits more.
_LARGEST_ERROR = 1e-8
#: The grid may be this much finer than the real part of a complex s alone would need.
_LARGEST_REFINEMENT = 1e4


def grid_density(motion: Motion) -> float:
    """The least 1/h at which each diagonal entry v/h² - d/h - q is at least half its positive terms (17)."""
    falls = motion.falls()
    totals, v, d = (
        (motion.rates.sum(axis=1) + motion.exits)[falls],
        motion.diffusion[falls],
        motion.drift[falls],
    )
    q = abs(totals)
    if totals.dtype.kind == "c":
        # Rows must stay diagonally dominant in modulus, or the roots would not split at the unit circle.
        margin = (motion.exits.real - (abs(motion.rates) - motion.rates.real).sum(axis=1))[falls]
        if not (margin * _LARGEST_REFINEMENT > abs(totals.imag)).all():
            raise NotApplicableError(
                "s is too close to the imaginary axis for the methods 'cr' and 'cr-sda'; use method='auto'"
            )
        q = q + totals.imag / margin * totals.imag
    spread = np.sqrt(2 * v) * np.sqrt(q)
    with np.errstate(all="ignore"):
        against, along = (d + np.hypot(d, spread)) / v, 4 * q / (np.hypot(d, 2 * spread) - d)
        density = np.where(d > 0, against, np.where(q > 0, along, np.where(v > 0, -d / v, 0)))
    return float(density.max(initial=0)) or 1.0


def magnification(motion: Motion) -> float:
    """By how much the grid can magnify rounding.

    One h serves all phases. On a grid much finer than a Brownian phase needs, its drift is the small
    difference between two rates of size v/h².
    """
    brownian = motion.diffusion > 0
    natural = np.maximum(*speeds(motion, abs(motion.rates.sum(axis=1) + motion.exits)))[brownian]
    ratios = motion.diffusion[brownian][natural > 0] / natural[natural > 0]
    return float(ratios.max(initial=0)) * grid_density(motion)


def _blocks(motion: Motion, density: float, sda_like: bool) -> Blocks:
    """The QBD (22), or its SDA-like form (30), with every row multiplied by h."""
    falls, rates, exits = motion.falls(), motion.rates / density, motion.exits / density
    only_rising, diffusion = np.flatnonzero(~falls), motion.diffusion * density
    staying = diffusion - motion.drift - (rates.sum(axis=1) + exits)
    down, local = (rates + np.diag(staying)) * falls[:, None], rates * ~falls[:, None]
    up = np.diag(np.where(falls, diffusion, motion.drift)).astype(rates.dtype)
    if sda_like and len(only_rising):
        # Censor the local moves among the phases that only rise, which clears their columns of ``down``.
        inner, speed = np.ix_(only_rising, only_rising), motion.drift[only_rising]
        onward = local[only_rising] * falls
        factors = Factors(local[inner], onward.sum(axis=1) + speed + exits[only_rising])
        onward, climb, lost = map(factors.solve, (onward, np.diag(speed), exits[only_rising]))
        entering = down[:, only_rising]
        down, exits = down * falls + entering @ onward, exits + entering @ lost
        local[:, only_rising] = entering @ climb
        local[only_rising], up[inner] = speed[:, None] * onward, speed[:, None] * climb
        exits[only_rising] = speed * lost
    flow = None if motion.law is None else Flow(motion.law, motion.law, motion.mean_drift)
    return Blocks(down, local, up, exits, flow)


def _deflate(blocks: Blocks, excursions: Excursions, falls: Array) -> tuple[Array, Array]:
    """Y and Ψ (Theorem 13), each with a last column for the mass that it loses (Theorem 14)."""
    rates, lows = blocks.local + excursions.returns, np.count_nonzero(falls)
    leaving = np.column_stack([rates[np.ix_(~falls, falls)], excursions.escape[~falls]])
    psi = Factors(rates[np.ix_(~falls, ~falls)], leaving.sum(axis=1)).solve(leaving)

    def folded(block: Array, lost: Array) -> Array:
        rows = block[falls]
        return np.column_stack([rows[:, falls], lost]) + rows[:, ~falls] @ psi

    staying, stepping = folded(rates, excursions.escape[falls]), folded(blocks.down, np.zeros(lows))
    stepping[:, -1] += staying[:, -1]
    return Factors(staying[:, :-1], stepping.sum(axis=1)).solve(stepping), psi


def record_lows(motion: Motion, run: Iteration) -> tuple[Array, Array, Array, float]:
    """Λ off its diagonal, -Λ·1, W with a last column 1 - W·1, and the residual. The level must move in every phase."""
    if (error := magnification(motion) * EPS) > _LARGEST_ERROR:
        raise NotApplicableError(
            f"the phases differ so much in scale that method {run.method!r}, with one grid for all, could "
            f"lose a relative {error:.0e}; use method='auto'"
        )
    falls, density = motion.falls(), grid_density(motion)
    blocks = _blocks(motion, density, run.method == "cr-sda")
    run.present = lambda excursions: _deflate(blocks, excursions, falls)[0][:, :-1]
    step, psi = _deflate(blocks, reduce_levels(blocks, run), falls)
    rates, exits = off_diagonal(step[:, :-1]) * density, step[:, -1] * density
    lift = np.empty((len(falls), len(step) + 1), step.dtype)
    lift[falls], lift[~falls] = np.eye(len(step), len(step) + 1), psi
    return rates, exits, lift, _residual(motion, -assemble(rates, exits), lift[:, :-1], run, error)


def _residual(motion: Motion, generator: Array, lift: Array, run: Iteration, expected: float) -> float:
    """The residual of V W Λ² + D W Λ + Q W on a test vector, relative to the terms of each row."""

    def terms(generator: Array, lift: Array, drift: Array, Q: Array) -> Array:
        slope = generator @ p
        curvature = lift @ (generator @ (slope / scale)) * (motion.diffusion * scale)
        return curvature + drift * (lift @ slope) + Q @ (lift @ p)

    p, scale = probe_vector(len(generator)), abs(generator).max() or 1.0
    factors = generator, lift, motion.drift, -assemble(motion.rates, motion.exits)
    return checked_residual(run, terms(*factors), terms(*map(abs, factors)), expected)
