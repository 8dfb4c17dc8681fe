"""The two fits: their grids, their random starts, and how much each searches."""

from typing import Any

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz.finite._classes import closed_classes, reachable

from .grid import RANGE, Grid
from .likelihoods import Independent, Successive
from .search import Candidate, best_of, pruned

#: The numbers of starts, and the steps of each round. The starts are halved from one round to the next.
_TIME_STARTS, _TIME_STEPS = 32, (8, 12, 16, 24, 40, 200)
_STREAM_STARTS, _STREAM_STEPS = 32, (15, 20, 30, 40, 60, 120)
#: The first round of a MAP sees about so many gaps, in `_STRETCHES` spread over the trace. That doubles each round.
_FIRST_GAPS, _STRETCHES = 2000, 16
#: A law is fitted between the quantiles with these tails. The upper one is small, as that tail may hold the mean.
_LOWER_TAIL, _UPPER_TAIL = 1e-6, 1e-20


def _grid_for(times: Array, phases: int) -> Grid:
    """No likely phase is faster than the shortest time needs. A zero, which needs any speed, is half the next time."""
    shortest = max(times[times > 0].min(), 1 / RANGE)
    fastest = 2 * (phases if times.all() else 1) / shortest
    return Grid(max(fastest, 2 * phases), times.max())


def _erlang_branches(likelihood: Independent | Successive, phases: int, count: int, rng: Any) -> tuple[Array, ...]:
    """Share the phases and the sorted times among some Erlang laws at random: their shapes, rates and weights."""
    shapes = 1 + rng.multinomial(phases - count, rng.dirichlet(np.ones(count)))
    points, weights = likelihood.grid.points, likelihood.weights
    # Cuts by the share of the mean give a long tail its own branches.
    measure = np.cumsum(weights * points ** rng.choice([0, 0.5, 1]))
    cuts = np.append(0, np.cumsum(rng.dirichlet(np.ones(count)))) * measure[-1]
    cuts = np.interp(cuts, np.append(0, measure), np.append(0, np.cumsum(weights)))
    below = np.interp(cuts, np.append(0, np.cumsum(weights)), np.append(0, np.cumsum(weights * points)))
    shares = np.diff(cuts) + 1 / RANGE
    rates = shapes * shares / (np.diff(below) + 1 / RANGE**2)
    return shapes, rates.clip(1 / likelihood.grid.longest, likelihood.grid.fastest), shares


def _normalised(speeds: Array, weights: Array) -> Candidate:
    return Candidate(speeds, weights / weights.sum(axis=1, keepdims=True))


def _fit_weights(grid: Grid, weights: Array, phases: int, rng: np.random.Generator) -> Array:
    """Every acyclic law is a row of ever faster phases, entered anywhere and left at its end (Cumani's form)."""
    likelihood, starts = Independent(grid, weights), []
    for count in np.linspace(1, phases, min(_TIME_STARTS, phases**3)).round().astype(int):
        shapes, rates, shares = _erlang_branches(likelihood, phases, count, rng)
        order, chances = rates.argsort(), np.eye(phases + 1, k=1)
        chances[-1, :-1] = np.repeat((0.1 * shares / shapes)[order], shapes[order])
        chances[-1, np.cumsum(shapes[order]) - shapes[order]] += shares[order]
        starts.append(_normalised(np.append(np.repeat(rates[order], shapes[order]), 1), chances))
    found = best_of(starts, phases, [(likelihood, steps) for steps in _TIME_STEPS])
    return pruned(found, likelihood, lambda table: True)


def fit_samples(times: Array, phases: int, rng: np.random.Generator) -> Array:
    """The table of a phase-type law, for times whose mean is one."""
    grid = _grid_for(times, phases)
    return _fit_weights(grid, np.bincount(grid.edges.searchsorted(times), minlength=len(grid.points)), phases, rng)


def fit_law(law: Any, mean: float, phases: int, rng: np.random.Generator) -> Array:
    """The table of a phase-type law, for a continuous law divided by its mean."""
    ladder = np.geomspace(1 / RANGE, RANGE, 81)
    inside = ladder[(law.cdf(mean * ladder) > _LOWER_TAIL) & (law.sf(mean * ladder) > _UPPER_TAIL)]
    grid = _grid_for(np.append(inside, 1) * [[0.5], [2]], phases)
    below, above = law.cdf(mean * grid.edges[1:]), law.sf(mean * grid.edges[1:])
    weights = np.where(below < 0.5, np.diff(below, prepend=0), -np.diff(above, prepend=1))
    return _fit_weights(grid, np.pad(weights.clip(0), 1), phases, rng)


def _stretches(points: Array, count: int) -> Array:
    if len(points) <= count:
        return points
    return np.concatenate([part[: count // _STRETCHES] for part in np.array_split(points, _STRETCHES)])


def _is_stream(table: Array) -> bool:
    """Whether every phase leads to an arrival, and the phases have one closed class."""
    hidden, arrivals = np.hsplit(table, 2)
    return bool(reachable(hidden.T > 0, arrivals.sum(axis=1) > 0).all()) and len(closed_classes(hidden + arrivals)) == 1


def fit_gaps(gaps: Array, phases: int, rng: np.random.Generator) -> Array:
    """The table of a MAP, for gaps whose mean is one. It starts from Erlang laws that follow each other at random."""
    grid, starts = _grid_for(gaps, phases), []
    points = grid.edges.searchsorted(gaps)
    whole = Successive(grid, points)
    for count in np.linspace(1, phases, min(_STREAM_STARTS, phases**3)).round().astype(int):
        shapes, rates, shares = _erlang_branches(whole, phases, count, rng)
        ends, chances = np.cumsum(shapes) - 1, np.eye(phases, 2 * phases, k=1)
        chances[ends] = 0
        following = shares * rng.exponential(size=(count, count)) + rng.exponential() * np.eye(count)
        chances[np.ix_(ends, phases + ends + 1 - shapes)] = following / following.sum(axis=1, keepdims=True)
        chances += 0.05 / phases * rng.exponential(size=chances.shape) * (1 - np.eye(phases, 2 * phases))
        starts.append(_normalised(np.repeat(rates, shapes), chances))
    parts = [Successive(grid, _stretches(points, _FIRST_GAPS << k)) for k in range(len(_STREAM_STEPS) - 1)]
    found = best_of(starts, phases, list(zip([*parts, whole], _STREAM_STEPS, strict=True)))
    return pruned(found, whole, _is_stream)
