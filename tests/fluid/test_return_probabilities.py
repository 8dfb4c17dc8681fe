"""Ψ, Ψ̂, K and U, and the claims of Bean, Nguyen and Poloni about doubling and its QBDs."""

import numpy as np
import pytest
from level_oracle import first_passage, generator_from, random_model, relative_error
from numpy.linalg import inv, matrix_power

from fluid import FluidQueue, InvalidInputError, NotApplicableError

METHODS = ["adda", "sda", "sda-ss", "cr", "lr", "newton", "fixed-point", "shifted-adda", "shifted-sda"]
UPS = 2
T = generator_from(np.random.default_rng(0).uniform(0.2, 1, (5, 5)) * [[3], [3], [1], [1], [1]])
QUEUE = FluidQueue(T, [1, 1, -1, -1, -1])
RESULT = QUEUE.return_probabilities()
ALPHA, BETA = 0.05, 0.1
W = (np.eye(3) + ALPHA * RESULT.U) @ inv(np.eye(3) - BETA * RESULT.U)


def iterates(**options):
    steps = []
    QUEUE.return_probabilities(extrapolate=False, callback=steps.append, **options)
    return [step.iterate for step in steps]


@pytest.mark.parametrize("sign", [1, -1])
def test_every_method_with_mixed_order_and_a_still_phase(sign):
    generator, rates = random_model(np.random.default_rng(1), 6)[0], sign * np.array([-2, 1, 0, -3, 0.5, -1])
    up, down, moving = np.flatnonzero(rates > 0), np.flatnonzero(rates < 0), np.flatnonzero(rates)
    psi = first_passage(generator, rates, 0 * rates, 0)[np.ix_(up, down)]
    psi_hat = first_passage(generator, -rates, 0 * rates, 0)[np.ix_(down, up)]
    scaled = generator - np.outer(generator[:, 2], generator[2]) / generator[2, 2]
    scaled[moving] /= abs(rates[moving, None])
    turning = scaled[np.ix_(down, up)]
    K, U = scaled[np.ix_(up, up)] + psi @ turning, scaled[np.ix_(down, down)] + turning @ psi
    for method in METHODS:
        result = FluidQueue(generator, rates).return_probabilities(method=method)
        assert (result.up_phases.tolist(), result.down_phases.tolist()) == (up.tolist(), down.tolist())
        for ours, exact in ((result.psi, psi), (result.psi_hat, psi_hat), (result.K, K), (result.U, U)):
            assert relative_error(ours, exact) < 1e-12, method


@pytest.mark.parametrize("method", ["adda", "sda", "sda-ss", "cr"])
def test_generators_keep_their_digits_near_the_critical_case(method):
    gap = 2.0**-40
    stable, unstable = (
        FluidQueue([[-1, 1], [1, -1]], rates).return_probabilities(method=method)
        for rates in ([1, -1 - gap], [1 + gap, -1])
    )
    assert relative_error([stable.K[0, 0], unstable.U[0, 0]], [-gap / (1 + gap)] * 2) < 1e-14
    assert stable.U[0, 0] == unstable.K[0, 0] == 0


def test_the_three_series_for_psi():
    rising, across, identity = T[:UPS, :UPS], T[:UPS, UPS:], np.eye(UPS)
    step, wait = identity + BETA * rising, inv(identity - ALPHA * rising)
    record_step, record_wait = np.eye(3) + ALPHA * RESULT.U, inv(np.eye(3) - BETA * RESULT.U)
    series = [
        (step, BETA * across @ record_wait, record_wait),
        (wait, wait @ across * ALPHA, record_step),
        (step @ wait, wait @ (BETA * across @ W + ALPHA * across), W),
    ]
    for left, middle, right in series:
        total = sum(matrix_power(left, k) @ middle @ matrix_power(right, k) for k in range(250))
        assert relative_error(total, RESULT.psi) < 1e-13


@pytest.mark.parametrize(
    ("kind", "steps", "corner"),
    [
        ("ramaswami", {"beta": BETA}, inv(np.eye(3) - BETA * RESULT.U)),
        ("soares-latouche", {"alpha": ALPHA}, np.eye(3) + ALPHA * RESULT.U),
        ("two-rate", {"alpha": ALPHA, "beta": BETA}, W),
    ],
)
def test_the_qbds_hold_psi_in_g(kind, steps, corner):
    G = QUEUE.as_qbd(kind, **steps).solve().G
    assert relative_error(G, np.hstack([np.zeros((5, UPS)), np.vstack([RESULT.psi, corner])])) < 1e-14
    assert relative_error(QUEUE.as_qbd(kind).solve().G[:UPS, UPS:], RESULT.psi) < 1e-14


def test_the_mid_level_qbd_is_the_start_of_doubling_and_holds_psi_in_u():
    qbd = QUEUE.as_qbd("mid-level", alpha=ALPHA, beta=BETA)
    implicit, explicit = np.repeat([ALPHA, BETA], [2, 3]), np.repeat([BETA, ALPHA], [2, 3])
    first = inv(np.eye(5) - T * implicit) @ (np.eye(5) + T * explicit)
    assert relative_error(qbd.down + qbd.local + qbd.up, first) < 1e-14
    solution = qbd.solve()
    assert relative_error(solution.U[:UPS, UPS:], RESULT.psi) < 1e-14
    assert relative_error(solution.G[:, UPS:], np.vstack([RESULT.psi @ W, W])) < 1e-14


def test_one_doubling_step_is_one_step_of_cyclic_reduction():
    qbd = QUEUE.as_qbd("mid-level", alpha=ALPHA, beta=BETA)
    down, local, up = qbd.down, qbd.local, qbd.up
    for iterate in iterates(alpha=ALPHA, beta=BETA)[:4]:
        stay = inv(np.eye(5) - local)
        down, local, up = down @ stay @ down, local + down @ stay @ up + up @ stay @ down, up @ stay @ up
        assert relative_error(iterate, local[:UPS, UPS:]) < 1e-14


@pytest.mark.parametrize("method", METHODS[:7])
def test_iterates_rise_to_psi(method):
    sequence = np.array([np.zeros((2, 3)), *iterates(method=method), RESULT.psi])
    assert len(sequence) > 4 and np.diff(sequence, axis=0).min() > -1e-15


def test_adda_is_no_slower_than_sda_or_sda_ss():
    errors = {m: [abs(X - RESULT.psi).max() for X in iterates(method=m)] for m in ("adda", "sda", "sda-ss")}
    for other in ("sda", "sda-ss"):
        assert len(errors["adda"]) <= len(errors[other])
        assert all(a <= b + 1e-15 for a, b in zip(errors["adda"], errors[other], strict=False))


def test_steps_may_be_zero_or_on_their_bounds():
    alpha, beta = -1 / T.diagonal()[UPS:].min(), -1 / T.diagonal()[:UPS].min()
    for method in ("adda", "cr"):
        for steps in ((alpha, beta), (0, beta), (alpha, 0)):
            result = QUEUE.return_probabilities(method=method, alpha=steps[0], beta=steps[1])
            assert relative_error(result.psi, RESULT.psi) < 1e-14
    with pytest.raises(InvalidInputError, match="beta must lie"):
        QUEUE.return_probabilities(beta=2 * beta)
    with pytest.raises(InvalidInputError, match="two-rate"):
        QUEUE.as_qbd("ramaswami", alpha=alpha)


@pytest.mark.parametrize("method", METHODS)
def test_queues_that_move_one_way(method):
    falling = FluidQueue(T, -np.ones(5)).return_probabilities(method=method)
    rising = FluidQueue(T, np.ones(5)).return_probabilities(method=method)
    assert falling.psi.shape == rising.psi_hat.shape == (0, 5)
    assert max(relative_error(falling.U, T), relative_error(rising.K, T)) < 1e-14


def test_a_level_that_stops_for_ever_has_psi_but_no_qbd():
    queue = FluidQueue([[-2, 1, 1], [1, -2, 1], [0, 0, 0]], [1, -1, 0])
    assert relative_error(queue.return_probabilities().psi, [[2 - 3**0.5]]) < 1e-14
    with pytest.raises(NotApplicableError, match="adda"):
        queue.as_qbd("two-rate")
