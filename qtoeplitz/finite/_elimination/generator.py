"""Generators of finite Markov chains: their checks, their classes and their stationary vector."""

from typing import Any

import numpy as np

from ..._base import Array, InvalidInputError, TooLargeError, as_square, check_nonnegative
from .gth import null_vector, off_diagonal, threads_for

#: A row sum below this share of the row's entries is rounding, even after a few thousand additions.
ROW_SUM_ROUNDING = 1e-12
#: The solvers hold some twenty square arrays at once, which is 3 GB at this size.
MAX_PHASES = 4096


def check_phases(value: Any, name: str) -> None:
    """Refuse a matrix past the size limit, before a sparse one is made dense."""
    size = max(getattr(value, "shape", None) or (len(value) if isinstance(value, list | tuple) else 0,))
    if size == np.inf:
        raise InvalidInputError(f"{name} is an infinite operator, not a finite block; use qtoeplitz.solve_quadratic")
    if size > MAX_PHASES:
        raise TooLargeError(f"{name} has {size:,} phases; the limit is {MAX_PHASES:,}")


def as_block(value: Any, name: str) -> Array:
    """Copy an array-like into a real square matrix within the size limit."""
    check_phases(value, name)
    return as_square(value, name, real=True)


def unbalanced(sums: Array, sizes: Array) -> Array:
    """Which sums are further from zero than the rounding of terms of these total sizes."""
    return abs(sums) > ROW_SUM_ROUNDING * sizes


def generator_rates(generator: Array, name: str) -> Array:
    """Check a generator, and return its off-diagonal part."""
    rates, diagonal = off_diagonal(generator), generator.diagonal()
    check_nonnegative(rates, f"an off-diagonal entry of {name}")
    totals = rates.sum(axis=1)
    sums, sizes = totals + diagonal, totals + abs(diagonal)
    if (wrong := unbalanced(sums, sizes)).any():
        row, columns = int(wrong.argmax()), rates.sum(axis=0)
        if not unbalanced(columns + diagonal, columns + abs(diagonal)).any():
            remedy = "its columns do sum to zero, so pass its transpose"
        elif not unbalanced(sums - 1, sizes).any():
            remedy = "it is a stochastic matrix, so subtract the identity"
        else:
            remedy = "set each diagonal entry to minus the sum of the rest of its row"
        raise InvalidInputError(f"the rows of {name} must sum to zero, but row {row} sums to {sums[row]:.6g}; {remedy}")
    return rates


def reachable(edges: Array, start: Array) -> Array:
    """The mask of the states that some path leads to from those in the mask ``start``."""
    seen = frontier = start
    for _ in range(len(edges)):
        if seen.all() or not frontier.any():
            break
        frontier = edges[frontier].any(axis=0) & ~seen
        seen = seen | frontier
    return seen


def closed_classes(rates: Array) -> list[Array]:
    """The states of each closed class."""
    edges, first = rates != 0, np.arange(len(rates)) == 0
    if reachable(edges, first).all() and reachable(edges.T, first).all():
        return [np.arange(len(rates))]
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(edges, connection="strong")
    leaky = labels[(edges & (labels[:, None] != labels)).any(axis=1)]
    classes = [np.flatnonzero(labels == label) for label in np.setdiff1d(np.arange(count), leaky)]
    return sorted(classes, key=lambda states: states[0])


def closed_class(rates: Array, name: str) -> Array:
    """The states of the only closed class."""
    first, *others = closed_classes(rates)
    if others:
        raise InvalidInputError(
            f"{name} is reducible, with {len(others) + 1} closed classes: phases {first[0]} and "
            f"{others[0][0]} never reach each other, so no stationary law is unique; treat each class "
            "as its own model"
        )
    return first


def phase_law(rates: Array, closed: Array) -> Array:
    """The stationary vector that lives on this closed class."""
    if len(closed) == len(rates):
        return null_vector(rates)
    law = np.zeros(len(rates))
    law[closed] = null_vector(rates[np.ix_(closed, closed)])
    return law


def stationary_vector(generator: Any) -> Array:
    """The probability vector π with π Q = 0, accurate in every entry.

    The generator Q must have one closed class; transient states get probability zero. For a
    stochastic matrix P, pass P - I.
    """
    rates = generator_rates(as_block(generator, "generator"), "generator")
    with threads_for(len(rates)):
        return phase_law(rates, closed_class(rates, "generator"))
