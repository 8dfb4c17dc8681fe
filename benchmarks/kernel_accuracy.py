"""The kernel method on seeded random stable walks, against elimination on a box wherever that has converged.

Run from the root of the repository: python -m benchmarks.kernel_accuracy
"""

import argparse
from collections import Counter

import numpy as np

from tests.oracles.walk_verdicts import draw_and_judge
from tests.oracles.walks import FAMILIES

from ._measure import print_table

VERDICTS = ("within 1e-10", "flagged", "refused", "silently wrong")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    results = list(draw_and_judge(parser.parse_args().count))
    rows = []
    for family in (*FAMILIES, "all"):
        chosen = [result for result in results if family in (result[0], "all")]
        counts, errors = Counter(verdict for _, verdict, _ in chosen), [error for *_, error in chosen]
        rows.append(
            [
                family,
                *(counts[v] for v in VERDICTS),
                f"{np.nanmedian(errors):.0e}",
                f"{np.nanmax(errors):.0e}",
            ]
        )
    print_table(["family", *VERDICTS, "median error", "worst error"], rows)


if __name__ == "__main__":
    main()
