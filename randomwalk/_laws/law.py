"""What the laws of walks and of chains share: moments, marginals and expectations, built on a `Source`."""

import itertools
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

import numpy as np

from qtoeplitz import InvalidInputError, QToeplitzError, TooLargeError
from qtoeplitz._base import Array
from qtoeplitz._inputs import broadcast
from qtoeplitz._resources import single_thread

from .._structure import Frame, is_whole
from .._tracing import Region, linear_form
from .expectation import Window, expectation, fits, tiles, too_large
from .marginal import LabelMarginal, Marginal
from .source import Piece, Source
from .sums import Estimate, points, powers
from .variables import Counter, Linear, Table, Variable, gathered

#: The highest degree of a moment in one coordinate. Its coefficients overflow soon after.
_MAX_DEGREE = 50
#: A sum in closed form that misses this is summed again on a window, if that holds no more states than this.
_SHARP, _SMALL_WINDOW = 1e-11, 10**5


class Law(ABC):
    """The joint law of some named coordinates. A coordinate is given by its name or by its position."""

    method: str
    iterations: int
    residual: float
    _frame: Frame
    _source: Source
    #: The smallest probability of a state that the method can tell from zero.
    _resolution: float
    #: What one state of a window costs, in states of a function that takes arrays.
    _cost = 1
    #: For each phase, the smallest box that holds its states.
    _domains: list[Region]
    #: What the probability of any set of states may be off by, beside the errors of its states.
    _slack = 0.0
    __iter__ = None

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a law is immutable; cannot set {name!r}")

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coordinates."""
        return self._frame.names

    @abstractmethod
    def _end(self, axis: int) -> float:
        """The largest value of a counter."""

    @abstractmethod
    def _pieces(self, f: Callable[..., Any]) -> list[Piece] | None:
        """A user's function as polynomials on pieces, if it is so."""

    @abstractmethod
    def _terms(self, f: Callable[..., Any], counters: list[Array], every: bool = False) -> tuple[Array, Array, Array]:
        """The values of f at some states, their probabilities and the errors of those.

        Zeros of f may be left out, unless ``every`` value is wanted, of whatever type.
        """

    @abstractmethod
    def _generating_function(self, *point: Any) -> complex:
        """The value of ``pgf`` at one point."""

    @single_thread
    def _pgf(self, arguments: list[Array]) -> Any:
        columns = broadcast("the arguments", *arguments)
        points = zip(*(column.ravel().tolist() for column in columns), strict=True)
        result = np.array([self._generating_function(*point) for point in points], complex).reshape(columns[0].shape)
        return (result if np.result_type(*columns).kind == "c" else result.real)[()]

    @abstractmethod
    def _check_function(self, f: Callable[..., Any]) -> None:
        """Refuse, or warn of, a function of the state that can hardly mean what it says."""

    def _resolve(self, tail: float) -> float:
        """A tail that a marginal's quantile asks for, or the least that is worth asking for if it is zero."""
        return tail or max(self._resolution, 1e-40)

    def _unseen(self, coordinate: int | None) -> float:
        """The probability of states that the method has left out, and that could extend a coordinate."""
        return 0.0

    def _position(self, coordinate: Any) -> int:
        if isinstance(coordinate, str) and coordinate in self.names:
            return self.names.index(coordinate)
        if isinstance(coordinate, numbers.Integral) and 0 <= int(coordinate) < len(self.names):
            return int(coordinate)
        known = ", ".join(f"{name!r} (axis {k})" for k, name in enumerate(self.names))
        hint = ". For a function of the state use expect or marginal" * callable(coordinate)
        raise InvalidInputError(f"unknown coordinate {coordinate!r:.80}; choose from {known}{hint}")

    @single_thread
    def _moment(self, orders: Sequence[int]) -> float:
        if max(orders) > _MAX_DEGREE:
            raise TooLargeError(f"a moment of degree {max(orders)} is past the limit of {_MAX_DEGREE}")
        frame, mix, used = self._frame, None, [k for k, order in enumerate(orders) if order]
        weights = [powers()] * len(frame.axes)
        for k in used:
            if (axis := frame.counter(k)) is not None:
                weights[axis] = powers(orders[k])
            elif (values := frame.numeric[k]) is not None:
                mix = values ** orders[k] * (1 if mix is None else mix)
            elif np.isnan([frame.numeric[j][0] for j in used if frame.numeric[j] is not None]).any():  # type: ignore[index]
                return math.nan
            else:
                return float(self.expect(lambda *state: math.prod(state[j] ** orders[j] for j in used)))
        if not used or (mix is not None and np.isnan(mix).any()):
            return math.nan if used else 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            if mix is None and sum(orders) == 1:
                found = self._source.mean(frame.axes.index(used[0]), len(weights))
            else:
                found = self._source.sums(weights, mix)
            if mix is not None and mix.min() < 0:
                found = found.beside(self._source.sums(weights, np.abs(mix)).plain()[0])
            value = float(found.plain()[0][0])
        if not np.isfinite(value):
            raise TooLargeError(f"the moment {tuple(orders)} overflows the range of floats")
        empty = any(w.degree and not self._end(k) for k, w in enumerate(weights))
        if empty and not found.relative_error()[0] <= self._source.tol:
            return 0.0
        self._source.vouch(found, f"the moment {tuple(orders)}")
        return value if mix is not None else max(value, 0.0)

    def _orders(self, *coordinates: int) -> list[int]:
        return [coordinates.count(k) for k in range(len(self.names))]

    def _each(self, coordinate: Any, measure: Callable[[int], float]) -> Any:
        if coordinate is None:
            return np.array([measure(k) for k in range(len(self.names))])
        return measure(self._position(coordinate))

    def mean(self, coordinate: str | int | None = None) -> Any:
        """Return the mean of a coordinate, or an array of them all. It is NaN for one that is no number.

        >>> from randomwalk import models
        >>> law = models.tandem(1, [2, 3]).stationary()
        >>> print(f"{law.mean('q1'):.6f}", law.mean().round(6).tolist())
        0.500000 [1.0, 0.5]
        """
        return self._each(coordinate, lambda k: self._moment(self._orders(k)))

    def var(self, coordinate: str | int | None = None) -> Any:
        """Return the variance of a coordinate, or an array of them all."""
        return self._each(coordinate, lambda k: self.marginal(k).var())

    def std(self, coordinate: str | int | None = None) -> Any:
        """Return the standard deviation of a coordinate, or an array of them all."""
        return np.sqrt(self.var(coordinate))

    def cov(self) -> Array:
        """Return the covariance matrix of the coordinates."""
        mean, matrix = self.mean(), np.diag(self.var())
        for i, j in itertools.combinations(range(len(mean)), 2):
            matrix[i, j] = matrix[j, i] = self._moment(self._orders(i, j)) - mean[i] * mean[j]
        return matrix

    def _counter(self, axis: int) -> Variable:
        return Counter(self._source, axis, len(self._frame.axes), self._end)

    def _extent(self, tail: float) -> Window:
        """A window that leaves out at most this probability along each counter."""
        marginals = (Marginal(self._counter(axis), "", None, self._resolve) for axis in range(len(self._frame.axes)))
        return tuple(int(marginal._rough()._search(np.array([tail]), True)[0]) + 1 for marginal in marginals)

    @single_thread
    def expect(self, f: Callable[..., Any]) -> Any:
        """Return the expectation of a function of the coordinates.

        If it is a polynomial on pieces cut by lines, as with ``max``, ``abs`` and comparisons, the sum has a
        closed form. Any other is summed over a window, which grows until the states outside no longer matter,
        judging by the values of f inside.

        >>> from randomwalk import models
        >>> law = models.tandem(1, [2, 3]).stationary()
        >>> print(f"{law.expect(lambda q0, q1: min(q0, q1)):.6f}")
        0.200000
        """
        self._check_function(f)
        found = None
        if not self._frame.axes:
            values = self._terms(f, [])[0]
            found = self._source.sums([], values).beside(self._source.sums([], np.abs(values)).plain()[0])
        elif (pieces := self._pieces(f)) is not None:
            with suppress(QToeplitzError):
                found = self._integral(pieces)
        if found is None:
            found = self._window_sum(f)
        elif self._frame.axes and (error := found.relative_error()[0]) > _SHARP:
            small = math.prod(30 * (1 + self._counter(k).moment(1).plain()[0][0]) for k in range(len(self._frame.axes)))
            if error > self._source.tol or (self._resolution < 1e-100 and small * self._cost <= _SMALL_WINDOW):
                with suppress(QToeplitzError):
                    found.improve(np.zeros(1, int), self._window_sum(f))
        return self._source.vouch(found, "the expectation").plain()[0][0]

    def _integral(self, pieces: list[Piece]) -> Estimate:
        if all(c > 0 for piece in pieces for c in piece.polynomial.values()):
            return self._source.integrals([pieces])
        moduli = [piece._replace(polynomial={p: abs(c) for p, c in piece.polynomial.items()}) for piece in pieces]
        gross = self._source.integrals([moduli]).plain()[0]
        return self._source.integrals([pieces], math.log(1e-12 * gross[0] + 1e-300)).beside(gross)

    def _window_sum(self, f: Callable[..., Any]) -> Estimate:
        found, gross = expectation(partial(self._terms, f), self._extent, self._resolution, self._cost)
        return found.beside(np.array([gross]))

    @single_thread
    def marginal(self, axis: str | int | Callable[..., Any]) -> Any:
        """Return the law of a coordinate, or of an integer function of them all, such as a total or a maximum.

        It has the methods of a discrete `scipy.stats` distribution, and a ``decay_rate``.

        >>> from randomwalk import models
        >>> law = models.tandem(1, [2, 3]).stationary()
        >>> print(f"{law.marginal('q0').sf(2):.6f} {law.marginal(lambda q0, q1: q0 + q1).pmf(1):.6f}")
        0.125000 0.277778
        """
        frame = self._frame
        if callable(axis):
            f, position, name = axis, None, "the function"
            self._check_function(f)
            labels = None if frame.axes else [f(*frame.state(k, ())) for k in range(len(frame.phases))]
        else:
            position = self._position(axis)
            f, name, labels = lambda *state: state[position], self.names[position], frame.labels(position)
            if (counter := frame.counter(position)) is not None:
                return Marginal(self._counter(counter), name, position, self._resolve)
        if labels is not None:
            return self._tabulated(name, position, labels, self._phase_chances, self._unseen(position))
        pieces = self._pieces(f) or []
        forms = [linear_form(piece.polynomial, len(frame.axes)) for piece in pieces]
        if forms and all(form is not None and not any(c % 1 for c in form) for form in forms):
            whole = [(p.phase, p.region, tuple(map(int, form or ()))) for p, form in zip(pieces, forms, strict=True)]
            return Marginal(Linear(self._source, whole), name, position, self._resolve)
        tails = [max(tail, self._resolution) for tail in (1e-24, 1e-18, 1e-14, 1e-9)]
        for tail in tails:
            if fits(window := self._extent(tail), self._cost * (1 if tail == tails[-1] else 128)):
                parts = [self._terms(f, counters, True) for counters in tiles((0,) * len(window), window)]
                values, *chances = map(np.concatenate, zip(*parts, strict=True))
                missing = len(window) * tail + self._unseen(None)
                return self._tabulated(name, None, values.tolist(), partial(_given, Estimate.of(*chances)), missing)
        raise too_large(window, self._cost)

    def after(self, event: Callable[..., Any]) -> Any:
        """Return the law of the state just after an event, which is written like the ``moves`` of a `Chain`.

        Each state counts by the rate at which the event leaves it, so arrivals need not be Poisson.

        >>> from randomwalk import Chain
        >>> law = Chain(lambda jobs: {jobs + 1: 1, jobs - 1: 2 * (jobs > 0)}, start=0).stationary()
        >>> round(law.after(lambda jobs: {jobs + 1: 1}).mean("jobs"), 12)
        2.0
        """
        from .after import law_after

        return law_after(self, event)

    @single_thread
    def _joint(self, positions: list[int], rows: Array, columns: Array) -> Array:
        """The joint law of two integer coordinates on a grid of increasing values, with no word on its error."""
        frame, grid = self._frame, np.meshgrid(rows, columns, indexing="ij")
        places = {frame.counter(k): values.ravel() for k, values in zip(positions, grid, strict=True)}
        if None not in places:
            weights = [points(places[axis]) if axis in places else powers() for axis in range(len(frame.axes))]
            return self._source.lenient().sums(weights, None, -30).plain()[0].reshape(grid[0].shape)
        states: Any
        if frame.axes:
            window = self._extent(max(1e-12, self._resolution))
            if not fits(window, self._cost):
                raise too_large(window, self._cost)
            parts = [
                self._terms(lambda *state: state, counters, True) for counters in tiles((0,) * len(window), window)
            ]
            states, chances = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
        else:
            states, chances = frame.phases, self._phase_chances(0.0).plain()[0]
        result, (m, n) = np.zeros(grid[0].shape), (np.array([state[k] for state in states]) for k in positions)
        drawn = np.isin(m, rows) & np.isin(n, columns)
        np.add.at(result, (rows.searchsorted(m[drawn]), columns.searchsorted(n[drawn])), chances[drawn])
        return result

    def _phase_chances(self, floor: float) -> Estimate:
        return self._source.sums(
            [powers()] * len(self._frame.axes), np.arange(len(self._frame.phases)), min(floor, -30)
        )

    def _tabulated(
        self, name: str, position: int | None, values: list[Any], chances: Callable[[float], Estimate], missing: float
    ) -> Any:
        """The marginal that has these values on some parts of the state space."""
        labels = list(dict.fromkeys(values))
        whole = all(map(is_whole, labels))
        number = {label: k for k, label in enumerate(sorted(labels) if whole else labels)}
        by_label = partial(_by_label, chances, np.array([number[value] for value in values]), len(number))
        if not whole:
            return LabelMarginal(self._source, name, position, number, by_label, self._slack)
        support = np.array(list(number), np.int64)
        bounds = float(support[0]), math.inf if missing else float(support[-1])
        return Marginal(
            Table(self._source, support, by_label, missing + self._slack, bounds), name, position, self._resolve
        )


def _given(estimate: Estimate, floor: float) -> Estimate:
    return estimate


def _by_label(chances: Callable[[float], Estimate], groups: Array, count: int, floor: float) -> Estimate:
    return gathered(chances(floor), groups, count)
