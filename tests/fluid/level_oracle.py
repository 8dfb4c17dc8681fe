"""Independent truth for modulated levels: eigen-decomposition in high precision, and random models."""

from functools import lru_cache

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


@lru_cache(maxsize=8)
def _eigenpairs(rows, precision):
    """Kept, because a model is often solved for several levels or buffers."""
    with mp.workprec(precision):
        return mp.eig(mp.matrix(rows))[:2]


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
    values, vectors = _eigenpairs(tuple(map(tuple, A.tolist())), mp.mp.prec) if A.rows > 1 else ([A[0, 0]], mp.eye(1))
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


class _Layers:
    """The modes of each regime of a fluid queue, and linear equations on their weights and on the edges' vectors."""

    def __init__(self, generators, rates, edges, s=None):
        self.edges, self.n, self.modes, self.Q, self.d = [mp.mpf(x) for x in edges], len(rates[0]), [], [], []
        for k, (generator, row) in enumerate(zip(generators, rates, strict=True)):
            Q, d, v = _exact(generator, row, np.zeros(self.n))
            Q -= mp.mpmathify(s or 0) * mp.eye(self.n)
            modes = _modes(Q.T, [-x for x in d], v) if s is None else _modes(Q, d, v)
            kept = None if edges[k + 1] < np.inf else sum(x > 0 if s is None else x < 0 for x in d)
            self.modes += [(k, z, w) for z, w in modes[:kept]]
            self.Q.append(Q), self.d.append(d)
        self.count = sum(x < np.inf for x in edges)
        self.size = len(self.modes) + self.count * self.n

    def wave(self, k, z, x):
        return _wave(z, x - self.edges[k], self.edges[k + 1] - self.edges[k]) if x < mp.inf else 0

    def inside(self, k, x, i):
        """The row of coefficients that gives phase i at level x of regime k."""
        row = [w[i] * self.wave(k, z, x) * (k == own) if k == own else 0 for own, z, w in self.modes]
        return np.array(row + [0] * (self.count * self.n), object)

    def on_edge(self, k, i):
        return np.eye(self.size, dtype=int)[len(self.modes) + k * self.n + i].astype(object)

    def phases_on_edges(self):
        for k in range(self.count):
            for i in range(self.n):
                yield k, i, self.d[k - 1][i] if k else 0, self.d[k][i] if k < len(self.d) else 0

    def solve(self, rows, targets):
        A = mp.matrix([list(row) for row in rows])
        (factors, pivots), sides = mp.mp.LU_decomp(A.H * A), A.H * mp.matrix(targets)
        columns = (mp.mp.L_solve(factors, sides[:, k], pivots) for k in range(sides.cols))
        return np.array([list(mp.mp.U_solve(factors, column)) for column in columns], object).T


def with_thresholds(generators, rates, edges, levels, digits=300):
    """The stationary law, from the balance of flows on each edge."""
    with mp.workdps(digits):
        layers, rows = _Layers(generators, rates, edges), []
        edges, n = layers.edges, layers.n
        for k, i, below, above in layers.phases_on_edges():
            row = sum(layers.on_edge(k, j) * layers.Q[max(k - 1, 0)][j, i] for j in range(n))
            rows.append(row + layers.inside(k - 1, edges[k], i) * below - layers.inside(k, edges[k], i) * above)
            rows += [layers.on_edge(k, i)] * (below < 0 or above > 0)
            rows += [layers.inside(k, edges[k], i)] * (below < 0 < above)

        def mass(i, low, high, power=0):
            """The coefficients of the integral of x**power over low < x ≤ high."""

            def primitive(k, z, x):
                if abs(z) < mp.mpf(10) ** -30:
                    return x ** (power + 1) / (power + 1)
                terms = (mp.ff(power, j) * x ** (power - j) * (-1 / z) ** j / z for j in range(power + 1))
                return layers.wave(k, z, x) * sum(terms) if x < mp.inf else 0

            def between(k, z):
                a, b = max(low, edges[k]), min(high, edges[k + 1])
                return primitive(k, z, b) - primitive(k, z, a) if a < b else 0

            row = np.array([w[i] * between(k, z) for k, z, w in layers.modes] + [0] * (layers.count * n), object)
            return row + sum(
                layers.on_edge(k, i) * x**power for k, x in enumerate(edges) if low < x <= min(high, 1e300)
            )

        rows.append(sum(mass(i, -1, mp.inf) for i in range(n)))
        weights = layers.solve(rows, [0] * (len(rows) - 1) + [1])[:, 0]

        def table(row, points):
            return np.array([[float(mp.re(row(x, i) @ weights)) for i in range(n)] for x in points])

        first, second = (mp.re(sum(mass(i, -1, mp.inf, power) for i in range(n)) @ weights) for power in (1, 2))
        atoms, levels = table(layers.on_edge, range(layers.count)), [mp.mpf(x) for x in levels]
        return {
            "joint_sf": table(lambda x, i: mass(i, x, mp.inf), levels),
            "joint_cdf": table(lambda x, i: mass(i, -1, x), levels),
            "joint_pdf": table(lambda x, i: layers.inside(sum(x > edge for edge in edges[1:]), x, i), levels),
            "mass_at_zero": atoms[0],
            "mass_at_thresholds": atoms[1 : len(edges) - 1],
            "mass_at_buffer": atoms[-1] * (edges[-1] < mp.inf),
            "mean": float(first),
            "var": float(second - first**2),
            "decay_rate": None,
        }


def passage_with_thresholds(generators, rates, edges, levels, s=0, digits=300):
    """First passage, from the backward equation: on an edge the value is that of where the level goes."""
    with mp.workdps(digits):
        layers, rows, targets = _Layers(generators, rates, edges, s), [], []
        edges, n = layers.edges, layers.n
        for k, i, below, above in layers.phases_on_edges():
            own, lower, upper = layers.on_edge(k, i), layers.inside(k - 1, edges[k], i), layers.inside(k, edges[k], i)
            new = [own - lower] * (below != 0) + [own - upper] * (above < 0 or (above > 0 and below >= 0))
            if k == 0 and above < 0:
                rows.append(own), targets.append(list(np.eye(n)[i]))
            elif below >= 0 >= above:
                new.append(sum(layers.on_edge(k, j) * layers.Q[max(k - 1, 0)][i, j] for j in range(n)))
            rows += new
            targets += [[0] * n] * len(new)
        weights = layers.solve(rows, targets)

        def row(x, i):
            return (
                layers.on_edge(edges.index(x), i) if x in edges else layers.inside(sum(x > e for e in edges[1:]), x, i)
            )

        result = np.array([[row(mp.mpf(x), i) @ weights for i in range(n)] for x in levels], complex)
        return result if isinstance(s, complex) else result.real
