"""Time the law of two independent queues, one of them 1e9 times slower, as one sparse chain beside SuperLU.

Each queue has 300 places, so there are 90,000 states. The error is the worst over all of them.

Run from the root of the repository: python -m benchmarks.sparse_grid
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from qtoeplitz.finite import stationary_vector

from ._measure import best_time, print_machine, print_table
from ._refine import worst_error

PLACES, LOADS, SPEEDS = 300, (0.5, 0.7), (1, 1e-9)


def by_superlu(generator):
    weights = np.append(1, spsolve(generator[1:, 1:].T.tocsc(), -generator[[0], 1:].toarray()[0]))
    return weights / weights.sum()


def main():
    queues = (
        sp.diags([load * s, s], [1, -1], (PLACES, PLACES), dtype=float) for load, s in zip(LOADS, SPEEDS, strict=True)
    )
    rates = sp.csr_array(sp.kronsum(*queues))
    generator = sp.csr_array(rates - sp.diags(rates.sum(axis=1)))
    exact = np.outer(*(load ** np.arange(PLACES) for load in LOADS[::-1])).ravel()
    print_machine()
    solvers = {"stationary_vector": stationary_vector, "SuperLU": by_superlu}
    runs = {name: best_time(lambda solve=solve: solve(generator), 1) for name, solve in solvers.items()}
    rows = ((name, f"{seconds:.2f}", worst_error(law, exact / exact.sum())) for name, (seconds, law) in runs.items())
    print_table(["solver", "s", "worst relative error"], rows)


if __name__ == "__main__":
    main()
