"""Phase-type laws: the time that a finite chain takes to leave its phases.

With the initial law α and the subgenerator T, the tail is α exp(T x) 1. A law is held as its rates between phases
and its rates of ending, and the diagonal of T is never used. So nothing is subtracted, in tails or in moments.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz import InvalidInputError, TooLargeError
from qtoeplitz._base import EPS, Array, cached_property
from qtoeplitz._distributions import Distribution
from qtoeplitz._inputs import Phases, as_integer, as_number, as_points, as_rng, check_nonnegative
from qtoeplitz._resources import in_batches, single_thread
from qtoeplitz.finite._classes import reachable
from qtoeplitz.finite._dense import inverse, off_diagonal, threads_for
from qtoeplitz.finite._inputs import ROW_SUM_ROUNDING, Sums, as_block, as_per_phase, precision_of
from qtoeplitz.finite._squaring import SAFE, Semigroup, log_of, log_sum

from .fitting import fit_law, fit_samples
from .samples import as_samples, in_units_of_mean

#: The most phases of a law or a MAP. The first tail of so many takes some seconds.
MAX_PHASES = 1000
#: The most phases of a fit, whose work grows with their cube.
_MAX_FITTED = 50
#: Means are kept this far inside the range of floats, so that the rates of any fit are inside it too.
_LARGEST_MEAN = 1e280
#: An initial law may miss one by this much: the rounding of single precision.
_ROUNDING = 1e-6


def check_size(phases: float, limit: int, what: str) -> None:
    """Refuse so many phases, if they pass the limit."""
    if phases > limit:
        raise TooLargeError(f"{what} is limited to {limit:,} phases, but this one would have {phases:,.0f}")


def as_mean(value: Any, name: str = "mean") -> float:
    """Convert to a positive mean whose rates are floats."""
    if not (mean := as_number(value, name)) > 0:
        raise InvalidInputError(f"{name} must be positive, not {mean:g}")
    if not 1 / _LARGEST_MEAN < mean < _LARGEST_MEAN:
        raise InvalidInputError(f"{name} is {mean:g}, so rates would leave the range of floats; use another unit")
    return mean


def check_ending(rates: Array, exits: Array, problem: str) -> None:
    """Refuse a phase that leads to no exit."""
    if (trapped := ~reachable(rates.T > 0, exits > 0)).any():
        raise InvalidInputError(f"from phase {trapped.argmax()} {problem}")


def _exits_of(generator: Array, given: Any) -> Array:
    """What each row of a subgenerator lacks of zero. A remainder within the rounding of the entries is none."""
    rates, diagonal = off_diagonal(generator), generator.diagonal()
    check_nonnegative(rates, "an off-diagonal entry of generator")
    exits = -np.array([math.fsum(row) for row in generator.tolist()])
    rows = Sums.of([rates], diagonal, precision_of([given], [rates], diagonal))
    if (excess := (exits < 0) & (rows.excess(0) > 0)).any():
        hint = "; it looks transposed" * bool((generator.sum(axis=0) <= ROW_SUM_ROUNDING * abs(diagonal)).all())
        raise InvalidInputError(
            f"no row of generator may sum to more than zero, but row {excess.argmax()} sums to "
            f"{-exits[excess.argmax()]:g}; the diagonal holds minus the total rate out of each phase{hint}"
        )
    exits[exits <= 2 * EPS * abs(diagonal)] = 0
    check_ending(rates, exits, "the time never ends: it leads to no row of generator whose sum is below zero")
    return exits


@dataclass(frozen=True, eq=False, init=False, repr=False)
class PhaseType(Distribution):
    """A phase-type distribution: the time until a finite Markov chain leaves its states, the phases.

    It has the methods of a `scipy.stats` distribution, and both tails are accurate relative to their size.

    Parameters
    ----------
    initial
        The probability of starting in each phase. They add up to one.
    generator
        The rates between the phases. What a row lacks of summing to zero is the rate at which the time ends there.

    Attributes
    ----------
    initial
        The probabilities of the first phase, as an array.
    generator
        The rates between the phases, as an array.

    Raises
    ------
    InvalidInputError
        If ``initial`` is not a probability vector, a rate is negative, or from some phase the time never ends.
    TooLargeError
        If there are more than 1,000 phases.

    Examples
    --------
    >>> from randomwalk import PhaseType
    >>> time = PhaseType([1, 0], [[-2, 2], [0, -1]])  # a stage of rate 2, then one of rate 1
    >>> print(time.mean(), f"{time.sf(230):.6e}")
    1.5 2.589996e-100
    """

    initial: Array
    generator: Array
    _rates: Array
    _exits: Array

    def __init__(self, initial: ArrayLike, generator: ArrayLike) -> None:
        matrix = as_block(generator, "generator", phases := Phases())
        check_size(len(matrix), MAX_PHASES, "a PhaseType")
        start = as_per_phase(initial, "initial", phases, len(matrix))
        check_nonnegative(start, "initial")
        if abs(start.sum() - 1) > _ROUNDING:
            raise InvalidInputError(f"initial must add up to one, but it adds up to {start.sum():.9g}")
        exits = _exits_of(matrix, generator)
        self._set(initial=start / start.sum(), generator=matrix, _rates=off_diagonal(matrix), _exits=exits)

    @classmethod
    def _of(cls, initial: Array, rates: Array, exits: Array) -> Self:
        """The law with these rates between phases and of ending, which a diagonal could not hold as exactly."""
        time, generator = object.__new__(cls), rates - np.diag(rates.sum(axis=1) + exits)
        time._set(initial=initial, generator=generator, _rates=rates, _exits=exits)
        return time

    @classmethod
    def _in_series(cls, initial: Array, rate: float) -> Self:
        stages = rate * np.eye(len(initial), len(initial) + 1, k=1)
        return cls._of(initial, stages[:, :-1].copy(), stages[:, -1].copy())

    @classmethod
    def erlang(cls, phases: int, mean: float) -> Self:
        """Return the law of a sum of equal exponential times. With many of them it is nearly constant.

        Parameters
        ----------
        phases
            The number of exponential times.
        mean
            The mean of their sum.

        Examples
        --------
        >>> from randomwalk import PhaseType
        >>> print(PhaseType.erlang(4, mean=2).std())
        1.0
        """
        check_size(phases := as_integer(phases, "phases", 1), MAX_PHASES, "a PhaseType")
        return cls._in_series(np.eye(1, phases)[0], phases / as_mean(mean))

    @classmethod
    def from_moments(cls, mean: float, scv: float) -> Self:
        """Return a law with a given mean and variability, and the fewest phases.

        For ``scv`` above one it mixes two exponential laws that each hold half of the mean. Below one, it mixes the
        Erlang laws of k - 1 and k phases at one rate, where k is 1 / scv, rounded up.

        Parameters
        ----------
        mean
            The mean.
        scv
            The squared coefficient of variation, variance / mean². An exponential time has 1.

        Raises
        ------
        TooLargeError
            If ``scv`` is below 0.001, which would take more than 1,000 phases.

        Examples
        --------
        >>> from randomwalk import PhaseType
        >>> print(PhaseType.from_moments(2, scv=0.3))
        PhaseType(phases=4, mean=2, scv=0.3)
        """
        mean, scv = as_mean(mean), as_number(scv, "scv")
        if not scv > 0:
            raise InvalidInputError(f"scv must be positive, not {scv:g}; for a constant time use PhaseType.erlang")
        if scv > 1 + 4 * EPS:
            rare = 1 / (scv + 1) / (1 + math.sqrt((scv - 1) / (scv + 1)))
            as_mean(mean / rare, "the mean of the slower phase")
            initial = np.array([1 - rare, rare])
            return cls._of(initial, np.zeros((2, 2)), 2 * initial / mean)
        check_size(np.ceil((1 - 4 * EPS) / scv), MAX_PHASES, "a PhaseType")
        k = math.ceil((1 - 4 * EPS) / scv)
        if (excess := k * scv - 1) <= 4 * EPS:
            return cls.erlang(k, mean)
        shorter = k * excess / (k * scv + math.sqrt(k * max(1 - (k - 1) * scv, 0)))
        return cls._in_series(np.pad([1 - shorter, shorter], (0, k - 2)), (k - shorter) / mean)

    @classmethod
    def fit(cls, data: Any, phases: int = 5, rng: Any = 0) -> Self:
        """Fit a law to measured times by maximum likelihood. The fit has the mean of the data.

        Parameters
        ----------
        data
            Samples, as a list, an array or a pandas column; or a frozen continuous distribution of `scipy.stats`.
        phases
            The number of phases, up to 50. More phases fit better, and make a model that uses the law larger.
        rng
            A seed or a `numpy.random.Generator` for the starting points of the search. The same seed gives the same
            fit, and another may find a better one.

        Returns
        -------
        PhaseType
            The likeliest law without cycles between its phases that the search has found.

        Raises
        ------
        InvalidInputError
            If the data are empty, or hold negative or missing values, timestamps or timedeltas.

        Examples
        --------
        >>> from scipy.stats import gamma
        >>> from randomwalk import PhaseType
        >>> print(PhaseType.fit(gamma(2, scale=3), phases=2))
        PhaseType(phases=2, mean=6, scv=0.5)
        """
        check_size(phases := as_integer(phases, "phases", 1), _MAX_FITTED, "the fit of a PhaseType")
        with single_thread:
            if callable(getattr(type(data), "cdf", None)):
                mean = _mean_of_law(data)
                table = fit_law(data, mean, phases, as_rng(rng))
            else:
                times, mean = in_units_of_mean(as_samples(data, "data"), "data")
                mean, table = as_mean(mean, "the mean of data"), fit_samples(times, phases, as_rng(rng))
        initial, rates, exits = table[-1, :-1].copy(), table[:-1, :-1], table[:-1, -1]
        speed = cls._of(initial, rates, exits).mean() / mean
        return cls._of(initial, speed * rates, speed * exits)

    @cached_property
    def _semigroup(self) -> Semigroup:
        return Semigroup(self._rates, self._exits)

    @cached_property
    def _stays(self) -> Array:
        """The expected time in each phase, from each."""
        return inverse(self._rates, self._exits)

    def _at(self, x: Array, function: Callable[[Array], Array]) -> Any:
        with threads_for(len(self.initial)):
            return in_batches(function, x)

    def _expected(self, values: Array, ended: float, x: Array) -> Any:
        """The expectation of a value for each phase, and one for having ended, at these times."""
        vector = np.append(values, ended)
        return self._at(x, lambda part: self._semigroup.apply(vector, part)[:, :-1] * self.initial)

    def _log_expected(self, values: Array, x: Array) -> Array:
        """The logarithm of `_expected`, with nothing for having ended, where that underflows too."""
        scale, weights = values.max(), log_of(np.append(self.initial, 0))
        vector, plain = np.append(values / scale, 0), self._expected(values / scale, 0, x)
        logs, small = log_of(plain), plain < SAFE
        logs[small] = self._at(x[small], lambda at: log_sum(self._semigroup.log_apply(vector, at) + weights)[:, None])
        return logs + math.log(scale)

    def _tail(self, x: Array, upper: bool) -> Array:
        return self._expected(np.full(len(self.initial), float(upper)), not upper, x)

    def _log_far_tail(self, x: Array) -> Array:
        return self._log_expected(np.ones(len(self.initial)), x)

    def pdf(self, x: ArrayLike) -> Any:
        """Return the density, at a time or an array of times."""
        x = as_points(x, "x")
        result, inside = np.zeros(x.shape), (x >= 0) & (x < np.inf)
        result[inside] = self._expected(self._exits, 0, x[inside])
        return result[()]

    def log_likelihood(self, samples: ArrayLike) -> float:
        """Return the sum of the logarithms of the density at some times, even where the density underflows.

        Parameters
        ----------
        samples
            The times.

        Examples
        --------
        >>> from randomwalk import PhaseType
        >>> print(f"{PhaseType.erlang(1, mean=1).log_likelihood([1, 2, 5000]):.6f}")
        -5003.000000
        """
        times, counts = np.unique(as_samples(samples, "samples"), return_counts=True)
        return float(counts @ self._log_expected(self._exits, times))

    def _support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def _moment(self, order: int, unit: float = 1.0) -> float:
        row = self.initial
        for k in range(1, order + 1):
            row = row @ self._stays * (k / unit)
        return float(row.sum())

    @cached_property
    def _mean(self) -> float:
        return self.moment(1)

    def mean(self) -> float:
        """The mean."""
        return self._mean

    @property
    def _scv(self) -> float:
        """The squared coefficient of variation. It is at least one over the phases, so little cancels."""
        return self._moment(2, self.mean()) - 1

    def _variance(self) -> float:
        return self.std() * self.std()

    def std(self) -> float:
        """The standard deviation."""
        return self.mean() * math.sqrt(self._scv)

    def _describe(self) -> str:
        return f"phases={len(self.initial)}, mean={self.mean():.6g}, scv={self._scv:.3g}"


def _mean_of_law(law: Any) -> float:
    """The mean of a law that is to be fitted, once it is known to be that of a time."""
    lacks_parameters = hasattr(law, "freeze") and law.numargs > 0
    if lacks_parameters or not (hasattr(law, "pdf") and hasattr(law, "sf")) or np.ndim(law.mean()):
        raise InvalidInputError(
            "data must be samples, or one continuous law of scipy.stats with its parameters, such as lognorm(0.8); of "
            "any other law, pass a large sample"
        )
    if (negative := law.cdf(0.0)) > EPS:
        raise InvalidInputError(
            f"a time is positive, but this law has probability {negative:.3g} at or below zero; truncate it there"
        )
    if not math.isfinite(mean := law.mean()):
        raise InvalidInputError(f"the mean of this law is {mean}, but a fit needs a finite mean; truncate the law")
    return as_mean(mean, "the mean of this law")
