"""Random operators, each with a dense section built without the library."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import toeplitz

from qtoeplitz import QT

IDENTITY = QT.identity()


class Case(NamedTuple):
    coefficients: dict
    corner: np.ndarray

    @property
    def operator(self):
        return QT(self.coefficients, self.corner)

    def dense(self, size):
        column, row = ([self.coefficients.get(sign * k, 0) for k in range(size)] for sign in (-1, 1))
        rows, columns = self.corner.shape
        matrix = toeplitz(column, row).astype(np.result_type(np.array(column + row), self.corner), copy=False)
        matrix[:rows, :columns] += self.corner
        return matrix


def make_case(seed, width=4, shift=0.0):
    """An operator of norm at most 1, plus a multiple of the identity."""
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if seed % 3 == 0 else 0)

    lower, upper, rows, columns = rng.integers(0, width + 1, 4)
    values, corner = draw(lower + upper + 1), draw(rows, columns)
    norm = np.abs(values).sum() + np.linalg.norm(corner)
    coefficients = dict(zip(range(-lower, upper + 1), values / norm, strict=True))
    coefficients[0] += shift
    return Case(coefficients, corner / norm)


def make_finite(seed, shape, shift=0.0, width=6):
    """A finite operator of norm at most 1.5, plus a multiple of the identity, and its dense form."""
    first, last = make_case(seed, width, shift), make_case(seed + 3, 2 * width)
    (rows, columns), corner, end = shape, first.corner[: shape[0], : shape[1]], last.corner[: shape[0], : shape[1]] / 2
    dense = first.dense(max(*shape, width))[:rows, :columns] + 0 * end.sum()
    dense[rows - end.shape[0] :, columns - end.shape[1] :] += end
    return QT(first.coefficients, corner, shape=shape, end_correction=end), dense


def make_limited(seed, size, shift=0.0):
    """An operator with a limit, of norm at most 1.5 plus a multiple of the identity, and a dense section."""
    case, rng = make_case(seed, 3, shift), np.random.default_rng(seed + 1)
    limit = rng.standard_normal(1 + seed % 5) * (np.exp(1j * rng.random()) if seed % 4 == 0 else 1)
    limit /= 2 * np.abs(limit).sum()
    return QT(case.coefficients, case.corner, limit=limit), case.dense(size) + np.pad(limit, (0, size - len(limit)))


seeds = st.integers(0, 2**31)
#: The corners of sums meet below some 20, those of inverses and functions below some 200.
sizes = st.one_of(st.integers(1, 30), st.integers(1, 400), st.integers(150, 400))


def cases(width=4, shift=0.0):
    return seeds.map(lambda seed: make_case(seed, width, shift))


def assert_close(actual, expected, tol):
    allowed = tol * max(np.abs(expected).max(initial=0), 1)
    # NumPy's own check makes a dozen passes over the arrays, so it is left to explain a failure.
    if (
        np.shape(actual) != np.shape(expected)
        or not np.abs(np.subtract(actual, expected)).max(initial=0) <= allowed < np.inf
    ):
        np.testing.assert_allclose(actual, expected, rtol=0, atol=allowed)
