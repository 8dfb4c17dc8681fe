"""Seeded random chains, against elimination on two boxes.

Run from the root of the repository: python -m benchmarks.chain_accuracy
"""

import argparse

import numpy as np

from tests.oracles.chain_verdicts import judge_chain
from tests.oracles.chains import FAMILIES, random_chain
from tests.oracles.verdicts import Verdicts

from ._measure import print_table

COLUMNS = ["chains", "unstable", "refused", "right", "flagged", "flagged above 1e-12", "wrong"]


def rows(count, families):
    total = Verdicts()
    for index, family in enumerate(FAMILIES):
        verdicts = Verdicts()
        for seed in range((count + index) // len(FAMILIES) * (family in families)):
            judge_chain(f"{family} {seed}", random_chain(np.random.default_rng([index, seed]), family), verdicts)
        total.update(verdicts)
        yield family, *(f"{verdicts[column]:,}" for column in COLUMNS)
    yield "all", *(f"{total[column]:,}" for column in COLUMNS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--families", nargs="+", default=FAMILIES)
    options = parser.parse_args()
    print_table(["family", *COLUMNS], rows(options.count, options.families))
