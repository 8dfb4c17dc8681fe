"""What every iterative solver shares: its options, its cap, and its reports of progress."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from .._errors import ConvergenceError, InvalidInputError
from .._inputs import as_integer, as_tolerance

#: Each step of a doubling or Newton iteration at least halves the error, so this many reach rounding
#: from any start, even in the critical case.
_QUADRATIC_STEPS = 100
#: Fixed-point iterations converge linearly, at a rate that tends to 1 near the critical case.
_LINEAR_STEPS = 10_000


@dataclass(frozen=True)
class Progress:
    """One step of an iteration, as a ``callback`` receives it.

    Attributes
    ----------
    iteration
        The number of the step, from 1 on.
    change
        The relative size of the step.
    iterate
        The current approximation of the solution. For a chain it is None until the last step.

    Examples
    --------
    >>> from qtoeplitz import solve_quadratic
    >>> steps = []
    >>> solution = solve_quadratic(2, -3, 1, method="fixed-point", callback=steps.append)  # G <- 2 / (3 - G)
    >>> for step in steps[:2]:
    ...     print(step.iteration, f"{step.iterate[0, 0]:.4f}")
    1 0.6667
    2 0.8571
    """

    iteration: int
    change: float
    iterate: Any = field(repr=False)


Callback = Callable[[Progress], object]


class Iteration:
    """The validated options of one run, and the count of its steps.

    ``offers`` names those of ``maxiter``, ``tol`` and ``method`` that the user can set. Errors advise no others.
    """

    def __init__(
        self,
        method: str,
        tol: float,
        maxiter: int | None = None,
        callback: Callback | None = None,
        *,
        offers: tuple[str, ...] = ("maxiter", "tol", "method"),
    ) -> None:
        default = _LINEAR_STEPS if method == "fixed-point" else _QUADRATIC_STEPS
        if callback is not None and not callable(callback):
            raise InvalidInputError(f"callback must be a function, not {callback!r:.80}")
        self.method, self.tol, self.callback, self.offers = method, as_tolerance(tol), callback, offers
        self.maxiter = default if maxiter is None else as_integer(maxiter, "maxiter", 1)
        self.count, self.change = 0, float("inf")
        self._previous = float("inf")
        #: Converts the loop's internal iterate to the form that the user's callback expects.
        self.present: Callable[[Any], Any] = lambda iterate: iterate

    def __iter__(self) -> Iterator[int]:
        """Count the steps. The loop must leave by ``break`` or ``return``: running out raises."""
        for self.count in range(1, self.maxiter + 1):  # noqa: B020
            yield self.count
        raise ConvergenceError(
            f"method {self.method!r} stopped after {self.maxiter} iterations with a residual change of "
            f"{self.change:.1e}, above tol={self.tol:.1e}; the problem may be nearly critical, or unsolvable"
            + self._advice("maxiter", "tol")
        )

    def _advice(self, *limits: str) -> str:
        """What the user can change, of these limits and the method, as the end of a sentence."""
        raised = " or ".join(name for name in limits if name in self.offers)
        steps = [f"raise {raised}"] * bool(raised) + ["try another method"] * ("method" in self.offers)
        return f"; {', or '.join(steps)}" if steps else ""

    def report(self, change: float, iterate: Any) -> None:
        """Record a step's relative size. Only a callback sees the iterate."""
        if not change < float("inf"):
            raise ConvergenceError(
                f"method {self.method!r} diverged at iteration {self.count}; the equation may have no minimal solution"
            )
        self._previous, self.change = self.change, float(change)
        if self.callback is not None:
            self.callback(Progress(self.count, self.change, self.present(iterate)))

    def settled(self, noise: float) -> bool:
        """Whether a linearly converging iteration is within its tolerance, or stalls at ``noise``."""
        if self.change == 0 or self._previous <= self.change <= noise:
            return True
        rate = self.change / self._previous
        return self.count > 1 and rate < 1 and self.change / (1 - rate) <= self.tol

    def check_residual(self, residual: float, allowed: float) -> None:
        """Refuse a result whose residual is too large."""
        if not residual <= allowed:
            raise ConvergenceError(
                f"method {self.method!r} ended after {self.count} iterations with a relative residual of "
                f"{residual:.1e}, above the {allowed:.1e} that tol={self.tol:.1e} allows; the problem is "
                f"ill-conditioned for it{self._advice('tol')}"
            )
