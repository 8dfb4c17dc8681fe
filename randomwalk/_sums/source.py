"""What a solver supplies: sums over the states, each with its error. Every measure of a law is built on these."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import TINY, Array
from qtoeplitz._errors import AccuracyWarning, warn, warn_inaccurate

from .._model import Frame
from .._tracing import Polynomial, Region
from .estimate import LOG_UNDERFLOW, Estimate
from .versions import Versions
from .weights import Weights, powers

_REMEDY = "the value is too small or too sensitive for this method to do better; pass a larger tol to accept it"


def warn_if_inaccurate(estimate: Estimate, what: str, tol: float, log: bool = False, remedy: str = _REMEDY) -> Estimate:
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
    #: The steps of the solver's iteration, and the relative residual of the equations that it solved.
    iterations, residual = 0, 0.0
    #: The smallest probability of a state that the method can tell from zero.
    resolution = 1e-300
    #: For each coordinate that is cut, the probability at its edge.
    edges: Mapping[int, float] = {}
    #: For each coordinate whose law falls only like n**-p, that p.
    falls_like: Mapping[int, float] = {}
    #: What the probability of any set of states may be off by, beside the errors of its states.
    slack = 0.0
    #: Of a law that is conditioned on an event: no set is more likely than under the solver's law, divided by this.
    share = 1.0
    #: The coordinates that also go lower than the states that were kept.
    goes_lower: Collection[int] = ()
    #: A question whose relative error passes this gets a `finer` solve; one of a single state only above the floor.
    aim, entry_floor = math.inf, LOG_UNDERFLOW
    #: Whether it is as accurate as a law must be that can no longer be refined, such as the start of another chain.
    is_sharp = True
    #: If its errors come from several versions of a list of states: those. Errors then do not simply add up.
    versions: Versions | None = None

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

    def unseen(self, coordinate: int | None = None) -> float:
        """The probability of the states that were left out: of all, or of those that could extend a coordinate."""
        return sum(mass for k, mass in self.edges.items() if coordinate in (k, None))

    def top(self, coordinate: int | None) -> float:
        """A bound on the values of a coordinate, or of any function, among the states that were left out."""
        return math.inf if self.unseen(coordinate) else -math.inf

    def finer(self, effort: float) -> "tuple[Frame, Source] | None":
        """A more accurate law of the same chain, if one can be had with about ``effort`` states."""
        return None

    def least_tail(self, tail: float) -> float:
        """Refuse a quantile's tail if the method cannot resolve it. For zero, the least that is worth asking for."""
        return tail or max(self.resolution, 1e-40)

    def probabilities(self, frame: Frame, columns: Sequence[Array], errors: bool, floor: float) -> Estimate:
        """The probabilities of the states with these coordinates."""
        phases, *counters = frame.locate_all(columns).T
        known = np.flatnonzero(phases >= 0)
        result = Estimate.of(np.zeros(len(phases)), (phases < 0) * self.unseen())
        if len(known := known[frame.occurs(phases[known], [k[known] for k in counters])]):
            result.put(known, self.entries(phases[known], [k[known] for k in counters], errors, floor))
        return result

    def phase_chances(self, frame: Frame, floor: float = 0.0) -> Estimate:
        """The probability of each phase."""
        return self.sums([powers()] * len(frame.axes), np.arange(len(frame.phases)), min(floor, -30))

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
        return complex(self.warn_if_inaccurate(found, "the generating function").plain()[0][0])

    def warn_if_no_moment(self, coordinate: int | None, order: int) -> None:
        """Warn if a moment of a coordinate is infinite, which the states that were kept need not show."""
        if coordinate is not None and order >= (power := self.falls_like.get(coordinate, math.inf)) - 1:
            warn(
                f"far out the law falls only like the power {-power:.2f}, so its moment of order {order} is "
                "infinite; the value that is returned is only that of the truncated chain",
                AccuracyWarning,
            )

    def strict(self) -> "Source":
        """The same sums, refusing any that miss the method's own tolerance, as those of a `Walk` do."""
        return self

    def before_events(self) -> "Source":
        """The sums from a solver that these are made of. Their counters are the same."""
        return self

    def lenient(self) -> "Source":
        """The same sums, with no refusal of one that is inaccurate. A search may stray among such."""
        return self

    def rough(self) -> "Source":
        """The same sums, with no work spent on more than two digits: enough for a window or a picture."""
        return self.lenient()

    def warn_if_inaccurate(self, estimate: Estimate, what: str, log: bool = False) -> Estimate:
        """Warn if some value, or its logarithm, misses the tolerance."""
        return warn_if_inaccurate(estimate, what, self.tol, log, self.remedy)
