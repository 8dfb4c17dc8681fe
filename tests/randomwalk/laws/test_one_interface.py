"""The law of a walk, and that of the same model as a chain, answer the same calls in the same way."""

import pickle

import numpy as np
import pytest
from scipy import stats
from walk_cases import assert_relative

from randomwalk import Chain, InvalidInputError, TooLargeError, models

CALLS = [
    lambda x: x.cov(),
    lambda x: x.moment(1, 2),
    lambda x: x.pmf(3, [0, 2]),
    lambda x: x.pmf((1, 2)),
    lambda x: x.pmf((0, 1, 2), n=0),
    lambda x: x.pmf([(0, 1), (1, 2)], 1),
    lambda x: x.pmf([np.arange(2), np.arange(2)], 1),
    lambda x: x.pmf([-1, 0.5, np.inf, 10**30], 1),
    lambda x: x.logpmf(2, 1),
    lambda x: x[:3, 1:6:2],
    lambda x: x[2, :2],
    lambda x: x.pgf([0.5, 1], -0.3j),
    lambda x: x.expect(max),
    lambda x: x.marginal("n").isf(1e-9),
    lambda x: x.marginal(lambda m, n: m - n).pmf([-1, 0, 1]),
    lambda x: x.marginal(lambda m, n: "first" if m > n else "second").pmf("first"),
    lambda x: x.marginal(lambda m, n: (m > 0, n > 0)).pmf((True, False)),
    lambda x: x.after(lambda m, n: {(m + 1, n): 1})[:3, :2],
]
REFUSED = [
    (lambda x: x.pmf(1), InvalidInputError),
    (lambda x: x.pmf({1, 2}, 1), InvalidInputError),
    (lambda x: x.pmf(iter([1, 2]), 1), InvalidInputError),
    (lambda x: x.pmf(np.nan, 1), InvalidInputError),
    (lambda x: x.logpmf(10**30, 1), TooLargeError),
    (lambda x: x[:, 1], InvalidInputError),
    (lambda x: x[: 10**5, : 10**5], TooLargeError),
    (lambda x: x.expect(lambda m: m), InvalidInputError),
    (lambda x: x.marginal(lambda m: m), InvalidInputError),
    (lambda x: x.mean(lambda m, n: m), InvalidInputError),
]


@pytest.mark.parametrize("walk", [models.jsq(0.5), models.jackson(servers=(2, 3)), models.two_demand()])
def test_a_walk_as_a_chain(walk):
    law, same = pickle.loads(pickle.dumps(walk.as_chain())).stationary(), walk.stationary()
    assert law.method == same.method and law.names == same.names
    for ask in CALLS:
        assert np.shape(ask(law)) == np.shape(ask(same))
        assert_relative(ask(law), ask(same), 1e-8)
    for ask, error in REFUSED:
        for either in (law, same):
            with pytest.raises(error):
                ask(either)


def queue_and_switch(n, on, name):
    """An M/M/1 queue at load 1/2, beside a switch that is on for a quarter of the time."""
    return {(n + 1, on, name): 1, (n - 1, on, name): 2 * (n > 0), (n, 1 - on, name): 1 + 2 * on}


def test_the_generating_function_of_a_chain():
    law, z = Chain(queue_and_switch, (0, 0, "a")).stationary(), np.array([0, 0.3, -1, 0.5j, 1, 1.2])
    assert_relative(law.pgf(z, -0.5j, 1), (0.75 - 0.125j) / (2 - z), 1e-10)
    assert_relative(law.pgf(1, 3, 1), 1.5, 1e-12)
    assert_relative(Chain(lambda n: {n + 1: 2}, 0).transient([1, 2]).pgf(0.5), np.exp([-1, -2]), 1e-10)
    for point, cause in [((0.5, 1, 0.5), "name is not a number"), ((1, 1), "one argument"), ((9, 1, 1), "diverges")]:
        with pytest.raises(InvalidInputError, match=cause):
            law.pgf(*point)


def test_a_window_takes_labels_and_negative_values():
    assert_relative(Chain(queue_and_switch, (0, 0, "a")).stationary()[1:3, 1, "a"], [1 / 16, 1 / 32], 1e-12)
    law = Chain(lambda k: {k + 1: 3, k - 1: k + 5}, 0).stationary()
    assert_relative(law[-5:0], stats.poisson(3).pmf(range(5)), 1e-12)


def test_functions_that_can_hardly_mean_what_they_say():
    law = models.tandem(1, (2, 3)).stationary()
    assert_relative(law.expect(lambda q0, q1: (q0 > 0) + (q1 > 0)), 1 / 2 + 1 / 3, 1e-12)
    with pytest.raises(InvalidInputError, match="write 'not'"):
        law.expect(lambda q0, q1: ~(q0 > 0))
    with pytest.warns(UserWarning, match=r"in the order \(q0, q1\)"):
        assert_relative(law.expect(lambda q1, q0: q1), 1, 1e-12)
