"""The law of a chain, as users see it."""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz import ConvergenceError, InvalidInputError, TooLargeError
from qtoeplitz._base import Array
from qtoeplitz._inputs import as_array, as_integer, broadcast
from qtoeplitz._resources import check_entries, single_thread

from .._discovery import check_function
from .._structure import Frame, Values
from .._tracing import Region, at_least, negated
from .functions import TRIED, disagreement, find_pieces, negates
from .law import Law
from .marginal import as_labels
from .source import Piece, Source
from .sums import LOG_UNDERFLOW, Estimate, check_logarithm
from .sums import powers as everywhere

#: What the rounding of the rates themselves can do to an entry, and below what elimination may give zero.
_INPUT_ROUNDING, _LOST = 1e-11, 1e-250


def _as_range(index: slice) -> range:
    """The values that a slice names. They are those of a coordinate, and so may be negative."""
    if index.stop is None:
        raise InvalidInputError("an open-ended slice of a coordinate has no end; give one, as in [:10]")
    start, stop = (as_integer(x or 0, "each end of a slice") for x in (index.start, index.stop))
    if max(abs(start), abs(stop)) >= 2**62:
        raise TooLargeError("an index must be below 2**62")
    return range(start, stop, 1 if index.step is None else as_integer(index.step, "a slice's step", 1))


class ChainLaw(Law):
    """A law of a `Chain`: stationary, at some time, or just after an event.

    A coordinate is given by its name or by its position.

    Attributes
    ----------
    names
        The names of the coordinates.
    method
        The route: ``"finite"``, ``"qbd"``, ``"compensation"``, ``"kernel"``, ``"modes"`` or ``"cut"``;
        at some time, ``"listed"`` or ``"modes"``.
    iterations, residual
        The steps of its iteration, if it has one, and the relative residual of the equations that it solved.

    Examples
    --------
    >>> from randomwalk import models
    >>> law = models.tandem(1, [2, 3]).stationary()
    >>> print(law.names, f"{law.pmf(0, 0):.6f}", law[:2, 0].round(6).tolist())
    ('q0', 'q1') 0.333333 [0.333333, 0.166667]
    """

    #: By phase and cell, whether it occurs; None if that is not known.
    _alive: Array | None
    #: For each coordinate that is cut, the probability at its edge.
    _edges: dict[int, float]

    def __init__(
        self, frame: Frame, alive: Array | None, source: Source, method: str, iterations: int, residual: float,
        resolution: float, edges: dict[int, float],
    ) -> None:  # fmt: skip
        self._set(_frame=frame, _alive=alive, _source=source, _resolution=resolution, _edges=edges)
        self._set(method=method, iterations=iterations, residual=residual, _cost=8 * len(frame.phases))

    def _checked(self) -> "ChainLaw":
        """This law, if its means are within its tolerance."""
        frame, source, edges, method, count = self._frame, self._source, self._edges, self.method, len(self._frame.axes)
        means = [source.mean(axis, count) for axis in range(count) if self._end(axis)]
        means += [source.sums([everywhere()] * count, np.abs(np.nan_to_num(frame.numeric[k]))) for k in edges]  # type: ignore[arg-type]
        if not (error := max((float(mean.relative_error()[0]) for mean in means), default=0)) <= source.tol:
            raise ConvergenceError(
                f"the route {method!r} leaves the means uncertain by {error:.1e}, above tol={source.tol:g}; the chain "
                "is too heavily loaded for it, and a larger tol accepts less"
            )
        return self

    def _end(self, axis: int) -> float:
        if self._alive is None:
            return math.inf
        occurs = np.flatnonzero(self._alive.any(axis=tuple(k for k in range(self._alive.ndim) if k != axis + 1)))
        return math.inf if occurs[-1] == self._alive.shape[axis + 1] - 1 else float(occurs[-1])

    def _unseen(self, coordinate: int | None) -> float:
        return sum(mass for k, mass in self._edges.items() if coordinate in (k, None))

    @cached_property
    def _domains(self) -> list[Region]:  # type: ignore[override]
        count, domains = len(self._frame.axes), list[Region]()
        for cells in [] if self._alive is None else self._alive:
            spans = [(int(values.min()), int(values.max())) for values in np.nonzero(cells)]
            lows = [at_least(axis, count, low) for axis, (low, _) in enumerate(spans) if low]
            highs = [
                negated(at_least(axis, count, top + 1))
                for axis, (_, top) in enumerate(spans)
                if top < cells.shape[axis] - 1
            ]
            domains.append((*lows, *highs))
        return domains or [()] * len(self._frame.phases)

    def _pieces(self, f: Callable[..., Any]) -> list[Piece] | None:
        return find_pieces(f, f, self._frame, self._domains, False)

    def _occur(self, phases: Array, counters: list[Array]) -> Array:
        if self._alive is None:
            return np.ones(len(phases), bool)
        return self._alive[
            phases, *(np.minimum(k, size - 1) for k, size in zip(counters, self._alive.shape[1:], strict=True))
        ]

    def _values(self, f: Callable[..., Any], states: list[Values], every: bool) -> Array:
        values = []
        for state in states:
            try:
                values.append(f(*state))
            except Exception as error:
                error.add_note(f"This was raised at the state {dict(zip(self.names, state, strict=True))!a}.")
                raise
        if every:
            return np.fromiter((x.item() if isinstance(x, np.ndarray) else x for x in values), object, len(values))
        array = as_array(values, "the result of f")
        if array.ndim != 1:
            raise InvalidInputError(f"f must give one number a state, but its result has shape {array.shape[1:]}")
        return array

    def _terms(self, f: Callable[..., Any], counters: list[Array], every: bool = False) -> tuple[Array, Array, Array]:
        frame = self._frame
        if not counters:
            return self._values(f, frame.phases, every), np.zeros(0), np.zeros(0)
        phases = np.arange(len(frame.phases)).repeat(counters[0].size)
        counters = [np.tile(k.ravel(), len(frame.phases)) for k in counters]
        occur = self._occur(phases, counters)
        phases, counters = phases[occur], [k[occur] for k in counters]
        if not len(phases):
            return np.zeros(0), np.zeros(0), np.zeros(0)
        probabilities, errors = self._source.entries(phases, counters, True).plain()
        seen = probabilities != 0
        places = zip(phases[seen].tolist(), *(k[seen].tolist() for k in counters), strict=True)
        states = [frame.state(place[0], place[1:]) for place in places]
        return self._values(f, states, every), probabilities[seen].clip(0), errors[seen]

    def _as_column(self, value: Any, position: int) -> Array:
        """Some values of a coordinate. A tuple is one label, unless the coordinate is always a number."""
        numbers = self._frame.numeric[position]
        return as_labels(value, numbers is None or not np.isnan(numbers[0]))

    def _states(self, state: tuple[Any, ...], named: dict[str, Any]) -> tuple[list[Values], tuple[int, ...]]:
        """The states that the arguments of `pmf` broadcast to, and their shape."""
        if len(state) == 1 < len(self.names) and isinstance(state[0], tuple) and not named:
            state = state[0]
        if len(state) > len(self.names) or set(named) != set(self.names[len(state) :]):
            raise InvalidInputError(f"a state has the coordinates ({', '.join(self.names)}); give each once")
        given = (*state, *(named[name] for name in self.names[len(state) :]))
        columns = broadcast("the coordinates", *map(self._as_column, given, range(len(given))))
        check_entries(columns[0].size, 1, "the list of states")
        states = list(zip(*(column.ravel().tolist() for column in columns), strict=True))
        if any(x != x for found in states for x in found):
            raise InvalidInputError("a coordinate of the state is NaN")
        return states, columns[0].shape

    @single_thread
    def _entries(
        self, state: tuple[Any, ...], named: dict[str, Any], errors: bool, floor: float
    ) -> tuple[Estimate, tuple[int, ...]]:
        states, shape = self._states(state, named)
        places = list(map(self._frame.locate, states))
        known = np.array([place is not None for place in places], bool)
        table = np.array([place for place in places if place is not None], int).reshape(-1, 1 + len(self._frame.axes))
        result = Estimate.of(np.zeros(len(places)), ~known * self._unseen(None))
        occur = self._occur(table[:, 0], list(table.T[1:]))
        if occur.any():
            phases, *counters = table[occur].T
            result.put(np.flatnonzero(known)[occur], self._source.entries(phases, counters, errors, floor))
        return result, shape

    def pmf(self, *state: Any, **named: Any) -> Any:
        """Return the probability of a state. Numbers and lists of labels broadcast."""
        found, shape = self._entries(state, named, False, LOG_UNDERFLOW)
        return (found.plain()[0].clip(0, 1) + 0.0).reshape(shape)[()]

    def logpmf(self, *state: Any, **named: Any) -> Any:
        """Return the logarithm of `pmf`. The routes that are accurate in every entry give it below underflow too."""
        if self._frame.axes:
            values = (x for found in self._states(state, named)[0] for x in found)
            check_logarithm(np.array([min(x, 1e300) for x in values if isinstance(x, int | float) and x < math.inf]))
        found, shape = self._entries(state, named, False, -np.inf)
        return np.minimum(found.log_value(), 0).reshape(shape)[()]

    def pmf_error(self, *state: Any, **named: Any) -> Any:
        """Return an estimate, from above, of the absolute error of `pmf`."""
        found, shape = self._entries(state, named, True, LOG_UNDERFLOW)
        value, error = found.plain()
        return (error + _INPUT_ROUNDING * np.abs(value) + _LOST * (found.log_bound() > -1e29)).reshape(shape)[()]

    def __getitem__(self, key: Any) -> Any:
        """A window of probabilities, with a slice or one value for each coordinate."""
        key = key if isinstance(key, tuple) else (key,)
        if len(key) != len(self.names):
            raise InvalidInputError(f"give a slice or a value for each of ({', '.join(self.names)}), as in law[:5, 0]")
        ranges = {k: _as_range(index) for k, index in enumerate(key) if isinstance(index, slice)}
        check_entries(math.prod(max(len(values), 1) for values in ranges.values()), 1, "the slice")
        grid = dict(zip(ranges, np.ix_(*map(np.array, ranges.values())), strict=True))
        return self.pmf(*(grid.get(k, index) for k, index in enumerate(key)))

    def pgf(self, *arguments: ArrayLike) -> Any:
        """Return the generating function: the mean of the product of the arguments, each to its coordinate.

        They may be complex, and broadcast. That of a coordinate which is no number must be 1.

        >>> from randomwalk import models
        >>> law = models.tandem(1, [2, 3]).stationary()
        >>> print(f"{law.pgf(0.5, 1):.6f}")
        0.666667
        """
        if len(arguments) != len(self.names):
            raise InvalidInputError(f"pgf needs one argument for each of ({', '.join(self.names)})")
        return self._pgf(
            [as_array(z, f"the argument for {name}") for z, name in zip(arguments, self.names, strict=True)]
        )

    def _generating_function(self, *point: Any) -> complex:
        frame, used = self._frame, {k: z for k, z in enumerate(point) if z != 1}
        phases = {k: values for k in used if (values := frame.numeric[k]) is not None}
        if labelled := [self.names[k] for k, values in phases.items() if np.isnan(values[0])]:
            raise InvalidInputError(f"{labelled[0]} is no number, so its argument of pgf must be 1")
        counted = used.keys() - phases
        if counted and all(frame.counter(k) is not None and abs(point[k]) <= 1 for k in counted):
            mix = np.prod([(used[k] + 0.0) ** values for k, values in phases.items()], axis=0) if phases else None
            return self._source.transform([point[k] for k in frame.axes], mix)
        try:
            return self.expect(lambda *state: math.prod(z ** state[k] for k, z in used.items()))
        except (OverflowError, ZeroDivisionError):
            raise InvalidInputError(f"the generating function overflows or diverges at {point}") from None

    def _check_function(self, f: Callable[..., Any]) -> None:
        check_function(f, self.names, "f")
        frame = self._frame
        if negates(f):
            places = itertools.product(
                range(0, len(frame.phases), 1 + len(frame.phases) // 200), *[TRIED] * len(frame.axes)
            )
            if found := disagreement(f, (frame.state(place[0], place[1:]) for place in places)):
                raise InvalidInputError(
                    f"a chain's law calls f on plain numbers, where ~True is -2: at {found[0]!a} it gives {found[1]}; "
                    "write 'not' for ~"
                )

    def moment(self, *powers: int) -> float:
        """Return the expectation of the product of the coordinates, each to its power."""
        if len(powers) != len(self.names):
            raise InvalidInputError(f"moment needs one power for each of ({', '.join(self.names)}), not {len(powers)}")
        return self._moment([as_integer(power, "each power", 0) for power in powers])

    def __repr__(self) -> str:
        return f"<Law of ({', '.join(self.names)}) by {self.method}>"
