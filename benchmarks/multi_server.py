"""Jackson networks with many servers a node, against their product form.

Run from the root of the repository: python -m benchmarks.multi_server
"""

from functools import partial

import numpy as np

from randomwalk import models
from tests.oracles.walks import erlang_law

from ._measure import best_time, print_machine, print_table

ROUTING = 0.4


def means(walk, method):
    return walk().stationary(method=method).mean()


def rows():
    for servers, load in ((10, 0.95), (50, 0.95), (2, 0.99), (100, 0.99)):
        arrivals = load * servers * (1 - ROUTING)
        walk = partial(models.jackson, (arrivals,) * 2, (1, 1), (ROUTING,) * 2, (servers,) * 2)
        exact = np.arange(8000) @ erlang_law(load * servers, servers, 8000)
        runs = [
            best_time(partial(means, walk, method), 5 if method == "auto" else 1)
            for method in ("auto", "cr")[: 1 + (load < 0.98)]
        ]
        cells = [f"{seconds * 1e3:,.0f} ms, {np.abs(found / exact - 1).max():.0e}" for seconds, found in runs]
        yield servers, load, *cells, *([f"{runs[1][0] / runs[0][0]:.0f}"] if len(runs) > 1 else ["refused", ""])


def longer_queue():
    walk = partial(models.two_demand, 0.99, (1, 1))
    solve = best_time(lambda: walk().stationary())[0]
    both, mean = best_time(lambda: walk().stationary().expect(np.maximum))
    yield f"{solve * 1e3:.0f}", f"{(both - solve) / solve:.1f}", f"{abs(mean / ((12 - 0.99) / 8 * 99) - 1):.0e}"


if __name__ == "__main__":
    print_machine()
    print_table(["servers a node", "load", "auto", "cr", "cr / auto"], rows())
    print_table(["fork-join solve, ms", "mean of the longer queue, in solves", "relative error"], longer_queue())
