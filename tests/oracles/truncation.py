"""A chain on a box as a sparse matrix, and its law by SuperLU."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .chains import listed


def box_generator(moves, start, sides):
    """The states below ``sides``, as an array, and their generator. Moves past the box are dropped."""
    states, numbers, entries = [start], {start: 0}, []
    for k, state in enumerate(states):
        for target, rate in listed(moves(*state)):
            if rate > 0 and all(x < side for x, side in zip(target, sides, strict=False)):
                if target not in numbers:
                    numbers[target] = len(states)
                    states.append(target)
                entries.append((k, numbers[target], rate))
    i, j, rate = zip(*entries, strict=True)
    rates = sparse.csr_matrix((rate, (i, j)), (len(states),) * 2)
    return np.array(states, float), rates - sparse.diags(np.asarray(rates.sum(axis=1)).ravel())


def superlu_law(generator):
    """The stationary law, in SuperLU's best ordering for a grid."""
    balance = sparse.csc_matrix(generator.T)
    factors = splu(balance[1:, 1:], "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    law = np.append(1, factors.solve(-balance[1:, 0].toarray().ravel()))
    return law / law.sum()
