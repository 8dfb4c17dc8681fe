"""The further calls of a distribution on the integers."""

from abc import abstractmethod
from typing import Any

import numpy as np

from .._base import EPS, Array
from .._inputs import as_points
from .distribution import Distribution


class Discrete(Distribution):
    """The law of an integer. Its tails are asked for at whole floats only."""

    _tie = 256 * EPS

    @abstractmethod
    def _mass(self, k: Array, log: bool) -> Array:
        """P(X = k), or its logarithm, on a flat array of whole floats in the support."""

    def _masses(self, k: Array, log: bool) -> Any:
        start, end = self._support()
        valid = (k >= start) & (k <= end) & (k == np.floor(k)) & np.isfinite(k)
        result = np.full(k.shape, -np.inf if log else 0.0)
        if valid.any():
            result[valid] = np.clip(self._mass(k[valid], log), *((-np.inf, 0) if log else (0, 1))) + 0.0
        return result[()]

    def pmf(self, k: Any) -> Any:
        """P(X = k).

        Parameters
        ----------
        k : array_like
            Values, in any order.

        Returns
        -------
        float or ndarray
            The probability at each value.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(QBD(2, -3, 1).stationary().pmf([0, 1]))  # an M/M/1 queue at load 1/2
        [0.5  0.25]
        """
        return self._masses(as_points(k, "k"), False)

    def logpmf(self, k: Any) -> Any:
        """log P(X = k), below the underflow threshold too.

        Parameters
        ----------
        k : array_like
            Values, in any order.

        Returns
        -------
        float or ndarray
            The logarithm at each value.

        Examples
        --------
        >>> from qtoeplitz.finite import QBD
        >>> print(QBD(2, -3, 1).stationary().logpmf([0, 1]))  # an M/M/1 queue at load 1/2
        [-0.69314718 -1.38629436]
        """
        return self._masses(as_points(k, "k"), True)

    def _tails(self, x: Array, upper: bool) -> Any:
        return super()._tails(np.floor(x), upper)

    def _log_tails(self, x: Array) -> Any:
        return super()._log_tails(np.floor(x))
