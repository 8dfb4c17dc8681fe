"""Times rounded to a geometric grid, on which exp(T x) and its derivative cost a few products for each octave.

Each point is twice the one an octave below, so its exponential is the square of that one's. The cost of a likelihood
then depends on the range of the data, and not on their number. Times are in units of their mean.
"""

import math
from collections.abc import Callable

import numpy as np

from qtoeplitz._base import TINY, Array

#: Points in each octave. Rounding to them adds 4e-5 to a squared coefficient of variation.
_PER_OCTAVE = 32
#: The squaring starts from I + T x, so many octaves below the shortest stay in a phase.
_RUN_UP = 10
#: No phase is fitted to times that are further than this factor from the mean.
RANGE = 1e12


class Grid:
    """The time zero, and then points that reach past ``longest``. It suits rates of up to ``fastest``."""

    def __init__(self, fastest: float, longest: float) -> None:
        self.fastest, self.longest = fastest, longest
        self._first = 2.0 ** (np.arange(_PER_OCTAVE) / _PER_OCTAVE - _RUN_UP - math.ceil(math.log2(fastest)))
        self._octaves = math.ceil(math.log2(longest / self._first[0])) + 1
        self.points = np.append(0, np.outer(2.0 ** np.arange(self._octaves), self._first))
        #: The times up to each edge, and beyond the one before, are rounded to the point with its number.
        self.edges = np.sqrt(self.points[:-1] * self.points[1:])

    def exponentials(self, rates: Array, exits: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
        """exp(T x) at each point, as a matrix and the logarithm of a factor; and the chain rule.

        That takes the gradient of a function with respect to the matrices, and returns the one with respect to T.
        """
        size, ones = len(exits), np.ones((len(exits), 1))
        matrices, logs = np.empty((len(self.points), size, size)), np.zeros(len(self.points))
        octaves, factors = matrices[1:].reshape(self._octaves, -1, size, size), logs[1:].reshape(self._octaves, -1)
        matrices[0], first = np.eye(size), self._first[:, None, None]
        octaves[0] = matrices[0] + first * (rates - np.diag(rates.sum(axis=1) + exits))
        ended, scales, is_slow = first * exits[:, None], np.ones((self._octaves, _PER_OCTAVE, 1, 1)), True
        for k in range(1, self._octaves):
            square = np.matmul(octaves[k - 1], octaves[k - 1], out=octaves[k])
            if is_slow:  # an entry near one cannot hold a small chance of ending, so the rows are made to add up
                ended += octaves[k - 1] @ ended
                if k % 8 == 0:
                    square /= square @ ones + ended
                is_slow = ended[0].min() < 0.5
            else:
                scales[k] = square.max(axis=(1, 2), keepdims=True) + TINY
                square /= scales[k]
                factors[k] = 2 * factors[k - 1] + np.log(scales[k].ravel())

        def chain_rule(gradients: Array) -> Array:
            own = gradients[1:].reshape(octaves.shape)
            turned, total = np.ascontiguousarray(octaves.swapaxes(2, 3)), own[-1]
            turned[:-1] /= scales[1:]
            for k in reversed(range(self._octaves - 1)):
                total = own[k] + total @ turned[k] + turned[k] @ total
            return (first * total).sum(axis=0)

        return matrices, logs, chain_rule
