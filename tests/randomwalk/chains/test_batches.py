"""Batches give what plain calls give, and large chains are solved from them."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from walk_cases import assert_relative

from randomwalk import Chain, InvalidInputError
from randomwalk._calls import MoveFunction, MoveReader, as_state, values_on
from randomwalk._listing import StateList, least_size
from tests.oracles.large_cases import CASES
from tests.oracles.large_models import two_pools

TABLE, NAMES = [0.5 + k for k in range(40)], {3: 7.0, 11: 0.25}
#: Rates in many styles, of two integers that may be negative.
RATES = [
    lambda m, n: abs(m) // 3 + n % 4 + abs(m / 7),
    lambda m, n: (m > 2) + (n > 2) + (m == n) * 2,
    lambda m, n: 1 if 0 < m < n or not n else 2.5 if m & 1 else 0,
    lambda m, n: max(m, n, 0) + min(abs(m), 3) ** 2 + 0.9**n + 2**m,
    lambda m, n: math.exp(-m) + np.log1p(abs(n)) + math.comb(abs(m), 2),
    lambda m, n: TABLE[m] + NAMES.get(n, 1) + (m in (1, 5)) + (n in {2, 4}),
    lambda m, n: abs(round(m / 2)) + abs(int(n / 3)) + abs(math.floor(m / 3)) + len(str(n)),
    lambda m, n: abs(m * 10**17 * n) / 10**18 + sum(range(m)) + isinstance(n, int),
    lambda m, n: abs(sorted([m, n, 3])[1]) + np.array([m, n]) @ np.array([m, n]) + divmod(m, 5)[1],
]


def same_moves(reader, rows):
    (source, target, rate), _ = reader.read(rows)
    found, exact = Counter(), Counter()
    for k, state, x in zip(source.tolist(), reader.coding.decode(target), rate.tolist(), strict=True):
        found[k, state] += x
    for k, origin in enumerate(reader.coding.decode(rows)):
        for state, x in reader.moves(origin):
            exact[k, state] += x
    assert found.keys() == exact.keys()
    assert_relative([found[key] for key in exact], [*exact.values()], 1e-14)


@settings(max_examples=12, deadline=None)
@given(st.sampled_from(RATES), st.sampled_from(RATES), st.booleans(), st.integers(0, 2**31))
def test_a_batch_gives_what_plain_calls_give(first, second, as_dict, seed):
    def moves(m, n):
        pairs = [((m + 1, n), first(m, n)), ((max(m, n), m % 3), second(n, m)), ((0, n), 1)]
        return dict(pairs) if as_dict else pairs

    reader = MoveReader(MoveFunction(moves, 2, False))
    same_moves(reader, rows := np.random.default_rng(seed).integers(-9, 20, (500, 2)))
    assert_relative(values_on(first, first, reader.coding, rows) * 1.0, [first(*row) for row in rows.tolist()], 1e-14)


@pytest.mark.parametrize("name", CASES)
def test_the_large_models_are_read_as_they_are_written(name):
    moves, start = CASES[name].make()
    (function := MoveFunction(moves, len(start := as_state(start)), False)).signed = (0,)
    (listed := StateList(function, [start])).grow(700)
    same_moves(listed.reader, listed.rows)


def ring(a, b, c, top=24):
    """Three independent birth-death chains with binomial laws."""
    state = a, b, c
    for k, x in enumerate(state):
        yield (*state[:k], x + 1, *state[k + 1 :]), (top - x) * 1e-4**k
        yield (*state[:k], x - 1, *state[k + 1 :]), 3 * x * 1e-4**k


def test_a_stiff_chain_is_solved_iteratively_down_to_its_rarest_state():
    seen, exact = [], stats.binom(24, 0.25)
    law = Chain(lambda a, b, c: ring(a, b, c), (0, 0, 0)).stationary(method="iterative", callback=seen.append)
    assert law.method == "iterative" and len(seen) > 3
    assert abs(law.mean("c") - 6) <= law.expect_error("c") < 1e-7
    assert_relative([law.pmf(24, 24, 24), law.marginal("c").sf(22)], [0.25**72, exact.sf(22)], 1e-8)


def test_a_callback_can_stop_a_solve_and_the_chain_goes_on():
    def stop(progress):
        raise KeyboardInterrupt

    chain = Chain(lambda m, n: {(m + 1, n): 30, (m - 1, n + 1): m, (m, n - 1): n}, (0, 0))
    with pytest.raises(KeyboardInterrupt):
        chain.stationary(callback=stop)
    assert_relative(chain.stationary().mean(), [30, 30], 1e-8)


def test_one_bad_rate_in_a_batch_names_its_state():
    def moves(m, n):
        return {(m + 1, n): m < 99, (m, n + 1): n < 99, (0, 0): 1 - 2 * (m == 77) * (n == 61)}

    with pytest.raises(InvalidInputError, match="m=77, n=61.*negative"):
        Chain(moves, (0, 0)).stationary()


def test_random_paths_tell_the_size_of_a_chain():
    """Each move shifts one more digit into a number of nine digits to the base 4."""
    reader = MoveReader(MoveFunction(lambda n: [((4 * n + digit) % 4**9, 1) for digit in range(4)], 1, False))
    assert 4**9 / 2 < least_size(reader, np.arange(0, 4**9, 99)[:, None]) < 1.1 * 4**9


def test_a_box_with_long_sides_is_listed_rather_than_traced():
    search = Chain(*two_pools((300, 300, 2)))._problem.generator.search
    assert search.finite and len(search.cells) < 100
