"""The modes and the kernel method beside a truncated sparse solve and cyclic reduction, on symmetric Jackson networks.

Run from the root of the repository: python -m benchmarks.walk_speed
"""

import argparse
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from randomwalk import TooLargeError, models

from ._measure import best_time, print_machine, print_table
from ._products import bare_products

ROUTING, TAIL = 0.4, 1e-12


def network(load):
    return models.jackson((load * (1 - ROUTING),) * 2, (1, 1), (ROUTING, ROUTING))


def truncated_means(load):
    """Cut the chain where each tail is 1e-12, and solve it by sparse LU, in its best ordering for a grid."""
    size = int(np.ceil(np.log(TAIL) / np.log(load)))
    shift = {step: sparse.eye(size, k=step) for step in (-1, 0, 1)}
    rates = sum(rate * sparse.kron(shift[s], shift[t]) for (s, t), rate in network(load).rates(1, 1).items())
    balance = sparse.csc_matrix(rates.T - sparse.diags(np.asarray(rates.sum(axis=1)).ravel()))
    factors = splu(balance[1:, 1:], permc_spec="MMD_AT_PLUS_A")
    law = np.append(1, factors.solve(-balance[1:, 0].toarray().ravel())).reshape(size, size)
    return np.array([np.arange(size) @ law.sum(axis=1 - axis) for axis in (0, 1)]) / law.sum()


def means(load, method):
    return network(load).stationary(method=method).mean()


def window(load):
    return network(load).stationary(method="kernel")[:100, :100]


def cell(seconds, values, exact):
    return f"{seconds * 1e3:,.{int(seconds < 0.01)}f} ms, {np.abs(values / exact - 1).max():.0e}"


def rows(heaviest):
    for load in (0.5, 0.8, 0.95, 0.98, 0.999):
        exact = load / (1 - load)
        kernel = best_time(partial(means, load, "kernel"), 15)
        entries = (1 - load) ** 2 * load ** np.add.outer(np.arange(100), np.arange(100))
        modes = best_time(partial(means, load, "modes"), 150)
        truncated = best_time(partial(truncated_means, load), 3 if load < 0.96 else 1) if load <= heaviest else None
        # So short a time needs many tries, on both sides of the long one, to see the machine as quiet.
        modes = min(modes, best_time(partial(means, load, "modes"), 150), key=lambda run: run[0])
        products = best_time(bare_products(partial(means, load, "modes")), 150)[0]
        row = [load, cell(*modes, exact), f"{products / modes[0]:.0%}", cell(*kernel, exact)]
        row.append(cell(*best_time(partial(window, load), 7), entries))
        try:
            row.append(cell(*best_time(partial(means, load, "cr"), 1), exact))
        except TooLargeError:
            row.append("refused")
        if truncated:
            yield *row, cell(*truncated, exact), *(f"{truncated[0] / run[0]:,.1f}" for run in (modes, kernel))
        else:
            yield *row, "not run", "", ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heaviest", type=float, default=0.98, help="the last load to truncate; 0.98 takes 3 GB")
    print_machine()
    header = [
        "load",
        "modes, means",
        "share of products",
        "kernel, means",
        "kernel, 100 by 100",
        "cr, means",
        "truncation, means",
        "truncation / modes",
        "truncation / kernel",
    ]
    print_table(header, rows(parser.parse_args().heaviest))
