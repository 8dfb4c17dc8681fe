"""The law of a chain of several thousand states, by subtraction-free elimination of whole layers."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from .chains import listed


def explore(moves, start, keep):
    """The states that ``keep`` allows, and the rates between them. Other moves are dropped."""
    states, numbers, entries = [start], {start: 0}, []
    for k, state in enumerate(states):
        for target, rate in listed(moves(*state)):
            if rate > 0 and (target in numbers or keep(target)):
                if target not in numbers:
                    numbers[target] = len(states)
                    states.append(target)
                entries.append((k, numbers[target], rate))
    i, j, rate = zip(*entries, strict=True)
    return states, sparse.csr_array((rate, (i, j)), (len(states),) * 2, float)


def occupation(rates, leaving):
    """The mean time in each state before leaving, from each state. The diagonal of ``rates`` is never read."""
    size = len(leaving)
    if size <= 32:  # Gauss-Jordan, with each pivot as the sum of the rates that are left
        table = np.hstack([rates, leaving[:, None], np.eye(size)])
        for k in range(size):
            row = table[k] / table[k, k + 1 : size + 1].sum()
            table += table[:, k, None] * row
            table[k] = row
        return table[:, size + 1 :]
    k = size // 2
    first = occupation(rates[:k, :k], leaving[:k] + rates[:k, k:].sum(axis=1))
    onward, back = first @ rates[:k, k:], rates[k:, :k] @ first
    times = np.empty(rates.shape)
    times[k:, k:] = occupation(rates[k:, k:] + back @ rates[:k, k:], leaving[k:] + back @ leaving[:k])
    times[k:, :k] = times[k:, k:] @ back
    times[:k, k:] = onward @ times[k:, k:]
    times[:k, :k] = first + onward @ times[k:, :k]
    return times


def layered_law(rates):
    """The law of an irreducible chain, with relative accuracy in every entry.

    A layer holds the states at one distance from the first, along moves in either direction, so that no move skips one.
    """
    distance = shortest_path(sparse.csr_matrix(rates), directed=False, unweighted=True, indices=0).astype(int)
    order, ends = np.argsort(distance, kind="stable"), np.bincount(distance).cumsum()
    rates, layers = rates[order][:, order], [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]
    steps, returning = [], 0
    for below, layer in zip(layers[-2::-1], layers[:0:-1], strict=True):
        down = rates[layer, below]
        steps.append(rates[below, layer] @ occupation(rates[layer, layer].toarray() + returning, down.sum(axis=1)))
        returning = steps[-1] @ down
    parts = [np.ones(1)]
    for step in reversed(steps):
        parts.append(parts[-1] @ step)
    law = np.concatenate(parts)[np.argsort(order)]
    return law / law.sum()
