"""Seeded random chains with three or four coordinates, stiff and two-humped ones among them, against elimination.

Run from the root of the repository: python -m benchmarks.large_accuracy
A finite chain is solved twice: by the method that the library chooses, and iteratively.
"""

import argparse

import numpy as np

from tests.oracles.answers import Answers
from tests.oracles.network_verdicts import judge_network, questions
from tests.oracles.networks import FAMILIES, random_network

from ._measure import print_table

COLUMNS = ["chains", "right", "flagged", "flagged above 1e-12", "refused", "stalled", "crashed", "wrong"]


def rows(count, families, seeds, patience):
    total = Answers()
    for index, family in enumerate(FAMILIES):
        if family not in families:
            continue
        chosen, iterative = Answers(), Answers()
        for seed in seeds or range((count + index) // len(FAMILIES)):
            network = random_network(np.random.default_rng([index, seed]), family)
            asked = questions(network)
            judge_network(f"{family} {seed}", network, asked, chosen, patience)
            if not network.cuts:
                judge_network(f"{family} {seed}, iterative", network, asked, iterative, patience, method="iterative")
        for name, answers in ((family, chosen), (f"{family}, iterative", iterative)):
            if answers:
                total.update(answers)
                yield name, *(f"{answers[column]:,}" for column in COLUMNS)
    yield "all", *(f"{total[column]:,}" for column in COLUMNS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000, help="the chains of all families together")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--seeds", nargs="+", type=int, help="only these chains of each family")
    parser.add_argument("--patience", type=float, default=60, help="the CPU seconds after which a chain has stalled")
    print_table(["family", *COLUMNS], list(rows(**vars(parser.parse_args()))))
