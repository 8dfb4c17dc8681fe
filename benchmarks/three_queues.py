"""A Jackson network of three nodes beside SuperLU, and the growth of the modes with the load and the queues.

Run from the root of the repository: python -m benchmarks.three_queues
SuperLU takes some minutes, and about 4 GB.
"""

import tracemalloc
from functools import partial

import numpy as np

from randomwalk import Chain, TooLargeError
from tests.oracles.reference_chains import in_a_row, network, shared
from tests.oracles.truncation import box_generator, superlu_law

from ._measure import best_time, print_machine, print_table

ARRIVALS, ROUTING = [1, 0.3, 0.1], [[0, 0.5, 0.25], [0.125, 0, 0.625], [0.25, 0.125, 0]]


def three_nodes(load):
    """Every node at this load, and the mean of each."""
    flows = np.linalg.solve(np.eye(3) - np.transpose(ROUTING), ARRIVALS)
    return network(ARRIVALS, (flows / load).tolist(), ROUTING), np.full(3, load / (1 - load))


def means(model, method="auto"):
    return Chain(*model).stationary(method=method).mean()


def error(found, exact):
    return f"{np.abs(found / exact - 1).max():.0e}"


def peers():
    model, exact = three_nodes(0.8)
    ours, found = best_time(partial(means, model), 5)
    yield "Chain, load 0.8", f"{ours:.2f}", error(found, exact), "1"
    states, generator = box_generator(*model, (50, 50, 50))
    seconds, law = best_time(partial(superlu_law, generator), 1)
    yield "SuperLU, 50 a side", f"{seconds:.2f}", error(law @ states, exact), f"{seconds / ours:.0f}"


def growth():
    cases = [("network", 3, load, three_nodes(load)) for load in (0.5, 0.8, 0.95, 0.99)]
    cases += [("in a row", count, 0.4, in_a_row(0.4, count)) for count in (2, 3, 4, 5)]
    cases += [("shared", count, load, shared(load, count)) for count, load in ((3, 0.8), (4, 0.8), (5, 0.5))]
    for name, count, load, (model, exact) in cases:
        try:
            seconds, found = best_time(partial(means, model, "modes"), 1)
        except TooLargeError:
            yield name, count, load, "refused", "", ""
            continue
        tracemalloc.start()
        means(model, "modes")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield name, count, load, f"{seconds:.2f}", f"{peak / 1e6:,.0f}", error(found, exact)


if __name__ == "__main__":
    print_machine()
    print_table(["solver", "seconds", "error", "ratio"], peers())
    print_table(["model", "queues", "load", "seconds", "peak MB", "error"], growth())
