"""Random questions of seeded random birth-death chains, against their product formulas.

Run from the root of the repository: python -m benchmarks.birth_death_accuracy
"""

import argparse

import numpy as np

from tests.oracles.answers import Answers
from tests.oracles.birth_death import FAMILIES, random_line
from tests.oracles.birth_death_verdicts import judge_line

from ._measure import print_table

COLUMNS = ["chains", "right", "flagged", "flagged above 1e-12", "refused", "undecided", "stalled", "crashed"]
COLUMNS += ["wrong verdict", "wrong"]


def judge(count, families, seeds, patience):
    """The verdicts on each family, and on all."""
    found, total = {}, Answers()
    for index, family in enumerate(FAMILIES):
        if family in families:
            found[family] = Answers()
            for seed in seeds or range((count + index) // len(FAMILIES)):
                rng = np.random.default_rng([index, seed])
                judge_line(f"{family} {seed}", random_line(rng, family), rng, found[family], patience)
            total.update(found[family])
    return found | {"all": total}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000, help="the chains of all families together")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--seeds", nargs="+", type=int, help="only these chains of each family")
    parser.add_argument("--patience", type=float, default=10, help="the CPU seconds for a law or a passage")
    found = judge(**vars(parser.parse_args()))
    print_table(["family", *COLUMNS], ([name, *(f"{row[key]:,}" for key in COLUMNS)] for name, row in found.items()))
    flagged, large = found["all"]["flagged above 1e-12"], found["all"]["above 1e-12"]
    print(f"\nOf {large:,} values above 1e-12, {flagged / max(large, 1):.2%} are flagged.")
