"""Independent truth for finite blocks, in high precision, and random stiff inputs."""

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


def _exact_qbd(down, local, up):
    """Logarithmic reduction with plain inverses."""
    down, up = mp.matrix(down.tolist()), mp.matrix(up.tolist())
    identity = mp.eye(down.rows)
    M = exact_m_matrix(local, (down + up) * mp.ones(down.rows, 1))
    fall, rise = M**-1 * down, M**-1 * up
    G, climb = fall, rise
    for _ in range(300):
        stay = (identity - fall * rise - rise * fall) ** -1
        fall, rise = stay * fall**2, stay * rise**2
        G, update = G + climb * fall, climb * fall
        climb *= rise
        if mp.norm(update) < mp.mpf(10) ** -70:
            break
    return down, M, up, G, up * (M - up * G) ** -1


def exact_qbd(down, local, up):
    """G, R and U."""
    with mp.workdps(200):
        _, M, up, G, R = _exact_qbd(down, local, up)
        return floats(G), floats(R), floats(up * G - M)


def exact_qbd_law(down, local, up, levels):
    """The joint pmf, the tail, the mean and the variance, with the default level 0."""
    with mp.workdps(200):
        down, M, up, G, R = _exact_qbd(down, local, up)
        n = M.rows
        total, system = (mp.eye(n) - R) ** -1, (down - M + R * down) / mp.norm(M)
        system[:, 0] = total * mp.ones(n, 1)
        ground = mp.eye(n)[0, :] * system**-1
        mean, pairs = sum(ground * R * total**2), 2 * sum(ground * R**2 * total**3)
        pmf = np.vstack([floats(ground * R ** int(k)) for k in levels])
        sf = [float(sum(ground * R ** (int(k) + 1) * total)) for k in levels]
        return pmf, np.array(sf), float(mean), float(pairs + mean - mean**2)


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
