"""The staff of each shift that answers 80% of the calls within 20 seconds, beside what Erlang's formula advises.

Erlang's stationary formula takes each shift as if its load had always been so. But calls last ten minutes, so the
queue lags behind the load: the formula asks for too many agents while the load rises, and too few while it falls.
"""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np

from randomwalk import Chain, plot

TARGET, WITHIN, SHIFT = 0.8, 20 / 60, 40  # time is in minutes
STARTS = np.arange(0, 240, SHIFT)
ARRIVALS = 1 + 4 * np.sin(np.pi * (STARTS + SHIFT / 2) / 240) ** 2


def centre(calls, *, arrival=1.0, agents=10):
    yield calls + 1, arrival, "call"
    yield calls - 1, min(calls, agents) / 10, "done"
    yield calls - 1, max(calls - agents, 0) / 5, "hang up"


def service_level(law):
    return law.waiting_time(lambda calls, *, agents: max(calls - agents, 0), "call", "hang up").cdf(WITHIN)


def level_in_shift(chain):
    """The mean over the shift, by Gauss's rule with two points."""
    return np.mean([service_level(law) for law in chain.transient(SHIFT * np.array([0.211, 0.789]))])


def fewest(level, agents):
    """The fewest agents that meet the target, from a guess."""
    level = cache(level)
    while level(agents) < TARGET:
        agents += 1
    while level(agents - 1) >= TARGET:
        agents -= 1
    return agents


law, found, advised = 0, [], []
print(f"{'minute':>6} {'calls a minute':>15} {'Erlang':>7} {'needed':>7}")
for start, arrival in zip(STARTS, ARRIVALS, strict=True):
    steady, shift = (Chain(centre, first, parameters={"arrival": arrival}) for first in (0, law))
    advised.append(fewest(lambda c: service_level(steady.replace(agents=c).stationary()), round(10 * arrival) + 3))  # noqa: B023
    found.append(fewest(lambda c: level_in_shift(shift.replace(agents=c)), advised[-1]))  # noqa: B023
    law = shift.replace(agents=found[-1]).transient(SHIFT)
    print(f"{start:6} {arrival:15.2f} {advised[-1]:7} {found[-1]:7}")

day = {"arrival": dict(zip(STARTS, ARRIVALS, strict=True)), "agents": dict(zip(STARTS, found, strict=True))}
ax = plot.means(Chain(centre, start=0).transient(np.linspace(0, 240, 49), schedule=day))
ax.stairs(found, [*STARTS, 240], baseline=None, color="C1", linewidth=2, label="agents needed")
ax.stairs(advised, [*STARTS, 240], baseline=None, color="black", linestyle="--", label="agents by Erlang's formula")
ax.set(xlabel="minute", ylabel="agents; mean and 90% of the calls present")
ax.legend(loc="lower center")
plt.savefig("staffing_a_day.png")
