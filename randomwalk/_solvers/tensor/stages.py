"""One law of a network, and the step to the next, which has a higher rank and polynomials of a higher degree."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from qtoeplitz._base import Array, cached_property

from ..._budget import SECOND
from .independent import reach_of
from .operator import Operator
from .sites import Product, Sites
from .spaces import Space, Weight
from .sweeps import Sweeper

RANKS = (1, 5, 8, 11, 15, 20, 26, 34, 44, 56, 72, 92)
#: A stage ends when a sweep changes the means by less than this share of what the stage has, or after so many.
_SETTLED, _MAX_SWEEPS = 0.2, 5
#: A law whose norm passes this does not fit its weights, and may be a solution of the projected equations alone.
_MAX_NORM = 10
#: The work of making the spaces of one site.
_SITE_WORK = 2e-3 * SECOND


class Stage:
    """A law as a train of ``cores``, in some ``spaces``. Its ``number`` is its place in `RANKS`.

    Attributes
    ----------
    work, steps, residual
        What it has taken, and what its solves have left.
    unsettled
        The relative change of the means that further sweeps at this rank might still bring.
    weights, is_sound
        The weights for the next stage, and whether this one looks like a law that fits its own.
    """

    def __init__(self, network: Sites, spaces: list[Space], cores: list[Array], number: int) -> None:
        self.network, self.spaces, self.cores, self.number = network, spaces, cores, number
        self.work, self.steps, self.residual, self.unsettled = 0.0, 0, 0.0, 0.0
        self.weights, self.is_sound = [space.weight for space in spaces], True

    @classmethod
    def independent(cls, network: Sites, weights: list[Weight]) -> "Stage":
        """The product of some weights."""
        spaces = [Space(site, weights[k], reach_of(network, k), 0) for k, site in enumerate(network.sites)]
        return cls(network, spaces, [space.mass[None, :, None] for space in spaces], 0)

    @cached_property
    def _sums(self) -> tuple[list[Array], list[Array]]:
        """For each bond, the sum over the sites on its left, and that over those on its right."""
        matrices = [space.mass @ core for space, core in zip(self.spaces, self.cores, strict=True)]
        lefts, rights = [np.ones(1)], [np.ones(1)]
        for first, last in zip(matrices, matrices[::-1], strict=True):
            lefts.append(lefts[-1] @ first)
            rights.append(last @ rights[-1])
        return [left / lefts[-1] for left in lefts], rights[::-1]

    def rounded(self) -> list[Array]:
        """The cores, without the ranks that hold only rounding. All but the first must be orthonormal."""
        cores = list(self.cores)
        for k, core in enumerate(cores[:-1]):
            basis, sizes, rest = np.linalg.svd(cores[k].reshape(-1, core.shape[2]), full_matrices=False)
            rank = np.count_nonzero(sizes > 1e-13 * sizes[0])
            cores[k] = basis[:, :rank].reshape(*cores[k].shape[:2], rank)
            cores[k + 1] = np.tensordot(sizes[:rank, None] * rest[:rank], cores[k + 1], 1)
        return cores

    def mean_rate(self, products: Iterable[Product]) -> float:
        """The sum of the mean rates of some moves."""
        total, (lefts, rights) = 0.0, self._sums
        for product in products:
            row = lefts[min(product)]
            for k in range(min(product), max(product) + 1):
                space = self.spaces[k]
                weights = space.site.totals(product[k]).ravel() @ space.states if k in product else space.mass
                row = row @ (weights @ self.cores[k])
            total += row @ rights[max(product) + 1]
        return total

    def drift(self, k: int) -> tuple[float, float]:
        """The mean rates at which a site's level goes up and goes down."""
        own = [(move, move[k].to_level - move[k].level) for move in self.network.moves if k in move]
        up, down = (
            self.mean_rate(
                move | {k: move[k]._replace(weight=move[k].weight * (sign * step).clip(0))} for move, step in own
            )
            for sign in (1, -1)
        )
        return up, down

    @cached_property
    def measures(self) -> tuple[Array, Array]:
        """What must converge, and the sizes against which it is judged."""
        lefts, rights = self._sums
        return self._measures([lefts[k] @ (core @ rights[k + 1]) for k, core in enumerate(self.cores)])

    def _measures(self, marginals: list[Array]) -> tuple[Array, Array]:
        """The mean of each number, the probability of each label, and the drift of each saturated site."""
        found, axes = list[tuple[Any, Any]](), self.network.axes
        for k, (space, law) in enumerate(zip(self.spaces, marginals, strict=True)):
            site = space.site
            chances = (space.states @ law).reshape(site.alive.shape)
            if space.is_saturated:
                up, down = self.drift(k)
                found.append((up - down, up + down))
            elif site.counter is not None:
                levels, excess = np.array(axes[site.counter].values), space.excess_moments[1] @ law
                found.append((chances.sum(axis=0) @ levels + excess, chances.sum(axis=0) @ np.abs(levels) + excess))
            bounded = [axes[j].values for j in site.axes if j != site.counter]
            for labels, places in zip(bounded, np.indices([*map(len, bounded)]), strict=True):
                own = np.bincount(places.ravel(), chances.sum(axis=1))
                is_number = all(isinstance(x, int | float) for x in labels)
                found += [(own @ labels, own @ np.abs(labels))] if is_number else [(chance, 1.0) for chance in own]
        values, sizes = np.array(found).T
        return values, np.abs(sizes) + 1e-300

    def differences(self, measures: Array) -> Array:
        """How far some other measures are from these, relatively."""
        return np.nan_to_num(np.abs(self.measures[0] - measures) / self.measures[1], nan=math.inf)

    def distance(self, other: "Stage") -> float:
        return float(self.differences(other.measures[0]).max())

    def refined(self, operator: Operator, weights: list[Weight], number: int) -> "Stage":
        """The stage with this number and these weights, found from this one."""
        network = self.network
        spaces = [Space(site, weights[k], reach_of(network, k), number) for k, site in enumerate(network.sites)]
        cores = [new.from_space(old) @ core for new, old, core in zip(spaces, self.spaces, self.cores, strict=True)]
        links = [operator.links(k, space) for k, space in enumerate(spaces)]
        sweeper = Sweeper(cores, links, [space.mass for space in spaces])
        first = last = Stage(network, spaces, cores, number)
        for _ in range(_MAX_SWEEPS):
            sweeper.sweep(RANKS[number])
            last, before = Stage(network, spaces, list(sweeper.cores), number), last
            norm = float(np.max([*map(np.linalg.norm, sweeper.solved)]))
            if (change := last.distance(before)) <= max(_SETTLED * last.distance(first), 1e-13) or not norm < 1e6:
                break
        # A site's marginal is best just after its own solve. What the later ones did to it is error.
        marginals = [core[0, :, 0] for core in sweeper.solved]
        last.unsettled = max(change, float(last.differences(last._measures(marginals)[0]).max()))
        last.work, last.steps, last.residual = sweeper.work + _SITE_WORK * len(cores), sweeper.steps, sweeper.residual
        found = [space.weight_like(law) for space, law in zip(spaces, marginals, strict=True)]
        last.is_sound = norm < _MAX_NORM and change < 0.3 and all(found)
        for k, (new, old) in enumerate(zip(found, weights, strict=True)):
            if new:  # a small probability may be noise, so no weight falls too fast
                last.weights[k] = Weight(np.maximum(new.chances, old.chances / 10), new.tail)
        return last
