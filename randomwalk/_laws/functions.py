"""A user's function of the state, and its mean: in closed form if tracing shows polynomial pieces, else on a window."""

import cmath
import dis
import itertools
import math
import numbers
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from types import GeneratorType
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError, QToeplitzError
from qtoeplitz._base import Array
from qtoeplitz._inputs import as_array

from .._calls import Coding, check_function, shown, values_on
from .._listing import Decoded, ListedFrame
from .._marginals import Counter, extent
from .._model import Frame, Values
from .._sums import Estimate, Piece, Source
from .._tracing import Polynomial, Trace, Traced, branches, settle_hashes, value_of
from .expectation import expectation
from .listed import coded, far_states, in_every_phase

#: A sum in closed form that misses this is summed again on a window, if that holds no more states than this.
_SHARP, _SMALL_WINDOW = 1e-11, 10**5
#: The values of each counter at which a function is tried on both kinds of truth value.
TRIED = (0, 1, 7, 10**4)


class StateFunction:
    """A function of the state, which is called with plain numbers."""

    #: What a comparison of traced numbers gives.
    truth: Callable[[bool], Any] = bool

    def __init__(self, f: Callable[..., Any], frame: Frame, source: Source) -> None:
        self.f, self.frame, self.source = f, frame, source
        #: What one point of a window costs, in states of a function that takes arrays.
        self.cost = 8 * len(frame.phases)

    def check(self, what: str = "f") -> None:
        """Refuse, or warn of, a function that can hardly mean what it says."""
        f, frame = self.f, self.frame
        check_function(f, frame.names, what)
        if negates(f):
            phases = range(0, len(frame.phases), 1 + len(frame.phases) // 200)
            states = (frame.state(k, tuple(rest)) for k, *rest in itertools.product(phases, *[TRIED] * len(frame.axes)))
            if found := disagreement(f, states):
                state = found[0][: len(shown(frame.names))]
                raise InvalidInputError(
                    f"a chain's law calls f on plain numbers, where ~True is -2: at {state!a} it gives {found[1]}; "
                    "write 'not' for ~"
                )

    def plain(self, *state: Any) -> Any:
        """The value at one state."""
        try:
            return self.f(*state)
        except Exception as error:
            error.add_note(f"This was raised at the state {dict(zip(shown(self.frame.names), state, strict=False))!a}.")
            raise

    def holds(self, *state: Any) -> int:
        """1 if the function, a condition, holds at a state, and else 0."""
        if (answer := self.f(*state)) is None or type(answer) in (tuple, list, GeneratorType):
            raise InvalidInputError(f"the condition must give True or False, not {answer!a:.80}")
        return 1 if answer else 0

    def values(self, states: Decoded, labels: bool = False) -> Array:
        """The values at some states: numbers, unless they may be ``labels``."""
        values = values_on(self.f, self.plain, states.coding, states.rows)
        if labels:
            return values
        if (array := as_array(values.tolist() if values.dtype.kind == "O" else values, "the result of f")).ndim != 1:
            raise InvalidInputError(
                f"f must give one number for each state, but its result has shape {array.shape[1:]}"
            )
        return array

    def terms(self, counters: list[Array]) -> tuple[Array, Array, Array]:
        """The values at these counters in every phase, the probabilities there, and the errors of those."""
        frame, coding = self.frame, Coding(self.frame.names)
        phases, counters = in_every_phase(frame, counters)
        if not len(phases):
            return np.zeros(0), np.zeros(0), np.zeros(0)
        probabilities, errors = self.source.entries(phases, counters, True).plain()
        seen = probabilities != 0
        states = Decoded(coding, coded(frame, coding, phases[seen], [k[seen] for k in counters]))
        return self.values(states), probabilities[seen].clip(0), errors[seen]

    def pieces(self) -> list[Piece] | None:
        """The function on the domain of each phase, or None if it is not known to be a polynomial on each piece."""
        frame, pieces, count = self.frame, [], len(self.frame.axes)

        def call(phase: int, trace: Trace, point: tuple[int, ...]) -> Polynomial | None:
            trace.truth = self.truth
            with np.errstate(all="ignore"):
                result = self.f(*frame.state(phase, tuple(map(trace.variable, range(count), point))))
            result = result.item() if isinstance(result, np.ndarray | np.generic) else result
            settle_hashes(trace, None, [])
            value = value_of(result)
            if not (isinstance(value, numbers.Real) and math.isclose(value, self.plain(*frame.state(phase, point)))):
                return None
            return result.terms if type(result) is Traced else {trace.one: value} if math.isfinite(value) else None

        for phase, domain in enumerate(frame.domains):
            for region, _, polynomial, pinned in branches(partial(call, phase), domain, count):
                if pinned or polynomial is None:
                    return None
                pieces.append(Piece(phase, region, {powers: c for powers, c in polynomial.items() if c}))
        return pieces

    def expectation(self) -> tuple[Estimate, Array]:
        """The mean, and the mean of the modulus or a lower bound on it."""
        frame, source, found = self.frame, self.source, None
        if isinstance(frame, ListedFrame):
            values = self.values(frame.phases)
            if source.edges and not values.any() and (not source.is_sharp or self.far_values().any()):
                return Estimate.one(0.0, source.unseen()), np.zeros(1)
            return source.sums([], 1.0 * values), source.sums([], np.abs(values)).plain()[0]
        by_window = partial(expectation, self.terms, partial(extent, frame, source), source.resolution, self.cost)
        if (pieces := self.pieces()) is not None:
            with suppress(QToeplitzError):
                found = self._integral(pieces)
        if found is None:
            return by_window()
        if (error := found[0].beside(found[1]).relative_error()[0]) > _SHARP:
            counters = (Counter(source.before_events(), k, frame) for k in range(len(frame.axes)))
            size = self.cost * math.prod(30 * (1 + counter.moment(1).plain()[0][0]) for counter in counters)
            if error > source.tol or (source.resolution < 1e-100 and size <= _SMALL_WINDOW):
                with suppress(QToeplitzError):
                    found = min(found, by_window(), key=lambda pair: pair[0].beside(pair[1]).log_error()[0])
        return found

    def far_values(self) -> Array:
        """The values at some states beyond a list, as far as they are real numbers."""
        found = [np.zeros(0)]
        if isinstance(frame := self.frame, ListedFrame):
            for rows in np.array_split(far := far_states(frame, self.source), 1 + len(far) // 2000):
                with suppress(Exception), np.errstate(all="ignore"):  # the states may be out of reach
                    values = self.values(Decoded(frame.phases.coding, rows))
                    found.append(np.abs(values) if values.dtype.kind == "c" else values)
        return np.concatenate(found)

    def _integral(self, pieces: list[Piece]) -> tuple[Estimate, Array]:
        if all(c > 0 for piece in pieces for c in piece.polynomial.values()):
            return (found := self.source.integrals([pieces])), found.plain()[0].clip(0)
        moduli = [piece._replace(polynomial={p: abs(c) for p, c in piece.polynomial.items()}) for piece in pieces]
        size = self.source.integrals([moduli]).plain()[0]
        return self.source.integrals([pieces], math.log(1e-12 * size[0] + 1e-300)), size


def negates(f: Callable[..., Any]) -> bool:
    """Whether a function has the operator ``~``, and so was written for arrays."""
    code = getattr(getattr(f, "func", f), "__code__", None)
    return code is not None and dis.opmap["UNARY_INVERT"] in code.co_code[::2]


def disagreement(f: Callable[..., Any], states: Iterable[Values]) -> tuple[Values, Any, Any] | None:
    """A state at which f takes truth values otherwise in Python than in NumPy, with its value in each.

    ``True + True`` is 2 in the one and True in the other, and ``~True`` is -2 and False.
    """
    with np.errstate(all="ignore"):
        for state in states:
            with suppress(Exception):  # the state may be out of reach
                plain, other = f(*state), f(*(np.float64(x) if type(x) is int else x for x in state))
                if cmath.isfinite(other) and not cmath.isclose(plain, other):
                    return state, plain, other.item()
    return None
