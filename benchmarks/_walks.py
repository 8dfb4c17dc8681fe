"""Random walks, and their laws by an elimination on a box that shares no code with the library."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from randomwalk import Walk

FAMILIES = ("dense", "sparse", "stiff", "outward", "degenerate")
STEPS = [(s, t) for s in (-1, 0, 1) for t in (-1, 0, 1) if s or t]


def box_law(walk, rows, columns):
    """The law of the walk reflected at the edges of a box, by GTH elimination, which never subtracts."""
    c0, c1 = walk.boundary
    cells = [[walk.rates(m, n) for n in range(c1 + 1)] for m in range(c0 + 1)]
    reach = np.abs([(1, 1), *(step for row in cells for cell in row for step in cell)]).max(axis=0)
    width, size = int(reach[0] * columns + reach[1]), rows * columns
    band = np.zeros((size + 1, 2 * width + 1))
    rates = as_strided(band.ravel()[width:], (size, size), (2 * width * band.itemsize, band.itemsize))
    for m in range(rows):
        for n in range(columns):
            for (s, t), rate in cells[min(m, c0)][min(n, c1)].items():
                target = min(m + s, 2 * rows - 2 - m - s) * columns + min(n + t, 2 * columns - 2 - n - t)
                rates[m * columns + n, target] += rate
    first = 0
    for k in range(size - 1, 0, -1):
        near = slice(max(k - width, 0), k)
        leaving = rates[k, near].sum()
        if leaving == 0:  # the states before this one are transient
            first = k
            break
        rates[near, k] /= leaving
        rates[near, near] += rates[near, k, None] * rates[k, near]
    law = np.zeros(size)
    law[first] = 1
    for k in range(first + 1, size):
        near = slice(max(k - width, 0), k)
        law[k] = law[near] @ rates[near, k]
    return (law / law.sum()).reshape(rows, columns)


def converged_law(walk, small=50, large=70, agreement=2e-12):
    """The law on the smaller of two boxes, and the entries on which the two agree."""
    with np.errstate(all="ignore"):
        rough, law = box_law(walk, small, small), box_law(walk, large, large)[:small, :small]
        return law, (np.abs(rough - law) <= agreement * law) & (law > 1e-280)


def _cell(rng, family, steps):
    if family == "stiff":
        return {
            step: 10 ** rng.uniform(-6, 6) if rng.random() < 0.3 else 10 ** rng.uniform(-3, 3)
            for step in steps
            if rng.random() < 0.8
        }
    share = {"dense": 1.0, "sparse": 0.6, "outward": 0.8, "degenerate": 0.4}[family]
    draw = (lambda: float(rng.integers(1, 4))) if family == "degenerate" else rng.random
    return {step: draw() * (1 + (step[0] < 0) + (step[1] < 0)) for step in steps if rng.random() < share}


def random_walk(rng, family):
    """Draw nearest-neighbour walks of a family until one is stable."""
    for _ in range(10_000):
        cells = [
            _cell(rng, family, [(s, t) for s, t in STEPS if s >= -m and t >= -n])
            for m, n in ((1, 1), (1, 0), (0, 1), (0, 0))
        ]
        drift = [sum(step[axis] * rate for step, rate in cells[0].items()) for axis in (0, 1)]
        walk = Walk(*cells)
        if (family != "outward" or max(drift) > 0) and cells[3] and walk.stability():
            return walk
    raise RuntimeError(f"no stable walk of the family {family}")
