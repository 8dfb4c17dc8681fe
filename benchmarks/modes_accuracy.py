"""The modes on seeded random walks, against elimination on two boxes.

Run from the root of the repository: python -m benchmarks.modes_accuracy
"""

import argparse
from functools import partial

import numpy as np

from randomwalk import InvalidInputError, QToeplitzError

from ._measure import print_table
from ._verdicts import Verdicts
from ._walks import FAMILIES, box_law, random_thick_walk, random_walk

DRAWS = {family: partial(random_walk, family=family) for family in FAMILIES}
DRAWS |= {"thick": random_thick_walk, "long steps": partial(random_thick_walk, both=True)}
SIDES = (44, 60)


def judge(name, walk, verdicts):
    """Add one walk's verdicts. Return False if it has several closed classes, and so no law."""
    try:
        law = walk.stationary(method="modes")
    except InvalidInputError:
        return False
    except QToeplitzError as error:
        print(f"refused: {name}: {error}")
        verdicts["refused"] += 1
        return True
    boxes, near = [box_law(walk, side, side) for side in SIDES], np.arange(32)
    states = near[:, None], near
    verdicts.entries(
        name,
        law.pmf(*states),
        law.pmf_error(*states),
        *(box[states] for box in boxes),
        lambda: box_law(walk, 130, 130)[states],
    )

    def check(what, compute, f):
        verdicts.value(f"{what} of {name}", compute, *((f(*np.indices(box.shape)) * box).sum() for box in boxes))

    for axis in (0, 1):
        check("a mean", partial(law.mean, axis), lambda *state, axis=axis: state[axis])
        for k in (0, 3, 10, 25):
            check(f"sf({k})", partial(law.marginal(axis).sf, k), lambda *state, axis=axis, k=k: state[axis] > k)
    check("a moment", partial(law.moment, 2, 3), lambda m, n: m**2 * n**3)
    check("the mean maximum", partial(law.expect, np.maximum), np.maximum)
    check("a tail of the total", partial(law.marginal(np.add).sf, 8), lambda m, n: m + n > 8)
    return True


def rows(count, families):
    total = Verdicts()
    for index, (family, draw) in enumerate(DRAWS.items()):
        verdicts, walks = Verdicts(), (count + index) // len(DRAWS) * (family in families)
        for seed in range(10 * walks):
            if verdicts["walks"] < walks:
                verdicts["walks"] += judge(f"{family} {seed}", draw(np.random.default_rng([index, seed])), verdicts)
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
