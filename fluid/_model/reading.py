"""The thresholds of a fluid queue, and its generators and rates by regime, as users give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qtoeplitz import QT, InvalidInputError, TooLargeError
from qtoeplitz._base import Array
from qtoeplitz._inputs import Phases, aligned, as_array
from qtoeplitz._resources import check_entries
from qtoeplitz.finite._inputs import as_chain, as_per_phase

#: Each regime takes a few milliseconds however small it is, and keeps at least this many matrices.
_MAX_THRESHOLDS, _MATRICES = 10_000, 8


def as_edges(thresholds: Any, buffer: float) -> Array:
    """Zero, the thresholds and the buffer, in increasing order."""
    levels = np.atleast_1d(as_array(thresholds, "thresholds", real=True))
    if levels.ndim > 1:
        raise InvalidInputError(f"thresholds must be a list of levels, but its shape is {levels.shape}")
    if len(levels) > _MAX_THRESHOLDS:
        raise TooLargeError(f"there are {len(levels):,} thresholds; the limit is {_MAX_THRESHOLDS:,}")
    if len(faults := np.flatnonzero(np.diff(levels) <= 0)):
        first, second = levels[faults[0] :][:2]
        raise InvalidInputError(f"thresholds must increase strictly, but {first:g} is followed by {second:g}")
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


def as_regimes(generator: Any, rates: Any, count: int, row_tol: Any) -> tuple[Array, Array]:
    """One generator, or one for each of ``count`` regimes; and a row of rates for each."""
    phases, each = Phases(), _axes(generator) > 2
    regimes = f"{count - 1} threshold{'s' * (count != 2)} make{'s' * (count == 2)} {count} regime{'s' * (count != 1)}"
    if each and len(generator) != count:
        raise InvalidInputError(f"{regimes}, so give one generator or {count}, not {len(generator)}")
    named = {f"generator[{k}]": value for k, value in enumerate(generator)} if each else {"generator": generator}
    generators = [as_chain(value, name, phases, None, row_tol) for name, value in named.items()]
    size = len(generators[0])
    for name, matrix in zip(named, generators, strict=True):
        if len(matrix) != size:
            raise InvalidInputError(f"{name} has {len(matrix)} phases and generator[0] has {size}; they must be alike")
    check_entries(_MATRICES * count * size if count > 1 else 1, size, "the strips of all the regimes")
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
