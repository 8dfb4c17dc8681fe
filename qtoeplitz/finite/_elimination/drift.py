"""The mean drift of a level, which keeps its digits however nearly its terms cancel."""

from collections.abc import Sequence

import numpy as np

from ..._base import EPS, Array
from ..._errors import SingularError, UnstableError
from .._dense import Factors, off_diagonal, row_sums

#: A plain sum is used until it loses this share of its terms, which costs under three digits.
_CANCELLATION = 2e-3
#: The corrected sum is good to a few squared roundings; what is left below this is noise.
_NOISE = 1e3 * EPS**2
#: A drift below this share of its terms could change sign with the last bits of the input.
_CRITICAL = 4 * EPS
#: Dekker's constant, which splits a float into two halves whose products are exact.
_SPLIT = 2.0**27 + 1


def _halves(a: Array) -> tuple[Array, Array]:
    high = _SPLIT * a
    high -= high - a
    return high, a - high


def _exact_product(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded product, and its rounding error."""
    (a1, a2), (b1, b2), product = _halves(a), _halves(b), a * b
    return product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2


def _accurate_sum(terms: Array, errors: Array) -> Array:
    """Sum along the first axis as if in twice the precision: pairwise, keeping each rounding error."""
    lost = errors.sum(axis=0)
    while len(terms) > 1:
        half = len(terms) // 2
        a, b = terms[:half], terms[half : 2 * half]
        total = a + b
        part = total - a
        lost = lost + ((a - (total - part)) + (b - part)).sum(axis=0)
        terms = np.concatenate([total, terms[2 * half :]])
    return terms[0] + lost


def mean_drift(blocks: Sequence[Array], law: Array, gains: Sequence[Array]) -> float:
    """π d, for the chain whose rates are the sum of ``blocks`` and whose computed π is ``law``.

    The row sums of ``gains``, added up, make d. Near the critical case every small probability is
    proportional to this drift. With h solving Poisson's equation, law·d + (law Q)·h has the error of
    ``law`` only to second order, so those two terms are taken in twice the precision.
    """
    parts = [row_sums(gain) for gain in gains]
    drift, size = sum(float(law.dot(part)) for part in parts), sum(float(law.dot(abs(part))) for part in parts)
    if abs(drift) >= _CANCELLATION * size:
        return drift
    live, speeds = np.flatnonzero(law), np.sum(parts, axis=0)
    live = live[np.argsort(law[live])]  # Poisson's equation is anchored at the likeliest phase, the last.
    chain = [off_diagonal(block[np.ix_(live, live)]) for block in blocks]
    rates, weights = np.sum(chain, axis=0), law[live, None]
    with np.errstate(over="ignore", invalid="ignore"):
        try:
            potential = Factors(rates[:-1, :-1], rates[:-1, -1]).solve(speeds[live[:-1]] - drift)
        except SingularError:
            return drift
        flux, errors = zip(*(_exact_product(weights, block) for block in chain), strict=True)
        imbalance = _accurate_sum(*(np.vstack([*rows, *(-row.T for row in rows)]) for rows in (flux, errors)))
        terms, lost = _exact_product(weights, np.hstack(gains)[live])
        refined = float(_accurate_sum(terms.ravel(), lost.ravel()) + imbalance[:-1] @ potential)
        # In a nearly reducible chain h is huge, and the correction is noisier in proportion.
        noise = size + float((law[live] @ rates)[:-1] @ abs(potential))
    if not (np.isfinite(refined) and _NOISE * noise <= EPS * size):
        return drift
    return refined if abs(refined) > _NOISE * noise else 0.0


def stepped_drift(blocks: Array, first: int, law: Array) -> float:
    """The mean drift of a level that changes by ``first``, ``first`` + 1, … at the rates in these blocks."""
    steps, flows = np.arange(first, first + len(blocks), dtype=float), row_sums(law @ blocks)
    if abs(drift := float(steps @ flows)) >= _CANCELLATION * (abs(steps) @ flows):
        return drift
    gains = [np.hstack(list(part)) for part in _exact_product(steps[:, None, None], blocks)]
    return mean_drift(list(blocks), law, [np.maximum(gains[0], 0), np.minimum(gains[0], 0), gains[1]])


def check_drift(drift: float, rising: float, falling: float, verdict: str, remedy: str) -> None:
    """Refuse a level whose drift, the difference of these two mean rates, is not clearly negative."""
    if drift >= -_CRITICAL * (rising + falling):
        kind = "positive" if drift > _CRITICAL * (rising + falling) else "zero within rounding"
        raise UnstableError(
            f"{verdict} the level rises at mean rate {rising:.6g} and falls at {falling:.6g}, so its mean drift "
            f"{drift:.6g} is {kind}; {remedy}"
        )
