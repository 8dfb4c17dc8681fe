"""G of the M/G/1 type and R of the G/M/1 type, by each method; and the choice among them."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..._base import DEFAULT_TOL, Array
from ..._errors import ConvergenceError, NotApplicableError, SingularError, TooLargeError
from ..._inputs import check_choice
from ..._resources import Callback, Iteration
from .._convergence import Flow, checked_residual, probe_vector
from .._dense import Factors, off_diagonal, threads_for
from .._inputs import MAX_PHASES
from .._qbd import Blocks, solve_g
from .iteration import by_iteration
from .newton import by_newton
from .polynomials import evaluate, regrouped, squares_of
from .steps import Steps, reward_until_fall

METHODS = ("auto", "fixed-point", "newton", "cr")
#: The cap on the steps of all the methods that are tried, together.
_MAX_STEPS = 10_000
#: The fixed-point iteration is tried only if its budget is at least the first number of steps, and for at most the
#: second.
_MIN_FIXED_POINT, _MAX_FIXED_POINT = 24, 2000
#: One call to NumPy costs as much as this many multiplications.
_CALL_COST = 2e4


class ResumableIteration(Iteration):
    """A run whose count goes on from one loop to the next. ``method`` names the one in use."""

    def __init__(
        self,
        method: str = "auto",
        tol: float | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
        *,
        offers: tuple[str, ...] = ("maxiter", "tol", "method"),
    ) -> None:
        check_choice(method, "method", METHODS)
        tol, maxiter = DEFAULT_TOL if tol is None else tol, _MAX_STEPS if maxiter is None else maxiter
        super().__init__(method, tol, maxiter, callback, offers=offers)

    def __iter__(self) -> Iterator[int]:
        done = self.count
        return (count for count in super().__iter__() if count > done)


class Passage(NamedTuple):
    """G, 1 - G·1, the mean time of the passage if it was asked for, and the checked residual."""

    G: Array
    escape: Array
    time: Array
    residual: float


class Rate(NamedTuple):
    """R, (I - R)⁻¹1 if it was asked for, and the checked residual."""

    R: Array
    duration: Array
    residual: float


def _plan(steps: Steps, method: str, reversing: bool) -> tuple[str | None, float]:
    """The method that is sure to converge, if one fits, and how many fixed-point steps cost as much."""
    size, span = len(steps.exits), len(steps.blocks) - 2
    orders, depth = {"cr": size * span, "newton": size * size}, span.bit_length()
    if orders.get(method, 0) > MAX_PHASES:
        raise TooLargeError(
            f"with {span + 2:,} blocks of {size:,} phases, method {method!r} needs matrices of order "
            f"{orders[method]:,}; the limit is {MAX_PHASES:,}, so use method='auto'"
        )
    if method != "auto":
        return (None, np.inf) if method == "fixed-point" else (method, 0)
    costs = {
        "cr": 6 * (50 * _CALL_COST + 7 * orders["cr"] ** 3),
        "newton": 9 * ((120 + 40 * depth) * _CALL_COST + size**4 * (2 * span + size**2) + 20 * span * size**3),
    }
    for best in sorted(costs, key=costs.__getitem__):
        if orders[best] <= MAX_PHASES and (best == "cr" or steps.is_scalable):
            break
    else:
        return None, np.inf
    budget = costs[best] / ((35 + 8 * depth) * _CALL_COST + (2 * span + depth + 3) * size**3)
    worth_trying = budget >= _MIN_FIXED_POINT and (not reversing or steps.is_scalable)
    return best, min(budget, _MAX_FIXED_POINT) if worth_trying else 0


def _without_reblocking(steps: Steps, run: Iteration, fallback: str | None, budget: float) -> Array | None:
    """G with its sink, or None if cyclic reduction is to find it."""
    if budget:
        run.method = "fixed-point"
        with threads_for(len(steps.exits)), suppress(*[SingularError] * bool(fallback)):
            if (X := by_iteration(steps, run, budget)) is not None:
                return X
    if fallback is None:
        remedy = "use method='auto', which needs" if "method" in run.offers else "the other methods need"
        raise ConvergenceError(
            f"method 'fixed-point' stalled after {run.count} iterations with an error that its residual cannot show, "
            f"as some phases change far more slowly than the level; {remedy} at most "
            f"{math.isqrt(MAX_PHASES)} phases, or phases times blocks of at most {MAX_PHASES:,}"
        )
    run.method = fallback
    if fallback == "cr":
        return None
    with threads_for(len(steps.exits) ** 2):
        return by_newton(steps, run)


def _reblocked(steps: Steps, upside_down: bool) -> Blocks:
    """The QBD whose levels are groups as long as the longest step. The first phases face the single steps."""
    span = len(steps.blocks) - 2
    (short, local, long), flow = regrouped(steps.blocks, -1, span)[0], None
    closed = steps.closed
    if len(closed) == 1 and not np.count_nonzero(steps.exits):
        law, drift = np.zeros(len(steps.exits)), closed[0].drift or 0.0
        law[closed[0].phases] = closed[0].weights
        flow = Flow(law := np.concatenate([law] * span), law, -drift if upside_down else drift)
    down, up = (long, short) if upside_down else (short, long)
    return Blocks(down, off_diagonal(local), up, np.concatenate([steps.exits] * span), flow)


def _residual(steps: Steps, G: Array, run: Iteration) -> float:
    p, totals = probe_vector(len(G)), steps.totals()
    errors = evaluate(steps.blocks, squares_of(G, len(steps.blocks), stochastic=False)) @ p - totals * (G @ p)
    return checked_residual(run, errors, totals)


def _explain_singular(compute: Callable[[], Any]) -> Any:
    try:
        return compute()
    except SingularError:
        raise SingularError(
            "a block that the iteration must invert is singular: the phases can trap the level in a bounded "
            "range for ever; model those levels as a finite chain"
        ) from None


def first_passage(steps: Steps, run: Iteration, *, timed: bool = False) -> Passage:
    """Solve Σ blocks[k] Gᵏ = D G, for a level that falls by single steps."""
    size, time = len(steps.exits), np.zeros(0)
    plan = _plan(steps, run.method, timed)
    run.present = lambda X: X[:-1, :-1].copy()
    if (X := _explain_singular(lambda: _without_reblocking(steps, run, *plan))) is not None:
        G, escape = X[:-1, :-1].copy(), X[:-1, -1]
        with threads_for(size):
            time = reward_until_fall(steps, G, escape, np.ones((size, 1)))[:, 0] if timed else time
            return Passage(G, escape, time, _residual(steps, G, run))
    blocks = _reblocked(steps, False)
    with threads_for(len(blocks.up)):
        G, (_, escape, duration), factors, residual = solve_g(
            blocks, run, timed=timed, shown=lambda factors: factors.solve(blocks.down[:, -size:])[:size]
        )
        time = time if duration is None else factors.solve(duration)[:size]
        return Passage(G[:size, -size:].copy(), factors.solve(escape)[:size], time, residual)


def rate_matrix(steps: Steps, run: Iteration, *, timed: bool = False) -> Rate:
    """Solve Σ Rᵏ blocks[k] = R D, for a level that rises by single steps. Backward in time R is a G."""
    size, duration = len(steps.exits), np.zeros(0)
    fallback, budget = _plan(steps, run.method, True)
    backward = None
    if budget or fallback != "cr":
        may_reblock = run.method == "auto" and size * (len(steps.blocks) - 2) <= MAX_PHASES
        with suppress(*[NotApplicableError] * may_reblock):
            backward, weights = steps.reversed()
    if backward is not None:
        run.present = present = lambda X: X[:-1, :-1].T * (weights / weights[:, None])
        if (X := _explain_singular(lambda: _without_reblocking(backward, run, fallback, budget))) is not None:
            with threads_for(size):
                duration = Factors(X[:-1, :-1], X[:-1, -1]).solve_left(weights) / weights if timed else duration
                return Rate(np.ascontiguousarray(present(X)), duration, _residual(backward, X[:-1, :-1], run))
    blocks, run.method = _reblocked(steps, True), "cr"
    with threads_for(len(blocks.up)):
        _, (_, _, above), factors, residual = solve_g(blocks, run, timed=timed, shown=_corner(blocks, size))
        return Rate(_corner(blocks, size)(factors), duration if above is None else above[:size], residual)


def _corner(blocks: Blocks, size: int) -> Callable[[Factors], Array]:
    """R, from the factors of the reblocked -U."""
    return lambda factors: factors.solve_left(blocks.up[:size])[:, -size:].copy()
