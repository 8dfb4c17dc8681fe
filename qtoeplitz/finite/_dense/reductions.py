"""Sums and extremes for the inner loops. On a small block NumPy's own reductions cost more than a matrix product."""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg.blas import dasum

from ..._base import Array, frozen

#: Copying this many numbers takes as long as a call to NumPy.
_COPIED = 1024


@lru_cache(maxsize=64)
def ones(size: int) -> Array:
    """A vector of ones, which must not be changed."""
    return frozen(np.ones(size))


def row_sums(matrix: Array) -> Array:
    """The sums along the last axis."""
    # The method is the quicker call, but it copies a matrix that is part of another.
    return matrix.dot(ones(matrix.shape[-1])) if matrix.size < _COPIED else matrix @ ones(matrix.shape[-1])


def largest(array: Array) -> float:
    """The largest entry, NaN if there is one, or zero if there is none."""
    return array.item(array.argmax()) if array.size else 0.0


def smallest(array: Array) -> float:
    """The smallest entry, NaN if there is one, or infinity if there is none."""
    return array.item(array.argmin()) if array.size else math.inf


def is_finite(array: Array) -> bool:
    """Whether every entry of a nonempty array is finite."""
    return (array.dtype.kind == "f" and dasum(array.ravel("K")) < math.inf) or bool(np.isfinite(array).all())
