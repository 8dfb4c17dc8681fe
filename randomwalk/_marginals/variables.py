"""The kinds of integer whose law a `Marginal` shows: a counter, a function in linear pieces, and a table."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from qtoeplitz._base import Array, cached_property

from .._model import Frame
from .._sums import LIGHT_EFFORT, Estimate, OnDemand, Piece, Source, Versions, Weights, powers
from .._tracing import Constraint, Region, largest, negated, product

#: A distribution function is summed from no more probabilities than this.
_MAX_SUMMED = 2**20


class Variable(ABC):
    """An integer X. Arguments are arrays of distinct, increasing integers; values below exp(floor) may be rough."""

    source: Source

    @abstractmethod
    def support(self) -> tuple[float, float]:
        """Its least and its largest value."""

    @abstractmethod
    def masses(self, k: Array, floor: float) -> Estimate:
        """P(X = k)."""

    @abstractmethod
    def above(self, k: Array, floor: float) -> Estimate:
        """P(X > k)."""

    @abstractmethod
    def moment(self, order: int) -> Estimate:
        """E[X ** order]."""

    def below(self, k: Array, floor: float) -> Estimate:
        """P(X ≤ k), for when it is small."""
        start = int(self.support()[0])
        values, errors = self.masses(np.arange(start, min(k[-1], start + _MAX_SUMMED) + 1), floor).plain()
        beyond = k - start >= len(values)
        return Estimate.of(*(part.cumsum().take(k - start, mode="clip") for part in (values, errors))).plus(
            Estimate.of(np.zeros(len(k)), 1.0 * beyond)
        )

    def variance(self) -> Estimate | None:
        """The variance, if it can be summed with no subtraction."""
        return None

    def atoms(self, tail: float) -> Array:
        """Of a table: its values, but for some whose probability is far below ``tail``."""
        raise NotImplementedError

    def rough(self) -> "Variable":
        """The same variable, with no work spent on more than two digits."""
        variable: Any = self
        return replace(variable, source=self.source.rough())

    def decay_rate(self) -> tuple[float, float] | None:
        """The geometric rate at which its law decays and the error of that, if the method knows it."""
        return None


@dataclass(frozen=True, eq=False)
class Counter(Variable):
    """One of the counters of a frame."""

    source: Source
    axis: int
    frame: Frame

    def _sums(self, weights: Weights, floor: float) -> Estimate:
        return self.source.sums(
            [weights if axis == self.axis else powers() for axis in range(len(self.frame.axes))], None, floor
        )

    def support(self) -> tuple[float, float]:
        return 0, self.frame.end(self.axis)

    def masses(self, k: Array, floor: float) -> Estimate:
        return self._sums(Weights(k, point=True), floor)

    def above(self, k: Array, floor: float) -> Estimate:
        return self._sums(Weights(k + 1), floor)

    def moment(self, order: int) -> Estimate:
        return self._sums(powers(order), -700.0)

    def decay_rate(self) -> tuple[float, float]:
        return self.source.decay_rate(self.axis)


@dataclass(frozen=True, eq=False)
class Linear(Variable):
    """A function that in each piece is a linear form: a phase, a region of the counters, and the form."""

    source: Source
    pieces: list[tuple[int, Region, Constraint]]

    @cached_property
    def _support(self) -> tuple[float, float]:
        ranges = [(-largest(r, tuple(-c for c in form)), largest(r, form)) for _, r, form in self.pieces]
        return min(low for low, _ in ranges), max(high for _, high in ranges)

    def support(self) -> tuple[float, float]:
        return self._support

    def _chances(self, k: Array, floor: float, limits: Callable[[Constraint, Constraint], Region]) -> Estimate:
        """For each k the chance of some constraints, chosen from X ≥ k and X > k."""
        one, functions = {(0,) * (len(self.pieces[0][2]) - 1): 1}, []
        for value in k.tolist():
            forms = (
                (phase, region, [(*f[:-1], f[-1] - value - j) for j in (0, 1)]) for phase, region, f in self.pieces
            )
            functions.append([Piece(phase, region + limits(*both), one) for phase, region, both in forms])
        return self.source.integrals(functions, floor)

    def masses(self, k: Array, floor: float) -> Estimate:
        return self._chances(k, floor, lambda reaches, passes: (reaches, negated(passes)))

    def above(self, k: Array, floor: float) -> Estimate:
        return self._chances(k, floor, lambda _, passes: (passes,))

    def below(self, k: Array, floor: float) -> Estimate:
        return self._chances(k, floor, lambda _, passes: (negated(passes),))

    def moment(self, order: int) -> Estimate:
        function = []
        for phase, region, form in self.pieces:
            terms = {tuple(int(j == axis) for j in range(len(form) - 1)): c for axis, c in enumerate(form) if c}
            function.append(Piece(phase, region, reduce(product, [terms] * order)))
        return self.source.integrals([function])


@dataclass(frozen=True, eq=False)
class Table(Variable):
    """A variable with some increasing ``values``, whose probabilities ``chances(floor)`` gives.

    States of total probability ``missing`` were not seen, and may have any value within ``bounds``.
    """

    source: Source
    values: Array
    chances: Callable[[float], Estimate]
    missing: float
    bounds: tuple[float, float]

    @cached_property
    def _plain(self) -> Sequence[Array]:
        return self.chances(0.0).plain()

    def atoms(self, tail: float) -> Array:
        return self.values

    def _with_missing(self, values: Array, errors: Array) -> Estimate:
        return Estimate.of(values, errors + self.missing)

    def support(self) -> tuple[float, float]:
        return self.bounds

    def masses(self, k: Array, floor: float) -> Estimate:
        index = self.values.searchsorted(k).clip(max=len(self.values) - 1)
        found = self.chances(floor) if floor == -math.inf else Estimate.of(*self._plain)
        # A number that lies between two real values is taken for none of them.
        is_open = (
            (self.values[index] == k) | (self.values.dtype.kind == "i") | (k < self.values[0]) | (k > self.values[-1])
        )
        unknown = self._with_missing(*np.zeros((2, len(k)))).masked(is_open)
        return found.take(index).masked(self.values[index] == k).plus(unknown)

    def above(self, k: Array, floor: float) -> Estimate:
        index = self.values.searchsorted(k, "right")
        return self._with_missing(*(np.append(part[::-1].cumsum()[::-1], 0)[index] for part in self._plain))

    def below(self, k: Array, floor: float) -> Estimate:
        index = self.values.searchsorted(k, "right")
        return self._with_missing(*(np.append(0, part.cumsum())[index] for part in self._plain))

    def moment(self, order: int) -> Estimate:
        return self._mean_of(self.values.astype(float) ** order)

    def variance(self) -> Estimate:
        return self._mean_of((self.values - self.values @ self._plain[0]) ** 2)

    def _mean_of(self, terms: Array) -> Estimate:
        values, errors = self._plain
        return Estimate.one(float(terms @ values), np.abs(terms) @ errors + self.missing * np.abs(terms).max())


@dataclass(frozen=True, eq=False)
class Compared(Variable):
    """A variable with some increasing ``values``, whose law is known in several ``versions``."""

    source: Source
    values: Array
    versions: Versions
    bounds: tuple[float, float]

    @cached_property
    def _sums(self) -> tuple[Array, Array, Array]:
        """By version: the probability of each value and then 0, and their sums from below and from above."""
        table = np.pad(self.versions.dense(), [(0, 0), (0, 1)])
        return table, np.roll(table, 1, axis=1).cumsum(axis=1), table[:, ::-1].cumsum(axis=1)[:, ::-1]

    def atoms(self, tail: float) -> Array:
        return self.values

    def support(self) -> tuple[float, float]:
        return self.bounds

    def masses(self, k: Array, floor: float) -> Estimate:
        index = self.values.searchsorted(k).clip(max=len(self.values) - 1)
        found = self.versions.judge(self._sums[0][:, np.where(self.values[index] == k, index, -1)])
        return found.masked((self.values[index] == k) | (self.values.dtype.kind == "i") | (k > self.values[-1]))

    def above(self, k: Array, floor: float) -> Estimate:
        return self.versions.judge(self._sums[2][:, self.values.searchsorted(k, "right")])

    def below(self, k: Array, floor: float) -> Estimate:
        return self.versions.judge(self._sums[1][:, self.values.searchsorted(k, "right")])

    def moment(self, order: int) -> Estimate:
        return self.versions.mean_of(self.values.astype(float) ** order)

    def variance(self) -> Estimate:
        return self.versions.mean_of((self.values - self.moment(1).plain()[0][0]) ** 2)


class Refined(Variable):
    """A variable of a law that can be solved again, when a value needs it."""

    def __init__(self, solves: OnDemand[Any]) -> None:
        self._solves, self.source = solves, solves.source

    def rough(self) -> Variable:
        return self._solves.first._variable

    def support(self) -> tuple[float, float]:
        return self.rough().support()

    def atoms(self, tail: float) -> Array:
        table = self._solves.ask(
            lambda marginal: marginal._variable, judged=lambda own: Estimate.one(tail, getattr(own, "missing", 0))
        )
        return table.atoms(tail)

    def masses(self, k: Array, floor: float) -> Estimate:
        return self._solves.ask(lambda marginal: marginal._variable.masses(k, floor), floor)

    def above(self, k: Array, floor: float) -> Estimate:
        return self._solves.ask(lambda marginal: marginal._variable.above(k, floor), floor)

    def below(self, k: Array, floor: float) -> Estimate:
        return self._solves.ask(lambda marginal: marginal._variable.below(k, floor), floor)

    def moment(self, order: int) -> Estimate:
        return self._solves.ask(lambda marginal: marginal._variable.moment(order), effort=LIGHT_EFFORT)

    def variance(self) -> Estimate | None:
        return self._solves.ask(lambda marginal: marginal._variable.variance())
