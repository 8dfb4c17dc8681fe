"""Independent truth for modulated levels: eigen-decomposition in high precision, and random models."""

import mpmath as mp
import numpy as np


def relative_error(computed, exact, floor=1e-200):
    """The worst relative error of an entry; entries below ``floor`` only need to be that small."""
    exact = np.asarray(exact)
    assert np.shape(computed) == exact.shape
    return float(np.max(abs(computed - exact) / np.maximum(abs(exact), floor), initial=0))


def generator_from(rates):
    rates = np.array(rates, dtype=float)
    np.fill_diagonal(rates, 0)
    return rates - np.diag(rates.sum(axis=1))


def on_off(sources, on_rate=0.4):
    """The number of sources that are on, when each turns off at rate 1."""
    k = np.arange(sources)
    return generator_from(np.diag(on_rate * (sources - k), 1) + np.diag(k + 1.0, -1))


def random_model(rng, size, *, spread=0.0, brownian=0.5, still=0.15, density=0.6):
    """A generator, drifts and variances whose logarithms have this spread."""

    def scales(*shape):
        return rng.uniform(0.2, 1, shape) * np.exp(spread * rng.standard_normal(shape))

    links = (rng.random((size, size)) < density) | np.roll(np.eye(size, dtype=bool), 1, axis=1)
    variance = scales(size) * (rng.random(size) < brownian)
    drift = scales(size) * rng.choice([-1, 1], size) * (rng.random(size) >= still)
    drift[0] = drift[0] or -1.0
    return generator_from(scales(size, size) * links), drift, variance


def _part(matrix, rows, columns):
    return mp.matrix([[matrix[i, j] for j in columns] for i in rows])


def _modes(Q, d, v):
    """The solutions w exp(zx) of v f'' + d f' + Q f = 0, as pairs (z, w) by increasing real part of z."""
    n = len(d)
    moving = [i for i in range(n) if d[i] or v[i]]
    still, brownian = [i for i in range(n) if i not in moving], [i for i in moving if v[i]]
    T = _part(Q, moving, moving)
    if still:
        hop = -(_part(Q, still, still) ** -1) * _part(Q, still, moving)
        T += _part(Q, moving, still) * hop
    m = len(moving)
    A = mp.zeros(m + len(brownian))
    for row, i in enumerate(moving):
        target = m + brownian.index(i) if v[i] else row
        for column in range(m):
            A[target, column] = -T[row, column] / (v[i] or d[i])
        if v[i]:
            A[row, target], A[target, target] = 1, -d[i] / v[i]
    values, vectors = mp.eig(A)[:2] if A.rows > 1 else ([A[0, 0]], mp.eye(1))
    modes = []
    for k, z in enumerate(values):
        w = dict(zip(moving, vectors[:m, k], strict=True))
        if still:
            w.update(zip(still, hop * vectors[:m, k], strict=True))
        modes.append((z, mp.matrix([w[i] for i in range(n)])))
    return sorted(modes, key=lambda mode: mp.re(mode[0]))


def _exact(generator, drift, variance):
    Q = mp.matrix(np.asarray(generator, float).tolist())
    for i in range(Q.rows):
        Q[i, i] = 0
        Q[i, i] = -sum(Q[i, :])
    # A zero mean drift makes a double root; this moves it apart by far less than a float can see.
    d = [mp.mpf(float(x)) * (1 - mp.sign(x) * mp.mpf(10) ** -50) for x in drift]
    d = [x or -mp.sqrt(y * (mp.norm(Q) or 1)) * mp.mpf(10) ** -50 for x, y in zip(d, variance, strict=True)]
    return Q, d, [mp.mpf(float(x)) / 2 for x in variance]


def _wave(z, x, buffer):
    """exp(zx), scaled to at most one on [0, buffer]."""
    return mp.exp(z * (x - (mp.mpf(buffer) if mp.re(z) > 0 and buffer < np.inf else 0)))


def first_passage(generator, drift, variance, level, s=0, buffer=np.inf, digits=200):
    with mp.workdps(digits):
        Q, d, v = _exact(generator, drift, variance)
        n, level = len(d), mp.mpf(level)
        falls, rises = ([i for i in range(n) if v[i] or sign * d[i] > 0] for sign in (-1, 1))
        result = np.zeros((n, n), complex)
        if falls:
            modes = _modes(Q - mp.mpmathify(s) * mp.eye(n), d, v)[: None if buffer < np.inf else len(falls)]
            rows = [[w[i] * _wave(z, 0, buffer) for z, w in modes] for i in falls]
            if buffer < np.inf:
                rows += [[z * w[i] * _wave(z, buffer, buffer) for z, w in modes] for i in rises]
                rows[len(falls) :] = [[x / mp.norm(row) for x in row] for row in rows[len(falls) :]]
            values = mp.matrix([[w[i] * _wave(z, level, buffer) for z, w in modes] for i in range(n)])
            result[:, falls] = np.array((values * mp.matrix(rows) ** -1).tolist(), complex)[:, : len(falls)]
        return result if isinstance(s, complex) else result.real


def stationary(generator, drift, variance, levels, buffer=np.inf, digits=200):
    """Solve for P(level ≤ x, phase): zero at 0 where the level rises, π at the buffer where it falls."""
    with mp.workdps(digits):
        Q, d, v = _exact(generator, drift, variance)
        n, bounded, B = len(d), buffer < np.inf, mp.mpf(buffer)
        balance = Q.T / (mp.norm(Q) or 1)
        balance[0, :] = mp.ones(1, n)
        pi = mp.lu_solve(balance, mp.eye(n)[:, 0])
        falls, rises = ([i for i in range(n) if v[i] or sign * d[i] > 0] for sign in (-1, 1))
        modes = _modes(Q.T, [-x for x in d], v)[: None if bounded else len(rises)]
        rows = [[w[i] * _wave(z, 0, buffer) for z, w in modes] for i in rises]
        rows += [[w[i] * _wave(z, B, buffer) for z, w in modes] for i in falls if bounded]
        targets = [-pi[i] for i in rises] + [0 for _ in falls if bounded]
        weights = mp.lu_solve(mp.matrix(rows), mp.matrix(targets))
        terms = [(z, -c * w) for c, (z, w) in zip(weights, modes, strict=True)]

        def tail(x, derivative=0):
            return sum((w * z**derivative * _wave(z, mp.mpf(x), buffer) for z, w in terms), mp.zeros(n, 1))

        def integral(z, k):
            """The integral of k x**(k - 1) times a wave, for k = 1 or 2."""
            if not bounded:
                return k / (-z) ** k
            if abs(z * B) < mp.mpf(10) ** (-digits // 2):
                return B**k
            start, end = _wave(z, 0, buffer), _wave(z, B, buffer)
            return (end - start) / z if k == 1 else 2 * (B * end / z - (end - start) / z**2)

        def floats(vector):
            return np.array([float(mp.re(x)) for x in vector])

        first, second = (mp.re(sum(sum(w) * integral(z, k) for z, w in terms)) for k in (1, 2))
        # A mode of the transient phases has no weight.
        present = [-mp.re(z) for z, w in terms if mp.norm(w) > mp.mpf(10) ** (-digits // 2)]
        return {
            "joint_sf": np.array([floats(tail(x)) for x in levels]),
            "joint_cdf": np.array([floats(pi - tail(x)) for x in levels]),
            "joint_pdf": np.array([floats(-tail(x, 1)) for x in levels]),
            "mass_at_zero": floats(pi - tail(0)),
            "mass_at_buffer": floats(tail(B)) if bounded else np.zeros(n),
            "mean": float(first),
            "var": float(second - first**2),
            "decay_rate": None if bounded else float(min(present)),
        }


def invariant_pair(generator, drift, variance, digits=100):
    """X and U, with U the identity on the phases that can rise."""
    with mp.workdps(digits):
        Q, d, v = _exact(generator, drift, variance)
        rises = [i for i in range(len(d)) if v[i] or d[i] > 0]
        values, vectors = zip(*_modes(Q.T, [-x for x in d], v)[: len(rises)], strict=True)
        rows = mp.matrix([list(w) for w in vectors])
        square = _part(rows, range(len(rises)), rises)
        pair = square**-1 * mp.diag(values) * square, square**-1 * rows
        return [np.array(matrix.tolist(), complex).real for matrix in pair]


def law_errors(law, exact, levels, floor=1e-120):
    """The worst relative error of each quantity that `stationary` gives."""
    computed = {name: getattr(law, name)(levels) for name in ("joint_sf", "joint_cdf", "joint_pdf")}
    computed.update(mass_at_zero=law.mass_at_zero, mass_at_buffer=law.mass_at_buffer)
    floors = dict.fromkeys(computed, floor)
    computed.update(mean=law.mean(), var=law.var())
    if exact["decay_rate"] is not None:
        computed["decay_rate"] = law.decay_rate
    return {name: relative_error(value, exact[name], floors.get(name, 1e-300)) for name, value in computed.items()}
