"""Large sparse chains: every way of solving them, and above all its error estimate, against exact answers."""

import math
from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp

from qtoeplitz import AccuracyWarning, ConvergenceError, TooLargeError
from qtoeplitz.finite import stationary_vector, stationary_vectors
from qtoeplitz.finite._dense import Factors
from qtoeplitz.finite._elimination import sparse
from qtoeplitz.finite._iterative import costs, iteration, solve_balance, sweeps, visit_cost, visit_solver
from qtoeplitz.finite._iterative.refinement import Refinement
from tests.oracles.sparse_chains import KINDS, check, network, peaks

WAYS = ["elimination", "lu", "iteration"]


def force(monkeypatch, way, alone=False):
    """Make one way the cheapest. If it is to be ``alone``, elimination is refused."""
    original = costs.Costs.__init__

    def priced(self, *args):
        original(self, *args)
        self.elimination, self.lu, self.iteration = (1e9 if name == way else 1e15 for name in WAYS)
        self.lu = math.inf if way != "lu" else self.lu
        self.elimination *= 1 if way == "elimination" else 100

    monkeypatch.setattr(costs.Costs, "__init__", priced)
    if alone:
        monkeypatch.setattr(sparse, "_MAX_HELD", 0)


def product(*lines):
    """Independent birth-and-death chains, each given by its speed and its ratios, and their exact law."""
    chains = [sp.diags([speed * np.asarray(ratios), np.full(len(ratios), speed)], [1, -1]) for speed, ratios in lines]
    logs = reduce(np.add.outer, [np.append(0, np.log(ratios, dtype=np.longdouble).cumsum()) for _, ratios in lines])
    law = np.exp(logs - logs.max()).ravel()
    return sp.csr_array(reduce(sp.kronsum, chains[::-1])), (law / law.sum()).astype(float)


def queue(load, places, speed=1.0):
    return speed, np.full(places - 1, load)


def valley(half, ratio):
    return 1.0, np.repeat([ratio, 1 / ratio], half)


def generator(rates):
    return rates - sp.diags(rates.sum(axis=1))


def assert_within(found, exact, aim, floor=0):
    values, errors = found[:2]
    assert (abs(values - exact) <= errors).all()
    assert (errors <= aim * np.maximum(exact, floor) + 1e-220).all()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_the_estimate_holds_on_random_chains(kind, seed):
    ratio, miss, _ = check(kind, seed, 500)
    assert ratio <= 1 and (miss <= 1 or kind == "valley of 1e-400")


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    "lines",
    [
        [queue(0.5, 30), queue(0.8, 30, 1e-9)],
        [valley(20, 1e-5), queue(0.7, 5), queue(2.0, 5)],
        [queue(8.0, 40), queue(0.9, 20)],
        [queue(1e-20, 30), queue(0.5, 10)],
        [queue(0.5, 2)],
    ],
    ids=["stiff", "two-peaks", "rare-first-state", "underflow", "two-states"],
)
def test_every_way_keeps_every_entry(lines, way, monkeypatch):
    force(monkeypatch, way, alone=way != "elimination")
    rates, exact = product(*lines)
    found = solve_balance(rates, aim=1e-11, floor=0)
    assert_within(found, exact, 1e-11)
    assert found.method == ("elimination" if way == "elimination" else "iterative") and found.residual < 1e-11
    assert abs(found.law.sum() - 1) < 1e-14 and found.law.min() >= 0


def test_the_errors_of_elimination_grow_with_the_distance_between_peaks():
    rates, exact = product(valley(5000, 0.9))
    assert_within(solve_balance(rates), exact, 1e-10)


@pytest.mark.parametrize("shift", [1, 1e-3])
@pytest.mark.parametrize("direct", [False, True])
def test_refinement_alone_reaches_full_precision_at_a_mild_shift(direct, shift):
    rng = np.random.default_rng(1)
    rates = costs.as_moves(network(rng, 300))
    exits, start = np.full(rates.shape[0], shift), rng.normal(size=rates.shape[0])
    times, errors = Refinement(rates, exits, direct, lambda change: None).solve(start, 1e-12)
    exact = Factors(rates.toarray(), exits).solve_left(start)
    assert max(errors.sum(), abs(times - exact).sum()) < 1e-11 * abs(exact).sum()


def test_a_loose_aim_and_a_warm_start_save_cycles(monkeypatch):
    force(monkeypatch, "iteration")
    (rates, exact), changes = product(*[queue(0.8, 14)] * 3), []
    tight, loose = solve_balance(rates, report=changes.append), solve_balance(rates, aim=1e-3)
    assert_within(loose, exact, 1e-3, 1e-6)
    assert 2 * loose.iterations < tight.iterations == len(changes)
    assert solve_balance(rates, guess=tight.law).iterations < tight.iterations / 2


@pytest.mark.parametrize("ratio", [0.1, 1e-5])
def test_a_guess_that_lacks_a_peak(ratio, monkeypatch):
    force(monkeypatch, "iteration", alone=True)
    rates, exact = product(valley(20, ratio), queue(0.7, 5), queue(0.7, 5))
    assert_within(solve_balance(rates, aim=1e-3, guess=exact * (np.arange(len(exact)) < 300)), exact, 1e-3, 1e-6)


@pytest.mark.parametrize("lacking", [False, True])
def test_a_valley_too_deep_for_a_float_is_eliminated_or_flagged(lacking, monkeypatch):
    rates, exact = product((1.0, np.repeat([1e-20, 1e20], [20, 21])), queue(0.7, 4))
    guess = 1.0 * (np.arange(len(exact)) < 4) if lacking else None
    force(monkeypatch, "iteration")
    assert_within(solve_balance(rates, guess=guess), exact, 1e-12)
    monkeypatch.setattr(sparse, "_MAX_HELD", 0)
    assert solve_balance(rates, guess=guess).errors.min() == 1


@pytest.mark.parametrize("cycles", [1, 3, 6, 10])
def test_an_iteration_cut_short_admits_its_errors(cycles, monkeypatch):
    force(monkeypatch, "iteration", alone=True)
    monkeypatch.setattr(iteration, "_MOST_CYCLES", cycles)
    rates, exact = product(valley(20, 0.1), queue(0.9, 30))
    found = solve_balance(rates)
    assert (abs(found.law - exact) <= found.errors).all() and found.errors.sum() > 1e-9


def test_public_solvers_stand_in_for_the_private_kernel(monkeypatch):
    assert sweeps._product() is not sweeps._public_product
    force(monkeypatch, "iteration", alone=True)
    monkeypatch.setattr(sweeps, "_product", lambda: sweeps._public_product)
    rates, exact = product(queue(0.5, 5), queue(0.5, 4))
    assert_within(solve_balance(rates, aim=1e-3, floor=0), exact, 1e-3)


def test_repeats_zeros_loops_and_wide_indices_are_tidied(monkeypatch):
    force(monkeypatch, "iteration")
    rates = sp.csr_array(([7.0, 0.5, 0.5, 0, 2, 4], np.array([0, 1, 1, 2, 2, 0]), np.array([0, 4, 5, 6])))
    assert_within(solve_balance(rates), np.array([4, 2, 1]) / 7, 1e-12)
    assert rates.nnz == 6 and solve_balance(sp.csr_array((1, 1))).law.tolist() == [1]


def test_too_many_moves_are_refused(monkeypatch):
    monkeypatch.setattr(costs, "MAX_MOVES", 10)
    with pytest.raises(TooLargeError, match="18 moves among 10 states"):
        solve_balance(product(queue(0.5, 10))[0])


def test_the_cheapest_way_depends_on_the_shape():
    def cheapest(*sides):
        found = costs.Costs(costs.as_moves(product(*(queue(0.9, side) for side in sides))[0]), 1e-9)
        return min(WAYS, key=lambda way: getattr(found, way))

    assert cheapest(100, 100) == "lu" and cheapest(25, 25, 25) == "iteration"
    assert solve_balance(product(queue(0.9, 30), queue(0.9, 30))[0]).method == "elimination"


def test_stationary_vectors_iterate_where_elimination_is_refused(monkeypatch):
    force(monkeypatch, "iteration", alone=True)
    rates, exact = product(valley(10, 1e-3), queue(0.1, 6), queue(0.5, 6, 1e-9))
    entered = sp.bmat([[sp.csr_array((1, 1)), sp.csr_array(np.eye(1, len(exact)))], [None, rates]], format="csr")
    np.testing.assert_allclose(stationary_vector(generator(sp.csr_array(entered))), np.append(0, exact), 1e-11)
    np.testing.assert_allclose(stationary_vectors(generator(rates)), [exact], 1e-11)
    with pytest.warns(AccuracyWarning, match="too small for a float"):
        stationary_vector(generator(product(valley(14, 1e-20), queue(0.5, 2))[0]))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("rarity", [1, 1e-5, 1e-22])
def test_mean_times_keep_their_digits_however_rare_the_exits(way, rarity, monkeypatch):
    force(monkeypatch, way, alone=way != "elimination")
    rates = peaks(np.random.default_rng(0), 300, 8)
    exits, start = np.zeros((2, rates.shape[0]))
    exits[-5:], start[0] = rarity, 3
    solve, matrix = visit_solver(rates, exits, aim=1e-11), Factors(rates.toarray(), exits)
    for _ in range(2):
        found = solve(start)
        assert_within(found, matrix.solve_left(start), 1e-11)
        assert found.times @ exits == pytest.approx(start.sum(), rel=1e-11)
        start = found.times


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("shift", [1, 1e-3, 1e-12])
def test_starts_of_both_signs(way, shift, monkeypatch):
    force(monkeypatch, way)
    rng = np.random.default_rng(0)
    rates = network(rng, 400, 3)
    exits, start = np.full(rates.shape[0], shift), rng.normal(size=rates.shape[0])
    times, errors = visit_solver(rates, exits)(start)
    gains, losses = (Factors(rates.toarray(), exits).solve_left(np.maximum(x, 0)) for x in (start, -start))
    assert (abs(times - (gains - losses)) <= errors + 1e-14 * (gains + losses)).all()
    assert errors.sum() <= 1e-12 * (gains + losses).sum()


@pytest.mark.parametrize("way", WAYS)
def test_states_that_the_start_never_reaches(way, monkeypatch):
    force(monkeypatch, way)
    rates, exits = sp.csr_array(sp.diags([np.full(99, 2.0)], [1])), np.eye(100)[-1] * 2
    solve = visit_solver(rates, exits)
    assert_within(solve(np.eye(100)[40]), (np.arange(100) >= 40) / 2, 1e-12)
    assert not solve(np.zeros(100)).times.any() and 0 < visit_cost(rates, exits) < math.inf
    assert visit_solver(sp.csr_array((1, 1)), np.array([4.0]))(np.ones(1)).times.tolist() == [0.25]


def test_mean_times_beyond_a_float_are_refused():
    rates = product(queue(1e-20, 30))[0]
    with pytest.raises(ConvergenceError, match="too rare for a float"):
        visit_solver(rates, np.eye(30)[-1])(np.eye(30)[0])
