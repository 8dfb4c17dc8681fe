"""Symbols and numbers in the forms that users have them, NumPy's functions, and the advice of errors."""

import ast
import json
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from operator_cases import IDENTITY, assert_close, make_case, make_finite
from scipy import sparse

import qtoeplitz
from qtoeplitz import QT, InvalidInputError, Symbol, TooLargeError

CASE = make_case(3, shift=2)
A, a = CASE.operator, Symbol(CASE.coefficients)


def rational(x):
    return pytest.importorskip("sympy").Rational(x)


FORMS = pytest.mark.parametrize("form", [np.array, np.float32, Fraction, Decimal, rational])


@FORMS
def test_numbers_of_any_type(form):
    two, dense = form(2.0), CASE.dense(30)
    for result, expected in [(A / two, dense / 2), (A * two, 2 * dense), (two * A, 2 * dense), (A**two, dense @ dense)]:
        assert_close(result[:9, :9], expected[:9, :9], 1e-14)
    b = Symbol({0: 1, 2: 3})
    assert [b / two, b * two, two * b] == [Symbol({0: 0.5, 2: 1.5}), Symbol({0: 2, 2: 6}), Symbol({0: 2, 2: 6})]
    assert [b + two, two - b, b[two]] == [Symbol({0: 3, 2: 3}), Symbol({0: 1, 2: -3}), 3]
    assert QT({0: -3}).norm(two) == 3
    with pytest.raises(InvalidInputError, match="sqrtm"):
        A ** form(2.5)
    with pytest.raises(InvalidInputError, match="zero"):
        A / form(0.0)


def test_irrational_and_complex_numbers_of_sympy():
    sympy = pytest.importorskip("sympy")
    for number, value in [(sympy.sqrt(2), 2**0.5), (1 + sympy.I, 1 + 1j)]:
        results = (number * IDENTITY)[0, 0], 1 / (IDENTITY / number)[0, 0], QT({0: number})[0, 0]
        assert_close(results, [value] * 3, 1e-15)
    with pytest.raises(TypeError):
        A * sympy.Symbol("x")


@FORMS
@given(st.dictionaries(st.integers(-5, 5), st.integers(-99, 99).map(lambda k: k / 8), max_size=5))
def test_a_symbol_in_any_form(form, terms):
    pairs = [[power, value] for power, value in terms.items()]
    for given_as in (
        json.loads(json.dumps(terms)),
        json.loads(json.dumps(pairs)),
        zip(terms, terms.values(), strict=True),
        [(form(float(power)), form(value)) for power, value in pairs],
        [(power, share) for power, value in pairs for share in (Fraction(value) / 2, form(value / 2))],
    ):
        assert QT(given_as)[5, :11].tolist() == [terms.get(power, 0) for power in range(-5, 6)]


@pytest.mark.parametrize(
    "symbol",
    [np.eye(2), "12", ["12"], [[1, 2, 3]], {"z": 1}, {"0.5": 1}, {"nan": 1}, {1j: 1}, {1 + Fraction(1, 10**30): 1}],
)
def test_what_is_no_symbol_is_refused(symbol):
    with pytest.raises(InvalidInputError, match="symbol"):
        QT(symbol)


def test_numpy_functions_that_answer():
    dense, x = CASE.dense(30), np.array([1.0, 2.0])
    assert_close(np.transpose(A)[:9, :9], dense.T[:9, :9], 1e-14)
    assert_close(np.dot(A, x)[:2], dense[:2, :2] @ x, 1e-14)
    assert_close(np.dot(x, A)[:2], x @ dense[:2, :2], 1e-14)
    for square in (np.dot(A, A), np.linalg.multi_dot([A, IDENTITY, A])):
        assert_close(square[:9, :9], (dense @ dense)[:9, :9], 1e-13)
    for triple in (np.dot(3, A), np.dot([1, 2], [A, A]), np.sum([A, A, A]), np.append([A, A], A).sum()):
        assert_close(triple[:9, :9], 3 * dense[:9, :9], 1e-13)
    assert (np.shape(A), np.ndim(A), np.shape(a), np.ndim(a)) == ((np.inf, np.inf), 2, (), 0)
    assert np.iscomplexobj(A) and np.iscomplexobj(a) and np.isrealobj(IDENTITY)
    assert np.dot(a, a) == a * a and np.array_equal(a, Symbol(a)) and not np.array_equal(a, -a)
    assert list(np.where([1, 0], A, IDENTITY)) == [A, IDENTITY] and list(np.full(2, A, object)) == [A, A]


def test_a_finite_operator_converts_to_its_entries():
    (F, dense), x = make_finite(3, (4, 5)), np.arange(4.0)
    assert_close(np.asarray(F, complex), dense, 1e-14)
    if np.lib.NumpyVersion(np.__version__) >= "2.0.0":
        assert_close(x.dot(F), x @ dense, 1e-14)
    assert np.asarray(F, np.complex64).dtype == np.complex64
    assert list(np.array([F, F], object)) == list(np.repeat(F, 2)) == [F, F]
    with pytest.raises(TooLargeError, match="limit"):
        np.asarray(QT.identity(10**6), float)


def test_a_large_finite_operator_stays_one_beside_lists_and_sparse_matrices():
    F = QT({0: 2, 1: 1}, shape=(10**5, 10**5))
    assert np.sum([F, F])[0, :2].tolist() == [4, 2]
    assert_close((sparse.eye(2, 10**5, format="csr") @ F)[:, :3], [[2, 1, 0], [0, 2, 1]], 1e-14)


@pytest.mark.parametrize("shape", [None, (3, 3), (10**9, 10**9)])
@pytest.mark.parametrize("mean", [np.mean, np.average, lambda items: np.array(items, object).mean()])
def test_the_mean_of_operators_is_an_operator(shape, mean):
    B = QT({0: 1, 1: 2}, shape=shape)
    result = mean([B, 3 * B])
    assert isinstance(result, QT) and result.dtype == float and result[:2, :2].tolist() == [[2, 4], [0, 2]]


@pytest.mark.parametrize("x", [A, a], ids=["operator", "symbol"])
def test_numpy_arranges_operators_as_entries(x):
    y = 2 * x
    assert np.hstack([x, y]).tolist() == np.stack((x, y)).tolist() == np.choose([0, 1], [x, y]).tolist() == [x, y]
    assert np.vstack([x, y]).tolist() == [[x], [y]] and np.block([[x, y], [y, x]]).tolist() == [[x, y], [y, x]]
    assert np.broadcast_to(x, 2).tolist() == [x, x] and np.ravel(x).tolist() == [x]
    assert np.select([[True, False]], [x], default=y).tolist() == [x, y]
    assert np.dot([1, 2], a).tolist() == [a, 2 * a]


def test_finite_operators_are_not_stacked_since_their_entries_could_be_meant():
    F = QT.identity(2)
    for call in (lambda: np.hstack([F, F]), lambda: np.block([[F, A]]), lambda: np.ravel(F)):
        with pytest.raises(TypeError, match="to_array"):
            call()


def test_a_semi_infinite_operator_converts_only_to_an_object():
    held = np.empty(2, object)
    held[:] = A
    assert list(held) == list(np.array([A, A])) == [A, A] and np.asarray(A).item() is np.array(A).item() is A
    for call in (lambda: np.asarray(A, float), lambda: np.array([A, A], complex)):
        with pytest.raises(InvalidInputError, match="slice"):
            call()


@pytest.mark.parametrize("operand", [A, a], ids=["operator", "symbol"])
def test_other_numpy_functions_refuse(operand):
    unary = np.real, np.imag, np.trace, np.diag, np.count_nonzero, np.zeros_like, np.linalg.matrix_rank, np.exp
    for function in (*unary, np.linalg.inv, np.where):
        with pytest.raises(TypeError):
            function(operand)
    for function in (np.kron, np.outer, np.inner, np.vdot, np.tensordot, np.allclose):
        with pytest.raises(TypeError):
            function([1.0, 2.0], operand)


@pytest.mark.parametrize("name", ["expm", "sqrtm", "logm", "funm", "eig", "solve_sylvester"])
def test_finite_matrices_are_sent_to_scipy(name):
    matrix = np.array([[4, 1], [0, 9]])
    arguments = [matrix, *{"funm": [np.cos], "solve_sylvester": [matrix, matrix]}.get(name, [])]
    with pytest.raises(InvalidInputError, match=f"scipy.linalg.{name}"):
        getattr(qtoeplitz, name)(*arguments)
    getattr(scipy.linalg, name)(*arguments)


def test_the_advice_for_other_operands_can_be_followed():
    def advice(function, *arguments):
        with pytest.raises(InvalidInputError) as error:
            function(*arguments)
        return str(error.value).split("; ")[-1].split(" use ")[-1].split(" is QT")[0]

    M, B, C = np.random.default_rng(0).random((3, 2, 2)) + 2 * np.eye(2)
    names = {"scipy": scipy, "numpy": np, "inv": np.linalg.inv, "A": M, "B": B, "C": C, "coefficients": [1, 0, 2]}
    X = eval(advice(qtoeplitz.solve_stein, M, B, C).split(", if")[0], names)
    assert_close(X - M @ X @ B, C, 1e-13)
    assert_close(eval(advice(qtoeplitz.polyval, [1, 0, 2], M), names), np.eye(2) + 2 * M @ M, 1e-15)
    assert "symbol" in advice(qtoeplitz.sqrtm, a) and "identity" in advice(qtoeplitz.sqrtm, 4)
    assert "padded" in advice(qtoeplitz.solve_sylvester, A, A, C)


def test_every_message_and_printed_operator_is_ascii():
    assert str(A).isascii()
    root = Path(qtoeplitz.__file__).parent
    for path in root.glob("_*/*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
        assert [text for text in texts if not text.isascii()] == []
