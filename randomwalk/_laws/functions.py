"""A user's function of the state as polynomials on pieces, where tracing shows that it is one."""

import cmath
import dis
import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._structure import Frame, Values
from .._tracing import Polynomial, Region, Trace, Traced, branches, settle_hashes, value_of
from .source import Piece

#: A function with more pieces than this in one phase is summed state by state.
_MAX_PIECES = 400
#: The values of each counter at which a function is tried on both kinds of truth value.
TRIED = (0, 1, 7, 10**4)


def find_pieces(
    f: Callable[..., Any], plain: Callable[..., Any], frame: Frame, domains: Sequence[Region], on_arrays: bool
) -> list[Piece] | None:
    """The pieces of f on the domain of each phase, or None if it is not known to be a polynomial on each.

    Each trace is checked against ``plain``, the call with plain numbers. If that is a call ``on_arrays``,
    comparisons give NumPy's truth values, on which ``~`` and ``+`` mean what they mean on arrays.
    """
    pieces, count = [], len(frame.axes)
    for phase, domain in enumerate(domains):

        def call(trace: Trace, point: tuple[int, ...], phase: int = phase) -> Polynomial | None:
            trace.truth = np.bool_ if on_arrays else bool
            with np.errstate(all="ignore"):
                result = f(*frame.state(phase, tuple(map(trace.variable, range(count), point))))
            result = result.item() if isinstance(result, np.ndarray | np.generic) else result
            settle_hashes(trace, None, [])
            value = value_of(result)
            if not (isinstance(value, numbers.Real) and math.isclose(value, plain(*frame.state(phase, point)))):
                return None
            return result.terms if type(result) is Traced else {trace.one: value} if math.isfinite(value) else None

        for region, _, polynomial, pinned in branches(call, domain, count, _MAX_PIECES):
            if pinned or polynomial is None:
                return None
            pieces.append(Piece(phase, region, {powers: c for powers, c in polynomial.items() if c}))
    return pieces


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
