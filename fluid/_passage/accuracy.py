"""An estimate of the digits that first passage below zero loses.

Without discounting, each doubling is rescaled to the exact mean drift, so far levels lose nothing. A
discounted motion has no such invariant. Its roundings act as a change of its drifts and of s, which a far
level magnifies. So where they could matter, those changes are made on purpose, and their effect is measured.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from qtoeplitz._base import EPS, Array
from qtoeplitz._errors import warn_inaccurate
from qtoeplitz._resources import Iteration
from qtoeplitz.finite._convergence import options

from .._kernels import COMPONENTWISE, REDUCTIONS, embed, fastest_rate, magnification, speeds
from .._model import Motion, Regimes, censor_zero_rates
from .matrices import solve_passage

#: An error below this gives no warning. A result near 1e-250 has a tenth of it from the rounding of its exponent alone.
_TOLERANCE = 1e-11
#: The relative change that stands for all the roundings of one solve.
_PERTURBATION = 4 * EPS
#: Entries below this lose digits to underflow in any case.
_SMALLEST = 1e-250


def _error_bound(motion: Motion, spans: Array, method: str) -> Array:
    """A bound on each level's error: a rounding for each change of phase on the way, and for each radian of s."""
    if method not in COMPONENTWISE:
        return np.full(len(spans), np.inf)
    seen = censor_zero_rates(motion).motion
    grid = magnification(seen) if method in REDUCTIONS else 0.0
    if (motion.law is not None and not grid) or not len(seen.drift):
        return np.zeros(len(spans))
    with np.errstate(over="ignore"):
        return _PERTURBATION * (1 + grid) * (1 + spans * fastest_rate(embed(seen).fluid))


def _perturbed(motion: Motion) -> Iterable[Motion]:
    """Motions within rounding of this one. With no discount the default method is exact, so it is left as it is."""
    if motion.law is not None:
        return [motion] * 3
    # A Brownian phase's drift is held as the difference of two speeds, so it is rounded as they are.
    change = _PERTURBATION * np.maximum(*speeds(motion, abs(motion.rates.sum(axis=1) + motion.exits)))
    drifting = [motion._replace(drift=motion.drift + sign * change) for sign in (1, -1)]
    return [*drifting, motion._replace(exits=motion.exits * (1 + _PERTURBATION))]


def passage_matrices(regimes: Regimes, levels: Array, run: Iteration) -> Array:
    """Solve for each level, and warn if some entry has lost more digits than the tolerance allows."""
    matrices, tol, (motions, edges) = solve_passage(regimes, levels, run), max(run.tol, _TOLERANCE), regimes
    lengths = [np.full(len(levels), length) for length in np.diff(edges)]
    if edges[-1] == np.inf:
        lengths[-1] = np.maximum(levels - edges[-2], 0)
    risky = np.flatnonzero(sum(map(partial(_error_bound, method=run.method), motions, lengths)) > tol)
    if not len(risky):
        return matrices
    found, errors = matrices[risky], np.zeros(len(risky))
    exact = all(motion.law is not None for motion in motions)
    for others in [motions] if exact else zip(*map(_perturbed, motions), strict=True):
        again = solve_passage(Regimes(list(others), edges), levels[risky], options("auto", offers=()))
        sizes = np.minimum(abs(found), abs(again))
        if run.method not in COMPONENTWISE:
            sizes = sizes.max(axis=(1, 2), keepdims=True)
        errors = np.maximum(errors, (abs(found - again) / np.maximum(sizes, _SMALLEST)).max(axis=(1, 2)))
    if (error := 2 * float(errors.max())) > tol:
        remedy = "a level this high magnifies the rounding of the drifts and of s; pass a larger tol to accept that"
        if run.method != "auto":
            remedy = "use method='auto'" + ("" if exact else f", or if that warns too: {remedy}")
        warn_inaccurate(f"first_passage at level {levels[risky[errors.argmax()]]:g}", error, tol, remedy)
    return matrices
