"""The kernel method on seeded random stable walks, against elimination on a box wherever that has converged.

Run from the root of the repository: python -m benchmarks.kernel_accuracy
"""

import argparse
from collections import Counter

import numpy as np

from randomwalk import InvalidInputError, QToeplitzError

from ._measure import print_table
from ._walks import FAMILIES, box_law, random_walk

VERDICTS = ("within 1e-10", "flagged", "refused", "silently wrong")
#: Two boxes have converged on an entry if they agree to this.
AGREEMENT = 2e-12


def converged(rough, fine):
    return (np.abs(rough - fine) <= AGREEMENT * fine) & (fine > 1e-280)


def judge(walk, boxes):
    """The verdict on one walk and its worst relative error, or None if no entry of the boxes has converged."""
    size = boxes[0]
    with np.errstate(all="ignore"):
        rough, exact = (box_law(walk, side, side)[:size, :size] for side in boxes[:2])
    used = converged(rough, exact)
    if not used.any():
        return None
    try:
        law = walk.stationary(method="kernel")
        values, bounds = np.zeros((2, size, size))
        values[used], bounds[used] = law.pmf(*np.nonzero(used)), law.pmf_error(*np.nonzero(used))
    except InvalidInputError:  # several closed classes: there is no law to compare
        return None
    except QToeplitzError:
        return "refused", np.nan
    if (np.abs(values - exact) > AGREEMENT * exact)[used].any():
        # Two boxes can both miss a path that runs outside them, so a third must confirm the entries.
        with np.errstate(all="ignore"):
            used &= converged(exact, box_law(walk, boxes[2], boxes[2])[:size, :size])
    errors = np.abs(values - exact)[used]
    worst = (errors / exact[used]).max(initial=0)
    if (errors > bounds[used] + 2 * AGREEMENT * exact[used]).any():
        return "silently wrong", worst
    return "within 1e-10" if worst <= 1e-10 else "flagged", worst


def draw_and_judge(count, boxes=(50, 70, 140)):
    """Yield the family, verdict and error of ``count`` walks, the families in turn."""
    rng = np.random.default_rng(0)
    for index in range(count):
        family = FAMILIES[index % len(FAMILIES)]
        judgements = (judge(random_walk(rng, family), boxes) for _ in range(1000))
        yield family, *next(found for found in judgements if found)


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
