"""What a solver supplies: sums over the states, each with its error. Every measure of a law is built on these."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import TINY, Array
from qtoeplitz._errors import warn_inaccurate

from .._tracing import Polynomial, Region
from .sums import LOG_UNDERFLOW, Estimate, Weights, powers

_REMEDY = "such a value is beyond this method; a larger tol accepts it"


def vouch(estimate: Estimate, what: str, tol: float, log: bool = False, remedy: str = _REMEDY) -> Estimate:
    """Warn if some value, or its logarithm, misses a tolerance. One that underflows is right as zero."""
    with np.errstate(all="ignore"):
        if (errors := estimate.relative_error()).max(initial=0) <= tol:
            return estimate
        if log:
            errors = np.where(errors < 0.5, errors / np.maximum(-estimate.log_value(), 1), errors)
        else:
            errors = np.where(estimate.log_bound() <= np.log(TINY) + 20, 0, errors)
    if (worst := float(np.nan_to_num(errors, nan=np.inf).max())) > tol:
        warn_inaccurate(what, worst, tol, remedy)
    return estimate


class Piece(NamedTuple):
    """A polynomial in the counters, on a region of them, in one phase."""

    phase: int
    region: Region
    polynomial: Polynomial


class Source(ABC):
    """A law on phases and counters. Sums below ``exp(floor)`` need no relative accuracy."""

    #: The largest estimated relative error that passes without a warning.
    tol: float
    #: What a warning advises.
    remedy = _REMEDY

    @abstractmethod
    def sums(self, weights: Sequence[Weights], phases: Array | None = None, floor: float = LOG_UNDERFLOW) -> Estimate:
        """The sums with one sequence of weights for each counter.

        If ``phases`` holds integers it picks a phase for each sum, and if floats it weighs the phases.
        """

    @abstractmethod
    def entries(self, phases: Array, counters: Sequence[Array], errors: bool, floor: float = LOG_UNDERFLOW) -> Estimate:
        """The probabilities of some states. Their errors need be right only if asked for."""

    @abstractmethod
    def integrals(self, functions: Sequence[Sequence[Piece]], floor: float = LOG_UNDERFLOW) -> Estimate:
        """The expectation of each of some functions, given in pieces."""

    @abstractmethod
    def decay_rate(self, axis: int) -> tuple[float, float]:
        """The geometric rate at which a counter's law decays, and its error."""

    def mean(self, axis: int, count: int) -> Estimate:
        """The mean of one of ``count`` counters."""
        return self.sums([powers(int(k == axis)) for k in range(count)])

    def transform(self, ratios: Sequence[complex], mix: Array | None = None) -> complex:
        """The generating function of the counters on the unit disc, with the phases weighed by ``mix``."""
        moduli, positive = [powers(ratio=abs(z)) for z in ratios], mix is None or (mix == np.abs(mix)).all()
        found = self.sums(moduli, None if mix is None else np.abs(mix))
        if not (positive and all(z == abs(z) for z in ratios)):
            size = found.plain()[0]
            found = self.sums([powers(ratio=z) for z in ratios], mix, np.log(size[0] + 1e-300)).beside(size)
        return complex(self.vouch(found, "the generating function").plain()[0][0])

    def lenient(self) -> "Source":
        """The same sums, with no refusal of one that is inaccurate. A search may stray among such."""
        return self

    def rough(self) -> "Source":
        """The same sums, with no work spent on more than two digits: enough for a window or a picture."""
        return self.lenient()

    def vouch(self, estimate: Estimate, what: str, log: bool = False) -> Estimate:
        """Warn if some value, or its logarithm, misses the tolerance."""
        return vouch(estimate, what, self.tol, log, self.remedy)
