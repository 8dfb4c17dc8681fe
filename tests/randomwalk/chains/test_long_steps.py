"""One counter whose steps are far longer one way than the other."""

import pickle

import numpy as np
import pytest
import scipy.sparse

from qtoeplitz.finite import stationary_vector
from randomwalk import Chain


def modulated(rise, fall, reset=0.0, start=0):
    """Batches up to ``rise`` and services of ``fall``, in two phases. An empty queue may start with a larger batch."""

    def moves(n, busy):
        load = 0.6 * fall / rise
        yield (n + rise, busy), load * (0.9 if busy else 0.2)
        yield (n + 1, not busy), 0.1
        yield (n + rise // 2, True), 0.2 * load
        yield (max(n - fall, 0), busy), 1.0
        yield (max(n - 1, 0), False), 0.3
        yield (7, False), reset * busy
        if n == 0:
            yield (start, busy), 0.01

    return moves


def on_a_cut(moves, levels):
    """The law by level and phase, by elimination; a move past the cut is dropped."""
    states = [(n, busy) for n in range(levels) for busy in (False, True)]
    entries = [
        (r, 2 * n + b, 2 * k + c) for n, b in states for (k, c), r in moves(n, b) if k < levels and (k, c) != (n, b)
    ]
    rate, source, target = zip(*entries, strict=True)
    rates = scipy.sparse.csr_matrix((rate, (source, target)), (2 * levels,) * 2)
    return stationary_vector(rates - scipy.sparse.diags(rates @ np.ones(2 * levels))).reshape(-1, 2)


@pytest.mark.parametrize(
    "arguments",
    [(40, 1), (41, 3, 1e-3, 130), (1, 40), (3, 41, 0.02, 130)],
    ids=str,
)
def test_the_law_is_that_of_a_long_cut(arguments):
    moves = modulated(*arguments)
    law, exact = Chain(moves, start=(0, False)).stationary(), on_a_cut(moves, 6000)
    law, n, levels = pickle.loads(pickle.dumps(law)), np.arange(3000), exact.sum(axis=1)
    n = n[levels[n] > 1e-200]
    for busy in (False, True):
        np.testing.assert_allclose(law.pmf(n, busy), exact[n, int(busy)], rtol=1e-11)
    marginal, k = law.marginal("n"), np.arange(6000.0)
    np.testing.assert_allclose(marginal.sf(n), levels[::-1].cumsum()[::-1][n + 1], rtol=1e-11)
    np.testing.assert_allclose([law.mean("n"), law.moment(3, 0)], [k @ levels, k**3 @ levels], rtol=1e-12)
    slope = np.diff(marginal.logpmf([10**6, 10**6 + 1000]))[0] / 1000
    np.testing.assert_allclose(np.exp(slope), levels[n[-1]] / levels[n[-1] - 1], rtol=1e-8)


def test_batches_too_long_for_a_qbd():
    size, load = 5000, 0.8
    law = Chain(lambda n: {n + size: load / size, n - 1: 1.0 * (n > 0)}, start=0).stationary()
    # Below the batch's size each level is entered from all those under it.
    n = np.array([1, 2, 1000, size])
    np.testing.assert_allclose(law.pmf(n), (1 - load) * load / size * (1 + load / size) ** (n - 1), rtol=1e-11)
    np.testing.assert_allclose(law.mean("n"), load * (size + 1) / (2 * (1 - load)), rtol=1e-12)


def test_services_too_long_for_a_qbd():
    size, ratio = 5000, 0.9995
    arrival = ratio * (1 - ratio**size) / (1 - ratio)
    law = Chain(lambda n: [(n + 1, arrival), (max(n - size, 0), 1.0)], start=0).stationary()
    n = np.array([0, 1, size, 10**5])
    np.testing.assert_allclose(law.pmf(n), (1 - ratio) * ratio**n, rtol=1e-10)


def test_a_probability_that_underflows_within_a_few_levels_keeps_its_logarithm():
    law = Chain(lambda n: {n + 1: 1e-10, n - 1: n > 0}, 0).stationary()
    for _ in range(2):  # the second call finds the levels cached
        assert law.marginal("n").logpmf(40) == pytest.approx(40 * np.log(1e-10), rel=1e-10)
