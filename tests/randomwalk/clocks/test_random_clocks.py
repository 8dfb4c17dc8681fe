"""Random finite models with clocks, against a generator that follows each time by itself."""

import itertools
from collections import defaultdict

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

from randomwalk import MAP, Chain, Clock, PhaseType

STATES = 3


def crowd_adjusted(time, phases, count):
    """The chances of the sorted phases of the times, after they have started or been dropped one at a time."""
    if len(phases) == count:
        return [(phases, 1.0)]
    if len(phases) < count:
        steps = [(tuple(sorted((*phases, k))), chance) for k, chance in enumerate(time.initial)]
    else:
        steps = [(phases[:k] + phases[k + 1 :], 1 / len(phases)) for k in range(len(phases))]
    return [(last, p * q) for following, p in steps for last, q in crowd_adjusted(time, following, count)]


def by_hand(time, stream, model):
    """The states (state, phases of the times, phase of the stream), and the generator on them."""
    counts, runs, plain, ends, arrives = model
    states = [
        (x, phases, k)
        for x, k in itertools.product(range(STATES), range(2))
        for phases in itertools.combinations_with_replacement(range(3), counts[x])
    ]
    generator, exits = np.zeros((len(states), len(states))), -time.generator.sum(axis=1)
    for row, (x, phases, k) in enumerate(states):
        moves = [(y, phases, k, plain[x, y]) for y in range(STATES)]
        for place, i in enumerate(phases):
            others = phases[:place] + phases[place + 1 :]
            moves += [(x, tuple(sorted((*others, j))), k, time.generator[i, j]) for j in range(3) if j != i]
            moves += [(y, others, k, exits[i] * ends[x, y]) for y in range(STATES)]
        if runs[x]:
            moves.append((x, phases, 1 - k, stream.hidden[k, 1 - k]))
            moves += [(y, phases, j, stream.arrivals[k, j] * arrives[x, y]) for y in range(STATES) for j in range(2)]
        for y, left, j, rate in moves:
            for following, chance in crowd_adjusted(time, left, counts[y]):
                generator[row, states.index((y, following, j))] += rate * chance
    return states, generator - np.diag(generator.sum(axis=1))


@given(st.integers(0, 10**6), st.booleans())
def test_the_law_at_a_time_is_that_of_each_time_followed_by_itself(seed, resumes):
    rng = np.random.default_rng(seed)
    rates, hidden, arrivals = rng.exponential(size=(3, 3)), *rng.exponential(size=(2, 2, 2))
    time = PhaseType(rng.dirichlet(np.ones(3)), rates - np.diag(rates.sum(axis=1) + rng.exponential(size=3)))
    if resumes:  # a time that resumes is a stream whose gaps are independent
        kept = PhaseType([0.4, 0.6], hidden - np.diag((hidden + arrivals).sum(axis=1)))
        stream, first = MAP(kept.generator, np.outer(arrivals.sum(axis=1), kept.initial)), kept.initial
    else:
        kept = stream = MAP(hidden - np.diag((hidden + arrivals).sum(axis=1)), arrivals)
        first = np.linalg.matrix_power(expm(stream.hidden + stream.arrivals), 1000)[0]
    counts, runs = rng.integers(0, 4, STATES).tolist(), rng.integers(0, 2, STATES).tolist()
    plain, (ends, arrives) = rng.exponential(size=(STATES, STATES)), rng.dirichlet(np.ones(STATES), (2, STATES))
    crowd, single = Clock(time), Clock(kept, resume=resumes)

    def moves(x):
        for y in range(STATES):
            yield y, plain[x, y]
            yield y, ends[x, y] * crowd.running(counts[x])
            yield y, single.running(runs[x]) * arrives[x, y]

    states, generator = by_hand(time, stream, (counts, runs, plain, ends, arrives))
    start = defaultdict(float)
    for (phases, chance), k in itertools.product(crowd_adjusted(time, (), counts[0]), range(2)):
        start[0, phases, k] += chance * first[k]
    later = np.array([start[state] for state in states]) @ expm(0.7 * generator)
    expected = np.bincount([x for x, *_ in states], later)
    assert_allclose(Chain(moves, 0).transient(0.7)[:STATES], expected, rtol=1e-9)
