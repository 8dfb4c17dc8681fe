"""Uniformisation of a chain whose rates are polynomials in time.

Let Q(t) be the sum of Q[j] (t / h)**j, and let N be the speed times h. The law at t is a Poisson mixture of vectors
w[k], as for constant rates. Putting it into x' = x Q(t) gives

    w[k + 1] = w[k] + the sum over j of k (k - 1) ... (k - j + 1) / N**j  w[k - j] Q[j] / speed.

So the only errors are rounding and the end of the series, however stiff the chain is.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from qtoeplitz._base import Array

from ..polynomials import DEGREE, Fit
from ..systems import ListedSystem, Resolvent, System

#: A stretch has at least so many steps on average, so that the polynomials are not used far beyond its end.
_LEAST_STEPS = 100
#: A stretch with many more steps is shortened until its rates change by no more than this share of the speed.
_CHANGE = 0.1
#: The earlier vectors make the steps unstable unless the speed exceeds the rates by this many times their change.
_MARGIN = 3.0
_BUFFER = 64
_POINTS = (chebyshev.chebpts1(DEGREE + 1) + 1) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _POINTS - 1, DEGREE))
#: The powers of s in each Chebyshev polynomial of 2 s - 1.
_TO_POWERS = np.array(
    [
        np.pad(chebyshev.Chebyshev.basis(k, [0, 1]).convert(kind=np.polynomial.Polynomial).coef, (0, DEGREE - k))
        for k in range(DEGREE + 1)
    ]
).T


class VaryingSystem(System):
    """The sum of some ``parts``, whose factors are the entries of a ``fit``. The first factor is 1.

    ``costs`` has a row for each part. The rates of a part may be negative.
    """

    signed = discrete = False

    def __init__(self, parts: list[ListedSystem], costs: Array, fit: Fit) -> None:
        from scipy.sparse import csr_array, diags, hstack

        self.fit, self.costs, self.mass, self.exits = fit, costs, parts[0].mass, parts[0].exits
        self.matrix: Any = csr_array(hstack([part.rates.T - diags(part.totals) for part in parts]))
        self.all_exits = np.concatenate([part.exits for part in parts])
        #: By part, the largest sum of the moduli of a state's rates.
        self.sizes = np.array(
            [(abs(part.rates) @ np.ones(len(self.mass)) + np.abs(part.exits)).max() for part in parts]
        )
        self.totals, self.speed = np.array([part.totals for part in parts]), parts[0].speed
        self.step_cost = 1.6e4 + 1.5 * self.matrix.nnz + 5 * len(parts) * len(self.mass)

    def step(self, x: Array) -> Array:
        raise AssertionError("only a stretch of it takes steps")

    def solver_cost(self, shift: float) -> float:
        return math.inf

    def solver(self, shift: float) -> Resolvent:
        raise AssertionError("its rates vary")

    def during(self, time: float, length: float) -> tuple[System, float]:
        length = max(min(length, self.fit.end - time), 1e-300)
        for _ in range(60):
            factors = self.fit(np.minimum(time + length * _POINTS, self.fit.end))
            series = _TO_SERIES @ (factors - factors[0])
            series[0] += factors[0]
            # Terms that are only rounding would grow beyond the end of the stretch.
            matters = np.abs(series) @ self.sizes > 1e-15 * (np.abs(series[0]) @ self.sizes)
            count = 1 + int(np.flatnonzero(matters).max(initial=0))
            powers = _TO_POWERS[:count, :count] @ series[:count]
            change = float(np.arange(count) @ np.abs(powers) @ self.sizes)
            fastest = float((factors[::3] @ self.totals).max())
            if change <= _CHANGE * fastest or (fastest + _MARGIN * change) * length <= 3 * _LEAST_STEPS:
                break
            length /= 2
        return _Stretch(self, powers, max(fastest + _MARGIN * change, _LEAST_STEPS / length), length), length


class _Stretch(System):
    """The steps of one stretch, which must be taken once and in order. ``powers`` is by power and part."""

    signed = discrete = False
    spread = 13, 30

    def __init__(self, whole: VaryingSystem, powers: Array, speed: float, length: float) -> None:
        self.whole, self.speed, self.mass, self.exits, self.step_cost = (
            whole,
            speed,
            whole.mass,
            whole.exits,
            whole.step_cost,
        )
        self._powers, self._mean, self._count = powers[::-1].T / speed, speed * length, 0
        self._recent = np.zeros((_BUFFER + len(powers) - 1, len(self.mass)))
        self._ending, self._costs, self._size = list[float](), list[Array](), 0.0
        self._may_end, self._has_costs = bool(whole.all_exits.any()), bool(whole.costs.any())

    def _next_factors(self, x: Array) -> None:
        """Make room for the next vectors, find the factors of their steps, and see whether they have grown."""
        depth, k = self._powers.shape[1], self._count + np.arange(_BUFFER)
        self._recent[: depth - 1] = self._recent[_BUFFER:]
        falling = np.cumprod(
            np.column_stack([np.ones(_BUFFER), (k[:, None] - np.arange(depth - 1)) / self._mean]), axis=1
        )
        self._factors = self._powers * falling[:, None, ::-1]
        # Beyond the mean, Poisson's weights fall at least like this.
        weight = math.exp(-(max(k[0] - self._mean, 0) ** 2) / (2 * max(k[0], 1)))
        size = float(np.abs(x).sum())
        self._size = self._size or size
        self.growth = max(self.growth, weight * size / (self._size or 1)) if size == size else math.inf

    def step(self, x: Array) -> Array:
        if not (place := self._count % _BUFFER):
            self._next_factors(x)
        self._count += 1
        recent = self._recent[place : place + self._powers.shape[1]]
        recent[-1] = x
        mixed = self._factors[place] @ recent
        if self._may_end:
            self._ending.append(mixed.ravel() @ self.whole.all_exits)
        if self._has_costs:
            self._costs.append((mixed * self.whole.costs).sum(axis=0))
        return np.asarray(x + self.whole.matrix @ mixed.ravel())

    def rates_of_ending(self, rows: Array) -> Array:
        return self.speed * np.array(self._ending[-len(rows) :]) if self._may_end else np.zeros(len(rows))

    def integrands(self, rows: Array) -> Array:
        found, self._costs = self._costs, []
        return self.speed * np.array(found) if found else 0 * rows

    def solver_cost(self, shift: float) -> float:
        return math.inf

    def solver(self, shift: float) -> Resolvent:
        raise AssertionError("its rates vary")
