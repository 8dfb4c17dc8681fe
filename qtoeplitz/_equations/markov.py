"""Quasi-Toeplitz operators that are generators of Markov chains."""

import numpy as np

from .._arithmetic import Parts, combine
from .._base import Array
from .._inverses import Factorisation
from .._lowrank import from_factors
from .._symbols import Band, add_padded, constant, padded

#: A coefficient below this share of the symbol's norm is noise of the FFT, not a step of the chain.
_NO_STEP = 1e-14


def _tail_sums(rows: Array, period: int) -> Array:
    """Replace entry j of each row by the sum of its entries j, j + period, j + 2 period, ..."""
    length = -(-rows.shape[1] // period) * period
    blocks = padded(rows, length).reshape(len(rows), length // period, period)
    return blocks[:, ::-1].cumsum(axis=1)[:, ::-1].reshape(len(rows), length)


def solve_generator(generator: Parts, killing: Array, source: Array, tol: float) -> Array:
    """Solve x M = -source, where the rows of M sum to ``-killing`` and far rows drift towards 0.

    The symbol of M vanishes at 1, and at each d-th root of unity if far steps are multiples of d.
    The tail sums K[i, j] = M[i, j] + M[i, j + d] + ... divide those zeros out, and leave an invertible
    operator. The first column of M is not read: it is whatever gives the rows their exact sums.
    """
    band, (left, right, _) = generator.band, generator.corner
    real_steps = band.powers[np.abs(band.coefficients) > _NO_STEP * band.norm()]
    period = max(int(np.gcd.reduce(real_steps)), 1)
    # Each tail sum is accumulated from the end at which it is small, so that none cancels.
    below = -_tail_sums(band.negative[None], period)[0, : band.lower]
    above = _tail_sums(band.positive[None], period)[0, : band.upper]
    below = padded(below[period - 1 :], max(band.lower - period + 1, 1))
    symbol = Band(np.concatenate([below[::-1], above]), len(below) - 1)
    tails = Parts(symbol, from_factors(left, _tail_sums(right, period)))
    defect = add_padded(-killing, -tails.apply(np.ones((1, period)))[0])
    repair = Parts(constant(0.0), from_factors(defect[None], np.ones((1, 1))))
    factorisation = Factorisation(combine([(1, tails), (1, repair)], tol).transposed(), tol)
    return factorisation.solve(-_tail_sums(source[None], period))[0]
