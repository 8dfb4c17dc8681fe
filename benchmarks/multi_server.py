"""Jackson networks with many servers a node, against their product form.

Run from the root of the repository: python -m benchmarks.multi_server
"""

import numpy as np

from randomwalk import models

from ._measure import best_time, print_machine, print_table

LOAD, ROUTING = 0.8, 0.4


def erlang_law(offered, servers, length=2000):
    """The law of the number of jobs in an M/M/c queue."""
    law = np.cumprod(np.append(1, offered / np.minimum(np.arange(1, length), servers)))
    return law / law.sum()


def rows():
    previous = None
    for servers in (3, 6, 12, 25, 50):
        arrivals = LOAD * servers * (1 - ROUTING)
        walk = models.jackson((arrivals,) * 2, (1, 1), (ROUTING,) * 2, (servers,) * 2)
        seconds, law = best_time(walk.stationary, 2)
        exact = erlang_law(LOAD * servers, servers)
        error = np.abs(law[:150, :150] - np.outer(exact[:150], exact[:150])).max()
        mean_error = np.abs(law.mean() / (np.arange(len(exact)) @ exact) - 1).max()
        growth = f"{np.log(seconds / previous[1]) / np.log(servers / previous[0]):.1f}" if previous else ""
        yield servers, f"{seconds:.2f}", growth, f"{error:.0e}", f"{mean_error:.0e}"
        previous = servers, seconds


if __name__ == "__main__":
    print_machine()
    print_table(["servers a node", "seconds", "exponent of growth", "error of pmf", "relative error of means"], rows())
