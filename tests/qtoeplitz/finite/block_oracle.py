"""Independent truth for finite blocks, in high precision, and random stiff inputs."""

import decimal

import mpmath as mp
import numpy as np


def worst_error(computed, exact, floor=1e-200):
    """The worst relative error of an entry; entries below ``floor`` only need to be that small."""
    exact = np.asarray(exact)
    assert np.shape(computed) == exact.shape
    return float(np.max(abs(computed - exact) / np.maximum(abs(exact), floor), initial=0))


def floats(matrix):
    return np.array(matrix.tolist(), complex).real


def random_rates(rng, size, spread, density=1.0):
    """Nonnegative entries whose logarithms have this spread."""
    rates = rng.uniform(0.2, 1, (size, size)) * np.exp(spread * rng.standard_normal((size, size)))
    return rates * (rng.random((size, size)) < density)


def balanced(down, local, up):
    """Continuous-time blocks with the diagonal of ``local`` set."""
    local = np.array(local, float)
    np.fill_diagonal(local, 0)
    return down, local - np.diag((down + local + up).sum(axis=1)), up


def random_qbd(rng, size, spread, density=1.0):
    down, local, up = (random_rates(rng, size, spread, density) for _ in range(3))
    local += np.roll(np.diag(random_rates(rng, size, spread)[0]), 1, axis=1)
    down[0, 0], up[-1, -1] = down[0, 0] or 1, up[-1, -1] or 0.5
    return balanced(down, local, up)


def exact_m_matrix(rates, exits):
    """Call within ``mp.workdps``."""
    matrix = -mp.matrix(np.asarray(rates).tolist())
    for i in range(matrix.rows):
        matrix[i, i] = 0
        matrix[i, i] = mp.mpf(exits[i]) - sum(matrix[i, :])
    return matrix


def _digits():
    """240 digits in `decimal`, whose arithmetic is far faster than that of mpmath's matrices."""
    return decimal.localcontext(prec=240, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)


def _decimals(array):
    return np.frompyfunc(decimal.Decimal, 1, 1)(np.asarray(array, float))


def _inverse(matrix):
    """Gauss and Jordan's elimination, with pivoting."""
    size = len(matrix)
    rows = np.hstack([matrix, _decimals(np.eye(size))])
    for k in range(size):
        pivot = k + abs(rows[k:, k]).argmax()
        rows[[k, pivot]] = rows[[pivot, k]]
        row = rows[k] / rows[k, k]
        rows -= np.outer(rows[:, k], row)
        rows[k] = row
    return rows[:, size:]


def _exact_qbd(down, local, up):
    """Logarithmic reduction with plain inverses."""
    down, local, up, identity = map(_decimals, (down, local, up, np.eye(len(up))))
    local *= 1 - identity
    M = np.diag((down + local + up).sum(axis=1)) - local
    fall, rise = _inverse(M) @ down, _inverse(M) @ up
    G, climb = fall, rise
    for _ in range(300):
        stay = _inverse(identity - fall @ rise - rise @ fall)
        fall, rise = stay @ fall @ fall, stay @ rise @ rise
        update, climb = climb @ fall, climb @ rise
        G = G + update
        if abs(update).sum() < 1e-70:
            break
    return down, M, up, G, up @ _inverse(M - up @ G)


def exact_qbd(down, local, up):
    """G, R and U."""
    with _digits():
        _, M, up, G, R = _exact_qbd(down, local, up)
        return G.astype(float), R.astype(float), (up @ G - M).astype(float)


def exact_qbd_law(down, local, up, levels):
    """The joint pmf, the tail, the mean and the variance, with the default level 0."""
    with _digits():
        down, M, up, G, R = _exact_qbd(down, local, up)
        total, system = _inverse(_decimals(np.eye(len(M))) - R), (down - M + R @ down) / abs(M).max()
        system[:, 0] = total.sum(axis=1)
        ground = _inverse(system)[0]
        mean, pairs = sum(ground @ R @ total @ total), 2 * sum(ground @ R @ R @ total @ total @ total)
        pmf = np.array([ground @ np.linalg.matrix_power(R, int(k)) for k in levels])
        return (
            pmf.astype(float),
            (pmf @ R @ total).sum(axis=1).astype(float),
            float(mean),
            float(pairs + mean - mean**2),
        )


def exact_riccati(T, ups):
    """Ψ of a generator with unit rates, from the invariant subspace of the signed matrix."""
    with mp.workdps(200):
        H, downs = exact_m_matrix(T, np.zeros(len(T))), len(T) - ups
        H += mp.diag([H[i, i] for i in range(len(T))]) * mp.mpf(10) ** -100  # splits a double root at zero
        H[ups:, :] *= -1
        values, vectors = mp.eig(H)
        stable = sorted(range(len(T)), key=lambda k: mp.re(values[k]))[:downs]
        basis = mp.matrix([[vectors[i, k] for k in stable] for i in range(len(T))])
        return floats(basis[:ups, :] * basis[ups:, :] ** -1)
