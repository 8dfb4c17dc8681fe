"""Random chains, and the law of any chain on a box by an elimination that shares no code with the library."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

FAMILIES = ("one counter", "phases", "thresholds", "diagonals", "long steps", "resets", "unsettled")


def listed(result):
    return result.items() if isinstance(result, dict) else [move[:2] for move in result]


def box_chain(moves, start, sides):
    """The states below ``sides``, a dict by coordinate, and their law by GTH. Moves past the box are dropped."""
    states, seen, edges = [start], {start}, []
    for state in states:
        for target, rate in listed(moves(*state)):
            target = target if isinstance(target, tuple) else (target,)
            if rate > 0 and all(target[axis] < side for axis, side in sides.items()):
                edges.append((state, target, rate))
                if target not in seen:
                    seen.add(target)
                    states.append(target)
    states.sort(key=lambda state: [state[axis] for axis in sides])
    number, size = {state: k for k, state in enumerate(states)}, len(states)
    i, j, rate = np.array([(number[a], number[b], rate) for a, b, rate in edges], float).T
    i, j = i.astype(int), j.astype(int)
    # Long moves down, as resets are, stay outside the band: each such target gets a column of its own.
    above = max(int((j - i).max()), 1)
    hubs = np.unique(j[i - j > 4 * above + 40])
    width = max(above, int((i - j)[~np.isin(j, hubs)].max(initial=0)))
    band, far = np.zeros((size + 1, 2 * width + 1)), np.zeros((size, len(hubs)))
    rates = as_strided(band.ravel()[width:], (size, size), (2 * width * band.itemsize, band.itemsize))
    outside = i - j > width
    np.add.at(far, (i[outside], np.searchsorted(hubs, j[outside])), rate[outside])
    for a, b, value in zip(i[~outside], j[~outside], rate[~outside], strict=True):
        rates[a, b] += value
    first = 0
    for k in range(size - 1, 0, -1):
        near = slice(max(k - width, 0), k)
        for column in np.flatnonzero((hubs < k) & (hubs >= k - width)):
            rows = np.arange(hubs[column] + 1, k + 1)
            rates[rows, hubs[column]] += far[rows, column]
            rows = np.arange(near.start, hubs[column])
            rates[rows, hubs[column]] += far[rows, column]
            far[:, column] = 0
        leaving = rates[k, near].sum() + far[k].sum()
        if leaving == 0:
            first = k
            break
        rates[near, k] /= leaving
        rates[near, near] += rates[near, k, None] * rates[k, near]
        far[near] += rates[near, k, None] * far[k]
    law = np.zeros(size)
    law[first] = 1
    for k in range(first + 1, size):
        near = slice(max(k - width, 0), k)
        law[k] = law[near] @ rates[near, k]
    return states, law / law.sum()


def random_chain(rng, family):
    """The arguments of a chain of (m, n, phase) whose rates depend on the phase and on some tests of the counters."""
    phases, single = int(rng.integers(1, 4)), family == "one counter"
    labels = [["idle", "slow", "fast"], [0, 1, 2], [False, True, None]][rng.integers(3)][:phases]
    a, b, gap = (int(k) for k in rng.integers((1, 1, -2), (3, 3, 3)))
    c0, c1 = (int(k) for k in rng.integers(2, 7, 2))
    tests = []
    if family in ("thresholds", "one counter") or rng.random() < 0.3:
        tests += [lambda m, n: m >= c0, lambda m, n: n < c1, lambda m, n: m + n > c0][: rng.integers(1, 4)]
    if family == "diagonals" or (not single and rng.random() < 0.15):
        tests += [lambda m, n: a * m > b * n + gap, lambda m, n: a * m == b * n][: rng.integers(1, 3)]
    longest = 3 if family == "long steps" or (single and rng.random() < 0.5) else 1
    span = range(-longest, longest + 1)
    steps = [(s, t) for s in span for t in ((0,) if single else span) if (s or t) and abs(s) + abs(t) <= longest + 1]
    chosen = {step for step in steps if rng.random() < 0.6 / longest} | {(1, 0), (-1, 0), (0, -1)}
    chosen = sorted(chosen | (set() if single else {(0, 1)}))
    load = rng.uniform(0.15, 0.6)
    speeds = rng.uniform(0.3, 1, (2 ** len(tests), phases, len(chosen)))
    speeds *= [
        load / (s + t + 1) ** 2 if min(s, t) >= 0 else 1 if max(s, t) <= 0 else load / longest for s, t in chosen
    ]
    speeds, onward = speeds.tolist(), rng.integers(phases, size=(phases, len(chosen))).tolist()
    switch, reset, patience = 10 ** rng.uniform(-2, 0.5), rng.uniform(0.01, 0.3), rng.uniform(0.01, 0.3)

    def moves(m, n, phase):
        p, region = labels.index(phase), sum(bool(test(m, n)) << k for k, test in enumerate(tests))
        for (s, t), rate, following in zip(chosen, speeds[region][p], onward[p], strict=True):
            if m + s >= 0 and n + t >= 0:
                yield (m + s, n + t, labels[following]), rate
        yield (m, n, labels[(p + 1) % phases]), switch
        if family == "resets":
            yield (0, 0 if gap > 0 else n, labels[0]), reset
            yield (m, min(n, 2), phase), reset * (gap < 0)
        if family == "unsettled":
            yield (m, n - 1, phase), patience * n
            yield (m - 1, n, phase), patience * m / (m + n + 1) * (gap > 0)

    return moves, (0, 0, labels[0])
