"""Chains of the M/G/1 and the G/M/1 type: G and R by every method, and the stationary law."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from block_oracle import exact_qbd, random_rates, worst_error
from hypothesis import given, settings
from hypothesis import strategies as st

from qtoeplitz import ConvergenceError, InvalidInputError, NotApplicableError, TooLargeError, UnstableError
from qtoeplitz.finite import GM1, MG1, QBD, stationary_vector

METHODS = ["auto", "fixed-point", "newton", "cr"]


def with_diagonal(blocks):
    blocks = np.array(blocks, float)
    np.fill_diagonal(blocks[1], 0)
    blocks[1] -= np.diag(blocks.sum(axis=(0, 2)))
    return blocks


def at_ratio(blocks, ratio):
    """Scale the long steps, so that they move the level this many times as fast as the single ones."""
    blocks = np.array(blocks, float)
    for _ in range(40):
        law = stationary_vector(with_diagonal([0 * blocks[0], blocks.sum(axis=0)])[1])
        flows = blocks.sum(axis=2) @ law
        factor = ratio * flows[0] / (np.arange(len(blocks) - 1) @ flows[1:])
        blocks[2:] *= factor
        if abs(factor - 1) < 1e-15:
            break
    return with_diagonal(blocks)


def random_blocks(seed, size, count, spread=0, kind="dense"):
    rng = np.random.default_rng(seed)
    blocks = np.array([random_rates(rng, size, spread) for _ in range(count)])
    if kind == "slow":
        blocks *= np.where(np.eye(size), 1, 1e-18)
    if kind == "transient":
        blocks[:, size // 2 :, : size // 2] = 0
    return blocks


def matrix_of(model, **options):
    solution = model.solve(**options)
    return solution.G if isinstance(model, MG1) else solution.R


def in_high_precision(kind, blocks):
    """G or R, as a corner of that of the QBD on groups of levels."""
    span, size = len(blocks) - 2, blocks.shape[1]
    short, local, long = (
        sum(np.kron(np.eye(span, k=step - shift), block) for step, block in enumerate(blocks, -1))
        for shift in (-span, 0, span)
    )
    return (exact_qbd(short, local, long)[0] if kind is MG1 else exact_qbd(long, local, short)[1])[:size, -size:]


def on_a_cut(kind, blocks, levels, ground=None):
    """Level 0 and the other levels, by elimination. A move past the cut is dropped."""
    sign, size = (1 if kind is MG1 else -1), blocks.shape[1]
    if ground is None:
        beyond = [blocks[k:].sum(axis=0) for k in range(1, len(blocks))]
        ground = (blocks[0] + blocks[1], blocks[2:], blocks[:1]) if kind is MG1 else (beyond[0], blocks[:1], beyond[1:])
    stay, leave, come_back = ground[0], np.hstack(list(ground[1])), np.vstack(list(ground[2]))
    rest = sum(scipy.sparse.kron(scipy.sparse.eye(levels, k=sign * k), b) for k, b in enumerate(blocks, -1))
    leave = np.pad(leave, ((0, 0), (0, levels * size - leave.shape[1])))
    come_back = np.pad(come_back, ((0, levels * size - len(come_back)), (0, 0)))
    rates = scipy.sparse.bmat([[stay, leave], [come_back, rest]]).tocsr()
    rates -= scipy.sparse.diags(rates.diagonal())
    law = stationary_vector(rates - scipy.sparse.diags(rates @ np.ones(rates.shape[0])))
    return law[: len(stay)], law[len(stay) :].reshape(levels, size)


def check_law(law, ground, rows):
    masses = np.append(ground.sum(), rows.sum(axis=1))
    k = np.arange(1, np.flatnonzero(masses > max(1e-200, 1e20 * masses[-1]))[-1])
    assert masses[k[-1]] < 1e-25
    assert worst_error(law.joint_pmf(0), ground) < 1e-12
    assert worst_error(law.joint_pmf(k), rows[k - 1]) < 1e-11
    assert worst_error(law.sf(k - 1), masses[::-1].cumsum()[::-1][k]) < 1e-11
    assert worst_error(law.cdf(k - 1), masses.cumsum()[k - 1]) < 1e-12
    assert worst_error(law.logpmf(k[-1]), np.log(masses[k[-1]])) < 1e-12
    levels = np.arange(len(masses), dtype=float)
    mean = levels @ masses
    expected = [mean, (levels - mean) ** 2 @ masses, levels**4 @ masses]
    assert worst_error([law.mean(), law.var(), law.moment(4)], expected) < 1e-12


@pytest.mark.parametrize("kind", [MG1, GM1])
@pytest.mark.parametrize("ratio", [1e-30, 1 - 1e-9, 1 + 1e-9, 30])
@pytest.mark.parametrize("shape", ["dense", "slow", "transient"])
def test_every_method_is_right_in_every_entry_or_refuses(kind, ratio, shape):
    blocks = at_ratio(random_blocks(1, 2, 4, 1, shape), ratio)
    exact = in_high_precision(kind, blocks)
    for method in METHODS:
        try:
            found = matrix_of(kind(blocks), method=method, maxiter=200)
        except ConvergenceError:
            assert method == "fixed-point" and shape != "dense"
        else:
            assert worst_error(found, exact) < 1e-13


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from([MG1, GM1]), st.sampled_from([1e-100, 1, 1e100]))
def test_stiff_chains_match_high_precision(seed, kind, scale):
    blocks = with_diagonal(random_blocks(seed, 2, 4, 10) * scale)
    exact = in_high_precision(kind, blocks)
    for method in ("newton", "cr"):
        assert worst_error(matrix_of(kind(blocks), method=method), exact, 1e-50) < 1e-13


def test_an_iteration_that_only_creeps_is_not_taken_for_converged():
    # Phase 0 drifts up for ages. Which phase ends that is decided by rates that a step of the iteration cannot feel.
    slow = 1e-18 * np.array([[0, 1, 3], [1, 0, 0], [1, 0, 0]])
    blocks = with_diagonal([np.diag([1, 9, 20]), slow, np.eye(3), np.eye(3)])
    with pytest.raises(ConvergenceError, match="stalled"):
        MG1(blocks).solve(method="fixed-point", maxiter=2000)
    assert worst_error(MG1(blocks).solve(method="newton").G, in_high_precision(MG1, blocks)) < 1e-13


@pytest.mark.parametrize("kind", [MG1, GM1])
def test_zero_drift(kind):
    half = np.array([[1.0, 2], [3, 1]])
    blocks = with_diagonal([2 * half, half, 0 * half, half])
    assert kind(blocks).mean_drift == 0
    exact = in_high_precision(kind, blocks)
    for method in METHODS:
        assert worst_error(matrix_of(kind(blocks), method=method), exact) < 1e-13


@pytest.mark.parametrize("kind", [MG1, GM1])
@pytest.mark.parametrize(
    ("size", "count", "shape"), [(1, 3, "dense"), (3, 5, "transient"), (4, 24, "dense"), (2, 60, "transient")]
)
def test_the_law_is_that_of_a_long_cut(kind, size, count, shape):
    blocks = at_ratio(random_blocks(count, size, count, 1, shape), 0.3 if kind is MG1 else 30)
    check_law(kind(blocks).stationary(), *on_a_cut(kind, blocks, 80 * count))


@pytest.mark.parametrize("own", [1, 2, 5])
def test_level_0_has_its_own_size(own):
    rng = np.random.default_rng(own)
    stay, split = rng.random((own, own)), rng.dirichlet(np.ones(own), 3)
    blocks, leave = at_ratio(random_blocks(0, 3, 6), 0.5), rng.random((9, own, 3))
    stay -= np.diag(stay.sum(axis=1) + leave.sum(axis=(0, 2)))
    options = {"boundary_down": blocks[0] @ split} if own > 1 else {}
    law = MG1(blocks, boundary=[stay, *leave], **options).stationary()
    check_law(law, *on_a_cut(MG1, blocks, 700, (stay, leave, [blocks[0] @ split])))
    blocks = at_ratio(blocks, 2)
    come_back = [blocks[k:].sum(axis=0) @ split for k in range(2, 6)]
    law = GM1(blocks, boundary=[stay, *come_back], boundary_up=leave.sum(axis=0)).stationary()
    check_law(law, *on_a_cut(GM1, blocks, 700, (stay, [leave.sum(axis=0)], come_back)))
    with pytest.raises(InvalidInputError, match="on its own"):
        law.joint_pmf([0, 1])


def test_the_examples_of_butools():
    blocks = [[[0.4, 0.2], [0.3, 0.4]], [[0, 0.1], [0, 0]], [[0, 0.2], [0, 0.2]], [[0.1, 0], [0.1, 0]]]
    boundary = [[[0.1, 0.5], [0.3, 0.4]], [[0, 0.1], [0, 0]], [[0.2, 0], [0, 0.2]], [[0, 0.1], [0.1, 0]]]
    model = MG1(blocks, "discrete", boundary)
    assert worst_error(model.solve().G[:, 0], [0.6050345283244288, 0.4591222984767535]) < 1e-14
    printed = [[0.10292778, 0.15491506], [0.06018653, 0.07361959], [0.06882166, 0.10885956]]
    assert abs(model.stationary().joint_pmf([0, 1, 2]) - printed).max() < 5e-9
    last = [[0, 0.1], [0.2, 0]]
    blocks = [0.1 * np.eye(2), [[0, 0.2], [0, 0.2]], [[0, 0.1], [0, 0]], [[0.3, 0.2], [0.3, 0.2]], last]
    boundary = [[[0.7, 0.2], [0.3, 0.6]], [[0.3, 0.4], [0.5, 0.2]], [[0.2, 0.4], [0.1, 0.6]], last]
    printed = [[0.51519712, 0.35773254], [0.05208979, 0.05885256], [0.00528148, 0.0088014]]
    assert abs(GM1(blocks, "discrete", boundary).stationary().joint_pmf([0, 1, 2]) - printed).max() < 5e-9


@pytest.mark.parametrize("load", [2.0**-30, 0.5, 1 - 2.0**-40])
def test_a_thousand_blocks_at_any_load(load):
    # Batches of 1,024, beside a phase that changes nothing.
    size, switch = 1024, np.array([[0, 1e-7], [3e-7, 0]])
    blocks = with_diagonal([np.eye(2), switch, *np.zeros((size - 1, 2, 2)), np.eye(2) * load / size])
    law, k = pickle.loads(pickle.dumps(MG1(blocks).stationary())), np.array([1, 2, size])
    assert worst_error(law.joint_pmf(0), np.array([0.75, 0.25]) * (1 - load)) < 1e-13
    assert worst_error(law.pmf(k), (1 - load) * load / size * (1 + load / size) ** (k - 1)) < 1e-12
    assert worst_error(law.mean(), load * (size + 1) / (2 * (1 - load))) < 1e-12


@pytest.mark.parametrize("load", [1e-200, 1e-9, 0.7, 1 - 2.0**-40])
def test_far_levels_of_the_single_server_queue(load):
    for law in (MG1([1, -1 - load, load]).stationary(), GM1([load, -1 - load, 1]).stationary()):
        k = np.floor(np.array([0, 1, 30, 200, 1e4, 1e9]) / -np.log(load)) + 1
        logs = k * np.log(load)
        assert worst_error(law.pmf(k), (1 - load) * np.exp(logs)) < 1e-12
        assert worst_error(law.sf(k - 1), np.exp(logs)) < 1e-12
        assert worst_error(law.cdf(k - 1), -np.expm1(logs)) < 1e-12
        assert worst_error(law.logpmf(k), np.log1p(-load) + logs) < 1e-12
        assert worst_error([law.decay_rate, law.var()], [load, load / (1 - load) ** 2]) < 1e-13
        assert law.pmf([-1, 0.5, 1e300, np.inf]).tolist() == [0] * 4 and law.sf([-1, 1e300]).tolist() == [1, 0]
        assert law.isf(1e-50) == np.ceil(np.log(1e-50) / np.log(load)) - 1 or load > 0.9


def test_three_blocks_are_a_qbd_in_either_time():
    blocks = at_ratio(random_blocks(3, 4, 3), 0.9)
    qbd, steps = QBD(*blocks), blocks / 32 + np.multiply.outer([0, 1, 0], np.eye(4))
    for model in (MG1(blocks), MG1(steps, "discrete"), GM1(blocks[::-1]), GM1(list(steps[::-1]), time="discrete")):
        assert worst_error(matrix_of(model), getattr(qbd.solve(), "G" if isinstance(model, MG1) else "R")) < 1e-13
        assert worst_error(model.mean_drift * (32 if model.time == "discrete" else 1), qbd.mean_drift) < 1e-13
        law, expected = model.stationary(), qbd.stationary()
        assert worst_error(law.joint_pmf([0, 1, 999]), expected.joint_pmf([0, 1, 999])) < 1e-12
        assert worst_error(law.decay_rate, expected.decay_rate) < 1e-14 and law.ppf(0.999) == expected.ppf(0.999)


@pytest.mark.parametrize("method", METHODS)
def test_a_passage_that_has_only_one_path(method):
    # After a step down the phase must jump by three, so the first iterate is already G.
    blocks = with_diagonal([[[0, 2], [0, 0]], [[0, 0], [0, 0]], [[0, 0], [0, 0]], [[0, 0], [0, 0]], [[0, 0], [1, 0]]])
    assert worst_error(MG1(blocks).solve(method=method).G, np.array([[0, 1], [0, 0]])) < 1e-15


def test_a_level_that_is_bounded():
    law = MG1([1, -1], boundary=[-2, 0, 0, 2]).stationary()
    assert worst_error(law.pmf([0, 1, 2, 3, 4]), np.array([1, 2, 2, 2, 0]) / 7) < 1e-15
    assert (law.ppf(1), law.decay_rate, law.logpmf(4)) == (3, 0, -np.inf)


def test_phases_too_rare_for_a_float_are_reblocked():
    switch = np.diag(np.full(29, 1e-12), 1) + np.diag(np.ones(29), -1)
    for kind, rate in ((MG1, 0.1), (GM1, 1)):
        blocks = with_diagonal([np.eye(30), switch, *[rate * np.eye(30)] * 3])
        plain = kind([1, -1 - 3 * rate, rate, rate, rate]).stationary()
        assert worst_error(kind(blocks).stationary().pmf([0, 50]), plain.pmf([0, 50])) < 1e-12
        with pytest.raises(NotApplicableError, match="'cr'"):
            kind(blocks).solve(method="newton")


def test_labelled_sparse_and_printed_blocks():
    blocks, names = at_ratio(random_blocks(4, 3, 5), 0.5), list("abc")
    G = MG1(blocks).solve().G
    tables = [pd.DataFrame(block, names, names) for block in blocks]
    tables[3] = tables[3].loc[names[::-1], ["b", "a", "c"]]
    assert (MG1(tables).solve().G == G).all() and (MG1([*map(scipy.sparse.csr_matrix, blocks)]).solve().G == G).all()
    assert worst_error(MG1(blocks.round(4), row_tol=1e-3).solve().G, G) < 1e-3
    assert worst_error(MG1(blocks.astype(np.float32).tolist()).solve().G, G) < 1e-6


@pytest.mark.parametrize("kind", [MG1, GM1])
@pytest.mark.parametrize("method", METHODS)
def test_callback_sees_each_iterate(kind, method):
    steps, model = [], kind(at_ratio(random_blocks(5, 3, 6), 0.5))
    assert model.solve(method=method, callback=steps.append).iterations == len(steps)
    assert [step.iteration for step in steps] == list(range(1, len(steps) + 1))
    assert worst_error(steps[-1].iterate, matrix_of(model)) < 1e-12


EYE = np.eye(2)
MIXING = [EYE, [[-3, 1], [1, -3]], EYE]


def named(blocks, labels):
    return [pd.DataFrame(block, list(labels), list(labels)) for block in blocks]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: MG1([*MIXING, np.eye(3)]), InvalidInputError, r"blocks\[3\] must be of shape \(2, 2\)"),
        (lambda: GM1([1, *MIXING[1:]]), InvalidInputError, "up must be of shape"),
        (lambda: MG1(np.hstack(MIXING)), InvalidInputError, "hsplit"),
        (lambda: MG1([1]), InvalidInputError, "at least 2"),
        (lambda: MG1(3), InvalidInputError, "list"),
        (lambda: MG1([4, -5, 2, -1]), InvalidInputError, r"blocks\[3\] must not be negative"),
        (lambda: MG1([4, -5, 0, np.nan]), InvalidInputError, "NaN"),
        (lambda: MG1([4, -5, 1, 1]), InvalidInputError, "row 0 sums to 1"),
        (lambda: GM1([0.2, 0.3, 0.1, 0.4]), InvalidInputError, "time='discrete'"),
        (lambda: MG1([EYE, -2 * EYE, EYE]), InvalidInputError, "closed classes"),
        (lambda: MG1([4, -5, 1], boundary=[-1, 2]), InvalidInputError, r"diagonal of boundary\[0\]"),
        (lambda: MG1([4, -5, 1], boundary=[-EYE, [[1], [1]]]), InvalidInputError, "give boundary_down"),
        (lambda: MG1([4, -5, 1], boundary_down=3), InvalidInputError, "same sum"),
        (lambda: GM1([1, -5, 2, 2], boundary=[-1, 2, 2]), InvalidInputError, r"boundary\[1\] the sum"),
        (lambda: GM1([1, -5, 2, 2], boundary=[-1, 4]), InvalidInputError, "only 2 blocks"),
        (lambda: GM1([1, -5, 4], boundary=[-1, 4, 1]), InvalidInputError, r"boundary\[2\] the sum"),
        (lambda: GM1(MIXING, boundary=[-1, [[1], [1]]]), InvalidInputError, "give boundary_up"),
        (lambda: GM1(named(MIXING, "ab"), boundary=[*named([-EYE], "xy"), EYE]), InvalidInputError, "labels its"),
        (lambda: MG1([1, -2, 0, 1]).stationary(), UnstableError, "rises at mean rate 2 and falls at 1"),
        (lambda: GM1([3, -4, 0, 1]).stationary(), UnstableError, "rises at mean rate 3 and falls at 2"),
        (lambda: GM1([2, -3, 0, 1]).stationary(), UnstableError, "zero"),
        (lambda: MG1(MIXING).solve(method="lr"), InvalidInputError, "newton"),
        (lambda: MG1([5000, -5001, *[0] * 4999, 1]).solve(method="cr"), TooLargeError, "order 5,000"),
        (lambda: MG1(at_ratio(random_blocks(0, 2, 5), 0.9)).solve(maxiter=1), ConvergenceError, "maxiter"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
