import io
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from walk_cases import CASES, NEAREST, STABLE, assert_relative, walk_of

from randomwalk import AccuracyWarning, ConvergenceError, InvalidInputError, Modes, TooLargeError, Walk, models
from randomwalk._solvers import ModesProblem, resolution
from randomwalk._solvers.modes import compressed
from randomwalk._spaces import Basis, Resolution
from tests.oracles.verdicts import Verdicts
from tests.oracles.walk_verdicts import DRAWS
from tests.oracles.walk_verdicts import judge_modes as judge
from tests.oracles.walks import box_law, erlang_law


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("name", STABLE)
def test_reference_walks(name, order):
    case, walk = CASES[name], walk_of(name) if order == 1 else walk_of(name).transposed()
    law = walk.stationary(method="modes")
    *state, exact = np.array(case["pmf"]).T
    errors = np.abs(law.pmf(*state[::order]) - exact)
    assert errors.max() <= 1e-11 and (errors <= law.pmf_error(*state[::order])).all()
    assert_relative(law.mean()[::order], case["mean"], 1e-9 if max(case["mean"]) <= 30 else 1e-6)
    for axis, k, value in case.get("sf", []):
        assert_tail(law.marginal(axis if order == 1 else 1 - axis), k, value)


def assert_tail(marginal, k, exact):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = marginal.sf(k)
    if not (caught and exact < 1e-15):
        assert not caught
        assert_relative(value, exact, 1e-6)


@pytest.mark.parametrize("name", NEAREST[::4])
def test_far_tails_match_the_kernel_or_are_flagged(name):
    law, exact = (walk_of(name).stationary(method=method) for method in ("modes", "kernel"))
    for axis in (0, 1):
        for k in exact.marginal(axis).isf([1e-9, 1e-15, 1e-40]) - 1:
            assert_tail(law.marginal(axis), k, exact.marginal(axis).sf(k))


@settings(max_examples=7)
@given(st.sampled_from(list(DRAWS)), st.integers(0, 2**31))
def test_random_walks_match_elimination_or_are_flagged(family, seed):
    verdicts = Verdicts()
    judge(family, DRAWS[family](np.random.default_rng(seed)), verdicts)
    assert verdicts["wrong"] == 0


@pytest.mark.parametrize("servers", [2, 100])
def test_many_servers_in_heavy_traffic(servers):
    offered = 0.99 * servers
    law = models.jackson((0.6 * offered,) * 2, (1, 1), (0.4, 0.4), (servers,) * 2).stationary()
    exact = erlang_law(offered, servers, 8000)
    assert law.method == "modes"
    assert_relative(law.mean(), np.arange(8000) @ exact, 1e-7)
    assert_relative(law.marginal(1).sf(3000), exact[3001:].sum(), 1e-6)
    assert_relative(law.marginal(1).decay_rate, 0.99, 1e-8)


def test_services_in_groups_of_a_hundred():
    law = Walk.from_function(
        lambda m, n: {(1, 0): 50, (-1, 1): 100 * (m > 0), (0, -min(n, 100)): 1}, (1, 100)
    ).stationary()
    root = brentq(lambda z: z**101 - 51 * z + 50, 0.5, 0.99, xtol=1e-15)
    assert_relative(law.mean(), [1, root / (1 - root)], 1e-9)


def both_batches(rate):
    """Two queues with no link: batches of 2 and of 3 arrive, and up to two jobs leave the second at once."""
    return Walk.from_function(lambda m, n: {(2, 0): rate, (-1, 0): m > 0, (0, 3): 0.4, (0, -min(n, 2)): 1}, (1, 2))


def test_long_steps_on_both_axes():
    kinds = [both_batches(rate).stability().kind for rate in (0.499, 0.5, 0.501)]
    assert kinds[0] == "positive recurrent" and kinds[1] != kinds[0] and kinds[2] == "transient"
    assert_relative(both_batches(0.45).stationary().mean("m"), 1.5 * 0.9 / 0.1, 1e-9)


@pytest.mark.parametrize(
    "walk",
    [
        Walk({(0, -1): 1, (1, -1): 1}, {(-1, 0): 5, (0, 2): 1}, {(0, -1): 1}, {(1, 0): 1, (0, 1): 1}),
        Walk({(-1, -1): 1}, {(-1, 0): 1}, {(0, -1): 1}, {(2, 2): 1}),
        # Only multiples of three are visited along m.
        Walk.from_function(lambda m, n: {(3, 0): 1, (-min(m, 3), 1): 4 * (m > 0), (0, -1): 5 * (n > 0)}, (3, 1)),
    ],
)
def test_walks_that_cyclic_reduction_refuses(walk):
    np.testing.assert_allclose(walk.stationary()[:20, :20], box_law(walk, 100, 50)[:20, :20], rtol=0, atol=1e-12)


@pytest.mark.parametrize("e", [1e-10, 1e-30])
def test_a_rate_that_rounding_hides_is_not_lost(e):
    walk = Walk(
        {(-1, -1): 5, (-1, 0): 2.7, (0, -1): 1.5, (0, 1): 4.8 * e, (1, -1): 2, (1, 0): 3.5 * e},
        {(-1, 1): 1.4, (0, 1): 2.6 * e, (1, 0): 2.9 * e, (1, 1): 0.5 * e},
        {(1, -1): 2.3},
        {(0, 1): 0.7 * e, (1, 1): 4.4 * e},
    )
    assert_relative(walk.stationary(method="modes").pmf(0, 0), box_law(walk, 12, 12)[0, 0], 1e-9)
    with pytest.raises(ConvergenceError, match="kernel"):
        walk.stationary(method="cr")


def test_a_thick_walk_keeps_the_attributes_of_cyclic_reduction():
    walk = models.jackson(servers=(2, 3))
    law, cr = pickle.loads(pickle.dumps(walk.stationary())), walk.stationary(method="cr")
    assert (law.method, law.level_axis, law.power_iterations) == ("modes", cr.level_axis, 0)
    assert np.array_equal(law.G[:9, :9], cr.G[:9, :9]) and np.array_equal(law.R[:9, :9], cr.R[:9, :9])


def test_a_tail_beyond_reach_is_flagged_with_its_error():
    with pytest.warns(AccuracyWarning, match="relative error") as caught:
        models.two_demand(0.9, (1, 1)).stationary(method="modes").marginal(np.add).sf(5000)
    assert caught[0].filename == __file__ and caught[0].message.error > 1e-6


def test_refusals():
    with pytest.raises(ConvergenceError, match="tol=1e-15"):
        models.jackson((0.599, 0.599), (1, 1)).stationary(method=Modes(tol=1e-15))
    with pytest.raises(InvalidInputError, match="tol"):
        Modes(tol=2)
    with pytest.raises(TooLargeError, match="blocks of size"):
        Walk({(900, 900): 1e-4, (-1, 0): 1, (0, -1): 1}, {(-1, 0): 1}, {(0, -1): 1}, {(1, 1): 1}).stationary()


@pytest.mark.parametrize("seed", [116, 195, 259, 282])
def test_the_error_of_an_entry_covers_rounding_that_decays_slowly(seed):
    verdicts = Verdicts()
    judge("stiff", DRAWS["stiff"](np.random.default_rng([2, seed])), verdicts)
    assert verdicts["wrong"] == 0 < verdicts["right"]


def test_a_queue_that_is_filled_only_by_emptying_the_other_has_no_end():
    walk = DRAWS["long steps"](np.random.default_rng([list(DRAWS).index("long steps"), 54]))
    assert_relative(walk.stationary().marginal(0).sf(25), box_law(walk, 60, 120)[26:].sum(), 1e-6)


@pytest.mark.parametrize("as_chain", [False, True])
def test_small_joint_probabilities_have_relative_accuracy(as_chain):
    walk = models.jackson((1, 1), (2, 2), (0.2, 0.2), (2, 3))
    law = (walk.as_chain() if as_chain else walk).stationary(method="modes")
    exact = np.outer(erlang_law(0.625, 2, 200), erlang_law(0.625, 3, 200))
    for state in ((3, 20), (40, 2), (60, 70), np.ogrid[:30, :30]):
        assert_relative(law.pmf(*state), exact[tuple(state)], 1e-6 if np.ndim(state[0]) else 1e-9)
        assert (np.abs(law.pmf(*state) - exact[tuple(state)]) <= law.pmf_error(*state)).all()
    assert_relative(law.logpmf(150, 5), np.log(exact[150, 5]), 1e-9)


def test_the_errors_of_refined_entries_allow_for_agreement_by_chance():
    walk, window = walk_of("two-demand-5-2"), np.ogrid[:30, :30]
    law = walk.stationary(method="modes")
    assert (np.abs(law.pmf(*window) - walk.stationary().pmf(*window)) <= law.pmf_error(*window)).all()


def test_small_joint_probabilities_in_heavy_traffic():
    law, exact = models.jackson((1.14, 1.14), (1, 1), (0.4, 0.4), (2, 2)).stationary(), erlang_law(1.9, 2, 2000)
    for m, n in ((700, 3), (3, 700), (300, 300)):
        assert_relative(law.pmf(m, n), exact[m] * exact[n], 1e-6)


def test_a_singular_block_is_reported():
    for solve in (compressed._inverse, lambda matrix: compressed._divided(np.eye(2), matrix)):
        with pytest.raises(np.linalg.LinAlgError):
            solve(np.ones((2, 2)))
    with pytest.raises(ConvergenceError, match="too long"):
        Basis(Resolution(1, 2.0, 1e18), 1, 0)


def test_two_cuts_that_miss_the_likeliest_way_to_a_state_are_not_believed():
    walk, both_long = walk_of("compensation-1"), lambda m, n: (m >= 39) * (n >= 39)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = walk.stationary(method="modes").expect(both_long)
    assert caught or found == pytest.approx(walk.stationary().expect(both_long), rel=1e-6, abs=0)


@pytest.mark.parametrize("method", ["modes", "kernel"])
def test_a_law_pickles_while_it_gains_solves(method):
    """Stands in for another thread, which asks a question in the middle of the pickling."""
    law, states = models.jackson().stationary(method=method), [(3, 4000), (30, 3), (3, 50)]
    law.logpmf(*states.pop())

    class Interrupted(pickle.Pickler):
        def reducer_override(self, part):
            if type(part).__name__ in ("Plan", "Fit") and states:
                law.logpmf(*states.pop(0))
            return NotImplemented

    Interrupted(stream := io.BytesIO()).dump(law)
    assert len(states) < 2 and pickle.loads(stream.getvalue()).pmf(3, 50) == law.pmf(3, 50)


def test_each_stage_of_refinement_has_more_modes_than_the_last():
    """Two stages with the same modes for one counter would agree, and so hide its error."""
    problem = ModesProblem(models.jsq(0.99)._table, (0, 0, 0), (np.inf, np.inf), (0, 1))
    sizes = [resolution(problem, 0, stage, 450.0, compact=True).size for stage in range(22)]
    assert (np.diff(sizes) > 0).all()


def test_two_solves_that_agree_on_an_entry_by_chance():
    walk = DRAWS["stiff"](np.random.default_rng([list(DRAWS).index("stiff"), 121]))
    law, window = walk.stationary(method="modes"), (np.arange(32)[:, None], np.arange(32))
    assert abs(law.pmf(*window)[20, 25] - 5.095960270302228e-69) <= law.pmf_error(*window)[20, 25]  # by elimination
