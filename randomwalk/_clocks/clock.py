"""What users write in place of a rate: a clock, or so many runs of one times a probability."""

import numbers
import uuid
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import cached_property

from .._tracing import Batch, value_of
from .arrivals import MAP
from .phase_type import PhaseType
from .phases import ManyTimes, OneTime, Phases

UNKNOWN = (
    "a Clock stands for a rate only in the moves of a Chain in continuous time, which must see it when it is made. "
    "Make each Clock once, outside the function, and keep it in a variable or pass it in parameters"
)


class _Rate:
    """Something that stands where a rate would."""

    #: NumPy's numbers then leave a product to this class.
    __array_ufunc__ = None

    def _running(self) -> "Running":
        raise NotImplementedError

    def __mul__(self, factor: Any) -> "Running":
        if not isinstance(factor, numbers.Real | np.bool_):
            return NotImplemented
        own = self._running()
        return Running(own.clock, own.count, own.factor * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Running":
        return self * (1 / divisor)

    def __add__(self, other: Any) -> NoReturn:
        raise TypeError("a Clock cannot be added to a rate or to another clock; yield a move for each of them")

    __radd__ = __add__

    def __float__(self) -> NoReturn:
        raise InvalidInputError(UNKNOWN)


@dataclass(frozen=True, eq=False, repr=False)
class Running(_Rate):
    """A move that happens, with the probability ``factor``, when one of ``count`` times of a clock ends."""

    clock: "Clock"
    count: Any
    factor: Any = 1

    def _running(self) -> "Running":
        return self

    def __repr__(self) -> str:
        return f"{self.factor!r} * {self.clock!r}.running({self.count!r})"


@dataclass(frozen=True, init=False, repr=False)
class Clock(_Rate):
    """A time that is not exponential, or a stream of arrivals, to use in place of a rate in a `Chain`.

    The move happens when the clock rings. A factor, as in ``0.9 * clock``, is the probability that this move follows
    the ring; the factors of one clock in one state must add up to one. In a state where no move has the clock, it does
    not run.

    Parameters
    ----------
    time
        A `PhaseType` or a `MAP`. The clock of a `MAP` runs at most once at a time, and keeps its phase while it is
        stopped.
    resume
        If true, at most one time runs, and an interrupted time goes on where it stopped. Otherwise an interrupted time
        is dropped.

    Raises
    ------
    InvalidInputError
        If ``time`` is neither a `PhaseType` nor a `MAP`.

    Examples
    --------
    >>> from randomwalk import Chain, Clock, PhaseType
    >>> service = Clock(PhaseType.erlang(4, mean=1))
    >>> def moves(jobs):
    ...     yield jobs + 1, 0.8
    ...     yield jobs - 1, service.running(min(jobs, 1))
    >>> round(Chain(moves, start=0).stationary().mean("jobs"), 9)
    2.8
    """

    _time: PhaseType | MAP = field(compare=False)
    _resume: bool = field(compare=False)
    #: Two clocks of one law are two clocks, but a copy in another process is the same one. No result depends on this.
    _identity: int

    def __init__(self, time: PhaseType | MAP, resume: bool = False) -> None:
        if not isinstance(time, PhaseType | MAP):
            raise InvalidInputError(
                f"time must be a PhaseType or a MAP, not {time!r:.80}; make one with PhaseType.fit, from_moments or "
                "erlang"
            )
        if not isinstance(resume, bool | np.bool_):
            raise InvalidInputError(f"resume must be True or False, not {resume!r:.80}")
        vars(self).update(_time=time, _resume=bool(resume), _identity=uuid.uuid4().int)

    def __repr__(self) -> str:
        return f"Clock({self._time!r}{', resume=True' * self._resume})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_time", "_resume", "_identity")}

    @cached_property
    def _phases(self) -> Phases:
        if isinstance(time := self._time, MAP):
            return OneTime(time._law, time.gap._rates, time.arrivals, time.rate, renews=False)
        if self._resume:
            return OneTime(time.initial, time._rates, time._exits[:, None], 1 / time.mean(), renews=True)
        return ManyTimes(time.initial, time._rates, time._exits, 1 / time.mean())

    def _running(self) -> Running:
        return Running(self, 1)

    def running(self, count: Any) -> Running:
        """Run several of these times at once, such as one for each busy server.

        When the number rises, new times start. A time that has rung is used up. If too many are left, some are dropped
        at random.

        Parameters
        ----------
        count
            The number of times that run in this state, from 0 up.

        Returns
        -------
        Running
            What to yield in place of a rate. It may be multiplied by a probability.

        Raises
        ------
        InvalidInputError
            If ``count`` is not a whole number, or is above 1 for a `MAP` or a clock that resumes.
        """
        if type(count) is not Batch:
            self._whole(value_of(count))
        return Running(self, count)

    def _whole(self, count: Any) -> Any:
        """A number of times that run, as an integer. One that is traced, or a batch, stays so."""
        own = value_of(count)
        is_number = type(own) is int or isinstance(own, numbers.Real | np.bool_)
        if not (is_number and own >= 0 and (own.__class__ is int or own % 1 == 0)):
            raise InvalidInputError(f"the number of times that run must be a whole number from 0 up, not {own!r:.80}")
        if isinstance(self._phases, OneTime) and own > 1:
            kind = "of a MAP" if isinstance(self._time, MAP) else "that resumes"
            raise InvalidInputError(f"a clock {kind} runs once at most, not {own} times; make one Clock for each")
        return count if count.__class__ is int and isinstance(self._phases, ManyTimes) else int(count)
