"""Check the error estimate of multilevel aggregation against elimination, on random chains with 3 or 4 coordinates.

An estimate fails if the error of any entry exceeds it. A chain is flagged if its estimate misses the aim a
hundredfold. Every third solve starts from the true law with the weights of its two halves spoilt, which leaves
almost no residual.

Run from the root of the repository: python -m benchmarks.iterative_accuracy [chains of each kind]
"""

import sys

import numpy as np

from tests.oracles.sparse_chains import KINDS, check

from ._measure import print_machine, print_table


def main(count=100):
    print_machine()

    def row(kind):
        ratios, misses, counts = np.array([check(kind, seed) for seed in range(count)]).T
        tally = count, (ratios > 1).sum(), (misses > 100).sum()
        return kind, *tally, f"{ratios.max():.2g}", f"{np.median(counts):.0f}", f"{counts.max():.0f}"

    header = ["kind", "chains", "failed", "flagged", "worst error / estimate", "median cycles", "most cycles"]
    print_table(header, map(row, KINDS))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
