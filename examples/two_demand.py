"""The two-demand model, and how the power method slows near instability (Ferragina, §5.2).

Each arrival places a job in both queues. The direct solve needs no iteration at any load.
"""

import numpy as np

from randomwalk import CyclicReduction, models

print(
    f"{'services':>10} {'E[queue 1]':>11} {'E[queue 2]':>11} {'E[longer]':>10} {'power steps':>12} {'difference':>11}"
)
for services in [(10, 10), (10, 5), (5, 5), (5, 2), (5, 1.5), (5, 1.25)]:
    walk = models.two_demand(1, services)
    direct = walk.stationary(method=CyclicReduction(level_axis=0))
    power = walk.stationary(method=CyclicReduction(level_axis=0, boundary="power"))
    first, second = direct.mean()
    difference = np.abs(power[:20, :20] - direct[:20, :20]).max()
    print(
        f"{services!s:>10} {first:11.6f} {second:11.6f} {direct.expect(np.maximum):10.6f} "
        f"{power.power_iterations:12d} {difference:11.0e}"
    )
