"""A law that a user gives as the start of a chain: a dict of probabilities, or a distribution of `scipy.stats`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError, TooLargeError
from qtoeplitz._base import Array
from qtoeplitz._inputs import as_array

from .._calls import Coding, as_state, parameters
from .._listing import Decoded, ListedFrame
from .._model import Values
from .._sums import TabledSource
from .law import ChainLaw

#: A distribution is listed down to tails of the first size; once it has many values, down to the second.
_TAIL, _ROUGH_TAIL, _MANY = 1e-100, 1e-26, 4000
_MAX_VALUES = 2**20
#: Probabilities must add up to 1 within this.
_ROUNDING = 1e-6


def given_law(start: Any, moves: Callable[..., Any]) -> ChainLaw | None:
    """The law of a dict or of a distribution, and None for anything else."""
    if isinstance(start, Mapping):
        states, chances, missing = [*map(as_state, start)], as_array(list(start.values()), "the values of start"), 0.0
    elif hasattr(start, "pmf") or hasattr(start, "pdf"):
        states, chances, missing = _listed(start)
    else:
        return None
    if chances.ndim != 1 or chances.dtype.kind == "c" or (chances < 0).any():
        raise InvalidInputError("start must give each state one probability, which is not negative")
    if not abs((total := math.fsum(chances)) + missing - 1) <= _ROUNDING:
        raise InvalidInputError(f"the probabilities of start add up to {total:.9g}, not to 1")
    if len({*map(len, states)}) > 1:
        raise InvalidInputError("the states of start must all have the same number of coordinates")
    coding = Coding(names := parameters(moves, len(states[0]), "moves"))
    rows, where = np.unique(coding.encode(states)[chances > 0], axis=0, return_inverse=True)
    law = np.bincount(where.ravel(), chances[chances > 0]) / (total + missing)
    source = TabledSource(law, np.zeros(len(law)), missing, [0] if missing else [], 1e-6)
    return ChainLaw("listed", ListedFrame(names, Decoded(coding, rows), ()), source)


def _listed(law: Any) -> tuple[list[Values], Array, float]:
    """The values of a distribution with their probabilities, and what its tails hold beyond them."""
    try:
        middle = np.asarray(law.ppf(0.5) if hasattr(law, "ppf") else law.icdf(0.5), float)
    except TypeError:
        raise InvalidInputError("start must be a frozen distribution: give its parameters, as in poisson(3)") from None
    if middle.ndim or not np.isfinite(middle):
        raise InvalidInputError("start must be one distribution, with valid parameters")
    if not (hasattr(law, "pmf") and law.pmf(middle) > 0 and middle % 1 == 0):
        raise InvalidInputError("start must be a distribution on the integers; give any other as a dict")
    tail, (low, high) = getattr(law, "sf", None) or law.ccdf, law.support()
    for reach in 2 ** np.arange(3, _MAX_VALUES.bit_length()):
        values = np.arange(max(middle - reach, low), min(middle + reach, high) + 1).astype(np.int64)
        chances = np.asarray(law.pmf(values), float)
        # A tail that is found as 1 - cdf is lost in rounding, and the last value then stands for it.
        ends = (law.cdf(values[0] - 1), chances[0], values[0] > low), (tail(values[-1]), chances[-1], values[-1] < high)
        missing = sum(
            float(beyond if beyond > 1e-13 else max(beyond * (beyond < 1e6 * last), last))
            for beyond, last, is_cut in ends
            if is_cut
        )
        if missing <= (_TAIL if len(values) < _MANY else _ROUGH_TAIL):
            break
    if missing > 1e-9:
        raise TooLargeError(
            f"start has {missing:.1e} of its probability beyond {len(values):,} values, the limit; give a "
            "truncated law as a dict"
        )
    return [(x,) for x in values.tolist()], chances, missing
