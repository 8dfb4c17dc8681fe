"""Exponentials of subgenerators, accurate in every entry.

A last, absorbing state makes the subgenerator conservative. Adding a multiple of the identity makes it
nonnegative, so its Taylor series has no cancellation, and scaling the rows to one removes that multiple.
"""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from ..._base import EPS, Array, cached_property
from ..._errors import TooLargeError
from .._convergence import relative_change
from .logarithms import SAFE, log_of, log_product
from .powers import Powers, normalised, with_sink

#: A step spans at most this many mean sojourns. A shorter one saves terms, but costs squarings.
_STEP = 1 / 8
#: By this order every term of a step's series has underflowed.
MAX_TERMS = 180
#: An entry's series has converged this many terms after its first.
_FURTHER_TERMS = 20
#: The work in logarithms grows with the fourth power of the phases, and takes seconds with so many.
_MAX_LOG_PHASES = 256


def _step(rates: Array, exits: Array) -> float:
    """The longest step that is a power of two, which divides any level exactly."""
    fastest = float(abs(rates.sum(axis=1) + exits).max(initial=0))
    return math.ldexp(1.0, math.frexp(_STEP / fastest)[1] - 1) if fastest else np.inf


def _uniformised(rates: Array, exits: Array, step: float) -> Array:
    rates, exits = rates * step, exits * step
    totals = rates.sum(axis=1) + exits
    fastest = abs(totals).max(initial=0)
    return with_sink(rates + np.diag(fastest - totals), exits, fastest)


def _terms(matrix: Array, start: Array) -> tuple[list[Array], Array]:
    """The terms of exp(matrix) start and their sum, until each entry converges, however many its jumps."""
    terms, total = [start], start.astype(matrix.dtype)
    for order in range(1, MAX_TERMS):
        term = matrix @ terms[-1]
        term /= order
        total += term
        # The terms of a matrix are large, and only their sum is wanted.
        terms = [*terms, term] if start.ndim == 1 else [term]
        if relative_change(term, total) <= EPS:
            break
    return terms, total


def exponential(rates: Array, exits: Array, level: float) -> Array:
    """exp(Λ level), with a last row and column for the absorbing state."""
    step, identity = _step(rates, exits), np.eye(len(exits) + 1)
    squarings = max(math.frexp(level)[1] - math.frexp(step)[1] + 1, 0) if level and step < np.inf else 0
    power = normalised(_terms(_uniformised(rates, exits, math.ldexp(level, -squarings)), identity)[1])
    for _ in range(squarings):
        if not power[:, :-1].any():
            break
        power = normalised(power @ power)
    return power


class Semigroup:
    """exp(Λx) on a vector, for many x at the price of one exponential. The chain must be absorbed."""

    def __init__(self, rates: Array, exits: Array) -> None:
        self._step = _step(rates, exits)
        self._matrix = _uniformised(rates, exits, self._step)
        self._first = normalised(_terms(self._matrix, np.eye(len(self._matrix)))[1])
        self._powers = Powers(self._first.copy())

    def apply(self, vector: Array, levels: Array) -> Array:
        """One row for each level. The vector's last entry belongs to the absorbing state."""
        with np.errstate(over="ignore"):
            fractions, counts = np.modf(levels / self._step)
        terms = np.array(_terms(self._matrix, vector)[0])
        values = np.vander(fractions, len(terms), increasing=True) @ terms
        values *= np.exp(-self._matrix[-1, -1] * fractions)[:, None]
        return self._powers.apply(values, counts, transpose=True)

    def log_apply(self, vector: Array, levels: Array) -> Array:
        """The logarithm of `apply`, for a nonnegative vector, where that underflows too. It is slower."""
        if len(vector) - 1 > _MAX_LOG_PHASES:
            raise TooLargeError(
                f"the value at {levels[0]:g} is below {SAFE:g}, and its logarithm is limited to {_MAX_LOG_PHASES} "
                f"phases, but there are {len(vector) - 1:,}; ask for a likelier point"
            )
        terms = np.vstack(list(self._log_terms(log_of(vector)[None])))
        fractions = np.fmod(levels, self._step) / self._step
        powers = np.pad(np.outer(log_of(fractions), np.arange(1, len(terms))), ((0, 0), (1, 0)))
        rows = log_product(powers, terms) - self._matrix[-1, -1] * fractions[:, None]
        plain, square, width = self._first, self._log_first, self._step
        with np.errstate(over="ignore"):
            for _ in range(math.frexp(levels.max(initial=0))[1] - math.frexp(width)[1] + 1):
                odd = np.fmod(levels, 2 * width) >= width
                rows[odd] = log_product(rows[odd], square)
                # Plain squares are kept while they last, since only they hold a slow decay accurately.
                plain, width = normalised(plain @ plain), 2 * width
                square = np.where(plain.T < SAFE, log_product(square, square), log_of(plain.T))
        return rows

    def _log_terms(self, rows: Array) -> Iterator[Array]:
        """The logarithms of the terms of a step's series, on each of these rows."""
        jumps = log_of(self._matrix.T)
        for order in range(1, len(jumps) + _FURTHER_TERMS):
            yield rows
            rows = log_product(rows, jumps) - math.log(order)

    @cached_property
    def _log_first(self) -> Array:
        return reduce(np.logaddexp, self._log_terms(log_of(np.eye(len(self._matrix))))) - self._matrix[-1, -1]
