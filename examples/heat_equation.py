"""The heat equation on a million points, with one end held at zero and the other insulated.

The exponential of the second difference is a band with two corners, which costs the same at any size.
"""

import numpy as np

from qtoeplitz import QT, expm

N = 10**6
STEP = 1 / (N + 0.5)  # the insulated end lies half a step beyond the last point
laplacian = QT({-1: 1, 0: -2, 1: 1}, shape=(N, N), end_correction=[[1]]) / STEP**2

# These waves fit both ends, and each decays at its own rate.
x = STEP * np.arange(1, N + 1)
frequencies = np.pi * (np.array([0, 2000, 30_000]) + 0.5)
waves = np.sin(np.outer(frequencies, x))
rates = (2 * np.sin(frequencies * STEP / 2) / STEP) ** 2

print(f"{'time':>7} {'bandwidth':>10} {'rank':>5} {'largest value':>14} {'error':>8}")
for t in (1e-11, 1e-9, 1e-8):
    propagator = expm(t * laplacian)
    temperature = propagator @ waves.sum(axis=0)
    error = np.abs(temperature - np.exp(-t * rates) @ waves).max()
    print(f"{t:7g} {propagator.bandwidth[0]:10d} {propagator.rank:5d} {temperature.max():14.6f} {error:8.0e}")

# The symbol vanishes at z = 1, so the inverse is dense; a solve still takes linear time.
steady = laplacian.solve(-np.ones(N))
print(f"heated evenly, the insulated end settles at {steady[-1]:.5f}; the continuous rod's does at 0.5")
