"""Quasi-Toeplitz operators that are generators of Markov chains."""

import numpy as np

from ._arithmetic import Parts, combine
from ._band import Band, constant
from ._convolution import add_padded, padded
from ._inverse import Factorisation
from ._lowrank import from_factors
from ._validate import Array


def row_sums(operator: Parts) -> tuple[Array, float]:
    """Return the row sums of a real operator, as their limit and their differences from it."""
    band, (left, right, _) = operator
    # Row i lacks the coefficients of the powers below -i.
    lacking = band.coefficients[: band.lower].cumsum()[::-1]
    return add_padded(-lacking, right.sum(axis=1) @ left), float(band.coefficients.sum())


def solve_generator(generator: Parts, killing: Array, source: Array, tol: float) -> Array:
    """Solve x M = -source, where the rows of M sum to ``-killing`` and far rows drift towards 0.

    The symbol of M vanishes at 1. The tail sums K[i, j] = Σ_{k ≥ j} M[i, k] divide that zero out,
    and leave an invertible operator. Its first column holds the row sums of M, and is taken from
    ``killing``, where it is exact. The generator may leave the killing out of that column.
    """
    band, (left, right, _) = generator
    coefficients = band.coefficients
    # Each tail sum comes from the end at which it is small, so that none cancels.
    tails = np.concatenate([-coefficients[: band.lower].cumsum(), band.positive[::-1].cumsum()[::-1]])
    symbol = Band(tails, band.lower - 1) if band.lower else Band(np.append(0.0, tails), 0)
    right = right[:, ::-1].cumsum(axis=1)[:, ::-1].copy()
    right[:, :1] = 0
    column = add_padded(-killing, -symbol.coefficients[symbol.lower :: -1])
    terms = [
        (1.0, Parts(symbol, from_factors(left, right))),
        (1.0, Parts(constant(0.0), from_factors(column[None], np.ones((1, 1))))),
    ]
    factorisation = Factorisation(combine(terms, tol).transposed(), tol)
    return factorisation.solve(-padded(source, max(len(source), 1))[None, ::-1].cumsum(axis=1)[:, ::-1])[0]
