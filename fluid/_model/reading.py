"""Thresholds, generators and rates by regime, and starting phases, as users give them."""

from collections.abc import Mapping
from copy import copy
from numbers import Integral
from typing import Any

import numpy as np

from qtoeplitz import QT, InvalidInputError, TooLargeError
from qtoeplitz._base import Array
from qtoeplitz._inputs import Phases, aligned, as_array, check_nonnegative
from qtoeplitz._resources import check_entries
from qtoeplitz.finite._inputs import as_chain, as_per_phase

#: Each regime takes a few milliseconds however small it is, and keeps at least this many matrices.
_MAX_THRESHOLDS, _MATRICES = 10_000, 8
#: Probabilities of a starting phase may miss a sum of one by this much, as those in single precision do.
_SUM_ROUNDING = 1e-6


def as_edges(thresholds: Any, buffer: float) -> Array:
    """Zero, the thresholds and the buffer, in increasing order."""
    levels = np.atleast_1d(as_array(thresholds, "thresholds", real=True))
    if levels.ndim > 1:
        raise InvalidInputError(f"thresholds must be a list of levels, but its shape is {levels.shape}")
    if len(levels) > _MAX_THRESHOLDS:
        raise TooLargeError(
            f"there are {len(levels):,} thresholds, and the limit is {_MAX_THRESHOLDS:,}; merge neighbouring regimes"
        )
    if len(faults := np.flatnonzero(np.diff(levels) <= 0)):
        first, second = levels[faults[0] :][:2]
        raise InvalidInputError(
            f"thresholds must increase strictly, but {first:g} is followed by {second:g}; sort them, with the rows of "
            "rates, and leave out a regime with no width"
        )
    if len(outside := levels[(levels <= 0) | (levels >= buffer)]):
        raise InvalidInputError(
            f"thresholds must lie strictly between 0 and the buffer {buffer:g}, but one is {outside[0]:g}; "
            "leave it out, with the regime beyond it"
        )
    return np.concatenate([[0], levels, [buffer]])


def _axes(value: Any) -> int:
    """How many axes an array-like has, judged by its first items."""
    for depth in range(4):
        if isinstance(value, Mapping):
            return depth + 1
        if not isinstance(value, list | tuple):
            return depth + getattr(value, "ndim", 2 * isinstance(value, QT))
        if not value:
            return depth + 1
        value = value[0]
    return 4


def as_regimes(generator: Any, rates: Any, count: int, row_tol: Any, phases: Phases) -> tuple[Array, Array]:
    """One generator, or one for each of ``count`` regimes; and a row of rates for each."""
    each = _axes(generator) > 2
    regimes = f"{count - 1} threshold{'s' * (count != 2)} make{'s' * (count == 2)} {count} regime{'s' * (count != 1)}"
    if each and len(generator) != count:
        raise InvalidInputError(f"{regimes}, so give one generator or {count}, not {len(generator)}")
    named = {f"generator[{k}]": value for k, value in enumerate(generator)} if each else {"generator": generator}
    generators = [as_chain(value, name, phases, None, row_tol) for name, value in named.items()]
    size = len(generators[0])
    for name, matrix in zip(named, generators, strict=True):
        if len(matrix) != size:
            raise InvalidInputError(
                f"{name} has {len(matrix)} phases and generator[0] has {size}; give every regime the same phases"
            )
    check_entries(_MATRICES * count * size if count > 1 else 1, size, "the matrices for these thresholds and phases")
    if count == 1 and _axes(rates) < 3 and not (_axes(rates) == 2 and np.shape(rates)[0] == 1):
        rows = [rates]
    elif _axes(rates) < 2:
        rows = [rates] * (count if each else 1)
    else:
        rows = aligned(rates, "rates", None, phases)
        rows = list(rows if isinstance(rows, list | tuple) else as_array(rows, "rates", real=True))
    if len(rows) != count:
        raise InvalidInputError(f"{regimes}, so rates needs {count} rows with a number for each phase, not {len(rows)}")
    table = np.array([as_per_phase(row, f"rates[{k}]", phases, size) for k, row in enumerate(rows)])
    return np.array(generators) if each else generators[0], table


def as_start(phase: Any, phases: Phases, size: int) -> Array:
    """The law of the first phase, from a label, an index or probabilities. A label comes before an index."""
    labels = phases.labels or []
    single = isinstance(phase, str) or not (isinstance(phase, Mapping) or hasattr(phase, "__len__"))
    if (single or isinstance(phase, tuple)) and phase in labels:
        return np.eye(1, size, labels.index(phase))[0]
    if single or getattr(phase, "ndim", 1) == 0:
        index = phase.item() if isinstance(phase, np.ndarray) else phase
        if isinstance(index, Integral) and not isinstance(index, bool) and 0 <= int(index) < size:
            return np.eye(1, size, int(index))[0]
        named = f"one of the labels {labels!r:.120}, " * bool(labels)
        raise InvalidInputError(
            f"phase must be {named}an integer from 0 to {size - 1} or a vector of {size} probabilities, not "
            f"{phase!r:.80}"
        )
    if isinstance(phase, Mapping) and set(phase) <= set(names := labels or range(size)):
        phase = [phase.get(name, 0) for name in names]
    start = as_per_phase(phase, "phase", copy(phases), size)
    check_nonnegative(start, "a probability in phase")
    if abs(start.sum() - 1) > _SUM_ROUNDING:
        raise InvalidInputError(
            f"the probabilities in phase must sum to 1, but they sum to {start.sum():.9g}; divide them by that"
        )
    return start / start.sum()
