"""Time Ψ, a QBD's G and R, and an M-matrix inverse beside BuTools, SMCSolver and NumPy.

The peers come from `pip install line-solver`. The problems are dense and random, at load 0.9, and n is
the number of phases. Our times include validation. The ratio is a time over that of the fastest peer.
The share is that of our time which the same matrix products take alone.

Run from the root of the repository: python -m benchmarks.finite_blocks
"""

import argparse

import numpy as np
from line_solver.lib.thirdparty import smc
from line_solver.lib.thirdparty.butools.mam import FluidFundamentalMatrices, QBDFundamentalMatrices

from fluid import FluidQueue
from qtoeplitz.finite import QBD, MMatrix, stationary_vector

from . import _refine
from ._measure import print_machine, print_table, race
from ._products import bare_products

LOAD = 0.9


def balance(local, *others):
    """Set the diagonal so that the rows of all the blocks sum to zero."""
    rates = local - np.diag(local.diagonal())
    return rates - np.diag(sum(others, rates).sum(axis=1))


def fluid_problem(rng, n):
    """Ours, the peers', and the function that refines our answer to a reference."""
    T, ups = balance(rng.random((n, n))), n // 2
    law = stationary_vector(T)
    T[:ups] *= law[:ups].sum() / law[ups:].sum() / LOAD
    rates = np.where(np.arange(n) < ups, 1.0, -1.0)
    blocks = [np.asmatrix(block.copy()) for block in (T[:ups, :ups], T[:ups, ups:], T[ups:, :ups], T[ups:, ups:])]
    ours = {"adda": lambda: FluidQueue(T, rates).return_probabilities().psi}
    peers = {
        f"BuTools {method}": lambda method=method: FluidFundamentalMatrices(*blocks, "PKU", method=method)[0]
        for method in ("CR", "ADDA", "SDA")
    }
    return ours, peers, lambda psi: _refine.psi(T, psi)


def qbd_problem(rng, n):
    down, local, up = rng.random((3, n, n))
    up *= LOAD * down.sum() / up.sum()
    blocks = down, balance(local, down, up), up
    matrices = [np.asmatrix(block) for block in blocks]
    ours = {method: lambda method=method: QBD(*blocks).solve(method=method).G for method in ("cr", "shifted-cr")}
    # LINE's port of SMCSolver's logarithmic reduction returns no G for such blocks.
    peers = {
        "SMCSolver CR": lambda: smc.qbd_cr(*blocks)["G"],
        "BuTools": lambda: QBDFundamentalMatrices(*matrices, "GRU")[0],
    }
    return ours, peers, lambda G: _refine.qbd_g(*blocks, G)


def inverse_problem(rng, n):
    offdiag, v, w = -rng.random((n, n)), np.ones(n), 1e-3 * rng.random(n)
    matrix = MMatrix(offdiag, v, w).to_array()
    ours = {"MMatrix.inv": lambda: MMatrix(offdiag, v, w).inv()}
    return ours, {"numpy.linalg.inv": lambda: np.linalg.inv(matrix)}, lambda X: _refine.inverse(offdiag, w, X)


def rows(problem, sizes):
    for n in sizes:
        ours, peers, refine = problem(np.random.default_rng(n), n)
        bare = {(name, "products"): bare_products(call) for name, call in ours.items()}
        runs = race(ours | peers | bare, 8 if n <= 200 else 1, 4)
        shares = {name: f"{runs.pop((name, part))[0] / runs[name][0]:.0%}" for name, part in bare}
        exact = refine(runs[next(iter(ours))][1])
        fastest = min(runs[name][0] for name in peers)
        for name, (seconds, result) in runs.items():
            yield (
                n,
                name,
                f"{1e3 * seconds:.2f}",
                f"{seconds / fastest:.2f}",
                shares.get(name, ""),
                _refine.worst_error(result, exact),
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10, 50, 200, 600, 1000])
    sizes = parser.parse_args().sizes
    print_machine()
    for title, problem in (("Ψ", fluid_problem), ("QBD", qbd_problem), ("inverse", inverse_problem)):
        header = ["n", title, "ms", "ratio to fastest peer", "share of products", "worst relative error"]
        print_table(header, rows(problem, sizes))


if __name__ == "__main__":
    main()
