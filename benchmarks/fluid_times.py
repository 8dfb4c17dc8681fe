"""Passage times of random fluid models against independent truth, their speed, and sojourn times beside BuTools.

The truth is a Fourier series of 4,096 terms, whose transform comes from eigenvectors. Times on kinks and atoms, where
that series says little, are checked on a lattice. A value is judged where the truth is known to 1e-7. The last table
needs `pip install line-solver`.

Run from the root of the repository: python -m benchmarks.fluid_times
"""

import argparse
from collections import Counter
from importlib.util import find_spec

import numpy as np
from scipy.linalg import expm

from fluid import MMBM, FluidQueue
from qtoeplitz._errors import quietly
from tests.fluid.level_oracle import generator_from, on_off, random_model
from tests.oracles.level_times import Passage, inverted, on_lattice, random_passage

from ._measure import best_time, print_machine, print_table

#: The spread of the logarithms of the rates, and whether the model lies on a lattice.
FAMILIES = {"plain": (0.7, False), "stiff": (2.5, False), "on kinks and atoms": (0.7, True)}


def judge(seed, spread, lattice, counts):
    rng = np.random.default_rng(seed)
    passage = random_passage(rng, spread, lattice)
    time = passage.time()
    if lattice:
        t = np.arange(1, 9) / 2
        truths = [on_lattice(passage, t)]
    else:
        with quietly():
            median = time.if_reached().median() if time.cdf(np.inf) > 1e-300 else np.inf
        t = (median if median < 1e6 else 10) * rng.uniform(0.05, 4, 20)  # the truth loses its digits at later times
        truths = inverted(passage, t)
    for function, (exact, doubt) in zip((time.cdf, time.pdf), truths, strict=False):
        with quietly() as caught:
            found = function(t)
        known = doubt < 1e-7 * exact
        wrong = abs(found - exact) > 1e-6 * abs(exact) + doubt
        counts.update(calls=1, values=int(known.sum()), flagged=bool(caught), wrong=int(wrong.sum()) * (not caught))
        if not caught:
            counts["worst"] = max(counts["worst"], abs(found[known] / exact[known] - 1).max(initial=0))
        if wrong.any() and not caught:
            print(f"seed {seed}: {function.__name__} is wrong at {t[wrong]}")


def accuracy(count):
    for index, (name, family) in enumerate(FAMILIES.items()):
        counts, seeds = Counter(), range(index, count, len(FAMILIES))
        for seed in seeds:
            judge(seed, *family, counts)
        flagged = f"{counts['flagged']} of {counts['calls']}"
        yield name, len(seeds), f"{counts['values']:,}", f"{counts['worst']:.0e}", flagged, counts["wrong"]


def speed():
    models = {"19 on-off sources": (on_off(19), np.arange(20) - 6.5, np.zeros(20))}
    for name, share in (("dense, fluid", 0), ("dense, half Brownian", 0.5), ("dense, Brownian", 1)):
        generator, drift, variance = random_model(np.random.default_rng(1), 20, brownian=share, still=0)
        models[name] = generator / 3, drift - MMBM(generator, drift, variance).mean_drift - 0.2, variance
    for name, (generator, drift, variance) in models.items():
        for buffer in (np.inf, 5.0):
            start, edges = np.eye(20)[drift.argmin()], np.array([0, buffer])
            passage = Passage(generator[None], drift[None], variance, edges, 2.0, start, 0.0)
            t = np.linspace(0, 4 * passage.time().mean(), 1001)[1:]
            seconds, found = best_time(lambda passage=passage, t=t: passage.time().cdf(t), 3)
            exact, doubt = inverted(passage, t, 1024)[0]
            known = doubt < 1e-7 * exact
            yield name, f"{buffer:g}", f"{seconds:.2f}", f"{abs(found[known] / exact[known] - 1).max():.0e}"


def sojourns():
    from line_solver.lib.thirdparty.butools.queues.fluidstd import FluFluSTD, FluidQueueSTD

    rows = "0 2 4 0 1 2, 6 0 5 3 7 4, 1 3 0 0 0 0, 0 0 0 0 3 5, 7 3 0 2 0 1, 7 8 0 3 8 0"
    generator, flows = (
        generator_from([row.split() for row in rows.split(",")]),
        [[4, 2, 1, 0, 0, 3], [6, 2, 0, 0, 3, 2]],
    )
    cases = {
        "FluidQueue example": (generator, *np.array(flows, float), FluidQueueSTD, (generator, *map(np.diag, flows)))
    }
    source, server = np.array([[[-2, 1, 1], [2, -5, 3], [4, 0, -4]], [[-4, 1, 3], [6, -8, 2], [3, 7, -10.0]]])
    flows, both = np.array([[3.0, 7, 0], [1, 7, 15]]), np.kron(source, np.eye(3)) + np.kron(np.eye(3), server)
    arguments = source, np.diag(flows[0]), server, np.diag(flows[1]), False
    cases["FluFluQueue example"] = both, np.repeat(flows[0], 3), np.tile(flows[1], 3), FluFluSTD, arguments
    t = np.linspace(0, 1, 11)
    for name, (generator, inflow, outflow, peer, arguments) in cases.items():
        start, matrix = map(np.asarray, peer(*arguments))
        time = FluidQueue(generator, inflow - outflow).stationary().sojourn_time(inflow)
        tails = [(start @ expm(matrix * x)).sum() for x in t]
        moments = [(start @ np.linalg.matrix_power(-matrix, -k)).sum() * np.prod(range(1, k + 1)) for k in range(1, 6)]
        ratios = time.sf(t) / tails, np.array([time.moment(k) for k in range(1, 6)]) / moments
        yield name, *(f"{abs(ratio - 1).max():.0e}" for ratio in ratios)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200, help="the random models of all families together")
    print_machine()
    header = ["family", "models", "values judged", "worst error", "calls flagged", "wrong without a flag"]
    print_table(header, accuracy(parser.parse_args().count))
    print_table(["20 phases", "buffer", "seconds for 1,000 points of the cdf", "worst error"], speed())
    if find_spec("line_solver"):
        print_table(["sojourn time", "tail differs from BuTools by", "five moments by"], sojourns())
