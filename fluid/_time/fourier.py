"""One Fourier series for a function, from its Laplace transform on a vertical line.

The series is that of exp(-tilt t) times the function, made periodic. Away from kinks a smooth window sums it, with an
error that falls exponentially in the number of terms. Near a kink no window can. There the far terms are fitted with
exponentials that start at the kinks, whose series have known sums, and terms that the fit has not seen give its error.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.linalg import lstsq

from qtoeplitz._base import EPS, Array

from .descent import SAME
from .law import Scaled

#: A window is the integral of a bump that falls to exp(-depth) at its ends. A deeper one lets less leak from a far
#: kink, but needs more terms to tell that kink from the time asked for.
_DEPTHS = np.array([[15.0], [20.0], [27.0]])
#: The error is judged by a window that is this much shorter, and is taken as so many times the difference.
_SHORTER, _SAFETY = 0.75, 4.0
#: The exponentials' rates rise from this share of the last frequency on.
_SLOWEST = 2.0**-9
#: A fit must reach this many radians over a time's distance from a kink, or over the law's finest detail.
_RADIANS = 48.0
#: At frequencies for a nearer time than this share of the period, the terms' phases are mostly rounding.
_NEAREST = 1e-9
#: One in so many far terms is kept out of the fit.
_HELD_OUT = 4


@lru_cache(maxsize=32)
def _windows(count: int) -> Array:
    bumps = np.exp(_DEPTHS * (np.sqrt(1 - np.linspace(-1, 1, count) ** 2) - 1))
    return bumps[:, ::-1].cumsum(axis=1)[:, ::-1] / bumps.sum(axis=1, keepdims=True)


def _sums(terms: Array, turns: Array) -> Array:
    """Σ terms[k] exp(2πik turns), with the first term halved, by rows of terms. Few exponentials are needed."""
    width = math.isqrt(terms.shape[1]) + 1
    table = np.pad(terms, ((0, 0), (0, width * width - terms.shape[1])))
    table[:, 0] /= 2
    angles = 2j * np.pi * (turns % 1)[:, None] * np.arange(width)
    return ((np.exp(angles * width) @ table.reshape(-1, width, width)) * np.exp(angles)).sum(axis=2)


class Fourier:
    """The series of the function with this ``transform``. Its results lack the factor exp(`scale`)."""

    def __init__(self, transform: Callable[[Array], Scaled], tilt: float, period: float) -> None:
        self._transform, self.tilt, self.period = transform, tilt, period
        self._terms, self._errors, self._scale = np.empty(0, complex), np.empty(0), np.nan
        self.fit: Fit | None = None

    def __len__(self) -> int:
        return len(self._terms)

    @property
    def frequency(self) -> float:
        """The frequency at which the terms end."""
        return 2 * np.pi * len(self) / self.period

    def scale(self, t: Array) -> Array:
        """The logarithm of the factor that the results lack."""
        return self._scale + self.tilt * t + math.log(2) - math.log(self.period)

    def terms_at(self, k: Array) -> tuple[Array, Array]:
        """The terms with these numbers, and their errors."""
        value, error, scale = self._transform(self.tilt + 2j * np.pi / self.period * k)
        if np.isnan(self._scale):
            self._scale = float(np.max(scale + np.log(abs(value) + error)))
        factors = np.exp(scale - self._scale)
        return value * factors, error * factors

    def extend(self, count: int) -> None:
        """Have this many terms."""
        terms, errors = self.terms_at(np.arange(len(self), count))
        self._terms, self._errors, self.fit = np.append(self._terms, terms), np.append(self._errors, errors), None

    def rounding(self, t: Array) -> Array:
        """The error from the rounding of the terms, which add up at random, and of their exponents s t."""
        sizes = abs(self._terms * (self.tilt + 2j * np.pi / self.period * np.arange(len(self))))
        return 2 * math.hypot(*self._errors) + 2 * EPS * math.hypot(*sizes) * t

    def windowed(self, t: Array, share: float = 1.0) -> tuple[Array, Array]:
        """The sums of this share of the terms under the best window, and their errors.

        The errors are moduli of complex differences, which do not pass through zero by chance as real ones do.
        """
        count = int(share * len(self))
        windows, shorter = _windows(count), _windows(int(_SHORTER * count))
        both = np.vstack([windows, windows - np.pad(shorter, ((0, 0), (0, count - shorter.shape[1])))])
        sums, changes = np.split(_sums(self._terms[:count] * both, t / self.period), 2)
        best = abs(changes).argmin(axis=0), np.arange(len(t))
        return sums.real[best], _SAFETY * abs(changes[best])

    def fit_far_terms(self, kinks: Array, finest: float, nearest: float, per_octave: float) -> None:
        """Fit the far terms, for times as near as this to a kink, with so many rates in each octave.

        The function has no detail above the frequency ``finest``.
        """
        self.fit = Fit(self, self._terms, kinks, finest, max(nearest, _NEAREST * self.period), per_octave)


class Fit:
    """Exponentials that decay after each kink, with the same far terms as a series.

    Details on all scales mean a Brownian phase. It also blurs a kink backward in time, so exponentials lead up to it.
    """

    def __init__(
        self, series: Fourier, terms: Array, kinks: Array, finest: float, nearest: float, per_octave: float
    ) -> None:
        count, self._period, self._finest, brownian = len(terms), series.period, finest, finest == np.inf
        self._reach = _RADIANS * max(min(finest, 1 / nearest), series.frequency / 4)
        # Rates beyond the reach take up details that are finer still. They are safe only where they have died out.
        self._is_finest = nearest <= _NEAREST * series.period
        fastest = min(_RADIANS / 8 * finest, self._reach * (1 / 8 if self._is_finest else 4))
        octaves = math.log2(fastest / series.frequency / _SLOWEST)
        groups = [2 ** np.arange(0, octaves + 1, 1 / per_octave)] * len(kinks)
        if brownian:  # Its terms like exp(-sqrt(s)) need closer rates, above all at time zero.
            after, at_zero = (2 ** np.arange(0, octaves + 1, 1 / many) for many in (2 * per_octave - 1, 3))
            groups = [np.append(after, -groups[0]) if kink else at_zero for kink in kinks]
        #: In units of the first frequency. A negative rate stands for an exponential that ends at its kink.
        self._rates = _SLOWEST * count * np.concatenate(groups)
        self._kinks, self._owners = kinks, np.repeat(np.arange(len(kinks)), [len(rates) for rates in groups])
        each, octaves = 4 + int(1.2 * len(self._rates) / (octaves + 1)), math.log2(self._reach / series.frequency)
        steps = np.arange(math.ceil(each * octaves))
        # The steps are uneven, so that no two kinks look alike at all these terms. More lie near the end, for the
        # exponentials that are faster than any term.
        places = (steps + steps**2 * 0.6180339887 % 1) / each
        far = np.unique(np.round(count * 2 ** np.append(places, places[-1] - places[: 2 * each] / 2)))
        near = np.unique(np.linspace(0.7 * count, count - 1, 4 * each).astype(int))
        k = np.append(near, far)
        values = k * np.append(terms[near], series.terms_at(far)[0])
        unseen = np.append(np.zeros(len(near), bool), np.arange(len(far))[::-1] % _HELD_OUT == 1)
        basis = self._terms(k) * k[:, None]
        matrix, right = (np.concatenate([part.real, part.imag]) for part in (basis[~unseen], values[~unseen]))
        self.error, self._weights = np.inf, np.zeros(len(self._rates))
        if np.isfinite(values).all():
            norms = np.linalg.norm(matrix, axis=0)
            self._weights = lstsq(matrix / norms, right, 16 * EPS, lapack_driver="gelsy")[0] / norms
            # The misfit times k, summed over the logarithm of k, is the sum of all the far terms that the fit misses.
            misfit = abs(values - basis @ self._weights)[unseen].mean() * octaves * math.log(2)
            self.error = 2 * misfit + 8 * EPS * abs(self._weights).sum()
        beyond, firsts = far.max() * 2.0 ** np.arange(8), self._owners.searchsorted(np.arange(len(kinks)))
        unseen_terms = self._terms(beyond) * beyond[:, None] * self._weights
        #: For each kink, the most that an octave of its terms beyond the reach adds.
        self._beyond = abs(np.add.reduceat(unseen_terms, firsts, axis=1)).max(axis=0)
        parts = np.array_split(np.arange(count), count // 512 + 1)
        self._rest = terms - np.concatenate([self._terms(part) @ self._weights for part in parts])

    def _terms(self, k: Array) -> Array:
        """The terms with these numbers of each exponential's series."""
        shifts = np.exp(-2j * np.pi * (k[:, None] * (self._kinks / self._period) % 1))
        return shifts[:, self._owners] * np.sign(self._rates) / (self._rates + 1j * k[:, None])

    def unresolved(self, t: Array) -> tuple[Array, Array]:
        """The error at each time from details too fine for this fit, and the part that no other fit would remove."""
        frequencies = np.minimum(self._finest, 1 / abs(t[:, None] - self._kinks))
        errors = (frequencies * _RADIANS > self._reach * 1.01) @ (4 * self._beyond)
        return errors, errors * (self._is_finest & (errors > self.error))

    def sums(self, t: Array) -> Array:
        """The sums of the whole series. At a kink they are the limits from the right."""
        turns = (
            np.where(abs(t[:, None] - self._kinks) <= SAME * self._kinks, 0, t[:, None] - self._kinks) / self._period
        )
        since, until = (turns % 1)[:, self._owners], np.where(turns == 0, 1, -turns % 1)[:, self._owners]
        rates = 2 * np.pi * abs(self._rates)
        exponentials = np.exp(-rates * np.where(self._rates > 0, since, until)) / -np.expm1(-rates)
        return _sums(self._rest[None], t / self._period)[0].real + np.pi * exponentials @ self._weights
