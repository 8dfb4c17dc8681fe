"""The transient law of the M/M/1 queue, from the exponential of its infinite generator."""

import numpy as np
from scipy.special import ive

from qtoeplitz import QT, expm

ARRIVAL, SERVICE, START = 0.9, 1.0, 5


def bessel_law(t, count):
    """P(j jobs at time t) for j below ``count``, by the classical formula in modified Bessel functions."""
    rho, x, j = ARRIVAL / SERVICE, 2 * t * np.sqrt(ARRIVAL * SERVICE), np.arange(count)
    k = np.arange(count + START + 3000)
    tails = (rho ** (-k / 2) * ive(k, x))[::-1].cumsum()[::-1]
    terms = rho ** ((j - START) / 2) * (ive(j - START, x) + ive(j + START + 1, x) / np.sqrt(rho))
    return np.exp(x - (ARRIVAL + SERVICE) * t) * (terms + (1 - rho) * rho**j * tails[j + START + 2])


generator = QT({-1: SERVICE, 0: -ARRIVAL - SERVICE, 1: ARRIVAL}, correction=[[SERVICE]])

errors = []
print(f"{'time':>6} {'P(empty)':>10} {'mean':>10} {'bandwidth':>12} {'rank':>5} {'error':>8}")
for t in (0.1, 1, 10, 100, 1000):
    transitions = expm(t * generator)
    law = transitions[START, :600]
    errors.append(np.abs(law - bessel_law(t, 600)).max())
    size = f"{transitions.bandwidth!s:>12} {transitions.rank:5d}"
    print(f"{t:6g} {law[0]:10.6f} {law @ np.arange(600):10.6f} {size} {errors[-1]:8.0e}")
