"""Sums over a region with slanted sides in three counters or more.

One counter is summed in closed form between its two bounds. The others are listed, as far as they matter.
"""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array

from .._sums import MatrixGeometric, Weights
from .._tracing import Polynomial, Region
from .basis import Basis
from .levels import Levels

#: Pairs of a tail probability and a number of products. Counters are listed up to the first tail that costs no more.
_TAILS_AND_COSTS = ((1e-40, 1e6), (1e-24, 1e7), (1e-17, 1e8), (1e-14, 1e9), (1e-11, 1e10))
_CHUNK = 2**21
_FAR = 2**50


class Boxes(Protocol):
    """A law that can sum over boxes, as a `Solution` can."""

    levels: Levels
    bases: list[Basis]
    shape: tuple[int, ...]

    @property
    def rounding(self) -> float: ...

    @property
    def tails(self) -> tuple[Array, Array]: ...

    def box(
        self, phase: int, low: list[int], high: list[float], degrees: tuple[int, ...], c: float
    ) -> tuple[float, float]: ...


def slanted_sums(
    solution: Boxes, phase: int, low: list[int], high: list[float], slanted: Region, terms: Polynomial
) -> Iterator[tuple[float, float]]:
    """Parts of the sum of a polynomial over a box, less what some constraints cut off, each with its error."""
    sides, low, high = np.array(slanted, object), list(low), list(high)
    for side in slanted:
        if max(side[:-1]) <= 0:
            room = side[-1] + sum(a * x for a, x in zip(side, low, strict=False))
            high = [min(top, x + room // -a) if a else top for a, x, top in zip(side, low, high, strict=False)]
    if any(x > top for x, top in zip(low, high, strict=True)):
        return
    if sides[:, :-1].min() >= 0:  # from some value of a counter on, nothing is cut off
        lacking = -(sides[:, :-1] @ low + sides[:, -1])
        for axis in np.flatnonzero(sides[:, :-1].min(axis=0) > 0).tolist():
            if (first := low[axis] + max(*-(-lacking // sides[:, axis]), 0)) <= high[axis]:
                yield from (solution.box(phase, _with(low, axis, first), high, p, c) for p, c in terms.items())
                if first == low[axis]:
                    return
                high[axis] = first - 1
    inner, tops = _windows(solution, low, high)
    for axis, top in enumerate(tops):
        if top < high[axis]:
            beyond = (solution.box(phase, _with(low, axis, int(top) + 1), high, p, c) for p, c in terms.items())
            yield 0.0, sum(abs(value) + error for value, error in beyond)
    if all(x <= top for x, top in zip(low, tops, strict=True)):
        yield _listed_sum(solution, phase, low, tops, inner, sides.clip(-_FAR, _FAR).astype(int), terms)


def _with(values: list[int], axis: int, value: int) -> list[int]:
    return [*values[:axis], value, *values[axis + 1 :]]


def _windows(solution: Boxes, low: list[int], high: list[float]) -> tuple[int, list[float]]:
    """The counter that is not listed, and the last value of each."""
    values, tails = solution.tails
    widths = [math.prod(solution.shape[1:]), *solution.shape[1:]]
    for tail, most in _TAILS_AND_COSTS:
        tops = [
            min(top, values[(row > tail).sum().clip(max=len(row) - 1)]) for top, row in zip(high, tails, strict=True)
        ]
        spans = [float(max(top - x + 1, 1)) for x, top in zip(low, tops, strict=True)]
        costs = [math.prod(spans) / span * width for span, width in zip(spans, widths, strict=True)]
        if min(costs) <= most:
            inner = costs.index(min(costs))
            return inner, [*tops[:inner], high[inner], *tops[inner + 1 :]]
    raise TooLargeError(
        f"this function compares counters with each other, over about {' by '.join(f'{x:,.0f}' for x in spans)} "
        "states, which are too many; ask for the mean of a linear function, or for one counter's law"
    )


def _tail_sums(sequence: MatrixGeometric, first: int, last: int, degree: int) -> Array:
    """For each k from ``first`` to ``last``, the sum of j**degree times vector j over j ≥ k."""
    k = np.arange(first, last + 1)
    if not degree:
        return sequence.summed.at(k)
    rest = sequence.sums(Weights(k[-1:] + 1, False, degree))[0]
    return rest + (sequence.at(k) * k[:, None].astype(float) ** degree)[::-1].cumsum(axis=0)[::-1]


def _listed_sum(
    solution: Boxes, phase: int, low: list[int], high: list[float], inner: int, sides: Array, terms: Polynomial
) -> tuple[float, float]:
    sequences = [solution.levels.rows, *(basis.columns for basis in solution.bases)]
    outer = [axis for axis in range(len(low)) if axis != inner]
    values = {axis: np.arange(low[axis], int(high[axis]) + 1) for axis in outer}
    columns = {axis: sequences[axis].at(values[axis]) for axis in outer if axis}
    size, first, total, least = math.prod(solution.shape[1:]), outer[0], 0.0, _FAR
    own = slice(phase * size, (phase + 1) * size)
    count = math.prod(map(len, values.values())) * (solution.shape[inner] if inner else size)
    for part in np.array_split(np.arange(len(values[first])), min(1 + count // _CHUNK, len(values[first]))):
        grid = dict(zip(outer, np.ix_(values[first][part], *(values[axis] for axis in outer[1:])), strict=True))
        shape = np.broadcast_shapes(*(x.shape for x in grid.values()))
        # The inner counter runs from ``start`` to just short of ``stop``.
        start, stop = np.full(shape, low[inner]), np.full(shape, int(min(high[inner] + 1, _FAR)))
        for side in sides:
            room, slope = side[-1] + sum(side[axis] * grid[axis] for axis in outer), side[inner]
            start = np.maximum(start, -(room // slope)) if slope > 0 else start
            stop = np.minimum(stop, room // -slope + 1 if slope < 0 else np.where((room >= 0) | (slope > 0), _FAR, 0))
        if not (kept := start < stop).any():
            continue
        if inner:
            vectors = sequences[0].at(values[0][part])[:, own].reshape(-1, *solution.shape[1:])
            for axis in outer[1:]:
                vectors = np.moveaxis(np.tensordot(vectors, columns[axis], (axis, 1)), -1, axis)
            vectors = np.moveaxis(vectors, inner, -1)[kept]
        else:
            places = np.nonzero(kept)
            vectors = columns[first][part[places[0]]]
            for axis, place in zip(outer[1:], places[1:], strict=True):
                vectors = (vectors[:, :, None] * columns[axis][place, None]).reshape(len(place), -1)
        for ends, sign in ((start[kept], 1), (stop[kept], -1)):
            if (near := ends < _FAR).any():
                lowest, chosen, ends = ends.min(), vectors if near.all() else vectors[near], ends[near]
                least = min(least, lowest)
                for degree in {p[inner] for p in terms}:
                    table = _tail_sums(sequences[inner], lowest, ends.max(), degree)[:, slice(None) if inner else own]
                    factor = np.zeros(shape)
                    for p, c in terms.items():
                        if p[inner] == degree:
                            factor += c * math.prod(grid[axis].astype(float) ** p[axis] for axis in outer if p[axis])
                    total += sign * factor[kept][near] @ np.einsum("ij,ij->i", chosen, table[ends - lowest])
    if least == _FAR:
        return 0.0, 0.0
    # The absolute error is at most that of the box around the region. The relative one applies to the sum itself.
    boxes = [solution.box(phase, _with(low, inner, int(least)), high, p, c) for p, c in terms.items()]
    return total, sum(
        max(error - solution.rounding * abs(value), 0) for value, error in boxes
    ) + solution.rounding * abs(total)
