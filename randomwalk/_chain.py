"""The chain that users hold: its questions, each handed to the folder that answers it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz import InvalidInputError, NotApplicableError, Progress
from qtoeplitz._base import Array, cached_property
from qtoeplitz._inputs import as_rng, as_tolerance, check_choice
from qtoeplitz._resources import single_thread

from ._budget import Budget, report, reporting
from ._definition import Definition
from ._laws import ChainLaw, Laws
from ._listing import full_matrix
from ._model import Values
from ._reading import SeveralClassesError, describe, describe_many, several_classes
from ._simulation import SamplePath, simulate
from ._solvers import METHODS, Stability, limit_law, same_law, stability_of, stationary_law
from ._sums import warn_if_inaccurate
from ._time import (
    PassageSteps,
    PassageTime,
    Schedule,
    ScheduledChain,
    Start,
    periodic_laws,
    scheduled_laws,
    scheduled_passage,
    scheduled_totals,
)
from ._waiting import Line, scheduled_wait, wait_in_part, waiting_time


class Chain(Definition):
    """A Markov chain, given by one function that lists the moves out of a state.

    Nothing else is declared. The library finds the boundaries and the unbounded coordinates by itself, and
    ``print(chain)`` tells what it has found.

    Parameters
    ----------
    moves
        A function with one parameter for each coordinate of the state. It yields or returns (next state, rate) pairs,
        or returns a dict of them. Rates to one state add up, and a move of rate zero is ignored. A third item after the
        rate names the move's event; it may be a tuple of names. A `Clock` may stand for a rate.
    start
        A state, a law with the same coordinates, a dict of states and their probabilities, or, for one coordinate, a
        frozen discrete distribution of `scipy.stats`. The chain consists of the states that can be reached from it.
        Each coordinate is an integer or a hashable label.
    time
        ``"continuous"`` or ``"discrete"``. In discrete time the rates are probabilities, and with the remaining
        probability the chain stays where it is.
    signed
        The names of the coordinates that may fall without bound. Any other that does so is refused, since that usually
        means that a guard at zero is missing.
    parameters
        Values for the keyword-only parameters of ``moves``, in place of their defaults.

    Attributes
    ----------
    start
        The first state as a tuple, or the first law.
    time
        ``"continuous"`` or ``"discrete"``.

    Raises
    ------
    InvalidInputError
        If ``start`` or ``parameters`` does not fit ``moves``. A wrong move is reported later, by the first question
        that meets it.

    Examples
    --------
    >>> from randomwalk import Chain
    >>> chain = Chain(lambda jobs: {jobs + 1: 1, jobs - 1: 2 * (jobs > 0)}, start=0)
    >>> round(chain.stationary().mean("jobs"), 12)
    1.0
    """

    def replace(self, /, **parameters: Any) -> "Chain":
        """Return the same model with other values of some parameters.

        Parameters
        ----------
        **parameters
            New values for keyword-only parameters of ``moves``. The others keep their values.

        Returns
        -------
        Chain
            A new chain with the same start.

        Raises
        ------
        InvalidInputError
            If the model has no parameter of that name.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> chain = Chain(lambda jobs, *, load=0.5: {jobs + 1: load, jobs - 1: jobs > 0}, start=0)
        >>> round(chain.replace(load=0.9).stationary().mean("jobs"), 9)
        9.0
        """
        return self._like(self.start, parameters)

    def _like(self, start: Values | ChainLaw, parameters: Mapping[str, Any]) -> "Chain":
        """The same model from another start, or with other parameters. Its outer variables stay as they were bound."""
        self._moves.require_unchanged()
        chain = object.__new__(Chain)
        chain._make(self._bound, start, self.time, self._moves.signed, {**self._values, **parameters}, {}, self._moves)
        chain._moves.names = (*self.names, *chain._moves.names[len(self.names) :])
        vars(chain).update(_given=self._given, _outer=self._outer)
        return chain

    @cached_property
    def _model(self) -> "Chain":
        """The chain that its laws keep. It starts from a state, or else each law would keep all those before it."""
        if not isinstance(self.start, ChainLaw):
            return self
        return self._like(self._first, {})

    @property
    def events(self) -> tuple[str, ...]:
        """The names that the moves give to their events, sorted."""
        with self._lock:
            return self._events.all()

    @property
    def counters(self) -> tuple[str, ...]:
        """The names of the coordinates that can grow without bound."""
        with self._lock:
            axes = {axis for generator in self._generators() for axis in generator.counters}
            axes |= {*self._problem.many.counters()} if self._has_many_queues else set()
        return tuple(self.names[axis] for axis in sorted(axes))

    def stability(self) -> Stability:
        """Tell whether the chain has a stationary law, from its drifts far from the origin.

        Returns
        -------
        Stability
            The class of the chain and the reason for it. It is true if the chain is positive recurrent.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> chain = Chain(lambda jobs: {jobs + 1: 1, jobs - 1: 2 * (jobs > 0)}, start=0)
        >>> chain.stability().kind
        'positive recurrent'
        """
        with self._lock:
            if self._has_many_queues:
                return stability_of(self._problem)
            found = [problem.stability for problem in (self._problem, *self._others)]
        return min(found, key=lambda stability: (bool(stability), stability.kind == "undecided"))

    def stationary(
        self, *, tol: float = 1e-6, method: str = "auto", callback: Callable[[Progress], object] | None = None
    ) -> ChainLaw:
        """Compute the stationary law: the share of time that the chain spends in each state in the long run.

        Parameters
        ----------
        tol
            The largest estimated relative error that passes without a word. Means that miss it raise an error, and a
            tail, quantile or expectation that does comes with an `AccuracyWarning`. While it is cheap, the solve goes
            on towards 1e-10.
        method
            ``"auto"`` takes the cheapest method that fits, and the law's ``method`` says which. The others are
            ``"finite"``, ``"iterative"``, ``"qbd"``, ``"compensation"``, ``"kernel"``, ``"cr"``, ``"modes"``,
            ``"cut"``, ``"tensor"`` and ``"simulation"``. The last is never chosen by itself, and needs a ``tol`` near
            0.01.
        callback
            Receives a `Progress` at each step of a long solve. Only the last has an ``iterate``: the law.

        Returns
        -------
        ChainLaw

        Raises
        ------
        UnstableError
            If the chain has no stationary law, as when a queue is overloaded.
        ConvergenceError
            If the means cannot be found within ``tol``. The message names a tolerance that can be met, if it knows one.
        NotApplicableError
            If the method does not fit the chain.
        TooLargeError
            If the chain is past the size limit of every method that fits.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> chain = Chain(lambda jobs: {jobs + 1: 1, jobs - 1: 2 * (jobs > 0)}, start=0)
        >>> law = chain.stationary()
        >>> print(law.method, f"{law.pmf(3):.6f}")
        qbd 0.062500
        """
        check_choice(method, "method", ("auto", *METHODS))
        budget = Budget(as_tolerance(tol))
        with self._lock, reporting(callback):
            self._moves.require_unchanged()
            law = stationary_law(self._problem, method, budget)._of(self._model)
            for other in self._others:
                if not same_law(law, stationary_law(other, "auto", budget)):
                    raise several_classes(self._moves, *(p.generator.search.start for p in (self._problem, other)))
            report(law.residual, law)
        return law

    def to_matrix(self) -> tuple[Any, list[Values]]:
        """Return the generator of a finite chain, or its transition matrix in discrete time.

        Returns
        -------
        matrix : scipy.sparse.csr_array
            The rate or probability from the state of each row to the state of each column.
        states : list of tuple
            The states, in the order of the rows. With clocks, a state is listed once for each of their phases.

        Raises
        ------
        NotApplicableError
            If a coordinate can grow without bound.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> matrix, states = Chain(lambda up: {not up: 1 if up else 3}, start=True).to_matrix()
        >>> print(matrix.toarray().tolist(), states)
        [[-1.0, 1.0], [3.0, -3.0]] [(True,), (False,)]
        """
        with self._lock:
            if counters := self.counters:
                raise NotApplicableError(
                    f"only a finite chain has a matrix, but {' and '.join(counters)} can grow without bound; give "
                    "each a capacity"
                )
            self._moves.require_unchanged()
            matrix, states = full_matrix(self._moves, self._starts[0].listed)
        return matrix, [state[:-1] for state in states] if self._outline else states

    def transient(
        self,
        t: ArrayLike,
        *,
        schedule: Mapping[str, Any] | None = None,
        tol: float = 1e-6,
        callback: Callable[[Progress], object] | None = None,
    ) -> Any:
        """Return the law of the state at the time ``t``, whether or not the chain is stable.

        Parameters
        ----------
        t
            A time, or an array of times, which share the work. In discrete time it counts steps. At ``np.inf`` the
            result is the stationary law; if there are several closed classes, each is weighted by the chance of ending
            there.
        schedule
            Parameters that change with time, by name. Each is a function of time, or a dict or pandas Series from times
            to the values that hold from then on. Before the first of those times, the chain's own value holds.
        tol
            The largest estimated relative error that is accepted without a warning.
        callback
            A function that receives a `Progress` at each step of a long computation.

        Returns
        -------
        ChainLaw or Laws
            The law at one time, or the laws at an array of times.

        Raises
        ------
        InvalidInputError
            If a time is negative or NaN, or the schedule names an unknown parameter.
        TooLargeError
            If following the chain that far takes too many states or operations.
        ConvergenceError
            If the means miss ``tol``.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> chain = Chain(lambda up: {not up: 1}, start=True)
        >>> chain.transient([0, 1]).mean("up").round(6).tolist()
        [1.0, 0.567668]
        """
        times, tol = self._times(t), as_tolerance(tol)
        distinct, where = np.unique(times.ravel() if times.size else [0.0], return_inverse=True)
        finite, own = distinct[distinct < np.inf], self._under(schedule)
        has_limit, last = len(finite) < len(distinct), own.schedule.last
        if has_limit and last == np.inf:
            raise InvalidInputError("t must be finite if the schedule has a function; if it repeats, use periodic")
        with self._lock, reporting(callback):
            needed = np.union1d(finite, [last] * bool(has_limit and schedule is not None))
            found = scheduled_laws(own, self._starts_under(own), needed, tol) if len(needed) else []
        laws = [found[k] for k in needed.searchsorted(finite)]
        if has_limit:
            final = self
            if schedule is not None:
                (law,) = self._at_times([found[needed.searchsorted(last)]], np.array([last]), own.schedule)
                final = self._like(law, own.schedule.at(last))
            laws.append(final._limit(tol, callback))
        laws = self._at_times(
            laws, np.where(distinct < np.inf, distinct, last), None if schedule is None else own.schedule
        )
        return Laws([laws[k] for k in where[: times.size]], times.shape, laws[0], times) if times.ndim else laws[0]

    def periodic(
        self,
        period: float,
        t: ArrayLike = 0,
        *,
        schedule: Mapping[str, Any],
        tol: float = 1e-6,
        callback: Callable[[Progress], object] | None = None,
    ) -> Any:
        """Return the long-run law at the time ``t`` within a period, under a schedule that repeats.

        Parameters
        ----------
        period
            The length of one period. The schedule is read from 0 to this time.
        t
            A time within the period, or an array of them.
        schedule, tol, callback
            As for `transient`.

        Returns
        -------
        ChainLaw or Laws
            The law at one time, or the laws at an array of times.

        Raises
        ------
        UnstableError
            If the chain is overloaded on average over a period.
        ConvergenceError
            If the law does not become periodic to within ``tol``.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> chain = Chain(lambda calls, *, arrival=0: {calls + 1: arrival, calls - 1: calls}, start=0)
        >>> chain.periodic(2, t=[0, 1], schedule={"arrival": {0: 10, 1: 0}}).mean("calls").round(6).tolist()
        [2.689414, 7.310586]
        """
        length, times, tol, own = (
            self._times(period, "period"),
            self._times(t),
            as_tolerance(tol),
            self._under(schedule),
        )
        if length.ndim or not 0 < length < np.inf or (times == np.inf).any():
            raise InvalidInputError(
                f"period must be one positive number and t must be finite, but period is {period!r:.80}"
            )
        distinct, where = np.unique(times.ravel() % length if times.size else [0.0], return_inverse=True)
        repeating = own.schedule.repeating(float(length))
        with self._lock, reporting(callback):
            laws = self._at_times(
                periodic_laws(own, self._starts_under(own), float(length), distinct, tol), distinct, repeating
            )
        return Laws([laws[k] for k in where[: times.size]], times.shape, laws[0], times) if times.ndim else laws[0]

    def _starts_under(self, chain: ScheduledChain) -> list[Start]:
        """The start, with the times running that the schedule's first values call for."""
        values = chain.schedule.at(0.0)
        return (self._like(self.start, values) if values and self._outline else self)._starts

    def _at_times(self, laws: list[ChainLaw], times: Array, schedule: Schedule | None) -> list[ChainLaw]:
        """The laws, each knowing the events and the parameters of its time."""
        if schedule is None:
            return [law._of(self._model) for law in laws]
        chains = [self._like(self._model.start, schedule.at(t)) for t in times.tolist()]
        for chain, t in zip(chains, times.tolist(), strict=True):
            vars(chain).update(_schedule=schedule.since(t))
        return [law._of(chain) for law, chain in zip(laws, chains, strict=True)]

    def _limit(self, tol: float, callback: Callable[[Progress], object] | None) -> ChainLaw:
        try:
            return self.stationary(tol=tol, callback=callback)
        except SeveralClassesError:
            with self._lock, reporting(callback):
                first = self._starts[0]
                return limit_law(self._moves, first.listed, first.missing, Budget(tol))

    def passage_time(
        self, until: Callable[..., Any], *, schedule: Mapping[str, Any] | None = None, tol: float = 1e-6
    ) -> PassageTime | PassageSteps:
        """Return the law of the time until a condition on the state first holds.

        If it may never hold, ``cdf(np.inf)`` is below 1 and the mean is infinite. Values are computed when you ask for
        them, so errors and warnings come then too.

        Parameters
        ----------
        until
            A function of the coordinates that is true in the target states.
        schedule
            Parameters that change with time, as for `transient`.
        tol
            A value whose estimated relative error is larger comes with an `AccuracyWarning`.

        Returns
        -------
        PassageTime or PassageSteps
            A distribution with the methods of `scipy.stats`. In discrete time it is that of the number of steps.

        Raises
        ------
        InvalidInputError
            If ``until`` is not a function of the chain's coordinates.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> chain = Chain(lambda jobs: {jobs + 1: 1, jobs - 1: 2 * (jobs > 0)}, start=1)
        >>> round(chain.passage_time(until=lambda jobs: jobs == 0).mean(), 9)
        1.0
        """
        tol = as_tolerance(tol)
        with self._lock:
            if until is None:
                raise InvalidInputError("until must be a function of the state, not None")
            return scheduled_passage(own := self._under(schedule, until), self._starts_under(own), tol)

    def accumulated(
        self,
        what: Any,
        t: ArrayLike | None = None,
        *,
        until: Callable[..., Any] | None = None,
        schedule: Mapping[str, Any] | None = None,
        tol: float = 1e-6,
    ) -> Any:
        """Return the expected count of some events, or the expected total of a cost, from the start on.

        Parameters
        ----------
        what
            The name of an event, several names, or a function of the state that gives a cost per unit of time.
        t
            The time at which to stop, or an array of times. In discrete time the sum is over the steps 0 to t - 1.
        until
            A condition on the state at which to stop, if it holds before ``t``. The event that makes it hold counts.
        schedule
            Parameters that change with time, as for `transient`.
        tol
            A value whose estimated relative error is larger comes with an `AccuracyWarning`.

        Returns
        -------
        float or numpy.ndarray
            The expected total, in the shape of ``t``.

        Raises
        ------
        InvalidInputError
            If neither a finite ``t`` nor ``until`` is given, or no move has the name.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> chain = Chain(lambda jobs: [(jobs + 1, 1, "arrival"), (jobs - 1, 2 * (jobs > 0), "done")], start=1)
        >>> print(chain.accumulated("arrival", t=[1, 8]).round(9))
        [1. 8.]
        >>> print(f"{chain.accumulated('done', until=lambda jobs: jobs == 0):.6f}")
        2.000000
        """
        times, tol = self._times(np.inf if t is None else t), as_tolerance(tol)
        if until is None and (times == np.inf).any():
            raise InvalidInputError("accumulated needs a finite t, or a condition to stop at as until")
        distinct, where = np.unique(times.ravel() if times.size else [0.0], return_inverse=True)
        with self._lock:
            own = self._under(schedule, until, what if callable(what) else self._events.select(what, "what"))
            found = warn_if_inaccurate(
                scheduled_totals(own, self._starts_under(own), distinct, tol), "the accumulated value", tol
            )
        return (found.plain()[0] + 0.0)[where[: times.size]].reshape(times.shape)[()]

    @single_thread
    def _waiting_time(
        self, law: ChainLaw, line: Any, join: Any, abandon: Any, order: str, servers: int, tol: float
    ) -> PassageTime | PassageSteps:
        tol = as_tolerance(tol)
        start = self._moves.drawn(self._first, np.random.default_rng(0)) if law._is_large else self._starts[0].likely[0]
        with self._lock:
            self._moves.require_unchanged()
            events = (
                self._events.select(join, "join"),
                self._events.select(() if abandon is None else abandon, "abandon"),
            )
        line = Line(self._moves, start, line, *events, order, servers)
        if self._outline:
            self._outline.warn_if_ages_matter(line, on_path=law._is_large)
        if law._is_large:
            return wait_in_part(law, line, self._problem.many, tol)
        if self._schedule is not None and self._schedule.last:
            return scheduled_wait(law, line, self._schedule, tol)
        return waiting_time(law, line, tol)

    def simulate(self, t: float, rng: Any = None, *, schedule: Mapping[str, Any] | None = None) -> SamplePath:
        """Draw one random path of the chain. No solver is used, so it is an independent check of a model.

        Parameters
        ----------
        t
            The time at which the path ends.
        rng
            A seed, a `numpy.random.Generator`, or None for a new path at each call.
        schedule
            Parameters that change with time, as for `transient`.

        Returns
        -------
        SamplePath
            The times, states and events of the moves.

        Raises
        ------
        TooLargeError
            If the path would have more than ten million moves.

        Examples
        --------
        >>> from randomwalk import Chain
        >>> Chain(lambda heads: {heads + 1: 1}, 0, "discrete").simulate(t=3, rng=0).states
        [(0,), (1,), (2,), (3,)]
        """
        end, rng = self._times(t), as_rng(rng)
        if end.ndim:
            raise InvalidInputError("t must be one time, at which the path ends")
        self._moves.require_unchanged()
        own = Schedule({} if schedule is None else schedule, self._moves)
        if end == np.inf == own.last:
            raise InvalidInputError("t must be finite if the schedule has a function")
        return simulate(self._moves, own, self._listed_start, float(end), rng)

    def __repr__(self) -> str:
        return f"<Chain of ({', '.join(self.names)}) from {self.start!a}>"

    def __str__(self) -> str:
        with self._lock:
            if self._has_many_queues:
                return describe_many(self._problem.many)
            return str(self._outline) if self._outline else describe(self._problem.generator)
