"""The law of a variable with countably many real values, such as a share of the servers or a cost."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import Array
from qtoeplitz._distributions import Distribution, uniform_tails
from qtoeplitz._inputs import as_rng, as_shape

from .marginal import Marginal


class RealMarginal(Marginal):
    """Its quantiles are among its values, and ``ppf(0)`` is the least of them."""

    def _points(self, k: Array) -> Array:
        return k

    def _tails(self, x: Array, upper: bool) -> Any:
        return Distribution._tails(self, x, upper)

    def _log_tails(self, x: Array) -> Any:
        return Distribution._log_tails(self, x)

    def _masses(self, k: Array, log: bool) -> Any:
        (start, end), result = self._support(), np.full(k.shape, -np.inf if log else 0.0)
        if (inside := (k >= start) & (k <= end)).any():
            result[inside] = np.minimum(self._mass(k[inside], log), 0 if log else 1)
        return result[()]

    def _search(self, q: Array, upper: bool) -> Array:
        tails, on_right = np.minimum(q, 1 - q), (q > 0.5) != upper
        least = float(tails.min(where=tails > 0, initial=1))
        values, quiet = self._variable.atoms(least), replace(self, _floor=math.log(least) - 1)
        above, below = (quiet._tails(values, side) for side in (True, False))
        index = np.where(
            on_right,
            np.maximum.accumulate(-above).searchsorted(-tails * (1 + self._tie)),
            np.maximum.accumulate(below).searchsorted(tails * (1 - self._tie)),
        )
        return np.where(tails > 0, values.take(index, mode="clip"), np.where(on_right, *self._support()[::-1]))

    def rvs(self, size: Any = None, rng: Any = None) -> Any:
        """Independent draws: one number, or an array of shape ``size``. ``rng`` is a seed, a Generator or None."""
        tails, upper = uniform_tails(as_shape(size), as_rng(rng))
        draws = np.where(upper, self._search(tails, True), self._search(tails, False))
        return draws.item() if size is None else draws

    @property
    def decay_rate(self) -> float:
        """It is defined only for integers."""
        raise NoOrder(f"decay_rate needs whole numbers, but {self._name} takes others")


class NoOrder(InvalidInputError, AttributeError):
    """A variable lacks a measure because its values are labels, or are not whole."""
