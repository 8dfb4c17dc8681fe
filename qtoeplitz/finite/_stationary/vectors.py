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
    """Return the probability vector π with π Q = 0, or π P = π, accurate in every entry.

    The diagonal is checked, then taken as exactly what balances its row. A sparse chain that is too large to eliminate
    is solved by iteration, to about 1e-12 in every entry.

    Parameters
    ----------
    generator, matrix
        The matrix, under either name. A sparse one stays sparse. The columns of a labelled table are matched to its
        rows, whose order the result has.
    time
        ``"continuous"`` for a generator Q, or ``"discrete"`` for a transition matrix P.
    row_tol
        For rounded tables: the share of a row's total rate, or probability, by which its sum may be off.

    Returns
    -------
    ndarray
        The probability of each state. It is zero in the transient ones.

    Raises
    ------
    InvalidInputError
        If a rate is negative or a row has the wrong sum. Also if the chain has several closed classes: then use
        `stationary_vectors`.
    TooLargeError
        Past 4,096 states in a dense matrix, or 8,388,608 in a sparse one.

    Warns
    -----
    AccuracyWarning
        If the iteration on a large sparse chain falls short of its accuracy.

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
    """Return the stationary vector of each closed class of a chain.

    Every stationary law is a mixture of them. They are as accurate as that of `stationary_vector`.

    Parameters
    ----------
    matrix, generator
        The matrix, under either name. A sparse one stays sparse. The columns of a labelled table are matched to its
        rows, whose order the result has.
    time
        ``"continuous"`` for a generator Q, or ``"discrete"`` for a transition matrix P.
    row_tol
        For rounded tables: the share of a row's total rate, or probability, by which its sum may be off.

    Returns
    -------
    ndarray
        One row for each class, in the order of the classes' first states. It is dense, also for a sparse matrix.

    Raises
    ------
    InvalidInputError
        If a rate is negative or a row has the wrong sum.
    TooLargeError
        Past 4,096 states in a dense matrix, or 8,388,608 in a sparse one.

    Examples
    --------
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
