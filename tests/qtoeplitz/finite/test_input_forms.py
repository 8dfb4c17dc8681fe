"""Matrices as users have them, in every entry point for finite blocks, and the mistakes that stay refused."""

import ast
import pickle
import re
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sympy
from block_oracle import worst_error
from hypothesis import given, settings
from hypothesis import strategies as st

import fluid
from fluid import MMBM, FluidQueue
from qtoeplitz import QT, InvalidInputError, finite
from qtoeplitz._inputs import as_array, as_integer, as_number
from qtoeplitz.finite import GM1, MG1, QBD, MMatrix, solve_riccati, stationary_vector

STICKY = np.array([[0.99999, 0.00001], [0.25, 0.75]])
PRINTED = np.array([[0.3333, 0.3333, 0.3333], [0.1667, 0.6667, 0.1667], [0.25, 0.25, 0.5]])
RATES = np.array([[0, 0.1, 0.2], [0.4, 0, 0.1], [0.1, 0.6, 0]])
GENERATOR, LAW = RATES - np.diag(RATES.sum(axis=1)), np.array([29, 19, 11]) / 59


def table(matrix, rows="ab", columns="ab"):
    return pd.DataFrame(matrix, index=list(rows), columns=list(columns))


def each(convert):
    return lambda array, *_: np.frompyfunc(convert, 1, 1)(array).tolist()


def labelled(array, rng, names, keep):
    """A table or a series with each axis shuffled, but for rows that set the order of the result."""
    if array.ndim == 1:
        series = pd.Series(array, names[0]).iloc[rng.permutation(len(array))]
        return series if rng.random() < 0.5 else series.to_dict()
    rows, columns = map(rng.permutation, array.shape)
    return pd.DataFrame(array, *names).iloc[slice(None) if keep else rows, columns]


#: Each form, and the relative error that its own rounding causes.
FORMS = {
    "sparse": (lambda a, *_: scipy.sparse.csr_array(a if a.ndim == 2 else np.diag(a)), 1e-12),
    "diagonal": (lambda a, *_: a if a.ndim == 2 else np.diag(a), 1e-12),
    "labelled": (labelled, 1e-12),
    "sympy": (lambda a, *_: sympy.Matrix(each(sympy.Rational)(a)), 1e-12),
    "fractions": (each(Fraction), 1e-12),
    "decimals": (each(Decimal), 1e-12),
    "float32": (lambda a, *_: a.astype(np.float32), 1e-5),
    "float32 scalars": (each(lambda x: np.float32(x) if x else 0), 1e-5),
    "float32 as a list": (lambda a, *_: a.astype(np.float32).tolist(), 1e-5),
    "float32 table": (lambda a, *rest: labelled(a.astype(np.float32), *rest), 1e-5),
    "float16": (lambda a, *_: a.astype(np.float16), 3e-2),
    "printed": (lambda a, *_: a.round(5), 3e-2),
}


def answers(model, form, row_tol=None, shift=0):
    """What each entry point makes of a model. ``shift`` is added to its diagonals, and 1 means discrete time."""
    rng, (Q, down, local, up, stay, leave, come_back, drift) = np.random.default_rng(0), model
    size, names, ground = len(Q), list("pqrs")[: len(Q)], ["idle", "off"]

    def put(array, rows=names, columns=names, keep=False):
        return form(array, rng, (rows, columns), keep)

    def square(array, rows=names):
        return put(array + shift * np.eye(len(rows)), rows, rows, keep=True)

    time = "discrete" if shift else "continuous"
    blocks = put(down), square(local), put(up), time
    boundary = square(stay, ground), put(leave, ground), put(come_back, names, ground)
    results = [
        stationary_vector(square(Q), time, row_tol),
        QBD(*blocks, row_tol=row_tol).solve().R,
        QBD(*blocks, *boundary, row_tol=row_tol).stationary().joint_pmf(0),
        QBD(*blocks, put(local + down + shift * np.eye(size)), row_tol=row_tol).stationary().joint_pmf(0),
    ]
    if not shift:
        M = MMatrix(put(-Q, keep=True), put(1 + drift**2), put(abs(drift)))
        results += [
            M.solve(put(up)) @ np.ones(size),
            FluidQueue(square(Q), put(drift), 2, row_tol).stationary().joint_sf(1),
            MMBM(square(Q), put(drift), put(drift**2), row_tol=row_tol).first_passage(1, 0.5),
        ]
    if not shift and row_tol is None:
        first, rest = names[:1], names[1:]
        A, D = put(-Q[:1, :1], first, first, keep=True), put(-Q[1:, 1:], rest, rest, keep=True)
        results.append(solve_riccati(A, put(Q[:1, 1:], first, rest), put(Q[1:, :1], rest, first), D).X)
    return results


def random_model(seed, size):
    rng = np.random.default_rng(seed)

    def rates(scale, rows=size, columns=size):
        return scale * rng.uniform(0.5, 1, (rows, columns))

    def balanced(block, *others):
        return block - np.diag(sum(part.sum(axis=1) for part in (block, *others)))

    down, up, leave = rates(0.1), rates(0.02), rates(0.1, 2)
    come_back = down @ rng.dirichlet([5, 5], size)
    Q, local, stay = balanced(rates(0.2)), balanced(rates(0.1), down, up), balanced(rates(0.1, 2, 2), leave)
    return Q, down, local, up, stay, leave, come_back, rng.uniform(0.5, 1, size) * (-1) ** np.arange(size)


def plain(array, *_):
    return array


@settings(max_examples=6)
@given(st.integers(0, 2**32), st.integers(2, 4))
def test_every_entry_point_reads_every_form(seed, size):
    model = random_model(seed, size)
    expected = answers(model, plain)
    for name, (form, error) in FORMS.items():
        for shift in (0, 1):
            found = answers(model, form, 1e-3 if name == "printed" else None, shift)
            assert max(map(worst_error, found, expected)) < error, name
    # The same chain in slow motion, as P - I, and transposed.
    slow = [part * 1e-6 for part in model]
    rounded = answers(slow, cancelled)
    assert max(map(worst_error, rounded, answers(slow, plain))) < 1e-12
    for call in generator_calls(model[0].T) if size > 2 else ():
        with pytest.raises(InvalidInputError, match="looks transposed"):
            call()


def cancelled(array, rng, names, keep):
    """A local block whose diagonal has been through 1 + d, or through 1 - d if it is minus a generator's."""
    identity = -np.sign(array[0, 0]) * np.eye(len(array)) if keep else 0
    return (array + identity) - identity


def generator_calls(Q):
    rates, steps = np.arange(len(Q)) - 5, np.zeros_like(Q)
    return [
        lambda: stationary_vector(Q),
        lambda: stationary_vector(scipy.sparse.csr_array(Q)),
        lambda: QBD(steps, Q, steps),
        lambda: FluidQueue(Q, rates),
        lambda: MMBM(Q, rates, rates**2),
    ]


@pytest.mark.parametrize("leaving", [1e-5, 1e-9, 1e-14, 1e-20])
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_sticky_states(leaving, kind):
    P = np.array([[1 - leaving, leaving], [0.25, 0.75]], kind)
    exact, error = np.array([0.25, leaving]) / (0.25 + leaving), 4 * np.finfo(kind).eps
    for law in (
        stationary_vector(P - np.eye(2)),
        stationary_vector(P - np.eye(2, dtype=kind)),
        stationary_vector(matrix=P, time="discrete"),
        stationary_vector(generator=scipy.sparse.csr_array(P - np.eye(2))),
    ):
        assert worst_error(law, exact) < error


def test_a_multiple_of_p_minus_i():
    assert worst_error(stationary_vector(7.3 * (STICKY - np.eye(2))), np.array([25000, 1]) / 25001) < 1e-15


def test_single_precision():
    assert worst_error(stationary_vector(GENERATOR.astype(np.float32)), LAW) < 1e-7
    assert QBD(*np.float32([0.5, 0.2, 0.3]), "discrete").stationary().mean() == pytest.approx(1.5, rel=1e-6)
    # The rows are 5e-8 off. Read as killing, that would take 2e-4 from this critical solution.
    A, B = np.float32([[0.3, -0.1], [-0.1, 0.3]]), np.full((2, 2), 0.1, np.float32)
    assert worst_error(solve_riccati(A, B, B, A).X, np.full((2, 2), 0.5)) < 1e-7
    # The transpose of a generator is an M-matrix too, and its solution is the transpose of the generator's.
    T, exact = (
        GENERATOR.T.astype(np.float32),
        solve_riccati(-GENERATOR[:1, :1], RATES[:1, 1:], RATES[1:, :1], -GENERATOR[1:, 1:]),
    )
    assert worst_error(solve_riccati(-T[1:, 1:], T[1:, :1], T[:1, 1:], -T[:1, :1]).X, exact.X.T) < 1e-3


def test_slight_killing_in_double_precision_is_kept():
    rate = float(np.float32(0.1))
    X = solve_riccati(rate * (1 + 1e-10), rate, rate, rate * (1 + 1e-10)).X
    assert 1 - X.item() == pytest.approx(2e-10**0.5, rel=1e-4)


@pytest.mark.parametrize("scale", [1e-20, 1e-16, 1e-13, 2.0**-45, 1e-6, 1, 1e20])
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_mistakes_are_refused_at_any_scale(scale, kind):
    Q = np.array([[-3, 1, 2], [4, -5, 1], [1, 6, -7.0]])
    for wrong, message in ((Q.T, "looks transposed"), (Q + 0.001 * (Q == 2), "row 0 sums.*correct that row")):
        for call in generator_calls((wrong * scale).astype(kind)):
            with pytest.raises(InvalidInputError, match=message):
                call()


def advised(matrix, **options):
    """Do once what the error says."""
    with pytest.raises(InvalidInputError) as caught:
        stationary_vector(matrix, **options)
    advice = str(caught.value).partition(";")[2]
    options |= {name: ast.literal_eval(value) for name, value in re.findall(r"(\w+)=('\w+'|[\d.e-]+)", advice)}
    return stationary_vector(matrix.T if "looks transposed" in advice else matrix, **options)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize(
    ("matrix", "law", "error"),
    [
        (PRINTED, np.array([3, 6, 4]) / 13, 1e-3),
        (PRINTED.T, np.array([3, 6, 4]) / 13, 1e-3),
        ([[0.9, 0.3], [0.1, 0.7]], [0.75, 0.25], 1e-15),
        ([[1 - 1e-13, 3e-13], [1e-13, 1 - 3e-13]], [0.75, 0.25], 1e-15),
        (GENERATOR.T, LAW, 1e-15),
        ((GENERATOR / 9).round(4), LAW, 1e-2),
    ],
)
def test_the_advice_leads_to_the_answer(matrix, law, error, time, form):
    assert worst_error(advised(form(matrix), time=time), law) < error


def test_row_tol_rebuilds_the_diagonal_and_hides_no_transpose():
    qbd = QBD(0.5, 0.2001, 0.3, "discrete", row_tol=1e-3)
    assert qbd.solve().U.item() == pytest.approx(0.5, rel=1e-15)
    assert FluidQueue([[-1.001, 1], [1, -1]], [1, -2], row_tol=1e-2).generator[0, 0] == -1
    assert (
        worst_error(advised(np.array([[0.9999, 3e-4], [1e-4, 0.9997]]), time="discrete", row_tol=1e-3), [0.75, 0.25])
        < 1e-15
    )
    with pytest.raises(InvalidInputError, match="row_tol=0.001"):
        stationary_vector(PRINTED, "discrete", 1e-5)


def test_labels_that_are_partly_missing_or_read_from_text():
    Q = np.array([[-1, 1], [3, -3]])
    for matrix in (pd.DataFrame(Q, columns=["a", "b"]), pd.DataFrame(Q)[[1, 0]], table(Q[:, ::-1], [1, 2], "21")):
        assert stationary_vector(matrix).tolist() == [0.75, 0.25]
    for generator, rates in (
        (Q, {1: -4, 0: 1}),
        (table(Q), pd.Series([1, -4])),
        (table(Q), table([[-4], [1]], "ba", "r")),
    ):
        assert FluidQueue(generator, rates).rates.tolist() == [1, -4]
    assert FluidQueue([[-1, 1], [1, -1]], np.diag([1, -2])).stationary().mean() == pytest.approx(1.5, rel=1e-14)
    M = pickle.loads(pickle.dumps(MMatrix(table(-Q), [1, 1], {"b": 0, "a": 1})))
    assert worst_error(M.solve_left(pd.Series({"b": 1, "a": 0})), [1, 2 / 3]) < 1e-15


def test_labels_with_nothing_in_common_go_by_position():
    rows, columns, Q = ["on", "off"], ["to on", "to off"], np.array([[-1, 1], [1, -1]])
    generator = pd.DataFrame(Q, rows, columns)
    for rates in ([1, -2], pd.Series({"fill": 1, "drain": -2}), pd.Series({"to off": -2, "to on": 1})):
        assert FluidQueue(generator, rates).stationary().mean() == pytest.approx(1.5, rel=1e-14)
    # Blocks cut from one table, whose labels hold the level.
    states = [f"{level}{phase}" for level in range(3) for phase in "ab"]
    blocks = [2 * np.eye(2), Q - 3 * np.eye(2), np.eye(2)]
    cut = [pd.DataFrame(block, states[2:4], states[2 * k : 2 * k + 2]) for k, block in enumerate(blocks)]
    assert QBD(*cut).stationary().mean() == pytest.approx(1, rel=1e-14)
    for call in (
        lambda: stationary_vector(pd.DataFrame(Q, rows, columns[::-1])),
        lambda: FluidQueue(generator, pd.Series({"Off": -2, "On": 1})),
        lambda: QBD(cut[0].iloc[::-1], *cut[1:]),
    ):
        with pytest.raises(InvalidInputError, match="same labels"):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stationary_vector(table(STICKY, "ab", "ac")), "'c' is only in the columns"),
        (lambda: stationary_vector(table(STICKY, "aa", "aa")), "'a' occurs 2 times"),
        (lambda: stationary_vector(table([[1], [1]], "ab", "a")), "'b' is only in the rows"),
        (lambda: QBD(table(np.eye(2), "xy", "xy"), table(-np.eye(2)), np.zeros((2, 2))), "rows of down"),
        (lambda: FluidQueue(table(STICKY - np.eye(2)), {"a": 1, "c": -1}), "keys of rates"),
        (lambda: FluidQueue(STICKY - np.eye(2), {"a": 1, "b": -1}), "unlabelled"),
        (lambda: FluidQueue(STICKY - np.eye(2), [[1, 1], [0, -2]]), "diagonal matrix"),
        (lambda: FluidQueue(STICKY.T, [1, -2]), "transpose, and subtract the identity"),
        (lambda: QBD(2, -3, 1, "continuous", [[-1, 1], [1, -2]], [[0, 1]], [[1, 1]]), "looks transposed"),
        (lambda: QBD(2, -3, 1, boundary_down=3), "same sum as that row of down"),
        (lambda: QBD(2, -3, 1, boundary_local=0), "set the diagonal of boundary_local"),
        (lambda: stationary_vector([[90, 10], [30, 70]], "discrete"), "divide each row"),
        (lambda: stationary_vector(STICKY, "discrete", -1), "row_tol must"),
        (lambda: stationary_vector(STICKY, None), "unknown time"),
        (lambda: as_number(sympy.Symbol("x"), "rate"), "must be a number"),
        (lambda: as_array([Fraction(1), "2"], "rates"), "must be a number"),
        (lambda: as_number(sympy.I, "rate"), "real"),
        (lambda: as_integer(Fraction(1, 2), "count"), "integer"),
        (lambda: as_integer(Decimal("inf"), "count"), "integer"),
    ],
)
def test_bad_forms_name_their_cause(call, message):
    with pytest.raises(InvalidInputError, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        stationary_vector,
        lambda Q: MMatrix(-Q, [1, 1], [1, 1]),
        lambda Q: QBD(0 * Q, Q, 0 * Q),
        lambda Q: MG1([np.zeros((2, 2)), STICKY - np.eye(2), 0 * Q]),
        lambda Q: GM1([0 * Q, Q]),
        lambda Q: solve_riccati(-Q, 0 * Q, 0 * Q, -2 * Q),
        lambda Q: MMBM(Q, [1, -2], [1, 1]),
        lambda Q: FluidQueue([Q, Q], [1, -2], thresholds=[1]),
    ],
)
def test_an_operator_is_no_dense_block(call):
    Q = QT({-1: 1, 0: -1, 1: 1})
    for operator, advice in ((Q, "infinite operator.*solve_quadratic"), (Q.section(2), r"its to_array\(\)")):
        with pytest.raises(InvalidInputError, match=advice):
            call(operator)
    call(Q.section(2).to_array())


def test_exact_and_symbolic_numbers():
    numbers = [sympy.sqrt(4 + sympy.pi**0 * 5), sympy.exp(1), Fraction(1, 4), Decimal("0.5"), 2 * sympy.I]
    assert as_array(numbers, "x").tolist() == [3, np.e, 0.25, 0.5, 2j]
    assert as_number(sympy.oo, "buffer", infinite=True) == np.inf
    assert [as_integer(x, "n") for x in (sympy.Integer(3), Fraction(6, 2), Decimal(3))] == [3, 3, 3]


def test_every_string_but_a_docstring_is_ascii():
    for path in (path for package in (finite, fluid) for path in Path(package.__file__).parent.rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        strings = [str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
        assert [text for text in strings if not text.isascii()] == []
