"""A day of 96 shifts in a call centre, beside ``expm_multiply`` on a cut; and periodic laws near saturation.

Run from the root of the repository: python -m benchmarks.time_schedules
"""

import math
import time

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from randomwalk import Chain

from ._measure import print_machine, print_table

#: Times are in hours. A call takes five minutes, and a caller waits for six on average.
SERVICE, PATIENCE, CUT = 12.0, 0.1, 750
STARTS = np.arange(96) / 4


def load(t):
    return 270 + 220 * np.sin(t * np.pi / 12)


AGENTS = (load(STARTS) + 10).astype(int)


def centre(calls, *, arrival=0.0, agents=0):
    yield calls + 1, arrival, "call"
    yield calls - 1, SERVICE * min(calls, agents), "done"
    yield calls - 1, max(calls - agents, 0) / PATIENCE, "hang up"


def laws_at(times, arrival):
    schedule = {"arrival": arrival, "agents": dict(zip(STARTS, AGENTS, strict=True))}
    return Chain(centre, start=0).transient(times, schedule=schedule)


def by_library(arrival):
    return laws_at(STARTS + 0.25, arrival).mean("calls")


def service_levels(laws):
    """The share of the calls that are answered within 20 seconds."""
    waits = (law.waiting_time(lambda calls, *, agents: max(calls - agents, 0), "call", "hang up") for law in laws)
    return [wait.cdf(20 / 3600) for wait in waits]


def by_scipy():
    calls, law, means = np.arange(CUT), np.eye(1, CUT)[0], []
    for arrival, agents in zip(SERVICE * load(STARTS), AGENTS, strict=True):
        up, down = arrival * (calls < CUT - 1), SERVICE * calls.clip(max=agents) + (calls - agents).clip(0) / PATIENCE
        law = expm_multiply(sparse.csr_array(sparse.diags([up[:-1], -up - down, down[1:]], [-1, 0, 1])) / 4, law)
        means.append(law @ calls)
    return np.array(means)


def timed(function, *arguments):
    before, result = time.process_time(), function(*arguments)
    return f"{time.process_time() - before:.2f}", result


def days():
    seconds, exact = timed(by_scipy)
    yield "expm_multiply", "by shift", seconds, ""
    seconds, found = timed(by_library, dict(zip(STARTS, SERVICE * load(STARTS), strict=True)))
    yield "Chain", "by shift", seconds, f"{np.abs(found / exact - 1).max():.0e}"
    yield "Chain", "a smooth function", timed(by_library, lambda t: SERVICE * load(t))[0], ""


def waits():
    table = dict(zip(STARTS, SERVICE * load(STARTS), strict=True))
    for when, offset in (("in the middle of each shift", 0.125), ("ten seconds before its end", 0.25 - 10 / 3600)):
        seconds, levels = timed(service_levels, laws_at(STARTS + offset, table))
        yield when, seconds, f"{min(levels):.3f} to {max(levels):.3f}"


def idle_share(mean_load):
    queue = Chain(lambda jobs, *, load=0: {jobs + 1: load, jobs - 1: jobs > 0}, start=0)
    schedule = {"load": lambda t: mean_load * (1 + 0.8 * math.sin(t))}
    return queue.periodic(2 * np.pi, np.arange(32) * np.pi / 16, schedule=schedule).pmf(0).mean()


def cycles():
    for mean_load in (0.9, 0.99, 0.999):
        seconds, idle = timed(idle_share, mean_load)
        yield f"{mean_load:g}", seconds, f"{abs(idle / (1 - mean_load) - 1):.0e}"


if __name__ == "__main__":
    print_machine()
    print_table(["solver", "arrivals", "CPU seconds", "difference"], days())
    print_table(["a call", "CPU seconds", "service level"], waits())
    print_table(["mean load", "CPU seconds", "error of the idle share"], cycles())
