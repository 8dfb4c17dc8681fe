"""Finite inv, expm and solve beside CQT-Toolbox and SciPy's Toeplitz solver, and how eig grows with the correction.

Run from the root of the repository: python -m benchmarks.finite_operators [PATH OF A CQT-TOOLBOX CHECKOUT]
"""

import argparse
from functools import partial

import numpy as np
from scipy.linalg import expm as dense_expm
from scipy.linalg import solve_toeplitz

from qtoeplitz import QT, eig, expm

from ._measure import best_time, print_machine, print_table
from ._toolbox import exact, time_toolbox
from .operators import TOL, smooth_operator

#: Dense matrices of this size have the corners of all larger ones.
REFERENCE_SIZE = 1000


def cornered(n, width):
    """A smooth band with a corner at each end."""
    A = smooth_operator(width, shift=1.0)
    U, V = A.factors
    return QT(A.symbol, factors=(U, V), shape=(n, n), end_factors=(V[::-1], U[::-1]), tol=TOL)


def corner_error(X, reference):
    keys = np.s_[:200, :200], np.s_[-200:, -200:]
    return max(np.abs(X[key] - reference[key]).max() for key in keys) / np.abs(reference).max()


def beside_toolbox(checkout, seconds, error, command, **operators):
    """The toolbox's time and error, and the ratio of its time to ours."""
    if not checkout:
        return "", "", ""
    theirs, Y = time_toolbox(checkout, command, TOL, **operators)
    return f"{theirs * 1e3:,.0f}", f"{error(Y):.0e}", f"{theirs / seconds:.0f}"


def function_rows(checkout):
    for name, ours, dense in (("inv", QT.inv, np.linalg.inv), ("expm", expm, dense_expm)):
        for width in (10, 50):
            error = partial(corner_error, reference=dense(cornered(REFERENCE_SIZE, width).to_array()))
            for n in (10**3, 10**6, 10**9):
                A = cornered(n, width)
                seconds, X = best_time(partial(ours, A), 15)
                peer = beside_toolbox(checkout, seconds, error, f"{name}(A)", A=A)
                yield name, width, f"{n:.0e}", f"{seconds * 1e3:.1f}", f"{error(X):.0e}", *peer


def solve_rows(checkout):
    """Toeplitz systems with no corner, which is all that SciPy's solver takes. The toolbox's b is an operator."""
    symbols = {
        "tridiagonal": {-1: -1, 0: 4, 1: 1},
        "bandwidth 50": smooth_operator(50, shift=1.0).symbol,
        "second difference": {-1: -1, 0: 2, 1: -1},
    }
    for name, symbol in symbols.items():
        for n in (10**3, 10**4, 10**6):
            A, x = QT(symbol, shape=(n, n), tol=TOL), np.cos(np.arange(n))
            b = A @ x

            def error(found, x=x):
                return np.abs((found[:, 0] if isinstance(found, QT) else found) - x).max()

            seconds, found = best_time(partial(A.solve, b), 5)
            levinson = "not run", "", ""
            if n <= 10**4:  # its time grows like n²
                theirs, other = best_time(partial(solve_toeplitz, (A[:, 0], A[0]), b))
                levinson = f"{theirs * 1e3:,.1f}", f"{error(other):.0e}", f"{theirs / seconds:.1f}"
            peer = "not run", "", ""
            if name != "second difference" and n <= 10**4:  # it needs an invertible symbol
                column = exact(QT({}, b[:, None], shape=(n, 1)))
                peer = beside_toolbox(checkout, seconds, error, "A \\ b", A=A, b=column)
            yield name, f"{n:.0e}", f"{seconds * 1e3:,.1f}", f"{error(found):.0e}", *levinson, *peer


def eig_rows():
    def smooth(size):
        factors = np.exp(-np.outer(np.arange(size), [20, 35]) / size)
        return (factors / np.linalg.norm(factors, axis=0) * np.array([[[6, -6]], [[1, 1]]])).tolist()

    def rough(size, rank):
        return list(np.random.default_rng(0).standard_normal((2, size, rank)) * 2 / (size * rank) ** 0.25)

    general = {-2: 0.3, -1: 1, 0: 0.2, 1: 0.5}
    families = {
        "Hermitian, rough, rank 2": (lambda n: QT({-1: 1, 1: 1}, factors=rough(n, 2)[:1] * 2), (10, 100, 1000)),
        "smooth, rank 2": (lambda n: QT(general, factors=smooth(n)), (10, 100, 1000)),
        "rough, rank 2": (lambda n: QT(general, factors=rough(n, 2)), (10, 100)),
        "rough, full rank": (lambda n: QT(general, factors=rough(n, n)), (10, 100)),
    }
    for name, (make, sizes) in families.items():
        times = []
        for size in sizes:
            A = make(size)
            seconds, (values, vectors) = best_time(partial(eig, A))
            times.append(seconds)
            residual = np.abs((A @ vectors)[: len(vectors)] - vectors * values).max(initial=0)
            yield name, size, len(values), f"{seconds * 1e3:,.1f}", f"{seconds / times[0]:.1f}", f"{residual:.0e}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", nargs="?", help="a checkout of github.com/numpi/cqt-toolbox; needs Octave")
    checkout = parser.parse_args().checkout
    print_machine()
    ours, toolbox = ["n", "ours, ms", "error"], ["toolbox, ms", "error", "ratio"]
    print_table(["function", "bandwidth", *ours, *toolbox], function_rows(checkout))
    print_table(["system", *ours, "solve_toeplitz, ms", "error", "ratio", *toolbox], solve_rows(checkout))
    print_table(["correction", "size", "eigenvalues", "ms", "growth", "residual"], eig_rows())
