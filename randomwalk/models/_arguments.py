"""The rates of ready-made models, checked and put in one order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._inputs import as_array, as_number, as_vector, check_nonnegative

#: How many queues a ready-made chain may have.
QUEUES = range(2, 101)


def as_rate(value: Any, name: str) -> float:
    rate = as_number(value, name)
    check_nonnegative(np.array(rate), name)
    return rate


def as_pair(value: Any, name: str, *, probabilities: bool = False) -> list[float]:
    pair = as_vector(value, name, 2)
    check_nonnegative(pair, name)
    if probabilities and pair.max() > 1:
        raise InvalidInputError(f"{name} must be probabilities, but one is {pair.max():g}")
    return pair.tolist()


def _labels(value: Any, axis: str = "index") -> list[Any] | None:
    """The labels of a pandas object along an axis. Those of a list are a method."""
    labels = getattr(value, axis, None)
    return None if labels is None or callable(labels) or len(labels) < 2 else list(labels)


def _places(labels: list[Any], order: list[Any] | None, name: str) -> list[int]:
    """Where each label of an order stands. Unrelated labels, or mere positions, say nothing."""
    positions = list(range(len(labels)))
    if order is None or labels == order or len(labels) != len(order):
        return positions
    if len(set(labels)) == len(labels) and set(labels) == set(order):
        return [labels.index(label) for label in order]
    if any(x in order and x != y for x, y in zip(labels, order, strict=True)) and positions not in (labels, order):
        raise InvalidInputError(f"{name} has the labels {labels!a}, which do not match {order!a}; use the same ones")
    return positions


def aligned(**arguments: Any) -> list[Any]:
    """The arguments, with labelled ones in one order: that of a table's rows, or else of the first with labels."""
    tables = [value for value in arguments.values() if _labels(value) and _labels(value, "columns")]
    orders = [_labels(table, axis) for table in tables for axis in ("index", "columns")]
    orders += map(_labels, arguments.values())
    found = []
    for name, value in arguments.items():
        for position, axis in enumerate(("index", "columns")):
            labels = _labels(arguments[name], axis)
            order = next((order for order in orders if labels and order and set(order) & set(labels)), None)
            if labels is not None:
                value = np.take(np.asarray(value), _places(labels, order, name), position)
        found.append(value)
    return found


def as_rates(value: Any, name: str, sizes: Sequence[int] = QUEUES) -> tuple[float, ...]:
    """One rate for each queue."""
    rates = _one_each(as_array(value, name, real=True), name, sizes)
    check_nonnegative(rates, name)
    return tuple(rates.tolist())


def as_limits(value: Any, name: str, size: int) -> tuple[float, ...]:
    """One whole number from 1 on, or infinity, for each queue. None stands for infinity."""
    value = [None] * size if value is None else value
    value = [np.inf if x is None else x for x in value] if isinstance(value, list | tuple) else value
    limits = _one_each(as_array(value, name, real=True, infinite=True), name, (size,))
    if (limits < 1).any() or (limits != np.floor(limits)).any():
        raise InvalidInputError(f"{name} must be whole numbers from 1 on, or np.inf, not {limits.tolist()}")
    return tuple(x if x == np.inf else int(x) for x in limits.tolist())


def _one_each(array: Any, name: str, sizes: Sequence[int]) -> Any:
    if array.size not in sizes or array.size != max(array.shape):
        wanted = f"from {sizes[0]} to {sizes[-1]}" if sizes[1:] else sizes[0]
        raise InvalidInputError(f"{name} needs {wanted} numbers, one for each queue, but its shape is {array.shape}")
    return array.ravel()
