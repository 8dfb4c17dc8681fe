"""The modes on seeded random walks, against elimination on two boxes.

Run from the root of the repository: python -m benchmarks.modes_accuracy
"""

import argparse

import numpy as np

from tests.oracles.verdicts import Verdicts
from tests.oracles.walk_verdicts import DRAWS, judge_modes

from ._measure import print_table


def rows(count, families):
    total = Verdicts()
    for index, (family, draw) in enumerate(DRAWS.items()):
        verdicts, walks = Verdicts(), (count + index) // len(DRAWS) * (family in families)
        for seed in range(10 * walks):
            if verdicts["walks"] < walks:
                verdicts["walks"] += judge_modes(
                    f"{family} {seed}", draw(np.random.default_rng([index, seed])), verdicts
                )
        total.update(verdicts)
        yield family, *(f"{verdicts[column]:,}" for column in COLUMNS)
    yield "all", *(f"{total[column]:,}" for column in COLUMNS)


COLUMNS = ["walks", "refused", "right", "flagged", "flagged above 1e-12", "wrong"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--families", nargs="+", default=list(DRAWS))
    options = parser.parse_args()
    print_table(["family", *COLUMNS], rows(options.count, options.families))
