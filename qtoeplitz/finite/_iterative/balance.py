"""The stationary law of an irreducible sparse chain, with an estimate of the error in each entry."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..._base import EPS, Array
from ..._errors import NotApplicableError, TooLargeError, warn_inaccurate
from ..._resources import single_thread
from .._elimination import SMALLEST, sparse_law
from .costs import Costs, as_moves
from .iteration import Suffices, iterate
from .refinement import Refinement

#: Elimination is the most accurate way, so it is always taken if it costs under a tenth of a second.
_INSTANT = 1e8
#: It is also the last resort, unless the chain has so many moves that ordering them would take gigabytes.
_MAX_PLANNED_MOVES = 2**24
#: No way promises a smaller relative error, or a smaller absolute one.
FINEST, NEGLIGIBLE = 1e-13, 1e-220
#: An error within this factor of the aim is not worth a slower way.
_NEAR = 10
#: An iteration that may be ended early is expected to cost as much as one with this aim.
_LIKELY_AIM = 1e-3
#: The relative error of each entry that `stationary_vector` aims at, and that above which it warns.
_VECTOR_AIM, _VECTOR_TOL = 1e-12, 1e-6


class SparseLaw(NamedTuple):
    """A law, and an estimate from above of each entry's absolute error.

    The ``method`` is "elimination" if that never subtracted, and else "iterative". The ``residual`` is the
    imbalance of the flows as a share of their sum.
    """

    law: Array
    errors: Array
    method: str
    iterations: int
    residual: float


def _rounding(law: Array, width: int) -> Array:
    """The effect of rounding every rate: a few roundings for each layer between a state and the others that matter."""
    layers = 4 * abs(np.arange(len(law)) - law.argmax()) / width
    return EPS * law * (32 + width**0.5 + layers + law @ layers)


def _pinned(rates: Any, pin: int, aim: float, report: Callable[[float], object]) -> tuple[Array, Array]:
    """The law by a sparse LU, as the time in each state between a start at ``pin`` and an exit from there."""
    exits = np.zeros(rates.shape[0])
    exits[pin] = rates[[pin]].sum()
    times, errors = Refinement(rates, exits, True, report).solve(exits, aim)
    total = abs(times).sum()
    if not 0 < total < np.inf:
        return np.full(len(times), 1 / len(times)), np.ones(len(times))
    law = abs(times) / total
    return law, 2 * (errors + law * errors.sum()) / total if errors.sum() < total / 2 else np.ones(len(law))


def _attempts(
    rates: Any,
    costs: Costs,
    aim: float,
    floor: float,
    guess: Array | None,
    report: Callable[[float], object],
    suffices: Suffices,
) -> Iterator[tuple[Array, Array, int]]:
    """Laws with their errors apart from rounding, and their counts of iterations, by ever dearer ways."""

    def eliminated() -> Iterator[tuple[Array, Array, int]]:
        with suppress(TooLargeError, NotApplicableError):
            yield sparse_law(rates), np.full(rates.shape[0], SMALLEST), 0

    if first := costs.elimination <= max(_INSTANT, min(costs.lu, costs.iteration)):
        yield from eliminated()
    if costs.lu < costs.iteration:
        pin = 0 if guess is None else int(guess.argmax())
        law, errors = _pinned(rates, pin, aim, report)
        yield law, errors, 1
        # A rare pin spoils the bound, but the solution still shows where the peak is.
        if law[pin] < law.max() / 100:
            yield *_pinned(rates, int(law.argmax()), aim, report), 2
    with single_thread:
        law, errors, cycles = iterate(rates, aim, floor, guess, report, suffices)
    yield law, errors, max(cycles, 1)
    if not first and rates.nnz <= _MAX_PLANNED_MOVES:
        yield from eliminated()


def solve_balance(
    rates: Any,
    *,
    aim: float = 1e-12,
    floor: float = 1e-6,
    guess: Array | None = None,
    report: Callable[[float], object] | None = None,
    suffices: Suffices | None = None,
) -> SparseLaw:
    """The law of the irreducible chain with these sparse off-diagonal rates.

    It aims at errors below ``aim`` times the larger of the entry and ``floor``, and 1e-220 at the least. If it
    misses, it returns its best; errors of one mean that nothing is known. ``guess`` is a warm start, which may hold
    zeros. ``report`` is called with the relative change at each step of an iteration. ``suffices`` is called
    with the law at each step, and ends the iteration by returning True; the errors are then one.
    """
    rates, aim = as_moves(rates), max(aim, FINEST)
    if rates.shape[0] == 1:
        return SparseLaw(np.ones(1), np.zeros(1), "elimination", 0, 0.0)
    costs, found, stops = Costs(rates, aim if suffices is None else _LIKELY_AIM), [], [False]

    def stop(law: Array) -> bool:
        stops[0] = suffices is not None and suffices(law)
        return stops[0]

    for law, errors, iterations in _attempts(rates, costs, aim, floor, guess, report or (lambda change: None), stop):
        miss = (errors / np.maximum(aim * np.maximum(law, floor), NEGLIGIBLE)).max()
        found.append((0 if stops[0] else miss, law, errors, iterations))
        if miss <= _NEAR or stops[0]:
            break
    _, law, errors, iterations = min(found, key=lambda attempt: attempt[0])
    flows = law * (rates @ np.ones(len(law)))
    residual = float(abs(law @ rates - flows).sum() / flows.sum())
    method = "iterative" if iterations else "elimination"
    return SparseLaw(law, np.minimum(errors + _rounding(law, costs.width), 1), method, iterations, residual)


def iterated_law(rates: Any) -> Array:
    """The law of an irreducible chain that is too large to eliminate, with a warning if any entry is in doubt."""
    law, errors, *_ = solve_balance(rates, aim=_VECTOR_AIM, floor=0)
    if (error := float((errors / np.maximum(law, NEGLIGIBLE / _VECTOR_TOL)).max())) > _VECTOR_TOL:
        remedy = (
            "the iteration stalled, or parts of the chain reach each other only with chances too small for a float; "
            "solve each part as a chain of its own, or cut the chain until it can be eliminated"
        )
        warn_inaccurate("an entry of the stationary vector", min(error, 1), _VECTOR_TOL, remedy)
    return law
