"""The accuracy experiment of Nguyen and Poloni, section 5: the forward error in X, beside an ordered QZ.

`rand` problems have normal entries and `imb` ones multiply each by exp(5 N(0, 1)); with an `s`, four phases
have no variance. The truth is plain cyclic reduction in 80 digits.
"""

import argparse
import decimal

import numpy as np
from scipy.linalg import ordqz

from fluid import MMBM, NotApplicableError

exact = np.vectorize(decimal.Decimal, otypes=[object])


def draw(rng, n, imbalanced, singular):
    def normal(*shape):
        return rng.standard_normal(shape) * np.exp(5 * imbalanced * rng.standard_normal(shape))

    v, d, Q = abs(normal(n)) * (np.arange(n) < n - 4 * singular), normal(n), abs(normal(n, n))
    np.fill_diagonal(Q, 0)
    return Q - np.diag(Q.sum(axis=1)), d, v


def inverse(M):
    """Gauss-Jordan elimination, which an M-matrix needs no pivoting for."""
    M = np.hstack([M, exact(np.eye(len(M)))])
    for k in range(len(M)):
        pivot_row = M[k] / M[k, k]
        M = M - np.outer(M[:, k], pivot_row)
        M[k] = pivot_row
    return M[:, len(M) :]


def true_x(Q, d, v):
    """Equations (22), (14) and (26) of the paper."""
    up = (v > 0) | (d > 0)
    k = decimal.Decimal(4 * max(abs(d[v > 0]) / v[v > 0]) + 4 * max(-Q.diagonal() / abs(d)))
    Q, d, v = exact(Q), exact(d), exact(v)
    Q -= np.diag(Q.sum(axis=1))
    A = np.diag(np.where(up, v * k * k, -d * k))
    B = np.diag(np.where(up, 2 * v * k * k + d * k, -d * k)) - Q * ~up
    C = first_C = (np.diag(v * k * k + d * k) + Q) * up
    B_hat = B
    for _ in range(200):
        solved = inverse(B)
        fall, rise = solved @ A, solved @ C
        update = C @ fall
        A, B, B_hat, C = A @ fall, B - A @ rise - update, B_hat - update, C @ rise
        if abs(update).max() < abs(B_hat.diagonal()).min() / 10**60:
            break
    psi = -B_hat[up][:, ~up] @ inverse(B_hat[~up][:, ~up]) if not up.all() else B_hat[:, ~up]
    top, schur = (M[up][:, up] + psi @ M[~up][:, up] for M in (first_C, B_hat))
    return ((top @ inverse(schur) - exact(np.eye(up.sum()))) * k).astype(float)


def qz_x(Q, d, v):
    """X from the deflating subspace of the pencil (37) for its leftmost finite eigenvalues."""
    n, up = len(d), (v > 0) | (d > 0)
    identity, zero = np.eye(n), np.zeros((n, n))

    def leftmost(alpha, beta):
        finite = np.argsort(-abs(beta) / np.hypot(abs(alpha), abs(beta)))[: n + np.count_nonzero(v)]
        return np.isin(np.arange(2 * n), finite[np.argsort((alpha[finite] / beta[finite]).real)[: up.sum()]])

    pencil = (
        np.block([[np.diag(d), -Q.T], [identity, zero]]),
        np.block([[np.diag(v), zero], [zero, identity]]),
    )
    Z = ordqz(*pencil, sort=leftmost, output="complex")[-1][:, : up.sum()]
    return np.linalg.solve(Z[n:][up].T, Z[:n][up].T).real


def error(solve, truth):
    try:
        return f"{np.linalg.norm(solve() - truth, 2) / np.linalg.norm(truth, 2):.1e}"
    except (NotApplicableError, ValueError):
        return "refused"


def report(name, Q, d, v):
    motion, truth = MMBM(Q, d, 2 * v), true_x(Q, d, v)
    solvers = (
        lambda: qz_x(Q, d, v),
        lambda: motion.invariant_pair(method="cr").X,
        lambda: motion.invariant_pair().X,
    )
    print(f"{name:>8}", *(f"{error(solve, truth):>8}" for solve in solvers), flush=True)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--sizes", type=int, nargs="+", default=[8, 12], help="the paper has 8 20 50")
decimal.getcontext().prec = 80
rng = np.random.default_rng(0)
print(f"{'problem':>8} {'QZ':>8} {'cr':>8} {'auto':>8}")
for imbalanced in (False, True):
    for n in parser.parse_args().sizes:
        for singular in (False, True):
            report(f"{'imb' if imbalanced else 'rand'}{n}{'s' * singular}", *draw(rng, n, imbalanced, singular))
