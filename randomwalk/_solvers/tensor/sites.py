"""A network as sites, each with its phases and at most one counter, and as products of moves on them."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import Array

from ..._model import Axis


class Factor(NamedTuple):
    """Moves of one site. From the last level of a counter they are steps, unless they are ``reset``s."""

    phase: Array
    level: Array
    to_phase: Array
    to_level: Array
    reset: Array
    weight: Array

    def take(self, which: Array) -> "Factor":
        return Factor(*(column[which] for column in self))

    def staying(self) -> "Factor":
        """The same weights, on moves that change nothing."""
        return self._replace(to_phase=self.phase, to_level=self.level, reset=np.zeros_like(self.reset))

    def key(self) -> bytes:
        return b"".join(column.tobytes() for column in self)


#: A product of factors on some sites.
Product = dict[int, Factor]


class Site(NamedTuple):
    """Some axes. At most one is a ``counter``, whose values are the levels; the values of the others make the phases.

    ``alive`` tells by phase and level which states occur, and all are reached from the one numbered ``start``.
    """

    axes: tuple[int, ...]
    counter: int | None
    alive: Array
    start: int

    @property
    def boundary(self) -> int:
        return self.alive.shape[1] - 1

    @property
    def has_tail(self) -> bool:
        return self.counter is not None and bool(self.alive[:, -1].any())

    def diagonal(self, weights: Array) -> Factor:
        """The factor that weighs each state."""
        phase, level = np.nonzero(weights)
        return Factor(phase, level, phase, level, np.zeros(len(phase), bool), 1.0 * weights[phase, level])

    def totals(self, factor: Factor) -> Array:
        """The sum of the weights out of each state."""
        places = factor.phase * self.alive.shape[1] + factor.level
        return np.bincount(places, factor.weight, self.alive.size).reshape(self.alive.shape)

    def occurs(self, factor: Factor) -> Array:
        """Which moves lead from a state that occurs to another."""
        is_step_down = (factor.level == self.boundary) & (factor.to_level < self.boundary) & ~factor.reset
        lands = self.alive[factor.to_phase, factor.to_level.clip(max=self.boundary)] | is_step_down
        return self.alive[factor.phase, factor.level] & lands

    def edges(self, factor: Factor) -> Array:
        """The sources and the targets of the moves, as numbers of states. A step down from the tail has several."""
        top, falls = self.boundary, (self.boundary - factor.to_level).clip(0)
        counts = 1 + falls * (factor.level == top) * ~factor.reset
        moves = np.arange(len(counts)).repeat(counts)
        levels = np.minimum(factor.to_level[moves] + np.arange(len(moves)) - (counts.cumsum() - counts)[moves], top)
        return np.array(
            [factor.phase[moves] * (top + 1) + factor.level[moves], factor.to_phase[moves] * (top + 1) + levels]
        )


class Sites(NamedTuple):
    """A network by sites. The probability of the ``impossible`` products, and of the ``leaks``, must come out as zero.

    A leak is a move that leaves the values of an axis, by which it is listed.
    """

    axes: list[Axis]
    sites: list[Site]
    moves: list[Product]
    leaks: list[tuple[int, Product]]
    impossible: list[Product]

    def name(self, site: int) -> str:
        own = self.sites[site]
        return self.axes[own.axes[0] if own.counter is None else own.counter].name

    def in_order(self, order: Sequence[int]) -> "Sites":
        places = {old: new for new, old in enumerate(order)}

        def moved(product: Product) -> Product:
            return dict(sorted((places[k], factor) for k, factor in product.items()))

        leaks = [(axis, moved(product)) for axis, product in self.leaks]
        sites = [self.sites[k] for k in order]
        return Sites(self.axes, sites, [*map(moved, self.moves)], leaks, [*map(moved, self.impossible)])


def top_rate(move: Product) -> float:
    return math.prod(np.abs(factor.weight).max() for factor in move.values())


def links_of(network: Sites) -> Array:
    """How strongly each two sites are linked by the moves that they share."""
    links = np.zeros((len(network.sites),) * 2)
    for move in network.moves:
        for i, j in itertools.permutations(move, 2):
            links[i, j] += top_rate(move) / (len(move) - 1)
    return links
