"""The law of rank one: each site on its own, driven by the mean rates of the others.

This is the classical decomposition of a network. It is exact for a product form, and elsewhere a first guess.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import lstsq

from qtoeplitz._base import Array
from qtoeplitz.finite._classes import closed_classes
from qtoeplitz.finite._dense import null_vector

from ..._model import Values
from .sites import Factor, Site, Sites
from .spaces import LEAST_EXCESS, Space, Weight

#: A drift above this share of the rate of the steps does not count as leading back.
CRITICAL = -1e-9
_MAX_PASSES, _HISTORY = 200, 12


def reach_of(network: Sites, k: int) -> int:
    """The longest step of a site's level."""
    steps = (np.abs(f.to_level - f.level)[~f.reset].max(initial=1) for m in network.moves if (f := m.get(k)))
    return int(max(steps, default=1))


def _excess(site: Site, moves: Factor) -> float:
    """The mean excess of a tail that decays as that of a site with these moves does; infinite if that has no law."""
    from scipy.optimize import brentq

    tail, size = moves.take(moves.level == site.boundary), len(site.alive)
    steps, stays = tail.to_level - site.boundary, ~tail.reset
    phases = np.flatnonzero(site.alive[:, -1])

    def matrix(weights: Array) -> Array:
        return np.bincount(tail.phase * size + tail.to_phase, weights, size**2).reshape(size, size)[phases][:, phases]

    outflow = np.diag(np.bincount(tail.phase, tail.weight, size)[phases])

    def growth(s: float) -> float:
        """The rate at which the mean of exp(s level) grows in the tail, divided by s."""
        change = matrix(tail.weight * np.where(stays, np.expm1(s * steps), -1)) + (matrix(tail.weight) - outflow)
        return float((change[0, 0] if len(change) == 1 else np.linalg.eigvals(change).real.max()) / s)

    if not (tail.weight[stays & (steps > 0)] > 0).any():
        return LEAST_EXCESS
    if stays.all():
        drifts, speeds = (np.bincount(tail.phase, tail.weight * x, size)[phases] for x in (steps, np.abs(steps)))
        for nodes in closed_classes(rates := matrix(tail.weight).clip(0)):
            law = null_vector(rates[np.ix_(nodes, nodes)])
            if law @ (drifts - CRITICAL * speeds)[nodes] > 0:
                return math.inf
    least, most = 1e-9, min(math.log1p(1 / LEAST_EXCESS), 500 / np.abs(steps).max())
    if growth(least) >= 0 or growth(most) <= 0:
        return 1 / math.expm1(most if growth(most) <= 0 else least)
    return 1 / math.expm1(brentq(growth, least, most, xtol=1e-18, rtol=1e-15))


def _alone(site: Site, moves: Factor, reach: int) -> Weight:
    """The law of a site with these moves."""
    excess = _excess(site, moves) if site.has_tail else 0.0
    tail = ((1.0, excess),) if 0 < excess < math.inf else ()
    weight = Weight(1.0 * site.alive, tail)
    for _ in range(3):  # small probabilities are noise, until they are solved for in the scale of a first answer
        space = Space(site, weight._replace(tail=tail), reach, 5)
        matrix = space.matrix(moves) - space.matrix(site.diagonal(site.totals(moves)))
        if space.tail is None:
            rates, law = matrix.T.clip(0), np.zeros(len(space))
            nodes = max(closed_classes(rates), key=len)
            law[nodes] = null_vector(rates[np.ix_(nodes, nodes)])
        else:
            rate = np.abs(matrix).max()
            law = lstsq(matrix - rate * np.outer(space.mass, space.mass), -rate * space.mass, lapack_driver="gelsy")[0]
        weight = space.weight_like(law) or space.weight
        if space.tail is None or weight.chances[site.alive].min() > 1e-8:
            break
    return weight


def independent_laws(network: Sites) -> list[Weight]:
    """The law of each site. One that cannot keep up is saturated."""
    sites, count = network.sites, len(network.sites)
    numbers = [[n for n, move in enumerate(network.moves) if k in move] for k in range(count)]
    factors = [[network.moves[n][k] for n in own] for k, own in enumerate(numbers)]
    totals = [
        np.array([site.totals(f).ravel() for f in own]).reshape(-1, site.alive.size)
        for site, own in zip(sites, factors, strict=True)
    ]
    reaches, found = (
        [reach_of(network, k) for k in range(count)],
        [Weight(s.alive / s.alive.sum(), ((1.0, 1.0),) * s.has_tail) for s in sites],
    )
    means, known = np.ones((len(network.moves), count)), [np.zeros(0)] * count

    def put(k: int, chances: Array) -> None:
        means[numbers[k], k] = totals[k] @ chances.ravel()

    def passed(laws: Array) -> Array:
        for k, chances in enumerate(np.split(laws, np.cumsum([site.alive.size for site in sites])[:-1])):
            put(k, chances)
        for k in (*range(count), *range(count - 2, 0, -1)):
            rates = np.delete(means[numbers[k]], k, axis=1).prod(axis=1)
            if len(rates) and not (len(known[k]) and np.allclose(rates, known[k], 1e-14, 0)):
                scaled = (f._replace(weight=f.weight * rate) for f, rate in zip(factors[k], rates, strict=True))
                moves = Factor(*map(np.concatenate, zip(*scaled, strict=True)))
                found[k], known[k] = _alone(sites[k], moves, reaches[k]), rates
            put(k, found[k].chances)
        return np.concatenate([weight.chances.ravel() for weight in found])

    # Anderson's mixing: the next guess is the combination of the last ones whose change is least.
    guess, results, changes = np.concatenate([weight.chances.ravel() for weight in found]), list[Array](), list[Array]()
    for _ in range(_MAX_PASSES):
        result = passed(guess)
        if (size := np.abs(result - guess).max()) < 1e-14 or (
            len(changes) > 3 and 1e-11 > size > np.abs(changes[-1]).max()
        ):
            break
        keep = 0 if changes and size > 2 * np.abs(changes[-1]).max() else _HISTORY
        results, changes = (
            [*old[max(len(old) - keep, 0) :], new] for old, new in ((results, result), (changes, result - guess))
        )
        mix = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=1e-10)[0]
        guess = np.maximum(result - mix @ np.diff(results, axis=0), result / 4)
    return found


def typical_states(network: Sites, weights: list[Weight], count: int) -> list[Values]:
    """States that are spread evenly over the law of each site, in a random order. A tail counts as its first value."""
    rng, columns = np.random.default_rng(0), dict[int, list[Any]]()
    for site, weight in zip(network.sites, weights, strict=True):
        numbers = weight.chances.ravel().cumsum().searchsorted((rng.permutation(count) + 0.5) / count)
        axes = sorted(site.axes, key=lambda k: k == site.counter)
        values = [network.axes[k].values for k in axes]
        for k, own, places in zip(axes, values, np.unravel_index(numbers, [*map(len, values)]), strict=True):
            columns[k] = [own[place] for place in places.tolist()]
    return [*zip(*(columns[k] for k in sorted(columns)), strict=True)]
