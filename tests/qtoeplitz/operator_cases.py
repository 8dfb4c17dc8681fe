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
        return toeplitz(column, row) + np.pad(self.corner, ((0, size - rows), (0, size - columns)))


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


def cases(width=4, shift=0.0):
    return st.integers(0, 2**31).map(lambda seed: make_case(seed, width, shift))


def assert_close(actual, expected, tol):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tol * max(np.abs(expected).max(initial=0), 1))
