"""Random chains with three or four coordinates that are hard to solve by iteration, and their check by elimination."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from qtoeplitz.finite._classes import closed_class
from qtoeplitz.finite._elimination import sparse_law
from qtoeplitz.finite._iterative.costs import as_moves
from qtoeplitz.finite._iterative.iteration import iterate

#: The error of the reference, and the rounding of the rates, which `solve_balance` adds to the estimate.
ROUNDING = 1e-13


def on_box(shape, moves):
    """The rates on a box. ``moves`` maps the coordinates to pairs of a step and its rates; steps out are dropped."""
    states, parts = np.indices(shape).reshape(len(shape), -1), []
    for step, rate in moves(states):
        targets, rate = states + np.asarray(step).reshape(len(shape), -1), np.broadcast_to(rate, states.shape[1])
        kept = (rate > 0) & ((targets >= 0) & (targets < np.array(shape)[:, None])).all(axis=0)
        kept &= (targets != states).any(axis=0)
        parts.append((rate[kept], np.flatnonzero(kept), np.ravel_multi_index(targets[:, kept], shape)))
    rate, source, target = map(np.concatenate, zip(*parts, strict=True))
    rates = sp.csr_array((rate, (source, target)), shape=(states.shape[1],) * 2)
    closed = closed_class(rates, "the chain")
    return rates[closed][:, closed]


def random_shape(rng, size, first=None):
    sides = rng.uniform(1, 3, rng.integers(3, 5) - (first is not None))
    sides = np.maximum(np.round(sides * (size / (first or 1) / sides.prod()) ** (1 / len(sides))), 2).astype(int)
    return (*([first] if first else []), *sides)


def network(rng, size, decades=0.5):
    """Queues with random routes and numbers of servers, whose speeds span so many decades."""
    shape = random_shape(rng, size)
    unit, speeds = np.eye(len(shape), dtype=int), 10 ** (-decades * rng.permutation(np.linspace(0, 1, len(shape))))

    def moves(n):
        for k, speed in enumerate(speeds):
            busy = np.minimum(n[k], rng.choice([1, 1, 3, 100]))
            yield unit[k], speed * rng.uniform(0.05, 1.5) * (1 + rng.random() * (n[k - 1] > 2))
            yield -unit[k], speed * busy * rng.uniform(0.3, 1)
            yield unit[rng.integers(len(shape))] - unit[k], speed * busy * rng.random()

    return on_box(shape, moves)


def peaks(rng, size, depth):
    """A bistable species, whose valley is about 10**-depth deep, and others that it makes and that act back on it."""
    length = int(rng.integers(30, 70))
    shape = random_shape(rng, size, length)
    unit, waves = np.eye(len(shape), dtype=int), rng.choice([1, 1, 2])

    def moves(n):
        slope = np.sin(2 * np.pi * waves * (n[0] + 0.5) / (length - 1)) * np.pi * waves * depth / length
        yield unit[0], 10 ** (-slope / 2) * (1 + 0.2 * rng.random() * n[1] / shape[1])
        yield -unit[0], 10 ** (slope / 2) * (1 + 0.2 * rng.random() * n[-1] / shape[-1])
        for k in range(1, len(shape)):
            speed = 10 ** rng.uniform(-2, 2)
            yield unit[k], speed * (0.2 + rng.uniform(0, shape[k]) * n[k - 1] / shape[k - 1])
            yield -unit[k], speed * n[k]

    return on_box(shape, moves)


def toggle(rng, size):
    """Two species that repress each other, and a third that the first one makes."""
    side = int((size / 3) ** 0.5)
    unit, power = np.eye(3, dtype=int), rng.uniform(2, 8)

    def moves(n):
        for k in (0, 1):
            yield unit[k], side * rng.uniform(0.5, 0.7) / (1 + (n[1 - k] * 8 / side) ** power) + 1e-3
            yield -unit[k], n[k] * (1 + 0.1 * k * n[2])
        yield unit[2], 10 ** rng.uniform(-6, 1) * (1 + n[0])
        yield -unit[2], 10 ** rng.uniform(-6, 1) * n[2]

    return on_box((side, side, 3), moves)


def walls(rng, size):
    """A network cut into blocks by moves that are 1e3 to 1e15 times slower."""
    moves = network(rng, size).tocoo()
    blocks = np.searchsorted(np.sort(rng.integers(moves.shape[0], size=rng.integers(1, 9))), np.arange(moves.shape[0]))
    slow = np.where(blocks[moves.row] != blocks[moves.col], 10 ** -rng.uniform(3, 15), 1)
    return sp.csr_array((moves.data * slow, (moves.row, moves.col)), shape=moves.shape)


def rough(rng, size):
    """Every rate of a network is scaled at random, over up to nine decades."""
    rates = network(rng, size)
    rates.data *= 10 ** (-rng.uniform(1, 9) * rng.random(rates.nnz))
    return rates


def cycles(rng, size):
    """Clocks that go round one way, at speeds up to 1e6 apart, and a queue that may be emptied at once."""
    shape = random_shape(rng, size)
    unit = np.eye(len(shape), dtype=int)

    def moves(n):
        for k in range(1, len(shape)):
            step = unit[k][:, None] * np.where(n[k] == shape[k] - 1, 1 - shape[k], 1)
            yield step, 10 ** rng.uniform(-6, 0) * (1 + rng.random() * n[k - 1])
        speed = 10 ** rng.uniform(-6, 0)
        yield unit[0], speed * (0.3 + n[1] / shape[1])
        yield -unit[0], speed
        yield -unit[0][:, None] * n[0], speed * rng.choice([0, 0.01, 1])

    return on_box(shape, moves)


def steep(rng, size):
    """A network whose moves to later states are so rare that its tails underflow."""
    moves = network(rng, size, rng.choice([0.5, 9])).tocoo()
    slow = np.where(moves.col > moves.row, 10 ** -rng.uniform(10, 30), 1)
    return sp.csr_array((moves.data * slow, (moves.row, moves.col)), shape=moves.shape)


KINDS = {
    "networks": network,
    "rates 1e9 apart": partial(network, decades=9),
    "valley of 1e-8": partial(peaks, depth=8),
    "valley of 1e-20": partial(peaks, depth=20),
    "valley of 1e-100": partial(peaks, depth=100),
    "toggle switches": toggle,
    "nearly decomposable": walls,
    "rough rates": rough,
    "clocks": cycles,
    "tails that underflow": steep,
    "valley of 1e-400": lambda rng, size: peaks(rng, size**0.75, 400),
}


def check(kind, seed, size=None):
    """The worst ratio of an error to its estimate, the estimate over the aim, and the number of cycles."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    rates = KINDS[kind](rng, size or 10 ** rng.uniform(3, 4))
    if rng.random() < 0.5:
        order = sp.csgraph.breadth_first_order(as_moves(rates), 0)[0]
        rates = rates[order][:, order]
    exact, aim, floor = sparse_law(rates), rng.choice([1e-3, 1e-6, 1e-9, 1e-12]), rng.choice([0, 1e-6])
    spoilt = exact * np.where(np.arange(len(exact)) < len(exact) / 2, 1, 1 + aim ** rng.uniform(-0.3, 1))
    law, errors, count = iterate(rates, aim, floor, None if seed % 3 else spoilt, lambda change: None)
    ratio = (abs(law - exact) / (errors + ROUNDING * exact + 1e-250)).max()
    return ratio, (errors / (aim * np.maximum(law, floor) + 1e-220)).max(), count
