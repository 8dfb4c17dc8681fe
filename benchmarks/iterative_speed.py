"""Time and memory of `solve_balance` on three queues in a row, from 100,000 to five million states.

Run from the root of the repository: python -m benchmarks.iterative_speed [side of the cube ...]
"""

import sys
import time
import tracemalloc

import scipy.sparse as sp

from qtoeplitz.finite._iterative import solve_balance

from ._measure import print_machine, print_table

ARRIVAL, SERVICES = 0.9, (1.0, 1.05, 1.1)


def tandem(side):
    """The rates of three stations with so many places each. A station stops while the next is full."""
    same, up, down = (sp.eye(side, k=k, format="csr") for k in (0, 1, -1))
    moves = (up, same, same), (down, up, same), (same, down, up), (same, same, down)
    rates = zip((ARRIVAL, *SERVICES), moves, strict=True)
    return sp.csr_array(sum(rate * sp.kron(sp.kron(a, b), c, "csr") for rate, (a, b, c) in rates))


def row(side):
    rates = tandem(side)
    tracemalloc.start()
    start, found = time.process_time(), solve_balance(rates, aim=1e-8)
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{side**3:,}", f"{seconds:.1f}", f"{peak / 1e6:,.0f}", found.iterations, f"{found.errors.sum():.0e}"


def main(sides):
    print_machine()
    print_table(["states", "s", "MB", "cycles", "estimated error"], map(row, sides))


if __name__ == "__main__":
    main([int(side) for side in sys.argv[1:]] or [47, 100, 171])
