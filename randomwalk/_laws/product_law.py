"""The law of a walk by a method that supplies only the sums Σ π(m, n) u(m) v(n)."""

import itertools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, reduce

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz._resources import single_thread

from .._tracing import bounds
from .source import Piece, Source
from .sums import FARTHEST, LOG_UNDERFLOW, Estimate, Weights, points
from .walk_law import StationaryLaw

#: The tolerance of a warning. These methods have a ``tol`` of their own, past which they raise.
_WARNING_TOL = 1e-6
#: A function with more terms than this takes less time by the modes than by one such sum for each.
_MAX_TERMS = 24


class ProductLaw(StationaryLaw):
    """The base of the laws by compensation, the kernel and cyclic reduction."""

    #: Solves the same walk by modes, for sums over regions with slanted sides.
    _by_modes: Callable[[], Source]
    _tol = _WARNING_TOL

    @property
    def _sharper_method(self) -> str:
        """The end of a message that refuses for lack of relative accuracy."""
        if self.method == "cr":
            return f"use method={'kernel' if self._table.is_nearest_neighbour else 'modes'!r}"
        return "no method here does better on this walk"

    @abstractmethod
    def _estimate(self, rows: Weights, columns: Weights, floor: float) -> Estimate:
        """The sums Σ π(m, n) rows(m) columns(n). Those below exp(floor) need no relative accuracy."""

    @abstractmethod
    def _check(self, estimate: Estimate, floor: float) -> None:
        """Raise if a sum above exp(floor) has missed the tolerance."""

    def _confirm(self) -> None:
        """Raise if the law fails a check against the modes, where the method needs one."""

    def _marginal_decay(self, axis: int) -> float | None:
        """The geometric rate at which a coordinate's law decays, if the method knows it."""
        return None

    @single_thread
    def _sums(self, rows: Weights, columns: Weights, floor: float = LOG_UNDERFLOW) -> Estimate:
        estimate = self._estimate(rows, columns, floor)
        self._check(estimate, floor)
        return estimate

    @cached_property
    def _source(self) -> Source:  # type: ignore[override]
        return Products(self, max(self._tol, _WARNING_TOL), True)

    @cached_property
    def _twin(self) -> Source:
        return self._by_modes()


class Products(Source):
    """The sums of such a law. If ``strict``, one that misses the method's own tolerance raises."""

    def __init__(self, law: ProductLaw, tol: float, strict: bool) -> None:
        self.law, self.tol, self.strict = law, tol, strict
        if strict:
            self.remedy = law._sharper_method

    def lenient(self) -> Source:
        return Products(self.law, self.tol, False)

    @single_thread
    def sums(self, weights: Sequence[Weights], phases: Array | None = None, floor: float = LOG_UNDERFLOW) -> Estimate:
        found = (self.law._sums if self.strict else self.law._estimate)(weights[0], weights[1], floor)
        if phases is not None and phases.dtype.kind != "i":
            return found.times(Estimate.of(phases, np.zeros(1)))
        return found

    def entries(self, phases: Array, counters: Sequence[Array], errors: bool, floor: float = LOG_UNDERFLOW) -> Estimate:
        compute = self.law._sums if self.strict and not errors else self.law._estimate
        return compute(points(counters[0]), points(counters[1]), floor)

    def integrals(self, functions: Sequence[Sequence[Piece]], floor: float = LOG_UNDERFLOW) -> Estimate:
        pieces = [piece for function in functions for piece in function]
        few = sum(len(piece.polynomial) for piece in pieces) <= _MAX_TERMS
        if not (few and self.law._resolution < 1e-100) or any(bounds(piece.region, 2)[2] for piece in pieces):
            return self.law._twin.integrals(functions, floor)
        parts = [[term for piece in function for term in self._box(piece)] for function in functions]
        return Estimate.joined([reduce(Estimate.plus, terms, Estimate.zeros(1)) for terms in parts])

    def _box(self, piece: Piece) -> list[Estimate]:
        """The terms of a sum over a rectangle: that beyond each of its corners, with a sign."""
        low, high, _ = bounds(piece.region, 2)
        terms = []
        for degrees, c in piece.polynomial.items() if low[0] <= high[0] and low[1] <= high[1] else ():
            sides = []
            for first, last, degree in zip(low, high, degrees, strict=True):
                if first == last:
                    sides.append([(first**degree, points(np.array([first])))])
                else:
                    edges = [(1, max(first, min(degree, 1))), (-1, last + 1)]
                    sides.append([(s, Weights(np.array([int(k)]), False, degree)) for s, k in edges if k < FARTHEST])
            for (a, rows), (b, columns) in itertools.product(*sides):
                factor = Estimate.one(float(a * b * c), 0.0)
                terms.append(self.law._estimate(rows, columns, LOG_UNDERFLOW).times(factor))
        return terms

    def transform(self, ratios: Sequence[complex], mix: Array | None = None) -> complex:
        return self.law._generating_function(*ratios) * (1 if mix is None else mix[0])

    def decay_rate(self, axis: int) -> tuple[float, float]:
        rate = self.law._marginal_decay(axis)
        return self.law._twin.decay_rate(axis) if rate is None else (rate, 0.0)
