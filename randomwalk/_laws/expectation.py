"""The expectation of any function of the state, summed over a growing window."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qtoeplitz._base import Array, ConvergenceError, InvalidInputError, TooLargeError, as_array

#: The most states that are summed: about a minute's work.
_MAX_STATES = 2**25
#: The sum stops when what it leaves out is estimated below this share of it.
_NEGLIGIBLE = 1e-12
_TILE = 2**18


def _tiles(old: tuple[int, int], new: tuple[int, int]) -> Iterator[list[Array]]:
    """The states that the new window adds to the old, in rectangles."""
    for top, bottom, left, right in ((0, old[0], old[1], new[1]), (old[0], new[0], 0, new[1])):
        width = max(min(right - left, _TILE // min(bottom - top or 1, 2**9)), 1)
        height = _TILE // width
        for m, n in itertools.product(range(top, bottom, height), range(left, right, width)):
            rows, columns = np.arange(m, min(m + height, bottom)), np.arange(n, min(n + width, right))
            yield list(np.meshgrid(rows, columns, indexing="ij"))


def expectation(
    f: Callable[[Array, Array], Any],
    pmf: Callable[[Array, Array], Array],
    extent: Callable[[float], tuple[int, int]],
    resolution: float,
) -> Any:
    """Sum f times pmf. ``extent(p)`` is a window that leaves out a tail of p along each axis."""
    if not callable(f):
        raise InvalidInputError(f"f must be a function of (m, n), not {f!r:.80}")
    total, gross, mass, previous = 0.0, 0.0, 0.0, 0.0
    window, digits = (0, 0), 7.0
    while True:  # ``digits`` grows on each pass, until the tail is below the resolution
        tail = max(10.0**-digits, resolution)
        rows, columns = extent(tail)
        grown = max(rows, window[0] + 1), max(columns, window[1] + 1)
        if max(grown) * min(grown) > _MAX_STATES:
            raise TooLargeError(
                f"the expectation needs a window of {grown[0]:,} by {grown[1]:,} states, and the limit is "
                f"{_MAX_STATES:,}; use moment, pgf or marginal, which need none"
            )
        if digits < 14 and window == (0, 0) and rows * columns > _MAX_STATES / 4:
            digits = 14.0  # the last window is four times the first: refuse before the work, not after
            continue
        shell = 0.0
        for m, n in _tiles(window, grown):
            values = _evaluate(f, m, n)
            used = values != 0
            probabilities = pmf(m[used], n[used])
            total += values[used] @ probabilities
            shell += float(np.abs(values[used]) @ probabilities)
            mass += float(probabilities.sum())
        gross += shell
        # Shells shrink geometrically; and where f is mostly zero, the tail must be small beside the rest.
        remainder = shell * min(shell / previous, 1) if previous else shell
        if remainder <= _NEGLIGIBLE * gross and tail <= 1.01 * _NEGLIGIBLE * mass:
            return total
        if tail <= resolution:
            if remainder > 1e-6 * gross and shell > 1e6 * resolution:
                raise ConvergenceError(
                    f"the expectation has not settled on a window of {grown[0]:,} by {grown[1]:,} states, whose "
                    f"last shell adds {shell:.1e}; f may grow faster than the probabilities decay"
                )
            return total
        window, previous, digits = grown, shell, digits + max(3.5, digits / 4)


def _evaluate(f: Callable[[Array, Array], Any], m: Array, n: Array) -> Array:
    # Floats come first, since machine integers overflow without a sign. Python's own cannot.
    with np.errstate(all="ignore"):
        try:
            values = f(m.astype(float), n.astype(float))
        except (TypeError, ValueError, IndexError):  # it indexes with the state, or takes only numbers
            values = [f(*state) for state in zip(m.ravel().tolist(), n.ravel().tolist(), strict=True)]
            values = as_array(values, "the result of f").reshape(*m.shape, *np.shape(values[0]))
    values = as_array(values, "the result of f")
    if values.shape not in ((), m.shape):
        raise InvalidInputError(f"f must give one number a state, but its result has shape {values.shape}")
    return np.broadcast_to(values, m.shape)
