"""Example 1 of Ahn and Meini: error, iterations and time of the methods for first passage.

Every phase has the same drift mu and deviation s, so the level is a plain Brownian motion, and from
level 3 it reaches zero with probability exp(-3 (mu + |mu|) / s**2).
"""

import argparse
import itertools
import time

import numpy as np

from fluid import MMBM

LEVEL = 3.0
METHODS = ("sda", "adda", "shifted-sda", "shifted-adda", "cr", "auto")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--sizes", type=int, nargs="+", default=[10, 50], help="the slides have 10 100 500")
print(f"{'n':>4} {'mu':>3} {'sigma':>5} {'method':>13} {'error':>8} {'iterations':>10} {'ms':>8}")
for n, mu, sigma in itertools.product(parser.parse_args().sizes, (0, 1, 10), (1, 10)):
    generator = np.ceil(np.random.default_rng(n).uniform(0, 100, (n, n)))
    generator -= np.diag(generator.sum(axis=1))
    motion = MMBM(generator, np.full(n, mu), np.full(n, sigma**2))
    for method in METHODS:
        steps = []
        motion.first_passage(LEVEL, method=method, callback=lambda step, steps=steps: steps.append(step.iteration))
        start = time.perf_counter()
        passage = motion.first_passage(LEVEL, method=method)
        elapsed = time.perf_counter() - start
        error = abs(passage.sum(axis=1) - np.exp(-LEVEL * 2 * mu / sigma**2)).max()
        print(
            f"{n:4} {mu:3} {sigma:5} {method:>13} {error:8.1e} {len(steps):10} {1e3 * elapsed:8.1f}",
            flush=True,
        )
