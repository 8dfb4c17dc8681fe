"""A counter with no bound, as a few explicit states and some tens of modes.

The modes are Takenaka and Malmquist's orthonormal sequences, with real poles a = (1 - w) / (1 + w) for w
evenly spaced in log w. They hold any short sum of geometric sequences, and the step down maps them to each other.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from qtoeplitz import ConvergenceError
from qtoeplitz._base import Array, cached_property
from qtoeplitz._equations import step_down

from .._sums import MatrixGeometric, Step

#: The step up conserves this many binomial moments, mass among them.
_MOMENTS = 3


class Resolution(NamedTuple):
    """How a counter is held.

    After ``explicit`` states come modes for each residue of ``period``, with w from ``widest`` down to
    1 / (2 far), ``spacing`` apart in log w. With a ``tilt`` t they hold the law times exp(t n). With no
    spacing there are no modes: the counter is cut.
    """

    explicit: int
    spacing: float = 0.0
    far: float = 1.0
    widest: float = 1.0
    period: int = 1
    tilt: float = 0.0

    def _grid(self) -> tuple[float, range]:
        """One value of w, and the steps from it to the others. A tilt puts it where it keeps the mass exact."""
        least = 0.5 * self.period / self.far
        through = math.tanh(self.tilt * self.period / 2) if self.tilt else least
        below = max(math.ceil(math.log(through / least) / self.spacing), 0)
        above = math.ceil(math.log(self.widest / through) / self.spacing)
        return through, range(above, -below - 1, -1)

    def poles(self) -> Array:
        """The values of w, falling."""
        through, steps = self._grid()
        return through * np.exp(self.spacing * np.arange(steps.start, steps.stop, -1))

    @property
    def size(self) -> int:
        return self.explicit + ((len(self._grid()[1]) + 1) * self.period if self.spacing else 0)


def _steps(w: Array, tilt: float) -> tuple[Array, Array, Array]:
    """The steps down and up on row vectors, and the masses, for one explicit state and these modes."""
    w = np.append(1, w)
    down, size = step_down((1 - w) / (1 + w), 2 * np.sqrt(w) / (1 + w)), len(w)
    up = down.T * math.exp(tilt)
    down *= math.exp(-tilt)
    rest, moments = np.eye(size) - down, np.zeros((size, _MOMENTS))
    source = np.eye(1, size)[0]
    for k in range(_MOMENTS):
        moments[:, k], info = lapack.dtrtrs(rest, source, lower=1)
        source = down @ moments[:, k]
    if not (tilt or info):
        # The transpose does not conserve the moments. The slowest modes hold the most mass, so they need least change.
        leak = moments - up @ moments
        leak[:, 1:] += moments[:, :-1]
        *_, correction, info = lapack.dgesv(moments[-_MOMENTS:].T, leak.T)
        up[:, -_MOMENTS:] += correction.T
    if info:
        raise ConvergenceError("a tail is too long for modes: its decay rate rounds to 1. Lower the load")
    return down, up, moments[:, 0]


class Basis:
    """The steps of a counter in its resolution, and the columns that read its values off a row vector.

    The tilt starts after ``boundary``, since up to there the law may be rising. If the counter is cut, its last
    ``rim`` states can step past the cut.
    """

    def __init__(self, resolution: Resolution, boundary: int, rim: int) -> None:
        self.resolution, self.boundary, self.rim = resolution, boundary, rim
        explicit, _, _, _, period, tilt = resolution
        self.explicit = explicit + period * bool(resolution.spacing)
        links = np.exp(-tilt * ((np.arange(self.explicit) > boundary) & (np.arange(self.explicit) <= explicit)))
        self.mass = links.cumprod()
        self._powers: dict[int, Array] = {}
        if resolution.spacing:
            down, up, mass = _steps(resolution.poles(), tilt * period)
            size, order = explicit + len(mass) * period, np.arange(1, self.explicit)
            self.mass = np.append(self.mass[:explicit], self.mass[-1] * mass.repeat(period))
            self._powers = {-1: np.zeros((size, size)), 1: np.zeros((size, size))}
            self._powers[-1][order, order - 1], self._powers[1][order - 1, order] = links[1:], 1 / links[1:]
            first, last = slice(explicit, None, period), slice(explicit + period - 1, None, period)
            self._powers[-1][first, last], self._powers[1][last, first] = down, up
            if period > 1:
                inner = np.flatnonzero((np.arange(size) - explicit) % period * (np.arange(size) > explicit))
                self._powers[-1][inner, inner - 1] = self._powers[1][inner - 1, inner] = 1

    def __reduce__(self) -> tuple[type, tuple[Resolution, int, int]]:
        return Basis, (self.resolution, self.boundary, self.rim)

    def __len__(self) -> int:
        return len(self.mass)

    def _power(self, step: int) -> Array:
        if step not in self._powers:
            half = int(step / 2)
            self._powers[step] = self._power(half) @ self._power(step - half) if step else np.eye(len(self))
        return self._powers[step]

    def tail_move(self, step: int, reset: bool) -> Array:
        """The rows, from the boundary on, of a step or of a reset to that value."""
        if not (reset or self.resolution.spacing):  # only states that are never visited step past this cut
            return np.eye(len(self))[(np.arange(self.boundary, len(self)) + step).clip(max=len(self) - 1)]
        if reset:
            return np.outer(self.mass[self.boundary :], np.eye(1, len(self), step) / self.mass[step])
        return self._power(step)[self.boundary :]

    def noise_factor(self, columns: Array, starts: Array) -> Array:
        """By how much the columns of some sums, from these values on, magnify an error in the coefficients."""
        # The part of the law that the modes miss need not decay as they do, but only as fast as the tilt.
        beyond = (starts - self.boundary).clip(0)
        return np.maximum(np.abs(columns).max(axis=-1, initial=0), np.exp(-self.resolution.tilt * beyond))

    @cached_property
    def columns(self) -> MatrixGeometric:
        """A row of coefficients times vector n is the probability of the value n."""
        count = self.explicit
        head = np.eye(count, len(self)) * self.mass[:count, None]
        down = self._powers.get(-1, np.zeros((count, count)))
        step = Step(down[count:, count:].T, np.arange(count, len(self)))
        return MatrixGeometric(head, down[count:, count - 1] * self.mass[count - 1], step)
