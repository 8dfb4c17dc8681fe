"""Polynomials of an operator, in powers or in the Faber polynomials of an ellipse."""

import math
from collections.abc import Callable

import numpy as np

from .._arithmetic import Parts, Term, combine, fits_dense
from .._base import Array
from .._lowrank import check_function_rank


def check_series(f: Callable[[Array], Array], operator: Parts, degree: int, tol: float) -> None:
    """Refuse a series for f that is too much work. Half its products are of about the result's size."""
    if not fits_dense(operator):
        check_function_rank(f, operator.band, tol, math.sqrt(degree), degree)


def evaluate_series(coefficients: Array, operator: Parts, tol: float, gamma: complex = 0.0) -> tuple[Parts, float]:
    """Return Σ c[k] F[k](A), and the sum of its terms' norms, in about twice the root of the degree in products.

    F[0] = 1, and F[k](w + gamma / w) = wᵏ + (gamma / w)ᵏ: the powers of A if gamma is 0. The scheme is
    Paterson and Stockmeyer's, through F[a] F[b] = F[a + b] + gammaᵇ F[a - b], in which F[0] counts twice.
    """
    degree = len(coefficients) - 1
    stride = max(math.ceil(math.sqrt(degree)), 1)
    small = [operator.constant(1.0), operator]
    for k in range(2, stride + 1):
        a, b = (k + 1) // 2, k // 2
        lower: list[Term] = [(-(gamma**b) * (2 if a == b else 1), small[a - b])] if gamma else []
        small.append(combine([(1, small[a], small[b]), *lower], tol))
    # Rewrite the series as Σ F[i stride] Σ blocks[i, j] F[j], from the highest degree down.
    count = degree // stride + 1
    blocks = np.zeros(count * stride, np.result_type(coefficients, gamma))
    blocks[: degree + 1] = coefficients
    for k in range(degree, stride if gamma else degree, -1):
        if j := k % stride:
            blocks[k - 2 * j] -= gamma**j * blocks[k]
    rows = [
        [(c, term) for c, term in zip(row.tolist(), small, strict=False) if c] for row in blocks.reshape(count, stride)
    ]
    giant, shrink, zero = small[stride], gamma**stride, operator.constant(0.0)
    result, previous, term_norms = zero, zero, 0.0
    for i in reversed(range(count)):  # Clenshaw's recurrence in the giant step
        terms: list[Term] = [*rows[i], (-shrink * (1 if i else 2), previous)]
        terms.append((1, giant, result))
        term_norms += sum(abs(c) * term.norm() for c, term in rows[i]) + giant.norm() * result.norm()
        result, previous = combine(terms, tol), result
    return result, term_norms
