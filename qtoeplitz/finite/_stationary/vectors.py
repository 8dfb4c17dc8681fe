"""The stationary vectors of a finite Markov chain, dense or sparse."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..._base import Array
from ..._errors import SingularError, TooLargeError
from ..._resources import check_entries
from .._classes import closed_class, closed_classes
from .._dense import largest, null_vector, off_diagonal, smallest, threads_for
from .._elimination import SMALLEST, sparse_law
from .._inputs import as_rates
from .._iterative import iterated_law

#: A class of a sparse chain up to this size is solved as a dense one, which saves ordering it.
_SMALL_CLASS = 100
#: Beyond so many states, even finding that elimination is too costly takes gigabytes.
_MAX_PLANNED = 2**22


def phase_law(rates: Array, closed: Array) -> Array:
    """The stationary vector that lives on this closed class."""
    if len(closed) < len(rates):
        law = np.zeros(len(rates))
        law[closed] = phase_law(rates[np.ix_(closed, closed)], np.arange(len(closed)))
        return law
    moves = off_diagonal(rates)
    try:
        law = null_vector(moves)
    except SingularError:
        law = np.zeros(len(rates))
    slowest = largest(moves) * (SMALLEST / max(smallest(law), SMALLEST))
    if np.count_nonzero(moves > 0) > np.count_nonzero(moves > slowest):
        # Beyond a flow that underflows there may be another peak, which plain floats would lose.
        return sparse_law(moves)
    return law


def _sparse_vector(rates: Any, name: str = "the chain", *remedy: str) -> Array:
    """The law of a sparse chain: by elimination, or by iteration if that is too costly."""
    if rates.shape[0] <= _MAX_PLANNED:
        with suppress(TooLargeError):
            return sparse_law(rates, name, *remedy)
    closed, law = closed_class(rates, name, *remedy), np.zeros(rates.shape[0])
    law[closed] = iterated_law(rates if len(closed) == len(law) else rates[closed][:, closed])
    return law


def stationary_vector(
    generator: Any = None, time: str = "continuous", row_tol: float | None = None, *, matrix: Any = None
) -> Array:
    """The probability vector π with π Q = 0, or π P = π, accurate in every entry.

    The chain must have one closed class, or else use `stationary_vectors`. Transient states get probability
    zero. The diagonal is checked, then taken as exactly what balances its row. A sparse chain that is too
    large to eliminate is solved by iteration, to about 1e-12 in every entry, or else with an `AccuracyWarning`.

    Parameters
    ----------
    generator, matrix
        The matrix, under either name. A sparse one stays sparse. The columns of a labelled table are
        matched to its rows, whose order the result has.
    time
        ``"continuous"`` for a generator Q, or ``"discrete"`` for a transition matrix P.
    row_tol
        Accept a printed table whose row sums are off by this share of the row's total rate, or probability.

    Examples
    --------
    >>> from qtoeplitz.finite import stationary_vector
    >>> print(stationary_vector([[-1, 1], [3, -3]]))
    [0.75 0.25]
    >>> print(f"{stationary_vector([[1, 1e-40], [0.5, 0.5]], time='discrete')[1]:g}")
    2e-40
    """
    rates, name = as_rates("stationary_vector", generator, matrix, time, row_tol)
    remedy = "stationary_vectors gives one for each class"
    if not isinstance(rates, np.ndarray):
        return _sparse_vector(rates, name, remedy)
    with threads_for(len(rates)):
        return phase_law(rates, closed_class(rates, name, remedy))


def stationary_vectors(
    matrix: Any = None, time: str = "continuous", row_tol: float | None = None, *, generator: Any = None
) -> Array:
    """The stationary vector of each closed class: one row each, in the order of the classes' first states.

    Every stationary law is a mixture of the rows. The arguments and the accuracy are those of `stationary_vector`.
    The result is a dense array, also for a sparse matrix.

    >>> from qtoeplitz.finite import stationary_vectors
    >>> print(stationary_vectors([[0, 0, 0], [1, -3, 2], [0, 0, 0]]))  # two absorbing states
    [[1. 0. 0.]
     [0. 0. 1.]]
    """
    rates, _ = as_rates("stationary_vectors", generator, matrix, time, row_tol)
    classes, dense = closed_classes(rates), isinstance(rates, np.ndarray)
    check_entries(len(classes), rates.shape[0], "the stationary vectors of the closed classes")
    laws = np.zeros((len(classes), rates.shape[0]))
    for law, states in zip(laws, classes, strict=True):
        if len(states) == 1:
            law[states] = 1
        elif dense or len(states) <= _SMALL_CLASS:
            within = rates[np.ix_(states, states)] if dense else rates[states][:, states].toarray()
            with threads_for(len(states)):
                law[states] = phase_law(within, np.arange(len(states)))
        else:
            law[states] = _sparse_vector(rates[states][:, states])
    return laws
