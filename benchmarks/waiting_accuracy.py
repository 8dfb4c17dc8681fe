"""Waiting times of seeded random models with one or two counters, against tagged chains built by hand on a cut.

Run from the root of the repository: python -m benchmarks.waiting_accuracy
"""

import argparse
import time
import warnings

import numpy as np

from randomwalk import Chain
from tests.oracles.lines import KINDS, ByHand, random_case

from ._measure import print_table


def compare(case):
    """The largest relative difference, whether there was a warning, and the seconds of the library and by hand."""
    times, started = np.array([0.1, 1, 6]) * (20 if case.time == "discrete" else 1), time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wait = Chain(case.moves, (0, 0, 0), case.time).stationary().waiting_time(**case.arguments)
        found = np.array([*wait.cdf(times), wait.cdf(np.inf), wait.if_reached().mean()])
    own, exact = time.process_time() - started, ByHand(case)
    while exact.edge > 1e-10 and case.side < 300:
        exact = ByHand(case := case._replace(side=int(1.4 * case.side)))
    expected = np.array([*map(exact.cdf, times), *exact.reached()])
    return np.abs(found / expected - 1).max(), bool(caught), own, time.process_time() - started - own


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    arguments, results = parser.parse_args(), {kind: [] for kind in KINDS}
    for seed in range(arguments.first, arguments.first + arguments.count):
        kind = KINDS[0] if seed % 2 else KINDS[1 + seed // 2 % (len(KINDS) - 1)]
        results[kind].append(result := compare(random_case(seed, kind)))
        if result[0] > 1e-7 or result[1] or result[2] > 5:
            print(f"seed {seed}, {kind}: {result}", flush=True)
    rows = [
        [kind, len(own), f"{errors.max():.0e}", int(flags.sum()), f"{np.median(ours):.2f}", f"{ours.max():.1f}"]
        for kind, own in results.items()
        if own
        for errors, flags, ours, _ in [np.array(own).T]
    ]
    print_table(["second counter", "models", "largest error", "flagged", "median seconds", "most seconds"], rows)


if __name__ == "__main__":
    main()
