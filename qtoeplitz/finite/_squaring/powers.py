"""Powers of nonnegative matrices, accurate in every entry."""

import math

import numpy as np

from ..._base import EPS, TINY, Array
from ..._errors import TooLargeError
from .._classes import reachable, strong_components
from .._dense import row_sums

#: Numbers kept in the matrices of one distribution, one for each doubling of the level: 2 GB.
MAX_STORED = 2**28
#: After this many squarings the norm's root is the spectral radius, to rounding.
_GELFAND_STEPS = 64


def check_stored(count: int, size: int) -> None:
    """Refuse to keep so many square matrices of this size."""
    if count * size**2 > MAX_STORED:
        raise TooLargeError(
            f"the levels span {count:,} doublings, each with a matrix of order {size:,}; the limit is "
            f"{MAX_STORED:,} numbers in all, so use fewer phases or a narrower range of levels"
        )


def with_sink(matrix: Array, exits: Array, stay: float) -> Array:
    """Add a last state, which the others enter with weights ``exits`` and which keeps weight ``stay``."""
    result = np.zeros((len(exits) + 1,) * 2, np.result_type(matrix, exits))
    result[:-1, :-1], result[:-1, -1], result[-1, -1] = matrix, exits, stay
    return result


def normalised(step: Array) -> Array:
    """Scale the rows, in place, to sum to one.

    An entry near one cannot hold a small chance of leaving, and each squaring would double its error.
    The other entries of its row do hold that chance, and this puts it back.
    """
    step /= row_sums(step)[:, None]
    return step


class Powers:
    """The powers of a stochastic matrix that drains into its last state. Its squares are kept."""

    def __init__(self, step: Array) -> None:
        self._squares: tuple[Array, ...] = (normalised(step),)

    def _reach(self, count: float) -> tuple[Array, ...]:
        # The tuple is replaced whole, so threads may repeat work but never see it half done.
        squares = self._squares
        while count / 2 >= 2.0 ** (len(squares) - 1) and squares[-1][:, :-1].any():
            check_stored(len(squares) + 1, len(squares[0]))
            self._squares = squares = (*squares, normalised(squares[-1] @ squares[-1]))
        return squares

    def apply(self, vectors: Array, counts: Array, *, transpose: bool = False) -> Array:
        """Multiply each row of ``vectors``, in place, by its own power. The counts are whole floats."""
        largest = min(counts.max(initial=0), 2.0**1023)
        squares = self._reach(largest)
        # A count beyond the last square finds everything drained, as that square does.
        counts = np.where(counts / 2 >= 2.0 ** (len(squares) - 1), 2.0 ** (len(squares) - 1), counts)
        for square in squares[: int(np.frexp(largest)[1])]:
            halves = np.floor(counts / 2)
            odd, counts = np.flatnonzero(counts != 2 * halves), halves
            vectors[odd] = vectors[odd] @ (square.T if transpose else square)
        return vectors


class Orbit:
    """The rows ``start @ matrix**k``, each as a scaled vector and the logarithm of its scale, so that none underflows.

    A substochastic matrix may come with its ``exits``, one minus its row sums. They keep a decay that is too slow for
    the entries to hold accurately, as in `Powers`.
    """

    def __init__(self, start: Array, matrix: Array, exits: Array | None = None) -> None:
        # Entries that the start never reaches could swamp the others in a scaled square.
        self._start, self._used = start, reachable(matrix != 0, start != 0)
        first = matrix[np.ix_(self._used, self._used)], 0.0, None if exits is None else exits[self._used]
        self._squares: tuple[tuple[Array, float, Array | None], ...] = (first,)

    def _reach(self, count: int) -> tuple[tuple[Array, float, Array | None], ...]:
        squares = self._squares
        check_stored(count, len(squares[0][0]))
        for _ in range(len(squares), count):
            last, log, exits = squares[-1]
            if exits is not None and exits.min(initial=1) < 0.5:
                step = with_sink(last, exits, 1)
                step = normalised(step @ step)
                squares = (*squares, (step[:-1, :-1], 0.0, step[:-1, -1]))
            else:
                size = float(abs(last).max(initial=0)) or 1.0
                squares = (*squares, ((last / size) @ (last / size), 2 * (log + math.log(size)), None))
            self._squares = squares
        return squares[:count]

    def scaled(self, counts: Array) -> tuple[Array, Array]:
        """The rows and their logarithms, for these whole floats."""
        vectors, logs = np.tile(self._start[self._used], (len(counts), 1)), np.zeros(len(counts))
        for square, log, _ in self._reach(int(np.frexp(counts.max(initial=0))[1])):
            halves = np.floor(counts / 2)
            odd, counts = np.flatnonzero(counts != 2 * halves), halves
            sizes = np.maximum(abs(vectors[odd]).max(axis=1, initial=0), TINY)
            vectors[odd] = vectors[odd] / sizes[:, None] @ square
            with np.errstate(over="ignore"):
                logs[odd] += log + np.log(sizes)
        rows = np.zeros((len(counts), len(self._start)), vectors.dtype)
        rows[:, self._used] = vectors
        return rows, logs

    def log_sums(self, counts: Array, weights: Array | float = 1.0) -> Array:
        """The logarithm of each row's weighted sum."""
        rows, logs = self.scaled(counts)
        with np.errstate(divide="ignore"):
            return np.log((rows * weights).sum(axis=1)) + logs


def spectral_radius(matrix: Array) -> float:
    """The Perron root of a nonnegative matrix, by repeated squaring, which no scaling upsets."""
    if not matrix.all():
        # Links between classes leave the root alone, but their powers would swamp it.
        labels = strong_components(matrix != 0)
        matrix = matrix * (labels[:, None] == labels)
    if not matrix.any():
        return 0.0
    power, root = matrix, 1.0
    for step in range(_GELFAND_STEPS):
        vector = power.sum(axis=1)
        norm = vector.max()
        if norm == 0:
            break
        root *= norm ** (0.5**step)
        if (vector := vector / norm).min() > 0:
            bounds = matrix @ vector / vector  # Collatz and Wielandt: these enclose the root.
            if bounds.max() - bounds.min() <= 16 * EPS * bounds.max():
                return float(bounds.mean())
        power = power / norm
        power = power @ power
    return float(root)
