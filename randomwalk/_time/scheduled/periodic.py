"""The law in the long run of a chain whose schedule repeats: the law x that one period carries to itself.

Repeating the period takes as long as the chain needs to forget its start, which near saturation is thousands of
periods. Those slow changes are nearly those of the chain with the mean rates Q. So if a period of length T changes x
by r, the correction is r + r (-T Q)⁻¹. Anderson's method combines the last few of these.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qtoeplitz import ConvergenceError, NotApplicableError, UnstableError
from qtoeplitz._base import Array
from qtoeplitz._resources import check_entries, single_thread
from qtoeplitz.finite._classes import closed_classes

from ..._budget import Budget, report
from ..._calls import MoveFunction
from ..._laws import ChainLaw
from ..._reading import Generator
from ..._solvers import Problem, stationary_law
from ..schedule import Piece
from ..systems import Resolvent, Start, start_of
from ..transient import listed_laws
from .laws import laws_along
from .listing import ScheduledChain, ScheduledListing, ScheduledPath

_MAX_PERIODS, _MEMORY = 150, 30
#: The iteration ends at this share of the tolerance, or its square if that is quick; or when so many periods have not
#: halved the error.
_AIM, _PATIENCE = 1e-4, 6
#: A chain forgets slowly if the later periods would add this share of what one has changed.
_SLOW = 0.7
#: Probabilities count by their relative error down to this size.
_FLOOR = 1e-12
#: The mean chain is killed at this rate a period, so that it can be solved.
_SHIFT = 1e-12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)


def _samples(pieces: list[Piece]) -> tuple[Array, Array]:
    """Times, and weights that average over a period."""
    times, weights = [], []
    for start, end, fit, *_ in pieces:
        times.append(start + (end - start) * ((_NODES + 1) / 2 if fit else np.zeros(1)))
        weights.append((end - start) * (_WEIGHTS / 2 if fit else np.ones(1)))
    return np.concatenate(times), np.concatenate(weights) / pieces[-1].end


def _mean_law(chain: ScheduledChain, times: Array, weights: Array, start: Start, tol: float) -> ChainLaw:
    """The stationary law of the chain with the mean rates."""
    parts = [(chain.at(t).moves, weight) for t, weight in zip(times.tolist(), weights.tolist(), strict=True)]

    def function(*state: Any) -> Iterator[Any]:
        return ((target, weight * rate) for moves, weight in parts for target, rate, _ in moves.named(state))

    first = parts[0][0]
    (mean := MoveFunction(function, first.count, first.discrete, names=first.names)).signed = first.signed
    try:
        return stationary_law(Problem(Generator.of_function(mean, start.likely[0])), "auto", Budget(max(tol, 1e-6)))
    except UnstableError as error:
        raise UnstableError(f"with its rates averaged over the period, {error}") from None


class _Period:
    """What one period does to a law. All its runs share one list and one budget."""

    def __init__(self, chain: ScheduledChain, start: Start, length: float, tol: float) -> None:
        self.chain, self.length, self.pieces = chain, length, list(chain.pieces(length))
        self._times, self._weights = _samples(self.pieces)
        mean = start_of(_mean_law(chain, self._times, self._weights, start, tol))[0]
        self._start, self._spent = Start(mean.listed), 0.0
        self.listing = ScheduledListing(chain, [self._start], self.pieces[0])
        self._solve: tuple[int, Resolvent] | None = None

    def run(self, x: Array, times: Array) -> list[tuple[Array, float, float]]:
        path = ScheduledPath(self.chain, self._start, self.length, resumed=(self.listing, self.pieces, x))
        path.cost = self._spent
        found, self._spent = laws_along(path, times), path.cost
        return found

    def __call__(self, x: Array) -> Array:
        ((after, _, _),) = self.run(x, np.array([self.length]))
        return self.padded(after / after.sum())

    def padded(self, x: Array) -> Array:
        return np.pad(x, (0, self.listing.size - len(x)))

    def require_one_class(self) -> None:
        """In discrete time, refuse a chain that has several closed classes from period to period."""
        from scipy.sparse import block_diag, csr_array

        listing, steps = self.listing, list[Any]()
        inside = np.flatnonzero(~listing.frontier)
        for piece in self.pieces:
            listing.move_on(piece, piece.start)
            steps += [listing.system.transitions()[inside][:, inside]] * int(piece.end - piece.start)
        if all(step.diagonal().all() for step in steps):  # it can wait for any move
            return
        check_entries(len(steps), steps[0].nnz, "the moves of one period")
        graph = csr_array(block_diag(steps))
        if len(closed_classes(graph[:, np.roll(np.arange(graph.shape[0]), len(inside))])) > 1:
            raise NotApplicableError(
                "the chain moves in step with the schedule, so its law in the long run depends on its start; use "
                "transient, or let it stay put at times"
            )

    def slow_part(self, change: Array, x: Array) -> Array:
        """What the mean rates would make of a change of the law x over all later periods."""
        listing = self.listing
        inside = np.flatnonzero(~listing.frontier)
        if self._solve is None or self._solve[0] != len(inside):
            entries = self._weights @ listing.entries(self._times)
            listing.move_on(self.pieces[0], 0.0)  # the frontier may have grown
            self._solve = len(inside), listing.system_of(entries)[0].on(inside).solver(_SHIFT / self.length)
        found = np.bincount(inside, self._solve[1]((change - change.sum() * x)[inside]), listing.size) / self.length
        return found - found.sum() * self.padded(x)


def _fixed_point(period: _Period, tol: float) -> tuple[Array, Array]:
    """The periodic law at the start of a period, and a rougher one whose distance from it stands for its error."""
    x = mean = period.listing.start_vectors()[0]
    history, errors, is_slow = list[tuple[Array, Array]](), [math.inf], False
    for _ in range(_MAX_PERIODS):
        after = period(x)
        step = after - period.padded(x)
        slow = period.slow_part(step, period.padded(x))
        x, mean, after, step = map(period.padded, (x, mean, after, step))
        scale, following = 1 / np.sqrt(np.abs(after) + mean + _FLOOR), after
        # Where a period forgets its start, repeating it is enough, and keeps small probabilities accurate.
        if is_slow := is_slow or np.abs(slow).sum() > _SLOW * np.abs(step).sum():
            history = [(period.padded(a), period.padded(b)) for a, b in history[-_MEMORY:]] + [(x, step + slow)]
            points, steps = map(np.array, zip(*history, strict=True))
            mix = np.linalg.lstsq(((steps[-1] - steps[:-1]) * scale).T, steps[-1] * scale, rcond=1e-10)[0]
            following = after + slow + mix @ (points[:-1] + steps[:-1] - after - slow)
        errors.append(float(np.linalg.norm((step + slow) * scale) + np.linalg.norm((following - x) * scale)))
        is_slow |= errors[-1] > errors[-2] / 2
        report(errors[-1])
        if errors[-1] <= min(errors[:-1]):
            best = following, x
        is_stalled = len(errors) > _PATIENCE and tol > min(errors) > min(errors[:-_PATIENCE]) / 2
        if errors[-1] <= _AIM * tol * (1 if is_slow else _AIM) + 1e-14 or is_stalled:
            break
        x = following
    if not min(errors) <= tol:
        raise ConvergenceError(
            f"after {len(errors) - 1} periods the periodic law is uncertain by {min(errors):.1e}, above tol={tol:g}. "
            "The chain may be overloaded though its mean rates are not; follow it with transient, or take a larger tol"
        )
    return period(best[0]), period(best[1])


@single_thread
def periodic_laws(
    chain: ScheduledChain, starts: list[Start], length: float, times: Array, tol: float
) -> list[ChainLaw]:
    """The laws at some distinct, increasing times within a period of this length."""
    period = _Period(replace(chain, period=length), starts[0], length, tol)
    found = [period.run(x.clip(0), times) for x in _fixed_point(period, tol)]
    if chain.schedule.discrete:
        period.require_one_class()
    return listed_laws(period.listing, found, np.ones(len(times)), tol)
