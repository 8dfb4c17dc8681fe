"""The law of a coordinate, or of a function of the state, whose values are not all integers."""

import math
from collections.abc import Callable, Hashable, Iterator, MappingView
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import Array
from qtoeplitz._inputs import broadcast

from .._model import as_floats, is_whole
from .._sums import Estimate, Source, gathered
from .marginal import Marginal
from .variables import Table


def as_labels(value: Any, numbers: bool = False) -> Array:
    """An array of labels. Lists, ranges and arrays hold several, and so do tuples if they stand for ``numbers``."""
    if isinstance(value, list | range) or (numbers and isinstance(value, tuple)):
        if not any(
            isinstance(item, list | range | np.ndarray) or (numbers and isinstance(item, tuple)) for item in value
        ):
            return np.fromiter(value, object, len(value))
        return np.array(broadcast("the rows of labels", *(as_labels(item, numbers) for item in value)), object)
    if hasattr(value, "__array__"):
        return np.asarray(value).astype(object)
    if isinstance(value, Iterator | slice | MappingView) or not isinstance(value, Hashable):
        raise InvalidInputError(f"give a value of the coordinate, or a list of them, not {value!r:.80}")
    return np.fromiter([value], object, 1).reshape(())


@dataclass(frozen=True, repr=False, eq=False)
class LabelMarginal:
    """The law of a coordinate, or of a function of the state, whose values are not all integers."""

    _source: Source
    _name: str
    axis: int | None
    _labels: dict[Any, int]
    _chances: Callable[[float], Estimate]

    def _masses(self, k: Any, log: bool) -> Any:
        labels = as_labels(k)
        index = np.array([self._labels.get(label, -1) for label in labels.flat], int)
        found = self._chances(-np.inf if log else 0.0).take(index).masked(index >= 0)
        found = found.plus(Estimate.of(np.zeros(len(index)), np.full(len(index), self._source.slack)))
        self._source.warn_if_inaccurate(found.take(index >= 0), f"a probability of {self._name}", log)
        return (found.log_value() if log else found.plain()[0].clip(0, 1)).reshape(labels.shape)[()]

    def pmf(self, k: Any) -> Any:
        """The probability of a label, or of each in a list."""
        return self._masses(k, False)

    def logpmf(self, k: Any) -> Any:
        """The logarithm of `pmf`."""
        return self._masses(k, True)

    def _expect(self, f: Callable[[Array], Array]) -> Any:
        return f(as_floats(list(self._labels))) @ self._chances(0.0).plain()[0]

    def moment(self, order: int) -> float:
        """E[X ** order], or NaN if X is no number."""
        return float(self._expect(lambda x: x**order))

    def mean(self) -> float:
        """The mean, or NaN if X is no number."""
        return self.moment(1)

    def var(self) -> float:
        """The variance, or NaN if X is no number."""
        return float(self._expect(lambda x: (x - self.mean()) ** 2))

    def std(self) -> float:
        """The standard deviation, or NaN if X is no number."""
        return math.sqrt(self.var())

    def __getattr__(self, name: str) -> Any:
        if name in ("cdf", "sf", "ppf", "isf", "decay_rate"):
            raise _NoOrder(f"{name} needs whole numbers, but {self._name} takes {list(self._labels)!r:.80}; use pmf")
        raise AttributeError(name)

    def __repr__(self) -> str:
        return f"Marginal({self._name})"


class _NoOrder(InvalidInputError, AttributeError):
    """Labels have no tails."""


def tabulated(
    source: Source,
    name: str,
    position: int | None,
    values: list[Any],
    chances: Callable[[float], Estimate],
    missing: float,
) -> Marginal | LabelMarginal:
    """The marginal that has these values on some parts of the state space. Parts of chance ``missing`` are unknown."""
    labels = list(dict.fromkeys(values))
    whole = all(map(is_whole, labels))
    number = {label: k for k, label in enumerate(sorted(labels) if whole else labels)}
    by_label = partial(_by_label, chances, np.array([number[value] for value in values]), len(number))
    if not whole:
        return LabelMarginal(source, name, position, number, by_label)
    support = np.array(list(number), np.int64)
    bounds = float(support[0]), math.inf if missing else float(support[-1])
    return Marginal(Table(source, support, by_label, missing + source.slack, bounds), name, position)


def _by_label(chances: Callable[[float], Estimate], groups: Array, count: int, floor: float) -> Estimate:
    return gathered(chances(floor), groups, count)
