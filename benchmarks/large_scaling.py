"""Time and peak memory of the two-pool model, as a finite chain of growing size and with no cut given.

Run from the root of the repository: python -m benchmarks.large_scaling
"""

import argparse
import math

from randomwalk import Chain
from tests.oracles.large_cases import CASES, TWO_POOLS
from tests.oracles.large_models import two_pools

from ._isolated import isolated
from ._measure import print_machine, print_table


def by_library(shape, method):
    law = Chain(*two_pools(shape)).stationary(method=method)
    return float(law.mean("a")), law.method


def rows(most, **limits):
    cases = [(shape, value, "auto") for shape, value in {None: CASES["two_pools"].value, **TWO_POOLS}.items()]
    for shape, value, method in [*cases, (*cases[-1][:2], "iterative")]:
        if shape and math.prod(shape) > most:
            continue
        states, run = f"{math.prod(shape):,}" if shape else "unbounded", isolated(by_library, shape, method, **limits)
        if run.failure:
            yield states, run.failure, "", "", "", ""
        else:
            mean, method = run.result
            error, warned = f"{abs(mean / value - 1):.0e}", "yes" if run.warned else "no"
            yield states, method, f"{run.seconds:.1f}", f"{run.megabytes:,.0f}", error, warned


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most", type=float, default=math.inf, help="leave out the boxes with more states")
    parser.add_argument("--patience", type=float, default=600, help="the seconds after which a run is stopped")
    parser.add_argument("--gigabytes", type=float, default=12, help="the memory that a run may take")
    options = parser.parse_args()
    print_machine()
    print_table(["states", "method", "s", "MB", "error", "warned"], rows(**vars(options)))
