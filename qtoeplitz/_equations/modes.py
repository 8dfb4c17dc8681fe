"""A small orthonormal basis ("modes") for mixtures of geometric sequences whose ratios lie in an interval.

It is the Takenaka-Malmquist basis, of a few tens of sequences. Shifting the index maps them to each other: row i of the
basis P is p Dⁱ. So the projection of a Toeplitz or a Hankel matrix is a series in D, which is summed by doubling.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._base import EPS, Array
from .._lowrank import ZERO, LowRank, significant_length
from .._resources import MAX_LENGTH
from .._symbols import Band

#: The sums start with this many terms written out: thin products are cheaper than the doublings that they replace.
_EXPLICIT_TERMS = 64
#: The candidates for a pole.
_GRID = 400


def choose_poles(low: float, high: float, explicit: int, accuracy: float, most: int) -> Array | None:
    """Poles at 0 for the explicit entries, then Leja's points of an interval, or None if they are too many.

    The basis misses the sequence with ratio x by the product of (x - a) / (1 - a x) over its poles a.
    """
    ends = math.atanh(low), math.atanh(high)
    grid = np.tanh(ends[0] + (ends[1] - ends[0]) * (1 - np.cos(np.linspace(0, np.pi, _GRID))) / 2)
    poles, missed = [0.0] * explicit, np.abs(grid) ** explicit
    while missed[worst := missed.argmax()] > accuracy:
        if len(poles) >= most:
            return None
        poles.append(pole := grid[worst])
        missed *= np.abs((grid - pole) / (1 - pole * grid))
    return np.array(poles)


def step_down(poles: Array, weights: Array) -> Array:
    """The triangular matrix that shifts the sequences by one index. ``weights`` is sqrt(1 - poles²)."""
    order = np.arange(len(poles))
    below = order[:, None] - order
    # Row k of column j takes the product of the negated poles strictly between j and k.
    between = np.where(below > 1, -poles[order - 1][:, None], 1).cumprod(axis=0)
    step = between * (below > 0) * (weights[:, None] * weights)
    step.flat[:: len(poles) + 1] = poles
    return step


class Modes:
    """The basis with these poles, of which the first is 0."""

    def __init__(self, poles: Array, length: int) -> None:
        self.size = size = len(poles)
        step = step_down(poles, np.sqrt((1 - poles) * (1 + poles)))
        #: D to the powers 1, 2, 4, ..., until they vanish.
        self.squares = [np.ascontiguousarray(step.T)]
        while len(self.squares) < _EXPLICIT_TERMS.bit_length() or np.abs(self.squares[-1]).max() > EPS**0.5:
            square = self.squares[-1] @ self.squares[-1]
            square[np.abs(square) < EPS**2] = 0  # subnormal numbers are slow
            self.squares.append(square)
        #: The first rows of P: a power of two of them, and at least ``length``.
        self.rows = self._orbit(np.eye(1, size), max(length, _EXPLICIT_TERMS))[:, 0]

    def _square(self, exponent: int) -> Array:
        return (
            self.squares[exponent]
            if exponent < len(self.squares)
            else self._square(exponent - 1) @ self._square(exponent - 1)
        )

    def _orbit(self, starts: Array, length: int) -> Array:
        """Entry [i, k] is row k of ``starts`` times Dⁱ."""
        doublings, count = (length - 1).bit_length(), len(starts)
        orbit = np.empty((count << doublings, self.size), starts.dtype)
        orbit[:count] = starts
        for exponent in range(doublings):
            done = count << exponent
            np.matmul(orbit[:done], self._square(exponent), out=orbit[done : 2 * done])
        return orbit.reshape(-1, count, self.size)

    def coordinates(self, sequences: Array) -> Array:
        """Pᵀ x for each row x."""
        return sequences @ self.rows[: sequences.shape[-1]]

    def corner(self, corner: LowRank) -> Array:
        """Pᵀ E P."""
        return self.coordinates(corner.left).T @ self.coordinates(corner.right)

    def toeplitz(self, bands: Sequence[Band]) -> Array:
        """Pᵀ T P for each band. T is the sum of its first row and column, moved down the diagonal."""
        sides = [[b.coefficients[b.lower :], np.append(0, b.negative)] for b in bands]
        orbits = self._orbit(np.array([self.coordinates(side) for pair in sides for side in pair]), _EXPLICIT_TERMS)
        halves = self.rows[:_EXPLICIT_TERMS].T @ orbits.transpose(1, 0, 2)
        sums = halves[::2] + halves[1::2].transpose(0, 2, 1)
        for square in self.squares[_EXPLICIT_TERMS.bit_length() - 1 :]:
            sums += square.T @ (sums @ square)
        return sums

    def hankel(self, sequences: Sequence[Array]) -> Array:
        """Pᵀ H P for each sequence that the basis holds, where H[i, j] = sequence[i + j]."""
        # Entry j of such a sequence is its coordinates times row j of P, so a shift multiplies them by Dᵀ.
        columns = np.array([self.coordinates(sequence) for sequence in sequences])[None]
        for exponent in range(_EXPLICIT_TERMS.bit_length() - 1):
            columns = np.concatenate([columns, columns @ self.squares[exponent].T])
        sums = columns.transpose(1, 2, 0) @ self.rows[:_EXPLICIT_TERMS]
        for square in self.squares[_EXPLICIT_TERMS.bit_length() - 1 : (max(map(len, sequences)) - 1).bit_length()]:
            sums += square @ (sums @ square)
        return sums

    def _sequences(self, coordinates: Array, weights: Array, threshold: float) -> Array:
        """P x for each row x, as long as the rows times their weights pass the threshold."""
        pieces, stride = [], self._square(len(self.rows).bit_length() - 1).T
        for _ in range(MAX_LENGTH // len(self.rows)):
            pieces.append(coordinates @ self.rows.T)
            coordinates = coordinates @ stride
            if np.linalg.norm(weights * coordinates) <= threshold / 4:
                break
        sequences = np.concatenate(pieces, axis=1)
        return np.ascontiguousarray(sequences[:, : significant_length(weights * sequences, threshold)])

    def expand(self, matrix: Array, tol: float, base: float) -> LowRank:
        """P X Pᵀ at its least rank and size, within ``tol * (base + its norm)``."""
        left, values, right = np.linalg.svd(matrix)
        threshold = tol * (base + values[0]) / 4
        if not (rank := int(np.count_nonzero(values > threshold))):
            return ZERO
        weights = values[:rank, None]
        left, right = (self._sequences(side[:rank], weights, threshold) for side in (left.T, right))
        return LowRank(left, weights * right, float(values[0]))
