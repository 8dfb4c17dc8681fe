"""The law of a coordinate, or of a function of the state, from a table of its values: numbers or labels."""

import math
from collections.abc import Callable, Hashable, Iterator, MappingView
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import Array
from qtoeplitz._inputs import broadcast

from .._model import FARTHEST, Frame, as_floats
from .._sums import LOG_UNDERFLOW, Estimate, OnDemand, Source, Versions, gathered
from .marginal import Marginal
from .real import NoOrder, RealMarginal
from .variables import Compared, Refined, Table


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
    """The law of a coordinate, or of a function of the state, whose values are not all numbers."""

    _source: Source
    _name: str
    axis: int | None
    _labels: dict[Any, int]
    _chances: Callable[[float], Estimate]
    _solves: "OnDemand[LabelMarginal] | None" = None

    def _estimate(self, labels: Array, floor: float) -> Estimate:
        index = np.array([self._labels.get(label, -1) for label in labels], int)
        found = self._chances(floor).take(index).plus(Estimate.of(0.0 * index, np.full(len(index), self._source.slack)))
        return found.masked(index >= 0)

    def _masses(self, k: Any, log: bool) -> Any:
        labels = as_labels(k)
        question = partial(LabelMarginal._estimate, labels=labels.ravel(), floor=-np.inf if log else 0.0)
        found = self._solves.ask(question, -np.inf if log else LOG_UNDERFLOW) if self._solves else question(self)
        self._source.warn_if_inaccurate(found, f"a probability of {self._name}", log)
        return (found.log_value() if log else found.plain()[0].clip(0, 1)).reshape(labels.shape)[()]

    def pmf(self, k: Any) -> Any:
        """The probability of a label, or of each in a list."""
        return self._masses(k, False)

    def logpmf(self, k: Any) -> Any:
        """The logarithm of `pmf`."""
        return self._masses(k, True)

    def moment(self, order: int) -> float:
        """NaN, as X is not a number; but 1 for the order 0."""
        return math.nan**order

    def mean(self) -> float:
        """NaN, as X is not a number."""
        return math.nan

    var = std = mean

    def __getattr__(self, name: str) -> Any:
        if name in ("cdf", "sf", "logsf", "ppf", "isf", "median", "interval", "rvs", "decay_rate"):
            raise NoOrder(f"{name} needs numbers, but {self._name} takes {list(self._labels)!r:.80}; use pmf")
        raise AttributeError(name)

    def __repr__(self) -> str:
        return f"Marginal({self._name})"


def tabulated(
    source: Source,
    name: str,
    position: int | None,
    values: Any,
    chances: Callable[[float], Estimate] | Versions,
    missing: float,
    far_values: Callable[[], Array],
) -> Marginal | LabelMarginal:
    """The marginal that has these values on some parts of the state space.

    Parts of chance ``missing`` are unknown, but for some ``far_values``.
    """
    numbers = values if isinstance(values, np.ndarray) and values.dtype.kind != "O" else as_floats([*values])
    if numbers.dtype.kind == "c" or np.isnan(numbers).any():
        labels = {label: k for k, label in enumerate(dict.fromkeys(values))}
        groups = np.array([*map(labels.__getitem__, values)])
        return LabelMarginal(source, name, position, labels, partial(_by_label, chances, groups, len(labels)))
    support, groups = np.unique(numbers, return_inverse=True)
    kind = RealMarginal
    if np.abs(1.0 * support).max() < FARTHEST and not (support % 1).any():
        support, kind = support.astype(np.int64), Marginal  # type: ignore[assignment]
    lower = position in source.goes_lower or (position is None and source.goes_lower)
    top = math.inf if missing and position is None else source.top(position) if missing else -math.inf
    bottom = float(min(support[0], 0) if lower else support[0])
    if missing and (least := far_values().min(initial=bottom)) < bottom:
        bottom = 0.0 if least >= 0 else -math.inf
    bounds = bottom, max(float(support[-1]), top)
    if isinstance(chances, Versions):
        return kind(Compared(source, support, chances.grouped(groups, len(support)), bounds), name, position)
    by_label = partial(_by_label, chances, groups, len(support))
    return kind(Table(source, support, by_label, max(missing, source.slack), bounds), name, position)


def on_demand(frame: Frame, source: Source, make: Callable[[Frame, Source], Any]) -> Marginal | LabelMarginal:
    """The marginal that ``make`` builds, which turns to a better solve for a value that needs one."""
    solves = OnDemand(frame, source, make)
    if source.aim == math.inf:
        return solves.first
    if isinstance(solves.first, LabelMarginal):
        return replace(solves.first, _solves=solves)
    return replace(solves.first, _variable=Refined(solves))


def _by_label(chances: Callable[[float], Estimate] | Versions, groups: Array, count: int, floor: float) -> Estimate:
    if isinstance(chances, Versions):
        return chances.judge(chances.grouped(groups, count).dense())
    return gathered(chances(floor), groups, count)
