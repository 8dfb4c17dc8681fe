"""Transient laws and passage times of seeded random chains, against uniformisation on two boxes.

Run from the root of the repository: python -m benchmarks.time_accuracy
"""

import argparse
from functools import partial

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

from randomwalk import Chain, QToeplitzError
from tests.oracles.chains import FAMILIES, box_chain, listed, random_chain
from tests.oracles.verdicts import Verdicts

from ._measure import print_table

SIDES = (36, 46)
TIMES = np.array([0.3, 6, 150])
COLUMNS = ["chains", "refused", "right", "flagged", "flagged above 1e-12", "wrong"]


class Box:
    """A chain from some weighted starts, on the states below a side. Those where ``until`` holds absorb."""

    def __init__(self, moves, starts, side, until=lambda *state: False):
        states, number, edges = list(starts), {state: k for k, state in enumerate(starts)}, [(0, 0, 0)]
        for k, state in enumerate(states):
            for target, rate in () if until(*state) else listed(moves(*state)):
                if rate > 0 and max(target[:2]) < side and target != state:
                    if number.setdefault(target, len(states)) == len(states):
                        states.append(target)
                    edges.append((k, number[target], rate))
        i, j, rates = zip(*edges, strict=True)
        self.rates = sparse.csr_array((rates, (i, j)), (len(states),) * 2, float)
        self.totals, self.columns = self.rates @ np.ones(len(states)), np.array([s[:2] for s in states]).T
        self.start = np.append(list(starts.values()), np.zeros(len(states) - len(starts)))
        self.going = np.array([not until(*state) for state in states])

    def laws(self, times):
        speed = self.totals.max() + 1
        step, means = (self.rates.T + sparse.diags(speed - self.totals)).tocsr() / speed, speed * times
        weights = stats.poisson.pmf(np.arange(int(means.max() + 30 * means.max() ** 0.5 + 200))[:, None], means)
        x, laws = self.start, np.zeros((len(times), len(self.start)))
        for row in weights:
            x, laws = step @ x, laws + row[:, None] * x
        return laws

    def mean_time(self):
        inner = (sparse.diags(self.totals) - self.rates).tocsr()[self.going][:, self.going]
        return self.start[self.going] @ np.atleast_1d(spsolve(inner.tocsc(), np.ones(inner.shape[0])))


def judge_transient(name, chain, boxes, verdicts):
    later, laws = chain.transient(TIMES), [box.laws(TIMES) for box in boxes]
    for k, t in enumerate(TIMES):

        def check(what, compute, f, k=k, t=t):
            values = (f(*box.columns) @ law[k] for box, law in zip(boxes, laws, strict=True))
            verdicts.value(f"{what} of {name} at {t}", compute, *values)

        for axis in (0, 1):
            check("a mean", partial(later[k].mean, axis), lambda *state, axis=axis: state[axis])
            for j in (0, 4, 15):
                check(f"sf({j})", partial(later[k].marginal(axis).sf, j), lambda *state, a=axis, j=j: state[a] > j)
        check("the mean maximum", partial(later[k].expect, lambda m, n, _: max(m, n)), np.maximum)


def judge_passage(name, time, boxes, verdicts):
    laws = [box.laws(TIMES) for box in boxes]
    for k, t in enumerate(TIMES):
        for what, weights in (
            ("sf", lambda box: box.going),
            ("cdf", lambda box: ~box.going),
            ("pdf", lambda box: box.rates @ ~box.going),
        ):
            values = (weights(box) @ law[k] for box, law in zip(boxes, laws, strict=True))
            verdicts.value(f"{what}({t}) of {name}", partial(getattr(time, what), t), *values)
    means = [box.mean_time() for box in boxes]
    if 0 < means[1] < 1e6:  # beyond that the box's LU has lost its digits
        verdicts.value(f"the mean of {name}", time.mean, *means)


def judge(name, model, rng, verdicts):
    """Add the verdicts on one chain: from one state, and from its stationary law if it has one."""
    moves, (_, _, phase) = model
    start, level = (*rng.integers(0, 10, 2).tolist(), phase), int(rng.integers(4, 12))
    targets = [lambda m, n, _: m + n == 0, lambda m, n, _: m >= level, lambda m, n, _: m - n > level / 2]
    until, first, starts = targets[rng.integers(3)], start, [{start: 1.0}] * 2
    verdicts["chains"] += 1
    try:
        if rng.random() < 0.3 and Chain(*model).stability():
            first = Chain(*model).stationary().after(lambda m, n, phase: {(m + 2, n, phase): 1})
            laws = (box_chain(*model, {0: side - 2, 1: side}) for side in SIDES)
            starts = [{(m + 2, *rest): p for (m, *rest), p in zip(*law, strict=True)} for law in laws]
        chain, sides = Chain(moves, first), list(zip(starts, SIDES, strict=True))
        judge_transient(name, chain, [Box(moves, *side) for side in sides], verdicts)
        judge_passage(name, chain.passage_time(until), [Box(moves, *side, until) for side in sides], verdicts)
    except QToeplitzError as error:
        print(f"refused: {name}: {error}")
        verdicts["refused"] += 1


def rows(count, families):
    total = Verdicts()
    for index, family in enumerate(FAMILIES):
        verdicts = Verdicts()
        for seed in range((count + index) // len(FAMILIES) * (family in families)):
            rng = np.random.default_rng([index, seed, 1])
            judge(f"{family} {seed}", random_chain(rng, family), rng, verdicts)
        total.update(verdicts)
        yield family, *(f"{verdicts[column]:,}" for column in COLUMNS)
    yield "all", *(f"{total[column]:,}" for column in COLUMNS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=140)
    parser.add_argument("--families", nargs="+", default=FAMILIES)
    options = parser.parse_args()
    print_table(["family", *COLUMNS], rows(options.count, options.families))
