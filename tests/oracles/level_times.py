"""Independent truth for passage times: a long Fourier series of a transform from eigenvectors, and a lattice.

A model is a generator and a row of drifts for each regime, one row of variances, and the edges: 0, any thresholds and
the buffer.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.special import erfc

from fluid import MMBM, FluidQueue
from tests.fluid.level_oracle import random_model


class Passage(NamedTuple):
    generators: np.ndarray
    drifts: np.ndarray
    variance: np.ndarray
    edges: np.ndarray
    level: float
    start: np.ndarray
    until: float

    def time(self):
        if self.variance.any():
            model = MMBM(self.generators[0], self.drifts[0], self.variance, self.edges[-1])
        else:
            model = FluidQueue(list(self.generators), self.drifts, self.edges[-1], thresholds=self.edges[1:-1])
        return model.passage_time(self.level, self.start, self.until)

    def way(self, edge, phase):
        """-1, 1 or 0: whether the level falls off this edge, rises off it, or stays."""
        brownian = self.variance[phase] > 0
        if edge and (brownian or self.drifts[edge - 1, phase] < 0):
            return -1
        return int(edge < len(self.drifts) and (brownian or self.drifts[edge, phase] > 0))


def random_passage(rng, spread=0.7, lattice=False):
    """Any kind of passage. On a ``lattice`` the levels are whole, and the rates are 0, ±1 or ±2."""
    size, brownian = int(rng.integers(2, 6)), rng.choice([0, 0, 0, 0.5, 1]) * (not lattice)
    regimes = 1 if brownian else int(rng.choice([1, 1, 2, 3]))
    models = [random_model(rng, size, spread=spread, brownian=brownian) for _ in range(regimes)]
    generators, drifts, variances = map(np.array, zip(*models, strict=True))
    if rng.random() < 0.6:
        generators[:] = generators[0]
    widths = rng.integers(1, 3, regimes) if lattice else rng.uniform(0.3, 2, regimes)
    edges = np.append(0.0, widths.cumsum())
    if lattice:
        drifts = np.sign(drifts) * rng.integers(1, 3, drifts.shape)
    places = np.arange(edges[-1] + 1) if lattice else np.append(edges, rng.uniform(0, edges[-1], 3))
    level, until = rng.choice(places, 2, replace=False)
    if rng.random() < 0.5 and not lattice:
        edges[-1] = np.inf
    start = np.eye(size)[rng.integers(size)] if rng.random() < 0.7 else rng.dirichlet(np.ones(size))
    return Passage(generators, drifts, variances[0], edges, level, start, until)


def _modes(generator, drift, variance, s):
    """The solutions w exp(zx) of variance f'' / 2 + drift f' + (generator - s) f = 0, by increasing real part of z."""
    shifted = generator - s[:, None, None] * np.eye(len(drift))
    moving, still = np.flatnonzero((drift != 0) | (variance > 0)), np.flatnonzero((drift == 0) & (variance == 0))
    lift = np.zeros((len(s), len(drift), len(moving)), complex)
    lift[:, moving] = np.eye(len(moving))
    lift[:, still] = -np.linalg.solve(shifted[:, still][:, :, still], shifted[:, still][:, :, moving])
    censored, size = shifted[:, moving] @ lift, len(moving) + np.count_nonzero(variance)
    matrix, extra = np.zeros((len(s), size, size), complex), iter(range(len(moving), size))
    for row, phase in enumerate(moving):
        target = next(extra) if variance[phase] else row
        matrix[:, target, : len(moving)] = -censored[:, row] / (variance[phase] / 2 or drift[phase])
        if variance[phase]:
            matrix[:, row, target], matrix[:, target, target] = 1, -2 * drift[phase] / variance[phase]
    z, vectors = np.linalg.eig(matrix)
    order = z.real.argsort(axis=1)
    return np.take_along_axis(z, order, 1), lift @ np.take_along_axis(vectors[:, : len(moving)], order[:, None], 2)


def transform(passage, s):
    """E[exp(-sT)] for Re s > 0. The unknowns are the weights of each regime's modes, and the values on each edge."""
    generators, drifts, variance, edges, level, start, until = passage
    low, high = (until, edges[-1]) if until < level else (0, until)
    size, pieces, count = len(start), {}, 0
    for k in range(len(drifts)):
        if (bottom := max(edges[k], low)) < (top := min(edges[k + 1], high)):
            z, w = _modes(generators[k], drifts[k], variance, s)
            kept = np.count_nonzero((drifts[k] < 0) | (variance > 0)) if top == np.inf else z.shape[1]
            pieces[k], count = (bottom, top, z[:, :kept], w[..., :kept], count), count + kept
    inner = [k for k, x in enumerate(edges) if low <= x <= high and x not in (until, np.inf)]
    total = count + size * len(inner)

    def inside(k, x, phase, derivative=0):
        bottom, top, z, w, first = pieces[k]
        row, waves = np.zeros((len(s), total), complex), np.exp(z * (x - np.where(z.real > 0, top, bottom)))
        row[:, first : first + z.shape[1]] = w[:, phase] * waves * z**derivative
        return row

    def on_edge(edge, phase):
        return np.eye(total)[count + size * inner.index(edge) + phase] + np.zeros((len(s), 1))

    rows, ones = [], []
    for k, (bottom, top, *_) in pieces.items():
        for phase in range(size):
            for x, edge, sign in ((bottom, k, -1), (top, k + 1, 1)):
                if x < np.inf and (variance[phase] or sign * drifts[k, phase] > 0):
                    if x == until:
                        ones.append(len(rows))
                    reflected = x != until and variance[phase] > 0
                    row = inside(k, x, phase, int(reflected))
                    rows.append(row if x == until or reflected else row - on_edge(edge, phase))
    for edge in inner:
        for phase in range(size):
            if way := passage.way(edge, phase):
                rows.append(on_edge(edge, phase) - inside(edge - (way < 0), edges[edge], phase))
            else:
                jumps = sum(rate * on_edge(edge, j) for j, rate in enumerate(generators[max(edge - 1, 0), phase]))
                rows.append(jumps - s[:, None] * on_edge(edge, phase))
    if not ones:
        return np.zeros(len(s))
    right = np.zeros((len(s), total, 1))
    right[:, ones] = 1
    weights, place = np.linalg.solve(np.stack(rows, axis=1), right)[..., 0], int(edges.searchsorted(level))
    at_start = [on_edge(place, i) if level in edges else inside(place - 1, level, i) for i in range(size)]
    return (np.tensordot(start, at_start, 1) * weights).sum(axis=1)


def inverted(passage, t, terms=4096, decay=0.0):
    """The cdf and the density, by a smoothed Fourier series, each with a row of its absolute errors.

    Where the levels are bounded, a ``decay`` just below the density's own gives that far into its tail.
    """
    period, k = 4 * t.max(), np.arange(terms)
    s = (27 + 2j * np.pi * k) / period - decay
    series = np.exp(t[:, None] * s) * transform(passage, s) * np.where(k, 2, 1) / period
    windows = [erfc(11 * (k / length - 0.5)) / 2 for length in (terms, terms / 2)]
    results = []
    rounding = 1e-14 * (1 + abs(passage.generators).max() * period / 100)
    for part, aliasing in ((series / s, 4e-12), (series, 1e-10 / period)):
        long, short = (part @ window for window in windows)
        results.append((long.real, 10 * abs(long - short) + rounding * abs(part).sum(axis=1) + aliasing))
    return results


def _on_lattice(passage, t, cells):
    """The cdf when levels are multiples of 1 / cells. In half a step of time, a rate of 1 moves every other time."""
    generators, drifts, _, edges, level, start, until = passage
    x, size = np.arange(int(edges[-1] * cells) + 1), len(start)
    regime = (np.searchsorted(edges * cells, x) - 1).clip(0)
    rates = drifts[regime]
    for edge, place in enumerate((edges * cells).astype(int)):
        ways = [passage.way(edge, phase) for phase in range(size)]
        rates[place] = [way and drifts[edge - (way < 0), phase] for phase, way in enumerate(ways)]
    jumps, law = np.array([expm(each / cells / 2) for each in generators])[regime], np.zeros(rates.shape)
    law[int(level * cells)], target, ended = start, int(until * cells), [0.0]
    for step in range(int(2 * cells * t.max())):
        law = np.einsum("xi,xij->xj", law, jumps)
        moves = np.sign(rates) * (abs(rates) + step % 2 >= 2)
        law = sum(np.roll(law * (moves == way), way, axis=0) for way in (-1, 0, 1))
        ended.append(ended[-1] + law[target].sum())
        law[target] = 0
    return np.array(ended)[(2 * cells * t).astype(int)]


def on_lattice(passage, t, cells=(12, 24, 36, 48, 60, 72, 96)):
    """The cdf at multiples of 1/2, kinks and atoms included, extrapolated to a lattice of step zero; and its errors."""
    steps, values = 1 / np.array(cells), np.array([_on_lattice(passage, t, count) for count in cells])
    best, other = (np.polyfit(steps[k:] * cells[0], values[k:], len(cells) - 1 - k)[-1] for k in (0, 1))
    return best, 2 * abs(best - other) + 1e-8
