"""Points at which to test a fit of a function of many coordinates: those next to the comparisons that it makes.

Random points seldom fall near a comparison of several coordinates, as in ``a + b >= 20``. A train of too low a rank
would pass them all. So each such comparison gets many points, on the sides of the comparisons that led to it.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from qtoeplitz._base import Array

from .._model import Axis
from .._tracing import Trace

#: The most points on each side of a comparison of several axes. The more comparisons there are, the fewer each gets.
_NEAR = 200
#: Points are moved towards a comparison in at most so many passes.
_PASSES = 12
#: If tracing cannot follow two axes with more values than the first number, so many points look for their thresholds.
_WIDE, _BLIND = 16, 2000
#: If there are just two such axes, so many of their first values are tried in every combination.
_SQUARE = 100


def _is_range(axis: Axis) -> bool:
    """Whether the values are consecutive integers."""
    return axis.is_counter or all(type(x) is int and x - k == axis.values[0] for k, x in enumerate(axis.values))


def _at_all_scales(sizes: Array, count: int, rng: np.random.Generator) -> Array:
    """Places on some axes. Each row has a scale of its own, and the small scales are the most frequent."""
    return (sizes * rng.random((count, len(sizes))) * rng.random((count, 1)) ** 2).astype(int)


def _on_side(points: Array, slopes: Array, offset: float, holds: bool, sizes: Array, rng: np.random.Generator) -> Array:
    """Some points, moved to random places at which ``point @ slopes + offset >= 0`` just ``holds``, or just fails."""
    own, points = np.flatnonzero(slopes), points.copy()
    places, slopes = _at_all_scales(sizes[own], len(points), rng), slopes[own]
    goals = (rng.integers(np.abs(slopes).max(), size=len(points)) + 0.5) * (1 if holds else -1) - 0.5 - offset
    for step in range(_PASSES):  # the first passes share what is missing among the axes, and the rest give it to one
        if not (missing := goals - places @ slopes).any():
            break
        shares = rng.dirichlet(np.ones(len(own)), len(points))
        shares = shares if 2 * step < _PASSES else shares == shares.max(axis=1, keepdims=True)
        places = (places + np.rint(shares * missing[:, None] / slopes)).clip(0, sizes[own] - 1)
    points[:, own] = places
    return points


def near_thresholds(
    call: Callable[[Trace, list[Any]], Any], axes: Sequence[Axis], starts: Array, usual: Array, most: int, single: bool
) -> Iterator[Array]:
    """Places on the axes, from at most so many traced calls. Those begin at the ``starts``.

    ``call`` takes a trace and the value on each axis. The axes that a comparison leaves free are as in the ``usual``
    points. Comparisons of one axis are left out, unless they are wanted as ``single``.
    """
    traced, sizes = [j for j, axis in enumerate(axes) if _is_range(axis)], np.array([len(a.values) for a in axes])
    rng, firsts = np.random.default_rng(0), [axes[j].values[0] for j in traced]
    queue, seen, hidden = [(point, usual[:_NEAR]) for point in starts], set[Any](), set[int]()
    for (point, similar), _ in zip(queue, range(most if traced else 0), strict=False):
        trace, state = Trace(len(traced)), [axis.values[k] for axis, k in zip(axes, point.tolist(), strict=True)]
        for number, j in enumerate(traced):
            state[j] = trace.variable(number, state[j])
        try:
            with np.errstate(all="ignore"):
                call(trace, state)
        except Exception:
            hidden.update(traced)
        looked_up = (number for record in trace.hashes for number in record.number.axes())
        hidden.update(traced[number] for number in (*trace.pins, *looked_up))
        for line in (line for line in trace.constraints if line not in seen):
            seen.add(line)
            (slopes := np.zeros(len(axes)))[traced], own = line[:-1], np.flatnonzero(line[:-1])
            if len(own) > 1:
                points, offset = similar[: max(8 * _NEAR // len(seen), 2)].copy(), line[-1] + slopes[traced] @ firsts
                points[::2] = point
                for holds in (False, True):
                    found = _on_side(points, slopes, offset, holds, sizes, rng)
                    queue.append((found[0], found))
                    yield found
            elif len(own) and single:
                edge, top = -line[-1] // line[own[0]] - firsts[own[0]], sizes[traced[own[0]]] - 1
                for place in (min(max(edge + step, 0), top) for step in (-1, 0, 1)):
                    queue.append((np.where(slopes, place, point), np.where(slopes, place, similar)))
                    yield queue[-1][0]
    if len(wide := [j for j in sorted(hidden) if sizes[j] > _WIDE]) > 1:
        yield _at_all_scales(sizes, _BLIND, rng)
    if len(wide) == 2:
        square = np.indices(sizes[wide].clip(max=_SQUARE).tolist()).reshape(2, -1).T
        (points := np.tile(starts[0], (len(square), 1)))[:, wide] = square
        yield points
