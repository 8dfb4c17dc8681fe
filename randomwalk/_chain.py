"""The chain that users hold."""

from collections.abc import Callable, Iterable
from threading import RLock
from types import FunctionType
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz import InvalidInputError, NotApplicableError, Progress, TooLargeError
from qtoeplitz._base import cached_property
from qtoeplitz._inputs import as_points, as_tolerance, check_choice

from ._budget import Budget, report, reporting
from ._calls import MoveFunction, as_state, bound_now, outer_values
from ._laws import ChainLaw, Laws, given_law, position_of
from ._listing import full_matrix
from ._model import Values
from ._reading import Generator, SeveralClassesError, describe, several_classes
from ._solvers import METHODS, Problem, Stability, limit_law, other_problems, same_law, stationary_law
from ._time import PassageSteps, PassageTime, Start, passage_time, start_of, transient_laws

#: The most times of one call of `Chain.transient`.
_MAX_TIMES = 10**5


class Chain:
    """A Markov chain, from one plain function that tells its moves.

    Parameters
    ----------
    moves
        Takes the coordinates of a state, which its parameters name. It yields or returns (next state, rate)
        pairs, or returns a dict of them. Rates to one state add up, and a move of rate zero is no move.
    start
        A state, a law with the same coordinates, a dict of states and their probabilities, or, for one coordinate,
        a discrete distribution of `scipy.stats`. The chain is what can be reached from it. Each coordinate is an
        integer or a hashable label.
    time
        With ``"discrete"`` the rates are probabilities, and what they leave of 1 stays put.
    signed
        The names of the counters that may fall without bound. For any other that is refused, as a guard is missing.

    Nothing else is declared: ``print(chain)`` tells what tracing the function has found.

    Examples
    --------
    >>> from randomwalk import Chain
    >>> chain = Chain(lambda jobs: {jobs + 1: 1, jobs - 1: 2 * (jobs > 0)}, start=0)
    >>> round(chain.stationary().mean("jobs"), 12)
    1.0
    """

    start: Values | ChainLaw
    time: str
    _moves: MoveFunction
    _given: Callable[..., Any]
    _outer: dict[str, Any]
    _lock: Any

    def __init__(
        self, moves: Callable[..., Any], start: Any, time: str = "continuous", *, signed: str | Iterable[str] = ()
    ) -> None:
        self._make(moves, start, time, signed, {})

    def _make(self, moves: Callable[..., Any], start: Any, time: str, signed: Any, outer: dict[str, Any]) -> None:
        check_choice(time, "time", ("continuous", "discrete"))
        if isinstance(start, Laws):
            raise InvalidInputError("start must be the law at one time; pick one, as with laws[-1]")
        first = start if isinstance(start, ChainLaw) else given_law(start, moves) or as_state(start)
        count = len(first.names if isinstance(first, ChainLaw) else first)
        own = MoveFunction(bound_now(moves, outer), count, time == "discrete")
        if isinstance(first, ChainLaw) and own.names != first.names:
            if set(own.names) == set(first.names):
                raise InvalidInputError(
                    f"moves takes ({', '.join(own.names)}), but the law at the start has ({', '.join(first.names)}); "
                    "give the coordinates in the same order"
                )
            own.names = first.names if own.names == tuple(f"x{k}" for k in range(own.count)) else own.names
        signed = signed if isinstance(signed, Iterable) and not isinstance(signed, str) else [signed]
        own.signed = tuple(sorted({position_of(own.names, name) for name in signed}))
        if not isinstance(first, ChainLaw):
            own.remember(first)
        # Only the function itself pickles by its name. One that has none is pickled by value, if at all.
        given = own.function if "<" in getattr(moves, "__qualname__", "") and type(moves) is FunctionType else moves
        vars(self).update(start=first, time=time, _moves=own, _given=given, _outer=outer, _lock=RLock())

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a chain is immutable; cannot set {name!r}")

    def __reduce__(self) -> tuple[Any, ...]:
        self._moves.require_unchanged()
        parts = self._given, self.start, self.time, self._moves.signed, outer_values(self._outer)
        return object.__new__, (type(self),), parts

    def __setstate__(self, parts: tuple[Any, ...]) -> None:
        self._make(*parts)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coordinates."""
        return self._moves.names

    @cached_property
    def _problem(self) -> Problem:
        return Problem(Generator.of_function(self._moves, self._starts[0].likely[0]))

    @cached_property
    def _others(self) -> list[Problem]:
        """A law may start in parts of the chain that its likeliest state never reaches."""
        return other_problems(self._problem, self._starts[0].sample) if isinstance(self.start, ChainLaw) else []

    @cached_property
    def _starts(self) -> list[Start]:
        starts = start_of(self.start)
        if isinstance(self.start, ChainLaw):
            self._moves.remember(starts[0].likely[0])
        else:
            self._moves.warn_of_slips(self.start)
        return starts

    @property
    def counters(self) -> tuple[str, ...]:
        """The names of the coordinates that have no bound."""
        with self._lock:
            axes = {axis for problem in (self._problem, *self._others) for axis in problem.generator.counters}
        return tuple(self.names[axis] for axis in sorted(axes))

    def stability(self) -> Stability:
        """Classify the chain from its drifts, as positive recurrent, null recurrent, transient or undecided.

        >>> from randomwalk import Chain
        >>> chain = Chain(lambda jobs: {jobs + 1: 1, jobs - 1: 2 * (jobs > 0)}, start=0)
        >>> chain.stability().kind
        'positive recurrent'
        """
        with self._lock:
            found = [problem.stability for problem in (self._problem, *self._others)]
        return min(found, key=lambda stability: (bool(stability), stability.kind == "undecided"))

    def stationary(
        self, *, tol: float = 1e-6, method: str = "auto", callback: Callable[[Progress], object] | None = None
    ) -> ChainLaw:
        """Return the stationary law, by the cheapest method that fits; the law's ``method`` says which.

        ``method`` may name one instead. If that does not fit the chain, ``NotApplicableError`` tells why.

        It aims at a relative error of 1e-10. ``tol`` is the largest estimated relative error that passes without
        a word: means that miss it raise ``ConvergenceError``, and a tail, quantile or expectation that does comes
        with an `AccuracyWarning`. Raises ``UnstableError`` if there is no such law.

        ``callback`` receives a `Progress` at each step of a long solve. Only the last has an ``iterate``: the law.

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
            law = stationary_law(self._problem, method, budget)
            for other in self._others:
                if not same_law(law, stationary_law(other, "auto", budget)):
                    raise several_classes(self._moves, *(p.generator.search.start for p in (self._problem, other)))
            report(law.residual, law)
        return law

    def to_matrix(self) -> tuple[Any, list[Values]]:
        """Return a finite chain's generator, or its transition matrix, as a ``csr_array``, and its states in order.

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
            return full_matrix(self._moves, self._starts[0].listed)

    def transient(
        self, t: ArrayLike, *, tol: float = 1e-6, callback: Callable[[Progress], object] | None = None
    ) -> Any:
        """Return the law at time ``t``, whether or not the chain is stable. ``tol`` is as for `stationary`.

        Several times share the work, and add their axes in front of every result. At ``np.inf`` it is the stationary
        law; with several closed classes, their laws, each weighted by the chance of ending there.

        >>> from randomwalk import Chain
        >>> chain = Chain(lambda up: {not up: 1}, start=True)
        >>> chain.transient([0, 1]).mean("up").round(6).tolist()
        [1.0, 0.567668]
        """
        times, tol = as_points(t, "t"), as_tolerance(tol)
        if (times < 0).any():
            raise InvalidInputError(f"t must not be negative, but it is {times.min():g}")
        if self.time == "discrete" and (times != np.floor(times)).any():
            raise InvalidInputError(
                f"in discrete time t counts steps, but it is {times[times != np.floor(times)][0]:g}"
            )
        if times.size > _MAX_TIMES:
            raise TooLargeError(f"t has {times.size:,} times, and the limit is {_MAX_TIMES:,}")
        distinct, where = np.unique(times.ravel() if times.size else [0.0], return_inverse=True)
        finite = distinct[distinct < np.inf]
        with self._lock, reporting(callback):
            laws = transient_laws(self._moves, self._starts, finite, tol) if len(finite) else []
        laws += [self._limit(tol, callback)] if len(finite) < len(distinct) else []
        return Laws([laws[k] for k in where[: times.size]], times.shape, laws[0], times) if times.ndim else laws[0]

    def _limit(self, tol: float, callback: Callable[[Progress], object] | None) -> ChainLaw:
        try:
            return self.stationary(tol=tol, callback=callback)
        except SeveralClassesError:
            with self._lock, reporting(callback):
                first = self._starts[0]
                return limit_law(self._moves, first.listed, first.missing, Budget(tol))

    def passage_time(self, until: Callable[..., Any], *, tol: float = 1e-6) -> PassageTime | PassageSteps:
        """Return the law of the time until a condition on the state first holds; in discrete time, of the steps.

        It has the methods of a `scipy.stats` distribution. If the set may never be reached, ``cdf(np.inf)`` is
        below 1 and the mean is infinite. A value that misses ``tol`` comes with an `AccuracyWarning`.

        >>> from randomwalk import Chain
        >>> chain = Chain(lambda jobs: {jobs + 1: 1, jobs - 1: 2 * (jobs > 0)}, start=1)
        >>> round(chain.passage_time(until=lambda jobs: jobs == 0).mean(), 9)
        1.0
        """
        tol = as_tolerance(tol)
        with self._lock:
            return passage_time(self._moves, self._starts, bound_now(until, freeze=True), tol)

    def __repr__(self) -> str:
        return f"<Chain of ({', '.join(self.names)}) from {self.start!a}>"

    def __str__(self) -> str:
        with self._lock:
            return describe(self._problem.generator)
