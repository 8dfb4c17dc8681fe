"""How likely is an insurer to be ruined within a year, and how long does it take to double its capital?

The surplus is a Brownian motion, in millions and years, whose drift and variance follow the economy.
"""

import numpy as np

from fluid import MMBM

STATES = ("growth", "recession", "crisis")
generator = [[-0.25, 0.24, 0.01], [0.8, -1.0, 0.2], [0.5, 1.5, -2.0]]
surplus = MMBM(generator, drift=[3.0, -1.0, -8.0], variance=[4.0, 9.0, 36.0])

print("from a recession: the probability of ruin, and the median year of those ruins")
print(f"{'capital':>8} {'in 1 year':>10} {'in 10':>10} {'ever':>10} {'median':>8}")
for capital in (5, 20, 50, 200):
    ruin = surplus.passage_time(capital, phase=1)
    print(f"{capital:8}", *(f"{p:10.2e}" for p in ruin.cdf([1, 10, np.inf])), f"{ruin.if_reached().median():8.2f}")

# On the way up the level is reflected at zero, as if the owners made good every shortfall.
print("\nyears from a capital of 20 to one of 40")
for phase, state in enumerate(STATES):
    time = surplus.passage_time(20, phase, until=40)
    print(f"{state:>10}: mean {time.mean():.1f}, nine in ten between", "{:.1f} and {:.1f}".format(*time.interval(0.9)))
