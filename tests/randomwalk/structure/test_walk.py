import json
import pickle

import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from walk_cases import assert_relative, walk_of

from randomwalk import (
    CyclicReduction,
    InvalidInputError,
    NotApplicableError,
    TooLargeError,
    UnstableError,
    Walk,
    models,
)

UP = {(1, 0): 1, (0, 1): 1}


@pytest.mark.parametrize("axis", [0, 1])
def test_blocks_hold_the_rates(axis):
    walk = walk_of("dense-0")
    oriented, blocks, discrete = (
        walk.transposed() if axis else walk,
        walk.blocks(axis),
        walk.blocks(axis, "discrete"),
    )
    fastest = max(sum(walk.rates(m, n).values()) for m in (0, 1) for n in (0, 1))
    for name, level, move in [
        ("down", 1, -1),
        ("local", 1, 0),
        ("up", 1, 1),
        ("boundary_local", 0, 0),
        ("boundary_up", 0, 1),
    ]:
        expected = np.array([[oriented.rates(level, i).get((move, j - i), 0) for j in range(5)] for i in range(5)])
        if move == 0:
            expected -= np.diag([sum(oriented.rates(level, i).values()) for i in range(5)])
        np.testing.assert_allclose(getattr(blocks, name)[:5, :5], expected, rtol=0, atol=1e-14)
        np.testing.assert_allclose(
            getattr(discrete, name)[:5, :5], expected / fastest + np.eye(5) * (move == 0), rtol=0, atol=1e-14
        )


def test_the_jump_chain_weighs_states_by_their_rates():
    walk = models.jackson()
    flows = walk.stationary()[:4, :4] * [[sum(walk.rates(m, n).values()) for n in range(4)] for m in range(4)]
    jumps = walk.jump_chain().stationary()[:4, :4]
    assert_relative(jumps / jumps[0, 0], flows / flows[0, 0], 1e-12)


def test_walks_are_values():
    walk = models.jsq(0.9)
    assert walk == pickle.loads(pickle.dumps(walk)) == eval(repr(walk)) == walk.transposed().transposed()
    assert walk == Walk.from_function(lambda m, n: {**walk.rates(m, n), (0, 0): 5}, boundary=(4, 3))


@pytest.mark.parametrize(
    ("walk", "name"),
    [
        (models.jsq(0.9), "jsq-0.9"),
        (models.jackson(), "jackson-7"),
        (models.two_demand(), "two-demand-5-2"),
        (models.priority(), "priority"),
        (models.coupled_processors(), "coupled"),
        (models.jackson((1.5, 0.2), (1, 1.2), (0.8, 0), (3, 2)), "multi-server"),
    ],
)
def test_models_have_the_reference_rates(walk, name):
    for state in np.ndindex(5, 5):
        assert walk.rates(*state) == pytest.approx(walk_of(name).rates(*state), rel=1e-14)


def batches(arrival, size, service_size=1):
    def rates(m, n):
        return {(1, 0): 1, (-1, 0): 2 * (m > 0), (0, size): arrival, (0, -min(n, service_size)): 1}

    return Walk.from_function(rates, (1, service_size))


@pytest.mark.parametrize(
    ("walk", "kind"),
    [
        (models.jsq(1 - 1e-12), "positive recurrent"),
        (models.jsq(1), "null recurrent"),
        (models.jsq(1 + 1e-12), "transient"),
        (models.priority((0.1, 0.2), (0.3, 0.3)), "null recurrent"),  # critical only within rounding
        (models.priority((0.3, 0.8)), "transient"),
        (models.two_demand(1, (1, 1)), "undecided"),
        (models.two_demand(1, (0.5, 0.5)), "transient"),
        (models.jackson((1, 0), (2, 2), (0, 0)), "positive recurrent"),
        (
            Walk({(-1, 0): 1, (0, 1): 1}, {(1, 0): 2, (-1, 0): 1}, {(0, -1): 1}, UP),
            "transient",
        ),  # caught on an axis
        (models.jackson((2.9, 1), (1, 1), (0, 0), (3, 2)), "positive recurrent"),
        (models.jackson((3, 1), (1, 1), (0, 0), (3, 2)), "null recurrent"),
        (models.jackson((1, 1.3), (1, 1), (0.8, 0), (3, 2)), "transient"),
        (batches(0.33, 3), "positive recurrent"),
        (batches(0.34, 3), "transient"),
        (batches(0.66, 3, 2), "positive recurrent"),
        (batches(0.67, 3, 2), "transient"),
    ],
)
def test_stability(walk, kind):
    assert walk.stability().kind == walk.transposed().stability().kind == kind


@pytest.mark.parametrize(("factor", "kind"), [(0.999, "positive recurrent"), (1.001, "transient")])
def test_stability_uses_the_law_of_a_chain_with_long_steps(factor, kind):
    # Queue 1 is served only while the bulk-service queue 2 is empty.
    empty = batches(0.4, 3, 2).stationary().marginal(1).pmf(0)

    def rates(m, n):
        return {(1, 0): factor * empty, (-1, 0): m > 0 and n == 0, (0, 3): 0.4, (0, -min(n, 2)): 1}

    assert Walk.from_function(rates, (1, 2)).stability().kind == kind


DIAGONAL = {(1, 1): 1}
TWO_CLASSES = Walk({(-1, -1): 3, (1, 1): 1}, {(-1, 1): 1}, {(1, -1): 1}, DIAGONAL)


@pytest.mark.parametrize(
    ("action", "error", "cause"),
    [
        (lambda: Walk({(1, 0): -1}, {}, {}, {}), InvalidInputError, "negative rate"),
        (lambda: Walk({(1, 0): np.nan}, {}, {}, {}), InvalidInputError, "NaN"),
        (lambda: Walk({}, {(0, -1): 1}, {}, {}), InvalidInputError, "leaves the quadrant"),
        (lambda: Walk({(0, -2): 1}, {}, {}, {}), InvalidInputError, "from_function"),
        (lambda: Walk({(0.5, 0): 1}, {}, {}, {}), InvalidInputError, "integer"),
        (lambda: Walk([1], {}, {}, {}), InvalidInputError, "dict"),
        (lambda: Walk({(0, 10**6): 1}, {}, {}, {}), TooLargeError, "limit"),
        (lambda: Walk.from_function(lambda m, n: {(1, 0): 1 + m}, (2, 2)), InvalidInputError, "still change"),
        (lambda: Walk.from_function(lambda m, n: {(1, 0): 1 + (m - n == 1 < n)}, (1, 1)), InvalidInputError, "change"),
        (lambda: Walk.from_function(lambda m, n: UP, (10**4, 1)), TooLargeError, "limit"),
        (lambda: models.jsq(-1), InvalidInputError, "negative"),
        (lambda: models.jackson(routing=(1.5, 0)), InvalidInputError, "probabilities"),
        (lambda: models.jackson(servers=(0, 1)), InvalidInputError, "at least 1"),
        (lambda: models.jsq(1).stationary(), UnstableError, "critical"),
        (lambda: models.jsq(2).decay_rates(), UnstableError, "transient"),
        (lambda: models.two_demand(1, (1, 1)).stationary(), NotApplicableError, "polynomial"),
        (lambda: models.jsq(0.5).stationary(method="qz"), InvalidInputError, "'kernel', 'cr'"),
        (lambda: models.jsq(0.5).blocks(time="slotted"), InvalidInputError, "'discrete'"),
        (
            lambda: models.jsq(0.9).stationary(method=CyclicReduction(level_axis=0)),
            NotApplicableError,
            "not quasi-Toeplitz",
        ),
        (lambda: CyclicReduction(boundary="guess"), InvalidInputError, "'reblock'"),
        (lambda: batches(0.1, 3).stationary(method="kernel"), NotApplicableError, "method='cr'"),
        (lambda: batches(0.1, 3).blocks(1), NotApplicableError, "other level_axis"),
        (TWO_CLASSES.stationary, InvalidInputError, "reducible"),
        (
            lambda: Walk({(-1, -1): 1}, {(-1, 0): 1}, {(0, -1): 1}, {(2, 2): 1}).stationary(method="cr"),
            NotApplicableError,
            "length 2",
        ),
        (
            lambda: Walk({(0, -1): 1, (1, -1): 1}, {(-1, 0): 5, (0, 2): 1}, {(0, -1): 1}, UP).stationary(method="cr"),
            NotApplicableError,
            "not negative",
        ),
    ],
)
def test_refusals_name_the_cause(action, error, cause):
    with pytest.raises(error, match=cause):
        action()


@given(st.lists(st.integers(1, 9), min_size=3, max_size=3))
def test_steps_in_every_form_give_the_same_walk(rates):
    cells = [
        dict(zip(steps, rates, strict=False))
        for steps in ([(1, 0), (-1, 1), (0, -1)], [(1, 0), (-1, 1)], [(0, -1)], [(1, 0)])
    ]
    forms = [
        lambda cell: json.loads(json.dumps(list(cell.items()))),
        lambda cell: {str(step): rate for step, rate in cell.items()},
        lambda cell: [(np.array(step), rate / 2) for step, rate in cell.items()] * 2,
        lambda cell: {tuple(map(sympy.Integer, step)): sympy.Rational(rate) for step, rate in cell.items()},
        lambda cell: {step: np.float32(rate) for step, rate in cell.items()},
        pd.Series,
    ]
    walk = Walk(*cells)
    for form in forms:
        assert (
            Walk(*map(form, cells))
            == Walk.from_function(lambda m, n, form=form: form(walk.rates(min(m, 1), min(n, 1))), (1, 1))
            == walk
        )


def test_stability_at_the_end_of_the_range_of_floats():
    assert models.jackson((1e307, 1e307), (4e307, 4e307)).stability()


SPEEDS = [0, 1, 1.5] + [2] * 2000
FAILING_FAR_OUT = [
    lambda m: SPEEDS[m],
    dict(enumerate(SPEEDS)).__getitem__,
    lambda m: SPEEDS[min(m, 3)] * 2.0**m / 2.0**m,
    lambda m: SPEEDS[min(m, 3)] * np.float64(2) ** m / np.float64(2) ** m,
]


@pytest.mark.parametrize(
    ("speed", "rooms"), list(zip(FAILING_FAR_OUT, [(1500, np.inf)] + [(np.inf, 10**6)] * 3, strict=True))
)
def test_a_function_may_fail_far_out_and_a_far_buffer_is_still_caught(speed, rooms):
    def walk(rooms):
        def rates(m, n):
            return {(1, 0): m < rooms[0], (0, 1): 0.5 * (n < rooms[1]), (-1, 0): speed(m), (0, -1): n > 0}

        return Walk.from_function(rates, boundary=(3, 1))

    assert walk((np.inf, np.inf)).stationary().mean("n") == pytest.approx(1, rel=1e-9)
    with pytest.raises(InvalidInputError, match="still change"):
        walk(rooms)


def test_a_function_that_fails_near_the_boundary_is_not_excused():
    with pytest.raises(IndexError):
        Walk.from_function(lambda m, n: {(1, 0): 1, (-1, 0): [0, 2, 2][m]}, (1, 1))
