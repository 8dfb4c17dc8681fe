"""A law that was simulated: the time that each of some independent runs has spent in each state."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from qtoeplitz._base import Array

from .._sums import LOG_UNDERFLOW, Estimate, TabledSource, Versions, Weights

#: The chance that a true value lies outside its error.
RISK = 1e-3
#: What the start may have left in a mean, in standard errors. Runs are long enough for it to be far less.
_START = 0.5


def _interval(totals: Array, unseen: float, sums: Array) -> Estimate:
    """Means from their sums in each run, with the half-widths of their confidence intervals.

    A mean that few runs have contributed to is skewed, which widens its interval (Cornish and Fisher). One that is the
    same in all of them may still be other in the states that none has seen.
    """
    from scipy.special import stdtrit

    total, runs = totals.sum(), totals.sum() ** 2 / (totals @ totals)
    means, quantile = sums.sum(axis=0) / total, stdtrit(max(runs - 1, 1), 1 - RISK / 2)
    misses = (sums - np.outer(totals, means)) / total
    variance = (np.abs(misses) ** 2).sum(axis=0)
    skew = np.abs((misses**3).sum(axis=0)) / np.maximum(variance, 1e-300)
    errors = (quantile + _START) * np.sqrt(variance * runs / max(runs - 1, 0.5)) + quantile**2 / 3 * skew
    is_constant = variance <= (1e-14 * np.abs(means)) ** 2
    return Estimate.of(means, np.where(is_constant, unseen * np.where(means == 0, 1, np.abs(means)), errors))


class SampleSource(TabledSource):
    """The ``times`` are a sparse matrix, by run and state. States of total probability ``unseen`` may be missing."""

    remedy = "a simulation has seen too little of this to do better; pass a larger tol to accept that"
    versions: Versions

    def __init__(self, times: Any, unseen: float, coordinates: int, tol: float) -> None:
        totals, times = times @ np.ones(times.shape[1]), times.tocsc()
        self.versions, self._unseen = Versions(times, partial(_interval, totals, unseen)), unseen
        # A state that few runs have seen has a simple bound: its time in each is then nearly all of the miss.
        values, squares = (
            np.ones(len(totals)) @ own for own in (times / totals.sum(), (times / totals.sum()).power(2))
        )
        errors, common = 8 * np.sqrt(squares), np.flatnonzero(np.diff(times.indptr) > 16)
        for part in np.array_split(common, 1 + len(common) * len(totals) // 2**21):
            errors[part] = self.versions.judge(times[:, part].toarray()).plain()[1]
        super().__init__(values, errors, 0.0, (), tol)
        self.edges, self.goes_lower, self.resolution = (
            dict.fromkeys(range(coordinates), unseen),
            range(coordinates),
            unseen / 10,
        )

    def sums(self, weights: Sequence[Weights], phases: Array | None = None, floor: float = LOG_UNDERFLOW) -> Estimate:
        if phases is not None and phases.dtype.kind == "i":
            return super().sums(weights, phases, floor)
        return self.versions.mean_of(np.ones(len(self.values)) if phases is None else phases)

    def carried(self, sources: Array, targets: Array, rates: Array, coordinates: int) -> "SampleSource":
        """The sample after some moves, which lead from the states here to others, numbered from 0."""
        from scipy.sparse import csc_array

        moves = csc_array((rates, (sources, targets)), (len(self.values), targets.max() + 1))
        unseen = self._unseen * np.bincount(sources, rates).max() / (self.values[sources] @ rates)
        return SampleSource(self.versions.table @ moves, min(unseen, 1.0), coordinates, self.tol)
