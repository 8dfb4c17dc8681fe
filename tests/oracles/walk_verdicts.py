"""Judge the methods for walks against elimination on boxes."""

from functools import partial

import numpy as np

from randomwalk import InvalidInputError, QToeplitzError

from .walks import FAMILIES, box_law, random_thick_walk, random_walk

DRAWS = {family: partial(random_walk, family=family) for family in FAMILIES}
DRAWS |= {"thick": random_thick_walk, "long steps": partial(random_thick_walk, both=True)}
SIDES = (44, 60)


def judge_modes(name, walk, verdicts):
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


#: Two boxes have converged on an entry if they agree to this.
AGREEMENT = 2e-12


def converged(rough, fine):
    return (np.abs(rough - fine) <= AGREEMENT * fine) & (fine > 1e-280)


def judge_kernel(walk, boxes):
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
        judgements = (judge_kernel(random_walk(rng, family), boxes) for _ in range(1000))
        yield family, *next(found for found in judgements if found)
