"""Blocks, vectors and whole chains, as users give them: their sizes, their labels and their row sums."""

from typing import Any

import numpy as np

from ..._base import Array
from ..._errors import InvalidInputError, TooLargeError
from ..._inputs import Phases, aligned, as_array, as_matrix, as_phase_vector, as_square, check_choice
from ..._operators import QT
from .._dense import is_finite, off_diagonal
from .rows import ROW_SUMS, check_rows

#: Checking and solving a sparse chain takes over a hundred bytes for each move: 5 GB for a grid of this size.
MAX_STATES = 2**23
#: The solvers hold some twenty square arrays at once, which is 3 GB at this size.
MAX_PHASES = 4096


def check_phases(value: Any, name: str) -> None:
    """Refuse an operator, and a matrix past the size limit before a sparse one is made dense."""
    if isinstance(value, QT):
        if np.inf in value.shape:
            raise InvalidInputError(
                f"{name} is an infinite operator, not a finite block; use qtoeplitz.solve_quadratic"
            )
        raise InvalidInputError(
            f"{name} is a QT operator, which is accurate only in norm, but this solver relies on every entry; pass its "
            "to_array() if those are right, or for G and R of operators use qtoeplitz.solve_quadratic"
        )
    size = max(getattr(value, "shape", None) or (len(value) if isinstance(value, list | tuple) else 0,))
    if size > MAX_PHASES:
        raise TooLargeError(
            f"{name} has {size:,} phases; the limit for a dense block is {MAX_PHASES:,}. Merge phases that behave "
            "alike, or pass a finite chain to stationary_vector as a SciPy sparse matrix"
        )


def _is_plain(value: Any, axes: int) -> bool:
    """Whether this is already an array of finite floats, with so many axes and within the size limit."""
    fits = type(value) is np.ndarray and value.ndim == axes and value.size and len(value) <= MAX_PHASES
    return bool(fits and value.dtype == np.float64 and is_finite(value))


def as_block(value: Any, name: str, phases: Phases) -> Array:
    """Copy an array-like into a real square matrix within the size limit, in the order of these phases."""
    if _is_plain(value, 2) and len(value) == value.shape[1]:
        return value.copy()
    check_phases(value, name)
    return as_square(aligned(value, name, phases, phases), name, real=True)


def as_shaped(value: Any, name: str, shape: tuple[int, ...], rows: Phases, columns: Phases) -> Array:
    """Copy an array-like into a real matrix of this shape, which leads from some phases to others."""
    if _is_plain(value, 2) and value.shape == shape:
        return value.copy()
    check_phases(value, name)
    return as_matrix(aligned(value, name, rows, columns), name, (shape[0], shape[1]), real=True)


def as_per_phase(value: Any, name: str, phases: Phases, size: int) -> Array:
    """Copy one number for each phase. It may come as a sparse diagonal matrix, so its size is checked first."""
    if _is_plain(value, 1) and len(value) == size:
        return value.copy()
    check_phases(value, name)
    return as_phase_vector(value, name, phases, size)


def as_chain(value: Any, name: str, phases: Phases, time: str | None, row_tol: Any) -> Array:
    """Copy and check a generator or a transition matrix, and balance its rows."""
    matrix = as_block(value, name, phases)
    diagonal = matrix.ravel()[:: len(matrix) + 1]
    diagonal[:] = check_rows({name: off_diagonal(matrix)}, name, diagonal, [value], time, row_tol)
    return matrix


def _sparse_rates(value: Any, name: str, time: str, row_tol: Any) -> Any:
    """Check a sparse generator or transition matrix, and return its off-diagonal part."""
    from scipy.sparse import csr_array

    if (size := max(value.shape)) > MAX_STATES:
        raise TooLargeError(
            f"{name} has {size:,} states; the limit for a sparse matrix is {MAX_STATES:,}. Cut the chain shorter, or "
            "merge states that behave alike"
        )
    if value.shape != (size, size) or not size:
        raise InvalidInputError(f"{name} must be square and not empty, but its shape is {value.shape}")
    entries = value.tocoo()
    if not (finite := np.isfinite(entries.data)).all():
        first = finite.argmin()
        as_array(entries.data[first], f"entry [{entries.row[first]}, {entries.col[first]}] of {name}")
    data, moving = as_array(entries.data, name, real=True), entries.row != entries.col
    rates = csr_array((data[moving], (entries.row[moving], entries.col[moving])), shape=value.shape)
    diagonal = np.bincount(entries.row[~moving], data[~moving], size).astype(float)
    check_rows({name: rates}, name, diagonal, [value], time, row_tol)
    return rates


def as_rates(function: str, generator: Any, matrix: Any, time: str, row_tol: Any) -> tuple[Any, str]:
    """The off-diagonal part of a dense or sparse chain that came under either name, and what errors call it."""
    if (generator is None) == (matrix is None):
        raise TypeError(f"{function} takes one matrix: by position, as generator= or as matrix=")
    check_choice(time, "time", ROW_SUMS)
    value = generator if matrix is None else matrix
    name = "generator" if matrix is None and time == "continuous" else "matrix"
    if hasattr(value, "tocoo"):
        return _sparse_rates(value, name, time, row_tol), name
    return off_diagonal(as_chain(value, name, Phases(), time, row_tol)), name
