"""G and R beside CQT-Toolbox, G with a limit, and how a product and an inverse grow with the bandwidth.

Run from the root of the repository: python -m benchmarks.operators [PATH OF A CQT-TOOLBOX CHECKOUT]
"""

import argparse
import tracemalloc
from functools import partial

import numpy as np

from qtoeplitz import QT, solve_quadratic
from randomwalk import models

from ._measure import best_time, print_machine, print_table
from ._toolbox import exact, time_toolbox

TOL = 1e-12
#: Motyer and Taylor's networks, numbered as in the toolbox: arrivals, services and routing.
NETWORKS = {
    1: ((1, 0), (1.5, 2), (1, 0)),
    2: ((1, 0), (2, 1.5), (1, 0)),
    4: ((0, 1), (2, 1.5), (0, 1)),
    6: ((1, 1), (2, 2), (0.8, 0.1)),
    7: ((1, 1), (2, 2), (0.4, 0.4)),
    8: ((1, 1), (10, 10), (0.5, 0.5)),
    10: ((5, 1), (15, 10), (0.9, 0.4)),
}
#: Those whose level drifts up in far phases, so that G has a limit.
RISING = {3: ((0, 1), (1.5, 2), (0, 1)), 5: ((1, 1), (2, 2), (0.1, 0.8)), 9: ((1, 5), (10, 15), (0.4, 0.9))}


def limit_rows():
    for number, network in RISING.items():
        b = models.jackson(*network).blocks(level_axis=0)
        seconds, solution = best_time(partial(solve_quadratic, b.down, b.local, b.up), 5)
        G = exact(solution.G)
        residual = (b.down + b.local @ G + b.up @ G @ G).norm(np.inf)
        mass = np.abs(G[:1000, :2000].sum(axis=1) - 1).max()
        yield number, f"{seconds * 1e3:.0f}", f"{residual:.1e}", f"{mass:.1e}", f"{G.limit.sum():.4f}"


def quadratic_rows(checkout):
    ratios = []
    for number, network in NETWORKS.items():
        blocks = models.jackson(*network).blocks(level_axis=0)
        down, local, up = blocks.down, blocks.local, blocks.up
        ours, solution = best_time(partial(solve_quadratic, down, local, up, tol=TOL), 15)
        theirs, G = time_toolbox(checkout, "cr(down, local, up)", TOL, down=down, local=local, up=up)
        residuals = [f"{(down + local @ X + up @ X @ X).norm(np.inf):.1e}" for X in (exact(solution.G), G)]
        ratios.append(theirs / ours)
        yield (
            number,
            f"{ours * 1e3:.1f}",
            residuals[0],
            f"{theirs * 1e3:,.0f}",
            residuals[1],
            f"{ratios[-1]:.0f}",
        )
    yield "geometric mean", "", "", "", "", f"{np.exp(np.log(ratios).mean()):.0f}"


def smooth_operator(width, tol=None, shift=2.0):
    """A nonsymmetric operator whose coefficients fall to 1e-11 across the band, with a corner of rank 2."""
    k = np.arange(-width, width + 1)
    values = np.exp(-25 * np.abs(k) / width) / (1 + 20 * np.abs(k) / width) * np.where(k < 0, 1, 0.6)
    values = values / values.sum() + shift * (k == 0)
    decay = np.exp(-np.outer(np.arange(width), [25, 60]) / width)
    decay /= np.linalg.norm(decay, axis=0)
    return QT(dict(zip(k.tolist(), values, strict=True)), factors=(decay / 4, decay[:, ::-1]), tol=tol)


def peak_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth_rows():
    for name in ("product", "inverse"):
        for width in (1000, 10_000, 100_000):
            A = smooth_operator(width)
            operation = partial(A.__matmul__, A) if name == "product" else A.inv
            seconds, result = best_time(operation, 5)
            x = np.random.default_rng(0).standard_normal(width)
            found, expected = (result @ x, A @ (A @ x)) if name == "product" else (A @ (result @ x), x)
            error = np.abs(found[:width] - expected[:width]).max()
            memory, per_step = peak_megabytes(operation), seconds * 1e9 / (width * np.log2(width))
            yield (
                name,
                f"{width:,}",
                f"{seconds * 1e3:,.1f}",
                f"{per_step:.0f}",
                f"{memory:.1f}",
                result.rank,
                f"{error:.0e}",
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", nargs="?", help="a checkout of github.com/numpi/cqt-toolbox; needs Octave")
    checkout = parser.parse_args().checkout
    print_machine()
    if checkout:
        print_table(["network", "ours, ms", "residual", "toolbox, ms", "residual", "ratio"], quadratic_rows(checkout))
    print_table(["network", "ms", "residual", "error of row sums", "mass of the limit"], limit_rows())
    print_table(["operation", "bandwidth n", "ms", "ns / (n log₂ n)", "peak MB", "rank", "error"], growth_rows())
