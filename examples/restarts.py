"""A walk with restarts: a queue in overload, which a catastrophe empties now and then.

Every state can jump to 0, so the generator has a limit: a row that all rows gain.
"""

import numpy as np

from qtoeplitz import QT, expm, solve_quadratic

ARRIVAL, SERVICE, RESTART = 1.2, 1.0, 0.05
TOTAL = ARRIVAL + SERVICE + RESTART
generator = QT({-1: SERVICE, 0: -TOTAL, 1: ARRIVAL}, correction=[[SERVICE]], limit=[RESTART])

# The stationary law is geometric, with the smaller root of SERVICE r² - TOTAL r + ARRIVAL as its ratio.
ratio = min(np.roots([SERVICE, -TOTAL, ARRIVAL]))
jobs = np.arange(1000)
stationary = (1 - ratio) * ratio**jobs

print(f"{'time':>6} {'mean from 0':>12} {'mean from 200':>14} {'restarted':>10} {'distance to stationary':>23}")
for t in (1, 10, 100, 1000):
    transitions = expm(t * generator)
    empty, full = transitions[0, :1000], transitions[200, :1000]
    distance = np.abs(full - stationary).sum()
    print(f"{t:6g} {empty @ jobs:12.6f} {full @ jobs:14.6f} {transitions.limit.sum():10.6f} {distance:23.1e}")

# Let this queue be the phase of a second one, whose arrivals stop while the first is empty.
identity = QT.identity()
down, up = 1.5 * identity, QT({0: 1}, correction=[[-1]])
solution = solve_quadratic(down, generator - down - up, up)
print(f"a row of G sums to {solution.G[50, :1000].sum():.9f}, of which the limit is {solution.G.limit.sum():.6f}")
