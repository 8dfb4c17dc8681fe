"""Time G of the M/G/1 type and R of the G/M/1 type beside BuTools and SMCSolver, and compare their examples.

The peers come from `pip install line-solver`. The blocks are dense and random, in discrete time, at load 0.9;
the long steps are uniform in length. Our times include validation. The ratio is a time over that of the fastest
peer whose error is below 1e-6. The share is that of our time which the same matrix products take alone.

Run from the root of the repository: python -m benchmarks.skip_free
"""

import argparse
from contextlib import redirect_stdout

import numpy as np
from line_solver.lib.thirdparty import smc
from line_solver.lib.thirdparty.butools import mam

from qtoeplitz.finite import GM1, MG1, stationary_vector

from . import _refine
from ._measure import best_time, print_machine, print_table, race
from ._products import bare_products

LOAD = 0.9
#: The entries are multiples of this, so that every row sums to one exactly and all solve the same problem.
GRID = 2.0**-50
#: The blocks and the boundary of the examples in BuTools' manual.
EXAMPLES = {
    MG1: (
        [[[0.4, 0.2], [0.3, 0.4]], [[0, 0.1], [0, 0]], [[0, 0.2], [0, 0.2]], [[0.1, 0], [0.1, 0]]],
        [[[0.1, 0.5], [0.3, 0.4]], [[0, 0.1], [0, 0]], [[0.2, 0], [0, 0.2]], [[0, 0.1], [0.1, 0]]],
    ),
    GM1: (
        [
            [[0.1, 0], [0, 0.1]],
            [[0, 0.2], [0, 0.2]],
            [[0, 0.1], [0, 0]],
            [[0.3, 0.2], [0.3, 0.2]],
            [[0, 0.1], [0.2, 0]],
        ],
        [[[0.7, 0.2], [0.3, 0.6]], [[0.3, 0.4], [0.5, 0.2]], [[0.2, 0.4], [0.1, 0.6]], [[0, 0.1], [0.2, 0]]],
    ),
}


def random_blocks(kind, size, count):
    blocks = np.random.default_rng(count).random((count, size, size))
    for _ in range(20):
        blocks /= blocks.sum(axis=(0, 2))[:, None]
        flows = blocks.sum(axis=2) @ stationary_vector(blocks.sum(axis=0), "discrete")
        blocks[2:] *= (LOAD if kind is MG1 else 1 / LOAD) * flows[0] / (np.arange(count - 1) @ flows[1:])
    blocks = np.floor(blocks / blocks.sum(axis=(0, 2))[:, None] / GRID) * GRID
    blocks[1] += np.diag(1 - blocks.sum(axis=(0, 2)))
    return list(blocks)


def solvers(kind, blocks):
    """Ours, and the peers'."""
    wide, matrices = np.hstack(blocks), [np.asmatrix(block) for block in blocks]
    if kind is MG1:
        return {"MG1": lambda: MG1(blocks, "discrete").solve().G}, {
            "BuTools": lambda: mam.MG1FundamentalMatrix(matrices),
            "SMCSolver CR": lambda: smc.mg1_cr(wide),
            "SMCSolver FI": lambda: smc.mg1_fi(wide),
            "SMCSolver shifted FI": lambda: smc.mg1_fi(wide, "ShiftU-Based"),
        }
    return {"GM1": lambda: GM1(blocks, "discrete").solve().R}, {
        "BuTools": lambda: mam.GM1FundamentalMatrix(matrices),
        "SMCSolver CR": lambda: smc.gim1_r_dual(wide, algor="CR"),
        "SMCSolver FI": lambda: smc.gim1_r_dual(wide, algor="FI"),
    }


def beside_peers(kind, sizes, counts):
    for size in sizes:
        for count in counts:
            blocks = random_blocks(kind, size, count)
            ours, peers = solvers(kind, blocks)
            with redirect_stdout(None):  # BuTools prints a warning when it runs out of roots of unity
                runs = race(ours | peers | {"products": bare_products(*ours.values())}, 3 if count <= 50 else 1)
            shares = {kind.__name__: f"{runs.pop('products')[0] / runs[kind.__name__][0]:.0%}"}
            found = runs[kind.__name__][1]
            exact = (
                _refine.skip_free(blocks, found) if kind is MG1 else _refine.skip_free([b.T for b in blocks], found.T).T
            )
            errors = {name: _refine.worst_error(result, exact) for name, (_, result) in runs.items()}
            fastest = min(runs[name][0] for name in peers if float(errors[name]) < 1e-6)
            for name, (seconds, _) in runs.items():
                times = f"{1e3 * seconds:.2f}", f"{seconds / fastest:.2f}", shares.get(name, "")
                yield size, count, name, *times, errors[name]


def growth(size):
    """The law of a queue with batches beside phases that change nothing, whose mean is known."""
    for count in (10, 100, 1000, 10_000):
        for switch in (1, 1e-9):
            lengths, rates = np.arange(1, count - 1), switch * (1 - np.eye(size))
            rate = LOAD / lengths.sum()
            local = rates - np.diag(rates.sum(axis=1) + 1 + rate * len(lengths))
            blocks = [np.eye(size), local, *[rate * np.eye(size)] * len(lengths)]
            seconds, mean = best_time(lambda blocks=blocks: MG1(blocks).stationary().mean())
            exact = rate * (lengths @ (lengths + 1.0)) / (2 * (1 - LOAD))
            yield size, count, switch, f"{1e3 * seconds:.1f}", _refine.worst_error(mean, np.float64(exact))


def examples():
    for kind, (blocks, boundary) in EXAMPLES.items():
        blocks, matrices = np.array(blocks), [[np.asmatrix(block) for block in part] for part in (blocks, boundary)]
        ours, peers = solvers(kind, list(blocks))
        found, law = ours[kind.__name__](), kind(blocks, "discrete", boundary).stationary().joint_pmf(range(8)).ravel()
        for name, solve in peers.items():
            yield kind.__name__, "G" if kind is MG1 else "R", name, _refine.worst_error(solve(), found)
        if kind is MG1:
            theirs = mam.MG1StationaryDistr(*matrices, peers["BuTools"](), 8)
        else:
            theirs = mam.GM1StationaryDistr(matrices[1], peers["BuTools"](), 8)
        yield kind.__name__, "levels 0 to 7", "BuTools", _refine.worst_error(np.ravel(theirs)[: len(law)], law)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[2, 10])
    parser.add_argument("--blocks", type=int, nargs="+", default=[5, 500])
    arguments = parser.parse_args()
    print_machine()
    print_table(["example", "result", "peer", "worst relative difference"], examples())
    for kind in (MG1, GM1):
        header = ["phases", "blocks", "solver", "ms", "ratio to fastest peer", "share of products"]
        print_table([*header, "worst relative error"], beside_peers(kind, arguments.sizes, arguments.blocks))
    print_table(["phases", "blocks", "rate of switching", "ms for the law", "error of its mean"], growth(10))


if __name__ == "__main__":
    main()
