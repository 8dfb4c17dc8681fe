"""Which values the counters can reach by going round the cycles of the phases."""

import math

import numpy as np

from qtoeplitz._base import Array


def lattice_periods(source: Array, target: Array, step: Array) -> tuple[list[int], Array]:
    """For each axis the least d such that d units along it are a sum of the graph's cycles, or 1; and the cycles."""
    axes, moves = step.shape[1], set(zip(source.tolist(), target.tolist(), map(tuple, step.tolist()), strict=True))
    links: dict[int, list[tuple[int, tuple[int, ...]]]] = {}
    for a, b, change in moves:
        links.setdefault(a, []).append((b, change))
        links.setdefault(b, []).append((a, tuple(-x for x in change)))
    places: dict[int, tuple[int, ...]] = {}
    for root in links:
        queue = [] if root in places else [root]
        places.setdefault(root, (0,) * axes)
        for a in queue:
            for b, change in links[a]:
                if b not in places:
                    places[b] = tuple(x + y for x, y in zip(places[a], change, strict=True))
                    queue.append(b)
    cycles = {tuple(x + y - z for x, y, z in zip(places[a], change, places[b], strict=True)) for a, b, change in moves}
    periods = []
    for axis in range(axes):
        if any(abs(cycle[axis]) == 1 and cycle.count(0) == axes - 1 for cycle in cycles):
            periods.append(1)
            continue
        rows = [list(cycle) for cycle in cycles]
        for other in set(range(axes)) - {axis}:
            pivot, cleared = [0] * axes, []
            for row in rows:
                while row[other]:  # Euclid's algorithm on this column
                    times = pivot[other] // row[other]
                    pivot, row = row, [x - times * y for x, y in zip(pivot, row, strict=True)]
                cleared.append(row)
            rows = cleared
        periods.append(math.gcd(*(row[axis] for row in rows)) or 1)
    return periods, np.array(list(cycles), float).reshape(-1, axes)
