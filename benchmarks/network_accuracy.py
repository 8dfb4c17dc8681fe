"""Tensor trains and simulation on random networks: does the true error stay within `expect_error`?

Run from the root of the repository: python -m benchmarks.network_accuracy [--count 200] [--methods tensor simulation]
Three in ten have a product form: of up to 12 stations and the load 0.95, or for simulation 6 and 0.6.
The others are small: their true values are those with a capacity of 30.
"""

import argparse
import time
import warnings
from collections import Counter
from functools import lru_cache

import numpy as np

from qtoeplitz import AccuracyWarning, QToeplitzError
from randomwalk import Chain
from randomwalk._budget import Budget
from randomwalk._solvers import stationary_law
from tests.oracles.stations import product_form, product_form_answers, questions, small_network

from ._measure import print_machine, print_table

CUT = 30


@lru_cache(1)
def with_truth(seed, is_heavy):
    """A network, and for each question its true value and what that may be off by."""
    rng = np.random.default_rng(seed)
    if seed % 10 < 3:
        network = product_form(rng, *((12, 0.95) if is_heavy else (6, 0.6)))
        return network, {name: (x, 1e-13 * x) for name, x in product_form_answers(network.marginals).items()}
    network, cut = small_network(rng), small_network(np.random.default_rng(seed), CUT)
    law = Chain(cut.moves, cut.start).stationary()
    beyond = 10 * CUT * law.expect(lambda *x: max(x[: cut.count]) == CUT)
    return network, {name: (law.expect(f), law.expect_error(f) + beyond) for name, f in questions(cut.count).items()}


def judge(network, truth, method, tol):
    """The largest ratio of an error to its estimate, and the question that has it."""
    chain = Chain(network.moves, network.start)
    # Small networks are refined far beyond their tolerance. Large ones are not, so that is switched off for some.
    law = (
        stationary_law(chain._problem, method, Budget(tol, spare=0)) if tol > 1e-6 else chain.stationary(method=method)
    )
    misses = {
        name: max(abs(law.expect(f) - truth[name][0]) - truth[name][1], 0)
        for name, f in questions(network.count).items()
    }
    return max((misses[name] / law.expect_error(f), name) for name, f in questions(network.count).items())


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--methods", nargs="+", default=["tensor", "simulation"])
    options, counts, ratios = parser.parse_args(), Counter(), {}
    warnings.simplefilter("ignore", AccuracyWarning)
    for seed in range(options.first, options.first + options.count):
        for method in options.methods:
            network, truth = with_truth(seed, method == "tensor" and seed % 10 < 3)
            key, start = (method, "product form" if network.marginals else "small"), time.process_time()
            try:
                ratio, name = judge(network, truth, method, (1e-2, 1e-4, 1e-6)[seed % 3] if method == "tensor" else 0.1)
                ratios.setdefault(key, []).append(ratio)
                if ratio > 0.7 + 0.3 * (method == "simulation"):
                    print(f"seed {seed}, {method}: {name} is off by {ratio:.2f} of its estimate", flush=True)
            except QToeplitzError as error:
                counts[key, "refused"] += 1
                print(f"seed {seed} {network.features}, {method} refuses: {error}", flush=True)
            counts[key, "seconds"] += time.process_time() - start
    rows = [
        (
            *key,
            len(own),
            counts[key, "refused"],
            sum(x > 1 for x in own),
            f"{max(own):.2f}",
            f"{counts[key, 'seconds']:.0f}",
        )
        for key, own in sorted(ratios.items())
    ]
    print_machine()
    print_table(
        ["method", "networks", "solved", "refused", "with an error past its estimate", "largest ratio", "seconds"], rows
    )


if __name__ == "__main__":
    main()
