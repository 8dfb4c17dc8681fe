"""Judge the stationary law of a chain against elimination on two boxes."""

from functools import partial

import numpy as np

from randomwalk import Chain, QToeplitzError, UnstableError

from .chains import box_chain

SIDES = (30, 40)


def judge_chain(name, model, verdicts):
    """Add the verdicts on one chain."""
    boxes = [box_chain(*model, {0: side, 1: side}) for side in SIDES]
    columns = [np.array([state[:2] for state in states]).T for states, _ in boxes]
    verdicts["chains"] += 1
    try:
        law = Chain(*model).stationary()
    except UnstableError as error:
        # On a box an unstable chain keeps its mass near the edge.
        wrong = boxes[1][1][columns[1].max(axis=0) > 30].sum() < 1e-3
        verdicts["wrong" if wrong else "unstable"] += 1
        if wrong:
            print(f"called unstable: {name}: {error}")
        return
    except QToeplitzError as error:
        print(f"refused: {name}: {error}")
        verdicts["refused"] += 1
        return
    near = [state for state in boxes[0][0] if max(state[:2]) < 12]
    tables, state = [dict(zip(*box, strict=True)) for box in boxes], [list(x) for x in zip(*near, strict=True)]
    verdicts.entries(name, law.pmf(*state), law.pmf_error(*state), *(np.array([t[s] for s in near]) for t in tables))

    def check(what, compute, f):
        verdicts.value(f"{what} of {name}", compute, *(f(*k) @ box[1] for k, box in zip(columns, boxes, strict=True)))

    for axis in (0, 1):
        check("a mean", partial(law.mean, axis), lambda *state, axis=axis: state[axis])
        for k in (0, 4, 15):
            check(f"sf({k})", partial(law.marginal(axis).sf, k), lambda *state, axis=axis, k=k: state[axis] > k)
    check("a moment", partial(law.moment, 1, 2, 0), lambda m, n: m * n**2)
    check("the mean maximum", partial(law.expect, lambda m, n, _: max(m, n)), np.maximum)
    check("a tail of the total", partial(law.marginal(lambda m, n, _: m + n).sf, 6), lambda m, n: m + n > 6)
