"""Judge the stationary law of a random network against elimination on two cuts."""

from functools import partial

import numpy as np

from randomwalk import Chain, UnstableError

from .layers import explore, layered_law
from .verdicts import KNOWN

LEVELS = (1e-3, 1e-8, 1e-15, 1e-30)


def eliminate(network):
    """The states, and their laws on the network's cut and on a smaller one."""

    cuts = [(slice(axes[0], axes[-1] + 1), bound) for axes, bound in network.cuts]

    def inside(state, margin=0):
        return all(sum(state[axes]) < bound - margin for axes, bound in cuts)

    states, rates = explore(network.moves, network.start, inside)
    large = small = layered_law(rates)
    if network.cuts:
        inner, small = np.flatnonzero([inside(state, 1) for state in states]), np.zeros(len(states))
        small[inner] = layered_law(rates[inner][:, inner])
    return states, small, large


def questions(network):
    """The questions on whose answers the cuts agree, each as (name, function of the library's law, answer)."""
    states, small, large = eliminate(network)
    counts, found = np.array([state[: network.counters] for state in states]).T, []

    def add(what, compute, values):
        if (truth := values @ large) > 1e-280 and abs(values @ small - truth) <= KNOWN * truth:
            found.append((what, compute, truth))

    def expect(what, f):
        add(what, lambda law: law.expect(f), np.array([f(*state) for state in states], float))

    def thresholds(values, levels):
        tails = np.bincount(values, large)[:0:-1].cumsum()[::-1]
        return sorted({max(int((tails >= level).sum()) - 1, 0) for level in levels})

    for axis, values in enumerate(counts):
        add(f"mean({axis})", lambda law, axis=axis: law.mean(axis), values)
    for axis, levels in enumerate((LEVELS, LEVELS[1:2])):
        for k in thresholds(counts[axis], levels):
            add(f"marginal({axis}).sf({k})", lambda law, axis=axis, k=k: law.marginal(axis).sf(k), counts[axis] > k)
    (total,) = thresholds(counts[0] + counts[1], [1e-5])
    expect(f"the chance that x0 + x1 > {total}", lambda a, b, *_: a + b > total)
    expect("the mean of x0 * x1", lambda a, b, *_: a * b)
    expect("the mean of x0 / (1 + x1)", lambda a, b, *_: a / (1 + b))
    expect("the chance that the last coordinate has changed", lambda *state: state[-1] != network.start[-1])
    expect("the chance that x0 = 0", lambda a, *_: a == 0)
    return found


def judge_network(name, network, asked, answers, patience, **options):
    """Add the verdicts on one chain, whose law is found with ``options``."""
    answers["chains"] += 1
    with answers.limit(name, patience):
        law, _ = answers.attempt("the law", lambda: Chain(*network[:2]).stationary(**options), UnstableError)
        if isinstance(law, UnstableError):
            answers.report("wrong", f"called unstable: {law}")
        elif law is not None:
            for what, compute, truth in asked:
                answers.ask(what, partial(compute, law), truth)
