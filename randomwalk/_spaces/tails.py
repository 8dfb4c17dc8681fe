"""A counter with no bound as a weight times a polynomial.

The weight is a mixture of geometric laws. The polynomial is in a root of the value, so that it follows what happens
near zero and far out alike. Unlike modes, these functions are orthogonal under the weight itself, and the mean and the
next moments are among the sums that they keep exactly.
"""

import math

import numpy as np

from qtoeplitz._base import Array

#: The share and the mean of each geometric law of a weight.
Mixture = tuple[tuple[float, float], ...]
_ROOT = 3
#: A sum over all values takes so many one by one. Then its points spread smoothly, to so many for each factor of e.
_EXACT, _DENSITY = 64, 6


def _weights(mixture: Mixture, values: Array) -> Array:
    return sum(share / (1 + mean) * np.exp(-math.log1p(1 / mean) * values) for share, mean in mixture)  # type: ignore[return-value]


class Tail:
    """Functions on 0, 1, 2 and so on that are orthonormal under a weight: for so many ``explicit`` values their
    indicators, and on the rest the polynomials up to a ``degree``.

    Attributes
    ----------
    points, laws
        The sum of f times the weight times function k is ``f(points) @ laws[:, k]``, for any smooth f.
    mass
        The same for f = 1.
    """

    def __init__(self, mixture: Mixture, explicit: int, degree: int) -> None:
        self.mixture, self.explicit, self._exact = mixture, explicit, explicit + _EXACT
        self.longest = max(mean for _, mean in mixture)
        end = explicit + 2 * degree + 8 + (50 + 4 * degree / _ROOT) / math.log1p(1 / self.longest)
        # The trapezoidal rule after a smooth change of variable is exact to rounding, for sums as for integrals.
        steps = np.arange(self._exact + _DENSITY * (36 + math.ceil(math.log(end))))
        growth = np.exp((steps - self._exact) / _DENSITY - 36) * (steps >= self._exact)
        self.points, growth = (x[steps + growth <= end] for x in (steps + growth, growth))
        weights = _weights(mixture, self.points) * (1 + growth / _DENSITY)
        self._first = np.zeros((len(weights), explicit + degree + 1))
        self._first[range(explicit), range(explicit)] = weights[:explicit] ** -0.5
        self._recurrence, own = np.zeros((degree + 1, degree + 1)), weights[explicit:]
        roots, found = self._root(self.points[explicit:]), np.empty((degree + 1, len(own)))
        for k in range(degree + 1):
            row = roots * found[k - 1] if k else np.ones(len(own))
            for _ in range(2):
                self._recurrence[k, :k] += (parts := found[:k] @ (row * own))
                row = row - parts @ found[:k]
            self._recurrence[k, k] = length = math.sqrt(own @ row**2)
            found[k] = row / length
        self._first[explicit:, explicit:] = found.T
        self.laws = self._first * weights[:, None]
        self.mass = np.append(np.sqrt(weights[:explicit]), self._recurrence[0, 0] * np.eye(1, degree + 1))

    def __len__(self) -> int:
        return len(self.mass)

    def _root(self, values: Array) -> Array:
        return (values - self.explicit + 1.0) ** (1 / _ROOT)

    def functions(self, values: Array) -> Array:
        """A row for each value. Those that are not whole must lie beyond the first points."""
        is_listed = values < min(self._exact, len(self.points)) - 0.5
        rows = np.zeros((len(values), len(self)))
        rows[is_listed] = self._first[np.rint(values[is_listed]).astype(int)]
        roots = self._root(values[~is_listed])
        found = np.empty((len(self._recurrence), len(roots)))
        for k, parts in enumerate(self._recurrence if len(roots) else ()):
            found[k] = ((roots * found[k - 1] if k else 1) - parts[:k] @ found[:k]) / parts[k]
        rows[~is_listed, self.explicit :] = found.T
        return rows

    def at(self, values: Array) -> Array:
        """The rows that give the probabilities of some values from the coefficients."""
        return self.functions(values) * _weights(self.mixture, values)[:, None]

    def coefficients_of(self, other: "Tail") -> Array:
        """The matrix from the coefficients of another tail to the nearest here. It damps what is far heavier there."""
        own, theirs = (_weights(tail.mixture, other.points) for tail in (self, other))
        kept = (other.points <= self.points[-1]) & (theirs > 0)
        shares = np.minimum(100 * own[kept] / theirs[kept], 1)
        return self.functions(other.points[kept]).T @ (other.laws[kept] * shares[:, None])
