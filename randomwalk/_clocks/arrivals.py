"""Markovian arrival processes: a finite chain, some of whose jumps are arrivals.

With the rates D0 of the hidden jumps and D1 of the arrivals, the density of the gaps x, y, ... is
π exp(D0 x) D1 exp(D0 y) D1 ... 1, where π is the stationary law of the phase just after an arrival.
"""

import math
from bisect import bisect
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz import InvalidInputError, TooLargeError
from qtoeplitz._base import Array, Frozen
from qtoeplitz._inputs import Phases, as_array, as_integer, as_rng, as_shape, check_nonnegative
from qtoeplitz._resources import check_entries, single_thread
from qtoeplitz.finite._classes import closed_class, reachable
from qtoeplitz.finite._dense import off_diagonal, threads_for
from qtoeplitz.finite._inputs import Sums, as_block, as_shaped, precision_of
from qtoeplitz.finite._squaring import SAFE, log_of, log_product, log_sum
from qtoeplitz.finite._stationary import phase_law

from .fitting import fit_gaps
from .phase_type import MAX_PHASES, PhaseType, as_mean, check_ending, check_size
from .samples import as_samples, in_units_of_mean

#: The most phases of a fit, which has twice their square in parameters.
_MAX_FITTED = 20
#: The most jumps of the phase behind one call of `MAP.rvs`: about a minute.
_MAX_JUMPS = 2**28
#: Jumps are drawn, and the matrices of gaps multiplied, in batches of about so many numbers.
_BATCH = 2**18


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MAP(Frozen):
    """It is a finite Markov chain of phases, some of whose jumps bring an arrival.

    Parameters
    ----------
    hidden
        The matrix D0: the rates of the jumps that bring no arrival, with minus the total rates on the diagonal.
    arrivals
        The matrix D1: the rates of the jumps that bring one. Each row of D0 + D1 adds up to zero.

    Attributes
    ----------
    Markovian arrival process
        a stream of arrivals whose gaps may be bursty and correlated.
    hidden
        D0, as an array.
    arrivals
        D1, as an array.
    gap
        The law of the time between two arrivals, in the long run.

    Raises
    ------
    InvalidInputError
        If a rate is negative, a row does not add up to zero, or from some phase nothing ever arrives.

    Examples
    --------
    >>> from randomwalk import MAP
    >>> stream = MAP([[-10, 1], [1, -2]], [[9, 0], [0, 1]])  # nine arrivals a second, then one, in turn
    >>> print(f"{stream.rate:g} {stream.autocorrelation(1):.4f}")
    5 0.1486
    """

    hidden: Array
    arrivals: Array
    gap: PhaseType
    #: The stationary law of the phase.
    _law: Array

    def __init__(self, hidden: ArrayLike, arrivals: ArrayLike) -> None:
        d0 = as_block(hidden, "hidden", phases := Phases())
        check_size(len(d0), MAX_PHASES, "a MAP")
        rates, d1 = off_diagonal(d0), as_shaped(arrivals, "arrivals", d0.shape, phases, phases)
        if d1.diagonal().max() < 0 <= d0.min():
            raise InvalidInputError("the diagonal of arrivals is negative; the order is MAP(hidden, arrivals)")
        check_nonnegative(rates, "an off-diagonal entry of hidden")
        check_nonnegative(d1, "arrivals")
        rows = Sums.of([rates, d1], d0.diagonal(), precision_of([hidden, arrivals], [rates, d1], d0.diagonal()))
        if (off := rows.excess(0) > 0).any():
            raise InvalidInputError(
                f"the rows of hidden + arrivals must sum to zero, but row {off.argmax()} sums to "
                f"{(d0 + d1)[off.argmax()].sum():.15g}; if its rates are right, set the diagonal of hidden to minus "
                "the rest of each row"
            )
        check_ending(rates, d1.sum(axis=1), "nothing ever arrives: it leads to no row of arrivals with a positive rate")
        self._hold(rates, d1)

    def _hold(self, rates: Array, arrivals: Array) -> Self:
        law = phase_law(rates + arrivals, closed_class(rates + arrivals, "hidden + arrivals"))
        flows = law @ arrivals
        gap = PhaseType._of(flows / flows.sum(), rates, arrivals.sum(axis=1))
        self._set(hidden=gap.generator, arrivals=arrivals, gap=gap, _law=law)
        return self

    @classmethod
    def fit(cls, gaps: ArrayLike, phases: int = 5, rng: Any = 0) -> Self:
        """Fit a process to measured arrivals by maximum likelihood. The fit has the mean gap of the data.

        Parameters
        ----------
        gaps
            The times between successive arrivals, in their order.
        phases
            The number of phases, up to 20. One phase gives a Poisson process.
        rng
            A seed or a `numpy.random.Generator` for the starting points of the search. The same seed gives the same
            fit, and another may find a better one.

        Returns
        -------
        MAP
            The likeliest process that the search has found.

        Raises
        ------
        InvalidInputError
            If the gaps are empty, or hold negative or missing values, timestamps or timedeltas.

        Examples
        --------
        >>> from randomwalk import MAP
        >>> print(MAP.fit([0.5, 0.25, 0.75], phases=1))
        MAP(phases=1, rate=2, scv=1)
        """
        check_size(phases := as_integer(phases, "phases", 1), _MAX_FITTED, "the fit of a MAP")
        times, mean = in_units_of_mean(as_samples(gaps, "gaps"), "gaps")
        as_mean(mean, "the mean of gaps")
        check_entries(len(times), phases**2, "the work array of the fit, the gaps by the square of the phases,")
        with single_thread:
            rates, arrivals = np.hsplit(fit_gaps(times, phases, as_rng(rng)), 2)
        speed = 1 / mean / object.__new__(cls)._hold(rates, arrivals).rate
        return object.__new__(cls)._hold(speed * rates, speed * arrivals)

    def __repr__(self) -> str:
        return f"MAP(phases={len(self.hidden)}, rate={self.rate:.6g}, scv={self.gap._scv:.3g})"

    @property
    def rate(self) -> float:
        """The arrivals per unit of time, in the long run."""
        return float(self._law @ self.gap._exits)

    def autocorrelation(self, lag: ArrayLike) -> Any:
        """Return the correlation of two gaps. Its absolute error is a few roundings.

        Parameters
        ----------
        lag
            How many arrivals apart the two gaps are: a whole number, or an array of them.
        """
        lags = as_array(lag, "lag", real=True)
        if (bad := (lags < 0) | (lags != np.floor(lags))).any():
            raise InvalidInputError(f"lag must be a whole number that is not negative, not {lags[bad][0]:g}")
        # Each square is of a stochastic matrix, and is scaled back to one. So no error grows with the lag.
        stays, counts = self.gap._stays, lags.ravel()
        square, ahead = stays @ self.arrivals, stays.sum(axis=1) * self.rate - 1
        rows = np.tile(self._law, (len(counts), 1))
        for _ in range(int(np.frexp(counts.max(initial=0))[1])):
            counts, odd = np.divmod(counts, 2)
            rows[odd == 1] = rows[odd == 1] @ square
            square = square @ square
            square /= square.sum(axis=1, keepdims=True)
        return np.where(lags == 0, 1.0, (rows @ ahead).reshape(lags.shape) / self.gap._scv)[()]

    def log_likelihood(self, gaps: ArrayLike) -> float:
        """Return the logarithm of the joint density of some gaps.

        Parameters
        ----------
        gaps
            Successive gaps. The first starts in the stationary law of the phase just after an arrival.
        """
        times, row = as_samples(gaps, "gaps"), log_of(self.gap.initial)[None]
        with threads_for(len(self.hidden)):
            for part in np.array_split(times, min(math.ceil(times.size * self.hidden.size / _BATCH), len(times))):
                steps = self._log_steps(part)
                for _ in range((len(part) - 1).bit_length()):
                    even = len(steps) // 2 * 2
                    steps = np.concatenate([log_product(steps[:even:2], steps[1::2]), steps[even:]])
                row = log_product(row, steps[0])
        return float(log_sum(row[0]))

    def _log_steps(self, times: Array) -> Array:
        """The logarithm of exp(D0 x) D1 at each time."""
        steps, semigroup = np.full((len(times), *self.hidden.shape), -np.inf), self.gap._semigroup
        for phase in np.flatnonzero(self.arrivals.any(axis=0)):
            scale = self.arrivals[:, phase].max()
            vector = np.append(self.arrivals[:, phase] / scale, 0)
            plain, possible = semigroup.apply(vector, times), reachable(self.hidden.T > 0, vector[:-1] > 0)
            logs = log_of(plain)
            if (small := (plain[:, :-1][:, possible] < SAFE).any(axis=1)).any():
                logs[small] = semigroup.log_apply(vector, times[small])
            steps[:, :, phase] = logs[:, :-1] + math.log(scale)
        return steps

    def rvs(self, size: Any = None, rng: Any = None) -> Any:
        """Draw successive gaps, starting in the stationary law of the phase just after an arrival.

        Parameters
        ----------
        size
            The number or the shape of the gaps. By default one number.
        rng
            A seed, a `numpy.random.Generator`, or None for new draws at each call.

        Returns
        -------
        float or numpy.ndarray
            The gaps of one run of the process, in the order of ``ravel``.
        """
        shape, rng, phases = as_shape(size), as_rng(rng), len(self.hidden)
        speeds, count = -self.hidden.diagonal(), math.prod(shape)
        if (expected := count * (self._law @ speeds) / self.rate) > _MAX_JUMPS / 2:
            raise TooLargeError(
                f"{count:,} gaps take about {expected:.2g} jumps of the phase, and the limit is {_MAX_JUMPS // 2:,}"
            )
        # A jump is a column of (D0, D1): the next phase, plus the number of phases if it is an arrival.
        sums = np.hstack([self.gap._rates, self.arrivals]).cumsum(axis=1)
        edges, batch = 2 * (sums / sums[:, -1:]).tolist(), min(int(1.1 * expected) + 64, _BATCH)
        gaps, done, last = np.zeros(count + batch + 1), 0, int(rng.choice(phases, p=self.gap.initial))
        for _ in range(_MAX_JUMPS // batch):
            draws = rng.random(batch).tolist()
            jumps = np.fromiter(accumulate(draws, lambda jump, u: bisect(edges[jump], u), initial=last), int)
            arrives, stays = jumps[1:] >= phases, rng.exponential(size=batch) / speeds[jumps[:-1] % phases]
            gaps[done : done + batch] += np.bincount(arrives.cumsum() - arrives, stays, batch)
            done, last = done + int(arrives.sum()), int(jumps[-1])
            if done >= count:
                return float(gaps[0]) if size is None else gaps[:count].reshape(shape)
        raise TooLargeError(f"the phase jumped {_MAX_JUMPS:,} times, which is the limit, for only {done:,} gaps")
