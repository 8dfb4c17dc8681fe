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
    # Each row of the band is followed by ``width`` zeros, so entries up to twice as far from the diagonal can be read.
    band = np.zeros((size + 1, 3 * width + 1))
    rates = as_strided(band.ravel()[2 * width :], (size, size), (3 * width * band.itemsize, band.itemsize))
    for i, j in np.ndindex(c0 + 1, c1 + 1):
        m, n = np.ix_(np.arange(rows)[i : i + 1 if i < c0 else None], np.arange(columns)[j : j + 1 if j < c1 else None])
        for (s, t), rate in cells[i][j].items():
            target = np.minimum(m + s, 2 * rows - 2 - m - s) * columns + np.minimum(n + t, 2 * columns - 2 - n - t)
            rates[m * columns + n, target] += rate
    first = 0
    for k in range(size - 1, 0, -1):
        # In Crout's order, a state's row and column take in all the eliminated states at once.
        near, done = slice(max(k - width, 0), k), slice(k + 1, k + 1 + width)
        out, into = rates[k, near], rates[near, k]
        out += rates[k, done] @ rates[done, near]
        leaving = np.add.reduce(out)
        if leaving == 0:  # the states before this one are transient
            first = k
            break
        into[:] = (into + rates[near, done] @ rates[done, k]) / leaving
    law = np.zeros(size)
    law[first] = 1
    for k in range(first + 1, size):
        near = slice(max(k - width, 0), k)
        law[k] = law[near] @ rates[near, k]
    return (law / law.sum()).reshape(rows, columns)


def _cell(rng, family, steps):
    if family == "stiff":
        return {
            step: 10 ** rng.uniform(-6, 6) if rng.random() < 0.3 else 10 ** rng.uniform(-3, 3)
            for step in steps
            if rng.random() < 0.8
        }
    share = {"dense": 1.0, "sparse": 0.6, "outward": 0.8, "degenerate": 0.4}[family]
    draw = (lambda: float(rng.integers(1, 4))) if family == "degenerate" else rng.random
    return {step: draw() * (1 + 2 * (step[0] < 0) + 2 * (step[1] < 0)) for step in steps if rng.random() < share}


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


def random_compensation_walk(rng):
    """Draw walks with no step north, east or north-east inside, until one is stable."""
    for _ in range(10_000):
        interior = {step: rng.random() for step in STEPS if min(step) < 0 and (sum(step) == 0 or rng.random() < 0.6)}
        horizontal, vertical, origin = (
            {(s, t): 10 ** rng.uniform(-1.5, 0.5) for s, t in STEPS if s >= -m and t >= -n and rng.random() < 0.65}
            for m, n in ((1, 0), (0, 1), (0, 0))
        )
        if rng.random() < 0.15:  # as in the thesis's Example 4.1, this makes N large
            interior, vertical = {(-1, 1): 2, (1, -1): 1, (0, -1): rng.uniform(0.15, 0.5)}, {(1, -1): 1}
        walk = Walk(interior, horizontal, vertical, origin)
        leaves = any(t > 0 for _, t in horizontal) and any(s > 0 for s, _ in vertical)
        if len(interior) > 2 and leaves and origin and walk.stability():
            return walk
    raise RuntimeError("no stable walk")


def random_thick_walk(rng, both=False):
    """Draw walks with thick boundaries and long steps along one axis, or ``both``, until one is stable."""
    for _ in range(10_000):
        c0, c1, longest = (int(k) for k in rng.integers(1, 4, 3))
        first = int(rng.integers(2, 4)) if both else 1
        steps = [(s, t) for s in range(-first, first + 1) for t in range(-longest, longest + 1)]
        share = rng.uniform(0.1, 0.5) if both else 0.6

        def cell(m, n, steps=steps, share=share):
            kept = [(s, t) for s, t in steps if s >= -m and t >= -n and rng.random() < share]
            return {(s, t): rng.random() * (1 + 4 * (s < 0)) * (1 + 4 * (t < 0)) for s, t in kept}

        cells = [[cell(m, n) for n in range(c1 + 1)] for m in range(c0 + 1)]
        walk = Walk.from_function(lambda m, n, c=cells: c[min(m, len(c) - 1)][min(n, len(c[0]) - 1)], (c0, c1))
        falls = both or sum(s * rate for (s, _), rate in cells[-1][-1].items()) < 0
        if falls and all(any(s or t for s, t in c) for row in cells for c in row) and walk.stability():
            return walk.transposed() if rng.random() < 0.5 else walk
    raise RuntimeError("no stable walk")


def erlang_law(offered, servers, length=2000):
    """The law of the number of jobs in an M/M/c queue."""
    law = np.cumprod(np.append(1, offered / np.minimum(np.arange(1, length), servers)))
    return law / law.sum()
