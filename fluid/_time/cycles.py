"""Oscillations that last, and so make steps or ripples in the law of a time.

A Fourier series that ends below their frequency shows no sign of them, so they are looked for beforehand. The phase
may run round a cycle. So may the level, if generators that change with it drive it round; or far in the tail, where the
paths that last are those that turn back just before the target.
"""

import math

import numpy as np

from qtoeplitz._base import Array

from .descent import Descent
from .stacks import Points
from .transform import transform

#: An oscillation no longer matters when it has fallen by the exponential of this.
_DAMPING = 25.0
#: A round trip with a smaller transform than this makes no peak narrow enough to be overlooked.
_FAINT = 0.1


def decay_rates(descent: Descent) -> Array:
    """The eigenvalues of minus the generators. Each is a damping plus i times a frequency."""
    generators = {layer.motion.rates.tobytes(): layer.motion.rates for layer in descent.layers}.values()
    return np.concatenate([np.linalg.eigvals(np.diag(rates.sum(axis=1)) - rates) for rates in generators])


def phase_frequency(rates: Array, time: float) -> float:
    """A frequency well above those of the phase's cycles that last until this time, given their `decay_rates`."""
    # Rounding can move a tiny eigenvalue off the real axis, but no true one lies that far from it.
    frequencies = np.minimum(abs(rates.imag), len(rates) * abs(rates.real))
    return 2 * float(frequencies.max(where=rates.real * time < _DAMPING, initial=0))


class _RoundTrips(Points):
    """Points that keep the eigenvalues of each round trip that a transform sums over."""

    def __init__(self, s: Array) -> None:
        super().__init__(s)
        self.roots: list[Array] = []

    def absorbed(self, steps: Array, outcomes: Array, exits: Array) -> Array:
        if len(steps) == len(self.s) and steps.size and np.isfinite(steps).all():
            self.roots.append(np.linalg.eigvals(steps))
        return super().absorbed(steps, outcomes, exits)


def level_frequency(descent: Descent, tilt: float, lowest: float, time: float) -> float:
    """A frequency well above those of the level's cycles that last until this time; zero if none is above ``lowest``.

    A round trip of nearly fixed length has a transform near -1 at half its frequency. Doubling frequencies are tried,
    so one of them lies between a quarter and three quarters of it, where the real part is negative.
    """
    layers, plain = descent.layers, ~descent.straight
    alike = all((layer.motion.rates[plain] == layers[0].motion.rates[plain]).all() for layer in layers)
    if (alike and tilt > 0) or layers[0].width == np.inf:
        return 0.0
    highest = 2 * np.pi * max(abs(layer.motion.drift).max() / layer.width for layer in layers)
    if not (count := math.ceil(np.clip(np.log2(8 * highest / lowest), 0, 64))):
        return 0.0
    frequencies = highest / 2.0 ** np.arange(count)[::-1]
    transform(descent, stack := _RoundTrips(tilt + 1j * frequencies))
    found = 0.0
    for roots in stack.roots:
        sizes = abs(roots).max(axis=1, where=roots.real < 0, initial=0)
        # The damping grows with the square of the frequency, which is at least 4/3 of the one tried.
        lasting = -np.log(sizes) * (4 / 3) ** 3 * frequencies * time / (2 * np.pi) < _DAMPING
        if (lasting := lasting & (sizes > _FAINT)).any():
            found = max(found, 6 * float(frequencies[lasting.argmax()]))
    return found
