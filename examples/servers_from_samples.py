"""From a log of arrivals and durations to the number of servers that keeps 95% of the waits below a target.

The log is made here: arrivals in bursts, and lognormal durations. A simulation with those true laws checks the answer.
"""

import heapq

import numpy as np

from randomwalk import MAP, Chain, Clock, PhaseType

TARGET, SHARE = 1.0, 0.95
rng = np.random.default_rng(0)


def log_of(count):
    """The gaps and the durations of so many jobs."""
    return MAP([[-4.2, 0.2], [0.1, -1.1]], [[4, 0], [0, 1]]).rvs(count, rng), rng.lognormal(-0.2, 0.6, count)


def simulated_waits(gaps, durations, servers):
    free = [0.0] * servers
    for arrival, duration in zip(gaps.cumsum().tolist(), durations.tolist(), strict=True):
        begin = max(arrival, free[0])
        heapq.heapreplace(free, begin + duration)
        yield begin - arrival


gaps, durations = log_of(10_000)
calls, talk = Clock(MAP.fit(gaps, phases=2)), Clock(PhaseType.fit(durations, phases=3))


def moves(jobs, *, servers=4):
    yield jobs + 1, calls, "call"
    yield jobs - 1, talk.running(min(jobs, servers)), "done"


def waiting(jobs, *, servers):
    return max(jobs - servers, 0)


chain, future = Chain(moves, start=0), log_of(200_000)
print(f"{'servers':>7} {'95th percentile':>16} {'simulated':>10}")
for servers in range(4, 10):
    percentile = chain.replace(servers=servers).stationary().waiting_time(waiting, join="call").ppf(SHARE)
    simulated = np.quantile([*simulated_waits(*future, servers)], SHARE)
    print(f"{servers:7} {percentile:16.3f} {simulated:10.3f}")
    if percentile <= TARGET:
        break
print(
    f"{servers} servers meet the target of {TARGET}; the simulation {'agrees' if simulated <= TARGET else 'does not'}"
)
