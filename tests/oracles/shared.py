"""Questions of laws and times that threads share. Each value is computed on demand, by whichever thread asks first."""

import operator
import pickle
import random
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from randomwalk import Chain, models


def centre(calls, *, arrival=3.0):
    yield calls + 1, arrival, "call"
    yield calls - 1, min(calls, 3), "done"
    yield calls - 1, max(calls - 3, 0) / 2, "hang up"


def queue(jobs, *, load=0.3):
    return {jobs + 1: load, jobs - 1: jobs > 0}


def is_empty(jobs):
    return jobs == 0


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


def of_a_law(law):
    yield law.mean
    yield lambda: law.marginal(0).sf([1, 12])
    yield lambda: law.marginal(0).ppf(0.999)
    yield lambda: law.expect(lambda *state: max(state) > 3)
    yield lambda: copied(law).marginal(0).sf(9)


def of_a_time(time):
    yield time.mean
    yield time.median
    yield lambda: time.sf([0.5, 9])
    yield lambda: time.if_reached().var()
    yield lambda: copied(time).cdf(2)


def questions():
    chain, single = Chain(centre, 0), Chain(queue, 1)
    for law in (chain.stationary(), chain.transient(2), single.stationary(), models.tandem(1, [3, 4]).stationary()):
        yield from of_a_law(law)
    yield from of_a_time(single.passage_time(is_empty))
    yield from of_a_time(single.replace(load=4).passage_time(is_empty))
    yield from of_a_time(single.passage_time(is_empty, schedule={"load": {1: 0.1}}))
    yield partial(chain.accumulated, "hang up", [1, 5])
    yield lambda: copied(chain).transient(1).mean()


def answers(threads, seed):
    """The answers to all the questions, which are asked in a random order of fresh objects."""
    numbered, filters, interval = list(enumerate(questions())), list(warnings.filters), sys.getswitchinterval()
    random.Random(seed).shuffle(numbered)
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(threads) as pool:
            found = dict(
                zip((k for k, _ in numbered), pool.map(operator.call, (ask for _, ask in numbered)), strict=True)
            )
    finally:
        sys.setswitchinterval(interval)
    assert not any(
        rule[0] == "ignore" and rule not in filters and "Accuracy" in str(rule[2]) for rule in warnings.filters
    )
    return [found[k] for k in range(len(found))]


def worst_difference(found, serial):
    found, serial = np.hstack(found), np.hstack(serial)
    return float(np.abs(found[found != serial] / serial[found != serial] - 1).max(initial=0))
