"""How much capital does an insurer need, if its surplus follows the state of the economy?

The surplus is a Brownian motion, in millions and years. Ruin is its first passage below zero.
"""

import numpy as np
from scipy.optimize import brentq

from fluid import MMBM

STATES = ("growth", "recession", "crisis")
generator = [[-0.25, 0.24, 0.01], [0.8, -1.0, 0.2], [0.5, 1.5, -2.0]]
drift, variance = [3.0, -1.0, -8.0], [4.0, 9.0, 36.0]
surplus = MMBM(generator, drift, variance)

capitals = np.array([1, 10, 50, 200, 1000])
ruin = surplus.first_passage(capitals)  # by capital, first state, and state at ruin
print(f"mean gain per year: {surplus.mean_drift:.3f}\n\nprobability of ruin, by the state at the start")
print(f"{'capital':>8}", *(f"{state:>10}" for state in STATES), f"{'share in a crisis':>18}")
for capital, matrix in zip(capitals, ruin, strict=True):
    print(f"{capital:8}", *(f"{p:10.2e}" for p in matrix.sum(axis=1)), f"{matrix[0, 2] / matrix[0].sum():18.2f}")

needed = brentq(lambda capital: np.log(surplus.first_passage(capital)[1].sum() / 1e-4), 0, 1000)
print(f"\nfrom a recession, a ruin probability of 1e-4 takes a capital of {needed:.1f}")

# Paying out all surplus above a ceiling makes ruin certain, so ask what it costs today.
for ceiling in (60, 80, np.inf):
    cost = MMBM(generator, drift, variance, ceiling).first_passage(50, s=0.03)[0].sum()
    print(f"capital 50, dividends above {ceiling:3}: 1 paid at ruin is worth {cost:.2e} at 3% interest")
