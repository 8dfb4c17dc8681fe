"""The law of a chain as users see it. Every measure is built on the sums of a `Source`."""

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz import InvalidInputError, TooLargeError
from qtoeplitz._base import Array
from qtoeplitz._inputs import as_array, as_integer, as_number, broadcast
from qtoeplitz._resources import check_entries, single_thread

from .._calls import MoveFunction, bound_now, check_function, on_shown, rate_of, row_keys, shown
from .._listing import ListedFrame
from .._marginals import Counter, Linear, Marginal, on_demand, tabulated
from .._model import FARTHEST, Frame, Values
from .._sums import LIGHT_EFFORT, LOG_UNDERFLOW, Estimate, OnDemand, Source, Versions
from .._tracing import linear_form
from .after import NeverError, law_after
from .functions import StateFunction
from .listed import as_list
from .moments import product_mean
from .origin import Origin
from .phases import over_phases
from .states import as_columns, position_of, window_columns
from .tables import as_table

#: The highest degree of a moment in one coordinate. Its coefficients overflow soon after.
_MAX_DEGREE = 50
#: What the rounding of the rates themselves can do to a value, and below what elimination may give zero.
_INPUT_ROUNDING, _LOST = 1e-11, 1e-250


class ChainLaw:
    """The probability distribution of the state of a `Chain`: in the long run, at some time, or at an event.

    A coordinate is given by its name or its position. A function of the state takes the coordinates in order.
    ``law[:50, :50, "calm"]`` is an array of probabilities, with a slice or one value for each coordinate.

    A moment, tail, rate or expectation whose estimated relative error passes the ``tol`` of the solve comes with an
    `AccuracyWarning`. A joint `pmf` never warns; `pmf_error` gives its error.

    Attributes
    ----------
    method
        The name of the method that found the law, as `Chain.stationary` takes it. At a finite time it is ``"listed"``
        or ``"modes"``.
    iterations
        The number of steps of that method's iteration, if it has one.
    residual
        The relative residual of the equations that it solved.

    Examples
    --------
    >>> from randomwalk import models
    >>> law = models.tandem(1, [2, 3]).stationary()
    >>> print(law.names, f"{law.pmf(0, 0):.6f}", law[:2, 0].round(6).tolist())
    ('q0', 'q1') 0.333333 [0.333333, 0.166667]
    """

    method: str
    iterations: int
    residual: float
    _frame: Frame
    _source: Source
    _origin: Origin
    #: How a user's function of the state is called.
    _function = StateFunction
    __iter__ = None

    def __init__(self, method: str, frame: Frame, source: Source, origin: Origin | None = None) -> None:
        vars(self).update(method=method, iterations=source.iterations, residual=source.residual)
        vars(self).update(_frame=frame, _source=source, _origin=origin or Origin())

    def _of(self, chain: Any) -> "ChainLaw":
        """The same law, which knows the events and the parameters of a chain."""
        return type(self)(self.method, self._frame, self._source, Origin(chain))

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a law is immutable; cannot set {name!r}")

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coordinates."""
        return shown(self._frame.names)

    def _of_state(self, f: Callable[..., Any], what: str = "f") -> Callable[..., Any]:
        """A user's function, as it is called on the states of this law: with its parameters, and with no clocks."""
        return on_shown(self._origin.give_parameters(f), self._frame.names, what)

    def _solves(self) -> "OnDemand[ChainLaw]":
        """This law, and those of the better solves that a question may need."""
        return OnDemand(self._frame, self._source, self._on)

    def _on(self, frame: Frame, source: Source) -> "ChainLaw":
        return self if source is self._source else ChainLaw(self.method, frame, source)

    def _mean_of(self, question: Callable[["ChainLaw"], tuple[Estimate, Array]]) -> tuple[Estimate, Array]:
        """A mean and that of the modulus, from the first solve that is accurate enough."""
        return self._solves().ask(question, judged=lambda found: found[0].beside(found[1]))

    def _columns(self, state: tuple[Any, ...], named: dict[str, Any]) -> list[Array]:
        return as_columns(self._frame, state, named)

    @single_thread
    def _entries(self, columns: list[Array], errors: bool, floor: float) -> Estimate:
        """The probabilities of some states, in the shape to which their coordinates broadcast."""
        columns = broadcast("the coordinates", *columns)
        check_entries(columns[0].size, 1, "the list of states")
        flat, errors = [column.ravel() for column in columns], errors or self._source.aim < math.inf
        least = floor if floor == -math.inf and not self._source.edges else self._source.entry_floor
        found = self._solves().ask(
            lambda law: over_phases(law._frame, law._source, flat, errors, floor), least, effort=LIGHT_EFFORT
        )
        return Estimate(*(part.reshape(columns[0].shape) for part in found))

    def pmf(self, *state: Any, **named: Any) -> Any:
        """Return the probability of a state.

        Parameters
        ----------
        *state, **named
            A value for each coordinate, in order or by name. Arrays of numbers and lists of labels broadcast.

        Returns
        -------
        float or numpy.ndarray
            The probability, which is zero for a state that the chain never visits.

        Examples
        --------
        >>> from randomwalk import models
        >>> models.tandem(1, [2, 3]).stationary().pmf([0, 1], q1=0).round(6).tolist()
        [0.333333, 0.166667]
        """
        return self._entries(self._columns(state, named), False, LOG_UNDERFLOW).plain()[0].clip(0, 1) + 0.0

    def logpmf(self, *state: Any, **named: Any) -> Any:
        """Return the logarithm of `pmf`, with the same arguments.

        The methods that are accurate in every entry also give it where the probability is too small for a float.
        """
        columns = self._columns(state, named)
        values = (x for column in columns for x in column.ravel().tolist() if isinstance(x, int | float))
        if self._frame.axes and any(FARTHEST < x < math.inf for x in values):
            raise TooLargeError(f"logpmf takes indices up to {FARTHEST:.3g}")
        return np.minimum(self._entries(columns, False, -np.inf).log_value(), 0)

    def pmf_error(self, *state: Any, **named: Any) -> Any:
        """Return an upper estimate of the absolute error of `pmf`, with the same arguments."""
        found = self._entries(self._columns(state, named), True, LOG_UNDERFLOW)
        value, error = found.plain()
        return error + _INPUT_ROUNDING * np.abs(value) + _LOST * (found.log_bound() > -1e29)

    def __getitem__(self, key: Any) -> Any:
        """A window of probabilities, with a slice or one value for each coordinate."""
        return self.pmf(*window_columns(self.names, key))

    def _product_mean(self, orders: Sequence[int]) -> tuple[Estimate, Array]:
        return self._mean_of(lambda law: law._own_product_mean(orders))

    def _own_product_mean(self, orders: Sequence[int]) -> tuple[Estimate, Array]:
        return product_mean(self._frame, self._source, orders, self._function)

    def _only(self, positions: list[int]) -> tuple["ChainLaw", list[int]]:
        """A law that can be listed, and in which some coordinates have the same joint law; and their positions."""
        return self, positions

    @property
    def _is_large(self) -> bool:
        """Whether its states are too many, or too poorly known one by one, for a wait to follow them all."""
        return self._source.versions is not None

    def _states_of(self, coordinates: list[int], clocks: dict[int, int]) -> tuple[list[Values], Versions, float]:
        """Of such a law: a state for each value of some coordinates and clocks, their law, and what that misses."""
        frame, versions = self._frame, self._source.versions
        assert isinstance(frame, ListedFrame) and versions
        columns = [*coordinates, *[len(self.names)] * bool(clocks)]
        _, firsts, where = np.unique(row_keys(frame.phases.rows[:, columns]), return_index=True, return_inverse=True)
        return (
            frame.phases.coding.decode(frame.phases.rows[firsts]),
            versions.grouped(where, len(firsts)),
            self._source.unseen(),
        )

    def _listable(self) -> "ChainLaw":
        """The same law, in a form whose states can be listed."""
        return self

    @single_thread
    def _moment(self, orders: Sequence[int]) -> float:
        if max(orders) > _MAX_DEGREE:
            raise TooLargeError(f"a moment of degree {max(orders)} is past the limit of {_MAX_DEGREE}")
        if not any(orders):
            return 1.0
        for coordinate, order in enumerate(orders):
            self._source.warn_if_no_moment(coordinate, order)
        found, size = self._product_mean(orders)
        if not np.isnan(size[0]):
            self._source.warn_if_inaccurate(found.beside(size), f"the moment {tuple(orders)}")
        return float(found.plain()[0][0])

    def _orders(self, *coordinates: int) -> list[int]:
        return [coordinates.count(k) for k in range(len(self.names))]

    def _each(self, coordinate: Any, measure: Callable[[int], float]) -> Any:
        if coordinate is None:
            return np.array([measure(k) for k in range(len(self.names))])
        return measure(position_of(self.names, coordinate))

    def mean(self, coordinate: str | int | None = None) -> Any:
        """Return the mean of a coordinate.

        Parameters
        ----------
        coordinate
            Its name or position. By default all coordinates.

        Returns
        -------
        float or numpy.ndarray
            The mean, or an array of all the means. It is NaN for a coordinate that is not a number.

        Examples
        --------
        >>> from randomwalk import models
        >>> law = models.tandem(1, [2, 3]).stationary()
        >>> print(f"{law.mean('q1'):.6f}", law.mean().round(6).tolist())
        0.500000 [1.0, 0.5]
        """
        return self._each(coordinate, lambda k: self._moment(self._orders(k)))

    def var(self, coordinate: str | int | None = None) -> Any:
        """Return the variance of a coordinate, given by name or position; by default an array of them all."""
        return self._each(coordinate, lambda k: self.marginal(k).var())

    def std(self, coordinate: str | int | None = None) -> Any:
        """Return the standard deviation of a coordinate, given by name or position; by default an array of them all."""
        return np.sqrt(self.var(coordinate))

    def cov(self) -> Array:
        """Return the covariance matrix of the coordinates."""
        mean, matrix = self.mean(), np.diag(self.var())
        for i, j in itertools.combinations(range(len(mean)), 2):
            matrix[i, j] = matrix[j, i] = self._moment(self._orders(i, j)) - mean[i] * mean[j]
        return matrix

    def moment(self, *powers: int) -> float:
        """Return the expectation of the product of the coordinates, each raised to a power.

        Parameters
        ----------
        *powers
            A whole number from 0 to 50 for each coordinate.

        Examples
        --------
        >>> from randomwalk import models
        >>> print(f"{models.tandem(1, [2, 3]).stationary().moment(2, 0):.6f}")
        3.000000
        """
        if len(powers) != len(self.names):
            raise InvalidInputError(f"moment needs one power for each of ({', '.join(self.names)}), not {len(powers)}")
        return self._moment([as_integer(power, "each power", 0) for power in powers])

    def _expectation(self, f: Callable[..., Any]) -> tuple[Estimate, Array]:
        self._function(f := self._of_state(f), self._frame, self._source).check()
        return self._mean_of(lambda law: law._function(f, law._frame, law._source).expectation())

    @single_thread
    def expect(self, f: Callable[..., Any]) -> Any:
        """Return the expectation of a function of the state. That of a condition is its probability.

        A function made of sums, products, comparisons, ``min``, ``max`` and ``abs`` is summed in closed form. Any other
        is summed over a box of states, which grows until the states outside no longer matter, judging by the values
        inside.

        Parameters
        ----------
        f
            A function of the coordinates that gives a number or a truth value.

        Raises
        ------
        TooLargeError
            If the box would have too many states.

        Examples
        --------
        >>> from randomwalk import models
        >>> law = models.tandem(1, [2, 3]).stationary()
        >>> print(f"{law.expect(lambda q0, q1: min(q0, q1)):.6f}")
        0.200000
        """
        found, size = self._expectation(f)
        return self._source.warn_if_inaccurate(found.beside(size), "the expectation").plain()[0][0]

    @single_thread
    def expect_error(self, f: Callable[..., Any] | str | int) -> float:
        """Return an upper estimate of the absolute error of ``expect(f)``, or of the mean of a coordinate.

        Parameters
        ----------
        f
            A function of the state, or the name or position of a coordinate.

        Examples
        --------
        >>> from randomwalk import models
        >>> law = models.tandem(1, [2, 3]).stationary()
        >>> abs(law.mean("q0") - 1) <= law.expect_error("q0") < 1e-9
        True
        """
        if callable(f):
            found, size = self._expectation(f)
        else:
            found, size = self._product_mean(self._orders(position_of(self.names, f)))
        return float(found.plain()[1][0] + _INPUT_ROUNDING * size[0])

    @single_thread
    def marginal(self, axis: str | int | Callable[..., Any]) -> Any:
        """Return the law of one coordinate, or of a function of the state such as a total, a maximum or a share.

        Parameters
        ----------
        axis
            The name or position of a coordinate, or a function of all the coordinates.

        Returns
        -------
        Marginal
            A discrete distribution with the methods of `scipy.stats`. If its values are labels it has only ``pmf`` and
            ``logpmf``.

        Raises
        ------
        InvalidInputError
            If there is no such coordinate.

        Examples
        --------
        >>> from randomwalk import models
        >>> law = models.tandem(1, [2, 3]).stationary()
        >>> print(f"{law.marginal('q0').sf(2):.6f} {law.marginal(lambda q0, q1: q0 + q1).pmf(1):.6f}")
        0.125000 0.277778
        """
        frame, source, position, name = self._frame, self._source, None, "the function"
        if callable(axis):
            f = bound_now(self._of_state(axis), freeze=True)
            self._function(f, frame, source).check()
        else:
            position = position_of(self.names, axis)
            name, f = self.names[position], lambda *state: state[position]
            if (counter := frame.counter(position)) is not None:
                return Marginal(Counter(source, counter, frame), name, position)
        if frame.axes and (position is None or frame.labels(position) is None):
            pieces = (function := self._function(f, frame, source)).pieces() or []
            forms = [linear_form(piece.polynomial, len(frame.axes)) for piece in pieces]
            if forms and all(form is not None and not any(c % 1 for c in form) for form in forms):
                whole = [(p.phase, p.region, tuple(map(int, c or ()))) for p, c in zip(pieces, forms, strict=True)]
                return Marginal(Linear(source, whole), name, position)
            frame, source = as_list(frame, source, cost=function.cost)
        return on_demand(frame, source, partial(self._tabulated, f, name, position))

    def _tabulated(self, f: Callable[..., Any], name: str, position: int | None, frame: Any, source: Source) -> Any:
        function = self._function(f, frame, source)
        labels = function.values(frame.phases, True) if position is None else frame.labels(position)
        chances, missing = source.versions or partial(source.phase_chances, frame), source.unseen(position)
        return tabulated(source, name, position, labels, chances, missing, function.far_values)

    def _excludes(self, condition: Callable[..., Any]) -> bool:
        """Whether a condition is seen to hold nowhere: by tracing, or on a list and on some lines beyond it."""
        function = StateFunction(lambda *state: 1 if condition(*state) else 0, frame := self._frame, self._source)
        with suppress(Exception):  # whoever asks will meet the error
            if isinstance(frame, ListedFrame):
                return not (function.values(frame.phases).any() or function.far_values().any())
            return (pieces := function.pieces()) is not None and not any(piece.polynomial for piece in pieces)
        return False

    def _event(self, event: Any) -> MoveFunction:
        """The moves that have some names, or those of a function."""
        if not callable(event):
            return self._origin.chain._named(event, "event")
        event = bound_now(self._origin.give_parameters(event), freeze=True)
        if self._function is StateFunction:
            check_function(event, self.names, "event")
        moves = MoveFunction(event, len(self.names), False, "event", self.names)
        return moves if self.names == self._frame.names else self._origin.chain._moves.event(moves)

    @single_thread
    def _after(self, event: MoveFunction, never: str, more: Values = ()) -> "ChainLaw":
        try:
            return ChainLaw(self.method, *law_after(self._frame, self._source, event, more), self._origin)
        except NeverError:
            raise InvalidInputError(never) from None

    def _rate_question(self, event: Any) -> Callable[["ChainLaw"], tuple[Estimate, Array]]:
        rate = rate_of(self._event(event))
        return lambda law: StateFunction(rate, law._frame, law._source).expectation()

    @single_thread
    def rate(self, event: Any) -> float:
        """Return how often an event happens, per unit of time or per step.

        Parameters
        ----------
        event
            The name of an event, several names, or a function written like ``moves``. A move that has several of the
            names counts once.

        Raises
        ------
        InvalidInputError
            If no move has that name. The message lists the names.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> def moves(jobs):
        ...     yield (jobs + 1, 1, "join") if jobs < 2 else (jobs, 1, "loss")
        ...     yield jobs - 1, 2 * (jobs > 0), "done"
        >>> print(f"{Chain(moves, start=0).stationary().rate('loss'):.6f}")
        0.142857
        """
        found, _ = self._mean_of(self._rate_question(event))
        return float(self._source.warn_if_inaccurate(found, "the rate of the event").plain()[0][0].clip(0))

    def after(self, event: Any) -> "ChainLaw":
        """Return the law of the state just after an event.

        Each state is weighted by the rate of the event there, so arrivals need not be Poisson.

        Parameters
        ----------
        event
            As for `rate`.

        Returns
        -------
        ChainLaw
            A law with the same coordinates, which can also be the start of another chain.

        Raises
        ------
        InvalidInputError
            If the event never happens under this law.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> law = Chain(lambda jobs: {jobs + 1: 1, jobs - 1: 2 * (jobs > 0)}, start=0).stationary()
        >>> round(law.after(lambda jobs: {jobs + 1: 1}).mean("jobs"), 12)
        2.0
        """
        return self._at_event(event, is_after=True)

    def before(self, event: Any) -> "ChainLaw":
        """Return the law of the state just before an event, such as the queue that an arrival finds.

        Parameters
        ----------
        event
            As for `rate`.

        Returns
        -------
        ChainLaw
            A law with the same coordinates.

        Raises
        ------
        InvalidInputError
            If the event never happens under this law.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> law = Chain(lambda jobs: [(jobs + 1, 1), (jobs - 1, 2 * (jobs > 0), "done")], start=0).stationary()
        >>> round(law.before("done").mean("jobs"), 12)
        2.0
        """
        return self._at_event(event, is_after=False)

    def _at_event(self, event: Any, is_after: bool) -> "ChainLaw":
        moves = self._event(event)
        return (
            self._after(moves, never_happens(event))
            if is_after
            else self._staying(rate_of(moves), never_happens(event))
        )

    def given(self, condition: Callable[..., Any]) -> "ChainLaw":
        """Return the law given a condition on the state. A rare condition keeps the relative accuracy of this law.

        Parameters
        ----------
        condition
            A function of the coordinates that gives True or False.

        Returns
        -------
        ChainLaw
            The conditional law.

        Raises
        ------
        InvalidInputError
            If the condition has probability zero, or is too rare for the law's method.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> law = Chain(lambda jobs: {jobs + 1: 1, jobs - 1: 2 * (jobs > 0)}, start=0).stationary()
        >>> round(law.given(lambda jobs: jobs >= 300).mean("jobs"), 9)
        301.0
        """
        condition = bound_now(self._of_state(condition, "condition"), freeze=True)
        function = self._function(condition, self._frame, self._source)
        function.check("condition")
        never = "the condition has probability zero under this law, or one too small for its method to tell from zero"
        return self._staying(function.holds, never)

    def _staying(self, weight: Callable[..., Any], never: str) -> "ChainLaw":
        names = self._frame.names
        event = MoveFunction(lambda *state: [(state, weight(*state))], len(names), False, names=names)
        return self._after(event, never)

    def waiting_time(
        self, line: Any, join: Any, abandon: Any = (), order: str = "fifo", servers: int = 1, *, tol: float = 1e-6
    ) -> Any:
        """Return the law of the time that an arriving job spends in some part of the system.

        Parameters
        ----------
        line
            The number of jobs in that part, such as a waiting room or a whole network: a coordinate, or an integer
            function of the state.
        join
            The name of the event with which jobs arrive at the back of the line, or several names. If such an event
            does not lengthen the line, the job's time is zero.
        abandon
            The names of the events that remove a job of the line at random. That job's time is infinite.
        order
            Which job leaves when any other move shortens the line: the first with ``"fifo"``, the last with ``"lifo"``,
            and any with ``"random"``, which is also processor sharing.
        servers
            With ``"fifo"``, the job that leaves is one of the first so many, at random.
        tol
            A value whose estimated relative error is larger comes with an `AccuracyWarning`.

        Returns
        -------
        PassageTime or PassageSteps
            A distribution with the methods of `scipy.stats`. Its ``if_reached()`` leaves out the jobs that abandon.

        Raises
        ------
        InvalidInputError
            If no move has one of the names, no job ever joins, or ``line`` is not a number of jobs.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> law = Chain(lambda jobs: [(jobs + 1, 1, "arrival"), (jobs - 1, 2 * (jobs > 0))], start=0).stationary()
        >>> wait = law.waiting_time(line=lambda jobs: max(jobs - 1, 0), join="arrival")
        >>> print(f"{wait.cdf(0):.6f} {wait.sf(1):.6f}")
        0.500000 0.183940
        """
        return self._wait(line, join, abandon, order, servers, tol)

    def _wait(self, *arguments: Any) -> Any:
        return self._origin.chain._waiting_time(self, *arguments)

    @single_thread
    def to_frame(self, *coordinates: str | int, rest: float = 1e-9) -> Any:
        """Return the law as a pandas table.

        Parameters
        ----------
        *coordinates
            The names or positions of the coordinates to keep. By default all.
        rest
            The least likely rows are omitted, up to this much probability in all.

        Returns
        -------
        pandas.DataFrame
            A column for each coordinate and one named ``"probability"``, sorted by the coordinates.

        Examples
        --------
        >>> from randomwalk import models
        >>> models.tandem(1, [2, 3]).stationary().to_frame("q0", rest=0.2).round(6).values.tolist()
        [[0.0, 0.5], [1.0, 0.25], [2.0, 0.125]]
        """
        if not 0 <= (rest := as_number(rest, "rest")) < 1:
            raise InvalidInputError(f"rest must be a probability below 1, not {rest!r}")
        if len(coordinates) == 1 and isinstance(coordinates[0], list | tuple):
            coordinates = tuple(coordinates[0])
        positions = [position_of(self.names, k) for k in coordinates] or range(len(self.names))
        return self._table([*dict.fromkeys(positions)], rest)

    def _table(self, positions: list[int], rest: float) -> Any:
        return as_table(self._frame, self._source, positions, rest)

    @single_thread
    def pgf(self, *arguments: ArrayLike) -> Any:
        """Return the probability generating function, ``E[z0**X0 * z1**X1 * ...]``.

        Parameters
        ----------
        *arguments
            One real or complex argument for each coordinate. Arrays broadcast. The argument for a coordinate that is
            not a number must be 1.

        Raises
        ------
        InvalidInputError
            If the sum diverges or overflows there.

        Examples
        --------
        >>> from randomwalk import models
        >>> law = models.tandem(1, [2, 3]).stationary()
        >>> print(f"{law.pgf(0.5, 1):.6f}")
        0.666667
        """
        if len(arguments) != len(self.names):
            raise InvalidInputError(f"pgf needs one argument for each of ({', '.join(self.names)})")
        given = (as_array(z, f"the argument for {name}") for z, name in zip(arguments, self.names, strict=True))
        columns = broadcast("the arguments", *given)
        points = zip(*(column.ravel().tolist() for column in columns), strict=True)
        result = np.array([self._generating_function(*point) for point in points], complex).reshape(columns[0].shape)
        return (result if np.result_type(*columns).kind == "c" else result.real)[()]

    def _generating_function(self, *point: Any) -> complex:
        frame, used = self._frame, {k: z for k, z in enumerate(point) if z != 1}
        phases = {k: values for k in used if (values := frame.numeric[k]) is not None}
        if labelled := [self.names[k] for k, values in phases.items() if np.isnan(values[0])]:
            raise InvalidInputError(f"{labelled[0]} is not a number, so its argument of pgf must be 1")
        counted = used.keys() - phases
        if counted and all(frame.counter(k) is not None and abs(point[k]) <= 1 for k in counted):
            mix = np.prod([(used[k] + 0.0) ** values for k, values in phases.items()], axis=0) if phases else None
            return self._source.transform([point[k] for k in frame.axes], mix)
        try:
            return self.expect(lambda *state: math.prod(z ** state[k] for k, z in used.items()))
        except (OverflowError, ZeroDivisionError):
            raise InvalidInputError(
                f"the generating function overflows or diverges at {point}; go nearer to 1"
            ) from None

    def __repr__(self) -> str:
        return f"<Law of ({', '.join(self.names)}) by {self.method}>"


def never_happens(event: Any) -> str:
    hint = "; it must yield (next state, rate) pairs" if callable(event) else ""
    return f"the event{f' {event!r}' * (not hint)} never happens under this law, or too rarely to tell{hint}"
