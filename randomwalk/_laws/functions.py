"""A user's function of the state as polynomials on pieces, where tracing shows that it is one."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._structure import Frame
from .._tracing import Polynomial, Region, Trace, Traced, branches, settle_hashes, value_of
from .source import Piece

#: A function with more pieces than this in one phase is summed state by state.
_MAX_PIECES = 400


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
