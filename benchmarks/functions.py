"""expm, sqrtm and solve_sylvester beside CQT-Toolbox, at equal tolerance.

Run from the root of the repository: python -m benchmarks.functions PATH_OF_A_CQT_TOOLBOX_CHECKOUT
"""

import argparse
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, expm_multiply

from qtoeplitz import expm, solve_sylvester, sqrtm

from ._measure import best_time, print_machine, print_table
from ._toolbox import exact, time_toolbox
from .operators import TOL, smooth_operator


def exponential_error(X, A):
    """The relative error on some random vectors, against SciPy's action of the exponential on a long section."""
    width = max(A.bandwidth)
    size, vectors = 40 * width, np.random.default_rng(0).standard_normal((4 * width, 4))
    section = LinearOperator((size, size), lambda x: (A @ x)[:size], lambda x: (A.T @ x)[:size], dtype=float)
    expected = expm_multiply(section, np.pad(vectors, ((0, size - 4 * width), (0, 0))), traceA=size * A.symbol[0])
    found = (X @ vectors)[: 4 * width]
    return np.abs(found - expected[: 4 * width]).max() / np.abs(expected).max()


def rows(checkout, widths):
    for name in ("expm", "sqrtm", "solve_sylvester"):
        for width in widths:
            A, C = smooth_operator(width, TOL, shift=1.0), smooth_operator(width, TOL, shift=0.0)
            B = smooth_operator(width, TOL).T
            ours, command, residual = {
                "expm": (partial(expm, A), "expm(A)", partial(exponential_error, A=A)),
                "sqrtm": (partial(sqrtm, A), "sqrtm(A)", lambda X, A=A: (X @ X - A).norm(np.inf)),
                "solve_sylvester": (
                    partial(solve_sylvester, A, B, C),
                    "cqtlyap(A, B, -C)",
                    lambda X, A=A, B=B, C=C: (A @ X + X @ B - C).norm(np.inf),
                ),
            }[name]
            seconds, X = best_time(ours, 9)
            theirs, Y = time_toolbox(checkout, command, TOL, A=A, B=B, C=C)
            errors = [f"{residual(M):.1e}" for M in (exact(X), Y)]
            yield (
                name,
                width,
                f"{seconds * 1e3:,.1f}",
                errors[0],
                f"{theirs * 1e3:,.0f}",
                errors[1],
                f"{theirs / seconds:.0f}",
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", help="a checkout of github.com/numpi/cqt-toolbox; needs Octave with control")
    parser.add_argument("--widths", type=int, nargs="+", default=[10, 100, 1000])
    arguments = parser.parse_args()
    print_machine()
    header = ["function", "bandwidth", "ours, ms", "residual", "toolbox, ms", "residual", "ratio"]
    print_table(header, rows(arguments.checkout, arguments.widths))
